"""An exit status for subset_monitor, which stores nothing and so gives the incidents of earlier nights again."""

from collections.abc import Mapping
from typing import Any

import click
import duckdb
import pyarrow as pa

from duckevents.catalogue.kinds import Span
from duckevents.cli import messages
from duckevents.cli.flags import Flag
from duckevents.cli.monitoring import NEW_ALARM
from duckevents.engine.invocation import checked_call
from duckevents.engine.quoting import identifier
from duckevents_udfs.data.clock import DAY, Duration

MONITOR = "subset_monitor"

_NAMED = 10  # incidents in the message


def flags(function_name: str) -> list[click.Parameter]:
    """--fail-on-alarm and --new-within, for subset_monitor."""
    if function_name != MONITOR:
        return []
    failing = f"Exit with status {NEW_ALARM} if an incident is new: raised in the last day or bin that is judged."
    within = "How far back an incident counts as new: the time between your runs."
    return [
        Flag(["--fail-on-alarm"], "Running", is_flag=True, help=failing),
        Flag(["--new-within"], "Running", type=Span().parse, metavar="DURATION", help=within),
    ]


def status(
    con: duckdb.DuckDBPyConnection, arguments: Mapping[str, Any], incidents: pa.Table, within: Duration | float | None
) -> int:
    """NEW_ALARM, with a message for each, if any of subset_monitor's `incidents` is new; otherwise 0."""
    every = checked_call(con, MONITOR, arguments).options.every
    if within is None:
        within = Duration(DAY) if isinstance(every, Duration) else every
    if isinstance(within, Duration) != isinstance(every, Duration):
        raise click.UsageError("--new-within and --every must both be intervals, or both numbers.")
    names = incidents.column_names[: incidents.column_names.index("incident_id")]
    keys = ", ".join(f"{identifier(name)}::VARCHAR" for name in names)
    con.register("incidents", incidents)
    new = con.execute(f"""
        SELECT [{keys}], direction, segment, start_time::VARCHAR FROM incidents
        WHERE detected_at >= least(judged_until - {_in_sql(within)}, judged_until - {_in_sql(every)})
        ORDER BY score DESC
    """).fetchall()
    for key, direction, segment, start in new[:_NAMED]:
        series = "".join(f", {name} {value}" for name, value in zip(names, key, strict=True))
        place = "the whole table" if segment == "true" else segment
        messages.say(f"New incident: a {direction} from {start} in {place}{series}.")
    if len(new) > _NAMED:
        messages.say(f"And {len(new) - _NAMED:,} more.")
    return NEW_ALARM if new else 0


def _in_sql(span: Duration | float) -> str:
    """Whole days stay days, so that they follow a change of the clocks."""
    if not isinstance(span, Duration):
        return repr(span * (1 + 1e-9))
    days, micros = divmod(int(span.micros), int(DAY))
    return f"INTERVAL '{span.months} months {days} days {micros} microseconds'"
