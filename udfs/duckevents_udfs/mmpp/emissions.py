"""The likelihood of a count in each state, at a cost that does not grow with the count.

A count is N = N0 + z NE: a normal part, and in a surge (z = 1) or drop (z = -1) an event part. Both are
negative binomial, given here by mean and dispersion (variance = mean + dispersion * mean^2; Poisson is
dispersion 0). The paper sums over every split of N. We take the saddlepoint approximation of that sum,
whose equation for two negative binomials is a quadratic.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, inline, kernel
from duckevents_udfs.runtime.vectormath import exp, log_ratio

NONE, SURGE, DROP = 0, 1, 2

POISSON = 1e-24
"""A dispersion that is zero to all effects, and safe to divide by."""

SPLIT_TERMS = 64
_LOG_FLOOR = -600.0


class Laws(NamedTuple):
    """The distributions of each bin's parts. All arrays have shape (T,)."""

    mean: Floats  # λ(t)
    dispersion: Floats
    surge_size: Floats  # aE / bE
    drop_size: Floats
    size_dispersion: float  # 1 / aE
    thinning: bool  # a drop keeps a random part of the counts, instead of subtracting from them


class Evidence(NamedTuple):
    """What each count says of each state. All arrays have shape (3, T)."""

    likelihood: Floats  # up to a factor that a bin's states share; 1 where unobserved
    residual: Floats  # the count's normal score
    variance: Floats  # of the count, tilted to the saddlepoint, and corrected for skew


@inline
def _positive_root(a: float, b: float, c: float) -> float:
    """The least x >= 0 with a x^2 + b x = c, in whichever form does not cancel."""
    root = math.sqrt(max(b * b + 4.0 * a * c, 0.0))
    return (2.0 * c if b > 0.0 else root - b) / (b + root if b > 0.0 else 2.0 * a)


@inline
def likeliest_split(count: float, sign: float, mean: float, d: float, size: float, k: float) -> tuple[float, float]:
    """The saddlepoint, as the means of (N0, NE) under the tilt that makes them explain the count."""
    # Both quadratics are multiplied by mean * size. Divisions are what these loops wait for.
    if sign > 0.0:
        alpha, beta = (1.0 + d * mean) * size, (1.0 + k * size) * mean
        b = alpha * (1.0 + k * count) + beta * (1.0 - d * count)
        normal = min(_positive_root(beta * d - alpha * k, b, beta * count), count)
        return normal, count - normal
    both, scale, c = (1.0 + d * mean) * (1.0 + k * size), mean * size, 1.0 + d * count
    event = _positive_root(1.0 + d * mean + k * size, both * count - scale * (k * c + d), scale * c)
    return count + event, event


@inline
def _cumulant(tilted: float, mean: float, d: float) -> float:
    return log_ratio(1.0 + d * tilted, 1.0 + d * mean, d * (tilted - mean)) * (1.0 / d)


@inline
def _log_tilt(tilted: float, mean: float, d: float) -> float:
    return log_ratio(max(tilted * (1.0 + d * mean), 1e-300), mean * (1.0 + d * tilted), tilted - mean)


@inline
def _signed_root(half_deviance: float, difference: float) -> float:
    return math.copysign(math.sqrt(2.0 * max(half_deviance, 0.0)), difference)


@inline
def _spread(count: float, d: float) -> float:
    """The tilted variance of one negative binomial, with Gosper's correction to each of its three factorials."""
    inflation = 1.0 + d * count
    return (count + 1 / 6) * inflation * inflation * (6.0 + d) / (6.0 * inflation + d)


@kernel
def _half_deviances(counts: Floats, tilted: Floats, mean: Floats, dispersion: Floats, out: Floats) -> None:
    """Of the normal part, if it is tilted to have these means."""
    overdispersed = False
    for t in range(len(counts)):
        out[t] = counts[t] * _log_tilt(tilted[t], mean[t], dispersion[t])
        overdispersed |= dispersion[t] > POISSON
    if overdispersed:
        for t in range(len(counts)):
            out[t] -= _cumulant(tilted[t], mean[t], dispersion[t])
    else:
        for t in range(len(counts)):
            out[t] -= tilted[t] - mean[t]


@kernel
def _weigh_one(counts: Floats, mean: Floats, dispersion: Floats, residual: Floats, variance: Floats) -> None:
    """A single negative binomial. The signed root of its deviance is close to standard normal."""
    _half_deviances(counts, counts, mean, dispersion, residual)
    for t in range(len(counts)):
        residual[t] = _signed_root(residual[t], counts[t] - mean[t])
        variance[t] = _spread(counts[t], dispersion[t])


