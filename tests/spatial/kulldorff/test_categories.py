"""Scans that adjust for categories, such as age groups."""

import duckdb
import numpy as np
import pytest

from tests.spatial import naive

FOUND = "locations, start_time - DATE '2024-01-01', end_time - DATE '2024-01-01', llr"
SCAN = "kulldorff_scan({}, locations => places, retrospective => true, max_size => 4, {})".format


@pytest.fixture
def load_ages(load, rows):
    """Makes `cases` from arrays [age, step, location]; the ages are 'a', 'b', ..."""

    def make(counts, **columns):
        points = load(counts, **columns)
        rows("ALTER TABLE cases RENAME stream TO age")
        return points

    return make


def adjusted_ratio(statistic, counts, others):
    """`others` are each age's populations, baselines or controls. The ages are parts of one stream."""
    pairs = list(zip(counts, others, strict=True))
    if statistic == "bernoulli":
        return lambda at: [
            sum(naive.bernoulli_ratio(c[at].sum(), (c + n)[at].sum(), c.sum(), (c + n).sum()) for c, n in pairs)
        ]
    expected = {
        "population": sum(people * c.sum() / people.sum() for c, people in pairs),
        "expectation": sum(others),
        "permutation": sum(naive.margins(c) for c in counts),
    }[statistic]
    total = np.inf if statistic == "expectation" else counts.sum()
    return lambda at: [naive.poisson_ratio(sum(counts)[at].sum(), expected[at].sum(), total)]


@pytest.mark.parametrize("statistic", ["population", "expectation", "permutation", "bernoulli"])
def test_adjusted_clusters_match_a_plain_search(statistic, load_ages, rows):
    rng = np.random.default_rng(0)
    others = rng.integers(2, 9, (3, 6, 12)).astype(float)
    counts = rng.poisson(others * np.array([0.3, 1, 2])[:, None, None]).astype(float)
    points = load_ages(counts, population=others, baseline=others, controls=others)
    ratios = adjusted_ratio(statistic, counts, others)
    wanted = naive.clusters(naive.cylinders(ratios, naive.circles(points, 4), 6, 3, True, "both"))
    arguments = f"statistic => '{statistic}', adjust_for => age, direction => 'both', replications => 0, top => 99"
    found = rows(f"SELECT {FOUND} FROM {SCAN('cases', arguments)}")
    assert len(wanted) > 2 and found == [(*cluster[:3], pytest.approx(cluster[3])) for cluster in wanted]


@pytest.mark.parametrize("statistic", ["population", "permutation", "bernoulli"])
def test_an_old_district_is_a_cluster_only_until_age_is_allowed_for(statistic, load_ages, rows):
    """The old have five times the risk, which rises further on each trial's last step, and most live in two areas."""
    people = np.full((2, 300, 8), 400)
    people[1] = np.where(np.arange(8) < 2, 1200, 40)
    risk = np.full((2, 300, 1), 0.02)
    risk[1] = 0.1
    if statistic == "permutation":
        risk[1, 2::3] = 0.4
    counts = np.random.default_rng(0).binomial(people, risk)
    load_ages(counts, population=people, controls=people - counts)
    rows("""CREATE VIEW trials AS SELECT *, (date - DATE '2024-01-01') // 3 AS trial FROM cases""")
    query = """SELECT avg((p_value <= 0.05)::INTEGER) FROM kulldorff_scan(trials, by => trial, locations => places,
        every => '1 day', statistic => '{}', retrospective => true, replications => 99, top => 1{})""".format
    [(adjusted,)] = rows(query(statistic, ", adjust_for => 'age'"))
    rows("""CREATE OR REPLACE VIEW trials AS SELECT date, area, (date - DATE '2024-01-01') // 3 AS trial,
        sum(COLUMNS('count|population|controls'))::INTEGER FROM cases GROUP BY date, area""")
    [(summed,)] = rows(query(statistic, ""))
    assert adjusted <= 0.11 and summed > 0.8


def test_several_columns_and_tables_apart_give_the_same_clusters(load_ages, noise, rows):
    load_ages(noise(4, 5, 9, mean=3), population=1 + noise(4, 1, 9, mean=50, seed=1))
    wanted = rows(f"FROM {SCAN('cases', 'adjust_for => age')}")
    rows("CREATE VIEW split AS SELECT * EXCLUDE (age), age < 'c' AS young, ascii(age) % 2 AS sex FROM cases")
    rows("CREATE VIEW sick AS SELECT * EXCLUDE (population) FROM split WHERE count > 0")
    rows("CREATE VIEW census AS SELECT DISTINCT area, young AS Young, sex, population FROM split")
    for source in ("split", "sick, population => census"):
        found = rows(f"FROM {SCAN(source, 'adjust_for => [young, sex]')}")
        assert [row[:5] for row in found] == [row[:5] for row in wanted]
        assert [row[6] for row in found] == pytest.approx([row[6] for row in wanted])


@pytest.mark.parametrize(
    ("census", "message"),
    [
        ("SELECT DISTINCT area, 9 AS population FROM cases", 'population has no column "age"'),
        ("SELECT DISTINCT area, age, 9 AS population FROM cases WHERE age = 'a'", "cases with age = b.*no population"),
    ],
)
def test_a_category_with_no_population_is_named(census, message, load_ages, noise, rows):
    load_ages(noise(2, 3, 5))
    rows(f"CREATE VIEW census AS {census}")
    with pytest.raises(duckdb.Error, match=message):
        rows(f"FROM {SCAN('cases', 'population => census, adjust_for => age')}")
