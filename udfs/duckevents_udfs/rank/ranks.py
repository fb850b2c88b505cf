"""Rank space (section 3.2), and the p-value of a window in it, ties included."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.rank.wilcoxon import log_choose, log_tail
from duckevents_udfs.runtime.jit import Bools, Floats, kernel, unsigned
from duckevents_udfs.stats.sorting import Order

MAX_POINTS = 90_000
"""The most that are ranked together: a window's deviation, at most n^2 / 4, has to fit 32 bits."""

MANY_TIES = 1e-3
"""The share of the ranks' variance that ties must take to need a law of their own. 30 equal groups do."""

_TILTS = 0.02 * 1.25 ** np.arange(40)


class Ranking(NamedTuple):
    """A window's deviation is a difference of `prefix`: twice its rank sum's distance above the mean."""

    prefix: NDArray[np.int32]  # (points + 1,): running sums of 2 rank - (n + 1); unranked points add 0
    n: int  # how many points are ranked
    tie_share: float
    cumulants: Floats  # (2, tilts), with many ties: ln E exp(tilt x deviation / n) of one point, low then high


@kernel
def rank(values: Floats, order: Order, free: Bools) -> Ranking:
    """Mid-ranks of the free points among themselves. `order` sorts all the values."""
    points = len(values)
    n = 0
    ranked = np.empty(points + 1, np.uint32)
    for i in range(points):
        ranked[unsigned(n)] = order[i]
        n += free[order[i]]
    prefix = np.zeros(points + 1, np.int32)
    deviations = prefix[1:]
    first = 0
    tied = 0.0
    while first < n:
        point = ranked[unsigned(first)]
        end = first + 1
        while end < n and values[ranked[unsigned(end)]] == values[point]:
            end += 1
        deviations[point] = first + end - n
        if end > first + 1:
            for i in range(first + 1, end):
                deviations[ranked[i]] = first + end - n
            tied += (end - first - 1.0) * (end - first) * (end - first + 1.0)
        first = end
    tie_share = tied / max((n - 1.0) * n * (n + 1.0), 1.0)

    cumulants = np.zeros((2, len(_TILTS) if tie_share > MANY_TIES else 0))
    for t in range(cumulants.shape[1]):
        low = high = 0.0
        previous = n
        term = 1.0
        for i in range(n):
            deviation = deviations[ranked[i]]
            if deviation != previous:
                previous = deviation
                term = math.exp(_TILTS[t] * deviation / n)
            low += 1.0 / term
            high += term
        cumulants[0, t] = math.log(low / n)
        cumulants[1, t] = math.log(high / n)

    total = 0
    for i in range(points):
        total += deviations[i]
        deviations[i] = total
    return Ranking(prefix, n, tie_share, cumulants)


@kernel
def untied_log_p(ranking: Ranking, deviation: float, width: int) -> float:
    """ln p from the law of distinct ranks, for a deviation in the direction that is tested.

    Breaking ties at random spreads a sum evenly about its mid-rank value, so twice that law's tail is a
    bound however many there are. A few ties move the tail too little to pay the factor for.
    """
    u = np.ceil(0.5 * (width * (ranking.n - width) - deviation))
    doubling = math.log(2.0) if ranking.tie_share > MANY_TIES else 0.0
    return min(log_tail(u, float(width), float(ranking.n)) + doubling, 0.0)


@kernel
def tied_log_p(ranking: Ranking, deviation: float, width: int, sign: int) -> float:
    """Chernoff's bound from the series' own mid-ranks, which keeps power when most values are equal.

    By Hoeffding's theorem it holds for draws without replacement. It is 0 unless there are many ties.
    """
    draws = min(width, ranking.n - width)
    side = int((sign > 0) == (draws == width))
    best = 0.0
    for t in range(ranking.cumulants.shape[1]):
        best = min(best, draws * ranking.cumulants[side, t] - _TILTS[t] * deviation / ranking.n)
    return best


@kernel
def window_log_p(ranking: Ranking, start: int, width: int, sign: int) -> float:
    """ln p of one window's high tail (sign 1) or low tail (sign -1)."""
    deviation = float(sign * (ranking.prefix[start + width] - ranking.prefix[start]))
    return min(untied_log_p(ranking, deviation, width), tied_log_p(ranking, deviation, width, sign))


@kernel
def least_log_p(values: Floats, order: Order, width: int, sign: int) -> float:
    """ln P(a window holds the most extreme values), which ties among those raise above 1 / C(n, w)."""
    n = len(values)
    edge = n - width if sign > 0 else width - 1
    first = edge
    last = edge
    while first > 0 and values[order[first - 1]] == values[order[edge]]:
        first -= 1
    while last < n - 1 and values[order[last + 1]] == values[order[edge]]:
        last += 1
    taken = last - edge + 1 if sign > 0 else edge - first + 1
    return log_choose(last - first + 1.0, float(taken)) - log_choose(float(n), float(width))
