"""Plotly figures as plain dictionaries, which are far quicker to make than its checked objects."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from duckevents.reports import thinning
from duckevents.reports.axis import Axis, Floats, Span
from duckevents.reports.study import Rows

Trace = dict[str, Any]
Figure = dict[str, Any]

# These stay distinct under the common kinds of colour blindness.
INK, GREY, GRID = "#1f2937", "#8b95a5", "#eceff3"
BLUE, RED, PURPLE, GREEN, AMBER = "#2b7bba", "#d9480f", "#7048e8", "#0c8a6a", "#e6a100"
PALETTE = (RED, BLUE, GREEN, PURPLE, AMBER, "#c2255c", "#66a80f", "#495057")

_LETTERS_ACROSS = 170  # of schedule labels, in a chart of full width
_LABEL_LETTERS = 28


def text(words: object) -> str:
    """Plotly reads tags and entities in every label."""
    return html.escape(str(words), quote=False).replace("%{", "&#37;{")


def tint(colour: str, opacity: float) -> str:
    return f"rgba({', '.join(str(int(colour[at : at + 2], 16)) for at in (1, 3, 5))}, {opacity})"


def figure(traces: Sequence[Trace], height: int, **layout: Any) -> Figure:
    return {
        "data": list(traces),
        "layout": {
            "height": height,
            "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": INK},
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "traceorder": "normal"},
            "hoverlabel": {"namelength": -1},
            **layout,
        },
    }


@dataclass
class Lane:
    """A strip of a timeline, with a vertical axis of its own."""

    title: str
    height: int
    limits: Span
    options: dict[str, Any] = field(default_factory=dict)
    traces: list[Trace] = field(default_factory=list)


class Timeline:
    """Lanes over one time axis. A `small` one is a close-up, with no legend."""

    def __init__(self, axis: Axis, span: Span, small: bool) -> None:
        self.axis, self.span, self.small = axis, span, small
        self._lanes: list[Lane] = []
        self._labels: list[dict[str, Any]] = []
        self._label_height = 0

    def main_lane(self, title: str, values: Sequence[Floats], zero: bool = False, **options: Any) -> None:
        """Start the tall lane, with room for all of `values`. Traces go to the lane that was started last."""
        known = np.concatenate(values).astype(np.float64)
        log = options.get("type") == "log"
        known = known[np.isfinite(known)]
        known = np.log10(known[known > 0]) if log else known
        low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
        low = min(low, 0.0) if zero and not log else low
        margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
        limits = low - margin * (0.3 if zero else 1), high + margin
        options["range"] = limits[::-1] if options.pop("inverted", False) else limits
        drawn = (10 ** limits[0], 10 ** limits[1]) if log else limits
        self._lanes.append(Lane(title, 140 if self.small else 210, drawn, options))

    def probability_lane(self, title: str, height: int = 42) -> None:
        options = {"range": (-0.04, 1.08), "tickvals": [0, 1] if height < 80 else [0, 0.5, 1], "fixedrange": True}
        self._lanes.append(Lane(title, height, (0, 1), options))

    def bar_lane(self, title: str) -> None:
        options = {"range": (-0.1, 1.1), "tickvals": [0.5], "ticktext": [text(title)], "showgrid": False}
        self._lanes.append(Lane("", 12, (0, 1), options | {"fixedrange": True}))

    def line(self, name: str, times: Floats, values: Floats, colour: str, width: float = 1.2, **style: Any) -> None:
        """`shape="hv"` holds each value until the next time."""
        line = {"color": colour, "width": width, "shape": style.pop("shape", "linear")}
        self._add(name, times, values, {"mode": "lines", "line": line, **style})

    def area(self, name: str, times: Floats, values: Floats, colour: str, shape: str = "hv", **style: Any) -> None:
        self.line(name, times, values, colour, 0.8, shape=shape, fill="tozeroy", fillcolor=tint(colour, 0.45), **style)

    def points(self, name: str, times: Floats, values: Floats, colour: str, size: float, **style: Any) -> None:
        if len(times):
            self._add(name, times, values, {"mode": "markers", "marker": {"color": colour, "size": size}, **style})

    def band(self, name: str, times: Floats, low: Floats, high: Floats, shape: str = "linear") -> None:
        self.line("lower end", times, low, BLUE, 0, shape=shape, showlegend=False)
        self.line(name, times, high, BLUE, 0, shape=shape, fill="tonexty", fillcolor=tint(BLUE, 0.25))
        self._lanes[-1].traces[-1]["hovertemplate"] = "%{y:,.6~g}<extra>upper end</extra>"

    def shade(self, name: str, starts: Floats, ends: Floats, colour: str, opacity: float = 0.16, **style: Any) -> None:
        """Intervals over the lane's whole height, as one trace: Plotly's shapes are slow by the hundred."""
        starts, ends = thinning.merged(starts, ends, self.span)
        if len(starts):
            low, high = self._lanes[-1].limits
            corners = np.column_stack([starts, starts, ends, ends, starts, np.full(len(starts), np.nan)]).ravel()
            heights = np.tile([low, high, high, low, low, np.nan], len(starts))
            # The outline keeps an interval in sight when it is narrower than a pixel.
            style |= {"fill": "toself", "fillcolor": tint(colour, opacity), "hoverinfo": "skip", "hovertemplate": None}
            self.line(name, corners, heights, tint(colour, min(1.0, opacity * 1.5)), 1, **style)

    def schedule(self, rows: Rows | None) -> None:
        """A lane of known events, named where there is room and on hover. It must be the first."""
        if rows is None:
            return
        self.bar_lane("schedule")
        self._label_height = 18 * bool((rows["name"] != "").any())
        self.shade("scheduled", rows["start_time"], rows["end_time"], GREEN, 0.8, showlegend=False)
        (start, end), taken = self.span, -np.inf
        shown = np.flatnonzero((rows["end_time"] > start) & (rows["start_time"] < end) & (rows["name"] != ""))
        shown = shown[: thinning.MAX_POINTS]
        middles = (np.maximum(rows["start_time"][shown], start) + np.minimum(rows["end_time"][shown], end)) / 2
        hover = {"text": [text(name) for name in rows["name"][shown]], "hovertemplate": "%{text}<extra></extra>"}
        marker = {"mode": "markers", "marker": {"color": GREEN, "opacity": 0}, "showlegend": False}
        self._add("scheduled", middles, np.full(len(shown), 0.5), marker | hover)
        if len(shown) > 20:
            return
        letter = (end - start) / _LETTERS_ACROSS * (3.5 if self.small else 1)
        for middle, name in zip(middles, rows["name"][shown], strict=True):
            name = name if len(name) <= _LABEL_LETTERS else name[: _LABEL_LETTERS - 1] + "…"
            half = letter * (len(name) + 1) / 2
            centre = min(max(middle, start + half), end - half)
            if centre - half >= taken:
                taken = centre + half
                place = {"x": self.axis.plotted([centre])[0], "y": 1, "yref": "paper", "yanchor": "bottom"}
                font = {"size": 11, "color": GREEN}
                self._labels.append({**place, "text": text(name), "font": font, "showarrow": False})

    def figure(self) -> Figure:
        gap, bottom = 9, 40
        labels = self._label_height
        top = labels + (6 if self.small else 32)
        inner = sum(lane.height + gap for lane in self._lanes) - gap
        layout: dict[str, Any] = {"annotations": self._labels, "showlegend": not self.small, "hovermode": "x unified"}
        traces, used = [], 0
        for number, lane in enumerate(self._lanes, 1):
            suffix = str(number) if number > 1 else ""
            layout[f"yaxis{suffix}"] = {
                "domain": [max(1 - (used + lane.height) / inner, 0), 1 - used / inner],
                "title": {"text": "" if self.small else text(lane.title), "font": {"size": 11}, "standoff": 6},
                "tickfont": {"size": 11},
                "gridcolor": GRID,
                "zeroline": False,
                "automargin": True,
                **lane.options,
            }
            layout["xaxis"] = {"anchor": f"y{suffix}"}
            traces += [trace | {"yaxis": f"y{suffix}"} for trace in lane.traces]
            used += lane.height + gap
        layout["xaxis"] |= {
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
        margin = {"l": 56 if self.small else 64, "r": 14, "t": top, "b": bottom}
        made = figure(traces, inner + top + bottom, margin=margin, **layout)
        made["layout"]["legend"]["y"] = 1 + (labels + 2) / inner
        return made

    def _add(self, name: str, times: Floats, values: Floats, style: Trace) -> None:
        trace = {"type": "scatter", "name": text(name), "x": self.axis.plotted(times), "hovertemplate": "%{y:,.6~g}"}
        trace |= {"y": numbers(values), **style}
        self._lanes[-1].traces.append({key: value for key, value in trace.items() if value is not None})


def numbers(values: np.ndarray) -> list[float | None]:
    """JSON has no NaN, and Plotly breaks a line at null."""
    return np.ma.masked_invalid(np.asarray(values, np.float64)).tolist()
