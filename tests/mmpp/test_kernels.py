from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from duckevents_udfs.mmpp import conjugate, drift, emissions, filtering, noise, pooling, states, tails
from tests.mmpp import naive

TRANSITIONS = np.array([[0.9, 0.06, 0.04], [0.25, 0.7, 0.05], [0.3, 0.1, 0.6]])


def weighed(counts, mean, dispersion=emissions.POISSON, size=12.0, drop=None, thinning=False):
    counts = np.array(counts, float)
    laws = emissions.Laws(
        *(np.full(len(counts), float(x)) for x in (mean, dispersion, size, drop or size)), 0.2, thinning
    )
    evidence = emissions.Evidence(*np.empty((3, 3, len(counts))))
    emissions.weigh(counts, laws, evidence)
    return evidence


def filtered(evidence, share=0.0, rho=0.0):
    bins = evidence.likelihood.shape[1]
    result, smoothed = filtering.Filtered(*np.empty((2, bins, 3))), np.zeros((bins, 3))
    total = filtering.filter_independent(evidence.likelihood, TRANSITIONS, result)
    filtering.filter_forward(evidence, filtering.Chain(TRANSITIONS, np.full(bins, share), rho), result)
    states.smooth(result, TRANSITIONS, 1.0, smoothed)
    return result, smoothed, total


def densities(evidence):
    return np.exp(-(evidence.residual**2) / 2) / np.sqrt(2 * np.pi * evidence.variance)


@given(st.floats(0.05, 300), st.sampled_from([emissions.POISSON, 0.05, 0.5]), st.floats(3, 60), st.floats(0, 3))
def test_saddlepoint_is_close_to_the_papers_sums(mean, dispersion, size, ratio):
    count = round(mean * ratio)
    exact = naive.likelihoods(count, mean, dispersion, size, 5)
    assert densities(weighed([count], mean, dispersion, size))[:, 0] == pytest.approx(exact, rel=0.06)


def test_thinned_drop_is_a_distribution_that_favours_low_counts():
    drop = densities(weighed(np.arange(400), 10, 0.05, drop=6, thinning=True))[emissions.DROP]
    assert drop.sum() == pytest.approx(1, abs=0.02)
    assert drop[:8] == pytest.approx(naive.law(4, 0.05 + 0.2 * 1.5**2).pmf(np.arange(8)), rel=0.03)


@pytest.mark.parametrize("thinning", [False, True])
def test_likelihoods_stay_finite_and_pick_the_right_state_at_any_scale(thinning):
    for mean in (1e2, 1e9, 1e13):
        evidence = weighed([mean, 50 * mean, 0, np.nan], mean, size=3 * mean**0.5, thinning=thinning)
        assert np.isfinite(evidence.likelihood).all()
        assert list(evidence.likelihood.argmax(axis=0)[:3]) == [0, 1, 2]
        assert (evidence.likelihood[:, 3] == 1).all()


def test_smoothing_and_likelihood_match_enumeration():
    evidence = weighed([20, 33, 36, np.nan, 9, 19], 20)
    weights = naive.path_weights(evidence.likelihood, TRANSITIONS)
    _, smoothed, total = filtered(evidence)
    assert smoothed == pytest.approx(naive.marginals(weights), abs=1e-12)
    assert total == pytest.approx(np.log(sum(weights.values())))


def test_sampled_paths_match_enumeration_of_the_exact_model():
    counts = [21, 31, 29, 11]
    exact = np.column_stack([naive.likelihoods(count, 20, 0, 12, 5) for count in counts])
    weights = naive.path_weights(exact, TRANSITIONS)
    result, rng, path, seen = (
        filtered(weighed(counts, 20))[0],
        np.random.default_rng(1),
        np.zeros(4, np.int8),
        Counter(),
    )
    for _ in range(20_000):
        states.sample_states(result, TRANSITIONS, rng, path)
        seen[tuple(path)] += 1 / 20_000
    assert max(abs(seen[path] - weight / sum(weights.values())) for path, weight in weights.items()) < 0.01


def test_correlated_filter_is_close_to_enumeration():
    evidence = weighed([22, 27, 34, 33, 24, 12], 20, 0.02)
    exact = naive.marginals(naive.path_weights(evidence.likelihood, TRANSITIONS, evidence.residual, 0.6, 0.7))
    error, ignoring = (np.abs(filtered(evidence, *copula)[1] - exact).max() for copula in ((0.6, 0.7), ()))
    assert error < min(0.1, ignoring / 2)


@pytest.mark.parametrize(
    ("bins", "mean", "stickiness"), [(2047, 20, 0), (2048, 20, 0), (2999, 20, 0.9), (2500, 0.02, 0.999)]
)
def test_filtering_in_lanes_equals_filtering_in_order(bins, mean, stickiness):
    """Rare counts and a sticky chain remember their start for longer than a lane."""
    rng, transitions = np.random.default_rng(bins), stickiness * np.eye(3) + (1 - stickiness) * TRANSITIONS
    counts = rng.poisson(mean * np.repeat(rng.choice([1, 1, 1, 0.5, 1.6], bins), 40)[:bins]).astype(float)
    counts[rng.random(bins) < 0.1], counts[300:700] = np.nan, np.nan
    evidence, share = weighed(counts, mean, 0.02, size=0.6 * mean), np.where(np.isnan(counts), 0, 0.5)
    result = filtering.Filtered(*np.full((2, bins, 3), np.nan))
    filtering.filter_forward(evidence, filtering.Chain(transitions, share, 0.8), result)
    expected = naive.correlated_filter(evidence.likelihood, evidence.residual, transitions, share, 0.8)
    assert result.probability == pytest.approx(expected, abs=1e-6)
    assert np.isfinite(result.stayed).all()


