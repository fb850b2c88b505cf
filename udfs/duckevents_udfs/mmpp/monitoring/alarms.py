"""From scores to alarms, at the rate that the user asks for.

A bin's strength is the largest of several moving sums of the scores, each in its own deviations. The strength is held
while an event lasts, and every level that it rises through is counted. So the series' past says, for any threshold, how
many alarms a year it would have given.
"""

import math
from typing import Any

import numpy as np

from duckevents_udfs.mmpp.events.null import huber_square
from duckevents_udfs.runtime.jit import inline, kernel

WIDTHS = (1.0, 3.0, 9.0, 27.0, 81.0, 243.0)
"""In bins, of the exponentially weighted sums."""

DIRECTIONS = ("both", "surge", "drop")

_LEVELS = 56
_LEVEL_STEP = math.log(1.09)  # the levels run from 1 to 114 deviations

ALARMS = np.dtype(
    (
        np.record,
        [
            ("sums", "f8", len(WIDTHS)),
            ("spreads", "f8", len(WIDTHS)),
            ("widths", "f8"),  # how many of them are used
            ("length", "f8"),  # bins for which the chain has believed in the present event
            ("quiet", "f8"),  # bins since it last did
            ("held", "f8", len(DIRECTIONS)),  # the strength, as a place among the levels
            ("crossings", "f8", (len(DIRECTIONS), _LEVELS)),
            ("years", "f8"),  # that those were counted over
            ("count", "f8"),  # of alarms so far
            ("threshold", "f8"),  # of the present alarm; 0 outside one
            ("sign", "f8"),  # of the present alarm
        ],
    )
)

Alarms = Any
"""A record of type ALARMS."""

MEMORY_YEARS = 1.5
"""Over which old crossings fade: long enough to hold every season, and short enough to follow a change."""

_RELEASE = 0.6  # the strength must fall to this share of a level before it can cross that level again
_LEAST_PATIENCE = 1 / 6  # days without evidence that end an event; a longer event gets a third of its length,
_MOST_PATIENCE = 1.0  # up to this
_TESTS_A_BIN = 2.0  # about the independent tests that the sums make


@kernel
def add_score(alarms: Alarms, score: float, p_event: float, gain: float, bins_per_day: float) -> tuple[float, float]:
    """Take in a bin's score. Gives the strengths of a surge and of a drop. `gain` is how fast the spreads learn."""
    if p_event > 0.5:
        alarms.length += 1.0
        alarms.quiet = 0.0
    else:
        alarms.quiet += 1.0
    patience = min(_LEAST_PATIENCE * bins_per_day + alarms.length / 3, _MOST_PATIENCE * max(bins_per_day, 1.0))
    if alarms.length and alarms.quiet > patience:
        # The event is over, and its evidence spent.
        alarms.length = 0.0
        for i in range(len(WIDTHS)):
            alarms.sums[i] = 0.0
    surge = drop = 0.0
    for i in range(int(alarms.widths)):
        memory = 1.0 - 1.0 / WIDTHS[i]
        alarms.sums[i] = memory * alarms.sums[i] + math.sqrt(1.0 - memory * memory) * score
        strength = alarms.sums[i] / alarms.spreads[i]
        surge = max(surge, strength)
        drop = max(drop, -strength)
        if i and not alarms.length:
            alarms.spreads[i] = max(alarms.spreads[i] * (1.0 + 0.5 * gain * (huber_square(strength) - 1.0)), 1.0)
    return surge, drop


@kernel
def judge(alarms: Alarms, surge: float, drop: float, direction: int, budget: float, bins_per_year: float) -> None:
    """Start or end an alarm in this one of DIRECTIONS, and count the levels that the strengths cross."""
    surge_place = _place(surge)
    drop_place = _place(drop)
    for side, place in enumerate((max(surge_place, drop_place), surge_place, drop_place)):
        held = alarms.held[side]
        if not alarms.length:
            held = min(held, place - math.log(_RELEASE) / _LEVEL_STEP)
        if side == direction:
            if held < alarms.threshold:
                alarms.threshold = 0.0
            if place > max(held, 0.0) and not alarms.threshold:
                _start_if_rare(alarms, side, place, budget, bins_per_year)
            if alarms.threshold and place >= alarms.threshold:
                alarms.sign = 1.0 if place == surge_place and side != 2 else -1.0
        for level in range(max(math.floor(held) + 1, 0), math.floor(place) + 1):
            alarms.crossings[side, level] += 1.0
        alarms.held[side] = max(held, place)


@kernel
def age(alarms: Alarms, years: float) -> None:
    """Let so much time pass."""
    kept = math.exp(-years / MEMORY_YEARS)
    alarms.years = kept * alarms.years + years
    for side in range(len(DIRECTIONS)):
        for level in range(_LEVELS):
            alarms.crossings[side, level] *= kept


@inline
def _place(strength: float) -> float:
    """A strength among the levels: level j is at j."""
    return min(math.log(max(strength, 0.25)) / _LEVEL_STEP, _LEVELS - 1.0)


@kernel
def _start_if_rare(alarms: Alarms, side: int, place: float, budget: float, bins_per_year: float) -> None:
    """Start an alarm if no threshold from this place up would have given more of them than the budget allows."""
    for level in range(math.floor(place) + 1, _LEVELS - 1):
        if _overspend(alarms, side, level, budget, bins_per_year) > 0.0:
            return
    level = min(math.floor(place), _LEVELS - 2)
    while level > 0 and _overspend(alarms, side, level, budget, bins_per_year) <= 0.0:
        level -= 1
    below = max(_overspend(alarms, side, level, budget, bins_per_year), 1e-9)
    above = min(_overspend(alarms, side, level + 1, budget, bins_per_year), 0.0)
    threshold = level + below / (below - above)
    if place >= threshold:
        alarms.threshold = threshold
        alarms.count += 1.0


@kernel
def _overspend(alarms: Alarms, side: int, level: int, budget: float, bins_per_year: float) -> float:
    """The alarms that a level would have given, less those allowed.

    Before the series' own past comes as much of the model's Gaussian noise as is allowed one alarm.
    """
    tail = math.erfc(math.exp(level * _LEVEL_STEP) / math.sqrt(2.0)) / (2.0 if side else 1.0)
    modelled = _TESTS_A_BIN * bins_per_year * tail / budget
    return alarms.crossings[side, level] + modelled - (budget * alarms.years + 1.0)
