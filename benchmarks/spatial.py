"""The Bayesian scan's speed beside a vectorised NumPy version, and how its time and memory grow."""

from itertools import combinations

import duckdb
import numpy as np
import pyarrow as pa
from scipy.special import gammaln

from benchmarks import harness

HISTORY = 56
MAGNITUDES = np.array([1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3, 4, 8, 20, 50, 125, 320, 800])
CHANCES = np.repeat([0.99 / 9, 0.01 / 6], [9, 6])

_NATION = """
    CREATE TABLE places AS SELECT range AS zip, 25 + hash(range, 1) % 1000003 * 24e-6 AS lat,
        -125 + hash(range, 2) % 1000003 * 58e-6 AS lon FROM range({size});
    CREATE TABLE cases AS SELECT DATE '2024-01-01' + d::INTEGER AS date, zip,
        ['cough', 'fever', 'rash'][m + 1] AS stream, (hash(d, zip, m) % (3 + zip % 20))::INTEGER AS count
        FROM range(56) AS a(d), range(3) AS b(m), places;
    WITH few AS (FROM cases WHERE zip < 20) FROM mbss_scan(few, locations => places);
"""


def main() -> None:
    paper_size(harness.connect())
    many_locations()


def paper_size(con: duckdb.DuckDBPyConnection, size: int = 58, days: int = 400, max_size: int = 29) -> None:
    """Counts at the daily means of the paper's three streams, and circles enough to match its 1,292 regions."""
    rng = np.random.default_rng(0)
    points, shape = rng.random((size, 2)), (3, days + HISTORY - 1, size)
    means = np.array([2428, 1322, 41])[:, None, None] * rng.dirichlet(np.full(size, 3))
    counts = rng.poisson(means * rng.gamma(20, 1 / 20, shape))
    stream, day, location = np.indices(shape).reshape(3, -1)
    con.register("sold", pa.table({"t": day, "location": location, "stream": stream, "count": counts.ravel()}))
    con.register("placed", pa.table({"location": np.arange(size), "x": points[:, 0], "y": points[:, 1]}))
    con.execute("CREATE TABLE sales AS FROM sold; CREATE TABLE stores AS FROM placed")
    query = f"FROM mbss_scan(sales, locations => stores, max_size => {max_size})"

    regions = circles(points, max_size)
    found = con.execute(f"SELECT posterior, region_posterior {query}").fetchnumpy()
    for own, other in zip(found.values(), numpy_scan(counts, regions), strict=False):
        np.testing.assert_allclose(own, other.ravel(), atol=1e-6)
    peer, own = harness.race(lambda: numpy_scan(counts, regions), harness.query(con, query))
    rows = [
        ["NumPy, on arrays and regions made beforehand", 1e3 * peer / days, 1.0],
        ["`mbss_scan`, the whole query", 1e3 * own / days, peer / own],
    ]
    title = f"{size} locations, 3 streams, 7 types, {len(regions):,} regions, {days} days"
    harness.table(title, ["Method", "ms a day", "Times as fast"], rows)


def circles(points: np.ndarray, most: int) -> np.ndarray:
    """[regions, locations], 1 where the region holds the location."""
    rank = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1).argsort(axis=1)
    return np.unique(np.concatenate([rank <= k for k in range(most)]), axis=0).astype(float)


def numpy_scan(counts: np.ndarray, regions: np.ndarray) -> list[np.ndarray]:
    """Each day and type's posterior, its best region's, and that region; a matrix product sums over regions."""
    streams = range(len(counts))
    types = np.array([[m in some for m in streams] for n in streams for some in combinations(streams, n + 1)], float)
    x, days = (1 + 0.5 * MAGNITUDES)[:, None], []
    for day in range(HISTORY, counts.shape[1] + 1):
        c = counts[:, day - HISTORY : day]
        b = c.sum(2, keepdims=True) * c.sum(1, keepdims=True) / c.sum((1, 2), keepdims=True)
        inverse, weight = 1 / np.where(b > 0, b, np.inf), np.minimum(b / 5, 1) ** 2
        weight /= weight.sum((1, 2), keepdims=True)
        mean, square, noise, overlap = (
            (weight * value).sum((1, 2), keepdims=True) for value in (c * inverse, (c * inverse) ** 2, inverse, weight)
        )
        beta = mean / np.maximum((square - mean**2) / (1 - overlap) - mean * noise, mean**2 / 1e6)
        alpha, c, b = mean * beta, c[:, -1:], b[:, -1:]
        cells = gammaln(alpha) + gammaln(x * alpha + c) - gammaln(x * alpha) - gammaln(alpha + c)
        cells -= (x - 1) * alpha * np.log1p(b / beta)
        sums = (types @ cells.reshape(len(counts), -1)).reshape(-1, counts.shape[2]) @ regions.T
        peak = max(sums.max(), 0.0)
        joint = CHANCES @ np.exp(sums - peak).reshape(len(types), len(x), -1) * (0.01 * len(x) / sums.size)
        joint /= joint.sum() + 0.99 * np.exp(-peak)
        days.append((joint.sum(axis=1), joint.max(axis=1), joint.argmax(axis=1)))
    return [np.array(column) for column in zip(*days, strict=True)]


def many_locations() -> None:
    """Each size runs in a new process, for its peak memory."""
    rows = []
    for size in (2_000, 20_000):
        query = "FROM mbss_scan(cases, locations => places, latest => 1)"
        seconds, megabytes = min(harness.isolated(query, _NATION.format(size=size)) for _ in range(2))
        rows.append([f"{size:,}", f"{size * 3 * HISTORY:,}", seconds, 1e6 * seconds / size, megabytes])
    header = ["Locations", "Rows", "Seconds", "µs a location", "Peak MB of the process"]
    harness.table("The latest day, with 3 streams and 7 types", header, rows)
