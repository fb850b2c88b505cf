"""Draws of the chain z(t) given its forward filter, and of its transitions M_z (section 6)."""

import numpy as np

from duckevents_udfs.mmpp.chain.filtering import DROP, NONE, SURGE, dot, entering
from duckevents_udfs.runtime.jit import Bools, Floats, kernel, unsigned

States = np.ndarray  # int8, shape (T,)


@kernel
def sample_states(forward: Floats, transitions: Floats, rng: np.random.Generator, states: States) -> None:
    """Draw z(T), ..., z(1) in turn (section 6.1).

    One uniform serves a whole run: the run ends where the product of the chances to stay falls below it.
    """
    none, surge, drop = forward[-1]
    draw = rng.random() * (none + surge + drop)
    state = int(draw >= none) + int(draw >= none + surge)
    arriving = entering(transitions, state)
    draw = rng.random()
    survival = 1.0
    for t in range(len(states) - 1, 0, -1):
        states[unsigned(t)] = state
        earlier = unsigned(t - 1)
        before = (forward[earlier, NONE], forward[earlier, SURGE], forward[earlier, DROP])
        stay = forward[earlier, unsigned(state)] * transitions[unsigned(state), unsigned(state)]
        survival *= stay / dot(before, arriving)
        if survival <= draw:
            j = (state + 1) % 3
            k = (state + 2) % 3
            from_j = before[j] * transitions[j, state]
            from_k = before[k] * transitions[k, state]
            state = j if rng.random() * (from_j + from_k) <= from_j else k
            arriving = entering(transitions, state)
            draw = rng.random()
            survival = 1.0
    states[0] = state


@kernel
def count_transitions(states: States, learn: Bools, steps: Floats) -> None:
    """Fill the (3, 3) `steps` with Z_ij, leaving out the stretches that are not learned from."""
    steps.fill(0.0)
    quiet = 0
    for t in range(1, len(states)):
        if states[t] | states[t - 1]:
            steps[states[t - 1], states[t]] += learn[t] | learn[t - 1]
        else:
            quiet += learn[t] | learn[t - 1]
    steps[NONE, NONE] = quiet


@kernel
def sample_transitions(prior: Floats, steps: Floats, rng: np.random.Generator, transitions: Floats) -> None:
    """Fill each row of `transitions` from Dirichlet(a^Z + Z) (section 6.2)."""
    for i in range(3):
        for j in range(3):
            transitions[i, j] = max(rng.standard_gamma(prior[i, j] + steps[i, j]), 1e-9)
        total = transitions[i, NONE] + transitions[i, SURGE] + transitions[i, DROP]
        for j in range(3):
            transitions[i, j] /= total
