"""Steps: where the level, or one weekday, changes at once and for good. Each becomes a column of the regression."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.tuning import FREEDOM, STEP_EVIDENCE
from duckevents_udfs.runtime.jit import Floats, inline, kernel
from duckevents_udfs.runtime.vectormath import log1p
from duckevents_udfs.stats.medians import MEDIAN_SQUARE, median, running_median

EVERY_DAY = -1


class Step(NamedTuple):
    """A change from one bin on."""

    start: int
    change: float  # on the link's scale
    evidence: float  # the log Bayes factor over a straight line
    weekday: int = EVERY_DAY  # from 0 for Monday

    @property
    def probability(self) -> float:
        """That it is a step, and not a gradual change."""
        return 1 / (1 + math.exp(min(STEP_EVIDENCE - self.evidence, 700.0)))


def find(values: Floats, variance: Floats, lasting: int) -> list[Step]:
    """The steps in values of which some may be NaN. `variance` is the least that each has."""
    known = np.flatnonzero(values == values)
    if len(known) < 2 * lasting or lasting < 4:
        return []
    found = _search(values[known], variance[known], lasting)
    return [Step(int(known[int(start)]), change, evidence) for start, change, evidence in found.tolist()]


@inline
def student_loss(square: float) -> float:
    """Minus the log density of a residual whose square, in variances, is this."""
    return (FREEDOM + 1.0) / 2 * log1p(square / FREEDOM)


@kernel
def _search(values: Floats, variance: Floats, lasting: int) -> Floats:
    """Rows of (start, change, evidence). Places are tried where the medians on either side differ the most."""
    half = lasting // 2
    middle = running_median(values, half)
    gap = np.zeros(len(values))
    for t in range(lasting, len(values) - lasting + 1):
        gap[t] = abs(middle[t + half] - middle[t - half - 1]) / math.sqrt(variance[t])
    evidence, change = np.zeros(len(values)), np.zeros(len(values))
    while True:
        near = gap.argmax()
        if gap[near] ** 2 * lasting < 16 * STEP_EVIDENCE:
            break
        gap[max(near - half, 0) : near + half + 1] = 0.0
        start = _likeliest_start(values, near, lasting, middle[near - half - 1], middle[near + half])
        if lasting <= start <= len(values) - lasting:
            window = slice(start - lasting, start + lasting)
            change[start], evidence[start] = _weighed(values[window], median(variance[window]))
    found = np.empty((len(values), 3))
    n = 0
    for t in range(len(values)):
        if evidence[t] > STEP_EVIDENCE and evidence[max(t - half, 0) : t + half + 1].argmax() == min(t, half):
            found[n, 0], found[n, 1], found[n, 2] = t, change[t], evidence[t]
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
def _weighed(values: Floats, least_variance: float) -> tuple[float, float]:
    """The size and evidence of a step in the middle of these values. One that is over before either end has none."""
    size = len(values)
    half, tail = size // 2, max(size // 8, 3)
    before, after = median(values[:half]), median(values[half:])
    change = after - before
    if min((median(values[-tail:]) - before) / change, (after - median(values[:tail])) / change) < 0.5:
        return change, 0.0
    residuals, squares = np.empty(size), np.empty(size)
    for t in range(size):
        residuals[t] = values[t] - (before if t < half else after)
        squares[t] = residuals[t] ** 2
    variance = max(median(squares) / MEDIAN_SQUARE, least_variance)

    # The rival is the likeliest line through the middle, from a gentle slope to a rise within a quarter of the window.
    evidence = np.inf
    for steepness in (1.0, 1.5, 2.0, 3.0):
        gain = 0.0
        for t in range(size):
            rise = steepness * (t + 0.5 - half) / size
            line = before + change * (0.5 + (rise if steepness <= 2.0 else min(max(rise, -0.5), 0.5)))
            gain += student_loss((values[t] - line) ** 2 / variance) - student_loss(squares[t] / variance)
        evidence = min(evidence, gain)

    # Correlated residuals hold less evidence than their number suggests.
    most = 2.0 * math.sqrt(variance)
    cross = total = 1e-300
    for t in range(1, size):
        own = min(max(residuals[t], -most), most)
        cross += own * min(max(residuals[t - 1], -most), most)
        total += own * own
    correlation = min(max(cross / max(total, 0.5 * size * variance), 0.0), 0.9)
    return change, evidence * (1.0 - correlation) / (1.0 + correlation)
