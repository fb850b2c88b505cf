"""The types that arguments can have. Each turns a JSON value from SQL into a checked Python value.

`parse` raises ValueError for anything else; `label` then tells the user what was wanted.
"""

import math
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any, Protocol

import duckdb

from duckevents_udfs.data import zones
from duckevents_udfs.data.clock import DAY, SECOND, Duration


class Kind(Protocol):
    """What an argument may be: `label` describes it to the user, and `parse` checks a value."""

    @property
    def label(self) -> str:
        """What is wanted, as a phrase for help and error messages."""

    def parse(self, value: Any) -> Any:
        """The checked Python value of a JSON one. Raises ValueError if it is not of this kind."""


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | str) or not math.isfinite(float(value)):
        raise ValueError
    return float(value)


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError
    return value


@dataclass(frozen=True)
class Integer:
    """Both bounds are allowed. The upper one is the stated limit that keeps a typo from hanging a query."""

    low: int
    high: int

    @property
    def label(self) -> str:
        return f"a whole number from {self.low:,} to {self.high:,}"

    def parse(self, value: Any) -> int:
        number = _number(value)
        whole = value if isinstance(value, int) else int(number)
        if not number.is_integer() or not self.low <= whole <= self.high:
            raise ValueError
        return whole


@dataclass(frozen=True)
class Number:
    """`at_least` and `at_most` are allowed themselves; `above` and `below` are not."""

    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None

    @property
    def label(self) -> str:
        bounds = [f"{word.replace('_', ' ')} {at:g}" for word, at in vars(self).items() if at is not None]
        return f"a number {' and '.join(bounds)}".strip()

    def parse(self, value: Any) -> float:
        number = _number(value)
        if (
            (self.above is not None and number <= self.above)
            or (self.at_least is not None and number < self.at_least)
            or (self.below is not None and number >= self.below)
            or (self.at_most is not None and number > self.at_most)
        ):
            raise ValueError
        return number


@dataclass(frozen=True)
class ListOf:
    """A list; a lone value stands for a list of one."""

    item: Kind

    @property
    def label(self) -> str:
        return f"{self.item.label}, or a list of them"

    def parse(self, value: Any) -> tuple[Any, ...]:
        return tuple(self.item.parse(item) for item in (value if isinstance(value, list) else [value]))


class Choice:
    """One of some words, in any letter case."""

    def __init__(self, *words: str) -> None:
        self.words = words
        self.label = "one of " + ", ".join(f"'{word}'" for word in words)

    def parse(self, value: Any) -> str:
        word = _text(value).lower()
        if word not in self.words:
            raise ValueError
        return word


class CheckName(Choice):
    """The name of an input check. There are too many to list in every function's help."""

    def __init__(self, *words: str) -> None:
        self.words = words
        self.label = "'all' or the name of a check"


class Flag:
    """A boolean, or its name as text."""

    label = "true or false"

    def parse(self, value: Any) -> bool:
        word = str(value).lower()
        if word not in ("true", "false"):
            raise ValueError
        return word == "true"


class Text:
    """Any text that is not empty."""

    label = "text"

    def parse(self, value: Any) -> str:
        return _text(value)


class ColumnName(Text):
    """The name of a column. Whether there is one is checked when the query is bound."""

    label = "a column name"


class ValueColumns(ColumnName):
    """Gives one name, or a tuple of several."""

    label = "a column name, or a list of them for a series each"

    def parse(self, value: Any) -> Any:
        names = tuple(dict.fromkeys(ListOf(ColumnName()).parse(value)))
        if not names:
            raise ValueError
        return names[0] if len(names) == 1 else names


class Zone:
    """The name of a time zone."""

    label = "a time zone such as 'America/New_York'"

    def parse(self, value: Any) -> str:
        name = zones.standard_name(_text(value))
        if name is None:
            raise ValueError
        return name


class Instant:
    """Gives a datetime, or a float for a numeric axis; `Clock.instant` places either."""

    label = "a timestamp, a date, or a number on a numeric time axis"

    def parse(self, value: Any) -> datetime | float:
        try:
            return _number(value)
        except ValueError:
            return datetime.fromisoformat(_text(value))


class Span:
    """Gives one of `words`, a Duration, or a float for a numeric axis; `Clock.span` measures the last two."""

    def __init__(self, *words: str, zero: bool = False) -> None:
        self.words = words
        self.zero = zero
        named = "".join(f"'{word}', " for word in words)
        interval = "an interval" if zero else "a positive interval"
        self.label = f"{named}{interval} such as '5 minutes', or a number on a numeric time axis"

    def parse(self, value: Any) -> str | Duration | float:
        if isinstance(value, str) and value.lower() in self.words:
            return value.lower()
        try:
            span: Duration | float = _number(value)
        except ValueError:
            span = _interval(_text(value))
        parts = span if isinstance(span, Duration) else (span,)
        if min(parts) < 0 or (max(parts) == 0 and not self.zero):
            raise ValueError
        return span


@lru_cache(256)
def _interval(text: str) -> Duration:
    """Read by DuckDB itself, so that every spelling of an INTERVAL works; 'hour' means '1 hour'."""
    query = """
        SELECT 12 * year(i) + month(i), day(i), epoch(i - to_months(12 * year(i) + month(i)) - to_days(day(i)))
        FROM (SELECT ?::INTERVAL AS i)
    """
    # The user's connection is busy binding the very query that this argument is part of.
    with duckdb.connect(config={"threads": 1}) as con:
        try:
            [(months, days, seconds)] = con.execute(query, [f"1 {text}" if text.isalpha() else text]).fetchall()
        except duckdb.Error:
            raise ValueError from None
    return Duration(days * DAY + round(seconds * SECOND), months)
