"""Files as people save them."""

import hashlib
import os
from collections.abc import Sequence

import duckdb

from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier
from duckevents.reading.loading import load
from duckevents.reading.options import ReadOptions

PathLike = str | os.PathLike[str]


def read_table(
    con: duckdb.DuckDBPyConnection,
    path: PathLike | Sequence[PathLike],
    name: str | None = None,
    *,
    columns: str | Sequence[str] = (),
    null: str | float | Sequence[str | float] = (),
    text: str | Sequence[str] = (),
    date_format: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    skip_footer: int = 0,
    sheet: str | None = None,
) -> duckdb.DuckDBPyRelation:
    """Read a file, a glob or a list of files into a temporary table, called `name` if that is given.

    Text tables, JSON, Parquet, workbooks and "file.duckdb:table" are told apart by their content. Several
    files gain the column `filename`. Whatever the file leaves ambiguous raises a ValueError that names the
    argument to pass, and whatever is skipped or guessed gives a DuckEventsWarning.

    columns: names for all the columns, in order.
    null: values that mean "missing", such as -1.
    text: columns to keep as text.
    date_format: 'dmy', 'mdy' or 'ymd'; 'excel', 'epoch' or 'epoch_ms' for numbers; or a strptime pattern.
    decimal: the decimal mark, '.' or ','.
    delimiter: one character, 'tab' or 'whitespace'.
    encoding: that of a file that is not Unicode, such as 'cp1251'.
    header: whether the first line, after `skip` and comments, names the columns.
    skip, skip_footer: how many lines to leave out at the start and at the end.
    sheet: the sheet of a workbook.
    """
    paths = [os.fspath(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    options = ReadOptions(
        columns=tuple(map(str.strip, columns.split(",") if isinstance(columns, str) else columns)),
        null=tuple(map(str, [null] if isinstance(null, str | int | float) else null)),
        text=(text,) if isinstance(text, str) else tuple(text),
        date_format=date_format,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        skip=skip,
        skip_footer=skip_footer,
        sheet=sheet,
    )
    if name is None:
        # Running a notebook's cell again then replaces the table, and does not add another.
        request = ascii(([os.path.abspath(each) for each in paths], options))
        name = f"{INTERNAL}_read_{hashlib.sha256(request.encode()).hexdigest()[:12]}"
    load(con, paths, name, options)
    return con.sql(f"FROM temp.main.{identifier(name)}")
