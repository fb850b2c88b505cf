"""Comparing detections with a schedule."""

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


def _body(name: str) -> str:
    """Both macros test for overlap in the same way, which overlap.sql spells once."""
    body, overlap = ((MACROS / f"{file}.sql").read_text("utf-8") for file in (name, "overlap"))
    return body.replace("{overlap}", overlap)


FUNCTIONS = (
    SqlFunction(
        name="match_events",
        summary="Says which rows of a schedule were detected. Its own columns come first.",
        example="WITH counts AS (FROM simulate_counts()), detected AS (FROM mmpp_detect(counts)), schedule AS "
        "(SELECT min(ts) AS start_time, max(ts) AS end_time FROM counts WHERE true_event > 0 GROUP BY true_event) "
        "FROM match_events(detected, schedule, after => '1 hour')",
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
        example="WITH counts AS (FROM simulate_counts()), detected AS (FROM mmpp_detect(counts)), schedule AS "
        "(SELECT DATE '2024-01-01' AS start_time, DATE '2024-02-01' AS end_time) "
        "FROM unmatched_events(detected, schedule)",
        arguments=_ARGUMENTS,
        columns=(),
        body=lambda: _body("unmatched_events"),
    ),
)
