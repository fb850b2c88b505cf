"""Coarse times: whether a stamp stands for a bin, such as a day or a second, and how wide that is.

Taken as instants, the events of the last bin would have had no time to happen in, and would pass for a
rise at the end of every series.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.clock import DAY, MONTH, Clock
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.runtime.jit import Floats, inline, kernel

_JITTER = 0.05
"""How far from a whole number of bins a gap may be, and still count as that many."""
_UNEVEN = 0.12
"""How much bins of one kind can differ: February against March."""
_NEARLY_ALL = 0.8
_ROUNDING = 1e-6
_WIDEST_CALENDAR_BIN = 12_000 * MONTH


class Bins(NamedTuple):
    """The lengths of time that n distinct stamps stand for."""

    width: float  # of a typical bin
    gaps: Floats  # (n,): from each stamp to the next, free of jitter; for the last, its own bin
    even: bool  # whether the gaps are whole multiples of `width`


@inline
def own_width(bins: Bins, i: int) -> float:
    """The width of a stamp's own bin. The rest of its gap is bins that have no row."""
    return bins.gaps[i] if bins.gaps[i] < 1.5 * bins.width else bins.width


@inline
def whole_bins(bins: Bins, span: float) -> float:
    """A span before the first stamp, less the part of a bin whose stamp fell outside it."""
    if bins.even:
        return np.floor(span / bins.width + _ROUNDING) * bins.width
    return span if span > (1 - _UNEVEN) * bins.width else 0.0


def least_width(clock: Clock) -> float:
    """The width of bins that the type of the time column implies, for when the stamps show none."""
    return DAY if clock.kind == "DATE" else 0.0


def calendar_width(clock: Clock) -> float:
    """Bins wider than this may be months or local days, whose lengths really differ."""
    return np.inf if clock.numeric else (1 - _UNEVEN) * (DAY if clock.kind == "TIMESTAMPTZ" else MONTH)


def find(stamps: Floats, clock: Clock, resolution: float | None) -> Bins | None:
    """The bins of sorted, distinct stamps, if they have any."""
    gaps = np.sort(np.diff(stamps))
    width = resolution or usual_gap(stamps, gaps) or least_width(clock)
    if not width:
        return None
    if resolution and len(gaps) and gaps[0] < width / 2:
        raise DataError(
            f"it has times {clock.show_span(gaps[0])} apart, closer than resolution allows. "
            "Lower it, or round the times down first, as time_bucket does."
        )
    if (following := _next_on_calendar(stamps, clock, width)) is not None:
        return Bins(width, np.diff(stamps, append=following), False)
    return measure(stamps, width, not resolution)


@kernel
def usual_gap(stamps: Floats, gaps: Floats) -> float:
    """Of the sorted gaps, the one that nearly all are close to, or else a shortest that recurs; 0 if neither."""
    if len(gaps) > 3:
        median = gaps[len(gaps) // 2]
        close = 0
        for gap in gaps:
            close += abs(gap - median) <= _UNEVEN * median
        if close >= _NEARLY_ALL * len(gaps):
            return median
    rounding = 2.0**-50 * max(-stamps[0], stamps[len(stamps) - 1])
    # A few stray stamps must not hide the bins of the rest.
    for i in range(1, min(len(gaps) // 20 + 2, len(gaps))):
        if gaps[i] - gaps[i - 1] <= rounding:
            return gaps[i]
    return 0.0


@kernel
def measure(stamps: Floats, width: float, refine: bool) -> Bins:
    """Round the gaps to whole bins if all are close to that; `refine` then takes the width from their mean."""
    last = len(stamps) - 1
    gaps = np.empty(last + 1)
    even = last > 0
    total = 0.0
    for i in range(last):
        gaps[i] = stamps[i + 1] - stamps[i]
        steps = np.rint(gaps[i] / width)
        even &= steps >= 1.0 and abs(gaps[i] / width - steps) <= _JITTER
        total += steps
    refined = (stamps[last] - stamps[0]) / total if even and refine else width
    for i in range(last if even else 0):
        gaps[i] = np.rint(gaps[i] / width) * refined
    gaps[last] = refined
    return Bins(refined, gaps, even)


def _next_on_calendar(stamps: Floats, clock: Clock, width: float) -> float | None:
    """The end of the last bin, if the bins are months or local days."""
    if not calendar_width(clock) < width < _WIDEST_CALENDAR_BIN:
        return None
    wall = clock.to_wall(stamps)
    months = wall.astype(np.int64).astype("datetime64[us]").astype("datetime64[M]")
    if width > (1 - _UNEVEN) * MONTH and (months.astype("datetime64[us]").astype(np.int64) == wall).all():
        following = float((months[-1] + round(width / MONTH)).astype("datetime64[us]").astype(np.int64))
    elif clock.kind == "TIMESTAMPTZ" and not (np.diff(wall) % DAY).any():
        following = wall[-1] + round(width / DAY) * DAY
    else:
        return None
    return float(clock.from_wall(np.array([following]))[0])