@pytest.mark.parametrize(
    ("count", "sign", "mean", "size"), [(35, 1, 20, 12), (2, 1, 0.3, 5), (6, -1, 20, 12), (2300, 1, 2000, 150)]
)
def test_split_follows_its_conditional_distribution(count, sign, mean, size):
    rng, scratch = np.random.default_rng(2), np.empty(emissions.SPLIT_TERMS)
    arguments = [float(x) for x in (count, sign, mean, size, 0.2)]
    parts = np.array([sign * (count - emissions.split_count(*arguments, rng, scratch)) for _ in range(5000)], int)
    terms = naive.split_terms(count, sign, mean, 0, size, 5)
    assert np.abs(np.cumsum(np.bincount(parts, minlength=len(terms)) / 5000 - terms / terms.sum())).max() < 0.04


def test_conjugate_draws_have_the_posterior_mean_and_share_as_asked():
    sharing = conjugate.Sharing(conjugate.groups("weekend", 7), conjugate.groups("same", 7))
    totals = np.outer([10, 10, 10, 10, 10, 3, 3], [100.0, 300.0]).ravel()
    posterior, rng, draws = conjugate.update(totals, 5.0, 300.0, sharing), np.random.default_rng(3), np.empty((500, 14))
    for draw in draws:
        conjugate.sample_rates(posterior, sharing, rng, draw)
    assert draws.mean(axis=0) == pytest.approx(totals / 5, rel=0.01)
    assert draws[:, 0] == pytest.approx(draws[:, 8])


def pooled(observed, exposure, day_effect="auto", profile="auto"):
    plan = pooling.layers(7, len(observed) // 7, day_effect, profile)
    value, variance, weights = np.empty(len(observed)), np.empty(len(observed)), np.zeros(len(plan))
    sums = pooling.Sums(observed.astype(float), np.full(len(observed), float(exposure)))
    pooling.pool(sums, 7, plan, (0.0, 1.0), value, variance, weights)
    return value, pooling.chosen(plan, weights, len(observed) // 7)


def test_pooling_beats_slot_means_when_days_are_alike():
    truth = np.tile(5 + 4 * np.sin(np.arange(96) / 15), 7)
    counts = np.random.default_rng(4).poisson(3 * truth)
    value, chosen = pooled(counts, 3)
    assert np.std(value - truth) < np.std(counts / 3 - truth) / 4
    assert chosen == ("same", "same")


def test_pooling_yields_to_slot_means_when_counts_are_large():
    counts = np.random.default_rng(5).uniform(1e6, 1e7, 7 * 24).round()
    value, chosen = pooled(counts, 2)
    assert value == pytest.approx(counts / 2, rel=1e-4)
    assert chosen == ("each", "each")


def test_explicit_sharing_is_exact():
    rates = pooled(
        np.random.default_rng(6).poisson(500, 7 * 24) * np.repeat(np.arange(1, 8), 24), 1, "weekend", "same"
    )[0]
    days = rates.reshape(7, 24)
    assert days[:5] == pytest.approx(np.tile(days[0], (5, 1)))
    assert days[6] / days[0] == pytest.approx(6.5 / 3, rel=0.02)


@given(st.integers(3, 60), st.floats(0.1, 1e5), st.integers(0, 99))
def test_banded_smoother_matches_the_dense_solution(size, penalty, seed):
    rng = np.random.default_rng(seed)
    values, weights, fitted = rng.normal(size=size), rng.uniform(0.1, 2, size), np.empty(size)
    drift.whittaker(values, weights, penalty, fitted)
    assert fitted == pytest.approx(naive.whittaker(values, weights, penalty), abs=1e-5)


def test_correlation_is_recovered_and_not_invented():
    rng, size = np.random.default_rng(7), 20_000
    hidden, white = rng.normal(size=(2, size))
    for t in range(1, size):
        hidden[t] = 0.9 * hidden[t - 1] + 0.19**0.5 * hidden[t]
    share, rho, _ = noise.correlation(0.6**0.5 * hidden + 0.4**0.5 * white, np.ones(size))
    assert (share, rho) == pytest.approx((0.6, 0.9), abs=0.05)
    assert noise.correlation(white, np.ones(size))[:2] == (0, 0)


@given(st.floats(0.01, 1e7), st.sampled_from([emissions.POISSON, 0.01, 0.3]))
def test_count_interval_matches_exact_quantiles(mean, dispersion):
    law = naive.law(mean, dispersion)
    low, high = tails.count_interval(np.array([mean]), np.array([dispersion]), 0.95)
    assert [low[0], high[0]] == pytest.approx(law.ppf([0.025, 0.975]), abs=(mean > 60) * (1 + 0.02 * law.std()))


@given(st.floats(1e-3, 1e7), st.floats(-8, 60))
def test_poisson_tail_matches_its_sum(rate, z):
    count = max(round(rate + z * rate**0.5), 0)
    terms = stats.poisson.logpmf(np.arange(count, count + 20 * rate**0.5 + 200), rate)
    found = tails.poisson_log10p(np.array([count], float), np.array([rate]))[0]
    assert found == pytest.approx(special.logsumexp(terms) / np.log(10), rel=1e-6, abs=1e-6)
