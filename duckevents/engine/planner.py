"""Writes the query behind a table function: gather each series, call the method, unnest its rows.

The planner runs at bind time and cannot see the source's schema. Names are settled inside the query, by
a UDF in `COLUMNS(lambda ...)`, and types by `typeof`, which DuckDB folds to a constant while binding.

Binding takes longer than running a small call, and grows with every expression, so the query is kept short.
It spells out each sort order and quotes each name that Python reads, since settings can change both.
"""

from collections.abc import Mapping
from functools import lru_cache

from duckevents.catalogue.spec import TIME, Column, Like, ModelName, OwnColumns
from duckevents.engine import reduction, sources
from duckevents.engine.call import STACKED_KEY, STACKED_VALUE, Call
from duckevents.engine.columns import INTERNAL, OWN_PREFIX, RESULT, WIDE, picked
from duckevents.engine.quoting import identifier, literal

_NO_KEY = f"{{{identifier(INTERNAL)}: true}}"
_ROWS = identifier(f"{INTERNAL}_rows")
_TICKET = "\0"  # no argument can hold it, as the parser would end the query there
_PAGE_ORDER = "key ASC NULLS LAST, page.number ASC"


def plan(call: Call, partial: bool = False, ticket: int = 0, silent: bool = True) -> str:
    """The query for a call. `ticket` numbers this use of it, so that its batches can pool their warnings.

    With `partial` the source holds only some of the series. It is then no error if all are too short, and the
    function's stage across series is left out. Without `silent`, so are a model's series that the source lacks.
    """
    return _template(call, partial, silent).replace(_TICKET, "NULL" if partial else str(ticket))


def cells(call: Call, parts: Mapping[str, str]) -> str:
    """The query that reduces a share of a call's source to cells, for a later call `from_cells`."""
    return reduction.cells(call, _input(call, "source"), parts)


def refusal(message: str) -> str:
    """A query that fails with this message as soon as it is bound."""
    return f"FROM query(error({literal(message)})::VARCHAR)"


@lru_cache(256)
def _template(call: Call, partial: bool, silent: bool) -> str:
    pages = _unless_failed(_pages(call, silent))
    if not partial:
        pages = _in_order(call, _unless_failed(_across(call, pages)) if call.function.across else pages)
    columns = ", ".join(_result_column(call, column) for column in call.function.columns)
    rows = f"SELECT * EXCLUDE (page), unnest(page.rows) AS r FROM ({pages})"
    for column in call.function.columns:
        if isinstance(column.type, OwnColumns):
            own = f"(SELECT own FROM {INTERNAL}_list_{column.type.table})[r.{identifier(column.name)} + 1]"
            rows = f"SELECT *, {own} AS own_{column.type.table} FROM ({rows})"
    rows = f"SELECT unnest(key), {columns} FROM ({rows})"
    side_tables = [f"{INTERNAL}_in_{name} AS ({_input(call, name)})" for name in call.tables]
    result = f"SELECT COLUMNS(lambda c: NOT starts_with(c, '{INTERNAL}')) FROM ({rows})"
    if passed := _passed_tables(call):
        side_tables += map(_listed_once, passed)
        kept = f"SELECT {picked(call, RESULT, 'rows')} FROM ({rows})"
        result = rf"""SELECT COLUMNS('(?s)^(?:{OWN_PREFIX})?(.*)$') AS "\1" FROM ({kept})"""
    return f"WITH {', '.join(side_tables)} {result}" if side_tables else result


def _passed_tables(call: Call) -> list[str]:
    """The table arguments whose own columns are in the result."""
    return [column.type.table for column in call.function.columns if isinstance(column.type, OwnColumns)]


def _listed_once(table: str) -> str:
    """A CTE with a table's `rows` as one list, and in the same order their copies for the result, `own`."""
    return rf"""{INTERNAL}_list_{table} AS MATERIALIZED (
        SELECT list({_ROWS}) AS rows, list(struct_pack(*COLUMNS('^{OWN_PREFIX}'))) AS own FROM (
            SELECT struct_pack(*COLUMNS(*)) AS {_ROWS}, COLUMNS('(?s)^(.*)$') AS "{OWN_PREFIX}\1"
            FROM {INTERNAL}_in_{table}
        )
    )"""


def _input(call: Call, table: str) -> str:
    """The table that an argument gives, with a constant column to stand in for any column that it lacks."""
    relation = sources.relation(call.relation(table))
    return _inspected(call, table, stacked(call, relation) if table == "source" else relation)


