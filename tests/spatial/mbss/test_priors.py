"""Priors by region size and by month: given, learned and stored."""

from collections import Counter
from pathlib import Path

import duckdb
import numpy as np
import pytest

from tests.spatial import naive
from tests.spatial.mbss.test_posteriors import assert_matches

GIVEN = "cases, locations => places, alpha => {0}, beta => {0}, max_size => 4, latest => 1, event_types => kinds"


@pytest.mark.parametrize(("mean", "alpha"), [(6, 20), (3000, 2e5)])
def test_size_priors_match_enumeration(mean, alpha, load, rows):
    """The second case is beyond the range of floating point. No region has six locations, so four stands in."""
    baselines = np.full((1, 2, 8), float(mean))
    counts = np.random.default_rng(0).poisson(baselines * np.where(np.arange(8) < 3, 1.4, 1)).astype(float)
    regions = naive.circles(load(counts, baseline=baselines), 4)
    rows("""CREATE TABLE kinds AS FROM (VALUES ('wide', 'a', 1.5, 0.02, [0, 0.1, 0.3, 0.2, 0, 0.3]),
        ('any', 'a', 2, 0.01, NULL)) v(event_type, stream, effect, prior, size_prior)""")
    of_size = Counter(map(len, regions))

    def region_prior(name, region):
        if name == "any":
            return 1 / len(regions)
        return [0, 0.1, 0.3, 0.5][len(region) - 1] / of_size[len(region)] + 0.1 / len(regions)

    types = {"wide": ((1.5,), 0.02), "any": ((2,), 0.01)}
    truth, null = naive.posteriors(counts, baselines, [(alpha, alpha)], types, regions, 2, region_prior)
    assert_matches(rows, GIVEN.format(alpha) + ", max_duration => 2", truth, null, by_size=True)


def test_month_factors_multiply_the_odds(load, noise, rows):
    load(noise(1, 70, 6), baseline=10.0)
    rows("CREATE TABLE kinds AS SELECT 'flu' AS event_type, 'a' AS stream, 2 AS effect")
    query = f"SELECT log_odds FROM mbss_scan({GIVEN.format(30).replace('latest => 1', 'latest => 70')})"
    flat = np.ravel(rows(query))
    rows("ALTER TABLE kinds ADD month_factors DOUBLE[] DEFAULT [4, 2, 0.5, 1, 1, 1, 1, 1, 1, 1, 1, 1]")
    assert np.exp(np.ravel(rows(query)) - flat) == pytest.approx([4] * 31 + [2] * 29 + [0.5] * 10)


@pytest.fixture
def learned(load, noise, rows):
    """Five years. Flu covers 8 locations, twice in each January; spills cover 2, once every five months."""
    load(noise(1, 1827, 30))
    rows("UPDATE places SET x = area, y = 0")
    rows("""CREATE TABLE labels AS
        SELECT 'flu' AS event_type, make_date(year, 1, day) AS start_time, start_time + 5 AS end_time, area
        FROM range(2024, 2029) a(year), (VALUES (3), (20)) b(day), range(8) c(area)
        UNION ALL SELECT 'spill', (DATE '2024-02-10' + to_months(5 * n))::DATE AS day, day + 5, area
        FROM range(12) a(n), range(9, 11) c(area)""")
    rows("""UPDATE cases SET count = 2 * count FROM labels
        WHERE cases.area = labels.area AND date >= start_time AND date < end_time""")
    rows("CREATE TABLE kinds AS FROM mbss_learn(cases, labels)")


def test_sizes_and_seasons_are_learned(learned, rows):
    (flu_sizes, flu_months), (spill_sizes, spill_months) = rows("SELECT size_prior, month_factors FROM kinds")
    assert (np.argmax(flu_sizes) + 1, np.argmax(spill_sizes) + 1) == (8, 2)
    assert (sum(flu_sizes), sum(spill_sizes)) == pytest.approx((10 / 11, 12 / 13))
    assert flu_months[0] > 4 and flu_months[1] > 1 and 0 < flu_months[6] < 0.1
    assert spill_months == [1] * 12


def test_learned_priors_raise_the_right_type_and_survive_a_csv_file(learned, rows, value, tmp_path):
    query = """SELECT avg(posterior) FROM mbss_scan(cases, locations => places, event_types => ?, prior => 0.01) AS s
        SEMI JOIN labels ON ts >= start_time AND ts < end_time AND s.event_type = labels.event_type"""
    rows("CREATE TABLE flat AS SELECT * EXCLUDE (size_prior, month_factors) FROM kinds")
    assert value(query, "kinds") > value(query, "flat") + 0.05
    rows(f"COPY kinds TO '{tmp_path / 'kinds.csv'}'")
    assert value(query, str(tmp_path / "kinds.csv")) == value(query, "kinds")


def test_stored_event_types_of_format_2_still_give_their_posteriors(load, rows):
    counts = np.array([[[9.0, 20, 11]]])
    regions = naive.circles(load(counts, baseline=10.0), 1)
    odds = 3 * 0.02 / 0.98
    _, null = naive.posteriors(
        counts, np.full((1, 1, 3), 10), [(30, 30)], {"flu": ((2.5,), odds / (1 + odds))}, regions, 1
    )
    rows("CREATE TABLE kinds AS FROM read_csv(?)", str(Path(__file__).with_name("event_types_v2.csv")))
    assert rows(f"SELECT posterior FROM mbss_scan({GIVEN.format(30)})") == [(pytest.approx(1 - null),)]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("[0.8, 0.8] AS size_prior", "sums to 1.6"),
        ("[0.5, NULL] AS size_prior", "not a list of numbers"),
        ("'often' AS month_factors", "not a list of numbers"),
        ("[1, 2] AS month_factors", "Give 12"),
        ("[n / 2] AS size_prior", "two lists"),
    ],
)
def test_bad_priors_name_their_cause(column, message, load, noise, rows):
    load(noise(1, 2, 6), baseline=10.0)
    rows(f"CREATE TABLE kinds AS SELECT 'flu' AS event_type, 'a' AS stream, 2 AS effect, {column} FROM range(2) r(n)")
    with pytest.raises(duckdb.Error, match=message):
        rows(f"FROM mbss_scan({GIVEN.format(30)})")
