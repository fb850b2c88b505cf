"""The backward pass, which turns the forward filter into probabilities given all the counts."""

from duckevents_udfs.mmpp.chain.filtering import LEAST_PROBABILITY, Filtered, entries
from duckevents_udfs.runtime.jit import Floats, kernel


@kernel
def hmm_smoother(filtered: Filtered, transitions: Floats, weight: float, total: Floats) -> None:
    """Add `weight` times P(z(t) = j | all counts) to total[t, j]."""
    probability, stayed = filtered
    _, m01, m02, m10, _, m12, m20, m21, _ = entries(transitions)
    last = len(total) - 1
    q0 = weight * probability[last, 0]
    q1 = weight * probability[last, 1]
    q2 = weight * probability[last, 2]
    for t in range(last, -1, -1):
        total[t, 0] += q0
        total[t, 1] += q1
        total[t, 2] += q2
        p0 = probability[t - 1, 0]
        p1 = probability[t - 1, 1]
        p2 = probability[t - 1, 2]
        # What entered a state is shared among the other two, by how likely each was to send it there.
        entered0 = q0 * ((1.0 - stayed[t, 0]) / (p1 * m10 + p2 * m20 + LEAST_PROBABILITY))
        entered1 = q1 * ((1.0 - stayed[t, 1]) / (p0 * m01 + p2 * m21 + LEAST_PROBABILITY))
        entered2 = q2 * ((1.0 - stayed[t, 2]) / (p0 * m02 + p1 * m12 + LEAST_PROBABILITY))
        q0 = q0 * stayed[t, 0] + p0 * (m01 * entered1 + m02 * entered2)
        q1 = q1 * stayed[t, 1] + p1 * (m10 * entered0 + m12 * entered2)
        q2 = q2 * stayed[t, 2] + p2 * (m20 * entered0 + m21 * entered1)
