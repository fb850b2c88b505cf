"""Each event type's likelihood ratio in every region and duration, and what is kept of them."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs import vectormath
from duckevents_udfs.jit import Floats, Ints, Stop, kernel, stopped, vector_kernel
from duckevents_udfs.spatial.baselines import Expected
from duckevents_udfs.spatial.likelihood import log_ratio
from duckevents_udfs.spatial.regions import Regions

MAGNITUDES = np.array([1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3, 4])  # θ
LEAST_MULTIPLIER = 0.01  # 1 + θ(effect - 1) reaches zero for an effect of 3/4 or less

_N = len(MAGNITUDES)
_BLOCK = 256  # regions whose sums are mixed at once, within the first-level cache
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
    mapped: bool,
    stop: Stop,
) -> Evidence:
    shape = len(expected.alpha), len(changes.used)
    found = Evidence(
        *np.zeros((2, *shape)),
        np.zeros(shape[0], np.int64),
        np.full((*shape, top), -1),
        np.zeros((*shape, top)),
        *np.zeros((2, *shape)),
        np.zeros((*shape, counts.shape[2] * mapped)),
    )  # type: ignore[call-arg]
    _weigh(counts, first, expected, changes, regions, found, stop)
    return found


@kernel
def _weigh(
    counts: Floats, first: int, expected: Expected, changes: Changes, regions: Regions, found: Evidence, stop: Stop
) -> None:
    steps, streams, depth, size = expected.baselines.shape
    count = len(regions.start)
    cells = np.empty((len(changes.stream), depth, size * _N))
    ratios, scores, weights = np.empty(size * _N), np.empty(depth * count), np.empty(depth * count)
    block = np.empty((_N + 2, _BLOCK))
    for s in range(steps):
        durations = min(depth, first + s + 1)
        cases = found.cases[s] = durations * count
        for u in range(len(cells)):
            m = changes.stream[u]
            alpha, beta = expected.alpha[s, m], expected.beta[s, m]
            for w in range(durations):
                if stopped(stop):
                    return
                count_row, baseline_row = counts[m, first + s - w], expected.baselines[s, m, w]
                _cell_ratios(count_row, baseline_row, changes.multipliers[u], alpha, beta, cells[u, w])
        for k in range(len(changes.used)):
            ratios.fill(0.0)
            for w in range(durations):
                if stopped(stop):
                    return
                for m in range(streams):
                    if changes.used[k, m] >= 0:
                        added = cells[changes.used[k, m], w]
                        for j in range(len(ratios)):
                            ratios[j] += added[j]
                _region_ratios(ratios, regions, block, scores[w * count : (w + 1) * count], stop)
            found.peak[s, k], found.mass[s, k] = _exponentiate(scores[:cases], weights)
            if found.coverage.shape[2]:
                _cover(weights[:cases], regions, found.coverage[s, k])
                continue
            _rank(scores[:cases], regions, found.best[s, k], found.scores[s, k])
            w, r = divmod(found.best[s, k, 0], count)
            for m in range(streams):
                mean = expected.alpha[s, m] / expected.beta[s, m]
                for back in range(w + 1 if changes.used[k, m] >= 0 else 0):
                    for i in regions.members[regions.start[r] : regions.stop[r]]:
                        c, b = counts[m, first + s - back, i], expected.baselines[s, m, back, i]
                        if not math.isnan(c + b):
                            found.observed[s, k] += c
                            found.expected[s, k] += b * mean


@kernel
def _cell_ratios(
    counts: Floats, baselines: Floats, multipliers: Floats, alpha: float, beta: float, out: Floats
) -> None:
    """out[I × magnitudes] = each count's log likelihood ratio; 0 if it is unobserved."""
    # The Gamma functions depend on the count alone, and small counts come again and again.
    kept, known = np.empty((64, _N)), np.zeros(64, np.bool_)
    for i in range(len(counts)):
        if math.isnan(counts[i] + baselines[i]):
            for j in range(_N):
                out[i * _N + j] = 0.0
            continue
        row = int(min(counts[i], 63.0))
        if row == 63 or not known[row]:
            known[row] = True
            for j in range(_N):
                kept[row, j] = log_ratio(counts[i], 0.0, multipliers[j], alpha)
        exposure = alpha * math.log1p(baselines[i] / beta)
        for j in range(_N):
            out[i * _N + j] = kept[row, j] - (multipliers[j] - 1.0) * exposure


@kernel
def _region_ratios(ratios: Floats, regions: Regions, block: Floats, scores: Floats, stop: Stop) -> None:
    """scores[r] = ln mean over magnitudes of exp(the sum of `ratios` over region r)."""
    members, starts, stops = regions
    sums, chain, at = np.zeros(_N), -1, 0
    for base in range(0, len(scores), _BLOCK):
        if stopped(stop):
            return
        width = min(_BLOCK, len(scores) - base)
        for r in range(width):
            if starts[base + r] != chain:
                chain = at = starts[base + r]
                for j in range(_N):
                    sums[j] = 0.0
            while at < stops[base + r]:
                # Unsigned indices spare the check for negative ones.
                row = np.uint64(members[at] * _N)
                for j in range(_N):
                    sums[j] += ratios[row + np.uint64(j)]
                at += 1
            for j in range(_N):
                block[j, r] = sums[j]
        _mix(block, scores[base : base + width])


@vector_kernel
def _mix(block: Floats, scores: Floats) -> None:
    peak, total = block[_N], block[_N + 1]
    for r in range(len(scores)):
        peak[r], total[r] = block[0, r], 0.0
    for j in range(1, _N):
        for r in range(len(scores)):
            peak[r] = max(peak[r], block[j, r])
    for j in range(_N):
        for r in range(len(scores)):
            total[r] += vectormath.exp(block[j, r] - peak[r])
    for r in range(len(scores)):
        scores[r] = peak[r] + vectormath.log(total[r] / _N)


@kernel
def _exponentiate(scores: Floats, weights: Floats) -> tuple[float, float]:
    """weights = exp(scores - their peak); gives the peak and the weights' sum."""
    peak, mass = -np.inf, 0.0
    for score in scores:
        peak = max(peak, score)
    for r in range(len(scores)):
        weights[r] = vectormath.exp(scores[r] - peak)
    for r in range(len(scores)):
        mass += weights[r]
    return peak, mass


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
def _rank(scores: Floats, regions: Regions, best: Ints, best_scores: Floats) -> None:
    """The cases with the highest scores, in order, by way of a heap whose root is the least of them."""
    count, top = len(regions.start), min(len(best), len(scores))
    merits = np.full(top, -np.inf)
    for w in range(len(scores) // count):
        for r in range(count):
            score = scores[w * count + r]
            if score > merits[0]:
                merit = score - _TIE * (regions.stop[r] - regions.start[r] + w)
                if merit > merits[0]:
                    _sink(merits, best, top, merit, w * count + r)
    for last in range(top - 1, -1, -1):
        least = best[0]
        _sink(merits, best, last, merits[last], best[last])
        best[last], best_scores[last] = least, scores[least]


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
