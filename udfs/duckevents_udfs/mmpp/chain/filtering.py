"""The forward filter of the three-state chain z(t) (Ihler, Hutchins and Smyth, section 6.1)."""

import math
from typing import NamedTuple

from duckevents_udfs.runtime.jit import Floats, Ints, inline, kernel, unsigned

NONE, SURGE, DROP = 0, 1, 2

LEAST_PROBABILITY = 1e-30
"""Added to each state's probability, so that none is ever ruled out for good."""

_RESCALE_AT = 1e50


class Filtered(NamedTuple):
    """Shape (T, 3). Given the counts up to t: P(z(t) = j), and P(z(t - 1) = j | z(t) = j)."""

    probability: Floats
    stayed: Floats


@inline
def entries(m: Floats) -> tuple[float, ...]:
    """A (3, 3) matrix as scalars, which stay in registers; an array's entries are reloaded after every store."""
    return m[0, 0], m[0, 1], m[0, 2], m[1, 0], m[1, 1], m[1, 2], m[2, 0], m[2, 1], m[2, 2]


@kernel
def stationary(transitions: Floats) -> tuple[float, float, float]:
    """The share of time that the chain spends in each state, by the Markov chain tree theorem."""
    _, m01, m02, m10, _, m12, m20, m21, _ = entries(transitions)
    none = m10 * m20 + m12 * m20 + m21 * m10
    surge = m21 * m01 + m20 * m01 + m02 * m21
    drop = m02 * m12 + m01 * m12 + m10 * m02
    total = none + surge + drop
    return none / total, surge / total, drop / total


@kernel
def hmm_filter(likelihood: Floats, column: Ints, transitions: Floats, filtered: Filtered) -> float:
    """Fill `filtered`, and give the log-likelihood of the counts in the scale of `likelihood`.

    Bin t has the emission likelihoods likelihood[:, column[t]], so that equal bins can share them.
    """
    m00, m01, m02, m10, m11, m12, m20, m21, m22 = entries(transitions)
    probability, stayed = filtered
    # p is scaled back only now and then, so that no bin waits for a division in the one before.
    p0, p1, p2 = stationary(transitions)
    total = 1.0
    log_total = 0.0
    for t in range(len(column)):
        least = LEAST_PROBABILITY * total
        stay0 = p0 * m00
        stay1 = p1 * m11
        stay2 = p2 * m22
        predicted0 = (stay0 + p1 * m10) + (p2 * m20 + least)
        predicted1 = (stay1 + p0 * m01) + (p2 * m21 + least)
        predicted2 = (stay2 + p0 * m02) + (p1 * m12 + least)
        own = unsigned(column[t])
        p0 = predicted0 * likelihood[0, own]
        p1 = predicted1 * likelihood[1, own]
        p2 = predicted2 * likelihood[2, own]
        total = p0 + p1 + p2

        # Two divisions serve for four.
        first = 1.0 / (predicted0 * total)
        second = 1.0 / (predicted1 * predicted2)
        stayed[t, 0] = stay0 * (total * first)
        stayed[t, 1] = stay1 * (predicted2 * second)
        stayed[t, 2] = stay2 * (predicted1 * second)
        scale = predicted0 * first
        probability[t, 0] = p0 * scale
        probability[t, 1] = p1 * scale
        probability[t, 2] = p2 * scale
        if not 1 / _RESCALE_AT < total < _RESCALE_AT:
            log_total += math.log(total)
            p0, p1, p2 = probability[t, 0], probability[t, 1], probability[t, 2]
            total = 1.0
    return log_total + math.log(total)
