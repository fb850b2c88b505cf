"""Timing, peak memory and tables, the same way in every benchmark."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from pathlib import Path

import duckdb
import numba

import duckevents

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("DUCKEVENTS_DATA", ROOT.parent / "shared" / "data"))
THREADS = 2


def machine() -> str:
    return (
        f"{platform.machine()}, {os.cpu_count()} cores, {THREADS} threads; Python {platform.python_version()}, "
        f"DuckDB {duckdb.__version__}, numba {numba.__version__}"
    )


def require_data() -> None:
    if not DATA.is_dir():
        sys.exit(f"The public data sets are not in {DATA}. Set DUCKEVENTS_DATA; see docs/performance.md.")


def connect(**tables: str) -> duckdb.DuckDBPyConnection:
    """A connection on two threads, with a table for each of the named files of the public data."""
    if tables:
        require_data()
    con = duckevents.connect(config={"threads": THREADS})
    con.execute("SET enable_progress_bar = false").fetchall()
    for name, file in tables.items():
        con.execute(f"CREATE TABLE {name} AS FROM query_table(?)", [str(DATA / file)])
    return con


def seconds(work: Callable[[], object], repeats: int = 5, warm_up: bool = True) -> float:
    """The least wall time of several runs, after one that is not counted."""
    times = []
    for _ in range(repeats + warm_up):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[warm_up:])


def race(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The least wall time of each. They take turns, so that a slow spell of the machine falls on all alike."""

    def turn(work: Callable[[], object]) -> float:
        time.sleep(0.3)  # BLAS threads go on spinning after their last job
        return seconds(work, 3, warm_up=False)

    return [min(times) for times in zip(*([turn(work) for work in works] for _ in range(rounds)), strict=True)]


def query(con: duckdb.DuckDBPyConnection, sql: str) -> Callable[[], object]:
    """A whole query, from its text to its last row in Arrow."""
    return lambda: con.sql(sql).to_arrow_table()


def query_seconds(con: duckdb.DuckDBPyConnection, sql: str, repeats: int = 5) -> float:
    return seconds(query(con, sql), repeats)


def isolated(query: str, setup: str = "") -> tuple[float, float]:
    """Run SQL in a new process; give the query's seconds and the process's peak memory in MB."""
    script = (
        "import sys, time, duckevents\n"
        f"con = duckevents.connect(config={{'threads': {THREADS}}})\n"
        "con.execute(sys.argv[2] or 'SELECT 1').fetchall()\n"
        "start = time.perf_counter()\n"
        "con.execute(sys.argv[1]).fetchall()\n"
        "print(time.perf_counter() - start)\n"
        # Unlike ru_maxrss, this peak is not inherited from the parent.
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])\n"
    )
    output = subprocess.check_output([sys.executable, "-c", script, query, setup], cwd=ROOT, text=True)
    elapsed, kilobytes = output.split()[-2:]
    return float(elapsed), int(kilobytes) / 1024


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        cells = (
            f"{cell:,.{0 if abs(cell) >= 100 else 3}{'f' if abs(cell) >= 100 else 'g'}}"
            if isinstance(cell, float)
            else str(cell)
            for cell in row
        )
        print(f"| {' | '.join(cells)} |", flush=True)
