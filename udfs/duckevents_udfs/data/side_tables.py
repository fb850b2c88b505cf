"""Tables passed beside the source, and which of their rows belong to a series."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.clock import DAY, Clock
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Bools, Floats


def items(argument: str, value: Any) -> dict[str, Any]:
    """An argument's value under its name, or each item of a list under a name of its own: holidays_1, holidays_2."""
    if not isinstance(value, list | tuple):
        return {argument: value}
    return {f"{argument}_{place}": item for place, item in enumerate(value, 1)}


def own_rows(batch: Batch, index: int, table: Table, null_matches_all: bool = False) -> Bools:
    """The rows that belong to a series: those equal to its key, in each `by` column that the table has.

    A NULL there is a key like any other or, with `null_matches_all`, stands for every series.
    """
    own = np.ones(len(table), bool)
    for name, keys in batch.keys.items():
        if not table.has(name):
            continue
        column = table.arrow(name)
        wanted = keys[index : index + 1]
        if column.type != wanted.type or pa.types.is_dictionary(column.type):
            column = column.cast(pa.string())
            wanted = wanted.cast(pa.string())
        matches = pc.is_in(column, wanted)
        if null_matches_all:
            matches = pc.or_(matches, column.is_null())
        own &= matches.to_numpy(zero_copy_only=False)
    return own


def excluded_stretches(batch: Batch, index: int, clock: Clock, name: str = "exclude") -> tuple[Floats, Floats]:
    """The starts and ends of a series' rows of `exclude` or its like, on its clock. They may overlap or be instants."""
    table = batch.tables.get(name)
    if table is None:
        return np.empty(0), np.empty(0)
    starts, ends = stretches(table, clock)
    own = own_rows(batch, index, table, null_matches_all=True)
    return starts[own], ends[own]


def stretches(table: Table, clock: Clock) -> tuple[Floats, Floats]:
    """A table's start_time and end_time on a clock. A row with one date for both is that whole day."""
    starts = times_on_clock(table, "start_time", clock)
    ends = times_on_clock(table, "end_time", clock)
    if (backwards := ends < starts).any():
        raise UsageError(
            f"{table.name} has a row that ends before it starts, at {clock.show(starts[backwards][0])}. Swap them."
        )
    if table.clock_of("end_time").kind == "DATE":
        ends = np.where(ends == starts, clock.from_wall(table.times("end_time") + DAY), ends)
    return starts, ends


def times_on_clock(table: Table, column: str, clock: Clock) -> Floats:
    """A side table's column of times, as the source's clock would read them."""
    own = table.clock_of(column)
    if own.numeric != clock.numeric:
        raise UsageError(f'"{column}" of {table.name} is {own.kind}, but the times are {clock.kind}. Cast it to match.')
    try:
        times = table.times(column)
    except DataError as error:
        raise UsageError(f"in {table.name}, {error}") from None
    return times if own.kind == clock.kind else clock.from_wall(own.to_wall(times))
