"""From a series' rows to counts on a regular grid of bins, each with its slot in the period."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.clock import DAY, WEEK, Clock, Duration
from duckevents_udfs.data.errors import DataError, TooShortError, UsageError
from duckevents_udfs.data.table import Table, is_numeric
from duckevents_udfs.data.timegrid import lattice as lattices
from duckevents_udfs.data.timegrid.lattice import MONDAY, Lattice
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

MAX_BINS = 10_000_000
_MAX_EMPTY_STRETCH = 200_000  # bins, where that is also nine tenths of the series
_MIN_OBSERVED = 6
_SURELY_REGULAR = 50  # rows


class Calendar(NamedTuple):
    """The bins, and a period of `days` days with `per_day` slots each. A week starts on Monday."""

    lattice: Lattice
    clock: Clock
    days: int
    per_day: int

    @property
    def slots(self) -> int:
        return self.days * self.per_day

    def slots_of(self, bins: Ints, starts: Floats) -> Ints:
        if self.clock.numeric or self.lattice.axis == "month":
            return bins % self.slots
        return np.floor((self.clock.to_wall(starts) - MONDAY) / self.lattice.width).astype(np.int64) % self.slots


class Grid(NamedTuple):
    """T bins. Bin t is [edges[t], edges[t + 1]), and number `first` + t of the calendar's lattice."""

    calendar: Calendar
    first: int
    edges: Floats
    counts: Floats  # NaN where unobserved
    slots: Ints
    exposure: Floats  # how much of a usual bin was watched
    slack: Floats  # the relative variance of the exposure, where a clock change leaves it in doubt
    partial: Bools  # the count is only a lower bound: the data starts or ends within the bin


def build(series: Table, options: Options, calendar: Calendar | None = None, rebinned: bool = False) -> Grid:
    """Bin a series. A stored model gives the calendar, and says whether its own rows were summed into bins."""
    clock = series.clock
    if clock.kind == "TIMESTAMPTZ" and (options.tz or calendar):
        clock = calendar.clock if calendar else Clock("TIMESTAMPTZ", options.tz)
    counting = not series.has("value")
    times, values = _sorted_rows(series)
    stamps = times[np.concatenate([[True], times[1:] > times[:-1]])]
    native = lattices.infer(stamps, clock) if len(stamps) > 1 else None
    rebinned = rebinned or options.every is not None
    if not rebinned:
        if counting:
            raise UsageError(
                "no column is recognised as the count. "
                "Pass value_col => 'its name', or every => '1 hour' (or another width) to count the rows."
            )
        lattice = _own_lattice(stamps, native, clock, calendar)
        _refuse_too_many_bins(series, times, lattice, clock)
        bins = lattice.nearest(times, clock)
        _refuse_repeats(series, times, bins, clock, options.tz)
    else:
        lattice = _asked_lattice(options.every, clock, times[0], calendar)
        _refuse_too_many_bins(series, times, lattice, clock)
        if native is not None and not counting:
            times = native.starts(native.nearest(times, clock), clock)
        bins = lattice.containing(times, clock)
    first, size = _extent(series, bins, times, lattice, clock)
    numbers = np.arange(first, first + size + 1)
    edges = lattice.starts(numbers, clock)
    bins = bins - first

    if counting and native is not None and len(stamps) == len(times):
        _refuse_counting_counts(series, stamps, native, lattice)
    known = ~np.isnan(values)
    rows, seen = np.bincount(bins, minlength=size), np.bincount(bins, known, size)
    counts = np.bincount(bins, np.where(known, values, 0.0), size).astype(np.float64)
    zero_filled = (options.missing or ("zero" if counting else "unknown")) == "zero"
    counts[(seen == 0) & ((rows > 0) | (not zero_filled))] = np.nan

    length = _true_lengths(edges, lattice, clock, options.tz)
    slack = np.zeros(size) if lattice.axis == "month" else (1 - 1 / np.maximum(length, 0.5)) ** 2
    counts[(length == 0) & (rows == 0)] = np.nan
    exposure, partial = np.where(length > 0, length, 1.0), np.zeros(size, bool)
    if not rebinned:
        # A row is a bin's whole count, so the hour that came twice has two.
        exposure = np.maximum(seen, 1) if clock.kind == "TIMESTAMP" and lattice.axis != "month" else exposure
    elif native is not None and not counting and not zero_filled and _fills(native, lattice, stamps):
        distinct = np.bincount(bins, np.concatenate([[True], times[1:] > times[:-1]]), size)
        exposure = np.where(seen > 0, distinct * native.span / lattice.span * seen / np.maximum(rows, 1), 1.0)
        exposure = exposure * _repeat_factor(rows, distinct, clock)
    else:
        exposure *= np.where(seen > 0, seen / np.maximum(rows, 1), 1.0)
        reach = native.span if native else 3 * (stamps[-1] - stamps[0]) / len(stamps)
        partial[0] = times[0] - edges[0] > reach
        partial[-1] |= edges[-1] - times[-1] > reach

    if calendar is None:
        calendar = calendar_for(options.period, lattice, clock)
        _require_two_periods(calendar, edges, counts)
    return Grid(calendar, first, edges, counts, calendar.slots_of(numbers[:-1], edges[:-1]), exposure, slack, partial)


