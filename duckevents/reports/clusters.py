"""Kulldorff's clusters on a map, for each step that was analysed."""

import numpy as np

from duckevents.reports import charts, maps
from duckevents.reports.axis import Axis
from duckevents.reports.charts import GREY, GRID, PALETTE, RED, Figure
from duckevents.reports.page import Chart, Content, Section
from duckevents.reports.sections import counted, listing
from duckevents.reports.study import Rows, Study, subset

_CLUSTER = ("cluster", "locations", "start_time", "end_time", "observed", "expected", "llr", "p_value")
_LEVEL = 0.05
_SMALL_MAPS = 8
_LISTED = 30


def draw(study: Study) -> Content:
    timed = "time" in study.roles
    clusters = study.visible(study.result) if timed else study.result
    titles = study.choose(clusters, "max(llr)")
    found = study.records(clusters, study.name, "llr DESC, cluster, end_time", *_CLUSTER)
    places = maps.read(study)
    sections = [_section(study.axis, timed, *one) for one in zip(titles, found, places, strict=True)]
    if any(schedule is not None for schedule in study.schedule()):
        study.notes.append("The schedule is not drawn, since these maps have no time axis.")
    return Content("Clusters", f"Clusters with a p-value over {_LEVEL} are drawn faintly.", sections)


def _section(axis: Axis, timed: bool, title: str, clusters: Rows, places: maps.Map | None) -> Section:
    facts = counted(len(clusters["llr"]), "cluster")
    if np.isfinite(clusters["p_value"]).any():
        facts += f" · {(clusters['p_value'] <= _LEVEL).sum():,} with a p-value of {_LEVEL} or less"
    # An analysis is known by the end of its step. The strongest comes first.
    analyses = np.nan_to_num(clusters["end_time"])
    ends = list(dict.fromkeys(analyses))[:_SMALL_MAPS] or [0.0]

    def chart(end: float, small: bool) -> Chart:
        own = subset(clusters, np.flatnonzero(analyses == end)[: len(PALETTE)])
        figure = _map(places, own, small) if places is not None and len(places.names) else _bars(own)
        return Chart(figure, f"Up to {axis.show(end)}" if timed and len(analyses) else "", 4 if small else 1)

    drawn = [chart(ends[0], small=False)]
    if places is not None and len(ends) > 1:
        drawn += [chart(end, small=True) for end in sorted(ends)]
    listed = {name: values for name, values in clusters.items() if timed or not name.endswith("_time")}
    return Section(title, facts, drawn, [listing(axis, "cluster", listed, [], _LISTED)])


def _names(clusters: Rows) -> list[str]:
    pairs = zip(clusters["cluster"], clusters["p_value"], strict=True)
    return [f"cluster {number}" + (f", p = {p:.3g}" if np.isfinite(p) else "") for number, p in pairs]


def _map(places: maps.Map, clusters: Rows, small: bool) -> Figure:
    traces: list[charts.Trace] = [places.dots(slice(None), small, color="#f4f6f8") | {"showlegend": False}]
    coloured = zip(_names(clusters), clusters["locations"], clusters["p_value"], PALETTE, strict=False)
    for name, members, p, colour in reversed(list(coloured)):
        inside = set(members)
        which = np.array([place in inside for place in places.names])
        dots = places.dots(which, small, color=charts.tint(colour, 0.22 if p > _LEVEL else 1))
        traces.append(dots | {"name": name, "hovertemplate": "%{text}"})
    return places.figure(traces, small, showlegend=not small, legend={"traceorder": "reversed"})


def _bars(clusters: Rows) -> Figure:
    """Zones need no coordinates, and then there is no map to draw."""
    bars = [
        {
            "type": "bar",
            "name": name,
            "x": _names(clusters),
            "y": charts.numbers(clusters[name]),
            "marker": {"color": c},
        }
        for name, c in (("observed", RED), ("expected", GREY))
    ]
    return charts.figure(bars, 320, yaxis={"gridcolor": GRID}, margin={"l": 64, "r": 14, "t": 34, "b": 44})
