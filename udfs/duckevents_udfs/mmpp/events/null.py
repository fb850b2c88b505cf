"""The series' own null: how far its normal scores stray, alone and summed, when nothing is happening.

Everyday variation is correlated and may have heavy tails. Neither is modelled; both are measured, robustly enough
that the events among them do little harm.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.baseline.slots import Moments
from duckevents_udfs.mmpp.chain.emissions import normal_score
from duckevents_udfs.runtime.jit import Floats, Ints, borrowing, inline, kernel, unsigned, vector_kernel
from duckevents_udfs.runtime.vectormath import exp, log1p

GAUSSIAN = 1e4
"""Degrees of freedom that stand for normal tails."""

_HUBER = 2.0  # where window sums are clipped,
_HUBER_MEAN_SQUARE = 0.9205  # and a standard normal variable's mean square then
_LEAST_WINDOWS = 12
_OCTAVES = np.log2(np.arange(64).clip(1))  # of the narrow widths, which are asked for thousands of times
_FEW = 4.0
_CELL = 0.25  # of the histogram of scores
_CELLS = 40
_NEAR_CELLS = 15
_FREEDOMS = (GAUSSIAN, 30.0, 15.0, 10.0, 7.0, 5.5, 4.5, 3.7, 3.0)
_ECHO = 0.5  # of what the correlation predicts; with all of it, the peak of a smooth event would pass for lone
_MIRROR = 0.8  # a count cannot fall below zero, so noise reaches only about this far down for each step up
_HEAVY_EVIDENCE = 1.5  # the log-likelihood that heavy tails must gain,
_EVENTS_EVIDENCE = 3.0  # and that events in the far cells must


class Null(NamedTuple):
    """A bin's score is `centre` plus `scale` times Student's t. The spreads are of the scores once made normal."""

    centre: float
    scale: float
    freedom: float
    spreads: Floats  # of sums over 1, 2, 4, ... bins, each relative to what independent scores would have


@kernel
def normal_scores(
    counts: Floats, moments: Moments, weight: Floats, slots: Ints, rate_variance: Floats
) -> tuple[Floats, Floats]:
    """Each bin's normal score and its information, mean^2 / variance; both are 0 where the count is NaN.

    Scores allow for the error in the slot's rate, and for the `weight` that the bin itself had in that rate.
    """
    mean, dispersion = moments
    scores = np.empty(len(counts))
    information = np.empty(len(counts))
    for t in range(len(counts)):
        information[t] = rate_variance[unsigned(slots[t])]
    for t in range(len(counts)):
        scores[t] = normal_score(counts[t], mean[t], dispersion[t])
    for t in range(len(counts)):
        precision = mean[t] / (1.0 + dispersion[t] * mean[t])
        leverage = min(information[t] * precision, 0.5)
        scaled = scores[t] * math.sqrt(1.0 - leverage) / (1.0 - weight[t] * leverage)
        scores[t] = scaled if counts[t] >= 0.0 else 0.0
        information[t] = precision if counts[t] >= 0.0 else 0.0
    return scores, information


@inline
def made_normal(score: float, centre: float, scale: float, freedom: float) -> float:
    """The standard normal value that is as rare as this score, by Wallace's approximation to Student's t."""
    t = (score - centre) / scale
    return math.copysign(math.sqrt((freedom - 0.5) * log1p(t * t / freedom)), t)


def raw_score(null: Null, normal: float) -> float:
    """The distance from the centre that is as rare as a standard normal value: the inverse of `made_normal`."""
    spread = normal * float(null.spreads[0])
    return null.scale * math.sqrt(null.freedom * math.expm1(min(spread * spread / (null.freedom - 0.5), 50.0)))


@inline
def huber_square(score: float) -> float:
    """A score's square, capped so that an event says little; its mean is 1 for a standard normal score."""
    return min(score * score, _HUBER * _HUBER) / _HUBER_MEAN_SQUARE


