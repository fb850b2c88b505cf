"""One pass over a range of users: a Gibbs sweep, an E-step, or labelling at known rates."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.cascade import conjugate
from duckevents_udfs.cascade.conjugate import LONE_PAUSES, Prior, Statistics, exists
from duckevents_udfs.cascade.model import Clicks, Labels, Workspace
from duckevents_udfs.cascade.recursions import filter_forward, sample_levels, smooth
from duckevents_udfs.runtime.jit import Floats, Stop, inline, kernel, stopped

# Labels hardly move from one sweep to the next, and smoothing costs as much as a sweep.
_LABEL_EVERY = 4
TOLERANCE = 1e-7
"""EM has converged when two iterations gain less than this for each click."""


class Block(NamedTuple):
    """Users first:last, and what one thread needs to work on them."""

    first: int
    last: int
    work: Workspace
    slots: Statistics  # (slots, 3, levels)
    stop: Stop


class Pauses(NamedTuple):
    """Each user's share of pauses among the gaps at level 1."""

    share: Floats
    counts: Floats  # (users, 3), as `Workspace.pauses`
    mean: Floats  # of the kept draws


class Users(NamedTuple):
    """What is known of every user. Rates have shape (users, 3, levels)."""

    rates: Floats
    prior: Prior
    statistics: Statistics
    mean: Floats  # of the kept draws
    square: Floats
    pauses: Pauses
    log_likelihood: Floats
    labels: Labels  # empty if not wanted


@inline
def schedule(sweep: int, burn_in: int, samples: int) -> tuple[float, float]:
    """A sweep's share of the posterior means of the rates, and of the labels."""
    if sweep < burn_in:
        return 0.0, 0.0
    if (sweep - burn_in) % _LABEL_EVERY:
        return 1.0 / samples, 0.0
    labelled_sweeps = (samples - 1) // _LABEL_EVERY + 1
    return 1.0 / samples, 1.0 / labelled_sweeps


@inline
def _tally_pauses(work: Workspace, user: int, pauses: Pauses) -> None:
    for i in range(len(work.pauses)):
        pauses.counts[user, i] = work.pauses[i]


@kernel
def gibbs(
    clicks: Clicks, block: Block, profile: Floats, users: Users, shares: tuple[float, float], rng: np.random.Generator
) -> None:
    """Draw each user's path given the rates, and then the rates given the path."""
    work = block.work
    keep, label = shares
    count, exposure = users.statistics
    scale = conjugate.average(profile)
    posterior = np.empty((2, 3, profile.shape[2]))
    conjugate.clear(block.slots)
    for user in range(block.first, block.last):
        if stopped(block.stop):
            return
        rates = users.rates[user]
        filter_forward(clicks, user, rates, rates, profile, users.pauses.share[user], work)
        sample_levels(clicks, user, work, rng)
        _tally_pauses(work, user, users.pauses)
        conjugate.sample_sources(work, rng)
        conjugate.tally_user(work, profile, count[user], exposure[user])
        conjugate.update(users.prior, users.statistics, user, posterior)
        conjugate.sample_rates(posterior, rng, rates)
        if len(profile) > 1:
            conjugate.tally_slots(work, rates, block.slots)
        if label and len(users.labels.gap):
            smooth(clicks, user, work, label, users.labels)
        if keep:
            users.pauses.mean[user] += keep * users.pauses.share[user]
            for kind in range(3):
                for m in range(rates.shape[1]):
                    value = rates[kind, m] * scale[kind, m]
                    users.mean[user, kind, m] += keep * value
                    users.square[user, kind, m] += keep * value * value


