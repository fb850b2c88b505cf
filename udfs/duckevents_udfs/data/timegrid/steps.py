"""From time stamps to evenly spaced steps."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.clock import DAY, HOUR, WEEK, Clock, Duration
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid import lattice as lattices
from duckevents_udfs.data.timegrid.lattice import MONDAY, Lattice
from duckevents_udfs.runtime.jit import Floats, Ints

MAX_STEPS = 1_000_000
_JITTER = 0.05  # of a step


class Steps(NamedTuple):
    """T steps; step t is [edges[t], edges[t + 1]). With no time column there is one, with NaN edges."""

    edges: Floats
    clock: Clock
    lattice: Lattice | None

    @property
    def total(self) -> int:
        return len(self.edges) - 1

    def slots(self, most: int) -> tuple[Ints, int]:
        """Each step's place in the longest calendar cycle of at most so many steps, and that cycle's length."""
        lattice = self.lattice
        if lattice is not None and not self.clock.numeric:
            for cycle in (12,) if lattice.axis == "month" else (WEEK, DAY):
                period = int(cycle // lattice.width)
                if cycle % lattice.width == 0 and period <= most:
                    if lattice.axis == "month":
                        return np.arange(self.total) % period, period
                    wall = self.clock.to_wall(self.edges[:-1])
                    return ((wall - MONDAY) // lattice.width).astype(np.int64) % period, period
        return np.zeros(self.total, np.int64), 1


def read(series: Table, every: Duration | float | None) -> tuple[Steps, Ints]:
    """The steps from the first row to the last, and the step of each row."""
    if not series.has("time"):
        return Steps(np.full(2, np.nan), Clock("DOUBLE"), None), np.zeros(len(series), np.int64)
    clock, times = series.clock, series.times()
    # Rows mostly come a step at a time, and hashing each run once is far cheaper than hashing every row.
    runs = np.flatnonzero(np.concatenate([[True], times[1:] != times[:-1]]))
    encoded = pa.array(times[runs]).dictionary_encode()
    stamps = encoded.dictionary.to_numpy()
    if every is not None:
        lattice = lattices.aligned(every, clock, stamps.min())
    elif len(stamps) > 1:
        lattice = _inferred(_one_a_step(np.sort(stamps), clock), clock)
    else:
        # One stamp says nothing of a step's length, unless it is a date.
        edges = stamps[0] + np.array([0.0, DAY * (clock.kind == "DATE")])
        return Steps(edges, clock, None), np.zeros(len(series), np.int64)
    if not (np.ptp(stamps) / lattice.span < MAX_STEPS and np.abs(stamps).max() / lattice.span < 2.0**52):
        raise DataError(
            f'column "{series.column_name("time")}" runs from {clock.show(stamps.min())} to '
            f"{clock.show(stamps.max())}, which in steps of {clock.show_span(lattice.span)} passes the limit of "
            f"{MAX_STEPS:,} steps. Filter out stray times, or pass a wider every."
        )
    bins = lattice.nearest(stamps, clock) if every is None else lattice.containing(stamps, clock)
    edges = lattice.starts(np.arange(bins.min(), bins.max() + 2), clock)
    if every is None and (lattice.axis == "month" or clock.numeric):
        # A month stamped on its last day, or a number such as 0.3, must still join to its own rows.
        exact = clock.numeric and np.abs(edges[bins - bins.min()] - stamps).max() < 1e-6 * lattice.span
        if exact or (not clock.numeric and len(stamps) == len(edges) - 1):
            edges[-1] += np.max(stamps) - edges[-2]
            edges[bins - bins.min()] = stamps
    step = (bins - bins.min())[encoded.indices.to_numpy()]
    return Steps(edges, clock, lattice), np.repeat(step, np.diff(runs, append=len(times)))


def _one_a_step(stamps: Floats, clock: Clock) -> Floats:
    """Where locations report a moment apart, the stamps come in tight bunches: keep the middle of each."""
    gaps = np.diff(stamps)
    sizes = np.unique(gaps)
    if clock.kind in ("TIMESTAMP", "TIMESTAMPTZ") and len(sizes) > 1:
        wide = sizes[1 + np.argmax(sizes[1:] / sizes[:-1])]
        first = np.flatnonzero(np.concatenate([[True], gaps >= wide]))
        last = np.append(first[1:], len(stamps)) - 1
        if len(first) > 2 and (stamps[last] - stamps[first]).max() < min(_JITTER * wide, HOUR):
            return stamps[(first + last) // 2]
    return stamps


def _inferred(stamps: Floats, clock: Clock) -> Lattice:
    lattice = lattices.infer(stamps, clock)
    if clock.kind == "DATE" and (lattice is None or (lattice.axis != "month" and lattice.width % DAY)):
        # Rare cases leave gaps of any length between their dates.
        width = float(np.gcd.reduce((np.diff(stamps) // DAY).astype(np.int64))) * DAY
        return Lattice("elapsed", width, stamps[0] % width)
    if lattice is None:
        raise DataError("the times are not evenly spaced. Pass every => '1 day' (or another width) to bin them.")
    return lattice
