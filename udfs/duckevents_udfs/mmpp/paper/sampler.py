"""The Gibbs sampler (section 6): draw the states given the parameters, then the parameters given the states."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import POISSON
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp.chain.filtering import NONE, SURGE, hmm_filter
from duckevents_udfs.mmpp.chain.smoothing import hmm_smoother
from duckevents_udfs.mmpp.paper import conjugate, priors, start
from duckevents_udfs.mmpp.paper.conjugate import Sharing
from duckevents_udfs.mmpp.paper.emissions import SPLIT_TERMS, Fit, Parts, emission_likelihoods, split_count
from duckevents_udfs.mmpp.paper.model import HIGHEST_MEAN, LOWEST_MEAN, PaperModel
from duckevents_udfs.mmpp.paper.priors import SIZE_DISPERSION, Priors
from duckevents_udfs.mmpp.paper.states import States, count_transitions, sample_states, sample_transitions
from duckevents_udfs.mmpp.series import require_bins_to_learn
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, Stop, kernel, stopped, unsigned
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.stats.convergence import split_r_hat


class Cases(NamedTuple):
    """The K distinct bins. Bins with the same slot, count and exposure have the same likelihoods in every sweep."""

    counts: Floats
    slots: Ints
    exposure: Floats
    dispersion: Floats
    partial: Bools


class Problem(NamedTuple):
    """What stays fixed."""

    cases: Cases
    case: Ints  # (T,): each bin's
    slots: Ints  # (T,)
    learn: Bools  # (T,)
    priors: Priors
    sharing: Sharing
    typical: float  # the prior mean of λ0


class Draw(NamedTuple):
    """Where the sampler stands. The last three are what its conjugate updates were conditioned on."""

    rates: Floats  # λ, by slot
    transitions: Floats  # M_z
    states: States
    steps: Floats  # Z_ij
    totals: Floats  # S, by slot
    periods: Floats  # shape (1,)


class Means(NamedTuple):
    """Means over the kept sweeps, and the number of event bins in each."""

    probability: Floats  # (T, 3)
    rates: Floats
    rate_squares: Floats
    transitions: Floats
    trace: Floats


class Sampled(NamedTuple):
    """The posterior means of the parameters and of the states."""

    model: PaperModel
    probability: Floats  # (T, 3)
    r_hat: float


def fit(series: Series, learn: Bools, options: Options, workers: Workers) -> Sampled:
    """The paper's model of a series, learned from the bins in `learn`."""
    problem, draw = prepare(series, learn, options)
    means = _sample(problem, draw, options, workers)
    workers.check()
    rate_variance = np.maximum(means.rate_squares / means.rates**2 - 1, 0.0)
    model = PaperModel(means.rates, rate_variance, means.transitions, problem.priors.size)
    return Sampled(model, means.probability.clip(0.0, 1.0, means.probability), float(split_r_hat(means.trace, 1.0)))


