"""The chain z(t) given its forward filter: backward sampling, smoothing, and the transitions (section 6)."""

import numpy as np

from duckevents_udfs.mmpp.filtering import Filtered, entries
from duckevents_udfs.runtime.jit import Bools, Floats, kernel

States = np.ndarray  # int8, shape (T,)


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
    _, m01, m02, m10, _, m12, m20, m21, _ = entries(transitions)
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
