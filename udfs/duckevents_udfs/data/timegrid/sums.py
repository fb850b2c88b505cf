"""From a series' rows to one total for each bin of a regular grid."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.clock import Clock, Duration
from duckevents_udfs.data.errors import DataError, TooShortError, UsageError
from duckevents_udfs.data.table import SEVERAL_VALUES, Table, is_numeric
from duckevents_udfs.data.timegrid.binning import Binning, Limit, assign
from duckevents_udfs.data.timegrid.inference import clock_went_back, gapless, infer, suggested_every
from duckevents_udfs.data.timegrid.lattice import Lattice, aligned
from duckevents_udfs.data.timegrid.widths import coarse_stretches
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

MAX_BINS = 10_000_000
MIN_OBSERVED = 6
_MAX_EMPTY_STRETCH = 200_000  # bins, where that is also nine tenths of the series
_FEW_RUNS = 64  # sorted ones, as DuckDB's threads leave them: a stable sort merges so many faster than any other
_SURELY_REGULAR = 50  # rows
_FILLED = 0.8  # the share of rows that the next bin's row must follow, for them to be bins


class Request(NamedTuple):
    """How to bin. A stored model gives `lattice`, and `summed` if its own rows were summed into bins."""

    clock: Clock
    every: Duration | float | None
    missing: str | None
    zone: str | None
    until: float | None = None
    lattice: Lattice | None = None
    summed: bool = False


class Bins(NamedTuple):
    """T bins. Bin t is [edges[t], edges[t + 1]), and number `first` + t of the lattice."""

    lattice: Lattice
    first: int
    edges: Floats
    totals: Floats  # NaN where unobserved
    exposure: Floats  # how much of a usual bin was observed
    exposure_variance: Floats  # relative to its square, where a clock change leaves it in doubt
    partial: Bools  # the total is only a lower bound: the data starts or ends within the bin
    rows: Ints  # the series' rows that lie in these bins, in order of time
    bin_of: Ints  # the bin of each of those rows
    row_span: float  # the time that a row stands for; 0 if rows are scattered events


def sum_into_bins(series: Table, values: Floats | None, request: Request) -> Bins:
    """Bin `values`, which has one for each row and NaN where unobserved. With None, rows are counted."""
    rows, times = in_order(series, request.until)
    if values is not None and (bins := _as_they_are(rows, times, values, request)):
        return bins
    clock = request.clock
    counting = values is None
    values = np.ones(len(rows)) if values is None else values[rows]
    distinct = np.concatenate([[True], times[1:] > times[:-1]])
    stamps = times[distinct]
    native = infer(stamps, clock) if len(stamps) > 1 else None
    summed = request.summed or request.every is not None
    limit = Limit(MAX_BINS, "bins", series.column_name("time"))

    if summed:
        lattice = asked_lattice(request, times[0])
        limit.check(times, lattice, clock)
        if native is not None and not counting and _jittered(native, lattice, stamps):
            times = native.starts(native.nearest(times, clock), clock)
    elif counting:
        raise UsageError(
            f"no column is recognised as the count, among {', '.join(series.columns)}. "
            f"Pass value_col => 'its name', or {suggested_every(clock)} to count the rows. "
            f"{SEVERAL_VALUES}"
        )
    else:
        lattice = _own_lattice(stamps, native, clock, request.lattice)
    binning = assign(times, lattice, clock, not summed, limit)
    if not summed and not np.diff(binning.bin_of).all():
        _refuse_repeats(series, times, binning.bin_of, clock, request.zone)
    refuse_long_gap(times, binning, lattice, clock, limit)
    if counting and native is not None and len(stamps) == len(times):
        _refuse_counting_counts(series, stamps, native, lattice)
    if request.until is not None:
        binning = reaching(binning, request.until, lattice, clock, limit)

    first, edges, index = binning
    size = len(edges) - 1
    known = ~np.isnan(values)
    present = np.bincount(index, minlength=size)
    observed = present if known.all() else np.bincount(index, known, size)
    totals = np.bincount(index, np.where(known, values, 0.0), size).astype(float, copy=False)
    zero_filled = (request.missing or ("zero" if counting else "unknown")) == "zero"
    totals[(observed == 0) & (present > 0) if zero_filled else observed == 0] = np.nan

    length = true_lengths(edges, lattice, clock, request.zone)
    exposure_variance = np.zeros(size)
    exposure = length
    if (length != 1).any():
        if lattice.axis != "month":
            exposure_variance = (1 - 1 / np.maximum(length, 0.5)) ** 2
        totals[(length == 0) & (present == 0)] = np.nan
        exposure = np.where(length > 0, length, 1.0)
    partial = np.zeros(size, bool)
    spans = None if counting else _row_spans(stamps, values[distinct] if summed else None, native, lattice)
    if not summed:
        if clock.kind == "TIMESTAMP" and lattice.axis != "month":
            # A row is a bin's whole count, so the hour that came twice has two.
            exposure = np.maximum(observed, 1.0)
    else:
        known_share = np.where(observed > 0, observed / np.maximum(present, 1), 1.0)
        if spans is not None and not zero_filled:
            stamped = np.bincount(index, distinct, size)
            covered = np.bincount(index[distinct], spans, size)
            exposure = np.where(observed > 0, covered / lattice.span * known_share, 1.0)
            if lattice.axis != "month" and (short := exposure < 1 - 1e-9).any() and spans.min() == spans.max():
                exposure[short] *= _busyness(times, values, binning, spans[0], lattice)[short]
            exposure *= _repeat_factor(present, stamped, clock)
        else:
            exposure = exposure * known_share
        reach = native.span if native else 3 * (stamps[-1] - stamps[0]) / len(stamps)
        first_reach, last_reach = (reach, reach) if spans is None else spans[[0, -1]]
        partial[0] = times[0] - edges[0] > first_reach
        partial[-1] |= request.until is None and edges[-1] - times[-1] > last_reach

    row_span = 0.0 if spans is None else float(spans[-1])
    bins = Bins(lattice, first, edges, totals, exposure, exposure_variance, partial, rows, index, row_span)
    return bins if request.until is None else finished(bins, request.until, clock)


def _as_they_are(rows: Ints, times: Floats, values: Floats, request: Request) -> Bins | None:
    """The bins of rows that are a whole grid already, as most are. None if anything is left to work out."""
    size = len(times)
    if request.summed or request.every is not None or request.until is not None or request.zone:
        return None
    lattice = gapless(times, request.clock) if MIN_OBSERVED <= size <= MAX_BINS else None
    if lattice is None or request.lattice not in (None, lattice):
        return None
    return Bins(
        lattice=lattice,
        first=round((times[0] - lattice.phase) / lattice.width),
        edges=np.concatenate([times, [times[-1] + lattice.width]]),
        totals=values[rows],
        exposure=np.ones(size),
        exposure_variance=np.zeros(size),
        partial=np.zeros(size, bool),
        rows=rows,
        bin_of=np.arange(size),
        row_span=lattice.span,
    )


def true_lengths(edges: Floats, lattice: Lattice, clock: Clock, zone: str | None) -> Floats:
    """Each bin's elapsed time, in usual bins. Wall-clock stamps need `zone` to reveal a clock change."""
    if clock.kind in ("TIMESTAMP", "DATE") and zone:
        edges = Clock("TIMESTAMPTZ", zone).from_wall(edges)
    elif lattice.axis == "elapsed":
        return np.ones(len(edges) - 1)
    return np.diff(edges) / lattice.span


