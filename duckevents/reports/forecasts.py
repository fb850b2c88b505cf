"""Forecasts: the last of the past, and a fan of intervals after it."""

from collections.abc import Mapping

import numpy as np

from duckevents.reports import cards, counts, quantity, sections
from duckevents.reports.charts import BLUE, GREY, INK
from duckevents.reports.content import Chart, Content, Section
from duckevents.reports.quantity import Quantity
from duckevents.reports.rows import Row, Rows, first, size, subset
from duckevents.reports.study import Series, Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import amount, counted

_AHEAD = ("ts", "end_time", "expected", "expected_low", "expected_high")
_FAN = (0.8, 0.5)  # the shares that the inner bands cover
_PAST = 3  # horizons
_LEAST_PAST = 56  # bins
_FORMAT_1 = 1


def draw(study: Study) -> Content:
    """The page of mmpp_forecast. The series of which most is expected come first."""
    columns = study.columns(study.name, *_AHEAD)
    totals = _totals(study)
    ranked = study.rank(totals, "max(expected)")
    if not ranked:
        return Content("Forecast", "The source has no rows", [], "")
    wholes = cards.gathered(ranked, study.fetch(totals, columns, "ts"))
    scored = study.companion("mmpp_score", study.drawn)
    measured = quantity.of(study, scored)
    pasts = study.fetch(scored, study.columns("mmpp_score", "ts", "observed"), "ts", study.drawn)
    fans = {}
    for share in (study.options.credible, *(share for share in _FAN if share < study.options.credible)):
        own = share == study.options.credible and not study.options.total
        table = study.result if own else study.companion(study.name, study.drawn, total=False, credible=share)
        fans[share] = study.fetch(table, columns, "ts", study.drawn)

    drawn = []
    for whole in (whole for whole in wholes if whole["series"].place < study.drawn):
        series = whole["series"]
        fan = {share: bands[series.place] for share, bands in fans.items()}
        finding = _describe(study, measured, whole) if len(wholes) > 1 else ""
        drawn.append(Section(series.title, finding, charts=[_chart(study, measured, series, pasts[series.place], fan)]))
    listing = cards.listing([_cells(study, whole) for whole in wholes[: sections.MAX_ROWS]], len(wholes), "series")
    facts = [counted(len(wholes), "series")] if len(wholes) > 1 else []
    findings = (cards.with_series(_describe(study, measured, whole), whole) for whole in wholes)
    return Content(
        "Forecast",
        next(findings, "No series could be forecast"),
        [*facts, *cards.unjudged(ranked), *quantity.facts(study)],
        "Each band holds its share of a bin's values, if no event comes. The interval of the whole horizon is worked "
        "out on its own, since the bins' bands do not add up.",
        top_events=Section("", listings=[listing]) if len(wholes) > 1 else None,
        series=drawn,
    )


def _totals(study: Study) -> str:
    """A table with a row for each series' whole horizon. A model of format 1 gives no interval for that."""
    if study.options.total:
        return study.result
    model = study.options.model is not None
    if not (model and study.count(f"(FROM {study.side_table('model')} WHERE format_version = {_FORMAT_1})")):
        return study.companion(study.name, total=True)
    return study.workspace.store(f"""
        SELECT {study.key_list}min(ts) AS ts, max(end_time) AS end_time, sum(expected) AS expected,
            NULL::DOUBLE AS expected_low, NULL::DOUBLE AS expected_high
        FROM {study.result} GROUP BY ALL
    """)


def _interval(whole: Row) -> str:
    low, high = whole["expected_low"], whole["expected_high"]
    return f"{amount(low, high)} to {amount(high, low)}" if np.isfinite(low + high) else ""


def _describe(study: Study, measured: Quantity, whole: Row) -> str:
    when = study.axis.during(whole["ts"], whole["end_time"])
    sentence = f"{amount(whole['expected'])} expected {'in all' if measured.adds_up else 'on average'} {when}"
    return (
        f"{sentence}, with a {counts.band_share(study)} interval of {text}" if (text := _interval(whole)) else sentence
    )


def _cells(study: Study, whole: Row) -> dict[str, str]:
    return {
        "series": whole["series"].title,
        "expected": amount(whole["expected"]),
        f"{counts.band_share(study)} interval": _interval(whole),
        "from": study.axis.show(whole["ts"]),
        "for": study.axis.length(whole["end_time"] - whole["ts"]),
    }


def _chart(study: Study, measured: Quantity, series: Series, past: Rows, fan: Mapping[float, Rows]) -> Chart:
    """The past goes back a few horizons, or to the start of the window."""
    ahead = fan[study.options.credible]
    [next_bin] = first(ahead, 1)
    past = subset(past, past["ts"] < next_bin["ts"])
    if np.isfinite(study.window[0]):
        past = subset(past, past["ts"] >= study.window[0])
    else:
        past = subset(past, slice(-max(_PAST * size(ahead), _LEAST_PAST), None))
    before = np.append(past["ts"], next_bin["ts"])
    edges = np.append(ahead["ts"], ahead["end_time"][-1])
    chart = Timeline(study.axis, study.in_window((before[0], edges[-1])) or (before[0], edges[-1]))
    chart.schedule(series.schedule and series.schedule.sound)
    extents = [past["observed"], ahead["expected_low"], ahead["expected_high"]]
    chart.main_lane(measured.label, extents, zero=measured.adds_up)
    for depth, (share, bands) in enumerate(fan.items(), 1):
        low, high = (cards.closed(bands[name]) for name in ("expected_low", "expected_high"))
        chart.band(f"{100 * share:g}% band", edges, low, high, "hv", 0.15 * depth)
    chart.stems("start", edges[:1], None, GREY, 1, dash="dot", showlegend=False)
    chart.line("expected", edges, cards.closed(ahead["expected"]), BLUE, 1.6, shape="hv")
    if size(past):
        chart.line("observed", before, cards.closed(past["observed"]), INK, 1, shape="hv")
    return Chart(chart.figure())
