"""A schedule's rows as stretches of a series' bins."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.clock import DAY, Clock, Duration
from duckevents_udfs.data.side_tables import own_rows, stretches
from duckevents_udfs.runtime.jit import Bools, Floats, Ints


class Windows(NamedTuple):
    """A series' rows of the schedule in order of time. Each touches the bins from its `first` to its `past`."""

    rows: Ints
    starts: Floats  # as the schedule has them
    first: Ints
    past: Ints
    cut: Bools  # whether it reaches beyond the series

    def depth(self, size: int) -> Ints:
        """How many rows touch each of a series' bins."""
        opened = np.bincount(self.first, minlength=size + 1) - np.bincount(self.past, minlength=size + 1)
        return np.cumsum(opened)[:-1]


def applying(batch: Batch, index: int) -> Bools:
    """The rows of the schedule that apply to a series. A NULL key stands for every series."""
    return own_rows(batch, index, batch.tables["schedule"], null_matches_all=True)


def windows_of(batch: Batch, index: int, series: Series) -> Windows:
    """Widened by `before` and `after`. A row of no length touches the bin that it is in."""
    clock = series.calendar.clock
    starts, ends = stretches(batch.tables["schedule"], clock)
    rows = np.flatnonzero(applying(batch, index))
    rows = rows[np.lexsort((ends[rows], starts[rows]))]
    opens = shifted(starts[rows], batch.options.before, -1, clock, "before")
    closes = shifted(ends[rows], batch.options.after, 1, clock, "after")
    closes = np.where(closes == opens, np.nextafter(closes, np.inf), closes)
    first = np.searchsorted(series.edges[1:], opens, "right")
    past = np.maximum(np.searchsorted(series.edges[:-1], closes), first)
    return Windows(rows, starts[rows], first, past, (opens < series.edges[0]) | (closes > series.edges[-1]))


def shifted(times: Floats, span: Duration | float | None, sign: int, clock: Clock, argument: str) -> Floats:
    """Times moved as SQL would move them: by months and days of the calendar, and by hours as they pass."""
    if span is None:
        return times
    length = clock.span(span, argument)
    if not isinstance(span, Duration) or (not span.months and span.micros % DAY):
        return times + sign * length
    days, time_of_day = np.divmod(clock.to_wall(times), DAY)
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    moved = months + sign * span.months
    dates = np.minimum(moved + (dates - months), moved + 1 - np.timedelta64(1, "D"))
    return clock.from_wall(dates.astype(np.float64) * DAY + time_of_day + sign * span.micros)
