"""A time that is spread over several columns, such as a year and a week, and the SQL that joins them."""

from collections.abc import Iterable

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


def joined_time(names: Iterable[str], involving: Iterable[str] = ()) -> str | None:
    """An expression for the time that some of these columns make together, all of `involving` among them."""
    columns = {name.strip().lower(): name for name in names}
    needed = {name.strip().lower() for name in involving}
    for parts, template in _JOINS.items():
        if needed <= set(parts) <= columns.keys():
            return template.format(*(identifier(columns[part]) for part in parts))
    return None
