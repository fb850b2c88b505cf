"""Maps of locations, with a scale. There is no base map, whose tiles would need a network."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from duckevents.reports import charts
from duckevents.reports.axis import Floats, round_step
from duckevents.reports.charts import GREY, INK, Figure, Trace, numbers, text, tint
from duckevents.reports.places import Places
from duckevents.reports.wording import shortened

_KM_PER_DEGREE = 111.2
_LAND = "#f4f6f8"
_BORDER = "#c5ccd6"
_FAINT = "#6b7482"
_LANDMARKS = 7
_LABEL_LETTERS = 32
_RESOLUTION = 800  # distinct places across a map that an outline keeps
_CIRCLE = np.exp(2j * np.pi * np.arange(24) / 24)


class Map:
    """A map of all `places`, or a small one of those with the keys `around` and their nearest `neighbours`."""

    def __init__(self, places: Places, around: Iterable[str] = (), neighbours: int = 0) -> None:
        self.places = places
        self.small = neighbours > 0
        longitudes = places.positions[:, 0]
        # Places on both sides of the 180th meridian stay together.
        self._wraps = places.spherical and np.ptp(longitudes % 360) < np.ptp(longitudes) - 1
        self.positions = self._unwrapped(places.positions)
        # The length of a unit of x, in units of y.
        squeeze = max(np.cos(np.radians(self.positions[:, 1].mean())), 0.05) if places.spherical else 1.0
        self._scale = np.array([squeeze, 1.0])
        self._focus = self._surroundings(places.among(around), neighbours)
        self._low, self._high = self._bounds()
        self._width = float(((self._high - self._low) * self._scale).max())
        self._traces: list[Trace] = []
        self._labels: list[dict[str, Any]] = []
        if places.areas:
            self._traces.append(
                self._outlines([ring for area in places.areas for ring in area.rings], _LAND, _BORDER, 0.7)
            )

    def dots(self, which: Any, **marker: Any) -> Trace:
        """Add a dot for each of the locations that a mask or a slice picks, and give their trace."""
        size = np.clip(120 / np.sqrt(self._focus.sum()), 4, 16) * (0.7 if self.small else 1)
        trace = {
            "type": "scatter",
            "mode": "markers",
            "x": numbers(self.positions[which, 0]),
            "y": numbers(self.positions[which, 1]),
            "text": [text(self.places.name(key)) for key in self.places.keys[which]],
            "hovertemplate": "%{text}<extra></extra>",
            "marker": {"size": round(float(size), 1), "line": {"width": 0.5, "color": GREY}, **marker},
            "showlegend": False,
        }
        self._traces.append(trace)
        return trace

    def background(self) -> None:
        """Add pale dots for the locations that have no outline. Those far out of sight are left out."""
        reach = self._high - self._low
        near = ((self.positions > self._low - reach) & (self.positions < self._high + reach)).all(axis=1)
        outlined = self.places.among(self.places.outlines)
        self.dots(near & ~outlined, color=_LAND)
        if outlined.any():
            self.dots(near & outlined, opacity=0)

    def cluster(self, name: str, keys: Sequence[str], colour: str, faint: bool = False) -> None:
        """Add a cluster: its outline, and a dot for each of its locations that has no area."""
        members = self.places.among(keys)
        if not members.any():
            return
        fill, line = (tint(colour, 0.08), tint(colour, 0.35)) if faint else (tint(colour, 0.25), colour)
        outline = self._outlines(self._rings(keys), fill, line, 1.5)
        self._traces.append(outline | {"name": text(name), "showlegend": True})
        self.dots(members & ~self.places.among(self.places.outlines), color=line)

    def name_cluster(self, name: str, keys: Sequence[str]) -> None:
        """Put a name above the cluster with these locations, where it covers none of them."""
        members = self.places.among(keys)
        if members.any():
            ring = np.concatenate(self._rings(keys))
            self._label(name, (self.positions[members, 0].mean(), ring[:, 1].max()), 1, size=12, color=INK, weight=700)

    def name_landmarks(self, apart_from: Sequence[str]) -> None:
        """Name a few locations that are spread over the view, to tell the reader where they are."""
        points = (self.positions * self._scale) @ [1, 1j]
        members = self.places.among(apart_from)
        # A bare number tells nobody where they are.
        named = np.array([key in self.places.names or self.places.name(key) == key for key in self.places.keys], bool)
        pool = np.flatnonzero(self._focus & named & ~members)
        room = np.abs(points[pool] - (points[members].mean() if members.any() else np.inf))
        for _ in range(min(_LANDMARKS, len(pool))):
            farthest = pool[room.argmax()]
            self._label(
                self.places.name(self.places.keys[farthest]), self.positions[farthest], 5, size=10, color=_FAINT
            )
            room = np.minimum(room, np.abs(points[pool] - points[farthest]))

    def figure(self, **layout: Any) -> Figure:
        """The finished map."""
        bar, caption = self._scale_bar()
        x, y = ({"visible": False, "range": [low, high]} for low, high in zip(self._low, self._high, strict=True))
        y |= {"scaleanchor": "x", "scaleratio": 1 / self._scale[0]}
        margin = {"l": 4, "r": 4, "t": 4 if self.small else 30, "b": 4}
        layout = {"xaxis": x, "yaxis": y, "margin": margin, "hovermode": "closest", "showlegend": False, **layout}
        height = 340 if self.small else 520
        traces = [trace for trace in (*self._traces, bar) if trace["x"]]
        return charts.figure(traces, height, annotations=[caption, *self._labels], **layout)

    def _unwrapped(self, points: Floats) -> Floats:
        return np.column_stack([points[:, 0] % 360, points[:, 1]]) if self._wraps else points

    def _surroundings(self, members: np.ndarray, neighbours: int) -> np.ndarray:
        """A mask of the members and the locations nearest to them; of all locations if there are no members."""
        count = members.sum() + neighbours
        if not members.any() or count >= len(members):
            return np.ones(len(members), bool)
        distances = np.hypot(*((self.positions - self.positions[members].mean(axis=0)) * self._scale).T)
        return members | (distances <= np.sort(distances)[count])

    def _bounds(self) -> tuple[Floats, Floats]:
        outlines = (self.places.outlines.get(key) for key in self.places.keys[self._focus])
        rings = [self._unwrapped(ring) for area in outlines if area is not None for ring in area.rings]
        points = np.concatenate([self.positions[self._focus], *rings])
        margin = 0.08 * ((np.ptp(points, axis=0) * self._scale).max() or 1) / self._scale
        return points.min(axis=0) - margin, points.max(axis=0) + margin

    def _rings(self, keys: Sequence[str]) -> list[Floats]:
        """A cluster's areas if all its locations have one. Otherwise their hull, with a margin around each.

        A hull that would take in other locations, as that of a bent cluster does, gives way to a ring around each.
        """
        if all(key in self.places.outlines for key in keys):
            return [self._unwrapped(ring) for key in keys for ring in self.places.outlines[key].rings]
        circle = np.column_stack([_CIRCLE.real, _CIRCLE.imag]) * 0.025 * self._width / self._scale
        members = self.places.among(keys)
        if self._surrounds_others(members):
            return [position + np.concatenate([circle, circle[:1]]) for position in self.positions[members]]
        points = (self.positions[members, None] + circle).reshape(-1, 2)
        corners = points[ConvexHull(points - points.mean(axis=0)).vertices]
        return [np.concatenate([corners, corners[:1]])]

    def _surrounds_others(self, members: np.ndarray) -> bool:
        centre = self.positions[members].mean(axis=0)
        try:
            sides = ConvexHull(self.positions[members] - centre).equations
        except QhullError:  # too few, or all on one line
            return False
        depths = (self.positions[~members] - centre) @ sides[:, :2].T + sides[:, 2]
        return bool((depths < -1e-9 * self._width).all(axis=1).any())

    def _outlines(self, rings: Iterable[Floats], fill: str, colour: str, width: float) -> Trace:
        """The rings that are near the view as one trace, without detail that is too fine to see."""
        step = 10 ** np.floor(np.log10(self._width / _RESOLUTION))
        reach = self._high - self._low
        pieces = [np.empty((0, 2))]
        for ring in map(self._unwrapped, rings):
            if (ring.max(axis=0) > self._low - reach).all() and (ring.min(axis=0) < self._high + reach).all():
                cells = (ring * _RESOLUTION / self._width).round()
                moves = np.append(True, np.diff(cells, axis=0).any(axis=1))
                pieces += [ring[moves].round(-int(np.log10(step))), np.full((1, 2), np.nan)]
        x, y = np.concatenate(pieces).T
        style = {"fill": "toself", "fillcolor": fill, "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
        return {"type": "scatter", "mode": "lines", "x": numbers(x), "y": numbers(y), "showlegend": False, **style}

    def _label(self, name: str, position: Iterable[float], lift: int, **font: Any) -> None:
        x, y = position
        look = {"font": font, "showarrow": False, "bgcolor": "rgba(255, 255, 255, 0.6)", "borderpad": 0}
        words = text(shortened(name, _LABEL_LETTERS))
        self._labels.append({"x": x, "y": y, "yanchor": "bottom", "yshift": lift, "text": words, **look})

    def _scale_bar(self) -> tuple[Trace, dict[str, Any]]:
        """A line of a round length in the lower left corner, and its label."""
        per_unit = _KM_PER_DEGREE if self.places.spherical else 1.0
        length = round_step(self._width * per_unit / 10)
        x, y = self._low + 0.015 * self._width / self._scale
        ends = [x, x + length / per_unit / self._scale[0]]
        line = {"color": INK, "width": 2}
        bar = {"type": "scatter", "mode": "lines", "name": "scale", "x": ends, "y": [y, y], "line": line}
        words = f"{length:,g} km" if self.places.spherical else f"{length:,g} on the x axis"
        caption = {"x": x, "y": y, "xanchor": "left", "yanchor": "bottom", "text": words, "showarrow": False}
        return bar | {"hoverinfo": "skip", "showlegend": False}, caption | {"font": {"size": 11}}
