"""The usual section for a series: all of it, close-ups of its strongest events, and a table of them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from duckevents.reports import schedules, thinning
from duckevents.reports.axis import Axis, Floats, Span
from duckevents.reports.charts import Figure, Timeline
from duckevents.reports.page import Chart, Detail, Listing, Section
from duckevents.reports.study import Rows, Study, subset

LISTED = 10

_CLOSE_UPS = 3
_LEGIBLE = 2_500  # points of a line, past which it is a solid block
_PAGE_DETAIL = 120_000  # points that a page keeps for zooming in, over all its series
_CONTEXT = 24  # the fewest points on each side of an event in its close-up
_LISTED_LOCATIONS = 12
_LISTED_SCHEDULE = 200
_TIMES = ("ts", "start_time", "end_time", "peak_time")

Painter = Callable[[Timeline, np.ndarray], None]
"""Draws a series' lanes, from its points with these indices."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def nothing(title: str) -> Section:
    return Section(title, "Nothing to draw: it was skipped, or has no rows in the window.")


def timeline_section(
    study: Study,
    title: str,
    noun: str,
    times: Floats,
    signals: Sequence[Floats],
    events: Rows,
    schedule: Rows | None,
    paint: Painter,
    summarise: Painter | None = None,
    tight: bool = False,
) -> Section:
    """`events` come strongest first. Thinning keeps the extremes of `signals`.

    With `summarise`, a long series is drawn by that until the reader zooms in. `tight` close-ups show
    little but the event.
    """
    whole = study.span(times[0], times[-1]) if len(times) else None
    if whole is None:
        return nothing(title)
    axis = study.axis
    events = subset(events, (events["end_time"] >= whole[0]) & (events["start_time"] <= whole[1]))
    spans = list(zip(events["start_time"][:LISTED], events["end_time"][:LISTED], strict=True))
    zooms = [axis.padded(span, 0.15) if tight else axis.padded(_around(times, span, whole), 0.01) for span in spans]

    def figure(span: Span, painter: Painter, picked: np.ndarray, small: bool = False) -> Figure:
        timeline = Timeline(axis, span, small)
        timeline.schedule(schedule)
        painter(timeline, picked)
        return timeline.figure()

    every = np.arange(len(times))[thinning.within(times, whole)]
    summarise = summarise if len(every) > _LEGIBLE else None
    limit = max(thinning.MAX_POINTS, _PAGE_DETAIL // study.drawn if summarise else 0)
    span = axis.padded(whole, 0.004)
    full = figure(span, paint, thinning.pick(times, span, signals, zooms, limit))
    if summarise is None:
        charts = [Chart(full)]
    else:
        charts = [Chart(figure(span, summarise, every), detail=Detail(full, _LEGIBLE / len(every)))]

    close: dict[Span, str] = {}
    for (start, end), zoom in zip(spans, zooms, strict=True):
        seen = any(earlier[0] <= start and end <= earlier[1] for earlier in close)
        if len(close) < _CLOSE_UPS and not seen and zoom[1] - zoom[0] < 0.5 * (whole[1] - whole[0]):
            close[zoom] = f"{axis.show(start)} to {axis.show(end)}"
    for zoom, caption in close.items():
        charts.append(Chart(figure(zoom, paint, thinning.pick(times, zoom, signals), small=True), caption, len(close)))

    facts = [counted(len(events["start_time"]), noun)]
    listings = [listing(axis, noun, events, zooms)]
    if schedule is not None:
        due = subset(schedule, (schedule["end_time"] > whole[0]) & (schedule["start_time"] <= whole[1]))
        due["found"] = schedules.found(due["start_time"], due["end_time"], events["start_time"], events["end_time"])
        facts.append(f"{due['found'].sum():,} of {len(due['found']):,} in the schedule found")
        first = zip(due["start_time"][:_LISTED_SCHEDULE], due["end_time"][:_LISTED_SCHEDULE], strict=True)
        near = [axis.padded(_around(times, span, whole)) for span in first]
        listings.append(listing(axis, "scheduled event", due, near, order="first"))
    if summarise is not None:
        facts.append("averaged until you zoom in")
    if len(every) > limit:
        facts.append("thinned to its extremes, except around the listed events")
    return Section(title, " · ".join(facts), charts, listings)


def listing(
    axis: Axis, noun: str, rows: Rows, zooms: Sequence[Span], limit: int | None = None, order: str = "top"
) -> Listing:
    """The first rows: one for each of `zooms`, the spans that a click on them shows, or else up to `limit`."""
    total = len(next(iter(rows.values())))
    shown = min(total, len(zooms) if limit is None else limit)
    cells = [[_cell(axis, name, values[row]) for name, values in rows.items()] for row in range(shown)]
    numeric = [values.dtype.kind in "fiu" and name not in _TIMES for name, values in rows.items()]
    caption = counted(total, noun) if shown == total else f"The {order} {shown:,} of {counted(total, noun)}"
    return Listing(caption, list(rows), numeric, cells, [axis.plotted(zoom) for zoom in zooms])


def _around(times: Floats, span: Span, whole: Span) -> Span:
    start, end = max(span[0], whole[0]), min(span[1], whole[1])
    before = times[max(int(np.searchsorted(times, start)) - _CONTEXT, 0)]
    after = times[min(int(np.searchsorted(times, end)) + _CONTEXT, len(times) - 1)]
    # The nearer side sets the margin, or a long gap in the data would squeeze the event to a sliver.
    reach = min((side for side in (start - before, after - end) if side > 0), default=0.0)
    margin = max(1.5 * (end - start), min(reach, 20 * (end - start) or reach))
    return max(start - margin, whole[0]), min(end + margin, whole[1])


def _cell(axis: Axis, name: str, value: Any) -> str:
    if isinstance(value, np.ndarray):
        more = len(value) - _LISTED_LOCATIONS
        return ", ".join(value[:_LISTED_LOCATIONS]) + (f" and {more:,} more" if more > 0 else "")
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and not np.isfinite(value)):
        return ""
    if name in _TIMES:
        return axis.show(value)
    if isinstance(value, np.number):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"
    return str(value)
