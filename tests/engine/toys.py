"""Toy methods, one for each of the planner's shapes, whose right answers are plain to see."""

from contextlib import contextmanager

import duckdb
import numpy as np
import pyarrow as pa

from duckevents import catalogue, register
from duckevents.catalogue.roles import COUNT_NAMES, KEY_NAMES, TIME_ROLE
from duckevents.catalogue.spec import (
    TIME,
    Argument,
    Column,
    Like,
    ModelName,
    Role,
    Source,
    TableFunction,
    TableName,
)
from duckevents_udfs.data.batch import Results
from duckevents_udfs.data.errors import TooShortError

VALUE = Role("value", "value_col", "", COUNT_NAMES)
SOURCE = Source((TIME_ROLE, VALUE), KEY_NAMES)
PLACE = Role("place", "place_col", "", ("place", "zip"), required=False)


def total(batch):
    def work(index):
        series = batch.series(index)
        if len(series) < 2:
            raise TooShortError("one row")
        return {
            "format_version": [1],
            "last": [series.times().max()],
            "total": [series.counts("value").sum()],
        }

    return batch.collect(work)


def share(batch):
    totals = batch.map(lambda index: batch.series(index).counts("value").sum())
    return Results.of([{"share": [part / sum(totals)]} for part in totals])


def census(batch):
    return Results.of([{"series": [len(batch)]}])


def recall(batch):
    def work(index):
        model, matched = batch.stored(index)
        return {"stored": model.numbers("total"), "matched": [matched]}

    return batch.collect(work)


def roll_call(batch):
    return batch.collect(lambda index: {"rows": [len(batch.series(index))], "matched": [batch.stored(index)[1]]})


def sums(batch):
    def work(index):
        series = batch.series(index)
        roles = ["value", *series.role_names("extras")]
        return {
            "column": [series.column_name(role) for role in roles],
            "total": [series.numbers(role).sum() for role in roles],
        }

    return batch.collect(work)


def places(batch):
    def work(index):
        series, extra = batch.series(index), batch.tables.get("extra")
        names = series.labels("place")[1].cast(pa.string()).to_pylist() if series.has("place") else [None]
        lat = extra.numbers("lat").max() if extra else np.nan
        return {"place": names[:1], "places": [names], "lat": [lat]}

    return batch.collect(work)


def echo(batch):
    return batch.collect(lambda index: {"at": np.sort(batch.series(index).times())})


def pairs(batch):
    def work(index):
        series = batch.series(index)
        return {"paired": [(series.counts("value") == 3 * series.times()).sum()]}

    return batch.collect(work)


def league(batch):
    return total(batch)


def standings(rows, options, warn):
    totals = rows["total"].to_numpy()
    warn(f"{len(totals)} series were compared.")
    return {"place": np.arange(len(totals)), "share": totals / totals.sum()}


def fussy(batch):
    for index in range(len(batch)):
        batch.warn(index, "Look again.")
    batch.notes.append("This is about the whole call.")
    return total(batch)


def toy(run, columns, source=SOURCE, options=(), amounts=(), **more):
    name = run.__name__
    return TableFunction(
        name=name, summary="", example="", source=source, options=options, run=f"{__name__}:{name}",
        columns=tuple(Column(column, kind, "", amount=column in amounts) for column, kind in columns.items()), **more,
    )  # fmt: skip


TOYS = (
    toy(total, {"format_version": "INTEGER", "last": TIME, "total": "BIGINT"}),
    toy(league, {"total": "BIGINT", "place": "BIGINT", "share": "DOUBLE"}, across=f"{__name__}:standings"),
    toy(echo, {"at": TIME}),
    toy(pairs, {"paired": "BIGINT"}),
    toy(fussy, {"total": "BIGINT"}),
    toy(share, {"share": "DOUBLE"}, joint=lambda options: True),
    toy(census, {"series": "BIGINT"}, joint=lambda options: True, keyed=False),
    toy(
        recall,
        {"stored": "DOUBLE", "matched": "BOOLEAN"},
        options=(Argument("model", ModelName(fitted_by="total"), None, ""),),
    ),
    toy(
        roll_call,
        {"rows": "BIGINT", "matched": "BOOLEAN"},
        options=(Argument("model", ModelName(fitted_by="total", keeps_silent=True), None, ""),),
    ),
    toy(
        sums,
        {"column": "VARCHAR", "total": "BIGINT"},
        Source((TIME_ROLE, VALUE, Role("extras", "extras", "", (), required=False, many=True))),
        amounts=["total"],
    ),
    toy(
        places,
        {"place": Like("place"), "places": Like("place", many=True), "lat": Like("lat", "extra", "DOUBLE")},
        Source((TIME_ROLE, PLACE, Role("lat", None, "", ("lat",), required=False))),
        (Argument("extra", TableName((Role("lat", None, "", ("lat", "latitude")),)), None, ""),),
    ),
)


@contextmanager
def connected(monkeypatch):
    """A connection with the toys in place of the catalogue, and a table `t` of three short series."""
    monkeypatch.setattr(catalogue, "functions", lambda: {function.name: function for function in TOYS})
    with register(duckdb.connect()) as connection:
        connection.execute("""
            CREATE TABLE t AS FROM (VALUES
                ('b', DATE '2024-01-01', 1), ('b', DATE '2024-01-02', 2), (NULL, DATE '2024-01-01', 3),
                (NULL, DATE '2024-01-03', 4), ('a', DATE '2024-01-01', 4), ('a', DATE '2024-01-05', 6)
            ) AS v("Sensor", ts, count)
        """)
        yield connection
