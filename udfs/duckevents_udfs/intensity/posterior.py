"""Several chains of the sampler on one series: their prior, their starts, and how well they agree."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.intensity import reversible_jump, search
from duckevents_udfs.intensity.change_positions import Places
from duckevents_udfs.intensity.model import Model
from duckevents_udfs.intensity.reversible_jump import Draws, Prior
from duckevents_udfs.intensity.timeline import Cells, Timeline
from duckevents_udfs.runtime.jit import Floats, Ints, kernel
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.stats.convergence import log_r_hat

MAX_STEPS = 2_000_000_000
_DRAWS = 4000
"""Recorded over all chains, which leaves 20 in each tail of a 99% band."""
_FEWEST_DRAWS, _MOST_DRAWS = 50, 20_000
"""Of one chain."""
_STEPS_A_PIECE = 10_000
_FEWEST_STEPS = 50_000
_MOST_STEPS = 20_000_000
_STRICTNESS = (1.0, 0.5, 2.0, 0.7)
"""Chains start from exact solutions with too many and too few changes, or their agreement would prove little."""
_HINTING = 0.35
"""At this share of the penalty, the exact solution holds nearly every change that the posterior might."""
_AGREED, _DOUBLINGS = 1.05, 3
"""Chains run on for twice as long, up to this many times, while r_hat is over this."""
_EM_ROUNDS = 30
_LEAST_RATE = 1e-300
_SHAPES = np.array([1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1])


class Posterior(NamedTuple):
    """Rates are in multiples of the series' mean rate."""

    rates: Floats  # (chains, grid, draws)
    mean: Floats  # (grid,)
    p_change: Floats  # (grid,)
    pieces: Ints  # (chains, draws)
    r_hat: Floats  # (grid,); with no grid, one figure for the number of pieces


def sample(line: Timeline, model: Model, times: Floats, unit: float, options: Options, workers: Workers) -> Posterior:
    """The posterior of the number of pieces, and of the rate at `times`, which may be none."""
    cells = model.cells
    chains = options.chains
    stop = workers.stop
    shares = (_HINTING, *_STRICTNESS[:chains])
    hints, *starts = workers.map(lambda share: search.best_edges(model, share, stop), shares)
    places = Places.of(line, model, hints[1:-1])
    prior = _prior(cells.at(starts[0]), model.dispersion, line.mean_rate * unit, options)
    pieces = max(len(starts[0]) - 1, round(prior.density * cells.exposure[-1]))
    schedule = _schedule(pieces, options)

    firsts = [cells.exposure[starts[chain % len(starts)][1:-1]] for chain in range(chains)]
    states = [reversible_jump.start_state(places, prior, first, 4 * max(len(first), pieces) + 1000) for first in firsts]
    changes = [len(first) for first in firsts]
    rngs = [np.random.default_rng([options.seed, chain]) for chain in range(chains)]
    grid = np.interp(times, line.times, cells.exposure)
    borders = np.interp(times[:-1] + np.diff(times) / 2, line.times, cells.exposure)

    def run(steps: tuple[int, int]) -> Posterior:
        # With no rates to store, a draw costs only a walk along the pieces.
        wanted = _DRAWS // chains if len(grid) else min(steps[1] // (pieces + 10), _MOST_DRAWS)
        count = min(max(wanted, _FEWEST_DRAWS), steps[1])
        rates = np.empty((chains, len(grid), count))
        counts = np.ones((chains, count), np.int64)
        mean, changed = np.zeros((2, chains, len(grid)))

        def go_on(i: int) -> None:
            draws = Draws(rates[i], mean[i], changed[i], counts[i])
            changes[i] = reversible_jump.run_chain(
                places, prior, states[i], changes[i], steps, grid, borders, rngs[i], draws, stop
            )

        workers.map(go_on, range(chains))
        agreement = log_r_hat(rates if len(grid) else counts.astype(np.float64).reshape(chains, 1, count))
        return Posterior(rates, mean.mean(axis=0) / count, changed.mean(axis=0) / count, counts, agreement)

    found = run(schedule[0])
    for steps in schedule[1:]:
        if found.r_hat.max() > _AGREED:
            found = run(steps)
    return found


def require_steps(steps: int) -> None:
    """Refuse a run that would take too long."""
    if steps > MAX_STEPS:
        raise UsageError(f"that is {steps:,} steps; the limit is {MAX_STEPS:,}. Lower iterations, burn_in or chains.")


def _schedule(pieces: int, options: Options) -> list[tuple[int, int]]:
    """The steps to discard and to keep; then, unless they were given, longer runs for chains that still disagree."""
    iterations = options.iterations or min(max(_STEPS_A_PIECE * pieces, _FEWEST_STEPS), _MOST_STEPS)
    burn_in = iterations // 4 if options.burn_in is None else options.burn_in
    require_steps(options.chains * (iterations + burn_in))
    longer = () if options.iterations else (iterations << doubling for doubling in range(1, _DOUBLINGS + 1))
    return [(burn_in, iterations), *((0, steps) for steps in longer if steps <= _MOST_STEPS)]


def _prior(pieces: Cells, dispersion: float, mean_rate: float, options: Options) -> Prior:
    """What the arguments leave open is fitted to the pieces of the exact solution."""
    shapes = _SHAPES if options.prior_shape is None else np.array([options.prior_shape])
    shape, mean = fit_levels(np.diff(pieces.counts) / dispersion, np.diff(pieces.exposure) / dispersion, shapes)
    if options.prior_rate is not None:
        mean = options.prior_rate / mean_rate
        if not 1e-12 <= mean <= 1e12:
            raise DataError(f"prior_rate is over 1e12 times off its mean rate, {mean_rate:g}. Give a rate per unit.")
    changes = max(len(pieces.counts) - 2.0, 1.0) if options.prior_pieces is None else options.prior_pieces - 1.0
    return Prior.of(changes / pieces.exposure[-1], shape, mean, 0.0 if options.prior_only else 1 / dispersion)


@kernel
def fit_levels(events: Floats, exposure: Floats, shapes: Floats) -> tuple[float, float]:
    """The Gamma's shape and mean that make these pieces likeliest: by EM for the mean, at each of `shapes`.

    A prior around the series' mean rate would flatten bursts that are hundreds of times higher.
    """
    best = (1.0, 1.0)
    top = -np.inf
    for shape in shapes:
        mean = 1.0
        for _ in range(_EM_ROUNDS):
            total = 0.0
            for i in range(len(events)):
                total += (max(events[i], 1.0) + shape) / (exposure[i] + shape / mean)
            mean = total / len(events)
        score = len(events) * (shape * math.log(shape / mean) - math.lgamma(shape))
        for i in range(len(events)):
            m = max(events[i], 1.0)
            # Where lgamma would lose the digits that matter, Γ(m + a) / Γ(m) is m^a.
            score += math.lgamma(m + shape) - math.lgamma(m) if m < 1e6 else shape * math.log(m)
            score -= m * math.log1p(shape / mean / exposure[i]) + shape * math.log(exposure[i] + shape / mean)
        if score > top:
            best = (shape, mean)
            top = score
    return best
