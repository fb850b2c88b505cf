"""The calendar as columns: places in the month and the week, and holidays. Days are counted from 1970-01-01."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.tuning import MONTHLY_HARMONICS, NEAR_DAYS
from duckevents_udfs.data import holidays as holiday_dates
from duckevents_udfs.data.clock import DAY, MONTH
from duckevents_udfs.data.holidays import Dates
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
ANY_HOLIDAY = "*"
WORKED_WEEKEND = "weekend day that is worked"

Holidays = str | Dates | None


class Occasion(NamedTuple):
    """A kind of day, whose effect is learned from all the times that it comes round."""

    name: str
    offset: int  # days after the holiday
    weekend: bool


class Occasions(NamedTuple):
    """The kinds, and each day's kind or -1."""

    kinds: list[Occasion]
    kind: Ints


def weekday_of(days: Ints) -> Ints:
    """From 0 for Monday."""
    return (days + 3) % 7


def day_in_month(days: Ints) -> Ints:
    """From 1."""
    dates = days.astype("datetime64[D]")
    return (dates - dates.astype("datetime64[M]")).astype(np.int64) + 1


@lru_cache(16)
def month_waves(first: int, past: int) -> Floats:
    """Shape (days, 2 * harmonics): the cosines and then the sines, of what varies smoothly through the month."""
    phases = day_in_month(np.arange(first, past)) * (2 * np.pi * DAY / MONTH)
    angles = np.outer(phases, np.arange(1, MONTHLY_HARMONICS + 1))
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=1)


@lru_cache(16)
def month_places(first: int, past: int) -> dict[str, Bools]:
    """By name, the days of each place in the month."""
    days = np.arange(first, past)
    weekday = weekday_of(days)
    date = {ahead: day_in_month(days + ahead) for ahead in (-2, -1, 0, 1, 2, 3, 7)}
    places = {}
    for day in range(1, 32):
        on_a_weekday = (date[0] == day) & (weekday < 5)
        places[f"day {day}"] = date[0] == day
        places[f"day {day} or the Friday before"] = on_a_weekday | (weekday == 4) & (
            (date[1] == day) | (date[2] == day)
        )
        if day > 1:
            after = (weekday == 0) & ((date[-1] == day) | (date[-2] == day))
            places[f"day {day} or the Monday after"] = on_a_weekday | after
    for number, name in enumerate(WEEKDAYS):
        for week in range(4):
            places[f"{name} {week + 1}"] = (weekday == number) & ((date[0] - 1) // 7 == week)
        places[f"last {name}"] = (weekday == number) & (date[7] < date[0])
    return places | {
        "last day": date[1] == 1,
        "last day but 1": date[2] == 1,
        "last day but 2": date[3] == 1,
        "first weekday": (weekday < 5) & (date[0] <= np.where(weekday == 0, 3, 1)),
        "last weekday": (weekday < 5) & (np.where(weekday == 4, date[3], date[1]) < date[0]),
        "first day but Sunday": (weekday < 6) & (date[0] <= np.where(weekday == 0, 2, 1)),
        "last day but Sunday": (weekday < 6) & (np.where(weekday == 5, date[2], date[1]) < date[0]),
    }


@lru_cache(16)
def week_places(first: int, past: int) -> dict[str, Bools]:
    """By name, the days of each place in the week. Wide bins differ in how many of each they hold."""
    weekday = weekday_of(np.arange(first, past))
    return {"weekend": weekday >= 5} | {name: weekday == number for number, name in enumerate(WEEKDAYS)}


@lru_cache(16)
def working_places(holidays: str | Dates, first: int, past: int) -> dict[str, Bools]:
    """By name, the days whose place is counted in working days."""
    margin = 31
    days = np.arange(first - margin, past + margin)
    kinds, kind = occasions(holidays, first - margin, past + margin)
    holiday = np.array([occasion.offset == 0 for occasion in kinds] + [False])[kind]
    worked = np.isin(days, holiday_dates.worked_weekends(holidays, first - margin, past + margin))
    weekday = weekday_of(days) < 5
    working = np.flatnonzero(weekday & ~holiday | worked)
    interrupted = np.diff(np.cumsum(holiday & weekday)[working]) > 0
    places = {
        "last working day before a holiday": np.isin(days, days[working[:-1][interrupted]]),
        "first working day after a holiday": np.isin(days, days[working[1:][interrupted]]),
        WORKED_WEEKEND: worked,
    }
    return {name: own[margin:-margin] for name, own in places.items()}


def places(holidays: Holidays, first: int, past: int) -> dict[str, Bools]:
    """Every place that has a name."""
    working = {} if holidays is None else working_places(holidays, first, past)
    return month_places(first, past) | week_places(first, past) | working


@lru_cache(16)
def occasions(holidays: str | Dates, first: int, past: int) -> Occasions:
    """Each day takes the holiday that it is in, the shortest if there are several, or else the nearest."""
    spans = holiday_dates.between(holidays, first - NEAR_DAYS, past + NEAR_DAYS)
    labels = labelled(spans, first, past, NEAR_DAYS)
    numbers: dict[Occasion, int] = {}
    kind = np.full(past - first, -1)
    for day, label in labels.items():
        kind[day - first] = numbers.setdefault(Occasion(*label, (day + 3) % 7 >= 5), len(numbers))
    return Occasions(list(numbers), kind)


def labelled(spans: Dates, first: int, past: int, reach: int) -> dict[int, tuple[str, int]]:
    """The name and the offset of each day from `first` to `past` that is within `reach` of a span, in order."""
    labels: dict[int, tuple[str, int]] = {}
    for start, end, name in sorted(spans, key=lambda span: (span[1] - span[0], span)):
        for day in range(max(start, first), min(end, past)):
            labels.setdefault(day, (name, 0))
    for distance in range(1, reach + 1):
        for _, end, name in spans:
            labels.setdefault(end - 1 + distance, (name, distance))
        for start, _, name in spans:
            labels.setdefault(start - distance, (name, -distance))
    return {day: label for day, label in sorted(labels.items()) if first <= day < past}
