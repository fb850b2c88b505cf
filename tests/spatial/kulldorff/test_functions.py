"""Kulldorff's scan against brute force, published answers and its own null."""

from datetime import date

import duckdb
import numpy as np
import pytest
from scipy.stats import kstest

import duckevents
from tests.spatial import naive

STATISTICS = pytest.mark.parametrize("statistic", ["population", "expectation", "permutation"])


@STATISTICS
def test_clusters_match_enumeration(statistic, load, noise, rows):
    counts, people = noise(2, 6, 14, mean=4), np.random.default_rng(2).uniform(3, 6, (1, 6, 14)).repeat(2, axis=0)
    points = load(counts, population=people, baseline=people)
    expected = {
        "population": people * counts.sum(axis=(1, 2), keepdims=True) / people[0].sum(),
        "expectation": people,
        "permutation": np.array([naive.margins(stream) for stream in counts]),
    }[statistic]
    share = expected.sum(axis=(0, 1)) / expected.sum()
    regions = [region for region in naive.circles(points, 14) if share[list(region)].sum() <= 0.4]
    scores = naive.kulldorff(counts, expected, statistic != "expectation", regions, 3)
    wanted, taken = [], set()
    for (region, duration), score in sorted(scores.items(), key=lambda item: -item[1]):
        if score > 0 and not region & taken:
            wanted.append((len(wanted) + 1, sorted(region), duration, pytest.approx(score)))
            taken |= region
    assert len(wanted) > 2
    assert wanted == rows(f"""
        SELECT cluster, locations, end_time - start_time, llr FROM kulldorff_scan(cases, locations => places,
            statistic => '{statistic}', max_share => 0.4, max_duration => 3, replications => 0, top => 99)
    """)


@STATISTICS
def test_p_values_are_uniform_under_the_null(statistic, load, rows):
    """Every third analysis is kept, so that no two share a step."""
    means = np.random.default_rng(0).uniform(3, 9, 12)
    load(np.random.default_rng(1).poisson(means, (2, 450, 12)), population=100 * means, baseline=means)
    found = rows(f"""
        SELECT p_value FROM kulldorff_scan(cases, locations => places, statistic => '{statistic}', history => 3,
            max_duration => 2, latest => 448, replications => 49, top => 1) WHERE (end_time - DATE '2024-01-01') % 3 = 0
    """)
    assert len(found) == 150 and kstest(np.ravel(found) - 0.01, "uniform").pvalue > 0.01


@STATISTICS
def test_each_step_is_analysed_as_of_then_whatever_the_order_and_threads(statistic, load, noise, rows):
    load(noise(2, 8, 10), population=500, baseline=9.5)
    call = f"locations => places, statistic => '{statistic}', max_duration => 2, replications => 99"
    alone = rows(
        f"WITH v AS (FROM cases WHERE date < '2024-01-07' ORDER BY hash(count)) FROM kulldorff_scan(v, {call})"
    )
    rows("SET threads = 1")
    assert alone and alone == rows(f"FROM kulldorff_scan(cases, {call}, latest => 99) WHERE end_time = '2024-01-07'")


@STATISTICS
def test_huge_counts_and_nulls_give_finite_results(statistic, load, rows):
    counts = np.random.default_rng(0).poisson(1e9, (1, 5, 8)).astype(float)
    counts[0, -1, 2] += 1e6
    counts[0, 1, 5] = counts[0, -1, 6] = np.nan
    load(counts, population=1e10, baseline=1e9)
    [(region, llr, p_value)] = rows(f"""SELECT locations, llr, p_value
        FROM kulldorff_scan(cases, locations => places, statistic => '{statistic}', replications => 19, top => 1)""")
    assert region == [2] and 100 < llr < 1000 and p_value == 0.05


@pytest.fixture
def villages(rows):
    rows("""CREATE TABLE v AS SELECT *, area AS x, 0 AS y
        FROM (VALUES (1, 100, 9), (2, 0, 0), (3, 400, 1), (4, 500, 0)) v(area, population, cases)""")


def test_purely_spatial_scan_prefers_the_smallest_of_equal_regions(villages, rows):
    assert rows("SELECT * EXCLUDE (p_value) FROM kulldorff_scan(v)") == [
        (1, [1], None, None, 9, 1, pytest.approx(9 * np.log(9) + np.log(1 / 9)), None, 81, None, "1", 0)
    ]


def test_population_may_stand_in_locations(villages, rows):
    rows("CREATE VIEW sick AS SELECT area, cases FROM v WHERE cases > 0")
    assert rows("FROM kulldorff_scan(sick, locations => v)") == rows("FROM kulldorff_scan(v)")


