"""--report, and the flags that choose what it draws."""

import re
from collections.abc import Mapping
from typing import Any

import click
import duckdb
import pyarrow as pa

import duckevents
from duckevents import catalogue
from duckevents.cli import outputs
from duckevents.cli.flags import Flag, split_list
from duckevents_udfs.data.errors import UsageError

_FLAGS: dict[str, dict[str, Any]] = {
    "report": {"metavar": "FILE", "help": "Also draw the result in one HTML file."},
    "schedule": {"metavar": "FILE", "help": "Known events to draw, with start_time and end_time."},
    "show": {
        "metavar": "KEY,...",
        "multiple": True,
        "help": "The series to draw. With several --by columns, give one a flag: --show north,in.",
    },
    "max_series": {"metavar": "N", "type": int, "help": "How many of the strongest series to draw."},
    "window": {"metavar": "START,END", "help": "The times to draw. Either may be left out."},
    "title": {"metavar": "TEXT", "help": "The report's heading."},
}


class _PictureFlag(Flag):
    """Shown in the help of the functions that have a report. Only the help pays for finding that out."""

    def __init__(self, name: str, function_name: str) -> None:
        super().__init__([f"--{name.replace('_', '-')}", name], "Report", **_FLAGS[name])
        self.function_name = function_name

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        return super().get_help_record(ctx) if _has_report(self.function_name) else None


def flags(function_name: str) -> list[click.Parameter]:
    return [_PictureFlag(name, function_name) for name in _FLAGS]


def check(function_name: str, given: Mapping[str, Any]) -> None:
    if given.get("report") is None:
        if idle := [name for name in _FLAGS if given.get(name) not in (None, ())]:
            raise click.UsageError(f"--{idle[0].replace('_', '-')} is for a report. Add --report out.html.")
    elif not _has_report(function_name):
        able = ", ".join(filter(_has_report, catalogue.table_functions()))
        raise click.UsageError(f"{function_name} has no report. These have: {able}.")
    elif given["window"] is not None and given["window"].count(",") != 1:
        raise click.UsageError(f"--window {given['window']!r} is not valid. Give START,END.")
    elif given["report"] == given["output"]:
        raise click.UsageError("--report and -o name the same file. Give each its own.")


def draw(
    con: duckdb.DuckDBPyConnection, function_name: str, arguments: Mapping[str, Any], given: Mapping[str, Any]
) -> pa.Table:
    """Write the report, and give the function's result. A schedule has been read into the table of that name."""
    several = len(arguments.get("by", ())) > 1
    chosen = {
        "schedule": given["schedule"] and "schedule",
        "show": ([split_list([key]) for key in given["show"]] if several else split_list(given["show"])) or None,
        "max_series": given["max_series"],
        "window": given["window"] and [side.strip() or None for side in given["window"].split(",")],
        "title": given["title"],
    }
    with outputs.replacing(given["report"]) as draft:
        try:
            return duckevents.report(con, function_name, path=draft, **chosen, **arguments).result
        except UsageError as error:
            as_flag = re.sub(
                rf"^({'|'.join(chosen)})[= ]", lambda found: f"--{found[1]} ".replace("_", "-"), str(error)
            )
            raise UsageError(as_flag) from error


def _has_report(name: str) -> bool:
    from duckevents import reports

    return reports.supports(name)
