"""Whether a column with no job may be what separates series. Only its values can tell."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from duckevents.catalogue.spec import Source
from duckevents.engine.quoting import literal
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.table import Table, is_numeric, to_floats

_MANY_VALUES = 12


def refuse_hidden_key(name: str, rows: Table, offsets: np.ndarray, keys: Sequence[str], source: Source) -> None:
    """A column looks like a key if, within a series, it takes several whole or text values that repeat."""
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
        both, known = (", ".join(map(literal, columns)) for columns in ([*keys, name], keys))
        lacks_value = numbers is not None and any(
            role.name == "value" and not rows.has("value") for role in source.roles
        )
        raise UsageError(
            f'column "{name}" may separate series: it holds {values[0]}, {values[1]}'
            f"{' and more' * (len(values) > 2)}. The columns are {', '.join([*keys, *rows.columns])}. "
            f"Pass by => {f'[{both}]' if keys else both} if it does, or by => [{known}] if it does not."
            + f" If it is the count, pass value_col => {literal(name)}."
            * lacks_value
        )


def _is_measurement(numbers: np.ndarray, distinct: int, times: np.ndarray) -> bool:
    """Many values on one even grid of times, neither in blocks nor taking turns: a second count, say."""
    if distinct <= _MANY_VALUES or not np.isfinite(times).all():
        return False
    order = np.argsort(times)
    gaps, numbers = np.diff(times[order]), numbers[order]
    even = np.median(gaps) > 0 and np.mean(gaps == np.median(gaps)) > 0.99
    in_blocks = np.count_nonzero(numbers[1:] != numbers[:-1]) < 2 * distinct
    in_turns = np.mean(numbers[distinct:] == numbers[:-distinct]) > 0.5
    return bool(even and not in_blocks and not in_turns)
