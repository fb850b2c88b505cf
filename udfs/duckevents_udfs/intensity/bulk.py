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
from duckevents_udfs.intensity import count_columns, gaps, model
from duckevents_udfs.intensity.dispersion import least_duration
from duckevents_udfs.intensity.functional_pruning import MAX_WORK, Limits, penalised_edges
from duckevents_udfs.intensity.model import Model, Request
from duckevents_udfs.intensity.rhythm import NONE, ZoneOffsets
from duckevents_udfs.intensity.timeline import (
    LEAST_SPAN,
    Axis,
    Timeline,
    accumulate,
    accumulate_bins,
    join_last_bin,
    merge_ties,
)
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel

_SERIES_A_CALL = 32
_FEWEST_SERIES = 16
_LONGEST = 5000
"""Fewer series, or longer ones, spend too little of their time in Python to gain."""
_SHELL_GAPS = (1750, 701, 301, 132, 57, 23, 10, 4, 1)
"""Ciura's sequence."""


class Pieces(NamedTuple):
    """A column of floats for each fact about a piece."""

    series: Floats
    start: Floats
    end: Floats
    events: Floats
    observed: Floats  # time, on the source's axis
    weighted: Floats  # the same, with the rhythm in it
    dispersion: Floats
    period: Floats


_FIELDS = len(Pieces._fields)


class _Settings(NamedTuple):
    """NaN leaves an end of the window, or the penalty, at its default."""

    start: float
    end: float
    penalty: float
    least_width: float
    calendar_width: float


def segment(batch: Batch, axis: Axis, request: Request, zone: ZoneOffsets) -> list[Floats]:
    """Tables of the pieces of those series that need nothing but the default search."""
    options = batch.options
    special = options.pieces or options.min_events or options.min_duration or axis.resolution or batch.tables
    if special or options.method != "exact" or len(batch) < _FEWEST_SERIES or count_columns.candidates(batch.source):
        return []
    times = batch.source.raw_times()
    weights = batch.source.raw_numbers("weight") if batch.source.has("weight") else np.empty(0)
    start, end, penalty = (np.nan if value is None else value for value in (axis.start, axis.end, options.penalty))
    settings = _Settings(start, end, penalty, resolution.least_width(axis.clock), resolution.calendar_width(axis.clock))

    def run(bounds: tuple[int, int]) -> Floats:
        return _segment(times, weights, batch.offsets, bounds, settings, request, zone, batch.workers.stop).copy()

    return batch.workers.map(run, list(pairwise([*range(0, len(batch), _SERIES_A_CALL), len(batch)])))


@kernel
def write_pieces(table: Floats, series: int, line: Timeline, fitted: Model, edges: Ints) -> None:
    """Fill the first rows of `table` with the pieces between `edges`, in the columns of `Pieces`."""
    counts, exposure, _ = fitted.cells
    time_an_event = line.observed[-1] / exposure[-1]
    for row in range(len(edges) - 1):
        first, last = edges[row], edges[row + 1]
        start = line.times[first]
        # The last piece ends with the window, unless it is the bin that starts there.
        end = line.end if row == len(edges) - 2 and start < line.end else line.times[last]
        observed = line.observed[last] - line.observed[first]
        weighted = observed if fitted.period == NONE else (exposure[last] - exposure[first]) * time_an_event
        events = counts[last] - counts[first]
        values = (float(series), start, end, events, observed, weighted, fitted.dispersion, float(fitted.period))
        for column in range(_FIELDS):
            table[row, column] = values[column]


@kernel
def _sort(keys: Floats, others: Floats) -> None:
    """Shell's sort, which compiles far sooner than np.sort. `others` moves with the keys."""
    for gap in _SHELL_GAPS:
        for i in range(gap, len(keys)):
            key = keys[i]
            other = others[i]
            j = i
            while j >= gap and keys[j - gap] > key:
                keys[j] = keys[j - gap]
                others[j] = others[j - gap]
                j -= gap
            keys[j] = key
            others[j] = other


@kernel
def _timeline(times: Floats, weights: Floats, first: int, size: int, settings: _Settings) -> Timeline:
    """What `timeline.build` makes of these rows, or an empty timeline if they need its attention."""
    ordered = np.empty(size)
    counts = np.empty(size)
    nothing = Timeline(ordered[:0], ordered[:0], ordered[:0], 0.0, 0.0, 0.0, 0.0)
    for i in range(size):
        ordered[i] = times[first + i]
        counts[i] = weights[first + i] if len(weights) else 1.0
        if not (abs(ordered[i]) < MAX_TIME and 0.0 <= counts[i] == np.floor(counts[i]) <= MAX_COUNT / _LONGEST):
            return nothing
    _sort(ordered, counts)
    start = ordered[0] if np.isnan(settings.start) else settings.start
    end = ordered[size - 1] if np.isnan(settings.end) else settings.end
    if not (end - start >= LEAST_SPAN and start <= ordered[0] and ordered[size - 1] <= end):
        return nothing
    stamps, events, tied = merge_ties(ordered, counts, start, end)
    if tied:
        steps = ordered[: len(stamps) - 1]
        for i in range(len(steps)):
            steps[i] = stamps[i + 1] - stamps[i]
        _sort(steps, counts)
        width = resolution.usual_gap(stamps, steps) or settings.least_width
        if width > settings.calendar_width:
            return nothing
        if width:
            return accumulate_bins(stamps, events, resolution.measure(stamps, width, width > 0.0), start, end)
    return accumulate(stamps, events, start, end)


@kernel
def _segment(
    times: Floats,
    weights: Floats,
    offsets: Ints,
    bounds: tuple[int, int],
    settings: _Settings,
    request: Request,
    zone: ZoneOffsets,
    stop: Stop,
) -> Floats:
    """A row a piece, with the columns of `Pieces`, for the series in `bounds`."""
    most = min(offsets[bounds[1]] - offsets[bounds[0]], _SERIES_A_CALL * _LONGEST) + _SERIES_A_CALL
    table = np.empty((most, _FIELDS))
    rows = 0
    for series in range(bounds[0], bounds[1]):
        size = offsets[series + 1] - offsets[series]
        if not 0 < size <= _LONGEST:
            continue
        line = _timeline(times, weights, offsets[series], size, settings)
        if len(line.times) < 2:
            continue
        line = join_last_bin(line, request.plain)
        fitted = model.fit(line, request, zone, stop)
        if fitted.period == NONE and gaps.regular_gaps(line)[0]:
            continue
        penalty = fitted.penalty if np.isnan(settings.penalty) else settings.penalty * fitted.dispersion
        limits = Limits(0.0, least_duration(fitted.dispersion, fitted.cells.exposure[-1] / 2), MAX_WORK)
        edges = penalised_edges(fitted.cells, limits, penalty, stop)
        write_pieces(table[rows:], series, line, fitted, edges)
        rows += max(len(edges) - 1, 0)
    return table[:rows]
