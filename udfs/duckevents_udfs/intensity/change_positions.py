"""Where a change can fall in continuous time, and two ways to name that place in constant time.

By *place*, which is exposure; or by *rank*, an axis on which every cell is one slot long, except that cells
at a hint of a change are longer. Uniform ranks thus fall where the events are, and most often where a jump
has a chance. Hints shape only the proposals, never the posterior.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.intensity import rhythm
from duckevents_udfs.intensity.model import Model
from duckevents_udfs.intensity.timeline import Timeline
from duckevents_udfs.runtime.jit import Floats, Ints, borrowing

# A cell's start; the events before it, and those with its own; the width of its bins, or 0; its first slot.
_START, _BEFORE, _WITH, _WIDTH, _SLOT = range(5)
_MOST_SLOTS = 50
"""The length of a cell at a hint, on the axis of ranks."""


class Point(NamedTuple):
    """A change. In bins, it takes effect at the edge that is nearest to its place."""

    place: float
    exposure: float  # up to where it takes effect
    events: float  # likewise
    rank: float


class Places(NamedTuple):
    """A series' cells, with an index into them by place and another by rank."""

    cells: Floats  # (n + 1, 5), with a last row for the end
    by_place: NDArray[np.int32]  # the cell at each of n + 1 equal steps of exposure
    by_rank: NDArray[np.int32]  # the cell of each slot

    @classmethod
    def of(cls, line: Timeline, model: Model, hints: Ints) -> "Places":
        """`hints` are the edges at which a change is likely."""
        counts, exposure, _ = model.cells
        size = len(counts) - 1
        lengths = np.diff(exposure)
        cells = np.zeros((size + 1, 5))
        cells[:, _START] = exposure
        cells[:, _BEFORE] = counts
        cells[:-1, _WITH] = counts[1:]
        cells[-2, _WITH] -= line.at_end
        if line.bin_width and model.period != rhythm.NONE:
            cells[:-1, _WIDTH] = lengths  # the bins within a cell no longer have equal exposure
        elif line.bin_width:
            cells[:-1, _WIDTH] = lengths / np.maximum(np.rint(lengths / (line.bin_width * line.mean_rate)), 1.0)
        else:
            # Tied events take their whole cell, or an ever shorter piece around them would fit ever better.
            cells[:-1, _WIDTH] = lengths * (cells[:-1, _WITH] - counts[:-1] > 1)
        slots = np.ones(size, np.int64)
        slots[hints] = slots[hints - 1] = min(size // (len(hints) + 1), _MOST_SLOTS)
        cells[1:, _SLOT] = np.cumsum(slots)
        steps = np.arange(size + 2) * (exposure[-1] / size)
        by_place = np.minimum(exposure.searchsorted(steps, "right") - 1, size - 1)
        return cls(cells, by_place.astype(np.int32), np.repeat(np.arange(size, dtype=np.int32), slots))


@borrowing
def _stretch(cells: Floats, cell: int) -> float:
    """Exposure per unit of rank within a cell."""
    return (cells[cell + 1, _START] - cells[cell, _START]) / (cells[cell + 1, _SLOT] - cells[cell, _SLOT])


@borrowing
def _in_cell(cells: Floats, cell: int, place: float, rank: float) -> Point:
    """The change at a place in a cell."""
    start = cells[cell, _START]
    width = cells[cell, _WIDTH]
    if width == 0.0:
        return Point(place, place, cells[cell, _WITH], rank)
    edge = start + width * np.floor((place - start) / width + 0.5)
    if edge > cells[cell + 1, _START] - 0.5 * width:
        return Point(place, cells[cell + 1, _START], cells[cell + 1, _BEFORE], rank)
    return Point(place, edge, cells[cell, _WITH] if edge > start else cells[cell, _BEFORE], rank)


@borrowing
def _cell_at(places: Places, rank: float) -> int:
    """The cell that holds a rank."""
    return int(places.by_rank[max(min(int(rank), len(places.by_rank) - 1), 0)])


@borrowing
def end(places: Places) -> Point:
    """The end of the series."""
    cells = places.cells
    last = len(cells) - 1
    return Point(cells[last, _START], cells[last, _START], cells[last, _BEFORE], cells[last, _SLOT])


@borrowing
def at_place(places: Places, place: float) -> Point:
    """The change at an exposure."""
    cells, index, _ = places
    step = min(int(place * ((len(index) - 2) / cells[len(cells) - 1, _START])), len(index) - 2)
    cell = int(index[step])
    last = int(index[step + 1])
    while cell < last:
        middle = (cell + last + 1) >> 1
        if cells[middle, _START] <= place:
            cell = middle
        else:
            last = middle - 1
    return _in_cell(cells, cell, place, cells[cell, _SLOT] + (place - cells[cell, _START]) / _stretch(cells, cell))


@borrowing
def at_rank(places: Places, rank: float) -> Point:
    """The change at a rank."""
    cells = places.cells
    cell = _cell_at(places, rank)
    return _in_cell(cells, cell, cells[cell, _START] + (rank - cells[cell, _SLOT]) * _stretch(cells, cell), rank)


@borrowing
def stretch(places: Places, rank: float) -> float:
    """Exposure per unit of rank: the Jacobian of a proposal made by rank."""
    return _stretch(places.cells, _cell_at(places, rank))
