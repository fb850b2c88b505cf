"""The forward filter of the three-state chain z(t) (Ihler, Hutchins and Smyth, section 6.1)."""

import math

from duckevents_udfs.runtime.jit import Floats, Ints, inline, kernel, unsigned, vector_kernel

NONE, SURGE, DROP = 0, 1, 2

LEAST_PROBABILITY = 1e-30
"""Added to each transition's probability, so that no state is ever ruled out for good."""

_RESCALE_AT = 1e50

ByState = tuple[float, float, float]
"""A number for each state. Scalars stay in registers, where an array's entries are reloaded after every store."""


@inline
def leaving(transitions: Floats, state: int) -> ByState:
    """The probability of going from this state to each."""
    return _floored(transitions[state, NONE], transitions[state, SURGE], transitions[state, DROP])


@inline
def entering(transitions: Floats, state: int) -> ByState:
    """The probability of coming to this state from each."""
    return _floored(transitions[NONE, state], transitions[SURGE, state], transitions[DROP, state])


@inline
def _floored(none: float, surge: float, drop: float) -> ByState:
    return none + LEAST_PROBABILITY, surge + LEAST_PROBABILITY, drop + LEAST_PROBABILITY


@inline
def dot(a: ByState, b: ByState) -> float:
    """The sum over the states of their products."""
    return a[NONE] * b[NONE] + a[SURGE] * b[SURGE] + a[DROP] * b[DROP]


@inline
def needs_rescaling(total: float) -> bool:
    """The recursions are scaled back only now and then, so that no bin waits for a division in the one before."""
    return not 1 / _RESCALE_AT < total < _RESCALE_AT


@kernel
def stationary(transitions: Floats) -> ByState:
    """The share of time that the chain spends in each state, by the Markov chain tree theorem."""
    _, m01, m02 = leaving(transitions, NONE)
    m10, _, m12 = leaving(transitions, SURGE)
    m20, m21, _ = leaving(transitions, DROP)
    none = m10 * m20 + m12 * m20 + m21 * m10
    surge = m21 * m01 + m20 * m01 + m02 * m21
    drop = m02 * m12 + m01 * m12 + m10 * m02
    total = none + surge + drop
    return none / total, surge / total, drop / total


@vector_kernel
def hmm_filter(likelihood: Floats, column: Ints, transitions: Floats, forward: Floats) -> float:
    """Fill the (T, 3) `forward`, and give the log-likelihood of the counts in the scale of `likelihood`.

    Row t is P(z(t) | the counts up to t), times some factor of its own. Bin t has the emission likelihoods
    likelihood[:, column[t]], so that equal bins can share them.
    """
    to_none = entering(transitions, NONE)
    to_surge = entering(transitions, SURGE)
    to_drop = entering(transitions, DROP)
    before = stationary(transitions)
    log_scale = 0.0
    for t in range(unsigned(len(column))):
        own = unsigned(column[t])
        none = dot(before, to_none) * likelihood[NONE, own]
        surge = dot(before, to_surge) * likelihood[SURGE, own]
        drop = dot(before, to_drop) * likelihood[DROP, own]
        forward[t, NONE] = none
        forward[t, SURGE] = surge
        forward[t, DROP] = drop
        before = (none, surge, drop)
        total = none + surge + drop
        if needs_rescaling(total):
            log_scale += math.log(total)
            before = (none / total, surge / total, drop / total)
    return log_scale + math.log(sum(before))
