"""Each location's probability of being in an outbreak, at every step."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckevents.reports import charts
from duckevents.reports.axis import Axis, Floats
from duckevents.reports.charts import Figure
from duckevents.reports.content import Chart
from duckevents.reports.maps import Map
from duckevents.reports.places import Places
from duckevents.reports.rows import Rows, size
from duckevents.reports.study import Study

_SCALE = [[0, "#f4f6f8"], [0.15, "#ffe8a3"], [0.5, "#fd8d3c"], [1, "#a50f15"]]
_COLOUR_BAR = {"thickness": 10, "len": 0.7, "outlinewidth": 0}
_MAX_STEPS = 1_000  # on the slider
_MAX_CELLS = 300_000  # steps times locations
_FAINT = 0.0005  # a posterior that rounds to zero
_GRID_ROWS = 40


def read(study: Study) -> list[Rows]:
    """The ts, key and posterior of mbss_map's rows that are not next to nothing, for the series drawn in full."""
    likely = f"(FROM {study.companion('mbss_map', study.drawn)} WHERE posterior >= {_FAINT})"
    columns = {"ts": study.axis.sql("ts"), "key": f"{study.column('location')}::VARCHAR", "posterior": "posterior"}
    return study.fetch(study.visible(likely, "ts", "ts"), columns, "ts, key", study.drawn)


def draw(axis: Axis, places: Places, steps: Rows, cells: Rows) -> list[Chart]:
    """A map with a slider over the steps, or a grid if the locations have no coordinates."""
    keys = places.keys if len(places.keys) else _likeliest(cells)
    if not len(keys):
        return []
    strongest = np.argsort(-steps["log_odds"], kind="stable")
    kept = np.sort(strongest[: min(_MAX_STEPS, max(_MAX_CELLS // len(keys), 1))])
    posterior = _dense(cells, steps["ts"][kept], keys)
    labels = [axis.show(time) for time in steps["ts"][kept]]
    which = "at each step" if len(kept) == size(steps) else f"at the strongest {len(kept):,} steps"
    caption = f"The probability that a location is in an outbreak, {which}"
    if not len(places.keys):
        return [Chart(_grid([*map(places.name, keys)], posterior, labels), caption)]
    return [Chart(_slider(places, posterior, labels, int(np.searchsorted(kept, strongest[0]))), caption)]


def _likeliest(cells: Rows) -> np.ndarray:
    keys, codes = np.unique(cells["key"], return_inverse=True)
    return keys[np.argsort(-np.bincount(codes, cells["posterior"]), kind="stable")[:_GRID_ROWS]]


def _dense(cells: Rows, times: Floats, keys: np.ndarray) -> Floats:
    """(steps, locations). Types exclude each other, so their probabilities add."""
    columns = pc.index_in(pa.array(cells["key"], pa.string()), pa.array(keys, pa.string())).fill_null(-1).to_numpy()
    shown = np.isin(cells["ts"], times) & (columns >= 0)
    posterior = np.zeros((len(times), len(keys)))
    np.add.at(posterior, (np.searchsorted(times, cells["ts"][shown]), columns[shown]), cells["posterior"][shown])
    return posterior.round(3)


def _slider(places: Places, posterior: Floats, labels: list[str], active: int) -> Figure:
    chart = Map(places)
    colours = {"color": posterior[active].tolist(), "colorscale": _SCALE, "cmin": 0, "cmax": 1}
    dots = chart.dots(slice(None), **colours, showscale=True, colorbar=_COLOUR_BAR)
    dots["hovertemplate"] = "%{text}: %{marker.color:.3f}<extra></extra>"
    figure = chart.figure()
    trace = figure["data"].index(dots)
    slider = {
        "steps": [
            {"label": label, "method": "restyle", "args": [{"marker.color": [row.tolist()]}, [trace]]}
            for label, row in zip(labels, posterior, strict=True)
        ],
        "active": active,
        "currentvalue": {"prefix": "Drag to another step: ", "font": {"size": 13}},
        "minorticklen": 0,
        "y": 1,
        "yanchor": "bottom",
        "pad": {"b": 10, "l": 30, "r": 10},
    }
    figure["layout"]["sliders"] = [slider]
    return figure


def _grid(names: list[str], posterior: Floats, labels: list[str]) -> Figure:
    cells = {"type": "heatmap", "x": labels, "y": [*map(charts.text, names)], "z": posterior.T.tolist()}
    colours = {"colorscale": _SCALE, "zmin": 0, "zmax": 1, "colorbar": _COLOUR_BAR}
    return charts.figure(
        [cells | colours | {"hovertemplate": "%{y}, %{x}: %{z:.3f}<extra></extra>"}],
        max(16 * len(names), 120) + 60,
        xaxis={"type": "category", "nticks": 8},
        yaxis={"type": "category", "autorange": "reversed", "automargin": True, "dtick": 1},
        margin={"l": 64, "r": 14, "t": 10, "b": 50},
    )
