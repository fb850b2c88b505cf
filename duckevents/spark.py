"""Runs a table function over a Spark DataFrame.

Spark brings each series' rows together, and every task hands whole series to a DuckDB of its own. So the
executors run the very query that a single machine would, and give the same rows. A stage across series, as in
rank_survey, then runs in one task, over the results alone. One more task takes the series of a model that have no rows.
A source with dimensions is often one series, so it is first reduced to the bins of its leaves, where its rows lie.
"""

import os
import pkgutil
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from duckevents import catalogue
from duckevents.catalogue.spec import ModelName, ScalarFunction, SqlFunction, TableFunction, TableName
from duckevents.connection import connect
from duckevents.engine import metric_sql, planner
from duckevents.engine.call import Call
from duckevents.engine.columns import BIN, INTERNAL, WIDE, Layout, layout, metric_columns
from duckevents.engine.invocation import checked_call
from duckevents.engine.quoting import identifier
from duckevents.engine.time_zones import duckdb_name
from duckevents.reading import read_table
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import DuckEventsWarning, UsageError, error_context

try:
    from pyspark.sql import DataFrame, SparkSession, functions
    from pyspark.sql.pandas.types import from_arrow_schema
    from pyspark.sql.types import StructType
except ImportError as error:
    raise ImportError("duckevents.spark needs PySpark. Run: pip install 'duckevents[spark]'") from error

_CHUNK_ROWS = 1_000_000  # a task holds about this many rows at a time, or one series if that is longer
_RESULT_ROWS = 100_000  # in a batch that goes back to Spark
_SERIES = f"{INTERNAL}_series"


