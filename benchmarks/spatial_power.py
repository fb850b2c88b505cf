"""The paper's two experiments, on Chicago's crime counts with injected outbreaks.

As in the paper, each outbreak is injected alone into the real counts, lasts 7 days and covers 5 to 35 locations;
every detector searches the rectangles of up to 8 by 8 cells on a 16 by 16 grid; and a miss counts as 14 days.
"""

from itertools import product

import duckdb
import numpy as np

from benchmarks import harness

STREAMS = ("theft", "battery", "assault")
OUTBREAKS = 250  # of each kind
LESSONS = 15  # other outbreaks, which each type is learned from
FULL, HALF = 1.8, 1.4  # effects: 20% and 10% more cases with each day
HISTORY, DAYS, MISSED = 56, 7, 14
FALSE_ALARMS = 12 / 365.25
GRID = "locations => areas, regions => 'grid'"

Effects = tuple[float, ...]


def main() -> None:
    con = harness.connect(chicago="spatial/chicago_crime.parquet", areas="spatial/chicago_areas.csv")
    con.execute("CREATE TYPE crime AS ENUM ('assault', 'battery', 'theft')")
    con.execute(f"""CREATE TABLE clean AS
        SELECT date AS ts, area, stream::crime AS stream, count FROM chicago WHERE stream IN {STREAMS}""")
    detection(con)
    con.execute("DELETE FROM clean WHERE stream = 'assault'")
    characterisation(con, [(FULL, HALF), (HALF, FULL)])
    characterisation(con, [(FULL, 1), (1, FULL), (HALF, HALF)])


def define(con: duckdb.DuckDBPyConnection, table: str, kinds: list[Effects]) -> None:
    rows = [(str(k), stream, x) for k, kind in enumerate(kinds) for stream, x in zip(STREAMS, kind, strict=False)]
    con.execute(f"CREATE OR REPLACE TABLE {table} (event_type VARCHAR, stream VARCHAR, effect DOUBLE)")
    con.executemany(f"INSERT INTO {table} VALUES (?, ?, ?)", rows)


