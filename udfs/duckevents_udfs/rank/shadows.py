"""Windows that are improbable only because of a stronger event.

Ranks are relative, so a strong event makes the quiet part of its series look like an event of the other direction:
its shadow. And when its window is taken out, the lower slopes on either side are left: its wings.
"""

import numpy as np

from duckevents_udfs.rank.search import Window
from duckevents_udfs.runtime.jit import Floats, Ints, kernel
from duckevents_udfs.stats.sorting import Order, argsort

_ABOUT = 0.8


@kernel
def casts_shadow(cause: Window, window: Window, values: Floats, order: Order) -> bool:
    """Whether `window` is the shadow of `cause`, although it is the less probable of the two.

    Ranks cannot tell an event that fills much of a series from the quiet part beside it. The event is the one that
    lies far from the median.
    """
    if cause.log_p > 0.5 * window.log_p or cause.width == 0:
        return False
    centre = values[order[len(order) // 2]]
    return _outer_quartile(values, cause, centre) > 2.0 * _outer_quartile(values, window, centre)


@kernel
def stands_as_far_out(window: Window, other: Window, values: Floats, order: Order) -> bool:
    """Whether `window` lies about as far from the median as `other`, or further, and so is not its shadow."""
    centre = values[order[len(order) // 2]]
    return _outer_quartile(values, window, centre) >= _ABOUT * _outer_quartile(values, other, centre)


@kernel
def _outer_quartile(values: Floats, window: Window, centre: float) -> float:
    """How far the window's outer quartile lies beyond the centre, in the window's direction."""
    inside = values[window.start : window.start + window.width]
    place = window.width // 4
    if window.sign > 0:
        place = window.width - 1 - place
    return window.sign * (inside[argsort(inside)[place]] - centre)


@kernel
def is_wing(window: Window, owner: Ints, values: Floats) -> bool:
    """Whether the window all but touches a stronger event of its own direction, and peaks below that one.

    `owner` holds the sign of the event that has taken each point, or 0.
    """
    start, width, sign, _ = window
    n = len(owner)
    margin = 2 + width // 4
    end = 0
    for i in range(max(start - margin, 0), min(start + width + margin, n)):
        if i < end or owner[i] != sign:
            continue
        first = i
        while first > 0 and owner[first - 1] == sign:
            first -= 1
        end = i + 1
        while end < n and owner[end] == sign:
            end += 1
        if _third_highest(values[start : start + width], sign) <= _third_highest(values[first:end], sign):
            return True
    return False


@kernel
def _third_highest(values: Floats, sign: int) -> float:
    """Of the values times the sign: a height that two outliers cannot raise. -inf if there are fewer."""
    first = second = third = -np.inf
    for value in values:
        height = sign * value
        third = max(third, min(second, height))
        second = max(second, min(first, height))
        first = max(first, height)
    return third
