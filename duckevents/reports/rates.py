"""The rate of events: its pieces and its credible band over a histogram, with the changes ranked by evidence."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from duckevents.catalogue.intensity import POSSIBLE_COUNTS
from duckevents.reports import sections, thinning
from duckevents.reports.axis import Floats, Span
from duckevents.reports.charts import BLUE, GREY, INK, PURPLE, RED, tint
from duckevents.reports.content import Chart, Content, Detail
from duckevents.reports.picture import Picture
from duckevents.reports.rows import Row, Rows, size, subset
from duckevents.reports.study import Series, Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import amount, change, counted
from duckevents_udfs.data.clock import DAY, YEAR

_PIECE = ("piece", "start_time", "end_time", "events", "rate", "ratio", "score", "dispersion", "period")
_GRID = ("ts", "rate", "rate_low", "rate_high", "p_change", "r_hat")
_MAX_SAMPLED_PIECES = 150  # the sampler's time grows with them, and the user asked only for the quick search
_MAX_BARS = 300
_CLOSE_UP_BARS = 60
_DETAIL_BARS = 3_000  # when the reader zooms in
_DETAIL_ROWS = 16  # the fewest in such a bar
_DETAIL_SHARE = 0.25  # of the time axis
_WIDE = 50  # the ratio of rates past which the axis is logarithmic
_DOUBTFUL = 1.1  # r_hat
_RARE = 0.1  # events a day, under which they are counted by the year
_CLUMPED = 2  # the dispersion that is worth a remark


class Unit(NamedTuple):
    """What the page's rates are per: its name, its length on the axis, and the factor from the result's rates."""

    name: str
    length: float
    factor: float


def draw(study: Study) -> Content:
    """The page of intensity_segment or intensity_posterior."""
    pieces = study.companion("intensity_segment")
    ranked = study.rank(study.visible(pieces, end="start_time"), "max(score)")
    found = study.fetch(pieces, study.columns("intensity_segment", *_PIECE), "piece")
    unit = _unit(study, found)
    parts = zip(ranked, found, _occurrences(study, found), _posteriors(study, found), strict=True)
    guide = (
        "The dark steps are the pieces of constant rate that fit best, over a histogram of the events. "
        "A change's score is the evidence for it, as a log-likelihood. The band is known only on a grid, so a "
        "close view leaves it out around each change."
    )
    return sections.lay_out(study, [Rate(study, unit, *part) for part in parts], "Changes of rate", guide)


class Rate(Picture):
    """`points` are the source's rows, each with a `weight`. An event is a change between two pieces."""

    noun = "change"

    def __init__(self, study: Study, unit: Unit, series: Series, pieces: Rows, points: Rows, grid: Rows | None) -> None:
        self.colours = {"rise": RED, "fall": PURPLE}
        self.unit = unit
        self.pieces = pieces | {"rate": pieces["rate"] * unit.factor}
        self.grid = grid
        super().__init__(study, series, _changes(self.pieces, study.window), points)

    def finding(self) -> str:
        if size(self.events) or self.span is None:
            return super().finding()
        start = max(self.pieces["start_time"][0], self.span[0])
        rate = self.pieces["rate"][np.searchsorted(self.pieces["start_time"], start, "right") - 1]
        return f"No change was found: {amount(rate)} events per {self.unit.name} on average"

    def describe(self, event: Row) -> str:
        verb = "rose" if event["label"] == "rise" else "fell"
        rates = f"from {amount(event['before'])} to {amount(event['after'])} events per {self.unit.name}"
        return f"The rate {verb} {self.axis.at(event['start_time'])}, {rates}"

    def cells(self, event: Row) -> dict[str, str]:
        return {
            "what": event["label"],
            "time": self.axis.show(event["start_time"]),
            f"before, per {self.unit.name}": amount(event["before"]),
            f"after, per {self.unit.name}": amount(event["after"]),
            "change": change(event["ratio"], 1),
            "then holds for": self.axis.length(event["holds"]),
            "score": amount(event["score"]),
        }

    def facts(self) -> list[str]:
        facts = [f"{counted(int(self.pieces['events'].sum()), 'event')} in {counted(size(self.pieces), 'piece')}"]
        if (period := self.pieces["period"][0]) != "none":
            facts.append(f"the rhythm of the {period} is allowed for")
        if (dispersion := self.pieces["dispersion"][0]) >= _CLUMPED:
            facts.append(f"events come in clumps (dispersion {amount(dispersion)}), which is allowed for")
        if self.grid is not None and (self.grid["r_hat"] > _DOUBTFUL).any():
            facts.append(f"the chains disagree (r_hat {np.nanmax(self.grid['r_hat']):.3g}), so the band is rough")
        return facts

    def extent(self) -> Span:
        if not size(self.pieces):
            return np.nan, np.nan
        return self.pieces["start_time"][0], self.pieces["end_time"][-1]

    def zoom(self, start: float, end: float) -> Span:
        """As far to each side as the shorter of the two pieces lasts."""
        assert self.span is not None
        after = max(int(np.searchsorted(self.pieces["start_time"], start, "right")) - 1, 0)
        lengths = (self.pieces["end_time"] - self.pieces["start_time"])[max(after - 1, 0) : after + 1]
        margin = min(lengths.min() * 0.9, np.ptp(self.span) / 5)
        return self.axis.padded((max(start - margin, self.span[0]), min(end + margin, self.span[1])))

    def main_chart(self) -> Chart:
        """Bars that suit the whole are flat across a short piece, so zooming in brings finer ones."""
        whole = super().main_chart()
        if not self.in_full:
            return whole
        detail = self.timeline()
        self.paint(detail, fine=True)
        return whole._replace(detail=Detail(self.flagged(detail), _DETAIL_SHARE))

    def paint(self, chart: Timeline, fine: bool = False) -> None:
        steps = np.append(self.pieces["start_time"], self.pieces["end_time"][-1])
        rates = np.append(self.pieces["rate"], self.pieces["rate"][-1])
        picked = thinning.pick(steps, chart.span, [rates])
        steps = steps[picked]
        rates = rates[picked]
        covered = max(chart.span[0], steps[0]), min(chart.span[1], steps[-1])
        bars = _MAX_BARS if self.in_full and not chart.small else _CLOSE_UP_BARS
        changes = steps[(steps > covered[0]) & (steps < covered[1])]
        edges, heights = _histogram(self.points, self.axis.padded(covered), changes, bars, fine)
        heights *= self.unit.length
        # The posterior's grid is too coarse for a close-up.
        grid = (
            None
            if self.grid is None or chart.small
            else subset(self.grid, thinning.within(self.grid["ts"], chart.span))
        )
        banded = _broken_at(grid, changes) if fine and grid is not None else grid

        positive = rates[rates > 0]
        scale = {"type": "log", "dtick": 1} if len(positive) and positive.max() > _WIDE * positive.min() else {}
        extents = [rates, heights] if grid is None else [rates, heights, grid["rate_high"] * self.unit.factor]
        chart.main_lane(f"events per {self.unit.name}", extents, zero=True, **scale)
        filled = {"shape": "hv", "fill": "tozeroy", "fillcolor": tint(GREY, 0.22)}
        chart.line("histogram", edges, heights, tint(GREY, 0.5), 0.5, **filled)
        if banded is not None:
            low, mean, high = (banded[name] * self.unit.factor for name in ("rate_low", "rate", "rate_high"))
            chart.band(
                f"{100 * getattr(self.study.options, 'credible', 0.99):g}% credible band", banded["ts"], low, high
            )
            chart.line("posterior mean", banded["ts"], mean, BLUE, 1.2)
        chart.line("pieces", steps, rates, INK, 2 if len(steps) < 200 else 1, shape="hv")
        if not chart.small:
            self._paint_evidence(chart, grid)

    def _paint_evidence(self, chart: Timeline, grid: Rows | None) -> None:
        changes = subset(self.events, slice(thinning.MAX_POINTS))
        if size(changes):
            chart.lane("score", 42, [changes["score"]], zero=True, nticks=3, fixedrange=True)
            for label, colour in self.colours.items():
                own = subset(changes, changes["label"] == label)
                chart.stems(label, own["start_time"], own["score"], colour, 2)
        if grid is not None and self.study.name == "intensity_posterior":
            chart.probability_lane("P(change)", 56)
            chart.area("P(change)", grid["ts"], grid["p_change"], BLUE, "hvh", showlegend=False)


