"""From a series' rows to a dense panel of streams, steps and locations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns
from duckevents_udfs.data.checks.edges import late_locations
from duckevents_udfs.data.checks.keys import describe_twins
from duckevents_udfs.data.checks.rows import doubled_cells
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid import steps
from duckevents_udfs.data.timegrid.steps import Steps
from duckevents_udfs.runtime.jit import Bools, Floats, Ints
from duckevents_udfs.spatial.limits import MAX_CELLS
from duckevents_udfs.spatial.panel import absences, keys, places
from duckevents_udfs.spatial.panel.places import COORDINATES, Places

_TABLES_OF_LOCATIONS = ("zones", "population", "controls")  # besides `locations` itself


@dataclass(frozen=True)
class Panel:
    """M streams, T steps and I locations. Arrays are [M, T, I], with NaN where unobserved."""

    series: Table
    steps: Steps
    places: Places
    streams: pa.Array  # as text; one NULL if there is no stream column
    counts: Floats
    baselines: Floats | None
    row_cells: Ints  # where each row lies in the flattened panel; -1 if its step was cut off
    row_counts: Floats
    location_since: Ints  # the step from which each is known to exist
    stream_since: Ints

    def eras(self, first: int) -> Iterator[tuple[range, Ints, Ints]]:
        """From a step on, each run of steps in which the same locations and streams are known, and which they are."""
        arrivals = np.union1d(self.location_since, self.stream_since)
        for start, stop in pairwise([first, *arrivals[arrivals > first].tolist(), self.steps.total]):
            locations = np.flatnonzero(self.location_since <= start)
            streams = np.flatnonzero(self.stream_since <= start)
            yield range(start, stop), locations, streams

    def location_columns(self, locations: Ints) -> Columns:
        """The result columns that name and place these locations."""
        unknown = np.full(len(self.places.keys), np.nan)
        coordinates = {axis: self.places.coordinates.get(axis, unknown)[locations] for axis in COORDINATES}
        return {"location": self.places.names.take(locations), **coordinates}


def read(batch: Batch, index: int, last: int | None = None, categories: Ints | None = None) -> Panel:
    """A series as a panel: all of it, or only so many of its `last` steps.

    `categories` numbers what else tells rows apart, such as age groups. The panel sums over it.
    """
    series = batch.series(index)
    options = batch.options
    if not series.has("location"):
        if tables := [name for name in ("locations", "neighbours", *_TABLES_OF_LOCATIONS) if name in batch.tables]:
            raise UsageError(
                f"no column is recognised as the location, which {tables[0]} refers to. "
                "Pass location_col => 'its name'. If each location has a column of its own, UNPIVOT them first."
            )
        series = places.with_locations(series, planar="x_col" in options.given)
    if not series.has("value") and options.every is None:
        raise UsageError(
            "no column is recognised as the count. "
            "Pass value_col => 'its name', or every => '1 day' (or another width) to count the rows."
        )
    locations = keys.side_table(batch, index, "locations")
    others = [table for name in _TABLES_OF_LOCATIONS if (table := keys.side_table(batch, index, name)) is not None]
    where, location = places.read(series, locations, others, planar="x_col" in options.given)
    if message := describe_twins(series.column_name("location"), where.keys):
        batch.doubt("similar_keys", index, message)
    when, step = steps.read(series, options.every)
    stream, streams = keys.coded(series, "stream") if series.has("stream") else (np.zeros_like(step), pa.nulls(1))

    if series.has("stream") and (message := describe_twins(series.column_name("stream"), streams)):
        batch.doubt("similar_keys", index, message)

    cut = max(when.total - (last or when.total), 0)
    if cut:
        when = when._replace(edges=when.edges[cut:])
        step = step - cut
    shape = (len(streams), when.total, len(where.keys))
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise DataError(
            f"{shape[0]:,} streams, {shape[1]:,} steps and {shape[2]:,} locations pass the limit of {MAX_CELLS:,} "
            "cells. Filter out stray times, or pass latest or a wider every."
        )
    cells = (stream * shape[1] + step) * shape[2] + location
    if cut:
        cells[step < 0] = -1
    present = _present(cells, shape)

    values = _counts(batch, index) if series.has("value") else np.ones(len(series))
    shared_cells = np.count_nonzero(present) < np.count_nonzero(cells >= 0)
    unexpected = shared_cells and values.max() > 1 and (options.every is None or doubled_cells(cells, values))
    if unexpected and _repeats(cells, categories):
        adjusting = ", adjust_for" if hasattr(options, "adjust_for") else ""
        batch.doubt(
            "duplicate_rows",
            index,
            "several rows share a time, location and stream, and were summed. "
            f"If a column tells them apart, pass it as stream_col{adjusting} or by. "
            "If they are duplicates, remove them with SELECT DISTINCT.",
        )
    complete = bool(present.all())
    panel = Panel(
        series=series,
        steps=when,
        places=where,
        streams=keys.text(streams),
        counts=summed(values, cells, shape, whole=True),
        baselines=summed(series.counts("baseline", whole=False), cells, shape) if series.has("baseline") else None,
        row_cells=cells,
        row_counts=values,
        location_since=np.zeros(shape[2], np.int64),
        stream_since=np.zeros(shape[0], np.int64),
    )
    if batch.checks("leading_zeros") and (message := late_locations(panel.counts, present, when, where.names)):
        batch.doubt("leading_zeros", index, message)
    if complete:
        return panel
    if options.missing == "unknown":
        panel.counts[~present] = np.nan
    elif "missing" not in options.given:
        # Learning, injecting and a retrospective scan use every step.
        latest = None if getattr(options, "retrospective", False) else getattr(options, "latest", None)
        if message := absences.describe(panel.counts, present, latest or when.total, when, where.names):
            batch.doubt("absent_locations", index, message)
    location_since = np.where(where.listed, 0, _first_steps(location, step, shape[2]))
    return replace(panel, location_since=location_since, stream_since=_first_steps(stream, step, shape[0]))


def summed(values: Floats, cells: Ints, shape: tuple[int, ...], whole: bool = False) -> Floats:
    """Each cell's total: 0 if it has no rows, and NaN if one of them is, as the rest is then only a part."""
    if not whole and (values > np.floor(values)).any() and _repeats(cells):
        # A sum of fractions depends on their order.
        order = np.argsort(values)
        values = values[order]
        cells = cells[order]
    totals = np.bincount(cells + 1, values, int(np.prod(shape)) + 1)[1:]
    return totals.astype(float, copy=False).reshape(shape)


