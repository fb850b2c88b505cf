"""Event detection inside DuckDB.

con = duckevents.connect()
con.sql("FROM mmpp_detect(counts, period => 'week')")
"""

from duckevents import paths

paths.find_udfs()

from duckevents.connection import connect, register  # noqa: E402
from duckevents_udfs.errors import DuckEventsWarning  # noqa: E402

__version__ = "0.1.0"
__all__ = ["DuckEventsWarning", "connect", "register"]
