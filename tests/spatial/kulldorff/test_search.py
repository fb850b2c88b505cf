"""Every statistic, direction and kind of window against a plain search."""

from datetime import date

import numpy as np
import pytest

from duckevents_udfs.spatial.kulldorff import likelihood, replications, search
from duckevents_udfs.spatial.panel.regions import Regions
from tests.spatial import naive

FOUND = "locations, start_time - DATE '2024-01-01', end_time - DATE '2024-01-01', llr"


def signed_ratios(statistic, counts, others):
    """`others` are the populations, baselines or controls."""
    if statistic == "bernoulli":
        pairs = list(zip(counts, counts + others, strict=True))
        return lambda at: [naive.bernoulli_ratio(c[at].sum(), n[at].sum(), c.sum(), n.sum()) for c, n in pairs]
    expected = {
        "population": [people * c.sum() / people.sum() for c, people in zip(counts, others, strict=True)],
        "expectation": others,
        "permutation": [naive.margins(c) for c in counts],
    }[statistic]
    total = (lambda c: np.inf) if statistic == "expectation" else np.sum
    pairs = list(zip(counts, expected, strict=True))
    return lambda at: [naive.poisson_ratio(c[at].sum(), e[at].sum(), total(c)) for c, e in pairs]


@pytest.mark.parametrize("statistic", ["population", "expectation", "permutation", "bernoulli"])
@pytest.mark.parametrize(("direction", "retrospective"), [("high", True), ("low", False), ("both", True)])
def test_clusters_match_a_plain_search(statistic, direction, retrospective, load, noise, rows):
    counts = noise(2, 7, 12, mean=3)
    others = np.random.default_rng(2).integers(2, 6, counts.shape).astype(float)
    points = load(counts, population=others, baseline=others, controls=others)
    ratios = signed_ratios(statistic, counts, others)
    wanted = naive.clusters(naive.cylinders(ratios, naive.circles(points, 4), 7, 3, retrospective, direction))
    found = rows(f"""SELECT {FOUND} FROM kulldorff_scan(cases, locations => places, statistic => '{statistic}',
        direction => '{direction}', retrospective => {retrospective}, max_duration => 3, max_size => 4,
        replications => 0, top => 99)""")
    assert len(wanted) > 2 and found == [(*cluster[:3], pytest.approx(cluster[3])) for cluster in wanted]


@pytest.mark.parametrize("statistic", ["population", "expectation", "bernoulli"])
@pytest.mark.parametrize("direction", ["high", "low"])
@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize(
    ("steps", "longest", "sets"), [(1, 1, 40), (4, 2, 40), (18, 15, 6)], ids=["one", "windows", "tiles"]
)
def test_bounded_search_reaches_the_levels_that_a_plain_one_does(statistic, direction, streams, steps, longest, sets):
    rng = np.random.default_rng(0)
    people = rng.integers(1, 9, (streams, steps, 9))
    drawn = np.array([rng.multivariate_hypergeometric(own.ravel(), 25, sets) for own in people])
    drawn = drawn.reshape(streams, sets, steps, 9)
    everyone = people.sum(axis=(1, 2))
    expected = 25 * people / everyone[:, None, None]
    regions = Regions(np.array([0, 1, 2, 3, 8, 7, 2]), np.array([0, 0, 0, 4, 4]), np.array([1, 3, 4, 5, 7]))
    members = [frozenset(regions.members[a:b]) for a, b in zip(regions.start, regions.stop, strict=True)]
    maxima = []
    for counts in drawn.swapaxes(0, 1):
        ratios = signed_ratios(statistic, counts, people - counts if statistic == "bernoulli" else expected)
        maxima.append(max(naive.cylinders(ratios, members, steps, longest, True, direction).values()))

    unfixed = np.full(streams, np.inf)
    model = search.Model(
        expected=search.accumulated(expected),
        cases=unfixed if statistic == "expectation" else np.full(streams, 25.0),
        controls_per_case=(everyone - 25) / 25 if statistic == "bernoulli" else unfixed,
        strata=1,
        signs=np.array([1.0 if direction == "high" else -1.0]),
        ends=steps,
        max_duration=longest,
    )
    lanes = np.stack([search.accumulated(counts) for counts in drawn.swapaxes(0, 1)], axis=-1)
    lanes = lanes.astype(np.float32 if steps == 1 else np.float64)
    levels = np.unique(maxima) * (1 - 1e-10)
    reached = replications.levels_reached(lanes, model, regions, levels, np.zeros(1, np.uint8))
    assert list(reached) == list(np.searchsorted(levels, maxima, "right"))


def test_the_bound_is_never_under_the_ratio():
    rng = np.random.default_rng(0)
    for _ in range(500):
        inside, outside = rng.integers(1, 10 ** rng.integers(1, 5), 2)
        cases = rng.integers(1, inside + outside)
        count = rng.integers(max(cases - outside, 0), min(inside, cases) + 1)
        expected = inside * cases / (inside + outside)
        for per_case in ((inside + outside - cases) / cases, np.inf):
            ratio = likelihood.signed_ratio(float(count), expected, float(cases), per_case)
            a, b = likelihood.bound_coefficients(expected, float(cases), per_case, np.sign(ratio))
            assert abs(ratio) <= (count - expected) ** 2 * (a + b * abs(count - expected)) * (1 + 1e-9)


@pytest.mark.parametrize(
    "arguments",
    [
        "statistic => 'bernoulli', direction => 'both'",
        "statistic => 'population', direction => 'low'",
        "statistic => 'permutation'",
    ],
)
def test_retrospective_p_values_hold_their_level(arguments, load, rows):
    rng = np.random.default_rng(0)
    means = rng.uniform(2, 6, 8)
    load(rng.poisson(means, (1, 600, 8)), population=means, controls=rng.poisson(2 * means, (1, 600, 8)))
    found = np.ravel(
        rows(f"""WITH trials AS (SELECT *, (date - DATE '2024-01-01') // 5 AS trial FROM cases)
        SELECT p_value FROM kulldorff_scan(trials, by => trial, locations => places, retrospective => true,
            replications => 199, top => 1, {arguments})""")
    )
    assert len(found) == 120 and (found <= 0.05).mean() < 0.11 and 0.42 < found.mean() < 0.6


def test_a_past_cluster_is_described_in_full(load, rows):
    counts = np.full((1, 20, 6), 10.0)
    counts[0, 4:9, 2] = 30
    load(counts, population=1000)
    rows("UPDATE places SET x = area * area, y = 0")
    [found] = rows("""SELECT * EXCLUDE (llr) FROM kulldorff_scan(cases, locations => places, retrospective => true)""")
    expected = pytest.approx(1300 * 5 / 120)
    assert found[:6] == (1, [2], date(2024, 1, 5), date(2024, 1, 10), 150, expected)
    assert found[6:] == (0.001, None, pytest.approx(3), None, "2", 0)


def test_low_rates_and_a_circle_on_the_globe(rows):
    rows("""CREATE TABLE v AS SELECT area, 0 AS lat, area * area AS lon, 100 AS population,
        if(area < 2, 2, 20) AS cases FROM range(8) r(area)""")
    query = "SELECT locations, relative_risk, centre, radius FROM kulldorff_scan(v, direction => 'low', top => 1)"
    assert rows(query) == [([0, 1], pytest.approx(0.1), "0", pytest.approx(111.195, abs=0.001))]
