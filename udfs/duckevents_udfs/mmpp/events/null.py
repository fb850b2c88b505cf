"""The series' own null: how far its normal scores stray, alone and summed, when nothing is happening.

Everyday variation is correlated and may have heavy tails. Neither is modelled; both are measured, robustly enough
that the events among them do little harm.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.noise import HUBER, HUBER_MEAN_SQUARE
from duckevents_udfs.baseline.tuning import WIDEST_NOISE
from duckevents_udfs.runtime.jit import Floats, borrowing, inline, kernel, unsigned, vector_kernel
from duckevents_udfs.runtime.vectormath import exp, log1p

GAUSSIAN = 1e4
"""Degrees of freedom that stand for normal tails."""

_LEAST_WINDOWS = 12
_OCTAVES = np.log2(np.arange(64).clip(1))  # of the narrow widths, which are asked for thousands of times
_CELL = 0.25  # of the histogram of scores
_CELLS = 40
_NEAR_CELLS = 15
_FREEDOMS = (GAUSSIAN, 30.0, 15.0, 10.0, 7.0, 5.5, 4.5, 3.7, 3.0)
_HEAVY_EVIDENCE = 1.5  # the log-likelihood that heavy tails must gain,
_EVENTS_EVIDENCE = 3.0  # and that events in the far cells must


class Null(NamedTuple):
    """A bin's score is `centre` plus `scale` times Student's t. The spreads are of the scores once made normal."""

    centre: float
    scale: float
    freedom: float
    spreads: Floats  # of sums over 1, 2, 4, ... bins, each relative to what independent scores would have


@inline
def made_normal(score: float, centre: float, scale: float, freedom: float) -> float:
    """The standard normal value that is as rare as this score, by Wallace's approximation to Student's t.

    Student's t is a mixture of ever wider normal laws. Here it ends with the widest that is still noise.
    """
    t = (score - centre) / scale
    return math.copysign(max(math.sqrt((freedom - 0.5) * log1p(t * t / freedom)), abs(t) / WIDEST_NOISE), t)


@kernel
def standardised(raw: Floats, known: Floats, centre: float, scale: float, freedom: float) -> Floats:
    """The observed scores, made standard normal under the null."""
    normal = np.empty(len(raw))
    for t in range(len(raw)):
        normal[t] = made_normal(raw[t], centre, scale, freedom) * known[t]
    return normal


@kernel
def measure(raw: Floats, known: Floats, plenty: Floats, weight: Floats) -> tuple[Null, Floats]:
    """The null of these scores, and the scores made normal by it. `weight` is about 0 in the events found so far."""
    centre = _centre(raw, weight)
    beyond = _lone_tails(raw, plenty, centre)
    freedom, scale = _student_fit(_shared_tails(beyond))
    normal = standardised(raw, known, centre, scale, freedom)
    return Null(centre, scale, freedom, window_spreads(normal, known, weight)), normal


@vector_kernel
def _centre(scores: Floats, weight: Floats) -> float:
    total = 0.0
    known = 10.0
    for t in range(len(scores)):
        total += weight[t] * min(max(scores[t], -3.0), 3.0)
        known += weight[t]
    return total / known


@kernel
def _lone_tails(scores: Floats, plenty: Floats, centre: float) -> Floats:
    """Shape (2, _CELLS + 1): how many lone bins lie beyond each multiple of _CELL, below the centre and above it.

    Events last, so a bin is lone if its neighbours are ordinary.
    Only the bins that have `plenty` are counted: a small count has no lower tail.
    """
    beyond = np.zeros((2, _CELLS + 1))
    for t in range(1, len(scores) - 1):
        if plenty[t]:
            score = scores[t] - centre
            sign = 1.0 if score > 0.0 else -1.0
            neighbour = max(sign * (scores[t - 1] - centre), sign * (scores[t + 1] - centre))
            lone = neighbour < 1.0
            beyond[int(score > 0.0), int(min(abs(score) / _CELL, _CELLS - 1))] += lone
    for cell in range(_CELLS - 1, -1, -1):
        beyond[0, cell] += beyond[0, cell + 1]
        beyond[1, cell] += beyond[1, cell + 1]
    return beyond


@kernel
def _shared_tails(beyond: Floats) -> Floats:
    """Both tails together. Events are mostly of one direction, so neither counts for much more than the other."""
    shared = np.zeros(_CELLS + 1)
    for cell in range(_CELLS):
        below, above = beyond[0, cell], beyond[1, cell]
        lesser = min(below, above)
        # The lesser of two like counts falls short of their mean by about half its root.
        shared[cell] = min(below + above, 2.0 * lesser + math.sqrt(lesser))
    return shared


@kernel
def _student_fit(beyond: Floats) -> tuple[float, float]:
    """The degrees of freedom and scale of the likeliest Student's t for these counts of bins beyond each cell.

    Lone events of both directions would pass for heavy tails, but for the gap between them and the noise. So each t is
    also tried with the far cells put down to events, which may fall in any of them alike.
    """
    counts = beyond[:-1] - beyond[1:]
    far = beyond[_NEAR_CELLS]
    share = (far + 0.5) / (beyond[0] + 1.0)
    as_events = far * math.log(share / (_CELLS - _NEAR_CELLS)) + (beyond[0] - far) * math.log1p(-share)
    best = -np.inf
    best_scale = 1.0
    best_freedom = GAUSSIAN
    for freedom in _FREEDOMS:
        for cells in (_CELLS, _NEAR_CELLS):
            likelihood, scale = _scaled_student(counts[:cells], freedom)
            likelihood += _HEAVY_EVIDENCE if freedom == GAUSSIAN else 0.0
            likelihood += as_events - _EVENTS_EVIDENCE if cells == _NEAR_CELLS else 0.0
            if likelihood > best:
                best = likelihood
                best_scale = scale
                best_freedom = freedom
            if far == 0.0:
                break
    if best_freedom == GAUSSIAN:
        return GAUSSIAN, 1.0
    # Lone bins vary less than all do, and the noise is never less than the model's.
    return best_freedom, max(best_scale, _unit_scale(best_freedom))


@vector_kernel
def _scaled_student(counts: Floats, freedom: float) -> tuple[float, float]:
    """The log-likelihood of the counts in these cells, given that they are in them, at the likeliest scale; and it."""
    variance = 1.0
    bins = counts.sum()
    for _ in range(6):
        total = 1.0
        for cell in range(len(counts)):
            square = ((cell + 0.5) * _CELL) ** 2
            total += counts[cell] * square * (freedom + 1.0) / (freedom + square / variance)
        variance = total / (bins + 1.0)
    likelihood = mass = 0.0
    for cell in range(len(counts)):
        log_density = -(freedom + 1.0) / 2 * log1p(((cell + 0.5) * _CELL) ** 2 / (variance * freedom))
        likelihood += counts[cell] * log_density
        mass += exp(max(log_density, -600.0))
    return likelihood - bins * math.log(mass), math.sqrt(variance)


@inline
def _unit_scale(freedom: float) -> float:
    """About the scale at which Student's t has a variance of 1, once it is clipped at three deviations."""
    return 1.0 - 0.95 / freedom


