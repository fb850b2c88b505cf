"""A series' rows as checked counts in regular bins, which is all that the count models read."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Batch, Options
from duckevents_udfs.data.clock import MONTH, YEAR, Clock
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.data.side_tables import excluded_stretches
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid.sums import MIN_OBSERVED, Bins, Request, sum_into_bins
from duckevents_udfs.mmpp.period import Calendar, calendar_for, named
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

MIN_CYCLES = {"year": 2 * YEAR * 0.99, "month": 4 * MONTH * 0.99}
"""The least data from which each long cycle is learned."""


class CountSeries(NamedTuple):
    """T bins. Bin t is [edges[t], edges[t + 1]), and number `first` + t of the calendar's lattice."""

    calendar: Calendar
    first: int
    edges: Floats
    counts: Floats  # NaN where unobserved
    slots: Ints
    exposure: Floats  # the share of a usual bin that was observed, or what exposure_col says; NaN if unknown
    exposure_variance: Floats  # relative to its square
    partial: Bools  # the count is only a lower bound: the data starts or ends within the bin
    covariates: dict[str, Floats]  # each column's mean in the bin; NaN if unknown
    out_of: bool  # whether `exposure` is from exposure_col
    row_span: float  # the time that a row stands for; 0 if rows are scattered events

    @property
    def whole(self) -> bool:
        """Whether these are counts, rather than amounts with decimals."""
        return _are_whole(self.counts)


@kernel
def _are_whole(counts: Floats) -> bool:
    fractions = 0
    for t in range(len(counts)):
        fractions += counts[t] > np.floor(counts[t])
    return fractions == 0


def clock_for(table: Table, zone: str | None, stored: Calendar | None = None) -> Clock:
    """The clock whose days the counts follow."""
    if table.clock.kind != "TIMESTAMPTZ":
        return table.clock
    return stored.clock if stored else Clock("TIMESTAMPTZ", zone or table.clock.zone)


def read(table: Table, options: Options, whole: bool = False) -> CountSeries:
    """A series to fit. With `whole`, amounts with decimals are refused."""
    clock = clock_for(table, options.tz)
    bins = bin_rows(table, request_for(options, clock), whole)
    calendar = calendar_for(options.period, bins.lattice, clock, len(bins.totals))
    series = assemble(table, bins, calendar)
    _require_two_periods(series, named(options.period))
    return series


def read_for_model(table: Table, options: Options, calendar: Calendar, summed: bool, whole: bool) -> CountSeries:
    """A series on a stored model's bins. `summed` says that the model's own rows were summed into them."""
    request = request_for(options, clock_for(table, options.tz, calendar))
    bins = bin_rows(table, request._replace(lattice=calendar.lattice, summed=summed), whole)
    return assemble(table, bins, calendar)


def request_for(options: Options, clock: Clock) -> Request:
    """The binning that a call's arguments ask for."""
    until = getattr(options, "until", None)
    return Request(
        clock, options.every, options.missing, options.tz, until if until is None else clock.instant(until, "until")
    )


def bin_rows(table: Table, request: Request, whole: bool) -> Bins:
    """Check the counts, and sum them into bins."""
    return sum_into_bins(table, checked_values(table, whole), request)


def checked_values(table: Table, whole: bool) -> Floats | None:
    """Each row's count; NaN if it or its exposure is unknown. None if the rows themselves are to be counted."""
    values = table.counts("value", whole) if table.has("value") else None
    if not table.has("exposure"):
        return values
    exposure = table.counts("exposure", whole=False)
    counted = f'"{table.column_name("value")}"' if table.has("value") else "each row"
    values = np.ones(len(table)) if values is None else values
    remedy = f"It is what {counted} is out of. Fix the row, or swap the columns."
    table.refuse("exposure", exposure < values, "an exposure below its count", remedy)
    return np.where(np.isnan(exposure), np.nan, values)


def assemble(table: Table, bins: Bins, calendar: Calendar) -> CountSeries:
    """The binned counts with their slots, exposure and covariates."""
    counts = bins.totals
    exposure = bins.exposure
    exposure_variance = bins.exposure_variance
    partial = bins.partial
    if out_of := table.has("exposure"):
        # The exposure already allows for short and unfinished bins.
        exposure = _exposure_of(table, bins)
        counts = np.where(np.isnan(exposure), np.nan, counts)
        exposure_variance = np.zeros(len(counts))
        partial = np.zeros(len(counts), bool)
    covariates = {
        table.column_name(role).lower(): _bin_means(table.numbers(role), bins)
        for role in table.role_names("covariates")
    }
    slots = calendar.slots_of(bins.first, bins.edges[:-1])
    return CountSeries(
        calendar=calendar,
        first=bins.first,
        edges=bins.edges,
        counts=counts,
        slots=slots,
        exposure=exposure,
        exposure_variance=exposure_variance,
        partial=partial,
        covariates=covariates,
        out_of=out_of,
        row_span=bins.row_span,
    )