@kernel
def _weigh_thinned(counts: Floats, laws: Laws, evidence: Evidence) -> None:
    """What a drop leaves is negative binomial too. Subtracting an independent count, as the paper does,
    puts much of the mass below zero when the mean is small, and so misses outages there."""
    mean, dispersion, size, k = laws.mean, laws.dispersion, laws.drop_size, laws.size_dispersion
    left, d = evidence.likelihood[0], evidence.likelihood[1]  # free until `weigh` fills them
    normal, residual = evidence.residual[NONE], evidence.residual[DROP]
    for t in range(len(counts)):
        left[t] = mean[t] - size[t]
        d[t] = dispersion[t] + k * (size[t] / left[t]) ** 2
    _weigh_one(counts, left, d, residual, evidence.variance[DROP])
    for t in range(len(counts)):
        # Its wider law must not explain a count that is too high.
        residual[t] = max(residual[t], normal[t])


@kernel
def _weigh_event(counts: Floats, laws: Laws, sign: float, size: Floats, residual: Floats, variance: Floats) -> None:
    mean, dispersion, k = laws.mean, laws.dispersion, laws.size_dispersion
    normal = variance  # the array holds the normal part of the split until the last line
    for t in range(len(counts)):
        normal[t] = likeliest_split(counts[t], sign, mean[t], dispersion[t], size[t], k)[0]
    _half_deviances(counts, normal, mean, dispersion, residual)
    for t in range(len(counts)):
        residual[t] -= _cumulant(abs(counts[t] - normal[t]), size[t], k)
    for t in range(len(counts)):
        residual[t] = _signed_root(residual[t], counts[t] - mean[t] - sign * size[t])
        d, event = dispersion[t], abs(counts[t] - normal[t])
        first, second = normal[t] * (1.0 + d * normal[t]), event * (1.0 + k * event)
        total = first + second + 1e-30
        inverse = 1.0 / total
        skew = (first * (1.0 + 2.0 * d * normal[t]) + sign * second * (1.0 + 2.0 * k * event)) * inverse
        kurtosis = 1.0 + 6.0 * (d * first * first + k * second * second) * inverse
        # The second-order term. The floor takes over near a count of zero, where that term breaks down.
        normal[t] = max(total - kurtosis / 4 + 5 / 12 * skew * skew, 0.16 + 0.5 * total)


@kernel
def weigh(counts: Floats, laws: Laws, evidence: Evidence) -> None:
    """Fill `evidence` with p(N(t) | z(t)).

    Each loop here is branch-free, and compiles to SIMD. They are kept short, so that the processor can work on
    several iterations at once: a single long loop is much slower.
    """
    likelihood, residual, variance = evidence
    _weigh_one(counts, laws.mean, laws.dispersion, residual[NONE], variance[NONE])
    _weigh_event(counts, laws, 1.0, laws.surge_size, residual[SURGE], variance[SURGE])
    if laws.thinning:
        _weigh_thinned(counts, laws, evidence)
    else:
        _weigh_event(counts, laws, -1.0, laws.drop_size, residual[DROP], variance[DROP])
    none, surge, drop = residual[NONE], residual[SURGE], residual[DROP]
    for state in range(3):
        out, own, spread = likelihood[state], residual[state], variance[state]
        for t in range(len(counts)):
            best = min(none[t] * none[t], surge[t] * surge[t], drop[t] * drop[t])
            value = exp(max(0.5 * (best - own[t] * own[t]), _LOG_FLOOR)) / math.sqrt(spread[t])
            out[t] = value if counts[t] >= 0.0 else 1.0


@inline
def split_count(
    count: float, sign: float, mean: float, size: float, k: float, rng: np.random.Generator, scratch: Floats
) -> float:
    """Draw the Poisson normal part N0 of an event's count (section 6.1). `scratch` has SPLIT_TERMS entries.

    The draw is from the exact terms around the saddlepoint while those are few; beyond, N0 is as good as normal.
    """
    normal, event = likeliest_split(count, sign, mean, 0.0, size, k)
    spread = event * (1.0 + k * event)
    deviation = math.sqrt(normal * spread / (normal + spread + 1e-300))
    most, reach = count if sign > 0.0 else math.inf, 4.0 * deviation + 3.0
    if 2.0 * reach + 2.0 > SPLIT_TERMS:
        # The conditional mean lies off the saddlepoint by the parts' skews.
        event += normal * spread * (sign - 1.0 - 2.0 * k * event) / (2.0 * (normal + spread) ** 2)
        return count - sign * min(max(np.rint(event + deviation * rng.standard_normal()), 0.0), most)
    lowest, odds = max(np.ceil(event - reach), 0.0), size / (1.0 + k * size)
    terms = int(min(event + reach, most) - lowest) + 1
    # Each term over the one before. Apart from the running product, their divisions are vectorised.
    for term in range(terms):
        part = lowest + term
        above, below = (count - part, mean) if sign > 0.0 else (mean, count + part + 1.0)
        scratch[term] = above * odds * (1.0 + k * part) / (below * (part + 1.0))
    total, weight = 0.0, 1.0
    for term in range(terms):
        total += weight
        weight, scratch[term] = weight * scratch[term], total
    draw, passed = rng.random() * total, 0
    for term in range(terms - 1):
        passed += scratch[term] < draw
    return count - sign * (lowest + passed)
