"""Coarse times: whether a stamp stands for a bin, such as a day or a second, and how wide that is.

Taken as instants, the events of the last bin would have had no time to happen in, and would pass for a
rise at the end of every series.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.clock import DAY, MONTH, Clock
from duckevents_udfs.errors import DataError
from duckevents_udfs.jit import Floats

_JITTER = 0.05
"""How far from a whole number of bins a gap may be, and still count as that many."""
_UNEVEN = 0.12
"""How much bins of one kind can differ: February against March."""


class Bins(NamedTuple):
    """The lengths of time that n distinct stamps stand for."""

    width: float  # of a typical bin
    gaps: Floats  # (n,): from each stamp to the next, free of jitter; for the last, its own bin
    even: bool  # whether the gaps are whole multiples of `width`

    @property
    def own(self) -> Floats:
        """The width of each stamp's own bin. The rest of its gap is bins that have no row."""
        return np.where(self.gaps < 1.5 * self.width, self.gaps, self.width)

    def whole(self, span: float) -> float:
        """A span before the first stamp, less the part of a bin whose stamp fell outside it."""
        if self.even:
            return float(np.floor(span / self.width + 1e-6)) * self.width
        return span if span > (1 - _UNEVEN) * self.width else 0.0


def find(stamps: Floats, clock: Clock, width: float | None) -> Bins | None:
    """The bins of sorted, distinct stamps, if they have any. `width` is inferred unless given."""
    gaps = np.diff(stamps)
    inferred = width is None
    if width is None:
        width = _usual_gap(gaps, noise=4 * float(np.spacing(max(-stamps[0], stamps[-1]))))
    if not width:
        if not (inferred and clock.kind == "DATE"):
            return None
        width = DAY
    if not inferred and len(gaps) and gaps.min() < width / 2:
        raise DataError(
            f"it has times {clock.show_span(gaps.min())} apart, closer than resolution allows. "
            "Lower it, or round the times down first, as time_bucket does."
        )
    if (following := _next_on_calendar(stamps, clock, width)) is not None:
        return Bins(width, np.append(gaps, following - stamps[-1]), False)
    steps = np.rint(gaps / width)
    if len(gaps) and steps.min() >= 1 and np.abs(gaps / width - steps).max() <= _JITTER:
        width = (stamps[-1] - stamps[0]) / steps.sum() if inferred else width
        return Bins(width, np.append(steps, 1.0) * width, True)
    return Bins(width, np.append(gaps, width), False)


def _usual_gap(gaps: Floats, noise: float) -> float:
    """The gap that nearly all are close to, or else a shortest one that recurs exactly; 0 if neither."""
    if len(gaps) < 2:
        return 0.0
    gaps = np.sort(gaps)
    median = gaps[len(gaps) // 2]
    if len(gaps) > 3 and np.count_nonzero(np.abs(gaps - median) <= _UNEVEN * median) >= 0.8 * len(gaps):
        return float(median)
    # A few stray stamps must not hide the bins of the rest.
    shortest = gaps[: len(gaps) // 20 + 2]
    recurring = shortest[1:][np.diff(shortest) <= noise]
    return float(recurring[0]) if len(recurring) else 0.0


def _next_on_calendar(stamps: Floats, clock: Clock, width: float) -> float | None:
    """The end of the last bin, where bins are months or local days, whose lengths really differ."""
    if clock.numeric or not (1 - _UNEVEN) * DAY < width < 12_000 * MONTH:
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
