"""Writes a query's rows in each format. What was text stays text when a spreadsheet opens it."""

import math
import re
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb

from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier, literal
from duckevents.reading.spellings import FORMULA, MODEL_MARK
from duckevents.reading.structured import ATTACHED, attached_as
from duckevents_udfs.data.errors import UsageError

_COPY_OPTIONS = {
    "csv": "FORMAT csv, HEADER",
    "tsv": "FORMAT csv, HEADER, DELIMITER '\t'",
    "json": "FORMAT json, ARRAY",
    "jsonl": "FORMAT json",
    "parquet": "FORMAT parquet",
}
FORMATS = (*_COPY_OPTIONS, "geojson", "xlsx", "duckdb")

_SHEET_ROWS = 1_048_575
_CELL_CHARACTERS = 32_767
_CELL_TYPES = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)|BOOLEAN|DATE|TIMESTAMP")


def copy(con: duckdb.DuckDBPyConnection, query: str, path: Path, format: str) -> None:
    """Write one of the formats that DuckDB knows."""
    relation = con.sql(query)
    columns = []
    for name, kind in zip(relation.columns, map(str, relation.types), strict=True):
        value = identifier(name)
        if format in ("csv", "tsv"):
            # After an apostrophe, a spreadsheet runs nothing.
            if kind == "VARCHAR" or kind.startswith("ENUM"):
                value = rf"regexp_replace({value}::VARCHAR, {literal(f'^({FORMULA})')}, '''\1')"
            if re.match(FORMULA, name):
                name = f"'{name}"
        elif format != "parquet" and kind in ("DOUBLE", "FLOAT"):
            # JSON has no NaN or infinity.
            value = f"if(isfinite({value}), {value}, NULL)"
        columns.append(f"{value} AS {identifier(name)}")
    options = _COPY_OPTIONS[format]
    if path.suffix.lower() == ".gz":
        options += ", COMPRESSION gzip"
    con.execute(f"COPY (SELECT {', '.join(columns)} FROM ({query})) TO {literal(str(path))} ({options})").fetchall()


def store(con: duckdb.DuckDBPyConnection, query: str, path: Path, table: str) -> None:
    """One statement, so one transaction: the file's other tables, and on failure this one, stay as they were."""
    database = attached_as(con, path)
    if database is not None and database.startswith(ATTACHED):
        # It was an input, and opened read-only.
        con.execute(f"DETACH {database}").fetchall()
        database = None
    target = database or f"{INTERNAL}_output"
    if database is None:
        con.execute(f"ATTACH {literal(str(path))} AS {target} (TYPE duckdb)").fetchall()
    try:
        con.execute(f"CREATE OR REPLACE TABLE {identifier(target)}.main.{identifier(table)} AS {query}").fetchall()
    finally:
        if database is None:
            con.execute(f"DETACH {target}").fetchall()


def workbook(con: duckdb.DuckDBPyConnection, query: str, path: Path, rows: int) -> None:
    """One sheet. A workbook has no time zones, so times are those of the connection's."""
    import xlsxwriter

    if rows > _SHEET_ROWS:
        raise UsageError(f"the result has {rows:,} rows, and a sheet holds {_SHEET_ROWS:,}. Write .csv or .parquet.")
    relation = con.sql(query)
    values = (
        identifier(name) + ("" if _CELL_TYPES.fullmatch(kind) else "::TIMESTAMP" if _is_stamp(kind) else "::VARCHAR")
        for name, kind in zip(relation.columns, map(str, relation.types), strict=True)
    )
    fetched = con.execute(f"SELECT {', '.join(values)} FROM ({query})").fetchall()
    keys = relation.columns.index(MODEL_MARK) if MODEL_MARK in relation.columns else 0
    if any("" in cells[:keys] for cells in fetched):
        raise UsageError("a key of this model is '', which a sheet cannot tell from NULL. Write .csv or .parquet.")
    with xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": str(path.parent)}) as book:
        sheet = book.add_worksheet()
        styles = {
            date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        }
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(relation.columns) - 1, len("yyyy-mm-dd hh:mm:ss"))
        for row, cells in enumerate([relation.columns, *fetched]):
            for column, cell in enumerate(cells):
                if _is_native(cell):
                    sheet.write(row, column, cell, styles.get(type(cell)))
                else:
                    _write_text(sheet, row, column, str(cell))


def _is_stamp(kind: str) -> bool:
    return kind.startswith("TIMESTAMP") and "[" not in kind


def _is_native(cell: Any) -> bool:
    """Whether a spreadsheet has a value for it. Its calendar starts in March 1900, and it keeps 15 digits."""
    if isinstance(cell, date):
        return (1900, 3) <= (cell.year, cell.month) < (9999, 12)
    if isinstance(cell, int | Decimal):
        return -1e15 < cell < 1e15
    return cell is None or (isinstance(cell, float) and math.isfinite(cell))


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if len(text) > _CELL_CHARACTERS:
        raise UsageError(f"row {row} has a value of {len(text):,} characters, too long for a cell. Write .csv.")
    if text.startswith("<r>"):
        # In one piece, XlsxWriter would take it for its own markup.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)
