"""The paper's dynamic programme (section 5), made nearly linear by functional pruning.

With its last change at i and its last rate λ, the best fit up to j scores

    before[i] + m log λ - d (λ - 1),    m = counts[j] - counts[i],  d = exposure[j] - exposure[i].

Moving j adds the same function of λ to every i. So a change that is not the best for any λ never will be,
and it is enough to keep the upper envelope: intervals of λ, each with the change that owns it.
The pruning is pDPA (Rigaill, 2015) for a number of pieces, and FPOP (Maidstone and others, 2017) for a penalty.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.intensity.timeline import Cells
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, borrowing, inline, kernel, stopped


class Rate(NamedTuple):
    """λ beside its logarithm, which spares the inner loop from computing either."""

    log: float
    value: float


Change = tuple[float, float, float, float]
"""Its place, the best score up to it, and the running totals there."""

_LOWEST = Rate(-70.0, math.exp(-70.0))
_HIGHEST = Rate(70.0, math.exp(70.0))
"""The envelope spans rates this far from the series' mean, which is more than doubles let a piece be."""
_MAX_INTERVALS = 100_000
_ROUNDING = 1e-15
# An envelope is a table with a row an interval: where it starts, and its owner's place and totals.
_LOG_RATE, _RATE, _OWNER, _SCORE, _COUNT, _EXPOSURE = range(6)


class Limits(NamedTuple):
    """The least that a piece may hold, and the work after which a search gives up."""

    events: float
    duration: float
    work: float


MAX_WORK = 1e10
"""Intervals visited in one search: about a minute."""
NO_LIMITS = Limits(0.0, 0.0, MAX_WORK)


@inline
def gain(events: float, exposure: float) -> float:
    """The log-likelihood of a piece at its own rate, less that at the series' mean rate."""
    return events * math.log(events / exposure) + (exposure - events) if events > 0.0 else exposure


@borrowing
def gain_between(cells: Cells, start: int, end: int) -> float:
    """The `gain` of the piece between two places."""
    return gain(cells.counts[end] - cells.counts[start], cells.exposure[end] - cells.exposure[start])


@borrowing
def split_gain(cells: Cells, start: int, split: int, end: int) -> float:
    """What a change at `split` adds to the log-likelihood of the piece from `start` to `end`."""
    return gain_between(cells, start, split) + gain_between(cells, split, end) - gain_between(cells, start, end)


@borrowing
def allowed(cells: Cells, start: int, end: int, limits: Limits) -> bool:
    """Whether the piece between two places is large enough."""
    events = cells.counts[end] - cells.counts[start]
    return events >= limits.events and cells.duration[end] - cells.duration[start] >= limits.duration


@inline
def _crossing(height: float, side: float) -> tuple[float, float]:
    """The root z of e^z - 1 - z = height that has the sign of `side`, and e^z."""
    s = side * math.sqrt(2.0 * height)
    if abs(s) < 2.5:  # the series of z in s, which needs no refining near 0
        u = s * s
        odd = 1.0 + u * (1 / 36 + u * (1 / 4320 + u * (-139 / 5443200 + u * (-571 / 2351462400))))
        z = s * odd + u * (-1 / 6 + u * (-1 / 270 + u * (1 / 17010 + u * (1 / 204120 + u * (-281 / 1515591000)))))
        if abs(s) < 0.3:
            return z, 1.0 + z + height
    else:
        z = math.log(1.0 + height + math.log(1.0 + height + s)) if side > 0.0 else -1.0 - height
    power = step = 1.0
    while abs(step) > 1e-4:
        power = math.exp(z)
        slope = power - 1.0
        miss = slope - z - height
        step = miss * slope / (slope * slope - 0.5 * miss * power)  # Halley's: the error left is its cube
        z -= step
    return z, power * (1.0 - step * (1.0 - 0.5 * step))


@inline
def _put(table: Floats, row: int, start: Rate, owner: Change) -> None:
    """Write an interval of the envelope: the rate at which it starts, and the change that owns it."""
    table[row, _LOG_RATE], table[row, _RATE] = start
    table[row, _OWNER], table[row, _SCORE], table[row, _COUNT], table[row, _EXPOSURE] = owner


@inline
def _kept(lead: float, m: float, d: float, low: Rate, high: Rate, noise: float) -> tuple[Rate, Rate]:
    """The part of an interval in which lead + m log λ - d (λ - 1) is positive: one stretch, as that is concave."""
    keeps_low = lead + m * low.log - d * (low.value - 1.0) > 0.0
    keeps_high = lead + m * high.log - d * (high.value - 1.0) > 0.0
    if keeps_low and keeps_high:
        return low, high
    if m == 0.0:
        end = Rate(math.log(1.0 + lead / d), 1.0 + lead / d) if keeps_low else low
        return low, end if end.log < high.log else high
    if not (keeps_low or keeps_high or low.value * d <= m <= high.value * d):
        return low, low
    centre = math.log(m / d)
    peak = lead + m * centre + (d - m)
    # Evenly spaced events tie every change. Rounding must not keep them all alive.
    if peak <= noise:
        return low, low
    if not keeps_low:
        z, power = _crossing(peak / m, -1.0)
        low = Rate(centre + z, m / d * power) if centre + z > low.log else low
    if not keeps_high:
        z, power = _crossing(peak / m, 1.0)
        high = Rate(centre + z, m / d * power) if centre + z < high.log else high
    return low, high


