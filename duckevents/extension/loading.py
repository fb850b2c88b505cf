"""What LOAD does to a database: it adds the UDFs, and the macros in a place where they touch no file.

An extension cannot reach the connection that loads it, so it cannot make temporary macros there. They go into an
attached in-memory database, which a connection puts on its search path. If the main database is in memory itself, they
go there too, and no search path is needed.
"""

import ctypes
import os
import warnings
from contextlib import suppress
from ctypes import byref, c_void_p
from functools import cache, partial

from duckevents import catalogue
from duckevents.catalogue.spec import ScalarFunction
from duckevents.engine import interrupts, macros, time_zones, udfs
from duckevents.engine.quoting import identifier
from duckevents.extension import c_api, callbacks, chunks
from duckevents.extension.boot import Host
from duckevents_udfs.data import zones
from duckevents_udfs.runtime.jit import Ints

HOME = "duckevents_macros"
"""The name of the attached database."""

SET_SEARCH_PATH = f"SET search_path = 'main,{HOME}.main'"
"""What a connection runs to see the macros. Its current database stays the first place to look, and to create in."""


def load(host: Host) -> None:
    """Equip the database of the LOAD that is under way."""
    if host.embedded:
        _serve_host(host.start_listening, host.stop_listening)
    api = c_api.read(host.api)
    zones.follow(partial(_zone_offsets, api))
    connection = api.connection(host.database)
    try:
        _add_udfs(api, connection)
        _add_macros(api, connection)
    finally:
        api.disconnect(byref(connection))


@cache
def _serve_host(start_listening: int, stop_listening: int) -> None:
    """Take Ctrl-C from the host's handler, and print warnings, which nobody else would."""
    start = ctypes.CFUNCTYPE(None, ctypes.c_int)(start_listening)
    stop = ctypes.CFUNCTYPE(None)(stop_listening)
    interrupts.listener = interrupts.Listener(start, stop, cancels=lambda: True)
    warnings.showwarning = _print_warning


def _zone_offsets(api: c_api.Api, zone: str, seconds: Ints) -> Ints | None:
    """As the host's DuckDB has them, whose version need not be that of Python's."""
    try:
        return time_zones.offsets_by(partial(chunks.private_rows, api), zone, seconds)
    except c_api.HostError:
        return None


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    with suppress(OSError):
        os.write(2, f"Warning: {message}\n".encode("utf-8", "replace"))


def _add_udfs(api: c_api.Api, connection: c_void_p) -> None:
    with suppress(c_api.HostError):
        api.execute(connection, udfs.PROBE)
        return  # `duckevents.register` has added them
    for udf in udfs.every():
        if not callbacks.register_udf(api, connection, udf):
            raise c_api.HostError(f"DuckDB did not take the function {udf.name}.")


def _add_macros(api: c_api.Api, connection: c_void_p) -> None:
    rows = partial(chunks.converter(api).rows, connection)
    [(main, in_memory)] = rows("""
        SELECT database_name, (path IS NULL OR path LIKE ':memory:%') AND NOT readonly AND type = 'duckdb'
        FROM duckdb_databases() WHERE database_name = current_database()
    """)
    if in_memory:
        theirs = {macro.name for macro in macros.existing(rows) if macro.database == main and not macro.ours}
        macros.warn_of(theirs)
        api.execute(connection, macros.create(temporary=False, leaving=theirs))

    api.execute(connection, f"ATTACH IF NOT EXISTS ':memory:' AS {HOME} (READ_WRITE)")
    api.execute(connection, f"USE {identifier(HOME)}; {macros.create(temporary=False)}")
    message = f"duckevents is loaded, but its macros are not on this connection's search path. Run {SET_SEARCH_PATH}."
    for function in catalogue.functions().values():
        if not isinstance(function, ScalarFunction):
            callbacks.register_refusal(api, connection, function, message)
