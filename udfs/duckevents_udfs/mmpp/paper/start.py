"""Starting rates that events cannot drag.

The sampler settles in the nearest explanation. Started from means, it would take an event that recurs on
half of all Wednesdays for the Wednesday baseline, and stay there.
"""

import numpy as np

from duckevents_udfs.baseline.series import Series
from duckevents_udfs.runtime.jit import Floats

_FEW = 5.0  # counts, below which a median says little


def rates(series: Series, values: Floats) -> Floats:
    """Each slot's median of the values: that of its kind of day, as far as the slot's own quartiles allow."""
    days = series.calendar.days
    per_day = series.calendar.per_day
    table = _by_period(series, values)
    low, _, high = _quartiles(table)
    pooled = np.empty((days, per_day))
    for kind in (slice(0, 5), slice(5, 7)) if days > 1 else (slice(0, 1),):
        alike = table.reshape(-1, days, per_day)[:, kind].reshape(-1, per_day)
        _, middle, upper = _quartiles(alike)
        capped = np.minimum(alike, 3 * upper + 3)
        mean = (np.nansum(capped, axis=0) + 0.5) / (np.count_nonzero(~np.isnan(capped), axis=0) + 0.5)
        pooled[kind] = np.where(middle < _FEW, mean, middle)
    rate = np.fmin(np.fmax(pooled.ravel(), low), np.maximum(high, _FEW))
    return np.where(np.isnan(rate), np.nanmedian(rate), rate)


def _by_period(series: Series, values: Floats) -> Floats:
    """The values with a row a period and a column a slot, NaN where there is none."""
    size = series.calendar.slots
    # Rounding absorbs the hour that a clock change shifts the slots by.
    periods = (np.arange(len(values)) + series.slots[0] - series.slots + size // 2) // size
    table = np.full((periods[-1] + 1, size), np.nan)
    table[periods, series.slots] = values
    return table


def _quartiles(table: Floats) -> tuple[Floats, Floats, Floats]:
    """Of each column, rounded outwards; NaN for an empty one. np.nanquantile is far slower."""
    ordered = np.sort(table, axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(table), axis=0) - 1, 0)
    columns = np.arange(table.shape[1])
    middle = (ordered[last // 2, columns] + ordered[last - last // 2, columns]) / 2
    return ordered[last // 4, columns], middle, ordered[last - last // 4, columns]