def stacked(call: Call, relation: str) -> str:
    """A source with its value columns, if it has several, one below another and their names as a key."""
    if not call.stacked:
        return relation
    dropped = {INTERNAL, STACKED_VALUE}.difference(map(str.lower, call.stacked))
    kept = f"COLUMNS(lambda c: lower(c) NOT IN ({', '.join(map(literal, sorted(dropped)))}))"
    return f"""(
        FROM (SELECT {kept} FROM ({_inspected(call, WIDE, relation)}))
        UNPIVOT INCLUDE NULLS ({STACKED_VALUE} FOR {STACKED_KEY} IN ({", ".join(map(identifier, call.stacked))}))
    )"""


def _inspected(call: Call, table: str, relation: str) -> str:
    """A relation and the constant column.

    Binding it also checks its names. COLUMNS may not call `error`, but a table function's argument may, and is
    evaluated just after. `typeof` keeps that function out of the plan.
    """
    inspected = f"COLUMNS(lambda c: {INTERNAL}_inspect(c, {literal(call.text)}, '{table}'))"
    accepted = f"typeof((FROM range(error({INTERNAL}_objection('{table}'))::BIGINT))) IS NOT NULL"
    return f"SELECT {inspected}, {accepted} AS {identifier(INTERNAL)} FROM {relation}"


def _unless_failed(pages: str) -> str:
    return f"FROM ({pages}) WHERE CASE WHEN page.failure IS NULL THEN true ELSE error(page.failure) END"


def _sampled_roles(call: Call) -> list[str]:
    """The roles whose types the result takes. For each, a column `sample_<role>` carries that type along."""
    source = call.function.source
    if source is None:
        return []
    wanted = {column.type.role for column in call.function.columns if isinstance(column.type, Like)}
    if any(column.type == TIME for column in call.function.columns):
        wanted.add("time")
    if any(column.amount for column in call.function.columns):
        wanted.add("value")
    return [role.name for role in source.roles if role.name in wanted]


def _series(call: Call) -> str:
    """A row a series: its `key`, its `rows`, and the samples.

    `rows` is a list for each column, which DuckDB gathers a third faster than one list of structs. The order of a
    group's rows is arbitrary, but its aggregates are all updated, merged and spilled together, so they share it.
    """
    if call.function.source is None:
        return f"SELECT {_NO_KEY} AS key, {{{identifier(INTERNAL)}: []::BOOLEAN[]}} AS rows"
    if call.metric:
        return _reduced_series(call)
    gathered = [f"struct_pack(UNPACK(list({picked(call, 'source', 'rows')}))) AS {_ROWS}"]
    grouping = "GROUP BY ALL"
    if call.options.by:
        names = ", ".join(identifier(name) for name in dict.fromkeys(call.options.by))
        gathered.append(names)
        key = f"struct_pack({names})"
    elif call.options.by is None and call.function.source.key_names:
        gathered.append(picked(call, "source", "keys"))
        key = f"struct_pack(*COLUMNS(lambda c: NOT starts_with(c, '{INTERNAL}_')))"
    else:
        grouping = "HAVING count(*) > 0"
        key = _NO_KEY
    selected = [f"{key} AS key", f"{_ROWS} AS rows"]
    for role in _sampled_roles(call):
        column = picked(call, "source", role)
        name = identifier(f"{INTERNAL}_{role}")
        if role == "time":
            gathered.append(f"first({column}) AS {name}")
            selected.append(f"{_time_sample(name)} AS sample_time")
        elif role == "value":
            gathered.append(f"first({column}) AS {name}")
            selected.append(f"{_amount_sample(name)} AS sample_value")
        else:
            gathered.append(f"first(struct_pack(*{column})) AS {name}")
            selected.append(f"{name} AS sample_{role}")
    return f"""
        SELECT {", ".join(selected)}
        FROM (SELECT {", ".join(gathered)} FROM ({_input(call, "source")}) {grouping})
    """


