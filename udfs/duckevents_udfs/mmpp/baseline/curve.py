"""The level between its steps: a smooth curve through the block totals, as stiff as cross-validation allows."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.baseline.blocks import HALF_COUNT, Blocks, information, robust_dispersion, student_weight
from duckevents_udfs.mmpp.baseline.whittaker import FLAT, STRAIGHT, WIDEST, smooth
from duckevents_udfs.mmpp.chain.emissions import POISSON, TINY, normal_score
from duckevents_udfs.runtime.jit import Floats, Ints, inline, kernel, unsigned
from duckevents_udfs.runtime.vectormath import exp, log

_FOLDS = 3
_FINEST = 8  # the narrowest bandwidth is this part of `lasting`; a narrower one would follow events
_REWEIGHTINGS = 4
_SMALL_COUNT = 5.0  # under which residuals are taken as they are, and over which as logarithms
_RANGE = math.log(1.5)  # how far the curve may rise above the running median, which no event can drag
_LARGEST_STEP = 3.0  # of a working value from the curve
_ZERO_RANGE = 6.0  # how far it may sink below the median of a stretch of zeros


class Shape(NamedTuple):
    """How the curve may bend: on which scale, and over how many blocks."""

    bandwidth: float  # or FLAT, or STRAIGHT
    logarithmic: bool


@kernel
def choose_shape(blocks: Blocks, pieces: Ints, lasting: int, freedom: float) -> tuple[Shape, float]:
    """The shape that best predicts stretches that are left out, and the dispersion about those predictions.

    `pieces` has a row of (first block, past the last) for each stretch between steps. A quarter of `lasting` is left
    out at a time, so that a curve gains nothing by following what neighbouring days share. The stiffer of two
    shapes stays unless the other is better by a standard error.
    """
    n = len(blocks.observed)
    gap = max(lasting // 4, 1)
    on_logs = _linearise(blocks, blocks.pilot, True, blocks.dispersion, freedom)
    on_counts = _linearise(blocks, blocks.pilot, False, blocks.dispersion, freedom)
    best = Shape(FLAT, True)
    best_prediction = _cross_validate(blocks, on_logs[0], on_logs[1], pieces, best, gap)
    best_losses = _losses(blocks, best_prediction, gap, freedom)
    bandwidth = STRAIGHT
    while bandwidth >= max(lasting / _FINEST, 0.8) and n >= _FOLDS * gap:
        for logarithmic in (True, False):
            shape = Shape(bandwidth, logarithmic)
            values, weights = on_logs if logarithmic else on_counts
            prediction = _cross_validate(blocks, values, weights, pieces, shape, gap)
            losses = _losses(blocks, prediction, gap, freedom)
            gains = best_losses - losses
            if gains.sum() > gains.std() * math.sqrt(len(gains)) + 0.5:
                best = shape
                best_prediction = prediction
                best_losses = losses
        if bandwidth == STRAIGHT:
            bandwidth = 2.0 * lasting
            while 2.0 * bandwidth < min(n / 4, WIDEST):
                bandwidth *= 2.0
        bandwidth /= 2.0
    return best, robust_dispersion(blocks.observed, blocks.exposure, best_prediction)


@kernel
def fit_curve(blocks: Blocks, pieces: Ints, shape: Shape, dispersion: float, freedom: float) -> Floats:
    """The log level at each block, by iteratively reweighted least squares from the running median."""
    level = blocks.pilot.copy()
    for _ in range(_REWEIGHTINGS):
        values, weights = _linearise(blocks, level, shape.logarithmic, dispersion, freedom)
        _smooth_pieces(blocks, values, weights, pieces, shape, level)
    return level


@kernel
def _linearise(
    blocks: Blocks, level: Floats, logarithmic: bool, dispersion: float, freedom: float
) -> tuple[Floats, Floats]:
    """The working values and Student-t weights of one step of Fisher scoring."""
    values = np.empty(len(level))
    weights = np.empty(len(level))
    # Half a count in all keeps the level of a stretch of zeros finite.
    prior = HALF_COUNT / len(level)
    for block in range(len(level)):
        factor = exp(level[block])
        mean = blocks.exposure[block] * factor + TINY
        observed = blocks.observed[block] + prior
        residual = log((observed + _SMALL_COUNT) / (mean + _SMALL_COUNT)) * (1.0 + _SMALL_COUNT / mean)
        weight = information(mean, dispersion) * student_weight(_square(observed, mean, dispersion), freedom)
        if blocks.exposure[block] == 0.0:
            weight = residual = 0.0
        values[block] = level[block] + min(residual, _LARGEST_STEP) if logarithmic else factor * (1.0 + residual)
        weights[block] = weight if logarithmic else weight / (factor * factor)
        if not logarithmic and mean > _SMALL_COUNT:
            values[block] = observed / blocks.exposure[block]
    return values, weights


@inline
def _square(observed: float, mean: float, dispersion: float) -> float:
    """A total's squared score."""
    return normal_score(observed, mean, dispersion + POISSON) ** 2


@kernel
def _smooth_pieces(blocks: Blocks, values: Floats, weights: Floats, pieces: Ints, shape: Shape, level: Floats) -> None:
    for piece in range(len(pieces)):
        own = slice(pieces[piece, 0], pieces[piece, 1])
        smooth(values[own], weights[own], shape.bandwidth, level[own])
        for block in range(unsigned(own.start), unsigned(own.stop)):
            fitted = level[block] if shape.logarithmic else log(max(level[block], TINY))
            # The median of small counts is too high, by the half count that keeps its logarithm finite.
            plenty = blocks.exposure[block] * exp(blocks.pilot[block]) > _SMALL_COUNT
            lowest = blocks.pilot[block] - (2.0 * _RANGE if plenty else _ZERO_RANGE)
            highest = blocks.pilot[block] + _RANGE
            if shape.bandwidth == STRAIGHT and blocks.exposure[block] > 0.0:
                # No event can bend a line, so it may go as far as the counts do, where the median lags a steep end.
                lowest = min(lowest, blocks.log_ratio[block] - _RANGE)
                highest = max(highest, blocks.log_ratio[block])
            level[block] = min(max(fitted, lowest), highest)


@kernel
def _cross_validate(blocks: Blocks, values: Floats, weights: Floats, pieces: Ints, shape: Shape, gap: int) -> Floats:
    """The log level at each block, from a curve fitted without its stretch of `gap` blocks."""
    prediction = blocks.pilot.copy()
    level = blocks.pilot.copy()
    for fold in range(_FOLDS):
        kept = weights.copy()
        for start in range(fold * gap, len(kept), _FOLDS * gap):
            kept[start : start + gap] = 0.0
        _smooth_pieces(blocks, values, kept, pieces, shape, level)
        for start in range(fold * gap, len(kept), _FOLDS * gap):
            for block in range(start, min(start + gap, len(kept))):
                prediction[block] = level[block]
    return prediction


@kernel
def _losses(blocks: Blocks, prediction: Floats, gap: int, freedom: float) -> Floats:
    """The Student-t loss of a prediction in each stretch of `gap` blocks."""
    each = np.empty(len(prediction))
    for block in range(len(prediction)):
        square = _square(blocks.observed[block], blocks.exposure[block] * exp(prediction[block]), blocks.dispersion)
        each[block] = log(freedom + square) if blocks.exposure[block] > 0.0 else 0.0
    losses = np.empty((len(prediction) + gap - 1) // gap)
    for stretch in range(len(losses)):
        total = 0.0
        for block in range(stretch * gap, min((stretch + 1) * gap, len(each))):
            total += each[unsigned(block)]
        losses[stretch] = total
    return losses
