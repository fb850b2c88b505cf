"""The chain of a format 1 model whose everyday variation is correlated.

The correlation enters as a Gaussian copula within each run of one state: the counts' normal scores share a hidden
AR(1) process, which starts afresh when the state changes. The filter keeps one Gaussian belief a state.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.chain.filtering import LEAST_PROBABILITY, stationary
from duckevents_udfs.runtime.jit import Floats, kernel

_LOG_CEILING = 250.0  # well inside the likelihoods' floor, so that correlation cannot revive a state that is ruled out
_MAX_SHARE = 0.65


class _Filtered(NamedTuple):
    """Shape (T, 3). Given the counts up to t: P(z(t) = j), and P(z(t - 1) = j | z(t) = j)."""

    probability: Floats
    stayed: Floats


@kernel
def copula_posterior(
    likelihood: Floats, scores: Floats, shares: Floats, correlation: float, transitions: Floats
) -> Floats:
    """Shape (T, 3): P(z(t) = j | all counts). The likelihoods and normal scores have shape (3, T).

    `shares` is the part of each score's variance that it shares with its neighbours; 0 if unobserved.
    """
    return _smooth(_filter(likelihood, scores, shares, correlation, transitions), transitions)


@kernel
def _filter(likelihood: Floats, scores: Floats, shares: Floats, correlation: float, transitions: Floats) -> _Filtered:
    probability = np.empty((len(shares), 3))
    stayed = np.empty((len(shares), 3))
    before = np.array(stationary(transitions))
    mean = np.zeros(3)
    variance = np.ones(3)
    for t in range(len(shares)):
        share = min(shares[t], _MAX_SHARE)
        loading = math.sqrt(share)
        total = 0.0
        for state in range(3):
            score = scores[state, t] if share > 0.0 else 0.0
            precision = 1.0 / (1.0 - share + share * variance[state])
            innovation = score - loading * mean[state]
            gain = loading * variance[state] * precision
            support = min(0.5 * (score * score - innovation * innovation * precision), _LOG_CEILING)
            stay = before[state] * transitions[state, state] * math.exp(support) * math.sqrt(precision)
            reached = stay + LEAST_PROBABILITY
            for other in range(3):
                reached += before[other] * transitions[other, state] if other != state else 0.0
            stayed[t, state] = stay / reached
            probability[t, state] = reached * likelihood[state, t]
            total += probability[t, state]

            # A run that goes on is merged with one that starts. A mixture's spread would let an unlikely history
            # excuse any jump, so only the means are mixed.
            fresh = loading * score
            mean[state] = correlation * (fresh + stayed[t, state] * (mean[state] + gain * innovation - fresh))
            left = 1.0 - share + stayed[t, state] * (variance[state] * (1.0 - gain * loading) - (1.0 - share))
            variance[state] = 1.0 - correlation * correlation * (1.0 - left)
        for state in range(3):
            probability[t, state] /= total
            before[state] = probability[t, state]
    return _Filtered(probability, stayed)


@kernel
def _smooth(filtered: _Filtered, transitions: Floats) -> Floats:
    """The backward pass. What entered a state is shared among the other two, by how likely each was to send it."""
    probability, stayed = filtered
    posterior = probability.copy()
    for t in range(len(posterior) - 1, 0, -1):
        for state in range(3):
            posterior[t - 1, state] = posterior[t, state] * stayed[t, state]
        for state in range(3):
            j = (state + 1) % 3
            k = (state + 2) % 3
            from_j = probability[t - 1, j] * transitions[j, state]
            from_k = probability[t - 1, k] * transitions[k, state]
            entered = posterior[t, state] * (1.0 - stayed[t, state]) / (from_j + from_k + LEAST_PROBABILITY)
            posterior[t - 1, j] += entered * from_j
            posterior[t - 1, k] += entered * from_k
    return posterior


@kernel
def variance_of_sum(variance: Floats, shares: Floats, counts: Floats, correlation: float) -> float:
    """Of the observed bins' total, if these shares of their variances follow the AR(1) process."""
    total = carried = 0.0
    for t in range(len(counts)):
        carried *= correlation
        if counts[t] >= 0.0:
            shared = math.sqrt(shares[t] * variance[t])
            total += variance[t] + 2.0 * shared * carried
            carried += shared
    return total
