"""The exhaustive search: the least probable window over every start and width."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.rank.null import log_choose, log_tail
from duckevents_udfs.rank.ranks import Ranking, tied_log_p, untied_log_p
from duckevents_udfs.runtime.jit import Ints, Stop, kernel, stopped

Extremes = NDArray[np.int32]  # (2, max_width + 1): the largest deviation of each width, downwards then upwards

_LIGHT_TAIL = 2.2  # the deviate beyond which a narrower window's tail is always the lighter


class Window(NamedTuple):
    """A width of 0 stands for no window."""

    start: int
    width: int
    sign: int  # 1 for high values, -1 for low
    log_p: float


@kernel
def scan(ranking: Ranking, stretches: Ints, min_width: int, max_width: int, stop: Stop) -> Extremes:
    """Visit every window that lies within one of the stretches, rows of (start, end).

    At one width the p-value falls as the deviation grows, so only the two extremes are kept. The inner loop
    is SIMD as long as its indices are unsigned and its arithmetic stays in 32 bits.
    """
    prefix = ranking.prefix
    extremes = np.zeros((2, max_width + 1), np.int32)
    for row in range(len(stretches)):
        start, end = stretches[row, 0], stretches[row, 1]
        for width in range(min_width, min(max_width, end - start, ranking.n - 1) + 1):
            if stopped(stop):
                break
            low = high = np.int32(0)
            left, right = np.uint64(start), np.uint64(start + width)
            for i in range(np.uint64(end - start - width + 1)):
                deviation = np.int32(prefix[right + i] - prefix[left + i])
                low, high = min(low, deviation), max(high, deviation)
            extremes[0, width] = max(extremes[0, width], -low)
            extremes[1, width] = max(extremes[1, width], high)
    return extremes


@kernel
def best_window(ranking: Ranking, stretches: Ints, extremes: Extremes, sign: int) -> Window:
    """The least probable of one direction's extremes, by branch and bound over the widths.

    At equal deviates the narrowest window has the smallest p, so one tail probability can rule out a whole
    block of widths. Blocks double while they are ruled out, and halve when they are not.
    """
    n, side, widths = ranking.n, int(sign > 0), min(extremes.shape[1], max(ranking.n, 1))
    deviates = np.zeros(widths)
    best = widths - 1
    for width in range(1, widths):
        deviates[width] = extremes[side, width] / math.sqrt(width * (n - width) * (n + 1.0) / 3.0)
        if deviates[width] > deviates[best]:
            best = width
    if deviates[best] <= 0.0:
        return Window(0, 0, sign, 0.0)
    least = untied_log_p(ranking, float(extremes[side, best]), best)
    if ranking.cumulants.shape[1]:
        for width in range(1, widths):
            log_p = tied_log_p(ranking, float(extremes[side, width]), width, sign)
            if log_p < least:
                best, least = width, log_p

    first, size = min(1, widths), 2
    while first < widths:
        last, deviate = min(first + size, widths) - 1, 0.0
        for width in range(first, last + 1):
            deviate = max(deviate, deviates[width])
        if deviate > 0.0 and first == last:
            log_p = untied_log_p(ranking, float(extremes[side, first]), first)
            if log_p < least:
                best, least = first, log_p
        elif deviate > 0.0 and -log_choose(float(n), float(min(last, n // 2))) < least:
            m = float(min(first, n - last))
            u = 0.5 * m * (n - m) - max(deviate, _LIGHT_TAIL) * math.sqrt(m * (n - m) * (n + 1.0) / 12.0)
            if u < 1.0 or log_tail(np.floor(u) - 1.0, m, float(n)) < least:
                size = (last - first + 1) // 2
                continue
        first, size = last + 1, 2 * size

    for row in range(len(stretches)):
        for start in range(stretches[row, 0], stretches[row, 1] - best + 1):
            if sign * (ranking.prefix[start + best] - ranking.prefix[start]) == extremes[side, best]:
                return Window(start, best, sign, least)
    return Window(0, 0, sign, 0.0)
