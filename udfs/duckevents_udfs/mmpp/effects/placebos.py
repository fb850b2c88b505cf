"""Placebos: a window moved to other dates, where the truth is known, and estimated there as it is in its own place."""

import numpy as np

from duckevents_udfs.baseline.families import TINY
from duckevents_udfs.mmpp.effects.track import Track, between
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

MOST_GAP = 5.0
"""Between two levels that are logarithms."""

_MOST_PLACEBOS = 400
_STEPS_IN_WINDOW = 14  # windows that overlap more than this repeat each other
_LEAST_LEARNED = 0.5  # of the bins that the window itself has
_LEAST_NEIGHBOURS = 14  # bins before a placebo, unless the window is shorter than half of that
_FINEST_RING = 16  # parts of the window
# Crowds come early and leave late. So an eighth of a window on either side, up to two hours, says nothing of its level.
_MARGIN_PARTS, _MARGIN_HOURS = 8, 2.0


def starts_for(track: Track, start: int, width: int, bins: int) -> Ints:
    """Where the placebos of a window with so many observed bins start: nearby, and at the same time of day."""
    day = track.series.calendar.per_day
    if track.series.calendar.lattice.axis == "month" or width >= 4 * day:
        day = 1
    step = day * max(width // (_STEPS_IN_WINDOW * day), 1)
    starts = np.arange(start % step, len(track.learn) - width + 1, step)
    starts = starts[starts >= track.learn.argmax() + min(_LEAST_NEIGHBOURS, 2 * width)]
    starts = starts[track.learned(starts, width).bins >= _LEAST_LEARNED * bins]
    return np.sort(starts[np.argsort(np.abs(starts - start), kind="stable")[:_MOST_PLACEBOS]])


def independent(starts: Ints, width: int) -> float:
    """How many windows that do not overlap would cover as much."""
    return float(np.minimum(np.diff(starts), width).sum() / width + 1) if len(starts) else 0.0


def levels_around(track: Track, evidence: Floats, starts: Ints, width: int) -> Floats:
    """Shape (windows, reaches, series): the level in each window as its neighbours give it, by their reach.

    `evidence` has the `Track.evidence` of each series, in shape (T + 1, 5, series). Neighbours are summed in rings,
    each twice as wide as the last. The first window is the real one, and no other may lean on a ring more than it can.
    So if the data ends with it, the placebos are forecasts too.
    """
    size = len(track.learn)
    finest = max(width // _FINEST_RING, 1)
    radii = finest * (2 ** np.arange(np.ceil(np.log2(size / finest + 1)) + 1, dtype=np.int64) - 1)
    margin = min(width // _MARGIN_PARTS, int(_MARGIN_HOURS / 24 * track.series.calendar.bins_per_day))
    edges = np.concatenate([-margin - radii[::-1], width + margin + radii])
    rings = np.diff(evidence[:, :2].take(starts[:, None] + edges, axis=0, mode="clip"), axis=1)
    rings = np.delete(rings, len(radii) - 1, axis=1)

    weight = rings[:, :, 1, 0]
    allowed = np.minimum(weight[0] / np.maximum(np.median(weight, axis=0), TINY), 1.0)
    middles = (radii[1:] + radii[:-1]) / 2
    reaches = radii[1:, None] * 2.0
    kernel = (1 + np.concatenate([middles[::-1], middles]) / reaches) ** -4 * allowed
    sums = (kernel @ rings.reshape(*rings.shape[:2], -1)).reshape(len(starts), len(reaches), 2, -1)
    return sums[:, :, 0] / np.maximum(sums[:, :, 1], TINY)


def departures(evidence: Floats, multiplies: Bools, around: Floats, starts: Ints, width: int) -> Floats:
    """How far each window's own learned bins lie from the levels `around` it; 0 if it has none.

    In a series whose terms multiply, that is a share of the total. Otherwise it is on the link's scale.
    """
    level, error, slope = between(evidence, starts, starts + width)[:, 2:, None].transpose(1, 0, 2, 3)
    known = slope > 0
    slope = np.where(known, slope, 1.0)
    gap, error = level / slope - around, error / slope
    return known * np.where(multiplies, np.exp(np.clip(gap, -MOST_GAP, MOST_GAP)) * (1 + error) - 1, gap + error)


def favour(errors: Floats, windows: float) -> Floats:
    """Weights for the reaches: the likelihoods, under Laplace's law, of their errors in shape (placebos, reaches)."""
    loss = np.log(np.abs(errors).sum(axis=0) + TINY)
    weights = np.exp(windows * (loss.min() - loss))
    return weights / weights.sum()
