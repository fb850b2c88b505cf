"""Rows that arrive over several calls, summed into bins that are already known.

`sums` infers much from all of a series' rows. Here nothing is inferred, so that the bins are the same however the rows
are split among calls. Rows are tables with the columns below, in order of time, and with one row for each stamp.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.clock import WEEK, Clock
from duckevents_udfs.data.timegrid.lattice import Lattice
from duckevents_udfs.runtime.jit import Floats, kernel

COLUMNS = ("time", "last_time", "rows", "stamps", "known", "total", "exposure")
TIME, LAST_TIME, ROWS, STAMPS, KNOWN, TOTAL, EXPOSURE, COVARIATES = range(len(COLUMNS) + 1)
"""All from ROWS on add up. Each covariate has two from the last on: its known rows, and their total."""

JITTER = 0.25
"""Of a row's span, by which its stamp may be off."""

_LONG_GAP = 8  # bins, or a week if that is longer
_RESUMED = 3  # bins with rows, which show that a series goes on after a long gap


class Grid(NamedTuple):
    """How rows become bins."""

    lattice: Lattice
    clock: Clock
    summed: bool
    row_span: float  # the time that a row stands for, if rows are summed and fill their bins; else 0
    zero_filled: bool
    zone: str | None
    until: float | None

    def positions(self, times: Floats) -> Floats:
        """Times in bins, such that each row belongs to the bin at or below its position."""
        if self.summed:
            return self.lattice.position(times + JITTER * self.row_span, self.clock) + 1e-9 * self.clock.numeric
        return self.lattice.position(times, self.clock) + 0.5

    def start_of(self, number: int) -> float:
        """When a bin starts."""
        return float(self.lattice.starts(np.array([number]), self.clock)[0])

    def finished(self, rows: Floats, positions: Floats, first: int) -> int:
        """How many bins from `first` on are complete: by `until`, by a row that reaches their end, or by a later row.

        Bins after the last row wait for their rows, unless having none makes them zero.
        """
        reached = math.floor(positions[-1]) + 1 - first if len(rows) else 0
        if self.until is None and not (self.summed and reached):
            return reached
        reach = rows[-1, LAST_TIME] + (1 + JITTER) * self.row_span if self.until is None else self.until
        complete = max(int(self.lattice.containing(np.array([reach]), self.clock)[0]) - first, 0)
        return complete if self.until is not None and self.zero_filled else min(complete, reached)

    def before_strays(self, positions: Floats, first: int) -> int:
        """How many rows come before those of a bin or two that lie alone, far ahead of all else."""
        longest = _LONG_GAP if self.clock.numeric else max(_LONG_GAP, WEEK / self.lattice.span)
        if self.until is not None or not len(positions) or positions[-1] - first <= longest:
            return len(positions)
        last = np.concatenate([[first], np.unique(np.floor(positions))])[-_RESUMED:]
        gaps = np.flatnonzero(np.diff(last) > longest)
        return int(positions.searchsorted(last[gaps[0] + 1])) if len(gaps) else len(positions)


@kernel
def by_stamp(rows: Floats, summed: bool) -> Floats:
    """Rows in order of time, with those of one stamp added up. If rows are bins, an exact repeat counts once."""
    merged = np.empty(rows.shape)
    n = 0
    for row in range(len(rows)):
        if row == 0 or rows[row, TIME] != rows[row - 1, TIME]:
            for column in range(rows.shape[1]):
                merged[n, column] = rows[row, column]
            n += 1
        elif summed or rows[row, TOTAL] != rows[row - 1, TOTAL]:
            for column in range(ROWS, rows.shape[1]):
                merged[n - 1, column] += rows[row, column] * (column != STAMPS)
    return merged[:n]


def merged(pending: Floats, new: Floats) -> Floats:
    """The rows of both. A stamp that is in both was given again, so the one with more rows stands for it."""
    rows = np.concatenate([pending, new])
    rows = rows[np.lexsort((rows[:, ROWS], rows[:, TIME]))]
    return rows[np.append(np.diff(rows[:, TIME]) > 0, True)]


@kernel
def bin_sums(rows: Floats, positions: Floats, first: int, size: int) -> Floats:
    """The sums of the rows in so many bins from `first` on."""
    sums = np.zeros((size, rows.shape[1]))
    for row in range(len(rows)):
        place = math.floor(positions[row]) - first
        for column in range(ROWS, rows.shape[1] if 0 <= place < size else 0):
            sums[place, column] += rows[row, column]
    return sums


@kernel
def totals_and_exposure(
    sums: Floats, length: Floats, summed: bool, fills: float, zero_filled: bool, out_of: bool
) -> tuple[Floats, Floats]:
    """Each bin's total, NaN if unobserved, and its exposure. `fills` is the share of a bin that a row stands for."""
    totals = np.empty(len(sums))
    exposure = np.empty(len(sums))
    for t in range(len(sums)):
        known = sums[t, KNOWN]
        empty = zero_filled and sums[t, ROWS] == 0.0 and length[t] > 0.0 and not out_of
        totals[t] = sums[t, TOTAL] if known or empty else np.nan
        exposure[t] = length[t] if length[t] > 0.0 else 1.0
        if out_of:
            exposure[t] = sums[t, EXPOSURE] if known else np.nan
        elif known and summed:
            exposure[t] = (sums[t, STAMPS] * fills if fills else exposure[t]) * known / sums[t, ROWS]
        elif known > 1.0:
            # The hour that came twice.
            exposure[t] = known
    return totals, exposure


@kernel
def spacing(positions: Floats, totals: Floats) -> tuple[int, bool, int]:
    """The rows that lie off their bins, whether a bin has differing rows, and the rows' distance if it is constant."""
    astray = 0
    repeated = False
    stride = math.floor(positions[1]) - math.floor(positions[0]) if len(positions) > 1 else 0
    for row in range(len(positions)):
        astray += abs(positions[row] % 1.0 - 0.5) > JITTER
        if row:
            step = math.floor(positions[row]) - math.floor(positions[row - 1])
            repeated |= step == 0 and totals[row] != totals[row - 1]
            stride = stride if step == stride else 0
    return astray, repeated, stride
