"""Periodic counts: accuracy on the real series, false events on simulated ones, and speed."""

import logging
import subprocess
import sys
from collections.abc import Callable

import duckdb
import numpy as np

from benchmarks import counts_protocols as protocols
from benchmarks import harness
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


def peer_fit() -> Callable[[], object]:
    from hmmlearn.hmm import PoissonHMM

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    dodgers = duckdb.read_csv(str(harness.DATA / "counts/dodgers.csv.gz"))
    counts = dodgers.filter("count IS NOT NULL").fetchnumpy()["count"].reshape(-1, 1)
    return lambda: PoissonHMM(3, implementation="scaling", n_iter=60, tol=-np.inf, random_state=0).fit(counts)


def peer_seconds_alone() -> float:
    return harness.seconds(peer_fit())


def speed(con: duckdb.DuckDBPyConnection) -> None:
    peer, paper, default = harness.race(
        peer_fit(),
        *(harness.query(con, f"FROM mmpp_detect(dodgers{more})") for more in (f", {PAPER_MODEL}", "")),
    )
    rows: list[list[object]] = [
        ["Dodgers, the paper's model", paper, f"{peer / paper:.1f} times as fast as hmmlearn ({peer:.2f} s)"],
        ["Dodgers, default", default, f"{peer / default:.1f} times as fast as hmmlearn"],
    ]

    # hmmlearn allocates much in each iteration, and is slower until the process has once freed a large block.
    script = "from benchmarks import counts; print(counts.peer_seconds_alone())"
    alone = float(subprocess.check_output([sys.executable, "-c", script], cwd=harness.ROOT, text=True))
    rows.append(["hmmlearn in a new process", alone, f"{alone / paper:.1f} and {alone / default:.1f} times those two"])

    con.execute("CREATE TABLE today AS FROM dodgers WHERE ts::DATE = '2005-09-20'")
    con.execute("CREATE TABLE many AS FROM simulate_counts(series => 64, weeks => 26, variation => 0.1)")
    con.execute("CREATE TABLE latest AS FROM many WHERE ts >= '2024-06-30'")
    for name, history, new in (
        ("one day", "dodgers", "today"),
        ("all of Dodgers", "dodgers", "dodgers"),
        ("a day of 64 series", "many", "latest"),
        ("64 whole series", "many", "many"),
    ):
        con.execute(f"CREATE OR REPLACE TABLE model AS FROM mmpp_fit({history})")
        calls = f"mmpp_fit({history})", f"mmpp_detect({new}, model => model)"
        fit, score = harness.race(*(harness.query(con, f"FROM {call}") for call in calls))
        rows.append([f"Stored model, {name}", score, f"{fit / score:.0f} times as fast as fitting"])

    def simulated(*variants: str) -> list[float]:
        for place, arguments in enumerate(variants):
            con.execute(f"CREATE OR REPLACE TABLE s{place} AS FROM simulate_counts({arguments})").fetchall()
        return harness.race(*(harness.query(con, f"FROM mmpp_detect(s{place})") for place in range(2)), rounds=1)

    small, large = simulated(*(f"weeks => 104, rate => {rate}" for rate in (10, 1e9)))
    rows.append(["Counts near 1e9", large, f"{large / small:.2f} times the cost of counts near 10"])
    short, long = simulated(*(f"weeks => {weeks}, every => '5 minutes'" for weeks in (25, 250)))
    rows.append(["504,000 bins", long, f"{long / short:.1f} times the cost of 50,400"])
    harness.table("Speed", ["Query", "Seconds", "Ratio"], rows)

    setup = "CREATE TABLE c AS FROM simulate_counts(weeks => {}, every => '5 minutes')"
    sizes = (25, 250, 500)
    peaks = [
        harness.isolated("FROM mmpp_detect(c, samples => 4, burn_in => 2)", setup.format(weeks))[1] for weeks in sizes
    ]
    harness.table(
        "Peak memory", ["Bins", "MB"], [[f"{2016 * weeks:,}", peak] for weeks, peak in zip(sizes, peaks, strict=True)]
    )


def main() -> None:
    harness.require_data()
    con = harness.connect()
    protocols.load(con, harness.DATA)
    accuracy(con)
    false_events(con)
    speed(con)
