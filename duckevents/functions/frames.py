"""Data frames as tables that SQL can name."""

import os
import sys
import uuid
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any

import duckdb
import pyarrow as pa

from duckevents.engine.columns import INTERNAL
from duckevents_udfs.data.errors import UsageError


def name_of(con: duckdb.DuckDBPyConnection, table: Any, argument: str, cleanup: ExitStack) -> str:
    """A name, path or query as it is. A frame gets a name on the connection until `cleanup` closes."""
    if isinstance(table, str | os.PathLike):
        return os.fsdecode(table)
    name = f"{INTERNAL}_frame_{uuid.uuid4().hex}"
    try:
        con.register(name, _readable(table))
    except (duckdb.InvalidInputException, pa.ArrowException, TypeError) as error:
        if not isinstance(table, duckdb.DuckDBPyRelation):
            reason = f" ({error})" if isinstance(table, Mapping) else ""
            raise UsageError(
                f"{argument} cannot be read from a {type(table).__name__}{reason}. "
                "Give a data frame, a relation, a dict of columns, or the name of a table or file."
            ) from None
        con.register(name, table.to_arrow_table())  # it belongs to another connection
    cleanup.callback(_forget, con, name)
    return name


def _readable(table: Any) -> Any:
    """A table in a form that DuckDB reads whole, and more than once."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(table, pandas.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if pandas and isinstance(table, pandas.DataFrame):
        return _without_periods(_with_index(table, pandas), pandas)
    if isinstance(table, Mapping):
        return pa.table(dict(table))
    if isinstance(table, pa.RecordBatch | pa.RecordBatchReader):
        return pa.table(table)
    return table


def _with_index(frame: Any, pandas: Any) -> Any:
    """DuckDB sees no index. Levels that have a name or hold times become columns, unless there is one of that name."""
    frame = frame.copy(deep=False)
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None and values.inferred_type in ("date", "datetime", "datetime64", "period"):
            name = "ts"
        if name is not None and name not in frame.columns:
            frame[name] = values
    return frame


def _without_periods(frame: Any, pandas: Any) -> Any:
    """DuckDB has no type for a period, so each becomes its start."""
    for place, kind in enumerate(frame.dtypes):
        if isinstance(kind, pandas.PeriodDtype):
            frame.isetitem(place, frame.iloc[:, place].dt.to_timestamp())
    return frame


def _forget(con: duckdb.DuckDBPyConnection, name: str) -> None:
    # After an error in the user's transaction nothing can run, and their rollback drops the name.
    with suppress(duckdb.Error):
        con.unregister(name)