def test_absent_rows_keep_their_population(load, noise, rows):
    load(noise(2, 6, 10, mean=1), population=np.arange(100, 110))
    rows("CREATE VIEW sparse AS FROM cases WHERE count > 0")
    query = "FROM kulldorff_scan({}, locations => places, max_duration => 2)".format
    assert rows(query("sparse")) == rows(query("cases"))


@pytest.mark.parametrize(
    ("view", "arguments", "message"),
    [
        ("SELECT * REPLACE (cases + 1 AS cases) FROM v", "", "location '2' has cases but no population"),
        ("SELECT * EXCLUDE (population) FROM v", "", "time_col, or population_col"),
        ("SELECT * EXCLUDE (population), 1 AS t FROM v", "", "at least two steps"),
        ("FROM v", ", statistic => 'expectation'", "baseline_col"),
        ("FROM v", ", statistic => 'bernoulli'", "controls_col"),
        ("FROM v", ", statistic => 'population', controls => v", "no use for controls"),
        ("FROM v", ", population => v, population_col => population", "Leave one of them out"),
        ("FROM v", ", retrospective => true, latest => 2", "Leave out latest"),
        ("FROM v", ", weekdays => true", "needs daily steps"),
        (
            "SELECT d AS t, i AS area, i AS x, 0 AS y, 1 AS cases FROM range(700) a(d), range(300) b(i)",
            ", retrospective => true",
            "over the limit.*max_duration.*wider every",
        ),
        ("FROM v UNION ALL SELECT 1, 7, 0, 1, 0", "", "different populations"),
        (
            "SELECT range AS area, 1 AS pop, 1 AS cases, range AS x, 0 AS y FROM range(1100)",
            ", replications => 1000000",
            "over the limit.*replications",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_bad_input_names_its_cause(view, arguments, message, villages, rows):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"WITH w AS ({view}) FROM kulldorff_scan(w{arguments})")


def test_new_york_leukaemia_matches_satscan(data, rows):
    query = "SELECT locations, observed, expected, llr, p_value, centre FROM kulldorff_scan(?, top => 2)"
    first, second = rows(query, str(data / "spatial/ny_leukaemia.csv"))
    assert len(first[0]) == 31 and first[5] == "52"
    assert first[1:4] == (106, pytest.approx(62.13, abs=0.005), pytest.approx(14.780276, abs=1e-6))
    assert (len(second[0]), *second[3:5]) == (9, pytest.approx(8.287056, abs=1e-6), pytest.approx(0.03, abs=0.02))


def test_new_york_fever_matches_satscan(data, rows):
    query = "FROM kulldorff_scan(?, locations => ?, statistic => 'permutation', max_radius => 3, max_duration => 7)"
    _, zips, *found = rows(query, *(str(data / "spatial" / name) for name in ("nyc_fever.csv", "nyc_zips.csv")))[0]
    assert len(zips) == 9 and 11418 in zips and found[:3] == [date(2001, 11, 22), date(2001, 11, 25), 4]
    assert found[-3:] == [pytest.approx(1 / found[5]), "11418", pytest.approx(2.9, abs=0.01)]
    assert found[3:6] == [
        pytest.approx(0.67, abs=0.005),
        pytest.approx(3.845418, abs=1e-6),
        pytest.approx(0.24, abs=0.05),
    ]


def test_new_mexico_brain_cancer_matches_scanstatistics(data, rows):
    query = "FROM kulldorff_scan(?, statistic => 'expectation', max_size => 15, max_duration => 4)"
    found = rows(query, str(data / "spatial/nm_brain_cancer.csv"))[0]
    assert found[:5] == (1, ["losalamos", "santafe"], 1986, 1990, 43)
    assert found[5:8] == (
        pytest.approx(20.66, abs=0.005),
        pytest.approx(9.180617, abs=1e-6),
        pytest.approx(0.005, abs=0.005),
    )


def test_north_humberside_matches_a_recomputed_bernoulli_scan(con, data, rows):
    for name, ending in (("sick", "cas"), ("well", "ctl"), ("places", "geo")):
        duckevents.read_table(con, data / f"as_published/NHumberside.{ending}", name)
    query = "SELECT locations, observed, llr FROM kulldorff_scan(sick, controls => well, locations => places, top => 1)"
    assert rows(query) == [([14, 18, 19, 26], 4, pytest.approx(4.836516, abs=1e-6))]
