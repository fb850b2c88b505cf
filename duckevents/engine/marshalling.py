"""Between DuckDB's nested Arrow values and the flat batches and results of the methods."""

from functools import cache
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckevents.catalogue.spec import TIME, Column, Like, ModelName, TableFunction
from duckevents.engine.call import Call
from duckevents.engine.candidate_keys import refuse_hidden_key
from duckevents.engine.columns import INTERNAL, Layout, layout
from duckevents_udfs.data.batch import Batch, Columns, KeyedTable, Results
from duckevents_udfs.data.errors import TooShortError, UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.pool import Workers

_ARROW_TYPES = {
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "DATE": pa.date32(),
    "DOUBLE": pa.float64(),
    "INTEGER": pa.int32(),
    "TIME": pa.time64("us"),
    "TIMESTAMP": pa.timestamp("us"),
    "VARCHAR": pa.string(),
}


def _stored_type(column: Column) -> str:
    if isinstance(column.type, Like):
        return column.type.stored + "[]" * column.type.many
    return "DOUBLE" if column.type == TIME else column.type


def _arrow_type(name: str) -> pa.DataType:
    return pa.list_(_arrow_type(name[:-2])) if name.endswith("[]") else _ARROW_TYPES[name]


def _duckdb_type(name: str) -> Any:
    return duckdb.list_type(_duckdb_type(name[:-2])) if name.endswith("[]") else getattr(duckdb.sqltypes, name)


@cache
def return_type(function: TableFunction) -> Any:
    """A list with an entry a series: one entry, unless the call is joint."""
    row = duckdb.struct_type({column.name: _duckdb_type(_stored_type(column)) for column in function.columns})
    return duckdb.list_type(duckdb.struct_type({"rows": duckdb.list_type(row), "too_short": _duckdb_type("VARCHAR")}))


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(array, pa.ChunkedArray):
        return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    return array


def fields(structs: pa.StructArray) -> dict[str, pa.Array]:
    pairs = zip(structs.type, structs.flatten(), strict=True)
    return {field.name: array for field, array in pairs if field.name != INTERNAL}


def labels(keys: pa.StructArray) -> list[str]:
    """Each key as text that ignores the order, letter case and width of its columns."""
    columns = sorted((name.lower(), _as_text(array)) for name, array in fields(keys).items())
    return [repr([(name, values[row]) for name, values in columns]) for row in range(len(keys))]


def _as_text(array: pa.Array) -> list[str | None]:
    try:
        return array.cast(pa.string()).to_pylist()
    except pa.ArrowException:
        return [repr(value) for value in array.to_pylist()]


def read_batch(call: Call, payload: pa.StructArray, workers: Workers) -> tuple[Batch, np.ndarray | None]:
    """The batch, and for a joint call the order that its series were put in."""
    series, order = payload.field("series"), None
    if call.joint:
        series = series.flatten()
        order = np.argsort(labels(series.field("key")))
        series = series.take(order)
    keys = fields(series.field("key"))
    columns, offsets = _flatten(series.field("rows"))
    declared = call.function.source
    found = layout(call, "source", (*keys, *columns)) if declared else Layout((), {})
    source = Table("source", columns, found.roles, slice(0, int(offsets[-1])))
    for name in found.candidate_keys:
        assert declared is not None
        refuse_hidden_key(name, source, offsets, [*keys], declared)

    tables, model = {}, None
    for name, kind in call.tables.items():
        stored = isinstance(kind, ModelName)
        side, bounds = _flatten(series.field("model") if stored else payload.field(name)[:1])
        tables[name] = Table(name, side, layout(call, name, tuple(side)).roles, slice(0, int(bounds[-1])))
        if isinstance(kind, ModelName):
            if not bounds[-1]:
                raise UsageError(f"{name} has no rows. Fill it from {kind.fitted_by}.")
            model = KeyedTable(tables.pop(name), bounds, series.field("matched").to_numpy(zero_copy_only=False))
    return Batch(call.options, source, offsets, keys, workers, tables, model), order


def _flatten(lists: pa.Array) -> tuple[dict[str, pa.Array], np.ndarray]:
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    return fields(lists.flatten()), np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def write_results(call: Call, batch: Batch, results: Results, order: np.ndarray | None) -> pa.Array:
    columns = call.function.columns
    arrays = [_result_array(call.function, column, results) for column in columns]
    rows = pa.StructArray.from_arrays(arrays, [column.name for column in columns])
    lists = pa.LargeListArray.from_arrays(np.concatenate([[0], np.cumsum(results.lengths)]), rows)
    reasons: list[str | None] = [None] * len(batch)
    if getattr(call.options, "on_error", "raise") == "raise":
        for index, error in batch.skipped.items():
            reasons[index] = batch.about(index, error) if isinstance(error, TooShortError) else None
    if not call.function.keyed:
        reasons, order = [reasons[0] if all(reasons) else None], None
    entries = pa.StructArray.from_arrays([lists, pa.array(reasons, pa.string())], ["rows", "too_short"])
    if order is not None:
        entries = entries.take(np.argsort(order))
    offsets = np.array([0, len(entries)]) if call.joint else np.arange(len(entries) + 1)
    return pa.LargeListArray.from_arrays(offsets, entries)


def _result_array(function: TableFunction, column: Column, results: Results) -> pa.Array:
    kind = _arrow_type(_stored_type(column))
    if function.across and not any(column.name in part for part in results.parts):
        return pa.nulls(int(results.lengths.sum()), kind)
    return _join([part[column.name] for part in results.parts], kind)


def read_rows(entries: pa.StructArray) -> dict[str, pa.Array]:
    """The result rows of all series end to end, from the entries that `write_results` made."""
    return fields(entries.field("rows").flatten())


def replace_columns(entries: pa.StructArray, replacements: Columns) -> pa.Array:
    """One list of all the entries, with some columns of their rows replaced."""
    columns, offsets = _flatten(entries.field("rows"))
    columns |= {name: _as_arrow(values, columns[name].type) for name, values in replacements.items()}
    rows = pa.StructArray.from_arrays(list(columns.values()), list(columns))
    lists = pa.LargeListArray.from_arrays(offsets, rows)
    revised = pa.StructArray.from_arrays([lists, entries.field("too_short")], ["rows", "too_short"])
    return pa.LargeListArray.from_arrays([0, len(revised)], revised)


def _join(parts: list[Any], kind: pa.DataType) -> pa.Array:
    if parts and all(isinstance(part, np.ndarray) for part in parts):
        parts = [np.concatenate(parts)] if len(parts) > 1 else parts
    arrays = [_as_arrow(part, kind) for part in parts] or [pa.array([], kind)]
    return arrays[0] if len(arrays) == 1 else pa.concat_arrays(arrays)


def _as_arrow(values: Any, kind: pa.DataType) -> pa.Array:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fi":
        nulls = np.isnan(values)
        values = pa.array(values, mask=nulls if nulls.any() else None)
        if pa.types.is_temporal(kind):
            values = values.cast(pa.int32() if kind == pa.date32() else pa.int64(), safe=False)
    elif not isinstance(values, pa.Array):
        values = pa.array(values, kind, from_pandas=True)
    return values.cast(kind)
