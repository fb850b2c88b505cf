"""What each step expects, from the history that ends with it: baselines, and the Gamma prior of relative risks."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped, vector_kernel
from duckevents_udfs.spatial.panel.counts import Panel

GIVEN, MARGINS, MOVING_AVERAGE = range(3)

MAX_ALPHA = 1e6  # stands for Poisson counts: relative risks within 0.1% of their mean
_GROSS = 10.0  # how many times a location's usual high count makes a count unfit to learn from
_MAX_GROWTH = 2.0  # over half a history
_FULL_WEIGHT_FROM = 5.0  # the baseline from which a cell counts in full towards α and β
_TINY = 1e-30  # a baseline under this counts as zero


class Rule(NamedTuple):
    """Of each `history`, the first `trained` steps are learned from. Steps of one group share a level."""

    method: int
    history: int
    trained: int
    groups: Ints
    period: int  # how many groups there are
    alpha: float  # NaN to estimate it
    beta: float


class Expected(NamedTuple):
    """For S steps and M streams: baselines [S, M, W, I], of the step itself and the W - 1 before it; α, β [S, M]."""

    baselines: Floats
    alpha: Floats
    beta: Floats


def rule(panel: Panel, options: Options, duration: int) -> Rule:
    history = options.history
    alpha, beta = (getattr(options, name, None) or np.nan for name in ("alpha", "beta"))
    if panel.baselines is not None and "baseline" not in options.given:
        history = history if np.isnan(alpha + beta) else 1
        return Rule(GIVEN, history, history, np.zeros(panel.steps.total, np.int64), 1, alpha, beta)
    if duration >= history:
        raise UsageError(f"max_duration must be less than history, {history}. Pass a longer history.")
    if options.baseline == "margins":
        return Rule(MARGINS, history, history, np.arange(panel.steps.total) % history, history, alpha, beta)
    return Rule(MOVING_AVERAGE, history, history - duration, *panel.steps.slots((history - duration) // 2), alpha, beta)


def expect(panel: Panel, how: Rule, steps: range, locations: Ints, depth: int, stop: Stop) -> Expected:
    """From these locations alone, so that one whose first row is yet to come changes nothing."""
    given = panel.counts if panel.baselines is None else panel.baselines
    if len(locations) == given.shape[2]:
        return Expected(*_expect(panel.counts, given, how, steps.start, len(steps), depth, stop))
    start = max(steps.start + 1 - max(how.history, depth), 0)
    counts, own = (values[:, start : steps.stop].take(locations, axis=2) for values in (panel.counts, given))
    how = how._replace(groups=how.groups[start:])
    some, alpha, beta = _expect(counts, own, how, steps.start - start, len(steps), depth, stop)
    baselines = np.zeros((*some.shape[:3], given.shape[2]))
    baselines[..., locations] = some
    return Expected(baselines, alpha, beta)


@kernel
def _expect(
    counts: Floats, given: Floats, how: Rule, first: int, steps: int, depth: int, stop: Stop
) -> tuple[Floats, Floats, Floats]:
    streams, _, size = counts.shape
    result = np.zeros((steps, streams, depth, size))
    alpha, beta = np.empty((steps, streams)), np.empty((steps, streams))
    normal, fitted = np.empty((how.trained, size)), np.empty((how.history, size))
    for s in range(steps):
        now = first + s
        start = now + 1 - how.history
        for m in range(streams):
            if stopped(stop):
                return result, alpha, beta
            _tame(counts[m, start : start + how.trained], how.method == MARGINS, normal, stop)
            if how.method == GIVEN:
                known = given[m, : now + 1]
            else:
                _fit(normal, how.groups[start : now + 1], how.period, how.method == MOVING_AVERAGE, fitted, stop)
                known = fitted
            mean, spread = _moments(normal, known[len(known) - how.history :])
            if math.isnan(how.beta):
                alpha[s, m] = mean * mean / spread if math.isnan(how.alpha) else how.alpha
                beta[s, m] = alpha[s, m] / mean
            else:
                alpha[s, m] = mean * how.beta if math.isnan(how.alpha) else how.alpha
                beta[s, m] = how.beta
            for w in range(min(depth, len(known))):
                for i in range(size):
                    result[s, m, w, i] = known[len(known) - 1 - w, i]
    return result, alpha, beta


@kernel
def _tame(counts: Floats, relative: bool, normal: Floats, stop: Stop) -> None:
    """Copy counts [H, I], with each gross one replaced by its location's usual high count.

    One huge count would otherwise take over the margins and the variance, and hide both itself and every event
    of the next H steps. The usual high count is the one reached in a seventh of the steps, so a weekly peak is
    never gross. With `relative`, nor is a count on a step that is high at most locations.
    """
    steps, size = counts.shape
    peak, total = np.zeros(size), np.zeros(size)
    for t in range(steps):
        for i in range(size):
            normal[t, i] = counts[t, i]
            count = counts[t, i] if counts[t, i] > 0.0 else 0.0
            peak[i] = max(peak[i], count)
            total[i] += count
    rank = max(steps // 7, 2)
    # The usual high count is at least the mean of those below it, which rules out most locations cheaply.
    for i in range(size):
        if steps <= rank or peak[i] <= _GROSS * (max(total[i] - rank * peak[i], 0.0) / steps + 2.0):
            continue
        if stopped(stop):
            return
        high, seen = _ranked(counts[:, i], rank)
        for t in range(steps if seen > 2 * rank else 0):
            if counts[t, i] > _GROSS * (high + 2.0):
                level = _level(counts[t], total, steps, i) if relative else 1.0
                if counts[t, i] > _GROSS * (high + 2.0) * level:
                    normal[t, i] = high * level


@kernel
def _ranked(values: Floats, rank: int) -> tuple[float, int]:
    """The rank-th largest of some counts, and how many are observed."""
    largest, seen = np.zeros(rank), 0
    for value in values:
        seen += value >= 0.0
        if value > largest[rank - 1]:
            j = rank - 1
            while j > 0 and largest[j - 1] < value:
                largest[j] = largest[j - 1]
                j -= 1
            largest[j] = value
    return largest[rank - 1], seen


@kernel
def _level(step: Floats, total: Floats, steps: int, skipped: int) -> float:
    """How many times their usual count most other locations have on this step, as a power of two, and at least 1."""
    level, stride = 1.0, len(step) // 256 + 1
    while True:
        votes = 0
        for i in range(0, len(step), stride):
            if i != skipped and total[i] > step[i]:
                usual = (total[i] - step[i]) / (steps - 1)
                # A rare location that has no case says little, and so does its one case.
                votes += (step[i] > 2.0 * level * usual + 1.0) - (step[i] <= 2.0 * level * usual - 1.0)
        if votes <= 0:
            return level
        level *= 2.0


@vector_kernel
def _fit(counts: Floats, groups: Ints, period: int, growing: bool, fitted: Floats, stop: Stop) -> None:
    """The Poisson fit of b[t, i] = trend[t] level[groups[t]] share[i] to the first rows of fitted [H, I].

    With a group a step, that is the step's total times the location's share of the history. Unobserved
    counts need a few more rounds of proportional fitting; a baseline with nothing to rest on is NaN.
    """
    steps, size = counts.shape
    by_group, by_location = np.zeros(period), np.zeros(size)
    seen_in, seen_by = np.zeros(period), np.zeros(size)
    gaps = False
    for t in range(steps):
        total = seen = 0.0
        for i in range(size):
            count, observed = (counts[t, i], 1.0) if counts[t, i] >= 0.0 else (0.0, 0.0)
            total, seen = total + count, seen + observed
            by_location[i] += count
            seen_by[i] += observed
        by_group[groups[t]] += total
        seen_in[groups[t]] += seen
        gaps |= seen < size
    growth = _growth(counts, by_location, seen_by, period) if growing else 0.0

    level, share, trend = np.zeros(period), np.ones(size), np.ones(len(fitted))
    for t in range(len(trend) if growth else 0):
        trend[t] = math.exp(growth * t)
    for _ in range(100 if gaps else 1):
        exposure, weight, change = np.zeros(period), np.zeros(size), 0.0
        for t in range(steps):
            total = 0.0
            for i in range(size):
                total += share[i] if counts[t, i] >= 0.0 else 0.0
            exposure[groups[t]] += total * trend[t]
        for g in range(period):
            level[g] = by_group[g] / max(exposure[g], _TINY)
        for t in range(steps):
            scale = level[groups[t]] * trend[t]
            for i in range(size):
                weight[i] += scale if counts[t, i] >= 0.0 else 0.0
        for i in range(size):
            before, share[i] = share[i], by_location[i] / max(weight[i], _TINY)
            change = max(change, abs(share[i] - before) / max(before, _TINY))
        if change < 1e-10 or stopped(stop):
            break
    for t in range(len(fitted)):
        scale = level[groups[t]] * trend[t] if seen_in[groups[t]] else np.nan
        for i in range(size):
            fitted[t, i] = scale * share[i] if seen_by[i] else np.nan


@kernel
def _growth(counts: Floats, totals: Floats, seen: Floats, period: int) -> float:
    """The log growth a step from the older half of the history to the newer, if it is clearly positive.

    A decline is not carried forward: a baseline that is too low raises alarms, and one too high does not.
    """
    steps, size = counts.shape
    half = steps // (2 * period) * period
    # A location counts in proportion to its mean where it was observed, so that a gap is not taken for a change.
    cases, usual = np.zeros(2), np.zeros(2)
    for t in range(steps - 2 * half, steps):
        side = int(t >= steps - half)
        for i in range(size):
            if counts[t, i] >= 0.0:
                cases[side] += counts[t, i]
                usual[side] += totals[i] / seen[i]
    older, newer = cases
    ratio = math.log(newer / usual[1] / (older / usual[0]))
    return min(ratio, math.log(_MAX_GROWTH)) / half if ratio > 3.0 * math.sqrt(1.0 / older + 1.0 / newer) else 0.0


@vector_kernel
def _moments(counts: Floats, baselines: Floats) -> tuple[float, float]:
    """The mean and variance of the relative risk, α/β and α/β², from r = c/b over the cells with b > 0.

    The variance is var(r) - mean(r) mean(1/b); where that is not positive the counts are taken to be Poisson.
    The paper weighs all cells alike, so that one case where 0.01 were expected outweighs a thousand informative
    cells. Here small baselines are weighted by b², the inverse of the variance of their r².
    """
    mass = mass_squared = total = squares = inverses = 0.0
    for t in range(len(counts)):
        for i in range(counts.shape[1]):
            usable = (counts[t, i] >= 0.0) & (baselines[t, i] > _TINY)
            inverse = 1.0 / baselines[t, i] if usable else 0.0
            ratio = counts[t, i] * inverse if usable else 0.0
            weight = min(baselines[t, i] / _FULL_WEIGHT_FROM, 1.0) ** 2 if usable else 0.0
            mass, mass_squared = mass + weight, mass_squared + weight * weight
            total, squares = total + weight * ratio, squares + weight * ratio * ratio
            inverses += weight * inverse
    if total == 0.0 or mass_squared > 0.6 * mass * mass:
        # There are no cases, or in effect under two cells.
        return 1.0, 1.0 / MAX_ALPHA
    mean = total / mass
    spread = (squares - total * mean) / (mass - mass_squared / mass) - mean * inverses / mass
    return mean, max(spread, mean * mean / MAX_ALPHA)
