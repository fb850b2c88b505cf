"""Medians of each point's neighbours: the four nearest, or those within a span of time."""

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped
from duckevents_udfs.stats.sorting import Order, median_of_three


@kernel
def median_of_five(values: Floats) -> Floats:
    """The median of each five neighbours, which two wild ones cannot move far. It needs five values."""
    n = len(values)
    smooth = np.empty(n)
    for i in range(n - 4):
        # Of the four outer points, neither the least nor the greatest can be the median.
        low = max(min(values[i], values[i + 1]), min(values[i + 3], values[i + 4]))
        high = min(max(values[i], values[i + 1]), max(values[i + 3], values[i + 4]))
        smooth[i + 2] = median_of_three(low, high, values[i + 2])
    smooth[0] = smooth[1] = smooth[2]
    smooth[n - 1] = smooth[n - 2] = smooth[n - 3]
    return smooth


@kernel
def median_of_neighbours(times: Floats, values: Floats, order: Order, reach: float, stop: Stop) -> Floats:
    """For each point, the median of the others within `reach` of its time, or NaN if there is none.

    The times rise, and `order` sorts the values. As many neighbours count on one side as on the other, so that a slope
    does not bias the median at an end or a gap. A point with neighbours on one side only takes the nearest.
    """
    n = len(values)
    places = np.empty(n, np.int64)
    for place in range(n):
        places[order[place]] = place
    medians = np.full(n, np.nan)
    held = np.zeros(n + 1, np.int64)  # a Fenwick tree of the places of the points from `first` to before `end`
    first = end = earliest = latest = 0
    for i in range(n):
        if stopped(stop):
            break
        while times[i] - times[earliest] > reach:
            earliest += 1
        while latest + 1 < n and times[latest + 1] - times[i] <= reach:
            latest += 1
        side = min(i - earliest, latest - i)
        if side == 0:
            if earliest < latest:
                medians[i] = values[i - 1 if earliest < i else i + 1]
            continue
        for point in range(min(end, i + side + 1), max(end, i + side + 1)):
            _count_in(held, places[point], 1 if point >= end else -1)
        for point in range(min(first, i - side), max(first, i - side)):
            _count_in(held, places[point], 1 if point < first else -1)
        first = i - side
        end = i + side + 1
        # With the point itself left out, the middle two are one further up if it lies at or below them.
        middle = _place_of(held, side)
        lower = _place_of(held, side - 1) if places[i] >= middle else middle
        upper = _place_of(held, side + 1) if places[i] <= middle else middle
        medians[i] = 0.5 * (values[order[lower]] + values[order[upper]])
    return medians


@kernel
def _count_in(tree: Ints, place: int, change: int) -> None:
    """Change the count at one place of a Fenwick tree."""
    node = place + 1
    while node < len(tree):
        tree[node] += change
        node += node & -node


@kernel
def _place_of(tree: Ints, below: int) -> int:
    """The place of the item of a Fenwick tree that has so many below it."""
    step = 1
    while 2 * step < len(tree):
        step *= 2
    place = 0
    while step:
        if place + step < len(tree) and tree[place + step] <= below:
            place += step
            below -= tree[place]
        step //= 2
    return place
