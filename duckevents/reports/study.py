"""One call's result, its series in order of strength, and their rows as arrays."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from duckevents import catalogue
from duckevents.catalogue.spec import TIME, TableName
from duckevents.engine.call import STACKED_VALUE
from duckevents.engine.columns import INTERNAL, layout
from duckevents.engine.invocation import call_sql, checked_call, constant, with_tables
from duckevents.engine.planner import stacked
from duckevents.engine.quoting import identifier
from duckevents.engine.sources import relation
from duckevents.reports import notices, schedules
from duckevents.reports.axis import Axis, Span, is_time, is_zoned
from duckevents.reports.rows import Rows
from duckevents.reports.schedules import Schedule
from duckevents.reports.view import ORDER, View
from duckevents.reports.workspace import Workspace

BRIEF_POINTS = 1_000
"""The most points in the chart of a series that is not drawn in full."""

PLACE = f"{INTERNAL}_place"
"""The column that holds a series' place on the page."""

_MAX_LISTED = 10_000  # series in the overview
_PAGE_POINTS = 300_000  # in all the brief charts of a page
_CHART_POINTS = 30  # what a chart with no points adds to the page, in points

# A result cannot tell a skipped series from one in which nothing was found. These calls give rows for all the others.
_WITNESSES: dict[str, tuple[str, dict[str, Any]]] = {
    "mmpp_detect": ("mmpp_score", {}),
    "threshold_detect": ("threshold_detect", {"epsilon": 1 - 1e-9, "direction": "both"}),
    "cascade_sessions": ("cascade_states", {}),
    "rank_scan": ("rank_scan", {"alpha": 1}),
    "subset_scan": ("subset_scan", {"top": 1, "direction": "both"}),
}


class Series(NamedTuple):
    """One series of the source. `place` is 0 for the strongest, and `extent` is its first and last time.

    `keys` are its key's values as text. A series that was skipped has a `remark` that says so.
    """

    place: int
    title: str
    keys: Sequence[str]
    extent: Span
    schedule: Schedule | None
    remark: str = ""


