"""The rate of events: its pieces and its credible band, over a histogram."""

import numpy as np

from duckevents.catalogue.intensity import POSSIBLE_COUNTS
from duckevents.reports import thinning
from duckevents.reports.axis import Floats, Span
from duckevents.reports.charts import BLUE, GREY, PURPLE, RED, Timeline, tint
from duckevents.reports.page import Chart, Content, Section
from duckevents.reports.sections import counted, listing, nothing
from duckevents.reports.study import Rows, Study, subset
from duckevents_udfs.data.clock import DAY, Clock

_PIECE = ("piece", "start_time", "end_time", "events", "rate")
_GRID = ("ts", "rate", "rate_low", "rate_high", "p_change", "r_hat")
_LISTED_PIECES = 500
_MAX_SAMPLED_PIECES = 150  # the sampler's time grows with them, and the user asked only for the quick search
_MAX_BARS = 300
_WIDE = 200  # the ratio of rates past which the axis is logarithmic
_DOUBTFUL = 1.1


def draw(study: Study) -> Content:
    segmenting = study.name == "intensity_segment"
    titles = study.choose(study.result, "count(*)" if segmenting else "sum(p_change)")
    found = study.records(study.companion("intensity_segment"), "intensity_segment", "piece", *_PIECE)
    sampled: list[Rows | None] = [None] * len(titles)
    if segmenting and sum(len(pieces["piece"]) for pieces in found) > _MAX_SAMPLED_PIECES:
        study.notes.append("With this many pieces the band is slow to sample: report intensity_posterior to see it.")
    else:
        sampled = [*study.records(study.companion("intensity_posterior"), "intensity_posterior", "ts", *_GRID)]
    series = zip(titles, found, sampled, _events(study, found), study.schedule(), strict=True)
    guide = "The red steps are the pieces of constant rate that fit best, over a histogram of the events."
    return Content("Changes of rate", guide, [_section(study, *one) for one in series])


def _events(study: Study, found: list[Rows]) -> list[Rows]:
    """Each series' rows, with the weight that its pieces were counted from."""
    if "weight" in study.roles:
        return study.measurements(weight=f"{study.column('weight')}::DOUBLE")
    # Whether a column such as y was taken for the weight shows in the pieces' total.
    weights = {"weight": "1::DOUBLE"}
    weights |= {role: f"TRY_CAST({study.column(role)} AS DOUBLE)" for role in POSSIBLE_COUNTS if role in study.roles}
    series = study.measurements(**weights)
    for rows, pieces in zip(series, found, strict=True):
        misses = {name: abs(np.nansum(rows[name]) - pieces["events"].sum()) for name in weights}
        rows["weight"] = rows[min(misses, key=misses.__getitem__)]
    return series


def _section(study: Study, title: str, pieces: Rows, grid: Rows | None, events: Rows, schedule: Rows | None) -> Section:
    span = study.span(pieces["start_time"][0], pieces["end_time"][-1]) if len(pieces["piece"]) else None
    if span is None:
        return nothing(title)
    axis, clock = study.axis, Clock("DOUBLE" if study.axis.numeric else "TIMESTAMP")
    unit = (1.0 if axis.numeric else DAY) if study.options.unit is None else clock.span(study.options.unit, "unit")
    per = f"{clock.show_span(unit)} of {study.roles['time']}" if axis.numeric else clock.show_span(unit)
    pieces = subset(pieces, (pieces["end_time"] >= span[0]) & (pieces["start_time"] <= span[1]))
    steps = np.append(pieces["start_time"], pieces["end_time"][-1:])
    rates = np.append(pieces["rate"], pieces["rate"][-1:])
    picked = thinning.pick(steps, span, [rates])
    edges, heights = _histogram(events, span)
    heights *= unit
    if grid is not None:
        grid = subset(grid, thinning.within(grid["ts"], span))

    positive = rates[rates > 0]
    log = len(positive) > 0 and positive.max() > _WIDE * positive.min()
    chart = Timeline(axis, span, small=False)
    chart.schedule(schedule)
    extents = [rates, heights, *([] if grid is None else [grid["rate_high"]])]
    per = "year" if per == "12 months" else per.removeprefix("1 ")
    chart.main_lane(f"events per {per}", extents, zero=True, **({"type": "log", "dtick": 1} if log else {}))
    chart.line(
        "histogram", edges, heights, tint(GREY, 0.5), 0.5, shape="hv", fill="tozeroy", fillcolor=tint(GREY, 0.22)
    )
    facts = [counted(len(pieces["piece"]), "piece"), counted(int(pieces["events"].sum()), "event")]
    if grid is not None:
        covers = f"{100 * getattr(study.options, 'credible', 0.99):g}% credible band"
        chart.band(covers, grid["ts"], grid["rate_low"], grid["rate_high"])
        chart.line("posterior mean", grid["ts"], grid["rate"], BLUE, 1.5)
    chart.line("pieces", steps[picked], rates[picked], RED, 2 if len(steps) < 200 else 1, shape="hv")
    if grid is not None:
        chart.probability_lane("P(change)")
        chart.area("P(change)", grid["ts"], grid["p_change"], PURPLE, "hvh", showlegend=False)
        if (grid["r_hat"] > _DOUBTFUL).any():
            facts.append(f"the chains disagree in places (r_hat {np.nanmax(grid['r_hat']):.3g}), so the band is rough")
    first = zip(pieces["start_time"][:_LISTED_PIECES], pieces["end_time"][:_LISTED_PIECES], strict=True)
    table = listing(axis, "piece", pieces, [axis.padded(piece, 0.5) for piece in first], order="first")
    return Section(title, " · ".join(facts), [Chart(chart.figure())], [table])


def _histogram(events: Rows, span: Span) -> tuple[Floats, Floats]:
    """The bars' edges, and the rate from each; the last is repeated.

    Edges move to the next recorded time where one is near. Otherwise times that are whole days, say, would
    fall two to one bar and three to the next.
    """
    events = subset(events, (events["ts"] >= span[0]) & (events["ts"] <= span[1]))
    times, weights = events["ts"], np.nan_to_num(events["weight"])
    distinct = np.unique(times)
    bars = int(np.clip(min(3 * np.sqrt(weights.sum()), len(distinct) - 1), 1, _MAX_BARS))
    edges = np.linspace(*span, bars + 1)
    if len(distinct) > 1:
        following = distinct[np.minimum(np.searchsorted(distinct, edges[1:-1]), len(distinct) - 1)]
        near = np.abs(following - edges[1:-1]) <= np.diff(distinct).min()
        edges[1:-1][near] = following[near]
    edges = np.unique(edges)
    heights = np.diff(np.append(0.0, np.cumsum(weights))[np.searchsorted(times, edges)]) / np.diff(edges)
    return edges, np.append(heights, heights[-1])
