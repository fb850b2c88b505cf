"""subset_scan, subset_monitor and explain_events: from a batch to rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.data.side_tables import own_rows, stretches
from duckevents_udfs.data.table import Table
from duckevents_udfs.subsets import explain, monitor, rhythm, scan
from duckevents_udfs.subsets.cube import MIN_BINS, Cube, read
from duckevents_udfs.subsets.incidents import SIGNS, Incident


def subset_scan(batch: Batch) -> Results:
    """A row for each incident, strongest first."""

    def rows(index: int) -> Columns:
        cube = read(batch, index)
        return _incident_rows(
            cube, scan.find(cube, batch.options, rhythm.on_holiday(batch, index, cube), batch.workers)
        )

    return batch.collect(rows)


def subset_monitor(batch: Batch) -> Results:
    """A row for each incident raised from `since` on, in the order raised."""

    def rows(index: int) -> Columns | None:
        cube = read(batch, index)
        clock, edges = cube.steps.clock, cube.steps.edges
        moment = clock.instant(batch.options.since, "since")
        since = int(np.searchsorted(edges[1:], moment, "right"))
        if since < MIN_BINS:
            raise TooShortError(
                f"too short: it has under {MIN_BINS} bins before since, {clock.show(moment)}. Give a later one."
            )
        if since == len(cube):
            batch.warn(index, f"it has no bin from since, {clock.show(moment)}, on. To judge that silence, pass until.")
            return None
        muted = np.zeros(len(cube), bool)
        if (mute := batch.tables.get("mute")) is not None:
            starts, ends = stretches(mute, clock)
            for row in np.flatnonzero(own_rows(batch, index, mute, null_matches_all=True)):
                muted[cube.touched(starts[row], ends[row])] = True
        found = monitor.replay(cube, batch.options, since, rhythm.on_holiday(batch, index, cube), muted, batch.workers)
        last = np.flatnonzero(cube.whole_bins & ~muted).max(initial=0)
        return {
            **_incident_rows(cube, found),
            "detected_at": [edges[incident.raised] for incident in found],
            "ongoing": [bool(incident.stop > last) for incident in found],
            "judged_until": [edges[last + 1]] * len(found),
        }

    return batch.collect(rows)


def explain_events(batch: Batch) -> Results:
    """A row for each cause of each event, in order of time. An event with no cause keeps one row, of NULLs."""
    table = batch.tables["events"]

    def rows(index: int) -> Columns | None:
        cube = read(batch, index)
        starts, ends = stretches(table, cube.steps.clock)
        own = np.flatnonzero(own_rows(batch, index, table))
        own = own[np.lexsort((ends[own], starts[own]))]
        if not len(own):
            return None
        events = [cube.touched(starts[row], ends[row]) for row in own]
        signs = _signs(table, batch.options.direction)[own].tolist()
        found = explain.explain(
            cube, batch.options, events, signs, rhythm.on_holiday(batch, index, cube), batch.workers
        )
        if unexplained := [row for row, causes in zip(own, found, strict=True) if not causes]:
            batch.warn(
                index,
                f"no segment explains {len(unexplained):,} of its events, the first at "
                f"{cube.steps.clock.show(starts[unexplained[0]])}. Such an event lies outside the data, has no bins "
                "like its own to be compared with, or shows no change in its direction.",
            )
        records = [
            {"events": int(row), **(_cause_row(cube, rank, causes[rank]) if causes else {})}
            for row, causes in zip(own, found, strict=True)
            for rank in range(max(len(causes), 1))
        ]
        names = ("events", "rank", "segment", "explained", *(f"segment_{name}" for name in _CAUSE_AMOUNTS))
        return {name: [record.get(name) for record in records] for name in names}

    return batch.collect(rows)


_CAUSE_AMOUNTS = ("observed", "expected", "impact", "score")
_INCIDENT_COLUMNS = ("start_time", "end_time", "segment", "direction", "excess", "share", "kind", *_CAUSE_AMOUNTS)


def _signs(events: Table, direction: str) -> np.ndarray:
    """The direction to look in for each event: that which is asked for, or else its own, if it has one."""
    if direction != "both" or not events.has("direction"):
        return np.full(len(events), SIGNS[direction])
    return np.array([SIGNS.get(str(word), 0) for word in events.arrow("direction").to_pylist()], np.int64)


def _cause_row(cube: Cube, rank: int, cause: explain.Cause) -> dict[str, Any]:
    described = _described(cube, cause.incident)
    amounts = {f"segment_{name}": described[name] for name in _CAUSE_AMOUNTS}
    return {"rank": rank + 1, "segment": described["segment"], "explained": cause.explained, **amounts}


def _incident_rows(cube: Cube, found: Sequence[Incident]) -> Columns:
    records = [_described(cube, incident) for incident in found]
    columns = {name: [record[name] for record in records] for name in _INCIDENT_COLUMNS}
    return {"incident_id": pa.array(range(1, len(found) + 1), pa.int64()), **columns}


def _described(cube: Cube, incident: Incident) -> dict[str, Any]:
    """A monitor's incident is named among the leaves that it had seen, so that later rows do not rename it."""
    bins = np.arange(incident.start, incident.stop)
    cells = bins[cube.whole_bins[bins], None], np.flatnonzero(incident.inside)
    total = float(cube.values[cells].sum())
    exposure = float(cube.exposure[cells].sum(dtype=np.float64))
    factor = (cube.scale / exposure if exposure else np.nan) if cube.ratio else 1.0
    seen = cube.seen(len(cube) if incident.raised is None else incident.raised + 1)
    return {
        "start_time": cube.steps.edges[incident.start],
        "end_time": cube.steps.edges[incident.stop],
        "segment": cube.segments.condition(incident.members, seen),
        "direction": "surge" if incident.impact > 0 else "drop",
        "observed": total * factor,
        "expected": (total - incident.impact) * factor,
        "excess": incident.impact * factor,
        "impact": incident.impact,
        "share": cube.rows[incident.inside].sum() / cube.rows.sum(),
        "score": incident.score,
        "kind": "shift" if incident.lasting else "event",
    }
