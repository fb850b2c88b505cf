"""The subset scan: each incident in words, its segment against the rest of the table, and where the change lies."""

from collections.abc import Sequence

import numpy as np
import sqlglot
from sqlglot import exp

from duckevents.catalogue.metrics import Node
from duckevents.reports import cards, charts, quantity, schedules, sections
from duckevents.reports.charts import AMBER, BLUE, GREY, INK, PURPLE, RED
from duckevents.reports.content import Chart, Content, Section, columns_for
from duckevents.reports.leaves import Leaves
from duckevents.reports.quantity import Quantity
from duckevents.reports.rows import Row, Rows, size, subset
from duckevents.reports.study import Series, Study
from duckevents.reports.timeline import Timeline
from duckevents.reports.wording import amount, counted, shortened
from duckevents_udfs.data.clock import DAY

_WHERE = ("incident_id", "start_time", "end_time", "segment", "share", "detected_at", "ongoing", "judged_until")
_WHAT = ("direction", "kind", "observed", "expected", "impact", "score")
_COLOURS = {"surge": RED, "drop": PURPLE}
_CONTEXT = 42  # the fewest bins on each side of an incident in its chart
_VALUES = 7  # of a dimension, that get a bar of their own
_NAME_LETTERS = 18
_OPEN_CARDS = 3  # whose splits show without a click


def draw(study: Study) -> Content:
    """The page of subset_scan or subset_monitor. A monitor's incidents that are still going on come first."""
    measured = quantity.of(study, study.result)
    monitoring = study.name == "subset_monitor"
    visible = study.visible(study.result)
    if monitoring:
        visible = f"(FROM {visible} UNION FROM {study.result} WHERE ongoing)"
    ranked = study.rank(visible, f"max({measured.strength})")
    if not ranked:
        return Content("Incidents", "The source has no rows", [], "")
    columns = study.columns(study.name, *_WHERE, *_WHAT) | {"strength": measured.strength}
    incidents = cards.gathered(ranked, study.fetch(visible, columns, "incident_id"))
    incidents.sort(key=lambda incident: (not incident.get("ongoing"), -incident["strength"]))
    leaves = Leaves(study, measured)
    page = _Page(study, measured, leaves)

    featured = cards.featured(study, incidents)
    lines = [cards.with_series(page.describe(incident), incident) for incident in incidents[: sections.MAX_ROWS]]
    table = [{"#": str(rank), **page.cells(one)} for rank, one in enumerate(incidents[: sections.MAX_ROWS], 1)]
    finding = page.status(incidents, lines) if monitoring else next(iter(lines), _nothing(ranked))
    guide = (
        "The bars split the change over each dimension, against the same bins of nearby weeks or stretches. Within "
        "the segment they add up to the incident's impact. Incidents are ranked by their "
        f"{'impact' if measured.is_money else 'score'}."
    )
    return Content(
        "Incidents",
        finding,
        [counted(len(incidents), "incident"), *cards.unjudged(ranked), *quantity.facts(study)],
        guide if incidents else "",
        top_events=Section(
            "",
            lines=lines[: len(featured)],
            more_lines=lines[len(featured) :],
            listings=[cards.listing(table, len(incidents), "incident", folded=True)],
        ),
        series=[page.card(rank, incident) for rank, incident in enumerate(featured, 1)],
    )


def in_words(segment: str) -> str:
    """Such as "origin is EWR and carrier is EV or UA", or "the whole table"."""
    if segment == "true":
        return "the whole table"
    try:
        tree = sqlglot.parse_one(segment, dialect="duckdb")
    except sqlglot.errors.SqlglotError:
        return segment
    tests: list[Node] = list(tree.flatten()) if isinstance(tree, exp.And) else [tree]
    if not all(test.find(exp.Column) for test in tests):
        return segment
    return " and ".join(f"{test.find(exp.Column).name} is {' or '.join(_values(test))}" for test in tests)


def _values(test: Node) -> list[str]:
    test = test.unnest()
    if isinstance(test, exp.Or):
        return [*_values(test.left), *_values(test.right)]
    values = test.expressions or [test.expression]
    return [value.name if value.is_string and value.name else value.sql(dialect="duckdb") for value in values]


def _nothing(ranked: Sequence[Series]) -> str:
    skipped = any(series.remark for series in ranked)
    return f"No incident was found{' in the series that were judged' if skipped else ''}"


