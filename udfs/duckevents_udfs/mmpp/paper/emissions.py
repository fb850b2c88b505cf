"""The likelihood of a count in each state (section 5.2), at a cost that does not grow with the count.

A count is N = N0 + z NE: a normal part, and in a surge (z = 1) or drop (z = -1) an event part. Both are
negative binomial, given here by mean and dispersion (variance = mean + dispersion * mean^2; Poisson is
dispersion 0). The paper sums over every split of N. We take the saddlepoint approximation of that sum,
whose equation for two negative binomials is a quadratic.

Each loop here is free of branches, and compiles to SIMD. They are kept short, so that the processor can work on
several iterations at once: a single long loop is much slower.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import POISSON
from duckevents_udfs.mmpp.chain.filtering import DROP, NONE, SURGE
from duckevents_udfs.runtime.jit import Floats, borrowing, inline, kernel, unsigned
from duckevents_udfs.runtime.vectormath import exp, log_ratio

SPLIT_TERMS = 64
"""The most terms of the sum over splits from which one is drawn."""

_LOG_FLOOR = -600.0
_SMALLEST = 1e-300  # keeps a logarithm or a quotient finite


class Parts(NamedTuple):
    """The distributions of each bin's normal and event parts. All arrays have shape (T,)."""

    mean: Floats  # λ(t)
    dispersion: Floats
    size: Floats  # aE / bE
    size_dispersion: float  # 1 / aE


class Fit(NamedTuple):
    """How well each state explains each count. Both have shape (3, T)."""

    deviance: Floats  # half of it
    variance: Floats  # of the count, tilted to the saddlepoint, and corrected for skew


@inline
def _positive_root(a: float, b: float, c: float) -> float:
    """The least x >= 0 with a x^2 + b x = c, in whichever form does not cancel."""
    root = math.sqrt(max(b * b + 4.0 * a * c, 0.0))
    return (2.0 * c if b > 0.0 else root - b) / (b + root if b > 0.0 else 2.0 * a)


@inline
def likeliest_split(count: float, sign: float, mean: float, d: float, size: float, k: float) -> tuple[float, float]:
    """The saddlepoint, as the means of (N0, NE) under the tilt that makes them explain the count.

    d and k are the two parts' dispersions.
    """
    # Both quadratics are multiplied by mean * size. Divisions are what these loops wait for.
    if sign > 0.0:
        alpha = (1.0 + d * mean) * size
        beta = (1.0 + k * size) * mean
        b = alpha * (1.0 + k * count) + beta * (1.0 - d * count)
        normal = min(_positive_root(beta * d - alpha * k, b, beta * count), count)
        return normal, count - normal
    both = (1.0 + d * mean) * (1.0 + k * size)
    scale = mean * size
    c = 1.0 + d * count
    event = _positive_root(1.0 + d * mean + k * size, both * count - scale * (k * c + d), scale * c)
    return count + event, event


@inline
def _cumulant(tilted: float, mean: float, d: float) -> float:
    return log_ratio(1.0 + d * tilted, 1.0 + d * mean, d * (tilted - mean)) * (1.0 / d)


@inline
def _log_tilt(tilted: float, mean: float, d: float) -> float:
    return log_ratio(max(tilted * (1.0 + d * mean), _SMALLEST), mean * (1.0 + d * tilted), tilted - mean)


@kernel
def _normal_deviances(counts: Floats, tilted: Floats, mean: Floats, dispersion: Floats, deviance: Floats) -> None:
    """Half the deviance of the normal part, if it is tilted to have these means."""
    overdispersed = False
    for t in range(len(counts)):
        deviance[t] = counts[t] * _log_tilt(tilted[t], mean[t], dispersion[t])
        overdispersed |= dispersion[t] > POISSON
    if overdispersed:
        for t in range(len(counts)):
            deviance[t] -= _cumulant(tilted[t], mean[t], dispersion[t])
    else:
        for t in range(len(counts)):
            deviance[t] -= tilted[t] - mean[t]


@kernel
def fit_alone(counts: Floats, mean: Floats, dispersion: Floats, deviance: Floats, variance: Floats) -> None:
    """Fill one row of a `Fit` for a single negative binomial, with Gosper's correction to each factorial."""
    _normal_deviances(counts, counts, mean, dispersion, deviance)
    for t in range(len(counts)):
        d = dispersion[t]
        inflation = 1.0 + d * counts[t]
        variance[t] = (counts[t] + 1 / 6) * inflation * inflation * (6.0 + d) / (6.0 * inflation + d)


