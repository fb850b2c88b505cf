"""The flags that say how to read a file."""

from collections.abc import Mapping, Sequence
from typing import Any

import click
import duckdb

from duckevents.cli import progress
from duckevents.cli.flags import Flag, split_list
from duckevents.engine.quoting import identifier
from duckevents.reading.loading import load
from duckevents.reading.options import ReadOptions
from duckevents_udfs.data.errors import UsageError

_LISTS = ("columns", "text")
_FLAGS: dict[str, dict[str, Any]] = {
    "columns": {"metavar": "NAMES", "multiple": True, "help": "Names for all the columns, in order: ts,count."},
    "null": {"metavar": "VALUE", "multiple": True, "help": "A value that means missing, such as -1. May be repeated."},
    "text": {"metavar": "NAMES", "multiple": True, "help": "Columns to keep as text."},
    "date_format": {
        "metavar": "FORMAT",
        "help": "dmy, mdy or ymd; excel, epoch or epoch_ms for numbers; or a pattern such as '%d/%m/%Y %H:%M'.",
    },
    "decimal": {"metavar": "MARK", "help": "The decimal mark: . or ,"},
    "delimiter": {"metavar": "MARK", "help": "One character, tab or whitespace."},
    "encoding": {"metavar": "NAME", "help": "The encoding of a file that is not Unicode, such as cp1251."},
    "header": {"default": None, "help": "Whether the first line, after --skip and comments, names the columns."},
    "skip": {"metavar": "LINES", "type": int, "help": "Lines to leave out at the start."},
    "skip_footer": {"metavar": "LINES", "type": int, "help": "Lines to leave out at the end."},
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
    "where": {"metavar": "SQL", "help": "Keep only the rows that meet a condition, such as \"door = 'north'\"."},
}


def flags(table: str | None = None) -> list[click.Parameter]:
    """The flags for a command's main file or, under its name, for another table: --schedule-columns."""
    made: list[click.Parameter] = []
    for name, settings in _FLAGS.items():
        flag = name.replace("_", "-")
        spelling = _start(table) + flag
        if name == "header":
            spelling += f"/{_start(table)}no-{flag}"
        made.append(Flag([spelling, _key(table, name)], "Reading files", hidden=table is not None, **settings))
    return made


def read(
    con: duckdb.DuckDBPyConnection,
    paths: Sequence[str],
    name: str,
    given: Mapping[str, Any],
    table: str | None = None,
    keys: Sequence[str] = (),
    times: Sequence[str] = (),
    keep_open: bool = True,
) -> bool:
    """Load files as the table `name`, with the flags for `table`. Returns whether its columns have real names.

    A command ends soon, so it may `keep_open` a database file, and need not copy its table.
    """
    settings = {flag: value for flag in _FLAGS if (value := given.get(_key(table, flag))) not in (None, ())}
    settings |= {flag: tuple(split_list(settings[flag])) for flag in _LISTS if flag in settings}
    where = settings.pop("where", None)
    options = ReadOptions(**settings, keys=tuple(keys), times=tuple(times), flags=_start(table))
    whole = name if where is None else f"{name} before --where"
    with progress.shown(f"Reading {paths[0]}{' and more' if len(paths) > 1 else ''}", given.get("quiet", False)):
        named = load(con, paths, whole, options, keep_open)
    if where is not None:
        try:
            view = f"CREATE OR REPLACE TEMP VIEW {identifier(name)} AS FROM {identifier(whole)}"
            con.execute(f"{view} WHERE {duckdb.SQLExpression(where)}").fetchall()
        except duckdb.Error as error:
            reason = " ".join(str(error).split("\n\nLINE ")[0].split())
            raise UsageError(f"{options.spell('where', where)} is not a condition on this table. {reason}") from None
    return named


def listed_values(con: duckdb.DuckDBPyConnection, values: Mapping[str, Any]) -> dict[str, list[str]]:
    """--value-col or --weight-col as a list, if it has commas and is not itself the name of a column of the source."""
    listed = {}
    for argument in ("value_col", "weight_col"):
        text = values.get(argument, "")
        if "," in text and text.lower() not in map(str.lower, con.sql("FROM source").columns):
            listed[argument] = split_list([text])
    return listed


def _start(table: str | None) -> str:
    return "--" if table is None else f"--{table.replace('_', '-')}-"


def _key(table: str | None, name: str) -> str:
    return f"read_{table or ''}_{name}"