@dataclass(frozen=True)
class _Job:
    """All that an executor needs. Spark sends it to each one once."""

    query: str
    columns: list[str]
    tables: Mapping[str, pa.Table]
    zone: str
    threads: int

    def connect(self) -> duckdb.DuckDBPyConnection:
        con = connect(config={"threads": self.threads})
        _set_zone(con, self.zone)
        for name, table in self.tables.items():
            con.register(name, table)
        return con

    def run(self, con: duckdb.DuckDBPyConnection, rows: pa.Table) -> pa.RecordBatchReader:
        con.register("source", rows.rename_columns(self.columns))
        return con.sql(self.query).to_arrow_reader(_RESULT_ROWS)

    def batches(self, con: duckdb.DuckDBPyConnection, rows: pa.Table) -> Iterator[pa.RecordBatch]:
        results = self.run(con, rows)
        schema = _for_spark(results.schema)
        return (batch.cast(schema) for batch in results)

    def schema(self, no_rows: pa.Table) -> StructType:
        with self.connect() as con:
            return from_arrow_schema(_for_spark(self.run(con, no_rows).schema), prefer_timestamp_ntz=True)

    def chunks(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
        return _whole_series(batches)

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        with self.connect() as con:
            for rows in self.chunks(batches):
                yield from self.batches(con, rows)


class _CellJob(_Job):
    """Reduces a partition's rows to cells. Spark merges those, so a chunk may end anywhere."""

    def chunks(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
        held: list[pa.RecordBatch] = []
        for batch in filter(len, batches):
            held.append(batch)
            if sum(map(len, held)) >= _CHUNK_ROWS:
                yield pa.Table.from_batches(held)
                held = []
        if held:
            yield pa.Table.from_batches(held)


@dataclass(frozen=True)
class _SilentJob:
    """Runs the series of a model that have no rows in the source.

    Its input is one list, with a row for each series of the source. `unheard` is a query over that, as `present`, for
    the rest of the `model`.
    """

    job: _Job
    model: str
    unheard: str
    no_rows: pa.Table

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        present = pa.Table.from_struct_array(pa.Table.from_batches(batches).column(0).combine_chunks().flatten())
        with self.job.connect() as con:
            con.register("present", present.rename_columns(self.job.columns))
            con.register(self.model, con.sql(self.unheard).to_arrow_table())
            yield from self.job.batches(con, self.no_rows)


@dataclass(frozen=True)
class _AcrossJob:
    """A function's stage across series, for the one task that holds all the results of the first."""

    function: str
    stage: str
    options: Options
    key_count: int

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        held = [batch for batch in batches if len(batch)]
        if not held:
            return
        table = pa.Table.from_batches(held)
        rows = {name: table[name].combine_chunks() for name in table.column_names[self.key_count :]}
        with error_context(self.function):
            replacements = pkgutil.resolve_name(self.stage)(rows, self.options, self.warn)
        for name, values in replacements.items():
            field = table.schema.field(name)
            column = pa.array(values, field.type, from_pandas=True)
            table = table.set_column(table.schema.get_field_index(name), field, column)
        yield from table.to_batches(_RESULT_ROWS)

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.function}: {message}", DuckEventsWarning, stacklevel=1)


def apply(df: DataFrame, function: str, /, **arguments: Any) -> DataFrame:
    """`FROM function(df, ...)`, with the series spread over the executors. Like any transformation it is lazy.

    The arguments are the function's own, as Python values. One that names a table in SQL, such as `model`, takes
    a Spark, pandas, Polars or Arrow table, a DuckDB relation, the name of a Spark table, or a file on the driver.
    """
    entry = _distributable(function)
    if "source" in arguments:
        raise UsageError(f"{function}: the DataFrame is the source. Leave out source.")
    session = df.sparkSession
    zone = session.conf.get("spark.sql.session.timeZone") or "UTC"
    threads = max(int(float(session.conf.get("spark.task.cpus", "1") or 1)), 1)
    with connect() as con:
        _set_zone(con, zone)
        sides: dict[str, Any] = {}
        for argument in (*entry.leading, *entry.options):
            if isinstance(argument.kind, TableName) and (value := arguments.get(argument.name)) is not None:
                sides |= argument.kind.tables(argument.name, value)
                arguments[argument.name] = argument.kind.renamed(argument.name, value, {name: name for name in sides})
        call = checked_call(con, function, {**arguments, "source": "source"})
        with error_context(function):
            _refuse_coupled(call, df.columns)
            found, columns = _layout(con, call, df.columns)
            tables = {name: _collected(con, session, name, table) for name, table in sides.items()}
        if call.dimensions:
            assert call.metric is not None
            parts, metric = metric_sql.split(call.metric)
            df = _cells(df, _CellJob(planner.cells(call, parts), columns, {}, zone, threads), len(parts))
            merged = {"source": "source", "metric": metric, "value_col": None, "time_col": found.roles["time"]}
            call = replace(checked_call(con, function, arguments | merged), from_cells=True)
            columns = df.columns

    job = _Job(planner.plan(call, partial=True, silent=False), columns, tables, zone, threads)
    rows = _numbered(df, columns)
    no_rows = rows.limit(0).toArrow()
    keys = [f"c{df.columns.index(name)}" for name in found.keys if name in columns]
    # Series whose hashes collide merely share a chunk.
    hashed = rows.withColumn(_SERIES, functions.xxhash64(*keys) if keys else functions.lit(0))
    grouped = hashed.repartition(_SERIES).sortWithinPartitions(_SERIES)
    results = grouped.mapInArrow(job, job.schema(no_rows))
    for name, kind in call.tables.items():
        if isinstance(kind, ModelName) and kind.keeps_silent:
            unheard = _unheard(call, found.keys, name, layout(call, name, tuple(tables[name].column_names)).keys)
            silent = _SilentJob(replace(job, query=planner.plan(call, partial=True)), name, unheard, no_rows)
            results = results.union(_list_of_series(rows, keys).mapInArrow(silent, results.schema))
    if entry.across is None:
        return results
    return _across_series(results, _AcrossJob(entry.name, entry.across, call.options, len(found.keys)))


def _numbered(df: DataFrame, columns: Sequence[str]) -> DataFrame:
    """These columns, named by their places in `df`, since Spark reads dots and backquotes in names as syntax."""
    numbered = df.toDF(*(f"c{place}" for place in range(len(df.columns))))
    return numbered.select(*(f"c{df.columns.index(name)}" for name in columns))


def _cells(df: DataFrame, job: _CellJob, part_count: int) -> DataFrame:
    """A row for each leaf and bin. DuckDB reduces each partition, so bins and metrics mean what they do there."""
    rows = _numbered(df, job.columns)
    schema = job.schema(rows.limit(0).toArrow())
    shares = _numbered(rows.mapInArrow(job, schema), schema.names)
    merges = [functions.min, functions.max, functions.sum, *[functions.sum] * part_count]
    groups, values = shares.columns[: -len(merges)], shares.columns[-len(merges) :]
    merged = shares.groupBy(*groups).agg(*(merge(name) for merge, name in zip(merges, values, strict=True)))
    return merged.toDF(*schema.names).drop(BIN)


def _layout(con: duckdb.DuckDBPyConnection, call: Call, names: Sequence[str]) -> tuple[Layout, list[str]]:
    """The layout of a source once it is stacked, and those of its own columns that the call reads."""
    stacked_names, values = names, {}
    if call.stacked:
        values = layout(call, WIDE, tuple(names)).roles
        blank = f"(SELECT {', '.join(f'0 AS {identifier(name)}' for name in names)})"
        stacked_names = con.sql(f"FROM {planner.stacked(call, blank)}").columns
    found = layout(call, "source", tuple(stacked_names))
    used = {*found.keys, *found.roles.values(), *found.candidate_keys, *values.values(), *metric_columns(call, names)}
    return found, [name for name in names if name in used]


def _unheard(call: Call, keys: Sequence[str], model: str, stored_keys: Sequence[str]) -> str:
    """A query for the rows of a model whose series are not in `present`. Keys are matched as the planner does."""

    def label(names: Sequence[str]) -> str:
        return f"{INTERNAL}_label(struct_pack({', '.join(map(identifier, names)) or f'{INTERNAL} := true'}))"

    heard = f"SELECT {label(keys)} FROM {planner.stacked(call, 'present')}"
    return f"FROM {identifier(model)} WHERE {label(stored_keys)} NOT IN ({heard})"


def _list_of_series(rows: DataFrame, keys: Sequence[str]) -> DataFrame:
    """Exactly one row, even if `rows` has none: a list with a struct for each series, NULL but for its keys."""
    blank = functions.lit(None).cast("int")
    fields = [name if name in keys else blank.alias(name) for name in rows.columns]
    return rows.agg(functions.collect_set(functions.struct(*fields)).alias("series"))


def _across_series(results: DataFrame, job: _AcrossJob) -> DataFrame:
    """Bring all results to one task, in the order of their keys, and run the second stage there."""
    names = [f"k{place}" if place < job.key_count else name for place, name in enumerate(results.columns)]
    # Unlike coalesce, repartition leaves the first stage spread over the executors.
    together = results.toDF(*names).repartition(1)
    if job.key_count:
        together = together.sortWithinPartitions(*map(functions.asc_nulls_last, names[: job.key_count]))
    return together.mapInArrow(job, together.schema).toDF(*results.columns)


def _distributable(name: str) -> TableFunction:
    function = catalogue.functions().get(name)
    if isinstance(function, TableFunction) and function.source is not None:
        return function
    if function is None:
        known = (name for name, entry in catalogue.table_functions().items() if entry.source is not None)
        raise UsageError(f"there is no function {name!r}. Use one of {', '.join(sorted(known))}.")
    if isinstance(function, ScalarFunction):
        reason = "it is a scalar function"
    elif isinstance(function, SqlFunction):
        reason = "it is plain SQL over whole tables"
    else:
        reason = "it makes data and reads none"
    raise UsageError(f"{name}: {reason}, so it has no series to spread over Spark's executors. Run it in DuckDB.")


def _refuse_coupled(call: Call, names: Sequence[str]) -> None:
    function, options = call.function, call.options
    if call.joint and hasattr(options, "controls"):
        raise UsageError(
            "with controls, each series is compared with the others, so Spark cannot spread them over executors. "
            "Pass controls='none', or run it in DuckDB."
        )
    if call.joint:
        remedy = "Pass a stored fit as model, or hierarchical=False." if function.keyed else "Run it in DuckDB."
        raise UsageError(
            "the hierarchical model learns from all series at once. They are not independent, "
            f"so Spark cannot spread them over executors. {remedy}"
        )
    assert function.source is not None
    for role in function.source.roles:
        if role.name == "location":
            keys = {key.lower() for key in options.by or ()}
            locations = {options.location_col.lower()} if options.location_col else set(role.names)
            others = {name.lower() for name in names} - keys
            if not keys or (locations & keys and not locations & others):
                raise UsageError(
                    "a spatial model weighs all locations together. They are not independent, so Spark cannot "
                    "spread them over executors. Run it in DuckDB, or give by a column that separates whole maps."
                )


def _set_zone(con: duckdb.DuckDBPyConnection, zone: str) -> None:
    try:
        con.execute("SET TimeZone = ?", [duckdb_name(zone)]).fetchall()
    except duckdb.Error:
        raise UsageError(
            f"DuckDB does not know the time zone {zone!r}. Set spark.sql.session.timeZone to a name such as 'UTC'."
        ) from None


def _collected(con: duckdb.DuckDBPyConnection, session: SparkSession, argument: str, table: Any) -> pa.Table:
    """A side table, whole, on the driver."""
    if isinstance(table, str) and "/" not in table and not os.path.exists(table):
        if not session.catalog.tableExists(table):
            raise UsageError(f"{argument}={table!r} names neither a Spark table nor a file. Pass a DataFrame.")
        table = session.table(table)
    if isinstance(table, DataFrame):
        return table.toArrow()
    if isinstance(table, str | os.PathLike):
        table = read_table(con, table)
    if isinstance(table, duckdb.DuckDBPyRelation):
        return table.to_arrow_table()
    try:
        return con.register(argument, table).table(argument).to_arrow_table()
    except duckdb.InvalidInputException:
        raise UsageError(f"{argument} cannot be a {type(table).__name__}. Pass a DataFrame.") from None


def _whole_series(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """A partition's sorted rows in chunks that end where a series does, without the hash that marks the series."""
    held: list[pa.RecordBatch] = []
    rows, last = 0, None
    for batch in batches:
        if not len(batch):
            continue
        hashes = batch.column(_SERIES).to_numpy()
        batch = batch.drop_columns(_SERIES)
        if rows >= _CHUNK_ROWS and len(starts := np.flatnonzero(hashes != last)):
            cut = int(starts[0])
            yield pa.Table.from_batches([*held, batch[:cut]])
            held, rows, batch = [], 0, batch[cut:]
        held.append(batch)
        rows, last = rows + len(batch), hashes[-1]
    if held:
        yield pa.Table.from_batches(held)


def _for_spark(schema: pa.Schema) -> pa.Schema:
    """Not every Spark has a type for the time of day, so that becomes text."""
    return pa.schema(field.with_type(pa.string()) if pa.types.is_time(field.type) else field for field in schema)
