"""Connected regions beside circles, on outbreaks that are planted in the districts of southern Germany.

The background is Poisson by population, with as many cases as a week of the influenza season there has. An outbreak
multiplies the risk of six districts. A thin one is a shortest path across the map of districts that touch; a round one
is a district and its nearest. Each shape is sought with its own defaults, and circles also at the same `max_size`.
"""

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from benchmarks import harness

OUTBREAKS = 200
DISTRICTS = 6
RISKS = (3, 5)
SCANS = {
    "Circles": "",
    "Circles of up to 15": ", max_size => 15",
    "Connected": ", regions => 'connected', neighbours => 'touching'",
}


def main() -> None:
    con = harness.connect(
        flu="spatial/flu.parquet", districts="spatial/flu_districts.parquet", touching="spatial/flu_adjacency.parquet"
    )
    names, x, y, people = con.sql("SELECT district, x, y, population FROM districts ORDER BY 1").fetchnumpy().values()
    pairs = np.searchsorted(names, np.array(con.sql("FROM touching").fetchall(), object)).T
    steps, previous = shortest_path(csr_array((np.ones(pairs.shape[1]), pairs)), return_predecessors=True)
    [(weekly,)] = con.sql("""
        SELECT median(cases) FROM (SELECT sum(cases) AS cases FROM flu WHERE month(date) IN (2, 3) GROUP BY date)
    """).fetchall()
    rng = np.random.default_rng(0)

    def thin() -> list[int]:
        origin, end = rng.choice(np.argwhere(steps == DISTRICTS - 1))
        path = [end]
        while path[-1] != origin:
            path.append(previous[origin, path[-1]])
        return path

    def round_() -> list[int]:
        centre = rng.integers(len(names))
        return list(np.hypot(x - x[centre], y - y[centre]).argsort()[:DISTRICTS])

    rows = []
    for shape, draw in (("Thin", thin), ("Round", round_)):
        for risk in RISKS:
            struck = np.array([np.isin(np.arange(len(names)), draw()) for _ in range(OUTBREAKS)])
            cases = rng.poisson(weekly * people / people.sum() * np.where(struck, risk, 1))
            trial, district = np.indices(cases.shape).reshape(2, -1)
            con.register("trials", pa.table({"trial": trial, "district": names[district], "cases": cases.ravel()}))
            rows.append([shape, risk])
            for arguments in SCANS.values():
                found = con.sql(f"""
                    SELECT trial, locations FROM kulldorff_scan('trials', locations => 'districts', by => 'trial',
                        replications => 59, top => 1{arguments}) WHERE p_value <= 0.05
                """).fetchall()
                overlaps = [jaccard(set(cluster), set(names[struck[trial]])) for trial, cluster in found]
                rows[-1].append(f"{len(found) / OUTBREAKS:.0%}, {np.mean(overlaps):.2f}")
    title = f"Power at 0.05 and the mean overlap with the truth, over {OUTBREAKS} outbreaks in {weekly:.0f} cases"
    harness.table(title, ["Outbreak", "Risk", *SCANS], rows)


def jaccard(found: set[str], truth: set[str]) -> float:
    return len(found & truth) / len(found | truth)