@vector_kernel
def huber_spread(sums: Floats, known: Floats, start: float) -> float:
    """The deviation of sums / √known, by Huber's proposal 2, with no weight on windows that have no bins."""
    variance = start * start
    for _ in range(4):
        total = windows = 0.0
        for i in range(len(sums)):
            total += min(sums[i] * sums[i], HUBER * HUBER * variance * known[i])
            windows += known[i]
        variance = total / (HUBER_MEAN_SQUARE * windows + 1e-300)
    return math.sqrt(variance)


@kernel
def window_spreads(scores: Floats, observed: Floats, weight: Floats) -> Floats:
    """`Null.spreads`, up to the widest window of which the series has a dozen. They start from 1 and never fall."""
    sums = np.empty(len(scores))
    known = np.empty(len(scores))
    for t in range(len(scores)):
        known[t] = weight[t] * observed[t]
        sums[t] = weight[t] * scores[t]
    spreads = np.ones(64)
    widths = 0
    n = len(sums)
    while n >= _LEAST_WINDOWS or widths == 0:
        narrower = spreads[max(widths - 1, 0)]
        spreads[widths] = max(huber_spread(sums[:n], known[:n], narrower), narrower)
        widths += 1
        n //= 2
        for i in range(n):
            sums[i] = sums[2 * i] + sums[2 * i + 1]
            known[i] = known[2 * i] + known[2 * i + 1]
    return spreads[:widths].copy()


@borrowing
def spread_at(spreads: Floats, width: int) -> float:
    """The spread at any width, between the measured ones."""
    octave = min(_OCTAVES[unsigned(width)] if width < len(_OCTAVES) else math.log2(width), len(spreads) - 1.0)
    below = min(int(octave), max(len(spreads) - 2, 0))
    above = min(below + 1, len(spreads) - 1)
    narrower = spreads[unsigned(below)]
    return narrower + (octave - below) * (spreads[unsigned(above)] - narrower)
