"""A series' rows as running totals of events and of observed time, which is all that the likelihood needs."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.clock import DAY, Clock
from duckevents_udfs.data.errors import DataError, TooShortError
from duckevents_udfs.data.limits import MAX_COUNT
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid import resolution
from duckevents_udfs.runtime.jit import Floats, Ints, kernel

TIED = 2.0**-50
"""Times closer than this share of the window differ by rounding alone."""
_COMMON_TIES = 0.05
"""If this share of the events repeat a time, the times may stand for bins."""
LEAST_SPAN = 1e-200
ROUNDING = 1e-9
"""Lengths of time that differ by this share are taken to be equal."""
_BINS_A_CELL = 10
"""A series is sparse if under one bin in this many has a row."""


class Cells(NamedTuple):
    """Running totals at the n + 1 places where a piece may start or end.

    Time is measured in events expected at the series' mean rate, so no search sees its unit or origin.
    """

    counts: Floats
    exposure: Floats  # with any rhythm in it
    duration: Floats  # without

    def at(self, places: Ints) -> "Cells":
        """The totals at some of the places only."""
        return Cells(self.counts[places], self.exposure[places], self.duration[places])


class Timeline(NamedTuple):
    """Cell i is [times[i], times[i + 1]), and its events are stamped at its start."""

    times: Floats  # (n + 1,)
    counts: Floats  # (n + 1,): the events before each time; at the last, all of them
    observed: Floats  # (n + 1,): the observed time before each, strictly increasing
    end: float  # of the window; before times[-1] when the last bin reaches past it
    at_end: float  # the events at the very instant that ends the last cell
    bin_width: float  # 0 for exact times
    origin: float  # where the first cell's observed time begins, which may be after times[0]

    @property
    def mean_rate(self) -> float:
        """With no events, that of one: it is only a scale."""
        return max(self.counts[-1], 1.0) / self.observed[-1]


class Axis(NamedTuple):
    """The arguments that are times or durations, on the source's own axis."""

    clock: Clock
    start: float | None
    end: float | None
    resolution: float | None
    unit: float

    @classmethod
    def of(cls, clock: Clock, options: Options) -> "Axis":
        """Read the arguments against the source's clock."""
        if options.tz and clock.kind == "TIMESTAMPTZ":
            clock = Clock(clock.kind, options.tz)
        start, end = clock.window(options.start_time, options.end_time)
        width = options.resolution and clock.span(options.resolution, "resolution")
        unit = (1.0 if clock.numeric else DAY) if options.unit is None else clock.span(options.unit, "unit")
        return cls(clock, start, end, width, unit)


def build(series: Table, axis: Axis) -> Timeline:
    """The timeline of a series' rows inside the window, as exact times or as bins."""
    times, weights = _sorted_rows(series, axis)
    known = times if not series.has("weight") else times[weights >= 0]
    if not len(known) and (len(times) or axis.start is None or axis.end is None):
        raise TooShortError("it has no observed rows in the window. Check start_time, end_time and weight_col.")
    start = float(known[0]) if axis.start is None else axis.start
    end = float(known[-1]) if axis.end is None else axis.end
    if start == end:
        raise TooShortError(
            f"all its events are at {axis.clock.show(start)}, and an instant has no rate. "
            "Pass start_time and end_time to say how long it was observed."
        )
    if end - start < LEAST_SPAN:
        raise DataError(f"its times span {end - start:g}, under the limit of {LEAST_SPAN:g}. Rescale the time column.")

    if axis.resolution and axis.resolution > (end - start) * (1 + ROUNDING):
        raise TooShortError("resolution is longer than its window. Lower it, or pass start_time and end_time.")

    stamps, events, tied = merge_ties(times, weights, start, end)
    found = None
    if len(stamps) and (axis.resolution or (tied and axis.resolution is None)):
        found = resolution.find(stamps, axis.clock, axis.resolution)
    line = accumulate_bins(stamps, events, found, start, end) if found else accumulate(stamps, events, start, end)
    if line.counts[-1] > MAX_COUNT:
        raise DataError("its weights add up to more than the limit of 2^53. Count in larger units.")
    return line


def _sorted_rows(series: Table, axis: Axis) -> tuple[Floats, Floats]:
    """The rows inside the window. Without a weight column, the weights are empty."""
    times = series.times()
    weights = np.empty(0)
    if series.has("weight"):
        order = np.argsort(times)
        times, weights = times[order], series.counts("weight")[order]
    else:
        times = np.sort(times)
    first = 0 if axis.start is None else times.searchsorted(axis.start)
    last = len(times) if axis.end is None else times.searchsorted(axis.end, "right")
    return times[first:last], weights[first:last]


