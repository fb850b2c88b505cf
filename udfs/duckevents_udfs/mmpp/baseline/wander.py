"""A weekly shape that wanders: light summer evenings, a new timetable, weekends after a lockdown.

Each bin is compared with the same slot in the periods around it, never with itself. What they share is added to the
baseline only as far as it is found to predict.
"""

import math

import numpy as np

from duckevents_udfs.mmpp.baseline.level import Shift
from duckevents_udfs.mmpp.baseline.slots import Moments, winsorised
from duckevents_udfs.mmpp.series import CountSeries
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Floats, Ints, kernel, unsigned, vector_kernel

MEMORY = 0.85
"""The weight of a period relative to the next nearer one, so about six on either side count."""

_PRIOR_PERIODS = 1.0  # that are taken to have had the usual shape
_SIGNIFICANT = 4.0  # standard errors


def followed(
    shifts: list[Shift],
    first: int,
    counts: Floats,
    moments: Moments,
    weight: Floats,
    series: CountSeries,
    tuning: Tuning,
) -> tuple[Floats, float]:
    """Each bin's departure from the usual shape, and the share of it that carries over from period to period.

    The series starts at bin `first` of those in which the shifts were found.
    """
    size = len(counts)
    cuts = np.array([0, *(shift.start - first for shift in shifts if 0 < shift.start - first < size), size])
    shape = np.ones(size)
    return shape, follow_shape(counts, moments, weight, series.slots, series.calendar.slots, cuts, tuning.clip, shape)


@vector_kernel
def _relative_errors(counts: Floats, moments: Moments, weight: Floats, clip: float) -> tuple[Floats, Floats]:
    """Each count's winsorised error relative to its mean, times its precision; and that precision."""
    mean, dispersion = moments
    errors = np.empty(len(counts))
    precision = np.empty(len(counts))
    for t in range(len(counts)):
        share = weight[t] / (1.0 + dispersion[t] * mean[t])
        errors[t] = share * (winsorised(counts[t], mean[t], dispersion[t], clip) - mean[t]) if weight[t] > 0.0 else 0.0
        precision[t] = share * mean[t]
    return errors, precision


@kernel
def follow_shape(
    counts: Floats, moments: Moments, weight: Floats, slots: Ints, size: int, cuts: Ints, clip: float, shape: Floats
) -> float:
    """Multiply `shape` by what each bin's neighbours predict, and give the share of their error that carries over.

    `cuts` holds 0, the bins at which the level shifts, and T: a shift may change the shape too.
    """
    errors, precision = _relative_errors(counts, moments, weight, clip)
    mean, dispersion = moments
    predicted = np.empty(len(counts))
    support = np.empty(len(counts))
    for piece in range(len(cuts) - 1):
        totals = np.zeros(size)
        weights = np.zeros(size)
        for t in range(cuts[piece], cuts[piece + 1]):
            slot = unsigned(slots[t])
            predicted[t] = totals[slot]
            support[t] = weights[slot]
            totals[slot] = MEMORY * totals[slot] + errors[t]
            weights[slot] = MEMORY * weights[slot] + precision[t]
        totals[:] = 0.0
        weights[:] = 0.0
        for t in range(cuts[piece + 1] - 1, cuts[piece] - 1, -1):
            slot = unsigned(slots[t])
            prior = _PRIOR_PERIODS * mean[t] / (1.0 + dispersion[t] * mean[t])
            predicted[t] = (predicted[t] + totals[slot]) / (support[t] + weights[slot] + prior)
            totals[slot] = MEMORY * totals[slot] + errors[t]
            weights[slot] = MEMORY * weights[slot] + precision[t]

    cross = 0.0
    squares = 1e-300
    for t in range(len(counts)):
        cross += errors[t] * predicted[t]
        squares += precision[t] * predicted[t] * predicted[t]
    if cross < _SIGNIFICANT * math.sqrt(squares):
        return 0.0
    share = min(cross / squares, 1.0)
    for t in range(len(counts)):
        shape[t] *= max(1.0 + share * predicted[t], 0.2)
    return share
