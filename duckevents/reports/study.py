"""One call's result, the series chosen for drawing, and their rows as arrays."""

import os
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from duckevents import catalogue
from duckevents.catalogue.spec import TIME, TableName
from duckevents.engine.columns import INTERNAL, layout
from duckevents.engine.invocation import call_sql, checked_call, constant
from duckevents.engine.quoting import identifier, literal
from duckevents.reports import schedules
from duckevents.reports.axis import Axis, Span, is_zoned
from duckevents.reports.workspace import Workspace, scan
from duckevents_udfs.data.errors import UsageError

Rows = dict[str, np.ndarray]

_USUAL_SERIES = 12
_MAX_SERIES = 200
_PLACE = f"{INTERNAL}_place"


class Selection(NamedTuple):
    """What the user asked to see. Each of `keys` is a series' key values, as text."""

    keys: list[tuple[str | None, ...]] | None
    limit: int
    window: Sequence[Any] | None

    @classmethod
    def checked(cls, show: Any, max_series: Any, window: Any) -> Self:
        keys = None
        if show is not None:
            many = hasattr(show, "__iter__") and not isinstance(show, str | tuple)
            wanted = (key if isinstance(key, tuple | list) else [key] for key in (show if many else [show]))
            keys = list(dict.fromkeys(tuple(None if part is None else str(part) for part in key) for key in wanted))
            if not 1 <= len(keys) <= _MAX_SERIES:
                raise UsageError(f"show lists {len(keys):,} series. Give from 1 to {_MAX_SERIES}.")
        if max_series is None:
            max_series = len(keys) if keys else _USUAL_SERIES
        if not isinstance(max_series, Integral) or not 1 <= int(max_series) <= _MAX_SERIES:
            raise UsageError(f"max_series={max_series!r} is not valid. Give a whole number from 1 to {_MAX_SERIES}.")
        if window is not None and not (isinstance(window, tuple | list) and len(window) == 2):
            raise UsageError(f"window={window!r} is not valid. Give (start, end); either may be None.")
        return cls(keys, int(max_series), window)


