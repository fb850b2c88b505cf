"""SQL for what the result of a function leaves out about its bins: where each ends, and how much it weighs."""

from duckevents.engine.call import RAW_VALUE
from duckevents.engine.columns import INTERNAL
from duckevents.engine.invocation import constant
from duckevents.engine.quoting import identifier, literal
from duckevents.reports.quantity import Quantity
from duckevents.reports.study import Study, same_keys
from duckevents_udfs.data.clock import Duration

END = f"{INTERNAL}_end"
WEIGHT = f"{INTERNAL}_weight"


def span_sql(span: Duration | float) -> str:
    """An argument that is a length of time, as an interval or a number."""
    if isinstance(span, Duration):
        return f"(to_months({span.months}) + to_microseconds({int(span.micros)}))"
    return constant(span)


def with_ends(study: Study, bins: str) -> str:
    """A table of bins with the END of each. The last is as long as the one before it, in months if that was."""
    start = "ts::TIMESTAMP" if study.axis.kind == "DATE" else "ts"
    before = f"lag({start}) OVER in_time"
    length = f"{start} - {before}" if study.axis.numeric else f"age({start}, {before})"
    return f"""(
        SELECT *, coalesce(lead({start}) OVER in_time, {start} + coalesce({length}, {_width(study)})) AS {END}
        FROM {bins} WINDOW in_time AS (PARTITION BY {study.key_list}NULL ORDER BY ts)
    )"""


def _width(study: Study) -> str:
    """That of a series' only bin, which a nightly step over daily bins gives."""
    if study.options.every is not None:
        return span_sql(study.options.every)
    if getattr(study.options, "model", None) is not None:
        [(width,)] = study.workspace.rows(f"SELECT mode(bin_width) FROM {study.side_table('model')}")
        return f"TRY_CAST({literal(width or '')} AS {'DOUBLE' if study.axis.numeric else 'INTERVAL'})"
    times = f"SELECT DISTINCT {study.column('time')}::{'DOUBLE' if study.axis.numeric else 'TIMESTAMP'} AS t"
    gap = "t - lag(t) OVER (ORDER BY t)" if study.axis.numeric else "age(t, lag(t) OVER (ORDER BY t))"
    return f"(SELECT mode(gap) FROM (SELECT {gap} AS gap FROM ({times} FROM {study.source})))"


def totals_sql(study: Study) -> tuple[str, str]:
    """Aggregates over the source: the total, and what it is out of. A measure is out of its rows."""
    metric = study.call.metric
    assert metric is not None
    value = study.column("value") if "value" in study.roles else "1"
    return metric.value_sql.replace(RAW_VALUE, value), metric.exposure_sql or "count(*)"


def weighted(study: Study, quantity: Quantity, bins: str) -> str:
    """A table of bins with the WEIGHT of each. A value times its weight is a total, which adds up."""
    if quantity.adds_up:
        return f"(SELECT *, 1.0::DOUBLE AS {WEIGHT} FROM {bins})"
    keys = [*map(identifier, study.keys)]
    hidden = [f"{INTERNAL}_key_{index}" for index in range(len(keys))]
    renamed = "".join(f"{key} AS {alias}, " for key, alias in zip(keys, hidden, strict=True))
    same = "".join(f"{key} IS NOT DISTINCT FROM {alias} AND " for key, alias in zip(keys, hidden, strict=True))
    time = study.column("time")
    weights = f"""
        SELECT {study.key_list}{INTERNAL}_start,
            ({totals_sql(study)[1]})::DOUBLE / {quantity.scale!r} AS {WEIGHT}
        FROM {study.source} ASOF JOIN (
            SELECT {renamed}ts AS {INTERNAL}_start, {END} AS {INTERNAL}_stop FROM {with_ends(study, bins)}
        ) ON {same}{time} >= {INTERNAL}_start
        WHERE {time} < {INTERNAL}_stop GROUP BY ALL
    """
    return study.workspace.store(f"""
        SELECT b.*, coalesce(w.{WEIGHT}, 0) AS {WEIGHT} FROM {bins} AS b
        LEFT JOIN ({weights}) AS w ON {same_keys(study.keys, "b", "w")} AND b.ts = w.{INTERNAL}_start
    """)
