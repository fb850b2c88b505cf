"""Families: the link, the variance, and how far out a value is. Nothing else in the baseline knows the family.

With slope = d mean / d link, every family has variance = unit * slope + dispersion * slope^2:

    count, amount   mean = exposure * exp(η)        slope = mean                        negative binomial, in units
    share           mean = exposure * logistic(η)   slope = mean * (1 - mean/exposure)  beta-binomial
    measure         mean = exposure * η             slope = exposure                    normal
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.tuning import WIDEST_NOISE
from duckevents_udfs.runtime.jit import Floats, inline, kernel
from duckevents_udfs.runtime.vectormath import exp, log_ratio

LOG, LOGIT, IDENTITY = range(3)
LINKS = {"count": LOG, "amount": LOG, "share": LOGIT, "measure": IDENTITY}

POISSON = 1e-24
"""A dispersion that is zero to all effects, and safe to divide by."""

TINY = 1e-100
"""Keeps a logarithm or a quotient finite where a value or a weight is zero."""

_WIDEST_LOG = 80.0
_WIDEST_LOGIT = 25.0
_LEAST_MEAN = 1e-12  # in units
_MOST_SKEW = 0.6  # a sixth of the skewness, up to which Wilson and Hilferty's cube holds


class Moments(NamedTuple):
    """The law of each of T bins with no event."""

    mean: Floats
    slope: Floats
    unit: Floats
    dispersion: Floats

    @property
    def variance(self) -> Floats:
        """Of each bin's total."""
        return self.slope * (self.unit + self.dispersion * self.slope)


def linked(link: int, totals: Floats, exposure: Floats, half: float) -> Floats:
    """Totals on the link's scale. `half` is added to them where the link has no value at zero."""
    if link == IDENTITY:
        return totals / exposure
    return np.log((totals + half) / (exposure if link == LOG else exposure - totals + half))


@inline
def mean_and_slope(link: int, eta: float, exposure: float) -> tuple[float, float]:
    """Of a bin with this linear predictor."""
    if link == IDENTITY:
        return exposure * eta, exposure + TINY
    widest = _WIDEST_LOG if link == LOG else _WIDEST_LOGIT
    odds = exp(min(max(eta, -widest), widest))
    rest = 1.0 if link == LOG else 1.0 / (1.0 + odds)
    return exposure * odds * rest, exposure * odds * rest * rest + TINY


