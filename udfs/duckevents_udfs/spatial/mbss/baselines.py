"""What each step expects, from the history that ends with it (the paper's section 4)."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped, vector_kernel
from duckevents_udfs.spatial.mbss import gamma_prior
from duckevents_udfs.spatial.mbss.gamma_prior import TINY
from duckevents_udfs.spatial.mbss.gross_counts import without_gross
from duckevents_udfs.spatial.panel import weekdays
from duckevents_udfs.spatial.panel.counts import Panel
from duckevents_udfs.spatial.panel.weekdays import Thresholds

GIVEN, MARGINS, MOVING_AVERAGE = range(3)

_MAX_GROWTH = 2.0  # over half a history
_CLEAR_GROWTH = 3.0  # standard errors
_MAX_ROUNDS = 100  # of proportional fitting
_CONVERGED = 1e-10


class Rule(NamedTuple):
    """How baselines are estimated. Of each `history`, the first `trained` steps are learned from."""

    method: int
    history: int
    trained: int
    groups: Ints  # [T]: steps of one group share a level
    group_count: int
    slots: Ints  # [T]: each step's weekday, hour or month, for the locations' own patterns
    slot_count: int  # 1 if no such patterns are learned
    alpha: float  # NaN to estimate it
    beta: float


class Expected(NamedTuple):
    """For S steps and M streams: baselines [S, M, W, I], of the step itself and the W - 1 before it; α, β [S, M]."""

    baselines: Floats
    alpha: Floats
    beta: Floats


def rule(panel: Panel, options: Options, duration: int) -> Rule:
    """The rule that a call asks for, where an event may have lasted `duration` steps."""
    history = options.history
    alpha = getattr(options, "alpha", None) or np.nan
    beta = getattr(options, "beta", None) or np.nan
    ungrouped = np.zeros(panel.steps.total, np.int64), 1
    if panel.baselines is not None and "baseline" not in options.given:
        if options.weekdays:
            raise UsageError("weekdays applies to estimated baselines, not to a column. Pass baseline => 'margins'.")
        history = history if np.isnan(alpha + beta) else 1
        return Rule(GIVEN, history, history, *ungrouped, *ungrouped, alpha, beta)
    if duration >= history:
        raise UsageError(f"max_duration must be less than history, {history}. Pass a longer history.")
    if options.baseline == "margins":
        method = MARGINS
        trained = history
        groups = np.arange(panel.steps.total) % history, history
    else:
        method = MOVING_AVERAGE
        trained = history - duration
        groups = panel.steps.slots(trained // 2)
    slots = ungrouped if options.weekdays is False else panel.steps.slots(trained // weekdays.MIN_CYCLES)
    return Rule(method, history, trained, *groups, *slots, alpha, beta)


def expect(panel: Panel, how: Rule, steps: range, locations: Ints, depth: int, stop: Stop) -> Expected:
    """What is expected of each of `steps` and the `depth` - 1 before it.

    Only `locations` are learned from, so that one whose first row is yet to come changes nothing.
    """
    counts = panel.counts
    given = counts if panel.baselines is None else panel.baselines
    streams, _, size = counts.shape
    start = 0
    if len(locations) < size:
        start = max(steps.start + 1 - max(how.history, depth), 0)
        counts = counts[:, start : steps.stop].take(locations, axis=2)
        given = given[:, start : steps.stop].take(locations, axis=2)
        how = how._replace(groups=how.groups[start:], slots=how.slots[start:])
    expected = Expected(np.zeros((len(steps), streams, depth, len(locations))), *np.empty((2, len(steps), streams)))
    needed = weekdays.thresholds(how.trained, how.slot_count, len(locations))
    _expect(counts, given, how, needed, steps.start - start, expected, stop)
    if len(locations) == size:
        return expected
    everywhere = np.zeros((len(steps), streams, depth, size))
    everywhere[..., locations] = expected.baselines
    return expected._replace(baselines=everywhere)


@kernel
def _expect(
    counts: Floats, given: Floats, how: Rule, needed: Thresholds, first: int, expected: Expected, stop: Stop
) -> None:
    """Fill `expected` with each stream's baselines and Gamma prior, at each step from `first` on."""
    steps, streams, depth, size = expected.baselines.shape
    spare = np.empty((how.trained, size))
    fitted = np.empty((how.history, size))
    slot_factors = np.empty((how.slot_count, size))
    for m in range(streams):
        for s in range(steps):
            if stopped(stop):
                return
            end = first + s + 1
            start = end - how.history
            normal = without_gross(counts[m, start : start + how.trained], how.method == MARGINS, spare, stop)
            if how.method == GIVEN:
                baselines = given[m, :end]
            else:
                _fit(normal, how.groups[start:end], how.group_count, how.method == MOVING_AVERAGE, fitted, stop)
                slots = how.slots[start:end]
                if how.slot_count > 1 and weekdays.fit(normal, fitted, slots, needed, slot_factors):
                    for t in range(how.history):
                        for i in range(size):
                            fitted[t, i] *= slot_factors[slots[t], i]
                baselines = fitted
            recent = baselines[len(baselines) - how.history :]
            alpha, beta = gamma_prior.estimate(normal.ravel(), recent.ravel(), how.alpha, how.beta)
            expected.alpha[s, m] = alpha
            expected.beta[s, m] = beta
            for w in range(min(depth, len(baselines))):
                for i in range(size):
                    expected.baselines[s, m, w, i] = baselines[len(baselines) - 1 - w, i]


