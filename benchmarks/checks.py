"""What the input checks add to a query, on public data and on many short series in and out of order."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import duckevents
from benchmarks import harness
from duckevents_udfs.data.checks import suite

_ROUNDS = 5
_TABLES = {
    "dodgers": "counts/dodgers.csv.gz",
    "japan": "events/japan_earthquakes.csv.gz",
    "epa": "clicks/epa_http.csv.gz",
    "ogle": "lightcurves/ogle2_microlensing.parquet",
    "crime": "spatial/chicago_crime.parquet",
    "areas": "spatial/chicago_areas.csv",
}
_MADE = """
    CREATE TABLE counts AS
        SELECT series, TIMESTAMP '2024-01-01' + to_hours(step) AS ts, 20 + (hash(series, step) % 15)::INT AS count
        FROM range(200) s(series), range(1008) h(step) ORDER BY ALL;
    CREATE TABLE events AS
        SELECT series, hash(series, row) % 1000000007 / 1e3 AS t FROM range(2000) s(series), range(250) r(row);
    CREATE TABLE curves AS
        SELECT star, step + hash(step) % 100 / 101 AS t, hash(star, step) % 1000003 / 1e6 AS flux
        FROM range(1000) s(star), range(500) r(step) ORDER BY ALL;
    CREATE TABLE shuffled_counts AS FROM counts ORDER BY hash(series, ts);
    CREATE TABLE shuffled_curves AS FROM curves ORDER BY hash(star, t);
"""
_QUERIES = {
    "Dodgers": "mmpp_detect(dodgers)",
    "200 hourly series": "mmpp_detect(counts)",
    "The same, rows shuffled": "mmpp_detect(shuffled_counts)",
    "Japan's earthquakes": "intensity_segment(japan)",
    "2,000 series of 250 events": "intensity_segment(events, by => 'series')",
    "EPA clicks": "cascade_sessions(epa)",
    "OGLE-II": "rank_scan(ogle)",
    "1,000 curves of 500 points": "rank_scan(curves)",
    "The same, points shuffled": "rank_scan(shuffled_curves)",
    "Chicago crime, last day": "mbss_scan(crime, locations => areas, latest => 1)",
}


@contextmanager
def _timing_checks(spent: list[float]) -> Iterator[None]:
    """Note the CPU time of each run of the checks. It is too small to show in the difference of two queries."""

    def timed(name: str) -> Any:
        original = getattr(suite, name)

        def run(*arguments: Any) -> Any:
            start = time.thread_time()
            result = original(*arguments)
            spent.append(time.thread_time() - start)
            return result

        return mock.patch.object(suite, name, run)

    with timed("inspect"), timed("conclude"):
        yield


def main() -> None:
    warnings.simplefilter("error", duckevents.DuckEventsWarning)
    con = harness.connect(**_TABLES)
    con.execute(_MADE)
    rows = []
    for data, call in _QUERIES.items():
        query = harness.query(con, f"FROM {call}")
        query()
        totals = []
        checks = []
        for _ in range(_ROUNDS):
            spent: list[float] = []
            with _timing_checks(spent):
                start = time.process_time()
                query()
                totals.append(time.process_time() - start)
            checks.append(sum(spent))
        name = call.partition("(")[0]
        rows.append((f"`{name}`", data, 1000 * min(totals), 1000 * min(checks), f"{min(checks) / min(totals):.1%}"))
    harness.table("CPU time of the shared input checks", ("Function", "Data", "Query, ms", "Checks, ms", "Share"), rows)