@kernel
def means_and_slopes(link: int, eta: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """Of each bin."""
    mean = np.empty(len(eta))
    slope = np.empty(len(eta))
    for t in range(len(eta)):
        mean[t], slope[t] = mean_and_slope(link, eta[t], exposure[t])
    return mean, slope


@inline
def count_deviance(count: float, mean: float, dispersion: float) -> float:
    """That of the negative binomial law."""
    difference = count - mean
    ratio = log_ratio(max(count, TINY), mean, difference)
    inflation = log_ratio(1.0 + dispersion * count, 1.0 + dispersion * mean, dispersion * difference)
    return max(2.0 * (count * ratio - (count + 1.0 / dispersion) * inflation), 0.0)


@inline
def _count_square(value: float, mean: float, unit: float, dispersion: float) -> tuple[float, float]:
    """A count's squared normal score, and the amount by which its root averages below zero.

    A skewed law has a long upper tail, but excuses no value that the widest noise would not give.
    """
    mean = max(mean / unit, _LEAST_MEAN)
    deviance = count_deviance(value / unit, mean, dispersion + POISSON)
    widest = (value / unit - mean) ** 2 / (WIDEST_NOISE**2 * (mean * (1.0 + dispersion * mean) + 1.0))
    square = max(deviance, widest) if value > mean * unit else deviance
    return square, math.sqrt(mean / (1.0 + dispersion * mean)) / (6.0 * (mean + 0.1))


@inline
def count_score(value: float, mean: float, unit: float, dispersion: float) -> float:
    """The normal score of a count or an amount: the signed root of its deviance."""
    square, bias = _count_square(value, mean, unit, dispersion)
    return math.copysign(math.sqrt(square), value - mean) + bias


@inline
def share_score(value: float, exposure: float, mean: float, slope: float, unit: float, dispersion: float) -> float:
    """The binomial deviance is that of the successes plus that of the failures, each as a count."""
    failures = exposure - mean
    up, up_bias = _count_square(value, mean, unit, dispersion * slope / (mean + TINY))
    down, down_bias = _count_square(exposure - value, failures, unit, dispersion * slope / (failures + TINY))
    return math.copysign(math.sqrt(up + down), value - mean) + up_bias - down_bias


@inline
def normal_score(
    link: int, value: float, exposure: float, mean: float, slope: float, unit: float, dispersion: float
) -> float:
    """The standard normal value that is as rare as this one."""
    if link == LOG:
        return count_score(value, mean, unit, dispersion)
    if link == LOGIT:
        return share_score(value, exposure, mean, slope, unit, dispersion)
    return (value - mean) / math.sqrt(slope * (unit + dispersion * slope))


@kernel
def normal_scores(link: int, values: Floats, exposure: Floats, moments: Moments) -> Floats:
    """Of each bin; 0 where its value is NaN. Each link has a loop of its own, so that the loops vectorise."""
    mean, slope, unit, dispersion = moments
    scores = np.empty(len(values))
    if link == LOG:
        for t in range(len(values)):
            scores[t] = count_score(values[t], mean[t], unit[t], dispersion[t])
    elif link == LOGIT:
        for t in range(len(values)):
            scores[t] = share_score(values[t], exposure[t], mean[t], slope[t], unit[t], dispersion[t])
    else:
        for t in range(len(values)):
            scores[t] = (values[t] - mean[t]) / math.sqrt(slope[t] * (unit[t] + dispersion[t] * slope[t]))
    for t in range(len(values)):
        scores[t] = scores[t] if values[t] == values[t] else 0.0
    return scores


@inline
def room(link: int, exposure: float, mean: float) -> tuple[float, float]:
    """How far a total can fall from its mean, and how far it can rise."""
    return np.inf if link == IDENTITY else mean, exposure - mean if link == LOGIT else np.inf


@inline
def _deviation_and_skew(
    link: int, exposure: float, mean: float, slope: float, unit: float, dispersion: float
) -> tuple[float, float]:
    """The standard deviation, and a sixth of the skewness, which is never quite zero."""
    deviation = math.sqrt(slope * (unit + dispersion * slope))
    lean = 0.0 if link == IDENTITY else 1.0 if link == LOG else 1.0 - 2.0 * mean / (exposure + TINY)
    skew = lean * (unit + 2.0 * dispersion * slope) / deviation / 6.0
    return deviation, math.copysign(min(max(abs(skew), 1e-6), _MOST_SKEW), skew)


@inline
def quantile(link: int, z: float, exposure: float, mean: float, slope: float, unit: float, dispersion: float) -> float:
    """The total as far out as a normal score z, by Wilson and Hilferty's cube for a gamma of the same three moments."""
    deviation, g = _deviation_and_skew(link, exposure, mean, slope, unit, dispersion)
    change = deviation * (max(1.0 - g * g + z * g, 0.0) ** 3 - 1.0) / (3.0 * g)
    fall, rise = room(link, exposure, mean)
    return mean + min(max(change, -fall), rise)


@inline
def cube_root_score(
    link: int, value: float, exposure: float, mean: float, slope: float, unit: float, dispersion: float
) -> float:
    """The inverse of `quantile`."""
    deviation, g = _deviation_and_skew(link, exposure, mean, slope, unit, dispersion)
    return (max(1.0 + 3.0 * g * (value - mean) / deviation, 0.0) ** (1 / 3) - 1.0 + g * g) / g


@inline
def band_ends(low: float, high: float, mean: float, whole: bool) -> tuple[float, float]:
    """Two quantiles as a band, which holds the mean, and has whole ends if the values are whole."""
    if whole:
        return min(np.rint(low), np.floor(mean)), max(np.rint(high), np.ceil(mean))
    return min(low, mean), max(high, mean)


@kernel
def band(link: int, below: float, above: float, exposure: Floats, moments: Moments, whole: bool) -> Floats:
    """Shape (2, T): each bin's totals at these two normal scores."""
    mean, slope, unit, dispersion = moments
    ends = np.empty((2, len(mean)))
    for t in range(len(mean)):
        low = quantile(link, below, exposure[t], mean[t], slope[t], unit[t], dispersion[t])
        high = quantile(link, above, exposure[t], mean[t], slope[t], unit[t], dispersion[t])
        ends[0, t], ends[1, t] = band_ends(low, high, mean[t], whole)
    return ends
