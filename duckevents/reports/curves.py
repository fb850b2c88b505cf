"""Measured series, such as light curves, with the windows that the rank scan found."""

from functools import partial

import numpy as np

from duckevents.reports.charts import GREY, PURPLE, RED, Timeline
from duckevents.reports.page import Content
from duckevents.reports.sections import timeline_section
from duckevents.reports.study import Rows, Study, subset

_DIRECTIONS = {"high": RED, "low": PURPLE}
_WINDOW = ("start_time", "end_time", "direction", "points", "peak_time", "amplitude", "score")
_P_VALUES = ("p_correlated", "p_scan", "log10_p")
_MAGNITUDES = ("mag", "magnitude", "magpsf")


def draw(study: Study) -> Content:
    titles = study.choose(study.visible(study.result), "max(score)")
    found = study.records(study.result, study.name, "score DESC, start_time", *_WINDOW, *_P_VALUES)
    measured = study.measurements(value=f"{study.column('value')}::DOUBLE")
    name = study.roles["value"]
    magnitudes = name.lower() in _MAGNITUDES or name.lower().endswith("_mag")

    sections = []
    for title, points, windows, schedule in zip(titles, measured, found, study.schedule(), strict=True):
        points = subset(points, np.isfinite(points["value"]))
        paint = partial(_paint, name, magnitudes, points, windows)
        section = timeline_section(study, title, "window", points["ts"], [points["value"]], windows, schedule, paint)
        if section.charts and len(windows["score"]):
            best = f"score {windows['score'][0]:.3g} · p_correlated {windows['p_correlated'][0]:.2g}"
            section = section._replace(facts=f"{best} · {section.facts}")
        sections.append(section)
    guide = (
        "Windows in which the values stay high or low are shaded. "
        "Where p_correlated is over 0.05, the series' own drift may explain the window."
    )
    if magnitudes:
        guide += " Brighter magnitudes are drawn higher."
    return Content("Unusual windows", guide, sections)


def _paint(name: str, magnitudes: bool, points: Rows, windows: Rows, chart: Timeline, picked: np.ndarray) -> None:
    times, values = points["ts"][picked], points["value"][picked]
    size = 5 if len(times) < 200 else 4 if len(times) < 2_000 else 2.5
    chart.main_lane(name, [values], inverted=magnitudes)
    outside = np.ones(len(times), bool)
    for direction, colour in _DIRECTIONS.items():
        starts, ends = (
            np.sort(windows[edge][windows["direction"] == direction]) for edge in ("start_time", "end_time")
        )
        inside = np.searchsorted(starts, times, "right") > np.searchsorted(ends, times)
        chart.shade(direction, starts, ends, colour, 0.12, showlegend=False)
        chart.points(f"in a {direction} window", times[inside], values[inside], colour, size)
        outside &= ~inside
    chart.points(name, times[outside], values[outside], GREY, size)
