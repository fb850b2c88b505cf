"""Gibbs sampling of the paper's model (section 6)."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.batch import Options
from duckevents_udfs.jit import Floats, Ints, Stop, kernel, stopped
from duckevents_udfs.mmpp import conjugate, priors
from duckevents_udfs.mmpp.conjugate import Sharing
from duckevents_udfs.mmpp.emissions import NONE, POISSON, SURGE, Evidence, Laws, split_count, weigh
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.mmpp.priors import Priors
from duckevents_udfs.mmpp.states import (
    Chain,
    Filtered,
    count_transitions,
    filter_forward,
    sample_states,
    sample_transitions,
    smooth,
)


class Fit(NamedTuple):
    """Posterior means."""

    probability: Floats  # (T, 3)
    laws: Laws
    rate: Floats  # (slots,)
    rate_variance: Floats


def fit(grid: Grid, options: Options, stop: Stop) -> Fit:
    calendar, prior = grid.calendar, priors.choose(grid, options)
    sharing = Sharing(*(conjugate.groups(name, calendar.days) for name in (options.day_effect, options.profile)))
    rates = np.full(calendar.slots, np.nanmean(grid.counts) + 1e-3)
    rng = np.random.default_rng(options.seed)
    probability, rate, square = _sweeps(
        grid.counts,
        grid.slots,
        grid.exposure,
        rates,
        sharing,
        prior,
        options.burn_in,
        options.samples,
        rng,
        stop,
    )
    size = np.full(len(grid.counts), prior.size)
    laws = Laws(rate[grid.slots] * grid.exposure, np.full(len(size), POISSON), size, size, prior.size_dispersion)
    return Fit(probability, laws, rate, np.maximum(square - rate**2, 0.0))


@kernel
def _sweeps(
    counts: Floats,
    slots: Ints,
    exposure: Floats,
    rates: Floats,
    sharing: Sharing,
    prior: Priors,
    burn_in: int,
    samples: int,
    rng: np.random.Generator,
    stop: Stop,
) -> tuple[Floats, Floats, Floats]:
    bins, days, typical = len(counts), len(sharing.profile), rates[0]
    size = np.full(bins, prior.size)
    laws = Laws(np.empty(bins), np.full(bins, POISSON), size, size, prior.size_dispersion)
    evidence = Evidence(np.empty((3, bins)), np.empty((3, bins)), np.empty((3, bins)))
    filtered, states = Filtered(np.empty((bins, 3)), np.empty((bins, 3))), np.zeros(bins, np.int8)
    probability, rate, square = np.zeros((bins, 3)), np.zeros(len(rates)), np.zeros(len(rates))
    for sweep in range(burn_in + samples):
        if stopped(stop):
            break
        totals, watched = np.zeros(len(rates)), np.zeros(len(rates))
        for t in range(bins):
            normal = counts[t]
            if normal >= 0.0:
                if states[t] != NONE:
                    sign = 1.0 if states[t] == SURGE else -1.0
                    normal = split_count(normal, sign, laws.mean[t], prior.size, prior.size_dispersion, rng)
                totals[slots[t]] += normal
                watched[slots[t]] += exposure[t]
        periods = conjugate.fill_periods(totals, watched, rates, rng)
        posterior = conjugate.update(totals.reshape(days, -1), periods, typical, sharing)
        conjugate.sample_rates(posterior, sharing, rng, rates.reshape(days, -1))
        transitions = sample_transitions(prior.transitions + count_transitions(states, counts), rng)
        for t in range(bins):
            laws.mean[t] = rates[slots[t]] * exposure[t]
        weigh(counts, laws, evidence)
        filter_forward(evidence, Chain(transitions, size, 0.0), filtered)
        sample_states(filtered, transitions, rng, states)
        if sweep >= burn_in:
            smooth(filtered, transitions, 1.0 / samples, probability)
            for slot in range(len(rates)):
                rate[slot] += rates[slot] / samples
                square[slot] += rates[slot] ** 2 / samples
    return probability, rate, square
