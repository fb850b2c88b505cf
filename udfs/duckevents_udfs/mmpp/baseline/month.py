"""The place in the month: month ends, pay days, the first working day.

Places are taken one at a time, the plainest first, so that the 31st does not take credit for the last day.
"""

import math
from functools import lru_cache

import numpy as np

from duckevents_udfs.mmpp.baseline.blocks import Blocks, pilot_precision
from duckevents_udfs.runtime.jit import Floats, Ints, kernel
from duckevents_udfs.stats.medians import median

PLACES = 37
"""0 to 30: the day of the month; 31 to 33: the last three days; 34 and 35: the first and last weekday; 36: none."""

_NO_PLACE = PLACES - 1
_LEAST_MONTHS = 4
_SIGNIFICANT = 4.5  # standard errors, which one of 36 places seldom reaches by chance


@lru_cache(16)
def _places(first_day: int, past_day: int, days_in_bin: int) -> Ints:
    """Shape (3, days): each day's places. A bin of several days has those of the month's turn within it."""
    days = np.arange(first_day, past_day).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    first = months.astype("datetime64[D]")
    last = (months + 1).astype("datetime64[D]") - 1
    from_start = (days - first).astype(np.int64)
    from_end = (last - days).astype(np.int64)
    if days_in_bin > 1:
        holds_first = (from_start == 0) | (from_end < days_in_bin - 1)
        holds_last = from_end < days_in_bin
        week = np.where(from_start > 0, 1 + (from_start - 1) // days_in_bin, _NO_PLACE)
        return np.array([week, np.where(holds_last, 31, _NO_PLACE), np.where(holds_first, 0, _NO_PLACE)])
    weekdays = [days == np.busday_offset(first, 0, "forward"), days == np.busday_offset(last, 0, "backward")]
    return np.array(
        [from_start, np.where(from_end < 3, 31 + from_end, _NO_PLACE), np.select(weekdays, [34, 35], _NO_PLACE)]
    )


def places_of(days: Ints, days_in_bin: int) -> Ints:
    """Shape (3, n): the places of bins that start on these days."""
    first = int(days.min())
    return _places(first, int(days.max()) + 1, days_in_bin).take(days - first, axis=1)


def fit(blocks: Blocks, places: Ints) -> Floats:
    """Each place's log factor, and then the variance of each; empty if no place matters. Blocks are days or wider."""
    table = _select(blocks.log_ratio - blocks.pilot, pilot_precision(blocks), places)
    return table if table.any() else np.empty(0)


@kernel
def _select(residual: Floats, precision: Floats, places: Ints) -> Floats:
    table = np.zeros(2 * PLACES)
    members = np.empty((PLACES, len(residual)), np.int64)
    sizes = np.zeros(PLACES, np.int64)
    for block in range(len(residual)):
        for place in places[:, block]:
            if precision[block] > 0.0 and place != _NO_PLACE:
                members[place, sizes[place]] = block
                sizes[place] += 1
    while True:
        best = -1
        best_gain = 0.0
        for place in range(_NO_PLACE):
            own = members[place, : sizes[place]]
            if sizes[place] < _LEAST_MONTHS or table[place] != 0.0:
                continue
            effect = median(residual[own])
            # The gain in absolute error prefers the place that fits every month to one that fits most.
            gain = information = 0.0
            for block in own:
                gain += (abs(residual[block]) - abs(residual[block] - effect)) * math.sqrt(precision[block])
                information += precision[block]
            steady = median(np.abs(residual[own] - effect)) < abs(effect) or sizes[place] > 12 * _LEAST_MONTHS
            if steady and abs(effect) * math.sqrt(information * 2 / math.pi) > _SIGNIFICANT and gain > best_gain:
                best = place
                best_gain = gain
        if best < 0:
            return table
        own = members[best, : sizes[best]]
        table[best] = median(residual[own])
        for block in own:
            residual[block] -= table[best]
        noise = 1.0 / median(precision[own])
        table[PLACES + best] = max((1.48 * median(np.abs(residual[own]))) ** 2 - noise, 0.0) + noise / len(own)


def factor(table: Floats, places: Ints) -> tuple[Floats, Floats]:
    """The factor at these places, and its relative variance."""
    return np.exp(table[places].sum(axis=0)), table[PLACES + places].sum(axis=0)
