"""Eleven tables of real series, of all four families, with a row for every bin."""

from typing import NamedTuple

import duckdb
import numpy as np
import pandas as pd

from benchmarks import harness


class Table(NamedTuple):
    name: str
    family: str
    series: dict[str, pd.DataFrame]  # by time: value and, for rates and averages, exposure


def _counts(name: str, where: str = "") -> str:
    return f"(SELECT series, ts, count AS value FROM '{harness.DATA}/counts/{name}.csv.gz' {where})"


def _flights(value: str, exposure: str) -> str:
    return f"""SELECT origin || carrier AS series, ts::DATE AS ts, {value} AS value, {exposure} AS exposure
        FROM '{harness.DATA}/facts/flights.parquet' GROUP BY 1, 2
        QUALIFY sum(count(*)) OVER (PARTITION BY series) > 3000 AND exposure > 0"""


def _retail(key: str, regulars: int, value: str) -> str:
    """By day, for the keys that are sold on the most days."""
    file = f"'{harness.DATA}/facts/retail.parquet'"
    return f"""SELECT {key} AS series, ts::DATE AS ts, sum({value}) AS value FROM {file}
        SEMI JOIN (SELECT {key} FROM {file} GROUP BY 1 ORDER BY count(DISTINCT ts::DATE) DESC, 1 LIMIT {regulars})
        USING ({key}) GROUP BY 1, 2"""


def _table(name: str, family: str, query: str, size: int = 12, zero_filled: bool = False) -> Table:
    """So many of a query's series, from the quietest to the busiest."""
    rows = duckdb.sql(f"SELECT * REPLACE (series::VARCHAR AS series, ts::TIMESTAMP AS ts) FROM ({query})").df()
    width = pd.Series(np.diff(np.unique(rows.ts))).mode()[0]
    keys = rows.groupby("series")[rows.columns[-1]].sum().sort_values(kind="stable").index
    series = {}
    for key in sorted(set(keys[np.linspace(0, len(keys) - 1, size).round().astype(int)])):
        own = rows[rows.series == key].drop(columns="series").groupby("ts").first().astype(float)
        times = rows.ts if zero_filled else own.index
        grid = pd.date_range(times.min(), times.max(), freq=width, name="ts")
        series[key] = own.reindex(grid, fill_value=0.0 if zero_filled else np.nan)
    return Table(name, family, series)


def load() -> list[Table]:
    data = harness.DATA
    last_years = "QUALIFY ts > max(ts) OVER () - 1800"
    daily = (_counts(name, last_years) for name in ("us_births", "chicago_rail", "page_views", "chicago_deaths"))
    stores = f"SELECT store AS series, ts, transactions AS value FROM '{data}/facts/favorita.parquet'"
    crime = f"SELECT area || stream AS series, date AS ts, count AS value FROM '{data}/spatial/chicago_crime.parquet'"
    bridge = f"SELECT 'bridge', ts, east + west FROM '{data}/counts/fremont.csv.gz' WHERE year(ts) IN (2016, 2017)"
    celsius = f"SELECT series, ts, (temp_f - 32) / 1.8 AS value FROM '{data}/counts/chicago_deaths.csv.gz'"
    return [
        _table("Stores' transactions", "count", f"{stores} QUALIFY count(*) OVER (PARTITION BY series) > 1600"),
        _table("Crimes by area", "count", f"{crime} QUALIFY avg(value) OVER (PARTITION BY series) > 0.5"),
        _table("Four daily counts", "count", " UNION ALL ".join(daily)),
        _table("Two hourly counts", "count", f"{_counts('i94_traffic')} UNION ALL {bridge}"),
        _table("Revenue by country", "amount", _retail("country", 12, "greatest(revenue, 0)"), zero_filled=True),
        _table("Revenue by product", "amount", _retail("sku", 1500, "greatest(revenue, 0)"), 24, zero_filled=True),
        _table("Flights on time", "share", _flights("count(*) FILTER (delay <= 15)", "count(*)")),
        _table("Flights flown", "share", _flights("count(*) FILTER (NOT cancelled)", "count(*)")),
        _table("Mean delay", "measure", _flights("sum(delay)", "count(delay)")),
        _table("Temperature", "measure", celsius),
        _table("Net revenue by product", "measure", _retail("sku", 60, "revenue"), zero_filled=True),
    ]