def _reduced_series(call: Call) -> str:
    """The same, from the bins of a metric."""
    assert call.metric is not None
    keys = ", ".join(identifier(name) for name in dict.fromkeys(call.options.by))
    last_time = identifier(f"{reduction.ROLE_PREFIX}last_time")
    samples = {
        "time": _time_sample(f"first({last_time}{'[1]' if call.dimensions else ''})"),
        "value": _amount_sample(f"first({reduction.UNCAST})") if call.metric.form == "total" else "NULL::DOUBLE",
    }
    selected = [
        f"{f'struct_pack({keys})' if keys else _NO_KEY} AS key",
        f"struct_pack(UNPACK(list(COLUMNS(* EXCLUDE ({reduction.UNCAST}, {keys}))))) AS rows",
        *(f"{samples[role]} AS sample_{role}" for role in _sampled_roles(call)),
    ]
    grouping = f"GROUP BY {keys}" if keys else "HAVING count(*) > 0"
    return f"SELECT {', '.join(selected)} FROM ({reduction.reduced(call, _input(call, 'source'))}) {grouping}"


def _pages(call: Call, silent: bool) -> str:
    """A row for each `page` of the method's results, beside its series' `key` and the samples."""
    series = _series(call)
    fields = '"key": key, "rows": rows'
    side_tables = ""
    for name, kind in call.tables.items():
        if isinstance(kind, ModelName):
            series = _with_model(call, name, series, silent and kind.keeps_silent)
            fields += ', "model": model, "matched": matched'
        elif name in _passed_tables(call):
            side_tables += f", {identifier(name)}: (SELECT rows FROM {INTERNAL}_list_{name})"
        else:
            side_tables += f", {identifier(name)}: (SELECT list(struct_pack(*COLUMNS(*))) FROM {INTERNAL}_in_{name})"

    def run(gathered: str) -> str:
        payload = f"""{{"ticket": {_TICKET}, "series": {gathered}{side_tables}}}"""
        arguments = f"{literal(call.text)}, current_setting('threads'), {payload}"
        return f"unnest({INTERNAL}_{call.function.name}({arguments})) AS page"

    if not call.joint:
        return f"SELECT key{_samples(call)}, {run(f'{{{fields}}}')} FROM ({series})"
    everything = f"""
        SELECT list({{{fields}}}) AS everything, list(key) AS keys{_first_samples(call)}
        FROM ({series}) HAVING count(*) > 0
    """
    return f"""
        SELECT {"keys[page.series + 1]" if call.function.keyed else _NO_KEY} AS key{_samples(call)}, page
        FROM (SELECT keys{_samples(call)}, {run("everything")} FROM ({everything}))
    """


def _samples(call: Call) -> str:
    return "".join(f", sample_{role}" for role in _sampled_roles(call))


def _first_samples(call: Call) -> str:
    return "".join(f", first(sample_{role}) AS sample_{role}" for role in _sampled_roles(call))


def _with_model(call: Call, name: str, series: str, silent: bool) -> str:
    """The series, each beside its own rows of a stored model: the whole model would be copied for each."""
    stored_key = f"struct_pack(*COLUMNS(* EXCLUDE ({_ROWS})))"
    columns = "series.*"
    if silent:
        # The extra field lets any two keys be cast to each other, so that the method can say how they differ.
        own, stored = (f"struct_insert({key}, {INTERNAL}_padding := true)" for key in ("series.key", "stored_key"))
        key = f"CASE WHEN rows IS NULL THEN cast_to_type({stored}, {own}) ELSE {own} END"
        columns = f"series.* REPLACE ({key} AS key)"
    return f"""
        WITH {INTERNAL}_stored AS MATERIALIZED (
            SELECT {stored_key} AS stored_key, {INTERNAL}_label({stored_key}) AS label, {_ROWS} AS model
            FROM (
                SELECT {picked(call, name, "keys")}, list(struct_pack(*COLUMNS(*))) AS {_ROWS}
                FROM {INTERNAL}_in_{name} GROUP BY ALL
            )
        )
        SELECT {columns}, label IS NOT NULL AS matched,
            CASE WHEN label IS NULL THEN (SELECT model FROM {INTERNAL}_stored ORDER BY label ASC LIMIT 1)
                ELSE model END AS model
        FROM ({series}) AS series
        {"FULL" if silent else "LEFT"} JOIN {INTERNAL}_stored ON {INTERNAL}_label(series.key) = label
    """


