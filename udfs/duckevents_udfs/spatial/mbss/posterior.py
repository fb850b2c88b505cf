"""Each event type's likelihood ratio in every region and duration, and what is kept of them."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped
from duckevents_udfs.spatial.mbss.baselines import Expected
from duckevents_udfs.spatial.mbss.likelihood import MAGNITUDES, cell_ratios
from duckevents_udfs.spatial.mbss.mixture import TRUSTED, by_products, by_sums, can_multiply, exponentiate
from duckevents_udfs.spatial.panel.regions import Regions

LEAST_MULTIPLIER = 0.01  # 1 + θ(effect - 1) reaches zero for an effect of 3/4 or less

_N = len(MAGNITUDES)
_TIE = 1e-12  # what each location and step costs a region's rank, so that of equals the smallest wins


class Changes(NamedTuple):
    """The U distinct pairs of a stream and an effect, so that types which share one share its work."""

    stream: Ints  # [U]
    multipliers: Floats  # [U, magnitudes]
    used: Ints  # [K, M]: the change that each type makes to each stream, or -1

    @classmethod
    def of(cls, effects: Floats) -> "Changes":
        kind, stream = np.nonzero(effects != 1)
        pairs, which = np.unique(stream + 1j * effects[kind, stream], return_inverse=True)
        used = np.full(effects.shape, -1)
        used[kind, stream] = which
        multipliers = np.maximum(1 + np.outer(pairs.imag - 1, MAGNITUDES), LEAST_MULTIPLIER)
        return cls(pairs.real.astype(np.int64), multipliers, used)


class Evidence(NamedTuple):
    """For S steps and K types. A type's mean likelihood ratio is exp(peak) mass / cases.

    A case is a region and duration, numbered (duration - 1) R + region. `peak` stays apart from `mass` since
    with huge counts their logarithms' sum would round the mass away.
    """

    peak: Floats  # [S, K]
    mass: Floats
    cases: Ints  # [S]
    best: Ints  # [S, K, top]: the likeliest cases, in order; -1 where there are too few
    scores: Floats  # [S, K, top]: their log likelihood ratios
    observed: Floats  # [S, K]: in the likeliest case, over the streams that the type affects
    expected: Floats
    coverage: Floats  # [S, K, I or 0]: the part of the mass in regions that hold each location


def weigh(
    counts: Floats,
    first: int,
    expected: Expected,
    changes: Changes,
    regions: Regions,
    top: int,
    stop: Stop,
) -> Evidence:
    """The evidence from step `first` on, with each type's `top` cases or, if that is 0, its coverage."""
    shape = len(expected.alpha), len(changes.used)
    peak, mass, observed, means = np.zeros((4, *shape))
    best, scores, coverage = (
        np.full((*shape, top), -1),
        np.zeros((*shape, top)),
        np.zeros((*shape, 0 if top else counts.shape[2])),
    )
    found = Evidence(peak, mass, np.zeros(shape[0], np.int64), best, scores, observed, means, coverage)
    _weigh(counts, first, expected, changes, regions, found, stop)
    return found


@kernel
def _weigh(
    counts: Floats, first: int, expected: Expected, changes: Changes, regions: Regions, found: Evidence, stop: Stop
) -> None:
    steps, streams, depth, size = expected.baselines.shape
    count, largest = len(regions.start), 0
    for r in range(count):
        largest = max(largest, regions.stop[r] - regions.start[r])
    # Row w holds the sums over the last w + 1 steps.
    cells, ratios = np.empty((len(changes.stream), depth, size * _N)), np.empty((depth, size * _N))
    factors, scores, weights = np.empty(size * _N), np.empty(depth * count), np.empty(depth * count)
    for s in range(steps):
        now = first + s
        durations = min(depth, now + 1)
        cases = found.cases[s] = durations * count
        for u in range(len(cells)):
            m = changes.stream[u]
            alpha, beta = expected.alpha[s, m], expected.beta[s, m]
            for w in range(durations):
                if stopped(stop):
                    return
                baselines = expected.baselines[s, m, w]
                cell_ratios(counts[m, now - w], baselines, changes.multipliers[u], alpha, beta, cells[u, w])
                if w:
                    _add(cells[u, w - 1], cells[u, w])
        for k in range(len(changes.used)):
            ratios.fill(0.0)
            for u in changes.used[k]:
                for w in range(durations if u >= 0 else 0):
                    _add(cells[u, w], ratios[w])
            best, best_scores = found.best[s, k], found.scores[s, k]
            found.peak[s, k], found.mass[s, k] = _weigh_type(
                ratios[:durations], regions, largest, factors, scores[:cases], weights[:cases], best, best_scores, stop
            )
            if stopped(stop):
                return
            if not len(best):
                _cover(weights[:cases], regions, found.coverage[s, k])
                continue
            w, r = divmod(best[0], count)
            for m in range(streams):
                mean = expected.alpha[s, m] / expected.beta[s, m]
                for back in range(w + 1 if changes.used[k, m] >= 0 else 0):
                    for i in regions.members[regions.start[r] : regions.stop[r]]:
                        c, b = counts[m, now - back, i], expected.baselines[s, m, back, i]
                        if not math.isnan(c + b):
                            found.observed[s, k] += c
                            found.expected[s, k] += b * mean


