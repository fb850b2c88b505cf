"""Events of several series that happened together, such as one storm at many detectors."""

from collections.abc import Sequence

import numpy as np

from duckevents.engine.quoting import identifier, literal
from duckevents.reports import schedules, sections
from duckevents.reports.content import Content, Listing, Section
from duckevents.reports.picture import Picture
from duckevents.reports.quantity import Quantity
from duckevents.reports.rows import Row, Rows, first, size, subset
from duckevents.reports.study import Study
from duckevents.reports.wording import amount, counted, listed

_NAMED = 4  # series in a row of the table
_CLEAR = 2  # the page leads with an incident that strikes this many times as many series as chance would
_CHAIN = 3  # an incident this many times as long as its events, weighted by score, is a chain of unrelated ones


def leading(study: Study, measured: Quantity, content: Content, events: str, pictures: Sequence[Picture]) -> Content:
    """The page with a table of the incidents among `events`. It leads with the strongest, if that is shared."""
    incidents, left_out = _merged(study, measured, study.of_shown(events))
    if not size(incidents):
        return content
    axis = study.axis
    rows = [
        {
            "what": incident["direction"],
            "start": axis.show(incident["start_time"]),
            "series": f"{len(set(incident['series'])):,}",
            **measured.cells(incident),
            "lasts": axis.length(incident["end_time"] - incident["start_time"]),
            "total score": amount(incident["total_score"]),
            "where": listed(list(dict.fromkeys(incident["series"])), _NAMED),
        }
        for incident in first(incidents, sections.MAX_ROWS)
    ]
    schedule = pictures[0].series.schedule
    if schedule is not None and all(picture.series.schedule is schedule for picture in pictures):
        names = schedules.explanations(schedule.sound, subset(incidents, slice(len(rows))))
        for row, name in zip(rows, names, strict=True):
            row["schedule"] = name
    facts = ["Events in the same direction that overlap are one incident."]
    if left_out:
        facts = [f"{facts[0]} Left out: {counted(left_out, 'weaker event')} that would chain unrelated ones."]
    listing = Listing(sections.caption(len(rows), size(incidents), "incident"), rows)
    content = content._replace(top_events=Section("", facts=facts, listings=[listing]))

    [top] = first(incidents, 1)
    struck = len(set(top["series"]))
    outdone = top["strength"] < max(picture.strengths.max(initial=0) for picture in pictures)  # by a shift
    if outdone or struck < max(2, _CLEAR * _by_chance(top, incidents, pictures)):
        return content
    where = f"all {struck:,} series" if struck == study.total > 2 else f"{struck:,} of {study.total:,} series"
    when = axis.during(top["start_time"], top["end_time"])
    return content._replace(finding=f"{top['direction'].capitalize()} in {where} {when}: {measured.size(top)}")


def _by_chance(incident: Row, incidents: Rows, pictures: Sequence[Picture]) -> float:
    """How many events of its direction start in an average stretch as long as this incident."""
    extents = np.array([picture.series.extent for picture in pictures])
    whole = pictures[0].study.in_window((np.nanmin(extents), np.nanmax(extents)))
    others = incidents["events"][incidents["direction"] == incident["direction"]].sum() - incident["events"]
    return others * (incident["end_time"] - incident["start_time"]) / np.ptp(whole) if whole else 0.0


def _merged(study: Study, measured: Quantity, events: str) -> tuple[Rows, int]:
    """The incidents, strongest first, and how many events were left out of them.

    Among many series some event is always under way, and each would link the last to the next. So an incident that
    is such a chain loses the weaker half of its events, until none is.
    """
    workspace = study.workspace
    axis = study.axis
    key = ", ".join(f"coalesce({identifier(name)}::VARCHAR, 'NULL')" for name in study.keys)
    # A rate's impact is its excess times what it is out of, which is its weight among the others.
    weight = "1" if measured.adds_up else "coalesce(impact / nullif(observed - expected, 0), 0)"
    kept = workspace.store(f"""
        SELECT concat_ws(', ', {key}) AS series, direction, observed::DOUBLE AS observed, expected, impact, score,
            {weight} AS weight, {measured.strength} AS strength,
            {axis.sql("start_time")} AS start_time, {axis.sql("end_time")} AS end_time
        FROM {events}
    """)
    [(total,)] = workspace.rows(f"SELECT count(*) FROM {kept}")
    while True:
        merged = workspace.store(f"""
            SELECT *, list_sum({_each("event.score")}) AS total_score,
                list_sum({_each("event.score * (event.end_time - event.start_time)")}) / total_score AS typical_length,
                events > 2 AND total_score > 0 AND end_time - start_time > {_CHAIN} * typical_length AS chained
            FROM merge_events({literal(kept)}, by => 'direction')
        """)
        if not workspace.rows(f"FROM {merged} SELECT 1 WHERE chained LIMIT 1"):
            break
        kept = workspace.store(f"""
            SELECT unnest(if(chained, members[:events // 2], members), recursive := true) FROM {merged}
        """)
    out_of = "1" if measured.adds_up else f"nullif({_total('weight')}, 0)"
    table = workspace.arrow(f"""
        SELECT direction, start_time, end_time, events, total_score, {_each("event.series")} AS series,
            {_total("weight * event.observed")} / {out_of} AS observed,
            {_total("weight * event.expected")} / {out_of} AS expected,
            {_total("impact")} AS impact, {_total("strength")} AS strength
        FROM {merged} ORDER BY strength DESC, start_time, direction
    """)
    incidents = {name: table[name].to_numpy() for name in table.column_names}
    return incidents, total - int(incidents["events"].sum())


def _total(field: str) -> str:
    return f"list_sum({_each(f'event.{field}')})"


def _each(value: str) -> str:
    """SQL for a list with this value of each `event` of an incident."""
    return f"list_transform(members, lambda event: {value})"
