"""From paths to a typed table: find the files, read their cells, convert the columns."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import duckdb

from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier, literal
from duckevents.reading import conversion, decoding, delimited, files, satscan, structured
from duckevents.reading.cells import FILE, PLACE, Cells, Typed
from duckevents.reading.files import File
from duckevents.reading.options import ReadOptions, warn
from duckevents_udfs.data.errors import DataError, UsageError

FILENAME = "filename"

_CELLS = f"temp.main.{INTERNAL}_cells"
_COLUMNS_A_SELECT = 50
_NOT_THE_FILES_FAULT = (
    duckdb.InterruptException,
    duckdb.OutOfMemoryException,
    duckdb.PermissionException,
    duckdb.TransactionException,
)


def load(
    con: duckdb.DuckDBPyConnection, paths: Sequence[str], name: str, options: ReadOptions, keep_open: bool = False
) -> bool:
    """Make the temporary table or view `name`. Returns whether the file or the user named its columns.

    A table of a database file is copied, and the file let go. With `keep_open` it stays attached, and so locked.
    """
    with tempfile.TemporaryDirectory(prefix="duckevents-") as folder:
        scratch = Path(folder)
        found = files.find(paths, scratch)
        labelled = len(found) > 1 or any(map(files.is_pattern, paths)) or FILENAME in map(str.lower, options.keys)
        labels = files.labels(found) if labelled else None
        copies = _copies(found, scratch, options)
        named = bool(options.columns) or all(copy.layout.names for copy in copies)
        from_satscan = not named and satscan.ending(found[0].name) is not None
        if from_satscan:
            keys = (*options.keys, delimited.unnamed(0))
            options = replace(options, keys=keys, date_format=options.date_format or satscan.MONTH, day_first=False)
        cells = _cells_of(con, found, copies, options)
        has_types = found[0].format in ("Parquet", "DuckDB")
        with _refusing_bad_files(found, copies, scratch, cells), structured.attached(con, found, keep_open) as borrowed:
            query = delimited.query(copies) if copies else _structured_query(con, found, scratch, options)
            types = _types(con, query)
            _refuse_reserved([*types, *(column for copy in copies for column in copy.columns)], cells)
            if has_types and not conversion.wanted(types, options):
                # A view copies nothing, and a query then reads only the columns that it uses.
                lasting = not borrowed and scratch not in found[0].path.parents
                columns = {column: identifier(column) for column in types}
                _create(con, "VIEW" if lasting else "TABLE", name, _selection(columns, labels, f"({query})"))
                return True
            filled = " OR ".join(f"{identifier(column)} <> ''" for column in types) if copies else "true"
            kept = "*"
            if "rowid" in map(str.lower, types):
                kept = f"*, row_number() OVER () AS {PLACE}"
                cells = replace(cells, place=PLACE)
            con.execute(
                f"CREATE OR REPLACE TEMP TABLE {_CELLS} AS SELECT {kept} FROM ({query}) WHERE {filled}"
            ).fetchall()

    try:
        typed = conversion.convert(cells, types, has_types)
        if not typed:
            raise DataError(f"{cells.name} holds no table. Export it again.")
        if from_satscan:
            typed = satscan.name_columns(typed, cells, copies[0].tags)
        elif not named:
            typed = _name_the_obvious(typed, cells, len(types))
        columns = {column: converted.sql for column, converted in typed.items()}
        _create(con, "TABLE", name, _converted(columns, labels))
        if not con.execute(f"SELECT 1 FROM {_CELLS} LIMIT 1").fetchall():
            warn(f"{cells.name} has no rows of data.")
    finally:
        # After an error inside the user's transaction, their rollback drops it.
        with suppress(duckdb.TransactionException):
            con.execute(f"DROP TABLE IF EXISTS {_CELLS}").fetchall()
    return named or from_satscan


def _cells_of(
    con: duckdb.DuckDBPyConnection, found: Sequence[File], copies: Sequence[delimited.Copy], options: ReadOptions
) -> Cells:
    local_numbers = found[0].format == "workbook" or any(copy.delimiter == ";" for copy in copies)
    names = [file.name for file in found]
    return Cells(con, _CELLS, names, options, local_numbers, guarded=found[0].format == "text")


def _refuse_reserved(columns: Sequence[str], cells: Cells) -> None:
    if reserved := [column for column in columns if column.lower().startswith(INTERNAL)]:
        raise UsageError(f'{cells.name} has a column "{reserved[0]}", and such names are reserved. Rename it.')


@contextmanager
def _refusing_bad_files(
    found: Sequence[File], copies: Sequence[delimited.Copy], scratch: Path, cells: Cells
) -> Iterator[None]:
    """Say what DuckDB could not parse in the terms of the user's file."""
    try:
        yield
    except duckdb.Error as error:
        if isinstance(error, _NOT_THE_FILES_FAULT):
            raise
        delimited.refuse_bad_row(copies, cells.options)
        if found[0].format == "JSON":
            structured.refuse_bad_json(found, scratch)
        reason = str(error).split("Error: ", 1)[-1].partition("\n")[0]
        raise DataError(f"{cells.name} cannot be read as a {found[0].format} table: {reason}") from None


