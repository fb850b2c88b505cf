"""A value for each slot of the period, pooled across days and neighbouring slots as far as the data allow.

The estimate starts flat and is refined in layers, from coarse to fine: all days alike, weekdays and
weekends, each day; and within those, wide windows of slots down to single ones. A layer multiplies the
estimate by observed / expected, shrunk towards 1 by empirical Bayes. A layer that explains no more than
noise so changes nothing, and one that explains much is taken whole.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, inline, kernel, unsigned, vector_kernel
from duckevents_udfs.runtime.vectormath import total_of

STRUCTURES = ("same", "weekend", "each")

_SHRUNK, _FREE, _FLATTEN = 0, 1, 2
_FREE_SPREAD = 4.0  # the prior variance of a ratio that is not to be pooled
_OUTLIER = 9.0  # the squared z-score past which a cell is taken to differ, whatever the rest of its layer does
_CAP = 25.0  # on a cell's squared z-score, in the estimate of its layer's spread
_MAX_VARIANCE = 3.0
_TINY = 1e-300  # keeps a quotient finite

Layers = Ints
"""Shape (layers, 3): the index in STRUCTURES, the window's reach either side, and how it is applied."""


class Sums(NamedTuple):
    """Shape (slots,). `observed` is like a Poisson count with mean `exposure` times the slot's value."""

    observed: Floats
    exposure: Floats


@cache
def layers(days: int, per_day: int, day_effect: str, profile: str) -> Layers:
    """The layers for a choice of sharing, in which 'auto' leaves it to the data."""
    reaches = [reach for reach in (64, 16, 4, 1) if 6 * reach <= per_day] + [0] * (per_day > 1)
    by_day = [(structure, per_day, _SHRUNK) for structure in (1, 2) if days > 1]
    plan = [*by_day, *((0, reach, _SHRUNK) for reach in reaches), *by_day]
    # Where bins are missing, day effects and profile must take turns to settle; large counts need them to.
    plan += [(0, 0, _SHRUNK), by_day[1]] * 2 if days > 1 and per_day > 1 else []
    if profile == "auto":
        for structure in (1, 2) if days > 1 else ():
            plan += [(structure, reach, _SHRUNK) for reach in reaches] + by_day[1:] * (structure == 1)
    elif per_day > 1:
        plan.append((STRUCTURES.index(profile), 0, _FREE))
    if day_effect != "auto" and days > 1:
        plan += [(2, per_day, _FLATTEN), (STRUCTURES.index(day_effect), per_day, _FREE)]
    return np.array(plan, np.int64).reshape(-1, 3)


@cache
def coarse_layers(days: int, per_day: int) -> Layers:
    """For what is measured less well than a rate: no single slot of a single day."""
    plan = dict.fromkeys(map(tuple, layers(days, per_day, "auto", "auto").tolist()))
    return np.array([layer for layer in plan if layer[0] < 2 or layer[1] > 0], np.int64).reshape(-1, 3)


def chosen(plan: Layers, weights: Floats, per_day: int) -> tuple[str, str]:
    """The finest sharing of day effects, and of profiles, that the data's weight in a layer made count."""
    used = plan[weights > 0.4]
    whole_days = used[:, 1] == per_day
    return STRUCTURES[used[whole_days, 0].max(initial=0)], STRUCTURES[used[~whole_days, 0].max(initial=0)]


