"""Rewrites the SQL of a metric: to refuse what cannot be summed, and to add it up from parts of the source."""

from typing import Any

import sqlglot
from sqlglot import exp

from duckevents.engine.call import RAW_VALUE, Call
from duckevents.engine.quoting import identifier, literal
from duckevents_udfs.data.metric import Metric

_NO_NUMBER = literal(r"VARCHAR|JSON|UUID|BLOB|DATE|TIME(STAMP.*)?|(ENUM|STRUCT|MAP)\(.*|.*\]")
_PART = "duckevents_part_"


def guarded(call: Call, sql: str) -> str:
    """The same aggregate, but that a sum of a column of text or times fails in our words rather than the binder's."""
    tree = sqlglot.parse_one(sql, dialect="duckdb")
    columns = [total.this for total in tree.find_all(exp.Sum) if isinstance(total.this, exp.Column)]
    for column in columns:
        column.replace(exp.Var(this=_summable(call, column.sql(dialect="duckdb"))))
    return tree.sql(dialect="duckdb") if columns else sql


def _summable(call: Call, column: str) -> str:
    """The column, or else an error of a type that `sum` takes. DuckDB settles which while it plans."""
    if column != RAW_VALUE:
        subject, remedy = f"metric adds up {column}, which", "Cast it to a number, or count it."
    else:
        named = identifier(call.options.value_col) if call.options.value_col else "the value column"
        subject, remedy = named, "Cast it to a number, or pass metric => 'count(*)' to count rows."
    message = f"{literal(f'{call.function.name}: {subject} is ')} || typeof({column}) || {literal(f'. {remedy}')}"
    wrong = f"typeof({column}) SIMILAR TO {_NO_NUMBER}"
    choice = f"CASE WHEN {wrong} THEN 'number' ELSE 'own' END"
    sample = f"struct_extract({{own: {column}, number: NULL::DOUBLE}}, {choice})"
    return f"cast_to_type(CASE WHEN {wrong} THEN error({message}) ELSE {column} END, {sample})"


def split(metric: Metric) -> tuple[dict[str, str], str]:
    """An additive metric's sums and counts, each under a name, and the metric that adds up columns of those names.

    Each is added up apart, since in `sum(a) - sum(b)` one part of the source may have no `a`, and another no `b`.
    """
    parts: dict[str, str] = {}

    def merged(node: Any) -> Any:
        if not isinstance(node, exp.Filter | exp.AggFunc | exp.Anonymous):
            return node
        name = f"{_PART}{len(parts)}"
        parts[name] = node.sql(dialect="duckdb")
        return exp.Sum(this=exp.column(name))

    def whole(sql: str) -> str:
        return str(sqlglot.parse_one(sql, dialect="duckdb").transform(merged).sql(dialect="duckdb"))

    value = whole(metric.value_sql)
    if metric.exposure_sql is None:
        return parts, value
    return parts, f"{metric.scale!r} * (({value}) / ({whole(metric.exposure_sql)}))"
