"""A step's new rows: checked, joined to those that are pending from earlier steps, and summed into the model's bins."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.clock import DAY
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid import arrivals
from duckevents_udfs.data.timegrid.arrivals import (
    COVARIATES,
    EXPOSURE,
    KNOWN,
    LAST_TIME,
    ROWS,
    STAMPS,
    TIME,
    TOTAL,
    Grid,
)
from duckevents_udfs.data.timegrid.inference import clock_went_back
from duckevents_udfs.data.timegrid.sums import MAX_BINS, true_lengths
from duckevents_udfs.mmpp.series import checked_values, metric_of
from duckevents_udfs.runtime.jit import Floats, Ints

_BY_CHANCE = 11  # rows that can be evenly spaced, several bins apart, on a quiet day
_LONGEST_GAP = MAX_BINS // 50


class Pending(NamedTuple):
    """What a series carries from one step to the next of its rows."""

    first: int  # the lattice's number for the first bin that is not yet judged
    rows: Floats  # from that bin on, as `arrivals` lays them out
    empty: tuple[int, int] = (0, 0)  # the last run of bins that were passed with no rows
    summed_until: float | None = None  # in a migrated model, the time up to which `rows` are whole bins' sums


class Intake:
    """The source's rows. They are checked and placed for the whole batch at once, since most series have few."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._offsets: list[int] = batch.offsets.tolist()
        self._metric = metric_of(batch.options)
        source = batch.source
        self._covariates = sorted(source.role_names("covariates"), key=lambda role: source.column_name(role).lower())
        self.out_of = source.has("exposure") or (self._metric is not None and self._metric.form == "measure")
        self.width = COVARIATES + 2 * len(self._covariates)
        self._positions: dict[Grid, Floats] = {}
        self._frames: dict[tuple[Grid, Calendar, int, int], Series] = {}
        try:
            self._rows: Floats | None = self._checked(source, batch.offsets)
        except DataError:
            self._rows = None

    def nothing(self, first: int) -> Pending:
        """The start of a series whose next bin is `first`."""
        return Pending(first, np.empty((0, self.width)))

    def first_bin(self, index: int, grid: Grid) -> int:
        """The bin of a series' earliest row."""
        return math.floor(self._own(index, grid)[1][0])

    def take(self, index: int, grid: Grid, pending: Pending) -> tuple[Floats, Pending]:
        """The sums of a series' bins that are now finished, and what is pending after them."""
        rows, positions = self._own(index, grid)
        old = int(positions.searchsorted(pending.first))
        pending = self._warn_of_late_rows(index, grid, pending, positions[:old], old == len(rows))
        new = slice(old, None if grid.until is None else max(rows[:, TIME].searchsorted(grid.until), old))
        rows, positions = rows[new], positions[new]
        if not grid.summed:
            _refuse_other_width(grid, self._batch.source, rows, positions)
        given = len(rows)
        rows = arrivals.by_stamp(rows, grid.summed)
        if len(pending.rows):
            rows = self._joined(index, grid, pending, rows, repeats=old > 0)
        if len(rows) != given or len(pending.rows):
            positions = grid.positions(rows[:, TIME])

        sure = grid.before_strays(positions, pending.first)
        if sure < len(rows):
            self._batch.warn(
                index,
                f"its row of {grid.clock.show(rows[sure, TIME])} lies alone, far past the end of its model, so it is "
                "not judged until more rows follow it. If its time is wrong, remove it.",
            )
        size = grid.finished(rows[:sure], positions[:sure], pending.first)
        if size - len(rows) > _LONGEST_GAP:
            raise DataError(
                f"its rows, or until, leave over {_LONGEST_GAP:,} empty bins after the model's end, "
                f"{grid.clock.show(grid.start_of(pending.first))}. Filter out stray times, or fit the model again."
            )
        sums = arrivals.bin_sums(rows, positions, pending.first, size)
        left = rows[positions.searchsorted(pending.first + size) :]
        summed_until = (
            pending.summed_until if len(left) and left[0, TIME] <= (pending.summed_until or -np.inf) else None
        )
        return sums, Pending(pending.first + size, left, _last_empty(sums, pending), summed_until)

    def series(self, grid: Grid, calendar: Calendar, first: int, sums: Floats) -> Series:
        """Finished bins as a series."""
        frame = self.frame(grid, calendar, first, len(sums))
        fills = grid.row_span / grid.lattice.span if not grid.zero_filled else 0.0
        values, exposure = arrivals.totals_and_exposure(
            sums, frame.exposure, grid.summed, fills, grid.zero_filled, self.out_of
        )
        covariates = {}
        for place, role in enumerate(self._covariates):
            known, total = sums[:, COVARIATES + 2 * place :][:, :2].T
            covariates[self._batch.source.column_name(role).lower()] = total / np.where(known > 0, known, np.nan)
        return frame._replace(values=values, exposure=exposure, covariates=covariates)

    def frame(self, grid: Grid, calendar: Calendar, first: int, size: int) -> Series:
        """Bins without values. Their exposure is their length."""
        key = (grid, calendar, first, size)
        if key not in self._frames:
            edges = grid.lattice.starts(np.arange(first, first + size + 1), grid.clock)
            length = true_lengths(edges, grid.lattice, grid.clock, grid.zone)
            in_doubt = not self.out_of and grid.lattice.axis != "month"
            variance = (1 - 1 / np.maximum(length, 0.5)) ** 2 * in_doubt
            slots = calendar.slots_of(first, edges[:-1])
            whole = np.zeros(size, bool)
            self._frames[key] = Series(
                calendar, first, edges, length, slots, length, variance, whole, {}, self.out_of, grid.row_span
            )
        return self._frames[key]

    def _checked(self, table: Table, offsets: Ints) -> Floats:
        values = checked_values(table, whole=False)
        rows = np.zeros((len(table), self.width))
        rows[:, TIME] = table.times()
        rows[:, LAST_TIME] = rows[:, TIME] if self._metric is None else table.times("last_time")
        rows[:, ROWS] = 1.0 if self._metric is None else table.numbers("rows")
        rows[:, STAMPS] = 1.0
        known = 1.0 if values is None else ~np.isnan(values)
        rows[:, KNOWN] = known * rows[:, ROWS]
        rows[:, TOTAL] = 1.0 if values is None else np.nan_to_num(values)
        if table.has("exposure"):
            rows[:, EXPOSURE] = np.nan_to_num(table.numbers("exposure")) * known
        elif self.out_of:
            rows[:, EXPOSURE] = rows[:, KNOWN]
            rows[:, TOTAL] *= rows[:, KNOWN]
        for place, role in enumerate(self._covariates):
            column = table.numbers(role)
            rows[:, COVARIATES + 2 * place] = ~np.isnan(column)
            rows[:, COVARIATES + 2 * place + 1] = np.nan_to_num(column)
        series = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        if ((np.diff(rows[:, TIME]) < 0) & (np.diff(series) == 0)).any():
            return rows[np.lexsort((rows[:, TIME], series))]
        return rows

    def _own(self, index: int, grid: Grid) -> tuple[Floats, Floats]:
        """A series' rows and their positions. If some series is invalid, each is checked alone to find out which."""
        if self._rows is None:
            table = self._batch.series(index)
            rows = self._checked(table, np.array([0, len(table)]))
            return rows, grid.positions(rows[:, TIME])
        if grid not in self._positions:
            self._positions[grid] = grid.positions(self._rows[:, TIME])
        own = slice(self._offsets[index], self._offsets[index + 1])
        return self._rows[own], self._positions[grid][own]

    def _joined(self, index: int, grid: Grid, pending: Pending, new: Floats, repeats: bool) -> Floats:
        """The pending rows and the new. `repeats` says that the source also has rows of bins that were judged."""
        held = pending.rows
        positions = grid.positions(held[:, TIME])
        sure = grid.before_strays(positions, pending.first)
        if len(new) and sure < len(held) and new[0, TIME] < held[sure, TIME]:
            # The series has gone on from where it was, so those were misdated.
            held, positions = held[:sure], positions[:sure]
        if not len(new) or (self._metric is None and pending.summed_until is None):
            return arrivals.merged(held, new) if len(held) + len(new) else held

        # These held rows each stand for several stamps. The source replaces one if it holds all of that again.
        held_bins, new_bins = np.floor(positions), np.floor(grid.positions(new[:, TIME]))
        kept, taken = np.ones(len(held), bool), np.ones(len(new), bool)
        for number in np.unique(held_bins):
            mine, theirs = held_bins == number, new_bins == number
            if pending.summed_until is not None:
                mine &= held[:, TIME] <= pending.summed_until
                theirs &= new[:, TIME] <= pending.summed_until
            if not (mine.any() and theirs.any()):
                continue
            first, earliest = new[theirs][0], held[mine][0, TIME]
            covers = first[TIME] == earliest or (repeats and first[TIME] < earliest)
            if (covers or self._metric is None) and new[theirs, ROWS].sum() >= held[mine, ROWS].sum():
                kept &= ~mine
            elif self._metric is None:
                taken &= ~theirs
            elif not self._metric.additive and first[TIME] not in held[mine, TIME]:
                self._batch.warn(
                    index,
                    f"the rows of its bin of {grid.clock.show(grid.start_of(int(number)))} came in several steps, and "
                    f"{self._metric.text} does not add up, so that bin is inexact. Give each step all of a bin's rows.",
                )
        return arrivals.merged(held[kept], new[taken])

    def _warn_of_late_rows(self, index: int, grid: Grid, pending: Pending, old: Floats, only: bool) -> Pending:
        """Of rows that the model cannot have seen, though it is past them. `only` says that there are no others."""
        if not len(old):
            return pending
        start, end = old.searchsorted(pending.empty)
        if start < end:
            self._batch.warn(
                index,
                f"its rows from {grid.clock.show(grid.start_of(math.floor(old[start])))} came after its model had "
                f"moved past them, to {grid.clock.show(grid.start_of(pending.first))}, so they are not judged. "
                "Judge them with mmpp_score; if the model was moved on by misdated rows, fit it again.",
            )
            return pending if only else pending._replace(empty=(0, 0))
        return pending


