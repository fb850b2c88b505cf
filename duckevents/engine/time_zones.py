"""DuckDB's own knowledge of time zones, which may be older or newer than Python's."""

from collections.abc import Callable
from typing import Any

import duckdb
import numpy as np

from duckevents.engine.quoting import literal
from duckevents_udfs.data import zones
from duckevents_udfs.runtime.jit import Ints

# DuckDB takes no offset as a zone. These places have kept theirs, all year, since 1986 or earlier.
_ALWAYS_AT = {
    "-09:30": "Pacific/Marquesas",
    "+04:30": "Asia/Kabul",
    "+05:30": "Asia/Kolkata",
    "+05:45": "Asia/Kathmandu",
    "+06:30": "Asia/Yangon",
    "+09:30": "Australia/Darwin",
}


def duckdb_name(zone: str) -> str:
    """What to SET TimeZone to for a name or an offset. DuckDB itself would drop the minutes of 'UTC+05:30'."""
    name = zones.standard_name(zone) or zone
    if name.startswith(("+", "-")) and name.endswith(":00"):
        return f"Etc/GMT{-int(name[:3]):+d}"
    return _ALWAYS_AT.get(name, name)


def offsets_by(rows_of: Callable[[str], list[Any]], zone: str, seconds: Ints) -> Ints:
    """A zone's offsets in seconds, at so many seconds since 1970. `rows_of` runs a query."""
    offset = f"epoch(timezone({literal(zone)}, to_timestamp(s)))::BIGINT - s"
    [(found,)] = rows_of(f"SELECT list_transform('{seconds.tolist()}'::BIGINT[], lambda s: {offset})")
    return np.array(found, np.int64)


def offsets(zone: str, seconds: Ints) -> Ints | None:
    """The same from Python's DuckDB, or None if it lacks the zone. The caller's connection is busy with its query."""
    try:
        with duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False}) as con:
            return offsets_by(lambda query: con.execute(query).fetchall(), zone, seconds)
    except duckdb.Error:
        return None
