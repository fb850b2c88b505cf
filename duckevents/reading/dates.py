"""Columns of dates and times of day, in ISO, American and European spellings or as numbers."""

import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import duckdb

from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import literal
from duckevents.reading import spellings
from duckevents.reading.cells import Column, Typed, matches
from duckevents.reading.options import DATE_ORDERS, NUMERIC_DATES, warn
from duckevents_udfs.data.errors import DataError, UsageError

_ISO_DATE = r"\d{4}-\d\d-\d\d"
_ISO_STAMP = rf"{_ISO_DATE}[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?"
_ISO = {
    "DATE": _ISO_DATE,
    "TIMESTAMP": _ISO_STAMP,
    "TIMESTAMPTZ": rf"{_ISO_DATE}[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d(?::?\d\d)?)",
}
_UNIFORM = re.compile(r"\d\d?([-/.])\d\d?[-/.]\d{4}( \d\d?:\d\d(:\d\d)?( [AP]M)?)?")
_UNMISTAKABLE = {
    r"\d{4}/\d\d?/\d\d?": "%Y/%m/%d",
    r"\d\d? [A-Za-z]{3} \d{4}": "%d %b %Y",
    r"\d\d?-[A-Za-z]{3}-\d{4}": "%d-%b-%Y",
    r"[A-Za-z]{3} \d\d?, \d{4}": "%b %d, %Y",
}
_TIMES = {"": "", r" \d\d?:\d\d": " %H:%M", r" \d\d?:\d\d:\d\d": " %H:%M:%S"}
_POSITIONS = {"mdy": "cab", "dmy": "cba", "ymd": "abc"}
_ORDER_NAMES = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
_PACKED = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Not "t", "time" or "mjd": astronomers' day numbers are as large as a spreadsheet's.
_CALENDAR_NAMES = ("date", "datetime", "date_time", "timestamp", "ts", "ds", "dt", "day", "event_date")


class _Survey(NamedTuple):
    """`readings` has the SQL for the column under each order that makes every value a date.

    `unclear` is the start of a message about a value on which they differ.
    """

    readings: dict[str, Typed]
    unclear: str | None


def convert(columns: Sequence[Column]) -> dict[str, Typed]:
    """The columns that are dates throughout. One that shows its order of day and month settles it for the rest."""
    converted = {}
    surveys = []
    for column in columns:
        if plain := _as_iso(column) or _as_unmistakable(column):
            converted[column.name] = plain
        elif survey := _survey_uniform(column) or _survey(column):
            surveys.append((column, survey))
    shown = {order for _, survey in surveys if len(survey.readings) == 1 for order in survey.readings}
    for column, survey in surveys:
        orders = [order for order in survey.readings if order in shown] or list(survey.readings)
        if len(orders) > 1 and survey.unclear:
            choices = (f"{column.options.spell('date_format', order)} for {_ORDER_NAMES[order]}" for order in orders)
            raise DataError(f"{survey.unclear}, and no date shows which part is the day. Pass {', or '.join(choices)}.")
        converted[column.name] = survey.readings[orders[0]]
    return converted


def by_pattern(column: Column) -> Typed | None:
    """The column read with the user's strptime pattern, if it is meant for this column."""
    pattern = column.options.date_format
    if pattern is None or "%" not in pattern:
        return None
    parsed = f"try_strptime(v, {literal(pattern)})"
    try:
        good, present = column.ask("count(w)", "count(*)", of=parsed)
    except duckdb.InvalidInputException:
        raise UsageError(
            f"{column.options.spell('date_format', pattern)} is not a pattern of strptime. Give one like %d/%m/%Y."
        ) from None
    if 2 * good <= present or column.stays_text("w IS NULL", f"a date like {pattern}", parsed):
        return None
    kind = _time_type(zoned="%z" in pattern.lower(), timed=bool(set(pattern) & set("HIMSTXc")))
    return Typed(f"strptime({column.value}, {literal(pattern)})::{kind}", kind)


