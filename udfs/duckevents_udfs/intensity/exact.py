"""The paper's dynamic programme (section 5), made nearly linear by functional pruning.

With its last change at i and its last rate λ, the best fit up to j scores

    before[i] + m log λ - d (λ - 1),    m = counts[j] - counts[i],  d = exposure[j] - exposure[i].

Moving j adds the same function of λ to every i. So a change that is not the best for any λ never will be,
and it is enough to keep the upper envelope: intervals of λ, each with the change that owns it.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.intensity.timeline import Cells
from duckevents_udfs.jit import Floats, Ints, Stop, inline, kernel, stopped

_LOG_RATE_LIMIT = 70.0
_MAX_INTERVALS = 100_000
# An envelope is a table with a row an interval: where it starts, and its owner's place and totals.
_LOG_RATE, _RATE, _OWNER, _SCORE, _COUNT, _EXPOSURE = range(6)


class Limits(NamedTuple):
    """The least that a piece may hold, and the work after which a search gives up."""

    events: float
    exposure: float
    work: float


@inline
def gain(events: float, exposure: float) -> float:
    """The log-likelihood of a piece at its own rate, less that at the series' mean rate."""
    return events * math.log(events / exposure) + (exposure - events) if events > 0.0 else exposure


@inline
def allowed(events: float, exposure: float, limits: Limits) -> bool:
    return events >= limits.events and exposure >= limits.exposure


@kernel
def _crossing(height: float, side: float) -> float:
    """The root of e^z - 1 - z = height that has the sign of `side`."""
    s = side * math.sqrt(2.0 * height)
    if abs(s) < 2.0:
        z = s * (1.0 + s * (-1 / 6 + s * (1 / 36 + s * (-1 / 270 + s * (1 / 4320 + s * (1 / 17010))))))
        if abs(s) < 0.05:
            return z
    else:
        z = math.log(1.0 + height + math.log(1.0 + height + s)) if side > 0.0 else -1.0 - height
    for _ in range(8):
        power = math.exp(z)
        miss, slope = power - 1.0 - z - height, power - 1.0
        step = miss * slope / (slope * slope - 0.5 * miss * power)  # Halley's
        z -= step
        if abs(step) < 1e-5:
            break
    return z


@inline
def _put(table: Floats, row: int, log_rate: float, rate: float, owner: tuple[float, float, float, float]) -> None:
    table[row, _LOG_RATE], table[row, _RATE] = log_rate, rate
    table[row, _OWNER], table[row, _SCORE], table[row, _COUNT], table[row, _EXPOSURE] = owner


@inline
def _admit(old: Floats, size: int, new: Floats, change: tuple[float, float, float, float]) -> int:
    """Write to `new` the envelope with one more change in it; return its size.

    An owner's lead over the newcomer is concave in log λ, so it keeps one stretch of its interval at most.
    """
    rows, taking = 0, False
    if size == 0:
        _put(new, 0, -_LOG_RATE_LIMIT, math.exp(-_LOG_RATE_LIMIT), change)
        rows = 1
    for i in range(size):
        owner = (old[i, _OWNER], old[i, _SCORE], old[i, _COUNT], old[i, _EXPOSURE])
        lead, m, d = owner[1] - change[1], change[2] - owner[2], change[3] - owner[3]
        low, low_rate, high, high_rate = old[i, _LOG_RATE], old[i, _RATE], old[i + 1, _LOG_RATE], old[i + 1, _RATE]
        keeps_low = lead + m * low - d * (low_rate - 1.0) > 0.0
        keeps_high = lead + m * high - d * (high_rate - 1.0) > 0.0
        start, end = low, high
        if not (keeps_low and keeps_high):
            end = low
            if m == 0.0:
                if keeps_low:
                    end = min(math.log(1.0 + lead / d), high)
            elif keeps_low or keeps_high or low_rate * d <= m <= high_rate * d:
                centre = math.log(m / d)
                peak = lead + m * centre + (d - m)
                # Evenly spaced events tie every change. Rounding must not keep them all alive.
                if peak > 1e-15 * (change[3] + abs(change[1])):
                    start = low if keeps_low else max(centre + _crossing(peak / m, -1.0), low)
                    end = high if keeps_high else min(centre + _crossing(peak / m, 1.0), high)
        if (start > low or end <= start) and not taking:
            _put(new, rows, low, low_rate, change)
            rows, taking = rows + 1, True
        if end > start:
            _put(new, rows, start, low_rate if start == low else math.exp(start), owner)
            rows, taking = rows + 1, end < high
            if taking:
                _put(new, rows, end, math.exp(end), change)
                rows += 1
    new[rows, _LOG_RATE], new[rows, _RATE] = _LOG_RATE_LIMIT, math.exp(_LOG_RATE_LIMIT)
    return rows