def _sample(problem: Problem, draw: Draw, options: Options, workers: Workers) -> Means:
    """The sampler forgets its start within the burn-in, so two branches then share the kept sweeps, and two cores."""
    rng = np.random.default_rng(options.seed)
    if options.samples < 2:
        means = new_means(draw, options.samples)
        run(problem, draw, options.burn_in, means, rng, workers.stop)
        return means
    run(problem, draw, options.burn_in, new_means(draw, 0), rng, workers.stop)
    first = new_means(draw, (options.samples + 1) // 2)
    second = new_means(draw, options.samples // 2)
    branches = zip((draw, deepcopy(draw)), (first, second), rng.spawn(2), strict=True)
    workers.map(lambda branch: run(problem, branch[0], 0, branch[1], branch[2], workers.stop), list(branches))
    for mean, other in zip(first[:-1], second[:-1], strict=True):
        mean += other
        mean *= 0.5
    return first._replace(trace=np.concatenate([first.trace, second.trace]))


def prepare(series: Series, learn: Bools, options: Options) -> tuple[Problem, Draw]:
    """What the sampler needs, and where it starts."""
    require_bins_to_learn(learn)
    calendar = series.calendar
    size = len(series.values)
    values = np.where(learn, series.values / series.exposure, np.nan)
    prior = priors.choose(series, options)
    problem = Problem(
        *_distinct(series),
        series.slots,
        learn,
        prior,
        Sharing(*(conjugate.groups(name, calendar.days) for name in (options.day_effect, options.profile))),
        float(np.nanmean(values)) + 1 / size,
    )
    draw = Draw(
        rates=start.rates(series, values),
        transitions=prior.mean_transitions.copy(),
        states=np.zeros(size, np.int8),
        steps=np.zeros((3, 3)),
        totals=np.zeros(calendar.slots),
        periods=np.zeros(1),
    )
    return problem, draw


def _distinct(series: Series) -> tuple[Cases, Ints]:
    """The distinct bins, and which of them each bin is. They are in order of slot, so a pass reads them in order."""
    room = 2.0**52 // series.calendar.slots  # for the counts of one slot, among exact whole numbers
    counts = np.fmax(series.values + 1, 0.0)
    keys = series.slots * room + counts
    unusual = (series.exposure != 1) | (series.exposure_variance != 0) | series.partial | (counts >= room)
    keys[unusual] = -1 - np.flatnonzero(unusual)
    _, case = np.unique(keys, return_inverse=True)
    example = np.empty(case.max() + 1, np.int64)
    example[case] = np.arange(len(case))
    columns = (series.values, series.slots, series.exposure, series.exposure_variance + POISSON, series.partial)
    return Cases._make(column[example] for column in columns), case


def new_means(draw: Draw, samples: int) -> Means:
    """Room for the means of so many sweeps."""
    slots = len(draw.rates)
    return Means(np.zeros((len(draw.states), 3)), np.zeros(slots), np.zeros(slots), np.zeros((3, 3)), np.zeros(samples))


@kernel
def run(problem: Problem, draw: Draw, burn_in: int, means: Means, rng: np.random.Generator, stop: Stop) -> None:
    """Advance `draw` by `burn_in` sweeps, then by one for each entry of `means.trace`."""
    bins = len(draw.states)
    cases = len(problem.cases.counts)
    counts = np.empty(cases)
    parts = Parts(np.empty(cases), problem.cases.dispersion, np.full(cases, problem.priors.size), SIZE_DISPERSION)
    fitted = Fit(np.empty((3, cases)), np.empty((3, cases)))
    likelihood = np.empty((3, cases))
    forward = np.empty((bins, 3))
    expected = np.empty(len(draw.rates))
    weight = 1.0 / max(len(means.trace), 1)
    for sweep in range(-burn_in, len(means.trace)):
        if stopped(stop):
            return
        _apply_rates(problem.cases, draw.rates, parts.mean, counts)
        emission_likelihoods(counts, parts, fitted, likelihood)
        hmm_filter(likelihood, problem.case, draw.transitions, forward)
        sample_states(forward, draw.transitions, rng, draw.states)
        if sweep >= 0:
            hmm_smoother(likelihood, problem.case, draw.transitions, forward, weight, means.probability)

        count_transitions(draw.states, problem.learn, draw.steps)
        sample_transitions(problem.priors.transitions, draw.steps, rng, draw.transitions)
        flagged = _split_counts(problem, draw, parts.mean, expected, rng)
        draw.periods[0] = conjugate.fill_periods(draw.totals, expected / draw.rates, draw.rates, rng)
        posterior = conjugate.update(draw.totals, draw.periods[0], problem.typical, problem.sharing)
        conjugate.sample_rates(posterior, problem.sharing, rng, draw.rates)

        if sweep >= 0:
            means.trace[sweep] = flagged
            for slot in range(len(draw.rates)):
                means.rates[slot] += weight * draw.rates[slot]
                means.rate_squares[slot] += weight * draw.rates[slot] ** 2
            for entry in range(9):
                means.transitions[entry // 3, entry % 3] += weight * draw.transitions[entry // 3, entry % 3]


@kernel
def _apply_rates(cases: Cases, rates: Floats, mean: Floats, counts: Floats) -> None:
    """Fill each case's mean, and its count as evidence: a lower bound can show a surge, but never a drop."""
    for i in range(len(mean)):
        mean[i] = min(max(rates[unsigned(cases.slots[i])] * cases.exposure[i], LOWEST_MEAN), HIGHEST_MEAN)
        counts[i] = np.nan if cases.partial[i] and cases.counts[i] < mean[i] else cases.counts[i]


@kernel
def _split_counts(problem: Problem, draw: Draw, mean: Floats, expected: Floats, rng: np.random.Generator) -> int:
    """Draw the normal part N0 of each event's count. Total N0 by slot, and the means in `expected`.

    Gives the number of learned bins in events.
    """
    counts = problem.cases.counts
    states = draw.states
    totals = draw.totals
    totals.fill(0.0)
    expected.fill(0.0)
    scratch = np.empty(SPLIT_TERMS)
    flagged = 0
    for t in range(len(states)):
        if problem.learn[t]:
            case = unsigned(problem.case[t])
            normal = counts[case]
            if states[t] != NONE:
                sign = 1.0 if states[t] == SURGE else -1.0
                normal = split_count(normal, sign, mean[case], problem.priors.size, SIZE_DISPERSION, rng, scratch)
                flagged += 1
            slot = unsigned(problem.slots[t])
            totals[slot] += normal
            expected[slot] += mean[case]
    return flagged
