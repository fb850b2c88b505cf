"""Trends, taken out before ranking: a straight line (section 4.3), or a running median."""

import math

import numpy as np

from duckevents_udfs.rank.ranks import MANY_TIES
from duckevents_udfs.rank.series import Series
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped
from duckevents_udfs.stats.medians import median
from duckevents_udfs.stats.neighbours import median_of_neighbours
from duckevents_udfs.stats.scales import NORMAL_QUARTILE
from duckevents_udfs.stats.sorting import Order, argsort_long

_BLOCKS = 15
_BISQUARE = 4.685 / NORMAL_QUARTILE  # Tukey's cut-off, in median absolute residuals
_CLEAR_SLOPE = 4.0  # standard errors
_ROUNDING = 1e-13
_REWEIGHTINGS = 4
_REFITS = 2
_OUTLYING = 4.0 / NORMAL_QUARTILE  # median absolute residuals
_SHORTEST_REACH = 6.5  # usual intervals: a median of twelve neighbours leaves an event of a few points standing


@kernel
def remove_medians(series: Series, window: float, stop: Stop) -> Ints:
    """Replace each value by its distance from the median of the others in a span of time around it.

    With a `window` of NaN, each series gets its own. Gives each series' number of points with no other in their span,
    which become 0.
    """
    alone = np.zeros(len(series.offsets) - 1, np.int64)
    for index in range(len(alone)):
        points = slice(series.offsets[index], series.offsets[index + 1])
        times = series.times[points]
        values = series.values[points]
        if len(times) < 3 or stopped(stop):
            continue
        order = argsort_long(values, stop)
        reach = _best_reach(times, values, order, stop) if np.isnan(window) else 0.5 * window
        trend = median_of_neighbours(times, values, order, reach, stop)
        # The median of tied values jumps between them by chance, which would make events where there were none.
        if _has_many_ties(values, stop) and _error(values, order, trend) >= _error(values, order, trend[:0]):
            continue
        # On a slope, an event pushes the median aside, which would look like an opposite event next to it.
        for _ in range(_REFITS):
            cleaned = _without_outliers(values, trend, _OUTLYING * _error(values, order, trend))
            trend = median_of_neighbours(times, cleaned, argsort_long(cleaned, stop), reach, stop)
        for i in range(len(values)):
            alone[index] += np.isnan(trend[i])
            residual = values[i] - trend[i]
            values[i] = residual if abs(residual) > _ROUNDING * abs(trend[i]) else 0.0
    return alone


@kernel
def _without_outliers(values: Floats, trend: Floats, limit: float) -> Floats:
    """The values, with the trend in place of those that are further from it than a limit over 0."""
    cleaned = np.empty(len(values))
    for i in range(len(values)):
        cleaned[i] = trend[i] if abs(values[i] - trend[i]) > limit > 0.0 else values[i]
    return cleaned


@kernel
def _best_reach(times: Floats, values: Floats, order: Order, stop: Stop) -> float:
    """Half of the window that best predicts a point from its neighbours. It is doubled for as long as that helps."""
    distances = np.empty(len(times))
    count = 0
    for i in range(len(times) - 1):
        distances[count] = times[i + 1] - times[i]
        count += distances[count] > 0.0
    best = reach = _SHORTEST_REACH * median(distances[:count]) if count else 0.0
    least = np.inf
    while reach < times[-1] - times[0] and not stopped(stop):
        error = _error(values, order, median_of_neighbours(times, values, order, reach, stop))
        if error > least:
            break
        best = reach
        least = error
        reach *= 2.0
    return best


@kernel
def _error(values: Floats, order: Order, trend: Floats) -> float:
    """The median distance of the values from a trend, or from their own median where that is NaN or has ended."""
    distances = np.empty(len(values))
    for i in range(len(values)):
        known = i < len(trend) and not np.isnan(trend[i])
        distances[i] = abs(values[i] - (trend[i] if known else values[order[len(order) // 2]]))
    return median(distances)


@kernel
def remove_lines(series: Series, robust: bool, stop: Stop) -> None:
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
