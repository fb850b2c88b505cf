"""Errors and warnings as plain lines on stderr, with their advice turned from SQL into flags."""

import os
import re
import shlex
import sys
import traceback
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

import click
import duckdb

from duckevents.reading.structured import lock_message
from duckevents_udfs.data.errors import DataError, DuckEventsWarning, UsageError
from duckevents_udfs.runtime.pool import CancelledError

_WRAPPED = re.compile(r"Python exception occurred while executing the UDF: (\w+): ?(.*?)(?:\n\nAt:|\Z)", re.DOTALL)
_TEXT = r"'(?:[^']|'')*'"
_VALUE = rf"(?:{_TEXT}|[-+]?[\d.]*\d(?:e[-+]\d+)?)"
_ARGUMENT = re.compile(rf"\b(\w+) => (\[(?:{_TEXT}|[^]'])*\]|{_TEXT}|[-+]?\w+(?:[.-]\w+)*)")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_REMEDIES: dict[str, str | Callable[[re.Match[str]], str]] = {
    r'use NULLIF\(".*?", (\S+?)\)': r"pass --null \1",
    r"such as '(.*)', not numbers\. Convert it with TRY_CAST\(.*? AS DOUBLE\)": (
        r"such as '\1', not numbers. Pass --null '\1' if that marks a missing value"
    ),
    r'Convert them with to_timestamp\(".*?"\)': "Pass --date-format epoch",
    r'Convert them with epoch_ms\(".*?"::BIGINT\)': "Pass --date-format epoch_ms",
    r"Convert them with TIMESTAMP '1899-12-30'.*? 86400.0\)\)": "Pass --date-format excel",
    r"""Convert them with strptime\(".*?"::BIGINT::VARCHAR, ('.*?')\)""": r"Pass --date-format \1",
    rf'filter with WHERE ("[^"]*" (?:IS NOT NULL|[<>=]+ {_VALUE}|BETWEEN {_VALUE} AND {_VALUE}))': (
        lambda found: f"pass --where {shlex.quote(found[1])}"
    ),
    "remove them with SELECT DISTINCT": "remove them first: duckevents sql -t t=FILE -c 'SELECT DISTINCT * FROM t'",
    ", as UNPIVOT would": "",
    r'Convert it with ".*?"::TIMESTAMP or strptime': "Correct it, pass a pattern as in --date-format '%d/%m/%Y'",
    r"cast the column to TIMESTAMP": "pass --date-format excel, epoch or epoch_ms if the numbers stand for dates",
    r'filter with WHERE (isfinite\(".*?"\))': r"leave those rows out with --where '\1'",
    r'Binder Error: Referenced column (".*?") not found(?s:.*)': (
        r"a table has no column \1. Add it, or name it with --columns."
    ),
    r'Binder Error: Could not find key "(start_time.*?)" in struct(?s:.*)': (
        lambda found: "there is no column " + found[1].replace("with SELECT ... AS", "with --columns")
    ),
    r"(an infinite value, (\S+) .*)Replace it with NULL": r"\1If it marks missing data, pass --null \2",
    r"Rename it first: SELECT \* RENAME \(.*\)\.": "Rename it with --columns.",
}


def printable(text: str) -> str:
    """Text from a file must not drive the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def say(text: str) -> None:
    """Print a line on stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def as_flags(text: str, arguments: Collection[str]) -> str:
    """Turn "Pass by => ['a', 'b']" into "Pass --by a,b", for the arguments named."""

    def flag(found: re.Match[str]) -> str:
        name, value = found.groups()
        if name not in arguments:
            return found[0]
        items = re.findall(rf"{_TEXT}|[^][,\s]+", value)
        words = (item[1:-1].replace("''", "'") if item.startswith("'") else item for item in items)
        return f"--{name.replace('_', '-')} {shlex.quote(','.join(words))}"

    for pattern, remedy in _REMEDIES.items():
        text = re.sub(pattern, remedy, text)
    return _ARGUMENT.sub(flag, text)


@contextmanager
def plain_warnings(reword: Callable[[str], str] = str) -> Iterator[None]:
    """Print each warning as one line, without Python's file and line number."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        say(f"Warning: {reword(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", DuckEventsWarning)
        warnings.showwarning = show
        yield


@contextmanager
def in_flags(arguments: Collection[str]) -> Iterator[None]:
    """Reword what a function with these arguments warns of or raises."""
    try:
        with plain_warnings(lambda text: as_flags(text, arguments)):
            yield
    except (duckdb.Error, UsageError, DataError) as error:
        if is_interrupt(error):
            raise
        raise UsageError(as_flags(_cause(error).split("\n\nLINE ")[0], arguments)) from error


def is_interrupt(error: BaseException) -> bool:
    """Ctrl-C takes many forms on its way through DuckDB."""
    wrapped = _WRAPPED.search(str(error))
    return (
        isinstance(error, KeyboardInterrupt | click.Abort | CancelledError | duckdb.InterruptException)
        or (isinstance(error, RuntimeError) and str(error) == "Query interrupted")
        or (wrapped is not None and wrapped[1] in ("KeyboardInterrupt", "CancelledError"))
    )


def describe(error: BaseException) -> str:
    """The line to print for an error that ends a command or a query."""
    if os.environ.get("DUCKEVENTS_TRACEBACK"):
        traceback.print_exception(error)
    return "Interrupted." if is_interrupt(error) else f"Error: {_cause(error)}"


def _cause(error: BaseException) -> str:
    text = str(error)
    kind = type(error).__name__
    if isinstance(error, duckdb.Error):
        if locked := lock_message(text):
            return locked
        wrapped = _WRAPPED.search(text)
        if wrapped is None and 'Extension "excel"' in text:
            return "SQL cannot open a workbook by itself. Pass --table NAME=FILE, or in the shell type .load NAME FILE."
        if wrapped is None:
            # The excerpt of the query is worth keeping only if the user wrote it.
            ours = text.startswith("Invalid Input Error: ") or "_duckevents" in text.partition("\n\nLINE ")[2]
            return (text.split("\n\nLINE ")[0] if ours else text).removeprefix("Invalid Input Error: ").strip()
        kind = wrapped[1]
        text = wrapped[2].split("\n\nLINE ")[0].strip()
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if kind in ("UsageError", "DataError", "TooShortError") or isinstance(error, ImportError):
        return text
    if kind.endswith("MemoryError"):
        return "there is not enough memory. Run it on fewer series at a time."
    return f"{kind}: {text}. This is a fault in duckevents; set DUCKEVENTS_TRACEBACK=1 to see where."