def _across(call: Call, pages: str) -> str:
    """The same pages, after the function's second stage has seen them all at once."""
    revised = f"{INTERNAL}_{call.function.name}_across({literal(call.text)}, {_TICKET}, pages)"
    return f"""
        SELECT unnest(keys) AS key{_samples(call)}, unnest({revised}) AS page FROM (
            SELECT list(key ORDER BY {_PAGE_ORDER}) AS keys, list(page ORDER BY {_PAGE_ORDER}) AS pages
                {_first_samples(call)}
            FROM ({pages}) HAVING count(*) > 0
        )
    """


def _in_order(call: Call, pages: str) -> str:
    """The pages in key order. Short series sort last: if the first is short, all are.

    The sort waits for every batch, so its first page is also the moment to give the call's warnings. That is done
    inside a window function: a plain condition could be put after the user's WHERE, and never see that page. A running
    aggregate streams, where other window functions would hold the whole result.
    """
    failure = literal(f"{call.function.name}: ")
    return f"""
        FROM (
            SELECT *, row_number() OVER () AS place
            FROM (FROM ({pages}) ORDER BY page.too_short IS NOT NULL ASC, {_PAGE_ORDER})
        )
        QUALIFY bool_and(CASE WHEN place > 1 THEN true
            WHEN {INTERNAL}_finish({_TICKET}, page.too_short IS NULL) THEN true
            ELSE error({failure} || page.too_short) END) OVER (ROWS UNBOUNDED PRECEDING)
    """


def _result_column(call: Call, column: Column) -> str:
    name = identifier(column.name)
    value = f"r.{name}"
    if column.type == TIME:
        return f"{_as_input_time(value)} AS {name}"
    if column.amount:
        return f"cast_to_type({value}, sample_value) AS {name}"
    if isinstance(column.type, OwnColumns):
        return f"unnest(own_{column.type.table})"
    if not isinstance(column.type, Like):
        return f"{value} AS {name}"
    like = column.type
    if like.table is not None and like.table in call.tables:
        sample = f"(SELECT first(struct_pack(*{picked(call, like.table, like.role)})) FROM {INTERNAL}_in_{like.table})"
    else:
        sample = f"sample_{like.role}"
    if like.many:
        # Without such a column, the method's own keys stay text.
        choice = f"CASE WHEN contains(typeof({sample}), '{INTERNAL}') THEN 'text' ELSE 'own' END"
        key = f"struct_extract({{own: struct_extract_at({sample}, 1), text: NULL::VARCHAR}}, {choice})"
        return f"cast_to_type({value}, [{key}]) AS {name}"
    return f"unnest(cast_to_type(row({value}), {sample}))"


def _time_sample(column: str) -> str:
    """A NULL of the type that times take in the result: DATE, TIMESTAMPTZ, TIMESTAMP or DOUBLE."""
    nulls = "{date: NULL::DATE, zoned: NULL::TIMESTAMPTZ, stamp: NULL::TIMESTAMP, number: NULL::DOUBLE}"
    return f"""struct_extract({nulls},
        CASE WHEN typeof({column}) = 'DATE' THEN 'date'
            WHEN typeof({column}) SIMILAR TO 'VARCHAR|ENUM.*' THEN 'stamp'
            WHEN typeof({column}) NOT LIKE 'TIMESTAMP%' THEN 'number'
            WHEN typeof({column}) LIKE '%Z%' THEN 'zoned' ELSE 'stamp' END)"""


def _amount_sample(column: str) -> str:
    """A NULL of the type that amounts take in the result: DOUBLE if the input's can hold decimals, else BIGINT."""
    return f"""struct_extract({{whole: NULL::BIGINT, decimal: NULL::DOUBLE}},
        CASE WHEN typeof({column}) SIMILAR TO 'DOUBLE|FLOAT|DECIMAL.*,[1-9].*' THEN 'decimal' ELSE 'whole' END)"""


def _as_input_time(value: str) -> str:
    """A time from the method, which is a DOUBLE, in the type of `sample_time`.

    Typed macro overloads would do this too, but files in older storage formats cannot hold them.
    """
    micros = f"CASE typeof(sample_time) WHEN 'DOUBLE' THEN NULL ELSE {value}::BIGINT END"
    forms = f"""{{
        'DOUBLE': {value}, 'TIMESTAMP WITH TIME ZONE': make_timestamptz({micros}), 'plain': make_timestamp({micros})
    }}"""
    form = "CASE WHEN typeof(sample_time) IN ('DATE', 'TIMESTAMP') THEN 'plain' ELSE typeof(sample_time) END"
    return f"cast_to_type(struct_extract({forms}, {form}), sample_time)"
