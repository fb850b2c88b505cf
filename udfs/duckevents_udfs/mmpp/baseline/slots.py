"""The rate of each slot of the period: robust starting values, and updates from the bins outside events."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.baseline.pooling import Sums
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, inline, kernel, unsigned, vector_kernel
from duckevents_udfs.stats.medians import median

_FEW = 5.0  # counts, below which a median says little


class Moments(NamedTuple):
    """The law of each bin's count, with variance = mean + dispersion * mean^2. Both have shape (T,)."""

    mean: Floats
    dispersion: Floats


def starting_rates(counts: Floats, factor: Floats, learn: Bools, slots: Ints, days: int, per_day: int) -> Floats:
    """Each slot's median of counts / factor: that of its kind of day, as far as its own quartiles allow.

    From means, an event on half of all Wednesdays would pass for the Wednesday baseline, and stay there.
    """
    table, typical = _by_slot(counts, factor, learn, slots, days * per_day)
    table.sort(axis=1)
    rates = _pooled_medians(table, days, _FEW / typical)
    return np.maximum(rates, 1e-9 * rates.max())


@kernel
def _by_slot(counts: Floats, factor: Floats, learn: Bools, slots: Ints, size: int) -> tuple[Floats, float]:
    """The ratios with a row a slot, padded with inf, and the mean factor."""
    table = np.full((size, len(counts) // size + 2), np.inf)
    filled = np.zeros(size, np.int64)
    total = known = 0.0
    for t in range(len(counts)):
        slot = unsigned(slots[t])
        if learn[t] and filled[slot] < table.shape[1]:
            table[slot, filled[slot]] = counts[t] / factor[t]
            filled[slot] += 1
            total += factor[t]
            known += 1.0
    return table, total / known


@kernel
def _pooled_medians(table: Floats, days: int, few: float) -> Floats:
    size = len(table)
    middle = np.full(size, np.nan)
    lower = np.zeros(size)
    upper = np.full(size, np.inf)
    for slot in range(size):
        row = table[slot]
        n = len(row)
        while n and row[n - 1] == np.inf:
            n -= 1
        if n:
            lower[slot] = row[(n - 1) // 4]
            upper[slot] = max(row[n - 1 - (n - 1) // 4], few)
            middle[slot] = 0.5 * (row[(n - 1) // 2] + row[n // 2])
            if middle[slot] < few:
                cap = 3.0 * row[n - 1 - n // 4] + 0.6 * few
                middle[slot] = (np.minimum(row[:n], cap).sum() + 0.1 * few) / (n + 0.5)

    per_day = size // days
    everywhere = median(middle)
    rates = np.empty(size)
    alike = np.empty(days)
    for first, past in ((0, min(days, 5)), (5, days)):
        for time in range(per_day if past > first else 0):
            for day in range(first, past):
                alike[day] = middle[day * per_day + time]
            pooled = median(alike[first:past])
            pooled = everywhere if np.isnan(pooled) else pooled
            for slot in range(first * per_day + time, past * per_day, per_day):
                rates[slot] = min(max(pooled, lower[slot]), upper[slot])
    return rates


@kernel
def fill_moments(
    factor: Floats, variance: Floats, slots: Ints, rate: Floats, dispersion: Floats, moments: Moments
) -> None:
    """Each bin's law, from its slot's rate and dispersion, and the factor and relative variance of all else."""
    for t in range(len(factor)):
        slot = unsigned(slots[t])
        moments.mean[t] = min(max(factor[t] * rate[slot], 1e-12), 1e18)
        moments.dispersion[t] = dispersion[slot] + variance[t]


@inline
def winsorised(count: float, mean: float, dispersion: float, clip: float) -> float:
    """The count, held within `clip` deviations of its mean, with Cornish and Fisher's allowance for skew."""
    deviation = math.sqrt(mean * (1.0 + dispersion * mean))
    skew = (clip * clip - 1.0) / 6.0 * (1.0 + 2.0 * dispersion * mean)
    lowest = mean - clip * deviation + min(skew, 0.5 * clip * deviation)
    return min(max(count, lowest), mean + clip * deviation + skew)


@vector_kernel
def slot_sums(counts: Floats, moments: Moments, weight: Floats, slots: Ints, rate: Floats, clip: float) -> Sums:
    """By slot, the winsorised counts and their exposure, weighted so that the first varies like a Poisson count."""
    mean, dispersion = moments
    weighted = np.empty(len(counts))
    expected = np.empty(len(counts))
    for t in range(len(counts)):
        # Among rare counts, doubtful events hold much of the total, and the rate would sink without them.
        kept = min(2.0 * weight[t], 1.0) if mean[t] < 1.0 else weight[t]
        share = kept / (1.0 + dispersion[t] * mean[t])
        weighted[t] = share * winsorised(counts[t], mean[t], dispersion[t], clip) if weight[t] > 0.0 else 0.0
        expected[t] = share * mean[t]
    observed = np.zeros(len(rate))
    exposure = np.zeros(len(rate))
    for t in range(len(counts)):
        slot = unsigned(slots[t])
        observed[slot] += weighted[t]
        exposure[slot] += expected[t]
    for slot in range(len(rate)):
        exposure[slot] /= rate[slot]
    return Sums(observed, exposure)
