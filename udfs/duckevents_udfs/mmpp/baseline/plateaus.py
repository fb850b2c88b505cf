"""Long events, which the level must not follow: runs of blocks that stand off the pilot, with an abrupt edge.

A smooth curve would bend towards such a run, hide part of it, and leave a false event on either side.
"""

import math

import numpy as np

from duckevents_udfs.mmpp.baseline.blocks import Blocks, long_run_variance, pilot_precision
from duckevents_udfs.mmpp.chain.emissions import POISSON, normal_score
from duckevents_udfs.runtime.jit import Floats, kernel
from duckevents_udfs.stats.medians import median

_ALLOWANCE = 1.25  # deviations that a block must pass to add to a run, as in Page's cumulative sum
_CLIP = 4.0  # so that a run needs several blocks
_LEAST_GAIN = 9.0  # of a run's cumulative sum
_EDGE = 3  # blocks that are compared on each side of an edge,
_ABRUPT = 0.7  # and the share of the run's height by which they must differ


@kernel
def without_plateaus(blocks: Blocks) -> Blocks:
    """The totals, with what the pilot expects in place of those in long events."""
    known = np.flatnonzero(blocks.exposure > 0.0)
    spread = math.sqrt(long_run_variance(blocks, pilot_precision(blocks), min(_EDGE, len(blocks.observed))))
    expected = np.empty(len(known))
    scores = np.empty(len(known))
    residual = np.empty(len(known))
    for i, block in enumerate(known):
        expected[i] = blocks.exposure[block] * math.exp(blocks.pilot[block])
        scores[i] = normal_score(blocks.observed[block], expected[i], blocks.dispersion + POISSON) / spread
        residual[i] = blocks.log_ratio[block] - blocks.pilot[block]

    observed = blocks.observed.copy()
    start = 0
    while start < len(known):
        sign = 1.0 if scores[start] > 0.0 else -1.0
        end = _end_of_run(scores, start, sign)
        if end > start and _is_abrupt(residual, start, end, sign):
            for i in range(start, end):
                observed[known[i]] = expected[i]
        start = max(end, start + 1)
    return Blocks(observed, blocks.exposure, blocks.log_ratio, blocks.pilot, blocks.trend, blocks.dispersion)


@kernel
def _end_of_run(scores: Floats, start: int, sign: float) -> int:
    """Where the cumulative sum from `start` peaks; `start` itself if it never gains enough."""
    best = total = 0.0
    end = start
    for i in range(start, len(scores)):
        total += min(sign * scores[i], _CLIP) - _ALLOWANCE
        if total <= max(best - _CLIP, 0.0):
            break
        if total > best:
            best = total
            end = i + 1
    return end if best >= _LEAST_GAIN else start


@kernel
def _is_abrupt(residual: Floats, start: int, end: int, sign: float) -> bool:
    """Whether a run gains or loses most of its height at an edge. A median of no blocks is NaN, and says no."""
    least = _ABRUPT * sign * median(residual[start:end])
    rise = median(residual[start : start + _EDGE]) - median(residual[max(start - _EDGE, 0) : start])
    fall = median(residual[end - _EDGE : end]) - median(residual[end : end + _EDGE])
    return sign * rise > least or sign * fall > least