def _counts(batch: Batch, index: int) -> Floats:
    """Each row's count. One correction must not lose a whole map, so `on_error => 'skip'` skips only its cell."""
    series = batch.series(index)
    negative = series.raw_numbers("value") < 0
    if not negative.any():
        return series.counts("value")
    name = series.column_name("value")
    try:
        series.refuse(
            "value",
            negative,
            "a negative count",
            f'If it corrects an earlier count, use greatest("{name}", 0). '
            f'If it marks missing data, use NULLIF("{name}", {series.raw_numbers("value")[negative][0]:.15g}).',
        )
    except DataError as error:
        if batch.options.on_error != "skip":
            raise
        batch.warn(index, f"{error} Such counts, {np.count_nonzero(negative):,} in all, were taken as unobserved.")
    values = np.full(len(series), np.nan)
    values[~negative] = keys.rows_where(series, ~negative).counts("value")
    return values


def _present(cells: Ints, shape: tuple[int, ...]) -> Bools:
    """Which cells have a row."""
    taken = np.zeros(int(np.prod(shape)) + 1, bool)
    taken[cells] = True
    return taken[:-1].reshape(shape)


def _repeats(cells: Ints, categories: Ints | None = None) -> bool:
    """Whether two rows share a cell and a category."""
    kept = cells >= 0
    if categories is None:
        return bool(np.count_nonzero(_present(cells, (cells.max() + 1,))) < np.count_nonzero(kept))
    pairs = cells[kept] * (categories.max() + 1) + categories[kept]
    return len(np.unique(pairs)) < len(pairs)


def _first_steps(codes: Ints, step: Ints, size: int) -> Ints:
    first = np.full(size, step.max())
    np.minimum.at(first, codes, step)
    return first
