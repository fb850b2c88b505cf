"""The search and its p-values, against brute force and against noise."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.rank_protocols import recovered
from duckevents.catalogue import rank as catalogue
from duckevents_udfs.rank import ranks, search
from duckevents_udfs.rank.wilcoxon import log_tail, log_tail_bound
from duckevents_udfs.stats import sorting
from tests.rank import naive
from tests.rank.curves import bump, holds

BEST = "alpha => 1, max_events => 1"


@given(st.lists(st.floats(allow_nan=False) | st.sampled_from([0.0, -0.0, 1.0]), min_size=1, max_size=60))
def test_ranks_are_mid_ranks(values):
    array = np.array(values)
    ranking = ranks.rank(array, sorting.argsort(array), np.ones(len(array), bool))
    assert list((np.diff(ranking.prefix) + len(values) + 1) / 2) == naive.mid_ranks(values)


@pytest.mark.parametrize("direction", ["both", "high", "low"])
@pytest.mark.parametrize(("min_width", "max_width"), [(1, 20), (1, 2), (7, 7), (5, 39)])
def test_the_first_event_is_the_least_probable_of_all_windows(scan, rng, direction, min_width, max_width):
    series = list(rng.standard_normal((20, 40)))
    events = scan(series, f"{BEST}, min_width => {min_width}, max_width => {max_width}, direction => '{direction}'")
    assert len(events) == len(series)
    for values, event in zip(series, events, strict=True):
        assert event["log10_p"] == pytest.approx(naive.least_log10_p(values, min_width, max_width, direction), abs=2e-3)
        assert event["rank_sum"] == sum(naive.mid_ranks(values)[int(event["start_time"]) :][: event["points"]])


@pytest.mark.parametrize("n", [30, 200, 900])
def test_ruling_out_tiles_and_widths_never_loses_the_best(rng, n):
    stop = np.zeros(1, np.uint8)
    for trial in range(60):
        values = rng.standard_normal(n) + bump(n, rng.integers(n), (n / 3) ** rng.random(), trial % 8)
        cut = rng.integers(n // 2) if trial % 3 else 0
        min_width = 1 if trial % 5 else rng.integers(1, n // 3)
        stretches = np.array([[0, cut], [cut, n]])
        ranking = ranks.rank(values, sorting.argsort(values), np.ones(n, bool))
        sums = np.append(0, np.cumsum(values.argsort().argsort()))
        for sign in (-1, 1):
            every = [0.0]
            for start, end in stretches:
                for w in range(min_width, min(end - start, n - 1) + 1):
                    u = sums[start + w : end + 1] - sums[start : end + 1 - w] - w * (w - 1) // 2
                    every.append(log_tail(float(u.min() if sign < 0 else w * (n - w) - u.max()), float(w), float(n)))
            for ceiling in (0.0, -9.0, min(every) + 0.01, min(every) - 0.01) if min(every) < math.log(0.05) else ():
                extremes = search.scan(ranking, stretches, min_width, n - 1, ceiling, stop)
                found = search.best_window(ranking, stretches, extremes, sign, ceiling)
                assert found.log_p == pytest.approx(min(every) if min(every) < ceiling else 0)


@pytest.mark.parametrize("alpha", [1e-5, 0.05, 0.5])
@pytest.mark.parametrize("points", [12, 70, 600])
def test_alpha_loses_no_first_event_that_is_under_it(scan, rng, points, alpha):
    series = [rng.standard_normal(points) + bump(points, points / 2, 3, height) for height in rng.uniform(0, 4, 200)]
    expected = [event for event in scan(series, BEST) if event["p_scan"] <= alpha]
    found = {event["star"]: event for event in scan(series, f"alpha => {alpha}, max_events => 1")}
    assert [found[event["star"]] for event in expected] == expected


@pytest.mark.parametrize("n", [8, 20, 200, 5000, 90_000])
def test_the_cheap_bound_is_below_the_tail(n):
    for width in np.unique(np.geomspace(1, n // 2, 25).round()):
        centre = width * (n - width) / 2
        deviation = math.sqrt(centre * (n + 1) / 6)
        for u in np.floor(centre - deviation * np.geomspace(2, 300, 80)):
            assert u < 0 or log_tail_bound((centre - u) / deviation, width, float(n)) <= log_tail(u, width, float(n))


def test_the_largest_chunk_does_not_overflow(scan):
    assert catalogue._MAX_CHUNK == ranks.MAX_POINTS
    [event] = scan(np.arange(90_000.0), f"{BEST}, chunk => 90000, min_width => 45000, max_width => 45000")
    assert event["log10_p"] == pytest.approx((2 * math.lgamma(45_001) - math.lgamma(90_001)) / math.log(10))


@pytest.mark.parametrize(
    ("lengths", "arguments"),
    [
        ((15, 60), ""),
        ((100, 600), ""),
        ((200, 400), ", max_width => 8, direction => 'low'"),
        ((200, 400), ", min_width => 25, max_width => 25"),
        ((300, 500), ", chunk => 150, max_width => 30"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*isolated spike")
def test_p_scan_is_calibrated_on_noise_of_many_lengths(scan, rng, lengths, arguments):
    events = scan([rng.standard_cauchy(n) for n in rng.integers(*lengths, 1500)], f"max_events => 1{arguments}")
    assert 0.03 < len(events) / 1500 < 0.07


@pytest.mark.parametrize("mean", [0.02, 0.3, 3, 50])
def test_p_scan_stays_valid_with_ties(scan, rng, mean):
    assert len(scan(list(rng.poisson(mean, (1000, 150))), "max_events => 1")) < 70


def test_log10_p_with_many_ties_is_never_below_the_permutation_value(scan, rng):
    series = [rng.poisson(mean, 13) for mean in rng.uniform(0.2, 3, 60)]
    events = scan(series, BEST)
    assert len(events) > 50
    for event in events:
        exact = naive.permutation_p(series[event["star"]], event["points"], event["rank_sum"], event["direction"])
        assert event["log10_p"] >= math.log10(exact) - 1e-9


def test_a_busy_spell_among_zeros_is_found(scan, rng):
    values = rng.random(1000) < np.where(np.abs(np.arange(1000) - 600) < 50, 0.35, 0.02)
    [event] = scan(values)
    assert holds(event, 600) and event["p_scan"] < 1e-6


@pytest.mark.parametrize("outliers", [0, 1])
def test_the_papers_synthetic_events_lead_the_ranking(con, outliers):
    con.execute(f"CREATE TABLE stars AS FROM simulate_lightcurves(outliers => {outliers})")
    assert recovered(con, "stars") >= 415


def test_powell_finds_more_with_more_restarts_and_never_beats_the_exhaustive_search(con, value):
    con.execute("CREATE TABLE stars AS FROM simulate_lightcurves(series => 60, event_share => 1)")
    few, many = (recovered(con, "stars", f", search => 'powell', restarts => {restarts}") for restarts in (1, 30))
    assert few < many and many >= 0.95 * recovered(con, "stars")
    assert value("""
        SELECT bool_and(p.log10_p >= e.log10_p - 1e-9 AND p.restarts_found BETWEEN 1 AND 30)
            AND bool_and(e.restarts_found IS NULL)
        FROM rank_scan(stars, search => 'powell') AS p JOIN rank_scan(stars, max_events => 1) AS e USING (star)
    """)


def test_a_looser_overlap_gathers_more_restarts_into_an_event(scan, rng):
    series = list(rng.standard_normal((10, 400)) + bump(400, 200, 40, 1.5))
    loose, strict = (
        sum(event["restarts_found"] for event in scan(series, f"{BEST}, search => 'powell', overlap => {overlap}"))
        for overlap in (0.3, 1)
    )
    assert loose > strict


def test_the_monte_carlo_null_agrees_where_it_can_reach(scan, rng):
    series = list(rng.standard_normal((8, 30)))
    sampled = scan(series, f"{BEST}, distribution => 'monte_carlo', samples => 300000")
    for analytic, event in zip(scan(series, BEST), sampled, strict=True):
        assert 0 < abs(event["log10_p"] - analytic["log10_p"]) < 0.2
    [event] = scan(rng.standard_normal(200) + bump(200, 90, 8, 9), "distribution => 'monte_carlo', samples => 999")
    assert event["log10_p"] == pytest.approx(-3)