def clock(column: Column) -> Typed | None:
    """Times of day, as text that may follow an ISO date. The type is that of the two together."""
    parts = _extract("lower({})", spellings.CLOCK, spellings.CLOCK_PARTS)
    of = parts.replace("{}", "v", 1)
    valid = f"w.hour <> '' AND TRY_CAST('2000-01-01 ' || {_CLOCK} AS TIMESTAMP) IS NOT NULL"
    if column.stays_text(f"NOT ({valid})", "a time of day", of):
        return None
    zoned = column.first(_ZONED, of) is not None
    sql = _let(parts.replace("{}", column.value, 1), _CLOCK, "VARCHAR")
    return Typed(sql, "TIMESTAMPTZ" if zoned else "TIMESTAMP")


def from_numbers(column: Column, number: Typed) -> Typed:
    """A time column of numbers as dates, where the user or its digits say that it is."""
    options = column.options
    unit = options.date_format
    chosen = column.is_among(options.times)
    if not (chosen or spellings.names_a_time(column.name)):
        return number
    [(low, high)] = column.cells.con.execute(
        f"SELECT min(n), max(n) FROM (SELECT {number.sql} AS n FROM {column.cells.table})"
    ).fetchall()
    if low is None:
        return number
    # A column such as "hour" or "year" beside the dates is too small to be one.
    if unit in NUMERIC_DATES and (chosen or high > 3000):
        if max(-low, high) > {"excel": 3e6, "epoch": 3e11, "epoch_ms": 3e14}[unit]:
            raise DataError(
                f'{column.cells.name}: column "{column.name}" reaches {max(low, high, key=abs):.15g}, which is no '
                f"date under {options.spell('date_format', unit)}. Use another of {', '.join(NUMERIC_DATES)}."
            )
        return _counted(number, unit)
    if not (chosen or spellings.plain(column.name) in _CALENDAR_NAMES):
        return number
    digits = len(str(high))
    if number.type == "BIGINT" and digits in _PACKED and "19" <= str(low)[:2] <= "20" and len(str(low)) == digits:
        parsed = f"try_strptime(({number.sql})::VARCHAR, '{_PACKED[digits]}')"
        check = f"SELECT count({parsed}) = count({number.sql}) FROM {column.cells.table}"
        if column.cells.con.execute(check).fetchall() == [(True,)]:
            return Typed(f"{parsed}::DATE", "DATE") if digits == 8 else Typed(parsed, "TIMESTAMP")
    if low > 20_000 and high < 50_000 and spellings.plain(column.name) in _CALENDAR_NAMES:
        warn(
            f'{column.cells.name}: column "{column.name}" holds numbers such as {low:.15g}, and is read as numbers. '
            f"If they are a spreadsheet's serial dates, pass {options.spell('date_format', 'excel')}."
        )
    return number


def _counted(number: Typed, unit: str) -> Typed:
    """Numbers that count seconds or milliseconds from 1970, or a spreadsheet's days."""
    if unit != "excel":
        micros = 1_000_000 if unit == "epoch" else 1000
        return Typed(f"make_timestamptz(({number.sql} * {micros})::BIGINT)", "TIMESTAMPTZ")
    if number.type == "BIGINT":
        return Typed(f"DATE '1899-12-30' + ({number.sql})::INTEGER", "DATE")
    # Serial numbers are saved with few digits, so 10:00 would come back as 09:59:59.997.
    return Typed(f"TIMESTAMP '1899-12-30' + to_seconds(round({number.sql} * 86400))", "TIMESTAMP")


def _as_iso(column: Column) -> Typed | None:
    for kind, pattern in _ISO.items():
        if column.first(f"NOT {matches('v', pattern)} OR TRY_CAST(v AS {kind}) IS NULL") is None:
            return Typed(f"({column.value})::{kind}", kind)
    return None


