"""Lasting steps in the level.

Where the medians before and after a block differ most, a step is dated, and then weighed against the best smooth
curve by marginal likelihood. So steep growth is no step, and nor is a dip that recovers.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.baseline.blocks import Blocking, Blocks, long_run_variance, pilot_precision, student_weight
from duckevents_udfs.mmpp.baseline.whittaker import FLAT, STRAIGHT, smooth
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats, inline, kernel
from duckevents_udfs.stats.medians import median, running_median

_SLOPE_COST = 4.0  # these costs are in twice the log Bayes factor
_RAMP_COST = 8.0
_WORTH_A_LOOK = 3.0  # standard errors between the medians
_LEAST_LASTING = 4  # blocks


class Step(NamedTuple):
    """The level leaves its old course at block `start`, and is on its new one from block `end`."""

    start: int
    end: int
    change: float  # in the log level, as far as it lasts
    evidence: float  # twice the log Bayes factor against a smooth curve


@kernel
def find_steps(blocks: Blocks, blocking: Blocking, tuning: Tuning) -> list[Step]:
    """The steps, in no order. They are at least `blocking.lasting` from each other and from the ends."""
    steps = [Step(0, 0, 0.0, 0.0)][:0]
    n = len(blocks.observed)
    lasting = blocking.lasting
    if lasting < _LEAST_LASTING or n < 2 * lasting:
        return steps
    precision = pilot_precision(blocks)
    precision /= long_run_variance(blocks, precision, max(lasting // 4, 1))
    # A steep trend hides a step from the medians. But the running trend takes up most of a small step, so try both.
    for values in (blocks.log_ratio - blocks.trend, blocks.log_ratio):
        _add_steps(steps, values, blocks, precision, lasting, tuning)
    return steps


@kernel
def _add_steps(
    steps: list[Step], values: Floats, blocks: Blocks, precision: Floats, lasting: int, tuning: Tuning
) -> None:
    """Add the steps that the medians of `values` point to, and that the evidence bears out."""
    n = len(values)
    half = lasting // 2
    contrast = _contrasts(values, precision, lasting)
    free = np.ones(n, np.bool_)
    for block in np.argsort(-contrast):
        if contrast[block] < _WORTH_A_LOOK:
            break
        if not free[block]:
            continue
        low = max(block - 2 * lasting, 0)
        high = min(block + 2 * lasting, n)
        for other in steps:
            low = max(low, other.end) if other.start < block else low
            high = min(high, other.start) if other.start >= block else high
        if min(block - low, high - block) < lasting:
            continue
        free[max(block - half, 0) : block + half] = False
        start, end, change = _date(values[low:high], precision[low:high], block - low, lasting)
        if start < 0:
            continue
        evidence = _evidence(blocks, precision, low, high, low + start, low + end, lasting, tuning)
        if evidence > tuning.shift_evidence:
            steps.append(Step(low + start, low + end, change, evidence))


@kernel
def _contrasts(values: Floats, precision: Floats, lasting: int) -> Floats:
    """At each block, the difference between the medians before and after it, in standard errors."""
    half = lasting // 2
    middles = running_median(values, half)
    contrast = np.zeros(len(values))
    for block in range(lasting, len(values) - lasting + 1):
        before = block - half - 1
        after = block + half
        least = min(precision[before : before + half].max(), precision[block:after].max())
        error = math.sqrt(math.pi / lasting / (least + 1e-9))
        contrast[block] = abs(middles[after] - middles[before]) / error
    return contrast


@inline
def _progress(block: int, start: int, end: int) -> float:
    """How far a step has come: 0 before `start`, and 1 from `end`."""
    return min(max((block - start + 1.0) / (end - start + 1.0), 0.0), 1.0)


@kernel
def _date(values: Floats, precision: Floats, near: int, lasting: int) -> tuple[int, int, float]:
    """The start, end and lasting change of the best step near a block. The start is -1 if it does not last."""
    half = lasting // 2
    old = median(values[max(near - lasting, 0) : near])
    new = median(values[near : near + lasting])
    low = max(near - lasting, 0)
    high = min(near + lasting, len(values))
    best = np.inf
    best_start = best_end = -1
    duration = 0
    while duration <= half:
        for start in range(near - half - duration // 2, near + half + 1 - duration // 2):
            cost = _RAMP_COST if duration else 0.0
            for block in range(low, high):
                if precision[block] > 0.0:
                    error = values[block] - old - (new - old) * _progress(block, start, start + duration)
                    cost += _absolute_cost(error * math.sqrt(precision[block]))
            if cost < best:
                best = cost
                best_start = start
                best_end = start + duration
        duration += max(duration // 2, 1)

    if best_start < lasting or best_start + lasting > len(values):
        return -1, -1, 0.0
    # The level must still be new when a holiday season would be over, and have been old for as long.
    quarter = lasting // 4
    long_before = median(values[max(best_start - lasting - quarter, 0) : best_start - lasting + quarter + 1])
    long_after = median(values[best_start + lasting - quarter - 1 : best_start + lasting + quarter])
    kept = min((long_after - old) / (new - old), (new - long_before) / (new - old))
    return (best_start, best_end, kept * (new - old)) if kept > 0.5 else (-1, -1, 0.0)


@inline
def _absolute_cost(score: float) -> float:
    """Huber's loss: the square of a small score, and linear in a large one."""
    inner = min(abs(score), 1.0)
    return inner * (2.0 * abs(score) - inner)


