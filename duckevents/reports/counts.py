"""Counts, or any other metric, over their expected band, with their events and shifts."""

import numpy as np
from numpy.typing import NDArray

from duckevents.reports import incidents, parts, quantity, sections, thinning
from duckevents.reports.bins import WEIGHT, weighted
from duckevents.reports.charts import AMBER, BLUE, INK, PURPLE, RED
from duckevents.reports.content import Chart, Content, Detail
from duckevents.reports.picture import TOP, Picture
from duckevents.reports.quantity import Quantity
from duckevents.reports.rows import Row, Rows, first, size, subset
from duckevents.reports.study import BRIEF_POINTS, Series, Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import amount, counted, probability
from duckevents_udfs.data.clock import DAY, HOUR, MINUTE, SECOND, WEEK

BIN = ("ts", "observed", "expected", "expected_low", "expected_high")
"""The columns that a chart of counts needs, besides p_surge and p_drop."""

_EVENT = ("start_time", "end_time", "direction", "probability", "observed", "expected", "impact", "score", "kind")
_DIRECTIONS = {"surge": RED, "drop": PURPLE}
_STRETCHES = {"second": SECOND, "minute": MINUTE, "hour": HOUR, "day": DAY, "week": WEEK}
_STRETCHES |= {f"{weeks} weeks": weeks * WEEK for weeks in (4, 13, 52)}
_MAX_MEANS = 1_500
_LEGIBLE = 1_500  # bins, past which a line is a solid block
_PAGE_DETAIL = 120_000  # bins that a page keeps for zooming in, over all its series


def draw(study: Study) -> Content:
    """The page of mmpp_detect, mmpp_score, mmpp_explain or threshold_detect."""
    by_threshold = study.name == "threshold_detect"
    detector = study.name if by_threshold else "mmpp_detect"
    events = study.visible(study.companion(detector))
    measured = quantity.of(study, events)
    ranked = study.rank(events, f"max({measured.strength})")
    columns = study.columns(detector, *_EVENT) | {"strength": measured.strength}
    found = study.fetch(events, columns, "strength DESC, start_time")
    columns = study.columns("mmpp_score", *BIN, "p_surge", "p_drop") | {"weight": WEIGHT}
    bins = weighted(study, measured, study.companion("mmpp_score", study.charted))
    scored = study.fetch(bins, columns, "ts", study.charted)
    factors = [None] * study.listed if by_threshold else parts.read(study, measured)
    pictures = [Counts(study, measured, *each) for each in zip(ranked, found, scored, factors, strict=True)]

    guide = (
        f"The {TOP} strongest events are shaded, the stronger the darker; the others show when you zoom in. "
        f"With no event, {band_share(study)} of values fall in the blue band."
    )
    if by_threshold:
        guide += " The band and the probabilities are mmpp_score's, for comparison."
    if measured.is_money:
        guide += " Events are ranked by their impact."
    content = sections.lay_out(study, pictures, "Surges and drops", guide)
    content = content._replace(facts=[*content.facts, *quantity.facts(study)])
    if len(pictures) < 2:
        return content
    passing = f"(SELECT *, excess AS impact FROM {events})" if by_threshold else f"(FROM {events} WHERE kind = 'event')"
    return incidents.leading(study, measured, content, passing, pictures)


def band_share(study: Study) -> str:
    """The share of counts that the band covers, such as "95%"."""
    return f"{100 * getattr(study.options, 'credible', 0.95):g}%"


