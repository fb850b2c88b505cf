"""New rows, summed into a stored model's bins.

Fitting infers much from all of a series' rows. Here nothing is inferred, so that the bins are the same however the
rows are split among calls. What cannot be judged yet is held as sums, which the model carries to the next call.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.clock import DAY
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid.inference import clock_went_back
from duckevents_udfs.data.timegrid.sums import MAX_BINS, true_lengths
from duckevents_udfs.mmpp.period import Calendar
from duckevents_udfs.mmpp.series import CountSeries, checked_values
from duckevents_udfs.runtime.jit import Floats, Ints, kernel

ROWS, STAMPS, KNOWN, TOTAL, EXPOSURE, COVARIATES = range(6)
"""The columns of the sums. Each covariate has two from the last on: its known rows, and their total."""

_JITTER = 0.25  # of a row's span, by which its stamp may be off
_FEW_ROWS = 3  # which can be evenly spaced, several bins apart, by chance
_LONGEST_GAP = MAX_BINS // 50


class Binning(NamedTuple):
    """How a model's rows become bins."""

    calendar: Calendar
    summed: bool
    row_span: float  # the time that a row stands for, if rows are summed and fill their bins; else 0
    zero_filled: bool
    zone: str | None
    until: float | None


class Held(NamedTuple):
    """The sums of the bins from number `first` on, of the rows up to the time `latest`."""

    first: int
    sums: Floats  # (bins, columns)
    latest: float


class _Rows(NamedTuple):
    """Rows in order of series, and then of time."""

    times: Floats
    terms: Floats  # (rows, columns): what each adds to its bin's sums


def nothing_held(first: int, covariates: int) -> Held:
    """The start of a series whose next bin is `first`."""
    return Held(first, np.empty((0, COVARIATES + 2 * covariates)), -math.inf)