@kernel
def _evidence(
    blocks: Blocks, precision: Floats, low: int, high: int, start: int, end: int, lasting: int, tuning: Tuning
) -> float:
    """Twice the log Bayes factor of a smooth curve with this step, against one without, on blocks low to high.

    For Whittaker's smoother, -2 log(marginal likelihood) is the penalised squared error plus √2 n / bandwidth.
    """
    n = high - low
    values = np.zeros(n)
    weights = np.zeros(n)
    step = np.empty(n)
    for i in range(n):
        block = low + i
        step[i] = _progress(block, start, end)
        if precision[block] > 0.0:
            values[i] = blocks.log_ratio[block] - blocks.pilot[start]
            square = (blocks.log_ratio[block] - blocks.pilot[block]) ** 2 * precision[block]
            weights[i] = precision[block] * min(student_weight(square, tuning.level_freedom), 1.0)

    smoothed = np.empty(n)
    smoothed_step = np.empty(n)
    without = with_step = np.inf
    for bandwidth in (FLAT, STRAIGHT, lasting / 1.0, lasting / 2, lasting / 4, lasting / 8, lasting / 16):
        smooth(values, weights, bandwidth, smoothed)
        smooth(step, weights, bandwidth, smoothed_step)
        cost = 0.0 if bandwidth == FLAT else _SLOPE_COST + math.sqrt(2.0) * n / bandwidth
        cross = 0.0
        leverage = 1e-9
        for i in range(n):
            cost += weights[i] * values[i] * (values[i] - smoothed[i])
            cross += weights[i] * step[i] * (values[i] - smoothed[i])
            leverage += weights[i] * step[i] * (step[i] - smoothed_step[i])
        without = min(without, cost)
        with_step = min(with_step, cost - cross * cross / leverage)
    return without - with_step - (_RAMP_COST if end > start else 0.0)


@kernel
def likeliest_bin(counts: Floats, mean: Floats, learn: Bools, old: float, new: float) -> int:
    """The bin at which a factor on the means most likely went from `old` to `new`, by Poisson likelihood."""
    best = total = 0.0
    best_bin = 0
    for t in range(len(counts)):
        if learn[t]:
            total += counts[t] * math.log(old / new) - mean[t] * (old - new)
        if total >= best:
            best = total
            best_bin = t + 1
    return best_bin
