"""Users' clicks, with their sessions and the bursts within them."""

from functools import partial

import numpy as np

from duckevents.reports.charts import BLUE, GREY, PALETTE, RED, Timeline
from duckevents.reports.page import Content
from duckevents.reports.sections import counted, timeline_section
from duckevents.reports.study import Rows, Study, subset
from duckevents_udfs.data.clock import SECOND

_STRETCH = ("session_id", "level", "start_time", "end_time", "events", "probability")
_COLOURS = (GREY, BLUE, RED, *PALETTE[2:])
_WAITS = {"1 ms": 1e-3, "0.1 s": 0.1, "1 s": 1, "10 s": 10, "1 min": 60, "10 min": 600, "1 h": 3600, "6 h": 21600}
_WAITS |= {"1 day": 86400, "1 week": 604800, "1 year": 31557600}


def draw(study: Study) -> Content:
    if study.name == "cascade_states":
        titles = study.choose(study.visible(study.result, "ts", "ts"), "count(session_id)")
    else:
        titles = study.choose(study.visible(study.result), "sum(events) FILTER (level = 1)")
    found = study.records(study.companion("cascade_sessions"), "cascade_sessions", "events DESC, start_time", *_STRETCH)

    sections = []
    for title, clicks, stretches, schedule in zip(titles, study.measurements(), found, study.schedule(), strict=True):
        times = clicks["ts"]
        waits = _waits(times) / (1 if study.axis.numeric else SECOND)
        sessions = subset(stretches, stretches["level"] == 1)
        del sessions["level"]
        paint = partial(_paint, times, waits, stretches)
        section = timeline_section(study, title, "session", times, [waits], sessions, schedule, paint, tight=True)
        if section.charts:
            shown = int(((times >= study.window[0]) & (times <= study.window[1])).sum())
            section = section._replace(facts=f"{counted(shown, 'click')} · {section.facts}")
        sections.append(section)
    guide = (
        "Each dot is a click, at the height of the time to its nearest neighbour; tied clicks lie at the bottom. "
        "The bars beneath are the sessions, and the bursts within them."
    )
    return Content("Sessions and bursts", guide, sections)


def _waits(times: np.ndarray) -> np.ndarray:
    """The time to the nearer neighbour, so that a session's first click is drawn with the rest of it."""
    if len(times) < 2 or times[0] == times[-1]:
        return np.ones(len(times))
    gaps = np.diff(times)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    return np.maximum(nearest, gaps[gaps > 0].min() / 2)


def _level_name(level: int) -> str:
    return ("stray", "session", "burst")[level] if level < 3 else f"level {level}"


def _paint(times: np.ndarray, waits: np.ndarray, stretches: Rows, chart: Timeline, picked: np.ndarray) -> None:
    times, waits = times[picked], waits[picked]
    ticks = {} if chart.axis.numeric else {"tickvals": [*_WAITS.values()], "ticktext": [*_WAITS]}
    chart.main_lane("time to the nearest click", [waits / 1.5, waits * 1.5], zero=False, type="log", **ticks)
    top = int(stretches["level"].max(initial=1))
    edges, levels = {}, np.zeros(len(times), int)
    for level in range(1, top + 1):
        starts, ends = (np.sort(stretches[edge][stretches["level"] == level]) for edge in ("start_time", "end_time"))
        levels[np.searchsorted(starts, times, "right") > np.searchsorted(ends, times)] = level
        edges[level] = starts, ends
    chart.shade("session", *edges[1], BLUE, 0.08, showlegend=False)
    for level in range(top + 1):
        name = f"in a {_level_name(level)}" if 0 < level < 3 else _level_name(level)
        chart.points(
            name, times[levels == level], waits[levels == level], _COLOURS[level], 5 if len(times) < 999 else 3
        )
    for level, (starts, ends) in edges.items():
        chart.bar_lane(_level_name(level))
        chart.shade(_level_name(level), starts, ends, _COLOURS[level], 0.75, showlegend=False)
