"""A small table in memory, as an array for each column."""

from collections.abc import Iterator
from typing import Any

import numpy as np

Rows = dict[str, np.ndarray]
Row = dict[str, Any]


def size(rows: Rows) -> int:
    """The number of rows."""
    return len(next(iter(rows.values()), ()))


def subset(rows: Rows, which: Any) -> Rows:
    """The rows that a mask, a slice or an array of indices picks."""
    return {name: values[which] for name, values in rows.items()}


def first(rows: Rows, count: int) -> Iterator[Row]:
    """The first rows, one by one."""
    return ({name: values[at] for name, values in rows.items()} for at in range(min(count, size(rows))))
