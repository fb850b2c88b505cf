"""What a nightly job needs: an exit status for a new alarm, and a model that is moved on in its own file."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import click
import duckdb
import pyarrow as pa

from duckevents import catalogue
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
    """NEW_ALARM, with a message for each, if alarms start in mmpp_monitor's result `judged`; otherwise 0."""
    names = judged.column_names[: judged.column_names.index("ts")]
    keys = "".join(f"{identifier(name)}, " for name in names)
    con.register("judged", judged)
    query = f"""
        SELECT {_as_text(names)}, alarm_id, arg_min(direction, ts), min(ts)::VARCHAR
        FROM judged WHERE alarm_id IS NOT NULL GROUP BY {keys}alarm_id ORDER BY min(ts), {keys}alarm_id
    """
    alarms = con.execute(query).fetchall()
    earlier = _alarms_so_far(con, names) if alarms and "model" in arguments else {}
    new = [(key, direction, start) for key, number, direction, start in alarms if number > earlier.get(tuple(key), 0)]
    for key, direction, start in new[:_NAMED]:
        series = ", ".join(f"{name} {value}" for name, value in zip(names, key, strict=True))
        messages.say(f"New alarm: a {direction} from {start}" + (f" in {series}." if series else "."))
    if len(new) > _NAMED:
        messages.say(f"And {len(new) - _NAMED:,} more.")
    return NEW_ALARM if new else 0


def _alarms_so_far(con: duckdb.DuckDBPyConnection, names: list[str]) -> dict[Key, int]:
    """Each series' last alarm_id in the stored model, by its values in the columns `names`."""
    from duckevents_udfs.mmpp.monitoring.state import alarms_so_far

    rows = con.execute(f"SELECT {_as_text(names)}, settings::VARCHAR, len(rate::DOUBLE[]) FROM model").fetchall()
    return {tuple(key): alarms_so_far(settings, slots) for key, settings, slots in rows}


def _refuse_to_drop_series(given: Mapping[str, Any], *names: str) -> None:
    for name in names:
        if given[name] is not None:
            flag = name.removeprefix("read_").replace("_", "-")
            raise click.UsageError(f"--{flag} would drop series from the stored model. Leave it out.")


def _as_text(names: list[str]) -> str:
    return f"[{', '.join(f'{identifier(name)}::VARCHAR' for name in names)}]"
