"""The `exclude` table: stretches of time that the model does not learn from."""

import numpy as np

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.side_tables import excluded_stretches
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.runtime.jit import Bools


def learnable(batch: Batch, index: int, grid: Grid) -> Bools:
    """The bins that no excluded stretch touches."""
    starts, ends = excluded_stretches(batch, index, grid.calendar.clock)
    if not len(starts):
        return np.ones(len(grid.counts), bool)
    ends = np.where(ends == starts, np.nextafter(ends, np.inf), ends)
    first = np.searchsorted(grid.edges[1:], starts, "right")
    past = np.searchsorted(grid.edges[:-1], ends)
    size = len(grid.counts) + 1
    return np.cumsum(np.bincount(first, minlength=size) - np.bincount(past, minlength=size))[:-1] <= 0
