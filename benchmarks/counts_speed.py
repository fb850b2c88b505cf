"""Periodic counts: speed beside traffic-anomaly and hmmlearn, on large counts, and memory."""

import logging
import tempfile
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np

from benchmarks import counts_peers, harness
from benchmarks.counts_protocols import PAPER_MODEL


def hmmlearn_fit(con: duckdb.DuckDBPyConnection) -> Callable[[], object]:
    """60 iterations of a three-state Poisson chain, which has no periodic baseline."""
    from hmmlearn.hmm import PoissonHMM

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    counts = con.execute("SELECT count FROM dodgers WHERE count IS NOT NULL").fetchnumpy()["count"].reshape(-1, 1)
    return lambda: PoissonHMM(3, implementation="scaling", n_iter=60, tol=-np.inf, random_state=0).fit(counts)


def beside_peers(con: duckdb.DuckDBPyConnection) -> None:
    con.execute("""CREATE TABLE many AS
        SELECT series, ts, count FROM simulate_counts(series => 200, weeks => 26, rate => 100, variation => 0.1)""")
    rows: list[list[object]] = []
    for name, table, source, minutes in (
        ("Dodgers", "dodgers", "SELECT 1 AS series, ts, count::DOUBLE AS count FROM dodgers", 5),
        ("200 hourly series of 26 weeks", "many", "FROM many", 60),
    ):
        before = harness.query_seconds(con, f"FROM mmpp_detect({table})")
        peer = counts_peers.traffic_anomaly_seconds(con, source, minutes)
        ours = min(before, harness.query_seconds(con, f"FROM mmpp_detect({table})"))
        rows.append([name, ours, "traffic-anomaly", peer, f"{peer / ours:.1f}"])
    peer, ours = harness.race(hmmlearn_fit(con), harness.query(con, f"FROM mmpp_detect(dodgers, {PAPER_MODEL})"))
    rows.append(["Dodgers, the paper's model", ours, "hmmlearn", peer, f"{peer / ours:.1f}"])
    harness.table("Speed", ["`mmpp_detect`", "Seconds", "Peer", "Its seconds", "Times as fast"], rows)


def large_counts(con: duckdb.DuckDBPyConnection) -> None:
    for name, rate in (("small", 10), ("large", 1e9)):
        con.execute(f"CREATE TABLE {name} AS FROM simulate_counts(weeks => 104, rate => {rate})").fetchall()
    small, large = harness.race(*(harness.query(con, f"FROM mmpp_detect({name})") for name in ("small", "large")))
    print(f"\nCounts near 1e9 take {large / small:.2f} times as long as counts near 10.")


def memory(con: duckdb.DuckDBPyConnection) -> None:
    def peak(weeks: int, file: Path) -> float:
        con.sql(f"SELECT ts, count FROM simulate_counts(weeks => {weeks}, every => '5 minutes')").write_parquet(
            str(file)
        )
        return harness.isolated(f"FROM mmpp_detect('{file}')")[1]

    with tempfile.TemporaryDirectory() as folder:
        small, large = (peak(weeks, Path(folder, "counts.parquet")) for weeks in (250, 1000))
    print(f"\nEach bin adds {(large - small) * 2**20 / (750 * 2016):.0f} bytes to the peak memory.")


def main() -> None:
    con = harness.connect(dodgers="counts/dodgers.csv.gz")
    beside_peers(con)
    large_counts(con)
    memory(con)