def learnable(batch: Batch, index: int, series: CountSeries) -> Bools:
    """The bins that are observed, finished, and touched by no row of `exclude`."""
    usable = _usable(series.counts, series.exposure, series.partial)
    return usable & ~excluded(batch, index, series) if "exclude" in batch.tables else usable


@kernel
def _usable(counts: Floats, exposure: Floats, partial: Bools) -> Bools:
    usable = np.empty(len(counts), np.bool_)
    for t in range(len(counts)):
        usable[t] = (counts[t] >= 0.0) & (exposure[t] > 0.0) & (not partial[t])
    return usable


def require_bins_to_learn(learn: Bools) -> None:
    """Refuse a series of which `exclude` leaves nothing."""
    if np.count_nonzero(learn) < 3:
        raise TooShortError("too short: under three bins are left to learn from. Exclude less.")


def evidence_of(series: CountSeries, counts: Floats, mean: Floats) -> Floats:
    """The counts that can be judged. A lower bound can show a surge but never a drop, and no exposure nothing."""
    if not (series.out_of or series.partial[0] or series.partial[-1]):
        return counts
    hidden = series.partial & (counts < mean)
    if series.out_of:
        hidden |= series.exposure == 0
    return np.where(hidden, np.nan, counts) if hidden.any() else counts


def excluded(batch: Batch, index: int, series: CountSeries) -> Bools:
    """The bins that a row of `exclude` touches."""
    if "exclude" not in batch.tables:
        return np.zeros(len(series.counts), bool)
    starts, ends = excluded_stretches(batch, index, series.calendar.clock)
    ends = np.where(ends == starts, np.nextafter(ends, np.inf), ends)
    first = np.searchsorted(series.edges[1:], starts, "right")
    past = np.searchsorted(series.edges[:-1], ends)
    size = len(series.edges)
    return np.cumsum(np.bincount(first, minlength=size) - np.bincount(past, minlength=size))[:-1] > 0


def _exposure_of(table: Table, bins: Bins) -> Floats:
    """The exposure of each bin's known counts; of all its rows if no count is known; NaN if no exposure is."""
    size = len(bins.totals)
    exposure = table.numbers("exposure")[bins.rows]
    counted = ~np.isnan(exposure)
    if table.has("value"):
        counted &= ~np.isnan(table.numbers("value")[bins.rows]) | np.isnan(bins.totals)[bins.bin_of]
    totals = np.bincount(bins.bin_of, np.where(counted, exposure, 0.0), size)
    return np.where(np.bincount(bins.bin_of, counted, size) > 0, totals, np.nan)


def _bin_means(values: Floats, bins: Bins) -> Floats:
    values = values[bins.rows]
    known = ~np.isnan(values)
    rows = np.bincount(bins.bin_of, known, len(bins.totals))
    return np.bincount(bins.bin_of, np.where(known, values, 0.0), len(bins.totals)) / np.where(rows > 0, rows, np.nan)


def _require_two_periods(series: CountSeries, period: object) -> None:
    calendar = series.calendar
    clock = calendar.clock
    width = calendar.lattice.span
    size = len(series.counts)
    start, end = clock.to_wall(series.edges[::size]).tolist()
    if max(size, round((end - start) / width)) < 2 * calendar.slots:
        raise TooShortError(
            f"too short: {clock.show_span(size * width)} of data is under two periods of "
            f"{clock.show_span(calendar.slots * width)}. Give more data, a shorter period, or a stored model."
        )
    if period in MIN_CYCLES and calendar.lattice.axis != "month" and end - start < MIN_CYCLES[str(period)]:
        least = "two years" if period == "year" else "four months"
        raise TooShortError(
            f"too short: period => '{period}' needs {least} of data, and there are only "
            f"{clock.show_span(size * width)}. Give more data, or leave period out."
        )
    observed = size - int(np.count_nonzero(np.isnan(series.counts)))
    if observed < max(MIN_OBSERVED, calendar.slots // 10):
        raise TooShortError(
            f"too short: only {observed} of {size} bins have a count. "
            "Give more data, or missing => 'zero' if absent bins had none."
        )
