"""Known events, to draw beside the detected ones and to check them against."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from duckevents.catalogue import kinds
from duckevents.engine.columns import INTERNAL
from duckevents.engine.invocation import constant
from duckevents.engine.quoting import identifier
from duckevents.engine.sources import relation
from duckevents.reports.axis import Axis, Floats, is_time
from duckevents.reports.rows import Rows, subset
from duckevents.reports.view import View
from duckevents.reports.wording import counted, listed
from duckevents.reports.workspace import Workspace
from duckevents_udfs.data.errors import UsageError

COLUMNS = {name: f"{INTERNAL}_{name}" for name in ("start_time", "end_time", "low", "high", "name", "fault")}
"""What `store` keeps of each row. A detection matches it if it reaches into [low, high)."""

_LABELS = ("name", "label", "title", "event", "description")
_NAMED = 3  # faulty rows in the warning


class Schedule(NamedTuple):
    """A series' scheduled events. Those that are `faulty` lack a time or end before they start, and match nothing."""

    sound: Rows
    faulty: Rows


def store(workspace: Workspace, view: View, axis: Axis, keys: Sequence[str]) -> tuple[str, list[str]]:
    """A table of the view's schedule with its times on the axis, and those of the series' `keys` that it has."""
    table = relation(workspace.name_of(view.schedule, "schedule"))
    types = {name.lower(): kind for name, kind in workspace.types(table).items()}
    for name in ("start_time", "end_time"):
        if name not in types:
            raise UsageError(f'schedule has no column "{name}"; its columns are {", ".join(types)}. Add or rename one.')
        if types[name] != "VARCHAR" and is_time(types[name]) == axis.numeric:
            raise UsageError(
                f'column "{name}" of schedule holds {types[name]}, but the time column holds {axis.kind}. '
                "Cast one of them."
            )
    shared = [key for key in keys if key.lower() in types]
    start, end = times_sql(axis, types)
    values = {
        "start_time": start,
        "end_time": end,
        "low": f"{start} - {constant(_margin(workspace, axis, 'before', view.before))}",
        "high": f"{end} + {constant(_margin(workspace, axis, 'after', view.after))}",
        "name": name_sql(types, shared),
        "fault": f"""CASE WHEN start_time IS NULL THEN 'has no start' WHEN end_time IS NULL THEN 'has no end'
            WHEN {end} < {start} THEN 'ends before it starts' ELSE '' END""",
    }
    columns = [*map(identifier, shared), *(f"{value} AS {COLUMNS[name]}" for name, value in values.items())]
    return workspace.store(f"SELECT {', '.join(columns)} FROM {table}"), shared


def times_sql(axis: Axis, types: Mapping[str, str]) -> tuple[str, str]:
    """A row's start and end on the axis. `types` are its table's, by names in lower case."""
    start, end = (axis.sql(name, types[name]) for name in ("start_time", "end_time"))
    if types["end_time"] == "DATE":
        # As in match_events, a date that ends when it starts is the whole day.
        end = axis.sql("(end_time + coalesce(start_time::DATE = end_time, false)::INTEGER)", "DATE")
    return start, end


def name_sql(types: Mapping[str, str], keys: Collection[str]) -> str:
    """A row's name, from a column with a usual name or else any text that is no key. It is empty if there is none."""
    taken = {"start_time", "end_time", *map(str.lower, keys)}
    labels = [name for name in _LABELS if name in types] + [name for name, kind in types.items() if kind == "VARCHAR"]
    return next((f"coalesce({identifier(name)}::VARCHAR, '')" for name in labels if name not in taken), "''")


def complaints(workspace: Workspace, table: str) -> list[str]:
    """A warning about the faulty rows of a table from `store`, if it has any."""
    name, fault = COLUMNS["name"], COLUMNS["fault"]
    rows = workspace.rows(f"SELECT {name}, {fault} FROM {table} WHERE {fault} <> '' ORDER BY ALL")
    if not rows:
        return []
    faults = listed([f"{name or 'one'} {fault}" for name, fault in rows], _NAMED)
    return [
        f"{counted(len(rows), 'row')} of the schedule can match nothing: {faults}. "
        "Give each row a start_time, and an end_time that is no earlier."
    ]


def split(rows: Rows) -> Schedule:
    """A series' rows of a table from `store`."""
    sound = rows["fault"] == ""
    return Schedule(subset(rows, sound), subset(rows, ~sound))


def found(schedule: Rows, events: Rows) -> NDArray[np.bool_]:
    """Whether an event matches each scheduled one, by the rule of match_events."""
    overlapping = _overlapping(schedule["low"], schedule["high"], events["start_time"], events["end_time"])
    return (overlapping >= 0) | np.isin(schedule["low"], events["start_time"])


def explanations(schedule: Rows, events: Rows) -> list[str]:
    """For each event, the name of the scheduled one that matches it most closely, or else "unexplained"."""
    names = []
    for start, end in zip(events["start_time"], events["end_time"], strict=True):
        matches = np.flatnonzero((schedule["low"] == start) | ((schedule["low"] < end) & (schedule["high"] > start)))
        distances = np.abs(schedule["start_time"][matches] - start) + np.abs(schedule["end_time"][matches] - end)
        names.append((schedule["name"][matches[distances.argmin()]] or "scheduled") if len(matches) else "unexplained")
    return names


def _overlapping(starts: Floats, ends: Floats, other_starts: Floats, other_ends: Floats) -> NDArray[np.intp]:
    """For each interval, the index of one of the others that overlaps it, or -1."""
    if not len(other_starts):
        return np.full(len(starts), -1)
    order = np.argsort(other_starts, kind="stable")
    reach = np.maximum.accumulate(other_ends[order])
    # The first of the others to end after an interval's start overlaps it if any does.
    earliest = np.minimum(np.searchsorted(reach, starts, "right"), len(order) - 1)
    candidates = order[earliest]
    return np.where((other_ends[candidates] > starts) & (other_starts[candidates] < ends), candidates, -1)


def _margin(workspace: Workspace, axis: Axis, name: str, value: Any) -> float:
    """`before` or `after` in the axis' units."""
    if value is None:
        return 0.0
    kind = kinds.Span(zero=True)
    try:
        [(text,)] = workspace.rows(f"SELECT ({constant(value)})::VARCHAR")
        span = kind.parse(text)
    except (TypeError, ValueError):
        raise UsageError(f"{name}={value!r} is not valid. Give {kind.label}.") from None
    assert not isinstance(span, str)
    return axis.clock.span(span, name) if span else 0.0
