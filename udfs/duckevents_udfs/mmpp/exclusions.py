"""The `exclude` table: stretches of time that the model does not learn from."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckevents_udfs.batch import Batch
from duckevents_udfs.clock import DAY, Clock
from duckevents_udfs.errors import DataError, UsageError
from duckevents_udfs.jit import Bools, Floats
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.table import Table


def learnable(batch: Batch, index: int, grid: Grid) -> Bools:
    """The bins that no row touches. A row with the series' key columns applies to its own series alone."""
    table = batch.tables.get("exclude")
    if table is None:
        return np.ones(len(grid.counts), bool)
    starts, ends = _intervals(table, grid.calendar.clock)
    applies = np.ones(len(table), bool)
    for name, keys in batch.keys.items():
        if table.has(name):
            equal = pc.equal(table.arrow(name).cast(pa.string()), keys[index : index + 1].cast(pa.string())[0])
            applies &= pc.or_kleene(equal, table.arrow(name).is_null()).fill_null(False).to_numpy(zero_copy_only=False)
    first = np.searchsorted(grid.edges[1:], starts[applies], "right")
    instant = ends[applies] == starts[applies]
    past = np.searchsorted(grid.edges[:-1], np.where(instant, np.nextafter(ends[applies], np.inf), ends[applies]))
    size = len(grid.counts) + 1
    return np.cumsum(np.bincount(first, minlength=size) - np.bincount(past, minlength=size))[:-1] <= 0


def _intervals(table: Table, clock: Clock) -> tuple[Floats, Floats]:
    starts, ends = (_on_clock(table, name, clock) for name in ("start_time", "end_time"))
    if (backwards := ends < starts).any():
        raise UsageError(
            f"exclude has a row that ends before it starts, at {clock.show(starts[backwards][0])}. Swap them."
        )
    if table.clock_of("end_time").kind == "DATE":
        # A holiday is often written with one date for both.
        ends = np.where(ends == starts, clock.from_wall(table.times("end_time") + DAY), ends)
    return starts, ends


def _on_clock(table: Table, name: str, clock: Clock) -> Floats:
    own = table.clock_of(name)
    if own.numeric != clock.numeric:
        raise UsageError(f'"{name}" of exclude is {own.kind}, but the times are {clock.kind}. Cast it to match.')
    try:
        times = table.times(name)
    except DataError as error:
        raise UsageError(f"in exclude, {error}") from None
    return times if own.kind == clock.kind else clock.from_wall(own.to_wall(times))
