"""The exhaustive search: the least probable window over every start and width, by branch and bound.

A window's deviation is twice its rank sum's distance from the mean, and its deviate is that in standard deviations.
Both bounds rest on one fact: at equal deviates, the narrower window has the smaller p. Above half the series it is
the points outside a window that count, so "narrower" means a smaller min(width, n - width).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.rank.ranks import Ranking, tied_log_p, untied_log_p
from duckevents_udfs.rank.wilcoxon import log_choose, log_tail, log_tail_bound
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, borrowing, inline, kernel, stopped, unsigned

Sums = NDArray[np.int32]

_LIGHT_TAIL = 2.2  # the deviate beyond which a narrower window's tail is always the lighter
_STRONG = -20.0  # ln p
_TILE = 16  # starts, and widths, that are ruled out together
_HIGHEST_HOPELESS, _HOPELESS_STEP = 6.0, 0.1  # deviates
_MOST_DEVIATION = 2.0**31 - 1
_MARGIN = 0.99  # of a deviate, for the steps between whole sums


class Window(NamedTuple):
    """A run of points, with ln p of its rank sum. A width of 0 stands for no window."""

    start: int
    width: int
    sign: int  # 1 for high values, -1 for low
    log_p: float


class Extremes(NamedTuple):
    """The most that windows of each width deviate."""

    deviations: Sums  # (2, max_width + 1): downwards, then upwards
    scales: Floats  # what turns them into deviates, for the widths under n


@inline
def _standard_deviation(width: int, n: int) -> float:
    """Of a window's deviation, when nothing happens."""
    return math.sqrt(width * (n - width) * (n + 1.0) / 3.0)


@kernel
def _deviate_scales(widths: int, n: int) -> Floats:
    """For widths below `widths`, what turns a deviation into a deviate. A loop of their own makes the roots SIMD."""
    scales = np.empty(widths)
    for width in range(widths):
        inside = float(np.int32(width))  # AVX2 cannot convert 64-bit integers
        scales[width] = math.sqrt(3.0 / (inside * (n - inside) * (n + 1.0)))
    scales[:1] = 0.0
    return scales


