"""The model's parameters, and the law that they give each bin.

    normal mean = rate[slot] * exposure * exp(sensitivity[slot] * level(t))
    its variance = mean + dispersion[slot] * mean^2, of which `share` is correlated in time

With no level, no dispersion and events of one size, this is the paper's model.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp import drift
from duckevents_udfs.mmpp.emissions import POISSON, Evidence, Laws, weigh
from duckevents_udfs.mmpp.filtering import Chain, Filtered, filter_forward, withheld
from duckevents_udfs.mmpp.grid import Calendar, Grid
from duckevents_udfs.mmpp.states import smooth
from duckevents_udfs.runtime.jit import Floats, Ints, kernel, unsigned
from duckevents_udfs.runtime.vectormath import exp

_DEEPEST_DROP = 0.6  # of the mean: a drop's mean size where the noise alone would ask for more


class Sizes(NamedTuple):
    """An event's mean count in a bin: `fixed`, plus so many standard deviations of the normal count.

    Independent noise averages out over an event and correlated noise does not, so each has its own multiple.
    """

    fixed: float
    independent: float
    correlated: float
    dispersion: float  # 1 / aE
    thinning: bool  # a drop keeps a part of the counts; in the paper it subtracts from them


class Model(NamedTuple):
    """Posterior means. The first five arrays have shape (slots,)."""

    calendar: Calendar
    rate: Floats
    rate_variance: Floats  # relative to rate^2
    dispersion: Floats
    sensitivity: Floats
    knots: Floats  # of the level
    block: int  # bins from knot to knot
    first: int  # the lattice's number for the first fitted bin
    bandwidth: float  # of the level, in blocks: 0 for none, inf for a straight line
    share: float
    correlation: float
    damped_correlation: float  # what the chain is given of it
    transitions: Floats  # (3, 3)
    sizes: Sizes


class Baseline(NamedTuple):
    """What `fill_laws` looks up: `rate` and `doubt` by cell, which is a slot or a fold's slot, the rest by slot."""

    rate: Floats
    doubt: Floats
    dispersion: Floats
    sensitivity: Floats
    share: float
    withheld: float  # the part of the correlation's effect that the chain is not given


class Bins(NamedTuple):
    """The kernels' view of a Grid. All have shape (T,)."""

    counts: Floats
    slots: Ints
    cells: Ints
    exposure: Floats
    slack: Floats
    partial: np.ndarray


class Pass(NamedTuple):
    """The arrays of one pass over T bins."""

    level: Floats
    laws: Laws
    counts: Floats  # those that count as evidence
    share: Floats
    evidence: Evidence
    filtered: Filtered


def new_pass(level: Floats, sizes: Sizes) -> Pass:
    bins = len(level)
    mean, dispersion, surge, drop, counts, share = np.empty((6, bins))
    laws = Laws(mean, dispersion, surge, drop, sizes.dispersion, sizes.thinning)
    return Pass(level, laws, counts, share, Evidence(*np.empty((3, 3, bins))), Filtered(*np.empty((2, bins, 3))))


@kernel
def fill_laws(bins: Bins, baseline: Baseline, sizes: Sizes, work: Pass) -> None:
    mean, dispersion, surge, drop = work.laws[:4]
    counts, share, level = work.counts, work.share, work.level
    moves = False
    for t in range(len(mean)):
        slot, cell = unsigned(bins.slots[t]), unsigned(bins.cells[t])
        mean[t] = baseline.rate[cell] * bins.exposure[t]
        dispersion[t] = baseline.dispersion[slot] + baseline.doubt[cell] + bins.slack[t] + POISSON
        share[t] = baseline.dispersion[slot] * baseline.share
        surge[t] = baseline.sensitivity[slot] * level[t]
        counts[t] = bins.counts[t]
        moves |= level[t] != 0.0
    # The paper's model has no level, no share and events of one size, and so skips most of the work.
    if moves:
        for t in range(len(mean)):
            mean[t] *= exp(surge[t])
    for t in range(len(mean)):
        mean[t], surge[t] = min(max(mean[t], 1e-12), 1e17), sizes.fixed
    for t in (0, len(mean) - 1):
        # A lower bound can show a surge, but never a drop.
        if bins.partial[t] and counts[t] < mean[t]:
            counts[t] = np.nan
    if baseline.share:
        for t in range(len(mean)):
            share[t] = share[t] * mean[t] / (1.0 + dispersion[t] * mean[t]) if counts[t] >= 0.0 else 0.0
    if sizes.independent:
        for t in range(len(mean)):
            multiple = 0.6 * sizes.independent + sizes.correlated * share[t] * baseline.withheld
            # The added constant keeps an event of some size where nothing is normally counted.
            deviation = math.sqrt(0.75 + mean[t] * (1.0 + dispersion[t] * mean[t]))
            surge[t] += max(multiple, sizes.independent) * deviation
    deepest = _DEEPEST_DROP if sizes.thinning else np.inf
    for t in range(len(mean)):
        drop[t] = min(surge[t], deepest * mean[t])


def lay(model: Model, grid: Grid, work: Pass | None = None) -> Pass:
    """Each bin's law and evidence under a fitted model. The bins may lie outside the fitted data."""
    work, slack = work or new_pass(np.empty(len(grid.counts)), model.sizes), grid.slack.copy()
    drift.forecast(model.knots, model.block, float(model.bandwidth), grid.first - model.first, work.level, slack)
    bins = Bins(grid.counts, grid.slots, grid.slots, grid.exposure, slack, grid.partial)
    baseline = Baseline(
        model.rate,
        model.rate_variance,
        model.dispersion,
        model.sensitivity,
        model.share,
        withheld(model.correlation, model.damped_correlation),
    )
    fill_laws(bins, baseline, model.sizes, work)
    weigh(work.counts, work.laws, work.evidence)
    return work


def state_probabilities(model: Model, work: Pass) -> Floats:
    """P(z(t) | counts), shape (T, 3), with the parameters held fixed."""
    probability = np.zeros((len(work.counts), 3))
    filter_forward(work.evidence, Chain(model.transitions, work.share, model.damped_correlation), work.filtered)
    smooth(work.filtered, model.transitions, 1.0, probability)
    return np.clip(probability, 0.0, 1.0)
