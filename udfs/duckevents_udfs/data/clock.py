"""The time axis. Kernels see float64: microseconds since 1970, or a numeric column's own values."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from duckevents_udfs.data import zones
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.limits import MAX_TIME
from duckevents_udfs.runtime.jit import Floats

SECOND = 1e6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365.25 * DAY
MONTH = YEAR / 12

EPOCH = datetime(1970, 1, 1)


class Duration(NamedTuple):
    """An INTERVAL argument. A duration on a numeric axis is a plain float instead."""

    micros: float
    months: int = 0


@dataclass(frozen=True)
class Clock:
    """The kind of a time column and, for TIMESTAMPTZ, the zone that gives it days and hours."""

    kind: Literal["TIMESTAMP", "TIMESTAMPTZ", "DATE", "DOUBLE"]
    zone: str = "UTC"

    @property
    def numeric(self) -> bool:
        """Whether times are plain numbers, with no calendar."""
        return self.kind == "DOUBLE"

    @property
    def _zoned(self) -> bool:
        """Whether the clock on the wall can differ from the axis."""
        return self.kind == "TIMESTAMPTZ" and self.zone not in ("UTC", "Etc/UTC")

    def span(self, value: Duration | float, argument: str) -> float:
        """A duration argument in the axis' units, with months at their mean length."""
        if isinstance(value, Duration):
            if self.numeric:
                raise UsageError(
                    f"{argument} is an interval, but the time column holds numbers. "
                    "Give a number in that column's units, or cast the column to TIMESTAMP."
                )
            return value.micros + value.months * MONTH
        if not self.numeric:
            raise UsageError(f"{argument} => {value:g} has no unit. Give an interval such as '{value:g} hours'.")
        if value and not 1 / MAX_TIME <= value <= MAX_TIME:
            raise UsageError(
                f"{argument} => {value:g} is outside the limits of 1e-50 to 1e50. Rescale the time column."
            )
        return value

    def instant(self, value: datetime | float, argument: str) -> float:
        """A time argument on this axis. One without an offset is read in the clock's zone."""
        if isinstance(value, datetime) == self.numeric:
            wanted = "a number" if self.numeric else "a date or timestamp"
            raise UsageError(f"{argument} => {value} does not fit the time column. Give {wanted}.")
        if not isinstance(value, datetime):
            if abs(value) > MAX_TIME:
                raise UsageError(f"{argument} => {value:g} is past the limit of 1e50. Rescale the time column.")
            return value
        if self.kind == "TIMESTAMPTZ":
            if value.tzinfo is None:
                return float(self.from_wall(np.array([(value - EPOCH) / timedelta(microseconds=1)]))[0])
            value = value.astimezone(UTC)
        return (value.replace(tzinfo=None) - EPOCH) / timedelta(microseconds=1)

    def window(self, start: datetime | float | None, end: datetime | float | None) -> tuple[float | None, float | None]:
        """The arguments start_time and end_time on this axis."""
        first = None if start is None else self.instant(start, "start_time")
        last = None if end is None else self.instant(end, "end_time")
        if first is not None and last is not None and first >= last:
            raise UsageError(f"start_time, {self.show(first)}, is not before end_time, {self.show(last)}. Swap them.")
        return first, last

    def to_wall(self, times: Floats) -> Floats:
        """What the clock on the wall read at these times."""
        return zones.to_wall(times, self.zone) if self._zoned else times

    def from_wall(self, wall: Floats) -> Floats:
        """The first time at which the wall clock read this, or jumped past it."""
        return zones.from_wall(wall, self.zone) if self._zoned else wall

    def show(self, time: float) -> str:
        """A time as the user would write it."""
        if self.numeric:
            return f"{time:.15g}"
        stamp = np.datetime64(int(self.to_wall(np.array([time]))[0]), "us")
        text = str(stamp).replace("T", " ").removesuffix(".000000")
        return text.removesuffix(" 00:00:00") if self.kind == "DATE" else text

    def show_span(self, span: float) -> str:
        """A duration as the user would write it."""
        if self.numeric:
            return f"{span:.15g}"
        units = {"month": MONTH, "week": WEEK, "day": DAY, "hour": HOUR, "minute": MINUTE}
        name, size = next((unit for unit in units.items() if span % unit[1] == 0), ("second", SECOND))
        return f"{span / size:.15g} {name}{'' if span == size else 's'}"
