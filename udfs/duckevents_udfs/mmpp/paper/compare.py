"""Which days are alike? The marginal likelihood of each sharing structure (section 8.1), after Chib (1995):

log p(N) = log p(N | θ) + log p(θ) - log p(θ | N)

at the posterior mean θ. The last term averages the conjugate posteriors of the sampler's sweeps.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from duckevents_udfs.baseline.cycle import STRUCTURES
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.mmpp import series as count_series
from duckevents_udfs.mmpp.chain.filtering import NONE, hmm_filter
from duckevents_udfs.mmpp.paper import conjugate, sampler
from duckevents_udfs.mmpp.paper.conjugate import Posterior
from duckevents_udfs.mmpp.paper.emissions import Fit, emission_likelihoods
from duckevents_udfs.mmpp.paper.model import PaperModel, parts_of
from duckevents_udfs.mmpp.paper.sampler import Problem
from duckevents_udfs.runtime.jit import Floats, Stop
from duckevents_udfs.stats import tails


class Point(NamedTuple):
    """A value of θ: λ0, and the shares that the Dirichlets are over."""

    level: float
    day_shares: Floats
    slot_shares: Floats
    transitions: Floats


def compare(batch: Batch) -> Results:
    """`mmpp_compare`: a row for each sharing of day effects and profiles that a series' period allows."""

    def work(index: int) -> Columns:
        series = count_series.read(batch.series(index), batch.options, whole=True)
        learn = count_series.learnable(batch, index, series)
        series = series._replace(values=np.where(learn, series.values, np.nan))
        days = series.calendar.days
        day_effects = STRUCTURES if days > 1 else STRUCTURES[:1]
        profiles = day_effects if series.calendar.per_day > 1 else STRUCTURES[:1]
        pairs = list(product(day_effects, profiles))

        def evaluate(pair: tuple[str, str]) -> float:
            options = Options(**vars(batch.options), day_effect=pair[0], profile=pair[1])
            return log_marginal(series, options, batch.workers.stop)

        bits = np.array(batch.workers.map(evaluate, pairs)) / math.log(2) / np.count_nonzero(learn)
        return {
            "day_effect": [pair[0] for pair in pairs],
            "profile": [pair[1] for pair in pairs],
            "log2_likelihood": bits,
            "best": np.arange(len(bits)) == bits.argmax(),
        }

    return batch.collect(work)


def log_marginal(series: Series, options: Options, stop: Stop) -> float:
    """log p(N) under the sharing that the options name."""
    problem, draw = sampler.prepare(series, ~np.isnan(series.values), options)
    rng = np.random.default_rng(options.seed)
    none_kept = sampler.new_means(draw, 0)
    posteriors = []
    for sample in range(options.samples):
        sampler.run(problem, draw, 1 if sample else options.burn_in + 1, none_kept, rng, stop)
        if stop[0]:
            return 0.0
        rates = conjugate.update(draw.totals, draw.periods[0], problem.typical, problem.sharing)
        posteriors.append((rates, problem.priors.transitions + draw.steps))

    point = Point(*(np.mean(values, axis=0) for values in zip(*(_mean(*pair) for pair in posteriors), strict=True)))
    prior = conjugate.update(0 * draw.totals, 0.0, problem.typical, problem.sharing), problem.priors.transitions
    ordinate = logsumexp([_log_density(point, *pair) for pair in posteriors]) - math.log(len(posteriors))
    return _log_likelihood(series, problem, point) + _log_density(point, *prior) - float(ordinate)


def _mean(rates: Posterior, transitions: Floats) -> Point:
    shares = (array / array.sum(axis=-1, keepdims=True) for array in (rates.day_effect, rates.profile, transitions))
    return Point(rates.level_shape / rates.level_rate, *shares)


def _log_density(point: Point, rates: Posterior, transitions: Floats) -> float:
    a = rates.level_shape
    b = rates.level_rate
    total = a * math.log(b) - math.lgamma(a) + (a - 1) * math.log(point.level) - b * point.level
    for shares, weights in zip(point[1:], (rates.day_effect, rates.profile, transitions), strict=True):
        total += gammaln(weights.sum(axis=-1)).sum() + ((weights - 1) * np.log(shares) - gammaln(weights)).sum()
    return float(total)


def _log_likelihood(series: Series, problem: Problem, point: Point) -> float:
    day_groups, profile_groups = problem.sharing
    day_effect = len(day_groups) * (point.day_shares / np.bincount(day_groups))[day_groups]
    rate = (point.level * day_effect[:, None] * point.slot_shares.shape[1] * point.slot_shares[profile_groups]).ravel()
    parts = parts_of(PaperModel(rate, 0 * rate, point.transitions, problem.priors.size), series)
    size = len(series.values)
    deviance, variance, likelihood = np.empty((3, 3, size))
    emission_likelihoods(series.values, parts, Fit(deviance, variance), likelihood)
    total = hmm_filter(likelihood, np.arange(size), point.transitions, np.empty((size, 3)))
    # Restore the factor that each bin's states share, with the Poisson term exact in place of its saddlepoint.
    deviance = np.maximum(deviance, 0.0)
    saddlepoint = deviance.min(axis=0) - deviance[NONE] - 0.5 * np.log(variance[NONE])
    return total + float(np.nansum(tails.log_masses(series.values, parts.mean) - saddlepoint))
