"""What a window would have held with no event, and how far off that may be.

The baseline gives the shape of the window. Its level comes from the bins around it, and from how the controls moved.
The same is done at other dates, and the errors there give the interval. So it allows for errors that last.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import IDENTITY, LOG, LOGIT, TINY
from duckevents_udfs.baseline.model import level_at
from duckevents_udfs.mmpp.effects import controls, placebos, spread
from duckevents_udfs.mmpp.effects.controls import Group
from duckevents_udfs.mmpp.effects.spread import Law
from duckevents_udfs.mmpp.effects.track import Sums, Track
from duckevents_udfs.mmpp.events.null import spread_at
from duckevents_udfs.runtime.jit import Floats, Ints

LEAST_WINDOWS = 3
"""Placebos that do not overlap, from which errors are measured."""

_UNTESTED_FREEDOM = 5.0  # of a law that no placebo has tested
_MOST_ROOM = 0.99  # the share of the way to its bound that a total may be moved


class Estimate(NamedTuple):
    """`tested` says whether placebos gave the law. If there were too few it is the model's own, with no controls."""

    law: Law
    tested: bool
    shares: Floats  # how much each of the group's controls weighs


def estimate(track: Track, group: Group, bins: Ints) -> Estimate:
    """For the total of these bins, none of which was learned from."""
    start, width = int(bins[0]), int(bins[-1] - bins[0]) + 1
    others = placebos.starts_for(track, start, width, len(bins))
    windows = placebos.independent(others, width)
    if windows < LEAST_WINDOWS:
        return Estimate(untested(track, bins), False, np.zeros(len(group.members)))
    starts = np.append(start, others)
    sums = Sums(*np.concatenate([track.unlearned(bins), track.learned(others, width)], axis=1))
    noise = sums.variance / np.square(sums.slope)
    change, doubt, shares = _changes(track, group, starts, width, sums, noise)

    link = track.link
    expected = _moved(link, sums, change)
    steepness = spread.steepness(link, sums)
    evened = spread.evened(link, np.array([sums.observed, expected]), sums.exposure)
    errors = ((evened[0] - evened[1]) / steepness)[1:]
    deviation = np.sqrt((noise + spread.lasting_variance(errors, noise[1:])) * (1 + doubt))
    scale, freedom = spread.scale_and_freedom(errors / deviation[1:], windows)
    law = Law(link, float(expected[0]), float(sums.exposure[0]), scale * float(deviation[0] * steepness[0]), freedom)
    return Estimate(law, True, shares)


def _changes(
    track: Track, group: Group, starts: Ints, width: int, sums: Sums, noise: Floats
) -> tuple[Floats, Floats | float, Floats]:
    """By how much each window's level differs from the baseline's, the doubt in that, and the controls' shares."""
    around = placebos.levels_around(track, group.evidence, starts, width)
    departures = placebos.departures(group.evidence, group.multiplies, around, starts, width)
    left = departures[1:, :, 0] - departures[1:, :, 1:] @ group.weights
    variance = noise[1:] + spread.lasting_variance(left[:, left.shape[1] // 2], noise[1:])
    favour = placebos.favour(left / np.sqrt(variance)[:, None], placebos.independent(starts[1:], width))
    change = around[:, :, 0] @ favour - sums.level / sums.slope
    factor: Floats | float = 1.0
    if track.link == LOG:
        factor = np.exp(np.clip(change, -placebos.MOST_GAP, placebos.MOST_GAP))
        change = factor - 1
    if not len(group.members):
        return change, 0.0, np.empty(0)
    departures = favour @ departures
    found = controls.regress(
        departures[:, 0], departures[:, 1:], variance.min() / variance, group.weights, starts, width
    )
    return change + factor * found.departures, found.doubt, found.shares


def _moved(link: int, sums: Sums, change: Floats) -> Floats:
    """The baseline's totals after a change of level, within the family's bounds."""
    fall = np.inf if link == IDENTITY else _MOST_ROOM * sums.mean
    rise = _MOST_ROOM * (sums.exposure - sums.mean) if link == LOGIT else np.inf
    return sums.mean + np.clip(sums.slope * change, -fall, rise)


def untested(track: Track, bins: Ints) -> Law:
    """The model's own law: its noise, as correlated as it was found to be, and a level that wanders."""
    baseline = track.model.baseline
    sums = track.unlearned(bins)
    place = (bins + track.series.first - baseline.first).astype(np.float64)
    inside = baseline.level.wander * len(bins) / 6
    level = np.average(level_at(baseline, place)[1], weights=track.slope[bins]) + inside
    noise = (
        sums.variance / np.maximum(np.square(sums.slope), TINY) * spread_at(track.model.null.spreads, len(bins)) ** 2
    )
    scale = np.sqrt(noise + level) * spread.steepness(track.link, sums)
    return Law(track.link, float(sums.mean[0]), float(sums.exposure[0]), float(scale[0]), _UNTESTED_FREEDOM)
