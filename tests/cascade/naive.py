"""The cascade by enumeration: every path of levels, weighed straight from equations (1) and (3)."""

import itertools
import math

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


def paths(edges, rates, profile=None, idle=False):
    """{levels over the gaps: joint density}. `edges` are the window's start, the clicks, and its end."""
    profile = np.ones((1, *rates.shape)) if profile is None else profile
    levels, spans = range(rates.shape[1]), list(itertools.pairwise(edges))
    first = np.array([float(level == 0) if idle else 0.1**level for level in levels])
    hazard = [
        [sum(any_click(rate_at(rates, profile, at), level) * time for at, time in pieces(*span)) for level in levels]
        for span in spans
    ]
    found = {}
    for path in itertools.product(levels, repeat=len(spans)):
        density = first[path[0]] / first.sum() * (path[-1] == 0 or not idle)
        density *= math.exp(-sum(hazard[gap][level] for gap, level in enumerate(path)))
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


def statistics(path, edges, rates, profile):
    """The expected count and the exposure of each rate on one path, shape (2, 3, levels)."""
    count, exposure = result = np.zeros((2, *rates.shape))
    for time, (before, after) in zip(edges[1:-1], itertools.pairwise(path), strict=True):
        if after == before:
            active = rate_at(rates, profile, time)[0, : before + 1]
            count[0, : before + 1] += active / active.sum()
        else:
            count[(1, after) if after > before else (2, after + 1)] += 1
    for level, span in zip(path, itertools.pairwise(edges), strict=True):
        for at, time in pieces(*span):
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
