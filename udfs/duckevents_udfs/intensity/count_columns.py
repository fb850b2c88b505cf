"""Columns such as `y` and `value`, which may count a row's events or may only measure something about one."""

from dataclasses import replace

import numpy as np

from duckevents_udfs.data.limits import MAX_COUNT
from duckevents_udfs.data.table import Table, is_numeric
from duckevents_udfs.data.timegrid import resolution

NAMES = ("y", "value", "n", "total", "cases")
"""Each is also the name of its role."""
_COUNT_WORDS = ("n", "cases")
_FEWEST_ROWS = 5
_FULL, _SPARSE = 0.6, 0.2
"""Shares of the bins that have a row. Business days fill 0.7."""


def candidates(rows: Table) -> list[str]:
    """The roles of the numeric columns that could be counts, if no column is known to be."""
    if rows.has("weight"):
        return []
    return [name for name in NAMES if rows.has(name) and is_numeric(rows.arrow(name).type)]


def recognise(series: Table, may_take: bool) -> tuple[Table, str | None]:
    """The series, with such a column as its weight if that is certain; and a warning if it is only likely.

    It is certain when whole numbers stand one to a bin in most bins of a grid. Events do not come like that.
    """
    roles = [role for role in candidates(series) if not (series.raw_numbers(role) < 0).any()]
    if not roles or len(series) < _FEWEST_ROWS:
        return series, None
    stamps, rows_a_stamp = np.unique(series.times(), return_counts=True)
    bins = resolution.find(stamps, series.clock, None) if len(stamps) >= _FEWEST_ROWS else None
    filled = len(stamps) * bins.width / bins.gaps.sum() if bins else 0.0
    whole = [role for role in roles if _is_whole(series.raw_numbers(role))]
    name = series.column_name((whole or roles)[0])
    # A wall clock repeats one hour in autumn.
    one_a_bin = len(series) <= len(stamps) * 1.001 + 1
    if may_take and len(whole) == 1 and one_a_bin and filled >= _FULL:
        return replace(series, roles={**series.roles, "weight": name}), None
    tabulated = filled >= _SPARSE and np.mean(rows_a_stamp == np.median(rows_a_stamp)) >= 0.9
    if not (tabulated or set(whole) & set(_COUNT_WORDS)):
        return series, None
    evidence = "the rows lie on an even grid of times" if tabulated else f'"{name}" is named like a count'
    return series, (
        f"each row was taken as one event, but {evidence}. "
        f"If \"{name}\" counts events, pass weight_col => '{name}'{'' if whole else ', once it is rounded'}. "
        "If it does not, leave that column out."
    )


def _is_whole(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return len(known) > 0 and bool((known == np.floor(known)).all()) and known.sum() <= MAX_COUNT