def _sorted_rows(series: Table) -> tuple[Floats, Floats]:
    times = series.times()
    values = series.counts("value") if series.has("value") else np.ones(len(times))
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times)
        return times[order], values[order]
    return times, values


def _own_lattice(stamps: Floats, native: Lattice | None, clock: Clock, stored: Calendar | None) -> Lattice:
    if stored is not None:
        lattice = stored.lattice
        # A few rows can be several bins apart by chance; many cannot.
        coarser = native is not None and native.span > 1.5 * lattice.span and len(stamps) > 3
        position = lattice.position(stamps, clock)
        if coarser or np.mean(np.abs(position - np.rint(position)) > 0.25) > 0.1:
            found = f"are {clock.show_span(native.span)} apart" if native else "do not lie on its bins"
            width = clock.show_span(lattice.span)
            raise DataError(
                f"the model has a bin width of {width}, but these rows {found}. "
                f"Pass every => '{width}' to sum finer rows, or fit a model at this width."
            )
        return lattice
    if len(stamps) < _MIN_OBSERVED:
        raise TooShortError(f"too short: {len(stamps)} distinct times. Give at least two periods of data.")
    if native is None:
        raise DataError("the times are not evenly spaced. Pass every => '1 hour' (or another width) to bin them.")
    return native


def _asked_lattice(every: Duration | float | None, clock: Clock, near: float, stored: Calendar | None) -> Lattice:
    if every is None:
        assert stored is not None
        return stored.lattice
    asked = lattices.aligned(every, clock, near)
    if stored is None:
        return asked
    width = asked.span
    if not np.isclose(width, stored.lattice.span, rtol=1e-9, atol=0):
        raise DataError(
            f"the model has a bin width of {clock.show_span(stored.lattice.span)}, not "
            f"{clock.show_span(width)}. Pass that as every, or fit a model at this width."
        )
    return stored.lattice


def _refuse_repeats(series: Table, times: Floats, bins: Ints, clock: Clock, zone: str | None) -> None:
    for row in np.flatnonzero(bins[1:] == bins[:-1]):
        twice_only = row + 2 == len(bins) or bins[row + 2] != bins[row]
        if not (clock.kind == "TIMESTAMP" and twice_only and lattices.clock_went_back(times[row + 1], zone)):
            raise DataError(
                f'column "{series.column_name("time")}" has repeated times: several rows fall in the bin of '
                f"{clock.show(times[row])}. Pass by => 'a column' to separate series, or every to sum them."
            )


def _refuse_counting_counts(series: Table, stamps: Floats, native: Lattice, lattice: Lattice) -> None:
    """Evenly spaced rows are bins already, if there is one for each bin or they bring a number along."""
    spare = [
        name for name, array in series.columns.items() if name not in series.roles.values() and is_numeric(array.type)
    ]
    gapless = np.diff(stamps).max() < 1.5 * native.span
    if len(stamps) > _SURELY_REGULAR and (
        _fills(native, lattice, stamps) if spare else gapless and native.span == lattice.span
    ):
        raise UsageError(
            f"there is one row every {series.clock.show_span(native.span)}, so these look like counts, but no "
            f"column is recognised as the count. Pass value_col => '{spare[0] if spare else 'its name'}'."
        )


