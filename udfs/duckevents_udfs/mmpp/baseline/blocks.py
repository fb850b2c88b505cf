"""Totals by block, which is a day for finer bins, and a running median of them that no event can drag.

The level, its shifts and the long cycles are all fitted to blocks. Every fit starts from the running median, and
gives outlying blocks little weight but never none, so it cannot run away from the data.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Bools, Floats, inline, kernel, unsigned
from duckevents_udfs.stats.medians import MEDIAN_SQUARE, median, running_median

HALF_COUNT = 0.5
"""Added before a logarithm is taken of a count."""


class Blocking(NamedTuple):
    """Block b holds bins b * size - offset up to (b + 1) * size - offset."""

    size: int
    offset: int
    lasting: int  # blocks: a change that lasts this long is the level's, and a shorter one is an event
    cycle: int  # blocks in a period


class Blocks(NamedTuple):
    """Shape (B,). `observed` has the mean `exposure` times the level."""

    observed: Floats
    exposure: Floats  # 0 where nothing is learned from
    log_ratio: Floats  # of the two; NaN where there is no exposure
    pilot: Floats  # a running median of log_ratio
    trend: Floats  # the smooth part of the pilot
    dispersion: float  # of `observed` about the pilot


@inline
def student_weight(square: float, freedom: float) -> float:
    """The weight of a residual with this squared score, under Student's t."""
    return (freedom + 1.0) / (freedom + square)


@inline
def information(mean: float, dispersion: float) -> float:
    """mean^2 / variance, which is the precision of a count's logarithm."""
    return mean / (1.0 + dispersion * mean)


@kernel
def blocks_of(counts: Floats, mean: Floats, learn: Bools, blocking: Blocking) -> Blocks:
    """The totals of the learned bins, whose counts have these means times the level."""
    observed, exposure = block_totals(counts, mean, learn, blocking)
    return with_pilot(observed, exposure, blocking)


@kernel
def block_totals(counts: Floats, mean: Floats, learn: Bools, blocking: Blocking) -> tuple[Floats, Floats]:
    """The sums of the counts and of their means over each block's learned bins."""
    blocks = (len(counts) + blocking.offset - 1) // blocking.size + 1
    observed = np.zeros(blocks)
    exposure = np.zeros(blocks)
    for block in range(blocks):
        start = max(block * blocking.size - blocking.offset, 0)
        end = min((block + 1) * blocking.size - blocking.offset, len(counts))
        total = expected = 0.0
        for t in range(unsigned(start), unsigned(end)):
            total += counts[t] if learn[t] else 0.0
            expected += mean[t] if learn[t] else 0.0
        observed[block] = total
        exposure[block] = expected
    return observed, exposure


@kernel
def robust_dispersion(observed: Floats, exposure: Floats, log_level: Floats) -> float:
    """The dispersion at which half of the totals lie within 0.67 deviations of this level."""
    excess = np.full(len(observed), np.nan)
    for block in range(len(observed)):
        if exposure[block] > 0.0:
            mean = exposure[block] * math.exp(log_level[block]) + HALF_COUNT
            excess[block] = math.log((observed[block] + HALF_COUNT) / mean) ** 2 / MEDIAN_SQUARE - 1.0 / mean
    return max(median(excess), 0.0)


@kernel
def with_pilot(observed: Floats, exposure: Floats, blocking: Blocking) -> Blocks:
    """The totals with their running median, taken about a robust trend so that it is right at the ends too."""
    n = len(observed)
    typical = median(np.where(exposure > 0.0, exposure, np.nan))
    log_ratio = np.full(n, np.nan)
    for block in range(n):
        if exposure[block] > 0.0:
            log_ratio[block] = math.log(observed[block] / exposure[block] + HALF_COUNT / typical)

    lag = blocking.cycle * max(blocking.lasting // (4 * blocking.cycle), 1)
    slopes = np.full(n, np.nan)
    for block in range(n - lag):
        slopes[block + lag // 2] = (log_ratio[block + lag] - log_ratio[block]) / lag
    slopes = running_median(slopes, blocking.lasting)
    trend = np.zeros(n)
    for block in range(1, n):
        trend[block] = trend[block - 1] + (slopes[block] if exposure[block] > 0.0 else 0.0)

    pilot = running_median(log_ratio - trend, blocking.lasting) + trend
    return Blocks(observed, exposure, log_ratio, pilot, trend, robust_dispersion(observed, exposure, pilot))


@kernel
def pilot_precision(blocks: Blocks) -> Floats:
    """The precision of each block's log ratio, if it is in no event; 0 without exposure."""
    precision = np.zeros(len(blocks.observed))
    for block in range(len(precision)):
        precision[block] = information(blocks.exposure[block] * math.exp(blocks.pilot[block]), blocks.dispersion)
    return precision


@kernel
def long_run_variance(blocks: Blocks, precision: Floats, width: int) -> float:
    """How much more a sum of `width` blocks varies than if they were independent; at least 1."""
    squares = np.full(len(precision) - width + 1, np.nan)
    for start in range(len(squares)):
        total = known = 0.0
        for block in range(start, start + width):
            if precision[block] > 0.0:
                total += (blocks.log_ratio[block] - blocks.pilot[block]) * math.sqrt(precision[block])
                known += 1.0
        squares[start] = total * total / known
    return max(median(squares) / MEDIAN_SQUARE, 1.0)
