"""A time that is spread over several columns, such as a year and a week, and the SQL that joins them."""

import re
from collections.abc import Iterable, Sequence

from duckevents.engine.quoting import identifier

_JOINS = {
    ("year", "month", "day", "hour", "minute"): "make_timestamp({}, {}, {}, {}, {}, 0)",
    ("year", "month", "day", "hour"): "make_timestamp({}, {}, {}, {}, 0, 0)",
    ("year", "month", "day"): "make_date({}, {}, {})",
    ("year", "week"): "strptime({} || '-' || {} || '-1', '%G-%V-%u')::DATE",
    ("year", "month"): "make_date({}, {}, 1)",
    ("year", "quarter"): "make_date({}, 3 * {} - 2, 1)",
    ("date", "hour", "minute"): "{}::DATE + to_hours({}) + to_minutes({})",
    ("date", "hour"): "{}::DATE + to_hours({})",
    ("date", "time"): "{}::DATE + {}::TIME",
    ("day", "hour"): "{}::DATE + to_hours({})",
}
# 2021-01-04, 1/4/21, X2021.01, Jan-21, 4 Jan 2021, 2021-W01, 2021Q1, 20210104 or 2021.
_PART = r"(\d{1,4}|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)"
_DATE_LIKE = re.compile(
    rf"[x_]?({_PART}([-/._ ]{_PART}){{1,2}}([ T][\d:]+)?|(19|20)\d\d(\d\d|\d{{4}}|[-_ ]?[wqm]\d\d?)?)", re.IGNORECASE
)
_LEAST_DATES = 4


def joined_time(names: Iterable[str], involving: Iterable[str] = ()) -> str | None:
    """An expression for the time that some of these columns make together, all of `involving` among them."""
    columns = {name.strip().lower(): name for name in names}
    needed = {name.strip().lower() for name in involving}
    for parts, template in _JOINS.items():
        if needed <= set(parts) <= columns.keys():
            return template.format(*(identifier(columns[part]) for part in parts))
    return None


def unpivot_advice(names: Sequence[str]) -> str | None:
    """What to do with a table that has a column for each date, if this is one."""
    dated = [name for name in names if _DATE_LIKE.fullmatch(name.strip())]
    if len(dated) < _LEAST_DATES or 2 * len(dated) < len(names):
        return None
    others = ", ".join(identifier(name) for name in names if name not in set(dated))
    columns = f"COLUMNS(* EXCLUDE ({others}))" if others else "COLUMNS(*)"
    return (
        f'the source has a column for each time, from "{dated[0]}" to "{dated[-1]}", where a row for each is needed. '
        f"Turn it first: UNPIVOT your_table ON {columns} INTO NAME ts VALUE count. "
        "Then convert ts with a cast or strptime, unless it holds ISO dates."
    )