def _refuse_too_many_bins(series: Table, times: Floats, lattice: Lattice, clock: Clock) -> None:
    first, last = times[[0, -1]]
    if last - first >= MAX_BINS * lattice.span or max(-first, last) > 2.0**52 * lattice.span:
        raise _too_long(series, times, lattice, clock, f"{MAX_BINS:,} bins")


def _extent(series: Table, bins: Ints, times: Floats, lattice: Lattice, clock: Clock) -> tuple[int, int]:
    first = int(bins.min())
    size = int(bins.max()) - first + 1
    if np.diff(bins).max(initial=0) > max(_MAX_EMPTY_STRETCH, 0.9 * size):
        limit = f"{_MAX_EMPTY_STRETCH:,} bins for a gap that is most of a series"
        raise _too_long(series, times, lattice, clock, limit)
    return first, size


def _too_long(series: Table, times: Floats, lattice: Lattice, clock: Clock, limit: str) -> DataError:
    return DataError(
        f'column "{series.column_name("time")}" runs from {clock.show(times[0])} to {clock.show(times[-1])}, '
        f"which in bins of {clock.show_span(lattice.span)} passes the limit of {limit}. "
        "Filter out stray times, or pass a wider every."
    )


def _true_lengths(edges: Floats, lattice: Lattice, clock: Clock, zone: str | None) -> Floats:
    """Each bin's elapsed time, in usual bins. Wall-clock stamps need `tz` to reveal a clock change."""
    if clock.kind == "TIMESTAMP" and zone:
        edges = Clock("TIMESTAMPTZ", zone).from_wall(edges)
    elif lattice.axis == "elapsed":
        return np.ones(len(edges) - 1)
    return np.diff(edges) / lattice.span


def _fills(native: Lattice, lattice: Lattice, stamps: Floats) -> bool:
    """Whether the rows are finer bins, few of them absent, rather than scattered events with weights."""
    return native.span <= lattice.span and float(np.mean(np.diff(stamps) < 1.5 * native.span)) > 0.8


def _repeat_factor(rows: Ints, distinct: np.ndarray, clock: Clock) -> Floats:
    """More than 1 in a bin with more rows a stamp than is usual, as when an hour came twice."""
    repeats = np.maximum(rows, 1) / np.maximum(distinct, 1)
    return repeats if clock.kind == "TIMESTAMP" and np.mean(repeats > 1) < 0.01 else np.ones(len(rows))


def calendar_for(period: str | Duration | float, lattice: Lattice, clock: Clock) -> Calendar:
    if period == "none":
        return Calendar(lattice, clock, 1, 1)
    if isinstance(period, str):
        if clock.numeric:
            raise UsageError(
                f"period => '{period}' needs timestamps or dates, but the time column holds numbers. "
                "Give period as a number in that column's units, or 'none'."
            )
        period = Duration(WEEK if period == "week" else DAY)
    span = clock.span(period, "period")
    slots = span / lattice.span
    if slots > MAX_BINS:
        raise DataError(f"the period passes the limit of {MAX_BINS:,} bins. Pass a wider every.")
    if slots < 0.5 or abs(slots - round(slots)) > 1e-6 * slots:
        raise DataError(
            f"the period, {clock.show_span(span)}, is not a multiple of the bin width, "
            f"{clock.show_span(lattice.span)}. Pass another period or every, or period => 'none'."
        )
    days = 7 if not clock.numeric and span == WEEK and DAY % lattice.span == 0 else 1
    return Calendar(lattice, clock, days, round(slots) // days)


def _require_two_periods(calendar: Calendar, edges: Floats, counts: Floats) -> None:
    clock, width = calendar.clock, calendar.lattice.span
    start, end = clock.to_wall(edges[[0, -1]])
    observed = int(np.count_nonzero(~np.isnan(counts)))
    if max(len(counts), round((end - start) / width)) < 2 * calendar.slots:
        raise TooShortError(
            f"too short: {clock.show_span(len(counts) * width)} of data is under two periods of "
            f"{clock.show_span(calendar.slots * width)}. Give more data, a shorter period, or a stored model."
        )
    if observed < max(_MIN_OBSERVED, calendar.slots // 10):
        raise TooShortError(
            f"too short: only {observed} of {len(counts)} bins have a count. "
            "Give more data, or missing => 'zero' if absent bins had none."
        )
