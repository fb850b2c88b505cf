"""A source summed by bin and by its dimensions, from which any segment's course and its parts are read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from duckevents.engine.columns import INTERNAL
from duckevents.engine.invocation import constant
from duckevents.engine.quoting import identifier
from duckevents.reports.axis import Floats
from duckevents.reports.bins import totals_sql
from duckevents.reports.quantity import Quantity
from duckevents.reports.rows import Row, Rows
from duckevents.reports.study import PLACE, Study
from duckevents_udfs.data.clock import WEEK, Clock
from duckevents_udfs.data.timegrid.lattice import MONDAY, Lattice

_BIN, _VALUE, _EXPOSURE = (f"{INTERNAL}_{name}" for name in ("bin", "value", "exposure"))
_REPEATS = 4  # stretches on each side of an incident that it may be compared with


class Course(NamedTuple):
    """The metric in each of some bins, in a segment and in the rest of its table."""

    edges: Floats
    inside: Floats
    outside: Floats


class Leaves:
    """Bins are numbered on the page's axis, so they follow the wall clock."""

    def __init__(self, study: Study, measured: Quantity) -> None:
        self.study = study
        self.quantity = measured
        self._clock: Clock = study.axis.clock
        every = study.options.every
        time = study.axis.sql(study.column("time"))
        if getattr(every, "months", 0):
            self.lattice = Lattice("month", every.months, 0.0)
            place = f"date_diff('month', TIMESTAMP '1970-01-01', make_timestamp({time}::BIGINT))"
        else:
            self.lattice = Lattice("elapsed", self._clock.span(every, "every"), 0.0 if study.axis.numeric else MONDAY)
            place = f"({time} - {constant(self.lattice.phase)})"
        number = f"floor({place} / {constant(self.lattice.width)} + {1e-9 * study.axis.numeric})::BIGINT"
        limit = ""
        if study.options.until is not None:
            limit = f"AND {number} < {self.bin_of(study.place_of(study.options.until))}"
        value, exposure = totals_sql(study)
        dimensions = "".join(f"{identifier(name)}, " for name in study.call.dimensions)
        sums = f"""(
            SELECT {study.key_list}{dimensions}{number} AS {_BIN},
                ({value})::DOUBLE AS {_VALUE}, ({exposure})::DOUBLE / {measured.scale!r} AS {_EXPOSURE}
            FROM {study.source} WHERE isfinite({time}) {limit} GROUP BY ALL
        )"""
        self._table = study.workspace.store(f"FROM {study.placed(sums)}")
        extents = study.workspace.rows(f"SELECT {PLACE}, min({_BIN}), max({_BIN}) + 1 FROM {self._table} GROUP BY ALL")
        self._extents = {place: (start, stop) for place, start, stop in extents}

    def bin_of(self, time: float) -> int:
        """The number of the bin that a time is in."""
        return int(self.lattice.containing(np.array([time]), self._clock)[0])

    def end(self) -> float:
        """The end of the last bin that has any row."""
        stop = max((stop for _, stop in self._extents.values()), default=None)
        return np.nan if stop is None else float(self.lattice.starts(np.array([stop]), self._clock)[0])

    def course(self, incident: Row, context: int) -> Course:
        """An incident's bins and up to so many on each side. A total is zero where there are no rows."""
        start, stop = self._bins(incident)
        low, high = self._extents[incident["series"].place]
        bins = np.arange(min(max(start - context, low), start), max(min(stop + context, high), stop) + 1)
        rows = self._sums(incident, f"{_BIN} - {bins[0]}", f"{_BIN} >= {bins[0]} AND {_BIN} < {bins[-1]}")
        values, exposures = (np.zeros((2, len(bins) - 1)) for _ in range(2))
        cells = rows["inside"].astype(int), rows["part"]
        values[cells], exposures[cells] = rows["value"], rows["exposure"]
        if not self.quantity.adds_up:
            values /= np.where(exposures > 0, exposures, np.nan)
        return Course(self.lattice.starts(bins, self._clock), values[1], values[0])

    def split(self, incident: Row, dimension: str) -> Rows | None:
        """For each `name` of a dimension's values, the change as a total, `inside` the segment and `outside` it.

        The function does not say what it expected of each value. So the usual is taken from like stretches nearby,
        and within the segment is moved until the changes add up to the incident's impact. None if there are none.
        """
        start, stop = self._bins(incident)
        period = self._period(stop - start)
        repeats = self._repeats(incident, period)
        if not repeats:
            return None
        repeat = f"floor(({_BIN} - {start}) / {period})::INTEGER"
        chosen = f"list_contains({[0, *repeats]}, {repeat}) AND {_BIN} - {repeat} * {period} < {stop}"
        rows = self._sums(incident, repeat, chosen, f"coalesce({identifier(dimension)}::VARCHAR, 'NULL')")
        names, codes = np.unique(rows["name"].astype(str), return_inverse=True)
        values, exposures = (np.zeros((2 * _REPEATS + 1, 2, len(names))) for _ in range(2))
        cells = rows["part"], rows["inside"].astype(int), codes  # the earlier stretches count from the end
        values[cells], exposures[cells] = rows["value"], rows["exposure"]

        usual = self._typical(values, exposures, repeats)
        expected = values[usual].mean(axis=0)
        if not self.quantity.adds_up:
            exposed = exposures[usual].mean(axis=0)
            overall = expected.sum() / (exposed.sum() or 1)
            expected = exposures[0] * np.where(exposed > 0, expected / np.where(exposed > 0, exposed, 1), overall)
        outside, inside = values[0] - expected
        shares = next((own for own in np.abs([expected[1], values[0, 1], exposures[0, 1]]) if own.any()), None)
        if shares is None:
            return None
        inside += (incident["impact"] - inside.sum()) * shares / shares.sum()
        return {"name": names.astype(object), "inside": inside, "outside": outside}

    def _bins(self, incident: Row) -> tuple[int, int]:
        start = self.bin_of(incident["start_time"])
        return start, max(self.bin_of(incident["end_time"]), start + 1)

    def _period(self, length: int) -> int:
        """The bins from one like stretch to the next: whole weeks, if bins divide a week."""
        dated = not self.study.axis.numeric and self.lattice.axis != "month"
        week = int(WEEK // self.lattice.width) if dated and WEEK % self.lattice.width == 0 else 1
        return -(-length // week) * week

    def _repeats(self, incident: Row, period: int) -> list[int]:
        """The like stretches that the data has, in periods from the incident. Those after a shift are not usual."""
        start, stop = self._bins(incident)
        low, high = self._extents[incident["series"].place]
        nearby = range(-_REPEATS, 0 if incident["kind"] == "shift" else _REPEATS + 1)
        return [step for step in nearby if step and low <= start + step * period and stop + step * period <= high]

    def _typical(self, values: Floats, exposures: Floats, repeats: Sequence[int]) -> list[int]:
        """The half of the stretches that are nearest to their median, since others may hold incidents of their own."""
        levels = values[list(repeats)].sum(axis=2)
        if not self.quantity.adds_up:
            exposed = exposures[list(repeats)].sum(axis=2)
            levels = levels / np.where(exposed > 0, exposed, np.inf) * exposures[0].sum(axis=1)
        distances = np.abs(levels - np.median(levels, axis=0)).sum(axis=1)
        return [repeats[at] for at in np.argsort(distances, kind="stable")[: (len(repeats) + 1) // 2]]

    def _sums(self, incident: Row, part: str, chosen: str, name: str = "''") -> Rows:
        """The value and exposure of the chosen leaves, by two expressions and by whether they are in the segment."""
        table = self.study.workspace.arrow(f"""
            SELECT coalesce({incident["segment"]}, false), {part}, {name},
                coalesce(sum({_VALUE}), 0), coalesce(sum({_EXPOSURE}), 0)
            FROM {self._table} WHERE {PLACE} = {incident["series"].place} AND {chosen} GROUP BY 1, 2, 3
        """)
        names = ("inside", "part", "name", "value", "exposure")
        return {name: column.to_numpy() for name, column in zip(names, table.columns, strict=True)}
