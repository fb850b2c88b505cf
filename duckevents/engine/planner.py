"""Writes the query behind a table function: gather each series, call the method, unnest its rows.

The planner runs at bind time and cannot see the source's schema. Names are settled inside the query, by
a UDF in `COLUMNS(lambda ...)`, and types by `typeof`, which DuckDB folds to a constant while binding.
"""

from functools import lru_cache

from duckevents.catalogue.spec import TIME, Column, Like, ModelName
from duckevents.engine.call import Call
from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier, literal

_NO_KEY = f"{{'{INTERNAL}': true}}"


@lru_cache(256)
def plan(call: Call, partial: bool = False) -> str:
    """The query for a call.

    With `partial` the source holds only some of the series. It is then no error if all are too short, and the
    function's stage across series is left out.
    """
    results = _results(call)
    if call.function.across and not partial:
        results = _across(call, results)
    steps = {**_inputs(call), "series": _series(call), "results": results, "rows": _rows(call, partial)}
    ctes = ",\n".join(f"{INTERNAL}_{name} AS ({query})" for name, query in steps.items())
    columns = ", ".join(_result_column(call, column) for column in call.function.columns)
    return f"""
        WITH {ctes}
        SELECT COLUMNS(lambda c: NOT starts_with(c, '{INTERNAL}'))
        FROM (SELECT unnest(key), {columns} FROM {INTERNAL}_rows)
    """


def _inputs(call: Call) -> dict[str, str]:
    names = [*(["source"] if call.function.source else []), *call.tables]
    return {
        f"in_{name}": f"SELECT *, true AS {INTERNAL} FROM query_table({literal(getattr(call.options, name))})"
        for name in names
    }


def _pick(call: Call, table: str, part: str) -> str:
    return f"COLUMNS(lambda c: {INTERNAL}_pick(c, {literal(call.text)}, '{table}', '{part}'))"


def _series(call: Call) -> str:
    """A row a series: its `key`, its `rows`, and `samples`, which carries the types of its columns."""
    source = call.function.source
    if source is None:
        return f"SELECT {_NO_KEY} AS key, []::STRUCT({INTERNAL} BOOLEAN)[] AS rows, NULL AS samples"
    likes = {column.type.role for column in call.function.columns if isinstance(column.type, Like)}
    roles = [role.name for role in source.roles if role.name == "time" or role.name in likes]
    gathered = {"rows": f"list(struct_pack(*{_pick(call, 'source', 'rows')}))"}
    for role in roles:
        column = _pick(call, "source", role)
        gathered[role] = f"first({column})" if role == "time" else f"first(struct_pack(*{column}))"
    if call.options.by:
        key = ", ".join([*map(identifier, dict.fromkeys(call.options.by)), INTERNAL])
    else:
        key = f"*COLUMNS(lambda c: NOT starts_with(c, '{INTERNAL}_'))"
    samples = "".join(f", '{role}': {INTERNAL}_{role}" for role in roles)
    if "time" in roles:
        samples += f", 'stamped': regexp_matches(typeof({INTERNAL}_time), '^(DATE|TIMESTAMP)')"
    return f"""
        SELECT struct_pack({key}) AS key, {INTERNAL}_rows AS rows, {{'{INTERNAL}': true{samples}}} AS samples
        FROM (
            SELECT {_pick(call, "source", "keys")},
                {", ".join(f"{value} AS {INTERNAL}_{name}" for name, value in gathered.items())}
            FROM {INTERNAL}_in_source GROUP BY ALL
        )
    """


def _results(call: Call) -> str:
    """A row a series, with the method's `result`."""
    series, fields, tables = f"{INTERNAL}_series", "'key': key, 'rows': rows", ""
    for name, kind in call.tables.items():
        if isinstance(kind, ModelName):
            series = _with_model(call, name)
            fields += ", 'model': model, 'matched': matched"
        else:
            tables += f", '{name}': (SELECT list(struct_pack(*COLUMNS(*))) FROM {INTERNAL}_in_{name})"

    def run(gathered: str) -> str:
        arguments = f"{literal(call.text)}, current_setting('threads'), {{'series': {gathered}{tables}}}"
        return f"unnest({INTERNAL}_{call.function.name}({arguments})) AS result"

    if not call.joint:
        return f"SELECT key, samples, {run(f'{{{fields}}}')} FROM {series}"
    return f"""
        SELECT {"unnest(keys)" if call.function.keyed else _NO_KEY} AS key, samples, {run("everything")}
        FROM (
            SELECT list_transform(everything, lambda s: s.key) AS keys, * FROM (
                SELECT list({{{fields}}}) AS everything, first(samples) AS samples
                FROM {series} HAVING count(*) > 0
            )
        )
    """


