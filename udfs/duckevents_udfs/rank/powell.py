"""The paper's approximate search: Powell's method from random starts, and clusters of what it finds (section 4)."""

import math

import numpy as np

from duckevents_udfs.rank.events import Settings, reaches
from duckevents_udfs.rank.overlap import overlaps
from duckevents_udfs.rank.ranks import Ranking, rank, window_log_p
from duckevents_udfs.rank.series import Pieces, Series
from duckevents_udfs.rank.sorting import argsort
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped

Point = tuple[float, float]  # (s, w)
Surface = tuple[Ranking, Ints, int, int, int]  # with each start's furthest end, the range of widths, and the sign

_GOLDEN = 0.5 * (math.sqrt(5.0) - 1.0)
_PROBES = 12


@kernel
def propose(series: Series, pieces: Pieces, settings: Settings, draws: Floats, overlap: float, stop: Stop) -> Ints:
    """(pieces, clusters, 4): each cluster's best start, width and sign, and its size; unused rows are 0.

    `draws` is (restarts, 2), uniform. Each restart descends once in each direction.
    """
    found = np.zeros((len(pieces.start), 2 * len(draws), 4), np.int64)
    for piece in range(len(pieces.start)):
        first, n, max_width = pieces.start[piece], pieces.length[piece], pieces.max_width[piece]
        values = series.values[first : first + n]
        ranking = rank(values, argsort(values), np.ones(n, np.bool_))
        reach = reaches(series.times[first : first + n], settings.max_gap)
        minima, log_ps, count = np.empty((2 * len(draws), 3), np.int64), np.empty(2 * len(draws)), 0
        for restart in range(len(draws)):
            for sign in range(-1, 2, 2):
                if stopped(stop):
                    break
                surface = (ranking, reach, settings.min_width, max_width, sign)
                width = settings.min_width * (max_width / settings.min_width) ** draws[restart, 1]
                point, log_p = _minimise(surface, (draws[restart, 0] * (n - width), width))
                if log_p < 0.0:
                    minima[count, 0], minima[count, 1], minima[count, 2] = round(point[0]), round(point[1]), sign
                    log_ps[count] = log_p
                    count += 1
        _cluster(minima, log_ps[:count], overlap, found[piece])
    return found


@kernel
def _height(surface: Surface, point: Point, along: Point, step: float) -> float:
    """ln p at the window nearest to point + step x along; 0 off the surface."""
    ranking, reach, min_width, max_width, sign = surface
    start, width = round(point[0] + step * along[0]), round(point[1] + step * along[1])
    if not (0 <= start < ranking.n and min_width <= width <= max_width and start + width <= reach[start]):
        return 0.0
    return window_log_p(ranking, start, width, sign)


@kernel
def _line_minimum(surface: Surface, point: Point, along: Point, height: float) -> tuple[Point, float]:
    """Bracket a minimum with steps that double both ways, then close in by golden sections."""
    best, step = 0.0, 1.0
    for _ in range(_PROBES):
        for trial in (step, -step):
            there = _height(surface, point, along, trial)
            if there < height:
                best, height = trial, there
        step *= 2.0
    low, high = best - max(abs(best), 1.0), best + max(abs(best), 1.0)
    while high - low > 1.0:
        trial = best + (1.0 - _GOLDEN) * (high - best if high - best > best - low else low - best)
        there = _height(surface, point, along, trial)
        if there < height:
            low, high = (best, high) if trial > best else (low, best)
            best, height = trial, there
        else:
            low, high = (low, trial) if trial > best else (trial, high)
    return (point[0] + best * along[0], point[1] + best * along[1]), height


@kernel
def _minimise(surface: Surface, point: Point) -> tuple[Point, float]:
    """Minimise along each of two directions, then along the net move, which replaces the older of them.

    When that stalls, the directions start afresh as those that move one end of the window alone.
    """
    older, newer = (1.0, 0.0), (0.0, 1.0)
    height, fresh = _height(surface, point, older, 0.0), False
    for _ in range(50):
        origin, before = point, height
        point, height = _line_minimum(surface, point, older, height)
        point, height = _line_minimum(surface, point, newer, height)
        if height < before:
            size = max(abs(point[0] - origin[0]), abs(point[1] - origin[1]))
            older, newer, fresh = newer, ((point[0] - origin[0]) / size, (point[1] - origin[1]) / size), False
            point, height = _line_minimum(surface, point, newer, height)
        elif fresh:
            break
        else:
            older, newer, fresh = (1.0, -1.0), (0.0, 1.0), True
    return point, height


@kernel
def _cluster(minima: Ints, log_ps: Floats, overlap: float, clusters: Ints) -> None:
    """A minimum joins the first cluster all of whose members it overlaps. The best come first, and so lead."""
    order, count = argsort(log_ps), 0
    member_of, barred_for = np.empty(len(order), np.int64), np.zeros(len(order) + 1, np.int64)
    for i in range(len(order)):
        start, width, sign = minima[order[i], 0], minima[order[i], 1], minima[order[i], 2]
        for j in range(i):
            other = order[j]
            if minima[other, 2] != sign or not overlaps(start, width, minima[other, 0], minima[other, 1], overlap):
                barred_for[member_of[j]] = i
        cluster = 0
        while cluster < count and barred_for[cluster] == i:
            cluster += 1
        if cluster == count:
            clusters[cluster, 0], clusters[cluster, 1], clusters[cluster, 2] = start, width, sign
            count += 1
        member_of[i] = cluster
        clusters[cluster, 3] += 1
