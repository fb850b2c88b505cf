"""How numbers, dates and missing values are written. The patterns suit both Python and DuckDB, in lower case."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Literal

from duckevents import catalogue
from duckevents.catalogue.roles import KEY_NAMES, TIME_ROLE
from duckevents.catalogue.spec import TableName

Kind = Literal["number", "date", "clock", "flag", "list", "text"]

SPREADSHEET_ERRORS = ("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!")
MISSING = (
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "-nan",
    "nat",
    "null",
    "none",
    "<na>",
    "#n/a",
    "\\n",
    "-",
    "--",
    "–",
    "—",
    ".",
)
"""Markers of a missing number or date. In a column of text they are text: NA is also Namibia."""

# The starts of the months' names in English, German, French, Spanish, Italian, Portuguese and Dutch.
MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH = f"(?:{'|'.join(MONTHS)})[a-zçéû]*"
_GAP = r"(?:st|nd|rd|th)?(?: de |[-/.,年月] ?|\.,? | )"

CLOCK = (
    r"(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m\.?)?\s*(z|utc|gmt)?\s*([+-]\d\d(?::?\d\d)?)?"
)
CLOCK_PARTS = ("hour", "minute", "second", "half", "utc", "offset")
DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    rf"(\d{{1,4}}|{_MONTH}){_GAP}(\d{{1,2}}|{_MONTH}){_GAP}(\d{{1,4}})[.日]?(?:(?:t|,? +|:| at ){CLOCK})?"
)
DATE_PARTS = ("a", "b", "c", *CLOCK_PARTS)
YEAR_MONTH = r"((?:1[6-9]|2[01])\d\d)[-/](0[1-9]|1[0-2])"
MONTH_YEAR = rf"({_MONTH}|0[1-9]|1[0-2])\.?[-/ ]((?:1[6-9]|2[01])\d\d)"

FORMULA = r"'*\s*[-=+@]"
"""How text starts that a spreadsheet would run, or that would be taken for such text behind its apostrophe."""
GUARDED = f"^'({FORMULA})"

MODEL_MARK = "format_version"
"""The column that follows the keys of a stored model."""

GROUPING = " '’\u00a0\u2009\u202f"
"""Marks between thousands that can mean nothing else."""

_DIGITS = rf"(?:\d{{1,3}}(?:[{GROUPING}]\d{{3}})+|\d{{1,3}}(?:,\d{{2,3}})*,\d{{3}}|\d{{1,3}}(?:\.\d{{3}})+|\d+)"
_MAGNITUDE = rf"(?:{_DIGITS}(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_KINDS: dict[Kind, re.Pattern[str]] = {
    "number": re.compile(rf"[-+−–]?(?:{_MAGNITUDE}|inf|infinity)|\({_MAGNITUDE}\)|{_MAGNITUDE}-"),
    "date": re.compile(f"{DATE}|{YEAR_MONTH}|{MONTH_YEAR}"),
    "clock": re.compile(CLOCK),
    "flag": re.compile("true|false"),
    "list": re.compile(r"\[[-+\d.e, \[\]nul]*\]"),
}

_LONGEST_VALUE = 400  # characters; a DOUBLE written out in full has up to 309 digits
_MOMENTS = {*TIME_ROLE.names, *TIME_ROLE.weak_names, "start_time", "end_time"}


@lru_cache(4096)
def kind(cell: str) -> Kind | None:
    """What a cell looks like; None if it is missing."""
    cell = cell.strip().lower().replace("．", ".").replace("－", "-")
    if cell in MISSING or cell in SPREADSHEET_ERRORS:
        return None
    if len(cell) > _LONGEST_VALUE:
        # Some of the patterns take quadratic time.
        return "list" if _KINDS["list"].fullmatch(cell) else "text"
    return next((name for name, pattern in _KINDS.items() if pattern.fullmatch(cell)), "text")


def is_value(cell: str) -> bool:
    """Whether a cell could not be a title or a column's name."""
    return kind(cell) not in (None, "text")


def usual_kind(cells: Iterable[str]) -> Kind | None:
    """The commonest kind. Text loses a tie, since it may be a header or a slip."""
    counts = Counter(filter(None, map(kind, cells)))
    return max(counts, key=lambda name: (counts[name], name != "text"), default=None)


def plain(name: str) -> str:
    """A column's name in the form in which names are recognised."""
    return name.strip().lower().replace(" ", "_")


def names_a_time(name: str) -> bool:
    """Whether some function would take a column of this name for times."""
    return plain(name) in _MOMENTS


def names_a_count(name: str) -> bool:
    """Whether a column of this name surely holds whole counts."""
    return plain(name) in ("count", "counts", "cnt", "cases")


def names_a_key(name: str) -> bool:
    """Whether a column of this name holds labels, even if they look like numbers."""
    return plain(name) in KEY_NAMES or plain(name).rpartition("_")[2] in ("id", "code", "version")


def known_names(cells: Iterable[str]) -> int:
    """How many cells are column names that some function recognises."""
    return len({plain(cell) for cell in cells} & _recognised())


@cache
def _recognised() -> set[str]:
    found = {*_MOMENTS, *KEY_NAMES}
    for function in catalogue.table_functions().values():
        roles = list(function.source.roles if function.source else ())
        for argument in function.options:
            roles += argument.kind.roles if isinstance(argument.kind, TableName) else ()
        found.update(name for role in roles for name in (*role.names, *role.weak_names))
    return found
