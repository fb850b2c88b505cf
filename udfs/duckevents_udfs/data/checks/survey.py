"""What the checks read. Each fact is worked out for a whole batch at once, and only if a check asks for it.

A batch may hold a million short series. So a check first screens them all with array operations, and then looks
closely at the few that remain.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.checks.findings import Content
from duckevents_udfs.data.clock import DAY, HOUR, WEEK, YEAR, Clock
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.table import Table, is_numeric
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

Finding = tuple[int | None, str]
"""A message about one series of the batch or, with None, about the source as a whole."""
Found = Iterator[Finding]

POSSIBLE_WEIGHTS = ("value", "y", "n", "total", "cases")
_LOOK_BACK = YEAR + 4 * WEEK  # enough to hold both changes of the clocks
_FEWEST_A_DAY = 12
_MOST_EVENTS = 50_000


class Lines(NamedTuple):
    """Values over time. Line i is rows offsets[i]:offsets[i + 1], in no order, and stands for series[i]."""

    series: Ints
    offsets: Ints
    times: Floats
    values: Floats


class Line(NamedTuple):
    """The observed rows of one line, in order of time."""

    series: int
    times: Floats
    values: Floats


class Resorted(NamedTuple):
    """The times of the lines that are not `rising`, sorted. Those of lines[i] are times[offsets[i]:offsets[i + 1]]."""

    lines: Ints
    offsets: Ints
    times: Floats


class Hours(NamedTuple):
    """The mean value, or the number of rows, in each hour from `first` on. NaN if there is no value."""

    first: int
    levels: Floats
    rows: Floats

    def around(self, hour: int, reach: int) -> Floats | None:
        """The levels from `reach` hours before one to as many after, if the data covers them."""
        place = hour - self.first
        return self.levels[place - reach : place + reach] if reach <= place <= len(self.levels) - reach else None


class Survey:
    """A batch whose times can be read. Nothing here is validated: that is left to the method."""

    def __init__(self, batch: Batch, content: Content) -> None:
        self.batch = batch
        self.content = content
        self.source = batch.source
        self.time_name = self.source.column_name("time")
        self.clock = self.source.clock
        if self.clock.kind == "TIMESTAMPTZ" and self.option("tz"):
            self.clock = Clock("TIMESTAMPTZ", batch.options.tz)
        if content == "measurements":
            # The rank scan reads a few series at a time, so the whole batch's converted columns must not be kept.
            self.source = Table(self.source.name, self.source.columns, self.source.roles, self.source.rows)
        self.times = self._floats("time")
        self.value_role = self._value_role()

    @classmethod
    def of(cls, batch: Batch, content: Content) -> "Survey | None":
        """None if the batch has no rows, or no times that the method will accept."""
        if not (len(batch.source) and batch.source.has("time")):
            return None
        try:
            survey = cls(batch, content)
        except UsageError:
            return None
        return survey if np.isfinite(survey.extent).all() else None

    def option(self, name: str) -> object:
        """An argument of the call; None if the function does not take it."""
        return getattr(self.batch.options, name, None)

    @property
    def value_name(self) -> str:
        """The name of the value column, where there is one."""
        assert self.value_role is not None
        return self.source.column_name(self.value_role)

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The earliest and the latest time of the batch."""
        if self.value_role and self.content != "panel":
            return float(self.first.min()), float(self.last.max())
        return float(self.times.min()), float(self.times.max())

    def sample(self, size: int) -> Floats:
        """About so many of the batch's times, sorted."""
        # An odd stride does not keep to one hour of the day.
        return np.sort(self.times[:: len(self.times) // size | 1])

    @cached_property
    def lines(self) -> Lines:
        """A line for each series that has rows. That of a panel follows the location with its greatest count."""
        offsets = self.batch.offsets
        series = np.flatnonzero(offsets[1:] > offsets[:-1])
        offsets = np.append(offsets[series], offsets[-1])
        values = self._floats(self.value_role) if self.value_role else np.empty(0)
        if self.content != "panel" or not len(values):
            return Lines(series, offsets, self.times, values)
        picked = [self._busiest_location(values, *offsets[line : line + 2]) for line in range(len(series))]
        rows = np.concatenate(picked)
        return Lines(series, np.cumsum([0, *map(len, picked)]), self.times[rows], values[rows])

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows of each line."""
        return np.diff(self.lines.offsets)

    @cached_property
    def rising(self) -> Bools:
        """Whether each line's rows are in order of time, with no time twice."""
        _, offsets, times, _ = self.lines
        rises = np.empty(len(times), bool)
        np.greater(times[1:], times[:-1], out=rises[:-1])
        rises[offsets[1:] - 1] = True
        return np.logical_and.reduceat(rises, offsets[:-1])

    @cached_property
    def resorted(self) -> Resorted:
        """DuckDB's threads leave a few series out of order even in a sorted table, so only those are copied."""
        lines = np.flatnonzero(~self.rising)
        offsets = np.concatenate([[0], np.cumsum(self.sizes[lines])])
        times = self.lines.times[np.repeat(~self.rising, self.sizes)] if len(lines) else np.empty(0)
        for start, stop in pairwise(offsets.tolist()):
            times[start:stop].sort()
        return Resorted(lines, offsets, times)

    def times_at(self, places: Ints) -> Floats:
        """(..., lines): the times at these places of each line, were it in order."""
        times = self.lines.times[self.lines.offsets[:-1] + places]
        resorted = self.resorted
        if len(resorted.lines):
            times[..., resorted.lines] = resorted.times[resorted.offsets[:-1] + places[..., resorted.lines]]
        return times

    @cached_property
    def first(self) -> Floats:
        """The first time of each line."""
        if self.value_role:
            return self.times_at(np.zeros_like(self.sizes))
        return np.minimum.reduceat(self.times, self.lines.offsets[:-1])

    @cached_property
    def last(self) -> Floats:
        """The last time of each line."""
        if self.value_role:
            return self.times_at(self.sizes - 1)
        return np.maximum.reduceat(self.times, self.lines.offsets[:-1])

    @cached_property
    def mean_gap(self) -> Floats:
        """The mean time from one row of each line to the next."""
        return (self.last - self.first) / np.maximum(self.sizes - 1, 1)

    @cached_property
    def hours(self) -> Hours | None:
        """The last year of the longest line, or of all the clicks. None if the rows are too coarse to show an hour."""
        earliest, latest = self.extent
        if self.clock.kind in ("DATE", "DOUBLE") or latest - earliest < WEEK or not 0 < latest < 200 * YEAR:
            return None
        rows = slice(None) if self.content == "clicks" else self.rows_of(int(self.sizes.argmax()))
        times = self.lines.times[rows]
        start = max(earliest, latest - _LOOK_BACK)
        recent = np.flatnonzero(times >= start)
        if len(recent) < _FEWEST_A_DAY * (latest - start) / DAY:
            return None
        if not self.value_role:
            recent = recent[:: len(recent) // _MOST_EVENTS + 1]
        hours = np.floor(times[recent] / HOUR).astype(np.int64)
        first = int(hours.min())
        hours -= first
        present = np.bincount(hours).astype(float)
        if not self.value_role:
            return Hours(first, present, present)
        totals = np.bincount(hours, self.lines.values[rows][recent]).astype(float)
        # Rows that are bins are averaged, so that an absent one does no harm. Weighted events are summed.
        are_bins = np.mean(present[1:] == present[:-1]) > 0.8
        return Hours(first, totals / present, present) if are_bins else Hours(first, totals, np.ones(len(totals)))

    def rows_of(self, line: int) -> slice:
        """Where a line lies in the arrays of `lines`."""
        return slice(*self.lines.offsets[line : line + 2])

    def rows_from(self, starts: Ints, count: int) -> Ints:
        """(count, lines): so many consecutive rows of each line. One that is too short repeats its last row."""
        return np.minimum(starts + np.arange(count)[:, None], self.lines.offsets[1:] - 1)

    def each(self, suspects: Bools) -> Iterator[Line]:
        """The lines that a screen has picked, for a closer look."""
        for line in np.flatnonzero(suspects).tolist():
            self.batch.workers.check()
            times = self.lines.times[self.rows_of(line)]
            values = self.lines.values[self.rows_of(line)]
            if not self.rising[line]:
                times, values = _by_time(times, values)
            observed = np.isfinite(values)
            if not observed.all():
                times = times[observed]
                values = values[observed]
            if len(times):
                yield Line(int(self.lines.series[line]), times, values)

    def _value_role(self) -> str | None:
        """Events have a weight if the user named one, or if a column that may be one holds whole numbers."""
        source = self.source
        roles = ("weight", *POSSIBLE_WEIGHTS) if self.content == "events" else ("value",)
        role = next((role for role in roles if source.has(role) and is_numeric(source.arrow(role).type)), None)
        if self.content == "events" and role in POSSIBLE_WEIGHTS and not pa.types.is_integer(source.arrow(role).type):
            values = source.raw_numbers(role)
            return None if (values > np.floor(values)).any() else role
        return role

    def _floats(self, role: str) -> Floats:
        array = self.source.arrow(role)
        if pa.types.is_float64(array.type) and not array.null_count:
            return array.to_numpy()
        return self.source.raw_times() if role == "time" else self.source.raw_numbers(role)

    def _busiest_location(self, values: Floats, start: int, stop: int) -> Ints:
        """The rows of one series that have the location and the stream of its greatest count."""
        own = values[start:stop]
        peak = int(own.argmax())
        if np.isnan(own[peak]):
            peak = int(np.nan_to_num(own, nan=-np.inf).argmax())
        rows = None
        for role in ("location", "stream"):
            if self.source.has(role) and not pa.types.is_nested(self.source.arrow(role).type):
                keys = self.source.arrow(role)[start:stop]
                alike = _places_of(keys[peak], keys if rows is None else keys.take(rows))
                rows = alike if rows is None else rows[alike]
        return start + (rows if rows is not None and len(rows) else np.array([peak]))


def _by_time(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The rows in order of time, and of value where times tie."""
    # DuckDB's threads hand a long series over in sorted runs, which a stable sort only has to merge.
    order = np.argsort(times, kind="stable")
    rising = times[order]
    if (rising[1:] == rising[:-1]).any():
        order = np.lexsort((values, times))
    return rising, values[order]


def _places_of(key: pa.Scalar, keys: pa.Array) -> Ints:
    if not key.is_valid:
        return np.empty(0, np.int64)
    return pc.indices_nonzero(pc.equal(keys, key)).to_numpy().astype(np.int64)


def runs(marked: Bools) -> tuple[Ints, Ints]:
    """Where each run of marked items starts, and its length."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def literal_time(time: float, clock: Clock) -> str:
    """A time as it would be written in SQL."""
    return clock.show(time) if clock.numeric else f"'{clock.show(time)}'"
