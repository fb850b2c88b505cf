"""The default search for many short series, a run of them to each kernel call.

One at a time, such series spend as long in Python as in the search, and threads would queue for the GIL.
Any series that is out of the ordinary is left to `timeline.build`, which knows what to say about it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.limits import MAX_COUNT, MAX_TIME
from duckevents_udfs.data.timegrid import resolution
from duckevents_udfs.intensity.exact import penalised_edges
from duckevents_udfs.intensity.search import NO_LIMITS, penalty_at
from duckevents_udfs.intensity.timeline import (
    LEAST_SPAN,
    Axis,
    Cells,
    Timeline,
    accumulate,
    accumulate_bins,
    merge_ties,
)
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel

_FEWEST_SERIES, _SERIES_A_CALL, _LONGEST = 16, 32, 5000
_SHELL_GAPS = (1750, 701, 301, 132, 57, 23, 10, 4, 1)


class Pieces(NamedTuple):
    series: np.ndarray
    start: Floats
    end: Floats
    events: Floats
    observed: Floats


class _Settings(NamedTuple):
    """NaN leaves an end of the window, or the penalty, at its default."""

    start: float
    end: float
    penalty: float
    least_width: float
    calendar_width: float


def segment(batch: Batch, axis: Axis) -> list[Pieces]:
    """The pieces of those series that need nothing but the default search."""
    options = batch.options
    special = options.pieces or options.min_events or options.min_duration or axis.resolution
    if special or options.method != "exact" or len(batch) < _FEWEST_SERIES:
        return []
    times = batch.source.raw_times()
    weights = batch.source.raw_numbers("weight") if batch.source.has("weight") else np.empty(0)
    start, end, penalty = (np.nan if value is None else value for value in (axis.start, axis.end, options.penalty))
    settings = _Settings(start, end, penalty, resolution.least_width(axis.clock), resolution.calendar_width(axis.clock))

    def run(bounds: tuple[int, int]) -> Pieces:
        return Pieces(*_segment(times, weights, batch.offsets, bounds, settings, batch.workers.stop).copy().T)

    return batch.workers.map(run, list(pairwise([*range(0, len(batch), _SERIES_A_CALL), len(batch)])))


@kernel
def _sort(keys: Floats, others: Floats) -> None:
    """Shell's sort, which compiles far sooner than np.sort. `others` moves with the keys."""
    for gap in _SHELL_GAPS:
        for i in range(gap, len(keys)):
            key, other, j = keys[i], others[i], i
            while j >= gap and keys[j - gap] > key:
                keys[j], others[j] = keys[j - gap], others[j - gap]
                j -= gap
            keys[j], others[j] = key, other


@kernel
def _timeline(times: Floats, weights: Floats, first: int, size: int, settings: _Settings) -> Timeline:
    """What `timeline.build` makes of these rows, or an empty timeline if they need its attention."""
    ordered, counts = np.empty(size), np.empty(size)
    nothing = Timeline(ordered[:0], ordered[:0], ordered[:0], 0.0, 0.0, 0.0)
    for i in range(size):
        ordered[i], counts[i] = times[first + i], weights[first + i] if len(weights) else 1.0
        if not (abs(ordered[i]) < MAX_TIME and 0.0 <= counts[i] == np.floor(counts[i]) <= MAX_COUNT / _LONGEST):
            return nothing
    _sort(ordered, counts)
    start = ordered[0] if np.isnan(settings.start) else settings.start
    end = ordered[size - 1] if np.isnan(settings.end) else settings.end
    if not (end - start >= LEAST_SPAN and start <= ordered[0] and ordered[size - 1] <= end):
        return nothing
    stamps, events, tied = merge_ties(ordered, counts, start, end)
    if tied:
        gaps = ordered[: len(stamps) - 1]
        for i in range(len(gaps)):
            gaps[i] = stamps[i + 1] - stamps[i]
        _sort(gaps, counts)
        width = resolution.usual_gap(stamps, gaps) or settings.least_width
        if width > settings.calendar_width:
            return nothing
        if width:
            return accumulate_bins(stamps, events, resolution.measure(stamps, width, width > 0.0), start, end)
    return accumulate(stamps, events, start, end)


@kernel
def _segment(
    times: Floats, weights: Floats, offsets: Ints, bounds: tuple[int, int], settings: _Settings, stop: Stop
) -> Floats:
    """A row a piece, with the columns of `Pieces`."""
    most = min(offsets[bounds[1]] - offsets[bounds[0]], _SERIES_A_CALL * _LONGEST) + _SERIES_A_CALL
    pieces, rows = np.empty((most, 5)), 0
    for series in range(bounds[0], bounds[1]):
        size = offsets[series + 1] - offsets[series]
        if not 0 < size <= _LONGEST:
            continue
        edges, counts, observed, end, _, width = _timeline(times, weights, offsets[series], size, settings)
        last = len(edges) - 1
        if last < 1:
            continue
        if last > 1 and edges[last - 1] >= end:  # as Timeline.closed
            counts[last - 1], observed[last - 1], last = counts[last], observed[last], last - 1
        edges[last], rate, exposure = end, max(counts[last], 1.0) / observed[last], np.empty(last + 1)
        for i in range(last + 1):
            exposure[i] = observed[i] * rate
        penalty = penalty_at(last, width * rate) if np.isnan(settings.penalty) else settings.penalty
        best = penalised_edges(Cells(counts[: last + 1], exposure), NO_LIMITS, penalty, stop)
        for k in range(len(best) - 1):
            i, j = best[k], best[k + 1]
            pieces[rows, 0], pieces[rows, 1], pieces[rows, 2] = series, edges[i], edges[j]
            pieces[rows, 3], pieces[rows, 4] = counts[j] - counts[i], observed[j] - observed[i]
            rows += 1
    return pieces[:rows]
