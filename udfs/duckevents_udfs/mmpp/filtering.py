"""The forward filter of the three-state chain z(t) (section 6.1).

Everyday variation makes neighbouring counts deviate together. It enters as a Gaussian copula within each
run of one state: the counts' normal scores share a hidden AR(1) process, which starts afresh when the
state changes. That leaves each count's own distribution as it was, and with no share it is the paper's
chain. The filter keeps one Gaussian belief a state, an approximation.

Given all the correlation there is, everyday variation could stand in for any smooth event, a whole holiday
included. So the chain gets only a bounded part of it, and events are made larger to match (model.Sizes).
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.emissions import Evidence
from duckevents_udfs.runtime.jit import Floats, borrowing, inline, kernel, unsigned, vector_kernel
from duckevents_udfs.runtime.vectormath import exp

Three = tuple[float, float, float]

# Well inside the likelihoods' floor, so that correlation cannot revive a state that the count rules out.
_LOG_CEILING = 250.0
_LEAST = 1e-30

_MAX_SHARE = 0.65
_MILD_INFLATION = 2.5

_LANES, _LEAST_LANE = 16, 128
_AGREE, _AGREE_FOR = 1e-9, 4


class Chain(NamedTuple):
    transitions: Floats  # (3, 3): M_z
    share: Floats  # (T,): of a normal score's variance that is shared with its neighbours; 0 if unobserved
    correlation: float  # of the shared process, one bin apart


class Filtered(NamedTuple):
    """Shape (T, 3). Given the counts up to t: P(z(t) = j), and P(z(t - 1) = j | z(t) = j)."""

    probability: Floats
    stayed: Floats


class _Belief(NamedTuple):
    """For each state: its probability, and the shared process's mean and variance a bin ahead."""

    probability: Three
    mean: Three
    variance: Three


@inline
def damped(share: float, correlation: float) -> float:
    """The correlation that the chain is given, where a typical bin has this share.

    Correlation inflates the variance of a long stretch's mean. The chain gets all of a mild inflation, and
    the square root of a strong one.
    """
    inflation = 1.0 + share * 2.0 * correlation / (1.0 - correlation)
    span = 1.0 + (max(math.sqrt(inflation), _MILD_INFLATION) - 1.0) / min(max(share, 1e-9), _MAX_SHARE)
    return min(correlation, (span - 1.0) / (span + 1.0))


@inline
def withheld(correlation: float, given: float) -> float:
    """The part of the correlation's span, in bins, that the chain is not given."""
    return 1.0 - (1.0 + given) * (1.0 - correlation) / ((1.0 - given) * (1.0 + correlation))


@inline
def entries(m: Floats) -> tuple[float, ...]:
    """As scalars, which stay in registers; an array's entries are reloaded after every store."""
    return m[0, 0], m[0, 1], m[0, 2], m[1, 0], m[1, 1], m[1, 2], m[2, 0], m[2, 1], m[2, 2]


@kernel
def stationary(transitions: Floats) -> Three:
    _, m01, m02, m10, _, m12, m20, m21, _ = entries(transitions)
    w0, w1, w2 = m10 * m20 + m12 * m20 + m21 * m10, m21 * m01 + m20 * m01 + m02 * m21, m02 * m12 + m01 * m12 + m10 * m02
    return w0 / (w0 + w1 + w2), w1 / (w0 + w1 + w2), w2 / (w0 + w1 + w2)


@kernel
def filter_forward(evidence: Evidence, chain: Chain, filtered: Filtered) -> None:
    if chain.correlation > 0.0:
        _filter_correlated(evidence, chain, filtered)
    else:
        filter_independent(evidence.likelihood, chain.transitions, filtered)


@vector_kernel
def filter_independent(like: Floats, transitions: Floats, filtered: Filtered) -> float:
    """The paper's filter. Returns the log of the counts' likelihood, in the scale of `like`."""
    m00, m01, m02, m10, m11, m12, m20, m21, m22 = entries(transitions)
    probability, stayed = filtered
    # p is left unscaled, so that the next bin need not wait for the division.
    (p0, p1, p2), scale = stationary(transitions), 1.0
    log_total, product = 0.0, 1.0
    for t in range(like.shape[1]):
        stay0, stay1, stay2 = p0 * m00, p1 * m11, p2 * m22
        p0, p1, p2 = stay0 + p1 * m10 + p2 * m20, stay1 + p0 * m01 + p2 * m21, stay2 + p0 * m02 + p1 * m12
        p0, p1, p2 = p0 * scale + _LEAST, p1 * scale + _LEAST, p2 * scale + _LEAST
        stayed[t, 0], stayed[t, 1], stayed[t, 2] = stay0 * scale / p0, stay1 * scale / p1, stay2 * scale / p2
        p0, p1, p2 = p0 * like[0, t], p1 * like[1, t], p2 * like[2, t]
        total = p0 + p1 + p2
        scale = 1.0 / total
        probability[t, 0], probability[t, 1], probability[t, 2] = p0 * scale, p1 * scale, p2 * scale
        product *= total
        if not 1e-100 < product < 1e100:
            log_total, product = log_total + math.log(product), 1.0
    return log_total + math.log(product)