def _copies(found: Sequence[File], scratch: Path, options: ReadOptions) -> list[delimited.Copy]:
    if found[0].format == "text":
        blocks = decoding.blocks
    elif found[0].format == "workbook":
        from duckevents.reading import workbooks

        blocks = workbooks.blocks
        options = replace(options, delimiter=",")
    else:
        return []
    copies: list[delimited.Copy] = []
    for index, file in enumerate(found):
        like = copies[-1].layout if copies else None
        copies.append(delimited.copy_rows(file.name, blocks(file, options), scratch / str(index), options, like))
    return copies


def _structured_query(
    con: duckdb.DuckDBPyConnection, found: Sequence[File], scratch: Path, options: ReadOptions
) -> str:
    if found[0].format == "JSON":
        query = structured.json_query(found, scratch, options)
    elif found[0].format == "Parquet":
        query = structured.parquet_query(found)
    else:
        query = structured.database_query(con, found)
    if not options.columns:
        return query
    own = list(_types(con, query))
    if len(own) != len(options.columns):
        raise UsageError(
            f"{found[0].name} has the columns {', '.join(own)}, but {options.spell('columns', options.columns)} "
            f"names {len(options.columns)}. Name every column, in order."
        )
    renamed = (f"{identifier(old)} AS {identifier(new)}" for old, new in zip(own, options.columns, strict=True))
    return f"SELECT {', '.join(renamed)}, {FILE} FROM ({query})"


def _types(con: duckdb.DuckDBPyConnection, query: str) -> dict[str, str]:
    return {name: kind for name, kind, *_ in con.execute(f"DESCRIBE {query}").fetchall() if name != FILE}


def _name_the_obvious(typed: dict[str, Typed], cells: Cells, width: int) -> dict[str, Typed]:
    """With no header, one column of dates is `ts`, and a lone number beside it `value`. Two are an interval."""
    times = [name for name, column in typed.items() if column.type.startswith(("DATE", "TIMESTAMP"))]
    names = {times[0]: "ts"} if len(times) == 1 and times[0] not in cells.options.times else {}
    if names and len(typed) == 2:
        names |= {name: "value" for name, column in typed.items() if column.type in ("BIGINT", "DOUBLE")}
    if len(times) == 2 and not cells.options.times:
        names = dict(zip(times, ("start_time", "end_time"), strict=True))
    typed = {names.get(name, name): column for name, column in typed.items()}
    warn(
        f"{cells.name} has no header, so its columns are called {', '.join(typed)}. "
        f"To name them, pass {cells.options.spell('columns', ('NAME',) * width)}."
    )
    return typed


def _converted(columns: dict[str, str], labels: Sequence[str] | None) -> str:
    """The query that converts the cells. DuckDB's time to plan one SELECT grows far faster than its length."""
    if len(columns) <= _COLUMNS_A_SELECT:
        return _selection(columns, labels, _CELLS)
    pairs = list(columns.items())
    parts = [dict(pairs[start : start + _COLUMNS_A_SELECT]) for start in range(0, len(pairs), _COLUMNS_A_SELECT)]
    joined = " POSITIONAL JOIN ".join(f"({_selection(part, None, _CELLS)})" for part in [{FILE: FILE}, *parts])
    return _selection({column: identifier(column) for column in columns}, labels, joined)


def _selection(columns: dict[str, str], labels: Sequence[str] | None, source: str) -> str:
    if labels is not None and FILENAME not in map(str.lower, columns):
        columns = columns | {FILENAME: f"[{', '.join(map(literal, labels))}][{FILE} + 1]"}
    return f"SELECT {', '.join(f'{sql} AS {identifier(name)}' for name, sql in columns.items())} FROM {source}"


def _create(con: duckdb.DuckDBPyConnection, kind: str, name: str, query: str) -> None:
    """OR REPLACE does not put a table in the place of a view, nor the reverse."""
    other = "VIEW" if kind == "TABLE" else "TABLE"
    listed = f"FROM duckdb_{other.lower()}s() WHERE temporary AND lower({other}_name) = {literal(name.lower())}"
    if con.execute(f"SELECT 1 {listed}").fetchall():
        con.execute(f"DROP {other} temp.main.{identifier(name)}").fetchall()
    con.execute(f"CREATE OR REPLACE TEMP {kind} {identifier(name)} AS {query}").fetchall()
