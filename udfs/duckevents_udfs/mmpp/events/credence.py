"""How likely a candidate is to be an event: a local false discovery rate (Efron 2004).

Noise gives windows whose strengths are standard normal. Those of events follow a power law, so a series with many plain
events has more faint ones still. How often events start is learned from the series, for each direction.
"""

import math

import numpy as np

from duckevents_udfs.mmpp.events.windows import WEAKEST, Candidates
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Floats, inline, kernel

Rates = tuple[float, float]
"""The surges and the drops that start in a bin."""

_WINDOWS_A_BIN = 1.5  # about the independent tests that a scan of all widths makes in one direction
_CERTAIN = 30.0  # deviations
_LEAST_ACTIVITY = 0.1
_ROUNDS = 12


@inline
def credence(strength: float, rate: float, exponent: float) -> float:
    """The probability that a window this strong is an event, where so many of its direction start in a bin."""
    if strength < WEAKEST:
        return 0.0
    strength = min(strength, _CERTAIN)
    events = rate * exponent / strength * (WEAKEST / strength) ** exponent
    noise = _WINDOWS_A_BIN * math.exp(-0.5 * strength * strength) / math.sqrt(2.0 * math.pi)
    return events / (events + noise)


@kernel
def event_probabilities(candidates: Candidates, rates: Rates, tuning: Tuning) -> Floats:
    """Each candidate's probability: both the chain and the null must believe in it. Events come when it is busy."""
    probability = np.empty(len(candidates.starts))
    for i in range(len(probability)):
        rate = rates[candidates.states[i] - 1] * max(candidates.activity[i], _LEAST_ACTIVITY)
        probability[i] = min(credence(candidates.strength[i], rate, tuning.size_exponent), candidates.chain[i], 1.0)
    return probability


@kernel
def learn_rates(candidates: Candidates, prior: float, bins: float, tuning: Tuning) -> Rates:
    """How often events start, by expectation-maximisation, given so many observed bins and a prior rate for each.

    Events are rare by definition, so rates at which they would fill too much of the time are ruled out.
    """
    surges = drops = len(candidates.starts) / bins
    for _ in range(_ROUNDS):
        surges, drops, _ = _tally(candidates, (prior + surges, prior + drops), bins, tuning)
    for _ in range(_ROUNDS):
        if _tally(candidates, (prior + surges, prior + drops), bins, tuning)[2] <= tuning.most_time:
            break
        surges *= 0.6
        drops *= 0.6
    return prior + surges, prior + drops


@kernel
def _tally(candidates: Candidates, rates: Rates, bins: float, tuning: Tuning) -> tuple[float, float, float]:
    """For each bin: the expected surges, the expected drops, and the time in likely events."""
    probability = event_probabilities(candidates, rates, tuning)
    events = np.zeros(3)
    time = 0.0
    for i in range(len(probability)):
        events[candidates.states[i]] += probability[i]
        time += candidates.ends[i] - candidates.starts[i] if probability[i] > 0.5 else 0.0
    return events[1] / bins, events[2] / bins, time / bins
