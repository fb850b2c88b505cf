"""Writes the GROUP BY that reduces a source's raw rows to one for each series and bin, for a `metric`.

A bin's number only has to group the rows. The method gets the earliest time of each group, and places that on the
lattice of `timegrid/reduced.py`, whose arithmetic is repeated here.
"""

from collections.abc import Mapping
from datetime import timedelta

from duckevents.catalogue.spec import DIMENSIONS
from duckevents.engine.call import RAW_VALUE, Call
from duckevents.engine.columns import BIN, INTERNAL, LEAF, RAW_TIME, picked
from duckevents.engine.metric_sql import guarded
from duckevents.engine.quoting import identifier, literal
from duckevents_udfs.data import zones
from duckevents_udfs.data.clock import HOUR, Duration
from duckevents_udfs.data.timegrid.lattice import MONDAY

ROLE_PREFIX = f"{INTERNAL}_role_"
"""Starts the name of each column that the reduction makes. The column's role follows."""

UNCAST = f"{INTERNAL}_uncast"
"""The value in its own type, which says whether it is whole. Methods get a DOUBLE, as a HUGEINT is slow to read."""

CELL_ROWS = "duckevents_cell_rows"
CELL_END = "duckevents_cell_end"
"""How many raw rows a cell stands for, and the latest of their times. Cells are a source, so neither is INTERNAL."""

# Whole division rounds towards zero, so times are counted from long before any that DuckDB's users hold.
_LONG_AGO = 2**62


def reduced(call: Call, source: str) -> str:
    """A query over the query `source`. Keys, the time, dimensions and averaged columns keep their names."""
    keys = [identifier(name) for name in dict.fromkeys(call.options.by)]
    rows = _binned(call, source)
    if call.dimensions:
        return _leaves(call, keys, rows)
    return f"SELECT {', '.join([*keys, *_aggregates(call)])} FROM ({rows}) GROUP BY {', '.join([*keys, BIN])}"


def cells(call: Call, source: str, parts: Mapping[str, str]) -> str:
    """A row for each leaf and bin of the query `source`, which may hold any share of the rows.

    It has the keys, dimensions and bin, then the earliest time, CELL_END, CELL_ROWS and the aggregates `parts`.
    """
    groups = ", ".join([*map(identifier, dict.fromkeys([*call.options.by, *call.dimensions])), BIN])
    made = {CELL_END: f"max({RAW_TIME})", CELL_ROWS: "count(*)"}
    made |= {name: guarded(call, sql) for name, sql in parts.items()}
    aggregates = [f"min({picked(call, 'source', 'time')})", *(f"{sql} AS {name}" for name, sql in made.items())]
    return f"SELECT {groups}, {', '.join(aggregates)} FROM ({_binned(call, source)}) GROUP BY {groups}"


def _binned(call: Call, source: str) -> str:
    renamed = f"{picked(call, 'source', 'time')} AS {RAW_TIME}, {picked(call, 'source', 'value')} AS {RAW_VALUE}"
    number = _bin_number(call.options.every, getattr(call.options, "tz", None))
    return f"SELECT *, {number} AS {BIN} FROM (SELECT *, {renamed} FROM ({source}))"


def _aggregates(call: Call) -> list[str]:
    metric = call.metric
    assert metric is not None
    assert call.function.source is not None
    value, exposure = guarded(call, metric.value_sql), metric.exposure_sql and guarded(call, metric.exposure_sql)
    rows, end = (f"sum({CELL_ROWS})", CELL_END) if call.from_cells else ("count(*)", RAW_TIME)
    made = {"value": value, "exposure": exposure, "rows": rows}
    aggregates = [f"min({picked(call, 'source', 'time')})"]
    aggregates += [f"({sql})::DOUBLE AS {ROLE_PREFIX}{role}" for role, sql in made.items() if sql]
    aggregates += [f"max({end}) AS {ROLE_PREFIX}last_time", f"{value} AS {UNCAST}"]
    for role in call.function.source.roles:
        if role.many and role.argument and role is not DIMENSIONS:
            names = map(identifier, dict.fromkeys(getattr(call.options, role.argument) or ()))
            aggregates += [f"avg({name}::DOUBLE) AS {name}" for name in names]
    return aggregates


