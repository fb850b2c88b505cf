"""The rank scan: its accuracy on simulated and real light curves, and its speed against stumpy."""

import math
import tempfile
from pathlib import Path

import duckdb
import numba
import numpy as np
import pyarrow as pa

from benchmarks import harness
from benchmarks import rank_protocols as protocols
from tests.rank import naive

POINTS = 1386
SURVEY = 110_568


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


def false_alarms(con: duckdb.DuckDBPyConnection) -> None:
    rows, series = [], 4000
    for n in (20, 100, 500, POINTS):
        rows += con.sql(f"""
            WITH noise AS (FROM simulate_lightcurves(series => {series}, points => {n}, event_share => 0, seed => 7))
            SELECT {n}, 100 * count(*) / {series}, 100 * count(*) FILTER (p_scan < 0.01) / {series}
            FROM rank_scan(noise, max_events => 1)
        """).fetchall()
    harness.table(f"p_scan on {series:,} series of noise", ["Length", "% under 0.05", "% under 0.01"], rows)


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


def correlated_noise(con: duckdb.DuckDBPyConnection) -> None:
    rng = np.random.default_rng(0)
    series = 2000
    sets = {
        "White noise": protocols.autoregressive(rng, 0, series, 500),
        **{f"AR(1) at {r}": protocols.autoregressive(rng, r, series, 500) for r in (0.3, 0.6, 0.9)},
        **{f"AR(1) at 0.6, {n:,} points": protocols.autoregressive(rng, 0.6, series, n) for n in (30, 100, 2000)},
        "Lognormal AR(1) at 0.6": np.exp(protocols.autoregressive(rng, 0.6, series, 500)),
        "A random walk": rng.standard_normal((series, 500)).cumsum(axis=1),
        "A weak bump in white noise": protocols.weak_bumps(rng, series),
    }
    rows = []
    for name, values in sets.items():
        con.register("simulated", protocols.as_table(values))
        rows.append([name, *(100 * share for share in protocols.flagged(con, "FROM simulated"))])
    harness.table(f"% of {series:,} simulated series flagged at 0.05", ["Series", "p_scan", "p_correlated"], rows)


def real_p_values(con: duckdb.DuckDBPyConnection) -> None:
    sets = {name: f"FROM backgrounds WHERE survey = '{name}'" for name in ("OGLE-II", "MACHO", "ASAS")}
    sets["Real OGLE-II lenses"] = "FROM ogle"
    rows = []
    for name, query in sets.items():
        shares = [protocols.flagged(con, f"SELECT star, {columns} {query}") for columns in ("t, mag, err", "t, mag")]
        stars = con.sql(f"SELECT count(DISTINCT star) {query}").fetchall()[0][0]
        rows.append([name, stars, *(100 * share for pair in shares for share in pair)])
    header = ["Stars", "Number", "p_scan", "p_correlated", "p_scan, no errors", "p_correlated, no errors"]
    harness.table("% of real stars flagged at 0.05", header, rows)


def population(con: duckdb.DuckDBPyConnection) -> None:
    simulated = "FROM simulate_lightcurves(series => 2000, kind => 'microlensing', event_share => 0.05)"
    surveys = {
        "OGLE-II and MACHO, 5% real lenses": ("FROM backgrounds WHERE survey <> 'ASAS'", "FROM ogle", 0.05),
        "OGLE-II and MACHO, 1% real lenses": ("FROM backgrounds WHERE survey <> 'ASAS'", "FROM ogle", 0.01),
        "With the ASAS variables, 5% real lenses": ("FROM backgrounds", "FROM ogle", 0.05),
    }
    shares = {name: protocols.surveyed(con, *survey, "t, mag, err") for name, survey in surveys.items()}
    shares["Simulated, 5% lenses"] = protocols.surveyed(
        con, f"{simulated} WHERE star > 100", f"{simulated} WHERE star <= 100", 0.05, "t, flux"
    )
    harness.table(
        "rank_survey: % flagged at 0.05",
        ["Survey", "Quiet, p_population", "Lenses, p_population", "Quiet, q_value", "Lenses, q_value"],
        [[name, *(100 * share for share in found)] for name, found in shares.items()],
    )


