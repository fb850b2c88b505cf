"""The temporary tables that one report needs on the user's connection."""

import os
import uuid
from contextlib import ExitStack, suppress
from typing import Any, Self

import duckdb
import pyarrow as pa

from duckevents.engine.columns import INTERNAL
from duckevents_udfs.data.errors import UsageError


class Workspace(ExitStack):
    """Temporary tables need no writable database, and leave the user's transaction open."""

    def __init__(self, con: duckdb.DuckDBPyConnection) -> None:
        super().__init__()
        self.con = con

    def __enter__(self) -> Self:
        if not self.rows(f"FROM duckdb_functions() WHERE function_name = '{INTERNAL}_plan'"):
            raise UsageError("this connection lacks the functions. Call duckevents.register(con) first.")
        return self

    def name_of(self, table: Any, argument: str) -> str:
        """A table's name or path as it is; a data frame gets a name for as long as the report takes."""
        if isinstance(table, str | os.PathLike):
            return os.fsdecode(table)
        if isinstance(table, pa.RecordBatchReader):
            table = table.read_all()  # a stream can be read only once
        name = _new_name()
        try:
            self.con.register(name, table)
        except duckdb.InvalidInputException:
            raise UsageError(
                f"{argument} cannot be a {type(table).__name__}. Give a table's name or a data frame."
            ) from None
        self.callback(self._drop, "VIEW", name)
        return name

    def store(self, query: str) -> str:
        """Run a query into a temporary table, and give its name."""
        name = _new_name()
        self.callback(self._drop, "TABLE", name)
        self.rows(f"CREATE TEMP TABLE {name} AS {query}")
        return name

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        """A query's rows as tuples."""
        return self.con.execute(query).fetchall()

    def arrow(self, query: str) -> pa.Table:
        """A query's rows as an Arrow table."""
        return self.con.sql(query).to_arrow_table()

    def types(self, relation: str) -> dict[str, str]:
        """The SQL type of each column, by name."""
        return {name: kind for name, kind, *_ in self.rows(f"DESCRIBE FROM {relation}")}

    def _drop(self, kind: str, name: str) -> None:
        # After an error in the user's transaction nothing can run, and their rollback drops it.
        with suppress(duckdb.Error):
            self.rows(f"DROP {kind} IF EXISTS temp.{name}")


def _new_name() -> str:
    return f"{INTERNAL}_report_{uuid.uuid4().hex}"
