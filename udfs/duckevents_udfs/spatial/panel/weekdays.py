"""Each location's own weekly pattern, such as that of a county which reports the weekend on Monday.

A slot is a step's place in the calendar's cycle: its weekday or, for other steps, its hour or month.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from duckevents_udfs.runtime.jit import Floats, Ints, kernel, vector_kernel

MIN_CYCLES = 3  # in a history, to tell a habit from an event

_FALSE_HABITS = 1e-3  # the chance that a history with no habits seems to have one
# Fitting every location's pattern adds noise. It predicts better once the true patterns have half the noise's variance.
_WORTH_FITTING = 1.5
_ROUNDS = 8
_TINY = 1e-30  # an expected count under this is zero

DAYS_COMPARED = 56  # to find silent weekdays
_MIN_WEEKS = 4
_SILENT = 0.05  # a weekday with under this share of its expected cases has next to none
_MIN_EXPECTED = 30.0


class Thresholds(NamedTuple):
    """The F statistics that show a habit: that of a `single` location, or the `mean` of all of theirs."""

    single: float
    mean: float


@cache
def thresholds(steps: int, period: int, locations: int) -> Thresholds:
    """For a history of so many steps in `period` slots, allowing for the number of locations that are tested."""
    between = period - 1
    within = steps - period
    if min(between, within) < 1:
        return Thresholds(np.inf, np.inf)
    single = fdtri(between, within, 1 - _FALSE_HABITS / locations)
    mean = fdtri(between * locations, within, 1 - _FALSE_HABITS) if locations < 10 else 0.0
    return Thresholds(float(single), max(float(mean), _WORTH_FITTING))


@kernel
def fit(counts: Floats, expected: Floats, slots: Ints, needed: Thresholds, factors: Floats) -> bool:
    """Fill in factors [slots, I], by which to multiply `expected` [T, I]. Gives whether any location has a habit.

    Each location gets an analysis of variance of its counts over their expectation, by slot. An event on one day adds
    as much to the variance within slots as to that between them, so it is never taken for a habit. A habit is shrunk
    by James and Stein's 1 - 1/F. The pattern that all locations share is refitted in turn, since the habits of
    some distort what is expected of the rest.
    """
    period, size = factors.shape
    observed = np.zeros((period, size))
    baseline = np.zeros((period, size))
    noise = np.zeros(size)
    _sums_by_slot(counts, expected, slots, observed, baseline, noise)
    factors.fill(1.0)
    shared = np.ones(period)
    level = np.empty(size)
    f_statistic = np.empty(size)
    found = False
    for _ in range(_ROUNDS):
        _fit_shared(observed, baseline, factors, shared)
        _test_locations(observed, baseline, shared, noise, level, f_statistic)
        total = 0.0
        highest = 0.0
        for f in f_statistic:
            total += min(f, needed.single)
            highest = max(highest, f)
        widespread = total > needed.mean * size
        if not (found or widespread or highest > needed.single):
            break
        found = True
        for i in range(size):
            has_habit = f_statistic[i] > (1.0 if widespread else needed.single)
            weight = 1.0 - 1.0 / f_statistic[i] if has_habit else 0.0
            for s in range(period):
                usual = baseline[s, i] * shared[s] * level[i]
                factors[s, i] = 1.0 + weight * (observed[s, i] / usual - 1.0) if usual > _TINY else 1.0
    _fit_shared(observed, baseline, factors, shared)
    for s in range(period):
        for i in range(size):
            factors[s, i] *= shared[s]
    return found


@vector_kernel
def _sums_by_slot(
    counts: Floats, expected: Floats, slots: Ints, observed: Floats, baseline: Floats, noise: Floats
) -> None:
    """The totals [slots, I] of observed cells, and each location's variance within slots over Poisson's, at least 1."""
    period, size = observed.shape
    cells = np.zeros(size)
    for t in range(len(counts)):
        slot = slots[t]
        for i in range(size):
            usable = (counts[t, i] >= 0.0) & (expected[t, i] > _TINY)
            observed[slot, i] += counts[t, i] if usable else 0.0
            baseline[slot, i] += expected[t, i] if usable else 0.0
            cells[i] += 1.0 if usable else 0.0
    for t in range(len(counts)):
        slot = slots[t]
        for i in range(size):
            usable = (counts[t, i] >= 0.0) & (expected[t, i] > _TINY)
            residual = counts[t, i] - expected[t, i] * observed[slot, i] / baseline[slot, i]
            noise[i] += residual * residual / expected[t, i] if usable else 0.0
    for i in range(size):
        noise[i] = max(noise[i] / (cells[i] - period), 1.0) if cells[i] >= 2 * period else np.inf


@kernel
def _fit_shared(observed: Floats, baseline: Floats, factors: Floats, shared: Floats) -> None:
    """shared[slot] = all locations' cases there, over what their own habits lead one to expect."""
    for s in range(len(shared)):
        cases = 0.0
        usual = 0.0
        for i in range(observed.shape[1]):
            cases += observed[s, i]
            usual += baseline[s, i] * factors[s, i]
        shared[s] = cases / usual if usual > _TINY else 1.0


@kernel
def _test_locations(
    observed: Floats, baseline: Floats, shared: Floats, noise: Floats, level: Floats, f_statistic: Floats
) -> None:
    """Each location's level against the shared pattern, and its variance between slots over that within them."""
    period, size = observed.shape
    for i in range(size):
        cases = 0.0
        usual = 0.0
        for s in range(period):
            cases += observed[s, i]
            usual += baseline[s, i] * shared[s]
        level[i] = cases / max(usual, _TINY)
        chi_square = 0.0
        for s in range(period):
            usual = baseline[s, i] * shared[s] * level[i]
            chi_square += (observed[s, i] - usual) ** 2 / max(usual, _TINY)
        f_statistic[i] = chi_square / (period - 1) / noise[i]


def silent_locations(counts: Floats, against_others: bool) -> Ints:
    """The locations of daily counts [T, I] that have had next to no cases on some weekday, week after week.

    What is expected is the location's usual count on its busiest weekday. With `against_others` that is scaled by how
    busy the two weekdays are over all locations, so a day on which everything is closed does not count.
    """
    weeks = min(len(counts), DAYS_COMPARED) // 7
    if weeks < _MIN_WEEKS:
        return np.empty(0, np.int64)
    by_week = counts[-7 * weeks :].reshape(weeks, 7, -1)
    totals = np.nansum(by_week, axis=0)
    level = np.maximum(totals.sum(axis=1, keepdims=True), _TINY) if against_others else np.ones((7, 1))
    candidates = np.flatnonzero((totals <= _SILENT * level * (totals / level).max(axis=0)).any(axis=0))
    by_week = by_week[:, :, candidates]
    # The lower median, which an outbreak does not move.
    usual = np.sort(np.nan_to_num(by_week), axis=0)[(weeks - 1) // 2]
    expected = (usual / level).max(axis=0) * level * np.count_nonzero(~np.isnan(by_week), axis=0)
    return candidates[((expected >= _MIN_EXPECTED) & (totals[:, candidates] <= _SILENT * expected)).any(axis=0)]