def _across(call: Call, results: str) -> str:
    """The same rows as `results`, after the function's second stage has seen them all at once."""
    arguments = f"{literal(call.text)}, list_transform(everything, lambda s: s.result)"
    revised = f"{INTERNAL}_{call.function.name}_across({arguments})"
    return f"""
        SELECT unnest(list_transform(everything, lambda s: s.key)) AS key, samples, unnest({revised}) AS result
        FROM (
            SELECT list({{'key': key, 'result': result}} ORDER BY key ASC NULLS LAST) AS everything,
                first(samples) AS samples
            FROM ({results}) HAVING count(*) > 0
        )
    """


def _with_model(call: Call, name: str) -> str:
    """The series, each beside its own rows of a stored model: the whole model would be copied for each."""
    return f"""(
        WITH stored AS MATERIALIZED (
            SELECT {INTERNAL}_label(struct_pack(*COLUMNS(* EXCLUDE ({INTERNAL}_rows)))) AS label,
                {INTERNAL}_rows AS model
            FROM (
                SELECT {_pick(call, name, "keys")}, list(struct_pack(*COLUMNS(*))) AS {INTERNAL}_rows
                FROM {INTERNAL}_in_{name} GROUP BY ALL
            )
        )
        SELECT series.*, label IS NOT NULL AS matched,
            CASE WHEN label IS NULL THEN (SELECT model FROM stored ORDER BY label LIMIT 1) ELSE model END AS model
        FROM {INTERNAL}_series AS series LEFT JOIN stored ON {INTERNAL}_label(series.key) = label
    )"""


def _rows(call: Call, partial: bool) -> str:
    """A row a result row, in key order. Short series sort last: if the first is short, all are.

    Rows are sorted one by one, as DuckDB cannot sort long lists within its memory limit. A series with none
    keeps a blank row until the test is made.
    """
    if partial:
        return f"SELECT key, samples, unnest(result.rows) AS r FROM {INTERNAL}_results"
    rows = f"""
        SELECT key, samples, unnest([result.too_short]) AS too_short,
            unnest(range(len(result.rows))) AS number, unnest(result.rows) AS r
        FROM {INTERNAL}_results
    """
    failure = literal(f"{call.function.name}: ")
    return f"""
        SELECT key, samples, r
        FROM (SELECT *, row_number() OVER () AS place FROM (FROM ({rows}) ORDER BY too_short IS NOT NULL, key, number))
        WHERE CASE WHEN place = 1 AND too_short IS NOT NULL THEN error({failure} || too_short)
            ELSE number IS NOT NULL END
    """


def _result_column(call: Call, column: Column) -> str:
    name = identifier(column.name)
    value = f"r.{name}"
    if column.type == TIME:
        return f"{_as_input_time(value)} AS {name}"
    if not isinstance(column.type, Like):
        return f"{value} AS {name}"
    like = column.type
    if like.table is not None and like.table in call.tables:
        sample = f"(SELECT first(struct_pack(*{_pick(call, like.table, like.role)})) FROM {INTERNAL}_in_{like.table})"
    else:
        sample = f"samples.{identifier(like.role)}"
    if like.many:
        return f"cast_to_type({value}, [struct_extract_at({sample}, 1)]) AS {name}"
    return f"unnest(cast_to_type(row({value}), {sample}))"


def _as_input_time(value: str) -> str:
    """Typed macro overloads would do this too, but files in older storage formats cannot hold them."""
    micros = f"CASE WHEN samples.stamped THEN TRY_CAST({value} AS BIGINT) END"
    return f"""struct_extract({{
        'number': {value}, 'stamp': make_timestamp({micros}),
        'zoned': make_timestamptz({micros}), 'date': make_timestamp({micros})::DATE
    }}, CASE WHEN typeof(samples.time) = 'DATE' THEN 'date'
        WHEN regexp_matches(typeof(samples.time), '^TIMESTAMP(TZ|.*ZONE)') THEN 'zoned'
        WHEN starts_with(typeof(samples.time), 'TIMESTAMP') THEN 'stamp' ELSE 'number' END)"""
