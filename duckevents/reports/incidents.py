"""Events of several series that happened together, such as one storm at many detectors."""

from collections.abc import Sequence

from duckevents.engine.columns import INTERNAL
from duckevents.engine.quoting import identifier, literal
from duckevents.reports import schedules, sections
from duckevents.reports.content import Content, Listing, Section
from duckevents.reports.picture import Picture
from duckevents.reports.rows import Rows, first, size, subset
from duckevents.reports.study import Study
from duckevents.reports.wording import against, amount, change, counted, listed

_NAMED = 4  # series in a row of the table
_CHAIN = 10  # an incident this many times as long as its longest event is a chain of unrelated ones


def leading(study: Study, content: Content, events: str, pictures: Sequence[Picture]) -> Content:
    """The page with a table of the incidents among `events`. It leads with the strongest, if that is shared."""
    incidents, left_out = _merged(study, study.of_shown(events))
    if not size(incidents):
        return content
    axis = study.axis
    rows = [
        {
            "what": incident["direction"],
            "start": axis.show(incident["start_time"]),
            "series": f"{len(incident['series']):,}",
            "observed": amount(incident["observed"]),
            "expected": amount(incident["expected"]),
            "change": change(incident["observed"], incident["expected"]),
            "lasts": axis.length(incident["end_time"] - incident["start_time"]),
            "total score": amount(incident["score"]),
            "where": listed(list(incident["series"]), _NAMED),
        }
        for incident in first(incidents, sections.MAX_ROWS)
    ]
    schedule = pictures[0].series.schedule
    if schedule is not None and all(picture.series.schedule is schedule for picture in pictures):
        for row, name in zip(rows, schedules.explanations(schedule, subset(incidents, slice(len(rows)))), strict=True):
            row["schedule"] = name or "unexplained"
    facts = ["Events in the same direction that overlap are one incident."]
    if left_out:
        facts = [f"{facts[0]} The weakest {counted(left_out, 'event')} would chain unrelated ones, and are left out."]
    listing = Listing(sections.caption(len(rows), size(incidents), "incident"), rows)
    content = content._replace(top_events=Section("", facts=facts, listings=[listing]))

    [top] = first(incidents, 1)
    if len(top["series"]) < 2 or top["score"] < pictures[0].events["score"].max(initial=0):
        return content
    struck = len(top["series"])
    where = f"all {struck:,} series" if struck == study.total > 2 else f"{struck:,} of {study.total:,} series"
    when = axis.during(top["start_time"], top["end_time"])
    counts = against(top["observed"], top["expected"])
    return content._replace(finding=f"{top['direction'].capitalize()} in {where} {when}: {counts}")


def _merged(study: Study, events: str) -> tuple[Rows, int]:
    """The incidents by their total score, and how many events were left out of them.

    Among many series some event is always under way, and all would be joined. So the weaker half is left out until
    no incident is a long chain.
    """
    axis = study.axis
    key = ", ".join(f"coalesce({identifier(name)}::VARCHAR, 'NULL')" for name in study.keys)
    table = study.workspace.store(f"""
        SELECT concat_ws(', ', {key}) AS {INTERNAL}_series, direction, observed, expected, score,
            {axis.sql("start_time")} AS start_time, {axis.sql("end_time")} AS end_time
        FROM {events}
    """)
    [(total,)] = study.workspace.rows(f"SELECT count(*) FROM {table}")
    kept = total
    while True:
        strongest = f"FROM {table} ORDER BY score DESC, start_time, {INTERNAL}_series LIMIT {kept}"
        merged = study.workspace.arrow(f"""
            SELECT direction, start_time, end_time,
                list_transform(members, lambda event: event.{INTERNAL}_series) AS series,
                list_sum(list_transform(members, lambda event: event.observed::DOUBLE)) AS observed,
                list_sum(list_transform(members, lambda event: event.expected)) AS expected,
                list_sum(list_transform(members, lambda event: event.score)) AS score,
                list_max(list_transform(members, lambda event: event.end_time - event.start_time)) AS longest
            FROM merge_events({literal(strongest)}, by => 'direction')
        """).sort_by([("score", "descending"), ("start_time", "ascending")])
        incidents = {name: merged[name].to_numpy().copy() for name in merged.column_names}
        if not (incidents["end_time"] - incidents["start_time"] > _CHAIN * incidents["longest"]).any():
            break
        kept //= 2
    for at, names in enumerate(incidents["series"][: sections.MAX_ROWS]):
        incidents["series"][at] = list(dict.fromkeys(names))
    return incidents, total - kept
