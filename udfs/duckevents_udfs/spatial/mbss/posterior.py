"""Each event type's likelihood ratio in every region and duration, and what is kept of them (the paper's section 5).

A hypothesis is a region and a duration, numbered (duration - 1) R + region. Its weight is its likelihood ratio, times
its prior over the uniform one.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped, unsigned
from duckevents_udfs.spatial.mbss.baselines import Expected
from duckevents_udfs.spatial.mbss.likelihood import EXPLOSIVE_CHANCE, MAGNITUDES, PAPER_MAGNITUDES, cell_ratios
from duckevents_udfs.spatial.mbss.mixture import TRUSTED, by_products, by_sums, can_multiply, exponentiate
from duckevents_udfs.spatial.mbss.ranking import rank
from duckevents_udfs.spatial.panel.regions import Regions

LEAST_MULTIPLIER = 0.01  # 1 + θ(effect - 1) reaches zero for an effect of 3/4 or less

_N = len(MAGNITUDES)


class Model(NamedTuple):
    """K event types, as the U distinct pairs of a stream and an effect: types that share one share its work."""

    stream: Ints  # [U]
    multipliers: Floats  # [U, magnitudes]
    used: Ints  # [K, M]: the pair that each type applies to each stream, or -1
    size_factors: Floats  # [K, largest + 1]: a region's prior over the uniform one, by its size; [K, 0] if all are 1
    explosive: float  # the prior chance of a magnitude beyond the paper's

    @classmethod
    def of(cls, effects: Floats, size_factors: Floats, paper: bool) -> "Model":
        """From effects [K, M], each of which gives the multipliers x = 1 + θ(effect - 1) of section 4.3."""
        kind, stream = np.nonzero(effects != 1)
        pairs, which = np.unique(stream + 1j * effects[kind, stream], return_inverse=True)
        used = np.full(effects.shape, -1)
        used[kind, stream] = which
        # Magnitudes that have no chance must not set the scale of the sums either.
        magnitudes = np.minimum(MAGNITUDES, max(PAPER_MAGNITUDES)) if paper else MAGNITUDES
        multipliers = np.maximum(1 + np.outer(pairs.imag - 1, magnitudes), LEAST_MULTIPLIER)
        return cls(pairs.real.astype(np.int64), multipliers, used, size_factors, 0.0 if paper else EXPLOSIVE_CHANCE)


class Evidence(NamedTuple):
    """For S steps and K types. A type's likelihood ratio, over all its hypotheses, is exp(peak) mass / hypotheses.

    `peak` stays apart from `mass` since with huge counts their logarithms' sum would round the mass away.
    """

    peak: Floats  # [S, K]
    mass: Floats
    hypotheses: Ints  # [S]
    best: Ints  # [S, K, top]: the likeliest hypotheses, in order; -1 where there are too few
    log_weights: Floats  # [S, K, top]: theirs
    observed: Floats  # [S, K]: in the likeliest one, over the streams that the type affects
    expected: Floats
    coverage: Floats  # [S, K, I or 0]: the part of the mass in regions that hold each location


class _Workspace(NamedTuple):
    factors: Floats  # [I × magnitudes]
    log_weights: Floats  # [hypotheses]
    weights: Floats
    largest: int  # of the regions
    explosive: float


def evidence(
    counts: Floats, first: int, expected: Expected, model: Model, regions: Regions, top: int, stop: Stop
) -> Evidence:
    """The evidence from step `first` on, with each type's `top` hypotheses or, if that is 0, its coverage."""
    steps, _, depth, size = expected.baselines.shape
    shape = steps, len(model.used)
    found = Evidence(
        peak=np.zeros(shape),
        mass=np.zeros(shape),
        hypotheses=np.zeros(steps, np.int64),
        best=np.full((*shape, top), -1),
        log_weights=np.zeros((*shape, top)),
        observed=np.zeros(shape),
        expected=np.zeros(shape),
        coverage=np.zeros((*shape, 0 if top else size)),
    )
    hypotheses = depth * len(regions.start)
    largest = int(regions.sizes.max())
    space = _Workspace(np.empty(size * _N), np.empty(hypotheses), np.empty(hypotheses), largest, model.explosive)
    _evidence(counts, first, expected, model, regions, found, space, stop)
    return found