def _as_unmistakable(column: Column) -> Typed | None:
    """A shortcut for columns like "14 Mar 2024 9:00" throughout, which strptime reads much faster."""
    first = column.first("true")
    for (day, day_pattern), (time, time_pattern) in product(_UNMISTAKABLE.items(), _TIMES.items()):
        if first and re.fullmatch(day + time, first[0]):
            pattern = literal(day_pattern + time_pattern)
            kind = "TIMESTAMP" if time else "DATE"
            if column.first(f"NOT {matches('v', day + time)} OR try_strptime(v, {pattern}) IS NULL") is None:
                return Typed(f"strptime({column.value}, {pattern})::{kind}", kind)
    return None


def _extract(value: str, pattern: str, names: Sequence[str]) -> str:
    return f"regexp_extract({value}, {literal(f'^(?:{pattern})$')}, {list(names)})"


def _parts(value: str) -> str:
    """A date's three parts as written, and those of its time. A bare month becomes its first day."""
    value = f"replace(lower({value}), '\u202f', ' ')"
    value = rf"regexp_replace({value}, {literal(f'^{spellings.YEAR_MONTH}$')}, '\1-\2-1')"
    value = rf"regexp_replace({value}, {literal(f'^{spellings.MONTH_YEAR}$')}, '\2-\1-1')"
    return _extract(value, spellings.DATE, spellings.DATE_PARTS)


def _let(parts: str, body: str, kind: str) -> str:
    """`body` with `w` bound to the parts, which are then extracted only once."""
    # A column of the file that is called w would take precedence.
    renamed = re.sub(r"\bw\.", f"{INTERNAL}_w.", body)
    return f"list_transform([{parts}], lambda {INTERNAL}_w: {renamed})[1]::{kind}"


_ZONED = "(w.utc <> '' OR w.offset <> '')"
_CLOCK = """(
    CASE WHEN w.half = '' THEN w.hour WHEN TRY_CAST(w.hour AS INTEGER) <= 12
        THEN (TRY_CAST(w.hour AS INTEGER) % 12 + if(w.half = 'p', 12, 0))::VARCHAR END
    || ':' || if(w.minute = '', '00', w.minute) || ':' || if(w.second = '', '00', replace(w.second, ',', '.'))
    || CASE WHEN w.offset <> '' THEN w.offset WHEN w.utc <> '' THEN '+00' ELSE '' END
)"""


def _day(order: str) -> str:
    """The date in ISO form. `order` decides only where a long year or a month's name does not."""

    def spelled(positions: str) -> str:
        year, month, day = (f"w.{position}" for position in positions)
        named = " ".join(
            f"WHEN regexp_matches({month}, '^({names})') THEN '{number}'"
            for number, names in enumerate(spellings.MONTHS, 1)
        )
        century = f"CASE length({year}) WHEN 4 THEN '' WHEN 2 THEN if({year} < '69', '20', '19') END"
        return f"{century} || {year} || '-' || CASE WHEN {month} < 'a' THEN {month} {named} END || '-' || {day}"

    # In 24-Mar-14 the year may come first, if the order says so.
    long_year = "length(w.c) = 4 AND " if order == "ymd" else ""
    return f"""CASE WHEN w.a >= 'a' THEN {spelled("cab")} WHEN length(w.a) = 4 THEN {spelled("abc")}
        WHEN {long_year} w.b >= 'a' THEN {spelled("cba")}
        ELSE {spelled(_POSITIONS[order])} END"""


def _iso(order: str) -> str:
    return f"{_day(order)} || if(w.hour = '', '', ' ' || {_CLOCK})"


def _stamp(order: str) -> str:
    return f"TRY_CAST({_iso(order)} AS TIMESTAMP)"


def _unclear(column: Column, stamps: Sequence[str], of: str = "v") -> str | None:
    """The start of a message about the first value on which these readings differ."""
    found = stamps[1:] and column.first(" OR ".join(f"{stamps[0]} <> {stamp}" for stamp in stamps[1:]), of)
    return found[1] if found else None


