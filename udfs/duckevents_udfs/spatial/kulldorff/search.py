"""The search over every region and run of steps in the real data.

A layer is a stream or, in an adjusted Bernoulli scan, one category of a stream. Time runs backwards from the step
analysed and is accumulated, so window (a, b) holds the counts in row b less those in row a.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, Stop, borrowing, kernel, stopped
from duckevents_udfs.spatial.kulldorff.likelihood import TIE, bound_coefficients, signed_ratio
from duckevents_udfs.spatial.panel.regions import Regions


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
    """Fill `best` with each region's highest-scoring window, from cumulative `counts` [locations, layers, rows]."""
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
                    score = window_score(observed, expected, model, a, b, 0, sign)
                    if score > best.score[r] * (1 + TIE):
                        best.score[r] = score
                        best.after[r] = a
                        best.duration[r] = duration
                        best.sign[r] = sign


@borrowing
def window_score(observed: np.ndarray, expected: Floats, model: Model, a: int, b: int, lane: int, sign: float) -> float:
    """The sum over the streams that depart in the direction of `sign` (Kulldorff and others 2007).

    Within a stream, categories that depart the other way count against it.
    """
    score = 0.0
    stream_score = 0.0
    for layer in range(len(expected)):
        count = np.float64(observed[layer, b, lane] - observed[layer, a, lane])
        mean = expected[layer, b] - expected[layer, a]
        stream_score += sign * signed_ratio(count, mean, model.cases[layer], model.controls_per_case[layer])
        if (layer + 1) % model.strata == 0:
            score += max(stream_score, 0.0)
            stream_score = 0.0
    return score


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
