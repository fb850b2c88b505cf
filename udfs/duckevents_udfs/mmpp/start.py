"""Starting values that events cannot drag.

The sampler settles in the nearest explanation. Started from means, it would take an event that recurs on
half of all Wednesdays for the Wednesday baseline, and stay there.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from duckevents_udfs.mmpp import drift
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.runtime.jit import Floats

_FEW = 5.0  # counts, below which a median says little
_OUTAGE = 0.05  # of the usual level
_MEDIAN_CHI_SQUARE = 0.455
_HUBER, _HUBER_MEAN = 4.0, 0.92  # where squared residuals are capped, and their mean then


def by_period(grid: Grid, values: Floats) -> Floats:
    """The values with a row a period and a column a slot, NaN where there is none."""
    slots = grid.calendar.slots
    table = np.full((period_numbers(grid)[-1] + 1, slots), np.nan)
    table[period_numbers(grid), grid.slots] = values
    return table


def period_numbers(grid: Grid) -> np.ndarray:
    slots = grid.calendar.slots
    # Rounding absorbs the hour that a clock change shifts the slots by.
    return (np.arange(len(grid.slots)) + grid.slots[0] - grid.slots + slots // 2) // slots


def _quantiles(table: Floats, *shares: float) -> list[Floats]:
    """Order statistics of each column, rounded outwards; NaN for an empty one. np.nanquantile is far slower."""
    ordered, last = np.sort(table, axis=0), np.count_nonzero(~np.isnan(table), axis=0) - 1
    columns = np.arange(table.shape[1])

    def at(rank: Floats) -> Floats:
        return ordered[np.maximum(rank, 0).astype(np.int64), columns]

    below, above = ([at(rounded(share * last)) for share in shares] for rounded in (np.floor, np.ceil))
    return [
        low if q < 0.5 else high if q > 0.5 else (low + high) / 2
        for q, low, high in zip(shares, below, above, strict=True)
    ]


def rates(grid: Grid, values: Floats) -> Floats:
    """Each slot's rate: that of its kind of day, as far as the slot's own quartiles allow."""
    days, per_day = grid.calendar.days, grid.calendar.per_day
    table = by_period(grid, values)
    low, high = _quantiles(table, 0.25, 0.75)
    pooled = np.empty((days, per_day))
    for kind in (slice(0, 5), slice(5, 7))[: 1 + (days > 1)]:
        alike = table.reshape(-1, days, per_day)[:, kind].reshape(-1, per_day)
        middle, upper = _quantiles(alike, 0.5, 0.75)
        capped = np.minimum(alike, 3 * upper + 3)
        mean = (np.nansum(capped, axis=0) + 0.5) / (np.count_nonzero(~np.isnan(capped), axis=0) + 0.5)
        pooled[kind] = np.where(middle < _FEW, mean, middle)
    rate = np.fmin(np.fmax(pooled.ravel(), low), np.maximum(high, _FEW))
    return np.where(np.isnan(rate), np.nanmedian(rate), rate)


def knots(grid: Grid, values: Floats, block: int, count: int) -> Floats:
    """A running median of each block's level, about a robust straight line."""
    usual = np.where(np.isnan(values), 0.0, rates(grid, values)[grid.slots])
    blocks = np.arange(len(values)) // block
    observed, expected = np.bincount(blocks, np.nan_to_num(values), count), np.bincount(blocks, usual, count)
    levels = np.log((observed + 0.5) / (expected + 0.5))
    levels[(expected == 0) | ((observed == 0) & (levels < np.log(_OUTAGE)))] = np.nan
    rises = levels[drift.BLOCKS :] - levels[: -drift.BLOCKS]
    rises = rises[~np.isnan(rises)]
    line = np.arange(count) * (np.median(rises) / drift.BLOCKS if len(rises) else 0.0)
    windows = sliding_window_view(np.pad(levels - line, 2 * drift.BLOCKS, constant_values=np.nan), 4 * drift.BLOCKS + 1)
    [middle] = _quantiles(windows.T, 0.5)
    known = np.flatnonzero(~np.isnan(middle))
    curve = line + np.interp(np.arange(count), known, middle[known]) if len(known) else np.zeros(count)
    return np.clip(curve - curve.mean(), -25.0, 25.0)


def dispersion(grid: Grid, values: Floats) -> float:
    """From differences between one period and the next, which need no baseline. It errs on the high side."""
    table = by_period(grid, values)
    mean, square = (table[1:] + table[:-1]).ravel() / 2, np.diff(table, axis=0).ravel() ** 2 / 2
    step = len(mean) // 4096 | 1
    counted = np.flatnonzero(mean > 0)[::step]
    if not len(counted):
        return 0.0
    poisson, relative = 1 / mean[counted], square[counted] / mean[counted] ** 2
    value = max(np.median(relative) / _MEDIAN_CHI_SQUARE - np.median(poisson), 0.0)
    for _ in range(3):
        precision = 1 / (poisson + value)
        excess = np.minimum(relative * precision, _HUBER) / _HUBER_MEAN - 1
        value = max(value + np.sum(precision * excess) / np.sum(precision**2), 0.0)
    # Two counts cannot differ by more than twice their mean, which hides much of a large dispersion.
    return float(value * (1 + 2 * value))
