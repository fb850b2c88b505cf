"""Between DuckDB's nested Arrow values and the flat batches and results of the methods."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from duckevents.catalogue.spec import DIMENSIONS, TIME, Column, Like, ModelName, OwnColumns, TableFunction
from duckevents.engine.arrow_types import list_offsets, offsets_of, standard
from duckevents.engine.call import Call
from duckevents.engine.candidate_keys import refuse_hidden_key
from duckevents.engine.columns import INTERNAL, layout
from duckevents.engine.quoting import literal, plain_identifier
from duckevents.engine.reduction import ROLE_PREFIX
from duckevents_udfs.data.batch import Batch, Columns, KeyedTable, Results
from duckevents_udfs.data.errors import TooShortError, UsageError
from duckevents_udfs.data.table import Table, member_role
from duckevents_udfs.runtime.pool import Workers

# Results are sorted by key a page at a time. Single rows sort more slowly, and DuckDB cannot spill a sort of long
# lists: with pages of 32 rows, 50 million rows of mmpp_score no longer fit in 500 MB.
_PAGE_ROWS = 8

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
    """The SQL type in which a method returns a column, before the query gives it the input's type."""
    if isinstance(column.type, OwnColumns):
        return "BIGINT"
    if isinstance(column.type, Like):
        return f"{column.type.stored}[]" if column.type.many else column.type.stored
    return "DOUBLE" if column.type == TIME or column.amount else column.type


def _arrow_type(name: str) -> pa.DataType:
    return pa.list_(_arrow_type(name[:-2])) if name.endswith("[]") else _ARROW_TYPES[name]


def _duckdb_type(name: str) -> Any:
    return duckdb.list_type(_duckdb_type(name[:-2])) if name.endswith("[]") else getattr(duckdb.sqltypes, name)


@cache
def return_type(function: TableFunction) -> Any:
    """A list of pages, each with up to `_PAGE_ROWS` result rows of one series. Every series has at least one.

    `series` is the place of that series in a joint call, and `number` puts its pages in order. A page with a
    `failure` ends the query.
    """
    row = duckdb.struct_type({column.name: _duckdb_type(_stored_type(column)) for column in function.columns})
    page = {
        "series": _duckdb_type("BIGINT"),
        "number": _duckdb_type("BIGINT"),
        "too_short": _duckdb_type("VARCHAR"),
        "failure": _duckdb_type("VARCHAR"),
        "rows": duckdb.list_type(row),
    }
    return duckdb.list_type(duckdb.struct_type(page))


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A UDF's argument as one array, in the types that the methods expect."""
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    return standard(array)


def fields(structs: pa.StructArray) -> dict[str, pa.Array]:
    """The fields of some structs by name, without the planner's own."""
    pairs = zip(structs.type, structs.flatten(), strict=True)
    return {field.name: array for field, array in pairs if not field.name.startswith(INTERNAL)}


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
    """The batch in a planned query's payload, and for a joint call the order that its series were put in."""
    series = payload.field("series")
    order = None
    if call.joint:
        series = series.flatten()
        order = np.argsort(labels(series.field("key")))
        series = series.take(order)
    # The checks keep the keys until the query ends, and any part of DuckDB's array would keep all its rows alive.
    keys = {name: _copied(column) for name, column in fields(series.field("key")).items()}
    source, offsets = _read_source(call, series.field("rows"), list(keys))

    tables = {}
    model = None
    for name, kind in call.tables.items():
        if isinstance(kind, ModelName):
            table, bounds = _read_table(call, name, series.field("model"))
            if not len(table):
                raise UsageError(f"{name} has no rows. Fill it from {kind.fitted_by}.")
            if kind.keeps_silent:
                _require_same_keys(layout(call, name, tuple(table.columns)).keys, list(keys))
            model = KeyedTable(table, bounds, series.field("matched").to_numpy(zero_copy_only=False))
        else:
            # Every series carries the same copy.
            tables[name], _ = _read_table(call, name, payload.field(name)[:1])
    return Batch(call.options, source, offsets, keys, workers, tables, model), order


