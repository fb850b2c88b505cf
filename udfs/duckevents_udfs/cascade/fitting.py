"""Estimation: all users together under the hierarchy, each alone, or not at all when the rates are known."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from duckevents_udfs.cascade import conjugate, population, start, sweeps
from duckevents_udfs.cascade.conjugate import POPULATION_PAUSES, Prior, Statistics, existing
from duckevents_udfs.cascade.model import BIRTH, DELAY, Clicks, Labels, workspace
from duckevents_udfs.cascade.sweeps import Block, Pauses, Users
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Floats, Stop
from duckevents_udfs.runtime.pool import Workers

MAX_STEPS = 10**12

_WARM_UP = 30  # iterations of EM that start the sampler
_FIRST_SHAPE = 5.0
_LONE_SHAPE = 1.0
_FIRST_PAUSE_SHARE = 0.005
_MAX_DRAWS = 1000
# A robot has more clicks than this, and this many times the median user's.
_ROBOT_CLICKS = 10_000
_ROBOT_FACTOR = 100
# Blocks follow from the data alone, as each has its own random numbers. Their sizes are in clicks.
_BLOCK_SIZE = 60_000
_USER_SIZE = 20
_MAX_BLOCKS = 64


class Task(NamedTuple):
    """The clicks to fit, the shape of the model, and how to estimate it."""

    clicks: Clicks
    levels: int
    slots: int
    second: float  # in the gaps' unit; NaN on a numeric axis
    labelled: bool
    method: str  # 'mcmc' or 'em'
    iterations: int  # the most, of EM
    options: Options
    workers: Workers


class Population(NamedTuple):
    """The sampler leaves `draws` of the mean, shape (draws, 3, levels); EM leaves the `error` of its log."""

    prior: Prior
    draws: Floats | None = None
    error: Floats | None = None
    paused: float = 0.0  # the mean time that pauses add to a session


class Habits(NamedTuple):
    """What a hierarchy's users share, and a user fitted alone has of their own."""

    profiles: Floats  # (users or 1, slots, 3, levels), each averaging 1
    pause_share: Floats  # (users,)


class Fit(NamedTuple):
    """Posterior means and variances, shape (users, 3, levels), of the rates averaged over the period."""

    rates: Floats
    variance: Floats
    habits: Habits
    population: Population | None
    objective: Floats  # (users,): EM's; NaN from the sampler
    labels: Labels


def _users(task: Task, rates: Floats, habits: Habits | None = None) -> Users:
    count, exposure, mean, square = np.zeros((4, *rates.shape))
    labels = np.zeros((2, (task.levels - 1) * task.labelled, len(task.clicks.gaps)))
    prior = Prior(np.full_like(mean, _LONE_SHAPE), np.ones_like(mean))
    pauses = Pauses(np.zeros(len(rates)), np.zeros((len(rates), 3)), np.zeros(len(rates)))
    if task.clicks.mean_pause:
        pauses.share[:] = habits.pause_share if habits else _FIRST_PAUSE_SHARE
    return Users(rates, prior, Statistics(count, exposure), mean, square, pauses, np.zeros(len(rates)), Labels(*labels))


def _block(task: Task, first: int, last: int, stop: Stop) -> Block:
    longest = int(np.diff(task.clicks.offsets[first : last + 1]).max())
    slots = Statistics(*np.zeros((2, task.slots, 3, task.levels)))
    return Block(first, last, workspace(longest, task.slots, task.levels), slots, stop)


def _blocks(task: Task) -> list[Block]:
    offsets = task.clicks.offsets
    size = offsets + np.arange(len(offsets)) * (_USER_SIZE + task.slots)
    count = min(2 * round(size[-1] / (2 * _BLOCK_SIZE) + 0.4), _MAX_BLOCKS) or 1
    bounds = np.unique(np.searchsorted(size, np.linspace(0, size[-1], count + 1))).tolist()
    blocks = [_block(task, first, last, task.workers.stop) for first, last in pairwise(bounds)]
    # Largest first, so that a robot does not start when the other threads are done.
    return sorted(blocks, key=lambda block: size[block.first] - size[block.last])


def _refuse_too_long(task: Task) -> None:
    options = task.options
    users = len(task.clicks.offsets) - 1
    passes = task.iterations if task.method == "em" else options.burn_in + options.samples
    steps = passes * task.levels * (len(task.clicks.gaps) + users * (_USER_SIZE + task.slots))
    if steps > MAX_STEPS:
        raise UsageError(
            f"that is {steps:.1e} steps; the limit is {MAX_STEPS:.0e}. Lower samples, burn_in or iterations, "
            "or fit a sample of the users and pass the result as model."
        )


