"""Equips a DuckDB connection with the functions."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import duckdb
from duckdb.sqltypes import BIGINT, BOOLEAN, DOUBLE, VARCHAR

from duckevents import catalogue
from duckevents.catalogue.spec import ScalarFunction, TableFunction
from duckevents.engine import bridge, macros, marshalling
from duckevents.engine.columns import INTERNAL

# Two threads that replace the same macro at once would conflict.
_registering = threading.Lock()


def connect(*args: Any, **kwargs: Any) -> duckdb.DuckDBPyConnection:
    """`duckdb.connect`, with the functions registered."""
    return register(duckdb.connect(*args, **kwargs))


def register(con: duckdb.DuckDBPyConnection, persist: bool = False) -> duckdb.DuckDBPyConnection:
    """Add the functions to a connection or cursor, and return it. It is safe to call again.

    In an in-memory database every cursor then has them. A database file is left untouched, so there they
    are this connection's alone, unless `persist` stores the macros in the file. Stored macros still need
    one call of `register` in each process.
    """
    with _registering:
        _create_udfs(con)
        _allow_bare_names(con)
        [(path, read_only)] = con.execute(
            "SELECT path, readonly FROM duckdb_databases() WHERE database_name = current_database()"
        ).fetchall()
        if persist and read_only:
            raise ValueError("persist=True needs a writable database. Open it without read_only.")
        in_memory = not path or path.startswith(":memory:")
        con.execute(macros.script(temporary=not (persist or in_memory))).fetchall()
    return con


def _create_udfs(con: duckdb.DuckDBPyConnection) -> None:
    """UDFs belong to the whole database instance, and creating one twice is an error."""
    with con.cursor() as cursor:
        try:
            cursor.execute(f"DESCRIBE SELECT {INTERNAL}_plan('', '')").fetchall()
            targets = [cursor]  # where that error cannot abort a transaction of the user's
        except duckdb.CatalogException:
            targets = [con, cursor]  # an open transaction would not see what a cursor creates
        for name, function, parameters, returns, options in _udfs():
            for target in targets:
                # A connection remembers the name even if the transaction was rolled back; then the cursor serves.
                with suppress(duckdb.CatalogException, duckdb.NotImplementedException):
                    target.create_function(f"{INTERNAL}_{name}", function, parameters, returns, **options)
                    break


def _udfs() -> Iterator[tuple[str, Any, Any, Any, dict[str, Any]]]:
    vectorised = {"type": "arrow", "null_handling": "special"}
    yield "plan", bridge.plan, [VARCHAR] * 2, VARCHAR, {}
    yield "pick", bridge.pick, [VARCHAR] * 4, BOOLEAN, vectorised
    yield "finish", bridge.finish, [BIGINT, BOOLEAN], BOOLEAN, {"side_effects": True}
    yield "label", bridge.label, None, VARCHAR, vectorised
    for name, function in catalogue.functions().items():
        if isinstance(function, TableFunction):
            # Declared side effects keep the optimiser from running a method twice, or while planning.
            once = vectorised | {"side_effects": True}
            yield name, bridge.run, None, marshalling.return_type(function), once
            if function.across:
                yield f"{name}_across", bridge.across, None, marshalling.return_type(function), once
        elif isinstance(function, ScalarFunction):
            yield name, bridge.scalar(function), None, DOUBLE, vectorised


def _allow_bare_names(con: duckdb.DuckDBPyConnection) -> None:
    """DuckDB 2.0 logs a deprecation for `f(counts)` unless told otherwise; 1.5 has no such setting."""
    setting = "table_function_identifier_conversion"
    if duckdb.__version__.startswith("1."):
        return
    if con.execute(f"SELECT current_setting('{setting}')").fetchall() == [("DEFAULT",)]:
        # The configuration may be locked.
        with suppress(duckdb.InvalidInputException):
            con.execute(f"SET {setting} = 'ENABLE_IMPLICIT_STRING'").fetchall()
