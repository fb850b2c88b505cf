"""The table functions that make a model and move it on: `mmpp_fit`, `mmpp_monitor` and `mmpp_update`."""

import threading
from collections.abc import Callable
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from duckevents_udfs.data import holidays
from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.data.table import Table
from duckevents_udfs.data.timegrid.arrivals import COVARIATES
from duckevents_udfs.mmpp import series as count_series
from duckevents_udfs.mmpp.fitting import fitted_to
from duckevents_udfs.mmpp.monitoring import monitored, online
from duckevents_udfs.mmpp.monitoring.intake import Pending
from duckevents_udfs.mmpp.monitoring.step import Step, Stepper
from duckevents_udfs.mmpp.paper import model as paper
from duckevents_udfs.mmpp.paper import sampler
from duckevents_udfs.mmpp.stored.format1 import row as format1

T = TypeVar("T")

_TURN = threading.Lock()
_DIRECTIONS = pa.array(["drop", None, "surge"])
_TIMES = ("start_time", "end_time")
_KEPT = [
    "format_version",
    "bin_width",
    "period",
    "day_effect",
    "profile",
    "noise",
    "drift",
    "r_hat",
    "rate",
    "rate_variance",
    "dispersion",
    "sensitivity",
    "level",
    "transitions",
    "settings",
]


def fit(batch: Batch) -> Results:
    """`mmpp_fit`: a row for each series. The paper's model is written in format 1, and any other in format 3."""
    options = batch.options
    as_in_paper = paper.is_asked_for(options)

    def row(index: int) -> Columns:
        series = count_series.read(batch.series(index), options, whole=as_in_paper)
        if as_in_paper:
            learn = count_series.learnable(batch, index, series)
            columns = format1.write(series, sampler.fit(series, learn, options, batch.workers), options)
        else:
            scoring = fitted_to(batch, index, series, options, holidays.asked_for(batch, index, series.calendar.clock))
            pending = Pending(series.first + len(series.values), np.empty((0, COVARIATES + 2 * len(series.covariates))))
            columns = monitored.fitted(scoring, options, pending).changed_columns()
        return {name: [value] for name, value in columns.items()}

    return batch.collect(row)


def monitor(batch: Batch) -> Results:
    """`mmpp_monitor`: a row for each new bin."""
    steps = _steps(Stepper(batch), lambda step: step.judged)
    judged = [stretch for step in steps for stretch in step or ()]
    lengths = np.array([sum(len(series.values) for series, _ in step or ()) for step in steps], np.int64)
    if not judged:
        return Results([], lengths)
    rows = np.concatenate([rows for _, rows in judged], axis=1)
    exposure = np.concatenate([series.exposure for series, _ in judged])
    sizes = {
        "observed": np.concatenate([series.values for series, _ in judged]),
        "expected": rows[online.EXPECTED] * np.sign(exposure),
        "expected_low": rows[online.LOW] * np.sign(exposure),
        "expected_high": rows[online.HIGH] * np.sign(exposure),
    }
    columns = count_series.in_terms_of_metric(sizes, list(sizes), exposure, batch.options) | {
        "ts": np.concatenate([series.edges[:-1] for series, _ in judged]),
        "p_event": rows[online.P_EVENT],
        "direction": rows[online.SIGN].astype(np.int64) + 1,
        "alarm_id": rows[online.ALARM],
        "alarm_start": rows[online.ALARM_START],
    }
    if batch.options.since is not None:
        wanted = columns["ts"] >= judged[0][0].calendar.clock.instant(batch.options.since, "since")
        lengths = np.bincount(np.repeat(np.arange(len(steps)), lengths)[wanted], minlength=len(steps))
        columns = {name: values[wanted] for name, values in columns.items()}
    return Results([columns | {"direction": _DIRECTIONS.take(columns["direction"])}], lengths)


def update(batch: Batch) -> Results:
    """`mmpp_update`: each series' row, moved on. One that is skipped keeps the row that it had."""
    stepper = Stepper(batch)
    models = stepper.models
    assert models is not None
    changes: list[tuple[int | None, dict[str, Any]]] = []
    lengths = np.zeros(len(batch), np.int64)
    steps = _steps(stepper, lambda step: step.current.changed_columns())
    for index, changed in enumerate(steps):
        if changed or models.matched[index]:
            changes.append((models.offsets[index] if models.matched[index] else None, changed or {}))
            lengths[index] = 1
    alike = groupby(changes, lambda change: change[1].keys())
    return Results([_changed_rows(models.table, list(group)) for _, group in alike], lengths)


def _steps(stepper: Stepper, keep: Callable[[Step], T]) -> list[T | None]:
    """What is kept of each series' step; None for one that is skipped.

    Fitting is spread over the threads. A stored model's step is mostly Python, so threads take turns at whole batches:
    side by side, they would spend their time handing Python's lock to each other.
    """
    batch = stepper.batch
    if stepper.models is None:
        return batch.map(lambda index: keep(stepper.step(index)))
    kept: list[T | None] = []
    with _TURN:
        for index in range(len(batch)):
            batch.workers.check()
            try:
                kept.append(None if index in batch.skipped else keep(stepper.step(index)))
            except DataError as error:
                batch.skip(index, error)
                kept.append(None)
    return kept


def _changed_rows(table: Table, changes: list[tuple[int | None, dict[str, Any]]]) -> Columns:
    """Stored rows in which the same columns have changed."""
    rows = pa.array([row for row, _ in changes], pa.int64())
    columns: dict[str, Any] = {name: [changed[name] for _, changed in changes] for name in changes[0][1]}
    for name in _KEPT:
        if name not in columns:
            columns[name] = table.arrow(name).take(rows)
    if "family" not in columns:
        # Earlier formats had only counts and amounts, and no such column.
        columns["family"] = table.arrow("family").take(rows) if table.has("family") else ["count"] * len(rows)
    for name in _TIMES:
        if name not in columns:
            columns[name] = table.times(name)[rows.to_numpy()]
    return columns
