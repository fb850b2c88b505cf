"""Steps: where the level, or one weekday, changes at once and for good. Each becomes a column of the regression."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.tuning import FREEDOM, STEP_EVIDENCE
from duckevents_udfs.runtime.jit import Floats, Ints, inline, kernel
from duckevents_udfs.runtime.vectormath import log1p
from duckevents_udfs.stats.medians import MEDIAN_SQUARE, median, running_median

EVERY_DAY = -1

_RAMP_EVIDENCE = 3.0  # that a step needs to be taken for one that is not made at once


class Step(NamedTuple):
    """A change from one bin on."""

    start: int
    change: float  # on the link's scale
    evidence: float  # the log Bayes factor over a straight line
    weekday: int = EVERY_DAY  # from 0 for Monday
    width: int = 1  # the bins over which it is made

    @property
    def probability(self) -> float:
        """That it is a step, and not a gradual change."""
        return 1 / (1 + math.exp(min(STEP_EVIDENCE - self.evidence, 700.0)))


def find(values: Floats, variance: Floats, lasting: int, weekdays: Ints | None = None) -> list[Step]:
    """The steps in values of which some may be NaN, or in those of each weekday. `variance` is the least of each."""
    groups = np.full(len(values), EVERY_DAY) if weekdays is None else weekdays
    found = _search_groups(values, variance, groups, lasting).tolist() if lasting >= 4 else []
    return [Step(int(start), change, evidence, int(day), int(width)) for start, change, evidence, day, width in found]


@kernel
def _search_groups(values: Floats, variance: Floats, groups: Ints, lasting: int) -> Floats:
    """A row for each step, with the fields of `Step`."""
    rows = np.empty((len(values), 5))
    places, own, least = np.empty(len(values), np.int64), np.empty(len(values)), np.empty(len(values))
    n = 0
    for group in range(EVERY_DAY, 7):
        size = 0
        for t in range(len(values)):
            if groups[t] == group and values[t] == values[t]:
                places[size], own[size], least[size] = t, values[t], variance[t]
                size += 1
        if size >= 2 * lasting:
            for middle, change, evidence, reach in _search(own[:size], least[:size], lasting):
                start, end = places[int(middle - reach)], places[int(middle + reach)]
                rows[n, 0], rows[n, 1], rows[n, 2], rows[n, 3], rows[n, 4] = (
                    start,
                    change,
                    evidence,
                    group,
                    end - start + 1,
                )
                n += 1
    return rows[:n]


@inline
def student_loss(square: float) -> float:
    """Minus the log density of a residual whose square, in variances, is this."""
    return (FREEDOM + 1.0) / 2 * log1p(square / FREEDOM)


@kernel
def _search(values: Floats, variance: Floats, lasting: int) -> Floats:
    """Rows of (middle, change, evidence, half its width). Those tried are where the medians differ the most."""
    half = lasting // 2
    middle = running_median(values, half)
    gap = np.zeros(len(values))
    for t in range(lasting, len(values) - lasting + 1):
        gap[t] = abs(middle[t + half] - middle[t - half - 1]) / math.sqrt(variance[t])
    evidence, change, reach = np.zeros(len(values)), np.zeros(len(values)), np.zeros(len(values))
    while True:
        near = int(gap.argmax())
        if gap[near] ** 2 * lasting < 16 * STEP_EVIDENCE:
            break
        gap[max(near - half, 0) : near + half + 1] = 0.0
        start = _likeliest_start(values, near, lasting, middle[near - half - 1], middle[near + half])
        if lasting <= start <= len(values) - lasting:
            window = slice(start - lasting, start + lasting)
            change[start], evidence[start], reach[start] = _weighed(values[window], median(variance[window]))
    found = np.empty((len(values), 4))
    n = 0
    for t in range(len(values)):
        if evidence[t] > STEP_EVIDENCE and evidence[max(t - half, 0) : t + half + 1].argmax() == min(t, half):
            found[n, 0], found[n, 1], found[n, 2], found[n, 3] = t, change[t], evidence[t], reach[t]
            n += 1
    return found[:n]


@kernel
def _likeliest_start(values: Floats, near: int, lasting: int, before: float, after: float) -> int:
    """By least absolute deviations from the two levels."""
    best = gain = 0.0
    start = near - lasting
    for t in range(near - lasting, near + lasting):
        gain += abs(values[t] - after) - abs(values[t] - before)
        if gain > best:
            best, start = gain, t + 1
    return start


@kernel
def _weighed(values: Floats, least_variance: float) -> tuple[float, float, int]:
    """The size, the evidence and half the width of a step in the middle of these values, which may take up a quarter.

    One that is over before either end has no evidence.
    """
    size = len(values)
    half, tail = size // 2, max(size // 8, 3)
    # A slope that both sides have is the level's, as when a step falls in a season's rise.
    first = median(values[half // 2 : half]) - median(values[: half // 2])
    second = median(values[half + half // 2 :]) - median(values[half : half + half // 2])
    if first * second > 0.0:
        values = values - math.copysign(min(abs(first), abs(second)), first) / (half / 2) * np.arange(size)
    before, after = median(values[:half]), median(values[half:])
    change = after - before
    if min((median(values[-tail:]) - before) / change, (after - median(values[:tail])) / change) < 0.5:
        return change, 0.0, 0
    residuals = _less_ramp(values, before, change, 1.0, 0.5)
    variance = max(median(residuals * residuals) / MEDIAN_SQUARE, least_variance)
    loss, reach = _loss(residuals, variance), 0
    for tried in range(1, size // 8 + 1):
        left = _less_ramp(values, before, change, 2.0 * tried + 1.0, 0.5)
        if _loss(left, variance) + _RAMP_EVIDENCE * (reach == 0) < loss:
            loss, reach, residuals = _loss(left, variance), tried, left

    # The rivals are lines through the middle, from a gentle slope to a rise within half of the window.
    evidence = _loss(_less_ramp(values, before, change, size / 2, 0.5), variance) - loss
    for steepness in (1.0, 1.5, 2.0):
        evidence = min(evidence, _loss(_less_ramp(values, before, change, size / steepness, 1.0), variance) - loss)

    # Correlated residuals hold less evidence than their number suggests.
    most = 2.0 * math.sqrt(variance)
    cross = total = 1e-300
    for t in range(1, size):
        own = min(max(residuals[t], -most), most)
        cross += own * min(max(residuals[t - 1], -most), most)
        total += own * own
    correlation = min(max(cross / max(total, 0.5 * size * variance), 0.0), 0.9)
    return change, evidence * (1.0 - correlation) / (1.0 + correlation), reach


@kernel
def _less_ramp(values: Floats, before: float, change: float, width: float, most: float) -> Floats:
    """The residuals from a line that makes the change over `width` in the middle, and stays within `most` of it."""
    residuals = np.empty(len(values))
    for t in range(len(values)):
        residuals[t] = values[t] - before - change * (0.5 + min(max((t + 0.5 - len(values) // 2) / width, -most), most))
    return residuals


@kernel
def _loss(residuals: Floats, variance: float) -> float:
    total = 0.0
    for residual in residuals:
        total += student_loss(residual * residual / variance)
    return total
