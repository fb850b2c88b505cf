"""What each method supplies for one series: how to describe its events, and how to draw them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from duckevents.reports import thinning
from duckevents.reports.axis import Floats, Span
from duckevents.reports.charts import Figure
from duckevents.reports.content import Chart, Detail, columns_for
from duckevents.reports.rows import Row, Rows, first, size
from duckevents.reports.study import BRIEF_POINTS, Series, Study
from duckevents.reports.timeline import Timeline

TOP = 10
"""The strongest events of a series stand out: they are listed first, and kept whole when a chart is thinned."""

_CLOSE_UPS = 3
_DETAIL_SHARE = 0.8  # of the time axis
_CONTEXT = 24  # the fewest points on each side of an event in its close-up


class Picture(ABC):
    """One series.

    `events` come strongest first, with at least start_time, end_time, score and a `label` that is a key of
    `colours`. `points` are its data in order of `ts`; a series that is only listed has none.
    """

    noun = "event"
    zoomable = True  # whether the main chart has a time axis, which a click on a table's row moves along
    colours: Mapping[str, str]

    def __init__(self, study: Study, series: Series, events: Rows, points: Rows) -> None:
        self.study = study
        self.axis = study.axis
        self.series = series
        self.events = events
        self.points = points
        self.in_full = series.place < study.drawn

    @abstractmethod
    def describe(self, event: Row) -> str:
        """An event in a sentence without its full stop: what, when and how big."""

    @abstractmethod
    def cells(self, event: Row) -> dict[str, str]:
        """An event as a row of a table, by heading."""

    @abstractmethod
    def paint(self, chart: Timeline) -> None:
        """Draw the series over `chart.span`."""

    def finding(self) -> str:
        """The series in a sentence: by default, its strongest event."""
        return next(map(self.describe, first(self.events, 1)), f"No {self.noun} was found")

    def summary(self) -> str:
        """The finding, unless the series was skipped."""
        return self.series.remark or self.finding()

    def absence(self) -> str:
        """What to say of a series that has no chart."""
        return self.series.remark or "Nothing to draw: it has no rows in the window"

    @property
    def strengths(self) -> Floats:
        """What the events are ranked by: their score, unless they have a `strength`."""
        return self.events.get("strength", self.events["score"])

    def facts(self) -> list[str]:
        """Short remarks to set beside the number of events."""
        return []

    def unobserved(self, schedule: Rows) -> NDArray[np.bool_]:
        """Which scheduled events fell where the series has no data."""
        return np.zeros(size(schedule), bool)

    def extent(self) -> Span:
        """The first and last time of what is drawn; NaN if there is nothing."""
        times = self.points["ts"]
        return (times[0], times[-1]) if len(times) else (np.nan, np.nan)

    @cached_property
    def span(self) -> Span | None:
        """The times to draw, or None if the series has none in the window."""
        start, end = self.extent()
        return None if np.isnan(start) else self.study.in_window((start, end))

    def zoom(self, start: float, end: float) -> Span:
        """The times that a close-up of this stretch shows."""
        assert self.span is not None
        times = self.points["ts"]
        low, high = self.span
        start, end = max(start, low), min(end, high)
        before = times[max(int(np.searchsorted(times, start)) - _CONTEXT, 0)]
        after = times[min(int(np.searchsorted(times, end)) + _CONTEXT, len(times) - 1)]
        # The nearer side sets the margin, or a long gap in the data would squeeze the event to a sliver.
        reach = min((side for side in (start - before, after - end) if side > 0), default=0.0)
        margin = max(1.5 * (end - start), min(reach, 20 * (end - start) or reach))
        return self.axis.padded((max(start - margin, low), min(end + margin, high)), 0.01)

    def main_chart(self) -> Chart:
        """The whole series. Dots that cover each other are drawn only when the reader zooms in."""
        chart = self.timeline()
        chart.coarse = self.in_full
        self.paint(chart)
        if not chart.covered:
            return Chart(self.flagged(chart))
        detail = self.timeline()
        self.paint(detail)
        return Chart(self.flagged(chart), detail=Detail(self.flagged(detail), _DETAIL_SHARE, looks_alike=True))

    def further_charts(self) -> list[Chart]:
        """What follows the main chart for a series drawn in full: by default, close-ups of its strongest events."""
        made = []
        for rank, (event, zoom) in self.featured.items():
            chart = self.timeline(zoom)
            self.paint(chart)
            made.append(Chart(chart.figure(), f"{rank}. {self.describe(event)}", columns_for(len(self.featured))))
        return made

    @cached_property
    def featured(self) -> dict[int, tuple[Row, Span]]:
        """The events that get a close-up, by rank, each with its span. None repeats another or the whole."""
        assert self.span is not None
        chosen: dict[int, tuple[Row, Span]] = {}
        for rank, event in enumerate(first(self.events, TOP if self.in_full else 0), 1):
            zoom = self.zoom(event["start_time"], event["end_time"])
            shown = any(low <= event["start_time"] and event["end_time"] <= high for _, (low, high) in chosen.values())
            if len(chosen) < _CLOSE_UPS and not shown and np.ptp(zoom) < np.ptp(self.span) / 2:
                chosen[rank] = event, zoom
        return chosen

    def timeline(self, close_up: Span | None = None) -> Timeline:
        """A chart of the whole series or of a part, with only the schedule on it so far."""
        assert self.span is not None
        chart = Timeline(self.axis, close_up or self.axis.padded(self.span, 0.004), small=close_up is not None)
        chart.schedule(self.series.schedule and self.series.schedule.sound)
        return chart

    def flagged(self, chart: Timeline) -> Figure:
        """The chart's figure, with the rank of each featured event at its place."""
        for rank, (event, _) in self.featured.items():
            chart.flag(str(rank), event["start_time"])
        return chart.figure()

    def thinned(self, chart: Timeline, signals: Sequence[Floats], limit: int = thinning.MAX_POINTS) -> NDArray[np.intp]:
        """The indices of the points to draw, which keep the extremes of `signals`."""
        if not self.in_full:
            return thinning.pick(self.points["ts"], chart.span, signals, limit=BRIEF_POINTS)
        strongest = (self.zoom(event["start_time"], event["end_time"]) for event in first(self.events, TOP))
        return thinning.pick(self.points["ts"], chart.span, signals, strongest, limit)

    def thinning_note(self, limit: int = thinning.MAX_POINTS) -> list[str]:
        """A fact that says so, if the main chart is thinned."""
        assert self.span is not None
        points = len(self.points["ts"][thinning.within(self.points["ts"], self.span)])
        return ["thinned to its extremes"] if points > (limit if self.in_full else BRIEF_POINTS) else []
