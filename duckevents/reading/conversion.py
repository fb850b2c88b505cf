"""Gives each column of cells its type. A sample suggests one, and every value must then bear it out."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import chain

from duckevents.engine.quoting import identifier, literal
from duckevents.reading import dates, numbers, spellings
from duckevents.reading.cells import Cells, Column, Typed, matches
from duckevents.reading.options import ReadOptions, warn
from duckevents_udfs.data.errors import UsageError

_SAMPLED_VALUES = 200
_PLAIN_KEY = r"(?i)-?\d+(\.0+)?|\d{4}-\d\d-\d\d|true|false"
_UNNAMED = re.compile(r"column\d+")
# Not any column of clock times: "avg_time" beside a date is a duration.
_TIME_OF_DAY = re.compile(
    r"(local_|utc_|event_)?(time|hour|hr)(_of_day|_utc|_local|_?\(.*\))?|(start|end|begin)(_time)?|from|to|clock"
    r"|uhrzeit|zeit|heure|hora|ora|tijd|column\d+"
)
_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")


def wanted(types: Mapping[str, str], options: ReadOptions) -> bool:
    """Whether a table that has types of its own needs converting."""
    times = [name for name, kind in types.items() if kind in ("VARCHAR", "TIME") and _is_time(name, options)]
    return bool(times or options.null or options.text or options.date_format)


def convert(cells: Cells, types: Mapping[str, str], trusted: bool) -> dict[str, Typed]:
    """The columns of the finished table. If the file's types are `trusted`, only times are looked for in text."""
    options = cells.options
    if absent := [name for name in options.text if name.lower() not in map(str.lower, types)]:
        raise UsageError(f"{options.spell('text', absent[0])} names no column. Use one of {', '.join(types)}.")
    typed: dict[str, Typed] = {}
    by_kind: dict[str | None, list[Column]] = defaultdict(list)
    names = list(types)
    model_keys = names[: names.index(spellings.MODEL_MARK)] if spellings.MODEL_MARK in names else []
    for name, kind in types.items():
        column = _column(cells, name, kind)
        typed[name] = Typed(_as_text(column), "VARCHAR")
        if name in model_keys and kind == "VARCHAR" and (verbatim := _verbatim(column)):
            typed[name] = verbatim
            continue
        if column.is_among(options.text):
            continue
        if _NUMERIC.fullmatch(kind):
            number = _without_markers(Typed(identifier(name), "BIGINT" if "INT" in kind else "DOUBLE"), options)
            typed[name] = dates.from_numbers(column, number)
        elif kind not in ("VARCHAR", "JSON", "TIME"):
            typed[name] = Typed(identifier(name), kind)
        elif trusted and kind != "TIME" and not _is_time(name, options):
            typed[name] = Typed(_unless_among(identifier(name), options.null), kind)
        elif patterned := dates.by_pattern(column):
            typed[name] = patterned
        elif not _is_label(column):
            by_kind[_suggested(column)].append(column)

    for column in by_kind.pop(None, ()):
        if _UNNAMED.fullmatch(column.name):
            del typed[column.name]
        elif blank := _as_missing(column):
            typed[column.name] = blank
        if by_kind and spellings.known_names([column.name]):
            warn(f'{cells.name}: column "{column.name}" has no values.')
    converted = numbers.convert(by_kind["number"])
    for column in by_kind["number"]:
        if column.name in converted:
            typed[column.name] = dates.from_numbers(column, _without_markers(converted[column.name], options))
            _mention_spreadsheet_errors(column)
    typed |= dates.convert(by_kind["date"])
    for column in by_kind["flag"]:
        if column.first("lower(v) NOT IN ('true', 'false')") is None:
            typed[column.name] = Typed(f"({column.value})::BOOLEAN", "BOOLEAN")
    for column in by_kind["list"]:
        # Stored models hold lists.
        if column.first("try(v::DOUBLE[]) IS NULL") is None:
            typed[column.name] = Typed(f"({column.value})::DOUBLE[]", "DOUBLE[]")
    _join_times(typed, by_kind["clock"], by_kind["number"])
    return typed


def _is_time(name: str, options: ReadOptions) -> bool:
    return spellings.names_a_time(name) or name.lower() in map(str.lower, options.times)


def _is_key(column: Column) -> bool:
    return spellings.names_a_key(column.name) or column.is_among(column.options.keys)


def _is_label(column: Column) -> bool:
    """Whether a key must stay as it is written: stars 1.10 and 1.1 differ, and version 1.2.10 is no date."""
    if not _is_key(column) or _is_time(column.name, column.options):
        return False
    return column.first(f"NOT {matches('v', _PLAIN_KEY)}") is not None


def _verbatim(column: Column) -> Typed | None:
    """A stored model's key as it was written, unless all its values are plain. Tidying it would orphan its series."""
    text = identifier(column.name)
    if column.cells.guarded:
        text = _unguarded(text)
    written = Column(column.cells, column.name, text, text)
    plain = "|".join((_PLAIN_KEY, r"-?\d+\.\d*[1-9]", r"\d{4}-\d\d-\d\d[ T][-+:.\d]+"))
    return Typed(text, "VARCHAR") if written.first(f"NOT {matches('v', plain)}") else None


