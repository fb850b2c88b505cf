"""The dbt-duckdb plugin. A profile turns it on with `plugins: [{module: duckevents.dbt}]`."""

import duckdb
from dbt.adapters.duckdb.plugins import BasePlugin

from duckevents.connection import register


class Plugin(BasePlugin):
    """Gives every model, test and hook the functions, and stores none of them in the database file."""

    def configure_connection(self, conn: duckdb.DuckDBPyConnection) -> None:
        """Register the functions on dbt's connection."""
        register(conn)

    def configure_cursor(self, cursor: duckdb.DuckDBPyConnection) -> None:
        """Register them on a thread's cursor too, which cannot see the connection's temporary macros."""
        register(cursor)