def _changes(pieces: Rows, window: Span) -> Rows:
    """The changes in the window, with the best supported first."""
    earlier = subset(pieces, slice(None, -1))
    later = subset(pieces, slice(1, None))
    # The ratio has the rhythm taken out, so it is the better judge of the direction.
    rose = np.where(np.isnan(later["ratio"]), later["rate"] > earlier["rate"], later["ratio"] > 1)
    changes = {
        "start_time": later["start_time"],
        "end_time": later["start_time"],
        "label": np.where(rose, "rise", "fall").astype(object),
        "before": earlier["rate"],
        "after": later["rate"],
        "ratio": later["ratio"],
        "holds": later["end_time"] - later["start_time"],
        "score": later["score"],
    }
    changes = subset(changes, (window[0] <= changes["start_time"]) & (changes["start_time"] <= window[1]))
    return subset(changes, np.argsort(-changes["score"], kind="stable"))


def _unit(study: Study, found: list[Rows]) -> Unit:
    """The call's `unit`. Without one it is a day, or a year if events are rare in every piece."""
    axis = study.axis
    given = study.options.unit
    if given is None and not axis.numeric:
        highest = max((pieces["rate"].max(initial=0) for pieces in found), default=0)
        return Unit("year", YEAR, YEAR / DAY) if highest < _RARE else Unit("day", DAY, 1)
    length = 1.0 if given is None else axis.clock.span(given, "unit")
    name = axis.clock.show_span(length)
    if axis.numeric:
        return Unit(f"{'unit' if length == 1 else name} of {axis.name}", length, 1)
    return Unit("year" if length == YEAR else name.removeprefix("1 "), length, 1)


