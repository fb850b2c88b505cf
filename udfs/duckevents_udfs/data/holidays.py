"""The `holidays` argument as dates: those of countries, and a series' rows of tables."""

import re
from collections import Counter
from datetime import date
from functools import lru_cache
from itertools import compress

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.clock import DAY, Clock
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.side_tables import items, own_rows, times_on_clock
from duckevents_udfs.data.table import Table

Dates = tuple[tuple[int, int, str], ...]
"""Holidays as (first day, the day after the last, name), with days counted from 1970-01-01.

A country in a list is kept as (0, 0, its code), so that all its years stay known. `between` puts its days in its place.
"""

_DATE_COLUMNS = ("start_time", "start_date", "start", "date", "ds", "day", "ts")
_END_COLUMNS = ("end_time", "end_date", "end")
_NAME_COLUMNS = ("name", "holiday", "holiday_name", "label", "description")
_YEARS = range(1800, 2200)
_SAMPLE_YEAR = 2024
_MOST_REGIONS = 2 / 3


def asked_for(batch: Batch, index: int, clock: Clock) -> str | Dates | None:
    """A lone country's code, or else the countries and a series' rows of the tables."""
    if batch.options.holidays is None:
        return None
    if clock.numeric:
        raise UsageError(
            "holidays needs timestamps or dates, but the time column holds numbers. Cast it, or leave it out."
        )
    rows: set[tuple[int, int, str]] = set()
    for name, item in items("holidays", batch.options.holidays).items():
        if (table := batch.tables.get(name)) is not None:
            rows.update(compress(_rows(table, clock), own_rows(batch, index, table, null_matches_all=True)))
            continue
        if (doubt := _regional_days(item)) and doubt not in batch.notes:
            batch.notes.append(doubt)
        if isinstance(batch.options.holidays, str):
            return str(item)
        rows.add((0, 0, "-".join(filter(None, _place(item)[:2]))))
    return tuple(sorted(rows))


def countries(holidays: str | Dates | None) -> tuple[str, ...]:
    """The codes among what `asked_for` gave."""
    if isinstance(holidays, str):
        return (holidays,)
    return tuple(code for first, past, code in holidays or () if first == past)


def without_tables(holidays: str | Dates) -> str | Dates:
    """Only the countries of what `asked_for` gave."""
    return holidays if isinstance(holidays, str) else tuple((0, 0, code) for code in countries(holidays))


def between(holidays: str | Dates, first_day: int, last_day: int) -> Dates:
    """The dates that `asked_for` stands for, over these days at least.

    In a list, a country's names start with its code: two countries' Labor Days need not be alike.
    """
    years = _years(first_day, last_day)
    if isinstance(holidays, str):
        return _of_country(holidays, *years)
    national = (
        (first, past, f"{code}: {name}")
        for code in countries(holidays)
        for first, past, name in _of_country(code, *years)
    )
    return tuple(sorted([*national, *(row for row in holidays if row[0] < row[1])]))


