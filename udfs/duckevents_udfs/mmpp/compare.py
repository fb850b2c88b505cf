"""Which days are alike? The marginal likelihood of each sharing structure (section 8.1), after Chib (1995):

log p(N) = log p(N | θ) + log p(θ) - log p(θ | N)

at the posterior mean θ. The last term averages the conjugate posteriors of the sampler's sweeps.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.mmpp import conjugate, exclusions, sampler, tails
from duckevents_udfs.mmpp import grid as grids
from duckevents_udfs.mmpp.conjugate import Posterior
from duckevents_udfs.mmpp.emissions import NONE, weigh
from duckevents_udfs.mmpp.filtering import filter_independent
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.mmpp.model import Baseline, fill_laws
from duckevents_udfs.mmpp.pooling import STRUCTURES
from duckevents_udfs.mmpp.sampler import Draw, Problem
from duckevents_udfs.runtime.jit import Floats, Stop


class Point(NamedTuple):
    """A value of θ: λ0, and the shares that the Dirichlets are over."""

    level: float
    day_shares: Floats
    slot_shares: Floats
    transitions: Floats


def compare(batch: Batch) -> Results:
    def work(index: int) -> Columns:
        grid = grids.build(batch.series(index), batch.options)
        grid = grid._replace(
            counts=np.where(exclusions.learnable(batch, index, grid) & ~grid.partial, grid.counts, np.nan)
        )
        days, per_day = grid.calendar.days, grid.calendar.per_day
        pairs = list(product(STRUCTURES[: 3 if days > 1 else 1], STRUCTURES[: 3 if min(days, per_day) > 1 else 1]))

        def evaluate(pair: tuple[str, str]) -> float:
            paper = {"noise": "poisson", "drift": "none", "day_effect": pair[0], "profile": pair[1]}
            return log_marginal(grid, Options(**vars(batch.options) | paper), batch.workers.stop)

        bits = np.array(batch.workers.map(evaluate, pairs)) / math.log(2) / np.count_nonzero(~np.isnan(grid.counts))
        return {
            "day_effect": [pair[0] for pair in pairs],
            "profile": [pair[1] for pair in pairs],
            "log2_likelihood": bits,
            "best": np.arange(len(bits)) == bits.argmax(),
        }

    return batch.collect(work)


def log_marginal(grid: Grid, options: Options, stop: Stop) -> float:
    problem, draw = sampler.prepare(grid, np.ones(len(grid.counts), bool), options)
    rng, unused = np.random.default_rng(options.seed), sampler.new_means(draw, 1)
    posteriors = []
    for sample in range(options.samples):
        sampler.run(problem, draw, 0 if sample else options.burn_in, unused, rng, stop)
        if stop[0]:
            return 0.0
        rates = conjugate.update(draw.totals, draw.periods[0], problem.typical, problem.sharing)
        posteriors.append((rates, problem.priors.transitions + draw.steps))

    point = Point(*(np.mean(values, axis=0) for values in zip(*(_mean(*pair) for pair in posteriors), strict=True)))
    prior = conjugate.update(0 * draw.totals, 0.0, problem.typical, problem.sharing), problem.priors.transitions
    ordinate = logsumexp([_log_density(point, *pair) for pair in posteriors]) - math.log(len(posteriors))
    return _log_likelihood(problem, draw, point) + _log_density(point, *prior) - float(ordinate)


def _mean(rates: Posterior, transitions: Floats) -> Point:
    shares = (array / array.sum(axis=-1, keepdims=True) for array in (rates.day_effect, rates.profile, transitions))
    return Point(rates.level_shape / rates.level_rate, *shares)


def _log_density(point: Point, rates: Posterior, transitions: Floats) -> float:
    a, b = rates.level_shape, rates.level_rate
    total = a * math.log(b) - math.lgamma(a) + (a - 1) * math.log(point.level) - b * point.level
    for shares, weights in zip(point[1:], (rates.day_effect, rates.profile, transitions), strict=True):
        total += gammaln(weights.sum(axis=-1)).sum() + ((weights - 1) * np.log(shares) - gammaln(weights)).sum()
    return float(total)


def _log_likelihood(problem: Problem, draw: Draw, point: Point) -> float:
    day_groups, profile_groups = problem.sharing
    day_effect = len(day_groups) * (point.day_shares / np.bincount(day_groups))[day_groups]
    rate = (point.level * day_effect[:, None] * point.slot_shares.shape[1] * point.slot_shares[profile_groups]).ravel()
    work = draw.work
    fill_laws(problem.bins, Baseline(rate, 0 * rate, 0 * rate, 0 * rate, 0.0, 0.0), problem.priors.sizes, work)
    weigh(work.counts, work.laws, work.evidence)
    total = filter_independent(work.evidence.likelihood, point.transitions, work.filtered)
    # Restore the factor that each bin's states share, with the Poisson term exact in place of its saddlepoint.
    squares, variance = work.evidence.residual**2, work.evidence.variance[NONE]
    shared = tails.log_masses(work.counts, work.laws.mean) + 0.5 * (
        squares[NONE] - squares.min(axis=0) + np.log(variance)
    )
    return total + float(np.nansum(shared))
