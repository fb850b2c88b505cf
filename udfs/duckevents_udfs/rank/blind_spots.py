"""Faults that no rank sum can show, and that the user is warned of: single spikes, a reading that sticks,
and smooth variation that dwarfs the noise.
"""

import math

import numpy as np

from duckevents_udfs.runtime.jit import Bools, Floats, Ints, Stop, kernel, stopped, vector_kernel
from duckevents_udfs.stats.neighbours import median_of_five
from duckevents_udfs.stats.scales import mean_distance_scale, step_scale
from duckevents_udfs.stats.sorting import argsort

_BLOCK = 20_000  # about the most points among which spikes are judged
_FEWEST_POINTS = 50
_TAIL = 20  # the residuals, next in size after the spikes, that show how long the noise's own tail is
_SPIKE_SHARE = 0.05  # the most that can be spikes
_CLEAR = 5.0  # times the least of that tail: ten standard deviations or more
_SPIKE_CHANCE = 5e-4  # that noise with a power-law tail has such a gap
_WORTH_SORTING = 8.0  # mean residuals; the largest of normal noise is about six

_SHORTEST_STUCK = 12  # points
_STUCK_CHANCE = 1e-12

_FEWEST_SMOOTH = 100  # points; a shorter series has no room for a running median
_DOMINANT = 4.0  # the series' scatter over that between neighbours


@kernel
def find_spikes(values: Floats, offsets: Ints, stop: Stop) -> Ints:
    """The points, rising, that lie much further from their neighbours than their series' noise explains."""
    is_spike = np.zeros(len(values), np.bool_)
    count = 0
    for index in range(len(offsets) - 1):
        n = offsets[index + 1] - offsets[index]
        blocks = 1 + n // _BLOCK
        for block in range(blocks):
            first = offsets[index] + block * n // blocks
            end = offsets[index] + (block + 1) * n // blocks
            if n < _FEWEST_POINTS or stopped(stop):
                break
            residuals = _residuals(values[first:end])
            if _has_large(residuals):
                order = argsort(residuals)
                for place in range(_count_outliers(residuals, order)):
                    is_spike[first + order[len(order) - 1 - place]] = True
                    count += 1
    spikes = np.empty(count, np.int64)
    point = 0
    for row in range(count):
        while not is_spike[point]:
            point += 1
        spikes[row] = point
        point += 1
    return spikes


@kernel
def _residuals(values: Floats) -> Floats:
    """Distances from the running median; 0 at the ends, where a steep slope would look like a spike."""
    residuals = median_of_five(values)
    for i in range(len(values)):
        residuals[i] = abs(values[i] - residuals[i])
    residuals[0] = residuals[1] = residuals[-2] = residuals[-1] = 0.0
    return residuals


@vector_kernel
def _has_large(residuals: Floats) -> bool:
    """Whether any residual is far enough above their mean to be worth a sort."""
    total = 0.0
    for i in range(len(residuals)):
        total += residuals[i]
    large = 0
    for i in range(len(residuals)):
        large += residuals[i] > _WORTH_SORTING * total / len(residuals)
    return large > 0


@kernel
def _count_outliers(residuals: Floats, order: np.ndarray) -> int:
    """How many of the largest residuals stand apart from the rest, even if the noise has a power-law tail.

    In such a tail, k times the log ratio of the k-th largest to the next is exponential, with one mean for all k
    (Renyi's representation). So a gap is judged against the mean of the `_TAIL` gaps below it, Hill's estimator.
    """
    n = len(order)
    most = int(_SPIKE_SHARE * n)
    gaps = np.zeros(most + _TAIL + 1)
    count = 0
    for k in range(1, len(gaps)):
        below = residuals[order[n - k - 1]]
        if below == 0.0:
            break
        gaps[k] = k * math.log(residuals[order[n - k]] / below)
        candidate = k - _TAIL
        if candidate < 1 or residuals[order[n - candidate]] < _CLEAR * below:
            continue
        tail = 0.0
        for gap in gaps[candidate + 1 : k + 1]:
            tail += gap
        if (1.0 + gaps[candidate] / tail) ** -_TAIL < _SPIKE_CHANCE:
            count = candidate
    return count


@kernel
def find_stuck(values: Floats, offsets: Ints) -> Ints:
    """(series, 2): the first point and the length of each series' longest stuck reading, or zeros.

    That is a run of one value which is far too long for how often the series otherwise repeats itself. A run of its
    least or greatest value is a floor or a ceiling, which is ordinary, and which ranks can see.
    """
    stuck = np.zeros((len(offsets) - 1, 2), np.int64)
    for index in range(len(offsets) - 1):
        own = values[offsets[index] : offsets[index + 1]]
        repeats = 0
        for i in range(len(own) - 1):
            repeats += own[i + 1] == own[i]
        if repeats < _SHORTEST_STUCK - 1:
            continue
        start, length = _longest_inner_run(own)
        repeat_chance = (repeats - length + 2) / (len(own) - length + 2)
        if length >= _SHORTEST_STUCK and len(own) * repeat_chance ** (length - 1) < _STUCK_CHANCE:
            stuck[index, 0] = offsets[index] + start
            stuck[index, 1] = length
    return stuck


@kernel
def _longest_inner_run(values: Floats) -> tuple[int, int]:
    """The start and length of the longest run of one value, other than the least or the greatest."""
    least = greatest = values[0]
    for value in values:
        least = min(least, value)
        greatest = max(greatest, value)
    start = length = first = 0
    for i in range(len(values)):
        if values[i] != values[first]:
            first = i
        if i + 1 - first > length and least < values[i] < greatest:
            start = first
            length = i + 1 - first
    return start, length


@kernel
def find_smooth(values: Floats, offsets: Ints) -> Bools:
    """Whether each series varies far more over time than from one point to the next."""
    smooth = np.zeros(len(offsets) - 1, np.bool_)
    for index in range(len(smooth)):
        own = values[offsets[index] : offsets[index + 1]]
        smooth[index] = len(own) >= _FEWEST_SMOOTH and mean_distance_scale(own) > _DOMINANT * step_scale(own)
    return smooth
