"""Event times: false alarms, coverage, the paper's four methods, and speed against astropy and Rbeast."""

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


def known_changes(con: duckdb.DuckDBPyConnection) -> None:
    query = """
        SELECT count(*), arg_min(start_time, abs(epoch(start_time) - epoch(TIMESTAMP '{1}')))::VARCHAR
        FROM intensity_segment({0})
    """
    known = {"coal": "1890-01-01", "japan": "2011-03-11 05:46:24"}
    rows = [(source, time, *one_row(con, query.format(source, time))) for source, time in known.items()]
    harness.table("Known changes", ("Data", "Known change", "Pieces", "Nearest start"), rows)


def false_alarms(con: duckdb.DuckDBPyConnection) -> None:
    def split(series: int) -> str:
        [count] = one_row(con, "SELECT count(*) FROM intensity_segment(flat, by => series) WHERE piece = 2")
        return f"{count / series:.1%}"

    rows = []
    for events, series in ((10, 4000), (100, 4000), (1000, 2000), (10_000, 1000), (100_000, 200)):
        con.execute(f"CREATE OR REPLACE VIEW flat AS FROM simulate_events('constant', {events}, series => {series})")
        rows.append((f"{events:,} exact times", f"{series:,}", split(series)))
    rng = np.random.default_rng(0)
    for bins, mean in ((1000, 0.1), (365, 1), (30, 100), (1000, 100)):
        counts = {"t": np.tile(np.arange(bins), 2000), "count": rng.poisson(mean, 2000 * bins)}
        con.register("counts", counts | {"series": np.repeat(np.arange(2000), bins)})
        con.execute("CREATE OR REPLACE VIEW flat AS FROM counts")
        rows.append((f"{bins:,} bins, {mean} a bin", "2,000", split(2000)))
    harness.table("Constant-rate series that the default splits", ("Series of", "Tried", "Split"), rows)


def bands(con: duckdb.DuckDBPyConnection) -> None:
    def covered(source: str, credible: float) -> tuple[str, float]:
        share, worst = one_row(
            con,
            f"""
            WITH s AS MATERIALIZED (FROM simulate_events({source}))
            SELECT avg((true_rate BETWEEN rate_low AND rate_high)::INTEGER), max(r_hat)
            FROM intensity_posterior(s, credible => {credible}, by => series) AS p
            ASOF JOIN s ON p.series = s.series AND ts >= t
            """,
        )
        return f"{share:.1%}", worst

    sources = {"steps: 5 pieces, 1,500 events, 100 series": "events => 1500, pieces => 5, series => 100"}
    sources |= {f"{shape}: 100,000 events, 4 series": f"'{shape}', series => 4" for shape in SHAPES[1:]}
    rows = [(name, covered(source, 0.9)[0], *covered(source, 0.99)) for name, source in sources.items()]
    harness.table("True rates inside the band", ("Data", "90% band", "99% band", "Largest r_hat"), rows)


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


def against_astropy(con: duckdb.DuckDBPyConnection) -> None:
    from astropy.stats import bayesian_blocks

    days = con.sql("SELECT (epoch(ts) - min(epoch(ts)) OVER ()) / 86400 AS t FROM japan").fetchnumpy()["t"]
    peer = harness.seconds(lambda: bayesian_blocks(days, fitness="events", p0=0.05), 1, warm_up=False)
    rows = [("astropy `bayesian_blocks`", peer, 1.0)]
    for call in ("intensity_segment(japan)", "intensity_segment(japan, pieces => 20)"):
        seconds = harness.query_seconds(con, f"FROM {call}")
        rows.append((f"`{call}`", seconds, peer / seconds))
    harness.table("The Japan earthquakes", ("Call", "Seconds", "Times as fast"), rows)


def against_rbeast(con: duckdb.DuckDBPyConnection) -> None:
    """Rbeast needs bins, and its steps cost more with more of them. Its model here is ours: flat pieces."""
    import Rbeast

    def ours(chains: int) -> float:
        query = f"FROM intensity_posterior(japan, iterations => 3000000, burn_in => 1000000, chains => {chains})"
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
    harness.table("Seconds by size", ("Shape", "100,000 events", "1,000,000", "Ratio"), rows)

    setup = "CREATE TABLE s AS SELECT random() AS t FROM range({})"
    peaks = [
        (f"{events:,}", harness.isolated("FROM intensity_segment(s)", setup.format(events))[1])
        for events in (1000, 1_000_000, 2_000_000, 4_000_000)
    ]
    harness.table("Peak memory of the process", ("Events", "MB"), peaks)


def worst_case(con: duckdb.DuckDBPyConnection) -> None:
    """With no noise to prune by, a rising rate keeps a share of all candidates alive."""
    rows = []
    for arguments in ("", ", pieces => 5", ", pieces => 5, method => 'heuristic'"):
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
    con = harness.connect(japan=JAPAN, coal="events/coal_disasters.csv")
    con.execute("SET TimeZone = 'UTC'")
    for shape in SHAPES[1:]:
        con.execute(f"CREATE TABLE {shape} AS FROM simulate_events('{shape}')")
    accuracy = (known_changes, false_alarms, bands, methods)
    for part in (*accuracy, against_astropy, against_rbeast, scaling, worst_case, many_series):
        part(con)
