"""A series' rows as checked totals in regular bins."""

from collections.abc import Sequence

import numpy as np

from duckevents_udfs.baseline.period import MIN_CYCLES, Calendar, calendar_for, named
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Batch, Options
from duckevents_udfs.data.clock import Clock
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.data.metric import Metric
from duckevents_udfs.data.side_tables import excluded_stretches
from duckevents_udfs.data.table import MAX_COUNT, Table
from duckevents_udfs.data.timegrid.reduced import reduced_bins
from duckevents_udfs.data.timegrid.sums import MIN_OBSERVED, Bins, Request, sum_into_bins
from duckevents_udfs.runtime.jit import Bools, Floats, kernel


def clock_for(table: Table, zone: str | None, stored: Calendar | None = None) -> Clock:
    """The clock whose days the counts follow."""
    if table.clock.kind != "TIMESTAMPTZ":
        return table.clock
    return stored.clock if stored else Clock("TIMESTAMPTZ", zone or table.clock.zone)


def read(table: Table, options: Options, whole: bool = False) -> Series:
    """A series to fit. With `whole`, only counts are taken."""
    clock = clock_for(table, options.tz)
    bins = bin_rows(table, options, request_for(options, clock), whole)
    calendar = calendar_for(options.period, bins.lattice, clock, len(bins.totals))
    series = assemble(table, options, bins, calendar)
    _require_two_periods(series, named(options.period))
    return series


def read_for_model(table: Table, options: Options, calendar: Calendar, summed: bool, whole: bool) -> Series:
    """A series on a stored model's bins. `summed` says that the model's own rows were summed into them."""
    request = request_for(options, clock_for(table, options.tz, calendar))
    bins = bin_rows(table, options, request._replace(lattice=calendar.lattice, summed=summed), whole)
    return assemble(table, options, bins, calendar)


def request_for(options: Options, clock: Clock) -> Request:
    """The binning that a call's arguments ask for."""
    until = getattr(options, "until", None)
    return Request(
        clock, options.every, options.missing, options.tz, until if until is None else clock.instant(until, "until")
    )


def bin_rows(table: Table, options: Options, request: Request, whole: bool) -> Bins:
    """Check the values, and sum them into bins."""
    values = checked_values(table, whole)
    if (metric := metric_of(options)) is None:
        return sum_into_bins(table, values, request)
    return reduced_bins(table, metric, request)


def metric_of(options: Options) -> Metric | None:
    """The `metric` of a function that may have none."""
    return getattr(options, "metric", None)


def in_terms_of_metric(
    columns: dict[str, np.ndarray], sizes: Sequence[str], exposure: Floats | None, options: Options
) -> dict[str, np.ndarray]:
    """Result columns whose `sizes` are totals, with those turned into the rate or the measure that `metric` is."""
    metric = metric_of(options)
    if metric is None or metric.form == "total":
        return columns
    assert exposure is not None
    factor = metric.scale / np.where(exposure > 0, exposure, np.nan)
    return columns | {name: columns[name] * factor for name in sizes}


def checked_values(table: Table, whole: bool) -> Floats | None:
    """Each row's value; NaN if it or its exposure is unknown. None if the rows themselves are to be counted."""
    values = None
    if table.has("value"):
        values = table.counts("value") if whole else table.numbers("value")
        if not whole and np.nanmax(np.abs(values), initial=0.0) > MAX_COUNT:
            table.refuse("value", np.abs(values) > MAX_COUNT, "a value over the limit of 2^53", "Use larger units.")
    if not table.has("exposure"):
        return values
    exposure = table.numbers("exposure")
    table.refuse("exposure", exposure < 0, "a negative exposure", "It is what a value is out of. Fix the row.")
    return np.where(np.isnan(exposure), np.nan, np.ones(len(table)) if values is None else values)


def assemble(table: Table, options: Options, bins: Bins, calendar: Calendar) -> Series:
    """The binned totals with their slots, exposure and covariates."""
    totals = bins.totals
    exposure = bins.exposure
    exposure_variance = bins.exposure_variance
    partial = bins.partial
    metric = metric_of(options)
    # A measure such as a quantile is trusted by its rows, like their mean.
    measured = metric is not None and metric.form == "measure"
    if out_of := measured or table.has("exposure"):
        # The exposure already allows for short and unfinished bins.
        exposure = _exposure_of(table, "rows" if measured else "exposure", bins)
        totals = totals * exposure if measured else np.where(np.isnan(exposure), np.nan, totals)
        exposure_variance = np.zeros(len(totals))
        partial = np.zeros(len(totals), bool)
    covariates = {
        table.column_name(role).lower(): _bin_means(table.numbers(role), bins)
        for role in table.role_names("covariates")
    }
    slots = calendar.slots_of(bins.first, bins.edges[:-1])
    return Series(
        calendar=calendar,
        first=bins.first,
        edges=bins.edges,
        values=totals,
        slots=slots,
        exposure=exposure,
        exposure_variance=exposure_variance,
        partial=partial,
        covariates=covariates,
        out_of=out_of,
        row_span=bins.row_span,
    )


def learnable(batch: Batch, index: int, series: Series) -> Bools:
    """The bins that are observed, finished, and touched by no row of `exclude` or `mute`."""
    usable = _usable(series.values, series.exposure, series.partial)
    for name in ("exclude", "mute"):
        if name in batch.tables:
            usable &= ~touched(batch, index, series, name)
    return usable


@kernel
def _usable(values: Floats, exposure: Floats, partial: Bools) -> Bools:
    usable = np.empty(len(values), np.bool_)
    for t in range(len(values)):
        usable[t] = (values[t] == values[t]) & (exposure[t] > 0.0) & (not partial[t])
    return usable


def require_bins_to_learn(learn: Bools) -> None:
    """Refuse a series of which `exclude` leaves nothing."""
    if np.count_nonzero(learn) < 3:
        raise TooShortError("too short: under three bins are left to learn from. Exclude less.")


def evidence_of(series: Series, counts: Floats, mean: Floats) -> Floats:
    """The counts that can be judged. A lower bound can show a surge but never a drop, and no exposure nothing."""
    if not (series.out_of or series.partial[0] or series.partial[-1]):
        return counts
    hidden = series.partial & (counts < mean)
    if series.out_of:
        hidden |= series.exposure == 0
    return np.where(hidden, np.nan, counts) if hidden.any() else counts


def touched(batch: Batch, index: int, series: Series, name: str) -> Bools:
    """The bins that a row of the table of this name touches."""
    starts, ends = excluded_stretches(batch, index, series.calendar.clock, name)
    ends = np.where(ends == starts, np.nextafter(ends, np.inf), ends)
    first = np.searchsorted(series.edges[1:], starts, "right")
    past = np.searchsorted(series.edges[:-1], ends)
    size = len(series.edges)
    return np.cumsum(np.bincount(first, minlength=size) - np.bincount(past, minlength=size))[:-1] > 0


def _exposure_of(table: Table, role: str, bins: Bins) -> Floats:
    """The exposure of each bin's known counts; of all its rows if no count is known; NaN if no exposure is."""
    size = len(bins.totals)
    exposure = table.numbers(role)[bins.rows]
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


def _require_two_periods(series: Series, period: object) -> None:
    calendar = series.calendar
    clock = calendar.clock
    width = calendar.lattice.span
    size = len(series.values)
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
    observed = size - int(np.count_nonzero(np.isnan(series.values)))
    if observed < max(MIN_OBSERVED, calendar.slots // 10):
        raise TooShortError(
            f"too short: only {observed} of {size} bins have a count. "
            "Give more data, or missing => 'zero' if absent bins had none."
        )