def label(task: Task, rates: Floats, habits: Habits) -> tuple[Labels, Floats]:
    """The labels and each user's log-likelihood, from one pass at known `rates`, shape (users, 3, levels)."""
    users = _users(task, rates, habits)
    task.workers.map(lambda block: sweeps.label(task.clicks, block, habits.profiles, users), _blocks(task))
    return users.labels, users.log_likelihood


def _conclude(task: Task, users: Users, profiles: Floats, objective: Floats) -> Fit:
    """The fit, from the kept draws or from where EM stopped."""
    scale = profiles.mean(1, keepdims=True)
    profiles = profiles / scale
    if task.method == "mcmc":
        habits = Habits(profiles, users.pauses.mean)
        return Fit(users.mean, users.square - users.mean**2, habits, None, objective * np.nan, users.labels)
    rates = users.rates * scale[:, 0]
    habits = Habits(profiles, users.pauses.share)
    labels = label(task, rates, habits)[0] if task.labelled else users.labels
    return Fit(rates, rates**2 / (users.prior.shape + users.statistics.counts), habits, None, objective, labels)


def unpooled(task: Task, priors: Prior | None = None, habits: Habits | None = None) -> Fit:
    """Fit each user on their own (section 2).

    `priors` and `habits`, one for each user, are those of a stored population.
    """
    _refuse_too_long(task)
    options = task.options
    count = len(task.clicks.offsets) - 1
    users = _users(task, np.zeros((count, 3, task.levels)), habits)
    objective = np.zeros(count)
    learn = habits is None
    fitted = np.ones((count, task.slots, 3, task.levels)) if habits is None else habits.profiles.copy()
    users = users._replace(prior=priors or users.prior)

    def fit(user: int) -> None:
        block = _block(task, user, user + 1, task.workers.stop)
        profile = fitted[user]
        if priors is None:
            users.prior.mean[user] = start.guess(task.clicks, user, user + 1, task.levels, task.second)
        sweeps.maximise(user, user + 1, users)
        iterations = task.iterations if task.method == "em" else _WARM_UP
        objective[user] = sweeps.em_unpooled(task.clicks, block, profile, learn, users, iterations)
        if task.method == "mcmc":
            length = (options.burn_in, options.samples)
            rng = np.random.default_rng(options.seed)
            profile.flat = sweeps.gibbs_unpooled(task.clicks, block, profile, learn, users, length, rng)

    task.workers.map(fit, range(count))
    return _conclude(task, users, fitted, objective)


