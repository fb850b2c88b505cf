"""Locations as dots at their coordinates. There is no base map, whose tiles would need a network."""

from typing import Any

import numpy as np

from duckevents.engine.columns import layout
from duckevents.engine.quoting import identifier
from duckevents.reports import charts
from duckevents.reports.charts import GREY, GRID, Figure, Trace
from duckevents.reports.study import Rows, Study
from duckevents.reports.workspace import scan

_PAIRS = (("lon", "lat"), ("x", "y"))


class Map:
    """One series' locations: `names`, and their `x` and `y` under the titles `axes`."""

    def __init__(self, places: Rows, axes: tuple[str, str], spherical: bool) -> None:
        self.names, self.x, self.y, self.axes = places["name"], places["x"], places["y"], axes
        self._stretch = 1.0
        if spherical and len(self.names):
            self._stretch = 1 / max(np.cos(np.radians(self.y.mean())), 0.05)
            # Places on both sides of the 180th meridian stay together.
            self.x = self.x % 360 if np.ptp(self.x % 360) < np.ptp(self.x) - 1 else self.x

    def dots(self, which: Any, small: bool, **marker: Any) -> Trace:
        size = float(np.clip(170 / np.sqrt(len(self.names)), 4, 20)) * (0.48 if small else 1)
        return {
            "type": "scatter",
            "mode": "markers",
            "x": charts.numbers(self.x[which]),
            "y": charts.numbers(self.y[which]),
            "text": [charts.text(name) for name in self.names[which]],
            "hovertemplate": "%{text}<extra></extra>",
            "marker": {"size": size, "line": {"width": 0.5, "color": GREY}, **marker},
        }

    def figure(self, traces: list[Trace], small: bool, **layout: Any) -> Figure:
        axes = [
            {"visible": not small, "title": {"text": charts.text(title)}, "gridcolor": GRID, "zeroline": False}
            for title in self.axes
        ]
        axes[1] |= {"scaleanchor": "x", "scaleratio": self._stretch}
        margin = dict.fromkeys("lrtb", 4) if small else {"l": 64, "r": 14, "t": 34, "b": 44}
        layout = {"xaxis": axes[0], "yaxis": axes[1], "margin": margin, "hovermode": "closest", **layout}
        return charts.figure(traces, 220 if small else 560, **layout)


def read(study: Study) -> list[Map | None]:
    """Each series' map, from `locations` or else from the source; None if neither has coordinates."""
    relation, roles, keys, location = study.source, study.roles, study.keys, study.roles["location"]
    if study.options.locations is not None:
        names = tuple(study.workspace.types(scan(study.options.locations)))
        own = layout(study.call, "locations", names).roles
        if any(set(pair) <= own.keys() for pair in _PAIRS):
            lower = {name.lower() for name in names}
            relation, roles = scan(study.options.locations), own
            keys = tuple(key for key in keys if key.lower() in lower)
            location = location if location.lower() in lower else "location"
    pairs = _PAIRS[::-1] if {"x_col", "y_col"} & study.options.given else _PAIRS
    pair = next((pair for pair in pairs if set(pair) <= roles.keys()), None)
    if pair is None:
        return [None] * study.drawn
    axes = roles[pair[0]], roles[pair[1]]
    x, y = (f"{identifier(name)}::DOUBLE" for name in axes)
    columns = ", ".join(map(identifier, [*keys, location, *axes]))
    distinct = f"(SELECT DISTINCT {columns} FROM {relation} WHERE isfinite({x}) AND isfinite({y}))"
    # A side table may hold the keys in another type, such as DOUBLE for INTEGER.
    kind = study.workspace.types(study.source)[study.roles["location"]]
    name = f"coalesce(TRY_CAST({identifier(location)} AS {kind})::VARCHAR, {identifier(location)}::VARCHAR, '')"
    return [Map(places, axes, "lat" in pair) for places in study.fetch(distinct, "name", keys, name=name, x=x, y=y)]
