"""A stored model knows its holidays by name, and the `holidays` package renames them from version to version.

So format 3 keeps a day on which each fell, and looks up what that day is called now. Format 2 kept none, and its names
are matched to the likest of today's.
"""

from difflib import SequenceMatcher
from functools import lru_cache

import numpy as np

from duckevents_udfs.baseline.dates import ANY_HOLIDAY
from duckevents_udfs.baseline.model import Baseline
from duckevents_udfs.baseline.tuning import NEAR_DAYS
from duckevents_udfs.data import holidays
from duckevents_udfs.data.batch import Batch
from duckevents_udfs.mmpp.stored.common import Stored, holidays_of

_ALIKE = 0.6  # of their letters, that two names of one holiday share


def fell_on(baseline: Baseline) -> dict[str, int]:
    """For each of a country's holidays that has an effect of its own, its last day among the fitted ones."""
    if (dates := baseline.effects.dates) is None or not baseline.effects.holidays:
        return {}
    names = {occasion.name for occasion in baseline.effects.holidays}
    return {name: day for day, name in _named_days(dates, *_fitted_days(baseline)).items() if name in names}


def renamed(baseline: Baseline, days: dict[str, int] | None, stored: Stored) -> Baseline:
    """With today's names for its holidays. `days` is what `fell_on` gave, if the model kept that."""
    found = baseline.effects
    if not (found.holidays and found.dates and holidays.countries(holidays_of(stored.settings))):
        return baseline
    today = _named_days(found.dates, *_fitted_days(baseline))
    if days is None:
        names = _likest(frozenset(occasion.name for occasion in found.holidays), frozenset(today.values()))
    else:
        names = {name: today[day] for name, day in days.items() if day in today}
    effects = {
        occasion._replace(name=names.get(occasion.name, occasion.name)): own for occasion, own in found.holidays.items()
    }
    return baseline._replace(effects=found._replace(holidays=effects))


def warn_of_lost_names(batch: Batch, index: int, baseline: Baseline, stored: Stored) -> None:
    """Of the holidays of a renamed model that its country no longer has."""
    dates = baseline.effects.dates
    codes = holidays.countries(dates)
    if not (baseline.effects.holidays and dates and codes) or codes != holidays.countries(holidays_of(stored.settings)):
        return
    known = {ANY_HOLIDAY, *_named_days(dates, *_fitted_days(baseline)).values()}
    prefixes = "" if isinstance(dates, str) else tuple(f"{code}: " for code in codes)
    if lost := sorted({own.name for own in baseline.effects.holidays if own.name.startswith(prefixes)} - known):
        batch.warn(
            index,
            f"its model has effects for holidays that this version of the holidays package lacks: {', '.join(lost)}. "
            "Under a new name they are taken to act like any other holiday. Fit the model again.",
        )


def _fitted_days(baseline: Baseline) -> tuple[int, int]:
    calendar = baseline.calendar
    ends = calendar.lattice.starts(np.array([baseline.first, baseline.first + baseline.bins]), calendar.clock)
    first, last = calendar.days_of(ends).tolist()
    return first - NEAR_DAYS, last + NEAR_DAYS


@lru_cache(64)
def _named_days(dates: str | holidays.Dates, first: int, last: int) -> dict[int, str]:
    """Of the countries. A day that several keep goes by the first of its names, as it does in the baseline."""
    named: dict[int, str] = {}
    for day, _, name in holidays.between(holidays.without_tables(dates), first, last):
        if first <= day <= last:
            named.setdefault(day, name)
    return named


@lru_cache(64)
def _likest(stored: frozenset[str], today: frozenset[str]) -> dict[str, str]:
    """Pairs of the names that are only in one or the other, the likest first."""
    pairs = (
        (SequenceMatcher(None, old.lower(), new.lower()).ratio(), old, new)
        for old in stored - today
        for new in today - stored
    )
    names: dict[str, str] = {}
    for likeness, old, new in sorted(pairs, reverse=True):
        if likeness >= _ALIKE and old not in names and new not in names.values():
            names[old] = new
    return names
