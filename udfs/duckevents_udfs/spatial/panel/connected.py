"""Regions of any connected shape, among each location's nearest: Tango and Takahashi's flexible scan."""

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.runtime.jit import Ints, Stop, kernel, stopped
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.places import Places

DEFAULT_SIZE = 15


def read_graph(batch: Batch, index: int, places: Places) -> csr_array:
    """[I, I]: which locations touch, from the table `neighbours`. A pair may be given in either order, or in both."""
    table = keys.side_table(batch, index, "neighbours")
    assert table is not None
    by = {name.lower() for name in batch.keys}
    columns = [name for name in table.columns if name.lower() not in by]
    if len(columns) != 2:
        raise UsageError(
            f"neighbours needs two columns of locations, and has {', '.join(f'{name!r}' for name in columns)}. "
            "Select just the two that make a pair."
        )
    named = pa.concat_arrays([keys.keys_like(table, column, places.keys) for column in columns])
    found = keys.positions(named, places.keys)
    pairs = found.reshape(2, -1)
    usable = (pairs >= 0).all(axis=0)
    if not usable.all():
        problem = f"neighbours names '{named[found.argmin()]}', which is no location of the source or of locations"
        if not usable.any():
            raise DataError(f"{problem}, nor does any pair fit. Check that keys are spelled alike, leading zeros too.")
        batch.warn(
            index,
            f"{problem}. Such pairs, {np.count_nonzero(~usable):,} in all, were left out. Add it, or filter them out.",
        )
    one, other = pairs[:, usable]
    size = len(places.keys)
    return csr_array((np.ones(2 * len(one), bool), (np.append(one, other), np.append(other, one))), (size, size))


def chains(windows: list[Ints], graph: csr_array, most: int, stop: Stop) -> tuple[Ints, Ints, Ints] | None:
    """The members, starts and stops of every connected set within a window that holds the window's first location.

    None if they would have over `most` members. A window has at most 62 locations, so that a set is one integer.
    """
    flat = np.concatenate(windows)
    offsets = np.append(0, np.cumsum([len(window) for window in windows]))
    touching = _touching(flat, offsets, graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    nothing = np.empty(0, np.int64)
    used, count = _walk(flat, offsets, touching, (nothing, nothing, nothing), most, stop)
    if used > most:
        return None
    found = np.zeros(used, np.int64), np.zeros(count, np.int64), np.zeros(count, np.int64)
    _walk(flat, offsets, touching, found, most, stop)
    return found


@kernel
def _touching(windows: Ints, offsets: Ints, first_edge: Ints, edges: Ints) -> Ints:
    """For each location of each window, a bit for each place in that window that it touches."""
    touching = np.zeros(len(windows), np.int64)
    bits = np.zeros(len(first_edge), np.int64)
    for window in range(len(offsets) - 1):
        first, end = offsets[window], offsets[window + 1]
        for at in range(first, end):
            bits[windows[at]] = 1 << (at - first)
        for at in range(first, end):
            for edge in range(first_edge[windows[at]], first_edge[windows[at] + 1]):
                touching[at] |= bits[edges[edge]]
        for at in range(first, end):
            bits[windows[at]] = 0
    return touching


@kernel
def _walk(
    windows: Ints, offsets: Ints, touching: Ints, found: tuple[Ints, Ints, Ints], most: int, stop: Stop
) -> tuple[int, int]:
    """Count the members and the regions, and write them in `found` unless it is empty. Gives up beyond `most` members.

    A set grows depth first by a location that it touches. One that was passed over is never taken further down, so
    each set comes once. Each descent is a chain.
    """
    members, starts, stops = found
    path = np.empty(64, np.int64)
    # At each depth: the places that may come next, and those that have been offered on the way there.
    offered = np.empty(64, np.int64)
    seen = np.empty(64, np.int64)
    used = count = start = 0
    for window in range(len(offsets) - 1):
        first = offsets[window]
        offered[0] = seen[0] = 1
        depth = 0
        descending = False
        while depth >= 0:
            if used > most or stopped(stop):
                return used, count
            if offered[depth] == 0:
                depth -= 1
                descending = False
                continue
            place = 0
            while not offered[depth] >> place & 1:
                place += 1
            offered[depth] ^= 1 << place
            path[depth] = windows[first + place]
            if not descending:
                start = used
            if len(members):
                for at in range(used, start + depth + 1):
                    members[at] = path[at - start]
                starts[count] = start
                stops[count] = start + depth + 1
            used = start + depth + 1
            count += 1
            offered[depth + 1] = offered[depth] | (touching[first + place] & ~seen[depth])
            seen[depth + 1] = seen[depth] | touching[first + place]
            depth += 1
            descending = True
    return used, count
