"""When two windows are one event (section 4.2)."""

import numpy as np

from duckevents_udfs.rank.records import Events
from duckevents_udfs.runtime.jit import Ints, Stop, inline, kernel, stopped


@inline
def overlaps(start: float, width: float, other_start: float, other_width: float, overlap: float) -> bool:
    """Equation 4.8: the points in common are at least this share of each window."""
    common = min(start + width, other_start + other_width) - max(start, other_start)
    return common > 0 and common >= overlap * max(width, other_width)


@kernel
def distinct(events: Events, order: Ints, limits: Ints, overlap: float, stop: Stop) -> Ints:
    """The rows to report, up to limits[series] of each series. `events` are in the order of their pieces,
    and `order` sorts them by series and then significance.

    Neighbouring chunks find the same event twice. One of them may see only a part, too little for the
    paper's rule, so a window that holds another's peak is the same event too.
    """
    keep = np.zeros(len(events), np.bool_)
    kept = np.empty(len(events), np.int64)
    taken = np.zeros(len(limits), np.int64)
    count = 0
    for row in order:
        event = events[row]
        if taken[event.series] == limits[event.series] or stopped(stop):
            continue
        repeated = False
        near = row
        while near > 0 and events[near - 1].first + events[near - 1].ranked > event.start:
            near -= 1
        while near < len(events) and events[near].first < event.start + event.width:
            other = events[near]
            if keep[near] and other.sign == event.sign:
                repeated |= overlaps(event.start, event.width, other.start, other.width, overlap)
                repeated |= other.start <= event.peak < other.start + other.width
                repeated |= event.start <= other.peak < event.start + event.width
            near += 1
        if not repeated:
            keep[row] = True
            kept[count] = row
            taken[event.series] += 1
            count += 1
    return kept[:count]
