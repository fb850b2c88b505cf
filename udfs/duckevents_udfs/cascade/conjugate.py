"""From a path of levels to the rates behind it (section 2.3). Given the path, each rate is a Poisson
process's, with a count of clicks and a time at risk, and its Gamma prior is conjugate."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.cascade.model import BIRTH, DEATH, EVENT, PACED, PAUSED, Workspace
from duckevents_udfs.runtime.jit import Bools, Floats, inline, kernel

# When people come online differs by the hour far more than what they do once there.
_ARRIVAL_PROFILE_SHAPE = 2.0
_BROWSING_PROFILE_SHAPE = 20.0

POPULATION_PAUSES = (1.0, 20.0)
"""The Beta prior of the share of pauses, as a count of PAUSED gaps and one of PACED gaps."""
LONE_PAUSES = (0.1, 200.0)
"""That of a user fitted alone, for whom one early return must not be evidence of pausing."""

_MIN_GAMMA = 1e-12
_ORDERED_TRIES = 4


class Prior(NamedTuple):
    """A rate is Gamma(shape, shape / mean): these are the paper's a and a / b, with an entry for each rate."""

    shape: Floats
    mean: Floats


class Statistics(NamedTuple):
    """The sufficient statistics of the rates: the clicks of each kind, and the time at risk of one."""

    counts: Floats
    exposure: Floats


@inline
def exists(kind: int, level: int) -> bool:
    """Whether a level has a rate of this kind. Level 0 is never born and never dies."""
    return kind == EVENT or level > 0


def existing(levels: int) -> Bools:
    """`exists` for every rate, shape (3, levels)."""
    return (np.arange(3)[:, None] == EVENT) | (np.arange(levels) > 0)


@inline
def profile_shape(kind: int, level: int) -> float:
    """Each slot's multiplier is Gamma with this shape and mean 1."""
    return _ARRIVAL_PROFILE_SHAPE if level == 0 or (kind == BIRTH and level == 1) else _BROWSING_PROFILE_SHAPE


@kernel
def gamma(shape: float, rng: np.random.Generator) -> float:
    """A draw from Gamma(shape, 1), kept above zero."""
    return max(rng.standard_gamma(shape), _MIN_GAMMA)


@kernel
def _binomial(trials: float, chance: float, rng: np.random.Generator) -> float:
    """A binomial draw, made from the waits between the rarer outcome: cheap when the levels' rates lie far apart."""
    log_miss = math.log1p(-min(chance, 1.0 - chance))
    if trials == 0.0 or not log_miss < 0.0:
        return trials if chance > 0.5 else 0.0
    rare = -1.0
    position = 0.0
    while position <= trials:
        rare += 1.0
        position += np.floor(math.log(1.0 - rng.random()) / log_miss) + 1.0
    return trials - rare if chance > 0.5 else rare


@kernel
def sample_sources(work: Workspace, rng: np.random.Generator) -> None:
    """Hand each click that stayed at a level to one of the processes N_0, ..., N_m that were active."""
    counts = work.clicks
    step = work.step
    for slot in range(len(counts)):
        for m in range(counts.shape[2] - 1, 0, -1):
            if counts[slot, EVENT, m]:
                lower = _binomial(counts[slot, EVENT, m], step[slot, EVENT, m - 1] / step[slot, EVENT, m], rng)
                counts[slot, EVENT, m] -= lower
                counts[slot, EVENT, m - 1] += lower


@kernel
def expect_sources(work: Workspace) -> None:
    """The E-step's `sample_sources`: share each click among the active processes, in proportion to their rates."""
    counts = work.clicks
    step = work.step
    for slot in range(len(counts)):
        for m in range(counts.shape[2] - 1, 0, -1):
            lower = counts[slot, EVENT, m] * step[slot, EVENT, m - 1] / step[slot, EVENT, m]
            counts[slot, EVENT, m] = max(counts[slot, EVENT, m] - lower, 0.0)
            counts[slot, EVENT, m - 1] += lower


