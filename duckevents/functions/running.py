"""Runs one call from Python, and leaves on the connection nothing of its tables."""

import re
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

import duckdb

from duckevents.catalogue.spec import TableName
from duckevents.connection import lend_functions
from duckevents.engine.invocation import call_sql
from duckevents.engine.quoting import identifier
from duckevents.functions import frames
from duckevents.functions.description import Tabular, in_python
from duckevents_udfs.data.errors import UsageError

_INTERRUPTED = re.compile(r"executing the UDF: (KeyboardInterrupt|CancelledError)|^Query interrupted$")

# A connection takes one query at a time, and every thread has the same default one.
_default_in_use = threading.RLock()
# The threads that have used it, and whether each is in a call now.
_callers: dict[threading.Thread, bool] = {}


class DuckEventsError(duckdb.InvalidInputException, ValueError):
    """A Python function was given an argument or data that it cannot use. The message has the cause and the remedy."""


def run(
    function: Tabular, con: duckdb.DuckDBPyConnection | None, arguments: Mapping[str, Any]
) -> duckdb.DuckDBPyRelation:
    """The function's rows, as a relation of `con` or else of DuckDB's default connection."""
    if not isinstance(con, duckdb.DuckDBPyConnection | None):
        raise TypeError(f"{function.name}: con cannot be a {type(con).__name__}. Give a DuckDB connection.")
    with ExitStack() as cleanup:
        by_default = con is None
        if con is None:
            _callers[threading.current_thread()] = True
            cleanup.callback(_callers.update, {threading.current_thread(): False})
            cleanup.enter_context(_default_in_use)
            con = _remembered(duckdb.default_connection())
        lend_functions(con)
        try:
            tables = {}
            for argument in function.arguments:
                if isinstance(argument.kind, TableName) and (value := arguments.get(argument.name)) is not None:
                    names = {
                        name: frames.name_of(con, table, f"{function.name}: {argument.name}", cleanup)
                        for name, table in argument.kind.tables(argument.name, value).items()
                    }
                    tables[argument.name] = argument.kind.renamed(argument.name, value, names)
            return _finished(con, call_sql(function.name, {**arguments, **tables}), by_default)
        except (UsageError, duckdb.Error, RuntimeError) as error:
            if _INTERRUPTED.search(str(error)):
                raise KeyboardInterrupt from None
            message = str(error).removeprefix("Invalid Input Error: ").partition("\n\nLINE ")[0]
            if message.startswith(f"{function.name}: "):
                raise DuckEventsError(in_python(message)) from None
            raise


@lru_cache(1)
def _remembered(con: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """Unless something holds it, the default connection is a new object each time, and would be equipped again."""
    return con


def _contended() -> bool:
    """Whether another thread may use the default connection while this one reads its result."""
    for thread in [thread for thread in list(_callers) if not thread.is_alive()]:
        del _callers[thread]
    own = threading.current_thread()
    others = [calling for thread, calling in _callers.copy().items() if thread is not own]
    # A pool's idle threads must not keep the main one's results from `duckdb.sql`.
    return any(others) if own is threading.main_thread() else bool(others)


def _cursor_like(con: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """A cursor that shows times as the connection does."""
    [(zone,)] = con.execute("SELECT current_setting('TimeZone')").fetchall()
    cursor = con.cursor()
    cursor.execute("SET TimeZone = ?", [zone]).fetchall()
    return cursor


def _finished(con: duckdb.DuckDBPyConnection, query: str, by_default: bool) -> duckdb.DuckDBPyRelation:
    """A relation over the rows of a query. One over the query itself would fit the model again at every look."""
    pending = con.sql(query)
    table = pending.to_arrow_table()
    rows = (_cursor_like(con) if by_default and _contended() else con).from_arrow(table)
    if rows.types == pending.types:
        return rows
    # Arrow has no ENUM, UUID or HUGEINT.
    columns = zip(map(identifier, pending.columns), pending.types, strict=True)
    return rows.project(", ".join(f"{name}::{kind} AS {name}" for name, kind in columns))