@vector_kernel
def _fit(counts: Floats, groups: Ints, group_count: int, growing: bool, fitted: Floats, stop: Stop) -> None:
    """The Poisson fit of b[t, i] = trend[t] level[groups[t]] share[i] to the first rows of fitted [H, I].

    With a group a step, that is the step's total times the location's share of the history. Unobserved
    counts need a few more rounds of proportional fitting; a baseline with nothing to rest on is NaN.
    """
    steps, size = counts.shape
    by_group = np.zeros(group_count)
    by_location = np.zeros(size)
    cells_of_group = np.zeros(group_count)
    cells_of_location = np.zeros(size)
    gaps = False
    for t in range(steps):
        total = cells = 0.0
        for i in range(size):
            count = counts[t, i] if counts[t, i] >= 0.0 else 0.0
            observed = 1.0 if counts[t, i] >= 0.0 else 0.0
            total += count
            cells += observed
            by_location[i] += count
            cells_of_location[i] += observed
        by_group[groups[t]] += total
        cells_of_group[groups[t]] += cells
        gaps |= cells < size

    trend = np.ones(len(fitted))
    if growing:
        growth = _growth(counts, by_location, cells_of_location, group_count)
        for t in range(len(trend)):
            trend[t] = math.exp(growth * t)
    level = np.zeros(group_count)
    share = np.ones(size)
    for _ in range(_MAX_ROUNDS if gaps else 1):
        change = _refit(counts, groups, gaps, trend, by_group, by_location, level, share)
        if change < _CONVERGED or stopped(stop):
            break
    for i in range(size):
        share[i] = share[i] if cells_of_location[i] else np.nan
    for t in range(len(fitted)):
        scale = level[groups[t]] * trend[t] if cells_of_group[groups[t]] else np.nan
        for i in range(size):
            fitted[t, i] = scale * share[i]


@vector_kernel
def _refit(
    counts: Floats,
    groups: Ints,
    gaps: bool,
    trend: Floats,
    by_group: Floats,
    by_location: Floats,
    level: Floats,
    share: Floats,
) -> float:
    """One round of proportional fitting of `level` and `share`. Gives the largest relative change in a share."""
    steps, size = counts.shape
    all_shares = 0.0
    for i in range(size):
        all_shares += share[i]
    level.fill(0.0)
    for t in range(steps):
        shares = 0.0 if gaps else all_shares
        for i in range(size if gaps else 0):
            shares += share[i] if counts[t, i] >= 0.0 else 0.0
        level[groups[t]] += shares * trend[t]
    for g in range(len(level)):
        level[g] = by_group[g] / max(level[g], TINY)

    exposure = np.zeros(size)
    all_steps = 0.0
    for t in range(steps):
        scale = level[groups[t]] * trend[t]
        all_steps += scale
        for i in range(size if gaps else 0):
            exposure[i] += scale if counts[t, i] >= 0.0 else 0.0
    change = 0.0
    for i in range(size):
        refitted = by_location[i] / max(exposure[i] if gaps else all_steps, TINY)
        if gaps:
            change = max(change, abs(refitted - share[i]) / max(share[i], TINY))
        share[i] = refitted
    return change


@kernel
def _growth(counts: Floats, totals: Floats, cells: Floats, period: int) -> float:
    """The log growth a step from the older half of the history to the newer, if it is clearly positive.

    A decline is not carried forward: a baseline that is too low raises alarms, and one too high does not.
    """
    steps, size = counts.shape
    half = steps // (2 * period) * period
    # A location counts in proportion to its mean where it was observed, so that a gap is not taken for a change.
    cases = np.zeros(2)
    usual = np.zeros(2)
    for t in range(steps - 2 * half, steps):
        side = int(t >= steps - half)
        for i in range(size):
            if counts[t, i] >= 0.0:
                cases[side] += counts[t, i]
                usual[side] += totals[i] / cells[i]
    older, newer = cases
    log_ratio = math.log(newer / usual[1] / (older / usual[0]))
    if log_ratio > _CLEAR_GROWTH * math.sqrt(1.0 / older + 1.0 / newer):
        return min(log_ratio, math.log(_MAX_GROWTH)) / half
    return 0.0
