"""The top of the hierarchy (section 3): the Gamma law that each rate follows across users.

Its shape a has Christiansen and Morris's prior z0 / (z0 + a)². Their flat prior on the mean is improper
for a level that nobody uses, and for a handful of users. Here it takes the same form as the shape's, with
the starting guess for z0: flat below the guess, and never weighing more than one click.
"""

import math

import numpy as np
from scipy.special import digamma, gammaln

from duckevents_udfs.cascade.conjugate import Prior, Statistics, existing, exists
from duckevents_udfs.cascade.model import BIRTH, EVENT
from duckevents_udfs.runtime.jit import Floats, inline, kernel
from duckevents_udfs.runtime.vectormath import exp, log

Z0 = 0.1
MIN_SHAPE, MAX_SHAPE = 0.5, 1e4
_MEAN_RANGE = 1e6  # either side of the guess
_METROPOLIS_STEPS = 12


@inline
def _log_hyperprior(shape: float, mean: float, centre: float) -> float:
    """The density of (log shape, log mean)."""
    ratio = mean / centre
    if not (MIN_SHAPE <= shape <= MAX_SHAPE and 1.0 / _MEAN_RANGE <= ratio <= _MEAN_RANGE):
        return -np.inf
    return math.log(Z0 * shape / (Z0 + shape) ** 2 * ratio / (1.0 + ratio) ** 2)


@kernel
def _log_density(shape: float, mean: float, centre: float, users: int, total: float, log_total: float) -> float:
    """Of the hyperparameters and all users' log rates, which enter through their sum and their logs' sum."""
    each = shape * math.log(shape / mean) - math.lgamma(shape)
    return _log_hyperprior(shape, mean, centre) + users * each + shape * (log_total - total / mean)


@inline
def _accept(log_odds: float, rng: np.random.Generator) -> bool:
    return math.log(rng.random()) < log_odds


@kernel
def _replace(rates: Floats, kind: int, m: int, moved: Floats) -> bool:
    """Give every user a new value of one rate, unless that would break λ > β for any of them."""
    for user in range(len(rates)):
        if kind == EVENT and moved[user] < rates[user, BIRTH, m]:
            return False
        if kind == BIRTH and moved[user] > rates[user, EVENT, m]:
            return False
    for user in range(len(rates)):
        rates[user, kind, m] = moved[user]
    return True


@kernel
def sample(
    rates: Floats, statistics: Statistics, centre: Floats, move_users: bool, rng: np.random.Generator, prior: Prior
) -> None:
    """Update `prior` by Metropolis steps, given all users' rates, shape (users, 3, levels).

    Where users are alike, their rates pin the population down and it pins them, so those steps alone crawl,
    as the paper found for λ_0. With `move_users`, two more stretch and shift both together.
    """
    users, _, levels = rates.shape
    logs = np.empty(users)
    moved = np.empty(users)
    for index in range(3 * levels):
        kind, m = divmod(index, levels)
        if not exists(kind, m):
            continue
        shape = prior.shape[kind, m]
        mean = prior.mean[kind, m]
        guess = centre[kind, m]
        total = log_total = clicks = 0.0
        for user in range(users):
            moved[user] = rates[user, kind, m]
            clicks += statistics.counts[user, kind, m]
        for user in range(users):
            logs[user] = log(moved[user])
        for user in range(users):
            total += moved[user]
            log_total += logs[user]

        now = _log_density(shape, mean, guess, users, total, log_total)
        for step in range(_METROPOLIS_STEPS):
            jump = 6.0 * (rng.random() - 0.5) / math.sqrt(users)
            new_shape = shape * math.exp(1.4 * jump) if step % 2 else shape
            new_mean = mean if step % 2 else mean * math.exp(jump / math.sqrt(shape))
            then = _log_density(new_shape, new_mean, guess, users, total, log_total)
            if _accept(then - now, rng):
                shape = new_shape
                mean = new_mean
                now = then

        for step in range(2 * move_users):
            # A log rate x becomes shift + power x. The variance of x is about 1 / a, so a follows.
            jump = rng.random() - 0.5
            power = 1.0 if step else math.exp(jump * rng.random() ** 2)
            shift = 6.0 * jump / math.sqrt(clicks + 1.0) if step else (1.0 - power) * math.log(mean)
            new_shape = shape / (power * power)
            new_mean = mean * math.exp(shift * step)
            for user in range(users):
                moved[user] = exp(shift + power * logs[user])
            gain = users * math.log(power)
            total = 0.0
            for user in range(users):
                gain += statistics.counts[user, kind, m] * (shift + (power - 1.0) * logs[user])
                gain -= statistics.exposure[user, kind, m] * (moved[user] - rates[user, kind, m])
                total += moved[user]
            then = _log_density(new_shape, new_mean, guess, users, total, users * shift + power * log_total)
            if _accept(gain + then - now, rng) and _replace(rates, kind, m, moved):
                shape = new_shape
                mean = new_mean
                now = then
                log_total = users * shift + power * log_total
                for user in range(users):
                    logs[user] = shift + power * logs[user]
        prior.shape[kind, m], prior.mean[kind, m] = shape, mean


