"""Everyday variation: a count's variance is unit * mean + dispersion * mean^2.

The unit is 1 for Poisson counts. For amounts, and for counts that come in batches, it is measured first, and all
values are divided by it. No result then depends on whether sales are in dollars or cents.
"""

import math

import numpy as np

from duckevents_udfs.mmpp.baseline.blocks import HALF_COUNT
from duckevents_udfs.mmpp.baseline.pooling import Layers, Sums, pool
from duckevents_udfs.mmpp.baseline.slots import Moments, winsorised
from duckevents_udfs.mmpp.chain.emissions import POISSON
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel, unsigned, vector_kernel
from duckevents_udfs.stats.medians import MEDIAN_SQUARE, median

_SAMPLE = 512  # bins from which a median is taken
_UNIT_SHARE = 0.25  # of a typical bin's variance, that is put down to the unit; dispersion can only add to it
_QUARTILE_SQUARE = 0.1015  # the lower quartile of a squared standard normal variable
_QUARTILE_LEEWAY = 3.0  # for that quartile's larger error
_SPARSE = 0.2  # the share of triples with a count, under which whole numbers are taken at face value
_LEAST_UNIT = 1e-6  # of a typical amount, which keeps rounding errors in a noiseless series from being events
_KURTOSIS = 2.0  # real squared residuals vary about this much more than a gamma's
_MAX_DISPERSION = 10.0
_SIGNIFICANT = 2.0  # standard errors by which a dispersion must pass 0 for 'auto' to leave Poisson
_PLENTY = 25.0  # the squared signal-to-noise ratio of the common dispersion, from which slots are told apart


@kernel
def unit_of(values: Floats, exposure: Floats, learn: Bools, period: int, whole: bool) -> float:
    """From second differences a period apart, which need no baseline."""
    lag = period if len(values) >= 3 * period else 1
    stride = (len(values) - 2 * lag) // _SAMPLE | 1
    ratios = np.full(len(values) // stride + 1, np.nan)
    tried = counted = 0
    for t in range(lag, len(values) - lag, stride):
        if learn[t - lag] and learn[t] and learn[t + lag]:
            before = values[t - lag] * exposure[t] / exposure[t - lag]
            after = values[t + lag] * exposure[t] / exposure[t + lag]
            # Zero over zero is NaN, which the median skips.
            ratios[tried] = (before - 2.0 * values[t] + after) ** 2 / (before + 4.0 * values[t] + after)
            counted += ratios[tried] >= 0.0
            tried += 1
    middle = median(ratios)
    # If a fifth of the bins are in events, half of the triples are, and only the lower quartile is still noise.
    quartile = median(np.where(ratios <= middle, ratios, np.nan))
    variance = min(middle / MEDIAN_SQUARE, _QUARTILE_LEEWAY * quartile / _QUARTILE_SQUARE)
    unit = _UNIT_SHARE * variance if counted > _SPARSE * tried else 0.0
    if whole:
        return max(unit, 1.0)
    typical = median(np.where(learn & (values > 0.0), values, np.nan))
    if np.isnan(typical):
        return 1.0
    return max(unit, _LEAST_UNIT * typical) if counted > _SPARSE * tried else 0.1 * typical


@kernel
def starting_dispersion(counts: Floats, mean: Floats, learn: Bools) -> float:
    """The dispersion at which half of the counts lie within 0.67 deviations of their means."""
    stride = len(counts) // _SAMPLE | 1
    excess = np.full(len(counts) // stride + 1, np.nan)
    for t in range(0, len(counts), stride):
        if learn[t] and mean[t] > HALF_COUNT:
            excess[t // stride] = (counts[t] / mean[t] - 1.0) ** 2 / MEDIAN_SQUARE - 1.0 / mean[t]
    middle = median(excess)
    return min(middle, _MAX_DISPERSION) if middle > 0.0 else POISSON


@vector_kernel
def dispersion_sums(
    counts: Floats, moments: Moments, weight: Floats, slots: Ints, by_slot: Floats, rate_variance: Floats, clip: float
) -> Sums:
    """By slot, the terms of a step of Fisher scoring: their ratio is the next dispersion."""
    mean, dispersion = moments
    surplus = np.empty(len(counts))
    precision = np.empty(len(counts))
    squares = np.empty(len(counts))
    for t in range(len(counts)):
        share = 1.0 / (1.0 + dispersion[t] * mean[t])
        error = winsorised(counts[t], mean[t], dispersion[t], clip) / mean[t] - 1.0 if weight[t] > 0.0 else 0.0
        precision[t] = share * mean[t]
        squares[t] = precision[t] * error * error
        # Taking off share * error costs no bias, and removes the skew of small counts.
        surplus[t] = -share * error - 1.0
    excess = np.zeros(len(by_slot))
    information = np.zeros(len(by_slot))
    for t in range(len(counts)):
        slot = unsigned(slots[t])
        # A rate fitted to these very counts leaves their residuals too small.
        leverage = min(rate_variance[slot] * precision[t], 0.5)
        term = squares[t] / (1.0 - leverage) + surplus[t] + by_slot[slot] * precision[t]
        excess[slot] += weight[t] * precision[t] * term
        information[slot] += weight[t] * precision[t] * precision[t]
    return Sums(excess, information)


@kernel
def update_dispersion(
    sums: Sums, days: int, plan: Layers, likeness: tuple[float, float], tested: bool, by_slot: Floats
) -> None:
    """Replace `by_slot`, pooled across slots. If `tested`, it is Poisson's unless the data says otherwise."""
    excess, information = sums
    evidence = total = weight = 1e-300
    for slot in range(len(by_slot)):
        evidence += information[slot] / 2.0
        # A slot counts by what it says about its dispersion's relative size, or the quietest would decide for all.
        scale = by_slot[slot] / (_KURTOSIS * (2.0 + 6.0 * by_slot[slot]))
        excess[slot] *= scale
        information[slot] *= scale
        total += excess[slot]
        weight += information[slot]
        excess[slot] = max(excess[slot], 0.0)
    common = min(total / weight, _MAX_DISPERSION)
    if common * math.sqrt(evidence) <= (_SIGNIFICANT if tested else 0.0):
        by_slot[:] = POISSON
    elif weight * common > _PLENTY:
        pool(sums, days, plan, likeness, by_slot, np.empty(len(by_slot)), np.empty(len(plan)))
        for slot in range(len(by_slot)):
            by_slot[slot] = min(max(by_slot[slot], common / 8.0), _MAX_DISPERSION)
    else:
        by_slot[:] = common
