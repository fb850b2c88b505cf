"""Location and stream keys, and the tables beside the source that refer to them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.side_tables import own_rows
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Bools, Ints


def side_table(batch: Batch, index: int, name: str) -> Table | None:
    """A table argument. If it has the `by` columns too, a series gets only the rows with its own key."""
    table = batch.tables.get(name)
    if table is None:
        return None
    own = own_rows(batch, index, table)
    if not own.any():
        raise UsageError(batch.about(index, f"{name} has no rows. Fill it, or leave it out."))
    return table if own.all() else rows_where(table, own)


def rows_where(table: Table, kept: Bools) -> Table:
    """A copy of a table with only the rows that are kept."""
    columns = {name: column[table.rows].filter(kept) for name, column in table.columns.items()}
    return Table(table.name, columns, table.roles, slice(0, int(kept.sum())))


def text(keys: pa.Array) -> pa.Array:
    """Keys as they travel in results, until the query gives them back their type."""
    return keys.cast(pa.string())


def coded(table: Table, role: str) -> tuple[Ints, pa.Array]:
    """A key column as (codes, its sorted distinct values)."""
    codes, keys = table.labels(role)
    table.refuse(role, codes < 0, "a row with no key", "Fill it in, or filter the row out.")
    return codes, keys


def column_for(table: Table, series: Table, role: str) -> str:
    """A side table names its locations or streams as the source does, or else by the role itself."""
    name = series.column_name(role) if series.has(role) else role
    return role if table.has(role) and not table.has(name) else table.column_name(name)


def keys_like(table: Table, column: str, like: pa.Array) -> pa.Array:
    """A side table's key for each of its rows, in the type of the source's keys."""
    codes, keys = coded(table, column)
    try:
        return keys.cast(like.type).take(codes)
    except pa.ArrowException:
        raise UsageError(
            f'column "{column}" of {table.name} holds {keys.type}, which does not fit the source\'s {like.type}. '
            "Cast both to the same type."
        ) from None


def positions(keys: pa.Array, among: pa.Array) -> Ints:
    """Where each key is, or -1."""
    return pc.index_in(keys, among).fill_null(-1).to_numpy().astype(np.int64)
