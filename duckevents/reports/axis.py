"""The time axis of a picture. Times are float64: wall-clock microseconds, or a numeric column's own values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duckevents.engine.quoting import literal
from duckevents.reports import wording
from duckevents_udfs.data.clock import DAY, HOUR, MINUTE, MONTH, SECOND, Clock

Floats = NDArray[np.float64]
Span = tuple[float, float]

# Spelled out, since strftime would follow the machine's language.
_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_TICKS = 5  # the most that fit across a phone
_SHORT_STEPS = (
    *(SECOND * seconds for seconds in (1, 5, 15, 60, 300, 900)),
    *(HOUR * hours for hours in (1, 3, 6, 12)),
    *(DAY * days for days in (1, 2, 7, 14)),
)


def is_time(kind: str) -> bool:
    """Whether an SQL type holds dates or timestamps."""
    return kind == "DATE" or kind.startswith("TIMESTAMP")


def is_zoned(kind: str) -> bool:
    """Whether an SQL type holds timestamps with a time zone."""
    return kind.startswith("TIMESTAMP") and ("ZONE" in kind or "TZ" in kind)


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20 ... (or of their tenths, and so on) that is at least this large."""
    power = 10.0 ** np.floor(np.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


@dataclass(frozen=True)
class Axis:
    """The time column `name`, of the SQL type `kind`. Zoned times are drawn in `zone`, wherever the page is opened.

    `whole` says that its times are whole numbers, such as years, each of which stands for a step.
    """

    name: str
    kind: str
    zone: str
    whole: bool = False

    @property
    def numeric(self) -> bool:
        """Whether times are plain numbers, with no calendar."""
        return not is_time(self.kind)

    @property
    def clock(self) -> Clock:
        """Measures arguments that are durations."""
        return Clock("DOUBLE" if self.numeric else "TIMESTAMP")

    def sql(self, column: str, kind: str | None = None) -> str:
        """A column's place on the axis. Its type is the time column's unless `kind` says otherwise."""
        if self.numeric:
            return f"{column}::DOUBLE"
        wall = f"timezone({literal(self.zone)}, {column})" if is_zoned(kind or self.kind) else f"{column}::TIMESTAMP"
        return f"epoch_us({wall})::DOUBLE"

    def plotted(self, times: Any) -> list[Any]:
        """Times for Plotly, with None for NaN. As numbers it would shift them to the browser's zone."""
        times = np.asarray(times, np.float64)
        unknown = np.isnan(times)
        if self.numeric:
            return with_gaps(times, unknown)
        stamps = np.where(unknown, 0, times).astype(np.int64)
        whole = not (stamps % int(SECOND)).any()
        return with_gaps(np.datetime_as_string(stamps.astype("datetime64[us]"), "s" if whole else "us"), unknown)

    def padded(self, span: Span, share: float = 0.0) -> Span:
        """The span with a margin, and never of no length."""
        start, end = span
        tick = DAY if self.kind == "DATE" else MINUTE
        least = max(0.5, abs(start) * 1e-9) if self.numeric else tick
        margin = (end - start) * share if end > start else least
        return start - margin, end + margin

    def show(self, time: float) -> str:
        """A time for a table: "2012-10-29 14:00", or only the date if the column has no more."""
        if not np.isfinite(time):
            return ""
        if self.numeric:
            return f"{round(time, 3):.15g}" if abs(time) >= 100 else f"{time:.5g}"
        stamp = np.datetime64(int(time), "us")
        if self.kind == "DATE" and time % DAY == 0:
            return np.datetime_as_string(stamp, "D")
        return np.datetime_as_string(stamp, "s" if time % MINUTE else "m").replace("T", " ")

    def moment(self, time: float) -> str:
        """A time for a sentence: "29 October 2012 at 14:00", or "t = 5.2" on a numeric axis."""
        if self.numeric:
            return f"{self.name} = {self.show(time)}"
        return f"{_date(time)} at {_time_of_day(time)}" if time % DAY else _date(time)

    def at(self, time: float) -> str:
        """A moment with its preposition."""
        return f"{'at' if self.numeric else 'on'} {self.moment(time)}"

    def during(self, start: float, end: float, includes_end: bool = False) -> str:
        """For a sentence: "on 29 October 2012", or "from 8 February 2013 (15:00) to 9 February (14:00)"."""
        if self.whole and not includes_end and start % 1 == end % 1 == 0:
            end -= 1
        if end <= start:
            return self.at(start)
        if self.numeric:
            return f"from {self.moment(start)} to {self.show(end)}"
        if start % DAY == 0 and end % DAY == 0:
            return _days(start, end if includes_end else end - DAY)
        if start // DAY == end // DAY:
            return f"on {_date(start)} ({_time_of_day(start)} to {_time_of_day(end)})"
        year = _calendar(start)[2]
        last_day = _date(end).removesuffix(f" {year}")
        return f"from {_date(start)} ({_time_of_day(start)}) to {last_day} ({_time_of_day(end)})"

    def length(self, span: float) -> str:
        """A duration for a table."""
        return wording.amount(span) if self.numeric else wording.duration(span)

    def lasting(self, span: float) -> str:
        """A duration for a sentence, which on a numeric axis must say what it is measured in."""
        return (
            f"{self.length(span)} {'unit' if span == 1 else 'units'} of {self.name}"
            if self.numeric
            else self.length(span)
        )

    def ticks(self, span: Span) -> dict[float, str]:
        """A few round times in the span, with short labels."""
        start, end = span
        least = (end - start) / _TICKS
        if self.numeric:
            return {time: f"{time:.12g}" for time in _multiples(span, round_step(least))}
        if least <= _SHORT_STEPS[-1]:
            step = next(step for step in _SHORT_STEPS if step >= least)
            return {time: _time_of_day(time) if time % DAY else _short_date(time) for time in _multiples(span, step)}
        months = next((n for n in (1, 2, 3, 6) if n * MONTH >= least), 12 * int(round_step(max(least / MONTH / 12, 1))))
        first, last = (np.datetime64(int(time), "us").astype("datetime64[M]") for time in span)
        starts = np.arange(first + 1, last + 1)
        starts = starts[(starts.astype(np.int64) + 1970 * 12) % months == 0]
        times = starts.astype("datetime64[us]").astype(np.int64).astype(np.float64)
        dates = {time: _calendar(time) for time in times}
        return {time: f"{month[:3]} {year}" if months < 12 else year for time, (_, month, year) in dates.items()}


def with_gaps(values: np.ndarray, unknown: np.ndarray) -> list[Any]:
    """The values as a list, with None for those that are unknown. JSON has no NaN, and Plotly breaks a line at null."""
    if not unknown.any():
        return values.tolist()
    boxed = values.astype(object)
    boxed[unknown] = None
    return boxed.tolist()


def _multiples(span: Span, step: float) -> Floats:
    return np.arange(np.ceil(span[0] / step), np.floor(span[1] / step) + 1) * step


def _calendar(time: float) -> tuple[int, str, str]:
    """The day of the month, the month's name and the year."""
    year, month, day = str(np.datetime64(int(time // DAY), "D")).rsplit("-", 2)
    return int(day), _MONTHS[int(month) - 1], year


def _date(time: float) -> str:
    return " ".join(map(str, _calendar(time)))


def _short_date(time: float) -> str:
    day, month, _ = _calendar(time)
    return f"{day} {month[:3]}"


def _time_of_day(time: float) -> str:
    minutes, seconds = divmod(int(time % DAY // SECOND), 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}"
    return f"{clock}:{seconds:02}" if seconds else clock


def _days(first: float, last: float) -> str:
    """A run of whole days, with the month and year said once where they are the same."""
    if first == last:
        return f"on {_date(first)}"
    day, month, year = _calendar(first)
    _, last_month, last_year = _calendar(last)
    if year != last_year:
        return f"from {_date(first)} to {_date(last)}"
    return f"from {day} to {_date(last)}" if month == last_month else f"from {day} {month} to {_date(last)}"