class Inbox:
    """The source's rows. They are checked and placed for the whole batch at once, since most series have few."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._offsets: list[int] = batch.offsets.tolist()
        self.covariates = sorted(batch.source.role_names("covariates"), key=str.lower)
        self._positions: dict[Binning, Floats] = {}
        self._frames: dict[tuple[Binning, int, int], CountSeries] = {}
        try:
            self._rows: _Rows | None = self._checked(batch.source, batch.offsets)
        except DataError:
            self._rows = None

    def nothing_held(self, first: int) -> Held:
        """As the function of this name, for the source's covariates."""
        return nothing_held(first, len(self.covariates))

    def first_bin(self, index: int, binning: Binning) -> int:
        """The bin of a series' earliest row."""
        return math.floor(self._own(index, binning)[1][0])

    def add(self, index: int, binning: Binning, held: Held) -> tuple[Held, int]:
        """What is held with a series' new rows added, and how many of those bins are finished."""
        rows, positions = self._own(index, binning)
        new = slice(
            positions.searchsorted(held.first),
            None if binning.until is None else rows.times.searchsorted(binning.until),
        )
        times = rows.times[new]
        positions = positions[new]
        latest = max(held.latest, float(times[-1])) if len(times) else held.latest
        size = max(math.floor(positions[-1]) + 1 - held.first if len(times) else 0, len(held.sums))
        finished = self._finished(binning, latest, held.first, size)
        self._refuse_gap(binning, held, max(size, finished), len(times))
        if not binning.summed:
            _refuse_other_width(binning, self._batch.source, times, positions, rows.terms[new, TOTAL])
        sums = np.zeros((max(size, finished), held.sums.shape[1]))
        _add_rows(sums, held.sums, held.latest, times, positions - held.first, rows.terms[new], binning.summed)
        return Held(held.first, sums, latest), finished

    def series(self, binning: Binning, first: int, sums: Floats) -> CountSeries:
        """Finished bins as counts."""
        key = (binning, first, len(sums))
        frame = self._frames.get(key) or self._frames.setdefault(key, _frame(*key, self._batch.source.has("exposure")))
        fills = binning.row_span / binning.calendar.lattice.span if not binning.zero_filled else 0.0
        counts, exposure = _counts(sums, frame.exposure, binning.summed, fills, binning.zero_filled, frame.out_of)
        covariates = {}
        for place, role in enumerate(self.covariates):
            known, total = sums[:, COVARIATES + 2 * place :][:, :2].T
            covariates[self._batch.source.column_name(role).lower()] = total / np.where(known > 0, known, np.nan)
        return frame._replace(counts=counts, exposure=exposure, covariates=covariates)

    def _checked(self, table: Table, offsets: Ints) -> _Rows:
        times = table.times()
        values = checked_values(table, whole=False)
        terms = np.zeros((len(times), COVARIATES + 2 * len(self.covariates)))
        terms[:, ROWS] = 1.0
        terms[:, KNOWN] = 1.0 if values is None else ~np.isnan(values)
        terms[:, TOTAL] = 1.0 if values is None else np.nan_to_num(values)
        if table.has("exposure"):
            terms[:, EXPOSURE] = np.nan_to_num(table.numbers("exposure")) * terms[:, KNOWN]
        for place, role in enumerate(self.covariates):
            column = table.numbers(role)
            terms[:, COVARIATES + 2 * place] = ~np.isnan(column)
            terms[:, COVARIATES + 2 * place + 1] = np.nan_to_num(column)
        series = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        if ((np.diff(times) < 0) & (np.diff(series) == 0)).any():
            order = np.lexsort((times, series))
            return _Rows(times[order], terms[order])
        return _Rows(times, terms)

    def _own(self, index: int, binning: Binning) -> tuple[_Rows, Floats]:
        """A series' rows and their positions. If some series is invalid, each is checked alone to find out which."""
        if self._rows is None:
            table = self._batch.series(index)
            rows = self._checked(table, np.array([0, len(table)]))
            return rows, _positions(rows.times, binning)
        if binning not in self._positions:
            self._positions[binning] = _positions(self._rows.times, binning)
        own = slice(self._offsets[index], self._offsets[index + 1])
        return _Rows(self._rows.times[own], self._rows.terms[own]), self._positions[binning][own]

    def _finished(self, binning: Binning, latest: float, first: int, size: int) -> int:
        """A summed bin is finished by `until`, by a row that reaches its end, or by a later row."""
        lattice = binning.calendar.lattice
        if binning.until is not None:
            reach = binning.until
        elif binning.summed and size:
            reach = latest + (1 + _JITTER) * binning.row_span
        else:
            return size
        finished = max(int(lattice.containing(np.array([reach]), binning.calendar.clock)[0]) - first, 0)
        return finished if binning.until is not None else min(finished, size)

    def _refuse_gap(self, binning: Binning, held: Held, size: int, rows: int) -> None:
        if size - len(held.sums) - rows > _LONGEST_GAP:
            calendar = binning.calendar
            end = calendar.clock.show(calendar.lattice.starts(np.array([held.first]), calendar.clock)[0])
            raise DataError(
                f"its rows, or until, leave over {_LONGEST_GAP:,} empty bins after the model's end, {end}. "
                "Filter out stray times, or fit the model again."
            )


def _positions(times: Floats, binning: Binning) -> Floats:
    """Times in bins, such that each row belongs to the bin at or below its position."""
    lattice = binning.calendar.lattice
    clock = binning.calendar.clock
    if binning.summed:
        return lattice.position(times + _JITTER * binning.row_span, clock) + 1e-9 * clock.numeric
    return lattice.position(times, clock) + 0.5


def _refuse_other_width(binning: Binning, source: Table, times: Floats, positions: Floats, totals: Floats) -> None:
    """Rows that are bins must be the model's bins."""
    calendar = binning.calendar
    astray, repeated, stride = _spacing(positions, totals)
    coarser = stride > 1 and len(times) > _FEW_ROWS and not binning.zero_filled
    dates = source.clock.kind == "DATE" and calendar.lattice.span < DAY and len(times)
    if astray > 0.1 * len(times) or coarser or dates:
        width = calendar.clock.show_span(calendar.lattice.span)
        gap = np.median(np.diff(np.unique(times))) if times[-1] > times[0] else 0
        found = (
            f"are {calendar.clock.show_span(gap)} apart"
            if gap and gap != calendar.lattice.span
            else "do not lie on its bins"
        )
        raise DataError(
            f"the model has a bin width of {width}, but these rows {found}. "
            f"Pass every => '{width}' to sum finer rows, or fit a model at this width."
        )
    if repeated:
        for row in np.flatnonzero((np.diff(np.floor(positions)) == 0) & (np.diff(totals) != 0)):
            if not (calendar.clock.kind == "TIMESTAMP" and clock_went_back(times[row], binning.zone)):
                raise DataError(
                    f'column "{source.column_name("time")}" has repeated times: rows with different counts fall in '
                    f"the bin of {calendar.clock.show(times[row])}. Keep one, or pass every to sum them."
                )


