"""The locations, where they are, and which are near each other."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.spatial.panel import keys

EARTH_RADIUS = 6371.0088  # km, the mean
MAX_NEIGHBOURS = 25_000_000  # over all locations
COORDINATES = ("lat", "lon", "x", "y")

_LIMITS = {"lat": 90.0, "lon": 360.0, "x": 1e100, "y": 1e100}
_SPARE = 12  # neighbours fetched beyond those wanted, so that ties at the edge fall by key
_ROUNDING = 1e-12  # a point on the edge of a circle is within it
_BLOCK = 500_000  # neighbours fetched between looks at Ctrl-C


class Places(NamedTuple):
    """I locations, in the order of their keys."""

    keys: pa.Array
    names: pa.Array  # the keys as text
    listed: np.ndarray  # named by a side table, and so known before its first row
    coordinates: dict[str, Floats]  # NaN where unknown
    axes: tuple[str, ...]  # the pair that distances are measured in, if there is one

    def plane(self, chosen: Ints) -> Floats:
        """The two coordinates of the chosen locations, which must have them."""
        if not self.axes:
            raise UsageError(
                "no columns are recognised as coordinates. Give lat and lon, or x and y, in the source or in "
                "locations => 'a table'; name them with lat_col and lon_col; or pass zones."
            )
        points = np.column_stack([self.coordinates[axis][chosen] for axis in self.axes])
        if (unknown := np.isnan(points).any(axis=1)).any():
            others = f", nor have {unknown.sum() - 1} more" if unknown.sum() > 1 else ""
            raise DataError(
                f"location '{self.names[chosen[unknown.argmax()]]}' has no coordinates{others}. "
                "Add them, check that keys are spelled alike (leading zeros too), or filter the rows out."
            )
        return points

    @property
    def spherical(self) -> bool:
        """Whether distances are great circles."""
        return "lat" in self.axes

    def of_rows(self, table: Table, series: Table) -> Ints:
        """The location of each row of a side table, or -1 if there is no such location."""
        named = keys.keys_like(table, keys.column_for(table, series, "location"), self.keys)
        return keys.positions(named, self.keys)

    def distances(self, origins: Ints, targets: Ints) -> Floats:
        """From each origin to its target: in km on a globe, and else in the units of x and y."""
        straight = np.linalg.norm(space(self, origins) - space(self, targets), axis=1)
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(straight / 2, 1.0)) if self.spherical else straight


def read(series: Table, locations: Table | None, others: Sequence[Table], planar: bool) -> tuple[Places, Ints]:
    """Every location that any table names, and the location of each row of the series."""
    codes, own = keys.coded(series, "location")
    sides = others if locations is None else [locations, *others]
    named = [keys.keys_like(table, keys.column_for(table, series, "location"), own) for table in sides]
    everywhere = pa.concat_arrays([own, *named]).unique().sort()
    rows = keys.positions(own, everywhere)[codes]
    names = keys.text(everywhere)
    listed = np.zeros(len(everywhere), bool)
    for some in named:
        listed[keys.positions(some, everywhere)] = True

    table, at = series, rows
    if locations is not None and any(map(locations.has, COORDINATES)):
        table, at = locations, keys.positions(named[0], everywhere)
    coordinates = {axis: one_each(table, axis, at, names) for axis in COORDINATES if table.has(axis)}
    for axis, values in coordinates.items():
        if (bad := np.abs(values) > _LIMITS[axis]).any():
            raise DataError(
                f"column \"{table.column_name(axis)}\" is {values[bad][0]:g} for location '{names[bad.argmax()]}', "
                f"but {'a latitude' if axis == 'lat' else axis} lies within ±{_LIMITS[axis]:g}. "
                "Check that lat and lon are not swapped; call projected coordinates x and y."
            )
    axes = next((pair for pair in _pairs(planar) if set(pair) <= coordinates.keys()), ())
    return Places(everywhere, names, listed, coordinates, axes), rows


def point_names(points: Iterable[Sequence[float]]) -> list[str]:
    """The keys of locations that are known only by their coordinates, such as '40.7, -73.9'."""
    return [f"{first + 0.0!r}, {second + 0.0!r}" for first, second in points]


def with_locations(series: Table, planar: bool) -> Table:
    """A series that has no location column, with one that names each row's coordinates."""
    axes = next((pair for pair in _pairs(planar) if all(map(series.has, pair))), None)
    if axes is None:
        raise UsageError(
            "no column is recognised as the location, nor any two as coordinates. Pass location_col => 'its name', or "
            "lat_col and lon_col. If each location has a column of its own, UNPIVOT them first."
        )
    for axis in axes:
        series.refuse(
            axis, np.isnan(series.numbers(axis)), "a row with no coordinate", "Fill it in, or filter the row out."
        )
    points, codes = np.unique(series.numbers(axes[0]) + 1j * series.numbers(axes[1]), return_inverse=True)
    names = pa.array(point_names(zip(points.real.tolist(), points.imag.tolist(), strict=True)))
    columns = {name: column[series.rows] for name, column in series.columns.items()}
    name = ", ".join(map(series.column_name, axes))
    return Table(
        series.name, columns | {name: names.take(codes)}, {**series.roles, "location": name}, slice(0, len(series))
    )


