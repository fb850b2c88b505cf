"""Text tables. Each file's rows are copied to plain UTF-8, line for line, and DuckDB parses the copies strictly."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from duckevents.engine.quoting import identifier, literal
from duckevents.reading import layout, satscan
from duckevents.reading.cells import FILE, path_list
from duckevents.reading.layout import WORDS, Layout
from duckevents.reading.options import WHITESPACE, ReadOptions, excerpt, warn
from duckevents.reading.spellings import GUARDED, MODEL_MARK, is_value, kind
from duckevents_udfs.data.errors import DataError, UsageError

_SEARCHED_LINES = 12_000
_MAX_COLUMNS = 16_384  # as in a spreadsheet
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal)\b(?P<more>.{0,12})", re.IGNORECASE)


class Copy(NamedTuple):
    """The rows of the file `name`, as plain UTF-8 at `path`."""

    name: str
    path: Path
    layout: Layout
    columns: tuple[str, ...]
    tags: tuple[str, ...] = ()  # of a SaTScan line list

    @property
    def delimiter(self) -> str:
        """That of the copy, where a tab stands for each run of spaces."""
        return "\t" if self.layout.delimiter in WORDS else self.layout.delimiter


def unnamed(place: int) -> str:
    """The name of a column that has none."""
    return f"column{place + 1}"


def copy_rows(name: str, blocks: Iterator[str], path: Path, options: ReadOptions, like: Layout | None) -> Copy:
    """Lines that are not rows are left empty, so that the others keep their numbers."""
    blocks = _without_footer(_whole_rows(blocks), options.skip_footer)
    first = next(blocks, "")
    tags = satscan.tags(name, first.partition("\n")[0])
    if tags:
        first = "\n" + first.partition("\n")[2]
    lines = first.split("\n", _SEARCHED_LINES)[:-1]
    found = layout.find(name, lines, options, like)
    if satscan.ending(name) and options.delimiter is None and found.delimiter == "\t" and not found.names:
        found = _at_any_whitespace(found, lines)
    if found.width > _MAX_COLUMNS:
        raise DataError(
            f"{name} has {found.width:,} fields in a line, and the limit is {_MAX_COLUMNS:,}. Save it with a row for "
            f"each time and series, or pass {options.spell('delimiter', ';')} if the fields are split wrongly."
        )
    header = lines[found.start - 1] if found.names and found.start else ""
    body = "\n" * found.start + first.split("\n", found.start)[-1]
    with path.open("w", encoding="utf-8", newline="\n") as copy:
        for block, last in _marking_last(chain([body], blocks)):
            block = _only_rows(name, block, found, header)
            if last:
                block = _without_total(name, block, found.delimiter)
            copy.write(_tabbed(block, found.delimiter) if found.delimiter in WORDS else block)
    return Copy(name, path, found, _columns(name, found, options), tags)


def _at_any_whitespace(found: Layout, lines: Sequence[str]) -> Layout:
    """SaTScan splits at runs of tabs and spaces, so a file that starts with single tabs may go on otherwise."""
    widths = {len(layout.split(line, WHITESPACE)) for line in lines[found.start :] if line.strip()}
    return found._replace(delimiter=WHITESPACE, width=min(widths)) if len(widths) == 1 else found


def query(copies: Sequence[Copy]) -> str:
    """Every cell as text. Files of one layout are read together, which is much faster for thousands."""
    alike: dict[tuple[str, tuple[str, ...]], list[Copy]] = defaultdict(list)
    for copy in copies:
        alike[copy.delimiter, copy.columns].append(copy)
    usual = sorted(map(str.lower, copies[0].columns))
    if other := next((copy for copy in copies if sorted(map(str.lower, copy.columns)) != usual), None):
        warn(
            f"{copies[0].name} has the columns {', '.join(copies[0].columns)}, but {other.name} has "
            f"{', '.join(other.columns)}. Where a file lacks a column, its values are NULL."
        )
    parts = []
    for (delimiter, columns), group in alike.items():
        types = ", ".join(f"c{place}: 'VARCHAR'" for place in range(len(columns)))
        named = ", ".join(f"c{place} AS {identifier(name)}" for place, name in enumerate(columns))
        parts.append(f"""
            SELECT {named}, parse_filename(filename)::INTEGER AS {FILE}
            FROM read_csv({path_list(copy.path for copy in group)}, columns = {{{types}}}, delim = {literal(delimiter)},
                quote = '"', escape = '"', new_line = '\\n', header = false, auto_detect = false, filename = true,
                hive_partitioning = false, allow_quoted_nulls = {MODEL_MARK not in columns})
        """)
    return " UNION ALL BY NAME ".join(parts)


def refuse_bad_row(copies: Sequence[Copy], options: ReadOptions) -> None:
    """Raise about the row that DuckDB would not parse, in the terms of the user's file."""
    for copy in copies:
        with copy.path.open(encoding="utf-8", newline="\n") as text:
            rows = csv.reader(text, delimiter=copy.delimiter, skipinitialspace=True, strict=True)
            line = 1
            try:
                for cells in rows:
                    if cells and (len(cells) < copy.layout.width or any(cells[copy.layout.width :])):
                        fields = "1 field" if len(cells) == 1 else f"{len(cells)} fields"
                        raise DataError(
                            f"{copy.name}: line {line} has {fields} where the table "
                            f"has {copy.layout.width}: {excerpt(copy.delimiter.join(cells))}. Correct it; or pass "
                            f"{options.spell('skip_footer', 1)} for a note below the table, or "
                            f"{options.spell('delimiter', ';')} if the fields are split wrongly."
                        )
                    line = rows.line_num + 1
            except csv.Error as error:
                if "field limit" in str(error):
                    raise DataError(
                        f"{copy.name}: line {line} starts a field of over {csv.field_size_limit():,} characters. "
                        "Close its quotes if they are open, or shorten it."
                    ) from None
                raise DataError(
                    f'{copy.name}: the quotes in line {line} do not pair up. Close the field, and write "" for a '
                    "quote inside it."
                ) from None


