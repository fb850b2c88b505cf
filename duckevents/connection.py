"""Equips a DuckDB connection with the functions, and takes them away again."""

import threading
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakSet

import duckdb

from duckevents.engine import macros, time_zones, udfs
from duckevents_udfs.data import zones

# Two threads that replace the same macro at once would conflict.
_registering = threading.Lock()
_equipped: WeakSet[duckdb.DuckDBPyConnection] = WeakSet()

_BARE_NAMES = "table_function_identifier_conversion"


class _Database(NamedTuple):
    name: str
    current: bool
    in_memory: bool
    read_only: bool


def connect(*args: Any, **kwargs: Any) -> duckdb.DuckDBPyConnection:
    """`duckdb.connect`, with the functions registered."""
    con = duckdb.connect(*args, **kwargs)
    database = args[0] if args else kwargs.get("database", ":memory:")
    with _registering:
        # Looking for macros takes as long as connecting, and a new database has none.
        _equip(con, persist=False, existing=[] if database == ":memory:" else _macros(con))
    return con


def register(con: duckdb.DuckDBPyConnection, persist: bool = False) -> duckdb.DuckDBPyConnection:
    """Add the functions to a connection or cursor, and return it. It is safe to call again.

    In an in-memory database every cursor then has them. A database file is left untouched, so there they
    are this connection's alone, unless `persist` stores the macros in the file. Stored macros still need
    one call of `register` in each process. A macro of your own with one of the names is kept, with a warning.
    """
    with _registering:
        _equip(con, persist, _macros(con))
    return con


def unregister(con: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """Drop the functions' macros from a connection, its current database and any in memory, and return it.

    Call it before EXPORT DATABASE or COPY FROM DATABASE, which would copy those of an in-memory database.
    `register` brings them back.
    """
    with _registering:
        places = {each.name for each in _databases(con) if (each.current or each.in_memory) and not each.read_only}
        for macro in _macros(con):
            if macro.ours and macro.database in places:
                con.execute(macro.drop).fetchall()
        _equipped.discard(con)
    return con


def lend_functions(con: duckdb.DuckDBPyConnection) -> None:
    """Give a connection the functions if it lacks them, and store nothing in its database, even one in memory."""
    with _registering:
        if con not in _equipped:
            _equip(con, persist=False, existing=_macros(con), for_cursors=False)


def _equip(
    con: duckdb.DuckDBPyConnection, persist: bool, existing: list[macros.Existing], for_cursors: bool = True
) -> None:
    [database] = [each for each in _databases(con) if each.current]
    if persist and database.read_only:
        raise ValueError("persist=True needs a writable database. Open it without read_only.")
    _create_udfs(con)
    _allow_bare_names(con)
    zones.follow(time_zones.offsets)

    theirs = {macro.name for macro in existing if not macro.ours and macro.database in (database.name, "temp")}
    macros.warn_of(theirs)

    statements = []
    if persist or (for_cursors and database.in_memory and not database.read_only):
        # Cursors see only stored macros. Temporary ones would hide them from COMMENT ON.
        statements += [macro.drop for macro in existing if macro.ours and macro.database == "temp"]
        statements.append(macros.create(temporary=False, leaving=theirs))
    # Only temporary macros stay in sight after USE.
    statements.append(macros.create(temporary=True, leaving=theirs))
    con.execute(";\n".join(statements)).fetchall()
    _equipped.add(con)


def _macros(con: duckdb.DuckDBPyConnection) -> list[macros.Existing]:
    return macros.existing(lambda query: con.execute(query).fetchall())


def _databases(con: duckdb.DuckDBPyConnection) -> list[_Database]:
    rows = con.execute("""
        SELECT database_name, database_name = current_database(), coalesce(path, ''), readonly
        FROM duckdb_databases() WHERE type = 'duckdb' OR database_name = current_database()
    """).fetchall()
    return [
        _Database(name, current, not path or path.startswith(":memory:"), read_only)
        for name, current, path, read_only in rows
    ]


def _create_udfs(con: duckdb.DuckDBPyConnection) -> None:
    """UDFs belong to the whole database instance, and creating one twice is an error."""
    with con.cursor() as cursor:
        # On a cursor, this error cannot abort a transaction of the user's.
        with suppress(duckdb.CatalogException):
            cursor.execute(udfs.PROBE).fetchall()
            return
        for udf in udfs.every():
            options: dict[str, Any] = {"side_effects": udf.volatile}
            if udf.vectorised:
                options |= {"type": "arrow", "null_handling": "special"}
            # An open transaction would not see what a cursor creates. But a connection remembers the name even if
            # the transaction was rolled back, and then the cursor serves.
            for target in (con, cursor):
                with suppress(duckdb.CatalogException, duckdb.NotImplementedException):
                    target.create_function(udf.name, udf.function, udf.parameters, udf.returns, **options)
                    break


def _allow_bare_names(con: duckdb.DuckDBPyConnection) -> None:
    """DuckDB 2.0 logs a deprecation for `f(counts)` unless told otherwise, and 2.1 is to refuse it.

    A user's own choice stands. 1.5 has no such setting, and later versions may drop it.
    """
    chosen = _bare_names(con)
    if chosen == "DEFAULT" or (chosen is not None and chosen == _bare_names_by_default()):
        # The configuration may be locked, or the value gone.
        with suppress(duckdb.Error):
            con.execute(f"SET {_BARE_NAMES} = 'ENABLE_IMPLICIT_STRING'").fetchall()


def _bare_names(con: duckdb.DuckDBPyConnection) -> str | None:
    rows = con.execute(f"SELECT value FROM duckdb_settings() WHERE name = '{_BARE_NAMES}'").fetchall()
    return rows[0][0] if rows else None


@cache
def _bare_names_by_default() -> str | None:
    with duckdb.connect() as con:
        return _bare_names(con)
