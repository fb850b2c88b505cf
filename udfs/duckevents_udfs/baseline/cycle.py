"""The shape of the period, and its drift.

Both are nested ridges: what all days share, then weekdays or weekends, then each day alone. Each layer fits what the
coarser ones leave, and learns its own variance, so days are told apart only as far as the data shows that they differ.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.tuning import DRIFT_MEMORY, SHAPE_HOURS, SIGNIFICANT, THRIFT
from duckevents_udfs.runtime.jit import Floats, Ints, kernel, unsigned
from duckevents_udfs.runtime.vectormath import total_of

STRUCTURES = ("same", "weekend", "each")
CLASSES = {"same": np.zeros(7, np.int64), "weekend": np.arange(7) // 5, "each": np.arange(7)}
"""The class of each day of the week, under each way of sharing."""

_ROUNDS = 2
_LEAST_FREEDOM = 0.003


class Layers(NamedTuple):
    """L ridges. In each, the slots of one cell share an effect."""

    cells: Ints  # (L, slots)
    classes: Ints  # (L,): cell c is step c // classes of the chain of class c % classes
    memory: Floats  # (L,): the correlation of neighbouring steps
    free: Ints  # (L,): 1 if its prior stays wide


@lru_cache(64)
def shape_layers(calendar: Calendar, profile: str) -> Layers:
    """For each way of sharing, a layer that is smooth through the day, and one that is not."""
    slot = np.arange(calendar.slots)
    in_a_day = not calendar.clock.numeric and calendar.per_day == calendar.bins_per_day
    memory = math.exp(-24 / SHAPE_HOURS / calendar.per_day) if in_a_day else math.exp(-12 / calendar.per_day)
    last = 0 if calendar.days == 1 else 2 if profile == "auto" else STRUCTURES.index(profile)
    layers = []
    for place, name in enumerate(STRUCTURES[: last + 1]):
        classes = CLASSES[name].max() + 1
        cells = slot % calendar.per_day * classes + CLASSES[name][slot // calendar.per_day]
        layers += [(cells, classes, memory, 0), (cells, classes, 0.0, int(profile != "auto" and place == last))]
    return Layers(*map(np.array, zip(*layers, strict=True)))


@lru_cache(64)
def drift_cells(calendar: Calendar) -> Ints:
    """Shape (L, slots): the slots that drift together. In a week of days with several slots, the first is the day."""
    day, time = np.divmod(np.arange(calendar.slots), calendar.per_day)
    if calendar.days == 1:
        return np.array([time])
    if calendar.per_day == 1:
        return np.array([day // 5, day])
    return np.array([day, time, 2 * time + day // 5])


@kernel
def smooth_chains(
    diagonal: Floats, beside: Floats, totals: Floats, memory: float, variance: float, rounds: int
) -> tuple[Floats, Floats, float]:
    """Fit M chains of N effects, each with a stationary AR(1) prior, and learn its variance for so many rounds.

    All arrays have shape (N, M). The data gives the tridiagonal information (`diagonal`, and `beside` it towards the
    next step) and the weighted `totals`. Gives the effects, their variances, and the prior's variance.
    """
    steps, chains = diagonal.shape
    effects, spread, ratio = np.empty((steps, chains)), np.empty((steps, chains)), np.empty((steps, chains))
    for done in range(rounds + 1):
        tie = 1.0 / (variance * (1.0 - memory * memory))
        for i in range(steps):
            own = tie * (1.0 + memory * memory * (1 - (i == 0) - (i == steps - 1)))
            for c in range(chains):
                pivot, total = diagonal[i, c] + own, totals[i, c]
                if i:
                    pivot -= ratio[i - 1, c] * (beside[i - 1, c] - tie * memory)
                    total -= ratio[i - 1, c] * effects[i - 1, c]
                spread[i, c] = 1.0 / pivot
                ratio[i, c] = (beside[i, c] - tie * memory) * spread[i, c]
                effects[i, c] = total
        squares = freedom = information = 0.0
        for i in range(steps - 1, -1, -1):
            for c in range(chains):
                effects[i, c] *= spread[i, c]
                if i < steps - 1:
                    effects[i, c] -= ratio[i, c] * effects[i + 1, c]
                    spread[i, c] += ratio[i, c] ** 2 * spread[i + 1, c]
                    freedom -= 2.0 * beside[i, c] * ratio[i, c] * spread[i + 1, c]
                    squares += (effects[i + 1, c] - memory * effects[i, c]) ** 2 / (1.0 - memory * memory)
                squares += effects[i, c] ** 2 * (i == 0)
                freedom += diagonal[i, c] * spread[i, c]
                information += diagonal[i, c]
        if done < rounds:
            variance = max(squares / (freedom + THRIFT), _LEAST_FREEDOM / (information + 1e-100))
    return effects, spread, variance


@kernel
def fit_shape(
    weights: Floats, residuals: Floats, slots: Ints, former: Floats, layers: Layers, inflation: float, variances: Floats
) -> Floats:
    """Shape (2, slots): each slot's effect, and its variance. The bins' working `residuals` are brought up to date.

    `inflation` is by how much correlated noise raises the variance of a smooth layer's evidence. The layers'
    `variances` are learned in place.
    """
    precision, totals = np.zeros(len(former)), np.zeros(len(former))
    for t in range(len(slots)):
        precision[unsigned(slots[t])] += weights[t]
        totals[unsigned(slots[t])] += weights[t] * (residuals[t] + former[unsigned(slots[t])])
    fit = np.zeros((2, len(former)))
    # What all slots share is the level's, and has no penalty.
    fit[0] = total_of(totals) / (total_of(precision) + 1e-100)
    for layer in range(len(layers.cells)):
        cells, classes = layers.cells[layer], layers.classes[layer]
        size = cells.max() + 1
        weight = 1.0 / inflation if layers.memory[layer] else 1.0
        diagonal, left = np.zeros(size), np.zeros(size)
        for slot in range(len(cells)):
            diagonal[cells[slot]] += weight * precision[slot]
            left[cells[slot]] += weight * (totals[slot] - precision[slot] * fit[0, slot])
        shape = (size // classes, classes)
        rounds = 0 if layers.free[layer] else _ROUNDS
        effects, spread, variances[layer] = smooth_chains(
            diagonal.reshape(shape),
            np.zeros(shape),
            left.reshape(shape),
            layers.memory[layer],
            variances[layer],
            rounds,
        )
        effect, error = effects.reshape(size), spread.reshape(size)
        if not layers.memory[layer]:
            # The prior has heavy tails: a cell that stands far out keeps nearly all of its own value.
            for cell in range(size):
                rest = left[cell] - diagonal[cell] * effect[cell]
                kept = 1.0 - SIGNIFICANT**2 * diagonal[cell] / (rest * rest + 1e-300)
                if kept > 0.0 and diagonal[cell] > 0.0:
                    effect[cell] += kept * rest / diagonal[cell]
                    error[cell] = max(error[cell], kept / diagonal[cell])
        for slot in range(len(cells)):
            cell = cells[slot]
            fit[0, slot] += effect[cell]
            # A layer takes up its share of the coarser layers' error.
            fit[1, slot] = fit[1, slot] * max(1.0 - diagonal[cell] * error[cell], 0.0) + error[cell]
    for t in range(len(slots)):
        residuals[t] -= fit[0, unsigned(slots[t])] - former[unsigned(slots[t])]
    return fit


@kernel
def fit_drift(
    precision: Floats, values: Floats, slots: Ints, spacing: float, cells: Ints, inflation: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """The drift at knots `spacing` bins apart, shape (K, slots), and its average variance in each slot.

    `values` holds each bin's working value. By layer, `inflation` scales the noise. `variances` are learned in place.
    """
    knots, size = int((len(values) - 1) / spacing) + 2, cells.shape[1]
    diagonal, beside, totals = np.zeros((knots, size)), np.zeros((knots, size)), np.zeros((knots, size))
    for t in range(len(values)):
        knot, slot = unsigned(int(t / spacing)), unsigned(slots[t])
        after = t / spacing - knot
        low, high = precision[t] * (1.0 - after), precision[t] * after
        diagonal[knot, slot] += low * (1.0 - after)
        diagonal[knot + unsigned(1), slot] += high * after
        beside[knot, slot] += low * after
        totals[knot, slot] += low * values[t]
        totals[knot + unsigned(1), slot] += high * values[t]
    drift, error = np.zeros((knots, size)), np.zeros(size)
    for layer in range(len(cells)):
        pooled = np.zeros((3, knots, cells[layer].max() + 1))
        for knot in range(knots):
            for slot in range(size):
                fitted = diagonal[knot, slot] * drift[knot, slot]
                fitted += beside[knot, slot] * drift[knot + 1, slot] if knot + 1 < knots else 0.0
                fitted += beside[knot - 1, slot] * drift[knot - 1, slot] if knot else 0.0
                pooled[0, knot, cells[layer, slot]] += diagonal[knot, slot] / inflation[layer]
                pooled[1, knot, cells[layer, slot]] += beside[knot, slot] / inflation[layer]
                pooled[2, knot, cells[layer, slot]] += (totals[knot, slot] - fitted) / inflation[layer]
        effects, spread, variances[layer] = smooth_chains(
            pooled[0], pooled[1], pooled[2], DRIFT_MEMORY, variances[layer], 2 * _ROUNDS
        )
        for knot in range(knots):
            for slot in range(size):
                drift[knot, slot] += effects[knot, cells[layer, slot]]
                error[slot] += spread[knot, cells[layer, slot]] / knots
    return drift, error


@kernel
def drift_at(drift: Floats, spacing: float, first: int, slots: Ints) -> Floats:
    """At the bins from number `first` on. Outside the knots it stays as it was at the nearest."""
    result = np.empty(len(slots))
    for t in range(len(slots)):
        place = min(max((first + t) / spacing, 0.0), len(drift) - 1.0)
        knot = min(int(place), len(drift) - 2)
        before = drift[unsigned(knot), unsigned(slots[t])]
        result[t] = before + (place - knot) * (drift[unsigned(knot + 1), unsigned(slots[t])] - before)
    return result
