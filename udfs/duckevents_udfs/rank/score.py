"""What ranks discard: an event's peak, its amplitude, and a score that weighs it against the series' variation.

    score = min(amplitude, 1.25 rise) / excursion x (1 - w / n) x log10_p / (log10_p - 3)

The excursion is how far the series goes in that direction anyway, which is large for correlated noise and
for periodic stars. The rise is measured within the peak's own season, so an offset between seasons has none.
"""

import math

import numpy as np

from duckevents_udfs.rank.records import FIRM, Events, Settings, extent_of
from duckevents_udfs.rank.red_noise import Curve, fill_p_correlated
from duckevents_udfs.rank.seasons import season_gap, season_of
from duckevents_udfs.rank.series import Pieces, Series
from duckevents_udfs.runtime.jit import Bools, Floats, Stop, kernel, stopped
from duckevents_udfs.stats.neighbours import median_of_five
from duckevents_udfs.stats.scales import step_scale
from duckevents_udfs.stats.sorting import Order, median_of_three, sorted_among

_NOISE_LIFT = 2.0  # deviations of white noise, from its 20th percentile to the peak of its running median
_NARROW = 10  # points
_RISE_SLACK = 1.25  # for an event that has not quite ended when its season does
_TAIL = 0.03  # the share of normal points beyond the excursion
_OUTLIERS = 6  # and the fewest, so that so many wild points cannot set it
_RARE = 0.2  # the share of a series that other events may fill and still not count as its background
_DOUBT = 3.0 * math.log(10.0)  # the -ln p at which a score is halved
_MOST_EXCURSIONS = 1e6  # the size of an event on a background with no noise


@kernel
def describe(
    series: Series, heights: Floats, pieces: Pieces, settings: Settings, orders: Order, events: Events, stop: Stop
) -> None:
    """Fill in the peak, amplitude, score and p_correlated of events that are in the order of their pieces.

    Peaks and amplitudes are read from `heights`, which are the values before their errors were allowed for.
    `orders` holds the order of each piece's values, end to end.
    """
    row = done = 0
    for piece in range(len(pieces.start)):
        first = pieces.start[piece]
        points = slice(first, first + pieces.length[piece])
        order = orders[done : done + pieces.length[piece]]
        done += len(order)
        begin = row
        while row < len(events) and events[row].first == first:
            row += 1
        if row == begin:
            continue
        times = series.times[points]
        curve = Curve(times, series.values[points], median_of_five(series.values[points]), order, season_gap(times))
        _fill_scores(curve, heights[points], events[begin:row], stop)
        fill_p_correlated(curve, events[begin:row], extent_of(pieces, piece, settings), stop)


@kernel
def _fill_scores(curve: Curve, heights: Floats, events: Events, stop: Stop) -> None:
    """Fill in the peak, amplitude and score of one piece's events."""
    smooth_heights = median_of_five(heights)
    for index, event in enumerate(events):
        if stopped(stop):
            return
        window = (event.start - event.first, event.width, event.sign)
        normal = sorted_among(curve.values, curve.order, _normal_points(events, index), event.sign)
        baseline, excursion = _background(normal)

        peak, height = _peak(heights, smooth_heights, window, baseline)
        event.peak = event.first + peak
        event.amplitude = max(height - baseline, 0.0)

        peak, height = _peak(curve.values, curve.smooth, window, baseline)
        rise = height - _floor(curve, window, peak, excursion)
        size = min(height - baseline, _RISE_SLACK * rise)
        if size > 0.0:
            excursions = min(size / excursion, _MOST_EXCURSIONS)
            confidence = abs(event.log_p) / (_DOUBT - event.log_p)
            event.score = excursions * (1.0 - event.width / event.ranked) * confidence


@kernel
def _peak(values: Floats, smooth: Floats, window: tuple[int, int, int], baseline: float) -> tuple[int, float]:
    """Where a window of (start, width, sign) peaks, and the smoothed height there times the sign.

    A median flattens a sharp top, so the peak is the most extreme point of that flat.
    """
    start, width, sign = window
    peak = start
    for i in range(start + 1, start + width):
        ahead = sign * (smooth[i] - smooth[peak])
        if ahead > 0.0 or (ahead == 0.0 and sign * (values[i] - values[peak]) > 0.0):
            peak = i
    height = sign * smooth[peak]
    if width < _NARROW:
        # Five points would be most of the event. Three may say more, but not without limit.
        limit = 2.0 * height - baseline
        for i in range(start, start + width - 2):
            height = max(height, min(sign * median_of_three(values[i], values[i + 1], values[i + 2]), limit))
    return peak, height


@kernel
def _normal_points(events: Events, index: int) -> Bools:
    """The points outside one event, and outside the others of its direction if events are rare."""
    this = events[index]
    others = 0
    for row, event in enumerate(events):
        if row != index and event.p_scan < FIRM:
            others += event.width
    rare = others <= min(_RARE * this.ranked, 0.5 * (this.ranked - this.width))
    normal = np.ones(this.ranked, np.bool_)
    for row, event in enumerate(events):
        if row == index or (rare and event.sign == this.sign and event.p_scan < FIRM):
            start = event.start - event.first
            for i in range(start, start + event.width):
                normal[i] = False
    return normal


@kernel
def _background(rising: Floats) -> tuple[float, float]:
    """The median of the sorted normal points, and the excursion: how far above it they ordinarily go."""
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
def _floor(curve: Curve, window: tuple[int, int, int], peak: int, excursion: float) -> float:
    """The level that the peak rises from: the 20th percentile of the window and its flanks, within its season.

    A window that fills its season has no flanks, and white noise alone lifts its peak above that percentile. So the
    level is raised by up to that much, as the flanks fall short of half of the points.
    """
    start, width, sign = window
    n = len(curve.values)
    flank = width // 2 + 5
    first, end = season_of(curve.times, curve.season_gap, peak, max(start - flank, 0), min(start + width + flank, n))
    near = np.zeros(n, np.bool_)
    for i in range(first, end):
        near[i] = True
    percentile = sorted_among(curve.values, curve.order, near, sign)[(end - first - 1) // 5]
    inside = (min(end, start + width) - max(first, start)) / (end - first)
    lift = min(_NOISE_LIFT * step_scale(curve.values), excursion)
    return percentile + lift * max(2.0 * inside - 1.0, 0.0)
