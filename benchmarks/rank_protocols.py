"""How the rank scan's accuracy is judged. The benchmark and the tests share these."""

from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
from scipy.signal import lfilter

LENSED = ("111.23746.772", "130.28964.2444")
"""The MACHO stars that are listed as microlensing."""


def load_stars(con: duckdb.DuckDBPyConnection, data: Path) -> None:
    """Tables `macho`, `ogle` and `asas`, and `backgrounds`: real curves of 80 points or more with no lensing.

    Those are the other MACHO stars, the ASAS variables, and the OGLE-II stars without the 200 days on either
    side of their brightest stretch.
    """
    for name, file in (("macho", "macho"), ("ogle", "ogle2_microlensing"), ("asas", "asas_variables")):
        con.execute(f"CREATE TABLE {name} AS FROM read_parquet(?)", [str(data / "lightcurves" / f"{file}.parquet")])
    con.execute(f"""
        CREATE TABLE ogle_peaks AS
        SELECT star, first(t ORDER BY smooth, mag, t) AS peak FROM (
            SELECT *, median(mag) OVER (PARTITION BY star ORDER BY t, mag ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING)
                AS smooth
            FROM ogle
        ) GROUP BY star;
        CREATE TABLE backgrounds AS FROM (
            SELECT 'MACHO' AS survey, star, t, mag, err FROM macho WHERE star[:-3] NOT IN {LENSED}
            UNION ALL SELECT 'ASAS', star, t, mag, err FROM asas
            UNION ALL SELECT 'OGLE-II', star, t, mag, err
            FROM ogle JOIN ogle_peaks USING (star) WHERE abs(t - peak) > 200
        ) QUALIFY count(*) OVER (PARTITION BY star) >= 80
    """)


def inject(con: duckdb.DuckDBPyConnection, copies: int, seed: int) -> None:
    """Tables `lenses` and `injected`: a point lens in each of several copies of every background.

    It peaks at a random observation, with an impact parameter uniform from 0.05 to 0.7 (3.3 to 0.6 magnitudes)
    and a crossing time log-uniform from 10 to 60 days. None is left out for being faint or poorly sampled.
    """
    rng = np.random.default_rng(seed)
    stars = con.sql("SELECT survey, star, list(t ORDER BY t) FROM backgrounds GROUP BY ALL ORDER BY star").fetchall()
    drawn = [
        {
            "survey": survey,
            "host": star,
            "star": f"{star}/{copy}",
            "peak": rng.choice(times),
            "impact": rng.uniform(0.05, 0.7),
            "crossing": 10 * 6 ** rng.random(),
        }
        for survey, star, times in stars
        for copy in range(copies)
    ]
    con.register("lenses", pa.Table.from_pylist(drawn))
    con.execute("""
        CREATE OR REPLACE TABLE injected AS
        SELECT star, t, mag - 2.5 * log10((u2 + 2) / sqrt(u2 * (u2 + 4))) AS mag FROM (
            SELECT lenses.star, t, mag, impact ** 2 + ((t - peak) / crossing) ** 2 AS u2
            FROM lenses JOIN backgrounds ON backgrounds.star = host
        )
    """)


def best_events(con: duckdb.DuckDBPyConnection, table: str, strength: str, arguments: str = "") -> str:
    """Make a table of each star's event of the greatest `strength`, which is 0 for a star with none; give its name."""
    con.execute(f"""
        CREATE OR REPLACE TABLE best_{table} AS
        WITH curves AS (SELECT star, t, mag FROM {table})
        SELECT DISTINCT ON (star) *, coalesce({strength}, 0) AS strength
        FROM (SELECT DISTINCT star FROM curves) LEFT JOIN rank_scan(curves{arguments}) USING (star)
        ORDER BY star, strength DESC
    """)
    return f"best_{table}"


def auc(con: duckdb.DuckDBPyConnection, events: str, others: str) -> float:
    """The chance that a star of `events` is stronger than one of `others`; ties count half."""
    query = f"SELECT avg((1 + sign(a.strength - b.strength)) / 2) FROM ({events}) AS a, ({others}) AS b"
    return con.sql(query).fetchall()[0][0]


def peaks_held(con: duckdb.DuckDBPyConnection, events: str) -> float:
    """The share of stars whose event is a brightening that holds their `peak`."""
    held = "coalesce(direction = 'low' AND peak BETWEEN start_time AND end_time, false)"
    return con.sql(f"SELECT avg(({held})::INTEGER) FROM ({events})").fetchall()[0][0]


def recovered(con: duckdb.DuckDBPyConnection, table: str, arguments: str = "") -> int:
    """How many simulated events have their peak in one of as many windows, the least probable."""
    query = f"""
        WITH truth AS (SELECT DISTINCT star, true_peak_time FROM {table} WHERE true_event IS NOT NULL),
            top AS (FROM rank_scan({table}{arguments}) ORDER BY log10_p LIMIT (SELECT count(*) FROM truth))
        SELECT count(DISTINCT (star, true_peak_time)) FROM top JOIN truth USING (star)
        WHERE direction = 'high' AND true_peak_time BETWEEN start_time AND end_time
    """
    return con.sql(query).fetchall()[0][0]


def autoregressive(rng: np.random.Generator, correlation: float, series: int, points: int) -> np.ndarray:
    """(series, points) of stationary AR(1) noise with a variance of 1."""
    shocks = rng.standard_normal((series, points))
    shocks[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)


