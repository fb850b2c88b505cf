"""One pass over a range of users: a Gibbs sweep, an E-step, or labelling at known rates."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.cascade import conjugate
from duckevents_udfs.cascade.conjugate import Prior, Tally, exists
from duckevents_udfs.cascade.recursions import Clicks, Labels, Work, filter_forward, sample_levels, smooth
from duckevents_udfs.runtime.jit import Floats, Stop, inline, kernel, stopped

# Labels hardly move from one sweep to the next, and smoothing costs as much as a sweep.
_LABEL_EVERY = 4
TOLERANCE = 1e-7
"""EM has converged when two iterations gain less than this for each click."""


class Block(NamedTuple):
    """Users first:last, and what one thread needs to work on them."""

    first: int
    last: int
    work: Work
    slots: Tally  # (slots, 3, levels)
    stop: Stop


class Users(NamedTuple):
    """What is known of every user. Rates have shape (users, 3, levels)."""

    rates: Floats
    prior: Prior
    tally: Tally
    mean: Floats  # of the kept draws
    square: Floats
    log_likelihood: Floats
    labels: Labels  # empty if not wanted


@inline
def schedule(sweep: int, burn_in: int, samples: int) -> tuple[float, float]:
    """A sweep's share of the posterior means of the rates, and of the labels."""
    if sweep < burn_in:
        return 0.0, 0.0
    return 1.0 / samples, 0.0 if (sweep - burn_in) % _LABEL_EVERY else 1.0 / ((samples - 1) // _LABEL_EVERY + 1)


@kernel
def gibbs(
    clicks: Clicks, block: Block, profile: Floats, users: Users, shares: tuple[float, float], rng: np.random.Generator
) -> None:
    """Draw each user's path given the rates, and then the rates given the path."""
    work, (keep, label) = block.work, shares
    count, exposure = users.tally
    scale, posterior = conjugate.average(profile), np.empty((2, 3, profile.shape[2]))
    conjugate.clear(block.slots)
    for user in range(block.first, block.last):
        if stopped(block.stop):
            return
        rates = users.rates[user]
        filter_forward(clicks, user, rates, rates, profile, work)
        sample_levels(clicks, user, work, rng)
        conjugate.sample_sources(work, rng)
        conjugate.tally_user(work, profile, count[user], exposure[user])
        conjugate.update(users.prior, users.tally, user, posterior)
        conjugate.sample_rates(posterior, rng, rates)
        if len(profile) > 1:
            conjugate.tally_slots(work, rates, block.slots)
        if label and len(users.labels.gap):
            smooth(clicks, user, work, label, users.labels)
        if keep:
            for kind in range(3):
                for m in range(rates.shape[1]):
                    value = rates[kind, m] * scale[kind, m]
                    users.mean[user, kind, m] += keep * value
                    users.square[user, kind, m] += keep * value * value


@kernel
def expect(clicks: Clicks, block: Block, factors: Floats, profile: Floats, users: Users) -> None:
    """The E-step: each user's log-likelihood, and expected counts and exposures."""
    work = block.work
    count, exposure = users.tally
    conjugate.clear(block.slots)
    for user in range(block.first, block.last):
        if stopped(block.stop):
            return
        rates = users.rates[user]
        users.log_likelihood[user] = filter_forward(clicks, user, rates, factors[user], profile, work)
        smooth(clicks, user, work, 0.0, users.labels)
        conjugate.expect_sources(work)
        conjugate.tally_user(work, profile, count[user], exposure[user])
        if len(profile) > 1:
            conjugate.tally_slots(work, rates, block.slots)


@kernel
def maximise(first: int, last: int, users: Users) -> None:
    posterior = np.empty((2, 3, users.rates.shape[2]))
    for user in range(first, last):
        conjugate.update(users.prior, users.tally, user, posterior)
        conjugate.maximise_rates(posterior, users.rates[user])


@kernel
def label(clicks: Clicks, block: Block, profiles: Floats, users: Users) -> None:
    """Each user's log-likelihood at known rates, and labels if wanted. `profiles` has one for each, or one."""
    for user in range(block.first, block.last):
        if stopped(block.stop):
            return
        rates, profile = users.rates[user], profiles[user if len(profiles) > 1 else 0]
        users.log_likelihood[user] = filter_forward(clicks, user, rates, rates, profile, block.work)
        if len(users.labels.gap):
            smooth(clicks, user, block.work, 1.0, users.labels)


@kernel
def em_alone(
    clicks: Clicks, block: Block, profile: Floats, learn_profile: bool, users: Users, iterations: int
) -> float:
    """The paper's EM for one user under a fixed prior. Returns the log posterior of the log rates."""
    user, rates = block.first, users.rates[block.first]
    enough = TOLERANCE * (clicks.offsets[user + 1] - clicks.offsets[user])
    objective = before = -np.inf
    for iteration in range(iterations + 1):
        expect(clicks, block, users.rates, profile, users)
        objective = users.log_likelihood[user] + conjugate.profile_log_prior(profile)
        for kind in range(3):
            for m in range(rates.shape[1]):
                if exists(kind, m):
                    relative = rates[kind, m] / users.prior.mean[user, kind, m]
                    objective += users.prior.shape[user, kind, m] * (math.log(relative) - relative + 1.0)
        if iteration == iterations or stopped(block.stop) or (iteration % 2 == 0 and objective - before < enough):
            break
        before = before if iteration % 2 else objective
        if learn_profile and iteration % 2:
            conjugate.maximise_profile(block.slots, profile)
        else:
            maximise(user, user + 1, users)
    return objective


@kernel
def gibbs_alone(
    clicks: Clicks,
    block: Block,
    profile: Floats,
    learn_profile: bool,
    users: Users,
    sweeps: tuple[int, int],
    rng: np.random.Generator,
) -> Floats:
    """A whole chain, of (burn_in, samples) sweeps, for one user under a fixed prior. Returns the mean profile."""
    now, total = profile.reshape(-1), np.zeros(profile.size)
    for sweep in range(sweeps[0] + sweeps[1]):
        if stopped(block.stop):
            break
        shares = schedule(sweep, sweeps[0], sweeps[1])
        gibbs(clicks, block, profile, users, shares, rng)
        if learn_profile:
            conjugate.sample_profile(block.slots, rng, profile)
        for i in range(len(total)):
            total[i] += shares[0] * now[i]
    return total
