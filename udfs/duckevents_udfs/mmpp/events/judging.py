"""From counts and their baseline to candidate events with probabilities: the chain proposes, and the null judges."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.chain import priors
from duckevents_udfs.mmpp.chain.emissions import emission_likelihoods
from duckevents_udfs.mmpp.chain.filtering import hmm_filter
from duckevents_udfs.mmpp.chain.smoothing import hmm_smoother
from duckevents_udfs.mmpp.events.credence import Prevalence, credence
from duckevents_udfs.mmpp.events.null import Null
from duckevents_udfs.mmpp.events.windows import Candidates, Scores, find_candidates
from duckevents_udfs.mmpp.model import Baseline, Model
from duckevents_udfs.mmpp.series import CountSeries
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

_LEAST_WEIGHT = 0.02  # of a bin in an event, so that a slot that is always flagged is still drawn to its counts


class Verdict(NamedTuple):
    """What T bins say of events."""

    scores: Scores
    posterior: Floats  # (T, 3): the chain's, which takes the scores as independent
    candidates: Candidates


class Scored(NamedTuple):
    """A series under a model, whether just fitted or stored."""

    series: CountSeries
    model: Model
    baseline: Baseline
    verdict: Verdict
    probability: Floats  # of each candidate


class Chain(NamedTuple):
    """The hidden chain's parameters."""

    transitions: Floats  # (3, 3)
    deviations: float  # an event's least size,
    size: float  # unless the user gave one as a count


class Workspace(NamedTuple):
    """The chain's arrays, which every pass over a series reuses."""

    likelihood: Floats
    columns: Ints  # every bin has its own
    forward: Floats
    posterior: Floats

    @classmethod
    def of(cls, bins: int) -> "Workspace":
        """Room for so many bins."""
        return cls(np.empty((3, bins)), np.arange(bins), np.empty((bins, 3)), np.empty((bins, 3)))


def chain_of(model: Model, tuning: Tuning) -> Chain:
    """A model's chain, as `propose` takes it."""
    deviations = priors.event_deviations(model.calendar, tuning.event_size)
    return Chain(model.transitions, deviations, model.event_size / model.unit)


@kernel
def propose(
    scores: Scores,
    mean: Floats,
    slots: Ints,
    rate: Floats,
    null: Null,
    chain: Chain,
    workspace: Workspace,
    tuning: Tuning,
) -> Verdict:
    """Run the chain over the scores, and cut its runs down to candidates."""
    likelihood, columns, forward, posterior = workspace
    emission_likelihoods(scores.raw, null.centre, scores.information, mean, chain.deviations, chain.size, likelihood)
    hmm_filter(likelihood, columns, chain.transitions, forward)
    posterior.reshape(-1)[:] = 0.0  # numba fills two dimensions an entry at a time
    hmm_smoother(likelihood, columns, chain.transitions, forward, 1.0, posterior)
    return Verdict(scores, posterior, find_candidates(scores, posterior, null.spreads, slots, rate, tuning))


@kernel
def weights_outside(candidates: Candidates, probability: Floats, learn: Bools) -> Floats:
    """For each learned bin, the probability that it is in no event."""
    weight = learn.astype(np.float64)
    for i in range(len(probability)):
        for t in range(candidates.starts[i], candidates.ends[i]):
            weight[t] *= max(1.0 - probability[i], _LEAST_WEIGHT)
    return weight


@kernel
def bin_probabilities(
    verdict: Verdict, probability: Floats, null: Null, prevalence: Prevalence, tuning: Tuning
) -> Floats:
    """Shape (T, 3). A candidate's bins have its probability, and any other bin what it deserves alone."""
    result = np.empty((len(verdict.posterior), 3))
    for t in range(len(result)):
        score = verdict.scores.normal[t] / null.spreads[0]
        alone = credence(abs(score), prevalence.surges if score > 0.0 else prevalence.drops, tuning.size_exponent)
        result[t, 1] = min(verdict.posterior[t, 1], 1.0) * alone
        result[t, 2] = min(verdict.posterior[t, 2], 1.0) * alone
    starts, ends, states = verdict.candidates[:3]
    for i in range(len(probability)):
        for t in range(starts[i], ends[i]):
            result[t, states[i]] = probability[i]
            result[t, 3 - states[i]] = 0.0
    for t in range(len(result)):
        result[t, 0] = max(1.0 - result[t, 1] - result[t, 2], 0.0)
    return result
