"""Measured series, such as light curves, with the windows that the rank scan found."""

import numpy as np
from numpy.typing import NDArray

from duckevents.reports import sections
from duckevents.reports.charts import GREY, PURPLE, RED
from duckevents.reports.content import Content, Listing, Section
from duckevents.reports.picture import Picture
from duckevents.reports.rows import Row, Rows, first, size, subset
from duckevents.reports.study import Series, Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import amount, counted, probability

_WINDOW = ("start_time", "end_time", "direction", "points", "peak_time", "amplitude", "score")
_CHANCES = ("p_correlated", "q_value", "p_population", "p_scan")
_MAGNITUDES = ("mag", "magnitude", "magpsf")
_LEVEL = 0.05


def draw(study: Study) -> Content:
    """The page of rank_scan or rank_survey. Windows that correlated noise could explain come after the others."""
    windows = study.visible(study.result)
    surveyed = study.name == "rank_survey"
    credible = f"p_correlated <= {_LEVEL}"
    ranked = study.rank(windows, "max((-p_population, score))" if surveyed else f"max(({credible}, score))")
    found = study.fetch(windows, study.columns(study.name, *_WINDOW, *_CHANCES), f"{credible} DESC, score DESC")
    measured = study.measurements(value=f"{study.column('value')}::DOUBLE")
    curves = [Curve(study, *parts) for parts in zip(ranked, found, measured, strict=True)]

    guide = (
        "Windows in which the values stay high or low are shaded. p_correlated is the chance that the series' own "
        f"noise and drift give such a window; those over {_LEVEL} are drawn faintly."
    )
    if surveyed:
        guide += " Each series has its best window, and q_value says how well that stands out from the other series'."
    if _is_magnitude(study.roles["value"]):
        guide += " Brighter magnitudes are drawn higher."
    content = sections.lay_out(study, curves, "Unusual windows", guide)
    if len(curves) < 2:
        return content
    # Too few series get no q_value.
    chance = "q_value" if surveyed and np.isfinite(curves[0].events["q_value"]).any() else "p_correlated"
    passing = sum((curve.events[chance] <= _LEVEL).any() for curve in curves)
    facts = [*content.facts, f"{passing:,} series with a {chance} of {_LEVEL} or less"]
    return content._replace(facts=facts, top_events=_candidates(curves))


class Curve(Picture):
    """`points` have a `value`."""

    noun = "window"

    def __init__(self, study: Study, series: Series, windows: Rows, points: Rows) -> None:
        self.name = study.roles["value"]
        words = _direction_words(self.name)
        self.colours = dict(zip(words.values(), (RED, PURPLE), strict=True))
        windows["label"] = np.array([words[direction] for direction in windows["direction"]], object)
        super().__init__(study, series, windows, subset(points, np.isfinite(points["value"])))

    def describe(self, event: Row) -> str:
        unit = " mag" if _is_magnitude(self.name) else ""
        known = (name for name in ("p_correlated", "q_value") if np.isfinite(event.get(name, np.nan)))
        chances = (f"{name} {probability(event[name])}" for name in known)
        when = self.axis.during(event["start_time"], event["end_time"], includes_end=True)
        return f"{event['label'].capitalize()} by {amount(abs(event['amplitude']))}{unit} {when}: {', '.join(chances)}"

    def cells(self, event: Row) -> dict[str, str]:
        return {
            "what": event["label"],
            **{name: probability(event[name]) for name in _CHANCES[:-1] if name in event},
            "by": amount(abs(event["amplitude"])),
            "score": amount(event["score"]),
            "start": self.axis.show(event["start_time"]),
            "peak": self.axis.show(event["peak_time"]),
            "lasts": self.axis.length(event["end_time"] - event["start_time"]),
            "points": amount(event["points"]),
            "p_scan": probability(event["p_scan"]),
        }

    def facts(self) -> list[str]:
        return [counted(size(self.points), "point"), *self.thinning_note()]

    def unobserved(self, schedule: Rows) -> NDArray[np.bool_]:
        times = self.points["ts"]
        return np.searchsorted(times, schedule["low"]) == np.searchsorted(times, schedule["high"], "right")

    def paint(self, chart: Timeline) -> None:
        shown = subset(self.points, self.thinned(chart, [self.points["value"]]))
        times = shown["ts"]
        values = shown["value"]
        dot = 5 if len(times) < 200 else 4 if len(times) < 2_000 else 2.5
        chart.main_lane(self.name, [values], inverted=_is_magnitude(self.name))
        outside = np.ones(len(times), bool)
        credible = self.events["p_correlated"] <= _LEVEL
        for label, colour in self.colours.items():
            doubtful = subset(self.events, (self.events["label"] == label) & ~credible)
            chart.shade(f"perhaps {label}", doubtful["start_time"], doubtful["end_time"], colour, 0.06)
            windows = subset(self.events, (self.events["label"] == label) & credible)
            starts = np.sort(windows["start_time"])
            ends = np.sort(windows["end_time"])
            inside = np.searchsorted(starts, times, "right") > np.searchsorted(ends, times)
            chart.shade(f"{label} window", starts, ends, colour, 0.14, showlegend=False)
            chart.points(label, times[inside], values[inside], colour, dot)
            outside &= ~inside
        chart.points(self.name, times[outside], values[outside], GREY, dot)


def _candidates(curves: list[Curve]) -> Section:
    """The best window of each of the strongest series."""
    eventful = [curve for curve in curves if size(curve.events)]
    rows = [
        {"series": curve.series.title, **curve.cells(window)}
        for curve in eventful[: sections.MAX_ROWS]
        for window in first(curve.events, 1)
    ]
    return Section("", listings=[Listing(sections.caption(len(rows), len(eventful), "candidate"), rows)])


def _is_magnitude(column: str) -> bool:
    return column.lower() in _MAGNITUDES or column.lower().endswith("_mag")


def _direction_words(column: str) -> dict[str, str]:
    """The word for each of the scan's directions. The one that is drawn upwards comes first."""
    if _is_magnitude(column):
        return {"low": "brighter", "high": "fainter"}
    if "flux" in column.lower() or column.lower() == "brightness":
        return {"high": "brighter", "low": "fainter"}
    return {"high": "higher", "low": "lower"}
