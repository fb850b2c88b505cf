"""From a series' rows to a dense panel of streams, steps and locations."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid import steps
from duckevents_udfs.data.timegrid.steps import Steps
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.spatial.panel import keys, places
from duckevents_udfs.spatial.panel.places import COORDINATES, Places

MAX_CELLS = 200_000_000


@dataclass(frozen=True)
class Panel:
    """M streams, T steps and I locations. Arrays are [M, T, I], with NaN where unobserved."""

    series: Table
    steps: Steps
    places: Places
    streams: pa.Array  # as text; one NULL if there is no stream column
    counts: Floats
    baselines: Floats | None
    cells: Ints  # of each row, in the flattened panel; negative if its step was cut off
    location_since: Ints  # the step from which each is known to exist
    stream_since: Ints

    def eras(self, first: int) -> Iterator[tuple[range, Ints, Ints]]:
        """From a step on, each run of steps in which the same locations and streams are known, and which."""
        arrivals = np.union1d(self.location_since, self.stream_since)
        for start, stop in pairwise([first, *arrivals[arrivals > first].tolist(), self.steps.total]):
            known = (np.flatnonzero(since <= start) for since in (self.location_since, self.stream_since))
            yield range(start, stop), next(known), next(known)

    def location_columns(self, locations: Ints) -> Columns:
        unknown = np.full(len(self.places.keys), np.nan)
        coordinates = {axis: self.places.coordinates.get(axis, unknown)[locations] for axis in COORDINATES}
        return {"location": self.places.names.take(locations), **coordinates}


def read(batch: Batch, index: int, last: int | None = None) -> Panel:
    """A series as a panel: all of it, or only so many of its last steps."""
    series, options = batch.series(index), batch.options
    if not series.has("value") and options.every is None:
        raise UsageError(
            "no column is recognised as the count. "
            "Pass value_col => 'its name', or every => '1 day' (or another width) to count the rows."
        )
    sides = keys.side_table(batch, index, "locations"), keys.side_table(batch, index, "zones")
    where, location = places.read(series, *sides, planar="x_col" in options.given)
    when, step = steps.read(series, options.every)
    if series.has("stream"):
        stream, streams = keys.coded(series, "stream")
    else:
        stream, streams = np.zeros(len(series), np.int64), pa.nulls(1)

    cut = max(when.total - (last or when.total), 0)
    when, step = when._replace(edges=when.edges[cut:]), step - cut
    shape = (len(streams), when.total, len(where.keys))
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise DataError(
            f"{shape[0]:,} streams, {shape[1]:,} steps and {shape[2]:,} locations pass the limit of {MAX_CELLS:,} "
            "cells. Filter out stray times, or pass latest or a wider every."
        )
    cells = (stream * shape[1] + step) * shape[2] + location
    cells[step < 0] = -1

    values = series.counts("value") if series.has("value") else np.ones(len(series))
    if options.every is None and values.max() > 1 and _repeats(cells):
        batch.warn(
            index,
            "several rows share a time, location and stream, and were summed. "
            "If a column tells them apart, pass it as stream_col or by.",
        )
    baselines = summed(series.counts("baseline", whole=False), cells, shape) if series.has("baseline") else None
    since = np.where(where.listed, 0, _first_steps(location, step, shape[2])), _first_steps(stream, step, shape[0])
    return Panel(series, when, where, keys.text(streams), summed(values, cells, shape), baselines, cells, *since)


def summed(values: Floats, cells: Ints, shape: tuple[int, ...]) -> Floats:
    """Each cell's total: 0 if it has no rows, and NaN if one of them is, as the rest is then only a part."""
    if (values > np.floor(values)).any() and _repeats(cells):
        # A sum of fractions depends on their order.
        order = np.argsort(values)
        values, cells = values[order], cells[order]
    return np.bincount(cells + 1, values, int(np.prod(shape)) + 1)[1:].astype(float, copy=False).reshape(shape)


def _repeats(cells: Ints) -> bool:
    taken = np.zeros(cells.max() + 2, bool)
    taken[cells] = True
    return bool(np.count_nonzero(taken[:-1]) < np.count_nonzero(cells >= 0))


def _first_steps(codes: Ints, step: Ints, size: int) -> Ints:
    first = np.full(size, step.max())
    np.minimum.at(first, codes, step)
    return first
