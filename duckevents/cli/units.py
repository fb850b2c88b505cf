"""The units of a result's rates and durations, for a printed table to show under their names."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import duckdb

from duckevents import catalogue
from duckevents.engine.columns import layout
from duckevents.engine.invocation import checked_call
from duckevents_udfs.data.clock import DAY, SECOND, YEAR, Clock

_DEFAULT_UNITS = {"intensity": DAY, "cascade": SECOND}
_RATE = re.compile(r"(\w+_)?rate(_low|_high)?")
_DURATION = re.compile(r"(mean_|median_)?(duration|wait)(_low|_high)?|implied_timeout|\w+_exposure")
_FIXED = {
    "mbss_scan": {"duration": "steps"},
    "mbss_regions": {"duration": "steps"},
    "kulldorff_scan": {"recurrence_interval": "steps"},
    "mmpp_profile": dict.fromkeys(("rate", "rate_low", "rate_high", "base_rate"), "per bin"),
}


def of_result(
    con: duckdb.DuckDBPyConnection, function_name: str, arguments: Mapping[str, Any], columns: Sequence[str]
) -> dict[str, str]:
    """Words such as "per day" or "minutes", by column name. The call's source is the table of that name."""
    family = function_name.partition("_")[0]
    if family not in _DEFAULT_UNITS:
        return _FIXED.get(function_name, {})
    call = checked_call(con, function_name, arguments)
    source = con.sql("FROM source")
    time = layout(call, "source", tuple(source.columns)).roles["time"]
    dated = str(source.types[source.columns.index(time)]).startswith(("DATE", "TIMESTAMP"))
    clock = Clock("TIMESTAMP" if dated else "DOUBLE")
    given = getattr(call.options, "unit", None)
    default = _DEFAULT_UNITS[family] if dated else 1.0
    length = default if given is None else clock.span(given, "unit")

    span = "1 year" if dated and length == YEAR else clock.show_span(length)
    if not dated:
        span = f"{span} {'unit' if length == 1 else 'units'} of {time}"
    one = span.removeprefix("1 ")
    many = f"x {span}" if one == span else re.sub(r"^\w+", r"\g<0>s", one)
    own = {column.name for column in catalogue.table_functions()[function_name].columns}.intersection(columns)
    rates = {name: f"per {one}" for name in own if _RATE.fullmatch(name)}
    return rates | {name: many for name in own if _DURATION.fullmatch(name)}
