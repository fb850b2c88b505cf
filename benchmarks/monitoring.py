"""Monitoring: a year of alarms on each real series, and the cost of a step beside that of fitting again."""

import duckdb

from benchmarks import counts_protocols as protocols
from benchmarks import harness, service_alarms

_SERIES = 10_000


def alarms(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for name, start, since in protocols.MONITORED:
        year = protocols.monitored(con, name, start, since)
        shares = f"{year.in_alarm:.1%}", f"{year.covered:.1%}"
        rows.append([f"`{name}`", start, since, year.alarms, *shares, f"{year.prompt} of {year.known}"])
    header = ["", "History from", "Judged from", "Alarms", "Time in alarm", "In the band", "Known events in a day"]
    harness.table("52 weeks, with 12 alarms asked for", header, rows)


def step(con: duckdb.DuckDBPyConnection, series: int = _SERIES) -> None:
    con.execute(f"""
        CREATE TABLE counts AS SELECT series, ts, count
        FROM simulate_counts(series => {series}, weeks => 26 + 1 / 7, rate => 100, variation => 0.1);
        CREATE TABLE today AS FROM counts WHERE ts >= '2024-07-01';
        CREATE VIEW history AS FROM counts WHERE ts < '2024-07-01';
        CREATE TABLE warm AS FROM mmpp_fit('FROM history WHERE series = 1');
    """)
    fit = harness.seconds(lambda: con.execute("CREATE TABLE model AS FROM mmpp_fit(history)"), 1, warm_up=False)
    judge, update = (
        harness.query_seconds(con, f"FROM {function}(today, model => model)", repeats=2)
        for function in ("mmpp_monitor", "mmpp_update")
    )
    rows = [
        [name, seconds, f"{seconds / fit:.3f}"]
        for name, seconds in (
            ("`mmpp_fit` on 26 weeks", fit),
            ("`mmpp_monitor` on one new day", judge),
            ("`mmpp_update` on that day", update),
            ("A step: both", judge + update),
        )
    ]
    harness.table(f"{series:,} hourly series", ["", "Seconds", "Share of the fit"], rows)


def main() -> None:
    harness.require_data()
    con = harness.connect()
    protocols.load(con, harness.DATA)
    alarms(con)
    service_alarms.measure(con)
    step(con)
