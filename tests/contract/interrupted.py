"""A program that presses Ctrl-C on long queries, and prints the seconds until each next query is answered.

That query needs every worker thread, so it is answered only once the interrupted kernels have really stopped.
"""

import json
import os
import signal
import sys
import threading
import time

import duckdb

import duckevents
from duckevents_udfs.runtime import pool

TABLES = {
    "counts": "FROM simulate_counts(series => 2, weeks => 26, every => '5 minutes') WHERE ts < '2024-01-15' OR {long}",
    "curve": "SELECT t, flux FROM simulate_lightcurves(series => 1, points => {scale} * 2000, event_share => 1)",
    "ramp": "SELECT sqrt(i) AS t FROM range({scale} * 200) r(i)",
    "clicks": "FROM simulate_clicks(users => 2 + {scale} // 2)",
    "cases": """SELECT d AS t, i AS area, i % 30 AS x, i // 30 AS y, 1 + hash(d, i) % 9 AS count
        FROM range(60 + {scale} // 10) s(d), range(9 + {scale}) r(i)""",
}
# Each call, with arguments that make it long. It is first run without them on small tables, to compile it.
CALLS = [
    (
        "mmpp_detect(counts, noise => 'poisson', drift => 'none', day_effect => 'each', profile => 'each'{})",
        ", samples => 10000",
    ),
    ("mmpp_compare(counts{})", ", samples => 10000"),
    ("rank_scan(curve{})", ", chunk => 90000, alpha => 1"),
    ("rank_scan(curve, search => 'powell'{})", ", restarts => 1000, chunk => 4000"),
    ("rank_scan(curve, distribution => 'monte_carlo', alpha => 1{})", ", samples => 1000000, max_width => 5000"),
    ("intensity_segment(ramp{})", ", pieces => 1000"),
    ("intensity_posterior(ramp{})", ", iterations => 300000000"),
    ("cascade_fit(clicks{})", ", samples => 100000"),
    ("cascade_fit(clicks, hierarchical => false{})", ", samples => 100000"),
    ("mbss_scan(cases{})", ", max_size => 500, max_duration => 20"),
    ("kulldorff_scan(cases{})", ", replications => 300000"),
]


def create_tables(con, scale):
    for name, query in TABLES.items():
        con.execute(f"CREATE OR REPLACE TABLE {name} AS {query.format(scale=scale, long=scale > 1)}").fetchall()


def press_when_working(pressed, delay):
    while not pool._running:
        time.sleep(0.005)
    time.sleep(delay)
    pressed.append(time.perf_counter())
    os.kill(os.getpid(), signal.SIGINT)


def is_interrupted(con, query):
    # If the kernel hears first, DuckDB raises its error, and Python then raises its own inside the handler.
    try:
        try:
            con.execute(query).fetchall()
        except (RuntimeError, duckdb.Error) as error:
            if "interrupt" not in str(error).lower():
                raise
        else:
            return False
    except KeyboardInterrupt:
        pass
    return True


def main(threads, delay):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    con = duckevents.connect(config={"threads": threads})
    con.execute("SET enable_progress_bar = false")
    create_tables(con, 1)
    for call, _ in CALLS:
        con.execute(f"FROM {call.format('')}").fetchall()
    create_tables(con, 1000)
    for call, longer in CALLS:
        pressed = []
        threading.Thread(target=press_when_working, args=(pressed, delay), daemon=True).start()
        if not (is_interrupted(con, f"FROM {call.format(longer)}") and pressed):
            sys.exit(f"{call} ended by itself")
        everyone = threading.Barrier(threads)
        workers = pool.Workers(threads)
        workers.run(lambda workers=workers, meet=everyone.wait: workers.map(lambda _: meet(), range(threads)))
        answer = con.execute("SELECT count(*) FROM simulate_counts(weeks => 1)").fetchall()
        print(json.dumps([call.format(longer), answer[0][0], time.perf_counter() - pressed[0]]), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]))
