"""The dbt-duckdb plugin. A profile turns it on with `plugins: [{module: duckevents.dbt}]`."""

import duckdb
from dbt.adapters.duckdb.plugins import BasePlugin

from duckevents.connection import register


class Plugin(BasePlugin):
    """Gives every model, test and hook the functions, and stores none of them in the database file."""

    def configure_connection(self, conn: duckdb.DuckDBPyConnection) -> None:
        register(conn)

    def configure_cursor(self, cursor: duckdb.DuckDBPyConnection) -> None:
        # Each of dbt's threads has a cursor, which cannot see the connection's temporary macros.
        register(cursor)
