"""`mmpp_detect` with a `metric` over raw rows, beside DuckDB's own GROUP BY of them."""

import time
import warnings
from collections.abc import Callable, Iterator

from benchmarks import harness
from duckevents import DuckEventsWarning

ROWS = 30_000_000
SERIES = 50
ORDERS = f"""
    SELECT TIMESTAMP '2024-01-01' + to_seconds(i * 365 * 86400 // {ROWS}) AS ts,
        'shop ' || hash(i) % {SERIES} AS shop, hash(i + {ROWS}) % 10000 / 100 AS revenue
    FROM range({ROWS}) AS r(i)
"""
CASES = (("count(*)", "day"), ("sum(revenue)", "day"), ("avg(revenue)", "day"), ("count(*)", "hour"))


def processor_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def speed() -> Iterator[list[object]]:
    """The GROUP BY uses `date_trunc`, which is faster than `time_bucket`."""
    with harness.connect() as con:
        con.execute(f"CREATE TABLE orders AS {ORDERS}").fetchall()
        for metric, unit in CASES:
            grouped = harness.query(con, f"SELECT shop, date_trunc('{unit}', ts), {metric} FROM orders GROUP BY ALL")
            call = f"FROM mmpp_detect('orders', by => 'shop', metric => '{metric}', every => '1 {unit}')"
            detected = harness.query(con, call)
            floor, ours = harness.race(grouped, detected, rounds=1)
            processor = processor_seconds(detected) / processor_seconds(grouped)
            yield [f"`{metric}` by the {unit}", floor, ours, ours / floor, processor]


def main() -> None:
    header = ["Metric", "GROUP BY, seconds", "`mmpp_detect`, seconds", "Times as long", "In processor time"]
    with warnings.catch_warnings(action="ignore", category=DuckEventsWarning):
        harness.table(f"A year of {ROWS:,} rows in {SERIES} series", header, speed())
