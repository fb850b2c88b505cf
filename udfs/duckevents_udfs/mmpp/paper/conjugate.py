"""The paper's rate λ(t) = λ0 δ(day) η(day, slot) and its conjugate updates (sections 5.1, 6.2 and 8.1)."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, kernel

_LEVEL_SHAPE = 1.0  # aL
_DAY_WEIGHT = 5.0  # α^d, for each day
_SLOT_WEIGHT = 1.0  # α^h


class Sharing(NamedTuple):
    """Days with the same number share a day effect, or a profile. Both have shape (days,)."""

    day_effect: Ints
    profile: Ints


def groups(structure: str, days: int) -> Ints:
    """Each day's group, where all days are the 'same', the 'weekend' differs, or 'each' does."""
    day = np.arange(days)
    return {"same": day * 0, "weekend": day // 5, "each": day}[structure]


class Posterior(NamedTuple):
    """Gamma(level_shape, level_rate) for λ0, and the Dirichlets of the groups' shares of a period's counts."""

    level_shape: float
    level_rate: float
    day_effect: Floats  # (groups,)
    profile: Floats  # (groups, per_day)


@kernel
def update(totals: Floats, periods: float, typical: float, sharing: Sharing) -> Posterior:
    """The posterior, given the sums S of N0 in each slot over `periods` whole periods.

    The prior mean of λ0 is `typical`, and weighs as much as one count.
    """
    days = len(sharing.profile)
    per_day = len(totals) // days
    day_effect = np.zeros(sharing.day_effect[-1] + 1)
    profile = np.full((sharing.profile[-1] + 1, per_day), _SLOT_WEIGHT)
    total = 0.0
    for day in range(days):
        day_effect[sharing.day_effect[day]] += _DAY_WEIGHT
        for slot in range(per_day):
            day_effect[sharing.day_effect[day]] += totals[day * per_day + slot]
            profile[sharing.profile[day], slot] += totals[day * per_day + slot]
            total += totals[day * per_day + slot]
    return Posterior(_LEVEL_SHAPE + total, _LEVEL_SHAPE / typical + periods * totals.size, day_effect, profile)


@kernel
def _dirichlet(concentration: Floats, rng: np.random.Generator) -> Floats:
    draws = np.empty(len(concentration))
    total = 0.0
    for i in range(len(draws)):
        draws[i] = rng.standard_gamma(concentration[i]) + 1e-9
        total += draws[i]
    for i in range(len(draws)):
        draws[i] /= total
    return draws


@kernel
def sample_rates(posterior: Posterior, sharing: Sharing, rng: np.random.Generator, rates: Floats) -> None:
    """Fill `rates`, day by day, with one draw of λ0 δ η."""
    days = len(sharing.profile)
    per_day = len(rates) // days
    level = max(rng.standard_gamma(posterior.level_shape) / posterior.level_rate, 1e-12)
    day_shares = _dirichlet(posterior.day_effect, rng)
    members = np.zeros(len(day_shares))
    for day in range(days):
        members[sharing.day_effect[day]] += 1.0
    for group in range(len(posterior.profile)):
        slot_shares = _dirichlet(posterior.profile[group], rng)
        for day in range(days):
            if sharing.profile[day] == group:
                day_effect = days * day_shares[sharing.day_effect[day]] / members[sharing.day_effect[day]]
                for slot in range(per_day):
                    rates[day * per_day + slot] = level * day_effect * per_day * slot_shares[slot]


@kernel
def fill_periods(totals: Floats, exposure: Floats, rates: Floats, rng: np.random.Generator) -> float:
    """Complete every slot to the same number of periods, which is returned, by drawing its unseen counts.

    Conjugacy needs whole periods. A slot's missing bins add up to one Poisson, so one draw does for all.
    """
    periods = 0.0
    for slot in range(len(totals)):
        periods = max(periods, exposure[slot])
    for slot in range(len(totals)):
        mean = rates[slot] * (periods - exposure[slot])
        if mean > 1e6:
            totals[slot] += mean + math.sqrt(mean) * rng.standard_normal()
        elif mean > 0.0:
            totals[slot] += rng.poisson(mean)
    return periods
