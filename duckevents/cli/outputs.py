"""Where a result goes: to the screen, or whole or not at all into a file."""

import glob
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import duckdb
import pyarrow as pa

from duckevents.cli import geojson, messages, progress, tables, writers
from duckevents.cli.flags import Flag, split_list
from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier
from duckevents.reading.files import split_table
from duckevents_udfs.data.errors import UsageError

PRINTED = ("table", "csv", "tsv", "json", "jsonl", "geojson")

_RESULT = f"{INTERNAL}_result"
_SUFFIXES = {f".{name}": name for name in writers.FORMATS} | {".ndjson": "jsonl", ".db": "duckdb"}


def flags(ordering: bool = False) -> list[click.Parameter]:
    """The flags that say where a result goes. With `ordering`, also those that filter, sort and cut it."""
    made: list[click.Parameter] = [
        Flag(
            ["-o", "--output"],
            "Output",
            metavar="FILE",
            help="Write to a .csv, .tsv, .json, .jsonl, .geojson, .parquet or .xlsx file, or to FILE.duckdb:TABLE.",
        ),
        Flag(["--format"], "Output", type=click.Choice(PRINTED, case_sensitive=False), help="[default: table]"),
        Flag(
            ["--max-rows"],
            "Output",
            type=click.IntRange(0),
            default=200,
            metavar="N",
            help="The most rows that a printed table shows; 0 for all.  [default: 200]",
        ),
    ]
    if ordering:
        condition = "Keep only the result rows that meet a condition, such as 'score > 10'."
        made.append(Flag(["--filter"], "Output", metavar="SQL", help=condition))
        order = "Sort by result columns, as in 'score desc'."
        made.append(Flag(["--order-by"], "Output", metavar="COLUMN,...", multiple=True, help=order))
        limit = click.IntRange(0, 2**62)
        made.append(Flag(["--limit"], "Output", type=limit, metavar="N", help="Keep only the first rows."))
    return made


