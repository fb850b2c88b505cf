"""What a user can say about a file, and how messages ask for it."""

import codecs
import shlex
import warnings
from dataclasses import dataclass

from duckevents_udfs.data.errors import DuckEventsWarning, UsageError

WHITESPACE = "whitespace"
DATE_ORDERS = ("mdy", "dmy", "ymd")
NUMERIC_DATES = ("excel", "epoch", "epoch_ms")

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, " ": WHITESPACE}


@dataclass
class ReadOptions:
    """The arguments of `read_table`, and what the command line knows besides.

    `keys` and `times` are columns that the caller will use as such. `flags` is what the caller's flags start
    with, such as "--"; without it, messages name Python arguments. Without `day_first`, a date that could be read
    several ways starts with its year or else its month, as in SaTScan.
    """

    columns: tuple[str, ...] = ()
    null: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    date_format: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip: int = 0
    skip_footer: int = 0
    sheet: str | None = None
    keys: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    flags: str | None = None
    day_first: bool = True

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            single = len(self.delimiter) == 1 and self.delimiter not in '"\r\n\0'
            self._require("delimiter", single or self.delimiter == WHITESPACE, "one character, 'tab' or 'whitespace'")
        self._require("decimal", self.decimal in (None, ".", ","), "'.' or ','")
        words = (*DATE_ORDERS, *NUMERIC_DATES)
        if self.date_format is not None and "%" not in self.date_format:
            self.date_format = self.date_format.lower()
            self._require("date_format", self.date_format in words, f"{', '.join(words)} or a pattern like %d/%m/%Y")
        for name in ("skip", "skip_footer"):
            lines = getattr(self, name)
            self._require(name, isinstance(lines, int) and 0 <= lines <= 10_000, "a number of lines up to 10,000")
        self._require("encoding", _is_encoding(self.encoding or "utf-8"), "a name such as cp1252, cp1251 or shift_jis")
        distinct = {name.lower() for name in self.columns if name}
        self._require("columns", len(distinct) == len(self.columns), "each column a name of its own")

    def spell(self, name: str, value: object) -> str:
        """An option as this caller would pass it."""
        if self.flags is None:
            return f"{name}={list(value) if isinstance(value, tuple) else value!r}"
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            return f"{self.flags}{'' if value else 'no-'}{flag}"
        return f"{self.flags}{flag} {shlex.quote(','.join(value) if isinstance(value, tuple) else str(value))}"

    def _require(self, name: str, valid: bool, wanted: str) -> None:
        if not valid:
            raise UsageError(f"{self.spell(name, getattr(self, name))} is not valid. Give {wanted}.")


def warn(message: str) -> None:
    """Tell the user of something that was skipped or guessed."""
    warnings.warn(message, DuckEventsWarning, stacklevel=2)


def excerpt(text: str) -> str:
    """Text from a file, quoted and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _is_encoding(name: str) -> bool:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        return False
    return True
