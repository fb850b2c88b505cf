"""From standardised residuals to candidate events with probabilities: the chain proposes, and the null judges."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.mmpp.chain.emissions import emission_likelihoods
from duckevents_udfs.mmpp.chain.filtering import hmm_filter
from duckevents_udfs.mmpp.chain.smoothing import hmm_smoother
from duckevents_udfs.mmpp.events import null as nulls
from duckevents_udfs.mmpp.events.null import Null
from duckevents_udfs.mmpp.events.prevalence import (
    USUAL_TESTS,
    Prevalence,
    event_probabilities,
    event_probability,
    learn_prevalence,
    parts_of,
)
from duckevents_udfs.mmpp.events.scores import Scores
from duckevents_udfs.mmpp.events.windows import Candidates, find_candidates
from duckevents_udfs.mmpp.tuning import LEAST_WEIGHT
from duckevents_udfs.runtime.jit import Floats, Ints, kernel
from duckevents_udfs.runtime.vectormath import total_of


class Chain(NamedTuple):
    """The hidden chain's parameters."""

    transitions: Floats  # (3, 3)
    deviations: float  # an event's least size,
    given: Floats  # unless the user gave one: then its deviations in each bin


class Found(NamedTuple):
    """The events that T bins may hold."""

    null: Null
    prevalence: Prevalence
    normal: Floats  # the scores, standard normal under the null
    posterior: Floats  # (T, 3): the chain's, which takes the scores as independent
    candidates: Candidates
    probability: Floats  # of each candidate


def measured(
    scores: Scores, weight: Floats, chain: Chain, calendar: Calendar, slots: Ints, usual: Floats, given: float | None
) -> Found:
    """Judge the scores by their own null, and by their own prevalence unless so many events are `given` for each bin.

    `weight` is about 0 in the events that were found before. `usual` is what `by_activity` gives.
    """
    null, normal = nulls.measure(scores.raw, scores.known, scores.plenty, weight)
    posterior, candidates = _propose(scores, normal, null, chain)
    if given is None:
        bins = total_of(scores.known) + 1e-9
        prevalence = learn_prevalence(candidates, null, bins, total_of(scores.plenty), calendar, slots, usual)
    else:
        prevalence = np.array([usual, usual]) * (given / 2 / USUAL_TESTS)
    probability = event_probabilities(candidates, prevalence, slots, parts_of(calendar))
    return Found(null, prevalence, normal, posterior, candidates, probability)


def under(null: Null, prevalence: Prevalence, scores: Scores, chain: Chain, calendar: Calendar, slots: Ints) -> Found:
    """Judge the scores by a stored null and prevalence."""
    normal = nulls.standardised(scores.raw, scores.known, null.centre, null.scale, null.freedom)
    posterior, candidates = _propose(scores, normal, null, chain)
    probability = event_probabilities(candidates, prevalence, slots, parts_of(calendar))
    return Found(null, prevalence, normal, posterior, candidates, probability)


@kernel
def _propose(scores: Scores, normal: Floats, null: Null, chain: Chain) -> tuple[Floats, Candidates]:
    """Run the chain over the scores, and cut its runs down to candidates."""
    size = len(normal)
    likelihood, columns = np.empty((3, size)), np.arange(size)
    forward, posterior = np.empty((size, 3)), np.zeros(3 * size).reshape((size, 3))
    centred = np.empty(size)
    for t in range(size):
        centred[t] = scores.raw[t] - null.centre * scores.known[t]
    emission_likelihoods(centred, scores.fall, scores.rise, chain.deviations, chain.given, likelihood)
    hmm_filter(likelihood, columns, chain.transitions, forward)
    hmm_smoother(likelihood, columns, chain.transitions, forward, 1.0, posterior)
    return posterior, find_candidates(scores, posterior, null.spreads, normal)


@kernel
def weights_outside(starts: Ints, ends: Ints, probability: Floats, size: int) -> Floats:
    """For each of so many bins, the probability that it is in none of these candidates."""
    weight = np.ones(size)
    for i in range(len(probability)):
        for t in range(starts[i], ends[i]):
            weight[t] = max(1.0 - probability[i], LEAST_WEIGHT)
    return weight


@kernel
def bin_probabilities(found: Found, slots: Ints, parts: Ints) -> Floats:
    """Shape (T, 3). A candidate's bins have its probability, and any other bin what it deserves alone."""
    result = np.empty((len(found.posterior), 3))
    for t in range(len(result)):
        score = found.normal[t] / found.null.spreads[0]
        alone = event_probability(abs(score), found.prevalence[int(score < 0.0), parts[slots[t]]])
        result[t, 1] = min(found.posterior[t, 1], 1.0) * alone
        result[t, 2] = min(found.posterior[t, 2], 1.0) * alone
    starts, ends, states = found.candidates[:3]
    for i in range(len(starts)):
        for t in range(starts[i], ends[i]):
            result[t, states[i]] = found.probability[i]
            result[t, 3 - states[i]] = 0.0
    for t in range(len(result)):
        result[t, 0] = max(1.0 - result[t, 1] - result[t, 2], 0.0)
    return result
