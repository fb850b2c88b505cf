"""What the commands that scan locations add: SaTScan's covariates, notes on the result, and coordinates."""

from collections.abc import Mapping
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from duckevents.catalogue.spec import SqlFunction, TableFunction
from duckevents.cli import messages
from duckevents.cli.geojson import Gazetteer
from duckevents.engine.columns import layout
from duckevents.engine.invocation import checked_call
from duckevents.engine.quoting import identifier
from duckevents.reading import satscan
from duckevents_udfs.data.errors import UsageError

_ALERT = 0.5  # the p_any over which a step is an alert


def covariates(con: duckdb.DuckDBPyConnection, function: TableFunction | SqlFunction, path: str) -> list[str]:
    """The covariates of a SaTScan case file, which a scan adjusts for as SaTScan does."""
    if satscan.ending(path) != ".cas" or not any(argument.name == "adjust_for" for argument in function.arguments):
        return []
    return [name for name in con.sql("FROM source").columns if satscan.COVARIATE.fullmatch(name)]


def mention_unscanned_steps(con: duckdb.DuckDBPyConnection, name: str, arguments: Mapping[str, Any]) -> None:
    """A user who expects all steps to be searched would take "no cluster" for an answer about all of them."""
    if name != "kulldorff_scan" or arguments.keys() & {"latest", "retrospective"}:
        return
    if (time := _roles(con, name, arguments, "source").get("time")) is None:
        return
    column = identifier(time)
    [(first, last)] = con.execute(f"SELECT min({column})::VARCHAR, max({column})::VARCHAR FROM source").fetchall()
    if first != last:
        messages.say(
            f"Note: the data runs from {first} to {last}, and only clusters that reach its last step were sought. "
            "Pass --retrospective for clusters at any time, or --latest N to scan each of the last N steps."
        )


def alerts(con: duckdb.DuckDBPyConnection, scanned: pa.Table) -> tuple[pa.Table, str]:
    """The alerts in mbss_scan's result, each with its likeliest type, and a note on what is left out."""
    step = ", ".join(map(identifier, scanned.column_names[: scanned.column_names.index("ts") + 1]))
    con.register("scanned", scanned)
    steps = con.sql(f"""
        FROM scanned QUALIFY row_number() OVER (PARTITION BY {step} ORDER BY posterior DESC, event_type) = 1
        ORDER BY {step}
    """).to_arrow_table()
    found = steps.filter(pc.field("p_any") > _ALERT)
    if len(found):
        lead = f"these are the alerts (p_any > {_ALERT}) among {len(steps):,} steps, each with its likeliest type"
    else:
        found = steps.sort_by([("log_odds", "descending")]).slice(0, 1)
        lead = f"no step is an alert (p_any > {_ALERT}), and this is the likeliest of {len(steps):,}"
    return found, f"Note: {lead}. Use --max-rows 0, --filter or -o FILE for more of the {len(scanned):,} rows."


def gazetteer(
    con: duckdb.DuckDBPyConnection, function: TableFunction | SqlFunction, arguments: Mapping[str, Any]
) -> Gazetteer | None:
    """The coordinates that a call's locations have, or None if the function takes no locations."""
    if not any(argument.name == "locations" for argument in function.arguments):
        return None
    own = _roles(con, function.name, arguments, "source")
    key = own.get("location")
    for table in ("locations", "source") if "locations" in arguments else ("source",):
        roles = _roles(con, function.name, arguments, table)
        for axes in [("x", "y")] if "x_col" in arguments else [("lon", "lat"), ("x", "y")]:
            if set(axes) <= roles.keys():
                if axes == ("x", "y"):
                    messages.say("Warning: x and y are not degrees, as GeoJSON expects. Tell your map their system.")
                if key is None:
                    return Gazetteer("location", _points(con, [roles[axis] for axis in axes], axes == ("lon", "lat")))
                return Gazetteer(key, _positions(con, table, key, [roles[axis] for axis in axes]))
    raise UsageError("GeoJSON needs coordinates. Pass --locations with a file of lat and lon, or write .json.")


def _points(con: duckdb.DuckDBPyConnection, axes: list[str], spherical: bool) -> dict[str, list[float]]:
    """The positions of a source that has no location column, under the keys that the scan gives them."""
    from duckevents_udfs.spatial.panel.places import point_names  # slow to load

    east, north = (f"{identifier(axis)}::DOUBLE" for axis in axes)
    points = con.execute(f"SELECT DISTINCT {east}, {north} FROM source WHERE isfinite({east} + {north})").fetchall()
    names = point_names(point[::-1] if spherical else point for point in points)
    return dict(zip(names, map(list, points), strict=True))


def _positions(con: duckdb.DuckDBPyConnection, table: str, key: str, axes: list[str]) -> dict[str, list[float]]:
    """Keys are spelled as in the source, which a result follows."""
    own_key = key if key.lower() in map(str.lower, con.sql(f"FROM {table}").columns) else "location"
    [key_type] = con.sql(f"SELECT {identifier(key)} FROM source").types
    east, north = (f"{identifier(axis)}::DOUBLE" for axis in axes)
    rows = con.execute(f"""
        SELECT DISTINCT TRY_CAST({identifier(own_key)} AS {key_type})::VARCHAR, [{east}, {north}]
        FROM {table} WHERE isfinite({east} + {north})
    """).fetchall()
    positions = dict(rows)
    if len(positions) < len(rows):
        raise UsageError("GeoJSON needs one point for each location, and some have several. Write each series apart.")
    return positions


def _roles(con: duckdb.DuckDBPyConnection, name: str, arguments: Mapping[str, Any], table: str) -> dict[str, str]:
    return layout(checked_call(con, name, arguments), table, tuple(con.sql(f"FROM {table}").columns)).roles
