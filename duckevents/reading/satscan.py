"""SaTScan's input files. They have no header: the name's ending says what the columns are, in order."""

import re
from pathlib import PurePath

from duckevents.reading.cells import Cells, Typed
from duckevents.reading.options import warn
from duckevents_udfs.data.errors import UsageError

COVARIATE = re.compile(r"covariate\d+")
"""The names that covariates get. They are the same in the case, control and population files."""
MONTH = "%Y/%m"
"""How SaTScan writes a month. In other files 2001/3 may be a quarter or a code."""

_LEADING = {
    ".cas": ("location", "cases"),
    ".ctl": ("location", "controls"),
    ".geo": ("location", "lat", "lon"),
    ".pop": ("location", "year", "population"),
}
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst)$")
_YEARS = (1700, 2200)
_FIRST_SHORT_YEAR = 1940  # a census of "39" is that of 2039
_TAGS = re.compile(r"\s*(<[^<>]+>[\s,]*){2,}")
_LEAST_IDS = 10  # rows, for distinct values to be no chance
_DISTINCT_IDS = 0.9  # of the rows


def ending(name: str) -> str | None:
    """Which of SaTScan's files a name stands for, such as ".cas", or None."""
    suffix = PurePath(_COMPRESSED.sub("", name.lower())).suffix
    return suffix if suffix in _LEADING else None


def tags(name: str, line: str) -> tuple[str, ...]:
    """What a line list's first line, such as `<locationid> <#cases> <time> <eventid>`, calls its columns."""
    if ending(name) is None or not _TAGS.fullmatch(line):
        return ()
    return tuple(re.sub(r"\W", "", tag.lower()) for tag in re.findall("<(.*?)>", line))


def name_columns(typed: dict[str, Typed], cells: Cells, tagged: tuple[str, ...] = ()) -> dict[str, Typed]:
    """The columns of a file with no header, under their names. Where the values leave doubt, it is an error."""
    suffix = ending(cells.files[0])
    assert suffix is not None
    columns = list(typed.values())
    names = list(_LEADING[suffix])
    too_wide = suffix == ".geo" and len(columns) > len(names)
    if len(columns) < len(names) or too_wide or not _is_number(columns[len(names) - 1]):
        found = ", ".join("text" if column.type == "VARCHAR" else column.type for column in columns)
        raise UsageError(
            f"{cells.name} has no header, and its columns ({found}) are not the {', '.join(names)} of a SaTScan "
            f"{suffix} file. Correct it, or name them with {cells.options.spell('columns', ('NAME',) * len(columns))}."
        )
    if suffix == ".geo":
        names[1:] = _coordinates(columns[1], columns[2], cells)
    elif suffix == ".pop":
        names[1], columns[1] = _census_time(columns[1], cells)
    elif tagged:
        names += _tagged(columns, tagged, cells)
    elif len(columns) > len(names):
        names.append(_third_column(columns[2], names, len(columns), cells))
        names = _with_line_list(names, columns, cells)
    return dict(zip(_with_covariates(names, len(columns)), columns, strict=True))


def _tagged(columns: list[Typed], tagged: tuple[str, ...], cells: Cells) -> list[str]:
    """The names of the columns after the count."""
    if len(tagged) != len(columns):
        raise UsageError(
            f"{cells.name} names {len(tagged)} columns in its first line, but has {len(columns)}. "
            f"Correct it, or name them with {cells.options.spell('columns', ('NAME',) * len(columns))}."
        )
    names: list[str] = []
    for place, tag in enumerate(tagged[2:], 2):
        if tag in ("time", "date") and place == 2:
            names.append(_time_name(columns[place], cells) or "time")
        elif tag.startswith("covariate"):
            names.append(f"covariate{1 + sum(name.startswith('covariate') for name in names)}")
        else:
            names.append("event_id" if tag == "eventid" and "event_id" not in names else f"detail{place + 1}")
    return names


