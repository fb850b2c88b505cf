"""The probability of an outbreak at each step, and maps of where it would be."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckevents.reports import charts, maps, thinning
from duckevents.reports.axis import Axis, Floats, Span
from duckevents.reports.charts import GREY, RED, Figure, Timeline
from duckevents.reports.page import Chart, Content, Section
from duckevents.reports.sections import LISTED, counted, listing, nothing
from duckevents.reports.study import Rows, Study, subset

_STEP = ("ts", "event_type", "posterior", "p_any", "log_odds", "locations", "duration", "observed", "expected")
_SCALE = [[0, "#f4f6f8"], [0.15, "#ffe8a3"], [0.5, "#fd8d3c"], [1, "#a50f15"]]
_COLOUR_BAR = {"title": {"text": "posterior"}, "thickness": 12, "len": 0.7, "outlinewidth": 0}
_SMALL_MAPS = 8
_MAX_STEPS = 1_000  # on the slider
_MAX_CELLS = 300_000  # steps times locations
_FAINT = 0.0005  # a posterior that rounds to zero
_GRID_ROWS = 40


def draw(study: Study) -> Content:
    scanned = study.visible(study.companion("mbss_scan"), "ts", "ts")
    titles = study.choose(scanned, "max(log_odds)")
    steps = study.records(scanned, "mbss_scan", "ts, posterior DESC, event_type", *_STEP)
    likely = study.visible(f"(FROM {study.companion('mbss_map')} WHERE posterior >= {_FAINT})", "ts", "ts")
    name = f"{study.column('location')}::VARCHAR"
    cells = study.fetch(likely, "ts, name", ts=study.axis.sql("ts"), name=name, posterior="posterior")
    places = maps.read(study)
    series = zip(titles, steps, cells, places, study.schedule(), strict=True)
    guide = "The darker a location, the likelier it is to be in an event, of any type, at that step."
    return Content("Outbreaks", guide, [_section(study.axis, *one) for one in series])


def _section(axis: Axis, title: str, rows: Rows, cells: Rows, places: maps.Map | None, known: Rows | None) -> Section:
    if not len(rows["ts"]):
        return nothing(title)
    # A step's first row is its likeliest type.
    steps = subset(rows, np.unique(rows["ts"], return_index=True)[1])
    times, strongest = steps["ts"], np.argsort(-steps["log_odds"], kind="stable")
    span = axis.padded((times[0], times[-1]), 0.01)
    drawn = [Chart(_timeline(axis, span, steps, known))]
    facts = [counted(len(times), "step"), f"{(steps['p_any'] > 0.5).sum():,} likelier than not to be in an event"]

    mapped = places is not None and len(places.names) > 0
    names = places.names if places is not None and mapped else _likeliest(cells)
    first = max(min(strongest[0] - _SMALL_MAPS // 2, len(times) - _SMALL_MAPS), 0)
    near = np.arange(len(times))[first : first + _SMALL_MAPS]
    kept = np.union1d(strongest[: min(_MAX_STEPS, _MAX_CELLS // max(len(names), 1))], near)
    if len(kept) < len(times):
        facts.append(f"the strongest {len(kept):,} are mapped")
    posterior = _dense(cells, times[kept], names)
    labels = [axis.show(time) for time in times[kept]]
    if places is not None and mapped:
        for step, row in zip(near, np.searchsorted(kept, near), strict=True):
            figure = places.figure([_dots(places, posterior[row], small=True)], small=True)
            drawn.append(Chart(figure, f"{labels[row]} · P(event) {steps['p_any'][step]:.2f}", 4))
        if len(kept) > 1:
            drawn.append(Chart(_slider(places, posterior, labels, int(np.searchsorted(kept, strongest[0])))))
    elif len(names):
        drawn.append(Chart(_grid(names, posterior, labels), "The likeliest locations, which have no coordinates"))

    zooms = [(times[max(at - 14, 0)], times[min(at + 14, len(times) - 1)]) for at in strongest[:LISTED]]
    table = listing(axis, "step", subset(steps, strongest), [axis.padded(zoom) for zoom in zooms])
    return Section(title, " · ".join(facts), drawn, [table])


def _timeline(axis: Axis, span: Span, steps: Rows, schedule: Rows | None) -> Figure:
    chart = Timeline(axis, span, small=False)
    chart.schedule(schedule)
    chart.probability_lane("P(event)", height=120)
    steps = subset(steps, thinning.pick(steps["ts"], span, [steps["p_any"]]))
    chart.area("any event", steps["ts"], steps["p_any"].round(4), GREY, "hvh")
    alerts = subset(steps, (steps["p_any"] > 0.5) | (len(steps["ts"]) == 1))
    hover = {"text": [*map(charts.text, alerts["event_type"])], "hovertemplate": "%{text}"}
    chart.points("alert", alerts["ts"], alerts["p_any"], RED, 8, **hover)
    return chart.figure()


def _likeliest(cells: Rows) -> np.ndarray:
    names, codes = np.unique(cells["name"], return_inverse=True)
    return names[np.argsort(-np.bincount(codes, cells["posterior"]), kind="stable")[:_GRID_ROWS]]


def _dense(cells: Rows, times: Floats, names: np.ndarray) -> Floats:
    """(steps, locations). Types exclude each other, so their probabilities add."""
    places = pc.index_in(pa.array(cells["name"], pa.string()), pa.array(names, pa.string())).fill_null(-1).to_numpy()
    shown = np.isin(cells["ts"], times) & (places >= 0)
    posterior = np.zeros((len(times), len(names)))
    np.add.at(posterior, (np.searchsorted(times, cells["ts"][shown]), places[shown]), cells["posterior"][shown])
    return posterior.round(3)


def _dots(places: maps.Map, posterior: Floats, small: bool) -> charts.Trace:
    colours = {"color": posterior.tolist(), "colorscale": _SCALE, "cmin": 0, "cmax": 1}
    dots = places.dots(slice(None), small, **colours, showscale=not small, colorbar=_COLOUR_BAR)
    return dots | {"hovertemplate": "%{text}: %{marker.color:.3f}<extra></extra>"}


def _slider(places: maps.Map, posterior: Floats, labels: list[str], active: int) -> Figure:
    steps = [
        {"label": label, "method": "restyle", "args": [{"marker.color": [row.tolist()]}]}
        for label, row in zip(labels, posterior, strict=True)
    ]
    slider = {
        "steps": steps,
        "active": active,
        "currentvalue": {"prefix": "Drag to another step: ", "font": {"size": 13}},
        "minorticklen": 0,
        "y": 1,
        "yanchor": "bottom",
        "pad": {"b": 10},
    }
    return places.figure([_dots(places, posterior[active], small=False)], small=False, sliders=[slider])


def _grid(names: np.ndarray, posterior: Floats, labels: list[str]) -> Figure:
    cells = {"type": "heatmap", "x": labels, "y": [charts.text(name) for name in names], "z": posterior.T.tolist()}
    colours = {"colorscale": _SCALE, "zmin": 0, "zmax": 1, "colorbar": _COLOUR_BAR}
    return charts.figure(
        [cells | colours | {"hovertemplate": "%{y}, %{x}: %{z:.3f}<extra></extra>"}],
        max(16 * len(names), 120) + 60,
        xaxis={"type": "category", "nticks": 8},
        yaxis={"type": "category", "autorange": "reversed", "automargin": True, "dtick": 1},
        margin={"l": 64, "r": 14, "t": 10, "b": 50},
    )