def inject(con: duckdb.DuckDBPyConnection, kinds: list[Effects], outbreaks: int, seed: int) -> None:
    """Makes `learned`, and `trials`: for each outbreak, its days and the history before them."""
    define(con, "kinds", kinds)
    call = "inject_outbreaks(clean, locations => areas, event_types => kinds"
    con.execute(f"""CREATE OR REPLACE TABLE learned AS
        WITH lessons AS (FROM {call}, outbreaks => {LESSONS * len(kinds)}, seed => {seed}))
        SELECT event_type, stream, effect FROM mbss_learn(lessons, labels => lessons)""")
    # Only the added cases are kept, and laid on the real counts one outbreak at a time.
    draws = (
        f"SELECT {n} * 48 + true_outbreak AS trial, ts, area, stream, true_event_type, true_start_time, true_excess "
        f"FROM {call}, outbreaks => 48, gap => 0, seed => {seed + n + 1}) WHERE true_outbreak > 0"
        for n in range(outbreaks // 48 + 1)
    )
    con.execute(f"""
        CREATE OR REPLACE TABLE added AS {" UNION ALL ".join(draws)};
        CREATE OR REPLACE TABLE truth AS FROM (SELECT DISTINCT trial, true_event_type, true_start_time FROM added)
            ORDER BY hash(trial) LIMIT {outbreaks};
        CREATE OR REPLACE TABLE trials AS
            SELECT trial, ts, area, stream, count + coalesce(true_excess, 0)::INTEGER AS count
            FROM (SELECT trial, true_start_time + unnest(range({1 - HISTORY}, {DAYS}))::INTEGER AS ts FROM truth)
            JOIN clean USING (ts) LEFT JOIN added USING (trial, ts, area, stream)
    """)


def scores(con: duckdb.DuckDBPyConnection, source: str, by: str, latest: int) -> dict[str, np.ndarray]:
    """Each detector's score, for each series and day."""

    def fetch(query: str) -> np.ndarray:
        return con.execute(query + " ORDER BY ALL").fetchnumpy()["score"].reshape(-1, latest)

    arguments = f"{GRID}, by => [{by}], latest => {latest}"
    keys = by + ", " * bool(by)
    # One scan serves six detectors: the odds of a type against no event do not depend on the other types.
    # Among the seven are equal effects, and each stream alone, which is the paper's single-stream detector.
    con.execute(f"""CREATE OR REPLACE TABLE odds AS
        WITH kinds AS (FROM seven UNION ALL SELECT 'learned', stream, effect FROM learned)
        SELECT {keys}ts, event_type, log_odds + ln(greatest(posterior / p_any, 1e-300)) AS score
        FROM mbss_scan({source}, event_types => kinds, {arguments})""")
    one = f"SELECT {keys}ts, score FROM odds WHERE event_type = '{{}}'".format
    seven = np.logaddexp.reduce([fetch(one(k)) for k in range(7)])
    kulldorff = fetch(f"""
        WITH expected AS (SELECT * EXCLUDE (alpha, beta) FROM mbss_baselines({source}, {arguments})),
            found AS (FROM kulldorff_scan(expected, statistic => 'population', history => 1, replications => 0,
                top => 1, max_share => 1, {arguments}))
        SELECT {keys}start_time, llr AS score FROM found""")
    singles = {stream: fetch(one(k)) for stream, k in zip(STREAMS, (3, 5, 6), strict=True)}
    return {
        "Learned": fetch(one("learned")),
        "Seven types": seven,
        "Equal": fetch(one(0)),
        **singles,
        "Kulldorff": kulldorff,
    }


def detection(con: duckdb.DuckDBPyConnection) -> None:
    define(con, "seven", list(product((1.5, 1), repeat=3))[:-1])
    [(days,)] = con.execute(f"SELECT count(DISTINCT ts) - {HISTORY - 1} FROM clean").fetchall()
    kinds, results = list(product((FULL, HALF, 1), repeat=3))[:-1], []
    for number, kind in enumerate(kinds):
        inject(con, [kind], OUTBREAKS, seed=1000 * number)
        quiet, found = scores(con, "clean", "", days), scores(con, "trials", "trial", DAYS)
        alarms = [(quiet[name].ravel() > found[name][:, :, None]).mean(axis=2) < FALSE_ALARMS for name in found]
        results.append([np.where(alarm.any(axis=1), alarm.argmax(axis=1) + 1, MISSED) for alarm in alarms])
    delays = np.array(results, float)
    rows = [[", ".join(map(str, kind)), *row] for kind, row in zip(kinds, delays.mean(axis=2), strict=True)]
    rows.append(["Mean", *delays.mean(axis=(0, 2))])
    rows.append(["Its standard error", *np.sqrt(delays.var(axis=2).mean(axis=0) / delays[:, 0].size)])
    title = f"Days to detect at one false alarm a month, over {OUTBREAKS} outbreaks a row"
    harness.table(title, [f"Effects on {', '.join(STREAMS)}", *found], rows)


def characterisation(con: duckdb.DuckDBPyConnection, kinds: list[Effects]) -> None:
    inject(con, kinds, 2 * OUTBREAKS, seed=100_000 * len(kinds))
    rows = con.execute(f"""
        SELECT ts - true_start_time + 1 AS day,
            sum(posterior * (event_type = true_event_type)::INTEGER) / count(DISTINCT trial),
            sum(posterior * (event_type <> true_event_type)::INTEGER) / count(DISTINCT trial), 1 - avg(p_any)
        FROM mbss_scan(trials, event_types => learned, by => trial, latest => {DAYS}, {GRID}) JOIN truth USING (trial)
        GROUP BY day ORDER BY day
    """).fetchall()
    title = f"Mean posteriors with {len(kinds)} types, of effects {kinds} on theft and battery"
    harness.table(title, ["Day", "Right type", "Wrong types", "No event"], rows)
