"""The `holidays` argument as dates: those of a country, or a series' rows of a table."""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.clock import DAY, Clock
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.side_tables import own_rows, times_on_clock
from duckevents_udfs.data.table import Table

Dates = tuple[tuple[int, int, str], ...]
"""Holidays as (first day, the day after the last, name), with days counted from 1970-01-01."""

_DATE_COLUMNS = ("start_time", "start_date", "start", "date", "ds", "day", "ts")
_END_COLUMNS = ("end_time", "end_date", "end")
_NAME_COLUMNS = ("name", "holiday", "holiday_name", "label", "description")
_YEARS = range(1800, 2200)


def asked_for(batch: Batch, index: int, clock: Clock) -> str | Dates | None:
    """A country's code, or a series' rows of the table."""
    if batch.options.holidays is None:
        return None
    if clock.numeric:
        raise UsageError(
            "holidays needs timestamps or dates, but the time column holds numbers. Cast it, or leave it out."
        )
    table = batch.tables.get("holidays")
    if table is None:
        return str(batch.options.holidays)
    own = own_rows(batch, index, table, null_matches_all=True)
    return tuple(sorted({row for row, applies in zip(_rows(table, clock), own, strict=True) if applies}))


def between(holidays: str | Dates, first_day: int, last_day: int) -> Dates:
    """The dates that `asked_for` stands for, over these days at least."""
    if not isinstance(holidays, str):
        return holidays
    years = np.array([first_day, last_day], "datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    return _of_country(holidays, max(int(years[0]), _YEARS.start), min(int(years[1]), _YEARS.stop))


@lru_cache(64)
def _of_country(code: str, first_year: int, last_year: int) -> Dates:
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
    # Names follow the locale unless a language is given, and a stored model knows its holidays by name.
    calendar = holidays.country_holidays(
        country.upper(), regions.get(region.upper()), range(first_year, last_year + 1), language="en_US"
    )
    days = np.array(list(calendar), "datetime64[D]").astype(int).tolist()
    names = (re.sub(r" \((estimated|\*estimated)\)", "", name) for name in calendar.values())
    return tuple(sorted((day, day + 1, name) for day, name in zip(days, names, strict=True)))


def _rows(table: Table, clock: Clock) -> list[tuple[int, int, str]]:
    """A range runs up to its end_time, as everywhere else. An end_date is the last day, as people write them."""
    start_column, end_column, name_column = (
        next((name for name in names if table.has(name)), None)
        for names in (_DATE_COLUMNS, _END_COLUMNS, _NAME_COLUMNS)
    )
    if start_column is None:
        raise UsageError(
            f"holidays has no column of dates; its columns are {', '.join(table.columns)}. "
            'Name one "date", or two "start_time" and "end_time".'
        )
    starts = clock.to_wall(times_on_clock(table, start_column, clock)) / DAY
    ends = starts
    if end_column is not None:
        ends = clock.to_wall(times_on_clock(table, end_column, clock)) / DAY
        if (ends < starts).any():
            raise UsageError("holidays has a row that ends before it starts. Swap them.")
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
