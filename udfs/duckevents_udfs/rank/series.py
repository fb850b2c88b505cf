"""Many series end to end, put in order of time and cut into the pieces that are ranked."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.rank.sorting import argsort_long
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped


class Series(NamedTuple):
    """Series i is points offsets[i]:offsets[i + 1]."""

    times: Floats
    values: Floats
    offsets: Ints


class Pieces(NamedTuple):
    """Runs of points that are ranked together: whole series, or overlapping chunks of long ones."""

    series: Ints
    start: Ints
    length: Ints
    max_width: Ints
    max_events: Ints
    chunks: Floats  # how many independent searches the series' pieces amount to

    def take(self, rows: slice) -> "Pieces":
        return Pieces(*(field[rows] for field in self))  # type: ignore[arg-type]


@kernel
def tidy(series: Series, stop: Stop) -> None:
    """In place, drop unobserved values and sort each series by time."""
    times, values, offsets = series
    read = kept = 0
    for index in range(len(offsets) - 1):
        first, in_order = kept, True
        for i in range(read, offsets[index + 1]):
            if not np.isnan(values[i]):
                times[kept], values[kept] = times[i], values[i]
                in_order &= kept == first or times[kept] > times[kept - 1]
                kept += 1
        read, offsets[index + 1] = offsets[index + 1], kept
        if not in_order and not stopped(stop):
            _sort(times[first:kept], values[first:kept], stop)


@kernel
def _sort_by(keys: Floats, others: Floats, stop: Stop) -> None:
    order, spare = argsort_long(keys, stop), np.empty(len(keys))
    for array in (keys, others):
        for i in range(len(keys)):
            spare[i] = array[order[i]]
        for i in range(len(keys)):
            array[i] = spare[i]


@kernel
def _sort(times: Floats, values: Floats, stop: Stop) -> None:
    """Values that share a time are sorted, so that row order is forgotten, and then dealt out in a fixed
    scrambled order: left sorted, each such group would be a ramp with an event at either end."""
    _sort_by(times, values, stop)
    first, state = 0, np.uint64(0)
    for end in range(1, len(times) + 1):
        if end < len(times) and times[end] == times[first]:
            continue
        if end - first > 32:
            _sort_by(values[first:end], times[first:end], stop)
        if stopped(stop):
            return
        for i in range(first + 1, end):
            while i > first and values[i] < values[i - 1]:
                values[i], values[i - 1] = values[i - 1], values[i]
                i -= 1
        for i in range(first + 1, end):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            j = first + np.int64(state >> np.uint64(33)) % (i - first + 1)
            values[i], values[j] = values[j], values[i]
        first = end


def cut(offsets: Ints, wanted: Ints, chunk: int, max_width: Ints, max_events: Ints) -> Pieces:
    """The wanted series, each over `chunk` points as chunks that overlap by its widest window (section 3.4)."""
    points = np.diff(offsets)[wanted]
    length = np.minimum(points, chunk)
    counts = 1 + -((length - points) // np.maximum(length - max_width, 1))
    owner = np.repeat(np.arange(len(wanted)), counts)
    place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    start = offsets[wanted][owner] + place * (points - length)[owner] // np.maximum(counts - 1, 1)[owner]
    # A window in two chunks is ranked against different points in each: more than one try, but not two.
    chunks = np.sqrt(counts * points / length)
    return Pieces(wanted[owner], start, length[owner], max_width[owner], max_events[owner], chunks[owner])
