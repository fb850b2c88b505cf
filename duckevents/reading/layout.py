"""Where the table is in a text file: its delimiter, its header and its first row.

DuckDB's own sniffer is not used for this, since it takes rows that do not fit for a preamble and skips them.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from duckevents.reading.options import WHITESPACE, ReadOptions, excerpt, warn
from duckevents.reading.spellings import Kind, is_value, kind, known_names, usual_kind
from duckevents_udfs.data.errors import DataError

ONE_COLUMN = "\x1f"
"""The delimiter of a file that has none."""
STAMPED = "whitespace, but not between a date and its time"

_SAMPLED_ROWS = 120
_WORD = r'"(?:[^"]|"")*"|[^ \t]+'
_STAMP = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} +\d\d?:\d\d[^ \t]*(?: [AaPp][Mm]\b)?"
WORDS = {WHITESPACE: re.compile(_WORD), STAMPED: re.compile(f"{_STAMP}|{_WORD}")}
"""Finds the fields of a line, for the delimiters that are not a character."""


class Layout(NamedTuple):
    """`start` counts the lines above the first row. `names` is None without a header."""

    delimiter: str
    width: int
    start: int
    names: tuple[str, ...] | None


class _Row(NamedTuple):
    line: int
    cells: list[str]


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without their quotes and padding."""
    if delimiter in WORDS:
        return [word.strip('"') for word in WORDS[delimiter].findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return line.split(delimiter)


def is_comment(line: str, delimiter: str) -> bool:
    """A row can start with "#" too: "#4,2024-01-01,17" is about door #4."""
    line = line.lstrip()
    if not line.startswith("#"):
        return line.startswith("```")
    return delimiter in WORDS or line[1:2] in " #" or not any(map(is_value, split(line, delimiter)[1:]))


def find(name: str, lines: Sequence[str], options: ReadOptions, like: Layout | None = None) -> Layout:
    """The layout of a file that starts with these lines. `like` is that of the file before it in a glob."""
    skip = options.skip
    delimiter = options.delimiter
    if skip < len(lines) and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[skip], re.IGNORECASE)):
        skip += 1
        delimiter = delimiter or declared[1]
    rows = _rows(lines, skip, like.delimiter) if like else []
    if like and like.width > 1 and _width(rows) == like.width:
        delimiter = like.delimiter
    else:
        delimiter, rows = _best_reading(lines, skip, delimiter)
    if not rows:
        raise DataError(f"{name} holds no table, only empty, skipped or comment lines. Export it again.")

    width = _width(rows)
    body = [row.cells for row in rows[len(rows) // 2 :] if len(row.cells) == width]
    kinds = [usual_kind(column) for column in zip(*body, strict=True)]
    header = _header(rows, kinds, options)
    if header is not None:
        return Layout(delimiter, width, _below_header(name, lines, rows, header, kinds), _padded(header.cells, width))
    first = next((row for row in rows if 2 * _matches(row, kinds) >= min(len(row.cells), _typed(kinds))), rows[0])
    if options.header is False:
        return Layout(delimiter, width, rows[0].line, None)
    if first is not rows[0]:
        warn(
            f"{name}: the table starts at line {first.line + 1}; {excerpt(lines[rows[0].line])} above it was skipped, "
            f"as it is neither a row nor a header for {width} column{'s' if width > 1 else ''}."
        )
    return Layout(delimiter, width, first.line, _commented_header(lines[skip : first.line], delimiter, width))


def _best_reading(lines: Sequence[str], skip: int, given: str | None) -> tuple[str, list[_Row]]:
    """The delimiter that fits best, of those that the user allows, and the rows under it."""
    choices: Sequence[str] = ("\t", ";", "|", ",", STAMPED, WHITESPACE, ONE_COLUMN)
    if given is not None:
        choices = (STAMPED, WHITESPACE) if given == WHITESPACE else (given,)
    readings = {choice: _rows(lines, skip, choice) for choice in choices}
    delimiter = max(readings, key=lambda choice: _fit(readings[choice], choice))
    if delimiter == WHITESPACE and _headers(readings[STAMPED]) and not _headers(readings[WHITESPACE]):
        delimiter = STAMPED
    return delimiter, readings[delimiter]


def _rows(lines: Sequence[str], skip: int, delimiter: str) -> list[_Row]:
    """The first rows under a delimiter, without comments and empty lines."""
    rows: list[_Row] = []
    index = skip
    while index < len(lines) and len(rows) < _SAMPLED_ROWS:
        line = lines[index]
        spanned = 1  # a quoted cell may hold line breaks
        if not is_comment(line, delimiter):
            if line.count('"') % 2 and (line.startswith('"') or f'{delimiter}"' in line):
                closing = (ahead for ahead, later in enumerate(lines[index + 1 : index + 50]) if later.count('"') % 2)
                spanned = next(closing, -1) + 2
            if any(cells := split(" ".join(lines[index : index + spanned]), delimiter)):
                rows.append(_Row(index, cells))
        index += spanned
    return rows


def _width(rows: Sequence[_Row]) -> int:
    """The usual number of fields in the later rows, which are clear of any title. A tie goes to the earlier."""
    later = rows[len(rows) // 2 :]
    valued = [row for row in later if any(map(is_value, row.cells))]
    widths = Counter(len(row.cells) for row in valued or later)
    if len(widths) > 1:
        widths.update(len(row.cells) for row in rows[: len(rows) // 2] if len(row.cells) in widths)
    return max(widths, key=widths.__getitem__, default=0)


def _fit(rows: Sequence[_Row], delimiter: str) -> tuple[float, bool]:
    """A good delimiter gives rows of one width whose cells are numbers and dates, under a header as wide."""
    width = _width(rows)
    later = rows[len(rows) // 2 :]
    if not rows or (width == 1) != (delimiter == ONE_COLUMN):
        return -1, False
    cells = [cell for row in later for cell in row.cells if kind(cell)]
    values = sum(map(is_value, cells)) / max(len(cells), 1)
    even = sum(len(row.cells) == width for row in later) / len(later)
    if delimiter == ONE_COLUMN:
        # Any file is an even table of one column, and a title would pass for its header.
        named = any(known_names(row.cells) for row in rows[: len(rows) // 2 + 1])
        # "1 234" is a number and "1 2 3" a date, but more likely they are rows.
        spaced = any(re.fullmatch(r"[\d.]+( [\d.]+)+", cell) for cell in cells)
        return 0.4 + (1.7 if named else 1.4 if spaced else 1.6) * values, named
    headers = _headers(rows)
    named = any(known_names(row.cells) > 1 for row in headers)
    if delimiter in WORDS:
        # Spaces split most files evenly, so they need a header to tie with a real delimiter.
        even = 0.9 * even + 0.1 * bool(headers)
    return even + values + 0.3 * named, bool(headers)


def _headers(rows: Sequence[_Row]) -> list[_Row]:
    """The early rows that are as wide as the table and hold no values."""
    width = _width(rows)
    return [row for row in rows[: len(rows) // 2] if len(row.cells) == width and not any(map(is_value, row.cells))]


def _typed(kinds: Sequence[Kind | None]) -> int:
    """How many columns hold numbers, dates or other values."""
    return sum(found not in (None, "text") for found in kinds)


def _matches(row: _Row, kinds: Sequence[Kind | None]) -> int:
    """How many cells hold the number or date that their column does."""
    return sum(is_value(cell) and kind(cell) == found for cell, found in zip(row.cells, kinds, strict=False))


def _padded(cells: Sequence[str], width: int) -> tuple[str, ...]:
    return (*cells, *[""] * width)[:width]


def _header(rows: Sequence[_Row], kinds: Sequence[Kind | None], options: ReadOptions) -> _Row | None:
    """The row that names the columns, whose usual kinds these are: the likeliest above the first row of data."""
    if options.header is not None:
        return rows[0] if options.header else None
    width = len(kinds)

    def could_be(row: _Row) -> bool:
        cells = _padded(row.cells, width)
        # pandas leaves its index unnamed.
        needed = [cell for place, cell in enumerate(cells) if kinds[place] and (place or width == 1)]
        named = known_names(cells) > 0 and len(row.cells) >= width - kinds.count(None)
        words = [cell for cell, found in zip(cells, kinds, strict=True) if found != "text" and kind(cell) == "text"]
        if any(row.cells[width:]):
            return False
        if _matches(row, kinds):
            return known_names(words) > 0 and all(needed)
        return named or (all(needed) and (bool(words) or not _typed(kinds)))

    def merit(row: _Row) -> tuple[int, int]:
        return known_names(row.cells), len({cell for cell in row.cells if kind(cell)})

    if not _typed(kinds):
        if options.columns and [cell.lower() for cell in rows[0].cells] != [name.lower() for name in options.columns]:
            return rows[0] if known_names(rows[0].cells) == width else None
        return next(filter(could_be, rows), rows[0])
    is_data = (2 * _matches(row, kinds) > _typed(kinds) and not could_be(row) for row in rows)
    above = next((index for index, found in enumerate(is_data) if found), len(rows))
    best = max(filter(could_be, rows[:above]), key=merit, default=None)
    if best is None or not known_names(best.cells):
        # Details of an export, such as "Rows,5040", can pass for data.
        later = (row for row in rows[above : above + 10] if could_be(row) and known_names(row.cells))
        return next((row for row in later if not _matches(row, kinds)), best)
    return best


def _below_header(name: str, lines: Sequence[str], rows: list[_Row], header: _Row, kinds: Sequence[Kind | None]) -> int:
    """The line at which the rows start: after the header, and after units or a rule beneath it."""
    place = rows.index(header)
    typed = _typed(kinds)
    if typed and (data := [row for row in rows[:place] if _matches(row, kinds) == typed]):
        warn(f"{name}: line {data[0].line + 1}, {excerpt(lines[data[0].line])}, was skipped: it is above the header.")
    end = header.line + 1
    quotes = lines[header.line].count('"')
    while quotes % 2 and end < (rows[place + 1].line if place + 1 < len(rows) else 0):
        quotes += lines[end].count('"')
        end += 1
    if not typed or place + 2 >= len(rows):
        return end
    below = rows[place + 1]
    texts = {cell for row in rows[place + 2 :] for cell in row.cells if kind(cell) == "text"}
    worded = any(kind(cell) and found != "text" for cell, found in zip(below.cells, kinds, strict=False))
    ruled = all(re.fullmatch("[-=:]*", cell) for cell in below.cells)
    if not (worded or ruled) or any(is_value(cell) or cell in texts for cell in below.cells):
        return end
    warn(f"{name}: line {below.line + 1}, {excerpt(lines[below.line])}, was skipped as units: it holds no values.")
    return below.line + 1


def _commented_header(above: Sequence[str], delimiter: str, width: int) -> tuple[str, ...] | None:
    """Astronomers and NumPy write the header as a comment: "#MJD Mag Err"."""
    for line in reversed(above):
        for separator in (delimiter, WHITESPACE, ","):
            cells = split(line.strip().lstrip("#").lstrip(" "), separator)
            if len(cells) == width and known_names(cells) and not any(map(is_value, cells)):
                return tuple(cells)
    return None