class Hierarchy:
    """All users, coupled by the population's Gamma laws and by the profile that they share.

    One robot would drag a Gamma's mean and spread far from everyone else, so robots keep a vague prior of
    their own and have no say in the population.
    """

    def __init__(self, task: Task) -> None:
        count = len(task.clicks.offsets) - 1
        self.task = task
        self.blocks = _blocks(task)
        self.real = existing(task.levels)
        self.centre = np.where(self.real, start.guess(task.clicks, 0, count, task.levels, task.second), 1.0)
        self.profile = np.ones((task.slots, 3, task.levels))
        self.users = _users(task, np.zeros((count, 3, task.levels)))
        self.users.prior.mean[:] = self.centre
        lengths = np.diff(task.clicks.offsets)
        people = lengths <= max(_ROBOT_CLICKS, _ROBOT_FACTOR * np.median(lengths))
        self.people = slice(None) if people.all() else np.flatnonzero(people)
        self._adopt(Prior(np.full_like(self.centre, _FIRST_SHAPE), self.centre.copy()))
        sweeps.maximise(0, count, self.users)

    def _adopt(self, prior: Prior) -> None:
        self.prior = prior
        self.users.prior.shape[self.people], self.users.prior.mean[self.people] = prior

    def statistics(self) -> Statistics:
        """The counts and exposures, shape (users, 3, levels), of the users who are not robots."""
        return Statistics(self.users.statistics.counts[self.people], self.users.statistics.exposure[self.people])

    def _pauses(self) -> Floats:
        return self.users.pauses.counts[self.people].sum(0)

    def time_paused(self) -> float:
        """The mean time that pauses add to a session, on the latest paths."""
        sessions = self.users.statistics.counts[self.people, BIRTH, 1].sum()
        return max(self._pauses()[DELAY], 0.0) / max(sessions, 1.0)

    def _each_block(self, work: Callable[[int], None]) -> None:
        self.task.workers.map(work, range(len(self.blocks)))

    def _slots(self) -> Statistics:
        return Statistics(*np.array([block.slots for block in self.blocks]).sum(0))

    def _expect(self, shape: Floats) -> float:
        """The E-step when each rate is Gamma with this shape. Returns the bound on the log posterior."""
        users = self.users
        a, mean = self.users.prior
        rates = np.where(self.real, users.rates, 1.0)
        psi = digamma(shape)
        factors = users.rates * np.exp(psi) / shape
        self._each_block(lambda i: sweeps.expect(self.task.clicks, self.blocks[i], factors, self.profile, users))
        divergence = (shape - a) * psi - gammaln(shape) + gammaln(a) - shape
        divergence += a * (np.log(shape * mean / (a * rates)) + rates / mean)
        priors = population.log_prior(self.prior, self.centre).sum() + conjugate.profile_log_prior(self.profile)
        priors += conjugate.pause_log_prior(POPULATION_PAUSES, users.pauses.share[0])
        return users.log_likelihood.sum() - (divergence.sum(0) * self.real).sum() + priors

    def em(self, iterations: int) -> float:
        """Run variational EM, and return its bound on the log posterior.

        Point estimates would not do: their posterior is unbounded where all users agree.
        """
        users = self.users
        before = -np.inf
        shape = users.prior.shape + users.statistics.counts
        for iteration in range(iterations + 1):
            objective = self._expect(shape)
            if iteration == iterations:
                break
            if iteration % 2 == 0:
                if objective - before < sweeps.TOLERANCE * len(self.task.clicks.gaps):
                    break
                before = objective
            if self.task.clicks.mean_pause:
                users.pauses.share[:] = conjugate.maximise_pause_share(POPULATION_PAUSES, self._pauses())
            if self.task.slots > 1 and iteration % 2:
                conjugate.maximise_profile(self._slots(), self.profile)
            else:
                self._adopt(population.improve(self.prior, self.statistics(), self.centre))
                sweeps.maximise(0, len(users.rates), users)
                shape = users.prior.shape + users.statistics.counts
        return objective

    def gibbs(self, burn_in: int, samples: int, seed: int) -> tuple[Population, Floats]:
        """Run the Gibbs sampler of section 3. Returns the population and the mean profile."""
        users = self.users
        clicks = self.task.clicks
        rng, *streams = np.random.default_rng(seed).spawn(len(self.blocks) + 1)
        thinning = math.ceil(samples / _MAX_DRAWS)
        draws = []
        mean_profile = np.zeros_like(self.profile)
        paused = 0.0

        def sweep_block(i: int) -> None:
            sweeps.gibbs(clicks, self.blocks[i], self.profile, users, shares, streams[i])

        for sweep in range(burn_in + samples):
            shares = sweeps.schedule(sweep, burn_in, samples)
            self._each_block(sweep_block)
            if clicks.mean_pause:
                users.pauses.share[:] = conjugate.sample_pause_share(POPULATION_PAUSES, self._pauses(), rng)
            # The users' exposures hold for the old profile, and the profile's for the users as they are.
            new_profile = self.task.slots > 1 and sweep % 2 == 1
            if new_profile:
                conjugate.sample_profile(self._slots(), rng, self.profile)
            rates = users.rates[self.people]
            population.sample(rates, self.statistics(), self.centre, not new_profile, rng, self.prior)
            users.rates[self.people] = rates
            self._adopt(self.prior)
            mean_profile += shares[0] * self.profile
            paused += shares[0] * self.time_paused()
            if sweep >= burn_in and (sweep - burn_in) % thinning == 0:
                draws.append([self.prior.shape.copy(), self.prior.mean * conjugate.average(self.profile)])
        return Population(Prior(*np.median(draws, axis=0)), np.array(draws)[:, 1], paused=paused), mean_profile


def hierarchical(task: Task) -> Fit:
    """Fit all of the task's users together, with the population that their rates are drawn from (section 3)."""
    _refuse_too_long(task)
    options = task.options
    state = Hierarchy(task)
    objective = state.em(task.iterations if task.method == "em" else _WARM_UP)
    if task.method == "em":
        shape, mean = state.prior
        exposure = state.statistics().exposure
        profile = state.profile
        information = (shape * exposure / (shape / mean + exposure)).sum(0) + 0.5
        found = Population(Prior(shape, mean * profile.mean(0)), error=information**-0.5, paused=state.time_paused())
    else:
        found, profile = state.gibbs(options.burn_in, options.samples, options.seed)
    objectives = np.full(len(state.users.rates), objective)
    return _conclude(task, state.users, profile[None], objectives)._replace(population=found)
