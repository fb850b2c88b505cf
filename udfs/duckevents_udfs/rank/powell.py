"""The paper's approximate search: Powell's method from random starts, and clusters of what it finds (section 4)."""

import math

import numpy as np

from duckevents_udfs.rank.overlap import overlaps
from duckevents_udfs.rank.ranks import Ranking, rank, window_log_p
from duckevents_udfs.rank.records import Settings
from duckevents_udfs.rank.series import Pieces, Series, reaches
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped
from duckevents_udfs.stats.sorting import argsort

Point = tuple[float, float]  # (s, w)
Surface = tuple[Ranking, Ints, int, int, int]  # with each start's furthest end, the range of widths, and the sign

_GOLDEN = 0.5 * (math.sqrt(5.0) - 1.0)
_PROBES = 12  # doublings of the step, in bracketing a minimum
_MOST_ROUNDS = 50


@kernel
def propose(series: Series, pieces: Pieces, settings: Settings, draws: Floats, overlap: float, stop: Stop) -> Ints:
    """(pieces, clusters, 4): each cluster's best start, width and sign, and its size; unused rows are 0.

    `draws` is (restarts, 2), uniform. Each restart descends once in each direction.
    """
    found = np.zeros((len(pieces.start), 2 * len(draws), 4), np.int64)
    for piece in range(len(pieces.start)):
        first = pieces.start[piece]
        n = pieces.length[piece]
        max_width = pieces.max_width[piece]
        values = series.values[first : first + n]
        ranking = rank(values, argsort(values), np.ones(n, np.bool_))
        reach = reaches(series.times[first : first + n], settings.max_gap)
        minima = np.empty((2 * len(draws), 3), np.int64)
        log_ps = np.empty(2 * len(draws))
        count = 0
        for restart in range(len(draws)):
            for sign in range(-1, 2, 2):
                if stopped(stop):
                    break
                surface = (ranking, reach, settings.min_width, max_width, sign)
                width = settings.min_width * (max_width / settings.min_width) ** draws[restart, 1]
                point, log_p = _minimise(surface, (draws[restart, 0] * (n - width), width))
                if log_p < 0.0:
                    minima[count, 0] = round(point[0])
                    minima[count, 1] = round(point[1])
                    minima[count, 2] = sign
                    log_ps[count] = log_p
                    count += 1
        _cluster(minima, log_ps[:count], overlap, found[piece])
    return found


@kernel
def _height(surface: Surface, point: Point, along: Point, step: float) -> float:
    """ln p at the window nearest to point + step x along; 0 off the surface."""
    ranking, reach, min_width, max_width, sign = surface
    start = round(point[0] + step * along[0])
    width = round(point[1] + step * along[1])
    if not (0 <= start < ranking.n and min_width <= width <= max_width and start + width <= reach[start]):
        return 0.0
    return window_log_p(ranking, start, width, sign)


@kernel
def _line_minimum(surface: Surface, point: Point, along: Point, height: float) -> tuple[Point, float]:
    """Bracket a minimum with steps that double both ways, then close in by golden sections."""
    best = 0.0
    step = 1.0
    for _ in range(_PROBES):
        for trial in (step, -step):
            there = _height(surface, point, along, trial)
            if there < height:
                best = trial
                height = there
        step *= 2.0
    low = best - max(abs(best), 1.0)
    high = best + max(abs(best), 1.0)
    while high - low > 1.0:
        trial = best + (1.0 - _GOLDEN) * (high - best if high - best > best - low else low - best)
        there = _height(surface, point, along, trial)
        if there < height:
            low, high = (best, high) if trial > best else (low, best)
            best = trial
            height = there
        else:
            low, high = (low, trial) if trial > best else (trial, high)
    return (point[0] + best * along[0], point[1] + best * along[1]), height


@kernel
def _minimise(surface: Surface, point: Point) -> tuple[Point, float]:
    """Minimise along each of two directions, then along the net move, which replaces the older of them.

    When that stalls, the directions start afresh as those that move one end of the window alone.
    """
    older = (1.0, 0.0)
    newer = (0.0, 1.0)
    height = _height(surface, point, older, 0.0)
    fresh = False
    for _ in range(_MOST_ROUNDS):
        origin = point
        before = height
        point, height = _line_minimum(surface, point, older, height)
        point, height = _line_minimum(surface, point, newer, height)
        if height < before:
            size = max(abs(point[0] - origin[0]), abs(point[1] - origin[1]))
            older = newer
            newer = ((point[0] - origin[0]) / size, (point[1] - origin[1]) / size)
            fresh = False
            point, height = _line_minimum(surface, point, newer, height)
        elif fresh:
            break
        else:
            older = (1.0, -1.0)
            newer = (0.0, 1.0)
            fresh = True
    return point, height


@kernel
def _cluster(minima: Ints, log_ps: Floats, overlap: float, clusters: Ints) -> None:
    """A minimum joins the first cluster all of whose members it overlaps. The best come first, and so lead."""
    order = argsort(log_ps)
    count = 0
    member_of = np.empty(len(order), np.int64)
    barred_for = np.zeros(len(order) + 1, np.int64)
    for i in range(len(order)):
        start = minima[order[i], 0]
        width = minima[order[i], 1]
        sign = minima[order[i], 2]
        for j in range(i):
            other = order[j]
            if minima[other, 2] != sign or not overlaps(start, width, minima[other, 0], minima[other, 1], overlap):
                barred_for[member_of[j]] = i
        cluster = 0
        while cluster < count and barred_for[cluster] == i:
            cluster += 1
        if cluster == count:
            clusters[cluster, 0] = start
            clusters[cluster, 1] = width
            clusters[cluster, 2] = sign
            count += 1
        member_of[i] = cluster
        clusters[cluster, 3] += 1
