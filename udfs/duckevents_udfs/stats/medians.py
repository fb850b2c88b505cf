"""Medians that skip NaN, for kernels. numba's own are slow to compile and to run."""

import numpy as np

from duckevents_udfs.runtime.jit import Floats, kernel

MEDIAN_SQUARE = 0.455
"""The median square of a standard normal variable."""


@kernel
def median(values: Floats) -> float:
    """Of the values that are not NaN, by Hoare's selection; NaN if there are none."""
    kept = np.empty(len(values))
    n = 0
    for value in values:
        kept[n] = value
        n += value == value
    if n == 0:
        return np.nan
    rank = n // 2
    low = 0
    high = n - 1
    while low < high:
        pivot = kept[rank]
        i = low
        j = high
        while i <= j:
            while kept[i] < pivot:
                i += 1
            while kept[j] > pivot:
                j -= 1
            if i <= j:
                kept[i], kept[j] = kept[j], kept[i]
                i += 1
                j -= 1
        low = i if j < rank else low
        high = j if rank < i else high
    if n % 2:
        return kept[rank]
    below = kept[0]
    for i in range(rank):
        below = max(below, kept[i])
    return 0.5 * (below + kept[rank])


@kernel
def running_median(values: Floats, reach: int) -> Floats:
    """At each known point, the median of it and the `reach` known points on either side.

    Near the ends the window stops sliding rather than shrinking. A NaN takes the result before it.
    """
    known = np.empty(len(values))
    n = 0
    for value in values:
        known[n] = value
        n += value == value
    result = np.zeros(len(values))
    if n == 0:
        return result
    width = min(2 * reach + 1, n)
    window = np.empty(width)
    for i in range(width):
        _slide_into_place(window[: i + 1], i, known[i])
    start = passed = 0
    for t in range(len(values)):
        if values[t] == values[t]:
            if passed - start > reach and start + width < n:
                leaving = 0
                for value in window:
                    leaving += value < known[start]
                _slide_into_place(window, leaving, known[start + width])
                start += 1
            passed += 1
        result[t] = 0.5 * (window[(width - 1) // 2] + window[width // 2])
    return result


@kernel
def _slide_into_place(window: Floats, gap: int, value: float) -> None:
    """Replace entry `gap` of a sorted window, and keep it sorted."""
    while gap > 0 and window[gap - 1] > value:
        window[gap] = window[gap - 1]
        gap -= 1
    while gap + 1 < len(window) and window[gap + 1] < value:
        window[gap] = window[gap + 1]
        gap += 1
    window[gap] = value
