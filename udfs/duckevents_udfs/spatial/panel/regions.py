"""The sets of locations to search: circles, rectangles on a grid, connected sets, or the user's zones."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Bools, Ints, kernel
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.spatial.panel import connected, keys
from duckevents_udfs.spatial.panel.places import MAX_NEIGHBOURS, Places, neighbours


class Regions(NamedTuple):
    """Region r is members[start[r]:stop[r]], and no two are the same set.

    Regions that share a start form a chain: they come together, each holding the one before. So a sum over
    a region costs only the locations that it adds.
    """

    members: Ints
    start: Ints
    stop: Ints

    @property
    def sizes(self) -> Ints:
        """How many locations each region holds."""
        return self.stop - self.start

    def only(self, kept: np.ndarray) -> "Regions":
        """Some of the regions, still in their order."""
        return Regions(self.members, self.start[kept], self.stop[kept])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Each region's total of a value that every location has."""
        totals = np.empty(len(self.start), values.dtype)
        _fill_sums(self, values, totals)
        return totals

    def lists(self, chosen: Ints, names: pa.Array) -> pa.Array:
        """The chosen regions' locations, in the order of their keys."""
        sizes = self.stop[chosen] - self.start[chosen]
        base = np.repeat(np.arange(len(chosen)) * len(names), sizes)
        members = np.sort(base + self.members[ranges(self.start[chosen], sizes)]) - base
        return pa.ListArray.from_arrays(np.concatenate([[0], np.cumsum(sizes)]), names.take(members))


@kernel
def _fill_sums(regions: Regions, values: np.ndarray, totals: np.ndarray) -> None:
    """The loop of `Regions.sums`."""
    members, starts, stops = regions
    for r in range(len(starts)):
        continues = r > 0 and starts[r] == starts[r - 1]
        totals[r] = totals[r - 1] if continues else values[members[starts[r]]]
        for at in range(stops[r - 1] if continues else starts[r] + 1, stops[r]):
            totals[r] += values[members[at]]


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """starts[0], starts[0] + 1, ... for sizes[0] numbers, then the same for each of the others."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


class Search:
    """Builds the regions that a call asks for. Its series often share their locations, so the last are kept."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._last: tuple[object, Regions] | None = None

    def regions(self, index: int, places: Places, known: Ints) -> Regions:
        """A series' regions over its known locations."""
        batch = self._batch
        options = batch.options
        last = self._last  # read once, as another series' thread may replace it
        if (zones := keys.side_table(batch, index, "zones")) is not None:
            return _distinct(_zones(places, batch.series(index), zones), places)
        layout = [known.tobytes(), places.plane(known).tobytes()]
        if options.regions == "connected":
            graph = connected.read_graph(batch, index, places)
            layout += [graph.indptr.tobytes(), graph.indices.tobytes()]
        if last is None or last[0] != layout:
            if options.regions == "grid":
                found = _rectangles(places, known, options.grid, options.max_cells, batch.workers)
            elif options.regions == "connected":
                found = _connected(batch, graph, places, known)
            else:
                found = _circles(places, known, options.max_size or len(known), options.max_radius, batch.workers)
            last = self._last = layout, _distinct(found, places)
        return last[1]


def _distinct(regions: Regions, places: Places) -> Regions:
    # Sums of random 64-bit marks tell sets apart: among a million, two collide once in 4e7 calls.
    marks = np.random.default_rng(0).integers(0, 2**64, len(places.keys), np.uint64)
    sums = regions.sums(marks)
    # Sorting is far quicker than argsort, so each region's number takes the place of its sum's last bits.
    number_bits = np.uint64(2 ** len(sums).bit_length() - 1)
    numbered = _numbered(sums, number_bits)
    numbered.sort()
    return regions.only(_first_of_each(sums, numbered, number_bits))


@kernel
def _numbered(sums: np.ndarray, number_bits: np.uint64) -> np.ndarray:
    """The sums, each with its own index in `number_bits`."""
    numbered = np.empty(len(sums), np.uint64)
    for r in range(len(sums)):
        numbered[r] = sums[r] & ~number_bits | np.uint64(r)
    return numbered


@kernel
def _first_of_each(sums: np.ndarray, numbered: np.ndarray, number_bits: np.uint64) -> Bools:
    """Whether each sum is the first with its value. Equal ones are in one run of `numbered`, in order."""
    first = np.ones(len(sums), np.bool_)
    for at in range(1, len(numbered)):
        earlier = at - 1
        while earlier >= 0 and numbered[earlier] ^ numbered[at] <= number_bits:
            if sums[numbered[earlier] & number_bits] == sums[numbered[at] & number_bits]:
                first[numbered[at] & number_bits] = False
                break
            earlier -= 1
    return first


