"""The quick start: which holidays and storms show in New York's flight departures of 2013?"""

import gzip
import importlib.util
import textwrap
from pathlib import Path

import duckdb

import duckevents
from duckevents.catalogue import paths
from duckevents.engine.quoting import literal
from duckevents_udfs.data.errors import UsageError

DETECT = """
    CREATE TABLE events AS FROM mmpp_detect('departures', by => 'airport', period => 'week');
"""
STRONGEST = """
    SELECT airport, start_time, end_time, direction, observed, round(expected)::INT AS expected,
        round(score, 1) AS score
    FROM events ORDER BY score DESC LIMIT 10;
"""
MATCHED = """
    FROM match_events('events', 'calendar');
"""
PICTURE = "duckevents-demo.html"


def write_files() -> None:
    """Put the demo's data into the current folder as plain CSV. A different file of the same name is left alone."""
    contents = {
        Path("departures.csv"): gzip.decompress((paths.FIXTURES / "departures.csv.gz").read_bytes()),
        Path("calendar.csv"): (paths.FIXTURES / "calendar.csv").read_bytes(),
    }
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise UsageError(f"{path} exists already. Run this in an empty folder.")
    for path, content in contents.items():
        path.write_bytes(content)
    print(f"Wrote {' and '.join(map(str, contents))}")


def run() -> None:
    """Print the demo's queries with their results, and write its picture."""
    with duckevents.connect() as con:
        for table, file in (("departures", "departures.csv.gz"), ("calendar", "calendar.csv")):
            con.execute(f"CREATE TABLE {table} AS FROM read_csv({literal(str(paths.FIXTURES / file))})").fetchall()
        print("Hourly departures from New York's airports in 2013, and a calendar of holidays and storms.")
        for query in (DETECT, STRONGEST, MATCHED):
            print(textwrap.dedent(query), flush=True)
            if query == DETECT:
                con.execute(query).fetchall()
            else:
                con.sql(query).show(max_width=120)
        print(_draw(con))


def _draw(con: duckdb.DuckDBPyConnection) -> str:
    """Write the picture to the current folder, and say where it is or why there is none."""
    if importlib.util.find_spec("plotly") is None:
        return "For a picture too, install the extra named report (pip install plotly) and run this again."
    title = "Flights from New York in 2013"
    made = duckevents.report(
        con, "mmpp_detect", "departures", schedule="calendar", title=title, by="airport", period="week"
    )
    try:
        made.write(PICTURE)
    except OSError as error:
        return f"The picture could not be written here: {error.strerror}. Run this again in a folder of your own."
    return f"Open the picture in a browser: {Path(PICTURE).resolve().as_uri()}"
