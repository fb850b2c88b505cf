"""The segment that describes an incident best.

The scan finds an incident where it stands out most from the noise, which is often just a quiet part of it. Its name
is the segment with the best Poisson likelihood ratio among those that changed at least as much. So a wider segment
wins if the rest of it changed over half as much, however large that is, and a narrower one if the rest did not.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.subsets.segments import Segments

MAX_VALUES = 5
"""That one dimension may be held to."""

_ROUNDS = 2
_LEAST_CHANGE = -0.95
_KEPT = 0.3  # of the excess found so far, which another name must hold
_UNEVEN = 0.02  # real incidents are not even, so each unit of a name's cost must add this share to its evidence
_LEFT_OUT = 2.0  # and a name loses this share of its evidence for each share of the excess that it leaves out
_FULL_SAY = 20.0  # the volume from which a segment counts fully in the table's usual dispersion


class Change(NamedTuple):
    """What happened in some bins: each leaf's excess, and each segment's excess, volume, dispersion and cost."""

    by_leaf: np.ndarray
    excess: Floats
    volume: Floats
    dispersion: np.ndarray
    cost: np.ndarray


def relative(excess: float, volume: float) -> float:
    """A change as a share of what was expected. Half a count keeps it finite."""
    return excess / (volume + 0.5)


def name(segments: Segments, change: Change, seed: int) -> list[int]:
    """The segments of one family that make up the incident which was found in the segment `seed`."""
    if relative(change.excess[seed], change.volume[seed]) < -1:
        # Only a signed metric can fall by more than its volume, and for that a fall is like a rise.
        change = change._replace(by_leaf=-change.by_leaf, excess=-change.excess)
    say = np.minimum(change.volume, _FULL_SAY)
    usual = np.exp(say @ np.log(change.dispersion) / say.sum()) if say.any() else change.dispersion[seed]
    least = max(relative(change.excess[seed], change.volume[seed]), _LEAST_CHANGE)
    members = [seed]
    for _ in range(_ROUNDS):
        better = _rename(segments, change, members, least, float(usual))
        if better == members:
            break
        members = better
    return members


def _rename(segments: Segments, change: Change, members: list[int], least: float, usual: float) -> list[int]:
    excess, volume = change.excess, change.volume
    found = max(relative(excess[members].sum(), volume[members].sum()), _LEAST_CHANGE)
    at_found = _log_ratio(excess, volume, found)
    scale = usual + _UNEVEN * max(at_found[members].sum(), 0.0)
    held = np.sign(least) * segments.sums(change.by_leaf * segments.leaves(members))
    enough = _KEPT * held[0]

    def fit(excess: Floats, volume: Floats, kept: Floats) -> Floats:
        own = excess / (volume + 0.5)
        ratio = _log_ratio(excess, volume, own.clip(least) if least > 0 else own.clip(_LEAST_CHANGE, least))
        return (ratio - _LEFT_OUT * np.abs(ratio) * np.maximum(1 - kept / held[0], 0)) / scale

    candidates = np.flatnonzero(held > enough)
    if not len(candidates) or enough <= 0:
        return members
    scores = fit(excess[candidates], volume[candidates], held[candidates]) - change.cost[candidates]
    best, best_score = [int(candidates[scores.argmax()])], scores.max()

    # At a given change, the best set of a family's values is those that each pay for themselves.
    gains = at_found / np.maximum(change.dispersion, scale)
    active = (volume > 0) | (excess != 0)
    for start, stop, parents in segments.families:
        near = start + np.flatnonzero((held[parents] > enough) & active[start:stop])
        owners, owner_of = np.unique(parents[near - start], return_inverse=True)
        prices = (np.log(np.bincount(owner_of)) + 1)[owner_of]
        paying = gains[near] > prices
        for owner in np.flatnonzero(np.bincount(owner_of[paying]) > 1):
            chosen: Ints = np.flatnonzero(paying & (owner_of == owner))
            values = near[chosen]
            if len(values) <= MAX_VALUES and held[values].sum() > enough:
                score = fit(excess[values].sum(), volume[values].sum(), held[values].sum()) - prices[chosen].sum()
                if (score := score - change.cost[owners[owner]]) > best_score:
                    best, best_score = values.tolist(), score
    return best


def _log_ratio(excess: Floats, volume: Floats, change: Floats | float) -> Floats:
    """Of Poisson counts whose means changed by this share, against no change."""
    return np.log1p(change) * (excess + volume) - change * volume
