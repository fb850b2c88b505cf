"""How detections in the real count series are judged. Tests hold the defaults to the same protocols."""

from pathlib import Path
from typing import NamedTuple

import duckdb

PAPER_MODEL = "noise => 'poisson', drift => 'none', day_effect => 'each', profile => 'each'"

PAPER_BITS = {
    ("same", "each"): (-2.86, -2.58),
    ("weekend", "each"): (-2.55, -2.29),
    ("each", "each"): (-2.55, -2.29),
    ("each", "same"): (-2.58, -2.30),
    ("each", "weekend"): (-2.52, -2.27),
}
"""The paper's Tables II and III: (day_effect, profile) to log2 likelihood of the exits and the entries."""

_TABLES = {
    "dodgers": "FROM '{}/dodgers.csv.gz'",
    "games": "FROM '{}/dodgers_games.csv' WHERE has_data",
    "calit2": "FROM '{}/calit2.csv'",
    "meetings": "FROM '{}/calit2_schedule.csv'",
    "taxi": "FROM '{}/nyc_taxi.csv'",
    "taxi_windows": "FROM '{}/nyc_taxi_windows.csv'",
    "fremont": "FROM '{}/fremont.csv.gz' UNPIVOT INCLUDE NULLS (count FOR series IN (east, west))",
}


class Outcome(NamedTuple):
    """`found` known events among the top N detections, for each N asked for."""

    found: list[int]
    events: int
    flagged: float  # the share of the time that all detections cover


def load(con: duckdb.DuckDBPyConnection, data: Path) -> None:
    for name, query in _TABLES.items():
        con.execute(f"CREATE TABLE {name} AS {query.format(data / 'counts')}")


def _one(con: duckdb.DuckDBPyConnection, query: str) -> float:
    return con.execute(query).fetchall()[0][0] or 0


def _outcome(
    con: duckdb.DuckDBPyConnection, schedule: str, margins: str, keep: str, tops: list[int], span: str
) -> Outcome:
    found = [
        _one(
            con,
            f"""WITH top AS (FROM events ORDER BY score DESC LIMIT {top}), kept AS (FROM top WHERE {keep})
            SELECT count(*) FILTER (found) FROM match_events(kept, {schedule}{margins})""",
        )
        for top in tops
    ]
    flagged = _one(con, "SELECT sum(epoch(end_time - start_time)) FROM events") / _one(con, span)
    return Outcome([int(n) for n in found], int(_one(con, "SELECT count(*) FROM events")), flagged)


def dodgers(con: duckdb.DuckDBPyConnection, call: str, tops: list[int]) -> Outcome:
    """A game is found by a surge that overlaps it or the hour after it."""
    con.execute(f"CREATE OR REPLACE TABLE events AS FROM {call}")
    return _outcome(
        con, "games", ", after => '1 hour'", "direction = 'surge'", tops, "SELECT count(*) * 300 FROM dodgers"
    )


def attendance_correlation(con: duckdb.DuckDBPyConnection) -> float:
    """After `dodgers`: of each found game's attendance with the excess of the surges that find it."""
    return _one(
        con,
        """SELECT corr(attendance, excess) FROM (
            SELECT attendance, sum(excess) AS excess FROM games AS g JOIN events AS e
                ON e.start_time < g.end_time + INTERVAL 1 HOUR AND e.end_time > g.start_time
            WHERE direction = 'surge' GROUP BY g.start_time, attendance)""",
    )


def calit2(con: duckdb.DuckDBPyConnection, call: str, tops: list[int]) -> Outcome:
    """Touching events of the two flows are merged and their scores added; a surge within 30 minutes finds."""
    con.execute(f"""
        CREATE OR REPLACE TABLE events AS
        WITH marked AS (
            SELECT *, coalesce(start_time > max(end_time) OVER earlier, true) AS opens FROM {call}
            WINDOW earlier AS (
                PARTITION BY direction ORDER BY start_time, flow ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW
            )
        )
        SELECT direction, min(start_time) AS start_time, max(end_time) AS end_time, sum(score) AS score
        FROM (SELECT *, sum(opens::INT) OVER (PARTITION BY direction ORDER BY start_time, flow) AS run FROM marked)
        GROUP BY direction, run
    """)
    margins = ", before => '30 minutes', after => '30 minutes'"
    return _outcome(con, "meetings", margins, "direction = 'surge'", tops, "SELECT count(*) * 900 FROM calit2")


def taxi(con: duckdb.DuckDBPyConnection, call: str, tops: list[int]) -> Outcome:
    con.execute(f"CREATE OR REPLACE TABLE events AS FROM {call}")
    return _outcome(con, "taxi_windows", "", "true", tops, "SELECT count(*) * 1800 FROM taxi")


def fremont(con: duckdb.DuckDBPyConnection, call: str) -> Outcome:
    con.execute(f"CREATE OR REPLACE TABLE events AS FROM {call}")
    return _outcome(con, "", "", "", [], "SELECT count(*) * 3600 FROM fremont")