def log_prior(prior: Prior, centre: Floats) -> Floats:
    """`_log_hyperprior` of every rate, shape (3, levels); 0 for those that do not exist."""
    ratio = prior.mean / centre
    return np.log(Z0 * prior.shape / (Z0 + prior.shape) ** 2 * ratio / (1.0 + ratio) ** 2) * existing(ratio.shape[1])


def _evidence(prior: Prior, statistics: Statistics, centre: Floats) -> Floats:
    """The log posterior of each level's hyperparameters, with the users' rates integrated out.

    The counts are then negative binomial. A user whose β would pass λ has the two pooled, at a cost.
    """
    shape = prior.shape + statistics.counts
    rate = prior.shape / prior.mean + statistics.exposure
    each = (gammaln(shape) - shape * np.log(rate)).sum(0)
    each += len(shape) * (prior.shape * np.log(prior.shape / prior.mean) - gammaln(prior.shape))
    total = (each + log_prior(prior, centre)).sum(0)
    users, levels = np.nonzero(shape[:, BIRTH, 1:] * rate[:, EVENT, 1:] > shape[:, EVENT, 1:] * rate[:, BIRTH, 1:])
    shape = shape[users, : BIRTH + 1, levels + 1]
    rate = rate[users, : BIRTH + 1, levels + 1]
    pooled = shape.sum(1, keepdims=True) / rate.sum(1, keepdims=True)
    return total + np.bincount(levels + 1, (shape * np.log(pooled * rate / shape)).sum(1), len(total))


def improve(prior: Prior, statistics: Statistics, centre: Floats) -> Prior:
    """A step up `_evidence`: Newton's, with the squared scores of the users for the curvature."""
    a = prior.shape
    b = prior.shape / prior.mean
    shape = a + statistics.counts
    rate = b + statistics.exposure
    means = shape / rate
    pooled = (shape[:, EVENT] + shape[:, BIRTH]) / (rate[:, EVENT] + rate[:, BIRTH])
    disordered = (means[:, BIRTH] > means[:, EVENT]) & (np.arange(a.shape[1]) > 0)
    for kind in (EVENT, BIRTH):
        means[:, kind] = np.where(disordered, pooled, means[:, kind])
    relative = means / prior.mean
    by_mean = a * (relative - 1.0)
    by_shape = a * (digamma(shape) - digamma(a) + np.log(relative * a / shape) + 1.0 - relative)
    mean_slope = by_mean.sum(0) + (centre - prior.mean) / (centre + prior.mean)
    mean_step = np.clip(mean_slope / ((a * statistics.exposure / rate).sum(0) + 1.0), -1.0, 1.0)
    shape_step = np.clip((by_shape.sum(0) + (Z0 - a) / (Z0 + a)) / ((by_shape**2).sum(0) + 1.0), -1.0, 1.0)

    before = _evidence(prior, statistics, centre)
    waiting = np.ones(a.shape[1], bool)
    mean_step = mean_step * existing(a.shape[1])
    shape_step = shape_step * existing(a.shape[1])
    best = prior
    for length in (1.0, 0.3, 0.05):
        tried = Prior(
            np.clip(a * np.exp(length * shape_step), MIN_SHAPE, MAX_SHAPE),
            np.clip(prior.mean * np.exp(length * mean_step), centre / _MEAN_RANGE, centre * _MEAN_RANGE),
        )
        better = waiting & (_evidence(tried, statistics, centre) >= before)
        best = Prior(np.where(better, tried.shape, best.shape), np.where(better, tried.mean, best.mean))
        waiting &= ~better
        if not waiting.any():
            break
    return best
