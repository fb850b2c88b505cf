"""Many series end to end, put in order of time and cut into the pieces that are ranked."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped, unsigned
from duckevents_udfs.stats.sorting import argsort_long

# Knuth's linear congruential generator
_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)


class Series(NamedTuple):
    """Series i is points offsets[i]:offsets[i + 1]."""

    times: Floats
    values: Floats
    errors: Floats  # 0 where unknown; empty if the source has none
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
        """Some of the pieces."""
        return Pieces(*(field[rows] for field in self))  # type: ignore[arg-type]


@kernel
def tidy(series: Series, stop: Stop) -> None:
    """In place, drop unobserved values and sort each series by time."""
    times, values, errors, offsets = series
    read = kept = 0
    for index in range(len(offsets) - 1):
        first = kept
        end = offsets[index + 1]
        if kept == read and _is_tidy(times[read:end], values[read:end]):
            read = kept = end
            continue
        for i in range(read, end):
            if not np.isnan(values[i]):
                times[kept] = times[i]
                values[kept] = values[i]
                if len(errors):
                    errors[kept] = errors[i]
                kept += 1
        read = end
        offsets[index + 1] = kept
        if not _is_tidy(times[first:kept], values[first:kept]) and not stopped(stop):
            _sort((times[first:kept], values[first:kept], errors[first:kept]), stop)


@kernel
def _is_tidy(times: Floats, values: Floats) -> bool:
    """Whether every value is observed and the times strictly rise."""
    faults = 0
    for i in range(len(values)):
        faults += np.isnan(values[i])
    for i in range(len(times) - 1):
        faults += times[i + 1] <= times[i]
    return faults == 0


@kernel
def _sort(columns: tuple[Floats, Floats, Floats], stop: Stop) -> None:
    """Sort one series' times, values and errors by time.

    Points that share a time are sorted, so that row order is forgotten, and then dealt out in a fixed scrambled
    order: left sorted, each such group would be a ramp with an event at either end.
    """
    times, values, errors = columns
    _sort_by(times, columns, stop)
    if _is_tidy(times, values):
        return
    if len(errors):
        _sort_by(errors, columns, stop)
    _sort_by(values, columns, stop)
    _sort_by(times, columns, stop)
    first = 0
    state = np.uint64(0)
    for i in range(1, len(times)):
        if times[i] != times[first]:
            first = i
            continue
        state = state * _MULTIPLIER + _INCREMENT
        j = first + np.int64(state >> np.uint64(33)) % (i - first + 1)
        values[i], values[j] = values[j], values[i]
        if len(errors):
            errors[i], errors[j] = errors[j], errors[i]


@kernel
def _sort_by(keys: Floats, columns: tuple[Floats, Floats, Floats], stop: Stop) -> None:
    """Sort the columns in place by `keys`, which may be one of them."""
    order = argsort_long(keys, stop)
    spare = np.empty(len(keys))
    for column in columns:
        if stopped(stop):
            return
        for i in range(len(column)):
            spare[i] = column[order[i]]
        for i in range(len(column)):
            column[i] = spare[i]


@kernel
def reaches(times: Floats, max_gap: float) -> Ints:
    """For each start, the furthest end of a window that crosses no gap longer than `max_gap`."""
    reach = np.full(len(times), len(times))
    if max_gap == np.inf:
        return reach
    end = len(times)
    for i in range(len(times) - 1, -1, -1):
        reach[i] = end
        if i and times[i] - times[i - 1] > max_gap:
            end = i
    return reach


@kernel
def stretches_of(owner: Ints, reach: Ints, within: int | np.int64) -> Ints:
    """Rows of (start, end): the runs of points whose owner is `within`, cut at long gaps."""
    stretches = np.empty((len(owner), 2), np.int64)
    count = start = 0
    while start < len(owner):
        end = start + 1
        while end < reach[start] and owner[unsigned(end)] == owner[start]:
            end += 1
        if owner[start] == within:
            stretches[count, 0] = start
            stretches[count, 1] = end
            count += 1
        start = end
    return stretches[:count]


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
