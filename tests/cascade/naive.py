"""The cascade by enumeration: every path of levels, weighed straight from equations (1) and (3)."""

import itertools
import math
from typing import NamedTuple

import numpy as np


def rate_at(rates, profile, time):
    """Rates are (λ, β, δ) by level, and the profile has a slot for each unit of time."""
    return rates * profile[int(time) % len(profile)]


def any_click(rates, level):
    events, births, deaths = rates
    return sum(events[: level + 1]) + sum(deaths[1 : level + 1]) + sum(births[level + 1 : level + 2])


def this_click(rates, before, after):
    events, births, deaths = rates
    if after == before:
        return sum(events[: before + 1])
    if after < before:
        return deaths[after + 1]
    return births[after] if after == before + 1 else 0.0


def pieces(start, end):
    cuts = [start, *range(math.floor(start) + 1, math.ceil(end)), end]
    return [(left, right - left) for left, right in itertools.pairwise(cuts)]


class Scale(NamedTuple):
    max_gap: float = math.inf
    mean_pause: float = 0.0
    pause_share: float = 0.0


PAPER = Scale()


def gap_weights(edges, gap, level, rates, profile, scale):
    """The weight of a gap that goes at the level's own pace, and that of a pause."""
    start, end = edges[gap], edges[gap + 1]
    inner = 0 < gap < len(edges) - 2
    if level and end - start > scale.max_gap:
        return 0.0, 0.0
    paced = math.exp(-sum(any_click(rate_at(rates, profile, at), level) * time for at, time in pieces(start, end)))
    if not (level == 1 and inner and scale.mean_pause):
        return paced, 0.0
    pause = math.exp(-(end - start) / scale.mean_pause) / scale.mean_pause / any_click(rate_at(rates, profile, end), 1)
    return (1 - scale.pause_share) * paced, scale.pause_share * pause


def paths(edges, rates, profile=None, idle=False, scale=PAPER):
    """{levels over the gaps: joint density}. `edges` are the window's start, the clicks, and its end."""
    profile = np.ones((1, *rates.shape)) if profile is None else profile
    levels, gaps = range(rates.shape[1]), range(len(edges) - 1)
    first = np.array([float(level == 0) if idle else 0.1**level for level in levels])
    weight = [[sum(gap_weights(edges, gap, level, rates, profile, scale)) for level in levels] for gap in gaps]
    found = {}
    for path in itertools.product(levels, repeat=len(gaps)):
        density = first[path[0]] / first.sum() * (path[-1] == 0 or not idle)
        density *= math.prod(weight[gap][level] for gap, level in enumerate(path))
        for time, (before, after) in zip(edges[1:-1], itertools.pairwise(path), strict=True):
            density *= this_click(rate_at(rates, profile, time), before, after)
        if density:
            found[path] = density
    return found


def mean(found, statistic):
    return sum(density * np.asarray(statistic(path), float) for path, density in found.items()) / sum(found.values())


def p_active(found, levels):
    """Shape (clicks, levels - 1)."""
    return mean(found, lambda path: [[max(pair) >= m for m in range(1, levels)] for pair in itertools.pairwise(path)])


def pause_chances(path, edges, rates, profile, scale):
    """For each gap of one path, the probability that it is a pause."""
    weights = [gap_weights(edges, gap, level, rates, profile, scale) for gap, level in enumerate(path)]
    return [pause / (paced + pause) for paced, pause in weights]


def statistics(path, edges, rates, profile, scale):
    """The expected count and the exposure of each rate on one path, shape (2, 3, levels)."""
    count, exposure = result = np.zeros((2, *rates.shape))
    for time, (before, after) in zip(edges[1:-1], itertools.pairwise(path), strict=True):
        if after == before:
            active = rate_at(rates, profile, time)[0, : before + 1]
            count[0, : before + 1] += active / active.sum()
        else:
            count[(1, after) if after > before else (2, after + 1)] += 1
    chances = pause_chances(path, edges, rates, profile, scale)
    for level, (start, end), paused in zip(path, itertools.pairwise(edges), chances, strict=True):
        hidden = (end, paused / any_click(rate_at(rates, profile, end), 1))
        for at, time in [hidden, *((at, (1 - paused) * time) for at, time in pieces(start, end))]:
            weight = rate_at(time, profile, at)
            exposure[0, : level + 1] += weight[0, : level + 1]
            exposure[1, level + 1 : level + 2] += weight[1, level + 1 : level + 2]
            exposure[2, 1 : level + 1] += weight[2, 1 : level + 1]
    return result


def stretches(times, clicks, gaps, threshold):
    """(start, end, events) of each run of likely clicks that likely gaps join. gaps[j] is the one before click j."""
    runs = []
    for j, time in enumerate(times):
        if clicks[j] < threshold:
            continue
        if j and clicks[j - 1] >= threshold and gaps[j] >= threshold:
            runs[-1].append(time)
        else:
            runs.append([time])
    return [(run[0], run[-1], len(run)) for run in runs]
