"""Known events, to draw beside the detected ones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier
from duckevents.reports.axis import Axis, Floats, is_time
from duckevents.reports.workspace import Workspace, scan
from duckevents_udfs.data.errors import UsageError

_LABELS = ("name", "label", "title", "event", "description")


def query(workspace: Workspace, table: str, axis: Axis, keys: Sequence[str]) -> tuple[str, list[str]]:
    """The schedule with its times on the axis and a name for each row; and the series keys that it has too."""
    types = {name.lower(): kind for name, kind in workspace.types(scan(table)).items()}
    for name in ("start_time", "end_time"):
        if name not in types:
            raise UsageError(f'schedule has no column "{name}"; its columns are {", ".join(types)}. Add or rename one.')
        if types[name] != "VARCHAR" and is_time(types[name]) == axis.numeric:
            raise UsageError(
                f'column "{name}" of schedule holds {types[name]}, but the time column holds {axis.kind}. '
                "Cast one of them."
            )
    shared = [key for key in keys if key.lower() in types]
    taken = {"start_time", "end_time", *map(str.lower, shared)}
    labels = [name for name in _LABELS if name in types] + [name for name, kind in types.items() if kind == "VARCHAR"]
    label = next((f"{identifier(name)}::VARCHAR" for name in labels if name not in taken), "NULL")
    start, end = (axis.sql(name, types[name]) for name in ("start_time", "end_time"))
    if types["end_time"] == "DATE":
        # As in match_events, a date that ends when it starts is the whole day.
        end = axis.sql("(end_time + (start_time::DATE = end_time)::INTEGER)", "DATE")
    stored = workspace.store(f"""
        SELECT {"".join(f"{identifier(key)}, " for key in shared)}{start} AS {INTERNAL}_start_time,
            {end} AS {INTERNAL}_end_time, coalesce({label}, '') AS {INTERNAL}_name
        FROM {scan(table)} WHERE {INTERNAL}_start_time <= {INTERNAL}_end_time
    """)
    return stored, shared


def found(starts: Floats, ends: Floats, event_starts: Floats, event_ends: Floats) -> NDArray[np.bool_]:
    """Whether an event overlaps each scheduled interval, as match_events has it with no margins."""
    order = np.argsort(event_starts)
    reach = np.concatenate([[-np.inf], np.maximum.accumulate(event_ends[order])])
    return (reach[np.searchsorted(event_starts[order], ends)] > starts) | np.isin(starts, event_starts)