def _columns(name: str, found: Layout, options: ReadOptions) -> tuple[str, ...]:
    if options.columns:
        if len(options.columns) != found.width:
            raise UsageError(
                f"{name} has {found.width} columns, but {options.spell('columns', options.columns)} names "
                f"{len(options.columns)}. Name every column, in order."
            )
        return options.columns
    columns: dict[str, str] = {}
    for place, given in enumerate(found.names or [""] * found.width):
        column = wanted = re.sub(GUARDED, r"\1", " ".join(given.split())) or unnamed(place)
        while column.lower() in columns:
            column = f"{column}_{place + 1}"
        if column != wanted:
            warn(f'{name} has two columns named "{wanted}". The later one is now "{column}".')
        columns[column.lower()] = column
    return tuple(columns.values())


def _whole_rows(blocks: Iterable[str]) -> Iterator[str]:
    """A block that ends inside quotes is joined to the next."""
    held: list[str] = []
    quotes = 0
    for block in blocks:
        held.append(block)
        quotes += block.count('"')
        if quotes % 2 == 0:
            yield "".join(held)
            held = []
    if held:
        yield "".join(held)


def _marking_last(blocks: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """The last two blocks come as one, so that the last holds the whole end of the file."""
    held: list[str] = []
    for block in blocks:
        held.append(block)
        if len(held) > 2:
            yield held.pop(0), False
    yield "".join(held), True


def _without_footer(blocks: Iterator[str], lines: int) -> Iterator[str]:
    for block, last in _marking_last(blocks):
        for _ in range(lines if last else 0):
            block = block[: block.rstrip().rfind("\n") + 1]
        yield block


def _only_rows(name: str, block: str, found: Layout, header: str) -> str:
    """Empty the lines that hold only delimiters or a comment, or that repeat the header, as in joined files."""
    blank = " \t" + ("" if found.delimiter in WORDS else re.escape(found.delimiter))
    repeat = f"|{re.escape(header)}" if any(character.isalpha() for character in header) else ""
    text = "\n" + block
    position = 0  # up to which quotes have been counted
    quotes = 0
    commented: list[str] = []

    def emptied(match: re.Match[str]) -> str:
        nonlocal position, quotes
        quotes += len(opening.findall(text, position, match.start()))
        line = match[1]
        position = match.start()
        inside_quotes = quotes % 2 == 1
        is_row = line != header and "#" in line and not layout.is_comment(line, found.delimiter)
        if inside_quotes or is_row:
            return match[0]
        position = match.end()
        cells = layout.split(line.lstrip("# \t"), found.delimiter)
        tagged = found.width > 1 and found.delimiter not in WORDS and re.match(r"#\w", line) and line != header
        if len(cells) == found.width and (tagged or any(map(is_value, cells))):
            commented.append(line)
        return "\n"

    # An inch mark in the middle of a field neither opens nor closes it.
    opening = re.compile(rf'(?<![^\n{blank}"])"|"(?![^\n{blank}"])')
    text = re.sub(rf"\n([{blank}]+|[ \t]*(?:#|```).*{repeat})(?=\n)", emptied, text)
    if commented:
        warn(f"{name}: {len(commented)} of its rows, such as {excerpt(commented[0])}, were skipped as comments.")
    return text[1:]


def _without_total(name: str, block: str, delimiter: str) -> str:
    start = block.rstrip().rfind("\n") + 1
    line = block[start:].rstrip("\n")
    cells = layout.split(line, delimiter)
    label = next(filter(None, cells), "")
    # A series may be called Total; then it has other rows.
    if not (total := _TOTAL.fullmatch(label)) or label in block[:start] or line.count('"') % 2:
        return block
    above = layout.split(block[:start].rstrip("\n").rpartition("\n")[2], delimiter)
    if total["more"].strip(" :") and list(map(kind, cells)) == list(map(kind, above)):
        # "Total Energies", in a row like any other.
        return block
    warn(f"{name}: the last row, {excerpt(line)}, was skipped as a total.")
    return block[:start]


def _tabbed(block: str, delimiter: str) -> str:
    plain = '"' not in block and ":" not in block and block.isascii()
    words = str.split if plain else WORDS[delimiter].findall
    return "\n".join("\t".join(words(line)) for line in block.split("\n"))
