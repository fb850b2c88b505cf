"""Results as GeoJSON (RFC 7946): a feature for each row, with its columns as properties."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from duckevents.cli import writers
from duckevents.engine.quoting import identifier
from duckevents_udfs.data.errors import UsageError

_AXES = (
    (("lon", "lng", "long", "longitude"), ("lat", "latitude")),
    (("x", "easting"), ("y", "northing")),
)


class Gazetteer(NamedTuple):
    """Where the locations of a call are."""

    key: str  # the name of the location column
    positions: Mapping[str, list[float]]  # [longitude, latitude] or [x, y], by key as text


def write(con: duckdb.DuckDBPyConnection, query: str, path: Path, gazetteer: Gazetteer | None) -> None:
    """A row that lists locations is a MultiPoint, and one with a single location or coordinates is a Point."""
    columns = con.sql(query).columns
    if gazetteer is not None and "locations" in columns:
        keys = con.execute(f"SELECT locations::VARCHAR[] FROM ({query})").fetchall()
        shapes = [_shape("MultiPoint", [*filter(None, map(gazetteer.positions.get, each))]) for (each,) in keys]
    elif gazetteer is not None and gazetteer.key in columns:
        keys = con.execute(f"SELECT {identifier(gazetteer.key)}::VARCHAR FROM ({query})").fetchall()
        shapes = [_shape("Point", gazetteer.positions.get(key)) for (key,) in keys]
    else:
        east, north = (f"{identifier(name)}::DOUBLE" for name in _coordinate_columns(columns))
        points = con.execute(f"SELECT if(isfinite({east} + {north}), [{east}, {north}], NULL) FROM ({query})")
        shapes = [_shape("Point", point) for (point,) in points.fetchall()]

    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        # DuckDB writes the properties, so that they are spelled as in the other JSON formats.
        writers.copy(con, query, Path(folder, "rows"), "jsonl")
        with Path(folder, "rows").open(encoding="utf-8", newline="\n") as rows, path.open("w", encoding="utf-8") as out:
            out.write('{"type": "FeatureCollection", "features": [')
            for number, (shape, row) in enumerate(zip(shapes, rows, strict=True)):
                out.write(",\n" if number else "\n")
                out.write(f'{{"type": "Feature", "geometry": {json.dumps(shape)}, "properties": {row.strip()}}}')
            out.write("\n]}\n")


def _shape(kind: str, coordinates: list[Any] | None) -> dict[str, Any] | None:
    return {"type": kind, "coordinates": coordinates} if coordinates else None


def _coordinate_columns(columns: list[str]) -> tuple[str, str]:
    for east_names, north_names in _AXES:
        east = [name for name in columns if name.lower() in east_names]
        north = [name for name in columns if name.lower() in north_names]
        if east and north:
            return east[0], north[0]
    raise UsageError("GeoJSON needs places, and the result has no columns lat and lon. Add them, or write .json.")
