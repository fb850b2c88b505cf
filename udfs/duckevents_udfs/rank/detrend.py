"""Straight-line trends, taken out before ranking (section 4.3)."""

import math

import numpy as np

from duckevents_udfs.rank.ranks import MANY_TIES
from duckevents_udfs.rank.series import Series
from duckevents_udfs.rank.sorting import argsort_long, median
from duckevents_udfs.runtime.jit import Floats, Stop, kernel, stopped

_BLOCKS = 15
_BISQUARE = 4.685 * 1.4826  # Tukey's cut-off, in median absolute residuals
_CLEAR_SLOPE = 4.0  # standard errors
_ROUNDING = 1e-13
_REWEIGHTINGS = 4


@kernel
def detrend(series: Series, robust: bool, stop: Stop) -> None:
    """Replace each series by its residuals from a line in time: least squares, or Tukey's bisquare if `robust`."""
    for index in range(len(series.offsets) - 1):
        first = series.offsets[index]
        end = series.offsets[index + 1]
        n = end - first
        times = series.times[first:end]
        values = series.values[first:end]
        if n < 3 or times[0] == times[-1] or stopped(stop):
            continue
        x = np.empty(n)
        weights = np.empty(n)
        residuals = np.empty(n)
        for i in range(n):
            x[i] = (times[i] - times[0]) / (times[-1] - times[0])
            weights[i] = 1.0
        if robust:
            level, slope = _repeated_median(x, values)
            for i in range(n):
                residuals[i] = abs(values[i] - level - slope * x[i])
            cutoff = _BISQUARE * median(residuals)
            error = 0.0
            for _ in range(_REWEIGHTINGS if cutoff > 0.0 else 0):
                for i in range(n):
                    weights[i] = max(1.0 - ((values[i] - level - slope * x[i]) / cutoff) ** 2, 0.0) ** 2
                level, slope, error = _least_squares(x, values, weights)
        else:
            level, slope, error = _least_squares(x, values, weights)
        # Any slope at all would rank equal values by their time, and make a trend where there was none.
        if not math.isfinite(slope) or (abs(slope) <= _CLEAR_SLOPE * error and _has_many_ties(values, stop)):
            continue
        for i in range(n):
            residual = values[i] - level - slope * x[i]
            values[i] = residual if abs(residual) > _ROUNDING * (abs(level) + abs(slope)) else 0.0


@kernel
def _least_squares(x: Floats, y: Floats, weights: Floats) -> tuple[float, float, float]:
    """The level at x = 0, the slope, and its standard error."""
    total = mean_x = mean_y = xx = xy = yy = 0.0
    for i in range(len(x)):
        total += weights[i]
        mean_x += weights[i] * x[i]
        mean_y += weights[i] * (y[i] - y[0])
    mean_x = mean_x / total
    mean_y = y[0] + mean_y / total
    for i in range(len(x)):
        dx = x[i] - mean_x
        dy = y[i] - mean_y
        xx += weights[i] * dx * dx
        xy += weights[i] * dx * dy
        yy += weights[i] * dy * dy
    slope = xy / xx
    return mean_y - slope * mean_x, slope, math.sqrt(max(yy - slope * xy, 0.0) / (total * xx))


@kernel
def _repeated_median(x: Floats, y: Floats) -> tuple[float, float]:
    """Siegel's line through the medians of equal blocks, which an event in under half of them cannot tilt."""
    n = len(x)
    blocks = min(len(x), _BLOCKS)
    xs = np.empty(blocks)
    ys = np.empty(blocks)
    slopes = np.empty(blocks)
    each = np.empty(blocks)
    for b in range(blocks):
        first = b * n // blocks
        end = (b + 1) * n // blocks
        xs[b] = 0.5 * (x[(first + end - 1) // 2] + x[(first + end) // 2])
        ys[b] = median(y[first:end])
    for b in range(blocks):
        count = 0
        for other in range(blocks):
            if xs[other] != xs[b]:
                slopes[count] = (ys[other] - ys[b]) / (xs[other] - xs[b])
                count += 1
        each[b] = median(slopes[:count]) if count else 0.0
    slope = median(each)
    for b in range(blocks):
        each[b] = ys[b] - slope * xs[b]
    return median(each), slope


@kernel
def _has_many_ties(values: Floats, stop: Stop) -> bool:
    """Whether ties take more than MANY_TIES of the ranks' variance."""
    order = argsort_long(values, stop)
    n = len(values)
    run = 1.0
    tied = 0.0
    for i in range(1, n):
        run = run + 1.0 if values[order[i]] == values[order[i - 1]] else 1.0
        tied += 3.0 * run * (run - 1.0)
    return tied > MANY_TIES * (n - 1.0) * n * (n + 1.0)