@inline
def _admit(table: Floats, old: int, old_end: int, new: int, change: Change) -> int:
    """Copy the envelope in rows old:old_end to row `new` onwards, with one more change in it; return its end."""
    _, score, count, exposure = change
    noise = _ROUNDING * (exposure + abs(score))
    row = new
    taking = False  # whether the last row written belongs to the new change
    if old == old_end:
        _put(table, row, _LOWEST, change)
        row += 1
    for i in range(old, old_end):
        owner = (table[i, _OWNER], table[i, _SCORE], table[i, _COUNT], table[i, _EXPOSURE])
        low = Rate(table[i, _LOG_RATE], table[i, _RATE])
        high = Rate(table[i + 1, _LOG_RATE], table[i + 1, _RATE])
        lead = table[i, _SCORE] - score
        start, end = _kept(lead, count - table[i, _COUNT], exposure - table[i, _EXPOSURE], low, high, noise)
        if (start.log > low.log or end.log <= start.log) and not taking:
            _put(table, row, low, change)
            row += 1
            taking = True
        if end.log > start.log:
            _put(table, row, start, owner)
            row += 1
            taking = end.log < high.log
            if taking:
                _put(table, row, end, change)
                row += 1
    table[row, _LOG_RATE], table[row, _RATE] = _HIGHEST
    return row


@inline
def _summit(table: Floats, first: int, end: int, count: float, exposure: float) -> tuple[int, float]:
    """The owner and the height of the envelope's highest point.

    Only an interval in which the envelope stops rising can have it, which spares the others a logarithm.
    """
    best = 0
    top = -np.inf
    rising = True
    for i in range(first, end):
        m = count - table[i, _COUNT]
        d = exposure - table[i, _EXPOSURE]
        rose = rising | (m >= table[i, _RATE] * d)
        rising = m > table[i + 1, _RATE] * d
        if rose & (not rising):
            score = table[i, _SCORE] + gain(m, d)
            if score > top:
                best = int(table[i, _OWNER])
                top = score
    return best, top


@kernel
def extend(
    cells: Cells, limits: Limits, penalty: float, before: Floats, after: Floats, last: np.ndarray, stop: Stop
) -> float:
    """after[j] = max over i < j of before[i] + gain(i, j) - penalty, and last[j] = that i.

    `after` may be `before` itself, which allows any number of pieces. Returns the work done, in intervals
    visited: more than `limits.work` if it gave up.
    """
    counts, exposure, _ = cells
    capacity = min(2 * len(counts) + 8, _MAX_INTERVALS)
    # Two envelopes, each written from the other. One more change at most doubles the intervals.
    other = 2 * capacity + 2
    table = np.empty((2 * other, 6))
    first = end = 0  # the rows of the current envelope
    waiting = 0  # the next change to enter it
    work = 0.0
    for j in range(1, len(counts)):
        # A change enters only once the piece after it is large enough, which keeps the limits exact.
        while waiting < j and allowed(cells, waiting, j, limits):
            if before[waiting] > -np.inf:
                change = (float(waiting), before[waiting], counts[waiting], exposure[waiting])
                end = _admit(table, first, end, other - first, change)
                first = other - first
                work += end - first
                if end - first > capacity or work > limits.work or stopped(stop):
                    return np.inf
            waiting += 1
        after[j] = -np.inf
        if end > first:
            last[j], top = _summit(table, first, end, counts[j], exposure[j])
            after[j] = top - penalty
    return work


@kernel
def _finish(cells: Cells, limits: Limits, before: Floats, after: Floats, last: np.ndarray) -> None:
    """`extend` for the last place alone, which is all that a last piece needs."""
    j = len(cells.counts) - 1
    for i in range(j):
        if allowed(cells, i, j, limits) and before[i] + gain_between(cells, i, j) > after[j]:
            after[j] = before[i] + gain_between(cells, i, j)
            last[j] = i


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


@kernel
def penalised_edges(cells: Cells, limits: Limits, penalty: float, stop: Stop) -> Ints:
    """As `penalised`, but with no edges if it gave up."""
    best = np.zeros(len(cells.counts))
    last = np.zeros((1, len(cells.counts)), np.int32)
    work = extend(cells, limits, penalty, best, best, last[0], stop)
    return _trace(last, len(last)) if work <= limits.work else np.empty(0, np.int64)


def penalised(cells: Cells, limits: Limits, penalty: float, stop: Stop) -> Ints:
    """The edges that maximise the log-likelihood less `penalty` a change. One piece must be allowed."""
    edges = penalised_edges(cells, limits, penalty, stop)
    if not len(edges):
        raise TooSlowError
    return edges


def layered(cells: Cells, limits: Limits, pieces: int, trace: bool, stop: Stop) -> tuple[Floats, Ints]:
    """The best gain for 1, 2, ... pieces, as far as they fit; with `trace`, also the edges of the last."""
    size = len(cells.counts)
    last = np.zeros((pieces if trace else 1, size), np.int32)
    gains = []
    before = np.full(size, -np.inf)
    before[0] = 0.0
    for layer in range(pieces):
        after = np.full(size, -np.inf)
        pointers = last[layer if trace else 0]
        if layer == pieces - 1:
            _finish(cells, limits, before, after, pointers)
        else:
            work = extend(cells, limits, 0.0, before, after, pointers, stop)
            limits = limits._replace(work=limits.work - work)
        if limits.work < 0:
            raise TooSlowError
        if after[-1] == -np.inf:
            break
        before = after
        gains.append(after[-1])
    return np.array(gains), _trace(last, len(gains)) if trace else np.empty(0, np.int64)
