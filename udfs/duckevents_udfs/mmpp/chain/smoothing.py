"""The backward pass, which turns the forward filter into probabilities given all the counts."""

import math

from duckevents_udfs.mmpp.chain.filtering import DROP, NONE, SURGE, dot, leaving, needs_rescaling
from duckevents_udfs.runtime.jit import Floats, Ints, unsigned, vector_kernel


@vector_kernel
def hmm_smoother(
    likelihood: Floats, column: Ints, transitions: Floats, forward: Floats, weight: float, posterior: Floats
) -> None:
    """Add `weight` times P(z(t) = j | all counts) to posterior[t, j]. The other arguments are `hmm_filter`'s."""
    from_none = leaving(transitions, NONE)
    from_surge = leaving(transitions, SURGE)
    from_drop = leaving(transitions, DROP)
    none = surge = drop = 1.0  # p(the counts after t | z(t)), times some factor
    for back in range(len(column)):
        t = unsigned(len(column) - 1 - back)
        joint = (forward[t, NONE] * none, forward[t, SURGE] * surge, forward[t, DROP] * drop)
        own = unsigned(column[t])
        ahead = (likelihood[NONE, own] * none, likelihood[SURGE, own] * surge, likelihood[DROP, own] * drop)
        scale = weight / sum(joint)
        posterior[t, NONE] += scale * joint[NONE]
        posterior[t, SURGE] += scale * joint[SURGE]
        posterior[t, DROP] += scale * joint[DROP]
        none = dot(from_none, ahead)
        surge = dot(from_surge, ahead)
        drop = dot(from_drop, ahead)
        total = none + surge + drop
        if needs_rescaling(total):
            # By a power of two: a plain division would be done in every bin, in case it is needed.
            shrink = math.ldexp(1.0, -math.frexp(total)[1])
            none, surge, drop = shrink * none, shrink * surge, shrink * drop
