"""Standardised residuals, which is all that the chain and the null know of a series, whatever its family."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import IDENTITY, Moments, room
from duckevents_udfs.baseline.noise import FEW
from duckevents_udfs.runtime.jit import Floats, Ints, kernel, unsigned

_BOUNDLESS = 1e9  # deviations


class Scores(NamedTuple):
    """What T bins say of events. All are 0 where a bin is unobserved."""

    raw: Floats  # in the model's deviations
    known: Floats  # 1
    fall: Floats  # the deviations by which the total could fall,
    rise: Floats  # and rise
    plenty: Floats  # 1 if the mean is large enough to have both tails


@kernel
def scores_of(
    link: int,
    normal: Floats,
    values: Floats,
    exposure: Floats,
    moments: Moments,
    weight: Floats,
    slots: Ints,
    error: Floats,
) -> Scores:
    """From the family's `normal` scores. They allow for the `error` of each slot's fit, and a bin's `weight` in it."""
    mean, slope, unit, dispersion = moments
    table = np.empty((5, len(values)))
    raw, known, fall, rise, plenty = table[0], table[1], table[2], table[3], table[4]
    for t in range(len(values)):
        raw[t] = error[unsigned(slots[t])]
    for t in range(len(values)):
        known[t] = values[t] == values[t]
        precision = known[t] / (slope[t] * (unit[t] + dispersion[t] * slope[t]))
        leverage = min(raw[t] * precision * slope[t] * slope[t], 0.5)
        raw[t] = known[t] * normal[t] * math.sqrt(1.0 - leverage) / (1.0 - weight[t] * leverage)
        below, above = room(link, exposure[t], mean[t])
        fall[t] = min(below * math.sqrt(precision), _BOUNDLESS) if known[t] else 0.0
        rise[t] = min(above * math.sqrt(precision), _BOUNDLESS) if known[t] else 0.0
        plenty[t] = known[t] * (link == IDENTITY or slope[t] > FEW * unit[t])
    return Scores(raw, known, fall, rise, plenty)