@inline
def _group(structure: int, day: int) -> int:
    return day if structure == 2 else structure * (day // 5)


@kernel
def _window_sums(values: Floats, per_day: int, reach: int, scale: float, running: Floats) -> None:
    """Replace each value by `scale` times the sum of those of its day that are within `reach`."""
    if reach >= per_day:
        for start in range(0, len(values), per_day):
            day = values[start : start + per_day]
            day.fill(scale * total_of(day))
        return
    width = unsigned(2 * reach + 1)
    for start in range(0, len(values), per_day):
        day = values[start : start + per_day]
        total = 0.0
        # Padded at both ends, so that no window needs clipping.
        for i in range(len(day) + 2 * reach + 1):
            total += day[unsigned(i - reach - 1)] if reach < i <= reach + len(day) else 0.0
            running[i] = total
        for slot in range(unsigned(len(day))):
            day[slot] = scale * max(running[slot + width] - running[slot], day[slot])


@vector_kernel
def _spread(observed: Floats, expected: Floats) -> float:
    """The variance of the true ratios, by Fisher scoring. Later rounds cap the outliers' say."""
    spread = 0.0
    cap = 1 / _TINY
    for _ in range(3):
        excess = 0.0
        information = _TINY
        for i in range(len(observed)):
            inflation = 1.0 + spread * expected[i]
            square = min((observed[i] - expected[i]) ** 2, cap * (expected[i] * inflation + 1.0))
            excess += (square - expected[i]) / (inflation * inflation)
            information += (expected[i] / inflation) ** 2
        spread = min(max(excess / information, 0.0), _FREE_SPREAD)
        cap = _CAP
    return spread


@vector_kernel
def _shrink(observed: Floats, expected: Floats, spread: float, weight: Floats) -> float:
    """Turn `observed` into ratios and `expected` into their relative variances; return the mean weight."""
    total = 0.0
    for i in range(len(observed)):
        count = observed[i]
        mean = expected[i] + _TINY
        typical = _OUTLIER * 0.5 * (count + mean) / ((count - mean) ** 2 + _TINY)
        weight[i] = max(spread * mean / (1.0 + spread * mean), 1.0 - min(typical, 1.0) ** 2)
        ratio = max(1.0 - weight[i] + weight[i] * count / mean, 1e-9)
        observed[i] = min(ratio, 1e18)
        expected[i] = weight[i] / (mean * ratio)
        total += weight[i]
    return total / len(observed)


@kernel
def pool(
    sums: Sums, days: int, plan: Layers, alike: tuple[float, float], value: Floats, variance: Floats, weights: Floats
) -> None:
    """Fill `value` and its relative `variance`, and for each layer the weight that the data got.

    `alike` is the share of the noise that neighbouring slots have in common, and how many slots it spans.
    """
    slots = len(value)
    per_day = slots // days
    count = 0.5 + total_of(sums.observed)
    average = count / (1e-9 + total_of(sums.exposure))
    value.fill(average)
    variance.fill(1.0 / count)
    observed = np.empty(slots)
    expected = np.empty(slots)
    weight = np.empty(slots)
    running = np.empty(3 * per_day)
    for layer in range(len(plan)):
        structure, reach, mode = plan[layer]
        cells = (_group(structure, days - 1) + 1) * per_day
        for cell in range(cells):
            observed[cell] = expected[cell] = 0.0
        for day in range(days):
            own = unsigned(day * per_day)
            group = unsigned(_group(structure, day) * per_day)
            for i in range(unsigned(per_day)):
                observed[group + i] += 1.0 if mode == _FLATTEN else sums.observed[own + i]
                expected[group + i] += value[own + i] * (1.0 if mode == _FLATTEN else sums.exposure[own + i])
        if reach:
            width = min(2 * reach + 1, per_day)
            scale = 1.0 / (1.0 + alike[0] * (width * alike[1] / (width + alike[1] - 1.0) - 1.0))
            _window_sums(observed[:cells], per_day, reach, scale, running)
            _window_sums(expected[:cells], per_day, reach, scale, running)
        if mode == _FLATTEN:
            for slot in range(slots):
                value[slot] *= average * observed[slot] / expected[slot]
            continue
        spread = _FREE_SPREAD if mode == _FREE else _spread(observed[:cells], expected[:cells])
        weights[layer] = _shrink(observed[:cells], expected[:cells], spread, weight)
        for day in range(days):
            own = unsigned(day * per_day)
            group = unsigned(_group(structure, day) * per_day)
            for i in range(unsigned(per_day)):
                value[own + i] = max(value[own + i] * observed[group + i], 1e-12)
                left = (1.0 - weight[group + i]) ** 2
                variance[own + i] = min(expected[group + i] + left * variance[own + i], _MAX_VARIANCE)