def _copied(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        return pa.DictionaryArray.from_arrays(_copied(array.indices), _copied(array.dictionary))
    return pa.concat_arrays([array])


def _require_same_keys(stored: Sequence[str], given: Sequence[str]) -> None:
    if sorted(map(str.lower, stored)) != sorted(map(str.lower, given)):
        wanted = ", ".join(map(literal, stored))
        found = ", ".join(map(literal, given))
        raise UsageError(f"the model has its series by [{wanted}], but the source by [{found}]. Pass by => [{wanted}].")


def _read_source(call: Call, rows: pa.StructArray, keys: list[str]) -> tuple[Table, np.ndarray]:
    columns = {name: lists.flatten() for name, lists in fields(rows).items()}
    offsets = list_offsets(rows.flatten()[0])
    everything = slice(0, int(offsets[-1]))
    if call.function.source is None:
        return Table("source", columns, {}, everything), offsets
    if call.metric:
        return _reduced_table(call, rows, columns, everything), offsets
    found = layout(call, "source", (*keys, *columns))
    source = Table("source", columns, found.roles, everything)
    for name in found.candidate_keys:
        refuse_hidden_key(name, source, offsets, keys, call.function.source)
    return source, offsets


def _reduced_table(call: Call, rows: pa.StructArray, own: dict[str, pa.Array], everything: slice) -> Table:
    """The source as `reduction.py` leaves it. `own` are the columns that kept their names."""
    assert call.metric is not None
    assert call.function.source is not None
    named = {name.lower(): name for name in own}
    time = dict(own)  # which is all that no argument names
    columns = {}
    roles = {}
    for role in call.function.source.roles:
        for wanted in getattr(call.options, role.argument) or () if role.many and role.argument else ():
            name = named[wanted.lower()]
            spelled = plain_identifier(name) if role is DIMENSIONS else name
            roles[member_role(role.name, name)] = spelled
            columns[spelled] = own[name]
            time.pop(name, None)
    [roles["time"]] = time
    columns |= time
    for field, lists in zip(rows.type, rows.flatten(), strict=True):
        if field.name.startswith(ROLE_PREFIX):
            made = field.name.removeprefix(ROLE_PREFIX)
            # Errors show these names, and the brackets keep them apart from the source's own.
            roles[made] = call.metric.text if made == "value" else f"{made} of ({call.metric.text})"
            columns[roles[made]] = lists.flatten()
    return Table("source", columns, roles, everything)


def _read_table(call: Call, name: str, rows: pa.Array) -> tuple[Table, np.ndarray]:
    columns, offsets = _flatten(rows)
    roles = layout(call, name, tuple(columns)).roles
    return Table(name, columns, roles, slice(0, int(offsets[-1]))), offsets


def _flatten(lists: pa.Array) -> tuple[dict[str, pa.Array], np.ndarray]:
    """Lists of structs as columns, and where each list starts in them."""
    return fields(lists.flatten()), list_offsets(lists)


def write_results(call: Call, batch: Batch, results: Results, order: np.ndarray | None) -> pa.Array:
    """A method's results as `return_type`: a list of pages for each series, or one for all if the call is joint."""
    columns = call.function.columns
    arrays = [_result_array(call.function, column, results) for column in columns]
    rows = pa.StructArray.from_arrays(arrays, [column.name for column in columns])

    page_counts = np.maximum((results.lengths + _PAGE_ROWS - 1) // _PAGE_ROWS, 1)
    first_pages = offsets_of(page_counts)
    series = np.repeat(np.arange(len(page_counts)), page_counts)
    numbers = np.arange(len(series)) - first_pages[series]
    first_rows = offsets_of(results.lengths)[series] + numbers * _PAGE_ROWS
    page = {
        "series": pa.array(series if order is None else order[series]),
        "number": pa.array(numbers),
        "too_short": _shortness(call, batch).take(series),
        "failure": pa.nulls(len(series), pa.string()),
        "rows": pa.LargeListArray.from_arrays(np.append(first_rows, len(rows)), rows),
    }
    return pa.LargeListArray.from_arrays([0, len(series)] if call.joint else first_pages, _struct(page))


def write_failure(call: Call, error: Exception, count: int) -> pa.Array:
    """So many lists of `return_type`, each with one page that holds only the error."""
    row = pa.struct({column.name: _arrow_type(_stored_type(column)) for column in call.function.columns})
    page = {
        "series": pa.repeat(0, count),
        "number": pa.repeat(0, count),
        "too_short": pa.nulls(count, pa.string()),
        "failure": pa.repeat(f"{call.function.name}: {error}", count),
        "rows": pa.nulls(count, pa.large_list(row)),
    }
    return pa.LargeListArray.from_arrays(np.arange(count + 1), _struct(page))


def _shortness(call: Call, batch: Batch) -> pa.Array:
    """For each group of result rows, why its series is too short to judge, or NULL."""
    reasons: list[str | None] = [None] * len(batch)
    if getattr(call.options, "on_error", "raise") == "raise":
        for index, error in batch.skipped.items():
            if isinstance(error, TooShortError):
                reasons[index] = batch.about(index, error)
    if not call.function.keyed:
        reasons = [reasons[0] if all(reasons) else None]
    return pa.array(reasons, pa.string())


def _struct(columns: dict[str, pa.Array]) -> pa.StructArray:
    return pa.StructArray.from_arrays(list(columns.values()), list(columns))


def _result_array(function: TableFunction, column: Column, results: Results) -> pa.Array:
    kind = _arrow_type(_stored_type(column))
    if function.across and not any(column.name in part for part in results.parts):
        return pa.nulls(int(results.lengths.sum()), kind)
    return _join([part[column.name] for part in results.parts], kind)


def read_rows(pages: pa.StructArray) -> dict[str, pa.Array]:
    """The rows of all these pages end to end, by column."""
    return fields(pages.field("rows").flatten())


def replace_columns(pages: pa.StructArray, replacements: Columns) -> pa.Array:
    """One list of all the pages, with some columns of their rows replaced."""
    columns, offsets = _flatten(pages.field("rows"))
    for name, values in replacements.items():
        columns[name] = _as_arrow(values, columns[name].type)
    page = fields(pages) | {"rows": pa.LargeListArray.from_arrays(offsets, _struct(columns))}
    return pa.LargeListArray.from_arrays([0, len(pages)], _struct(page))


def _join(parts: list[Any], kind: pa.DataType) -> pa.Array:
    """The parts of one result column, end to end."""
    if len(parts) > 1 and all(isinstance(part, np.ndarray) for part in parts):
        parts = [np.concatenate(parts)]
    arrays = [_as_arrow(part, kind) for part in parts] or [pa.array([], kind)]
    return arrays[0] if len(arrays) == 1 else pa.concat_arrays(arrays)


def _as_arrow(values: Any, kind: pa.DataType) -> pa.Array:
    """A NumPy array, an Arrow array or a list as Arrow of this type, with NULL for NaN."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "fi":
        values = pa.array(values, from_pandas=True)
        if pa.types.is_temporal(kind):
            values = values.cast(pa.int32() if kind == pa.date32() else pa.int64(), safe=False)
    elif not isinstance(values, pa.Array):
        values = pa.array(values, kind, from_pandas=True)
        # Over 16 MB of NumPy's text comes in chunks.
        values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    return values if values.type == kind else values.cast(kind)