def _years(first_day: int, last_day: int) -> tuple[int, int]:
    first, last = np.array([first_day, last_day], "datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    return max(int(first), _YEARS.start), min(int(last), _YEARS.stop)


@lru_cache(64)
def _of_country(code: str, first_year: int, last_year: int) -> Dates:
    country, region, _ = _place(code)
    calendar = _calendar(country, region, range(first_year, last_year + 1))
    days = np.array(list(calendar), "datetime64[D]").astype(int).tolist()
    return tuple(sorted((day, day + 1, name) for day, name in zip(days, calendar.values(), strict=True)))


def _place(code: str) -> tuple[str, str | None, list[str]]:
    """The country and the region that a code names, as the package spells them, and all the country's regions."""
    import holidays  # slow to import, and most calls need none

    country, _, region = code.partition("-")
    known = holidays.list_supported_countries()
    codes = {names[0].lower(): names[1] for names in holidays.registry.COUNTRIES.values()}
    country = codes.get(country.replace(" ", "").lower(), country)
    if country.upper() not in known:
        raise UsageError(
            f"holidays => '{code}' is no known country. Give an ISO 3166 code such as 'US', 'DE' or 'AU-VIC'. "
            f"If it is the name of a table of dates, write holidays => 'FROM {code}'."
        )
    regions = {name.upper(): name for name in known[country.upper()]}
    if region and region.upper() not in regions:
        listed = ", ".join(f"'{country.upper()}-{name}'" for name in regions.values()) or "no others"
        raise UsageError(f"holidays => '{code}' is no known region. Give '{country.upper()}', or one of: {listed}.")
    return country.upper(), regions.get(region.upper()), list(regions.values())


def _calendar(country: str, region: str | None, years: range) -> dict[date, str]:
    import holidays

    # Names follow the locale unless a language is given.
    calendar = holidays.country_holidays(country, region, years, language="en_US")
    named = {}
    for day, text in calendar.items():
        # Older versions of the package count every Sunday in Sweden.
        if names := [name for name in text.split("; ") if name != "Sunday"]:
            named[day] = re.sub(r" \((estimated|\*estimated)\)", "", "; ".join(names))
    return named


@lru_cache(64)
def _regional_days(code: str) -> str | None:
    """A warning, if a country's code leaves out weekdays that most of its regions keep."""
    country, region, regions = _place(code)
    if region is not None:
        return None
    year = range(_SAMPLE_YEAR, _SAMPLE_YEAR + 1)
    national = _calendar(country, None, year)
    calendars = {name: _calendar(country, name, year) for name in regions}
    keepers = Counter(day for days in calendars.values() for day in days if day not in national and day.weekday() < 5)
    usual = sorted(day for day, count in keepers.items() if count >= _MOST_REGIONS * len(regions))
    if not usual:
        return None
    example = max(regions, key=lambda name: sum(day in calendars[name] for day in usual))
    lacking = ", ".join(calendars[example][day] for day in usual if day in calendars[example])
    return (
        f"holidays => '{code}' has only the days of the whole country, and lacks some that most of its regions keep: "
        f"{lacking}. Name a region, as in holidays => '{country}-{example}'."
    )


def _rows(table: Table, clock: Clock) -> list[tuple[int, int, str]]:
    """A range runs up to its end_time, as everywhere else. An end_date is the last day, as people write them."""
    start_column, end_column, name_column = (
        next((name for name in names if table.has(name)), None)
        for names in (_DATE_COLUMNS, _END_COLUMNS, _NAME_COLUMNS)
    )
    if start_column is None:
        raise UsageError(
            f"{table.name} has no column of dates; its columns are {', '.join(table.columns)}. "
            'Name one "date", or two "start_time" and "end_time".'
        )
    starts = clock.to_wall(times_on_clock(table, start_column, clock)) / DAY
    ends = starts
    if end_column is not None:
        ends = clock.to_wall(times_on_clock(table, end_column, clock)) / DAY
        if (ends < starts).any():
            raise UsageError(f"{table.name} has a row that ends before it starts. Swap them.")
        if end_column != "end_time" and table.clock_of(end_column).kind == "DATE":
            ends = ends + 1
    first_days = np.floor(starts).astype(int)
    past_days = np.maximum(np.ceil(ends).astype(int), first_days + 1)
    names = (
        [""] * len(table)
        if name_column is None
        else table.arrow(name_column).cast(pa.string()).fill_null("").to_pylist()
    )
    return list(zip(first_days.tolist(), past_days.tolist(), names, strict=True))


def worked_weekends(holidays: str | Dates, first_day: int, last_day: int) -> list[int]:
    """The weekend days that a country makes working days, over these days at least."""
    return [day for code in countries(holidays) for day in _worked_weekends(code, *_years(first_day, last_day))]


@lru_cache(64)
def _worked_weekends(code: str, first_year: int, last_year: int) -> list[int]:
    import holidays

    country, region, _ = _place(code)
    calendar = holidays.country_holidays(country, region, range(first_year, last_year + 1))
    return np.array(list(calendar.weekend_workdays), "datetime64[D]").astype(int).tolist()
