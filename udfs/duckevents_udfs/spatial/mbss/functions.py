"""The table functions of the Bayesian scan: a batch of panels in, their rows out."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.limits import require_rows
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.spatial import limits
from duckevents_udfs.spatial.mbss import baselines, event_types, posterior
from duckevents_udfs.spatial.mbss.baselines import Rule
from duckevents_udfs.spatial.mbss.event_types import EventTypes
from duckevents_udfs.spatial.mbss.likelihood import MAGNITUDES
from duckevents_udfs.spatial.mbss.posterior import Changes, Evidence
from duckevents_udfs.spatial.panel import counts as panels
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.counts import Panel
from duckevents_udfs.spatial.panel.regions import Regions, Search

_TASK = 2_000_000  # sums that are worth a task of their own


class Scanned(NamedTuple):
    """S steps that share their locations, regions and K types."""

    panel: Panel
    steps: range
    locations: Ints
    regions: Regions
    types: EventTypes
    evidence: Evidence
    posterior: Floats  # [S, K]
    log_odds: Floats  # [S]

    def labels(self, step: Ints, kind: Ints) -> Columns:
        return {"ts": self.panel.steps.edges[self.steps.start + step], "event_type": self.types.names.take(kind)}

    def ranked(self, step: Ints, kind: Ints, rank: Ints) -> tuple[Columns, Floats]:
        """Where and how long these cases are, and their posteriors."""
        found = self.evidence
        back, region = np.divmod(found.best[step, kind, rank], len(self.regions.start))
        share = np.exp(found.scores[step, kind, rank] - found.peak[step, kind]) / found.mass[step, kind]
        columns = {"locations": self.regions.lists(region, self.panel.places.names), "duration": back + 1}
        return columns, self.posterior[step, kind] * np.minimum(share, 1.0)


def scan(batch: Batch) -> Results:
    def rows(scanned: Scanned) -> Columns:
        step, kind = np.indices(scanned.posterior.shape).reshape(2, -1)
        best, region_posterior = scanned.ranked(step, kind, np.zeros_like(step))
        return {
            **scanned.labels(step, kind),
            "posterior": scanned.posterior.ravel(),
            "p_any": np.exp(-np.logaddexp(0.0, -scanned.log_odds))[step],
            "log_odds": scanned.log_odds[step],
            **best,
            "region_posterior": region_posterior,
            "observed": np.minimum(scanned.evidence.observed.ravel(), 2.0**62).astype(np.int64),
            "expected": scanned.evidence.expected.ravel(),
        }

    return gather(batch, partial(_scan, batch, Search(batch), rows, 1))


def regions(batch: Batch) -> Results:
    def rows(scanned: Scanned) -> Columns:
        step, kind, rank = np.nonzero(scanned.evidence.best >= 0)
        best, probability = scanned.ranked(step, kind, rank)
        return {
            **scanned.labels(step, kind),
            "rank": rank + 1,
            **best,
            "posterior": probability,
            "log_likelihood_ratio": scanned.evidence.scores[step, kind, rank],
        }

    return gather(batch, partial(_scan, batch, Search(batch), rows, batch.options.top))


def posterior_map(batch: Batch) -> Results:
    def rows(scanned: Scanned) -> Columns:
        found = scanned.evidence
        share = np.minimum(found.coverage[:, :, scanned.locations] / found.mass[:, :, None], 1.0)
        step, kind, location = np.indices(share.shape).reshape(3, -1)
        return {
            **scanned.labels(step, kind),
            **scanned.panel.location_columns(scanned.locations[location]),
            "posterior": (scanned.posterior[:, :, None] * share).ravel(),
        }

    return gather(batch, partial(_scan, batch, Search(batch), rows, 0))


def expectations(batch: Batch) -> Results:
    def work(index: int) -> list[Columns]:
        panel, how, first = _prepare(batch, index)
        require_rows(panel.counts[:, first:].size, "Pass latest.")

        def rows(task: tuple[range, Ints, Ints]) -> Columns:
            steps, locations, streams = task
            expected = baselines.expect(panel, how, steps, locations, 1, batch.workers.stop)
            step, i, m = np.indices((len(steps), len(locations), len(streams))).reshape(3, -1)
            i, m = locations[i], streams[m]
            return {
                "ts": panel.steps.edges[steps.start + step],
                "location": panel.places.names.take(i),
                "stream": panel.streams.take(m),
                "observed": panel.counts[m, steps.start + step, i],
                "baseline": expected.baselines[step, m, 0, i],
                "alpha": expected.alpha[step, m],
                "beta": expected.beta[step, m],
            }

        cost = panel.counts[:, : how.history].size
        eras = panel.eras(first)
        tasks = [(part, locations, streams) for steps, locations, streams in eras for part in _split(steps, cost)]
        return batch.workers.map(rows, tasks)

    return gather(batch, work)


def gather(batch: Batch, work: Callable[[int], Sequence[Columns]]) -> Results:
    """Like `Batch.collect`, for series whose rows come in several parts."""
    per_series = [Results.of(parts or []) for parts in batch.map(work)]
    lengths = np.array([results.lengths.sum() for results in per_series], np.int64)
    return Results([part for results in per_series for part in results.parts], lengths)


def _prepare(batch: Batch, index: int) -> tuple[Panel, Rule, int]:
    """The panel, its rule for baselines, and the first step to report."""
    options = batch.options
    reach = max(options.history, options.max_duration)
    panel = panels.read(batch, index, options.latest and options.latest + reach - 1)
    how = baselines.rule(panel, options, options.max_duration)
    limits.require_history(panel.steps.total, how.history)
    first = max(how.history - 1, panel.steps.total - (options.latest or panel.steps.total))
    limits.require_work(panel.counts[:, first:].size * how.history, "Pass latest, or a shorter history.")
    return panel, how, first


def _scan(batch: Batch, search: Search, rows: Callable[[Scanned], Columns], top: int, index: int) -> list[Columns]:
    """Scan every step to be reported, keeping each type's `top` regions or, with none, its map."""
    options, workers = batch.options, batch.workers
    panel, how, first = _prepare(batch, index)
    table = keys.side_table(batch, index, "event_types")
    given = None if table is None else event_types.read(table, panel, options)
    depth = min(options.max_duration, panel.steps.total)

    def run(locations: Ints, sets: Regions, types: EventTypes, changes: Changes, kept: int, steps: range) -> Columns:
        expected = baselines.expect(panel, how, steps, locations, depth, workers.stop)
        found = posterior.weigh(panel.counts, steps.start, expected, changes, sets, kept, workers.stop)
        workers.check()
        return rows(Scanned(panel, steps, locations, sets, types, found, *_bayes(found, types.priors)))

    parts = []
    for steps, locations, streams in panel.eras(first):
        sets = search.regions(index, panel.places, locations)
        types = given or event_types.default(panel, streams, options.prior)
        changes, cases = Changes.of(types.effects), len(sets.start) * depth
        cells = (len(changes.stream) * len(MAGNITUDES) + len(panel.streams)) * depth * len(panel.places.keys)
        limits.require_workspace(2 * cases + cells, "Pass a smaller max_duration or max_size, or fewer event_types.")
        kept, to_come = min(top, cases), (panel.steps.total - steps.start) * len(types.names)
        size = float(np.mean(sets.stop - sets.start))
        require_rows(int(to_come * (kept * size or len(locations))), f"Pass latest{', or a smaller top' * (top > 1)}.")
        sums = max(cases, len(sets.members) * depth) * len(MAGNITUDES)
        limits.require_work(to_come * sums, "Pass latest, or a smaller max_duration or max_size.")
        cost = sums * len(types.names) + cells + panel.counts[:, : how.history].size
        parts += workers.map(partial(run, locations, sets, types, changes, kept), _split(steps, cost // 4))
    return parts


def _bayes(found: Evidence, priors: Floats) -> tuple[Floats, Floats]:
    """Each type's posterior, and the log odds of any event."""
    peak = found.peak.max(axis=1)
    joint = found.peak - peak[:, None] + np.log(priors) + np.log(found.mass / found.cases[:, None])
    total = np.logaddexp.reduce(joint, axis=1)
    log_odds = peak + total - np.log1p(-priors.sum())
    return np.exp(joint - (total + np.logaddexp(0.0, -log_odds))[:, None]), log_odds


def _split(steps: range, cost: int) -> list[range]:
    length = max(_TASK // cost, 1)
    return [steps[at : at + length] for at in range(0, len(steps), length)]