def real_curves(con: duckdb.DuckDBPyConnection) -> None:
    protocols.inject(con, copies=5, seed=0)
    sets = {
        f"Injected into {name}": (
            f"FROM best_injected JOIN lenses USING (star) WHERE survey LIKE '{survey}'",
            f"FROM best_backgrounds WHERE star IN (SELECT star FROM backgrounds WHERE survey LIKE '{survey}')",
        )
        for name, survey in (("all", "%"), ("OGLE-II", "OGLE-II"), ("ASAS", "ASAS"), ("MACHO", "MACHO"))
    }
    sets["Real OGLE-II events"] = ("FROM best_ogle JOIN ogle_peaks USING (star)", "FROM best_backgrounds")
    rows: dict[str, list[object]] = {name: [name] for name in sets}
    for strength in ("score", "-log10_p"):
        for table in ("injected", "backgrounds", "ogle"):
            protocols.best_events(con, table, strength)
        for name, (events, others) in sets.items():
            rows[name] += [protocols.auc(con, events, others), 100 * protocols.peaks_held(con, events)]
    header = ["Events", "AUC, score", "% of peaks held", "AUC, log10_p", "% of peaks held"]
    harness.table("Lenses against real backgrounds, by each star's best event", header, rows.values())

    macho = con.sql(f"""
        SELECT star, start_time, end_time, peak_time, log10_p, score, place FROM (
            SELECT *, rank() OVER (ORDER BY strength DESC) AS place FROM {protocols.best_events(con, "macho", "score")}
        ) WHERE star[:-3] IN {protocols.LENSED} ORDER BY star
    """)
    harness.table("The MACHO lenses, and their place by score among its 33 curves", macho.columns, macho.fetchall())


def beside_stumpy(con: duckdb.DuckDBPyConnection) -> None:
    import stumpy

    numba.set_num_threads(min(harness.THREADS, numba.config.NUMBA_NUM_THREADS))
    series = 4000
    con.execute(f"""
        CREATE TABLE curves AS SELECT star, t, flux FROM simulate_lightcurves(series => {series}, points => {POINTS})
    """)
    sample = con.sql("SELECT flux FROM curves WHERE star <= 20").fetchnumpy()["flux"].reshape(20, POINTS)
    peer = harness.seconds(lambda: [stumpy.stump(values, m=50) for values in sample]) / len(sample)
    rows: list[list[object]] = [["`stumpy.stump(x, m=50)`, one width", 1e3 * peer, 1.0]]
    for call in ("rank_scan(curves)", "rank_survey(curves)", "rank_scan(curves, alpha => 1)"):
        ours = harness.query_seconds(con, f"FROM {call}", repeats=3) / series
        rows.append([f"`{call}`, widths 1 to {POINTS // 2}", 1e3 * ours, peer / ours])
    harness.table(f"Series of {POINTS:,} points", ["Method", "ms a series", "Times faster"], rows)


def survey_size(con: duckdb.DuckDBPyConnection) -> None:
    """The paper's size: 4,000 simulated stars, repeated under new numbers."""
    with tempfile.TemporaryDirectory() as folder:
        for first in range(0, SURVEY, 4000):
            stars = f"SELECT star + {first} AS star, t, flux::FLOAT AS flux FROM curves"
            con.sql(stars).filter(f"star <= {SURVEY}").write_parquet(str(Path(folder) / f"{first}.parquet"))
        seconds, megabytes = harness.isolated(f"SELECT count(*) FROM rank_scan('{folder}/*.parquet')")
    header = ["Series", "Rows", "Seconds", "Peak memory, MB"]
    harness.table(
        "The paper's survey size, from Parquet", header, [[f"{SURVEY:,}", f"{SURVEY * POINTS:,}", seconds, megabytes]]
    )


def growth(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for function, series, points, grown in (
        ("rank_scan", 1000, 500, "series"),
        ("rank_survey", 1000, 500, "series"),
        ("rank_scan", 200, 1000, "points"),
        ("rank_scan", 1, 400_000, "points"),
    ):
        queries = []
        for factor in (1, 10):
            size = {"series": series, "points": points}
            size[grown] *= factor
            source = "simulate_lightcurves(series => {series}, points => {points})".format(**size)
            con.execute(f"CREATE OR REPLACE TABLE grown_{factor} AS SELECT star, t, flux FROM {source}")
            queries.append(harness.query(con, f"FROM {function}(grown_{factor})"))
        small, large = harness.race(*queries, rounds=2)
        rows.append([f"`{function}`", f"{series:,} of {points:,}", grown, large / small])
    harness.table("Ten times the data", ["Function", "Series and points", "Ten times the", "Times as long"], rows)


def accuracy() -> None:
    con = harness.connect()
    for part in (tail_error, monte_carlo, false_alarms, correlated_noise, synthetic, restarts):
        part(con)
    if not harness.DATA.is_dir():
        print(f"\nThe real light curves are not in {harness.DATA}. Set DUCKEVENTS_DATA to measure on them.")
        return
    protocols.load_stars(con, harness.DATA)
    for part in (real_p_values, population, real_curves):
        part(con)


def speed() -> None:
    con = harness.connect()
    for part in (beside_stumpy, growth, survey_size):
        part(con)


def main() -> None:
    accuracy()
    speed()
