"""Plotly figures as plain dictionaries, which are far quicker to make than its checked objects."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from duckevents.reports.axis import with_gaps

Trace = dict[str, Any]
Figure = dict[str, Any]

# These stay distinct under the common kinds of colour blindness.
INK = "#1f2937"
GREY = "#8b95a5"
GRID = "#eceff3"
BLUE = "#2b7bba"
RED = "#d9480f"
PURPLE = "#7048e8"
GREEN = "#0c8a6a"
AMBER = "#e6a100"
PALETTE = (RED, BLUE, GREEN, PURPLE, AMBER, "#c2255c", "#66a80f", "#495057")


def text(words: object) -> str:
    """Plotly reads tags and entities in every label."""
    return html.escape(str(words), quote=False).replace("%{", "&#37;{")


def tint(colour: str, opacity: float) -> str:
    """A colour of the form #rrggbb, made translucent."""
    return f"rgba({', '.join(str(int(colour[at : at + 2], 16)) for at in (1, 3, 5))}, {opacity})"


def figure(traces: Sequence[Trace], height: int, **layout: Any) -> Figure:
    """A figure in the page's style, with `layout` in Plotly's terms."""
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


def bars(names: Sequence[str], heights: dict[str, tuple[np.ndarray, str]], title: str, height: int = 220) -> Figure:
    """A bar chart over `names`. `heights` gives each set of bars its values and its colour."""
    traces = [
        {"type": "bar", "name": text(name), "x": [*map(text, names)], "y": numbers(values), "marker": {"color": colour}}
        for name, (values, colour) in heights.items()
    ]
    return figure(
        traces,
        height,
        xaxis={"type": "category", "automargin": True, "fixedrange": True, "tickfont": {"size": 11}},
        yaxis={"title": {"text": text(title), "font": {"size": 11}}, "gridcolor": GRID, "fixedrange": True},
        margin={"l": 56, "r": 14, "t": 30 if len(heights) > 1 else 6, "b": 36},
        showlegend=len(heights) > 1,
    )


def stacked_rows(names: Sequence[str], lengths: dict[str, tuple[np.ndarray, str]]) -> Figure:
    """A level bar for each name, from the top down. `lengths` gives each part of the bars its values and colour."""
    places = list(range(len(names)))
    style = {"type": "bar", "orientation": "h", "y": places, "hovertemplate": "%{x:+,.4~r}"}
    traces = [
        style | {"name": text(name), "x": numbers(values), "marker": {"color": colour}}
        for name, (values, colour) in lengths.items()
    ]
    axis = {"automargin": True, "fixedrange": True, "tickfont": {"size": 11}}
    return figure(
        traces,
        20 * len(names) + 60,
        xaxis=axis | {"gridcolor": GRID, "zerolinecolor": GREY, "nticks": 5},
        yaxis=axis | {"tickvals": places, "ticktext": [*map(text, names)], "autorange": "reversed", "zeroline": False},
        margin={"l": 56, "r": 14, "t": 30, "b": 26},
        barmode="relative",
        showlegend=len(lengths) > 1,
    )


def numbers(values: Any) -> list[float | None]:
    """Values for Plotly, with None for those that are not finite."""
    values = np.asarray(values, np.float64)
    return with_gaps(values, ~np.isfinite(values))
