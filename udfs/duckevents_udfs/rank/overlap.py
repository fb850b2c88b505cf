"""When two windows are one event (section 4.2)."""

import numpy as np

from duckevents_udfs.jit import Bools, Ints, inline, kernel


@inline
def overlaps(start: float, width: float, other_start: float, other_width: float, overlap: float) -> bool:
    """Equation 4.8: the points in common are at least this share of each window."""
    common = min(start + width, other_start + other_width) - max(start, other_start)
    return common > 0 and common >= overlap * max(width, other_width)


@kernel
def distinct(events: np.ndarray, limits: Ints, overlap: float) -> Bools:
    """Which events to report, of rows sorted by series and then significance: up to limits[row] a series.

    Neighbouring chunks find the same event twice. One of them may see only a part, too little for the
    paper's rule, so a window that holds another's peak is the same event too.
    """
    keep, kept = np.zeros(len(events), np.bool_), np.empty(len(events), np.int64)
    count = 0
    for row in range(len(events)):
        event = events[row]
        if row and event.series != events[row - 1].series:
            count = 0
        keep[row] = count < limits[row]
        for slot in range(count if keep[row] else 0):
            other = events[kept[slot]]
            if other.sign == event.sign and (
                overlaps(event.start, event.width, other.start, other.width, overlap)
                or other.start <= event.peak < other.start + other.width
                or event.start <= other.peak < event.start + event.width
            ):
                keep[row] = False
        if keep[row]:
            kept[count] = row
            count += 1
    return keep