def _survey_uniform(column: Column) -> _Survey | None:
    """A shortcut for columns like "3/14/2024 9:00" throughout, which strptime reads much faster."""
    first = column.first("true")
    if not (first and (shape := _UNIFORM.fullmatch(first[0]))) or column.first(f"NOT {matches('v', _UNIFORM.pattern)}"):
        return None
    mark, timed, seconds, half = shape.groups()
    time = ""
    if timed:
        minutes = "%M:%S" if seconds else "%M"
        time = f" %I:{minutes} %p" if half else f" %H:{minutes}"
    patterns = {"mdy": f"'%m{mark}%d{mark}%Y{time}'", "dmy": f"'%d{mark}%m{mark}%Y{time}'"}
    chosen = column.options.date_format
    usual = ["dmy"] if mark == "." else list(patterns)
    if not column.options.day_first:
        usual = ["mdy"]
    allowed = [chosen] if chosen in DATE_ORDERS else usual
    stamps = {order: f"try_strptime(v, {pattern})" for order, pattern in patterns.items() if order in allowed}
    stamps = {order: stamp for order, stamp in stamps.items() if column.first(f"{stamp} IS NULL") is None}
    kind = "TIMESTAMP" if timed else "DATE"
    readings = {order: Typed(f"strptime({column.value}, {patterns[order]})::{kind}", kind) for order in stamps}
    return _Survey(readings, _unclear(column, list(stamps.values()))) if readings else None


def _survey(column: Column) -> _Survey | None:
    """The orders under which every value is a date, in any spelling. None if the column stays text."""
    options = column.options
    of = _parts("v")
    orders = (options.date_format,) if options.date_format in DATE_ORDERS else DATE_ORDERS
    timed, zoned, all_zoned, dotted, *days = column.ask(
        "bool_or(w.hour <> '')",
        f"bool_or({_ZONED})",
        f"bool_and({_ZONED})",
        r"bool_and(regexp_matches(v, '^\d\d?\. ?\d\d?\.'))",
        *(f"if(count({s}) = count(*), epoch(max({s})) - epoch(min({s})), NULL)" for s in map(_stamp, orders)),
        of=of,
    )
    spans = {order: span for order, span in zip(orders, days, strict=True) if span is not None}
    if not spans:
        wanted = f"a date with the {_ORDER_NAMES[orders[0]]}" if len(orders) == 1 else "a date"
        if column.stays_text(" AND ".join(f"{_stamp(order)} IS NULL" for order in orders), wanted, of):
            return None
        day_first, month_first = (column.first(f"{_stamp(order)} IS NULL", of) for order in ("mdy", "dmy"))
        assert day_first and month_first
        raise DataError(
            f"{day_first[1]}, but also {month_first[0]!r}: it mixes orders of day and month. "
            f"Write them alike, or pass {options.spell('text', column.name)} if they are not dates."
        )
    if zoned and not all_zoned and (bare := column.first(f"NOT {_ZONED}", of)):
        raise DataError(f"{bare[1]}, with no time zone, while other rows have one. Give every row an offset, or none.")
    if not options.day_first:
        order = next(order for order in ("ymd", "mdy", "dmy") if order in spans)
        spans = {order: spans[order]}
    if dotted and "dmy" in spans:
        spans.pop("mdy", None)
    # 13/03/24 is also a day of 2013. But read that way round, the days of a month spread over thirty years.
    others = [span for order, span in spans.items() if order != "ymd"]
    if others and spans.get("ymd", 0) >= min(others):
        spans.pop("ymd", None)
    kind = _time_type(zoned, timed)
    readings = {order: Typed(_let(_parts(column.value), _iso(order), kind), kind) for order in spans}
    return _Survey(readings, _unclear(column, list(map(_stamp, spans)), of))


def _time_type(zoned: bool, timed: bool) -> str:
    """The SQL type of dates that may have a zone, and a time of day."""
    if zoned:
        return "TIMESTAMPTZ"
    return "TIMESTAMP" if timed else "DATE"
