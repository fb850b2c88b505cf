"""The level as it is followed online, a block at a time.

Several of Holt's smoothers run side by side, from slow to quick, and count by how well each has lately predicted.
They learn little from bins in events. A change that outlasts a holiday is adopted at once as the new normal.
"""

import math
from typing import Any

import numpy as np

from duckevents_udfs.mmpp.baseline.blocks import HALF_COUNT
from duckevents_udfs.mmpp.events.null import huber_square
from duckevents_udfs.runtime.jit import inline, kernel
from duckevents_udfs.stats.medians import median

GAINS = (0.015, 0.05, 0.15, 0.4)
"""The share of an error that each smoother takes into its level."""

_RECENT = 7  # blocks whose median is the new level

TRACKER = np.dtype(
    (
        np.record,
        [
            ("log", "f8"),  # the log level of the present block
            ("slope", "f8"),  # a block
            ("logs", "f8", len(GAINS)),
            ("slopes", "f8", len(GAINS)),
            ("losses", "f8", len(GAINS)),
            ("variance", "f8"),  # of a block's log error
            ("observed", "f8"),  # the totals of the present block,
            ("expected", "f8"),
            ("calm_observed", "f8"),  # and of its bins outside events
            ("calm_expected", "f8"),
            ("run", "f8"),  # blocks for which the counts have been too high, or (negative) too low
            ("recent", "f8", _RECENT),  # the log levels that the last blocks had
            ("former", "f8"),  # the log level before the last change that was adopted, relative to the present one
            ("former_life", "f8"),  # blocks for which it is still remembered
            ("lasting", "f8"),  # blocks after which a change is adopted
        ],
    )
)

Tracker = Any
"""A record of type TRACKER."""

_SLOPE_GAIN = 0.1  # times the gain's square
_SLOPE_MEMORY = 0.98
_LOSS_MEMORY = 0.985  # about two months of days
_NOISE_GAIN = 0.02
_FREEDOM = 4.0  # of the Student-t loss
_OFF = 2.5  # deviations, from which a block counts towards a lasting change
_SMALL_COUNT = 5.0
_LARGEST_STEP = 0.5  # of a smoother's log level in one block
_STEP_A_COUNT = 0.1  # and the most that one count may move it, or rare counts would throw it about
_FORMER_LIVES = 4.0  # times `lasting`
_LOG_RANGE = 40.0


@inline
def add_bin(tracker: Tracker, count: float, winsorised: float, mean: float, calm: float) -> None:
    """Add a bin to the present block. `calm` is the probability that it is in no event."""
    tracker.observed += count
    tracker.expected += mean
    tracker.calm_observed += calm * winsorised
    tracker.calm_expected += calm * mean


@kernel
def end_block(tracker: Tracker) -> None:
    """Learn from the present block, and move on to the next."""
    # A block of nothing but zeros is an outage, however long it lasts.
    outage = tracker.observed == 0.0 and tracker.expected > _SMALL_COUNT
    if tracker.expected > 0.0 and not outage:
        error = math.log((tracker.observed + HALF_COUNT) / (tracker.expected + HALF_COUNT))
        calm = tracker.calm_expected / tracker.expected
        deviation = math.sqrt(max(tracker.variance, 1.0 / (tracker.expected + 1.0)))
        if not _adopt_change(tracker, error, deviation):
            _smooth(tracker, calm, deviation)
            tracker.variance += (
                _NOISE_GAIN * max(calm, 0.2) * (huber_square(error / deviation) * deviation**2 - tracker.variance)
            )
        _combine(tracker)
    tracker.observed = tracker.expected = 0.0
    tracker.calm_observed = tracker.calm_expected = 0.0


@inline
def _error(observed: float, mean: float, small: float) -> float:
    """The log ratio of a large total to its mean, and the relative error of a `small` one."""
    return math.log((observed + small + 1e-12) / (mean + small + 1e-12)) * (1.0 + small / (mean + 1e-12))


@kernel
def _smooth(tracker: Tracker, calm: float, deviation: float) -> None:
    for i in range(len(GAINS)):
        factor = math.exp(tracker.logs[i] - tracker.log)
        # Events count in the losses, where all smoothers miss them alike. One that followed them then falls behind.
        mean = tracker.expected * factor
        miss = _error(tracker.observed, mean, _SMALL_COUNT) * mean / (mean + 0.2 * _SMALL_COUNT) / deviation
        tracker.losses[i] = _LOSS_MEMORY * tracker.losses[i] + (_FREEDOM + 1.0) / 2 * math.log1p(miss**2 / _FREEDOM)
        error = _error(tracker.calm_observed, tracker.calm_expected * factor, _SMALL_COUNT * calm)
        gain = min(GAINS[i], _STEP_A_COUNT * mean)
        step = min(max(gain * calm * error, -_LARGEST_STEP), _LARGEST_STEP)
        tracker.slopes[i] += _SLOPE_GAIN * gain * step
        tracker.slopes[i] *= 1.0 - (1.0 - _SLOPE_MEMORY) * GAINS[i] / GAINS[-1]
        tracker.logs[i] = min(max(tracker.logs[i] + step + calm * tracker.slopes[i], -_LOG_RANGE), _LOG_RANGE)


@kernel
def _adopt_change(tracker: Tracker, error: float, deviation: float) -> bool:
    """Move to a level that has lasted, or back to the former one. Gives whether the level moved."""
    for i in range(_RECENT - 1):
        tracker.recent[i] = tracker.recent[i + 1]
    tracker.recent[-1] = tracker.log + error
    sign = 1.0 if error > 0.0 else -1.0
    off = abs(error) > _OFF * deviation
    tracker.former_life = max(tracker.former_life - 1.0, 0.0)
    if off and tracker.former_life > 0.0 and abs(error - tracker.former) < 0.5 * abs(error):
        change = tracker.former
        tracker.former_life = 0.0
    else:
        if tracker.run * sign <= 0.0:
            tracker.run = 0.0
        tracker.run = sign * max(abs(tracker.run) + (1.0 if off else -1.0), 0.0)
        if abs(tracker.run) < tracker.lasting:
            return False
        change = median(tracker.recent[-min(int(tracker.lasting), _RECENT) :]) - tracker.log
        tracker.former = -change
        tracker.former_life = _FORMER_LIVES * tracker.lasting
    tracker.run = 0.0
    for i in range(len(GAINS)):
        tracker.logs[i] = min(max(tracker.log + change, -_LOG_RANGE), _LOG_RANGE)
        tracker.slopes[i] = 0.0
    return True


@kernel
def _combine(tracker: Tracker) -> None:
    least = tracker.losses[0]
    for i in range(len(GAINS)):
        least = min(least, tracker.losses[i])
    total = log = slope = 0.0
    for i in range(len(GAINS)):
        weight = math.exp(least - tracker.losses[i])
        total += weight
        log += weight * tracker.logs[i]
        slope += weight * tracker.slopes[i]
    tracker.log = log / total
    tracker.slope = slope / total
