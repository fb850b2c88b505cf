"""Periodic counts: accuracy on the real series, and false events on simulated ones."""

import duckdb
import numpy as np
from scipy.signal import lfilter

from benchmarks import counts_peers, harness
from benchmarks import counts_protocols as protocols
from benchmarks.counts_protocols import PAPER_BITS, PAPER_MODEL

# The paper's Table I: events given, to the known events that its model and its threshold found.
_PAPER_DODGERS = {355: (78, 67), 264: (78, 64), 154: (78, 52), 129: (76, 43)}
_PAPER_CALIT2 = {149: (29, 26), 98: (25, 24), 68: (23, 19)}
_EPSILON = "epsilon => 1e-3"


def accuracy(con: duckdb.DuckDBPyConnection) -> None:
    for title, judge, source, paper in (
        ("Dodgers: games found, of 78", protocols.dodgers, "dodgers", _PAPER_DODGERS),
        (
            "CalIt2: scheduled events found, of 30 (the paper counts 29)",
            protocols.calit2,
            "calit2, by => flow",
            _PAPER_CALIT2,
        ),
    ):
        calls = {
            "Default": f"mmpp_detect({source})",
            "The paper's model": f"mmpp_detect({source}, {PAPER_MODEL})",
            "`threshold_detect`": f"threshold_detect({source}, {_EPSILON})",
        }
        rows: list[list[object]] = []
        for name, call in calls.items():
            outcome = judge(con, call, list(paper))
            rows.append([name, *outcome.found, outcome.events, f"{outcome.flagged:.1%}"])
            if judge is protocols.dodgers:
                print(f"{name}: excess correlates with attendance at {protocols.attendance_correlation(con):.3f}")
        for column, name in enumerate(("Published model", "Published threshold")):
            rows.append([name, *(found[column] for found in paper.values()), "", ""])
        harness.table(title, ["", *(f"Top {top}" for top in paper), "Events", "Time flagged"], rows)

    rows = []
    for name, more in (("Default", ""), ("The paper's model", f", {PAPER_MODEL}")):
        taxi = protocols.taxi(con, f"mmpp_detect(taxi{more})", [20])
        fremont = protocols.fremont(con, f"mmpp_detect(fremont{more})")
        rows.append([name, taxi.found[0], f"{taxi.flagged:.1%}", f"{fremont.flagged:.1%}"])
    harness.table(
        "Overdispersed counts", ["", "Taxi windows in the top 20, of 5", "Taxi flagged", "Fremont flagged"], rows
    )

    query = "SELECT flow, day_effect, profile, log2_likelihood FROM mmpp_compare(calit2, by => flow)"
    bits = {row[:3]: row[3] for row in con.execute(query).fetchall()}
    rows = [[*key, bits["out", *key], out, bits["in", *key], into] for key, (out, into) in PAPER_BITS.items()]
    harness.table("Tables II and III", ["day_effect", "profile", "Exits", "Published", "Entries", "Published"], rows)


def false_events(con: duckdb.DuckDBPyConnection, series: int = 32) -> None:
    rates, rows = (0.1, 1, 10, 1000, 1_000_000), []
    for noise in (
        "dispersion => 0",
        "dispersion => 0.05",
        "dispersion => 1",
        "variation => 0.2",
        "variation => 0.1, memory => '1 day', dispersion => 0.01",
    ):
        cells = []
        for seed, rate in enumerate(rates, 100):
            con.execute(f"""CREATE OR REPLACE TABLE quiet AS FROM simulate_counts(
                series => {series}, weeks => 52, rate => {rate}, events_per_day => 0, seed => {seed}, {noise})""")
            [(events, covered)] = con.execute("""SELECT (SELECT count(*) FROM mmpp_detect(quiet)),
                avg((observed BETWEEN expected_low AND expected_high)::INT) FROM mmpp_score(quiet)""").fetchall()
            cells.append(f"{events / series:.1f} ({covered:.1%})")
        rows.append([f"`{noise}`", *cells])
    harness.table(
        "False events a series-year (and coverage of the 95% band)",
        ["Mean count", *(f"{rate:,}" for rate in rates)],
        rows,
    )


