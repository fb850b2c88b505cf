"""Rate changes: the paper's four methods, and speed against astropy, skchange, ruptures and Rbeast."""

import math
from functools import partial
from typing import Any

import duckdb
import numpy as np

from benchmarks import harness

SHAPES = ("constant", "staircase", "steps", "ramp")
JAPAN = "events/japan_earthquakes.csv.gz"


def one_row(con: duckdb.DuckDBPyConnection, query: str) -> tuple[Any, ...]:
    [row] = con.execute(query).fetchall()
    return row


def methods(con: duckdb.DuckDBPyConnection) -> None:
    sources = {"japan": 20, "staircase": 100, "steps": 100, "ramp": 100}
    searches = {"exact": "method => 'exact'", "greedy": "method => 'greedy'"}
    for candidates in (500, 5000):
        for method in ("regular", "heuristic"):
            searches[f"{method}, {candidates:,}"] = f"method => '{method}', candidates => {candidates}"
    rows = []
    best: dict[str, float] = {}
    for name, arguments in searches.items():
        cells = []
        for source, pieces in sources.items():
            query = f"SELECT sum(log_likelihood) FROM intensity_segment({source}, pieces => {pieces}, {arguments})"
            [score] = one_row(con, query)
            seconds = harness.seconds(partial(one_row, con, query), 1 if name == "exact" else 3, warm_up=False)
            cells.append(f"{best.setdefault(source, score) - score:.1f} in {seconds:.3f} s")
        rows.append((name, *cells))
    header = ("Method, candidates", *(f"{source}, {pieces} pieces" for source, pieces in sources.items()))
    harness.table("Log-likelihood lost against the exact solution, and time", header, rows)


def against_searches(con: duckdb.DuckDBPyConnection) -> None:
    """Only astropy takes event times. The others get daily counts, which are under a third as many points."""
    import ruptures
    from astropy.stats import bayesian_blocks
    from skchange.detectors import PELT
    from skchange.interval_scorers import PoissonCost

    days = con.sql("SELECT (epoch(ts) - min(epoch(ts)) OVER ()) / 86400 AS t FROM japan").fetchnumpy()["t"]
    daily = np.bincount(days.astype(int)).astype(float).reshape(-1, 1)
    # ruptures has no Poisson cost. Twice the square root of a Poisson count has a variance near 1.
    kernel_search = ruptures.KernelCPD("linear", min_size=1)
    peers = {
        "astropy `bayesian_blocks`": harness.seconds(
            lambda: bayesian_blocks(days, fitness="events", p0=0.05), 1, warm_up=False
        ),
        "skchange `PELT`, daily counts": harness.seconds(lambda: PELT(PoissonCost()).fit_predict(daily), 2),
        "ruptures `KernelCPD`, daily counts": harness.seconds(
            lambda: kernel_search.fit_predict(2 * np.sqrt(daily + 3 / 8), pen=2 * math.log(len(daily))), 2
        ),
    }
    con.execute("CREATE OR REPLACE TABLE daily AS SELECT ts::DATE AS date, count(*) AS count FROM japan GROUP BY ALL")
    rows: list[tuple[object, ...]] = [(name, seconds, "", "", "") for name, seconds in peers.items()]
    for arguments in ("japan", "daily", "japan, dispersion => 1", "japan, pieces => 20"):
        seconds = harness.query_seconds(con, f"FROM intensity_segment({arguments})")
        rows.append((f"`intensity_segment({arguments})`", seconds, *(peer / seconds for peer in peers.values())))
    header = ("Call", "Seconds", "Times as fast as astropy", "As skchange", "As ruptures")
    harness.table("The Japan earthquakes", header, rows)


