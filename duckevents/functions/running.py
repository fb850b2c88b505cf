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


class DuckEventsError(duckdb.InvalidInputException, ValueError):
    """A Python function was given an argument or data that it cannot use. The message has the cause and the remedy."""


def run(
    function: Tabular, con: duckdb.DuckDBPyConnection | None, arguments: Mapping[str, Any]
) -> duckdb.DuckDBPyRelation:
    """The function's rows, as a relation of `con` or else of DuckDB's default connection."""
    if not isinstance(con, duckdb.DuckDBPyConnection | None):
        raise TypeError(f"{function.name}: con cannot be a {type(con).__name__}. Give a DuckDB connection.")
    with ExitStack() as cleanup:
        if con is None:
            cleanup.enter_context(_default_in_use)
            con = _remembered(duckdb.default_connection())
        lend_functions(con)
        try:
            tables = {
                argument.name: frames.name_of(
                    con, arguments[argument.name], f"{function.name}: {argument.name}", cleanup
                )
                for argument in function.arguments
                if isinstance(argument.kind, TableName) and arguments.get(argument.name) is not None
            }
            return _finished(con, call_sql(function.name, {**arguments, **tables}))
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


def _finished(con: duckdb.DuckDBPyConnection, query: str) -> duckdb.DuckDBPyRelation:
    """A relation over the rows of a query. One over the query itself would fit the model again at every look."""
    pending = con.sql(query)
    rows = con.from_arrow(pending.to_arrow_table())
    if rows.types == pending.types:
        return rows
    # Arrow has no ENUM, UUID or HUGEINT.
    columns = zip(map(identifier, pending.columns), pending.types, strict=True)
    return rows.project(", ".join(f"{name}::{kind} AS {name}" for name, kind in columns))
