"""What a nightly job needs: an exit status for a new alarm, and a model that is moved on in its own file."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click
import duckdb
import pyarrow as pa

from duckevents import catalogue
from duckevents.catalogue.metrics import parse
from duckevents.cli import messages
from duckevents.cli.flags import Flag
from duckevents.cli.outputs import Output
from duckevents.engine.invocation import call_sql
from duckevents.engine.quoting import identifier
from duckevents.reading.files import split_table
from duckevents_udfs.data.errors import DuckEventsWarning

NEW_ALARM = 3
"""The exit status. 1 and 2 stand for failures, so a script can tell an alarm from a broken job."""

_NAMED = 10  # alarms in the message

Key = tuple[str | None, ...]


def flags(function_name: str) -> list[click.Parameter]:
    """--fail-on-alarm and --update-model, for mmpp_monitor."""
    if function_name != "mmpp_monitor":
        return []
    failing = f"Exit with status {NEW_ALARM} if an alarm starts in the new bins. One that only goes on does not count."
    updating = "Afterwards move the --model file on through the same rows, as mmpp_update would."
    return [
        Flag(["--fail-on-alarm"], "Running", is_flag=True, help=failing),
        Flag(["--update-model"], "Running", is_flag=True, help=updating),
    ]


def model_output(given: Mapping[str, Any], inputs: Sequence[str]) -> Output | None:
    """Where --update-model writes, checked before the work starts. `inputs` are the other files that are read."""
    if not given.get("update_model"):
        return None
    file, table = split_table(os.path.expanduser(given["argument_model"] or ""))
    if not os.path.isfile(file) or (table is None and file.lower().endswith((".duckdb", ".db"))):
        raise click.UsageError("--update-model needs --model with one file, or with FILE.duckdb:TABLE.")
    _refuse_to_drop_series(given, "read_model_where")
    plain = {"output": given["argument_model"], "format": None, "quiet": given["quiet"]}
    return Output(plain, "mmpp_fit", inputs)


def moved_on(con: duckdb.DuckDBPyConnection, arguments: Mapping[str, Any]) -> pa.Table:
    """The model after the rows that mmpp_monitor has judged with these arguments."""
    known = {argument.name for argument in catalogue.table_functions()["mmpp_update"].arguments}
    shared = {name: value for name, value in arguments.items() if name in known}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DuckEventsWarning)  # mmpp_monitor has given them
        return con.sql(call_sql("mmpp_update", shared)).to_arrow_table()


def may_replace_model(function_name: str, given: Mapping[str, Any]) -> bool:
    """Whether this is mmpp_update with its own model as the output. Refuses flags that would lose series then."""
    if function_name != "mmpp_update" or given["argument_model"] is None or given["output"] is None:
        return False
    model, output = (split_table(os.path.expanduser(given[flag]))[0] for flag in ("argument_model", "output"))
    if not (os.path.isfile(model) and os.path.isfile(output) and os.path.samefile(model, output)):
        return False
    _refuse_to_drop_series(given, "filter", "limit", "read_model_where")
    return True


def status(con: duckdb.DuckDBPyConnection, arguments: Mapping[str, Any], judged: pa.Table) -> int:
    """NEW_ALARM if alarms start in mmpp_monitor's result, and otherwise 0. Names them, and the silent feeds."""
    names = judged.column_names[: judged.column_names.index("ts")]
    con.register("judged", judged)
    # A rate's size is its average over the alarm's bins, and a total's is their sum.
    size = "avg" if _is_rate(arguments) else "sum"
    alarms = con.execute(f"""
        SELECT {_as_text(names)}, arg_min(direction, ts), alarm_start::VARCHAR,
            {size}(observed) AS observed, {size}(expected) FILTER (observed IS NOT NULL) AS expected
        FROM judged WHERE alarm_id IS NOT NULL GROUP BY 1, alarm_start HAVING alarm_start = min(ts)
        ORDER BY abs(sum(judged.observed - judged.expected)) DESC, alarm_start, 1
    """).fetchall()
    _say_some(
        f"New alarm: a {direction} from {start}{_series(' in ', names, key)}: "
        f"{_number(observed)} against {_number(expected)} expected."
        for key, direction, start, observed, expected in alarms
    )
    _say_some(f"No data after {last}{_series(' in ', names, key)}." for key, last in _silent(con, arguments, names))
    return NEW_ALARM if alarms else 0


def _silent(con: duckdb.DuckDBPyConnection, arguments: Mapping[str, Any], names: list[str]) -> list[tuple[Key, str]]:
    """The series whose last value is more than a day older than another's or than --until, and when that was."""
    ends = [f"SELECT {_as_text(names)} AS key, max(ts) AS last FROM judged WHERE observed IS NOT NULL GROUP BY 1"]
    if "model" in arguments:
        ends.append(f"SELECT {_as_text(names)}, end_time FROM model")
    [(kind, *_)] = con.execute("SELECT column_type FROM (DESCRIBE SELECT ts FROM judged)").fetchall()
    gap = "0" if kind == "DOUBLE" else "INTERVAL 1 DAY"
    query = f"""
        SELECT key, max(last)::VARCHAR FROM ({" UNION ALL ".join(ends)}) GROUP BY key
        QUALIFY max(last) + {gap} < greatest(max(max(last)) OVER (), try_cast(? AS {kind}) - {gap})
        ORDER BY max(last), key
    """
    return con.execute(query, [arguments.get("until")]).fetchall()


def _is_rate(arguments: Mapping[str, Any]) -> bool:
    return "metric" in arguments and parse(arguments["metric"]).form != "total"


def _say_some(lines: Iterable[str]) -> None:
    lines = list(lines)
    for line in lines[:_NAMED]:
        messages.say(line)
    if len(lines) > _NAMED:
        messages.say(f"And {len(lines) - _NAMED:,} more.")


def _series(lead: str, names: list[str], key: Key) -> str:
    return lead + ", ".join(f"{name} {value}" for name, value in zip(names, key, strict=True)) if names else ""


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _refuse_to_drop_series(given: Mapping[str, Any], *names: str) -> None:
    for name in names:
        if given[name] is not None:
            flag = name.removeprefix("read_").replace("_", "-")
            raise click.UsageError(f"--{flag} would drop series from the stored model. Leave it out.")


def _as_text(names: list[str]) -> str:
    return f"[{', '.join(f'{identifier(name)}::VARCHAR' for name in names)}]"
