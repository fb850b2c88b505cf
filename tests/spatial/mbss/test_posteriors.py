"""The Bayesian scan against brute force."""

import decimal

import duckdb
import numpy as np
import pytest

from benchmarks import spatial_alerts
from tests.spatial import naive

DEFAULT_TYPES = {"a": ((1.5, 1), 0.01 / 3), "b": ((1, 1.5), 0.01 / 3), "a+b": ((1.5, 1.5), 0.01 / 3)}


def assert_matches(rows, call, truth, null, by_size=False):
    """All three functions agree with the enumeration."""
    listed = rows(f"SELECT * EXCLUDE (ts) FROM mbss_regions({call}, top => 100000)")
    assert len(listed) == len(truth)
    found = {(kind, frozenset(region), duration): rest for kind, _, region, duration, *rest in listed}
    np.testing.assert_allclose([found[key] for key in truth], list(truth.values()), rtol=1e-7, atol=1e-7)
    for kind in {key[0] for key in truth}:
        ranks, posteriors, ratios = np.array([(row[1], *row[-2:]) for row in listed if row[0] == kind]).T
        assert (np.diff(ranks) == 1).all() and (np.diff(posteriors) <= 1e-9 * posteriors[1:]).all()
        assert by_size or (np.diff(ratios) < 1e-9).all()

    scanned = rows(f"SELECT event_type, posterior, p_any, locations, duration, region_posterior FROM mbss_scan({call})")
    for kind, posterior, p_any, region, duration, region_posterior in scanned:
        own = [p for key, (p, _) in truth.items() if key[0] == kind]
        assert (posterior, p_any, region_posterior) == pytest.approx((sum(own), 1 - null, max(own)), abs=1e-7)
        assert truth[kind, frozenset(region), duration][0] == pytest.approx(max(own))
    assert sum(row[1] for row in scanned) + null == pytest.approx(1, abs=1e-7)

    for kind, area, posterior in rows(f"SELECT event_type, area, posterior FROM mbss_map({call})"):
        held = sum(p for key, (p, _) in truth.items() if key[0] == kind and area in key[1])
        assert posterior == pytest.approx(held, abs=1e-7)


@pytest.mark.parametrize(("mean", "shapes"), [(0.4, "circles"), (25, "grid"), (400, "zones")])
def test_posteriors_match_enumeration(mean, shapes, load, noise, rows):
    counts = noise(2, 20, 9, mean)
    counts[0, -2:, :3] += np.ceil(mean / 2)
    points = load(counts)
    rows("CREATE TABLE z AS FROM (VALUES ('p', [0, 1, 2]), ('q', [2, 1, 0, 0]), ('r', [5]), ('s', [2, 8])) v(zone, l)")
    rows("CREATE VIEW own AS SELECT zone, unnest(l) AS location FROM z")
    arguments, regions = {
        "circles": ("max_size => 5", naive.circles(points, 5)),
        "grid": ("regions => 'grid', grid => 5, max_cells => 3", naive.rectangles(points, 5, 3)),
        "zones": ("zones => own", {frozenset(zone) for zone in ([0, 1, 2], [5], [2, 8])}),
    }[shapes]
    window = counts[:, -14:]
    baselines = [naive.margins(stream) for stream in window]
    gammas = list(map(naive.gamma_prior, window, baselines))
    call = f"cases, locations => places, history => 14, max_duration => 3, latest => 1, {arguments}"
    assert_matches(rows, call, *naive.posteriors(window, baselines, gammas, DEFAULT_TYPES, regions, 3))


