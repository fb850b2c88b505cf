"""What is not statistics: each query's time by part, and what a new process waits for."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import duckdb

from benchmarks import harness
from duckevents import catalogue
from duckevents.engine import marshalling
from duckevents_udfs.data import table
from duckevents_udfs.runtime import pool

_SETUP = """
    CREATE TABLE curves AS SELECT star, t, flux FROM simulate_lightcurves(series => 2000, points => 1386);
    CREATE TABLE clicks AS SELECT user_id, ts FROM simulate_clicks(users => 1025);
    CREATE TABLE counts_model AS FROM mmpp_fit(dodgers);
    CREATE TABLE clicks_model AS FROM cascade_fit(clicks, method => 'em');
    CREATE TABLE drill AS FROM inject_outbreaks(chicago, locations => areas);
"""
CALLS = (
    *(f"{name}(dodgers)" for name in ("mmpp_detect", "mmpp_score", "mmpp_fit", "mmpp_profile", "mmpp_compare")),
    "mmpp_detect(dodgers, model => counts_model)",
    "mmpp_explain(dodgers)",
    "mmpp_monitor(dodgers, since => '2005-09-01')",
    "threshold_detect(dodgers)",
    "rank_scan(curves)",
    "rank_survey(curves)",
    *(f"intensity_{name}(japan)" for name in ("segment", "path", "posterior", "pieces")),
    *(f"cascade_{name}(clicks)" for name in ("sessions", "states", "fit", "population")),
    "cascade_sessions(clicks, model => clicks_model)",
    *(f"mbss_{name}(chicago, locations => areas)" for name in ("scan", "regions", "map", "baselines")),
    "mbss_learn(drill, labels => drill)",
    "kulldorff_scan(leukaemia)",
)
_FIRST_CALLS = ("mmpp_detect", "rank_scan", "intensity_segment", "intensity_posterior", "cascade_sessions", "mbss_scan")


def divide(con: duckdb.DuckDBPyConnection, query: str) -> Counter[str]:
    """The seconds of one run on one thread: in all, in the method with its conversions, and in conversions."""
    spent: Counter[str] = Counter()

    def timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            start = time.perf_counter()
            try:
                return function(*arguments)
            finally:
                spent[part] += time.perf_counter() - start

        return wrapper

    parts = [(pool.Workers, "run", "method"), (table, "_convert", "conversion")]
    parts += [(marshalling, "read_batch", "conversion"), (marshalling, "write_results", "conversion")]
    with ExitStack() as stack:
        for owner, name, part in parts:
            stack.enter_context(patch.object(owner, name, timed(part, getattr(owner, name))))
        timed("all", lambda: con.sql(query).to_arrow_table())()
    return spent


def profiles() -> None:
    con = harness.connect(
        dodgers="counts/dodgers.csv.gz",
        japan="events/japan_earthquakes.csv.gz",
        chicago="spatial/chicago_crime.parquet",
        areas="spatial/chicago_areas.csv",
        leukaemia="spatial/ny_leukaemia.csv",
    )
    con.execute(f"{_SETUP} SET threads = 1").fetchall()
    rows = []
    for call in CALLS:
        spent = min((divide(con, f"FROM {call}") for _ in range(3)), key=lambda spent: spent["all"])
        shares = spent["all"] - spent["method"], spent["conversion"], spent["method"] - spent["conversion"]
        rows.append([f"`{call}`", 1e3 * spent["all"], *(f"{share / spent['all']:.0%}" for share in shares)])
    harness.table("Where the time goes, on one thread", ["Call", "ms", "DuckDB", "Conversion", "Kernels"], rows)


def starts() -> None:
    def process(query: str, cache: str) -> float:
        command = [sys.executable, "-c", "import sys, duckevents; duckevents.connect().execute(sys.argv[1]).fetchall()"]
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        return harness.seconds(
            lambda: subprocess.run([*command, query], cwd=harness.ROOT, env=variables, check=True, capture_output=True),
            repeats=1,
            warm_up=False,
        )

    queries = {"Import and `connect`": "SELECT 1"}
    queries |= {f"`{name}`": catalogue.functions()[name].example for name in _FIRST_CALLS}
    rows = []
    for name, query in queries.items():
        with tempfile.TemporaryDirectory() as cache:
            rows.append([name, process(query, cache), min(process(query, cache) for _ in range(2))])
    harness.table("Seconds for a new process to run the reference's example", ["", "First ever", "Later"], rows)


def main() -> None:
    profiles()
    starts()
