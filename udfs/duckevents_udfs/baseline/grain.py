"""What a series' values say of their noise before any baseline is fitted."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import IDENTITY, LOG, TINY
from duckevents_udfs.runtime.jit import Floats, kernel
from duckevents_udfs.stats.medians import MEDIAN_SQUARE, median

_PAIRS = 2048  # of values, that are compared
_SHOWN_BY = 10  # values other than zero, from which a sparse series shows its unit


class Grain(NamedTuple):
    """All but `whole` are in the values' units."""

    ratio: float  # about variance / slope
    least_unit: float
    whole: bool
    quantum: float  # that every value is a whole multiple of, such as 1 or the price of the only item; else 0


@kernel
def grain_of(link: int, values: Floats, exposure: Floats, period: int) -> Grain:
    """From differences a period apart. Where a value is mostly followed by none, it is one unit."""
    lag = period if len(values) >= 3 * period else 1
    stride = (len(values) - lag) // _PAIRS | 1
    ratios = np.full(len(values) // stride + 1, np.nan)
    pairs = some = lone = 0
    for t in range(lag, len(values), stride):
        total = exposure[t] + exposure[t - lag]
        before, after = values[t - lag], values[t]
        if link != IDENTITY and link != LOG and before + after > 0.5 * total:
            before, after = exposure[t - lag] - before, exposure[t] - after
        pairs += before + after == before + after
        if abs(before) + abs(after) > 0.0:
            difference = (after * exposure[t - lag] - before * exposure[t]) * 2.0 / total
            ratios[some] = difference**2 / (total if link == IDENTITY else before + after)
            lone += before * after == 0.0
            some += 1
    fractions = 0
    total = exposed = TINY
    for t in range(len(values)):
        fractions += values[t] > np.floor(values[t])
        total += abs(values[t]) if values[t] == values[t] else 0.0
        exposed += exposure[t] if values[t] == values[t] else 0.0
    whole = fractions == 0
    if not some:
        return Grain(1.0, 1.0, whole, 1.0)
    ratio, sparse = median(ratios), (lone / some) ** 2
    if link == IDENTITY:
        sparse *= ratio * some / pairs
    else:
        sparse *= ratio if some >= 2 * _SHOWN_BY else min(ratio, 1.0) if whole else 0.1 * ratio
    # Rounding is noise too, to whole numbers or to a float's digits.
    size = total / exposed
    rounding = (1 / 12 / median(exposure) if whole else 0.0) / (1.0 if link == IDENTITY else max(size, 1.0))
    least = max(sparse, rounding, 1e-12 * size * (size if link == IDENTITY else 1.0))
    return Grain(max(ratio / MEDIAN_SQUARE, least), least, whole, 0.0 if link == IDENTITY else _quantum(values, whole))


@kernel
def _quantum(values: Floats, whole: bool) -> float:
    """By Euclid's algorithm, which gives up once it is down to rounding errors. A few values show nothing of it."""
    quantum = largest = 0.0
    seen = 0
    for value in values:
        if value > 0.0:
            seen += 1
            largest = max(largest, value)
            error = 0.0 if whole else 1e-9 * largest
            while value > error:
                quantum, value = value, abs(quantum - np.rint(quantum / value) * value)
            if quantum == 1.0 if whole else quantum < 1e-3 * largest:
                return 1.0 * whole
    return quantum if seen >= _SHOWN_BY else 1.0 * whole
