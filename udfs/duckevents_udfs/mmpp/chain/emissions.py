"""The default chain's emissions: each count as a normal score, and what that score says of each state."""

import math

from duckevents_udfs.runtime.jit import Floats, inline, kernel
from duckevents_udfs.runtime.vectormath import exp, log_ratio

POISSON = 1e-24
"""A dispersion that is zero to all effects, and safe to divide by."""

TINY = 1e-100
"""Keeps a logarithm or a quotient finite where a count or a weight is zero."""

_MAX_LOG_RATIO = 30.0  # one bin settles its own state; more would only risk overflow
_DEEPEST_DROP = 0.9  # the least drop is never more than this share of the mean,
_HIGHEST_SURGE = 4.0  # nor the least surge more than this many times the mean


@inline
def normal_score(count: float, mean: float, dispersion: float) -> float:
    """How many standard deviations a count is from its mean, given variance = mean + dispersion * mean^2.

    This is the signed root of the negative binomial deviance. Above the mean it is held down to what lognormal
    variation would give, whose tail is the heavier there. So neither law makes ordinary counts look like events.
    """
    difference = count - mean
    ratio = log_ratio(max(count, TINY), mean, difference)
    inflation = log_ratio(1.0 + dispersion * count, 1.0 + dispersion * mean, dispersion * difference)
    deviance = max(2.0 * (count * ratio - (count + 1.0 / dispersion) * inflation), 0.0)
    poisson = max(2.0 * (count * ratio - difference), 0.0)
    # Far out, a lognormal factor of this variance is about as rare as a logarithm of variance d / (1 + d).
    square = ratio * ratio * (1.0 + dispersion)
    lognormal = poisson * square / (square + dispersion * poisson + TINY)
    root = math.copysign(math.sqrt(min(deviance, lognormal) if difference > 0.0 else deviance), difference)
    # A small count's root averages below zero: by 1 / (6 sqrt(mean)), until the mean is well under 1.
    return root + math.sqrt(mean / (1.0 + dispersion * mean)) / (6.0 * (mean + 0.1))


@inline
def least_surge(size: float, information: float) -> float:
    """An event's least size in deviations, in a bin whose mean^2 / variance is `information`."""
    return min(size, _HIGHEST_SURGE * math.sqrt(information))


@inline
def least_drop(size: float, information: float) -> float:
    """As `least_surge`. A quiet bin has no room to fall, so it says nothing against a drop."""
    return min(size, _DEEPEST_DROP * math.sqrt(information))


@inline
def likelihood_ratio(score: float, least: float) -> float:
    """Of a normal score under the likeliest shift of at least `least`, against none."""
    shift = max(score, least)
    return exp(min(max(shift * (score - 0.5 * shift), -_MAX_LOG_RATIO), _MAX_LOG_RATIO))


@kernel
def emission_likelihoods(
    scores: Floats, centre: float, information: Floats, mean: Floats, size: float, given: float, likelihood: Floats
) -> None:
    """Fill the (3, T) `likelihood`, relative to no event. An unobserved bin has no information.

    An event's least size is `size` deviations, unless one is `given` as a count. That holds even in a quiet bin.
    """
    none, surge, drop = likelihood[0], likelihood[1], likelihood[2]
    for t in range(len(scores)):
        none[t] = 1.0
        score = scores[t] - centre if information[t] > 0.0 else 0.0
        least = given * math.sqrt(information[t]) / mean[t] if given else least_surge(size, information[t])
        surge[t] = likelihood_ratio(score, least)
    for t in range(len(scores)):
        score = scores[t] - centre if information[t] > 0.0 else 0.0
        least = given * math.sqrt(information[t]) / mean[t] if given else least_drop(size, information[t])
        drop[t] = likelihood_ratio(-score, least)