class Study:
    """Runs the function into the table `result`. After `choose`, `fetch` gives a Rows for each series drawn."""

    def __init__(
        self, workspace: Workspace, name: str, arguments: Mapping[str, Any], selection: Selection, schedule: Any
    ) -> None:
        self.workspace, self.name, self.notes = workspace, name, list[str]()
        self._selection, self._chosen, self.drawn = selection, "", 0
        self._arguments = {key: value for key, value in arguments.items() if value is not None}
        shown = dict(self._arguments)
        for argument in catalogue.table_functions()[name].arguments:
            given = self._arguments.get(argument.name)
            if isinstance(argument.kind, TableName) and given is not None and argument.kind.names_table(given):
                self._arguments[argument.name] = workspace.name_of(arguments[argument.name], argument.name)
                # A page gets passed on, so it names files without their folders.
                table = self._arguments[argument.name]
                shown[argument.name] = "a data frame" if table.startswith(INTERNAL) else os.path.basename(table)

        # Binding the call checks it, and the rest of the checks come before the long wait for its result.
        query = call_sql(name, self._arguments)
        self.shown_sql = _as_typed(name, shown)
        workspace.types(f"({query})")
        self.call = checked_call(workspace.con, name, self._arguments)
        [(zone,)] = workspace.rows("SELECT current_setting('TimeZone')")
        self.options = self.call.options
        self.source = scan(self.options.source)
        self._types = workspace.types(self.source)
        self.keys, self.roles, _ = layout(self.call, "source", tuple(self._types))
        kind = self._types[self.roles["time"]] if "time" in self.roles else "DOUBLE"
        self.axis = Axis(kind, getattr(self.options, "tz", None) or zone)
        if is_zoned(kind):
            self.notes.append(f"Times are in {self.axis.zone}.")
        self.window = self._window()
        self._schedule = None
        if schedule is not None:
            self._schedule = schedules.query(workspace, workspace.name_of(schedule, "schedule"), self.axis, self.keys)
        self._wanted = self._wanted_series()
        self.result = workspace.store(query)

    def column(self, role: str) -> str:
        return identifier(self.roles[role])

    def choose(self, relation: str, strength: str) -> list[str]:
        """Settle which series are drawn, by an aggregate over each one's rows of `relation`; give their titles."""
        keys = "".join(f"{identifier(key)}, " for key in self.keys)
        self._chosen = self.workspace.store(f"""
            SELECT * EXCLUDE ({INTERNAL}_order), count(*) OVER () AS {INTERNAL}_total,
                row_number() OVER (ORDER BY {INTERNAL}_order, {INTERNAL}_strength DESC NULLS LAST, {keys}1) AS {_PLACE}
            FROM (
                SELECT s.*, r.{INTERNAL}_strength FROM {self._wanted} AS s LEFT JOIN (
                    SELECT {keys}{strength} AS {INTERNAL}_strength FROM {relation} GROUP BY ALL
                ) AS r ON {_same(self.keys, "s", "r")}
            )
            QUALIFY {_PLACE} <= {self._selection.limit}
        """)
        texts = "".join(f", {identifier(key)}::VARCHAR" for key in self.keys)
        rows = self.workspace.rows(f"SELECT {INTERNAL}_total{texts} FROM {self._chosen} ORDER BY {_PLACE}")
        self.drawn = len(rows)
        if rows and rows[0][0] > len(rows):
            which = "first" if self._selection.keys else "top"
            self.notes.append(f"Of {rows[0][0]:,} series, only the {which} {len(rows)} are drawn.")
        return [
            ", ".join(f"{key} {'NULL' if text is None else text}" for key, text in zip(self.keys, row[1:], strict=True))
            for row in rows
        ]

    def companion(self, name: str) -> str:
        """The result of a sister function with the same arguments, for at least the series that are drawn."""
        if name == self.name:
            return self.result
        function = catalogue.table_functions()[name]
        known = {argument.name for argument in function.arguments}
        arguments = {key: value for key, value in self._arguments.items() if key in known}
        arguments |= {"by": list(self.keys), "on_error": "skip"}
        if not self.keys or self.call.joint or not self._chosen:
            return self.workspace.store(call_sql(name, arguments))
        drawn = f"FROM {self.source} AS s SEMI JOIN {self._chosen} AS c ON {_same(self.keys, 's', 'c')}"
        arguments["source"] = f"{INTERNAL}_drawn"
        return self.workspace.store(f"WITH {INTERNAL}_drawn AS ({drawn}) {call_sql(name, arguments)}")

    def fetch(self, relation: str, order: str, keys: Sequence[str] | None = None, **columns: str) -> list[Rows]:
        """SQL expressions over `relation`, whose rows belong to the series that share their `keys`."""
        keys = self.keys if keys is None else keys
        named = [f"{value} AS {identifier(name)}" for name, value in columns.items()]
        hidden = {key: f"{INTERNAL}_key_{index}" for index, key in enumerate(keys)}
        named += [f"{identifier(key)} AS {alias}" for key, alias in hidden.items()]
        same = [f"c.{identifier(key)} IS NOT DISTINCT FROM r.{alias}" for key, alias in hidden.items()]
        table = self.workspace.arrow(f"""
            SELECT * FROM (
                SELECT c.{_PLACE}, {", ".join(f"r.{identifier(name)}" for name in columns)}
                FROM (SELECT {", ".join(named)} FROM {relation}) AS r
                JOIN {self._chosen} AS c ON {" AND ".join(same) or "true"}
            ) ORDER BY {_PLACE}, {order}
        """)
        bounds = np.searchsorted(table[_PLACE].to_numpy(), np.arange(self.drawn + 1) + 1)
        arrays = {name: table[name].to_numpy() for name in columns}
        return [{name: array[start:stop] for name, array in arrays.items()} for start, stop in pairwise(bounds)]

    def records(self, relation: str, function: str, order: str, *names: str) -> list[Rows]:
        """Those of the named columns that `function` has, with times placed on the axis and lists as text."""
        types = {column.name: column.type for column in catalogue.table_functions()[function].columns}

        def read(name: str) -> str:
            if types[name] == TIME:
                return self.axis.sql(identifier(name))
            return identifier(name) + ("::VARCHAR[]" if getattr(types[name], "many", False) else "")

        return self.fetch(relation, order, **{name: read(name) for name in names if name in types})

    def visible(self, relation: str, start: str = "start_time", end: str = "end_time") -> str:
        """The rows of `relation` that reach into the window."""
        tests = [
            f"{self.axis.sql(column)} {sign} {constant(bound)}"
            for column, sign, bound in ((end, ">=", self.window[0]), (start, "<=", self.window[1]))
            if np.isfinite(bound)
        ]
        return f"(FROM {relation} WHERE {' AND '.join(tests)})" if tests else relation

    def measurements(self, **columns: str) -> list[Rows]:
        """The source's rows in order of time, which is `ts`."""
        time = self.column("time")
        known = f"(FROM {self.source} WHERE isfinite({time}{'::DOUBLE' * self.axis.numeric}))"
        return self.fetch(known, ", ".join(["ts", *columns]), ts=self.axis.sql(time), **columns)

    def schedule(self) -> list[Rows | None]:
        if self._schedule is None:
            return [None] * self.drawn
        relation, keys = self._schedule
        columns = {name: f"{INTERNAL}_{name}" for name in ("start_time", "end_time", "name")}
        return [*self.fetch(relation, "start_time, end_time, name", keys, **columns)]

    def span(self, start: float, end: float) -> Span | None:
        """The part of a series' extent that is in the window."""
        start, end = max(start, self.window[0]), min(end, self.window[1])
        return self.axis.padded((start, end)) if start <= end else None

    def _window(self) -> Span:
        bounds = [-np.inf, np.inf]
        for side, value in enumerate(self._selection.window or ()):
            if value is None:
                continue
            kind = "DOUBLE" if self.axis.numeric else "TIMESTAMPTZ" if getattr(value, "tzinfo", None) else "TIMESTAMP"
            placed = self.axis.sql(f"TRY_CAST({literal(str(value))} AS {kind})", kind)
            [(bound,)] = self.workspace.rows(f"SELECT {placed}")
            if bound is None or np.isnan(bound):
                wanted = "numbers" if self.axis.numeric else "dates or timestamps"
                raise UsageError(f"window has {value!r}, which does not fit the time column. Give {wanted}.")
            bounds[side] = bound
        if bounds[0] > bounds[1]:
            raise UsageError("window ends before it starts. Give (start, end).")
        return bounds[0], bounds[1]

    def _wanted_series(self) -> str:
        """A table of the series that may be drawn, with the order that the user listed them in."""
        wanted, keys = self._selection.keys, "".join(f"{identifier(key)}, " for key in self.keys)
        series = f"SELECT DISTINCT {keys}0 AS {INTERNAL}_order FROM {self.source}"
        if wanted is None:
            return f"({series})"
        if not self.keys:
            raise UsageError("show picks among series, and there is only one. Pass by, or leave out show.")
        if uneven := [key for key in wanted if len(key) != len(self.keys)]:
            raise UsageError(
                f"show has {uneven[0]}, but a series is named by {', '.join(self.keys)}. "
                "Give a list with a value, or a tuple of values, for each series."
            )
        cases = " ".join(f"WHEN {self._is(key)} THEN {order}" for order, key in enumerate(wanted))
        table = self.workspace.store(
            f"FROM (SELECT {keys}CASE {cases} END AS {INTERNAL}_order FROM ({series})) WHERE {INTERNAL}_order >= 0"
        )
        found = {order for (order,) in self.workspace.rows(f"SELECT {INTERNAL}_order FROM {table}")}
        if absent := [key for order, key in enumerate(wanted) if order not in found]:
            some = self.workspace.rows(f"SELECT concat_ws(', ', {keys}NULL) FROM ({series}) ORDER BY ALL LIMIT 5")
            raise UsageError(
                f"show has {', '.join(map(str, absent[0]))}, which is no series of the source. "
                f"Use values of {', '.join(self.keys)}, such as {'; '.join(text for (text,) in some)}."
            )
        return table

    def _is(self, key: Sequence[str | None]) -> str:
        tests = []
        for name, text in zip(self.keys, key, strict=True):
            column = identifier(name)
            if text is None:
                tests.append(f"{column} IS NULL")
            else:
                tests.append(f"{column} = TRY_CAST({literal(text)} AS {self._types[name]})")
        return " AND ".join(tests)


def _as_typed(name: str, arguments: Mapping[str, Any]) -> str:
    """The call for a reader, without the quotes and casts that make `call_sql` safe to run."""
    texts = {key: repr(value) if type(value) is float else constant(value) for key, value in arguments.items()}
    parts = [texts.pop("source"), *(f"{key} => {text}" for key, text in texts.items())]
    return f"FROM {name}({', '.join(parts)})"


def _same(keys: Sequence[str], left: str, right: str) -> str:
    tests = (f"{left}.{key} IS NOT DISTINCT FROM {right}.{key}" for key in map(identifier, keys))
    return " AND ".join(tests) or "true"


def subset(rows: Rows, which: Any) -> Rows:
    return {name: values[which] for name, values in rows.items()}