def posterior_against_search(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for arguments in ("japan", "japan, dispersion => 1"):
        search = harness.query_seconds(con, f"FROM intensity_segment({arguments})")
        query = f"SELECT max(r_hat) FROM intensity_posterior({arguments})"
        [worst] = one_row(con, query)
        seconds = harness.seconds(partial(one_row, con, query), 2, warm_up=False)
        rows.append((f"`intensity_posterior({arguments})`", seconds, seconds / search, worst))
    harness.table("The posterior", ("Call", "Seconds", "Times as long as the search", "Largest r_hat"), rows)


def against_rbeast(con: duckdb.DuckDBPyConnection) -> None:
    """Rbeast needs bins, and its steps cost more with more of them. Its model here is ours: flat pieces."""
    import Rbeast

    def ours(chains: int) -> float:
        steps = f"iterations => 3000000, burn_in => 1000000, chains => {chains}"
        query = f"FROM intensity_posterior(japan, dispersion => 1, {steps})"
        return chains * 4e6 / harness.query_seconds(con, query, 2)

    one, four = ours(1), ours(4)
    rows = []
    for unit, samples in (("month", 40_000), ("week", 20_000), ("day", 4000)):
        bins = con.sql(f"SELECT date_diff('{unit}', min(ts) OVER (), ts) AS bin FROM japan").fetchnumpy()["bin"]
        counts = np.bincount(bins).astype(float)
        run = partial(
            Rbeast.beast, counts, season="none", torder_minmax=[0, 0], tcp_minmax=[0, 20], mcmc_chains=1,
            mcmc_burbin=0, mcmc_thin=5, mcmc_samples=samples, mcmc_seed=1,
            quiet=True, print_param=False, print_progress=False,
        )  # fmt: skip
        peer = 5 * samples / harness.seconds(run, 2)
        rows.append((f"{len(counts):,} {unit}s", peer, one / peer, four / peer))
    harness.table(
        f"Sampler steps a second on the Japan earthquakes: {one:,.0f} with one chain, {four:,.0f} with four",
        ("Rbeast's bins", "Rbeast's steps a second", "Ratio, one chain", "Ratio, four chains"),
        rows,
    )


def scaling(con: duckdb.DuckDBPyConnection) -> None:
    rows = []
    for shape in SHAPES:
        times = []
        for events in (100_000, 1_000_000):
            con.execute(f"CREATE OR REPLACE TABLE s AS FROM simulate_events('{shape}', {events})")
            times.append(harness.query_seconds(con, "FROM intensity_segment(s)", 3))
        rows.append((shape, *times, times[1] / times[0]))
    times = []
    for bins in (100_000, 1_000_000):
        con.execute(f"""
            CREATE OR REPLACE TABLE s AS SELECT TIMESTAMP '2001-01-01' + to_minutes(10 * range) AS ts,
                ((30 + 20 * sin(range * pi() / 72)) * (1 + range // 30000 % 2) * (0.5 + hash(range) % 100 / 100))::INT
                    AS count
            FROM range({bins})
        """)
        times.append(harness.query_seconds(con, "FROM intensity_segment(s)", 2))
    rows.append(("noisy counts with a rhythm", *times, times[1] / times[0]))
    harness.table("Seconds by size", ("Shape", "100,000 rows", "1,000,000", "Ratio"), rows)

    setup = "CREATE TABLE s AS SELECT random() AS t FROM range({})"
    peaks = [
        (f"{events:,}", harness.isolated("FROM intensity_segment(s)", setup.format(events))[1])
        for events in (1000, 1_000_000, 2_000_000, 4_000_000)
    ]
    harness.table("Peak memory of the process", ("Events", "MB"), peaks)


def worst_case(con: duckdb.DuckDBPyConnection) -> None:
    """With no noise to prune by, a rising rate keeps a share of all candidates alive."""
    rows = []
    for arguments in (", dispersion => 1", ", pieces => 5", ", pieces => 5, method => 'heuristic'"):
        times = []
        for events in (5000, 20_000):
            con.execute(f"CREATE OR REPLACE TABLE s AS SELECT sqrt(range) AS t FROM range({events})")
            times.append(harness.query_seconds(con, f"FROM intensity_segment(s{arguments})", 1))
        rows.append((f"`intensity_segment(s{arguments})`", *times, math.log(times[1] / times[0], 4)))
    harness.table("Seconds for a noiseless ramp", ("Call", "5,000 events", "20,000", "Exponent"), rows)


def many_series(con: duckdb.DuckDBPyConnection) -> None:
    con.execute("CREATE OR REPLACE TABLE s AS FROM simulate_events(events => 200, rates => [1, 4], series => 10000)")
    con.execute("CREATE OR REPLACE TABLE binned AS SELECT series, floor(t) AS t, count(*) AS count FROM s GROUP BY ALL")
    rows = []
    for name, source in (("exact times", "s"), ("counts in bins", "binned")):
        times = []
        for threads in (1, harness.THREADS):
            con.execute(f"SET threads = {threads}")
            times.append(harness.query_seconds(con, f"FROM intensity_segment({source}, by => series)", 2))
        rows.append((name, *times, times[0] / times[1]))
    harness.table("Seconds for 10,000 series of 200 events", ("As", "One thread", "Two", "Ratio"), rows)


def main() -> None:
    con = harness.connect(japan=JAPAN)
    con.execute("SET TimeZone = 'UTC'")
    for shape in SHAPES[1:]:
        con.execute(f"CREATE TABLE {shape} AS FROM simulate_events('{shape}')")
    for part in (methods, against_searches, posterior_against_search, against_rbeast, scaling, worst_case, many_series):
        part(con)
