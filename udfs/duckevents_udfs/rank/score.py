"""What ranks discard: an event's peak, its amplitude, and a score that weighs it against the star's own habits."""

import math

import numpy as np

from duckevents_udfs.jit import Floats, Ints, inline, kernel
from duckevents_udfs.rank.series import Pieces, Series
from duckevents_udfs.rank.sorting import Order

_LONG_GAP = 8.0  # mean intervals


@kernel
def describe(series: Series, pieces: Pieces, orders: Order, events: np.ndarray) -> None:
    """Fill in the peak, amplitude and score of events that are in the order of their pieces."""
    row = done = 0
    for piece in range(len(pieces.start)):
        first, n = pieces.start[piece], pieces.length[piece]
        done += n
        if row == len(events) or events[row].first != first:
            continue
        times, values, order = (
            series.times[first : first + n],
            series.values[first : first + n],
            orders[done - n : done],
        )
        smooth = _running_median(values)
        while row < len(events) and events[row].first == first:
            event = events[row]
            start = event.start - first
            peak = start
            for i in range(start, start + event.width):
                if event.sign * smooth[i] > event.sign * smooth[peak]:
                    peak = i
            event.peak = first + peak
            event.amplitude = abs(smooth[peak] - values[order[n // 2]])
            event.score = event.amplitude / max(values[order[3 * n // 4]] - values[order[n // 4]], 1e-9)
            row += 1


@kernel
def _running_median(values: Floats) -> Floats:
    n = len(values)
    smooth = np.empty(n)
    for i in range(n):
        j = min(max(i, 2), n - 3)
        a, b, c, d, e = values[j - 2], values[j - 1], values[j], values[j + 1], values[j + 2]
        low, high = max(min(a, b), min(d, e)), min(max(a, b), max(d, e))
        smooth[i] = max(min(low, high), min(max(low, high), c))
    return smooth
