"""The subset scan: its time and memory beside DuckDB's own GROUP BY, its false alarms, and its power."""

import tempfile
import time
import warnings
from collections.abc import Iterator

import duckdb

from benchmarks import harness

ROWS = 30_000_000
DIMENSIONS = "dimensions => ['region', 'product', 'channel']"
GROUP_BY = "SELECT ts::DATE, region, product, channel, count(*) FROM {} GROUP BY ALL"
SCAN = f"FROM subset_scan('{{}}', {DIMENSIONS})"
SEEDS = range(20)


def orders(leaves: int) -> str:
    """A year of orders in order of time, spread evenly over the leaves, with an outage in one region's channel."""
    return f"""
        FROM (
            SELECT TIMESTAMP '2024-01-01' + to_seconds(i * 365 * 86400 // {ROWS}) AS ts,
                'region ' || hash(i, 1) % 50 AS region, 'p' || hash(i) // 1000 % {leaves // 200} AS product,
                'c' || hash(i + {ROWS}) % 4 AS channel
            FROM range({ROWS}) AS r(i)
        ) WHERE NOT (region = 'region 7' AND channel = 'c1' AND ts::DATE = '2024-06-05')
    """


def processor_seconds(con: duckdb.DuckDBPyConnection, query: str) -> float:
    start = time.process_time()
    con.execute(query).fetchall()
    return time.process_time() - start


def speed() -> Iterator[list[object]]:
    with harness.connect() as con:
        con.execute(f"CREATE TABLE orders AS {orders(10_000)}")
        calls = {
            "subset_scan": SCAN.format("orders"),
            "subset_monitor": f"FROM subset_monitor('orders', {DIMENSIONS}, since => '2024-04-01')",
        }
        grouped = f"CREATE OR REPLACE TEMP TABLE grouped AS {GROUP_BY.format('orders')}"
        for name, sql in calls.items():
            floor, ours = (min(processor_seconds(con, query) for _ in range(3)) for query in (grouped, sql))
            yield [name, floor, ours, ours / floor]


def memory() -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/orders.parquet"
        with harness.connect() as con:
            con.execute(f"COPY ({orders(40_000)}) TO '{file}'")
        yield ["GROUP BY", *harness.isolated(f"CREATE TABLE grouped AS {GROUP_BY.format(repr(file))}")]
        yield ["subset_scan", *harness.isolated(SCAN.format(file))]


def power() -> Iterator[list[object]]:
    """An incident is found if one is given for its very segment, at an overlapping time."""
    with harness.connect() as con, warnings.catch_warnings(action="ignore"):
        for lift in (0, 0.5, 1, 2, -0.8):
            counts = []
            for seed in SEEDS:
                settings = f"days => 365, incidents => {6 * bool(lift)}, lift => {lift}, seed => {seed}"
                con.execute(f"CREATE OR REPLACE TABLE orders AS FROM simulate_orders({settings})")
                counts += con.execute(f"""
                    WITH found AS ({SCAN.format("orders")}),
                    planted AS (FROM orders WHERE true_segment IS NOT NULL)
                    SELECT count(*) FILTER (exact), count(*) FILTER (NOT timely) FROM (
                        SELECT EXISTS (FROM planted WHERE ts >= start_time AND ts < end_time) AS timely,
                            EXISTS (FROM planted WHERE ts >= start_time AND ts < end_time AND true_segment = segment)
                                AS exact
                        FROM found
                    )
                """).fetchall()
            exact, false = (sum(column) / len(SEEDS) for column in zip(*counts, strict=True))
            yield [f"{lift:+.0%}", exact / 6 if lift else "", false]


def main() -> None:
    harness.table("A year of 10,000 leaves, 30 million rows", ["Call", "GROUP BY, CPU s", "CPU s", "Ratio"], speed())
    harness.table("A year of 40,000 leaves, 30 million rows in Parquet", ["Query", "Seconds", "Peak MB"], memory())
    harness.table("Simulated years of orders", ["Change", "Found and named exactly", "Other incidents a year"], power())
