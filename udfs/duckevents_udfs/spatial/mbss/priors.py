"""Priors that vary with a region's size and with the month, learned and applied (the paper's section 3)."""

import numpy as np

from duckevents_udfs.data.timegrid.steps import Steps
from duckevents_udfs.runtime.jit import Floats, Ints

MONTHS = 12
LEAST_FACTOR = 1e-12  # stands for "never", and keeps logarithms finite

_UNIFORM_WEIGHT = 1.0  # the paper's M: the prior that is uniform over regions counts as this many outbreaks
_LEAST_BANDWIDTH = 0.15  # of ln size: outbreaks of 10 locations vouch for those of 9 or 12
_REACH = 3.0  # bandwidths


def learn_sizes(sizes: Ints, outbreaks: int, locations: int) -> Floats:
    """The chance that an event covers 1, 2, ... locations, from its size on each labelled step.

    It is a kernel estimate in ln size, with Silverman's bandwidth. It sums to under 1: the rest stays with the uniform
    prior, so that no size is ruled out.
    """
    bandwidth = max(1.06 * np.log(sizes).std() * outbreaks**-0.2, _LEAST_BANDWIDTH)
    largest = min(int(np.ceil(sizes.max() * np.exp(_REACH * bandwidth))), locations)
    grid = np.arange(1, largest + 1)
    chances = np.zeros(largest)
    for size, steps in zip(*np.unique(sizes, return_counts=True), strict=True):
        density = np.exp(-0.5 * (np.log(grid / size) / bandwidth) ** 2) / grid
        chances += steps * density / density.sum()
    return chances / len(sizes) * outbreaks / (outbreaks + _UNIFORM_WEIGHT)


def size_factors(size_priors: list[Floats], sizes: Ints) -> Floats:
    """[K, largest + 1]: the prior of a region of each size over the uniform one, given the regions' `sizes`.

    The regions of one size share its chance equally. A size that no region has gives its chance to the nearest that
    one has. What a type's chances leave of 1 is spread over all regions.
    """
    regions_of_size = np.bincount(sizes)
    searched = np.flatnonzero(regions_of_size)
    halfway = (searched[1:] + searched[:-1]) / 2
    factors = np.empty((len(size_priors), len(regions_of_size)))
    for row, chances in zip(factors, size_priors, strict=True):
        nearest = searched[np.searchsorted(halfway, np.arange(1, len(chances) + 1))]
        moved = np.bincount(nearest, chances, len(row))
        row[:] = moved * len(sizes) / np.maximum(regions_of_size, 1) + max(1 - chances.sum(), LEAST_FACTOR)
    return factors


def months(steps: Steps) -> Ints | None:
    """Each step's month, from 0 for January; None on a numeric axis."""
    if steps.clock.numeric:
        return None
    wall = steps.clock.to_wall(steps.edges[:-1]).astype(np.int64)
    return wall.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64) % MONTHS


def learn_months(event_months: Ints, outbreaks: int, all_months: Ints) -> Floats:
    """Each month's prevalence over the year's, from the months of the labelled steps and of all steps.

    It is the paper's smoothed estimate (N_k + M_k) / (N + M), a month at a time and counted in outbreaks, since the
    steps of one are no separate evidence. The weight M of the flat prior follows from how much more the months differ
    than chance would have them, and is infinite if they do not. A month borrows from the two beside it.
    """
    observed = np.bincount(event_months, minlength=MONTHS) * (outbreaks / len(event_months))
    exposure = np.bincount(all_months, minlength=MONTHS) / len(all_months)
    expected = exposure * outbreaks
    exposed = exposure > 0
    chi_square = ((observed - expected)[exposed] ** 2 / expected[exposed]).sum()
    variance = (chi_square - (np.count_nonzero(exposed) - 1)) / outbreaks
    if variance <= 0:
        return np.ones(MONTHS)
    factors = (variance * _with_neighbours(observed) + 1) / (variance * _with_neighbours(expected) + 1)
    return factors / (factors @ exposure)


def _with_neighbours(by_month: np.ndarray) -> Floats:
    return by_month + 0.5 * (np.roll(by_month, 1) + np.roll(by_month, -1))
