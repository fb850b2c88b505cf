"""The level as bins arrive: the baseline's own Kalman filter goes on, a block at a time.

It learns little from bins in events. A change that outlasts a holiday is adopted at once as the new normal.
"""

import math
from typing import Any

import numpy as np

from duckevents_udfs.baseline import kalman
from duckevents_udfs.baseline.families import IDENTITY, LOG, TINY
from duckevents_udfs.baseline.kalman import LEVEL, NOISE, PASSING, SLOPE
from duckevents_udfs.baseline.noise import FEW, HUBER, huber_square
from duckevents_udfs.baseline.tuning import CLIP, PASSING_MEMORY, SLOPE_MEMORY
from duckevents_udfs.mmpp.monitoring.tuning import FORMER_LIVES, LAG_MEMORY, MOST_HASTE, NOISE_BLOCKS, OFF
from duckevents_udfs.runtime.jit import Floats, inline, kernel
from duckevents_udfs.stats.medians import median

_RECENT = 7  # blocks whose median is the new level

TRACKER = np.dtype(
    (
        np.record,
        [
            ("level", "f8"),  # of the present block, on the link's scale
            ("slope", "f8"),  # a block
            ("trend", "f8"),
            ("passing", "f8"),
            ("covariance", "f8", 6),
            ("variance", "f8"),  # of a block's error
            ("lag", "f8"),  # the recent innovations' weighted sum, in deviations
            ("observed", "f8"),  # the totals of the present block
            ("expected", "f8"),
            ("exposure", "f8"),
            ("unit", "f8"),
            ("precision", "f8"),  # of its bins outside events,
            ("weighted", "f8"),  # and their residuals times that
            ("run", "f8"),  # blocks for which the values have been too high, or (negative) too low
            ("outage", "f8"),  # blocks running of nothing but zeros
            ("recent", "f8", _RECENT),  # the levels that the last blocks had
            ("former", "f8"),  # the level before the last change that was adopted, relative to the present one
            ("former_life", "f8"),  # blocks for which it is still remembered
        ],
    )
)

Tracker = Any
"""A record of type TRACKER."""


@inline
def link_error(link: int, observed: float, expected: float, exposure: float, unit: float) -> float:
    """How far a total is from its mean, on the link's scale."""
    if link == IDENTITY:
        return (observed - expected) / exposure
    half = unit / 2
    error = math.log((observed + half) / (expected + half))
    return error if link == LOG else error - math.log((exposure - observed + half) / (exposure - expected + half))


@kernel
def end_block(tracker: Tracker, link: int, steps: Floats, lasting: float, fading: float) -> None:
    """Learn from the present block, and move on to the next. The trend keeps the share `fading` of itself."""
    # A block of nothing but zeros is an outage, however long it lasts.
    outage = link != IDENTITY and tracker.observed == 0.0 and tracker.expected > FEW * tracker.unit
    tracker.outage = tracker.outage + 1.0 if outage else 0.0
    c = tracker.covariance
    p = (c[0], c[1], c[2], c[3], c[4], c[5])
    if tracker.exposure > 0.0 and not outage:
        error = link_error(link, tracker.observed, tracker.expected, tracker.exposure, tracker.unit)
        rarer = tracker.expected if link == LOG else min(tracker.expected, tracker.exposure - tracker.expected)
        variance = max(tracker.variance, TINY if link == IDENTITY else tracker.unit / (rarer + tracker.unit))
        if _adopt_change(tracker, error, math.sqrt(variance), lasting):
            p = (variance / _RECENT, 0.0, 0.0, p[3], 0.0, p[5])
        elif tracker.precision > 0.0:
            innovation = tracker.weighted / tracker.precision - tracker.passing
            noise = steps[NOISE] / tracker.precision
            # A block that is far out counts as a noisier one.
            far = innovation**2 / (CLIP**2 * (p[0] + 2.0 * p[2] + p[5] + noise))
            p, gains, precision = kalman.observed(p, noise + max(far - 1.0, 0.0) * (p[0] + 2.0 * p[2] + p[5] + noise))
            tracker.lag = LAG_MEMORY * tracker.lag + math.sqrt((1 - LAG_MEMORY**2) * precision) * innovation
            tracker.level += gains[LEVEL] * innovation
            tracker.slope += gains[SLOPE] * innovation
            tracker.passing += gains[PASSING] * innovation
            tracker.variance += (huber_square(error / math.sqrt(variance)) * variance - tracker.variance) / NOISE_BLOCKS
    tracker.level += tracker.slope + tracker.trend
    tracker.slope *= SLOPE_MEMORY
    tracker.trend *= fading
    tracker.passing *= PASSING_MEMORY
    # A level that keeps erring on one side is moving faster than it did.
    haste = min(max(tracker.lag / HUBER, -tracker.lag / HUBER, 1.0) ** 4, MOST_HASTE)
    c[0], c[1], c[2], c[3], c[4], c[5] = kalman.advanced(p, haste * steps[LEVEL], steps[SLOPE], steps[PASSING])


@inline
def clear_block(tracker: Tracker) -> None:
    """Begin a block's totals."""
    tracker.observed = tracker.expected = tracker.exposure = tracker.precision = tracker.weighted = 0.0


@kernel
def _adopt_change(tracker: Tracker, error: float, deviation: float, lasting: float) -> bool:
    """Move to a level that has lasted, or back to the former one. Gives whether the level moved."""
    for i in range(_RECENT - 1):
        tracker.recent[i] = tracker.recent[i + 1]
    tracker.recent[-1] = tracker.level + error
    sign = 1.0 if error > 0.0 else -1.0
    off = abs(error) > OFF * deviation
    tracker.former_life = max(tracker.former_life - 1.0, 0.0)
    if off and tracker.former_life > 0.0 and abs(error - tracker.former) < 0.5 * abs(error):
        change = tracker.former
        tracker.former_life = 0.0
    else:
        if tracker.run * sign <= 0.0:
            tracker.run = 0.0
        tracker.run = sign * max(abs(tracker.run) + (1.0 if off else -1.0), 0.0)
        if abs(tracker.run) < lasting:
            return False
        change = median(tracker.recent[-min(int(lasting), _RECENT) :]) - tracker.level
        tracker.former = -change
        tracker.former_life = FORMER_LIVES * lasting
    tracker.level += change
    tracker.run = tracker.lag = tracker.slope = tracker.passing = 0.0
    return True
