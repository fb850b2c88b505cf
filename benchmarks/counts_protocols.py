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

LABELLED = (
    "us_births",
    "chicago_rail",
    "page_views",
    "chicago_deaths",
    "i94_traffic",
    "rki_outbreaks",
    "campylobacter",
)
"""The sets that come with a list of known events."""

WEEKLY = ("rki_outbreaks", "campylobacter")

MONITORED = (
    ("us_births", "2008-01-07", "2011-01-03"),
    ("chicago_rail", "2014-01-06", "2017-01-02"),
    ("chicago_rail", "2017-03-06", "2020-03-02"),
    ("page_views", "2010-01-04", "2013-01-07"),
    ("i94_traffic", "2016-10-03", "2017-10-02"),
)
"""A set, the start of its history, and the start of the 52 weeks that are judged."""


class Outcome(NamedTuple):
    """`found` known events among the top N detections, for each N asked for."""

    found: list[int]
    events: int
    flagged: float  # the share of the time that all detections cover


class Watched(NamedTuple):
    """A year of monitoring."""

    alarms: int
    in_alarm: float  # the share of the bins
    covered: float  # the share of the counts that the band holds
    prompt: int  # the known events that are in an alarm within their first day,
    known: int  # of so many


def load(con: duckdb.DuckDBPyConnection, data: Path) -> None:
    for name, query in _TABLES.items():
        con.execute(f"CREATE TABLE {name} AS {query.format(data / 'counts')}")
    for name in LABELLED:
        con.execute(f"CREATE TABLE {name} AS SELECT series, ts, count FROM '{data}/counts/{name}.csv.gz'")
        con.execute(f"CREATE TABLE {name}_known AS FROM '{data}/counts/{name}_known.csv'")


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


def labelled(con: duckdb.DuckDBPyConnection, name: str, call: str) -> Outcome:
    """Each series' strongest events count: twice as many as it has known ones, and at least 10 (2 for outbreaks).

    One finds a known event if it overlaps it, agrees in direction, and is not so long as to find anything.
    """
    con.execute(f"CREATE OR REPLACE TABLE events AS FROM {call}")
    least = 2 if name == "rki_outbreaks" else 10
    days = 26 * 7 if name in WEEKLY else 21
    found = _one(
        con,
        f"""WITH top AS (
            FROM events AS e QUALIFY row_number() OVER (PARTITION BY series ORDER BY score DESC)
                <= greatest({least}, 2 * (SELECT count(*) FROM {name}_known AS k WHERE k.series = e.series))
        )
        SELECT count(*) FROM {name}_known AS k SEMI JOIN top AS e
            ON e.series = k.series AND e.direction = k.direction
            AND e.start_time < k.end_time AND e.end_time > k.start_time
            AND epoch(e.end_time) - epoch(e.start_time)
                <= greatest({days} * 86400, 4 * (epoch(k.end_time) - epoch(k.start_time)))""",
    )
    flagged = _one(
        con,
        f"""SELECT count(*) / (SELECT count(count) FROM {name}) FROM {name} AS b SEMI JOIN events AS e
            ON e.series = b.series AND b.ts >= e.start_time AND b.ts < e.end_time WHERE count IS NOT NULL""",
    )
    return Outcome([int(found)], int(_one(con, "SELECT count(*) FROM events")), flagged)


def storm_ranks(con: duckdb.DuckDBPyConnection, arguments: str) -> list[int | None]:
    """The best rank by `score`, among the events in chicago_rail before 2020, of a drop in each of its three storms."""
    con.execute("CREATE OR REPLACE VIEW before_2020 AS FROM chicago_rail WHERE ts < '2020-01-01'")
    ranks = con.execute(f"""
        WITH ranked AS (SELECT *, rank() OVER (ORDER BY score DESC) AS place FROM mmpp_detect(before_2020{arguments}))
        SELECT min(place) FROM chicago_rail_known AS k LEFT JOIN ranked AS e
            ON e.direction = 'drop' AND e.start_time < k.end_time AND e.end_time > k.start_time
        WHERE k.start_time::DATE IN ('2011-02-02', '2014-01-06', '2019-01-30')
        GROUP BY k.start_time ORDER BY k.start_time
    """).fetchall()
    return [rank for (rank,) in ranks]


def monitored(con: duckdb.DuckDBPyConnection, name: str, start: str, since: str) -> Watched:
    """52 weeks from `since`, each bin judged by the past alone, with 12 alarms asked for."""
    end = f"'{since}'::DATE + 364"
    con.execute(f"CREATE OR REPLACE TABLE watched AS FROM {name} WHERE ts >= '{start}' AND ts < {end}")
    con.execute(f"CREATE OR REPLACE TABLE judged AS FROM mmpp_monitor(watched, since => '{since}')")
    [year] = con.execute("""
        SELECT count(DISTINCT alarm_id), count(alarm_id) / count(*),
            avg((observed BETWEEN expected_low AND expected_high)::INT)
        FROM judged
    """).fetchall()
    [known] = con.execute(f"""
        SELECT count(*) FILTER (EXISTS (
            FROM judged WHERE alarm_id IS NOT NULL AND ts >= start_time AND ts < start_time + INTERVAL 1 DAY
        )), count(*)
        FROM {name}_known WHERE start_time >= '{since}' AND start_time < {end}
    """).fetchall()
    return Watched(*year, *known)
