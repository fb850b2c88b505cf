"""Comparing detections with a schedule, and with each other."""

import re

from duckevents.catalogue.kinds import ColumnName, ListOf, Span
from duckevents.catalogue.paths import MACROS
from duckevents.catalogue.spec import TIME, Argument, Column, SqlFunction, TableName

_ARGUMENTS = (
    Argument("detected", TableName(), None, "Detections, with start_time and end_time.", required=True),
    Argument("schedule", TableName(), None, "Known events, with start_time and end_time.", required=True),
    Argument("before", Span(zero=True), None, "How long before a scheduled event a detection may end."),
    Argument("after", Span(zero=True), None, "How long after it a detection may start."),
    Argument("by", ListOf(ColumnName()), None, "Columns that must be equal in both tables."),
)

# `by` as a list of names, whether it was given as one name or several.
_BY = """from_json(if(json_type(to_json("by")) = 'ARRAY', to_json("by"), to_json(["by"])), '["VARCHAR"]')"""


def _body(name: str) -> str:
    """A macro's SQL, with the parts that the macros share put in place of {overlap}, {by} and {intervals:table}."""
    body, overlap, intervals = ((MACROS / f"{file}.sql").read_text("utf-8") for file in (name, "overlap", "intervals"))
    body = body.replace("{overlap}", overlap).replace("{by}", _BY)
    return re.sub(r"\{intervals:(\w+)\}", lambda table: intervals.replace("TABLE", table[1]), body)


FUNCTIONS = (
    SqlFunction(
        name="match_events",
        summary="Says which rows of a schedule were detected. Its own columns come first.",
        example="WITH counts AS (FROM simulate_counts()), detected AS (FROM mmpp_detect('counts')), schedule AS "
        "(SELECT min(ts) AS start_time, max(ts) AS end_time FROM counts WHERE true_event > 0 GROUP BY true_event) "
        "FROM match_events('detected', 'schedule', after => '1 hour')",
        arguments=_ARGUMENTS,
        columns=(
            Column("found", "BOOLEAN", "Whether a detection overlaps it."),
            Column("events", "BIGINT", "How many do."),
            Column("first_detected", TIME, "The start of the earliest."),
        ),
        body=lambda: _body("match_events"),
    ),
    SqlFunction(
        name="unmatched_events",
        summary="Gives the detections that no row of a schedule explains, with their own columns.",
        example="WITH counts AS (FROM simulate_counts()), detected AS (FROM mmpp_detect('counts')), schedule AS "
        "(SELECT DATE '2024-01-01' AS start_time, DATE '2024-02-01' AS end_time) "
        "FROM unmatched_events('detected', 'schedule')",
        arguments=_ARGUMENTS,
        columns=(),
        body=lambda: _body("unmatched_events"),
    ),
    SqlFunction(
        name="merge_events",
        summary="Joins events that overlap, or nearly do, across series. A row is an incident.",
        example="WITH counts AS (FROM simulate_counts(series => 5)), events AS (FROM mmpp_detect('counts')) "
        "FROM merge_events('events', within => '1 hour', by => 'direction')",
        arguments=(
            Argument("events", TableName(), None, "Events, with start_time and end_time.", required=True),
            Argument(
                "within",
                Span(zero=True),
                None,
                "The longest gap that is bridged. Left out, events must overlap or touch.",
            ),
            Argument("by", ListOf(ColumnName()), None, "Columns that must be equal within an incident."),
        ),
        columns=(
            Column("incident_id", "BIGINT", "1, 2, ... in order of time among the rows with the same `by` values."),
            Column("start_time", TIME, "The earliest start among its events."),
            Column("end_time", TIME, "The latest end."),
            Column("events", "BIGINT", "How many it joins."),
            Column("score", "DOUBLE", "The highest of their scores; NULL if they have none."),
            Column(
                "members", "STRUCT[]", "Their rows, strongest first. `unnest(members, recursive := true)` lists them."
            ),
        ),
        body=lambda: _body("merge_events"),
    ),
)
