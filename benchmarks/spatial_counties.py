"""The purely spatial scan of 3,142 US counties, with circles of up to half the population, beside NumPy."""

import numpy as np
from scipy.special import xlogy

from benchmarks import harness

REPLICATIONS = 999
PEER_DATA_SETS = 10
_SCAN = f"SELECT llr FROM kulldorff_scan('totals', locations => 'counties', replications => {REPLICATIONS})"


def main() -> None:
    """NumPy is given its circles ready-made, and timed on fewer data sets. Both must find the same best score."""
    con = harness.connect(covid="spatial/covid.parquet", counties="spatial/covid_counties.parquet")
    con.execute(
        "CREATE TABLE totals AS SELECT county, sum(greatest(cases, 0))::BIGINT // 40 AS cases FROM covid GROUP BY 1"
    )
    query = "SELECT radians(lat), radians(lon), population, cases FROM counties JOIN totals USING (county)"
    lat, lon, people, cases = con.sql(query).fetchnumpy().values()
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    nearest = (-points @ points.T).argsort(axis=1)
    shares = (people / people.sum())[nearest].cumsum(axis=1)
    allowed = shares <= 0.5
    total = cases.sum()
    expected = total * shares[allowed]
    inside, outside = np.log(expected), np.log(total - expected)
    counts = np.arange(total + 1)
    table = xlogy(counts, counts) + xlogy(total - counts, total - counts)

    def best_score(drawn: np.ndarray) -> float:
        observed = drawn[nearest].cumsum(axis=1)[allowed]
        return (table[observed] - observed * inside - (total - observed) * outside)[observed > expected].max()

    np.testing.assert_allclose(best_score(cases), con.sql(_SCAN).fetchall()[0][0])
    drawn = np.random.default_rng(0).multinomial(total, people / people.sum(), PEER_DATA_SETS)
    peer = harness.seconds(lambda: [*map(best_score, drawn)], 2, warm_up=False) / PEER_DATA_SETS
    whole = harness.query_seconds(con, _SCAN, 3)
    own = whole / (REPLICATIONS + 1)
    rows = [["NumPy", 1e3 * peer, 1.0, ""], ["`kulldorff_scan`", 1e3 * own, peer / own, whole]]
    harness.table(f"{len(cases):,} counties", ["Method", "ms a data set", "Times as fast", "Seconds in all"], rows)