def _with_line_list(names: list[str], columns: list[Typed], cells: Cells) -> list[str]:
    """A column that tells the rows apart is no covariate: adjusting for it would leave nothing to compare."""
    as_covariates = _with_covariates(names, len(columns))
    for place in range(len(names), len(columns)):
        counts = f"SELECT count(DISTINCT {columns[place].sql}), count(*) FROM {cells.table}"
        [(distinct, rows)] = cells.con.execute(counts).fetchall()
        if rows >= _LEAST_IDS and distinct > _DISTINCT_IDS * rows:
            details = [f"detail{later + 1}" for later in range(place + 1, len(columns))]
            listed = [*as_covariates[:place], "event_id", *details]
            warn(
                f"{cells.name}: column {place + 1} has {distinct:,} values in {rows:,} rows, so it is taken for a line "
                "list's event id, and neither it nor any after it for a covariate. To say so yourself, pass "
                f"{cells.options.spell('columns', tuple(listed))}."
            )
            return listed
    return names


def _coordinates(first: Typed, second: Typed, cells: Cells) -> list[str]:
    """SaTScan is told elsewhere whether these are degrees. Whole numbers within their range could be either."""
    if not _is_number(first):
        return ["lat", "lon"]  # the reader has warned of the text in it, and a function will refuse it
    if not _holds(f"abs({first.sql}) <= 180 AND abs({second.sql}) <= 360", cells):
        return ["x", "y"]
    spell = cells.options.spell
    if not _holds(f"abs({first.sql}) <= 90", cells):
        raise UsageError(
            f"{cells.name} has no header, and its second column passes 90, so it is not the latitude. Pass "
            f"{spell('columns', ('location', 'lon', 'lat'))} or {spell('columns', ('location', 'x', 'y'))}."
        )
    if _holds(f"{first.sql} = round({first.sql}) AND {second.sql} = round({second.sql})", cells):
        raise UsageError(
            f"{cells.name} has no header, and its coordinates could be degrees or lie on a plane. Pass "
            f"{spell('columns', ('location', 'lat', 'lon'))} or {spell('columns', ('location', 'x', 'y'))}."
        )
    return ["lat", "lon"]


def _census_time(column: Typed, cells: Cells) -> tuple[str, Typed]:
    """Years have two digits or four. Other numbers are SaTScan's generic times."""
    if column.type == "VARCHAR" and _holds(rf"regexp_full_match({column.sql}, '\d\d')", cells):
        column = Typed(f"({column.sql})::BIGINT", "BIGINT")  # the leading zero of 05 made it look like a code
    elif not _is_number(column):
        return "date", column
    elif not _holds(f"{column.sql} BETWEEN 10 AND 99", cells):
        return _time_name(column, cells) or "time", column
    after_first = f"({column.sql} + 100 - {_FIRST_SHORT_YEAR % 100}) % 100"
    return "year", Typed(f"({_FIRST_SHORT_YEAR} + {after_first})", column.type)


def _time_name(column: Typed, cells: Cells) -> str | None:
    """The name for a column of dates or of years in four digits."""
    if column.type.startswith(("DATE", "TIMESTAMP")):
        return "date"
    if _is_number(column) and _holds(f"{column.sql} BETWEEN {_YEARS[0]} AND {_YEARS[1]}", cells):
        return "year"
    return None


def _third_column(column: Typed, names: list[str], width: int, cells: Cells) -> str:
    """After the count comes the time, if the study has one, and then covariates."""
    if name := _time_name(column, cells):
        return name
    as_time = cells.options.spell("columns", _with_covariates([*names, "time"], width))
    as_covariate = cells.options.spell("columns", _with_covariates(names, width))
    raise UsageError(
        f"{cells.name} has no header, and its third column holds neither dates nor years in four digits. "
        f"If it is the time, pass {as_time}; if a covariate, {as_covariate}."
    )


def _with_covariates(names: list[str], width: int) -> tuple[str, ...]:
    return (*names, *(f"covariate{number + 1}" for number in range(width - len(names))))


def _is_number(column: Typed) -> bool:
    return column.type in ("BIGINT", "DOUBLE")


def _holds(condition: str, cells: Cells) -> bool:
    """Whether no row fails a condition."""
    return not cells.con.execute(f"SELECT 1 FROM {cells.table} WHERE NOT ({condition}) LIMIT 1").fetchall()
