"""Many series: memory under a limit, the gain from a second thread, and Ctrl-C."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import duckdb
import numpy as np

from benchmarks import harness

ROWS = 50_000_000


class Job(NamedTuple):
    """A call over `{}`, and the rows of one series. `columns` are SQL over a `series` and its row number `i`."""

    call: str
    length: int
    columns: str
    series: int  # enough that planning the query is a small part of its time


_CURVE = "i::DOUBLE AS t, hash(series, i) % 100000 / 1000 AS flux"
_HOURLY = "TIMESTAMP '2024-01-01' + to_hours(i) AS ts, (20 + hash(series, i) % 12)::INTEGER AS count"
_CLICKS = "TIMESTAMP '2024-01-01' + to_seconds(i // 20 * 9000 + i % 20 * 30 + (hash(series, i) % 29)::INTEGER) AS ts"
JOBS = (
    Job("rank_scan({})", 500, _CURVE, 20_000),
    Job("rank_survey({})", 500, _CURVE, 20_000),
    Job("mmpp_detect({})", 4368, _HOURLY, 500),
    Job("mmpp_score({})", 4368, _HOURLY, 500),
    Job("mmpp_monitor({}, since => '2024-06-01')", 4368, _HOURLY, 500),
    Job("intensity_segment({}, by => series)", 1000, "i + hash(series, i) % 1000 / 100 AS t", 5_000),
    Job("cascade_sessions({}, hierarchical => false, method => 'em')", 1000, _CLICKS, 2_000),
)
_SURVEY = JOBS[0]._replace(length=1000, series=5000)


def rows_of(job: Job, series: int) -> str:
    numbered = f"SELECT n // {job.length} AS series, n % {job.length} AS i FROM range({series * job.length}) AS r(n)"
    return f"SELECT series, {job.columns} FROM ({numbered})"


def under_a_memory_limit(con: duckdb.DuckDBPyConnection, folder: Path) -> None:
    rows, source, written = [], folder / "source.parquet", ""
    for job in JOBS:
        con.execute(f"WITH few AS ({rows_of(job, 20)}) FROM {job.call.format('few')}").fetchall()
        if written != job.columns:
            con.execute(f"COPY ({rows_of(job, ROWS // job.length)}) TO '{source}'").fetchall()
            written = job.columns
        call = job.call.format(f"'{source}'")
        limit = f"SET memory_limit = '500MB'; SET temp_directory = '{folder / 'spill'}'"
        measured = harness.isolated(f"COPY (FROM {call}) TO '{folder / 'result.parquet'}'", limit)
        rows.append([f"`{job.call.partition('(')[0]}`", f"{ROWS // job.length:,}", *measured])
    title = f"{ROWS:,} rows from Parquet to Parquet, under memory_limit = '500MB'"
    harness.table(title, ["Function", "Series", "Seconds", "Peak MB of the process"], rows)


def survey_from_parquet(folder: Path) -> None:
    def scan(series: int, threads: int, passes: int = 1) -> Callable[[], object]:
        con = harness.connect()
        file = folder / f"{series}.parquet"
        con.execute(f"COPY ({rows_of(_SURVEY, series)}) TO '{file}'").fetchall()
        con.execute(f"SET memory_limit = '500MB'; SET temp_directory = '{folder / 'spill'}'; SET threads = {threads}")
        if passes == 1:
            return harness.query(con, f"FROM rank_scan('{file}')")
        bounds = pairwise(range(0, series + 1, series // passes))
        ranges = [f"FROM '{file}' WHERE series >= {start} AND series < {stop}" for start, stop in bounds]
        return lambda: [con.sql(f"FROM rank_scan($${rows}$$)").to_arrow_table() for rows in ranges]

    series = _SURVEY.series
    tenth, two, one, tenfold = scan(series // 10, 2), scan(series, 2), scan(series, 1), scan(10 * series, 2)
    # Each pair of runs counts, not only the best: a query near the limit may spill in one run and not in the next.
    gains = [harness.seconds(one, 1, False) / harness.seconds(two, 1, False) for _ in range(41)][1:]
    title = f"`rank_scan` of {series:,} series of {_SURVEY.length:,} points from Parquet, under memory_limit = '500MB'"
    header = [f"Two threads: times as fast as one, the least of {len(gains)} runs", "Lower quartile", "Median", "Most"]
    harness.table(title, header, [np.quantile(gains, [0, 0.25, 0.5, 1]).tolist()])

    times = harness.race(tenth, two, tenfold, scan(10 * series, 2, passes=10), rounds=2)
    rows = [(f"{series * 10**step:,}", times[step + 1], times[step + 1] / times[step]) for step in range(2)]
    rows.append((f"{10 * series:,}, in ten calls over ranges of keys", times[3], times[3] / times[1]))
    harness.table("Under that limit, on two threads", ["Series", "Seconds", "Times as long as a tenth as many"], rows)


def second_thread(con: duckdb.DuckDBPyConnection) -> None:
    def on(threads: int, job: Job) -> Callable[[], object]:
        return harness.query(con, f"SET threads = {threads}; FROM {job.call.format('s')}")

    rows = []
    for job in JOBS:
        con.execute(f"CREATE OR REPLACE TABLE s AS {rows_of(job, job.series)}").fetchall()
        one, two = harness.race(on(1, job), on(2, job), rounds=2)
        rows.append([f"`{job.call.partition('(')[0]}`", f"{job.series:,}", two, one / two])
    con.execute(f"SET threads = {harness.THREADS}").fetchall()
    harness.table("Series in a table", ["Function", "Series", "Seconds", "Times as fast as one thread"], rows)


def interrupts() -> None:
    command = [sys.executable, "-m", "tests.contract.interrupted", str(harness.THREADS), "1"]
    lines = subprocess.check_output(command, cwd=harness.ROOT, text=True).splitlines()
    rows = [(f"`{call}`", seconds) for call, _, seconds in map(json.loads, lines)]
    harness.table("From Ctrl-C until the kernels have stopped and another query is answered", ["Call", "Seconds"], rows)


def main() -> None:
    con = harness.connect()
    second_thread(con)
    interrupts()
    with tempfile.TemporaryDirectory() as folder:
        survey_from_parquet(Path(folder))
        under_a_memory_limit(con, Path(folder))
