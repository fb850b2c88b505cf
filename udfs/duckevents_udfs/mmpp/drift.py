"""The slowly moving level: a smooth curve on the log scale, with a knot in the middle of each block of bins."""

import math

import numpy as np

from duckevents_udfs.runtime.jit import Floats, kernel

BLOCKS = 7
"""The narrowest bandwidth of the smoother, in blocks."""

NO_DRIFT, AUTO, FIXED = 0, 1, 2
_WIDEST = 64 * BLOCKS  # past this the smoother's equations lose their precision, and a line does as well


@kernel
def interpolate(knots: Floats, block: int, first: int, level: Floats) -> None:
    """Fill `level` for the bins from `first` on, continuing the end segments beyond the knots."""
    last = len(knots) - 2
    for t in range(len(level)):
        at = (first + t + 0.5) / block - 0.5
        knot = min(max(int(at), 0), last)
        level[t] = knots[knot] + (at - knot) * (knots[knot + 1] - knots[knot])


@kernel
def whittaker(values: Floats, weights: Floats, penalty: float, fitted: Floats) -> None:
    """Minimise Σ w (y - f)² + penalty Σ (second difference of f)², by a banded LDLᵀ."""
    n = len(values)
    pivot, near, far, solved = np.ones(n + 2), np.zeros(n + 2), np.zeros(n + 2), np.zeros(n + 4)
    for i in range(n):
        k = i + 2
        starts, middle, ends = 1.0 * (i + 2 < n), 1.0 * (0 < i < n - 1), 1.0 * (i >= 2)
        diagonal = weights[i] + penalty * (starts + 4.0 * middle + ends + 1e-13)
        pivot[k] = diagonal - near[k - 1] ** 2 * pivot[k - 1] - far[k - 2] ** 2 * pivot[k - 2]
        near[k] = (-2.0 * penalty * (starts + middle) - far[k - 1] * near[k - 1] * pivot[k - 1]) / pivot[k]
        far[k] = penalty * starts / pivot[k]
        solved[k] = weights[i] * values[i] - near[k - 1] * solved[k - 1] - far[k - 2] * solved[k - 2]
    for k in range(n + 1, 1, -1):
        solved[k] = solved[k] / pivot[k] - near[k] * solved[k + 1] - far[k] * solved[k + 2]
        fitted[k - 2] = solved[k]


@kernel
def _misfit(values: Floats, weights: Floats, fitted: Floats, freedom: float) -> float:
    """The Bayesian information criterion, with the noise's scale unknown."""
    squares, n = 1e-9, 1e-9
    for i in range(len(values)):
        squares += weights[i] * (values[i] - fitted[i]) ** 2
        n += weights[i] > 0.0
    return n * math.log(squares) + freedom * max(math.log(n), 3.0)


@kernel
def update(observed: Floats, expected: Floats, mode: int, knots: Floats) -> float:
    """One Newton step of the knots, from each block's observed and expected sums at the present level.

    The new knots average zero, which leaves the mean to the rates. Returns the bandwidth in blocks: 0 for
    no drift and inf for a straight line.
    """
    n = len(knots)
    values, flat, line, bend = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    total = centre = mean = 1e-300
    for i in range(n):
        values[i] = knots[i] + min((observed[i] - expected[i]) / (expected[i] + 1e-300), 2.0)
        total, centre, mean = total + expected[i], centre + expected[i] * i, mean + expected[i] * values[i]
    centre, mean = centre / total, mean / total
    # A prior on the slope keeps it finite when all counts lie at one end.
    moment, rise = (n / 20.0) ** 2, 0.0
    for i in range(n):
        moment += expected[i] * (i - centre) ** 2
        rise += expected[i] * (i - centre) * (values[i] - mean)
    for i in range(n):
        line[i] = rise / moment * (i - centre)
        flat[i], knots[i] = -line[i], 0.0
        values[i] -= mean + line[i]

    best, chosen = np.inf, 0.0
    if mode == AUTO:
        best = _misfit(values, expected, flat, 1.0)
    bandwidth = np.inf if mode == AUTO else float(BLOCKS)
    while bandwidth >= BLOCKS:
        if bandwidth < np.inf:
            whittaker(values, expected, total / n * bandwidth**4, bend)
        misfit = _misfit(values, expected, bend, 2.0 + n / (2.83 * bandwidth))
        if misfit < best:
            best, chosen = misfit, bandwidth
            for i in range(n):
                knots[i] = min(max(line[i] + bend[i], -25.0), 25.0)
        bandwidth = min(bandwidth / 2, _WIDEST)
        while bandwidth > max(n / 2, BLOCKS):
            bandwidth /= 2

    offset = 0.0
    for i in range(n):
        offset += knots[i] / n
    for i in range(n):
        knots[i] -= offset
    return chosen


@kernel
def forecast(knots: Floats, block: int, bandwidth: float, first: int, level: Floats, unsure: Floats) -> None:
    """Fill `level` from bin `first` of the fitted data on, and add to `unsure` what being outside that data adds.

    Outside, a straight line goes on, and a curve's slope fades over twice its bandwidth. The variance
    grows as the slope has varied, up to what the whole curve has.
    """
    count = len(knots)
    mean, mean_slope = 0.0, (knots[count - 1] - knots[0]) / (count - 1)
    for knot in range(count):
        mean += knots[knot] / count
    growth, spread = (0.1 * mean_slope) ** 2, (knots[0] - mean) ** 2 / count
    for knot in range(1, count):
        growth += (knots[knot] - knots[knot - 1] - mean_slope) ** 2 / (count - 1)
        spread += (knots[knot] - mean) ** 2 / count
    reach = 2.0 * bandwidth if 0 < bandwidth < np.inf else 10.0 * count
    for t in range(len(level)):
        at = (first + t + 0.5) / block - 0.5
        inside = min(max(at, -0.5), count - 0.5)
        knot, beyond = min(max(int(inside), 0), count - 2), at - inside
        if beyond:
            inside += math.copysign(reach * math.expm1(-abs(beyond) / reach), beyond)
            unsure[t] += min(growth * beyond**2, 4.0 * spread, 1.0)
        level[t] = min(max(knots[knot] + (knots[knot + 1] - knots[knot]) * (inside - knot), -30.0), 30.0)
