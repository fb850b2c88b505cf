"""The search over every region and run of steps, in the real data and in data sets drawn under the null.

A layer is a stream or, in an adjusted Bernoulli scan, one category of a stream. Time runs backwards from the step
analysed and is accumulated, so window (a, b) holds the counts in row b less those in row a.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, Stop, borrowing, kernel, stopped, unsigned, vector_kernel
from duckevents_udfs.spatial.kulldorff.likelihood import TIE, bound_coefficients, signed_ratio
from duckevents_udfs.spatial.panel.regions import Regions

_SLACK = 0.99  # bounds are worked out in float32, so one within this share of a score may reach it


class Model(NamedTuple):
    """What is expected of L layers over W steps, and which windows are searched."""

    expected: Floats  # [I, L, W + 1], accumulated
    cases: Floats  # [L]: in the whole study period; inf if the null does not fix them
    controls_per_case: Floats  # [L]: inf if there are no controls
    strata: int  # how many neighbouring layers make up a stream
    signs: Floats  # 1 to seek high rates, -1 for low, or both
    ends: int  # a window ends on one of this many last steps
    max_duration: int


class Windows(NamedTuple):
    """Each region's best window: it leaves out the last `after` steps, and lasts `duration`."""

    score: Floats
    after: Ints
    duration: Ints
    sign: Floats


def accumulated(values: Floats) -> Floats:
    """From [L, W, I] to running totals [I, L, W + 1]."""
    layers, steps, size = values.shape
    totals = np.zeros((size, layers, steps + 1))
    np.cumsum(values.transpose(2, 0, 1), axis=2, out=totals[:, :, 1:])
    return totals


def best_windows(counts: Floats, model: Model, regions: Regions, stop: Stop) -> Windows:
    """The best window of each region for accumulated counts. Of equals it is the shortest, and then the latest."""
    size = len(regions.start)
    best = Windows(np.zeros(size), np.zeros(size, np.int64), np.ones(size, np.int64), np.ones(size))
    _best_windows(counts, model, regions, best, stop)
    return best


@kernel
def _best_windows(counts: Floats, model: Model, regions: Regions, best: Windows, stop: Stop) -> None:
    members, starts, stops = regions
    _, layers, rows = counts.shape
    observed = np.zeros((layers, rows, 1))
    expected = np.zeros((layers, rows))
    for r in range(len(starts)):
        if stopped(stop):
            return
        continues = r > 0 and starts[r] == starts[r - 1]
        if not continues:
            observed.fill(0.0)
            expected.fill(0.0)
        for at in range(stops[r - 1] if continues else starts[r], stops[r]):
            for layer in range(layers):
                for row in range(rows):
                    observed[layer, row, 0] += counts[members[at], layer, row]
                    expected[layer, row] += model.expected[members[at], layer, row]
        for sign in model.signs:
            for duration in range(1, model.max_duration + 1):
                for a in range(min(model.ends, rows - duration)):
                    b = a + duration
                    bound = 0.0
                    for layer in range(layers):
                        mean = expected[layer, b] - expected[layer, a]
                        x = max(sign * (observed[layer, b, 0] - observed[layer, a, 0] - mean), 0.0)
                        quadratic, cubic = bound_coefficients(
                            mean, model.cases[layer], model.controls_per_case[layer], sign
                        )
                        bound += x * x * (quadratic + cubic * x)
                    if bound <= best.score[r]:
                        continue
                    score = _score(observed, expected, model, a, b, 0, sign)
                    if score > best.score[r] * (1 + TIE):
                        best.score[r] = score
                        best.after[r] = a
                        best.duration[r] = duration
                        best.sign[r] = sign


@borrowing
def _score(observed: Floats, expected: Floats, model: Model, a: int, b: int, lane: int, sign: float) -> float:
    """The sum over the streams that depart in the direction of `sign` (Kulldorff and others 2007).

    Within a stream, categories that depart the other way count against it.
    """
    score = 0.0
    stream_score = 0.0
    for layer in range(len(expected)):
        count = observed[layer, b, lane] - observed[layer, a, lane]
        mean = expected[layer, b] - expected[layer, a]
        stream_score += sign * signed_ratio(count, mean, model.cases[layer], model.controls_per_case[layer])
        if (layer + 1) % model.strata == 0:
            score += max(stream_score, 0.0)
            stream_score = 0.0
    return score


