"""The sampler (section 6): draw the states given the parameters, then update the parameters given the states."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.clock import WEEK
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.mmpp import baseline, conjugate, drift, noise, pooling, priors, start
from duckevents_udfs.mmpp.baseline import BANDWIDTH, CORRELATION, DAMPED, OVERDISPERSED, SHARE, Design, Estimates
from duckevents_udfs.mmpp.conjugate import Sharing
from duckevents_udfs.mmpp.emissions import NONE, SPLIT_TERMS, SURGE, split_count, weigh
from duckevents_udfs.mmpp.filtering import Chain, filter_forward, withheld
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.mmpp.model import Baseline, Bins, Model, Pass, fill_laws, new_pass
from duckevents_udfs.mmpp.priors import Priors
from duckevents_udfs.mmpp.states import count_transitions, sample_states, sample_transitions, smooth
from duckevents_udfs.runtime.convergence import split_r_hat
from duckevents_udfs.runtime.jit import Bools, Floats, Stop, kernel, stopped, unsigned
from duckevents_udfs.runtime.pool import Workers

_FOLDS = 4
_NOISES = {"poisson": noise.POISSON_ONLY, "auto": noise.AUTO, "negbin": noise.NEGBIN}


class Problem(NamedTuple):
    """What stays fixed. `exact` says that the rates have the paper's conjugate updates, with this `sharing`."""

    bins: Bins
    learn: Bools
    design: Design
    priors: Priors
    exact: bool
    sharing: Sharing
    typical: float


class Draw(NamedTuple):
    """Where the chain stands. The last three are what its conjugate updates were conditioned on."""

    estimates: Estimates
    transitions: Floats
    states: np.ndarray
    work: Pass
    steps: Floats  # Z_ij
    totals: Floats  # S, by slot
    periods: Floats  # shape (1,)


class Means(NamedTuple):
    """Running means over the kept sweeps, and the number of event bins in each sweep."""

    probability: Floats
    estimates: Estimates
    rate_square: Floats
    transitions: Floats
    trace: Floats


class Fit(NamedTuple):
    model: Model
    probability: Floats  # (T, 3)
    chosen: dict[str, str]  # what each 'auto' came to
    r_hat: float
    scratch: Pass  # the sampler is done with it, and fresh memory is slow to touch


def fit(grid: Grid, learn: Bools, options: Options, workers: Workers) -> Fit:
    problem, draw = prepare(grid, learn, options)
    means = _sample(problem, draw, options, workers)
    workers.check()
    slots, mean = grid.calendar.slots, means.estimates
    rate = mean.rate[-slots:]
    scatter = np.maximum(means.rate_square / rate**2 - 1, 0.0)
    overdispersed = mean.scalars[OVERDISPERSED] > 0.5 or options.noise == "negbin"
    # The most recent bandwidth stands for all: 0 and inf have no mean.
    bandwidth = draw.estimates.scalars[BANDWIDTH]
    model = Model(
        grid.calendar,
        rate,
        scatter if problem.exact else mean.doubt[-slots:],
        mean.dispersion * overdispersed,
        mean.sensitivity,
        mean.knots,
        problem.design.block,
        grid.first,
        bandwidth,
        mean.scalars[SHARE] * overdispersed,
        mean.scalars[CORRELATION] * overdispersed,
        mean.scalars[DAMPED] * overdispersed,
        means.transitions,
        problem.priors.sizes,
    )
    found = pooling.chosen(problem.design.rate_layers, mean.layer_weights, grid.calendar.per_day)
    span = (
        grid.calendar.clock.show_span(3 * bandwidth * model.block * grid.calendar.lattice.span)
        if 0 < bandwidth < np.inf
        else ""
    )
    chosen = {
        "day_effect": found[0] if options.day_effect == "auto" else options.day_effect,
        "profile": found[1] if options.profile == "auto" else options.profile,
        "noise": "negbin" if overdispersed else "poisson",
        "drift": span or ("linear" if bandwidth else "none"),
    }
    return Fit(
        model,
        means.probability.clip(0.0, 1.0, means.probability),
        chosen,
        float(split_r_hat(means.trace, 1.0)),
        draw.work,
    )


