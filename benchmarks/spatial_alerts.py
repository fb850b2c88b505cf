"""How often the scans alert on real backgrounds, and how soon they find injected outbreaks at a rate that holds.

Each outbreak is injected alone into the real counts, lasts 7 days and covers 5 to 35 locations in every stream.
It is found on the first day that a daily job would give it a `p_empirical` of 1/30 or less; a miss counts as 14 days.
"""

from pathlib import Path

import duckdb
import numpy as np

from benchmarks import harness

MONTH = 365.25 / 12
HISTORY = 56
CALIBRATION = 59  # days: as many as the NHS's 173 leave room for
DAYS = 7
MISSED = 14
OUTBREAKS = 100
REPLICATIONS = 99

BACKGROUNDS = {
    "Chicago": ("spatial/chicago_crime.parquet", "spatial/chicago_areas.csv"),
    "NHS": ("spatial/nhs_calls.parquet", "spatial/nhs_locations.csv"),
}
# Each gives a day's p_empirical, and whether the scan's own measure would raise an alert.
_BAYESIAN = "SELECT DISTINCT {keys} ts, p_empirical, p_any > 0.9 AS nominal FROM mbss_scan({call}"
SCANS = {
    "`mbss_scan`": _BAYESIAN + ")",
    "The same, `'moving_average'`": _BAYESIAN + ", baseline => 'moving_average')",
    "`kulldorff_scan`": f"""SELECT {{keys}} end_time AS ts, p_empirical, p_value <= 0.05 AS nominal
        FROM kulldorff_scan({{call}}, history => {HISTORY}, max_size => 15, top => 1,
            replications => {{replications}})""",
}


def main() -> None:
    rates = []
    delays = []
    for name, (cases, places) in BACKGROUNDS.items():
        con = harness.connect(published=cases, places=places)
        key = con.sql("FROM places").columns[0]
        con.execute(f"CREATE TABLE clean AS SELECT date AS ts, {key}, stream, count FROM published")
        rates += [[name, scan, *alert_rates(con, query)] for scan, query in SCANS.items()]
        inject(con, key)
        delays += [[name, scan, *days_to_detect(con, query)] for scan, query in SCANS.items()]
    header = ["Days", "% by `p_any` > 0.9 or `p_value` ≤ 0.05", "% with `p_empirical` ≤ 0.05", "A month at 1/30"]
    harness.table("Days with an alert, with nothing injected", ["Data", "Scan", *header], rates)
    header = ["Mean days to detect", "Its standard error", "% found"]
    harness.table(f"{OUTBREAKS} outbreaks that double the counts, at 1 in 30", ["Data", "Scan", *header], delays)
    rows = [[prior, *explosive_days(harness.connect(), harness.DATA, prior)] for prior in ("wide", "paper")]
    harness.table("Explosive days of COVID-19 in US counties", ["magnitudes", "County-days", "Named"], rows)


def explosive_days(con: duckdb.DuckDBPyConnection, data: Path, magnitudes: str = "wide") -> tuple[int, int]:
    """The county-days with 200 cases and 20 times the last fortnight's mean, and those given over a half."""
    con.read_parquet(str(data / "spatial" / "covid.parquet")).create_view("reported")
    con.read_parquet(str(data / "spatial" / "covid_counties.parquet")).create_view("counties")
    [row] = con.execute(f"""
        WITH covid AS (SELECT date AS ts, county, greatest(cases, 0) AS cases FROM reported),
            explosive AS (
                FROM covid
                WINDOW fortnight AS (PARTITION BY county ORDER BY ts ROWS BETWEEN 14 PRECEDING AND 1 PRECEDING)
                QUALIFY cases >= greatest(200, 20 * avg(cases) OVER fortnight)
            )
        SELECT count(*), count(*) FILTER (posterior > 0.5)
        FROM mbss_map('covid', locations => 'counties', magnitudes => '{magnitudes}', skip_checks => 'all')
        JOIN explosive USING (ts, county)
    """).fetchall()
    return row


def alert_rates(con: duckdb.DuckDBPyConnection, scan: str) -> tuple[object, ...]:
    """Over the days that have a `p_empirical`, in one replay of the whole history."""
    query = scan.format(keys="", call="clean, locations => places, latest => 9999", replications=REPLICATIONS)
    [row] = con.execute(f"""
        SELECT count(*), 100 * avg(nominal::INTEGER), 100 * avg((p_empirical <= 0.05)::INTEGER),
            {MONTH} * avg((p_empirical <= 1 / 30)::INTEGER)
        FROM ({query}) WHERE p_empirical IS NOT NULL
    """).fetchall()
    return row


def inject(con: duckdb.DuckDBPyConnection, key: str) -> None:
    """Makes `trials`: for each outbreak, its days and those that it is calibrated on, with their histories."""
    before = HISTORY + CALIBRATION - 1
    [(days,)] = con.execute("SELECT count(DISTINCT ts) FROM clean").fetchall()
    at_once = min((days - before) // (2 * DAYS), OUTBREAKS)
    draws = (
        f"""SELECT {seed * at_once} + true_outbreak AS trial, ts, {key}, stream, true_start_time, true_excess
        FROM inject_outbreaks(clean, locations => places, outbreaks => {at_once}, history => {before}, gap => 0,
            seed => {seed}) WHERE true_outbreak > 0"""
        for seed in range(-(-OUTBREAKS // at_once))
    )
    con.execute(f"""
        CREATE TABLE added AS FROM ({" UNION ALL ".join(draws)}) WHERE trial <= {OUTBREAKS};
        CREATE TABLE trials AS
            SELECT trial, ts, {key}, stream, count + coalesce(true_excess, 0) AS count
            FROM (
                SELECT trial, min(true_start_time) + unnest(range({-before}, {DAYS}))::INTEGER AS ts
                FROM added GROUP BY trial
            ) JOIN clean USING (ts) LEFT JOIN added USING (trial, ts, {key}, stream)
    """)


def days_to_detect(con: duckdb.DuckDBPyConnection, scan: str) -> tuple[float, float, float]:
    """Their mean and its standard error, and the percentage of outbreaks that are found."""
    call = f"trials, locations => places, by => trial, latest => {DAYS}, calibrate => {CALIBRATION}"
    query = scan.format(keys="trial,", call=call, replications=0)
    alerts = con.execute(f"SELECT p_empirical <= 1 / 30 AS alert FROM ({query}) ORDER BY trial, ts").fetchnumpy()
    alerts = alerts["alert"].reshape(OUTBREAKS, DAYS)
    found = alerts.any(axis=1)
    delays = np.where(found, alerts.argmax(axis=1) + 1, MISSED)
    return delays.mean(), delays.std(ddof=1) / np.sqrt(OUTBREAKS), 100 * found.mean()
