"""Formats that say what their columns are: JSON, Parquet and DuckDB's own."""

import json
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import duckdb

from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier, literal
from duckevents.reading import decoding
from duckevents.reading.cells import FILE, path_list
from duckevents.reading.files import File
from duckevents.reading.options import ReadOptions, excerpt
from duckevents_udfs.data.errors import DataError, UsageError

ATTACHED = f"{INTERNAL}_database_"
"""The start of the names under which database files are attached."""

_LOCKED = re.compile(r'(?:Could not set lock on file|Cannot open file(?=.*another process)) "(.*?)"')
_HOLDER = re.compile(r"(?:lock is held|already open) in\s+(.*?\(PID \d+\))")
_NOT_JSON = re.compile(r"\n[ \t]*(?://|#|```).*")


def json_query(files: Sequence[File], scratch: Path, options: ReadOptions) -> str:
    """A query for the files' objects. It reads copies in `scratch`, in UTF-8 and without comments."""
    copies = [scratch / str(index) for index in range(len(files))]
    for file, path in zip(files, copies, strict=True):
        with path.open("w", encoding="utf-8", newline="\n") as copy:
            copy.writelines(_NOT_JSON.sub("\n", "\n" + block)[1:] for block in decoding.blocks(file, options))
    # Formats that nothing matches keep dates as text: DuckDB would settle 03-04-2024 without a word.
    return f"""
        SELECT * REPLACE (parse_filename({FILE})::INTEGER AS {FILE})
        FROM read_json({path_list(copies)}, records = true, sample_size = -1, union_by_name = true,
            dateformat = 'never %Y', timestampformat = 'never %Y', map_inference_threshold = -1,
            field_appearance_threshold = 0, filename = '{FILE}', hive_partitioning = false)
    """


def refuse_bad_json(files: Sequence[File], scratch: Path) -> None:
    """Raise about the place that DuckDB would not parse."""
    decoder = json.JSONDecoder()
    space = re.compile(r"\s*")
    for index, file in enumerate(files):
        text = (scratch / str(index)).read_text("utf-8").rstrip()
        position = 0
        try:
            while position < len(text):
                blank = space.match(text, position)
                position = decoder.raw_decode(text, blank.end() if blank else position)[1]
        except RecursionError:
            raise DataError(f"{file.name} is nested too deeply to be a table. Export it again.") from None
        except json.JSONDecodeError as error:
            line = text.split("\n")[error.lineno - 1]
            raise DataError(
                f"{file.name} is not valid JSON at line {error.lineno}, {excerpt(line)}: {error.msg}. Correct it."
            ) from None


def parquet_query(files: Sequence[File]) -> str:
    """A query for the files' rows, matched by column name."""
    paths = path_list(file.path for file in files)
    return f"SELECT *, file_index::INTEGER AS {FILE} FROM read_parquet({paths}, union_by_name = true)"


def database_query(con: duckdb.DuckDBPyConnection, files: Sequence[File]) -> str:
    """A query for the named table of each database, which must be attached."""
    return " UNION ALL BY NAME ".join(
        f"SELECT *, {index} AS {FILE} FROM {_table(con, file)}" for index, file in enumerate(files)
    )


@contextmanager
def attached(con: duckdb.DuckDBPyConnection, files: Sequence[File], keep_open: bool) -> Iterator[bool]:
    """Attach those of the files that are databases and not open yet. Gives whether any is detached again on leaving."""
    borrowed = []
    try:
        for file in files:
            if file.format == "DuckDB" and attached_as(con, file.path) is None:
                database = _attach(con, file)
                if not keep_open:
                    borrowed.append(database)
        yield bool(borrowed)
    finally:
        for database in borrowed:
            with con.cursor() as outside:
                outside.execute(f"DETACH {database}").fetchall()


def _attach(con: duckdb.DuckDBPyConnection, file: File) -> str:
    path = file.path.resolve()
    # A transaction remembers the names that it has used, so none may come twice.
    database = ATTACHED + uuid.uuid4().hex[:12]
    try:
        # A cursor is outside any transaction of the user's, which DuckDB 1.5 would abort at the DETACH.
        with con.cursor() as outside:
            outside.execute(f"ATTACH {literal(str(path))} AS {database} (READ_ONLY)").fetchall()
    except duckdb.IOException as error:
        if locked := lock_message(str(error)):
            raise UsageError(locked) from None
        raise
    return database


def lock_message(error: str) -> str | None:
    """If DuckDB's error is that another process holds a database file, what to do about it."""
    locked = _LOCKED.search(error)
    if locked is None:
        return None
    holder = _HOLDER.search(error)
    return (
        f"{locked[1]} is locked by {holder[1] if holder else 'another program'}. DuckDB lets one program write a "
        "file, or several read it, but never both. Close it there and try again, or work on a copy. To refresh "
        "results that a dashboard keeps open, write them to a Parquet file, as with -o results.parquet."
    )


def attached_as(con: duckdb.DuckDBPyConnection, path: Path) -> str | None:
    """The name under which a database file is open already. It cannot be opened twice."""
    databases = con.execute("SELECT database_name, path FROM duckdb_databases() WHERE path IS NOT NULL").fetchall()
    return next((name for name, known in databases if Path(known).resolve() == path.resolve()), None)


def _table(con: duckdb.DuckDBPyConnection, file: File) -> str:
    database = attached_as(con, file.path)
    assert database is not None
    listed = con.execute(f"""
        SELECT table_schema, table_name FROM information_schema.tables
        WHERE table_catalog = {literal(database)} ORDER BY ALL
    """).fetchall()
    tables = {table if schema == "main" else f"{schema}.{table}": (schema, table) for schema, table in listed}
    wanted = file.table and file.table.lower().removeprefix("main.")
    matches = [name for name in tables if wanted in (None, name.lower())]
    if not tables:
        raise UsageError(f"{file.path} has no tables. Name another file.")
    if len(matches) != 1:
        raise UsageError(
            f"{file.path} has the table{'s' if len(tables) > 1 else ''} {', '.join(tables)}. "
            f"Name one after a colon, as in {file.path}:{next(iter(tables))}."
        )
    return ".".join(map(identifier, (database, *tables[matches[0]])))