@vector_kernel
def levels_reached(drawn: Floats, model: Model, regions: Regions, levels: Floats, stop: Stop) -> Ints:
    """For each of N data sets in drawn [I, L, W + 1, N], how many of the rising `levels` its best score reaches.

    The data sets are scanned side by side, in vector lanes. Only a window whose bound reaches a lane's next level
    needs logarithms, and few do.
    """
    members, starts, stops = regions
    _, layers, rows, lanes = drawn.shape
    observed = np.zeros((layers, rows, lanes))
    expected = np.zeros((layers, rows))
    excess = np.zeros((layers, rows, lanes), np.float32)
    reached = np.zeros(lanes, np.int64)
    needed = np.empty(lanes, np.float32)
    needed.fill(levels[0] * _SLACK)
    bounds = np.zeros(lanes, np.float32)
    unfinished = lanes
    for sign in model.signs:
        for r in range(len(starts)):
            if stopped(stop) or not unfinished:
                return reached
            continues = r > 0 and starts[r] == starts[r - 1]
            if not continues:
                observed.fill(0.0)
                expected.fill(0.0)
            for at in range(stops[r - 1] if continues else starts[r], stops[r]):
                i = unsigned(members[at])
                for layer in range(layers):
                    for row in range(1, rows):
                        expected[layer, row] += model.expected[i, layer, row]
                        mean = expected[layer, row]
                        for n in range(lanes):
                            count = observed[layer, unsigned(row), n] + drawn[i, layer, unsigned(row), n]
                            observed[layer, unsigned(row), n] = count
                            excess[layer, unsigned(row), n] = sign * (count - mean)
            for a in range(model.ends):
                for b in range(a + 1, min(a + model.max_duration + 1, rows)):
                    if not _may_reach(excess, expected, model, a, b, sign, needed, bounds):
                        continue
                    for n in range(lanes):
                        if bounds[n] < needed[n]:
                            continue
                        score = _score(observed, expected, model, a, b, n, sign)
                        while reached[n] < len(levels) and score >= levels[reached[n]]:
                            reached[n] += 1
                            finished = reached[n] == len(levels)
                            needed[n] = np.inf if finished else levels[reached[n]] * _SLACK
                            unfinished -= finished
    return reached


@borrowing
def _may_reach(
    excess: np.ndarray,
    expected: Floats,
    model: Model,
    a: int,
    b: int,
    sign: float,
    needed: np.ndarray,
    bounds: np.ndarray,
) -> bool:
    """Fill in each lane's bound on the score of window (a, b), and give whether any is as high as it needs."""
    zero = np.float32(0.0)
    hopeful = False
    for layer in range(len(expected)):
        mean = expected[layer, unsigned(b)] - expected[layer, unsigned(a)]
        coefficients = bound_coefficients(mean, model.cases[layer], model.controls_per_case[layer], sign)
        quadratic = np.float32(coefficients[0])
        cubic = np.float32(coefficients[1])
        for n in range(len(bounds)):
            x = excess[layer, unsigned(b), n] - excess[layer, unsigned(a), n]
            x = x if x > zero else zero
            bound = x * x * (quadratic + cubic * x) + (bounds[n] if layer else zero)
            bounds[n] = bound
            hopeful |= bound >= needed[n]
    return hopeful


@kernel
def disjoint(order: Ints, regions: Regions, size: int, top: int, stop: Stop) -> Ints:
    """The first `top` regions, in this order, that share none of the `size` locations with one before them."""
    members, starts, stops = regions
    taken = np.zeros(size, np.bool_)
    chosen = np.empty(min(top, size), np.int64)
    found = 0
    for r in order:
        if found == len(chosen) or stopped(stop):
            break
        at = starts[r]
        while at < stops[r] and not taken[members[at]]:
            at += 1
        if at == stops[r]:
            for i in members[starts[r] : stops[r]]:
                taken[i] = True
            chosen[found] = r
            found += 1
    return chosen[:found]
