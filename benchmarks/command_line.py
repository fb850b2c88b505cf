"""The command line: a warm run on a small file against the import of the dependencies, and the reading of files."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import duckevents
from benchmarks import harness

IMPORTS = "import duckdb, numba, numpy, pyarrow, scipy, sqlglot"
SMALL_FILES = {
    "mmpp_detect": "SELECT ts, count FROM simulate_counts()",
    "intensity_segment": "SELECT t FROM simulate_events(events => 2000, pieces => 5)",
    "cascade_sessions": "SELECT user_id, ts FROM simulate_clicks(users => 5)",
    "rank_scan": "FROM simulate_lightcurves(series => 5)",
    "mbss_scan": """
        SELECT DATE '2024-01-01' + d::INTEGER AS date, i AS location, i % 4 AS x, i // 4 AS y,
            2 + hash(d, i) % 9 AS count
        FROM range(90) AS days(d), range(16) AS places(i)
    """,
}
ROWS = 1_000_000
SPELLINGS = {
    "ISO dates, commas": "HEADER",
    "American dates, twelve-hour clock": "HEADER, TIMESTAMPFORMAT '%m/%d/%Y %I:%M %p'",
    "Months' names, semicolons": "HEADER, DELIMITER ';', TIMESTAMPFORMAT '%d %b %Y %H:%M'",
}


def python_seconds(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return harness.seconds(partial(subprocess.run, command, cwd=harness.ROOT, capture_output=True, check=True), 3)


def warm_runs(folder: Path) -> None:
    imports, rows = python_seconds("-c", IMPORTS), []
    with harness.connect() as con:
        for function, query in SMALL_FILES.items():
            path = folder / f"{function}.csv"
            [(size,)] = con.execute(f"COPY ({query}) TO '{path}'").fetchall()
            taken = python_seconds("-m", "duckevents", function, str(path), "--threads", str(harness.THREADS))
            rows.append((function, f"{size:,}", taken, taken / imports))
    title = f"A warm run on a small CSV file, against {imports:.2f} s for `{IMPORTS}`"
    harness.table(title, ["Command", "Rows", "Seconds", "Times the import"], rows)


def reading(folder: Path) -> None:
    counts = f"""
        SELECT TIMESTAMP '2020-01-01' + to_minutes(i) AS ts, 'door ' || i % 7 AS sensor, hash(i) % 500 AS count
        FROM range({ROWS}) AS r(i)
    """
    rows, path = [], folder / "counts.csv"
    with harness.connect() as con:
        for spelling, options in SPELLINGS.items():
            con.execute(f"COPY ({counts}) TO '{path}' ({options})").fetchall()
            rows.append((spelling, harness.seconds(partial(duckevents.read_table, con, path), 1, warm_up=False)))
    harness.table(f"read_table on {ROWS:,} rows", ["File", "Seconds"], rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        warm_runs(Path(folder))
        reading(Path(folder))
