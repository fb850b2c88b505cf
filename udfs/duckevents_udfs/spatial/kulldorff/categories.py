"""The categories that a scan adjusts for: each combination of values in the `adjust_for` columns."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Ints
from duckevents_udfs.spatial.panel import keys


class Categories(NamedTuple):
    """The G categories that occur in the source. With nothing to adjust for there is one."""

    of_source: Ints  # the category of each row
    columns: dict[str, tuple[pa.Array, Ints]]  # by name: its distinct values, and the categories up to that column

    @property
    def total(self) -> int:
        """G."""
        return int(self.of_source.max()) + 1

    def of_rows(self, table: Table) -> Ints:
        """The category of each row of a side table, or -1 for one that the source does not have."""
        category = np.zeros(len(table), np.int64)
        for name, (values, combinations) in self.columns.items():
            if not table.has(name):
                raise UsageError(
                    f'adjust_for needs each category\'s own numbers, but {table.name} has no column "{name}". '
                    "Give it a row for each location and category, or leave that column out of adjust_for."
                )
            code = keys.positions(keys.keys_like(table, name, values), values)
            combined = np.where((category >= 0) & (code >= 0), category * len(values) + code, -1)
            category = keys.positions(pa.array(combined), pa.array(combinations))
        return category

    def describe(self, series: Table, category: int) -> str:
        """A category for a message, such as " with age = 3"; nothing if there is only the one."""
        row = int((self.of_source == category).argmax())
        roles = series.role_names("adjust_for")
        values = " and ".join(f"{series.column_name(role)} = {series.arrow(role)[row]}" for role in roles)
        return f" with {values}" if values else ""


def read(series: Table) -> Categories:
    """Number the combinations in the order of their values, so that the order of rows does not matter."""
    category = np.zeros(len(series), np.int64)
    columns = {}
    for role in series.role_names("adjust_for"):
        codes, values = keys.coded(series, role)
        combinations, category = np.unique(category * len(values) + codes, return_inverse=True)
        columns[series.column_name(role)] = values, combinations
    return Categories(category, columns)
