"""A lattice: bins of one width, without beginning or end, each with its own number."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.clock import DAY, HOUR, MONTH, Clock, Duration
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Floats, Ints

MONDAY = 10959 * DAY
"""2000-01-03, where DuckDB's time_bucket starts its bins."""


class Lattice(NamedTuple):
    """Bin i starts at phase + i * width, counted on an axis.

    The axis is "elapsed" time, the "wall" clock, whose days may last 23 or 25 hours, or the "month".
    """

    axis: str
    width: float
    phase: float

    @property
    def span(self) -> float:
        """A bin's usual length, in the clock's units."""
        return self.width * MONTH if self.axis == "month" else self.width

    def position(self, times: Floats, clock: Clock) -> Floats:
        """Times in units of bins: a whole number at the start of each."""
        return (on_axis(self.axis, times, clock) - self.phase) / self.width

    def nearest(self, times: Floats, clock: Clock) -> Ints:
        """The bins that these stamps stand for, if each is near the start of its own."""
        return np.rint(self.position(times, clock)).astype(np.int64)

    def containing(self, times: Floats, clock: Clock) -> Ints:
        """The bins that these times fall in."""
        # On a numeric axis 0.3 / 0.1 must reach bin 3.
        return np.floor(self.position(times, clock) + 1e-9 * clock.numeric).astype(np.int64)

    def starts(self, bins: Ints, clock: Clock) -> Floats:
        """When these bins start."""
        at = self.phase + bins * self.width
        if self.axis == "month":
            at = at.astype("datetime64[M]").astype("datetime64[us]").astype(np.float64)
        return at if self.axis == "elapsed" else clock.from_wall(at)


def on_axis(axis: str, times: Floats, clock: Clock) -> Floats:
    """Times as elapsed microseconds, wall-clock microseconds, or months since 1970."""
    if axis == "elapsed":
        return times
    wall = clock.to_wall(times)
    if axis == "wall":
        return wall
    return wall.astype("datetime64[us]").astype("datetime64[M]").astype(np.float64)


def aligned(every: Duration | float, clock: Clock, near: float) -> Lattice:
    """Bins of a given width that start at local midnight, on a Monday or in January."""
    width = clock.span(every, "every")
    months = every.months if isinstance(every, Duration) else 0
    if months and width != months * MONTH:
        raise UsageError("every mixes months with shorter units. Give whole months, or none.")
    if clock.kind == "DATE" and not months and width % DAY:
        raise UsageError("every is not a whole number of days, but the times are dates. Give whole days.")
    return Lattice("month", months, 0.0) if months else from_midnight(width, clock, near)


def from_midnight(width: float, clock: Clock, near: float) -> Lattice:
    """Bins of a width without months, in step with local midnight around the time `near`."""
    if clock.numeric:
        return Lattice("elapsed", width, 0.0)
    if clock.kind == "TIMESTAMPTZ" and HOUR % width:
        return Lattice("wall", width, MONDAY % width)
    offset = clock.to_wall(np.array([near]))[0] - near
    return Lattice("elapsed", width, (MONDAY - offset) % width)