def _pairs(planar: bool) -> list[tuple[str, str]]:
    """The pairs of axes that distances may be measured in, the preferred first."""
    return [("x", "y")] if planar else [("lat", "lon"), ("x", "y")]


def one_each(table: Table, role: str, at: Ints, names: pa.Array) -> Floats:
    """Each location's value in a column, which its rows must agree on; NaN if none has one."""
    values = table.numbers(role)
    result = np.full(len(names), np.nan)
    if (unknown := np.isnan(values)).any():
        at, values = at[~unknown], values[~unknown]
    result[at] = values
    if (differs := result[at] != values).any():
        raise DataError(
            f'column "{table.column_name(role)}" of {table.name} has several values for location '
            f"'{names[at[differs].min()]}'. Give each location one."
        )
    return result


def space(places: Places, chosen: Ints) -> Floats:
    """Points whose straight distances rank as the locations' do: on a globe, chords rank as great circles."""
    points = places.plane(chosen)
    if not places.spherical:
        return points
    lat, lon = np.radians(points.T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


class Neighbours(NamedTuple):
    """Row p lists the distinct points by distance from point p, itself first. Ties fall in the order of keys."""

    point_of: Ints  # for each location
    nearest: Ints
    within: np.ndarray  # whether each lies within the radius


def neighbours(places: Places, chosen: Ints, most: int, radius: float | None, workers: Workers) -> Neighbours:
    """The `most` nearest points of each point that a chosen location stands on."""
    _, first, point_of = np.unique(places.plane(chosen) @ [1, 1j], return_index=True, return_inverse=True)
    points = space(places, chosen[np.sort(first)])
    point_of = np.argsort(np.argsort(first))[point_of]
    reach = np.inf if radius is None else radius
    if places.spherical:
        reach = 2 * np.sin(min(reach / EARTH_RADIUS, np.pi) / 2)
    reach *= 1 + _ROUNDING
    tree = KDTree(points)
    most = min(most, len(points))
    if radius is not None and most * len(points) > _BLOCK:
        blocks = np.array_split(points, len(points) // 1000 + 1)
        counts = workers.map(lambda block: tree.query_ball_point(block, reach, return_length=True).max(), blocks)
        most = min(most, max(counts))
    if most * len(points) > MAX_NEIGHBOURS:
        raise UsageError(
            f"{len(points):,} locations with up to {most:,} in a circle pass the limit of {MAX_NEIGHBOURS:,} "
            f"circles. Pass max_size => {MAX_NEIGHBOURS // len(points)} or less."
        )
    fetched = min(most + _SPARE, len(points))

    def search(centres: Ints) -> tuple[Ints, np.ndarray]:
        if fetched == len(points):  # the tree would rule nothing out
            distance = cdist(points[centres], points)
            nearest = distance.argsort(axis=1)
            distance.sort(axis=1)
        else:
            distance, nearest = (found.reshape(len(centres), fetched) for found in tree.query(points[centres], fetched))
        distance[nearest == centres[:, None]] = -1.0
        tied = np.flatnonzero((distance[:, 1:] <= distance[:, :-1]).any(axis=1))
        nearest[tied] = np.take_along_axis(nearest[tied], np.lexsort((nearest[tied], distance[tied])), axis=1)
        return nearest[:, :most], distance[:, :most] <= reach

    found = workers.map(search, np.array_split(np.arange(len(points)), len(points) * fetched // _BLOCK + 1))
    return Neighbours(point_of, *map(np.concatenate, zip(*found, strict=True)))