@kernel
def merge_ties(times: Floats, weights: Floats, start: float, end: float) -> tuple[Floats, Floats, bool]:
    """The distinct times, the events at each (NaN if none of its rows is observed), and whether they look counted."""
    stamps = np.empty(len(times))
    events = np.empty(len(times))
    size = 0
    total = 0.0
    tied = False
    for row in range(len(times)):
        if start <= times[row] <= end:
            if size == 0 or times[row] - stamps[size - 1] > TIED * (end - start):
                stamps[size] = times[row]
                events[size] = np.nan
                size += 1
            weight = weights[row] if len(weights) else 1.0
            if weight >= 0.0:
                events[size - 1] = events[size - 1] + weight if events[size - 1] >= 0.0 else weight
                total += weight
    for i in range(size):
        tied |= not events[i] > 0.0
    if size:
        tied |= events[size - 1] > 1.0 or total - size >= _COMMON_TIES * total
    return stamps[:size], events[:size], tied


@kernel
def accumulate(stamps: Floats, events: Floats, start: float, end: float) -> Timeline:
    """For exact times, where a row with a NULL weight is simply left out."""
    edges = np.empty(len(stamps) + 2)
    counts = np.zeros(len(stamps) + 2)
    edges[0] = start
    size = 1
    total = at_end = 0.0
    for i in range(len(stamps)):
        if events[i] >= 0.0:
            if end - stamps[i] <= TIED * (end - start):
                at_end += events[i]
            elif stamps[i] - start > TIED * (end - start):
                edges[size] = stamps[i]
                counts[size] = total
                size += 1
            total += events[i]
    edges[size] = end
    counts[size] = total
    observed = np.empty(size + 1)
    for i in range(size + 1):
        observed[i] = edges[i] - start
    return Timeline(edges[: size + 1], counts[: size + 1], observed, end, at_end, 0.0, start)


@kernel
def accumulate_bins(stamps: Floats, events: Floats, found: resolution.Bins, start: float, end: float) -> Timeline:
    """Each stamp's events had its whole bin to happen in. A bin with a NULL weight takes no time at all."""
    last = len(stamps) - 1
    times = np.empty(last + 3)
    counts = np.empty(last + 3)
    observed = np.empty(last + 3)
    size = 0
    total = elapsed = length = 0.0
    for i in range(-1, last + 1):
        if i < 0:
            exposure = resolution.whole_bins(found, stamps[0] - start)
            count = 0.0
        else:
            length = max(found.gaps[i], end - stamps[i]) if i == last else found.gaps[i]
            known = events[i] >= 0.0
            exposure = length if known else length - resolution.own_width(found, i)
            count = events[i] if known else 0.0
        # A cell that takes no time joins the one before it; at the start, the one after.
        if exposure > TIED / 2 * (end - start):
            times[size] = stamps[i] if i >= 0 else stamps[0] - exposure
            counts[size] = total
            observed[size] = elapsed * found.width
            # Whole numbers add up without rounding, so equal bins stay equal in any unit.
            steps = exposure / found.width
            elapsed += np.rint(steps) if abs(steps - np.rint(steps)) < ROUNDING * steps else steps
            size += 1
        total += count
    origin = times[0] if size else start
    times[0] = start
    counts[0] = 0.0
    times[size] = stamps[last] + length
    counts[size] = total
    observed[size] = elapsed * found.width
    return Timeline(times[: size + 1], counts[: size + 1], observed[: size + 1], end, 0.0, found.width, origin)


@kernel
def join_last_bin(line: Timeline, always: bool) -> Timeline:
    """Join a last bin that starts at the window's end to the cell before. This overwrites `line`.

    Unless `always`, only where few bins have a row. There the last bin would pass for a burst, since it alone
    comes without the empty bins that follow it.
    """
    last = len(line.times) - 1
    sparse = line.observed[last] > _BINS_A_CELL * last * line.bin_width
    if last == 1 or line.times[last - 1] < line.end or not (always or sparse):
        return line
    for totals in (line.times, line.counts, line.observed):
        totals[last - 1] = totals[last]
    return Timeline(
        line.times[:last], line.counts[:last], line.observed[:last], line.end, line.at_end, line.bin_width, line.origin
    )