@pytest.mark.parametrize(
    ("mean", "alpha", "rise"), [(5, 8, 2), (3000, 2e5, 1), (3000, 2e5, 1.3), (300, 500, 3), (2, 1, 200)]
)
def test_given_parameters_and_types_match_enumeration(mean, alpha, rise, load, noise, rows):
    """Large shapes take likelihood ratios far outside the range of floating point, both ways."""
    baselines = np.full((2, 2, 8), float(mean))
    counts = np.random.default_rng(0).poisson(baselines * np.where(np.arange(8) < 3, rise, 1)).astype(float)
    counts[1, 1, 4] = np.nan
    points = load(counts, baseline=baselines)
    rows("""CREATE TABLE kinds AS FROM (VALUES
        ('flu', 'a', 2, 0.02), ('flu', 'b', 1.2, 0.02), ('strike', 'b', 0.5, 0.1)
    ) v(event_type, stream, effect, prior)""")
    types = {"flu": ((2, 1.2), 0.02), "strike": ((1, 0.5), 0.1)}
    call = f"cases, locations => places, alpha => {alpha}, beta => {alpha}, event_types => kinds, max_duration => 4"
    truth = naive.posteriors(counts, baselines, [(alpha, alpha)] * 2, types, naive.circles(points, 8), 2)
    assert_matches(rows, call + ", latest => 1", *truth)
    assert rows(f"SELECT count(DISTINCT ts) FROM mbss_scan({call})") == [(2,)]
    truth = naive.posteriors(
        counts, baselines, [(alpha, alpha)] * 2, types, naive.circles(points, 8), 2, None, naive.PAPER
    )
    assert_matches(rows, call + ", latest => 1, magnitudes => 'paper'", *truth)


def test_an_explosive_outbreak_stands_out_from_noisy_counts(load, noise, rows):
    counts = noise(size=200, mean=3, alpha=1)
    counts[0, -1, 17] = 900
    load(counts)
    [(region, posterior)] = rows(
        "SELECT locations, region_posterior FROM mbss_scan('cases', locations => 'places', latest => 1)"
    )
    assert region == [17] and posterior > 0.99


def test_most_explosive_days_of_covid_are_named(con, data):
    days, named = spatial_alerts.explosive_days(con, data)
    assert days == 17 and named >= 13


def test_best_region_reports_its_counts_in_the_affected_streams(load, rows):
    counts = np.full((2, 2, 6), 10.0)
    counts[0, :, 2] = 40, 50
    load(counts, baseline=10.0)
    assert rows("""
        SELECT locations, duration, observed, expected FROM mbss_scan(cases, locations => places, latest => 1,
            alpha => 55, beta => 50, max_duration => 2) WHERE event_type = 'a'
    """) == [([2], 2, 90, pytest.approx(22))]


@pytest.mark.parametrize("baseline", ["margins", "moving_average"])
@pytest.mark.parametrize("scale", [1e9, 1e14])
def test_huge_counts_give_finite_posteriors_that_sum_to_one(scale, baseline, load, noise, rows):
    counts = np.random.default_rng(0).poisson(scale, (2, 56, 12)).astype(float)
    counts[0, -1, 3] *= 30
    load(counts)
    call = f"cases, locations => places, baseline => '{baseline}'"
    found = rows(f"SELECT posterior, log_odds, region_posterior, locations FROM mbss_scan({call}) ORDER BY 1 DESC")
    assert np.isfinite([row[:3] for row in found]).all()
    assert sum(row[0] for row in found) == pytest.approx(1, abs=1e-12) and 3 in found[0][3]
    assert rows(f"SELECT sum(posterior) FROM mbss_map({call}) WHERE area = 3") == [(pytest.approx(1),)]


@pytest.mark.parametrize("call", ["mbss_scan(v)", "mbss_map(v, baseline => 'moving_average', max_duration => 3)"])
def test_later_rows_never_change_an_earlier_step(call, load, noise, rows):
    """Not even rows of a new location or stream, which change the regions and types."""
    load(noise(2, 75, 10))
    rows("""CREATE TABLE t AS FROM cases JOIN places USING (area)
        WHERE (area < 9 OR date > '2024-03-10') AND (stream = 'a' OR date > '2024-03-12')""")
    early = rows(f"WITH v AS (FROM t WHERE date <= '2024-03-05') FROM {call}")
    assert early and early == rows(f"WITH v AS (FROM t) FROM {call} WHERE ts <= '2024-03-05'")
    assert rows(f"WITH v AS (FROM t) SELECT count(DISTINCT event_type) FROM {call}") == [(3,)]


