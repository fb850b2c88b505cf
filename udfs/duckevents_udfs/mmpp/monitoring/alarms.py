"""From scores to alarms, at the rate that the user asks for.

A bin's strength is the largest of several moving sums of the scores, each in its own deviations. The strength is held
through an episode, for as long as the counts stay off, and every level that it rises through is counted. So the series'
past says, for any threshold, how many alarms a year it would have given.
"""

import math
from typing import Any

import numpy as np

from duckevents_udfs.mmpp.monitoring.tuning import JUMP_BINS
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
            ("episode", "f8"),  # the sign of the present episode; 0 outside one
            ("size", "f8"),  # its recent size, relative to the mean
            ("length", "f8"),  # bins that have supported it
            ("doubt", "f8"),  # the log-likelihood ratio against it, since its last support
            ("unsupported", "f8"),  # bins since then
            ("held", "f8", len(DIRECTIONS)),  # the strength, as a place among the levels
            ("crossings", "f8", (len(DIRECTIONS), _LEVELS)),
            ("years", "f8"),  # that those were counted over
            ("debt", "f8"),  # the alarms that were lately raised, less those that the budget allowed
            ("count", "f8"),  # of alarms so far
            ("threshold", "f8"),  # of the present alarm; 0 outside one
            ("sign", "f8"),  # of the present alarm,
            ("start", "f8"),  # and when it began
        ],
    )
)

Alarms = Any
"""A record of type ALARMS."""

MEMORY_YEARS = 1.5
"""Over which old crossings fade: long enough to hold every season, and short enough to follow a change."""

_RELEASE = 0.8  # between episodes, the strength must fall to this share of a level before it can cross it again
_OPENING = 2.0  # the strength at which an episode starts
_LARGEST_SHIFT = 5.0  # deviations that are asked of a bin for an episode to go on, however strong it has been
_DOUBT = 2.0  # the log-likelihood ratio against an episode that ends it,
_LEAST_PATIENCE = 1 / 8  # once so many days, or a few bins, have passed without support, plus a quarter of its length,
_MOST_PATIENCE = 0.5  # up to this
_REVERSAL = 3.0  # deviations the other way, which end it at once
_SIZE_MEMORY = 0.8
_LEEWAY = 0.35  # the share of a year's budget by which it may be overdrawn,
_LEAST_LEEWAY = 3.0  # or so many alarms
_THRIFT = 0.25  # the least share of the budget that is left however large the debt
_FORGOTTEN = 0.25  # what is left of a crossing once it is no longer the record
_RARITY = 3.0  # the power by which ever greater records are rarer
_TESTS_A_BIN = 2.0  # about the independent tests that the sums make


@kernel
def follow_episode(alarms: Alarms, score: float, precision: float, least: float, bins_per_day: float) -> None:
    """End the present episode if the bins since its last support are likelier without it, by Page's cumulative sum.

    `precision` is the score of a count that is twice its mean, and `least` that of the least event. A quiet night has
    little of either, and so ends nothing.
    """
    if not alarms.episode:
        return
    score *= alarms.episode
    shift = min(max(alarms.size * precision, least), _LARGEST_SHIFT)
    alarms.doubt = max(alarms.doubt - shift * (score - 0.5 * shift), 0.0)
    alarms.unsupported = alarms.unsupported + 1.0 if alarms.doubt else 0.0
    alarms.length += not alarms.doubt
    patience = min(min(_LEAST_PATIENCE * bins_per_day, JUMP_BINS) + alarms.length / 4, _MOST_PATIENCE * bins_per_day)
    if alarms.doubt > _DOUBT and (alarms.unsupported > patience or score < -_REVERSAL):
        end_episode(alarms)
    elif score > 0.5 * shift and precision > 1.0:
        alarms.size += (1.0 - _SIZE_MEMORY) * (score / precision - alarms.size)


@kernel
def end_episode(alarms: Alarms) -> None:
    """End any episode and any alarm. Their evidence is spent."""
    alarms.episode = alarms.threshold = 0.0
    alarms.sums[:] = 0.0
    alarms.held[:] = 0.0


@kernel
def add_score(alarms: Alarms, score: float, jump: float, precision: float) -> tuple[float, float]:
    """Take in a bin's score, and its jump from the last few. Gives the strengths of a surge and of a drop."""
    surge, drop = max(jump, 0.0), max(-jump, 0.0)
    for i in range(int(alarms.widths)):
        memory = 1.0 - 1.0 / WIDTHS[i]
        alarms.sums[i] = memory * alarms.sums[i] + math.sqrt(1.0 - memory * memory) * score
        strength = alarms.sums[i] / alarms.spreads[i]
        surge = max(surge, strength)
        drop = max(drop, -strength)
    if not alarms.episode and max(surge, drop) > _OPENING:
        alarms.episode = 1.0 if surge > drop else -1.0
        alarms.size = abs(score) / max(precision, 1.0)
        alarms.length = alarms.doubt = alarms.unsupported = 0.0
    return surge, drop


@kernel
def judge(alarms: Alarms, surge: float, drop: float, direction: int, budget: float, bins_per_year: float) -> None:
    """Start or end an alarm in this one of DIRECTIONS, and count the levels that the strengths cross."""
    surge_place = _place(surge)
    drop_place = _place(drop)
    for side, place in enumerate((max(surge_place, drop_place), surge_place, drop_place)):
        held = alarms.held[side]
        if not alarms.episode:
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
def age(alarms: Alarms, years: float, budget: float) -> None:
    """Let so much time pass, in which `budget` alarms a year were allowed."""
    kept = math.exp(-years / MEMORY_YEARS)
    alarms.debt = max(kept * alarms.debt - budget * years, -budget / 2)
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
    """Start an alarm if no threshold from this place up would have given more of them than the budget allows.

    A year may be rougher than those before it, so the budget shrinks once it is overdrawn by more than chance.
    """
    leeway = max(_LEEWAY * budget, _LEAST_LEEWAY)
    budget *= min(max(math.exp(1.0 - alarms.debt / leeway), _THRIFT), 1.0)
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
        alarms.debt += 1.0


@kernel
def _overspend(alarms: Alarms, side: int, level: int, budget: float, bins_per_year: float) -> float:
    """The alarms that a level would have given, less those allowed.

    The record may be broken too, so it counts once more, and less at each level above it as events grow rarer. Before
    the series' own past comes as much of the model's Gaussian noise as is allowed one alarm.
    """
    record = _LEVELS - 1
    while record > 0 and alarms.crossings[side, record] < _FORGOTTEN:
        record -= 1
    unseen = math.exp(-_RARITY * _LEVEL_STEP * max(level - record, 0))
    tail = math.erfc(math.exp(level * _LEVEL_STEP) / math.sqrt(2.0)) / (2.0 if side else 1.0)
    modelled = _TESTS_A_BIN * bins_per_year * tail / budget
    return alarms.crossings[side, level] + unseen + modelled - (budget * alarms.years + 1.0)
