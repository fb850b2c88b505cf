"""The column names that are recognised without being asked for."""

from duckevents.catalogue.spec import Role


def names(text: str) -> tuple[str, ...]:
    """Column names, from one string with spaces between them."""
    return tuple(text.split())


TIME_ROLE = Role(
    "time",
    "time_col",
    "The time column: timestamps, dates or numbers.",
    names("ts timestamp time date datetime date_time ds t mjd hjd bjd jd event_time event_ts time_stamp"),
    names("created_at occurred_at event_date dt bucket minute hour day week month year"),
)

COUNT_NAMES = names("count counts value y cnt cases")
WEAK_COUNT_NAMES = ("n", "total", "count_star()")

KEY_NAMES = names(
    "series series_id unique_id sensor sensor_id device device_id station station_id "
    "star star_id object object_id objectid objid source_id user user_id userid"
)