def _circles(places: Places, known: Ints, most: int, radius: float | None, workers: Workers) -> Regions:
    """A chain for each point. Locations that share a point enter together, or not at all."""
    point_of, nearest, within = neighbours(places, known, most, radius, workers)
    if len(nearest) == len(known):
        # No two share a point, which spares most of the work below.
        members = nearest.ravel() if radius is None else nearest[within]
        members = members if len(known) == len(places.keys) else known[members]
        lengths = within.sum(axis=1)
        return Regions(members, np.repeat(np.cumsum(lengths) - lengths, lengths), np.arange(1, len(members) + 1))
    crowd = np.bincount(point_of)
    sizes = np.cumsum(crowd[nearest], axis=1)
    kept = within & (sizes <= most)
    kept[:, 0] = True
    points = nearest[kept]
    stop = np.cumsum(crowd[points])
    _require_room(stop[-1], "a smaller max_size")
    members = known[np.argsort(point_of, kind="stable")][ranges((np.cumsum(crowd) - crowd)[points], crowd[points])]
    return Regions(members, stop - sizes[kept], stop)


def _connected(batch: Batch, graph: csr_array, places: Places, known: Ints) -> Regions:
    """Every connected set that holds a location and lies within its largest circle."""
    most = batch.options.max_size or connected.DEFAULT_SIZE
    circles = _circles(places, known, most, batch.options.max_radius, batch.workers)
    starts, smallest = np.unique(circles.start, return_index=True)
    windows = []
    for start, centres, end in zip(
        starts, circles.stop[smallest], np.maximum.reduceat(circles.stop, smallest), strict=True
    ):
        nearest = circles.members[start:end]
        windows += [np.append(centre, nearest[nearest != centre])[:most] for centre in circles.members[start:centres]]
    found = connected.chains(windows, graph, MAX_NEIGHBOURS, batch.workers.stop)
    batch.workers.check()
    if found is None:
        raise UsageError(
            f"the connected regions would add up to over {MAX_NEIGHBOURS:,} locations. "
            f"Pass a max_size under {most}: each one less about halves them."
        )
    return Regions(*found)


def _rectangles(places: Places, known: Ints, side: int, most: int, workers: Workers) -> Regions:
    """A chain for each range of columns and bottom row, growing by a row at a time."""
    points = places.plane(known)
    if places.spherical:
        # Cut the globe at the widest gap between longitudes, which need not be the 180th meridian.
        east = np.sort(points[:, 1] % 360)
        if np.ptp(points[:, 1]) > 180:
            points[:, 1] = (points[:, 1] % 360 - east[np.diff(east, prepend=east[-1] - 360).argmax()]) % 360
    extent = np.ptp(points, axis=0)
    cells = (points - points.min(axis=0)) / np.where(extent > 0, extent, 1.0) * side
    column, row = np.minimum(cells.astype(np.int64), side - 1).T
    most = min(most, side)
    reach = np.minimum(np.arange(1, most + 1), side + 1 - np.arange(1, most + 1)).sum()
    _require_room(len(known) * int(reach) * most, "a smaller max_cells")

    order = np.argsort(row, kind="stable")
    column, row, known = column[order], row[order], known[order]
    members, starts, stops = [], [], []
    used = 0
    occupied = np.unique(column)
    for left in occupied:
        workers.check()
        for right in occupied[(occupied >= left) & (occupied < left + most)]:
            strip = (column >= left) & (column <= right)
            rows, first, crowd = np.unique(row[strip], return_index=True, return_counts=True)
            heights = np.searchsorted(rows, rows + most) - np.arange(len(rows))
            tops = ranges(np.arange(len(rows)), heights)
            start = used + np.repeat(first, heights)
            members.append(known[strip])
            starts.append(start)
            stops.append(used + first[tops] + crowd[tops])
            used += len(members[-1])
    return Regions(*map(np.concatenate, (members, starts, stops)))


def _zones(places: Places, series: Table, zones: Table) -> Regions:
    pairs = np.unique(keys.coded(zones, "zone")[0] * len(places.keys) + places.of_rows(zones, series))
    zone, members = np.divmod(pairs, len(places.keys))
    sizes = np.bincount(zone)
    return Regions(members, np.cumsum(sizes) - sizes, np.cumsum(sizes))


def _require_room(members: int, remedy: str) -> None:
    if members > MAX_NEIGHBOURS:
        raise UsageError(
            f"the regions would add up to {members:,} locations, over the limit of {MAX_NEIGHBOURS:,}. Pass {remedy}."
        )