class Study:
    """Runs a function into the table `result`, and reads what its pictures need.

    `rank` orders the series. Of them, the first `drawn` are drawn in full, the first `charted` have at least a
    brief chart, and the first `listed` are in the overview. `tables` gives each table argument's name.
    `caught` is the list to which warnings are added as they come.
    """

    def __init__(
        self,
        workspace: Workspace,
        name: str,
        arguments: Mapping[str, Any],
        view: View,
        caught: list[warnings.WarningMessage],
    ) -> None:
        self.workspace = workspace
        self.name = name
        self.view = view
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._caught = caught
        self.total = self.listed = self.charted = self.drawn = 0
        self._ranked = ""
        self.tables = {
            key: workspace.name_of(table, argument.name)
            for argument in catalogue.table_functions()[name].arguments
            if (given := arguments.get(argument.name)) is not None and isinstance(argument.kind, TableName)
            for key, table in argument.kind.tables(argument.name, given).items()
        }
        self.arguments = with_tables(catalogue.table_functions()[name], arguments, self.tables)

        # Binding the call checks it, and the rest of the checks come before the long wait for its result.
        query = call_sql(name, self.arguments)
        workspace.types(f"({query})")
        self.call = checked_call(workspace.con, name, self.arguments)
        self.options = self.call.options
        self.source = stacked(self.call, relation(self.options.source))
        self.types = workspace.types(self.source)
        self.keys, self.roles, _ = layout(self.call, "source", tuple(self.types))
        self.key_list = "".join(f"{identifier(key)}, " for key in self.keys)
        self.timed = "time" in self.roles
        if self.timed and self.types[self.roles["time"]].startswith(("VARCHAR", "ENUM")):
            time = self.column("time")
            self.source = f"(SELECT * REPLACE (TRY_CAST({time} AS TIMESTAMP) AS {time}) FROM {self.source})"
            self.types = workspace.types(self.source)
        self.axis = self._axis()
        if is_zoned(self.axis.kind):
            self.notes.append(f"Times are in {self.axis.zone}.")
        self.window = view.window_on(self.axis, workspace)
        self._schedule: tuple[str, list[str]] | None = None
        if view.schedule is not None and self.timed:
            self._schedule = schedules.store(workspace, view, self.axis, self.keys)
            self.warnings += schedules.complaints(workspace, self._schedule[0])
        self._shown = view.shown_series(workspace, self.source, {key: self.types[key] for key in self.keys})
        self.result = workspace.store(query)
        self._skipped = notices.skipped(caught)

    def column(self, role: str) -> str:
        """The source's column with this role, quoted for SQL."""
        return identifier(self.roles[role])

    def side_table(self, argument: str) -> str:
        """What to put after FROM to read one of the call's other tables."""
        return relation(getattr(self.options, argument))

    def rank(self, events: str, strength: str, bins: str | None = None) -> list[Series]:
        """The listed series, strongest first. `strength` is an SQL aggregate over a series' rows of `events`.

        The series and their extents are the source's, or else those of the table `bins`, whose times are `ts`.
        """
        keys = self.key_list
        shown = self._shown or f"(SELECT 0 AS {ORDER})"
        ties = "".join(f", s.{identifier(key)}" for key in self.keys)
        time = self.axis.sql("ts" if bins else self.column("time")) if self.timed else "NULL::DOUBLE"
        self._ranked = self.workspace.store(f"""
            WITH {INTERNAL}_times AS (
                SELECT {keys}if(isfinite({time}), {time}, NULL) AS {INTERNAL}_time FROM {bins or self.source}
            ), {INTERNAL}_series AS (
                SELECT {keys}count(*) AS {INTERNAL}_rows,
                    min({INTERNAL}_time) AS {INTERNAL}_first, max({INTERNAL}_time) AS {INTERNAL}_last
                FROM {INTERNAL}_times GROUP BY ALL HAVING count(*) > 0
            ), {INTERNAL}_strengths AS (
                SELECT {keys}{strength} AS {INTERNAL}_strength FROM {events} GROUP BY ALL
            )
            SELECT s.*, count(*) OVER () AS {INTERNAL}_total,
                row_number() OVER (ORDER BY {ORDER}, {INTERNAL}_strength DESC NULLS LAST{ties}) - 1 AS {PLACE}
            FROM {INTERNAL}_series AS s
            LEFT JOIN {INTERNAL}_strengths AS r ON {same_keys(self.keys, "s", "r")}
            JOIN {shown} AS w ON {same_keys(self.keys if self._shown else (), "s", "w")}
            QUALIFY {PLACE} < {_MAX_LISTED}
        """)
        texts = ", ".join(f"coalesce({identifier(key)}::VARCHAR, 'NULL')" for key in self.keys)
        rows = self.workspace.rows(f"""
            SELECT {INTERNAL}_total, {INTERNAL}_rows, [{texts}],
                coalesce({INTERNAL}_first, 'nan'), coalesce({INTERNAL}_last, 'nan')
            FROM {self._ranked} ORDER BY {PLACE}
        """)
        self._allot(rows[0][0] if rows else 0, [row[1] for row in rows])
        remarks = self._remarks()
        titles = (", ".join(map(" ".join, zip(self.keys, texts, strict=True))) for _, _, texts, *_ in rows)
        return [
            Series(place, title, texts, (start, end), schedule, remarks.get(place, ""))
            for place, (title, (_, _, texts, start, end), schedule) in enumerate(
                zip(titles, rows, self._schedules(), strict=True)
            )
        ]

    def placed(self, table: str) -> str:
        """The rows of `table` that belong to listed series, each with its PLACE."""
        same = same_keys(self.keys, "s", "c")
        return f"(SELECT s.*, c.{PLACE} FROM {table} AS s JOIN {self._ranked} AS c ON {same})"

    def series_at(self, places: Iterable[int]) -> str:
        """A table of the keys of the series with these places."""
        return f"(FROM {self._ranked} WHERE list_contains({[*map(int, places)]}, {PLACE}))"

    def companion(self, name: str, series: int | None = None, among: str | None = None, **changes: Any) -> str:
        """A table with the result of a sister function, or of this one with `changes` to its arguments.

        It has all series, or at least the first `series`, or at least those `among` the keys of a table.
        """
        if name == self.name and not changes:
            return self.result
        known = {argument.name for argument in catalogue.table_functions()[name].arguments}
        arguments = {key: value for key, value in self.arguments.items() if key in known}
        arguments |= {"by": list(self.keys), "on_error": "skip", **changes}
        if series is not None:
            among = self.series_at(range(series))
        query = call_sql(name, arguments)
        if among is not None and self.keys and not self.call.joint:
            rows = f"FROM {self.source} AS s SEMI JOIN {among} AS c ON {same_keys(self.keys, 's', 'c')}"
            arguments["source"] = f"{INTERNAL}_chosen"
            if self.call.stacked:
                # These rows are stacked already.
                arguments["value_col" if "value_col" in arguments else "weight_col"] = STACKED_VALUE
            query = f"WITH {INTERNAL}_chosen AS ({rows}) {call_sql(name, arguments)}"
        given = len(self._caught)
        table = self.workspace.store(query)
        if changes:
            del self._caught[given:]  # they are about a call that the user did not make
        return table

    def count(self, table: str) -> int:
        """The number of a table's rows."""
        [(rows,)] = self.workspace.rows(f"SELECT count(*) FROM {table}")
        return rows

    def fetch(
        self,
        table: str,
        columns: Mapping[str, str],
        order: str,
        series: int | None = None,
        keys: Sequence[str] | None = None,
    ) -> list[Rows]:
        """SQL expressions over `table`, by name, for each listed series. Past the first `series`, each has no rows.

        A row belongs to the series that share its `keys`, which are by default all of them.
        """
        hidden = {key: f"{INTERNAL}_key_{index}" for index, key in enumerate(self.keys if keys is None else keys)}
        named = [f"{value} AS {identifier(name)}" for name, value in columns.items()]
        named += [f"{identifier(key)} AS {alias}" for key, alias in hidden.items()]
        same = [f"c.{identifier(key)} IS NOT DISTINCT FROM r.{alias}" for key, alias in hidden.items()]
        fetched = self.workspace.arrow(f"""
            SELECT * FROM (
                SELECT c.{PLACE}, {", ".join(f"r.{identifier(name)}" for name in columns)}
                FROM (SELECT {", ".join(named)} FROM {table}) AS r
                JOIN {self._ranked} AS c ON {" AND ".join(same) or "true"}
                WHERE c.{PLACE} < {self.listed if series is None else series}
            ) ORDER BY {PLACE}, {order}
        """)
        bounds = np.searchsorted(fetched[PLACE].to_numpy(), np.arange(self.listed + 1))
        arrays = {name: fetched[name].to_numpy() for name in columns}
        return [{name: array[start:stop] for name, array in arrays.items()} for start, stop in pairwise(bounds)]

    def columns(self, function: str, *names: str) -> dict[str, str]:
        """For `fetch`: those of the named columns that `function` has, with times on the axis and lists as text."""
        types = {column.name: column.type for column in catalogue.table_functions()[function].columns}

        def read(name: str) -> str:
            if types[name] == TIME:
                return self.axis.sql(identifier(name))
            return f"{identifier(name)}::VARCHAR[]" if getattr(types[name], "many", False) else identifier(name)

        return {name: read(name) for name in names if name in types}

    def visible(self, table: str, start: str = "start_time", end: str = "end_time") -> str:
        """The rows of `table` that reach into the window."""
        tests = [
            f"{self.axis.sql(column)} {sign} {constant(bound)}"
            for column, sign, bound in ((end, ">=", self.window[0]), (start, "<=", self.window[1]))
            if np.isfinite(bound)
        ]
        return f"(FROM {table} WHERE {' AND '.join(tests)})" if tests else table

    def of_shown(self, table: str) -> str:
        """The rows of `table` that belong to the series in `show`; all of them if it was not given."""
        if self._shown is None:
            return table
        return f"(FROM {table} AS s SEMI JOIN {self._shown} AS w ON {same_keys(self.keys, 's', 'w')})"

    def measurements(self, **columns: str) -> list[Rows]:
        """The source's rows for each charted series, in order of time, which is `ts`."""
        time = self.axis.sql(self.column("time"))
        known = f"(FROM {self.source} WHERE isfinite({time}))"
        return self.fetch(known, {"ts": time, **columns}, ", ".join(["ts", *columns]), self.charted)

    def place_of(self, instant: datetime | float) -> float:
        """An argument that is a time, on the axis."""
        if not isinstance(instant, datetime):
            return instant
        kind = "TIMESTAMPTZ" if instant.tzinfo and is_zoned(self.axis.kind) else "TIMESTAMP"
        stamp = instant if kind == "TIMESTAMPTZ" else instant.replace(tzinfo=None)
        [(place,)] = self.workspace.rows(f"SELECT {self.axis.sql(f'{constant(stamp)}::{kind}', kind)}")
        return place

    def in_window(self, span: Span) -> Span | None:
        """The part of a span that is in the window, if any."""
        start, end = max(span[0], self.window[0]), min(span[1], self.window[1])
        return self.axis.padded((start, end)) if start <= end else None

    def _axis(self) -> Axis:
        [(zone,)] = self.workspace.rows("SELECT current_setting('TimeZone')")
        name = self.roles.get("time", "")
        kind = self.types.get(name, "DOUBLE")
        whole = self.timed and not is_time(kind)
        if whole:
            time = f"{self.column('time')}::DOUBLE"
            whole = not self.workspace.rows(f"FROM {self.source} SELECT 1 WHERE {time} <> round({time}) LIMIT 1")
        return Axis(name, kind, getattr(self.options, "tz", None) or zone, whole)

    def _allot(self, total: int, sizes: Sequence[int]) -> None:
        """Share the page among the listed series, which have these numbers of rows."""
        self.total = total
        self.listed = len(sizes)
        self.drawn = self.view.drawn(self.listed)
        points = np.cumsum(np.minimum(sizes[self.drawn :], BRIEF_POINTS) + _CHART_POINTS)
        self.charted = self.drawn + int((points <= _PAGE_POINTS).sum())

    def _remarks(self) -> dict[int, str]:
        """By place, what to say of each series that is not known to have been judged."""
        if not self._skipped:
            return {}
        every = f"(SELECT DISTINCT {self.key_list}true FROM {self.source})"
        unjudged = self._absent(every, self.result)
        if self.count(unjudged) > self._skipped and self.name in _WITNESSES:
            name, changes = _WITNESSES[self.name]
            unjudged = self._absent(unjudged, self.companion(name, among=unjudged, on_error="skip", **changes))
        certain = self.count(unjudged) <= self._skipped
        remark = "Skipped, and so not judged" if certain else "No result, and it may be among those that were skipped"
        return {place: remark for (place,) in self.workspace.rows(f"SELECT {PLACE} FROM {self.placed(unjudged)}")}

    def _absent(self, series: str, table: str) -> str:
        """A table of those `series` that have no row in `table`."""
        return self.workspace.store(f"FROM {series} AS s ANTI JOIN {table} AS r ON {same_keys(self.keys, 's', 'r')}")

    def _schedules(self) -> Sequence[Schedule | None]:
        if self._schedule is None:
            return [None] * self.listed
        table, keys = self._schedule
        order = "start_time, end_time, name"
        if keys or not self.listed:
            return [*map(schedules.split, self.fetch(table, schedules.COLUMNS, order, keys=keys))]
        return [schedules.split(self.fetch(table, schedules.COLUMNS, order, series=1, keys=())[0])] * self.listed


def same_keys(keys: Sequence[str], left: str, right: str) -> str:
    """An SQL test that rows of two tables are of one series."""
    tests = (f"{left}.{key} IS NOT DISTINCT FROM {right}.{key}" for key in map(identifier, keys))
    return " AND ".join(tests) or "true"