@kernel
def _evidence(
    counts: Floats,
    first: int,
    expected: Expected,
    model: Model,
    regions: Regions,
    found: Evidence,
    space: _Workspace,
    stop: Stop,
) -> None:
    """The loop of `evidence`, which fills `found`."""
    steps, streams, depth, size = expected.baselines.shape
    count = len(regions.start)
    # Row w holds each location's log likelihood ratios, summed over the last w + 1 steps.
    by_pair = np.empty((len(model.stream), depth, size * _N))
    by_type = np.empty((depth, size * _N))
    for s in range(steps):
        now = first + s
        durations = min(depth, now + 1)
        found.hypotheses[s] = durations * count
        for u in range(len(by_pair)):
            m = model.stream[u]
            alpha = expected.alpha[s, m]
            beta = expected.beta[s, m]
            for w in range(durations):
                if stopped(stop):
                    return
                baselines = expected.baselines[s, m, w]
                cell_ratios(counts[m, now - w], baselines, model.multipliers[u], alpha, beta, by_pair[u, w])
                if w:
                    _add(by_pair[u, w - 1], by_pair[u, w])
        for k in range(len(model.used)):
            by_type.fill(0.0)
            for u in model.used[k]:
                for w in range(durations if u >= 0 else 0):
                    _add(by_pair[u, w], by_type[w])
            best = found.best[s, k]
            found.peak[s, k], found.mass[s, k] = _weights(
                by_type[:durations], regions, model.size_factors[k], space, best, found.log_weights[s, k], stop
            )
            if stopped(stop):
                return
            if not len(best):
                _cover(space.weights[: durations * count], regions, found.coverage[s, k])
                continue
            w, r = divmod(best[0], count)
            for m in range(streams):
                mean_risk = expected.alpha[s, m] / expected.beta[s, m]
                for back in range(w + 1 if model.used[k, m] >= 0 else 0):
                    for at in range(regions.start[r], regions.stop[r]):
                        observed = counts[m, now - back, regions.members[at]]
                        baseline = expected.baselines[s, m, back, regions.members[at]]
                        if not math.isnan(observed + baseline):
                            found.observed[s, k] += observed
                            found.expected[s, k] += baseline * mean_risk


@kernel
def _add(values: Floats, totals: Floats) -> None:
    """Add `values` to `totals`, in place."""
    for j in range(len(totals)):
        totals[j] += values[j]


@kernel
def _weights(
    ratios: Floats,
    regions: Regions,
    size_factors: Floats,
    space: _Workspace,
    best: Ints,
    best_log_weights: Floats,
    stop: Stop,
) -> tuple[float, float]:
    """Fill in one type's weights and best hypotheses from ratios [W, I × magnitudes], and give its peak and mass."""
    count = len(regions.start)
    weights = space.weights[: len(ratios) * count]
    best = best[: len(weights)]
    mass = 0.0
    multiplied = True
    for w in range(len(ratios)):
        multiplied = multiplied and can_multiply(ratios[w], space.largest) and not stopped(stop)
        if multiplied:
            own = weights[w * count : (w + 1) * count]
            mass += by_products(ratios[w], regions, space.largest, space.explosive, space.factors, own)
    if multiplied and len(size_factors):
        mass = _apply_prior(weights, multiplied, regions, size_factors)
    if multiplied and mass > TRUSTED:
        rank(weights, multiplied, regions, best)
        for j in range(len(best)):
            best_log_weights[j] = math.log(weights[best[j]])
        if len(best) == 0 or weights[best[-1]] > TRUSTED:
            return 0.0, mass

    multiplied = False
    log_weights = space.log_weights[: len(weights)]
    for w in range(len(ratios)):
        by_sums(ratios[w], regions, space.explosive, log_weights[w * count : (w + 1) * count], stop)
    if stopped(stop):
        return 0.0, 1.0
    if len(size_factors):
        _apply_prior(log_weights, multiplied, regions, size_factors)
    rank(log_weights, multiplied, regions, best)
    for j in range(len(best)):
        best_log_weights[j] = log_weights[best[j]]
    return exponentiate(log_weights, weights)


@kernel
def _apply_prior(values: Floats, linear: bool, regions: Regions, size_factors: Floats) -> float:
    """Turn likelihood ratios, or their logarithms, into weights. Gives their sum."""
    count = len(regions.start)
    total = 0.0
    for base in range(0, len(values), count):
        for r in range(count):
            factor = size_factors[unsigned(regions.stop[r] - regions.start[r])]
            value = values[unsigned(base + r)]
            value = value * factor if linear else value + math.log(factor)
            values[unsigned(base + r)] = value
            total += value
    return total


@kernel
def _cover(weights: Floats, regions: Regions, coverage: Floats) -> None:
    """Add to each location the weights of the regions that hold it, walking each chain from its far end."""
    members, starts, stops = regions
    held = 0.0
    for r in range(len(starts) - 1, -1, -1):
        for hypothesis in range(r, len(weights), len(starts)):
            held += weights[hypothesis]
        continues = r > 0 and starts[r - 1] == starts[r]
        for at in range(stops[r - 1] if continues else starts[r], stops[r]):
            coverage[members[at]] += held
        if not continues:
            held = 0.0