@kernel
def _spacing(positions: Floats, totals: Floats) -> tuple[int, bool, int]:
    """The rows that lie off their bins, whether a bin has differing rows, and the rows' distance if it is constant."""
    astray = 0
    repeated = False
    stride = math.floor(positions[1]) - math.floor(positions[0]) if len(positions) > 1 else 0
    for row in range(len(positions)):
        astray += abs(positions[row] % 1.0 - 0.5) > _JITTER
        if row:
            step = math.floor(positions[row]) - math.floor(positions[row - 1])
            repeated |= step == 0 and totals[row] != totals[row - 1]
            stride = stride if step == stride else 0
    return astray, repeated, stride


@kernel
def _add_rows(
    sums: Floats, held: Floats, latest: float, times: Floats, positions: Floats, terms: Floats, summed: bool
) -> None:
    """Fill `sums` from what is held and from the rows. Those up to `latest` are in `held` already, if they came before.

    A bin for which the source has more of them than were held takes the source's, so a late row is not lost.
    """
    old = 0
    while old < len(times) and times[old] <= latest:
        old += 1
    for rows, merged in ((range(old), True), (range(old, len(times)), False)):
        for row in rows:
            repeat = row > 0 and times[row] == times[row - 1]
            if repeat and not summed and terms[row, TOTAL] == terms[row - 1, TOTAL]:
                continue
            place = int(positions[row])
            sums[place, STAMPS] += not repeat
            for column in range(terms.shape[1]):
                sums[place, column] += terms[row, column]
        for place in range(len(held) if merged else 0):
            if sums[place, ROWS] <= held[place, ROWS]:
                for column in range(terms.shape[1]):
                    sums[place, column] = held[place, column]


def _frame(binning: Binning, first: int, size: int, out_of: bool) -> CountSeries:
    """Bins without counts. Their exposure is their length."""
    calendar = binning.calendar
    edges = calendar.lattice.starts(np.arange(first, first + size + 1), calendar.clock)
    length = true_lengths(edges, calendar.lattice, calendar.clock, binning.zone)
    in_doubt = not out_of and calendar.lattice.axis != "month"
    variance = (1 - 1 / np.maximum(length, 0.5)) ** 2 * in_doubt
    slots = calendar.slots_of(first, edges[:-1])
    return CountSeries(
        calendar, first, edges, length, slots, length, variance, np.zeros(size, bool), {}, out_of, binning.row_span
    )


@kernel
def _counts(
    sums: Floats, length: Floats, summed: bool, fills: float, zero_filled: bool, out_of: bool
) -> tuple[Floats, Floats]:
    """Each bin's count, NaN if unobserved, and its exposure. `fills` is the share of a bin that a row stands for."""
    counts = np.empty(len(sums))
    exposure = np.empty(len(sums))
    for t in range(len(sums)):
        known = sums[t, KNOWN]
        empty = zero_filled and sums[t, ROWS] == 0.0 and length[t] > 0.0 and not out_of
        counts[t] = sums[t, TOTAL] if known or empty else np.nan
        exposure[t] = length[t] if length[t] > 0.0 else 1.0
        if out_of:
            exposure[t] = sums[t, EXPOSURE] if known else np.nan
        elif known and summed:
            exposure[t] = (sums[t, STAMPS] * fills if fills else exposure[t]) * known / sums[t, ROWS]
        elif known > 1.0:
            # The hour that came twice.
            exposure[t] = known
    return counts, exposure
