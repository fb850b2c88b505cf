"""The experiments of the rank scan's paper, and its p-values against exact arithmetic."""

import math

import duckdb
import numpy as np
import pyarrow as pa

from benchmarks import harness
from benchmarks import rank_protocols as protocols
from tests.rank import naive


def tail_error(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for n in (50, 240, 1000):
        cases = []
        for width, counts in naive.tail_counts(n, min(n - 1, 120)):
            half = (len(counts) - 1) // 2
            for u in {0, *np.geomspace(1, half, 300).astype(int), *np.linspace(0, half, 100).astype(int)}:
                exact = math.log10(counts[u]) - math.log10(counts[-1])
                cases.append({"total": width * (width + 1) // 2 + int(u), "width": width, "exact": exact})
        con.register("cases", pa.Table.from_pylist(cases))
        rows += con.sql(f"SELECT {n}, max(abs(rank_sum_log10p(total, width, {n}) - exact)) FROM cases").fetchall()
    harness.table("log10_p against exact integers, widths 1 to 120", ["Length", "Largest error"], rows)


def monte_carlo(con: duckdb.DuckDBPyConnection) -> None:
    query = """
        SELECT {0}, count(*), sum(abs(sampled - probability)) / 2,
            100 * max(abs(tail / 10 ** log10_p - 1)) FILTER (log10_p >= -4)
        FROM (
            SELECT *, least(sum(sampled) OVER (ORDER BY rank_sum), sum(sampled) OVER (ORDER BY rank_sum DESC)) AS tail
            FROM rank_sum_distribution({0}, 50)
        )
    """
    harness.table(
        "The paper's Figure 2: a million random windows of 50 ranks against the analytic law",
        ["Width", "Sums", "Total variation", "Largest % error of a tail over 1e-4"],
        [con.sql(query.format(width)).fetchall()[0] for width in (3, 10, 20)],
    )


def synthetic(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for outliers in (0, 1):
        found = []
        for seed in range(5):
            con.execute(
                f"CREATE OR REPLACE TABLE s AS FROM simulate_lightcurves(outliers => {outliers}, seed => {seed})"
            )
            found.append(protocols.recovered(con, "s"))
        rows.append([outliers, ", ".join(map(str, found))])
    harness.table("The paper's 423 events in the top 423", ["Outliers a series", "Found, seeds 0 to 4"], rows)


def restarts(con: duckdb.DuckDBPyConnection) -> None:
    searches = {f"{count} restarts": f"search => 'powell', restarts => {count}" for count in (5, 10, 20, 30, 50)}
    searches["exhaustive"] = "search => 'exhaustive'"
    query = """
        WITH truth AS (SELECT DISTINCT star, true_peak_time AS peak FROM s WHERE true_event IS NOT NULL)
        SELECT 100 * count(*) FILTER (star <= 323) / 323, count(*) FILTER (star > 323)
        FROM truth SEMI JOIN (FROM rank_scan(s, {}, seed => {}) WHERE log10_p < -8) AS e
            ON e.star = truth.star AND peak BETWEEN start_time AND end_time
    """
    found = []
    for seed in range(5):
        con.execute(f"CREATE OR REPLACE TABLE s AS FROM simulate_lightcurves(seed => {seed}) WHERE star <= 373")
        found.append([con.sql(query.format(how, seed)).fetchall()[0] for how in searches.values()])
    harness.table(
        "The paper's Table 3: events found with p under 1e-8, over seeds 0 to 4",
        ["Search", "% of single events", "% of paired events"],
        [[name, *shares] for name, shares in zip(searches, np.mean(found, axis=0), strict=True)],
    )


def main() -> None:
    con = harness.connect()
    for part in (tail_error, monte_carlo, synthetic, restarts):
        part(con)
