"""The rank scan's speed: against stumpy, and at the size of the paper's survey."""

import tempfile
from pathlib import Path

import duckdb
import numba

from benchmarks import harness

POINTS = 1386
SURVEY = 110_568


def beside_stumpy(con: duckdb.DuckDBPyConnection) -> None:
    import stumpy

    numba.set_num_threads(min(harness.THREADS, numba.config.NUMBA_NUM_THREADS))
    series = 4000
    con.execute(f"""
        CREATE TABLE curves AS SELECT star, t, flux FROM simulate_lightcurves(series => {series}, points => {POINTS})
    """)
    sample = con.sql("SELECT flux FROM curves WHERE star <= 20").fetchnumpy()["flux"].reshape(20, POINTS)
    calls = ("rank_scan(curves)", "rank_survey(curves)", "rank_scan(curves, alpha => 1)")
    queries = [harness.query(con, f"FROM {call}") for call in calls]
    peer, *times = harness.race(lambda: [stumpy.stump(values, m=50) for values in sample], *queries, rounds=2)
    peer /= len(sample)
    rows: list[list[object]] = [["`stumpy.stump(x, m=50)`, one width", 1e3 * peer, 1.0]]
    for call, seconds in zip(calls, times, strict=True):
        ours = seconds / series
        rows.append([f"`{call}`, widths 1 to {POINTS // 2}", 1e3 * ours, peer / ours])
    harness.table(f"Series of {POINTS:,} points", ["Method", "ms a series", "Times faster"], rows)


def survey_size(con: duckdb.DuckDBPyConnection) -> None:
    """The paper's size: 4,000 simulated stars, repeated under new numbers."""
    with tempfile.TemporaryDirectory() as folder:
        for first in range(0, SURVEY, 4000):
            stars = f"SELECT star + {first} AS star, t, flux::FLOAT AS flux FROM curves"
            con.sql(stars).filter(f"star <= {SURVEY}").write_parquet(str(Path(folder) / f"{first}.parquet"))
        seconds, megabytes = harness.isolated(f"SELECT count(*) FROM rank_scan('{folder}/*.parquet')")
    header = ["Series", "Rows", "Seconds", "Peak memory, MB"]
    harness.table(
        "The paper's survey size, from Parquet", header, [[f"{SURVEY:,}", f"{SURVEY * POINTS:,}", seconds, megabytes]]
    )


def main() -> None:
    con = harness.connect()
    beside_stumpy(con)
    survey_size(con)
