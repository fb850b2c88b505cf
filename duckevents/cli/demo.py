"""The quick start: what happened to New York's flights in 2013, where, and by how much?"""

import gzip
import importlib.util
import textwrap
from pathlib import Path

import duckdb

import duckevents
from duckevents.catalogue import paths
from duckevents.engine.quoting import literal
from duckevents_udfs.data.errors import UsageError

METRIC = "count_if(NOT cancelled)"
DETECT = f"""
    CREATE TABLE events AS
    FROM mmpp_detect('flights', metric => '{METRIC}', every => '1 day');
"""
STRONGEST = """
    SELECT start_time::DATE AS start, end_time - start_time AS lasted, observed, expected::INT AS expected
    FROM events ORDER BY score DESC LIMIT 5;
"""
SEGMENTS = f"""
    SELECT start_time::DATE AS start, segment, observed, expected::INT AS expected, kind
    FROM subset_scan('flights', dimensions => ['airport', 'carrier'], metric => '{METRIC}', top => 6);
"""
EFFECTS = f"""
    SELECT name, found, excess::INT AS excess, excess_low::INT AS low, excess_high::INT AS high
    FROM mmpp_effect('flights', 'calendar', metric => '{METRIC}', every => '1 day')
    JOIN match_events('events', 'calendar') USING (name) ORDER BY excess;
"""
QUESTIONS = {
    "The rows: one for each flight from New York in 2013.": ["FROM flights LIMIT 3;"],
    "What happened? The days on which unusually many or few flights left.": [DETECT, STRONGEST],
    "Where? Each incident with its airports and carriers. The segment `true` is the whole table.": [SEGMENTS],
    "How much? What each date of a calendar did to the flights, and whether it is among the events.": [EFFECTS],
}
PICTURE = "duckevents-demo.html"


def write_files() -> None:
    """Put the demo's data into the current folder. A different file of the same name is left alone."""
    contents = {
        Path("flights.parquet"): (paths.FIXTURES / "flights.parquet").read_bytes(),
        Path("departures.csv"): gzip.decompress((paths.FIXTURES / "departures.csv.gz").read_bytes()),
        Path("calendar.csv"): (paths.FIXTURES / "calendar.csv").read_bytes(),
    }
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise UsageError(f"{path} exists already. Run this in an empty folder.")
    for path, content in contents.items():
        path.write_bytes(content)
    print(f"Wrote {', '.join(map(str, contents))}")


def run() -> None:
    """Print the demo's queries with their results, and write its picture."""
    with duckevents.connect() as con:
        for table, file in (("flights", "flights.parquet"), ("calendar", "calendar.csv")):
            con.execute(f"CREATE TABLE {table} AS FROM {literal(str(paths.FIXTURES / file))}").fetchall()
        for question, queries in QUESTIONS.items():
            print(f"-- {question}")
            for query in queries:
                print(textwrap.dedent(query).strip(), flush=True)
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
        con, "mmpp_detect", "flights", schedule="calendar", title=title, metric=METRIC, every="1 hour", by="airport"
    )
    try:
        made.write(PICTURE)
    except OSError as error:
        return f"The picture could not be written here: {error.strerror}. Run this again in a folder of your own."
    return f"Open the picture in a browser: {Path(PICTURE).resolve().as_uri()}"
