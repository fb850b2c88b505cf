"""The default search for many short series, a run of them to each kernel call.

One at a time, such series spend as long in Python as in the search, and threads would queue for the GIL.
Any series that is out of the ordinary is left to `timeline.build`, which knows what to say about it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from duckevents_udfs.batch import Batch
from duckevents_udfs.intensity.exact import penalised_edges
from duckevents_udfs.intensity.search import NO_LIMITS, penalty_at
from duckevents_udfs.intensity.timeline import SPANS, Axis, Cells, accumulate, merge_ties
from duckevents_udfs.jit import Floats, Ints, Stop, inline, kernel

_FEWEST_SERIES, _SERIES_A_CALL, _LONGEST = 16, 32, 5000
_SHELL_GAPS = (1750, 701, 301, 132, 57, 23, 10, 4, 1)


class Pieces(NamedTuple):
    series: np.ndarray
    start: Floats
    end: Floats
    events: Floats
    observed: Floats


def segment(batch: Batch, axis: Axis) -> list[Pieces]:
    """The pieces of those series that need nothing but the default search."""
    options = batch.options
    special = options.pieces or options.min_events or options.min_duration or axis.resolution
    if special or options.method != "exact" or batch.source.has("weight") or len(batch) < _FEWEST_SERIES:
        return []
    times = batch.source.raw_times()
    start, end, penalty = (np.nan if value is None else value for value in (axis.start, axis.end, options.penalty))

    def run(bounds: tuple[int, int]) -> Pieces:
        return Pieces(*_segment(times, batch.offsets, bounds, (start, end), penalty, batch.workers.stop).T)

    return batch.workers.map(run, list(pairwise([*range(0, len(batch), _SERIES_A_CALL), len(batch)])))


@inline
def _sorted(times: Floats, first: int, size: int, room: Floats) -> bool:
    """Shell-sort a series into `room`; return whether all of its times are finite."""
    for i in range(size):
        room[i] = times[first + i]
        if not np.isfinite(room[i]):
            return False
    for gap in _SHELL_GAPS:
        for i in range(gap, size):
            time, j = room[i], i
            while j >= gap and room[j - gap] > time:
                room[j] = room[j - gap]
                j -= gap
            room[j] = time
    return True


@kernel
def _segment(
    times: Floats, offsets: Ints, bounds: tuple[int, int], window: tuple[float, float], penalty: float, stop: Stop
) -> Floats:
    """A row a piece, with the columns of `Pieces`. NaN leaves an end of the window, or the penalty, at its default."""
    pieces, rows = np.empty(((bounds[1] - bounds[0]) * (_LONGEST + 1), 5)), 0
    room = np.empty(_LONGEST)
    for series in range(bounds[0], bounds[1]):
        size = offsets[series + 1] - offsets[series]
        if not (0 < size <= _LONGEST and _sorted(times, offsets[series], size, room)):
            continue
        start = room[0] if np.isnan(window[0]) else window[0]
        end = room[size - 1] if np.isnan(window[1]) else window[1]
        if not (SPANS[0] <= end - start <= SPANS[1] and start <= room[0] and room[size - 1] <= end):
            continue
        stamps, events, tied = merge_ties(room[:size], room[:0], start, end)
        if tied:
            continue
        edges, counts, _ = accumulate(stamps, events, start, end)
        exposure = np.empty(len(edges))
        for i in range(len(edges)):
            exposure[i] = (edges[i] - start) * (size / (end - start))
        cost = penalty_at(len(edges) - 1, 0.0) if np.isnan(penalty) else penalty
        best = penalised_edges(Cells(counts, exposure), NO_LIMITS, cost, stop)
        for k in range(len(best) - 1):
            i, j = best[k], best[k + 1]
            pieces[rows, 0], pieces[rows, 1], pieces[rows, 2] = series, edges[i], edges[j]
            pieces[rows, 3], pieces[rows, 4] = counts[j] - counts[i], (edges[j] - start) - (edges[i] - start)
            rows += 1
    return pieces[:rows].copy()