def _sample(problem: Problem, draw: Draw, options: Options, workers: Workers) -> Means:
    """The paper's Gibbs sampler forgets its start within the burn-in, so two branches then share the kept
    sweeps, and two cores. The stochastic EM goes on settling, and is better off as one chain."""
    rng = np.random.default_rng(options.seed)
    if not problem.exact or options.samples < 2:
        means = new_means(draw, options.samples)
        run(problem, draw, options.burn_in, means, rng, workers.stop)
        return means
    halves = [new_means(draw, length) for length in ((options.samples + 1) // 2, options.samples // 2)]
    run(problem, draw, options.burn_in, new_means(draw, 0), rng, workers.stop)
    work = new_pass(draw.work.level.copy(), problem.priors.sizes)  # each sweep fills the rest of it afresh
    draws, rngs = (draw, deepcopy(draw, {id(draw.work): work})), rng.spawn(2)
    workers.map(lambda i: run(problem, draws[i], 0, halves[i], rngs[i], workers.stop), range(2))
    first, second = halves
    first.probability[:] += second.probability
    first.probability[:] *= 0.5
    return Means(
        first.probability,
        Estimates(*((a + b) / 2 for a, b in zip(first.estimates, second.estimates, strict=True))),
        (first.rate_square + second.rate_square) / 2,
        (first.transitions + second.transitions) / 2,
        np.concatenate([first.trace, second.trace]),
    )


def prepare(grid: Grid, learn: Bools, options: Options) -> tuple[Problem, Draw]:
    calendar, size = grid.calendar, len(grid.counts)
    learn = learn & ~np.isnan(grid.counts) & ~grid.partial
    if np.count_nonzero(learn) < 3:
        raise TooShortError("too short: under three bins are left to learn from. Exclude less.")
    structures = options.day_effect, options.profile
    exact = options.noise == "poisson" and "auto" not in structures
    mode = drift.AUTO if options.drift == "auto" else drift.NO_DRIFT if options.drift == "none" else drift.FIXED
    plan = pooling.layers(calendar.days, calendar.per_day, *structures)
    coarse = pooling.coarse_layers(calendar.days, calendar.per_day)
    design = Design(calendar.days, plan, coarse, _NOISES[options.noise], mode, _block(grid, options))

    values = np.where(learn, grid.counts / grid.exposure, np.nan)
    knots, level = np.zeros(max(-(-size // design.block), 2)), np.zeros(size)
    if mode != drift.NO_DRIFT:
        knots = start.knots(grid, values, design.block, len(knots))
        drift.interpolate(knots, design.block, 0, level)
        values = values / np.exp(level)
    periods = start.period_numbers(grid)
    folds = 0 if exact else min(int(periods[-1]) + 1, _FOLDS)
    rate = np.tile(start.rates(grid, values), folds + 1)
    dispersion = np.full(calendar.slots, 0.0 if options.noise == "poisson" else start.dispersion(grid, values))
    estimates = Estimates(
        rate, 0 * rate, dispersion, np.ones(calendar.slots), knots, np.zeros(len(plan)), np.zeros(len(baseline.SCALARS))
    )

    cells = grid.slots + periods % max(folds, 1) * calendar.slots
    prior = priors.choose(grid, options)
    problem = Problem(
        Bins(grid.counts, grid.slots, cells, grid.exposure, grid.slack, grid.partial),
        learn,
        design,
        prior,
        exact,
        Sharing(*(conjugate.groups(name if exact else "each", calendar.days) for name in structures)),
        float(np.nanmean(values)) + 1 / size,
    )
    transitions = prior.first.copy()
    work, states = new_pass(level, prior.sizes), np.zeros(size, np.int8)
    return problem, Draw(estimates, transitions, states, work, np.zeros((3, 3)), np.zeros(calendar.slots), np.zeros(1))


def new_means(draw: Draw, samples: int) -> Means:
    estimates = Estimates(*map(np.zeros_like, draw.estimates))
    return Means(
        np.zeros((len(draw.states), 3)), estimates, np.zeros_like(draw.totals), np.zeros((3, 3)), np.zeros(samples)
    )


def _block(grid: Grid, options: Options) -> int:
    """Bins from knot to knot. Left to itself the level follows nothing shorter than about three weeks, or
    three periods, so that a holiday week stays an event."""
    calendar, size = grid.calendar, len(grid.counts)
    width = calendar.lattice.span
    if not isinstance(options.drift, str):
        bandwidth = min(calendar.clock.span(options.drift, "drift") / width / 3, 10.0 * size)
    elif calendar.clock.numeric:
        bandwidth = max(calendar.slots, min(7 * calendar.slots, size / 8), size / 25 * (calendar.slots == 1))
    else:
        bandwidth = max(calendar.slots, min(WEEK / width, size / 4))
    return max(round(bandwidth / drift.BLOCKS), 1)


@kernel
def _sample_rates(problem: Problem, draw: Draw, rng: np.random.Generator) -> None:
    """Split each event's count into its parts, and draw λ0, δ and η given the normal ones."""
    bins, laws, states, rates, totals = problem.bins, draw.work.laws, draw.states, draw.estimates.rate, draw.totals
    counts, slots, learn, mean, size = bins.counts, bins.slots, problem.learn, laws.mean, laws.surge_size
    watched, scratch = np.zeros(len(rates)), np.empty(SPLIT_TERMS)
    for slot in range(len(rates)):
        totals[slot] = 0.0
    for t in range(len(states)):
        if learn[t]:
            normal, slot = counts[t], unsigned(slots[t])
            if states[t] != NONE:
                sign = 1.0 if states[t] == SURGE else -1.0
                normal = split_count(normal, sign, mean[t], size[t], laws.size_dispersion, rng, scratch)
            totals[slot] += normal
            watched[slot] += mean[t]
    for slot in range(len(rates)):
        watched[slot] /= rates[slot]
    draw.periods[0] = conjugate.fill_periods(totals, watched, rates, rng)
    posterior = conjugate.update(totals, draw.periods[0], problem.typical, problem.sharing)
    conjugate.sample_rates(posterior, problem.sharing, rng, rates)


@kernel
def _accumulate(total: Floats, values: Floats, weight: float) -> None:
    for i in range(len(total)):
        total[i] += weight * values[i]


@kernel
def run(problem: Problem, draw: Draw, burn_in: int, means: Means, rng: np.random.Generator, stop: Stop) -> None:
    """Advance `draw` by `burn_in` sweeps, then by one for each entry of `means.trace`."""
    bins, design, prior = problem.bins, problem.design, problem.priors
    estimates, states, work, transitions = draw.estimates, draw.states, draw.work, draw.transitions
    normal, weight = np.empty(len(states), np.bool_), 1.0 / len(means.trace)
    for sweep in range(-burn_in, len(means.trace)):
        if stopped(stop):
            return
        current = Baseline(
            estimates.rate,
            estimates.doubt,
            estimates.dispersion,
            estimates.sensitivity,
            estimates.scalars[SHARE],
            withheld(estimates.scalars[CORRELATION], estimates.scalars[DAMPED]),
        )
        fill_laws(bins, current, prior.sizes, work)
        weigh(work.counts, work.laws, work.evidence)
        filter_forward(work.evidence, Chain(transitions, work.share, estimates.scalars[DAMPED]), work.filtered)
        sample_states(work.filtered, transitions, rng, states)
        if sweep >= 0:
            smooth(work.filtered, transitions, weight, means.probability)

        flagged = 0
        for t in range(len(states)):
            normal[t] = problem.learn[t] & (states[t] == NONE)
            flagged += problem.learn[t] & (states[t] != NONE)
        count_transitions(states, problem.learn, draw.steps)
        sample_transitions(prior.transitions, draw.steps, prior.max_time_share, prior.max_start, rng, transitions)
        if design.noise != noise.POISSON_ONLY:
            baseline.update_noise(bins, normal, design, estimates, work)
        if design.drift != drift.NO_DRIFT:
            baseline.update_level(bins, normal, design, estimates, work)
        if problem.exact:
            _sample_rates(problem, draw, rng)
        else:
            baseline.update_rates(bins, normal, design, estimates, work)

        if sweep >= 0:
            means.trace[sweep] = flagged
            for field in range(len(estimates)):
                _accumulate(means.estimates[field], estimates[field], weight)
            _accumulate(means.transitions.reshape(9), transitions.reshape(9), weight)
            for slot in range(len(means.rate_square)):
                means.rate_square[slot] += weight * estimates.rate[slot - len(means.rate_square)] ** 2
