"""Blocks: the days, or the bins if they are wider, over which the level and the calendar are fitted."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline import tuning
from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.runtime.jit import Floats, Ints


class Blocks(NamedTuple):
    """B stretches of bins. Block b is bins edges[b] to edges[b + 1]."""

    edges: Ints
    lengths: Ints
    size: int  # the bins in a usual block
    lasting: int  # the blocks that a change must last to be the level's

    def totals(self, values: Floats) -> Floats:
        """Each block's sum, along the first axis."""
        return values if self.size == 1 else np.add.reduceat(values, self.edges[:-1])

    def spread(self, values: Floats) -> Floats:
        """Each block's value at each of its bins."""
        return values if self.size == 1 else values.repeat(self.lengths, axis=0)

    @property
    def centres(self) -> Floats:
        """In bins."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2


def size_and_lasting(calendar: Calendar, bins: int, drift: object) -> tuple[int, int]:
    """Blocks are a day, or a period on a numeric axis, unless the series is too short to have many of those."""
    size = calendar.bins_per_day if calendar.slots >= 12 or not calendar.clock.numeric else 1
    if calendar.days == 1 and bins <= tuning.LASTING_BLOCKS / 2 * size:
        size = bins / tuning.LASTING_BLOCKS
    size = max(round(size), 1)
    blocks = bins / size
    if not isinstance(drift, str):
        lasting = min(calendar.clock.span(drift, "drift") / calendar.lattice.span / size, 100 * blocks)  # type: ignore[arg-type]
    else:
        months = calendar.lattice.axis == "month"
        longest = max(12 / calendar.lattice.width, 4) if months else tuning.LASTING_BLOCKS
        lasting = min(longest, max(blocks / 4, 2 * calendar.slots / size))
    return size, max(round(lasting), 2)


def blocks_of(series: Series, drift: object) -> Blocks:
    """A series' blocks. Those that are days start at local midnight, however the clock changes."""
    calendar = series.calendar
    bins = len(series.values)
    size, lasting = size_and_lasting(calendar, bins, drift)
    if size > 1 and size == round(calendar.bins_per_day) and not calendar.clock.numeric:
        days = calendar.days_of(series.edges[:-1])
        starts = np.flatnonzero(days[1:] != days[:-1]) + 1
    else:
        starts = np.arange(size, bins, size)
    edges = np.concatenate([[0], starts, [bins]])
    return Blocks(edges, edges[1:] - edges[:-1], size, lasting)
