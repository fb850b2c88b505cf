"""Places times in the bins of a lattice."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.clock import Clock
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.data.timegrid.lattice import Lattice
from duckevents_udfs.runtime.jit import Floats, Ints

_EXACT_BIN_NUMBERS = 2.0**52


class Binning(NamedTuple):
    """Bin t is [edges[t], edges[t + 1]), and number `first` + t of its lattice. Time i is in bin bin_of[i]."""

    first: int
    edges: Floats
    bin_of: Ints


class Limit(NamedTuple):
    """The most bins that a method takes, what it calls them, and the time column to blame."""

    most: int
    noun: str
    column: str

    def refusal(self, times: Floats, lattice: Lattice, clock: Clock, reason: str = "") -> DataError:
        """The error for times that need too many bins."""
        return DataError(
            f'column "{self.column}" runs from {clock.show(times.min())} to {clock.show(times.max())}, which in '
            f"{self.noun} of {clock.show_span(lattice.span)} passes the limit of {self.most:,} {self.noun}{reason}. "
            "Filter out stray times, or pass a wider every."
        )

    def check(self, times: Floats, lattice: Lattice, clock: Clock) -> None:
        """Raise a DataError if the times need too many bins, or bins too far from zero to be numbered exactly."""
        earliest = times.min()
        latest = times.max()
        if latest - earliest >= self.most * lattice.span or max(-earliest, latest) > _EXACT_BIN_NUMBERS * lattice.span:
            raise self.refusal(times, lattice, clock)


def assign(times: Floats, lattice: Lattice, clock: Clock, stamped: bool, limit: Limit) -> Binning:
    """The bins from the first time's to the last's.

    A time that is `stamped` names its bin, and may be a little early. Any other falls in its bin.
    """
    limit.check(times, lattice, clock)
    numbers = lattice.nearest(times, clock) if stamped else lattice.containing(times, clock)
    first = int(numbers.min())
    edges = lattice.starts(np.arange(first, int(numbers.max()) + 2), clock)
    return Binning(first, edges, numbers - first)
