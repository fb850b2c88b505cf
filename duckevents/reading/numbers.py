"""Columns of numbers, with either decimal mark and any grouping of thousands."""

from collections.abc import Sequence
from typing import NamedTuple

from duckevents.engine.quoting import literal
from duckevents.reading.cells import Column, Typed, matches
from duckevents.reading.spellings import GROUPING, names_a_count, names_a_time
from duckevents_udfs.data.errors import DataError

_WHOLE = r"0|-?[1-9]\d{0,17}"
_PLAIN = r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][-+]?\d+)?"
_WITH_MARK = {
    ".": r"[-+]?(?:[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?|(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|infinity)",
    ",": r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?|(?:\d+(?:,\d*)?|,\d+)(?:e[-+]?\d+)?|inf|infinity)",
}
_EITHER_MARK = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
# Leading zeros, or more digits than a number holds: ZIP codes and identifiers.
_CODE = r"0\d+|\d{19,}"


class _Survey(NamedTuple):
    """`marks` are the decimal marks under which every value is a number. `tidy` is the SQL for one, given `v`."""

    marks: str
    tidy: str
    whole: bool = False
    telling: bool = False


def convert(columns: Sequence[Column]) -> dict[str, Typed]:
    """The columns that are numbers throughout. One that shows its decimal mark settles it for the rest."""
    surveys = {column.name: _survey(column) for column in columns}
    shown = {survey.marks for survey in surveys.values() if survey and survey.telling}
    converted = {}
    for column in columns:
        if survey := surveys[column.name]:
            mark = survey.marks if len(survey.marks) == 1 else _settle(column, survey, shown)
            converted[column.name] = _typed(column, survey, mark)
    return converted


def _tidy(value: str) -> str:
    """Signs in front, ASCII digits, and no spaces between thousands."""
    tidy = f"lower(translate({value}, '０１２３４５６７８９．，－−–', '0123456789.,---'))"
    tidy = rf"regexp_replace({tidy}, '^\((.*)\)$|^(.*\d)-$', '-\1\2')"
    group = literal(rf"[{GROUPING}](\d\d\d)")
    tidy = rf"regexp_replace({tidy}, {group}, '\1', 'g')"
    return f"CASE WHEN {matches(value, '-?[0-9.,]+')} THEN {value} ELSE {tidy} END"


def _survey(column: Column) -> _Survey | None:
    """How the column's numbers are written. None if it stays text."""
    # Most columns are plain, and one cheap pass shows it.
    if column.first(f"NOT {matches('v', _WHOLE)}") is None:
        return _Survey(".", "{}", whole=True)
    tidy = "{}" if column.first(f"NOT {matches('v', _PLAIN)}") is None else _tidy("{}")
    of = tidy.replace("{}", "v")
    allowed = column.options.decimal or ".,"
    fits = {mark: matches("w", _WITH_MARK[mark]) for mark in allowed}
    if tidy == "{}" and "." in allowed and (telling := column.first(f"NOT {fits.get(',', 'false')}")):
        return _Survey(".", tidy, telling="e" not in telling[0])
    measured = names_a_count(column.name) or names_a_time(column.name)
    code, marked, *valid = column.ask(
        f"bool_or({matches('w', _CODE)})",
        "bool_or(contains(w, '.') OR contains(w, ','))",
        *(f"bool_and({fit})" for fit in fits.values()),
        of=of,
    )
    if code and not marked and not measured:
        return None
    if marks := "".join(mark for mark, holds in zip(allowed, valid, strict=True) if holds):
        return _Survey(marks if marked else marks[0], tidy, telling=marked and len(marks) == 1)
    if column.stays_text(f"NOT ({' OR '.join(fits.values())})", "a number", of):
        return None
    comma, point = (column.first(f"NOT {fit}", of) for fit in fits.values())
    assert comma and point
    raise DataError(
        f"{comma[1]}, but also {point[0]!r}: it mixes decimal commas and points. "
        f"Write them alike, or pass {column.options.spell('text', column.name)} if they are not numbers."
    )


def _settle(column: Column, survey: _Survey, shown: set[str]) -> str:
    """The decimal mark of a column in which every marked value is like 1,234 or 1.234."""
    if len(shown) == 1:
        return next(iter(shown))
    of = survey.tidy.replace("{}", "v")
    commas, points, fractional, largest_bare, least_marked = column.ask(
        "bool_or(contains(w, ','))",
        "bool_or(contains(w, '.'))",
        "bool_or(NOT suffix(w, '000'))",
        f"max(abs(TRY_CAST(w AS DOUBLE))) FILTER (NOT {matches('w', _EITHER_MARK)})",
        f"min(abs(TRY_CAST(replace(w, ',', '.') AS DOUBLE))) FILTER ({matches('w', _EITHER_MARK)})",
        of=of,
    )
    # Values that pass from 987 to 1,234 are thousands, if none from 1000 up lacks the mark.
    like_thousands = largest_bare is not None and 10 * least_marked < largest_bare < 1000
    like_thousands |= names_a_count(column.name) and fractional
    if commas != points and not column.cells.local_numbers and commas == like_thousands:
        return "."
    found = column.first(matches("w", _EITHER_MARK), of)
    assert found
    value, place = found
    fraction, thousands = (",", ".") if "," in value else (".", ",")
    raise DataError(
        f"{place}, and no value shows whether that is a fraction or thousands. Pass "
        f"{column.options.spell('decimal', fraction)} for a fraction, "
        f"or {column.options.spell('decimal', thousands)} for thousands."
    )


def _typed(column: Column, survey: _Survey, mark: str) -> Typed:
    """The column under a decimal mark: BIGINT if every value is whole, and else DOUBLE."""
    if survey.whole:
        return Typed(f"({column.value})::BIGINT", "BIGINT")
    plain = survey.tidy
    if mark == ",":
        plain = f"replace(replace({plain}, '.', ''), ',', '.')"
    elif plain != "{}":
        plain = f"replace({plain}, ',', '')"
    whole = column.first("NOT " + matches("w", r"[-+]?\d{1,18}(?:\.0*)?"), plain.replace("{}", "v")) is None
    kind = "BIGINT" if whole else "DOUBLE"
    return Typed(f"({plain.replace('{}', column.value)})::{kind}", kind)
