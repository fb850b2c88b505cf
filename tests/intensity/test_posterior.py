"""The sampler, tested as statistics."""

import duckdb
import numpy as np
import pytest
from scipy import stats

from duckevents import DuckEventsWarning
from duckevents_udfs.stats.convergence import log_r_hat
from tests.intensity import naive

PRIOR = "prior_pieces => 3, prior_shape => 1.5, prior_rate => 2, iterations => 400000"


def probabilities(rows, arguments):
    found = dict(rows(f"FROM intensity_pieces(e, {arguments})"))
    assert sum(found.values()) == pytest.approx(1)
    return [found.get(pieces, 0) for pieces in range(1, 13)]


def test_without_the_likelihood_it_returns_the_prior(load, rows):
    load(t=np.random.default_rng(0).random(300) ** 3)
    arguments = f"{PRIOR}, prior_only => true"
    assert probabilities(rows, arguments) == pytest.approx(stats.poisson.pmf(range(12), 2), abs=0.01)
    query = f"SELECT rate, rate_low, rate_high, p_change FROM intensity_posterior(e, 11, 0.8, {arguments})"
    rate, low, high, change = np.array(rows(query)).T
    assert rate == pytest.approx(2)
    assert [low.mean(), high.mean()] == pytest.approx(stats.gamma.ppf([0.1, 0.9], 1.5, scale=2 / 1.5), rel=0.05)
    assert change == pytest.approx(1 - np.exp(-2 * np.array([0.05, *[0.1] * 9, 0.05])), abs=0.025)


def test_tiny_case_matches_numerical_integration(load, rows):
    times = np.array([0.5, 2.1, 4.0, 4.1, 4.15, 4.3, 4.4, 4.45, 4.6, 4.7, 4.8, 4.95, 5.2, 8.5])
    load(t=times)
    pieces, rates = naive.integrate(lambda places: times.searchsorted(places), 10, 2, 1.5, 2, range(10))
    arguments = f"{PRIOR}, start_time => 0, end_time => 10"
    assert probabilities(rows, arguments) == pytest.approx(pieces[:12], abs=0.01)
    found = [rate for (rate,) in rows(f"SELECT rate FROM intensity_posterior(e, 11, {arguments})")]
    assert found[:10] == pytest.approx(rates, rel=0.04)


def test_tiny_binned_case_matches_numerical_integration(load, rows):
    counts = np.array([1, 0, 0, 2, 14, 11, 3, 0, 0, 2])
    load(t=np.flatnonzero(counts), count=counts[counts > 0])
    before = np.append(0, counts.cumsum())
    _, rates = naive.integrate(lambda places: before[places.astype(int)], 10, 2, 1.5, 2, range(10), snap=np.rint)
    found = [rate for (rate,) in rows(f"SELECT rate FROM intensity_posterior(e, 10, {PRIOR})")]
    assert found == pytest.approx(rates, rel=0.04)


def test_bands_cover_the_truth_at_about_their_level(value):
    assert 0.85 < value("""
        WITH s AS MATERIALIZED (FROM simulate_events(events => 1500, pieces => 5, series => 100))
        SELECT avg((true_rate BETWEEN rate_low AND rate_high)::INTEGER)
        FROM intensity_posterior(s, 50, 0.9, 20000, chains => 2, by => series) AS p
        ASOF JOIN s ON p.series = s.series AND ts >= t
    """) < 0.97  # fmt: skip


@pytest.mark.parametrize("shape", ["steps", "ramp"])
def test_defaults_converge_on_100000_events(shape, value):
    assert value(f"WITH s AS (FROM simulate_events('{shape}')) SELECT max(r_hat) FROM intensity_posterior(s)") <= 1.05


def test_chains_that_disagree_are_reported(value):
    with pytest.warns(DuckEventsWarning, match="chains disagree.*Raise iterations"):
        worst = value("""
            WITH s AS (FROM simulate_events('ramp', 20000))
            SELECT max(r_hat) FROM intensity_posterior(s, iterations => 40, burn_in => 0)
        """)
    assert worst > 1.1


def test_r_hat_follows_its_definition():
    logs = np.random.default_rng(0).normal(np.arange(3)[:, None, None], 1, (3, 2, 100))
    halves = np.concatenate([logs[..., :50], logs[..., 50:]])
    expected = np.sqrt(49 / 50 + halves.mean(axis=2).var(axis=0, ddof=1) / halves.var(axis=2, ddof=1).mean(axis=0))
    assert log_r_hat(np.exp(logs)) == pytest.approx(expected)


def test_answer_depends_on_the_seed_but_not_on_threads_order_or_units(rows):
    rows("CREATE TABLE s AS FROM simulate_events(events => 400, rates => [1, 4])")
    query = "WITH v AS (SELECT {} AS t FROM s ORDER BY {}) SELECT rate, p_change FROM intensity_posterior(v, 20, {})"
    first = rows(query.format("t", "t", "seed => 0"))
    rows("SET threads = 1")
    assert rows(query.format("t", "hash(t)", "seed => 0")) == first != rows(query.format("t", "t", "seed => 1"))
    assert np.array(rows(query.format("60 * t - 7", "t", "unit => 60"))) == pytest.approx(
        np.array(first), rel=0.03, abs=0.04
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("iterations => 1e9", "the limit is 2,000,000,000"), ("prior_rate => 1e99", "Give a rate per unit")],
)
def test_limits_are_refused_at_once(arguments, message, load, rows):
    load(t=[1, 2, 4])
    with pytest.raises(duckdb.Error, match=message):
        rows(f"FROM intensity_pieces(e, {arguments})")


def test_coal_posterior_puts_its_change_near_1890(data, value):
    query = "SELECT sum(p_change) FROM intensity_posterior(?) WHERE year(ts) BETWEEN 1885 AND 1897"
    assert value(query, str(data / "events/coal_disasters.csv")) > 0.9
