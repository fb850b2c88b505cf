"""The argument `metric`: an SQL aggregate, parsed to learn whether it is a total, a ratio or a measure."""

from functools import cache, lru_cache
from typing import Any

import duckdb
import sqlglot
from sqlglot import exp

from duckevents.catalogue.kinds import Text
from duckevents.catalogue.spec import Argument
from duckevents_udfs.data.metric import Metric

Node = Any  # sqlglot's base class has changed between its versions

_SUMS = ("sum", "fsum", "kahan_sum", "sumkahan")
_COUNTS = ("count", "count_if", "countif", "count_star", "approx_count_distinct")
_AVERAGES = ("avg", "mean", "favg")
_AGGREGATE_MACROS = ("geomean", "geometric_mean", "wavg", "weighted_avg")
_NO_EXPRESSION = (exp.Query, exp.Window, exp.Alias, exp.Tuple, exp.Columns, exp.Placeholder, exp.DDL, exp.DML)


class Aggregate:
    """Gives a Metric."""

    label = "one SQL aggregate over the source's rows, such as 'count(*)', 'sum(revenue)' or 'avg(delay)'"

    def parse(self, value: Any) -> Metric:
        return parse(Text().parse(value))


METRIC = Argument(
    "metric",
    Aggregate(),
    None,
    "An SQL aggregate that DuckDB computes for each bin of `every`, such as 'sum(revenue)' or 'avg(delay)'.",
)
"""A function that lists this among its options gets its source reduced to bins whenever it is given."""


@lru_cache(256)
def parse(text: str) -> Metric:
    """The metric that this text spells. Raises ValueError unless it is one aggregate expression."""
    try:
        [tree] = sqlglot.parse(text, dialect="duckdb")
    except (sqlglot.errors.SqlglotError, RecursionError):
        raise ValueError from None
    if tree is None or not _is_aggregate_expression(tree):
        raise ValueError
    columns = tuple(dict.fromkeys(column.parts[0].name for column in tree.find_all(exp.Column)))
    additive = not any(_name(node) == "approx_count_distinct" or isinstance(node, exp.Distinct) for node in tree.walk())
    if total := _total(tree):
        return Metric(text, "total", additive, total, columns=columns)
    if ratio := _ratio(tree):
        return Metric(text, "ratio", additive, *ratio, columns=columns)
    return Metric(text, "measure", False, _sql(tree), columns=columns)


def _is_aggregate_expression(tree: Node) -> bool:
    """Whether it has an aggregate, none within another, and no column outside one."""
    if tree.find(*_NO_EXPRESSION):
        return False
    outer = [node for node in tree.walk(prune=_aggregates) if _aggregates(node) or isinstance(node, exp.Column)]
    calls = [node for node in tree.walk() if _aggregates(node) and not isinstance(node, exp.Filter)]
    return bool(outer) and all(map(_aggregates, outer)) and len(calls) == len(outer)


def _aggregates(node: Node) -> bool:
    if isinstance(node, exp.Anonymous):
        return node.name.lower() in _aggregate_names()
    return isinstance(node, exp.AggFunc | exp.Filter)


@cache
def _aggregate_names() -> frozenset[str]:
    """DuckDB has aggregates that sqlglot does not know."""
    with duckdb.connect(config={"threads": 1}) as con:
        rows = con.execute("SELECT function_name FROM duckdb_functions() WHERE function_type = 'aggregate'").fetchall()
    return frozenset([*(name for (name,) in rows), *_AGGREGATE_MACROS])


def _total(node: Node) -> str | None:
    """SQL for a sum, a count, or a linear combination of them; None for anything else."""
    node = _bare(node)
    call = node.this if isinstance(node, exp.Filter) else node
    if _name(call) in (*_SUMS, *_COUNTS):
        # A sum of no chosen rows is NULL in SQL, though nothing is unknown.
        chooses = node.find(exp.Filter, exp.Case, exp.If, exp.CountIf)
        return f"coalesce({_sql(node)}, 0)" if chooses else _sql(node)
    if isinstance(node, exp.Coalesce) and [_number(other) for other in node.expressions] == [0]:
        return (inner := _total(node.this)) and f"coalesce({inner}, 0)"
    if isinstance(node, exp.Neg):
        return (inner := _total(node.this)) and f"-({inner})"
    if isinstance(node, exp.Add | exp.Sub):
        left, right = _total(node.left), _total(node.right)
        return left and right and f"({left}) {'+' if isinstance(node, exp.Add) else '-'} ({right})"
    inner, factor = _scaled(node)
    if inner is not node and (total := _total(inner)):
        return f"({total}) * {int(factor) if factor.is_integer() else factor!r}"
    return None


def _ratio(node: Node) -> tuple[str, str, float] | None:
    """SQL for the numerator and the denominator of an average or a quotient of totals, and its constant factor."""
    node, scale = _scaled(node)
    call = node.this if isinstance(node, exp.Filter) else node
    if _name(call) in _AVERAGES:
        [argument] = call.expressions or [call.this]
        chosen = f" FILTER ({_sql(node.expression).strip()})" if call is not node else ""
        return f"sum({_sql(argument)}){chosen}", f"count({_sql(argument)}){chosen}", scale
    if not isinstance(node, exp.Div):
        return None
    below = _bare(node.right)
    if isinstance(below, exp.Nullif) and _number(below.expression) == 0:
        below = below.this
    (above, above_factor), (below, below_factor) = _scaled(node.left), _scaled(below)
    numerator, denominator = _total(above), _total(below)
    return (numerator, denominator, scale * above_factor / below_factor) if numerator and denominator else None


def _scaled(node: Node) -> tuple[Node, float]:
    """An expression without its positive constant factors, and their product."""
    node = _bare(node)
    if isinstance(node, exp.Mul | exp.Div) and (factor := _number(node.right)):
        inner, scale = _scaled(node.left)
        return inner, scale * factor if isinstance(node, exp.Mul) else scale / factor
    if isinstance(node, exp.Mul) and (factor := _number(node.left)):
        inner, scale = _scaled(node.right)
        return inner, scale * factor
    return node, 1.0


def _bare(node: Node) -> Node:
    """An expression without its brackets, and without casts that keep its value."""
    while isinstance(node, exp.Paren) or (isinstance(node, exp.Cast) and node.to.is_type("double", "float")):
        node = node.this
    return node


def _number(node: Node) -> float | None:
    node = _bare(node)
    return float(node.name) if isinstance(node, exp.Literal) and node.is_number else None


def _name(node: Node) -> str | None:
    """The name of the aggregate that this node calls, if it calls one."""
    return _sql(node).partition("(")[0].lower() if isinstance(node, exp.AggFunc | exp.Anonymous) else None


def _sql(node: Node) -> str:
    return str(node.sql(dialect="duckdb", comments=False))
