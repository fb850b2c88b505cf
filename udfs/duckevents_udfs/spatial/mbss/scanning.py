"""Scans a series step by step, and applies Bayes' theorem (the paper's section 2)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns
from duckevents_udfs.data.limits import require_rows
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.spatial import limits
from duckevents_udfs.spatial.mbss import baselines, event_types, posterior, priors
from duckevents_udfs.spatial.mbss.baselines import Rule
from duckevents_udfs.spatial.mbss.event_types import EventTypes
from duckevents_udfs.spatial.mbss.likelihood import MAGNITUDES
from duckevents_udfs.spatial.mbss.posterior import Evidence, Model
from duckevents_udfs.spatial.panel import counts as panels
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.counts import Panel
from duckevents_udfs.spatial.panel.regions import Regions, Search

R = TypeVar("R")

_TASK = 2_000_000  # sums that are worth a task of their own


class Era(NamedTuple):
    """What a run of steps shares: its locations, regions and K event types."""

    panel: Panel
    locations: Ints
    regions: Regions
    types: EventTypes
    model: Model


class Scanned(NamedTuple):
    """S steps of one era."""

    era: Era
    steps: range
    evidence: Evidence
    posterior: Floats  # [S, K]
    log_odds: Floats  # [S]

    def labels(self, step: Ints, kind: Ints) -> Columns:
        """The result columns that name these steps and types."""
        return {
            "ts": self.era.panel.steps.edges[self.steps.start + step],
            "event_type": self.era.types.names.take(kind),
        }

    def ranked(self, step: Ints, kind: Ints, rank: Ints) -> tuple[Columns, Floats]:
        """Where and how long these hypotheses are, with their log likelihood ratios; and their posteriors."""
        found = self.evidence
        regions = self.era.regions
        back, region = np.divmod(found.best[step, kind, rank], len(regions.start))
        log_weight = found.log_weights[step, kind, rank]
        share = np.exp(log_weight - found.peak[step, kind]) / found.mass[step, kind]
        size_factors = self.era.model.size_factors
        log_prior = np.log(size_factors[kind, regions.sizes[region]]) if size_factors.size else 0.0
        columns = {
            "locations": regions.lists(region, self.era.panel.places.names),
            "duration": back + 1,
            "log_likelihood_ratio": log_weight - log_prior,
        }
        return columns, self.posterior[step, kind] * np.minimum(share, 1.0)


def prepare(batch: Batch, index: int, earlier: int = 0) -> tuple[Panel, Rule, int]:
    """The panel, its rule for baselines, and the first step to scan: so many `earlier` than the first to report."""
    options = batch.options
    wanted = options.latest and options.latest + earlier
    panel = panels.read(batch, index, wanted and wanted + max(options.history, options.max_duration) - 1)
    how = baselines.rule(panel, options, options.max_duration)
    limits.require_history(panel.steps.total, how.history)
    first = max(how.history - 1, panel.steps.total - (wanted or panel.steps.total))
    limits.require_work(panel.counts[:, first:].size * how.history, "Pass latest, or a shorter history.")
    return panel, how, first


def scan_series(
    batch: Batch, search: Search, finish: Callable[[Scanned], R], top: int, index: int, earlier: int = 0
) -> list[R]:
    """`finish` of each run of scanned steps, which keep each type's `top` hypotheses or, with none, its map."""
    options = batch.options
    workers = batch.workers
    panel, how, first = prepare(batch, index, earlier)
    table = keys.side_table(batch, index, "event_types")
    given = None if table is None else event_types.read(table, panel, options)
    months = priors.months(panel.steps)
    depth = min(options.max_duration, panel.steps.total)

    def run(era: Era, kept: int, steps: range) -> R:
        expected = baselines.expect(panel, how, steps, era.locations, depth, workers.stop)
        found = posterior.evidence(panel.counts, steps.start, expected, era.model, era.regions, kept, workers.stop)
        workers.check()
        log_prior_odds = np.log(era.types.priors) - np.log1p(-era.types.priors.sum())
        if months is not None:
            log_prior_odds = log_prior_odds + np.log(era.types.month_factors.T[months[steps.start : steps.stop]])
        return finish(Scanned(era, steps, found, *_bayes(found, log_prior_odds)))

    parts = []
    for steps, locations, streams in panel.eras(first):
        regions = search.regions(index, panel.places, locations)
        types = given or event_types.default(panel, streams, options.prior)
        size_factors = np.empty((len(types.names), 0))
        if any(map(len, types.size_priors)):
            size_factors = priors.size_factors(types.size_priors, regions.sizes)
        era = Era(
            panel, locations, regions, types, Model.of(types.effects, size_factors, options.magnitudes == "paper")
        )
        kept = min(top, len(regions.start) * depth)
        cost = _require_feasible(era, panel.steps.total - steps.start, depth, kept)
        cost += panel.counts[:, : how.history].size
        # Most of these sums go four at a time.
        parts += workers.map(partial(run, era, kept), split(steps, cost // 4))
    return parts


def split(steps: range, cost: int) -> list[range]:
    """Steps in runs that are each worth a task, given the sums that one step costs."""
    length = max(_TASK // cost, 1)
    return [steps[at : at + length] for at in range(0, len(steps), length)]


def _require_feasible(era: Era, steps: int, depth: int, kept: int) -> int:
    """Refuse so many steps if they pass a limit; else give the sums that one costs."""
    streams, _, size = era.panel.counts.shape
    types = len(era.types.names)
    hypotheses = len(era.regions.start) * depth
    cells = (len(era.model.stream) * len(MAGNITUDES) + streams) * depth * size
    limits.require_workspace(2 * hypotheses + cells, "Pass a smaller max_duration or max_size, or fewer event_types.")
    entries = kept * era.regions.sizes.mean() or len(era.locations)
    require_rows(int(steps * types * entries), "Pass latest, or a smaller top." if kept > 1 else "Pass latest.")
    sums = types * max(hypotheses, len(era.regions.members) * depth) * len(MAGNITUDES)
    limits.require_work(steps * sums, "Pass latest, or a smaller max_duration or max_size.")
    return sums + cells


def _bayes(found: Evidence, log_prior_odds: Floats) -> tuple[Floats, Floats]:
    """Each type's posterior [S, K] and the log odds of any event [S], from each type's prior odds against none."""
    peak = found.peak.max(axis=1)
    joint = found.peak - peak[:, None] + log_prior_odds + np.log(found.mass / found.hypotheses[:, None])
    total = np.logaddexp.reduce(joint, axis=1)
    log_odds = peak + total
    return np.exp(joint - (total + np.logaddexp(0.0, -log_odds))[:, None]), log_odds
