"""The hidden chain's kernels, against enumeration of every path."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from duckevents_udfs.mmpp.chain import emissions
from duckevents_udfs.mmpp.chain.filtering import hmm_filter
from duckevents_udfs.mmpp.chain.smoothing import hmm_smoother
from duckevents_udfs.mmpp.paper.states import sample_states
from duckevents_udfs.mmpp.stored.format1.copula import copula_posterior
from tests.mmpp import naive

TRANSITIONS = np.array([[0.9, 0.06, 0.04], [0.25, 0.7, 0.05], [0.3, 0.1, 0.6]])


def filtered(likelihood, column):
    result = np.empty((len(column), 3))
    return result, hmm_filter(likelihood, column, TRANSITIONS, result)


@given(st.integers(0, 999), st.integers(1, 6))
def test_smoothing_and_likelihood_match_enumeration(seed, bins):
    rng = np.random.default_rng(seed)
    likelihood, column = rng.lognormal(0, 3, (3, 4)), rng.integers(0, 4, bins)
    weights = naive.path_weights(likelihood[:, column], TRANSITIONS)
    result, total = filtered(likelihood, column)
    smoothed = np.zeros((bins, 3))
    hmm_smoother(likelihood, column, TRANSITIONS, result, 1.0, smoothed)
    assert smoothed == pytest.approx(naive.marginals(weights), abs=1e-10)
    assert total == pytest.approx(np.log(sum(weights.values())))


@pytest.mark.parametrize(("lowest", "highest"), [(-3, 0), (0, 3), (-150, 150)])
def test_long_series_neither_overflow_nor_underflow(lowest, highest):
    likelihood = np.exp(np.random.default_rng(0).uniform(lowest, highest, (3, 1500)))
    posterior, log_likelihood = naive.log_forward_backward(likelihood, TRANSITIONS)
    result, total = filtered(likelihood, np.arange(1500))
    smoothed = np.zeros((1500, 3))
    hmm_smoother(likelihood, np.arange(1500), TRANSITIONS, result, 1.0, smoothed)
    assert smoothed == pytest.approx(posterior, abs=1e-8)
    assert total == pytest.approx(log_likelihood)


@given(st.integers(0, 999), st.integers(1, 6))
def test_copula_with_no_shared_variance_is_the_plain_chain(seed, bins):
    rng = np.random.default_rng(seed)
    likelihood, scores = rng.lognormal(0, 3, (3, bins)), rng.normal(size=(3, bins))
    posterior = copula_posterior(likelihood, scores, np.zeros(bins), 0.7, TRANSITIONS)
    assert posterior == pytest.approx(naive.marginals(naive.path_weights(likelihood, TRANSITIONS)), abs=1e-10)


def test_sampled_paths_match_enumeration():
    likelihood = np.column_stack([naive.likelihoods(count, 20, 0, 12, 5) for count in (21, 31, 29, 11)])
    weights = naive.path_weights(likelihood, TRANSITIONS)
    result, _ = filtered(likelihood, np.arange(4))
    rng, path, seen = np.random.default_rng(1), np.zeros(4, np.int8), Counter()
    for _ in range(20_000):
        sample_states(result, TRANSITIONS, rng, path)
        seen[tuple(path)] += 1 / 20_000
    assert max(abs(seen[path] - weight / sum(weights.values())) for path, weight in weights.items()) < 0.01


def test_emissions_are_normal_densities_at_the_likeliest_shift():
    scores = np.linspace(-6, 6, 25)
    likelihood = np.empty((3, 25))
    emissions.emission_likelihoods(scores, np.full(25, 10.0), np.full(25, 10.0), 2.0, np.empty(0), likelihood)
    shifts = np.arange(2, 8, 0.25)[:, None]
    for state, sign in ((1, 1), (2, -1)):
        densest = stats.norm.pdf(scores, sign * shifts).max(axis=0)
        assert likelihood[state] == pytest.approx(densest / stats.norm.pdf(scores), rel=1e-6)
    assert (likelihood[0] == 1).all()