def test_result_ignores_row_order_threads_latest_and_other_series(load, noise, rows):
    load(noise(2, 70))
    whole = rows("FROM mbss_scan(cases, locations => places, max_duration => 2)")
    rows("SET threads = 1")
    rows("CREATE TABLE two AS FROM cases, (VALUES ('n'), ('s')) v(city) ORDER BY hash(date, area, stream, city)")
    rows(
        "CREATE TABLE both_places AS SELECT *, 'n' AS city FROM places UNION ALL SELECT area, y, x * 9, 's' FROM places"
    )
    call = "mbss_scan(two, locations => both_places, max_duration => 2, by => city, latest => 4)"
    assert rows(f"SELECT * EXCLUDE (city) FROM {call} WHERE city = 'n'") == whole[-12:]


def test_over_four_streams_give_each_alone_and_all_together(load, noise, rows):
    load(noise(5, 56, 6))
    assert [kind for (kind,) in rows("SELECT event_type FROM mbss_scan(cases, locations => places)")] == [
        *"abcde",
        "a+b+c+d+e",
    ]


def test_noise_rarely_alerts(load, noise, value):
    load(noise(3, 400, 30, mean=3, alpha=10))
    assert value("SELECT count(DISTINCT ts) FROM mbss_scan(cases, locations => places) WHERE p_any > 0.5") <= 2


def test_llr_is_the_ratio_of_negative_binomials(rows):
    found = np.array(
        rows("""
            SELECT c, b, x, a, a / 1.25, mbss_llr(c, b, x, a, a / 1.25)
            FROM unnest([0, 1, 16, 17, 300, 1e5]::DOUBLE[]) t(c), unnest([0.01, 20, 1e5]::DOUBLE[]) u(b),
                unnest([0.01, 1, 1.5, 40]::DOUBLE[]) v(x), unnest([0.05, 8, 30, 1e4]::DOUBLE[]) w(a)
        """)
    )
    np.testing.assert_allclose(found[:, -1], naive.llr(*found.T[:-1]), rtol=1e-9, atol=1e-8)


def test_llr_keeps_its_digits_at_the_extremes(value):
    assert value("SELECT mbss_llr(130, 100, 1.5, 1e15, 1e15)") == pytest.approx(130 * np.log(1.5) - 50, abs=1e-9)
    # With α = 1 and an effect of 2 the Gamma functions leave 1 + c.
    exact = (decimal.Decimal(10**15 + 1) / (10**14 + 1)).ln()
    assert value("SELECT mbss_llr(1e15, 1e14, 2, 1, 1)") == pytest.approx(float(exact), abs=1e-9)


def test_llr_passes_null_and_refuses_nonsense(rows):
    assert rows("SELECT mbss_llr(NULL, 1, 2, 1, 1), mbss_llr(0, 1, 2, NULL, 1), mbss_llr(0, 0, 2, 1, 1)") == [
        (None, None, 0)
    ]
    with pytest.raises(duckdb.Error, match="effect is 0"):
        rows("SELECT mbss_llr(1, 1, 0, 1, 1)")


def test_chicago_festival_thefts_are_found_with_defaults(data, rows):
    files = [str(data / "spatial" / name) for name in ("chicago_crime.parquet", "chicago_areas.csv")]
    query = "SELECT event_type, p_any, locations FROM mbss_scan(?, locations => ?) WHERE ts = '2017-08-04'"
    found = rows(query + " ORDER BY posterior DESC", *files)
    assert "theft" in found[0][0] and found[0][1] > 0.99
    assert all(32 in region for kind, _, region in found if "theft" in kind)
