"""The retrospective space-time scan beside a vectorised NumPy version; its memory and threads.

The scan has its defaults: circles of up to half the population, any window of up to half the steps, and 999
replications. NumPy would take many minutes over those, so it is timed on fewer and the two are compared by data set.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import xlogy

from benchmarks import harness

LOCATIONS = 200
STEPS = 100
REPLICATIONS = 999
PEER_DATA_SETS = 8  # scanned together, so that they share the logarithms of their expected counts

_REGION = """
    CREATE OR REPLACE TABLE places AS SELECT range AS area, hash(range, 1) % 100003 / 1e3 AS x,
        hash(range, 2) % 100003 / 1e3 AS y, 1000 + (hash(range, 3) % 2000)::INTEGER AS population FROM range({size});
    CREATE OR REPLACE TABLE cases AS SELECT t, area, count(*) FILTER (hash(t, area, k) % 100000 < population) AS cases
        FROM range({steps}) AS a(t), places, range(100) AS b(k) GROUP BY ALL;
    WITH few AS (FROM cases WHERE t < 4) FROM kulldorff_scan(few, locations => places, max_size => 3);
"""
_SCAN = "FROM kulldorff_scan(cases, locations => places, retrospective => true{})".format


def main() -> None:
    beside_numpy()
    second_thread()


def beside_numpy() -> None:
    """Both must find the same best score in the real data."""
    setup = _REGION.format(size=LOCATIONS, steps=STEPS)
    con = harness.connect()
    con.execute(setup).fetchall()
    x, y, people = con.execute("SELECT x, y, population FROM places ORDER BY area").fetchnumpy().values()
    counts = con.execute("SELECT cases FROM cases ORDER BY area, t").fetchnumpy()["cases"].reshape(LOCATIONS, STEPS)
    [(best,)] = con.execute("SELECT llr " + _SCAN(", replications => 0, top => 1")).fetchall()

    def peer_scan() -> None:
        scores = numpy_scan(counts, people, np.column_stack([x, y]), PEER_DATA_SETS - 1)
        np.testing.assert_allclose(scores[0], best)

    peer = harness.seconds(peer_scan, 2, warm_up=False) / PEER_DATA_SETS
    whole, megabytes = harness.isolated(_SCAN(""), setup)
    own = whole / (REPLICATIONS + 1)
    rows = [
        [f"NumPy, {PEER_DATA_SETS} data sets", 1e3 * peer, 1.0, "", ""],
        [f"`kulldorff_scan`, {REPLICATIONS} replications", 1e3 * own, peer / own, whole, megabytes],
    ]
    header = ["Method", "ms a data set", "Times as fast", "Seconds in all", "Peak MB of the process"]
    harness.table(f"{LOCATIONS} locations and {STEPS} steps, with a population", header, rows)


def numpy_scan(counts: np.ndarray, people: np.ndarray, points: np.ndarray, replications: int) -> np.ndarray:
    """The best score in counts [location, step], then in each data set drawn under the Poisson model.

    A window's count is a difference of running totals, and its terms c ln c come from a table.
    """
    size, steps = counts.shape
    total = counts.sum()
    share = people / people.sum()
    drawn = np.random.default_rng(0).multinomial(total, np.repeat(share / steps, steps), replications)
    running = np.zeros((size, steps + 1, replications + 1), np.int64)
    running[:, 1:] = np.vstack([counts.ravel(), drawn]).T.reshape(size, steps, -1).cumsum(axis=1)
    running = np.ascontiguousarray(running.transpose(2, 0, 1))
    inside = np.arange(total + 1)
    table = xlogy(inside, inside) + xlogy(total - inside, total - inside)
    best = np.zeros(replications + 1)
    for nearest in np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1):
        shares = share[nearest].cumsum()
        shares = shares[shares <= 0.5, None]
        circles = running[:, nearest[: len(shares)]].cumsum(axis=1)
        for duration in range(1, steps // 2 + 1):
            observed = circles[:, :, duration:] - circles[:, :, :-duration]
            expected = shares * (total * duration / steps)
            scores = table[observed] - observed * np.log(expected) - (total - observed) * np.log(total - expected)
            best = np.maximum(best, np.where(observed > expected, scores, 0.0).max(axis=(1, 2)))
    return best


def second_thread() -> None:
    def scan(threads: int) -> Callable[[], object]:
        con = harness.connect()
        con.execute(f"SET threads = {threads};" + _REGION.format(size=LOCATIONS, steps=STEPS)).fetchall()
        return harness.query(con, _SCAN(", max_size => 15, max_duration => 10, replications => 255"))

    one, two = harness.race(scan(1), scan(2), rounds=2)
    print(f"\nOn {LOCATIONS} locations and {STEPS} steps, two threads are {one / two:.1f} times as fast as one.")