@inline
def _carry(
    stay: float, enter: float, mean: float, variance: float, residual: float, share: float, rho: float
) -> tuple[float, float, float, float]:
    """One state's Kalman step. Gives its probability before its likelihood, the part that stayed, and its belief."""
    residual, loading = residual if share > 0.0 else 0.0, math.sqrt(share)
    precision = 1.0 / (1.0 - share + share * variance)
    surprise, gain = residual - loading * mean, loading * variance * precision
    stay *= exp(min(0.5 * (residual * residual - surprise * surprise * precision), _LOG_CEILING)) * math.sqrt(precision)
    total = stay + enter + _LEAST
    stayed, fresh = stay / total, loading * residual
    # A run that goes on is merged with one that starts. A mixture's spread would let an unlikely history excuse
    # any jump, so only the means are mixed.
    mean = fresh + stayed * (mean + gain * surprise - fresh)
    variance = (1.0 - share) + stayed * (variance * (1.0 - gain * loading) - (1.0 - share))
    return total, stayed, rho * mean, 1.0 - rho * rho * (1.0 - variance)


@inline
def _step(
    belief: _Belief, m: tuple[float, ...], like: Three, residual: Three, share: float, rho: float
) -> tuple[_Belief, Three]:
    """The belief after one more bin, and `Filtered.stayed` there."""
    (p0, p1, p2), mean, variance = belief
    share = min(share, _MAX_SHARE)
    a = _carry(p0 * m[0], p1 * m[3] + p2 * m[6], mean[0], variance[0], residual[0], share, rho)
    b = _carry(p1 * m[4], p0 * m[1] + p2 * m[7], mean[1], variance[1], residual[1], share, rho)
    c = _carry(p2 * m[8], p0 * m[2] + p1 * m[5], mean[2], variance[2], residual[2], share, rho)
    p0, p1, p2 = a[0] * like[0], b[0] * like[1], c[0] * like[2]
    scale = 1.0 / (p0 + p1 + p2)
    return _Belief((p0 * scale, p1 * scale, p2 * scale), (a[2], b[2], c[2]), (a[3], b[3], c[3])), (a[1], b[1], c[1])


# The lanes' values are in one array, with three rows of _LANES for each of these but the last.
_PROBABILITY, _MEAN, _VARIANCE, _STAYED, _LIKE, _RESIDUAL, _SHARE = range(0, 21 * _LANES, 3 * _LANES)


@borrowing
def _get(lanes: Floats, at: int) -> Three:
    return lanes[at], lanes[at + _LANES], lanes[at + 2 * _LANES]


@borrowing
def _put(lanes: Floats, at: int, values: Three) -> None:
    lanes[at], lanes[at + _LANES], lanes[at + 2 * _LANES] = values


@borrowing
def _belief(lanes: Floats, lane: int) -> _Belief:
    return _Belief(_get(lanes, _PROBABILITY + lane), _get(lanes, _MEAN + lane), _get(lanes, _VARIANCE + lane))


@borrowing
def _column(array: Floats, t: int) -> Three:
    return array[0, t], array[1, t], array[2, t]


@kernel
def _filter_correlated(evidence: Evidence, chain: Chain, filtered: Filtered) -> None:
    """Each bin waits for the one before, so a long series is first filtered in lanes, side by side, each from a guess.

    A filter forgets its start. Run from the true belief it soon agrees with a lane, and skips to that lane's end.
    """
    like, residual, (probability, stayed) = evidence.likelihood, evidence.residual, filtered
    shares, rho, m, size = chain.share, chain.correlation, entries(chain.transitions), len(chain.share)
    belief = _Belief(stationary(chain.transitions), (0.0, 0.0, 0.0), (1.0, 1.0, 1.0))
    length = size // _LANES if size >= _LANES * _LEAST_LANE else 0
    lanes = _filter_lanes(evidence, chain, belief, length, filtered)
    t = agreed = 0
    while t < size:
        belief, stays = _step(belief, m, _column(like, t), _column(residual, t), shares[t], rho)
        same = t < _LANES * length and shares[t] > 0.0
        for j in range(3):
            same = same and abs(belief.probability[j] - probability[t, j]) <= _AGREE * probability[t, j]
            probability[t, j], stayed[t, j] = belief.probability[j], stays[j]
        agreed = agreed + 1 if same and t % length else 0
        if agreed == _AGREE_FOR:
            belief, t = _belief(lanes, t // length), t - t % length + length - 1
        t += 1


@kernel
def _filter_lanes(evidence: Evidence, chain: Chain, start: _Belief, length: int, filtered: Filtered) -> Floats:
    """Filter _LANES consecutive stretches of this length, and give the values at their ends."""
    like, residual, (probability, stayed) = evidence.likelihood, evidence.residual, filtered
    shares, rho, m = chain.share, chain.correlation, entries(chain.transitions)
    lanes = np.empty(_SHARE + _LANES)
    for lane in range(_LANES):
        for part in range(3):
            _put(lanes, 3 * _LANES * part + lane, start[part])
    for step in range(length):
        for lane in range(_LANES):
            t = unsigned(lane * length + step)
            _put(lanes, _LIKE + lane, _column(like, t))
            _put(lanes, _RESIDUAL + lane, _column(residual, t))
            lanes[_SHARE + lane] = shares[t]
        for lane in range(_LANES):
            likes, residuals = _get(lanes, _LIKE + lane), _get(lanes, _RESIDUAL + lane)
            belief, stays = _step(_belief(lanes, lane), m, likes, residuals, lanes[_SHARE + lane], rho)
            _put(lanes, _PROBABILITY + lane, belief.probability)
            _put(lanes, _MEAN + lane, belief.mean)
            _put(lanes, _VARIANCE + lane, belief.variance)
            _put(lanes, _STAYED + lane, stays)
        for lane in range(_LANES):
            t = unsigned(lane * length + step)
            probability[t, 0], probability[t, 1], probability[t, 2] = _get(lanes, _PROBABILITY + lane)
            stayed[t, 0], stayed[t, 1], stayed[t, 2] = _get(lanes, _STAYED + lane)
    return lanes
