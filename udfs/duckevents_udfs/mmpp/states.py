"""The three-state chain z(t): forward filtering, backward sampling and smoothing (section 6.1).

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

from duckevents_udfs.jit import Bools, Floats, inline, kernel, vector_kernel
from duckevents_udfs.mmpp.emissions import Evidence
from duckevents_udfs.vectormath import exp

States = np.ndarray  # int8, shape (T,)

# Well inside the likelihoods' floor, so that correlation cannot revive a state that the count rules out.
_LOG_CEILING = 250.0

_MAX_SHARE = 0.65
_MILD_INFLATION = 2.5


class Chain(NamedTuple):
    transitions: Floats  # (3, 3): M_z
    share: Floats  # (T,): of a normal score's variance that is shared with its neighbours; 0 if unobserved
    correlation: float  # of the shared process, one bin apart


class Filtered(NamedTuple):
    """Shape (T, 3). Given the counts up to t: P(z(t) = j), and P(z(t - 1) = j | z(t) = j)."""

    probability: Floats
    stayed: Floats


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
def _predict(residual: float, share: float, mean: float, variance: float) -> tuple[float, float, float, float]:
    """One Kalman step for the shared process. Returns the exponent and the factor of the copula density,
    and the belief's new mean and variance."""
    loading = math.sqrt(share)
    precision = 1.0 / (1.0 - share + share * variance)
    surprise = residual - loading * mean
    gain = loading * variance * precision
    exponent = 0.5 * (residual * residual - surprise * surprise * precision)
    return exponent, math.sqrt(precision), mean + gain * surprise, variance * (1.0 - gain * loading)


@inline
def _blend(stayed: float, kept: tuple[float, float], residual: float, share: float, rho: float) -> tuple[float, float]:
    """Merge the beliefs of a run that goes on and of one that starts, and move a bin ahead."""
    fresh = math.sqrt(share) * residual
    # A mixture's spread would let an unlikely history excuse any jump, so only the means are mixed.
    mean = fresh + stayed * (kept[0] - fresh)
    variance = (1.0 - share) + stayed * (kept[1] - (1.0 - share))
    return rho * mean, 1.0 - rho * rho * (1.0 - variance)


@inline
def _entries(m: Floats) -> tuple[float, ...]:
    """As scalars, which stay in registers; an array's entries are reloaded after every store."""
    return m[0, 0], m[0, 1], m[0, 2], m[1, 0], m[1, 1], m[1, 2], m[2, 0], m[2, 1], m[2, 2]


@kernel
def stationary(transitions: Floats) -> Floats:
    m = transitions
    weights = np.empty(3)
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        weights[i] = m[j, i] * m[k, i] + m[j, k] * m[k, i] + m[k, j] * m[j, i]
    return weights / (weights[0] + weights[1] + weights[2])


@vector_kernel
def filter_forward(evidence: Evidence, chain: Chain, filtered: Filtered) -> float:
    """Fill `filtered`; return the log of the counts' likelihood, in the scale of `evidence`."""
    if chain.correlation > 0.0:
        return _filter(evidence, chain, filtered, np.bool_(True))
    return _filter(evidence, chain, filtered, np.bool_(False))


@inline
def _filter(evidence: Evidence, chain: Chain, filtered: Filtered, correlated: np.bool_) -> float:
    """Inlined once for each value of `correlated`, so that the paper's chain pays nothing for the copula."""
    like, residual, rho = evidence.likelihood, evidence.residual, chain.correlation
    m00, m01, m02, m10, m11, m12, m20, m21, m22 = _entries(chain.transitions)
    probability, stayed = filtered
    shares, start = chain.share, stationary(chain.transitions)
    p0, p1, p2 = start[0], start[1], start[2]
    belief0 = belief1 = belief2 = (0.0, 1.0)
    # p is left unscaled, so that the next bin need not wait for the division.
    log_total, product, scale = 0.0, 1.0, 1.0
    for t in range(like.shape[1]):
        stay0, stay1, stay2 = p0 * m00, p1 * m11, p2 * m22
        enter0, enter1, enter2 = p1 * m10 + p2 * m20, p0 * m01 + p2 * m21, p0 * m02 + p1 * m12
        if correlated:
            share = min(shares[t], _MAX_SHARE)
            r0, r1, r2 = (residual[0, t], residual[1, t], residual[2, t]) if share > 0.0 else (0.0, 0.0, 0.0)
            step0, step1 = _predict(r0, share, *belief0), _predict(r1, share, *belief1)
            step2 = _predict(r2, share, *belief2)
            stay0 *= exp(min(step0[0], _LOG_CEILING)) * step0[1]
            stay1 *= exp(min(step1[0], _LOG_CEILING)) * step1[1]
            stay2 *= exp(min(step2[0], _LOG_CEILING)) * step2[1]
        p0, p1 = (stay0 + enter0) * scale + 1e-30, (stay1 + enter1) * scale + 1e-30
        p2 = (stay2 + enter2) * scale + 1e-30
        stay0, stay1, stay2 = stay0 * scale / p0, stay1 * scale / p1, stay2 * scale / p2
        stayed[t, 0], stayed[t, 1], stayed[t, 2] = stay0, stay1, stay2
        if correlated:
            belief0 = _blend(stay0, step0[2:], r0, share, rho)
            belief1 = _blend(stay1, step1[2:], r1, share, rho)
            belief2 = _blend(stay2, step2[2:], r2, share, rho)
        p0, p1, p2 = p0 * like[0, t], p1 * like[1, t], p2 * like[2, t]
        total = p0 + p1 + p2
        scale = 1.0 / total
        probability[t, 0], probability[t, 1], probability[t, 2] = p0 * scale, p1 * scale, p2 * scale
        product *= total
        if not 1e-100 < product < 1e100:
            log_total, product = log_total + math.log(product), 1.0
    return log_total + math.log(product)


