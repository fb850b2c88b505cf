"""Why a count was expected: the factors that mmpp_explain gives."""

import numpy as np

from duckevents.reports import thinning
from duckevents.reports.axis import Span
from duckevents.reports.charts import BLUE
from duckevents.reports.content import HALF, Chart
from duckevents.reports.quantity import Quantity
from duckevents.reports.rows import Rows, size, subset
from duckevents.reports.study import Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import listed
from duckevents_udfs.data.clock import DAY, WEEK

_LASTING = {"level": "level", "yearly": "season", "calendar": "calendar", "covariates": "covariates"}
_LASTING |= {"exposure": "exposure"}
_TERMS = ("level", "weekly", "yearly", "calendar", "covariates")
_HEIGHT = 170  # pixels, shared among the lanes
_LEAST_LANE = 62
_POINTS = 1_500
_FLAT = 1e-6
_FIRST_MONDAY = 4 * DAY


def read(study: Study, measured: Quantity) -> list[Rows | None]:
    """The factors of each series that is drawn in full, in the terms of the metric."""
    columns = study.columns("mmpp_explain", "ts", "expected", "weekly", *_LASTING)
    factors = study.fetch(study.companion("mmpp_explain", study.drawn), columns, "ts", study.drawn)
    return [_scaled(rows, measured.scale) if size(rows) > 1 else None for rows in factors]


def _scaled(factors: Rows, scale: float) -> Rows:
    """The parts of a measure add, where the others' multiply. `adds` says which gives the expected value."""
    others = np.array([factors[name] for name in _TERMS[1:]])
    candidates = factors["level"] + others.sum(axis=0), factors["level"] * others.prod(axis=0)
    by_sum, by_product = (np.nansum(np.abs(own * factors["exposure"] - factors["expected"])) for own in candidates)
    adds = by_sum < by_product
    scaled = {name: factors[name] * scale for name in (_TERMS if adds else _TERMS[:1])}
    return factors | scaled | {"adds": np.full(size(factors), adds)}


def draw(study: Study, factors: Rows, span: Span) -> list[Chart]:
    """A chart of the level and the factors that vary over the span, and one of a single cycle."""
    factors = subset(factors, thinning.within(factors["ts"], span))
    # Without an exposure column, that factor only marks partly observed bins.
    shown = [name for name in _LASTING if _varies(factors[name]) and (name != "exposure" or name in study.roles)]
    shown = list(dict.fromkeys(["level", *shown]))
    chart = Timeline(study.axis, span, small=True, titled=True)
    for name in shown:
        own = subset(factors, thinning.pick(factors["ts"], span, [factors[name]], limit=_POINTS))
        height = max(_HEIGHT // len(shown), _LEAST_LANE)
        chart.lane(_LASTING[name], height, [own[name]], zero=name in ("level", "exposure"), nticks=4)
        chart.line(_LASTING[name], own["ts"], own[name], BLUE)

    cycle = _cycle(study, factors) if _varies(factors["weekly"]) else None
    names = [_LASTING[name] for name in shown[1:]] + ([] if cycle is None else ["cycle"])
    joined = "plus" if factors["adds"].any() else "times"
    caption = (
        f"What is expected: the level, {joined} the {listed(names, len(names))}" if names else "The expected level"
    )
    if cycle is None:
        return [Chart(chart.figure(), caption)]
    return [Chart(chart.figure(), caption, HALF, starts_row=True), cycle]


def _cycle(study: Study, factors: Rows) -> Chart:
    """The last whole period, which for a week starts on a Monday."""
    period = study.options.period
    times = factors["ts"]
    if isinstance(period, str):
        length = np.ptp(times) if study.axis.numeric else DAY if period == "day" else WEEK
    else:
        length = study.axis.clock.span(period, "period")
    end = times[-1] if study.axis.numeric else times[-1] - (times[-1] - _FIRST_MONDAY) % length
    span = (end - length, end) if end - length >= times[0] else (times[0], times[-1])
    own = subset(factors, thinning.pick(times, span, [factors["weekly"]], limit=_POINTS))
    chart = Timeline(study.axis, span, small=True, titled=True)
    own = subset(own, own["ts"] >= span[0])
    chart.lane("added" if factors["adds"].any() else "factor", _HEIGHT, [own["weekly"]], zero=True)
    chart.line("cycle", own["ts"], own["weekly"], BLUE, shape="hv")
    figure = chart.figure()
    if not study.axis.numeric and np.ptp(span) == WEEK:
        figure["layout"]["xaxis"] |= {"tickformat": "%a", "dtick": DAY / 1e3, "ticklabelmode": "period"}
    return Chart(figure, "The cycle", HALF)


def _varies(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 0 and np.ptp(known) > _FLAT * np.abs(known).max()