@kernel
def standardised(raw: Floats, information: Floats, centre: float, scale: float, freedom: float) -> Floats:
    """The observed scores, made standard normal under the null."""
    normal = np.empty(len(raw))
    for t in range(len(raw)):
        normal[t] = made_normal(raw[t], centre, scale, freedom) if information[t] > 0.0 else 0.0
    return normal


@kernel
def measure(raw: Floats, information: Floats, mean: Floats, weight: Floats) -> tuple[Null, Floats]:
    """The null of these scores, and the scores made normal by it. `weight` is about 0 in the events found so far."""
    centre = _centre(raw, weight)
    beyond = _lone_tails(raw, information, mean, centre, _lag_correlation(raw, weight))
    freedom, scale = _student_fit(_shared_tails(beyond))
    normal = standardised(raw, information, centre, scale, freedom)
    return Null(centre, scale, freedom, window_spreads(normal, information, weight)), normal


@vector_kernel
def is_calm(null: Null, mean: Floats) -> bool:
    """Whether the tails are seen to be normal. Those of small counts cannot be measured."""
    plenty = 0
    for t in range(len(mean)):
        plenty += mean[t] > _FEW
    return null.freedom == GAUSSIAN and 2 * plenty > len(mean)


@vector_kernel
def _centre(scores: Floats, weight: Floats) -> float:
    total = 0.0
    known = 10.0
    for t in range(len(scores)):
        total += weight[t] * min(max(scores[t], -3.0), 3.0)
        known += weight[t]
    return total / known


@vector_kernel
def _lag_correlation(scores: Floats, weight: Floats) -> float:
    """Of neighbouring scores outside events; at least 0."""
    cross = 0.0
    squares = 1e-9
    for t in range(1, len(scores)):
        before = weight[t - 1] * min(max(scores[t - 1], -_HUBER), _HUBER)
        own = weight[t] * min(max(scores[t], -_HUBER), _HUBER)
        cross += before * own
        squares += own * own
    return max(cross / squares, 0.0)


@kernel
def _lone_tails(scores: Floats, information: Floats, mean: Floats, centre: float, correlation: float) -> Floats:
    """Shape (2, _CELLS + 1): how many lone bins lie beyond each multiple of _CELL, below the centre and above it.

    Events last, so a bin is lone if its neighbours are ordinary, but for an echo that the `correlation` explains.
    A small count has no lower tail, and is left out.
    """
    beyond = np.zeros((2, _CELLS + 1))
    for t in range(1, len(scores) - 1):
        if information[t] > 0.0 and mean[t] > _FEW:
            score = scores[t] - centre
            sign = 1.0 if score > 0.0 else -1.0
            neighbour = max(sign * (scores[t - 1] - centre), sign * (scores[t + 1] - centre))
            lone = neighbour < 1.0 + _ECHO * correlation * abs(score)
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
        lesser = min(beyond[0, round(_MIRROR * cell)], above) if above > below else above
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
def _huber_spread(sums: Floats, known: Floats, start: float) -> float:
    """The deviation of sums / √known, by Huber's proposal 2, with no weight on windows that have no bins."""
    variance = start * start
    for _ in range(4):
        total = windows = 0.0
        for i in range(len(sums)):
            total += min(sums[i] * sums[i], _HUBER * _HUBER * variance * known[i])
            windows += known[i]
        variance = total / (_HUBER_MEAN_SQUARE * windows + 1e-300)
    return math.sqrt(variance)


@kernel
def window_spreads(scores: Floats, information: Floats, weight: Floats) -> Floats:
    """`Null.spreads`, up to the widest window of which the series has a dozen. They start from 1 and never fall."""
    sums = np.empty(len(scores))
    known = np.empty(len(scores))
    for t in range(len(scores)):
        known[t] = weight[t] * (information[t] > 0.0)
        sums[t] = weight[t] * scores[t]
    spreads = np.ones(64)
    widths = 0
    n = len(sums)
    while n >= _LEAST_WINDOWS or widths == 0:
        narrower = spreads[max(widths - 1, 0)]
        spreads[widths] = max(_huber_spread(sums[:n], known[:n], narrower), narrower)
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