def heavy_tails(con: duckdb.DuckDBPyConnection, series: int = 32) -> None:
    rng = np.random.default_rng(0)
    rows = []
    for name, draw in (
        ("Normal, deviation 0.5", lambda size: rng.normal(0, 0.5, size)),
        ("Student's t, 5 degrees", lambda size: 0.1 * rng.standard_t(5, size)),
        ("Student's t, 3 degrees", lambda size: 0.1 * rng.standard_t(3, size).clip(-50, 50)),
        ("Student's t, 4 degrees, correlated at 0.6", lambda size: lfilter([0.08], [1, -0.6], rng.standard_t(4, size))),
    ):
        cells = []
        for every, weeks in (("1 hour", 52), ("1 day", 104), ("1 week", 260)):
            simulated = f"simulate_counts(series => {series}, weeks => {weeks}, every => '{every}', rate => 500)"
            frame = con.execute(f"SELECT series, ts, true_rate AS count FROM {simulated} ORDER BY ALL").df()
            frame["count"] = rng.poisson(frame["count"] * np.exp(draw(len(frame))))
            con.register("tailed", frame)
            [(events,)] = con.execute("SELECT count(*) FROM mmpp_detect(tailed)").fetchall()
            cells.append(f"{events / series / (weeks / 52):.1f}")
        rows.append([name, *cells])
    harness.table("False events a series-year, with heavy tails", ["Noise", "Hourly", "Daily", "Weekly"], rows)


def calibration(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for simulated in (
        "rate => 80, effect => 1.5",
        "rate => 20",
        "effect => 0.6, events_per_day => 0.3",
        "rate => 200, effect => 0.5, variation => 0.1",
    ):
        con.execute(f"CREATE OR REPLACE TABLE drill AS FROM simulate_counts(series => 100, weeks => 12, {simulated})")
        cells = con.execute("""
            SELECT format('{:.0f}% of {:,}', 100 * avg(EXISTS (
                FROM drill WHERE series = e.series AND ts >= start_time AND ts < end_time AND true_direction = direction
            )::INT), count(*))
            FROM mmpp_detect('drill') AS e GROUP BY probability > 0.9 ORDER BY probability > 0.9
        """).fetchall()
        rows.append([f"`{simulated}`", *(cell for (cell,) in cells)])
    harness.table("Events that are true", ["", "Probability 0.5 to 0.9", "Over 0.9"], rows)


def labelled(con: duckdb.DuckDBPyConnection) -> None:
    """Each peer is given the scale on which it does better, set by set."""
    rows = []
    for name in protocols.LABELLED:
        outcomes = [protocols.labelled(con, name, f"mmpp_detect({name})")]
        for peer in (counts_peers.stl, counts_peers.prophet):
            tried = []
            for scale in counts_peers.SCALES:
                con.register("peer_events", counts_peers.events(con, name, peer, scale))
                tried.append(protocols.labelled(con, name, "peer_events"))
            outcomes.append(max(tried, key=lambda outcome: (outcome.found, -outcome.flagged)))
        [(known,)] = con.execute(f"SELECT count(*) FROM {name}_known").fetchall()
        rows.append([f"`{name}`", known, *(f"{found[0]} ({flagged:.1%})" for found, _, flagged in outcomes)])
    harness.table("Known events found (time flagged)", ["", "Known", "`mmpp_detect`", "Robust STL", "Prophet"], rows)
    for arguments in ("", ", holidays => 'US'"):
        print(f"\nRanks of the storms in chicago_rail{arguments}: {protocols.storm_ranks(con, arguments)}")


def main() -> None:
    harness.require_data()
    con = harness.connect()
    protocols.load(con, harness.DATA)
    accuracy(con)
    false_events(con)
    heavy_tails(con)
    calibration(con)
    labelled(con)
