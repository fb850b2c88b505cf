"""The evenly spaced steps of a panel, whose places share their times."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.clock import DAY, WEEK, Clock, Duration
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid.binning import Limit, assign
from duckevents_udfs.data.timegrid.inference import infer_from_reports
from duckevents_udfs.data.timegrid.lattice import MONDAY, Lattice, aligned
from duckevents_udfs.runtime.jit import Floats, Ints

MAX_STEPS = 1_000_000


class Steps(NamedTuple):
    """T steps; step t is [edges[t], edges[t + 1]). With no time column there is one, with NaN edges."""

    edges: Floats
    clock: Clock
    lattice: Lattice | None

    @property
    def total(self) -> int:
        """T, the number of steps."""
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
        lattice = aligned(every, clock, stamps.min())
    elif len(stamps) > 1:
        lattice = infer_from_reports(stamps, clock)
    else:
        # One stamp says nothing of a step's length, unless it is a date.
        edges = stamps[0] + np.array([0.0, DAY * (clock.kind == "DATE")])
        return Steps(edges, clock, None), np.zeros(len(series), np.int64)
    limit = Limit(MAX_STEPS, "steps", series.column_name("time"))
    _, edges, index = assign(stamps, lattice, clock, every is None, limit)
    if every is None and (lattice.axis == "month" or clock.numeric):
        # A month stamped on its last day, or a number such as 0.3, must still join to its own rows.
        exact = clock.numeric and np.abs(edges[index] - stamps).max() < 1e-6 * lattice.span
        if exact or (not clock.numeric and len(stamps) == len(edges) - 1):
            edges[-1] += np.max(stamps) - edges[-2]
            edges[index] = stamps
    step = index[encoded.indices.to_numpy()]
    return Steps(edges, clock, lattice), np.repeat(step, np.diff(runs, append=len(times)))