class Counts(Picture):
    """`points` are bins. `factors` are the parts of their expected counts, if those are to be drawn."""

    def __init__(
        self, study: Study, measured: Quantity, series: Series, events: Rows, bins: Rows, factors: Rows | None = None
    ) -> None:
        self.colours = _DIRECTIONS | {"shift": AMBER}
        self.quantity = measured
        self.factors = factors
        labels = np.where(events.get("kind", "event") == "shift", "shift", events["direction"]).astype(object)
        super().__init__(study, series, events | {"label": labels}, _closed(bins))

    def describe(self, event: Row) -> str:
        if event["label"] != "shift":
            when = self.axis.during(event["start_time"], event["end_time"])
            return f"{event['label'].capitalize()} {when}: {self.quantity.size(event)}"
        since = self.axis.moment(event["start_time"])
        first_stretch = self.axis.lasting(event["end_time"] - event["start_time"])
        cells = self.quantity.cells(event)
        counts = f"{cells['observed']} in the first {first_stretch}, against {cells['expected']}"
        return f"Lasting {_what(event)} from {since}: {counts} at the old level"

    def cells(self, event: Row) -> dict[str, str]:
        return {
            "what": _what(event),
            "start": self.axis.show(event["start_time"]),
            **self.quantity.cells(event),
            "lasts": "" if event["label"] == "shift" else self.axis.length(event["end_time"] - event["start_time"]),
            "score": amount(event["score"]),
            "probability": probability(event.get("probability", np.nan)),
        }

    def facts(self) -> list[str]:
        shifts = subset(self.events, self.events["label"] == "shift")
        facts = [f"a lasting {_what(shift)} from {self.axis.moment(shift['start_time'])}" for shift in first(shifts, 1)]
        if size(shifts) > 1:
            facts.append(counted(size(shifts) - 1, "other shift"))
        if self._is_long():
            facts.append("averaged until you zoom in" if self.in_full else "averaged")
        return facts + (self.thinning_note(self._detail_limit()) if self.in_full else [])

    def unobserved(self, schedule: Rows) -> NDArray[np.bool_]:
        """Those with fewer than half of their bins observed."""
        starts = np.maximum(np.searchsorted(self.points["ts"], schedule["low"], "right") - 1, 0)
        stops = np.maximum(np.searchsorted(self.points["ts"], schedule["high"]), starts + 1)
        observed = np.append(0, np.cumsum(np.isfinite(self.points["observed"])))
        return 2 * (observed[stops] - observed[starts]) < stops - starts

    def main_chart(self) -> Chart:
        """A long series opens as means, and turns into its bins when the reader zooms in."""
        if not self._is_long():
            return super().main_chart()
        means = self.timeline()
        self._paint_means(means)
        if not self.in_full:
            return Chart(means.figure())
        bins = self.timeline()
        self.paint(bins)
        return Chart(self.flagged(means), detail=Detail(self.flagged(bins), _LEGIBLE / self._bins_in_span()))

    def further_charts(self) -> list[Chart]:
        assert self.span is not None
        explained = [] if self.factors is None else parts.draw(self.study, self.factors, self.span)
        return super().further_charts() + explained

    def paint(self, chart: Timeline) -> None:
        signals = [self.points["observed"], self.points["p_surge"] - self.points["p_drop"]]
        bins = subset(self.points, self.thinned(chart, signals, self._detail_limit()))
        extents = [bins["observed"], bins["expected_low"], bins["expected_high"]]
        chart.main_lane(self.quantity.label, extents, zero=self.quantity.adds_up)
        chart.band(f"{band_share(self.study)} band", bins["ts"], bins["expected_low"], bins["expected_high"], "hv")
        self._paint_lines(chart, bins, "hv")
        chart.probability_lane("P(event)")
        for direction, colour in _DIRECTIONS.items():
            if (chance := bins[f"p_{direction}"].round(3)).any():
                chart.area(f"P({direction})", bins["ts"], chance, colour, showlegend=False)

    def _paint_means(self, chart: Timeline) -> None:
        """Means over hours, days or weeks. They get no band, since the bins' bands do not give a mean's."""
        bins = subset(subset(self.points, slice(-1)), thinning.within(self.points["ts"], chart.span))
        least = np.ptp(bins["ts"]) / (_MAX_MEANS if self.in_full else BRIEF_POINTS)
        if self.axis.numeric:
            width = 10 ** np.ceil(np.log10(least))
            label = f"{width:g}"
        else:
            label, width = next((pair for pair in _STRETCHES.items() if pair[1] >= least), ("stretch", least))
        _, firsts, sizes = np.unique(bins["ts"] // width, return_index=True, return_counts=True)
        times = np.add.reduceat(bins["ts"], firsts) / sizes
        # Unobserved bins count as expected, or a gap at night would look like a surge.
        known = np.isfinite(bins["observed"])
        columns = np.where(known, bins["observed"], bins["expected"]), bins["expected"]
        weights = np.where(np.isfinite(bins["expected"]), bins["weight"], 0)
        totals = np.add.reduceat(weights, firsts)
        totals[totals == 0] = np.nan
        observed, expected = (np.add.reduceat(weights * np.nan_to_num(column), firsts) / totals for column in columns)
        observed[~np.logical_or.reduceat(known, firsts)] = np.nan
        chart.main_lane(f"{self.quantity.label}, mean by {label}", [observed, expected], zero=self.quantity.adds_up)
        self._paint_lines(chart, {"ts": times, "observed": observed, "expected": expected}, "linear")
        events = subset(self.events, slice(thinning.MAX_POINTS))
        chart.lane("score", 42, [events["score"]], zero=True, nticks=3, fixedrange=True)
        for label, colour in self.colours.items():
            own = subset(events, events["label"] == label)
            chart.stems(f"score of a {label}", own["start_time"], own["score"], colour, 1.5, showlegend=False)

    def _paint_lines(self, chart: Timeline, bins: Rows, shape: str) -> None:
        self._shade(chart)
        shifts = self.events["start_time"][self.events["label"] == "shift"]
        chart.stems("shift", shifts, None, AMBER, 2, dash="dash")
        chart.line("expected", bins["ts"], bins["expected"], BLUE, shape=shape)
        chart.line("observed", bins["ts"], bins["observed"], INK, 1, shape=shape)

    def _shade(self, chart: Timeline) -> None:
        """Events in three strengths. The weakest have no outline, so they fade where they are narrower than a pixel."""
        scores = self.strengths
        leading = np.arange(len(scores)) < TOP
        strong = leading & (scores >= scores.max(initial=0) / 2)
        grades = (("", strong, 0.3, 1.5), ("lesser ", leading & ~strong, 0.16, 1), ("minor ", ~leading, 0.1, 0))
        for direction, colour in _DIRECTIONS.items():
            in_legend = True
            for grade, graded, opacity, outline in grades:
                own = subset(self.events, graded & (self.events["label"] == direction))
                name = direction if in_legend else f"{grade}{direction}"
                style = {"showlegend": in_legend, "legendgroup": direction}
                chart.shade(name, own["start_time"], own["end_time"], colour, opacity, outline, **style)
                in_legend = in_legend and not size(own)

    def _bins_in_span(self) -> int:
        assert self.span is not None
        return len(self.points["ts"][thinning.within(self.points["ts"], self.span)])

    def _is_long(self) -> bool:
        return self._bins_in_span() > (_LEGIBLE if self.in_full else BRIEF_POINTS)

    def _detail_limit(self) -> int:
        return max(thinning.MAX_POINTS, _PAGE_DETAIL // self.study.drawn)


def _what(event: Row) -> str:
    if event["label"] != "shift":
        return event["label"]
    return "shift up" if event["direction"] == "surge" else "shift down"


def _closed(bins: Rows) -> Rows:
    """A step is drawn up to the next time, so the last bin is repeated at its end."""
    if size(bins) < (1 if "end" in bins else 2):
        return bins
    bins = subset(bins, np.append(np.arange(size(bins)), -1))
    bins["ts"][-1] = bins["end"][-1] if "end" in bins else 2 * bins["ts"][-2] - bins["ts"][-3]
    return bins
