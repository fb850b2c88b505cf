"""Users' clicks, with their sessions and the bursts within them."""

import numpy as np

from duckevents.reports import charts, sections
from duckevents.reports.axis import Floats, Span
from duckevents.reports.charts import BLUE, GREY, PALETTE, RED
from duckevents.reports.content import HALF, Chart, Content, Section
from duckevents.reports.picture import Picture
from duckevents.reports.rows import Row, Rows, first, size, subset
from duckevents.reports.study import Series, Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import amount, counted, probability
from duckevents_udfs.data.clock import DAY, HOUR, SECOND

_STRETCH = ("session_id", "level", "start_time", "end_time", "events", "probability")
_COLOURS = (GREY, BLUE, RED, *PALETTE[2:])
_WAITS = {"1 ms": 1e-3, "0.1 s": 0.1, "1 s": 1, "10 s": 10, "1 min": 60, "10 min": 600, "1 h": 3600, "6 h": 21600}
_WAITS |= {"1 day": 86400, "1 week": 604800, "1 year": 31557600}
_LENGTHS = {"<10 s": 10, "<30 s": 30, "<1 min": 60, "<3 min": 180, "<10 min": 600, "<30 min": 1800, "<1 h": 3600}
_LENGTHS |= {"<3 h": 10800}
_NUMERIC_BARS = 9


def draw(study: Study) -> Content:
    """The page of cascade_sessions or cascade_states. It leads with all users together."""
    stretches = study.visible(study.companion("cascade_sessions"))
    ranked = study.rank(stretches, "sum(events) FILTER (level = 1)")
    found = study.fetch(stretches, study.columns("cascade_sessions", *_STRETCH), "events DESC, start_time")
    users = [User(study, *parts) for parts in zip(ranked, found, study.measurements(), strict=True)]
    guide = (
        "Each dot is a click, at the height of the time to its nearest neighbour; tied clicks lie at the bottom. "
        "The bars beneath are the sessions, and the bursts within them."
    )
    content = sections.lay_out(study, users, "Sessions and bursts", guide)
    return _with_totals(study, stretches, content) if any(size(user.events) for user in users) else content


class User(Picture):
    """`points` are clicks, and an event is a session. `stretches` holds the bursts too."""

    noun = "session"

    def __init__(self, study: Study, series: Series, stretches: Rows, clicks: Rows) -> None:
        self.colours = {"session": BLUE}
        self.stretches = stretches
        sessions = subset(stretches, stretches["level"] == 1)
        sessions |= {"score": sessions["events"], "label": np.full(size(sessions), "session", object)}
        super().__init__(study, series, sessions, clicks)

    def finding(self) -> str:
        if size(self.events) < 2:
            return super().finding()
        [busiest] = first(self.events, 1)
        clicks = counted(int(self.events["events"].sum()), "click")
        return f"{clicks} in {counted(size(self.events), 'session')}; the busiest has {self.describe(busiest)}"

    def describe(self, event: Row) -> str:
        length = self.axis.lasting(event["end_time"] - event["start_time"])
        return f"{counted(event['events'], 'click')} in {length}, from {self.axis.moment(event['start_time'])}"

    def cells(self, event: Row) -> dict[str, str]:
        bursts = (self.stretches["level"] == 2) & (self.stretches["session_id"] == event["session_id"])
        return {
            "start": self.axis.show(event["start_time"]),
            "lasts": self.axis.length(event["end_time"] - event["start_time"]),
            "clicks": amount(event["events"]),
            "bursts": amount(bursts.sum()),
            "probability": probability(event["probability"]),
            "session_id": str(event["session_id"]),
        }

    def facts(self) -> list[str]:
        times = self.points["ts"]
        start, end = self.study.window
        return [counted(int(((times >= start) & (times <= end)).sum()), "click"), *self.thinning_note()]

    def zoom(self, start: float, end: float) -> Span:
        return self.axis.padded((start, end), 0.15)

    def paint(self, chart: Timeline) -> None:
        waits = _waits(self.points["ts"], 1 if self.axis.numeric else SECOND)
        picked = self.thinned(chart, [waits])
        times = self.points["ts"][picked]
        waits = waits[picked]
        ticks = {} if self.axis.numeric else {"tickvals": [*_WAITS.values()], "ticktext": [*_WAITS]}
        chart.main_lane("time to the nearest click", [waits / 1.5, waits * 1.5], zero=False, type="log", **ticks)
        top = int(self.stretches["level"].max(initial=1))
        edges = {}
        levels = np.zeros(len(times), int)
        for level in range(1, top + 1):
            own = subset(self.stretches, self.stretches["level"] == level)
            starts = np.sort(own["start_time"])
            ends = np.sort(own["end_time"])
            edges[level] = starts, ends
            levels[np.searchsorted(starts, times, "right") > np.searchsorted(ends, times)] = level
        for level in range(top + 1):
            name = f"in a {_level_name(level)}" if 0 < level < 3 else _level_name(level)
            inside = levels == level
            chart.points(name, times[inside], waits[inside], _COLOURS[level], 5 if len(times) < 1_000 else 3)
        for level, (starts, ends) in edges.items():
            chart.bar_lane(_level_name(level))
            chart.shade(_level_name(level), starts, ends, _COLOURS[level], 0.75, showlegend=False)