def _as_missing(column: Column) -> Typed | None:
    """A column of nothing but missing markers. They may be words, as in a setting that is "none" throughout."""
    if _is_key(column):
        return None
    written = Column(column.cells, column.name, column.text, f"nullif({column.text}, '')")
    if not spellings.known_names([column.name]) and written.first("true"):
        return None
    kind = "TIMESTAMP" if _is_time(column.name, column.options) else "DOUBLE"
    return Typed(f"NULL::{kind}", kind)


def _unless_among(value: str, markers: tuple[str, ...]) -> str:
    return f"CASE WHEN {value} NOT IN ({', '.join(map(literal, markers))}) THEN {value} END" if markers else value


def _column(cells: Cells, name: str, kind: str) -> Column:
    """A column with the SQL that trims its cells and finds the missing ones."""
    raw = f"({identifier(name)} ->> '$')" if kind == "JSON" else f"{identifier(name)}::VARCHAR"
    # trim() is slow, and few cells need it.
    padded = f"{raw} < '!' OR {raw} >= '\u00a0' OR suffix({raw}, ' ') OR suffix({raw}, '\t') OR suffix({raw}, '\u00a0')"
    text = f"CASE WHEN {padded} THEN trim({raw}, ' \t\u00a0') ELSE {raw} END"
    markers = ", ".join(map(literal, (*spellings.MISSING, *spellings.SPREADSHEET_ERRORS)))
    text = _unless_among(text, cells.options.null)
    # Every marker is short or starts with "#", and none starts with a digit.
    value = f"CASE WHEN ({raw} >= '0' AND {raw} < ':') OR lower({text}) NOT IN ({markers}) THEN {text} END"
    return Column(cells, name, text, value)


def _as_text(column: Column) -> str:
    """macOS stores accents apart from their letters."""
    text = f"nfc_normalize({column.text})"
    if column.cells.guarded:
        text = _unguarded(text)
    return f"nullif({text}, '')"


def _unguarded(text: str) -> str:
    return rf"regexp_replace({text}, {literal(spellings.GUARDED)}, '\1')"


def _suggested(column: Column) -> spellings.Kind | None:
    """The usual kind of the column's first values."""
    query = f"""
        SELECT v FROM (SELECT {column.value} AS v FROM {column.cells.table}) WHERE v IS NOT NULL LIMIT {_SAMPLED_VALUES}
    """
    return spellings.usual_kind(value for (value,) in column.cells.con.execute(query).fetchall())


def _without_markers(number: Typed, options: ReadOptions) -> Typed:
    """A marker of -1 also means -1.0."""
    markers = [f"TRY_CAST({literal(marker)} AS DOUBLE)" for marker in options.null]
    if not markers:
        return number
    return Typed(f"if(list_contains([{', '.join(markers)}], ({number.sql})::DOUBLE), NULL, {number.sql})", number.type)


def _mention_spreadsheet_errors(column: Column) -> None:
    raw = f"{identifier(column.name)}::VARCHAR"
    errors = ", ".join(map(literal, spellings.SPREADSHEET_ERRORS))
    failed = Column(column.cells, column.name, column.text, f"CASE WHEN prefix({raw}, '#') THEN {column.text} END")
    if found := failed.first(f"lower(v) IN ({errors})"):
        warn(f"{found[1]}. Such errors of a spreadsheet are read as missing values.")


def _day_of(time: str, days: Collection[str]) -> str | None:
    """The column of dates that a time of day belongs to: end_date for end_time, or else the only one."""
    twins = (day for day in days if spellings.plain(day).replace("date", "time") == spellings.plain(time))
    return next(chain(twins, days if len(days) == 1 and _TIME_OF_DAY.fullmatch(spellings.plain(time)) else ()), None)


def _join_times(typed: dict[str, Typed], clocks: list[Column], counts: list[Column]) -> None:
    """Put each time of day together with its date, which then has no column of its own."""
    days = {name: day for name, day in typed.items() if day.type == "DATE"}
    times = {column.name: found for column in clocks if _day_of(column.name, days) and (found := dates.clock(column))}
    for column in counts:
        hourly = spellings.plain(column.name) in ("hour", "hr", "hour_of_day") and typed[column.name].type == "BIGINT"
        if hourly and not times and column.first("(TRY_CAST(v AS INTEGER) BETWEEN 0 AND 23) IS NOT TRUE") is None:
            times[column.name] = Typed(f"{typed[column.name].sql} || ':00:00'", "TIMESTAMP")
    joined: dict[str, list[str]] = defaultdict(list)
    for name, time in times.items():
        if (day := _day_of(name, days)) is None:
            continue
        stamp = f"(({days[day].sql})::VARCHAR || ' ' || {time.sql})::{time.type}"
        if spellings.plain(name) in ("end", "end_time", "to") and len(days) == 1:
            starts = (other for other in times if spellings.plain(other).startswith(("start", "begin", "from")))
            if start := next(starts, None):
                # An event that ends at an earlier hour than it starts runs past midnight.
                begun = f"(({days[day].sql})::VARCHAR || ' ' || {times[start].sql})::{time.type}"
                stamp = f"{stamp} + to_days(coalesce({stamp} < {begun}, false)::INTEGER)"
        typed[name] = Typed(stamp, time.type)
        joined[day].append(name)
    for day, names in joined.items():
        if len(names) == 1 and spellings.names_a_time(day) and spellings.plain(names[0]) not in ("time", "start_time"):
            typed[day] = typed.pop(names[0])
        else:
            del typed[day]
