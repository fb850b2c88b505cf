"""Tail probabilities and quantiles of counts, at a cost that does not grow with the count."""

import math
from statistics import NormalDist

import numpy as np

from duckevents_udfs.data.errors import DataError
from duckevents_udfs.runtime.jit import Floats, inline, kernel

_SUM_BELOW = 1e5  # a Poisson count under which its tail is summed term by term
_WALK_BELOW = 60.0  # a mean under which quantiles are found by summing
_LEAST_TAIL = 1e-12  # that such a sum can resolve


def poisson_log10p(count: Floats, rate: Floats) -> Floats:
    """log10 P(N >= count) for N ~ Poisson(rate)."""
    for name, values in (("count", count), ("rate", rate)):
        if (bad := (values < 0) | np.isinf(values)).any():
            raise DataError(f"{name} is {values[bad][0]:g}. Give a finite number of at least 0, or NULL.")
    return _log_upper_tails(np.ceil(count), rate) / math.log(10.0)


@kernel
def log_masses(counts: Floats, rates: Floats) -> Floats:
    """ln P(N = count) for N ~ Poisson(rate); NaN passes through."""
    result = np.empty(len(counts))
    for i in range(len(counts)):
        count = counts[i]
        rate = rates[i]
        result[i] = (count * math.log(rate) if count > 0.0 else 0.0) - rate - math.lgamma(count + 1.0)
    return result


@kernel
def _log_upper_tails(counts: Floats, rates: Floats) -> Floats:
    result = np.empty(len(counts))
    for i in range(len(counts)):
        count = counts[i]
        rate = rates[i]
        if math.isnan(count + rate):
            result[i] = np.nan
        elif count == 0.0 or rate == 0.0:
            result[i] = 0.0 if count == 0.0 else -np.inf
        else:
            smaller = _log_smaller_side(count, rate)
            result[i] = smaller if count > rate else math.log1p(-math.exp(smaller))
    return result


@kernel
def _log_smaller_side(count: float, rate: float) -> float:
    """ln P(N >= count) if count > rate, else ln P(N < count)."""
    if count < _SUM_BELOW or not 0.9 < rate / count < 1.1:
        first = count if count > rate else count - 1.0
        term = total = 1.0
        for step in range(1, 10_000):
            n = first + step if count > rate else first - step + 1.0
            term *= rate / n if count > rate else n / rate
            total += term
            if term < 1e-17 * total:
                break
        return first * math.log(rate) - rate - math.lgamma(first + 1.0) + math.log(total)
    # Temme's uniform expansion of the incomplete gamma function, to its first term.
    x = (rate - count) / count
    eta = math.copysign(math.sqrt(2.0 * max(x - math.log1p(x), 0.0)), x)
    correction = 1.0 / x - 1.0 / eta if abs(x) > 1e-4 else x / 12 - 1 / 3
    z = abs(eta) * math.sqrt(count)
    if z < 30.0:
        mills = 0.5 * math.erfc(z / math.sqrt(2.0)) * math.exp(0.5 * z * z) * math.sqrt(2.0 * math.pi)
    else:
        mills = (1.0 - (1.0 - 3.0 / (z * z)) / (z * z)) / z
    side = -1.0 if count > rate else 1.0
    return -0.5 * z * z + math.log((mills + side * correction / math.sqrt(count)) / math.sqrt(2.0 * math.pi))


def normal_quantile(credible: float) -> float:
    """The deviations either side of the mean that hold this share of a normal distribution."""
    return NormalDist().inv_cdf(0.5 + credible / 2)


def gamma_interval(mean: Floats, relative_variance: Floats, credible: float) -> tuple[Floats, Floats]:
    """The central interval of a gamma distribution, widened if need be to hold its mean."""
    from scipy.special import gammaincinv  # slow to import, and only mmpp_profile needs it

    shape = 1 / np.maximum(relative_variance, 1e-12)
    tail = (1 - credible) / 2
    low = mean * gammaincinv(shape, tail) / shape
    high = mean * gammaincinv(shape, 1 - tail) / shape
    return np.minimum(low, mean), np.maximum(high, mean)


@inline
def amount_quantile(mean: float, dispersion: float, z: float) -> float:
    """The value as far out as a normal score z, by Wilson and Hilferty's cube for a gamma of the same three moments."""
    deviation = math.sqrt(mean + dispersion * mean * mean)
    g = min((1.0 + 2.0 * dispersion * mean) / deviation / 6.0, 0.6)
    return max(mean + deviation * (max(1 - g * g + z * g, 0.0) ** 3 - 1) / (3 * g), 0.0)


@kernel
def amount_interval(means: Floats, dispersions: Floats, z: float) -> tuple[Floats, Floats]:
    """The range of amounts, from the normal score -z to z."""
    low = np.empty(len(means))
    high = np.empty(len(means))
    for t in range(len(means)):
        low[t] = amount_quantile(means[t], dispersions[t], -z)
        high[t] = amount_quantile(means[t], dispersions[t], z)
    return low, high


@kernel
def count_interval(means: Floats, dispersions: Floats, z: float) -> tuple[Floats, Floats]:
    """The whole numbers between which a negative-binomial count lies as surely as a normal score within ±z."""
    tail = max(0.5 * math.erfc(z / math.sqrt(2.0)), _LEAST_TAIL)
    low = np.zeros(len(means))
    high = np.zeros(len(means))
    for t in range(len(means)):
        mean = means[t]
        d = dispersions[t]
        if mean >= _WALK_BELOW:
            low[t] = np.rint(amount_quantile(mean, d, -z))
            high[t] = np.rint(amount_quantile(mean, d, z))
            continue
        odds = mean / (1.0 + d * mean)
        mass = math.exp(-math.log1p(d * mean) / d)
        below = mass
        n = 0.0
        while below < 1.0 - tail and mass > 0.0:
            low[t] += below < tail
            mass *= odds * (1.0 + d * n) / (n + 1.0)
            n += 1.0
            below += mass
        high[t] = n
    return low, high
