"""How far a segment departs from what is expected of it, in units of its own noise.

The statistic is Bernstein's form of Neill's expectation-based Poisson ratio: excess^2 / (volume + excess / 3) is close
to twice its logarithm, and needs none. Three things widen it on real data:

- Each segment has a dispersion of its own, for windows of each width.
- Rows come in clumps, such as the lines of one order, so a surge counts only as so many of the segment's clumps.
- Segments share each bin's common change. That is taken out, but no segment follows it exactly.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duckevents_udfs.runtime.jit import Bools, Floats, Ints, inline, vector_kernel, zero
from duckevents_udfs.subsets.segments import Cells

Row = NDArray[np.float32]

UNEVEN = 0.25
"""The standard deviation of a segment's part in a common change, relative to that change."""

_CLIP = 4.0  # standard deviations, past which a window adds no more to its segment's dispersion
_ROUNDS = 4
_ZERO, _QUARTER, _THIRD, _HALF, _ONE, _TWO = map(np.float32, (0, 1 / 4, 1 / 3, 1 / 2, 1, 2))


class Sums(NamedTuple):
    """(bins, segments) of excess and volume. By bin, the common change as a share of volume.

    `doubt` is (bins, 2): the standard deviation of a segment's part in that change, for each unit of its volume and
    of its excess. The second is for storms, which multiply what is rare in some segments far more than in others.
    """

    excess: Cells
    volume: Cells
    common: Row
    doubt: Cells


class Noise(NamedTuple):
    """(widths, segments) of dispersions, and of the windows that each rests on. By segment, its cost.

    `clumps` is (2, segments): the size of the clumps that surges come in, and that of negative ones, such as refunds.
    """

    widths: Ints
    dispersion: Cells
    freedom: Cells
    clumps: Cells
    cost: Row


class Window(NamedTuple):
    """Each segment's sums over some bins. `shared` is the part of its excess that the common change accounts for."""

    excess: Row
    volume: Row
    shared: Row
    doubt: Row


@inline
def poisson_variance(own: np.float32, shared: np.float32, volume: np.float32) -> np.float32:
    """That of a Poisson count, taken a third of the way from its mean to where it came out."""
    mean = max(volume + shared, _HALF * volume)
    return max(mean + _THIRD * own, _HALF * mean, -_HALF * own) + _QUARTER


@inline
def _add(sums: Sums, t: int, first: int, window: Window) -> None:
    """Add a bin to the window of the segments from `first` on. The whole table shares nothing."""
    excess, volume = sums.excess[t, first:], sums.volume[t, first:]
    common, by_volume, by_excess = sums.common[t], sums.doubt[t, 0], sums.doubt[t, 1]
    for i in range(len(window.excess)):
        window.excess[i] += excess[i]
        window.volume[i] += volume[i]
        window.shared[i] += common * volume[i]
        window.doubt[i] += by_volume * volume[i] + by_excess * max(excess[i], _ZERO)
    if first == 0:
        window.shared[0] = 0.0
        window.doubt[0] = 0.0


@inline
def _empty_window(size: int) -> Window:
    rows = np.zeros((4, size), np.float32)
    return Window(rows[0], rows[1], rows[2], rows[3])


@vector_kernel
def measure(sums: Sums, learnable: Bools, width: int, first: int, dispersion: Row, windows: Row) -> None:
    """Fill in the dispersion of the segments from `first` on, and the number of windows in which each had anything.

    It is the mean squared deviation of half-overlapping windows, with each clipped so that incidents count for little.
    """
    size = len(dispersion)
    starts = range(0, len(learnable) - width + 1, max(width // 2, 1))
    squares = np.empty((len(starts), size), np.float32)
    windows[:] = 0.0
    for row, start in enumerate(starts):
        window = _empty_window(size)
        for t in range(start, start + width):
            if learnable[t]:
                _add(sums, t, first, window)
        for i in range(size):
            own = window.excess[i] - window.shared[i]
            squares[row, i] = own * (own / poisson_variance(own, window.shared[i], window.volume[i]))
            windows[i] += min(_ONE, window.volume[i] + max(window.excess[i], _ZERO))
    dispersion[:] = 1e30
    total = np.empty(size, np.float32)
    for _ in range(1 + _ROUNDS):
        total[:] = 0.0
        for row in range(len(starts)):
            for i in range(size):
                total[i] += min(squares[row, i], np.float32(_CLIP**2) * dispersion[i])
        for i in range(size):
            dispersion[i] = total[i] / max(windows[i], np.float32(1e-3))
    if width > 1:
        for i in range(size):
            windows[i] *= _HALF


@inline
def _square(window: Window, dispersion: Row, clumps: Cells, sign: int, squares: Row) -> None:
    """A segment must depart both from the common change and, by half as much, from its own baseline."""
    rises, falls = clumps[0], clumps[1]
    for i in range(len(squares)):
        excess = window.excess[i]
        own = excess - window.shared[i]
        variance = dispersion[i] * poisson_variance(own, window.shared[i], window.volume[i])
        variance += _THIRD * max(rises[i] * own, -falls[i] * own) + window.doubt[i] * window.doubt[i]
        size = min(abs(own), _TWO * abs(excess))
        wanted = ((own > 0) & (excess > 0) & (sign >= 0)) | ((own < 0) & (excess < 0) & (sign <= 0))
        squares[i] = size * (size / variance) if wanted else _ZERO


@vector_kernel
def squared_deviations(sums: Sums, noise: Noise, start: int, stop: int, row: int, sign: int) -> Row:
    """Each segment's, over these bins, with this row of the noise. 0 for one that goes against `sign`."""
    window = _empty_window(len(noise.cost))
    for t in range(start, stop):
        _add(sums, t, zero(), window)
    squares = np.empty(len(noise.cost), np.float32)
    _square(window, noise.dispersion[row], noise.clumps, sign, squares)
    return squares


@inline
def surprise(square: float, freedom: float) -> float:
    """The log likelihood ratio of a squared deviation under Student's t, as a short past says little of tails."""
    return (freedom + 1.0) / 2.0 * np.log1p(square / freedom)


@vector_kernel
def strongest(sums: Sums, noise: Noise, ends: Ints, sign: int, scores: Floats, segments: Ints, widths: Ints) -> None:
    """For each bin of `ends`, fill in the segment and width with the best score among the windows that end with it.

    The score is the surprise less the logarithms of the width and of the number of segments like it; -inf for none.
    """
    squares = np.empty(len(noise.cost), np.float32)
    for t in ends:
        window = _empty_window(len(squares))
        best = -np.inf
        added = 0
        for row, width in enumerate(noise.widths):
            if width > t + 1:
                break
            while added < width:
                _add(sums, t - added, zero(), window)
                added += 1
            _square(window, noise.dispersion[row], noise.clumps, sign, squares)
            freedom = noise.freedom[row]
            width_cost = np.log(width)
            for i in range(len(squares)):
                # With two degrees of freedom or more, the surprise is at most three quarters of the square.
                if 0.75 * squares[i] - noise.cost[i] > best + width_cost and squares[i] > 0:
                    score = surprise(squares[i], freedom[i]) - noise.cost[i] - width_cost
                    if score > best:
                        best = score
                        segments[t] = i
                        widths[t] = width
        scores[t] = best