def in_order(series: Table, until: float | None) -> tuple[Ints, Floats]:
    """The rows before `until` in order of time, and their times."""
    times = series.times()
    rows = np.arange(len(times))
    if descents := np.count_nonzero(times[1:] < times[:-1]):
        rows = np.argsort(times, kind="stable" if descents < _FEW_RUNS else None)
        times = times[rows]
    if until is not None:
        kept = np.searchsorted(times, until)
        if not kept:
            raise TooShortError(f"too short: it has no row before until, {series.clock.show(until)}. Give a later one.")
        return rows[:kept], times[:kept]
    return rows, times


def reaching(binning: Binning, until: float, lattice: Lattice, clock: Clock, limit: Limit) -> Binning:
    """With empty bins added, up to the one that holds `until`."""
    limit.check(np.array([binning.edges[0], until]), lattice, clock)
    last = max(int(lattice.containing(np.array([until]), clock)[0]), binning.first + int(binning.bin_of[-1]))
    return binning._replace(edges=lattice.starts(np.arange(binning.first, last + 2), clock))


def finished(bins: Bins, until: float, clock: Clock) -> Bins:
    """Without the bins that end after `until`."""
    size = int(np.searchsorted(bins.edges, until + 1e-9 * bins.lattice.span * clock.numeric, "right")) - 1
    if size < 1:
        raise TooShortError(f"too short: none of its bins ends by until, {clock.show(until)}. Give a later one.")
    kept = np.searchsorted(bins.bin_of, size)
    by_bin = {name: getattr(bins, name)[:size] for name in ("totals", "exposure", "exposure_variance", "partial")}
    return bins._replace(edges=bins.edges[: size + 1], rows=bins.rows[:kept], bin_of=bins.bin_of[:kept], **by_bin)


def _own_lattice(stamps: Floats, native: Lattice | None, clock: Clock, stored: Lattice | None) -> Lattice:
    if stored is not None:
        # A few rows can be several bins apart by chance; many cannot.
        coarser = native is not None and native.span > 1.5 * stored.span and len(stamps) > 3
        position = stored.position(stamps, clock)
        if coarser or np.mean(np.abs(position - np.rint(position)) > 0.25) > 0.1:
            found = f"are {clock.show_span(native.span)} apart" if native else "do not lie on its bins"
            width = clock.show_span(stored.span)
            raise DataError(
                f"the model has a bin width of {width}, but these rows {found}. "
                f"Pass every => '{width}' to sum finer rows, or fit a model at this width."
            )
        return stored
    if len(stamps) < MIN_OBSERVED:
        raise TooShortError(f"too short: {len(stamps)} distinct times. Give at least two periods of data.")
    if native is None:
        raise DataError(f"the times are not evenly spaced. Pass {suggested_every(clock)} to bin them.")
    return native


