"""The steps that fitting takes in turn: finding the events, and learning the slots from the bins outside them.

Each is one kernel, since threads that fit many series would otherwise queue for Python's lock between its parts.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.baseline import level, noise, pooling, slots
from duckevents_udfs.mmpp.baseline.level import Level
from duckevents_udfs.mmpp.baseline.pooling import Layers
from duckevents_udfs.mmpp.baseline.slots import Moments
from duckevents_udfs.mmpp.chain.emissions import POISSON
from duckevents_udfs.mmpp.events import credence, judging, null
from duckevents_udfs.mmpp.events.credence import Prevalence, Yardstick
from duckevents_udfs.mmpp.events.judging import Chain, Verdict, Workspace
from duckevents_udfs.mmpp.events.null import Null
from duckevents_udfs.mmpp.events.windows import Scores
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel, zero

NO_NOISE, TESTED_NOISE, ANY_NOISE = range(3)
"""Whether counts are Poisson, are Poisson unless they show otherwise, or are negative binomial."""


class Bins(NamedTuple):
    """A series in the model's unit, and the estimates for each bin, which the steps overwrite. All have shape (T,)."""

    counts: Floats
    slots: Ints
    learn: Bools
    factor: Floats  # all that multiplies the slot's rate,
    variance: Floats  # and its relative variance
    moments: Moments
    weight: Floats  # the probability of being in no event; 0 if not learned from


class Slots(NamedTuple):
    """The estimates for each slot, which `update_slots` overwrites, and how they are pooled."""

    rate: Floats
    rate_variance: Floats
    dispersion: Floats
    layer_weights: Floats
    days: int
    rate_layers: Layers
    noise_layers: Layers
    noise: int


class Found(NamedTuple):
    """What a round finds."""

    null: Null
    verdict: Verdict
    prevalence: Prevalence
    probability: Floats  # of each candidate
    change: float  # in the bins' weights, on average


@kernel
def find_events(
    evidence: Floats,
    bins: Bins,
    by_slot: Slots,
    chain: Chain,
    given: Prevalence,
    in_shifts: int,
    scale: Yardstick,
    workspace: Workspace,
    tuning: Tuning,
) -> Found:
    """Judge the counts in `evidence`, and weigh each bin anew. The prevalence is learned if the `given` one is zero."""
    mean = bins.moments.mean
    raw, information = null.normal_scores(evidence, bins.moments, bins.weight, bins.slots, by_slot.rate_variance)
    measured, normal = null.measure(raw, information, mean, bins.weight)
    scores = Scores(raw, normal, information)
    verdict = judging.propose(scores, mean, bins.slots, by_slot.rate, measured, chain, workspace, tuning)
    prevalence = given
    if not given.surges:
        prevalence = credence.learn_prevalence(
            verdict.candidates, measured, mean, information, in_shifts, scale, tuning
        )
    probability = credence.event_probabilities(verdict.candidates, prevalence, tuning)
    weight = judging.weights_outside(verdict.candidates, probability, bins.learn)
    change = 0.0
    for t in range(len(weight)):
        change += abs(weight[t] - bins.weight[t])
        bins.weight[t] = weight[t]
    return Found(measured, verdict, prevalence, probability, change / len(weight))


@kernel
def update_slots(bins: Bins, by_slot: Slots, spreads: Floats, clip: float) -> None:
    """Move the slots' rates, and then their noise, to the bins outside events."""
    sums = slots.slot_sums(bins.counts, bins.moments, bins.weight, bins.slots, by_slot.rate, clip)
    rate, rate_variance, _, layer_weights = by_slot[:4]
    pooling.pool(sums, by_slot.days, by_slot.rate_layers, _likeness(spreads), rate, rate_variance, layer_weights)
    update_noise(bins, by_slot, spreads, clip)


@kernel
def update_noise(bins: Bins, by_slot: Slots, spreads: Floats, clip: float) -> None:
    """Bring the moments up to date with the rates and factors, and move the slots' noise to the bins outside events."""
    rate, rate_variance, dispersion = by_slot[:3]
    slots.fill_moments(bins.factor, bins.variance, bins.slots, rate, dispersion, bins.moments)
    if by_slot.noise == NO_NOISE:
        return
    tested = by_slot.noise == TESTED_NOISE
    for _ in range(2):
        was_poisson = dispersion[0] <= POISSON
        sums = noise.dispersion_sums(
            bins.counts, bins.moments, bins.weight, bins.slots, dispersion, rate_variance, clip
        )
        noise.update_dispersion(sums, by_slot.days, by_slot.noise_layers, _likeness(spreads), tested, dispersion)
        slots.fill_moments(bins.factor, bins.variance, bins.slots, rate, dispersion, bins.moments)
        # Seen from far above, a small dispersion looks like none. Only a test from Poisson's own can tell.
        if was_poisson or dispersion[0] > POISSON:
            return


@kernel
def apply_level(new: Level, factor: Floats, variance: Floats, bins: Bins, by_slot: Slots) -> Floats:
    """Bring the bins up to date with a level and with all else that multiplies their rates. Gives the level at each."""
    values, variances = level.evaluate(new, zero(), len(factor))
    for t in range(len(factor)):
        bins.factor[t] = factor[t] * values[t]
        bins.variance[t] = variances[t] + variance[t]
    slots.fill_moments(bins.factor, bins.variance, bins.slots, by_slot.rate, by_slot.dispersion, bins.moments)
    return values


@kernel
def _likeness(spreads: Floats) -> tuple[float, float]:
    """The share of the noise that neighbouring slots have in common, and how many slots it spans."""
    inflation = np.square(spreads / spreads[0])
    share = min(inflation[min(1, len(spreads) - 1)] - 1, 1.0)
    return share, 1 + (inflation[-1] - 1) / max(share, 0.01)
