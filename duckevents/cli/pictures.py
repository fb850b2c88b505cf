"""--report, and the flags that choose what it draws."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import click
import duckdb
import pyarrow as pa

from duckevents import catalogue
from duckevents.cli import messages, outputs
from duckevents.cli.flags import Flag, split_list
from duckevents_udfs.data.errors import UsageError

_FLAGS: dict[str, dict[str, Any]] = {
    "report": {"metavar": "FILE", "help": "Also draw the result in one HTML file."},
    "schedule": {"metavar": "FILE", "help": "Known events to draw, with start_time and end_time."},
    "before": {"metavar": "DURATION", "help": "How long before a scheduled event a detection may end."},
    "after": {"metavar": "DURATION", "help": "How long after it a detection may start."},
    "show": {
        "metavar": "KEY,...",
        "multiple": True,
        "help": "The only series to draw. With several --by columns, give one a flag: --show north,in.",
    },
    "max_series": {"metavar": "N", "type": int, "help": "How many of the strongest series to draw in full."},
    "window": {"metavar": "START,END", "help": "The times to draw. Either may be left out."},
    "boundaries": {"metavar": "FILE", "help": "GeoJSON with the outlines of areas, for the maps."},
    "title": {"metavar": "TEXT", "help": "The report's heading."},
}


class _PictureFlag(Flag):
    """Shown in the help of the functions that have a report. Only the help pays for finding that out."""

    def __init__(self, name: str, function_name: str) -> None:
        super().__init__([f"--{name.replace('_', '-')}", name], "Report", **_FLAGS[name])
        self.function_name = function_name

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        from duckevents import reports

        applies = reports.draws_maps if self.name == "boundaries" else reports.supports
        return super().get_help_record(ctx) if applies(self.function_name) else None


def flags(function_name: str) -> list[click.Parameter]:
    """--report and the flags that go with it, but for those that are the function's own arguments."""
    own = {argument.name for argument in catalogue.functions()[function_name].arguments}
    return [_PictureFlag(name, function_name) for name in _FLAGS if name not in own]


def check(function_name: str, given: Mapping[str, Any]) -> None:
    """Refuse flags that do not go together, before any file is read."""
    if given.get("report") is None:
        if idle := [name for name in _FLAGS if given.get(name) not in (None, ())]:
            raise click.UsageError(f"--{idle[0].replace('_', '-')} is for a report. Add --report out.html.")
    elif not _has_report(function_name):
        able = ", ".join(filter(_has_report, catalogue.table_functions()))
        raise click.UsageError(f"{function_name} has no report. These have: {able}.")
    elif given["window"] is not None and given["window"].count(",") != 1:
        raise click.UsageError(f"--window {given['window']!r} is not valid. Give START,END.")
    elif given.get("schedule") is None and (given.get("before") or given.get("after")):
        raise click.UsageError("--before and --after are margins around scheduled events. Add --schedule FILE.")
    elif given["report"] == given["output"]:
        raise click.UsageError("--report and -o name the same file. Give each its own.")


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Gives a list that the warnings are added to as they are shown, so that a report can repeat them."""
    noted: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *details: Any, **more: Any) -> None:
            noted.append(str(message))
            show(message, *details, **more)

        warnings.showwarning = note
        yield noted


def draw(
    con: duckdb.DuckDBPyConnection,
    function_name: str,
    arguments: Mapping[str, Any],
    given: Mapping[str, Any],
    files: Mapping[str, Sequence[str]],
    reading_warnings: Sequence[str],
) -> pa.Table:
    """Write the report, and give the function's result. Each of `files` has been read into the table of its key."""
    from duckevents import reports
    from duckevents.reports.view import View

    several = len(arguments.get("by", ())) > 1
    chosen: dict[str, Any] = {
        name: given.get(name) for name in ("before", "after", "max_series", "boundaries", "title")
    } | {
        "schedule": given.get("schedule") and "schedule",
        "show": ([split_list([key]) for key in given["show"]] if several else split_list(given["show"])) or None,
        "window": given["window"] and [side.strip() or None for side in given["window"].split(",")],
    }
    known = [argument.name for argument in catalogue.table_functions()[function_name].arguments]
    origin = reports.Origin(
        {name: _shown(paths) for name, paths in files.items()},
        [_without_folders(text, files) for text in reading_warnings],
        partial(messages.as_flags, arguments=known),
        {name: where for name in files if (where := given.get(f"read_{'' if name == 'source' else name}_where"))},
    )
    try:
        made = reports.build(con, function_name, arguments, View(**chosen), origin)
    except UsageError as error:
        as_flag = re.sub(
            rf"^({'|'.join(chosen)})( => |=| )", lambda found: f"--{found[1]} ".replace("_", "-"), str(error)
        )
        raise UsageError(as_flag) from error
    with outputs.replacing(given["report"]) as draft:
        made.write(draft)
    return made.result


def _shown(paths: Sequence[str]) -> str:
    """A page gets passed on, so it names files without their folders."""
    name = "standard input" if paths[0] == "-" else os.path.basename(paths[0])
    return name if len(paths) == 1 else f"{name} and {len(paths) - 1:,} more"


def _without_folders(text: str, files: Mapping[str, Sequence[str]]) -> str:
    folders = {os.path.dirname(os.path.expanduser(path)) for paths in files.values() for path in paths}
    for folder in sorted(filter(None, folders), key=len, reverse=True):
        text = text.replace(folder + os.sep, "")
    return text


def _has_report(name: str) -> bool:
    from duckevents import reports

    return reports.supports(name)