class Output:
    """Checks the destination at once, so that a long run does not end in a typo."""

    def __init__(self, given: Mapping[str, Any], table: str, inputs: Sequence[str] = ()) -> None:
        self.given = given
        self.format: str = given["format"] or "table"
        self.path: str | None = None
        self._gazetteer: geojson.Gazetteer | None = None
        if given["output"] in (None, "-"):
            return
        self.path, chosen = split_table(os.path.expanduser(given["output"]))
        self.table = chosen or table
        by_suffix = _SUFFIXES.get(Path(self.path.lower().removesuffix(".gz")).suffix)
        self.format = by_suffix or self.format
        packed = self.path.lower().endswith(".gz") and self.format in ("parquet", "xlsx", "duckdb", "geojson")
        if self.format == "table" or packed or (chosen and self.format != "duckdb"):
            raise click.UsageError(f"-o {given['output']} names no format. End it in one of {', '.join(_SUFFIXES)}.")
        if given["format"] not in (None, self.format):
            raise click.UsageError(f"--format {given['format']} does not fit -o {given['output']}. Leave it out.")
        check_writable(self.path, inputs, self.table if self.format == "duckdb" else None)

    @property
    def left_to_us(self) -> bool:
        """Whether a person will read the result on a terminal, and has not said which rows they want."""
        chosen = any(self.given.get(flag) not in (None, ()) for flag in ("filter", "order_by", "limit"))
        return self.format == "table" and sys.stdout.isatty() and self.given["max_rows"] > 0 and not chosen

    def check_filter(self, result: duckdb.DuckDBPyRelation) -> None:
        """Refuse a --filter that does not fit a result. The result need not have been computed."""
        if (condition := self.given.get("filter")) is None:
            return
        try:
            result.filter(duckdb.SQLExpression(condition))
        except duckdb.Error as error:
            reason = str(error).partition("Error: ")[2].partition("\n")[0]
            raise UsageError(
                f"--filter {condition!r} is not a condition on the result ({reason}). "
                f"Its columns are {', '.join(result.columns)}; --where is for those of the input."
            ) from None

    def write(
        self,
        con: duckdb.DuckDBPyConnection,
        result: pa.Table,
        gazetteer: geojson.Gazetteer | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        """Print or save a result. GeoJSON finds its locations in the `gazetteer`, and a table shows the `units`."""
        self._gazetteer = gazetteer
        con.register(_RESULT, result.rename_columns(_distinct(result.column_names)))
        try:
            self.check_filter(con.sql(f"FROM {_RESULT}"))
            query = self._chosen_rows(con.sql(f"FROM {_RESULT}").columns)
            [(rows,)] = con.execute(f"SELECT count(*) FROM ({query})").fetchall()
            if self.format == "table":
                tables.show(con, query, rows, self.given["max_rows"], units or {})
            elif self.path is None:
                self._print(con, query)
            else:
                self._save(con, query, self.path, rows)
                if not self.given["quiet"]:
                    place = f"{self.path}:{self.table}" if self.format == "duckdb" else self.path
                    noun = "row" if rows == 1 else "rows"
                    messages.say(f"Wrote {rows:,} {noun} to {place}")
        finally:
            con.unregister(_RESULT)

    def _chosen_rows(self, columns: Sequence[str]) -> str:
        """The query that applies --filter, --order-by and --limit to the result."""
        terms = []
        for term in split_list(self.given.get("order_by", ())):
            name, _, direction = term.rpartition(" ")
            name, direction = (name, direction) if direction.lower() in ("asc", "desc") else (term, "asc")
            if name.strip().lower() not in map(str.lower, columns):
                raise UsageError(f"--order-by {name!r} names no result column. Use one of {', '.join(columns)}.")
            terms.append(f"{identifier(name.strip())} {direction}")
        clauses = [f"FROM {_RESULT}"]
        if self.given.get("filter") is not None:
            clauses.append(f"WHERE {duckdb.SQLExpression(self.given['filter'])}")
        if terms:
            # Ties stay in the result's own order.
            clauses.append(f"ORDER BY {', '.join(terms)}, row_number() OVER ()")
        if self.given.get("limit") is not None:
            clauses.append(f"LIMIT {self.given['limit']}")
        return " ".join(clauses)

    def _print(self, con: duckdb.DuckDBPyConnection, query: str) -> None:
        with tempfile.TemporaryDirectory(prefix="duckevents-") as folder:
            self._copy(con, query, Path(folder, "result"))
            with Path(folder, "result").open(encoding="utf-8", newline="") as text:
                sys.stdout.writelines(map(messages.printable, text) if sys.stdout.isatty() else text)
        sys.stdout.flush()

    def _save(self, con: duckdb.DuckDBPyConnection, query: str, path: str, rows: int) -> None:
        if self.format == "duckdb" and os.path.exists(path):
            writers.store(con, query, Path(path), self.table)
            return
        with progress.shown(f"Writing {path}", self.given["quiet"]), replacing(path) as draft:
            if self.format == "duckdb":
                writers.store(con, query, draft, self.table)
            elif self.format == "xlsx":
                writers.workbook(con, query, draft, rows)
            else:
                self._copy(con, query, draft)

    def _copy(self, con: duckdb.DuckDBPyConnection, query: str, path: Path) -> None:
        if self.format == "geojson":
            geojson.write(con, query, path, self._gazetteer)
        else:
            writers.copy(con, query, path, self.format)


def check_writable(path: str, inputs: Sequence[str], table: str | None = None) -> None:
    """Raise a UsageError if `path`, or `table` in it, cannot be written or is one of the `inputs`."""
    folder = os.path.dirname(path) or "."
    if os.path.isdir(path) or not path:
        raise UsageError(f"{path or '.'} is a folder. Name a file in it.")
    if not os.path.isdir(folder):
        raise UsageError(f"there is no folder {folder}. Create it, or write elsewhere.")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise UsageError(f"{path} may not be written. Check its permissions, or write elsewhere.")
    for pattern, read in map(split_table, inputs if os.path.exists(path) else ()):
        files = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
        same_table = table is None or (read or "").lower().removeprefix("main.") == table.lower()
        if same_table and any(os.path.samefile(file, path) for file in files):
            place = f"{path}:{table}" if table else path
            raise UsageError(f"{place} is also an input, and would be lost. Write elsewhere.")


@contextmanager
def replacing(path: str) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once all has gone well."""
    target = Path(path).resolve() if os.path.isfile(path) else Path(path).absolute()
    special = target.exists() and not target.is_file()
    with tempfile.TemporaryDirectory(prefix=".duckevents-", dir=None if special else target.parent) as folder:
        draft = Path(folder, Path(path).name)
        yield draft
        if special:
            # A pipe, or /dev/null, must stay what it is.
            with draft.open("rb") as written, target.open("wb") as stream:
                shutil.copyfileobj(written, stream)
            return
        with draft.open("rb+") as finished:
            os.fsync(finished.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def _distinct(names: Sequence[str]) -> list[str]:
    seen: dict[str, str] = {}
    for name in names:
        while name.lower() in seen:
            name += "_1"
        seen[name.lower()] = name
    return list(seen.values())
