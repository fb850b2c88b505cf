"""The paper's approximate searches: fewer candidates for the dynamic programme (section 6), or greedy splits."""

import numpy as np

from duckevents_udfs.intensity.functional_pruning import Limits, allowed, gain_between, split_gain
from duckevents_udfs.intensity.timeline import Cells
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped


def regular(cells: int, candidates: int) -> Ints:
    """Both ends, and `candidates` places at equal steps between them."""
    return np.arange(candidates + 2) * cells // (candidates + 1)


@kernel
def heuristic(cells: Cells, candidates: int, stop: Stop) -> Ints:
    """Both ends, and from each of `candidates` equal blocks the place that looks most like a change.

    A place scores the likelihood ratio of a split there, summed over three windows around it. Windows wider
    than a block would pull the choice towards a strong change next door.
    """
    size = len(cells.counts) - 1
    block = max(size // candidates, 4)
    places = np.zeros(candidates + 2, np.int64)
    places[candidates + 1] = size
    for number in range(candidates):
        top = -np.inf
        for place in range(1 + number * (size - 1) // candidates, 1 + (number + 1) * (size - 1) // candidates):
            score = 0.0
            for reach in (block // 4, block // 2, block):
                start = max(place - reach, 0)
                end = min(place + reach, size)
                score += split_gain(cells, start, place, end)
            if score > top:
                top = score
                places[number + 1] = place
            if stopped(stop):
                return places
    return places


@kernel
def _best_split(cells: Cells, limits: Limits, start: int, end: int, stop: Stop) -> tuple[float, int]:
    """What the best allowed split of a piece adds to the log-likelihood, and its place; -inf if there is none."""
    top = -np.inf
    best = start
    for split in range(start + 1, end):
        if allowed(cells, start, split, limits) and allowed(cells, split, end, limits):
            score = gain_between(cells, start, split) + gain_between(cells, split, end)
            if score > top:
                top = score
                best = split
        if stopped(stop):
            break
    return top - gain_between(cells, start, end), best


@kernel
def greedy(cells: Cells, limits: Limits, pieces: int, penalty: float, stop: Stop) -> tuple[Ints, Floats, float]:
    """Split the piece that gains most, until there are `pieces` or no split gains more than `penalty`.

    Returns the pieces' starts in the order found, what each added to the gain, and the work done.
    """
    starts = np.zeros(pieces, np.int64)
    ends = np.zeros(pieces, np.int64)
    splits = np.zeros(pieces, np.int64)  # each piece's best split
    offers = np.zeros(pieces)  # and what that would add
    added = np.zeros(pieces)
    ends[0] = len(cells.counts) - 1
    offers[0], splits[0] = _best_split(cells, limits, starts[0], ends[0], stop)
    size = 1
    chosen = 0
    work = 0.0
    while size < pieces and work <= limits.work and not stopped(stop):
        if penalty > -np.inf:
            # Every split above the penalty is made in the end, so their order does not matter.
            while chosen < size - 1 and offers[chosen] <= penalty:
                chosen += 1
        else:
            for piece in range(size):
                if offers[piece] > offers[chosen]:
                    chosen = piece
        if offers[chosen] <= penalty:
            break
        starts[size] = splits[chosen]
        ends[size] = ends[chosen]
        added[size] = offers[chosen]
        ends[chosen] = starts[size]
        for piece in (chosen, size):
            offers[piece], splits[piece] = _best_split(cells, limits, starts[piece], ends[piece], stop)
        work += 4.0 * (ends[size] - starts[chosen])
        size += 1
    return starts[:size], added[:size], work
