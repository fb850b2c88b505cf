"""What the user asked to see. None of it changes the function's result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier, literal
from duckevents.reports.axis import Axis, Span
from duckevents.reports.workspace import Workspace
from duckevents_udfs.data.errors import UsageError

ORDER = f"{INTERNAL}_order"
"""The column that holds a series' place in `show`."""

_FEW_SERIES = 12
_OF_MANY = 5  # the others are a click away, and each chart adds to the time that a page takes to open
_MAX_SERIES = 200

Key = tuple[str | None, ...]


@dataclass(frozen=True)
class View:
    """The arguments of `duckevents.report` that are for the picture. Raises UsageError if one is malformed."""

    schedule: Any = None
    before: Any = None
    after: Any = None
    show: Any = None
    max_series: Any = None
    window: Sequence[Any] | None = None
    boundaries: str | os.PathLike[str] | Mapping[str, Any] | None = None
    title: str | None = None

    def __post_init__(self) -> None:
        if self.keys is not None and not 1 <= len(self.keys) <= _MAX_SERIES:
            raise UsageError(f"show lists {len(self.keys):,} series. Give from 1 to {_MAX_SERIES}.")
        most = self.max_series
        if most is not None and not (isinstance(most, Integral) and 1 <= int(most) <= _MAX_SERIES):
            raise UsageError(f"max_series={most!r} is not valid. Give a whole number from 1 to {_MAX_SERIES}.")
        if self.window is not None and not (isinstance(self.window, tuple | list) and len(self.window) == 2):
            raise UsageError(f"window={self.window!r} is not valid. Give (start, end); either may be None.")
        for name in ("before", "after"):
            if getattr(self, name) is not None and self.schedule is None:
                raise UsageError(f"{name} is a margin around scheduled events. Give a schedule too.")

    @cached_property
    def keys(self) -> list[Key] | None:
        """The key values of each series in `show`, as text."""
        if self.show is None:
            return None
        many = hasattr(self.show, "__iter__") and not isinstance(self.show, str | tuple)
        keys = (key if isinstance(key, tuple | list) else [key] for key in (self.show if many else [self.show]))
        return list(dict.fromkeys(tuple(None if part is None else str(part) for part in key) for key in keys))

    def drawn(self, series: int) -> int:
        """How many of so many series are drawn in full."""
        if self.max_series is not None:
            return min(series, self.max_series)
        return series if self.keys or series <= _FEW_SERIES else _OF_MANY

    def window_on(self, axis: Axis, workspace: Workspace) -> Span:
        """The window as two places on the axis. An open end is infinite."""
        bounds = [-np.inf, np.inf]
        for side, value in enumerate(self.window or ()):
            if value is None:
                continue
            kind = "DOUBLE" if axis.numeric else "TIMESTAMPTZ" if getattr(value, "tzinfo", None) else "TIMESTAMP"
            [(bound,)] = workspace.rows(f"SELECT {axis.sql(f'TRY_CAST({literal(str(value))} AS {kind})', kind)}")
            if bound is None or np.isnan(bound):
                wanted = "numbers" if axis.numeric else "dates or timestamps"
                raise UsageError(f"window has {value!r}, which does not fit the time column. Give {wanted}.")
            bounds[side] = bound
        if bounds[0] > bounds[1]:
            raise UsageError("window ends before it starts. Give (start, end).")
        return bounds[0], bounds[1]

    def shown_series(self, workspace: Workspace, source: str, key_types: Mapping[str, str]) -> str | None:
        """A table of the keys in `show`, with their ORDER; None if it is not given. `key_types` are by column name."""
        if self.keys is None:
            return None
        names = ", ".join(key_types)
        if not key_types:
            raise UsageError("show picks among series, and there is only one. Pass by, or leave out show.")
        if uneven := [key for key in self.keys if len(key) != len(key_types)]:
            raise UsageError(
                f"show has {uneven[0]}, but a series is named by {names}. "
                "Give a list with a value, or a tuple of values, for each series."
            )
        columns = ", ".join(map(identifier, key_types))
        series = f"(SELECT DISTINCT {columns} FROM {source})"
        cases = " ".join(f"WHEN {_has_key(key, key_types)} THEN {order}" for order, key in enumerate(self.keys))
        table = workspace.store(f"SELECT *, CASE {cases} END AS {ORDER} FROM {series} WHERE {ORDER} >= 0")
        found = {order for (order,) in workspace.rows(f"SELECT {ORDER} FROM {table}")}
        if absent := [key for order, key in enumerate(self.keys) if order not in found]:
            some = workspace.rows(f"SELECT concat_ws(', ', {columns}) FROM {series} ORDER BY ALL LIMIT 5")
            raise UsageError(
                f"show has {', '.join(map(str, absent[0]))}, which is no series of the source. "
                f"Use values of {names}, such as {'; '.join(text for (text,) in some)}."
            )
        return table


def _has_key(key: Key, key_types: Mapping[str, str]) -> str:
    """An SQL test for the rows of one series."""
    return " AND ".join(
        f"{identifier(name)} IS NULL" if text is None else f"{identifier(name)} = TRY_CAST({literal(text)} AS {kind})"
        for (name, kind), text in zip(key_types.items(), key, strict=True)
    )