def weak_bumps(rng: np.random.Generator, series: int) -> np.ndarray:
    """(series, 500) of white noise, each with a Gaussian bump 1.5 deviations high whose own deviation is 10 points."""
    distances = np.arange(500) - rng.uniform(50, 450, (series, 1))
    return rng.standard_normal((series, 500)) + 1.5 * np.exp(-0.5 * (distances / 10) ** 2)


def as_table(values: np.ndarray) -> pa.Table:
    """Rows of (star, t, y) from an array with a row for each star."""
    star, t = np.indices(values.shape)
    return pa.table({"star": star.ravel(), "t": t.ravel(), "y": values.ravel()})


def flagged(con: duckdb.DuckDBPyConnection, query: str, level: float = 0.05) -> tuple[float, float]:
    """The shares of a query's stars with an event whose p_scan, and whose p_correlated, is under the level."""
    return con.sql(f"""
        WITH curves AS ({query})
        SELECT avg(coalesce(p_scan < {level}, false)::INTEGER), avg(coalesce(p_correlated < {level}, false)::INTEGER)
        FROM (SELECT DISTINCT star FROM curves) LEFT JOIN (
            SELECT star, min(p_scan) AS p_scan, min(p_correlated) AS p_correlated FROM rank_scan(curves) GROUP BY star
        ) USING (star)
    """).fetchall()[0]


def surveyed(
    con: duckdb.DuckDBPyConnection, quiet: str, lensed: str, share: float, columns: str = "t, mag"
) -> tuple[float, float, float, float]:
    """The shares of quiet and of lensed stars with p_population under 0.05, and then with q_value under 0.05.

    The lensed stars are dealt into as many surveys as it takes for them to be at most `share` of each. Every survey
    has all the quiet stars.
    """
    con.execute(f"CREATE OR REPLACE TEMP TABLE quiet_stars AS SELECT star, {columns} FROM ({quiet})")
    con.execute(f"""
        CREATE OR REPLACE TEMP TABLE lensed_stars AS
        SELECT dense_rank() OVER (ORDER BY star) AS number, star, {columns} FROM ({lensed})
    """)
    [(quiet_count, lensed_count)] = con.sql(
        "SELECT count(DISTINCT star), (SELECT max(number) FROM lensed_stars) FROM quiet_stars"
    ).fetchall()
    surveys = -(-lensed_count // int(quiet_count * share / (1 - share)))
    rows = []
    for survey in range(surveys):
        rows += con.sql(f"""
            WITH mixed AS (
                SELECT false AS lensed, * FROM quiet_stars
                UNION ALL SELECT true, * EXCLUDE (number) FROM lensed_stars WHERE number % {surveys} = {survey}
            )
            SELECT lensed, p_population < 0.05, q_value < 0.05 FROM rank_survey(mixed, by => [lensed, star])
        """).fetchall()
    is_lensed, by_p, by_q = np.array(rows).T
    return by_p[~is_lensed].mean(), by_p[is_lensed].mean(), by_q[~is_lensed].mean(), by_q[is_lensed].mean()


def dense_survey(rng: np.random.Generator, stars: int, lensed: bool) -> pa.Table:
    """Rows of (star, t, mag, peak): seven seasons of dense data, with a week lost to each full moon.

    The last season follows a gap of years, and each has a zero point of its own, the last most of all. Lenses are
    4 to 20 deviations high, with half widths of 10 to 80 days.
    """
    years = np.repeat([0, 1, 2, 3, 4, 5, 8], 800)
    times = 365.0 * years + np.tile(np.linspace(0, 240, 800), 7)
    years, times = years[times % 29.5 < 22], times[times % 29.5 < 22]
    zero_points = rng.normal(0, [0.03] * 8 + [0.5], (stars, 9))
    peaks = rng.choice(times, (stars, 1))
    heights, widths = 4 * 5 ** rng.random((stars, 1)), 10 * 8 ** rng.random((stars, 1))
    lenses = lensed * heights / (1 + ((times - peaks) / widths) ** 2)
    values = rng.standard_normal(lenses.shape) + zero_points[:, years] - lenses
    star, point = (index.ravel() for index in np.indices(values.shape))
    return pa.table({"star": star, "t": times[point], "mag": values.ravel(), "peak": peaks[star, 0]})


def dense_survey_shares(con: duckdb.DuckDBPyConnection, stars: int) -> tuple[float, float, float, float]:
    """In `dense_survey`, the shares of quiet and of lensed stars that p_correlated flags, the share of the lenses whose
    best window holds the peak, and the share that score over 1.
    """
    rng = np.random.default_rng(0)
    con.register("dense_quiet", dense_survey(rng, stars, lensed=False))
    con.register("dense_lenses", dense_survey(rng, stars, lensed=True))
    quiet, lensed = (flagged(con, f"SELECT star, t, mag FROM dense_{kind}")[1] for kind in ("quiet", "lenses"))
    best = best_events(con, "dense_lenses", "score")
    held = peaks_held(con, f"FROM {best} JOIN (SELECT DISTINCT star, peak FROM dense_lenses) USING (star)")
    return quiet, lensed, held, con.sql(f"SELECT avg((strength > 1)::INTEGER) FROM {best}").fetchall()[0][0]


def flagged_peaks(con: duckdb.DuckDBPyConnection, file: Path, star: str, arguments: str) -> np.ndarray:
    """The peak times of one star's events that its own noise does not explain."""
    con.execute("CREATE OR REPLACE TABLE one AS SELECT t, flux FROM read_parquet(?) WHERE star = ?", [str(file), star])
    query = f"SELECT peak_time FROM rank_scan('one', {arguments}) WHERE p_correlated < 0.05"
    return np.sort(con.sql(query).fetchnumpy()["peak_time"])
