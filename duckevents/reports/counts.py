"""Counts over their expected band, with the probability of an event."""

from functools import partial

import numpy as np

from duckevents.reports import thinning
from duckevents.reports.charts import BLUE, INK, PURPLE, RED, Timeline
from duckevents.reports.page import Content
from duckevents.reports.sections import timeline_section
from duckevents.reports.study import Rows, Study, subset
from duckevents_udfs.data.clock import DAY, MINUTE, SECOND

_DIRECTIONS = {"surge": RED, "drop": PURPLE}
_BIN = ("ts", "observed", "expected", "expected_low", "expected_high", "p_surge", "p_drop")
_EVENT = ("start_time", "end_time", "direction", "probability", "observed", "expected", "excess", "score")
_STRETCHES = {"second": SECOND, "minute": MINUTE, "hour": 60 * MINUTE, "day": DAY, "week": 7 * DAY}
_STRETCHES |= {f"{weeks} weeks": weeks * 7 * DAY for weeks in (4, 13, 52)}
_MAX_MEANS = 1_000


def draw(study: Study) -> Content:
    by_threshold = study.name == "threshold_detect"
    detector = study.name if by_threshold else "mmpp_detect"
    if study.name == "mmpp_score":
        strength = "max(abs(excess) / (expected_high - expected_low + 1))"
        titles = study.choose(study.visible(study.result, "ts", "ts"), strength)
    else:
        titles = study.choose(study.visible(study.result), "max(score)")
    found = study.records(study.companion(detector), detector, "score DESC, start_time", *_EVENT)
    scored = study.records(study.companion("mmpp_score"), "mmpp_score", "ts", *_BIN)
    covers = f"{100 * getattr(study.options, 'credible', 0.95):g}%"
    name = study.roles.get("value", "rows")

    sections = []
    for title, bins, events, schedule in zip(titles, scored, found, study.schedule(), strict=True):
        bins = _closed(bins)
        signals = [bins["observed"], bins["p_surge"] - bins["p_drop"]]
        painters = partial(_paint, name, covers, bins, events), partial(_summarise, name, bins, events)
        sections.append(timeline_section(study, title, "event", bins["ts"], signals, events, schedule, *painters))
    guide = f"Events are shaded. With no event, {covers} of counts fall in the blue band."
    if by_threshold:
        guide += " The band and the probabilities are mmpp_score's, for comparison."
    return Content("Surges and drops", guide, sections)


def _closed(bins: Rows) -> Rows:
    """A step is drawn up to the next time, so the last bin is repeated at its end."""
    if len(bins["ts"]) < 2:
        return bins
    bins = subset(bins, np.append(np.arange(len(bins["ts"])), -1))
    bins["ts"][-1] += bins["ts"][-2] - bins["ts"][-3]
    return bins


def _paint(name: str, covers: str, bins: Rows, events: Rows, chart: Timeline, picked: np.ndarray) -> None:
    bins = subset(bins, picked)
    chart.main_lane(name, [bins["observed"], bins["expected_high"]], zero=True)
    chart.band(f"{covers} band", bins["ts"], bins["expected_low"], bins["expected_high"], "hv")
    _lines(chart, bins, events, "hv")
    _probabilities(chart, bins)


def _summarise(name: str, bins: Rows, events: Rows, chart: Timeline, picked: np.ndarray) -> None:
    """Means over hours, days or weeks. They get no band, since the bins' bands do not give a mean's."""
    bins = subset(bins, picked[picked < len(bins["ts"]) - 1])
    least = np.ptp(bins["ts"]) / _MAX_MEANS
    if chart.axis.numeric:
        width = 10 ** np.ceil(np.log10(least))
        label = f"{width:g}"
    else:
        label, width = next((pair for pair in _STRETCHES.items() if pair[1] >= least), ("stretch", least))
    _, firsts, sizes = np.unique(bins["ts"] // width, return_index=True, return_counts=True)
    # Unobserved bins count as expected, or a gap at night would look like a surge.
    seen = np.isfinite(bins["observed"])
    columns = bins["ts"], np.where(seen, bins["observed"], bins["expected"]), bins["expected"]
    times, observed, expected = (np.add.reduceat(column, firsts) / sizes for column in columns)
    observed[~np.logical_or.reduceat(seen, firsts)] = np.nan
    chart.main_lane(f"{name}, mean by {label}", [observed, expected], zero=True)
    _lines(chart, {"ts": times, "observed": observed, "expected": expected}, events, "linear")
    _probabilities(chart, subset(bins, thinning.pick(bins["ts"], chart.span, [bins["p_surge"] - bins["p_drop"]])))


def _lines(chart: Timeline, bins: Rows, events: Rows, shape: str) -> None:
    for direction, colour in _DIRECTIONS.items():
        own = events["direction"] == direction
        chart.shade(direction, events["start_time"][own], events["end_time"][own], colour)
    chart.line("expected", bins["ts"], bins["expected"], BLUE, shape=shape)
    chart.line("observed", bins["ts"], bins["observed"], INK, shape=shape)


def _probabilities(chart: Timeline, bins: Rows) -> None:
    chart.probability_lane("P(event)")
    for direction, colour in _DIRECTIONS.items():
        if (probability := bins[f"p_{direction}"].round(3)).any():
            chart.area(f"P({direction})", bins["ts"], probability, colour, showlegend=False)