class _Page:
    """How incidents are told and drawn."""

    def __init__(self, study: Study, measured: Quantity, leaves: Leaves) -> None:
        self.study = study
        self.axis = study.axis
        self.quantity = measured
        self.leaves = leaves

    def describe(self, incident: Row) -> str:
        """What, where, when, and how much against what was expected."""
        start, end = incident["start_time"], incident["end_time"]
        where = f"{'in' if incident['segment'] == 'true' else 'where'} {in_words(incident['segment'])}"
        how_much = self.quantity.size(incident)
        if incident["kind"] == "shift":
            stretch = self.axis.lasting(end - start)
            return f"Lasting {_what(incident)} {where}, from {self.axis.moment(start)}: {how_much} over {stretch}"
        when = f"since {self.axis.moment(start)}" if incident.get("ongoing") else self.axis.during(start, end)
        return f"{incident['direction'].capitalize()} {where}, {when}: {how_much}"

    def status(self, incidents: Sequence[Row], lines: Sequence[str]) -> str:
        """Whether anything is going on now, which is where the judged bins end."""
        until, last = self.study.options.until, self.leaves.end()
        asked = last if until is None else self.study.place_of(until)
        now = max((incident["judged_until"] for incident in incidents), default=last)
        silence = ""
        if asked - last > max(self.leaves.lattice.span, 0 if self.axis.numeric else DAY):
            silence = f"No data since {self.axis.moment(last)}. "
        if not incidents and not last > self.study.place_of(self.study.options.since):
            return f"{silence}There are no new bins to judge"
        when = f"{'then' if silence and now <= last else 'now'}, {self.axis.at(now)}"
        if ongoing := sum(incident["ongoing"] for incident in incidents):
            return f"{silence}{counted(ongoing, 'incident')} going on {when}. {lines[0]}"
        if not incidents:
            return f"{silence}No incident {when}"
        lead = f"The strongest of {len(incidents):,} earlier" if len(incidents) > 1 else "Earlier"
        return f"{silence}No incident {when}. {lead}: {lines[0][0].lower()}{lines[0][1:]}"

    def cells(self, incident: Row) -> dict[str, str]:
        """An incident as a row of a table."""
        start, end = incident["start_time"], incident["end_time"]
        schedule = incident["series"].schedule
        times = {"start_time": np.array([start]), "end_time": np.array([end])}
        return {
            "now": "" if "ongoing" not in incident else "still on" if incident["ongoing"] else "over",
            "what": _what(incident),
            "series": incident["series"].title,
            "segment": incident["segment"],
            "start": self.axis.show(start),
            "lasts": "" if incident["kind"] == "shift" else self.axis.length(end - start),
            **self.quantity.cells(incident),
            "score": amount(incident["score"]),
            "schedule": schedules.explanations(schedule.sound, times)[0] if schedule else "",
        }

    def card(self, rank: int, incident: Row) -> Section:
        """An incident's course, and a chart for each dimension."""
        segment = incident["segment"]
        facts = [] if segment == "true" else [f"{amount(100 * incident['share'])}% of the rows", f"WHERE {segment}"]
        if "detected_at" in incident:
            facts.insert(0, f"raised by the bin of {self.axis.moment(incident['detected_at'])}")
        dimensions = self.study.call.dimensions
        splits = [
            Chart(_split_chart(split, incident), f"The change by {name}", columns_for(len(dimensions)))
            for name in dimensions
            if (split := self.leaves.split(incident, name)) is not None
        ]
        title = cards.with_series(f"{rank}. {_what(incident).capitalize()}", incident)
        card = Section(title, self.describe(incident), facts, [self._course(incident)])
        return card._replace(more=splits) if rank > _OPEN_CARDS else card._replace(charts=[*card.charts, *splits])

    def _course(self, incident: Row) -> Chart:
        start, end = incident["start_time"], incident["end_time"]
        length = max(self.leaves.bin_of(end) - self.leaves.bin_of(start), 1)
        edges, inside, outside = self.leaves.course(incident, max(_CONTEXT, 3 * length))
        # The function gives what it expected of the incident as a whole.
        expected = np.full(2, incident["expected"] / (length if self.quantity.adds_up else 1))
        chart = Timeline(self.axis, (edges[0], edges[-1]))
        schedule = incident["series"].schedule
        chart.schedule(schedule and schedule.sound)
        whole = incident["segment"] == "true"
        colour = AMBER if incident["kind"] == "shift" else _COLOURS[incident["direction"]]
        starts, ends = np.array([[start], [end]])
        chart.lane("whole table" if whole else "segment", 150, [inside, expected], zero=self.quantity.adds_up)
        chart.shade(_what(incident), starts, ends, colour, 0.16)
        chart.line("observed", edges, cards.closed(inside), INK, shape="hv")
        chart.line("mean expected", np.array([start, end]), expected, BLUE, 2.5)
        if not whole:
            chart.lane("the rest", 80, [outside], zero=self.quantity.adds_up, nticks=4)
            chart.shade(_what(incident), starts, ends, GREY, 0.12, showlegend=False)
            chart.line("the rest", edges, cards.closed(outside), GREY, shape="hv", showlegend=False)
        return Chart(chart.figure(), self.quantity.name)


def _what(incident: Row) -> str:
    if incident["kind"] != "shift":
        return incident["direction"]
    return "shift up" if incident["direction"] == "surge" else "shift down"


def _split_chart(split: Rows, incident: Row) -> charts.Figure:
    """The values that changed most in the segment, then those that did outside it, and all the others as one."""
    split = subset(split, np.lexsort((-np.abs(split["outside"]), -np.abs(split["inside"]))))
    kept = _VALUES if size(split) > _VALUES + 1 else size(split)
    names = [shortened(name, _NAME_LETTERS) for name in split["name"][:kept]]
    if kept < size(split):
        names.append(f"{size(split) - kept:,} others")
    inside, outside = (np.add.reduceat(split[side], np.arange(len(names))) for side in ("inside", "outside"))
    lengths = {"in the segment": (inside, _COLOURS[incident["direction"]])}
    if incident["segment"] != "true":
        lengths["outside it"] = outside, GREY
    return charts.stacked_rows(names, lengths)