@kernel
def tally_user(work: Workspace, profile: Floats, count: Floats, exposure: Floats) -> None:
    """Fill one user's counts and exposures, both (3, levels), from the path in `work`."""
    levels = count.shape[1]
    for kind in range(3):
        for m in range(levels):
            count[kind, m] = exposure[kind, m] = 0.0
    for slot in range(len(profile)):
        active = 0.0
        for m in range(levels - 1, -1, -1):
            active += work.dwell[slot, m]
            for kind in range(3):
                if exists(kind, m):
                    at_risk = work.dwell[slot, m - 1] if kind == BIRTH else active
                    count[kind, m] += work.clicks[slot, kind, m]
                    exposure[kind, m] += at_risk * profile[slot, kind, m]


@kernel
def tally_slots(work: Workspace, rates: Floats, slots: Statistics) -> None:
    """Add one user's path to the profile's counts and exposures, both (slots, 3, levels)."""
    for slot in range(len(work.dwell)):
        active = 0.0
        for m in range(rates.shape[1] - 1, -1, -1):
            active += work.dwell[slot, m]
            for kind in range(3):
                if exists(kind, m):
                    at_risk = work.dwell[slot, m - 1] if kind == BIRTH else active
                    slots.counts[slot, kind, m] += work.clicks[slot, kind, m]
                    slots.exposure[slot, kind, m] += at_risk * rates[kind, m]


@kernel
def sample_ordered(
    event: tuple[float, float], birth: tuple[float, float], ratio: float, rng: np.random.Generator
) -> tuple[float, float]:
    """(λ, β) from two Gammas, each given as (shape, rate), under the prior's λ > β. `ratio` is β / λ now.

    Where plain draws keep failing, the ratio takes Metropolis steps with λ integrated out.
    """
    for _ in range(_ORDERED_TRIES):
        fast = gamma(event[0], rng) / event[1]
        slow = gamma(birth[0], rng) / birth[1]
        if fast > slow:
            return fast, slow
    shape = event[0] + birth[0]
    stride = math.sqrt(1.0 / event[0] + 1.0 / birth[0])
    for _ in range(_ORDERED_TRIES):
        proposed = math.exp(-abs(math.log(ratio) + stride * 4.0 * (rng.random() - 0.5) * rng.random()))
        log_odds = birth[0] * math.log(proposed / ratio)
        log_odds -= shape * math.log((event[1] + birth[1] * proposed) / (event[1] + birth[1] * ratio))
        if rng.random() < math.exp(log_odds):
            ratio = proposed
    fast = gamma(shape, rng) / (event[1] + birth[1] * ratio)
    return fast, fast * ratio


@kernel
def update(prior: Prior, statistics: Statistics, user: int, posterior: Floats) -> None:
    """Fill `posterior`, shape (2, 3, levels), with the shape and the rate of each of a user's Gammas."""
    for kind in range(3):
        for m in range(posterior.shape[2]):
            if exists(kind, m):
                shape = prior.shape[user, kind, m]
                posterior[0, kind, m] = shape + statistics.counts[user, kind, m]
                posterior[1, kind, m] = shape / prior.mean[user, kind, m] + statistics.exposure[user, kind, m]


@kernel
def sample_rates(posterior: Floats, rng: np.random.Generator, rates: Floats) -> None:
    """Draw one user's `rates`, shape (3, levels), from the `posterior` that `update` filled (section 2.3)."""
    shape = posterior[0]
    rate = posterior[1]
    rates[EVENT, 0] = gamma(shape[EVENT, 0], rng) / rate[EVENT, 0]
    for m in range(1, rates.shape[1]):
        event = (shape[EVENT, m], rate[EVENT, m])
        birth = (shape[BIRTH, m], rate[BIRTH, m])
        rates[EVENT, m], rates[BIRTH, m] = sample_ordered(event, birth, rates[BIRTH, m] / rates[EVENT, m], rng)
        rates[DEATH, m] = gamma(shape[DEATH, m], rng) / rate[DEATH, m]


