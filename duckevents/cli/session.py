"""The connection that a command works on."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import duckdb

import duckevents
from duckevents.engine.quoting import literal


@contextmanager
def connected(
    threads: int | None, database: str = ":memory:", read_only: bool = False
) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection with the functions registered, for one command. Its temporary files are removed afterwards."""
    # Nothing is downloaded unasked, and a table's name is never taken for one of our own variables.
    config: dict[str, Any] = {"autoinstall_known_extensions": False, **({"threads": threads} if threads else {})}
    with tempfile.TemporaryDirectory(prefix="duckevents-") as spill:
        if database == ":memory:":
            # DuckDB would spill into the current folder.
            config["temp_directory"] = spill
        with duckevents.connect(database, read_only=read_only, config=config) as con:
            con.execute("SET python_enable_replacements = false; SET enable_progress_bar = false").fetchall()
            yield con


def use_zone(con: duckdb.DuckDBPyConnection, zone: str) -> None:
    """Read and show the connection's times in this zone."""
    con.execute(f"SET TimeZone = {literal(zone)}").fetchall()
