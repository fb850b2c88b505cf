"""How the rank scan's accuracy is judged. The benchmark and the tests share these."""

from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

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
            SELECT 'MACHO' AS survey, star, t, mag FROM macho WHERE star[:-3] NOT IN {LENSED}
            UNION ALL SELECT 'ASAS', star, t, mag FROM asas
            UNION ALL SELECT 'OGLE-II', star, t, mag FROM ogle JOIN ogle_peaks USING (star) WHERE abs(t - peak) > 200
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
