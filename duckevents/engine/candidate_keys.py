"""Whether a column with no job may be what separates series. Only its values can tell."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from duckevents.catalogue.spec import Source
from duckevents.engine.quoting import literal
from duckevents.engine.time_parts import joined_time
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.table import SEVERAL_VALUES, Table, is_numeric, to_floats

# A column of whole numbers is a measurement, and no key, if it passes all of these tests.
_MANY_VALUES = 12  # it has more distinct values than this,
_EVEN_SHARE = 0.99  # more than this share of the gaps between its times are equal,
_CHANGES_PER_VALUE = 2  # it changes at least this often, so its values do not come in blocks,
_REPEAT_SHARE = 0.5  # and at most this share repeats after a round of all values, so they do not take turns.


def refuse_hidden_key(name: str, rows: Table, offsets: np.ndarray, keys: Sequence[str], source: Source) -> None:
    """Raise UsageError if, within a series, the column `name` takes several whole or text values that repeat.

    Series i is rows offsets[i]:offsets[i + 1], and `keys` are the columns known to separate them.
    """
    array = rows.columns[name]
    if pa.types.is_nested(array.type) or pa.types.is_temporal(array.type) or pa.types.is_null(array.type):
        return
    numbers = to_floats(array) if is_numeric(array.type) else None
    if numbers is not None and (numbers > np.floor(numbers)).any():
        return
    for start, stop in pairwise(offsets):
        values = array[start:stop].unique()
        if not 1 < len(values) <= (stop - start) / 2:
            continue
        if numbers is not None and _is_measurement(numbers[start:stop], len(values), rows.raw_times()[start:stop]):
            continue
        message = _describe(name, values, keys, rows)
        takes_value = any(role.name == "value" for role in source.roles)
        if numbers is not None and takes_value and not rows.has("value"):
            message += f" If it is the count, pass value_col => {literal(name)}. {SEVERAL_VALUES}"
        elif numbers is not None and rows.role_names("beside"):
            total = rows.column_name("value")
            message += f' If it is the count, and "{total}" what that is out of, pass value_col => {literal(name)}.'
        if joined := joined_time(rows.columns, involving=(name, rows.column_name("time"))):
            message += f" If it is a part of the time, join the parts, and leave them out: {joined} AS ts."
        raise UsageError(message)


def _describe(name: str, values: pa.Array, keys: Sequence[str], rows: Table) -> str:
    examples = f"{values[0]}, {values[1]}"
    if len(values) > 2:
        examples += " and more"
    known = ", ".join(map(literal, keys))
    with_it = f"[{known}, {literal(name)}]" if keys else literal(name)
    return (
        f'column "{name}" may separate series: it holds {examples}. '
        f"The columns are {', '.join([*keys, *rows.columns])}. "
        f"Pass by => {with_it} if it does, or by => [{known}] if it does not."
    )


def _is_measurement(numbers: np.ndarray, distinct: int, times: np.ndarray) -> bool:
    """Many values on one even grid of times, neither in blocks nor taking turns: a second count, say."""
    if distinct <= _MANY_VALUES or not np.isfinite(times).all():
        return False
    order = np.argsort(times)
    numbers = numbers[order]
    gaps = np.diff(times[order])
    usual_gap = np.median(gaps)
    even = usual_gap > 0 and np.mean(gaps == usual_gap) > _EVEN_SHARE
    in_blocks = np.count_nonzero(numbers[1:] != numbers[:-1]) < _CHANGES_PER_VALUE * distinct
    in_turns = np.mean(numbers[distinct:] == numbers[:-distinct]) > _REPEAT_SHARE
    return bool(even and not in_blocks and not in_turns)