def _last_empty(sums: Floats, pending: Pending) -> tuple[int, int]:
    empty = np.flatnonzero(sums[:, ROWS] == 0)
    if not len(empty):
        return pending.empty
    breaks = np.flatnonzero(np.diff(empty) > 1)
    start = pending.first + int(empty[breaks[-1] + 1 if len(breaks) else 0])
    return pending.empty[0] if start == pending.empty[1] else start, pending.first + int(empty[-1]) + 1


def _refuse_other_width(grid: Grid, source: Table, rows: Floats, positions: Floats) -> None:
    """Rows that are bins must be the model's bins."""
    clock, span = grid.clock, grid.lattice.span
    times, totals = rows[:, TIME], np.ascontiguousarray(rows[:, TOTAL])
    astray, repeated, stride = arrivals.spacing(positions, totals)
    coarser = stride > 1 and len(times) > _BY_CHANCE and not grid.zero_filled
    dates = source.clock.kind == "DATE" and span < DAY and len(times)
    if astray > 0.1 * len(times) or coarser or dates:
        width = clock.show_span(span)
        gap = np.median(np.diff(np.unique(times))) if times[-1] > times[0] else 0
        found = f"are {clock.show_span(gap)} apart" if gap and gap != span else "do not lie on its bins"
        raise DataError(
            f"the model has a bin width of {width}, but these rows {found}. "
            f"Pass every => '{width}' to sum finer rows, or fit a model at this width."
        )
    if repeated:
        for row in np.flatnonzero((np.diff(np.floor(positions)) == 0) & (np.diff(totals) != 0)):
            if not (clock.kind == "TIMESTAMP" and clock_went_back(times[row], grid.zone)):
                raise DataError(
                    f'column "{source.column_name("time")}" has repeated times: rows with different values fall in '
                    f"the bin of {clock.show(times[row])}. Keep one, or pass every to sum them."
                )