def _with_totals(study: Study, stretches: str, content: Content) -> Content:
    """Lead with the number and typical length of all users' sessions, and chart their lengths and starts."""
    axis = study.axis
    time = study.column("time")
    start, end = axis.sql("start_time"), axis.sql("end_time")
    stretches, clicks = (study.of_shown(table) for table in (stretches, study.visible(study.source, time, time)))
    sessions = study.workspace.arrow(
        f"SELECT {start} AS start, {end} - {start} AS length, events FROM {stretches} WHERE level = 1"
    )
    starts, lengths, sizes = (column.to_numpy() for column in sessions.columns)
    [(bursts,)] = study.workspace.rows(f"SELECT count(*) FROM {stretches} WHERE level = 2")
    [(all_clicks,)] = study.workspace.rows(f"SELECT count({time}) FROM {clicks}")

    length = axis.lasting(np.median(lengths))
    typical_size = counted(round(np.median(sizes)), "click")
    active = study.count(f"(SELECT DISTINCT {study.key_list}level FROM {stretches} WHERE level = 1)")
    share = f"{active:,} of " if active < study.total else ""
    users = f" among {share}{counted(study.total, 'user')}" if study.total > 1 else ""
    figures = {
        "clicks": f"{all_clicks:,}",
        "in sessions": f"{min(sizes.sum() / max(all_clicks, 1), 1):.1%}",
        "sessions": f"{len(sizes):,}",
        "bursts": f"{bursts:,}",
        "median length": length,
        "nine in ten end within": axis.lasting(np.quantile(lengths, 0.9)),
    }
    drawn = [Chart(_length_chart(lengths, axis.numeric), "Sessions by length", HALF)]
    if not axis.numeric:
        by_hour = np.bincount((starts % DAY // HOUR).astype(int), minlength=24)
        figure = charts.bars([f"{hour:02}" for hour in range(24)], {"sessions": (by_hour, BLUE)}, "sessions")
        drawn.append(Chart(figure, "Sessions by the hour in which they start", HALF))
    return content._replace(
        finding=f"{counted(len(sizes), 'session')}{users}; a typical one lasts {length} and has {typical_size}",
        totals=Section("", charts=drawn, figures=figures),
    )


def _length_chart(lengths: Floats, numeric: bool) -> charts.Figure:
    """Each bar counts the sessions that are shorter than its bound, and no shorter than the bound before."""
    if numeric:
        top = np.ceil(np.log2(lengths.max() or 1))
        bounds = {f"<{bound:g}": bound for bound in 2 ** np.arange(top - _NUMERIC_BARS + 1, top)}
    else:
        bounds = {name: seconds * SECOND for name, seconds in _LENGTHS.items()}
    counts = np.bincount(np.searchsorted([*bounds.values()], lengths, "right"), minlength=len(bounds) + 1)
    return charts.bars([*bounds, "longer"], {"sessions": (counts, BLUE)}, "sessions")


def _waits(times: Floats, unit: float) -> Floats:
    """The time to the nearer neighbour, in `unit`, so that a session's first click is drawn with the rest of it."""
    if len(times) < 2 or times[0] == times[-1]:
        return np.ones(len(times))
    gaps = np.diff(times)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    return np.maximum(nearest, gaps[gaps > 0].min() / 2) / unit


def _level_name(level: int) -> str:
    return ("stray", "session", "burst")[level] if level < 3 else f"level {level}"
