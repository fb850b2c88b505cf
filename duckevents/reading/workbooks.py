"""A sheet of a workbook as CSV text, so that titles, headers and dates typed as text are found as in any file."""

import csv
import io
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

import python_calamine

from duckevents.reading.files import File, opened
from duckevents.reading.options import ReadOptions
from duckevents.reading.spellings import is_value, known_names
from duckevents_udfs.data.errors import DataError, UsageError

_SAMPLED_ROWS = 50


def blocks(file: File, options: ReadOptions) -> Iterator[str]:
    """The sheet that was named, or else the one that holds a table, as one block of text."""
    with opened(file.path, file.name) as stream:
        content = io.BytesIO(stream.read())
    try:
        sheet = _choose(python_calamine.load_workbook(content), file.name, options)
        rows = sheet.to_python(skip_empty_area=False)
    except python_calamine.CalamineError as error:
        raise DataError(
            f"{file.name} cannot be read as a workbook ({error}). If it is a zip archive, unpack it; "
            "if it has a password, save it without."
        ) from None
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in rows)
    yield text.getvalue()


def _choose(book: Any, name: str, options: ReadOptions) -> Any:
    names = ", ".join(map(repr, book.sheet_names))
    if options.sheet is not None:
        for title in book.sheet_names:
            if title.lower() == options.sheet.lower():
                return book.get_sheet_by_name(title)
        raise UsageError(f"{name} has no sheet {options.sheet!r}. Use one of {names}.")
    worksheets = [found for found in book.sheets_metadata if found.typ == python_calamine.SheetTypeEnum.WorkSheet]
    sheets = [book.get_sheet_by_name(found.name) for found in worksheets]
    merits = [_merit(sheet) for sheet in sheets]
    if not sheets:
        raise DataError(f"{name} has no sheet of cells. Export it again.")
    best = [sheet for sheet, merit in zip(sheets, merits, strict=True) if merit == max(merits)]
    if len(best) > 1 and max(merits):
        raise UsageError(
            f"{name} has tables in the sheets {', '.join(repr(sheet.name) for sheet in best)}. "
            f"Choose one, as in {options.spell('sheet', best[0].name)}."
        )
    return best[0]


def _merit(sheet: Any) -> int:
    """From 0 for an empty sheet, through notes, to 3 for values under column names that a function knows."""
    rows = [list(map(_text, row)) for row in sheet.to_python(nrows=_SAMPLED_ROWS)]
    if sum(any(map(is_value, row)) for row in rows) < 2:
        return int(any(map(any, rows)))
    return 2 + any(known_names(row) and not any(map(is_value, row)) for row in rows)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e18:
            return str(int(cell))
        # With an exponent, 1.234 cannot be taken for thousands.
        text = repr(cell)
        return f"{text}e0" if text[-4:-3] == "." else text
    if isinstance(cell, timedelta) and timedelta(0) <= cell < timedelta(days=1):
        cell = (datetime.min + cell).time()
    return cell.isoformat() if isinstance(cell, time) else str(cell).replace("\r", "")
