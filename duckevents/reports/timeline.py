"""A chart of lanes over one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from duckevents.reports import charts, thinning, wording
from duckevents.reports.axis import Axis, Floats, Span
from duckevents.reports.charts import BLUE, GREEN, GREY, GRID, INK, Figure, Trace, numbers, text, tint
from duckevents.reports.rows import Rows

_LABELS = 25  # the most scheduled events that are named without a hover
_LABEL_LETTERS = 28
_LABEL_HEIGHT = 18
_GAP = 9  # pixels between lanes
_BOTTOM = 40
_WIDTH = 1_200  # pixels, at the most
_MANY_DOTS = 600  # a browser is slow to draw them by the thousand


@dataclass
class Lane:
    """A strip of a timeline, with a vertical axis of its own. `options` are that axis', in Plotly's terms."""

    title: str
    height: int
    limits: Span
    options: dict[str, Any] = field(default_factory=dict)
    traces: list[Trace] = field(default_factory=list)


class Timeline:
    """Lanes from the top down. Traces go to the lane that was started last.

    A `small` one has no legend, and its lanes show no titles unless it is `titled`.
    """

    def __init__(self, axis: Axis, span: Span, small: bool = False, titled: bool = False) -> None:
        self.axis = axis
        self.span = span
        self.small = small
        self.coarse = False
        self.covered = 0  # dots that were left out
        self._titled = titled or not small
        self._lanes: list[Lane] = []
        self._labels: list[dict[str, Any]] = []
        self._flags: list[dict[str, Any]] = []

    def main_lane(self, title: str, values: Sequence[Floats], zero: bool = False, **options: Any) -> None:
        """Start the tall lane, with room for all of `values`."""
        self.lane(title, 140 if self.small else 210, values, zero, **options)

    def lane(self, title: str, height: int, values: Sequence[Floats], zero: bool = False, **options: Any) -> None:
        """Start a lane with room for `values`, and for 0 if `zero`. `inverted=True` puts small values on top."""
        known = np.concatenate(values).astype(np.float64)
        log = options.get("type") == "log"
        known = known[np.isfinite(known)]
        known = np.log10(known[known > 0]) if log else known
        low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
        low = min(low, 0.0) if zero and not log else low
        margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
        limits = low - margin * (0.3 if zero and not log else 1), high + margin
        options["range"] = limits[::-1] if options.pop("inverted", False) else limits
        drawn = (10 ** limits[0], 10 ** limits[1]) if log else limits
        self._lanes.append(Lane(title, height, drawn, options))

    def probability_lane(self, title: str, height: int = 42) -> None:
        """Start a lane that runs from 0 to 1."""
        options = {"range": (-0.04, 1.08), "tickvals": [0, 1] if height < 80 else [0, 0.5, 1], "fixedrange": True}
        self._lanes.append(Lane(title, height, (0, 1), options))

    def bar_lane(self, title: str) -> None:
        """Start a thin lane for `shade` to fill."""
        options = {"range": (-0.1, 1.1), "tickvals": [0.5], "ticktext": [text(title)], "showgrid": False}
        self._lanes.append(Lane("", 12, (0, 1), options | {"fixedrange": True}))

    def line(self, name: str, times: Floats, values: Floats, colour: str, width: float = 1.2, **style: Any) -> None:
        """A line. `shape="hv"` holds each value until the next time."""
        line = {"color": colour, "width": width, "shape": style.pop("shape", "linear")}
        if line["shape"] == "hv":
            times, values = _held_into_gaps(times, values)
        if "dash" in style:
            line["dash"] = style.pop("dash")
        self._add(name, times, values, {"mode": "lines", "line": line, **style})

    def area(self, name: str, times: Floats, values: Floats, colour: str, shape: str = "hv", **style: Any) -> None:
        """A line that is filled down to zero."""
        self.line(name, times, values, colour, 0.8, shape=shape, fill="tozeroy", fillcolor=tint(colour, 0.45), **style)

    def points(self, name: str, times: Floats, values: Floats, colour: str, size: float, **style: Any) -> None:
        """Dots, if there are any. A `coarse` chart leaves out those that others would cover, if they are many."""
        if self.coarse and len(times) > _MANY_DOTS:
            lane = self._lanes[-1]
            heights = np.log10(values) if lane.options.get("type") == "log" else values
            columns = times * _WIDTH // (size * np.ptp(self.span))
            rows = heights * lane.height // (size * np.ptp(lane.options["range"]))
            apart = np.sort(np.unique(columns + 1j * rows, return_index=True)[1])
            self.covered += len(times) - len(apart)
            times = times[apart]
            values = values[apart]
        if len(times):
            self._add(name, times, values, {"mode": "markers", "marker": {"color": colour, "size": size}, **style})

    def band(
        self, name: str, times: Floats, low: Floats, high: Floats, shape: str = "linear", opacity: float = 0.25
    ) -> None:
        """The area between two lines."""
        self.line("lower end", times, low, BLUE, 0, shape=shape, showlegend=False)
        upper: dict[str, Any] = {"shape": shape, "hovertemplate": "%{y:,.6~g}<extra>upper end</extra>"}
        filled: dict[str, Any] = {"fillcolor": tint(BLUE, opacity)}
        if np.isfinite(low + high).all():
            self.line(name, times, high, BLUE, 0, fill="tonexty", **filled, **upper)
            return
        # Plotly would fill across the gaps.
        self.line("upper end", times, high, BLUE, 0, showlegend=False, **upper)
        self.line(name, *_outlines(times, low, high, shape), BLUE, 0, fill="toself", hoverinfo="skip", **filled)
        del self._lanes[-1].traces[-1]["hovertemplate"]

    def stems(self, name: str, times: Floats, heights: Floats | None, colour: str, width: float, **style: Any) -> None:
        """Upright lines from zero to `heights`, or through the whole lane."""
        if len(times):
            low, high = self._lanes[-1].limits if heights is None else (0, heights)
            ends = np.column_stack(np.broadcast_arrays(low, high, np.full(len(times), np.nan))).ravel()
            self.line(name, np.repeat(times, 3), ends, colour, width, hoverinfo="skip", hovertemplate=None, **style)

    def shade(
        self, name: str, starts: Floats, ends: Floats, colour: str, opacity: float, outline: float = 1, **style: Any
    ) -> None:
        """Intervals over the lane's whole height, as one trace: Plotly's shapes are slow by the hundred.

        The `outline` keeps an interval in sight when it is narrower than a pixel.
        """
        starts, ends = thinning.merged(starts, ends, self.span)
        if len(starts):
            low, high = self._lanes[-1].limits
            corners = np.column_stack([starts, starts, ends, ends, starts, np.full(len(starts), np.nan)]).ravel()
            heights = np.tile([low, high, high, low, low, np.nan], len(starts))
            style |= {"fill": "toself", "fillcolor": tint(colour, opacity), "hoverinfo": "skip", "hovertemplate": None}
            self.line(name, corners, heights, tint(colour, min(1.0, opacity * 1.5)), outline, **style)

    def flag(self, label: str, time: float) -> None:
        """A short label at the top of the tallest lane, just before a time."""
        tallest = int(np.argmax([lane.height for lane in self._lanes])) + 1
        lane = f"y{_suffix(tallest)} domain"
        place = {
            "x": self.axis.plotted([time])[0],
            "xanchor": "right",
            "xshift": -4,
            "y": 1,
            "yref": lane,
            "yanchor": "top",
        }
        look = {"font": {"size": 10, "color": "#fff"}, "bgcolor": INK, "borderpad": 1, "showarrow": False}
        self._flags.append({**place, **look, "text": text(label)})

    def schedule(self, rows: Rows | None) -> None:
        """A lane of known events, named on hover, and above it if they are few. It must be the first."""
        if rows is None:
            return
        start, end = self.span
        self.bar_lane("schedule")
        # A row that holds another, as a season holds a storm, must not hide it.
        starts, ends = rows["start_time"], rows["end_time"]
        order = np.lexsort((-ends, starts))
        holds = np.zeros(len(order), bool)
        holds[order[:-1]] = ends[order[:-1]] >= np.minimum.accumulate(ends[order][::-1])[::-1][1:]
        self.shade("long scheduled", starts[holds], ends[holds], GREEN, 0.2, showlegend=False)
        self.shade("scheduled", starts[~holds], ends[~holds], GREEN, 0.8, showlegend=False)
        named = np.flatnonzero((rows["end_time"] > start) & (rows["start_time"] < end) & (rows["name"] != ""))
        named = named[np.argsort(holds[named], kind="stable")][: thinning.MAX_POINTS]
        names = rows["name"][named]
        middles = (np.maximum(rows["start_time"][named], start) + np.minimum(rows["end_time"][named], end)) / 2
        hover = {"text": [*map(text, names)], "hovertemplate": "%{text}<extra></extra>"}
        marker = {"mode": "markers", "marker": {"color": GREEN, "opacity": 0}, "showlegend": False}
        self._add("scheduled", middles, np.full(len(named), 0.5), marker | hover)
        if len(named) <= _LABELS:
            self._labels = [self._label(name, middle) for name, middle in zip(names, middles, strict=True)]

    def figure(self) -> Figure:
        """The finished chart. The page hides any label that would overlap an earlier one."""
        labels = _LABEL_HEIGHT if self._labels else 0
        top = labels + (6 if self.small else 28)
        inner = sum(lane.height + _GAP for lane in self._lanes) - _GAP
        layout: dict[str, Any] = {"xaxis": self._time_axis()}
        traces = []
        used = 0
        for number, lane in enumerate(self._lanes, 1):
            layout[f"yaxis{_suffix(number)}"] = {
                "domain": [max(1 - (used + lane.height) / inner, 0), 1 - used / inner],
                "title": {"text": text(lane.title) if self._titled else "", "font": {"size": 11}, "standoff": 6},
                "tickfont": {"size": 11},
                "gridcolor": GRID,
                "zeroline": False,
                "automargin": True,
                **lane.options,
            }
            traces += [trace | {"yaxis": f"y{_suffix(number)}"} for trace in lane.traces]
            used += lane.height + _GAP
        made = charts.figure(
            traces,
            inner + top + _BOTTOM,
            margin={"l": 56 if self.small else 64, "r": 14, "t": top, "b": _BOTTOM},
            annotations=self._labels + self._flags,
            showlegend=not self.small,
            hovermode="x unified",
            **layout,
        )
        made["layout"]["legend"]["y"] = 1 + (labels + 2) / inner
        return made

    def _time_axis(self) -> dict[str, Any]:
        return {
            "anchor": f"y{_suffix(len(self._lanes))}",
            "type": "linear" if self.axis.numeric else "date",
            "range": self.axis.plotted(self.span),
            "tickfont": {"size": 11},
            "tickangle": 0,
            "gridcolor": GRID,
            "linecolor": GREY,
            "zeroline": False,
            **({"tickformat": ".12~g", "hoverformat": ".12~g"} if self.axis.numeric else {}),
            **({"nticks": 4} if self.small else {}),
        }

    def _label(self, name: str, time: float) -> dict[str, Any]:
        """Near an edge, a label points inwards."""
        share = (time - self.span[0]) / (self.span[1] - self.span[0])
        anchor = "left" if share < 0.1 else "right" if share > 0.9 else "center"
        place = {"x": self.axis.plotted([time])[0], "xanchor": anchor, "y": 1, "yref": "paper", "yanchor": "bottom"}
        look = {"font": {"size": 11, "color": GREEN}, "showarrow": False}
        return {**place, **look, "text": text(wording.shortened(name, _LABEL_LETTERS))}

    def _add(self, name: str, times: Floats, values: Floats, style: Trace) -> None:
        trace = {"type": "scatter", "name": text(name), "x": self.axis.plotted(times), "hovertemplate": "%{y:,.6~g}"}
        trace |= {"y": numbers(values), **style}
        self._lanes[-1].traces.append({key: value for key, value in trace.items() if value is not None})


def _held_into_gaps(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A step is drawn up to the next point, so the last before a gap needs one more."""
    known = np.isfinite(values)
    gaps = np.flatnonzero(known[:-1] & ~known[1:]) + 1
    return np.insert(times, gaps, times[gaps]), np.insert(values, gaps, values[gaps - 1])


def _outlines(times: Floats, low: Floats, high: Floats, shape: str) -> tuple[Floats, Floats]:
    """The corners of each unbroken stretch of a band, with NaN between the stretches."""
    if shape == "hv":
        times, low, high = np.repeat(times, 2)[1:-1], np.repeat(low[:-1], 2), np.repeat(high[:-1], 2)
    bounds = np.flatnonzero(np.diff(np.isfinite(low + high), prepend=False, append=False))
    runs = [slice(*pair) for pair in bounds.reshape(-1, 2)]
    x = [part for run in runs for part in (times[run], times[run][::-1], [np.nan])]
    y = [part for run in runs for part in (low[run], high[run][::-1], [np.nan])]
    return np.concatenate([[], *x]), np.concatenate([[], *y])


def _suffix(lane: int) -> str:
    """Plotly's axes are y, y2, y3 ..."""
    return str(lane) if lane > 1 else ""