def _posteriors(study: Study, found: list[Rows]) -> list[Rows | None]:
    """Each series' posterior on its grid, where it was asked for or is quick to sample."""
    segmenting = study.name == "intensity_segment"
    if segmenting and sum(map(size, found[: study.drawn])) > _MAX_SAMPLED_PIECES:
        study.notes.append("With this many pieces the band is slow to sample: report intensity_posterior to see it.")
        return [None] * study.listed
    posterior = study.companion("intensity_posterior", study.drawn)
    grids = study.fetch(posterior, study.columns("intensity_posterior", *_GRID), "ts", study.charted)
    return [grid if size(grid) else None for grid in grids]


def _occurrences(study: Study, found: list[Rows]) -> list[Rows]:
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


def _broken_at(grid: Rows, changes: Floats) -> Rows:
    """The grid with a gap between the two points around each change. A line between them would miss what happened."""
    gaps = np.unique(np.searchsorted(grid["ts"], changes))
    return {name: np.insert(values.astype(np.float64), gaps, np.nan) for name, values in grid.items()}


def _histogram(events: Rows, span: Span, changes: Floats, most_bars: int, fine: bool) -> tuple[Floats, Floats]:
    """The bars' edges, and the rate from each; the last is repeated. No bar reaches across one of the `changes`.

    The pieces share `most_bars` by their lengths. The bars of a `fine` histogram hold equally many rows instead, so
    they are narrow wherever there is a burst.
    """
    times = events["ts"]
    totals = np.append(0.0, np.cumsum(np.nan_to_num(events["weight"])))
    bounds = np.unique([span[0], *changes, span[1]])
    firsts = np.append(np.searchsorted(times, bounds[:-1]), np.searchsorted(times, span[1], "right"))
    bars = min(3 * np.sqrt(totals[firsts[-1]] - totals[firsts[0]]), most_bars) * np.diff(bounds) / np.ptp(bounds)
    if fine:
        each = max(_DETAIL_ROWS, len(times) // _DETAIL_BARS)
        edges = np.concatenate([times[start:stop][each : -each // 2 : each] for start, stop in pairwise(firsts)])
    else:
        pieces = zip(pairwise(bounds), pairwise(firsts), bars, strict=True)
        edges = np.concatenate([_edges(times[slice(*rows)], piece, own) for piece, rows, own in pieces])
    edges = np.unique([*edges, *bounds[1:-1], *_outer_edges(times[firsts[0] : firsts[-1]], span)])
    heights = np.diff(totals[np.searchsorted(times, edges)]) / np.diff(edges)
    return edges, np.append(heights, heights[-1])


def _edges(times: Floats, piece: Span, bars: float) -> Floats:
    """Those within a piece. They move to the next recorded time where one is near.

    Otherwise times that are whole days, say, would fall two to one bar and three to the next.
    """
    distinct = np.unique(times)
    edges = np.linspace(*piece, int(max(min(bars, len(distinct) - 1), 1)) + 1)[1:-1]
    if not len(edges):
        return edges
    following = distinct[np.minimum(np.searchsorted(distinct, edges), len(distinct) - 1)]
    return np.where(np.abs(following - edges) <= np.diff(distinct).min(), following, edges)


def _outer_edges(times: Floats, span: Span) -> Floats:
    """The span's ends, which move likewise. The last recorded time lasts for one tick."""
    distinct = np.unique(times)
    if len(distinct) < 2:
        return np.array(span)
    tick = np.diff(distinct).min()
    following = np.array([distinct[0], distinct[-1] + tick])
    return np.where(np.abs(following - span) <= tick, following, span)
