"""What ranks discard: an event's peak, its amplitude, and a score that weighs it against the series' habits.

    score = min(amplitude, 1.25 rise) / excursion x (1 - w / n) x log10_p / (log10_p - 3)

The excursion is how far the series goes in that direction anyway, which is large for correlated noise and
for periodic stars. The rise is measured within the peak's own season, so an offset between seasons has none.
"""

import math

import numpy as np

from duckevents_udfs.rank.events import FIRM
from duckevents_udfs.rank.series import Pieces, Series
from duckevents_udfs.rank.sorting import Order
from duckevents_udfs.runtime.jit import Bools, Floats, Stop, kernel, stopped

_LONG_GAP = 8.0  # mean intervals between observations; a longer gap ends a season
_NARROW = 10  # points
_RISE_SLACK = 1.25  # for an event that has not quite ended when its season does
_TAIL = 0.03  # the share of normal points beyond the excursion
_OUTLIERS = 6  # and the fewest, so that so many wild points cannot set it
_RARE = 0.2  # the share of a series that other events may fill and still not count as its habit
_DOUBT = 3.0 * math.log(10.0)  # the -ln p at which a score is halved


@kernel
def describe(series: Series, pieces: Pieces, orders: Order, events: np.ndarray, stop: Stop) -> None:
    """Fill in the peak, amplitude and score of events that are in the order of their pieces."""
    row = done = 0
    for piece in range(len(pieces.start)):
        first, n, begin = pieces.start[piece], pieces.length[piece], row
        order, done = orders[done : done + n], done + n
        while row < len(events) and events[row].first == first:
            row += 1
        if row == begin:
            continue
        times, values = series.times[first : first + n], series.values[first : first + n]
        smooth = _running_median(values)
        for index in range(begin, row):
            if stopped(stop):
                return
            event = events[index]
            start, width, sign = event.start - first, event.width, event.sign
            peak, height = _peak(values, smooth, start, width, sign)
            baseline, excursion = _habit(values, order, _normal_points(events[begin:row], index - begin), sign)
            if width < _NARROW:
                # Five points would be most of the event. Three may say more, but not without limit.
                height = max(height, min(_sharp_height(values, start, width, sign), 2.0 * height - baseline))
            amplitude = max(height - baseline, 0.0)
            rise = max(height - _floor(times, values, order, start, width, peak, sign), 0.0)
            size = min(amplitude, _RISE_SLACK * rise) / max(excursion, 1e-6 * amplitude, 1e-300)
            event.peak, event.amplitude = first + peak, amplitude
            event.score = size * (1.0 - width / n) * abs(event.log_p) / (_DOUBT - event.log_p)


@kernel
def _running_median(values: Floats) -> Floats:
    """Of five points, which two wild ones cannot move far."""
    n = len(values)
    smooth = np.empty(n)
    for i in range(n - 4):
        a, b, c, d, e = values[i], values[i + 1], values[i + 2], values[i + 3], values[i + 4]
        low, high = max(min(a, b), min(d, e)), min(max(a, b), max(d, e))
        smooth[i + 2] = max(min(low, high), min(max(low, high), c))
    smooth[0] = smooth[1] = smooth[2]
    smooth[n - 1] = smooth[n - 2] = smooth[n - 3]
    return smooth


@kernel
def _peak(values: Floats, smooth: Floats, start: int, width: int, sign: int) -> tuple[int, float]:
    """Where the window peaks, and the smoothed height there times the sign.

    A median flattens a sharp top, so the peak is the most extreme point of that flat.
    """
    peak = start
    for i in range(start + 1, start + width):
        ahead = sign * (smooth[i] - smooth[peak])
        if ahead > 0.0 or (ahead == 0.0 and sign * (values[i] - values[peak]) > 0.0):
            peak = i
    return peak, sign * smooth[peak]


@kernel
def _sharp_height(values: Floats, start: int, width: int, sign: int) -> float:
    """The greatest median of three neighbours in the window, times the sign."""
    height = -np.inf
    for i in range(start, start + width - 2):
        a, b, c = sign * values[i], sign * values[i + 1], sign * values[i + 2]
        height = max(height, min(a, b), min(max(a, b), c))
    return height


@kernel
def _normal_points(events: np.ndarray, index: int) -> Bools:
    """Those outside this event, and outside the others of its direction if events are rare."""
    this = events[index]
    normal, others = np.ones(this.ranked, np.bool_), 0
    for row in range(len(events)):
        if row != index and events[row].p_scan < FIRM:
            others += events[row].width
    rare = others <= min(_RARE * this.ranked, 0.5 * (this.ranked - this.width))
    for row in range(len(events)):
        event = events[row]
        if row == index or (rare and event.sign == this.sign and event.p_scan < FIRM):
            for i in range(event.start - event.first, event.start - event.first + event.width):
                normal[i] = False
    return normal


@kernel
def _sorted_among(values: Floats, order: Order, chosen: Bools, sign: int) -> Floats:
    """The chosen values times the sign, rising."""
    n, count = len(order), 0
    result = np.empty(n)
    for i in range(n):
        point = order[i if sign > 0 else n - 1 - i]
        result[count] = sign * values[point]
        count += chosen[point]
    return result[:count]


@kernel
def _habit(values: Floats, order: Order, normal: Bools, sign: int) -> tuple[float, float]:
    """The median of the normal points times the sign, and how far beyond it they ordinarily go."""
    rising = _sorted_among(values, order, normal, sign)
    n = len(rising)
    baseline = 0.5 * (rising[(n - 1) // 2] + rising[n // 2])
    beyond = min(max(int(_TAIL * n), _OUTLIERS), n // 4)
    # A floor or a saturated top can leave one side with no spread at all.
    excursion = max(rising[n - 1 - beyond] - baseline, baseline - rising[n // 4])
    if excursion > 0.0:
        return baseline, excursion
    # Nearly all are equal. What is left of their noise is the step to the nearest other value.
    step = np.inf
    for value in rising:
        if value != baseline:
            step = min(step, abs(value - baseline))
    return baseline, step if step < np.inf else 0.0


@kernel
def _floor(times: Floats, values: Floats, order: Order, start: int, width: int, peak: int, sign: int) -> float:
    """The level that the peak rises from: the 20th percentile of the window and its flanks, within its season."""
    n, flank = len(times), width // 2 + 5
    long_gap = _LONG_GAP * (times[n - 1] - times[0]) / n
    near, first, last = np.zeros(n, np.bool_), peak, peak
    while first > max(start - flank, 0) and times[first] - times[first - 1] <= long_gap:
        first -= 1
    while last < min(start + width + flank, n) - 1 and times[last + 1] - times[last] <= long_gap:
        last += 1
    for i in range(first, last + 1):
        near[i] = True
    return _sorted_among(values, order, near, sign)[(last - first) // 5]