@kernel
def _add(values: Floats, totals: Floats) -> None:
    for j in range(len(totals)):
        totals[j] += values[j]


@kernel
def _weigh_type(
    ratios: Floats,
    regions: Regions,
    largest: int,
    factors: Floats,
    scores: Floats,
    weights: Floats,
    best: Ints,
    best_scores: Floats,
    stop: Stop,
) -> tuple[float, float]:
    """Fill in one type's `weights` and best cases, and give its peak and mass."""
    count, kept, mass = len(regions.start), min(len(best), len(weights)), 0.0
    multiplied = True
    for w in range(len(ratios)):
        multiplied = multiplied and can_multiply(ratios[w], largest) and not stopped(stop)
        if multiplied:
            mass += by_products(ratios[w], regions, largest, factors, weights[w * count : (w + 1) * count])
    if multiplied and mass > TRUSTED:
        _rank(weights, multiplied, regions, best[:kept])
        for j in range(kept):
            best_scores[j] = math.log(weights[best[j]])
        if kept == 0 or weights[best[kept - 1]] > TRUSTED:
            return 0.0, mass
    for w in range(len(ratios)):
        by_sums(ratios[w], regions, scores[w * count : (w + 1) * count], stop)
    if stopped(stop):
        return 0.0, 1.0
    multiplied = False
    _rank(scores, multiplied, regions, best[:kept])
    for j in range(kept):
        best_scores[j] = scores[best[j]]
    return exponentiate(scores, weights)


@kernel
def _cover(weights: Floats, regions: Regions, coverage: Floats) -> None:
    """Add to each location the weights of the regions that hold it, walking each chain from its far end."""
    members, starts, stops = regions
    held = 0.0
    for r in range(len(starts) - 1, -1, -1):
        for case in range(r, len(weights), len(starts)):
            held += weights[case]
        continues = r > 0 and starts[r - 1] == starts[r]
        for at in range(stops[r - 1] if continues else starts[r], stops[r]):
            coverage[members[at]] += held
        if not continues:
            held = 0.0


@kernel
def _rank(values: Floats, linear: bool, regions: Regions, best: Ints) -> None:
    """The cases with the highest ratios, or log ratios, in order, by way of a heap whose root is the least."""
    count, top = len(regions.start), len(best)
    merits, least = np.empty(top), -np.inf
    merits.fill(least)
    for w in range(len(values) // count if top else 0):
        for r in range(count):
            value = values[w * count + r]
            if value > least:
                merit = value - _TIE * (regions.stop[r] - regions.start[r] + w) * (value if linear else 1.0)
                if merit > least:
                    _sink(merits, best, top, merit, w * count + r)
                    least = merits[0]
    for last in range(top - 1, 0, -1):
        root = best[0]
        _sink(merits, best, last, merits[last], best[last])
        best[last] = root


@kernel
def _sink(merits: Floats, cases: Ints, size: int, merit: float, case: int) -> None:
    """Replace the root of a heap of this size."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and merits[child + 1] < merits[child]
        if merits[child] >= merit:
            break
        merits[at], cases[at] = merits[child], cases[child]
        at = child
    merits[at], cases[at] = merit, case