@kernel
def expect(clicks: Clicks, block: Block, factors: Floats, profile: Floats, users: Users) -> None:
    """The E-step: each user's log-likelihood, and expected counts and exposures."""
    work = block.work
    count, exposure = users.statistics
    conjugate.clear(block.slots)
    for user in range(block.first, block.last):
        if stopped(block.stop):
            return
        rates = users.rates[user]
        pause_share = users.pauses.share[user]
        users.log_likelihood[user] = filter_forward(clicks, user, rates, factors[user], profile, pause_share, work)
        smooth(clicks, user, work, 0.0, users.labels)
        _tally_pauses(work, user, users.pauses)
        conjugate.expect_sources(work)
        conjugate.tally_user(work, profile, count[user], exposure[user])
        if len(profile) > 1:
            conjugate.tally_slots(work, rates, block.slots)


@kernel
def maximise(first: int, last: int, users: Users) -> None:
    """The M-step: set the rates of users first:last from their priors and expected statistics."""
    posterior = np.empty((2, 3, users.rates.shape[2]))
    for user in range(first, last):
        conjugate.update(users.prior, users.statistics, user, posterior)
        conjugate.maximise_rates(posterior, users.rates[user])


@kernel
def label(clicks: Clicks, block: Block, profiles: Floats, users: Users) -> None:
    """Each user's log-likelihood at known rates, and labels if wanted. `profiles` has one for each, or one."""
    for user in range(block.first, block.last):
        if stopped(block.stop):
            return
        rates = users.rates[user]
        profile = profiles[user if len(profiles) > 1 else 0]
        pause_share = users.pauses.share[user]
        users.log_likelihood[user] = filter_forward(clicks, user, rates, rates, profile, pause_share, block.work)
        if len(users.labels.gap):
            smooth(clicks, user, block.work, 1.0, users.labels)


@kernel
def em_unpooled(
    clicks: Clicks, block: Block, profile: Floats, learn_habits: bool, users: Users, iterations: int
) -> float:
    """The paper's EM for one user under a fixed prior. Returns the log posterior of the log rates.

    With `learn_habits` it also fits the profile and the share of pauses, which a stored population would give.
    """
    user = block.first
    rates = users.rates[block.first]
    enough = TOLERANCE * (clicks.offsets[user + 1] - clicks.offsets[user])
    objective = before = -np.inf
    for iteration in range(iterations + 1):
        expect(clicks, block, users.rates, profile, users)
        objective = users.log_likelihood[user] + conjugate.profile_log_prior(profile)
        objective += conjugate.pause_log_prior(LONE_PAUSES, users.pauses.share[user])
        for kind in range(3):
            for m in range(rates.shape[1]):
                if exists(kind, m):
                    relative = rates[kind, m] / users.prior.mean[user, kind, m]
                    objective += users.prior.shape[user, kind, m] * (math.log(relative) - relative + 1.0)
        if iteration == iterations or stopped(block.stop) or (iteration % 2 == 0 and objective - before < enough):
            break
        before = before if iteration % 2 else objective
        if learn_habits and clicks.mean_pause:
            users.pauses.share[user] = conjugate.maximise_pause_share(LONE_PAUSES, users.pauses.counts[user])
        if learn_habits and len(profile) > 1 and iteration % 2:
            conjugate.maximise_profile(block.slots, profile)
        else:
            maximise(user, user + 1, users)
    return objective


@kernel
def gibbs_unpooled(
    clicks: Clicks,
    block: Block,
    profile: Floats,
    learn_habits: bool,
    users: Users,
    sweeps: tuple[int, int],
    rng: np.random.Generator,
) -> Floats:
    """A whole chain, of (burn_in, samples) sweeps, for one user under a fixed prior. Returns the mean profile."""
    now = profile.reshape(-1)
    total = np.zeros(profile.size)
    for sweep in range(sweeps[0] + sweeps[1]):
        if stopped(block.stop):
            break
        shares = schedule(sweep, sweeps[0], sweeps[1])
        gibbs(clicks, block, profile, users, shares, rng)
        if learn_habits and clicks.mean_pause:
            users.pauses.share[block.first] = conjugate.sample_pause_share(
                LONE_PAUSES, users.pauses.counts[block.first], rng
            )
        if learn_habits and len(profile) > 1:
            conjugate.sample_profile(block.slots, rng, profile)
        for i in range(len(total)):
            total[i] += shares[0] * now[i]
    return total