@kernel
def scan(ranking: Ranking, stretches: Ints, min_width: int, max_width: int, ceiling: float, stop: Stop) -> Extremes:
    """The extremes of each width, among the windows that lie within one of the stretches, rows of (start, end).

    Widths are taken in bands, from the narrowest. A tile of starts is passed over if none of its windows can reach
    the deviate of a narrower one. So a width's extreme is exact whenever it may be the least probable of all,
    and its ln p may be below `ceiling`.
    """
    n = ranking.n
    extremes = np.zeros((2, max_width + 1), np.int32)
    widest = min(max_width, n - 1)
    bounds = _tile_bounds(ranking.prefix)
    scales = _deviate_scales(max(widest + 1, 0), n)
    leading = np.zeros((2, widest // _TILE + 2))  # the greatest deviate in all bands before each
    hopeless = _hopeless_deviate(ceiling, n)
    for band in range(min_width // _TILE, widest // _TILE + 1):
        if stopped(stop):
            break
        widths = (max(band * _TILE, min_width), min((band + 1) * _TILE - 1, widest))
        narrowest = min(widths[0], n - widths[1])
        bars = (_bar(ranking, leading[0], narrowest), _bar(ranking, leading[1], narrowest))
        for row in range(len(stretches)):
            _scan_band(ranking.prefix, bounds, (stretches[row, 0], stretches[row, 1]), widths, bars, extremes)
        for side in range(2):
            deviate = max(leading[side, band], hopeless if band else 0.0)
            for width in range(widths[0], widths[1] + 1):
                deviate = max(deviate, extremes[side, unsigned(width)] * scales[unsigned(width)])
            leading[side, band + 1] = deviate
    return Extremes(extremes, scales)


@kernel
def _hopeless_deviate(ceiling: float, n: int) -> float:
    """A deviate at which no window beyond the first two bands has an ln p below `ceiling`; 0 if none is known."""
    if n < 4 * _TILE:
        return 0.0
    deviate = min(math.sqrt(-2.0 * ceiling), _HIGHEST_HOPELESS)
    while deviate >= _LIGHT_TAIL:
        if log_tail_bound(deviate, 2.0 * _TILE, float(n)) >= ceiling:
            return deviate
        deviate -= _HOPELESS_STEP
    return 0.0


@kernel
def _tile_bounds(prefix: Sums) -> Sums:
    """(2, tiles + 1): the least and the greatest running sum in each tile. The last tile is repeated."""
    tiles = (len(prefix) + _TILE - 1) // _TILE
    bounds = np.empty((2, tiles + 1), np.int32)
    for tile in range(tiles + 1):
        first = min(tile, tiles - 1) * _TILE
        low = high = prefix[first]
        for i in range(first, min(first + _TILE, len(prefix))):
            low = min(low, prefix[unsigned(i)])
            high = max(high, prefix[unsigned(i)])
        bounds[0, tile] = low
        bounds[1, tile] = high
    return bounds


@borrowing
def _bar(ranking: Ranking, leading: Floats, narrowest: int) -> int:
    """The deviation that a band's windows must pass to matter. Ties have a law of their own, and so no bar."""
    deviate = _MARGIN * leading[narrowest // _TILE]
    if deviate < _LIGHT_TAIL or ranking.cumulants.shape[1]:
        return 0
    return int(min(deviate * _standard_deviation(narrowest, ranking.n), _MOST_DEVIATION))


@borrowing
def _scan_band(
    prefix: Sums,
    bounds: Sums,
    stretch: tuple[int, int],
    widths: tuple[int, int],
    bars: tuple[int, int],
    extremes: Sums,
) -> None:
    """Visit each run of tiles whose windows, of these widths, may pass the bar downwards or upwards."""
    start, end = stretch
    if end - start < widths[0]:
        return
    band = widths[0] // _TILE
    last_tile = (end - widths[0]) // _TILE
    tile = start // _TILE
    # Most bands have no such tile, which a SIMD loop tells far sooner.
    passing = False
    for each in range(tile, last_tile + 1):
        passing |= _may_pass(bounds, each, band, bars)
    while passing and tile <= last_tile:
        first_tile = tile
        while tile <= last_tile and _may_pass(bounds, tile, band, bars):
            tile += 1
        if tile > first_tile:
            for width in range(widths[0], widths[1] + 1):
                _visit(prefix, max(first_tile * _TILE, start), min(tile * _TILE, end - width + 1), width, extremes)
        tile += 1


@borrowing
def _may_pass(bounds: Sums, tile: int, band: int, bars: tuple[int, int]) -> bool:
    """Windows that start in one tile end in one of two others, whose running sums bound their deviations."""
    near = unsigned(tile + band)
    far = unsigned(tile + band + 1)
    fall = np.int32(bounds[1, unsigned(tile)] - min(bounds[0, near], bounds[0, far]))
    rise = np.int32(max(bounds[1, near], bounds[1, far]) - bounds[0, unsigned(tile)])
    return bool((fall > np.int32(bars[0])) | (rise > np.int32(bars[1])))


@borrowing
def _visit(prefix: Sums, first: int, end: int, width: int, extremes: Sums) -> None:
    """Raise one width's extremes by the windows that start from `first` to before `end`.

    The loop is SIMD as long as its indices are unsigned and its arithmetic stays in 32 bits.
    """
    low = high = np.int32(0)
    left = np.uint64(first)
    right = np.uint64(first + width)
    for i in range(np.uint64(max(end - first, 0))):
        deviation = np.int32(prefix[right + i] - prefix[left + i])
        low = min(low, deviation)
        high = max(high, deviation)
    extremes[0, width] = max(extremes[0, width], -low)
    extremes[1, width] = max(extremes[1, width], high)


@kernel
def best_window(ranking: Ranking, stretches: Ints, extremes: Extremes, sign: int, ceiling: float) -> Window:
    """The least probable of one direction's extremes, and the first place where it is reached.

    Under a `ceiling` below 0 there is no window unless its ln p is lower still.
    """
    deviations = extremes.deviations[int(sign > 0)]
    width, log_p = _best_width(ranking, deviations, extremes.scales, sign, ceiling)
    if width > 0:
        prefix = ranking.prefix
        wanted = sign * deviations[width]
        for row in range(len(stretches)):
            for start in range(stretches[row, 0], stretches[row, 1] - width + 1):
                if prefix[unsigned(start + width)] - prefix[unsigned(start)] == wanted:
                    return Window(start, width, sign, log_p)
    return Window(0, 0, sign, 0.0)


@kernel
def _best_width(ranking: Ranking, deviations: Sums, scales: Floats, sign: int, ceiling: float) -> tuple[int, float]:
    """The width whose deviation is the least probable, or 0, and its ln p.

    One tail probability can rule out a whole block of widths. Blocks double while they are ruled out, and halve
    when they are not.
    """
    n = ranking.n
    widths = len(scales)
    deviates = np.empty(widths)
    for width in range(widths):
        deviates[width] = scales[width] * deviations[width]
    best = 0
    greatest = 0.0
    for width in range(widths):
        if deviates[width] > greatest:
            best = width
            greatest = deviates[width]
    if best == 0:
        return 0, 0.0
    least = 0.0
    if ceiling == 0.0 or _may_beat(ceiling, greatest, best, best, n):
        least = untied_log_p(ranking, float(deviations[best]), best)
    if ceiling < 0.0 and least >= ceiling:
        best = 0
        least = ceiling
    if ranking.cumulants.shape[1]:
        for width in range(1, widths):
            log_p = tied_log_p(ranking, float(deviations[width]), width, sign)
            if log_p < least:
                best = width
                least = log_p

    first = min(1, widths)
    size = 2
    while first < widths:
        last = min(first + size, widths) - 1
        deviate = 0.0
        for width in range(first, last + 1):
            deviate = max(deviate, deviates[unsigned(width)])
        if deviate > 0.0 and _may_beat(least, deviate, first, last, n):
            if first < last:
                size = (last - first + 1) // 2
                continue
            log_p = untied_log_p(ranking, float(deviations[first]), first)
            if log_p < least:
                best = first
                least = log_p
        first = last + 1
        size *= 2
    return best, least


@kernel
def _may_beat(log_p: float, deviate: float, first: int, last: int, n: int) -> bool:
    """Whether a width from `first` to `last` could be less probable than `log_p`, at this deviate."""
    narrowest = min(first, n - last)
    deviate = max(deviate, _LIGHT_TAIL)
    if log_tail_bound(deviate, float(narrowest), float(n)) >= log_p:
        return False
    if -log_choose(float(n), float(min(last, n // 2))) >= log_p:
        return False
    # The bound is near enough, unless the event is strong. One width is as soon worked out as ruled out.
    if first == last or log_p > _STRONG:
        return True
    u = 0.5 * (narrowest * (n - narrowest) - deviate * _standard_deviation(narrowest, n))
    return u < 1.0 or log_tail(np.floor(u) - 1.0, float(narrowest), float(n)) < log_p