def asked_lattice(request: Request, near: float) -> Lattice:
    """The bins of `every` around the time `near`, or those of a stored model if they are as wide."""
    clock = request.clock
    stored = request.lattice
    if request.every is None:
        assert stored is not None
        return stored
    asked = aligned(request.every, clock, near)
    if stored is None:
        return asked
    if not np.isclose(asked.span, stored.span, rtol=1e-9, atol=0):
        raise DataError(
            f"the model has a bin width of {clock.show_span(stored.span)}, not "
            f"{clock.show_span(asked.span)}. Pass that as every, or fit a model at this width."
        )
    return stored


def refuse_long_gap(times: Floats, binning: Binning, lattice: Lattice, clock: Clock, limit: Limit) -> None:
    """Refuse a series that is nearly all one stretch of empty bins, as a stray time makes it."""
    if np.diff(binning.bin_of).max(initial=0) > max(_MAX_EMPTY_STRETCH, 0.9 * (len(binning.edges) - 1)):
        gap_limit = limit._replace(most=_MAX_EMPTY_STRETCH)
        raise gap_limit.refusal(times, lattice, clock, " for a gap that is most of a series")


def _refuse_repeats(series: Table, times: Floats, bins: Ints, clock: Clock, zone: str | None) -> None:
    for row in np.flatnonzero(bins[1:] == bins[:-1]):
        twice_only = row + 2 == len(bins) or bins[row + 2] != bins[row]
        if not (clock.kind == "TIMESTAMP" and twice_only and clock_went_back(times[row + 1], zone)):
            raise DataError(
                f'column "{series.column_name("time")}" has repeated times: several rows fall in the bin of '
                f"{clock.show(times[row])}. Pass by => 'a column' to separate series, or every to sum rows that "
                "each hold a part of the count. If they are duplicates, remove them with SELECT DISTINCT."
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
            f"column is recognised as the count. Pass value_col => '{spare[0] if spare else 'its name'}'. "
            f"{SEVERAL_VALUES}"
        )


def _row_spans(stamps: Floats, values: Floats | None, native: Lattice | None, lattice: Lattice) -> Floats | None:
    """The time that each stamp stands for, or None if the rows are scattered events with weights.

    Given the `values`, stretches of wider rows are looked for.
    """
    if native is None or native.span > lattice.span:
        return None
    spans = np.full(len(stamps), native.span)
    for first, last, width in coarse_stretches(stamps, values) if values is not None else ():
        spans[first : last + 1] = width
    return spans if np.mean(np.diff(stamps) < 1.5 * spans[:-1]) > _FILLED else None


def _busyness(times: Floats, values: Floats, binning: Binning, row_span: float, lattice: Lattice) -> Floats:
    """For each bin, how busy the parts of it that were observed usually are, against the whole of a bin.

    A day that lacks only its night has nearly all of its count, though far from all of its hours.
    """
    known = ~np.isnan(values)
    values = values[known]
    index = binning.bin_of[known]
    size = len(binning.edges) - 1
    parts = round(lattice.span / row_span)
    if not values.any() or parts > len(values):
        return np.ones(size)
    part = np.rint((times[known] - binning.edges[index]) / row_span).astype(np.int64) % parts
    # Each part starts from one row at the overall mean, so that none is ever worth nothing.
    usual = (np.bincount(part, values, parts) + values.mean()) / (np.bincount(part, minlength=parts) + 1)
    rows = np.bincount(index, minlength=size)
    return np.where(rows > 0, np.bincount(index, usual[part], size) / np.maximum(rows, 1) / usual.mean(), 1.0)


def _fills(native: Lattice, lattice: Lattice, stamps: Floats) -> bool:
    """Whether the rows are finer bins, few of them absent, rather than scattered events with weights."""
    return native.span <= lattice.span and float(np.mean(np.diff(stamps) < 1.5 * native.span)) > _FILLED


def _jittered(native: Lattice, lattice: Lattice, stamps: Floats) -> bool:
    """Whether a stamp that is a little off stands for a finer bin's start. Any few times fit some lattice."""
    finer = native.axis != "month" and native.span <= lattice.span
    return finer and (len(stamps) > _SURELY_REGULAR or _fills(native, lattice, stamps))


def _repeat_factor(rows: Ints, distinct: np.ndarray, clock: Clock) -> Floats:
    """More than 1 in a bin with more rows a stamp than is usual, as when an hour came twice."""
    repeats = np.maximum(rows, 1) / np.maximum(distinct, 1)
    return repeats if clock.kind == "TIMESTAMP" and np.mean(repeats > 1) < 0.01 else np.ones(len(rows))
