"""Results as tables for people to read. No value is cut short: what does not fit continues below."""

import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import duckdb
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from duckevents.cli.messages import printable
from duckevents.engine.quoting import identifier
from duckevents.reading.spellings import names_a_time

_GAP = 2
_LONGEST_LINE = 100
_UNLIMITED = 100_000
_NUMBERS = ("INT", "DOUBLE", "FLOAT", "DECIMAL")


class _Column(NamedTuple):
    name: str
    cells: list[str]
    numeric: bool

    def width(self, limit: int) -> int:
        lines = (line for cell in (self.name, *self.cells) for line in cell.split("\n"))
        return min(max(map(cell_len, lines)), limit)


def show(con: duckdb.DuckDBPyConnection, query: str, rows: int, max_rows: int, units: Mapping[str, str]) -> None:
    """Print a query of `rows` rows: all of them, or the first and last of `max_rows`. `units` go under the names."""
    relation = con.sql(query)
    types = [str(kind) for kind in relation.types]
    values = ", ".join(map(_fetched, relation.columns, types))
    cut = 0 < max_rows < rows
    head = (max_rows + 1) // 2 if cut else rows
    tail = rows - max_rows // 2 if cut else rows
    fetched = con.execute(f"SELECT {values} FROM ({query}) LIMIT {head}").fetchall()
    if cut:
        fetched += con.execute(f"SELECT {values} FROM ({query}) OFFSET {tail}").fetchall()

    def column(name: str, cells: list[str], numeric: bool) -> _Column:
        heading = f"{name}\n{units.get(name, '')}" if units else name
        return _Column(printable(heading), cells[:head] + ["..."] * cut + cells[head:], numeric)

    columns = [
        column(
            name,
            [_text(row[place], _is_time(name)) for row in fetched],
            any(word in kind for word in _NUMBERS) and "[" not in kind,
        )
        for place, (name, kind) in enumerate(zip(relation.columns, types, strict=True))
    ]
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else _UNLIMITED
    numbers = column("row", [str(row + 1) for row in (*range(head), *range(tail, rows))], True)
    widest = max(room - numbers.width(room) - _GAP, 10)
    widest = min(widest, _LONGEST_LINE) if room < _UNLIMITED else widest
    blocks = [columns]
    if sum(each.width(widest) + _GAP for each in columns) - _GAP > room:
        blocks = [[numbers, *block] for block in _blocks(columns, room - numbers.width(room), widest)]
    console = Console(file=sys.stdout, width=room, highlight=False)
    for block in blocks:
        console.print(_table(block, widest))
        console.print()
    note = f"; {max_rows:,} shown. Use --max-rows 0, --format csv or -o FILE for all." if cut else ""
    noun = "row" if rows == 1 else "rows"
    console.print(Text(f"{rows:,} {noun}{note}"))


def _fetched(name: str, kind: str) -> str:
    name = identifier(name)
    return name if kind in ("DOUBLE", "FLOAT", "DOUBLE[]") else f"{name}::VARCHAR"


def _text(value: Any, is_time: bool) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, list):
        return f"[{', '.join(_text(item, is_time) for item in value)}]"
    if isinstance(value, float):
        if is_time:
            # Six digits of a Julian date would not even give the day.
            return f"{value:.12g}"
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    return printable(value).replace("\t", "\\t")


def _is_time(name: str) -> bool:
    return names_a_time(name) or name.endswith("_time")


def _blocks(columns: Sequence[_Column], room: int, widest: int) -> Iterator[list[_Column]]:
    block: list[_Column] = []
    used = 0
    for column in columns:
        needed = column.width(widest) + _GAP
        if block and used + needed > room:
            yield block
            block = []
            used = 0
        block.append(column)
        used += needed
    yield block


def _table(columns: Sequence[_Column], widest: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, _GAP - 1, 0, 0))
    for column in columns:
        justify = "right" if column.numeric else "left"
        table.add_column(Text(column.name), justify=justify, width=column.width(widest), overflow="fold")  # type: ignore[arg-type]
    for row in zip(*(column.cells for column in columns), strict=True):
        # As Text, brackets in a value are not rich's markup.
        table.add_row(*map(Text, row))
    return table