def _leaves(call: Call, keys: list[str], rows: str) -> str:
    """A row for each leaf, which is a combination of the dimensions' values, with lists by bin.

    The bins of a leaf are grouped by a hash of its values, which takes a third less memory than the values would.
    A second grouping set has the values. A third makes one more row, for the whole series: it alone has `last_time`.
    """
    dimensions = [identifier(name) for name in call.dimensions]
    leaf = ", ".join([*keys, LEAF])
    values = ", ".join(dimensions)
    is_leaf, count, last = f"{INTERNAL}_is_leaf", f"{ROLE_PREFIX}rows", f"{ROLE_PREFIX}last_time"
    cells = f"""
        SELECT {leaf}, {values}, grouping({BIN}) = 1 AS {is_leaf}, {", ".join(_aggregates(call))}
        FROM (SELECT *, hash({values}) AS {LEAF} FROM ({rows}))
        GROUP BY GROUPING SETS (({leaf}, {BIN}), ({leaf}, {values}), ({", ".join([*keys, BIN])}))
    """
    selected = [
        *keys,
        *(f"{_as_literal(f'any_value({name})')} AS {name}" for name in dimensions),
        f"list(COLUMNS(* EXCLUDE ({leaf}, {values}, {is_leaf}, {count}, {last}, {UNCAST}))) FILTER (NOT {is_leaf})",
        f"list({last}) FILTER ({LEAF} IS NULL) AS {last}",
        f"max({count}) AS {count}",
        f"first({UNCAST}) AS {UNCAST}",
    ]
    clash = literal(f"{call.function.name}: two values of the dimensions have one hash. Cast them to VARCHAR.")
    return f"""
        SELECT {", ".join(selected)} FROM ({cells}) GROUP BY {leaf}
        HAVING CASE WHEN count_if({is_leaf}) <= 1 THEN true ELSE error({clash}) END
    """


def _as_literal(column: str) -> str:
    """A column's value as it is written in SQL. DuckDB casts a quoted one to the type that it is compared with."""
    quote = literal("'")
    doubled = f"replace({column}::VARCHAR, {quote}, {quote} || {quote})"
    escaped = f"replace({doubled}, chr(0), {quote} || ' || chr(0) || ' || {quote})"
    return f"""CASE WHEN typeof({column}) SIMILAR TO '[A-Z]*INT|U?INTEGER|BOOLEAN' THEN {column}::VARCHAR
        ELSE {quote} || {escaped} || {quote} END"""


def _bin_number(every: Duration | float, zone: str | None) -> str:
    """Each branch must bind for any type of time, hence TRY_CAST. The method refuses the types that cannot be."""
    if not isinstance(every, Duration):
        return f"floor(TRY_CAST({RAW_TIME} AS DOUBLE) / {literal(repr(every))}::DOUBLE + 1e-9)"
    zoned = f"TRY_CAST({RAW_TIME} AS TIMESTAMPTZ)"
    plain = f"TRY_CAST({RAW_TIME} AS TIMESTAMP)"
    # A cast would round the last nanoseconds of a bin into the next.
    exact = f"make_timestamp(epoch_ns(TRY_CAST({RAW_TIME} AS TIMESTAMP_NS)) // 1000)"
    width = int(every.micros)
    wall = _wall(zoned, zone)
    if not every.months and HOUR % width == 0:
        # Such bins follow elapsed time, which spares each row the zone's calendar.
        monday = f"make_timestamptz({int(MONDAY)})"
        wall = f"make_timestamp(epoch_us({zoned}) + (epoch_us({_wall(monday, zone)}) - {int(MONDAY)}))"
    stamp = f"""CASE WHEN typeof({RAW_TIME}) LIKE 'TIMESTAMP%Z%' THEN {wall}
        WHEN typeof({RAW_TIME}) = 'TIMESTAMP_NS' THEN {exact} ELSE {plain} END"""
    if every.months:
        long_ago = every.months * 10**7
        return f"(date_diff('month', TIMESTAMP '1970-01-01', {stamp}) + {long_ago}) // {every.months}"
    return f"(epoch_us({stamp}) + {_LONG_AGO // width * width - int(MONDAY)}) // {width}"


def _wall(instant: str, zone: str | None) -> str:
    """What the clocks of a zone, or else of the connection's, read at a TIMESTAMPTZ."""
    if zone is None:
        return f"{instant}::TIMESTAMP"
    if zone[0] not in "+-":
        return f"timezone({literal(zone)}, {instant})"
    offset = zones.named(zone).utcoffset(None) or timedelta()
    return f"make_timestamp(epoch_us({instant}) + {offset // timedelta(microseconds=1)})"