@kernel
def sample_states(filtered: Filtered, transitions: Floats, rng: np.random.Generator, states: States) -> None:
    """Draw z(T), ..., z(1) in turn.

    One uniform serves a whole run: the run ends where the product of the chances to stay falls below it.
    """
    probability, stayed = filtered
    last = len(states) - 1
    draw = rng.random()
    state = int(draw >= probability[last, 0]) + int(draw >= probability[last, 0] + probability[last, 1])
    draw, survival = rng.random(), 1.0
    for t in range(last, 0, -1):
        states[t] = state
        survival *= stayed[t, state]
        if survival <= draw:
            j, k = (state + 1) % 3, (state + 2) % 3
            from_j = probability[t - 1, j] * transitions[j, state]
            from_k = probability[t - 1, k] * transitions[k, state]
            state = j if rng.random() * (from_j + from_k) <= from_j else k
            draw, survival = rng.random(), 1.0
    states[0] = state


@kernel
def smooth(filtered: Filtered, transitions: Floats, weight: float, total: Floats) -> None:
    """Add `weight` times P(z(t) = j | all counts) to total[t, j]."""
    probability, stayed = filtered
    _, m01, m02, m10, _, m12, m20, m21, _ = _entries(transitions)
    last = len(total) - 1
    q0, q1, q2 = weight * probability[last, 0], weight * probability[last, 1], weight * probability[last, 2]
    for t in range(last, -1, -1):
        total[t, 0] += q0
        total[t, 1] += q1
        total[t, 2] += q2
        p0, p1, p2 = probability[t - 1, 0], probability[t - 1, 1], probability[t - 1, 2]
        came0 = q0 * ((1.0 - stayed[t, 0]) / (p1 * m10 + p2 * m20 + 1e-30))
        came1 = q1 * ((1.0 - stayed[t, 1]) / (p0 * m01 + p2 * m21 + 1e-30))
        came2 = q2 * ((1.0 - stayed[t, 2]) / (p0 * m02 + p1 * m12 + 1e-30))
        q0 = q0 * stayed[t, 0] + p0 * (m01 * came1 + m02 * came2)
        q1 = q1 * stayed[t, 1] + p1 * (m10 * came0 + m12 * came2)
        q2 = q2 * stayed[t, 2] + p2 * (m20 * came0 + m21 * came1)


@kernel
def count_transitions(states: States, learn: Bools, steps: Floats) -> None:
    """Fill `steps` with Z_ij, leaving out the stretches that are not learned from."""
    for i in range(3):
        steps[i, 0] = steps[i, 1] = steps[i, 2] = 0.0
    quiet = 0
    for t in range(1, len(states)):
        if states[t] | states[t - 1]:
            steps[states[t - 1], states[t]] += learn[t] | learn[t - 1]
        else:
            quiet += learn[t] | learn[t - 1]
    steps[0, 0] = quiet


@kernel
def sample_transitions(
    prior: Floats, steps: Floats, max_time_share: float, max_start: float, rng: np.random.Generator, transitions: Floats
) -> None:
    """Each row from its Dirichlet.

    Events are rare by definition, so the draw is held to a share of the time for each direction. Where the
    last states exceeded that, events are also made shorter: those that the counts insist on will stay.
    """
    for i in range(3):
        for j in range(3):
            transitions[i, j] = max(rng.standard_gamma(prior[i, j] + steps[i, j]), 1e-9)
        total = transitions[i, 0] + transitions[i, 1] + transitions[i, 2]
        for j in range(3):
            transitions[i, j] /= total
    for j in range(1, 3):
        crowding = max(
            (steps[0, j] + steps[1, j] + steps[2, j])
            / (max_time_share * (steps[0, 0] + steps[1, 1] + steps[2, 2] + 1.0)),
            1.0,
        )
        stay = max(1.0 - (1.0 - transitions[j, j]) * crowding**3, min(transitions[j, j], 0.5))
        transitions[j, 0] += transitions[j, j] - stay
        transitions[j, j] = stay
        transitions[0, j] = min(transitions[0, j], max_time_share * (1.0 - transitions[j, j]), max_start)
    transitions[0, 0] = 1.0 - transitions[0, 1] - transitions[0, 2]