@kernel
def fit_event(counts: Floats, parts: Parts, sign: float, deviance: Floats, variance: Floats) -> None:
    """Fill one row of a `Fit` for a normal part plus or minus an event part."""
    mean, dispersion, size, k = parts
    normal = np.empty(len(counts))
    for t in range(len(counts)):
        normal[t] = likeliest_split(counts[t], sign, mean[t], dispersion[t], size[t], k)[0]
    _normal_deviances(counts, normal, mean, dispersion, deviance)
    for t in range(len(counts)):
        deviance[t] -= _cumulant(abs(counts[t] - normal[t]), size[t], k)
    for t in range(len(counts)):
        d = dispersion[t]
        event = abs(counts[t] - normal[t])
        first = normal[t] * (1.0 + d * normal[t])
        second = event * (1.0 + k * event)
        total = first + second + 1e-30
        inverse = 1.0 / total
        skew = (first * (1.0 + 2.0 * d * normal[t]) + sign * second * (1.0 + 2.0 * k * event)) * inverse
        kurtosis = 1.0 + 6.0 * (d * first * first + k * second * second) * inverse
        # The second-order term. The floor takes over near a count of zero, where that term breaks down.
        variance[t] = max(total - kurtosis / 4 + 5 / 12 * skew * skew, 0.16 + 0.5 * total)


@kernel
def fill_likelihoods(counts: Floats, fit: Fit, likelihood: Floats) -> None:
    """Fill the (3, T) `likelihood` with p(N(t) | z(t)), up to a factor that a bin's states share; 1 if unobserved."""
    none, surge, drop = fit.deviance[NONE], fit.deviance[SURGE], fit.deviance[DROP]
    for state in range(3):
        out = likelihood[state]
        own = fit.deviance[state]
        variance = fit.variance[state]
        for t in range(len(counts)):
            best = max(min(none[t], surge[t], drop[t]), 0.0)
            value = exp(max(best - max(own[t], 0.0), _LOG_FLOOR)) / math.sqrt(variance[t])
            out[t] = value if counts[t] >= 0.0 else 1.0


@kernel
def emission_likelihoods(counts: Floats, parts: Parts, fit: Fit, likelihood: Floats) -> None:
    """Fill `fit` and `likelihood` for the paper's three states."""
    fit_alone(counts, parts.mean, parts.dispersion, fit.deviance[NONE], fit.variance[NONE])
    fit_event(counts, parts, 1.0, fit.deviance[SURGE], fit.variance[SURGE])
    fit_event(counts, parts, -1.0, fit.deviance[DROP], fit.variance[DROP])
    fill_likelihoods(counts, fit, likelihood)


def signed_roots(deviance: Floats, difference: Floats) -> Floats:
    """Half deviances as scores that are close to standard normal, with the signs of `difference`."""
    return np.copysign(np.sqrt(2.0 * np.maximum(deviance, 0.0)), difference)


@borrowing
def split_count(
    count: float, sign: float, mean: float, size: float, k: float, rng: np.random.Generator, scratch: Floats
) -> float:
    """Draw the Poisson normal part N0 of an event's count (section 6.1). `scratch` has SPLIT_TERMS entries.

    The draw is from the exact terms around the saddlepoint while those are few; beyond, N0 is as good as normal.
    """
    normal, event = likeliest_split(count, sign, mean, 0.0, size, k)
    spread = event * (1.0 + k * event)
    deviation = math.sqrt(normal * spread / (normal + spread + _SMALLEST))
    most = count if sign > 0.0 else math.inf
    reach = 4.0 * deviation + 3.0
    if 2.0 * reach + 2.0 > SPLIT_TERMS:
        # The conditional mean lies off the saddlepoint by the parts' skews.
        event += normal * spread * (sign - 1.0 - 2.0 * k * event) / (2.0 * (normal + spread) ** 2)
        return count - sign * min(max(np.rint(event + deviation * rng.standard_normal()), 0.0), most)
    lowest = max(np.ceil(event - reach), 0.0)
    odds = size / (1.0 + k * size)
    terms = int(min(event + reach, most) - lowest) + 1
    # Each term over the one before. Apart from the running product, their divisions are vectorised.
    for term in range(terms):
        part = lowest + float(np.int32(term))  # AVX2 cannot convert 64-bit integers
        above = count - part if sign > 0.0 else mean
        below = mean if sign > 0.0 else count + part + 1.0
        scratch[unsigned(term)] = above * odds * (1.0 + k * part) / (below * (part + 1.0))
    total = 0.0
    weight = 1.0
    for term in range(terms):
        total += weight
        weight *= scratch[term]
        scratch[term] = total
    draw = rng.random() * total
    passed = 0
    for term in range(terms - 1):
        passed += scratch[term] < draw
    return count - sign * (lowest + passed)
