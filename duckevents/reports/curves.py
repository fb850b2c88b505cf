"""Measured series, such as light curves, with the windows that the rank scan found."""

from functools import partial

import numpy as np

from duckevents.reports.charts import GREY, PURPLE, RED, Timeline
from duckevents.reports.page import Content
from duckevents.reports.sections import timeline_section
from duckevents.reports.study import Rows, Study, subset

_DIRECTIONS = {"high": RED, "low": PURPLE}
_WINDOW = ("start_time", "end_time", "direction", "points", "peak_time", "amplitude", "log10_p", "p_scan", "score")
_MAGNITUDES = ("mag", "magnitude", "magpsf")


def draw(study: Study) -> Content:
    titles = study.choose(study.visible(study.result), "max(score)")
    found = study.records(study.result, study.name, "score DESC, start_time", *_WINDOW)
    measured = study.measurements(value=f"{study.column('value')}::DOUBLE")
    name = study.roles["value"]
    magnitudes = name.lower() in _MAGNITUDES or name.lower().endswith("_mag")

    sections = []
    for title, points, windows, schedule in zip(titles, measured, found, study.schedule(), strict=True):
        points = subset(points, np.isfinite(points["value"]))
        paint = partial(_paint, name, magnitudes, points, windows)
        section = timeline_section(study, title, "window", points["ts"], [points["value"]], windows, schedule, paint)
        if section.charts and len(windows["score"]):
            section = section._replace(facts=f"score {windows['score'][0]:.3g} · {section.facts}")
        sections.append(section)
    guide = "Windows in which the values stay high or low are shaded."
    return Content("Unusual windows", guide + " Brighter magnitudes are drawn higher." * magnitudes, sections)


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
