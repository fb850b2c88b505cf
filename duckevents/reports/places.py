"""The locations of a spatial scan: their names, coordinates and outlines."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from duckevents.engine.columns import INTERNAL, layout
from duckevents.engine.quoting import identifier
from duckevents.engine.sources import relation
from duckevents.reports import boundaries
from duckevents.reports.axis import Floats
from duckevents.reports.boundaries import Area
from duckevents.reports.rows import Rows
from duckevents.reports.study import Study
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.spatial.panel.places import point_names

_PAIRS = (("lon", "lat"), ("x", "y"))
_NAME_COLUMNS = ("name", "label", "title")


@dataclass(frozen=True)
class Places:
    """One series' locations that can be mapped. `keys` are text, and `positions` has the shape (locations, 2).

    `names` has a name for those keys that have one, and `outlines` an area. `areas` are all the areas to draw.
    `column` is what the source calls a location.
    """

    column: str
    keys: np.ndarray
    positions: Floats
    spherical: bool
    names: Mapping[str, str] = field(default_factory=dict)
    outlines: Mapping[str, Area] = field(default_factory=dict)
    areas: Sequence[Area] = ()

    def name(self, key: str) -> str:
        """A location as a reader knows it: "Loop", or "area 32" if it has only a number."""
        return self.names.get(key) or (f"{self.column} {key}" if key.replace(".", "").isdigit() else key)

    def named(self, keys: Iterable[str]) -> list[str]:
        """The names of some locations, for a list: only the first says what its number is a number of."""
        return [self.names.get(key, key) if at else self.name(key) for at, key in enumerate(keys)]

    def among(self, keys: Iterable[str]) -> np.ndarray:
        """A mask of these locations."""
        wanted = set(keys)
        return np.array([key in wanted for key in self.keys], bool)


def read(study: Study) -> list[Places]:
    """Each listed series' places. Coordinates come from `locations`, or else the source, or else the boundaries."""
    areas = [] if study.view.boundaries is None else boundaries.read(study.view.boundaries)
    pairs = _PAIRS[::-1] if {"x_col", "y_col"} & study.options.given else _PAIRS
    if "location" not in study.roles:
        return _points(study, next(pair for pair in pairs if set(pair) <= study.roles.keys()), areas)
    tables = [(study.source, study.roles)]
    if study.options.locations is not None:
        table = relation(study.options.locations)
        tables.insert(0, (table, layout(study.call, "locations", tuple(study.workspace.types(table))).roles))
    candidates = ((table, roles, pair) for table, roles in tables for pair in pairs if set(pair) <= roles.keys())
    table, roles, pair = next(candidates, (study.source, study.roles, None))
    coordinates = [f"{identifier(roles[axis])}::DOUBLE" for axis in pair] if pair else ["NULL::DOUBLE"] * 2
    located = _fetch(study, table, dict(zip("xy", coordinates, strict=True)))

    names: dict[str, str] = {}
    for table, _ in reversed(tables):
        if column := _name_column(study.workspace.types(table), study.roles["location"]):
            for rows in _fetch(study, table, {"name": f"{identifier(column)}::VARCHAR"}):
                names |= {key: _in_title_case(name) for key, name in zip(*rows.values(), strict=True) if name}
    return [_places(study, rows, pair != ("x", "y"), names, areas) for rows in located]


def _points(study: Study, pair: tuple[str, str], areas: list[Area]) -> list[Places]:
    """The places of a source with no location column. Each is a pair of coordinates, and is named by them."""
    spherical = pair != ("x", "y")
    x, y = (f"{study.column(axis)}::DOUBLE" for axis in pair)
    distinct = f"(SELECT DISTINCT {study.key_list}{x} AS {INTERNAL}_x, {y} AS {INTERNAL}_y FROM {study.source})"
    found = []
    for rows in study.fetch(distinct, {axis: f"{INTERNAL}_{axis}" for axis in "xy"}, "x, y"):
        positions = np.column_stack([rows["x"], rows["y"]])
        positions = positions[np.isfinite(positions).all(axis=1)]
        if areas and len(positions):
            _check_overlap(positions, areas)
        points = (positions[:, ::-1] if spherical else positions).tolist()
        keys = point_names(points)
        names = {key: f"({first:.7g}, {second:.7g})" for key, (first, second) in zip(keys, points, strict=True)}
        found.append(Places("", np.array(keys, object), positions, spherical, names, {}, areas))
    return found


def _fetch(study: Study, table: str, columns: Mapping[str, str]) -> list[Rows]:
    """Each series' locations in a table, by `key`, with one value of each of `columns`."""
    own = {name.lower() for name in study.workspace.types(table)}
    keys = [key for key in study.keys if key.lower() in own]
    location = identifier(study.roles["location"] if study.roles["location"].lower() in own else "location")
    # A side table may hold the keys in another type, such as DOUBLE for INTEGER.
    key = f"coalesce(TRY_CAST({location} AS {study.types[study.roles['location']]})::VARCHAR, {location}::VARCHAR, '')"
    grouping = ", ".join([*map(identifier, keys), location])
    values = ", ".join(f"min({value}) AS {INTERNAL}_{name}" for name, value in columns.items())
    distinct = f"(SELECT {grouping}, {values} FROM {table} GROUP BY {grouping})"
    return study.fetch(distinct, {"key": key} | {name: f"{INTERNAL}_{name}" for name in columns}, "key", keys=keys)


def _places(study: Study, rows: Rows, spherical: bool, names: Mapping[str, str], areas: list[Area]) -> Places:
    positions = np.column_stack([rows["x"], rows["y"]])
    outlines = boundaries.by_key(areas, rows["key"])
    for at, key in enumerate(rows["key"]):
        if key in outlines and not np.isfinite(positions[at]).all():
            positions[at] = outlines[key].centre
    known = np.isfinite(positions).all(axis=1)
    if areas and len(rows["key"]):
        _check_overlap(positions[known], areas)
    outline_names = {
        key: _in_title_case(str(area.properties[column]))
        for key, area in outlines.items()
        if (column := _name_column(area.properties, study.roles["location"])) and area.properties[column]
    }
    spherical = spherical and bool((np.abs(positions[known, 1]) <= 90).all())
    all_names = {**outline_names, **names}
    return Places(study.roles["location"], rows["key"][known], positions[known], spherical, all_names, outlines, areas)


def _check_overlap(positions: Floats, areas: list[Area]) -> None:
    corners = np.concatenate([ring for area in areas for ring in area.rings])
    if not ((positions >= corners.min(axis=0)) & (positions <= corners.max(axis=0))).all(axis=1).any():
        raise UsageError(
            "boundaries hold none of the locations. Give them in the locations' coordinates, longitude first, "
            "or with a property that has the locations' keys."
        )


def _name_column(columns: Iterable[str], location: str) -> str | None:
    """A column called name, or one such as area_name."""
    usual = (f"{location.lower()}_name", "location_name", *_NAME_COLUMNS)
    lowered = {column.lower(): column for column in columns if column.lower() != location.lower()}
    return next((lowered[name] for name in usual if name in lowered), None)


def _in_title_case(name: str) -> str:
    """Official lists often shout. Short names may be abbreviations, and stay."""
    return name.title() if name.isupper() and len(name) > 3 else name