@inline
def _summit(envelope: Floats, size: int, count: float, exposure: float) -> int:
    """The row of the envelope's highest point. Only an interval that holds its owner's own rate needs a logarithm."""
    best, top = 0, -np.inf
    for i in range(size):
        m, d = count - envelope[i, _COUNT], exposure - envelope[i, _EXPOSURE]
        if (envelope[i, _RATE] * d * (1 - 1e-6) <= m <= envelope[i + 1, _RATE] * d * (1 + 1e-6)) or i == 0:
            score = envelope[i, _SCORE] + gain(m, d)
            if score > top:
                best, top = i, score
    return best


@kernel
def extend(
    cells: Cells, limits: Limits, penalty: float, before: Floats, after: Floats, last: np.ndarray, stop: Stop
) -> float:
    """after[j] = max over i < j of before[i] + gain(i, j) - penalty, and last[j] = that i.

    `after` may be `before` itself, which allows any number of pieces. Returns the work done, in intervals
    visited: more than `limits.work` if it gave up.
    """
    counts, exposure = cells
    capacity = min(2 * len(counts) + 8, _MAX_INTERVALS)
    tables = np.empty((2, 3 * capacity + 1, 6))
    side, size, waiting, work = 0, 0, 0, 0.0
    for j in range(1, len(counts)):
        # A change enters only once the piece after it is large enough, which keeps the limits exact.
        while waiting < j and allowed(counts[j] - counts[waiting], exposure[j] - exposure[waiting], limits):
            if before[waiting] > -np.inf:
                change = (float(waiting), before[waiting], counts[waiting], exposure[waiting])
                size = _admit(tables[side], size, tables[1 - side], change)
                side, work = 1 - side, work + size
                if size > capacity or work > limits.work or stopped(stop):
                    return np.inf
            waiting += 1
        after[j] = -np.inf
        if size:
            i = int(tables[side, _summit(tables[side], size, counts[j], exposure[j]), _OWNER])
            after[j], last[j] = before[i] + gain(counts[j] - counts[i], exposure[j] - exposure[i]) - penalty, i
    return work


@kernel
def _trace(last: np.ndarray, pieces: int) -> Ints:
    """The edges of the best pieces. `last` has a row for each number of pieces, or one for all."""
    edges = np.empty(last.shape[1], np.int64)
    first = len(edges) - 1
    edges[first] = first
    while edges[first] > 0:
        pieces = max(pieces - 1, 0)
        edges[first - 1] = last[pieces, edges[first]]
        first -= 1
    return edges[first:]


class TooSlowError(Exception):
    """A search passed `Limits.work`, or was stopped."""


def penalised(cells: Cells, limits: Limits, penalty: float, stop: Stop) -> Ints:
    """The edges that maximise the log-likelihood less `penalty` a change. One piece must be allowed."""
    best, last = np.zeros(len(cells.counts)), np.zeros((1, len(cells.counts)), np.int32)
    if extend(cells, limits, penalty, best, best, last[0], stop) > limits.work:
        raise TooSlowError
    return _trace(last, 1)


def layered(cells: Cells, limits: Limits, pieces: int, trace: bool, stop: Stop) -> tuple[Floats, Ints]:
    """The best gain for 1, 2, ... pieces, as far as they fit; with `trace`, also the edges of the last."""
    size = len(cells.counts)
    last = np.zeros((pieces if trace else 1, size), np.int32)
    before, gains = np.full(size, -np.inf), []
    before[0] = 0.0
    for layer in range(pieces):
        after = np.full(size, -np.inf)
        limits = limits._replace(
            work=limits.work - extend(cells, limits, 0.0, before, after, last[layer * trace], stop)
        )
        if limits.work < 0:
            raise TooSlowError
        if after[-1] == -np.inf:
            break
        before = after
        gains.append(after[-1])
    return np.array(gains), _trace(last, len(gains)) if trace else np.empty(0, np.int64)