@kernel
def maximise_rates(posterior: Floats, rates: Floats) -> None:
    """The mode of the log rates, which is the rates' mean. Where β would pass λ, the two are pooled."""
    shape = posterior[0]
    rate = posterior[1]
    for m in range(rates.shape[1]):
        for kind in range(3):
            if exists(kind, m):
                rates[kind, m] = shape[kind, m] / rate[kind, m]
        if rates[BIRTH, m] > rates[EVENT, m]:
            rates[EVENT, m] = rates[BIRTH, m] = (shape[EVENT, m] + shape[BIRTH, m]) / (rate[EVENT, m] + rate[BIRTH, m])


@kernel
def sample_profile(slots: Statistics, rng: np.random.Generator, profile: Floats) -> None:
    """Draw each multiplier of `profile`, shape (slots, 3, levels), from its Gamma posterior."""
    for slot in range(len(profile)):
        for kind in range(3):
            for m in range(profile.shape[2]):
                if exists(kind, m):
                    shape = profile_shape(kind, m)
                    draw = gamma(shape + slots.counts[slot, kind, m], rng)
                    profile[slot, kind, m] = draw / (shape + slots.exposure[slot, kind, m])


@kernel
def maximise_profile(slots: Statistics, profile: Floats) -> None:
    """Set each multiplier of `profile`, shape (slots, 3, levels), to its posterior mean: the mode of its log."""
    for slot in range(len(profile)):
        for kind in range(3):
            for m in range(profile.shape[2]):
                shape = profile_shape(kind, m)
                profile[slot, kind, m] = (shape + slots.counts[slot, kind, m]) / (shape + slots.exposure[slot, kind, m])


@kernel
def profile_log_prior(profile: Floats) -> float:
    """The log prior density of a profile's log multipliers, relative to that of a flat profile."""
    total = 0.0
    for slot in range(len(profile)):
        for kind in range(3):
            for m in range(profile.shape[2]):
                value = profile[slot, kind, m]
                total += profile_shape(kind, m) * (math.log(value) - value + 1.0)
    return total


@kernel
def maximise_pause_share(prior: tuple[float, float], pauses: Floats) -> float:
    """The share of pauses at the mode of its log odds, given the numbers of PAUSED and PACED gaps."""
    paused = prior[PAUSED] + pauses[PAUSED]
    return paused / (paused + prior[PACED] + pauses[PACED])


@kernel
def sample_pause_share(prior: tuple[float, float], pauses: Floats, rng: np.random.Generator) -> float:
    """A draw of the share of pauses from its Beta posterior, given the numbers of PAUSED and PACED gaps."""
    paused = gamma(prior[PAUSED] + pauses[PAUSED], rng)
    return paused / (paused + gamma(prior[PACED] + pauses[PACED], rng))


@kernel
def pause_log_prior(prior: tuple[float, float], share: float) -> float:
    """The log prior density of the log odds of a pause; 0 where there are no pauses."""
    return prior[PAUSED] * math.log(share) + prior[PACED] * math.log1p(-share) if share else 0.0


@kernel
def clear(slots: Statistics) -> None:
    """Set the counts and exposures to zero."""
    count = slots.counts.reshape(-1)
    exposure = slots.exposure.reshape(-1)
    for i in range(len(count)):
        count[i] = exposure[i] = 0.0


@kernel
def average(profile: Floats) -> Floats:
    """A profile's mean over the period, shape (3, levels).

    The prior holds it only near 1, so reported rates are multiplied by it.
    """
    mean = np.zeros((3, profile.shape[2]))
    for slot in range(len(profile)):
        for kind in range(3):
            for m in range(profile.shape[2]):
                mean[kind, m] += profile[slot, kind, m] / len(profile)
    return mean
