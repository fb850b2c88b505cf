"""The cycles that normal counts follow, and each bin's slot in the shortest of them."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.clock import DAY, HOUR, MONTH, WEEK, YEAR, Clock, Duration
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.timegrid.lattice import MONDAY, Lattice
from duckevents_udfs.data.timegrid.sums import MAX_BINS
from duckevents_udfs.runtime.jit import Floats, Ints, kernel

Period = str | Duration | float

MIN_CYCLES = {"year": 2 * YEAR * 0.99, "month": 4 * MONTH * 0.99}
"""The least data from which each long cycle is learned."""

_SPANS = {"day": Duration(DAY), "week": Duration(WEEK), "month": Duration(0, 1), "year": Duration(0, 12)}
_UNEVEN = {Duration(0, 1): "month", Duration(0, 12): "year"}


class Calendar(NamedTuple):
    """The bins, and a period of `days` days with `per_day` slots each. A week starts on Monday."""

    lattice: Lattice
    clock: Clock
    days: int
    per_day: int

    @property
    def slots(self) -> int:
        """The bins in a period."""
        return self.days * self.per_day

    @property
    def bins_per_day(self) -> float:
        """On a numeric axis, a period stands for a day."""
        return self.slots if self.clock.numeric else DAY / self.lattice.span

    @property
    def bins_per_year(self) -> float:
        """On a numeric axis, 365 periods stand for a year."""
        return self.bins_per_day * YEAR / DAY

    @property
    def shift_bins(self) -> int:
        """That a shift's row spans: a week, or one bin if that is longer. On a numeric axis, a period."""
        return self.slots if self.clock.numeric else max(round(WEEK / self.lattice.span), 1)

    def slots_of(self, first: int, starts: Floats) -> Ints:
        """The slots of consecutive bins with these starts, the first of which has that number on the lattice."""
        if self.clock.numeric or self.lattice.axis == "month":
            return np.arange(first, first + len(starts)) % self.slots
        return _slots_from_monday(self.clock.to_wall(starts), self.lattice.width, self.slots)

    def days_of(self, starts: Floats) -> Ints:
        """The local days on which these bins start, counted from 1970-01-01."""
        return np.floor(self.clock.to_wall(starts) / DAY).astype(np.int64)


@kernel
def _slots_from_monday(wall: Floats, width: float, slots: int) -> Ints:
    found = np.empty(len(wall), np.int64)
    for t in range(len(wall)):
        # Whole numbers are exact as floats, whose division is SIMD.
        number = np.floor((wall[t] - MONDAY) / width)
        found[t] = np.int32(number - np.floor(number / slots) * slots)
    return found


def long_cycles(period: Period, calendar: Calendar) -> tuple[str, ...]:
    """Which of 'year' and 'month' may join the slots. Neither is a whole number of days or weeks."""
    if calendar.clock.numeric or calendar.lattice.axis == "month":
        return ()
    possible = [name for name, span in (("year", YEAR / 8), ("month", MONTH / 4)) if calendar.lattice.span <= span]
    return tuple(name for name in possible if period == "auto" or named(period) == name)


def named(period: Period) -> Period:
    """'1 year' and '1 month' as the words that mean the same."""
    return _UNEVEN.get(period, period) if isinstance(period, Duration) else period


def calendar_for(period: Period, lattice: Lattice, clock: Clock, bins: int) -> Calendar:
    """The slots that a period has in a series of so many bins."""
    if period == "none":
        return Calendar(lattice, clock, 1, 1)
    if isinstance(period, str) and clock.numeric:
        raise UsageError(
            f"period => '{period}' needs timestamps or dates, but the time column holds numbers. "
            "Give period as a number in that column's units, or 'none'."
        )
    if lattice.axis == "month":
        if period == "auto":
            has_years = 12 % lattice.width == 0 and bins * lattice.width >= 24
            return Calendar(lattice, clock, 1, round(12 / lattice.width) if has_years else 1)
    elif named(period) in ("auto", "year", "month") and not clock.numeric:
        if WEEK % lattice.span:
            return Calendar(lattice, clock, 1, 1)
        # Of a series too short to show a week twice, a day's rhythm is learned, or none.
        most = bins * lattice.span + HOUR * (clock.kind == "TIMESTAMPTZ")  # a clock change may have taken an hour
        spans = (name for name, span in (("week", WEEK), ("day", DAY)) if most >= 2 * span > 2 * lattice.span)
        period = next(spans, "none") if bins and period == "auto" else "week"
        if period == "none" or (period == "day" and DAY % lattice.span):
            return Calendar(lattice, clock, 1, 1)

    span = clock.span(_SPANS[period] if isinstance(period, str) else period, "period")
    slots = span / lattice.span
    if slots > MAX_BINS:
        raise DataError(f"the period passes the limit of {MAX_BINS:,} bins. Pass a wider every.")
    if slots < 0.5 or abs(slots - round(slots)) > 1e-6 * slots:
        raise DataError(
            f"the period, {clock.show_span(span)}, is not a multiple of the bin width, "
            f"{clock.show_span(lattice.span)}. Pass another period or every, or period => 'year' or 'none'."
        )
    days = 7 if not clock.numeric and span == WEEK and DAY % lattice.span == 0 else 1
    return Calendar(lattice, clock, days, round(slots) // days)
