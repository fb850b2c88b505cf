"""The quick start: which holidays and storms show in New York's flight departures of 2013?"""

import textwrap

from duckevents import paths
from duckevents.connection import connect
from duckevents.quoting import literal

DETECT = """
    CREATE TABLE events AS FROM mmpp_detect(departures, by => 'airport', period => 'week');
"""
STRONGEST = """
    SELECT airport, start_time, end_time, direction, observed, round(expected)::INT AS expected,
        round(score, 1) AS score
    FROM events ORDER BY score DESC LIMIT 10;
"""
MATCHED = """
    FROM match_events(events, calendar);
"""


def run() -> None:
    with connect() as con:
        for table, file in (("departures", "departures.csv.gz"), ("calendar", "calendar.csv")):
            con.execute(f"CREATE TABLE {table} AS FROM read_csv({literal(str(paths.FIXTURES / file))})")
        print("Hourly departures from New York's airports in 2013, and a calendar of holidays and storms.")
        for query in (DETECT, STRONGEST, MATCHED):
            print(textwrap.dedent(query), flush=True)
            if query == DETECT:
                con.execute(query).fetchall()
            else:
                con.sql(query).show(max_width=120)
