"""The rank scan's error rates, on simulated noise and on real light curves."""

import duckdb
import numpy as np

from benchmarks import harness
from benchmarks import rank_protocols as protocols


def false_alarms(con: duckdb.DuckDBPyConnection) -> None:
    rows, series = [], 4000
    for n in (20, 100, 500, 1386):
        rows += con.sql(f"""
            WITH noise AS (FROM simulate_lightcurves(series => {series}, points => {n}, event_share => 0, seed => 7))
            SELECT {n}, 100 * count(*) / {series}, 100 * count(*) FILTER (p_scan < 0.01) / {series}
            FROM rank_scan(noise, max_events => 1)
        """).fetchall()
    harness.table(f"p_scan on {series:,} series of noise", ["Length", "% under 0.05", "% under 0.01"], rows)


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


def dense_survey(con: duckdb.DuckDBPyConnection) -> None:
    header = ["Quiet, p_correlated", "Lenses, p_correlated", "Peaks held", "Score over 1"]
    shares = [100 * share for share in protocols.dense_survey_shares(con, 1000)]
    harness.table("% of 1,000 quiet and 1,000 lensed stars of a simulated dense survey", header, [shares])


def short_series(con: duckdb.DuckDBPyConnection) -> None:
    rng = np.random.default_rng(0)
    rows = []
    for points in (10, 20, 50):
        rows.append([points])
        for correlation in (0, 0.6):
            con.register("simulated", protocols.as_table(protocols.autoregressive(rng, correlation, 20_000, points)))
            rows[-1] += con.sql("SELECT count(*) FROM rank_survey('simulated') WHERE q_value < 0.05").fetchall()[0]
    harness.table("Discoveries among 20,000 series of noise", ["Points", "White", "AR(1) at 0.6"], rows)


def variable_stars(con: duckdb.DuckDBPyConnection) -> None:
    stars = [("k2_3", star, "low") for star in ("K2-3", "K2-3 detrended")]
    stars += [("flare_stars", star, "high") for star in ("KIC10002792", "GJ1243")]
    rows = []
    for name, star, direction in stars:
        file = harness.DATA / "lightcurves" / f"{name}.parquet"
        calls = (f"direction => '{direction}', detrend => '{detrend}'" for detrend in ("none", "median"))
        rows.append([star, *(len(protocols.flagged_peaks(con, file, star, call)) for call in calls)])
    harness.table("Events with p_correlated under 0.05", ["Star", "As given", "detrend => 'median'"], rows)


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


def main() -> None:
    con = harness.connect()
    false_alarms(con)
    correlated_noise(con)
    dense_survey(con)
    short_series(con)
    if not harness.DATA.is_dir():
        print(f"\nThe real light curves are not in {harness.DATA}. Set DUCKEVENTS_DATA to measure on them.")
        return
    protocols.load_stars(con, harness.DATA)
    for part in (real_p_values, population, real_curves, variable_stars):
        part(con)
