"""A table of cells as they were written, and the questions that are put to one of its columns."""

import glob
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import literal
from duckevents.reading.options import ReadOptions, excerpt, warn

FILE = f"{INTERNAL}_file"
"""The column that holds the position of each row's file."""
PLACE = f"{INTERNAL}_place"
"""The column that numbers the rows, if a column of the file hides DuckDB's own `rowid`."""


def path_list(paths: Iterable[Path]) -> str:
    """DuckDB takes every path for a glob."""
    return f"[{', '.join(literal(glob.escape(str(path.absolute()))) for path in paths)}]"


def matches(value: str, pattern: str) -> str:
    """The SQL for whether the whole of a value fits a pattern."""
    return f"regexp_full_match({value}, {literal(pattern)})"


class Typed(NamedTuple):
    """The expression for a converted column, and its type."""

    sql: str
    type: str


@dataclass(frozen=True)
class Cells:
    """`files` are their names. `local_numbers` is set for formats that hold numbers as a spreadsheet shows them.

    `guarded` is set for text tables, in which an apostrophe keeps a spreadsheet from running what follows it.
    """

    con: duckdb.DuckDBPyConnection
    table: str
    files: Sequence[str]
    options: ReadOptions
    local_numbers: bool
    guarded: bool
    place: str = "rowid"

    @property
    def name(self) -> str:
        """What messages call the files."""
        others = len(self.files) - 1
        return f"{self.files[0]} and {others} more" if others else self.files[0]


@dataclass(frozen=True)
class Column:
    """`text` is the expression for a cell, trimmed, and `value` the same with NULL for any missing marker."""

    cells: Cells
    name: str
    text: str
    value: str

    @property
    def options(self) -> ReadOptions:
        """Those that the file is read with."""
        return self.cells.options

    def ask(self, *aggregates: str, of: str = "v") -> tuple[Any, ...]:
        """Aggregates of `v`, the values that are present, and of `w`, which `of` makes from each."""
        [row] = self.cells.con.execute(f"SELECT {', '.join(aggregates)} FROM ({self._values(of)})").fetchall()
        return row

    def first(self, condition: str, of: str = "v") -> tuple[str, str] | None:
        """The first value that meets a condition, and the start of a message about it."""
        query = f"SELECT v, file, place FROM ({self._values(of)}) WHERE {condition} ORDER BY place LIMIT 1"
        for value, file, place in self.cells.con.execute(query).fetchall():
            before = f"SELECT count(*) FROM {self.cells.table} WHERE {FILE} = {file} AND {self.cells.place} <= {place}"
            [(row,)] = self.cells.con.execute(before).fetchall()
            return value, f'{self.cells.files[file]}: column "{self.name}" has {excerpt(value)} in data row {row}'
        return None

    def stays_text(self, condition: str, wanted: str, of: str = "v") -> bool:
        """Whether a value meets the condition. It is no error, since the column may be a key or go unused."""
        if found := self.first(condition, of):
            value, place = found
            warn(
                f"{place}, which is not {wanted}, so the column is read as text. "
                f"Correct it, or pass {self.options.spell('null', value)} if it marks a missing value."
            )
        return found is not None

    def is_among(self, names: Iterable[str]) -> bool:
        """Whether one of the names is this column's, in any letter case."""
        return self.name.lower() in map(str.lower, names)

    def _values(self, of: str) -> str:
        values = f"SELECT {self.value} AS v, {FILE} AS file, {self.cells.place} AS place FROM {self.cells.table}"
        return f"SELECT *, {of} AS w FROM ({values}) WHERE v IS NOT NULL"
