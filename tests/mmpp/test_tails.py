"""Tail probabilities and quantiles, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from duckevents_udfs.baseline.families import POISSON
from duckevents_udfs.stats import tails
from tests.mmpp import naive


@given(st.floats(0.01, 1e7), st.sampled_from([POISSON, 0.01, 0.3]))
def test_count_interval_matches_exact_quantiles(mean, dispersion):
    law = naive.law(mean, dispersion)
    low, high = tails.count_interval(np.array([mean]), np.array([dispersion]), stats.norm.ppf(0.975))
    assert [low[0], high[0]] == pytest.approx(law.ppf([0.025, 0.975]), abs=(mean > 60) * (1 + 0.02 * law.std()))


@given(st.floats(1e-3, 1e7), st.floats(-8, 60))
def test_poisson_tail_matches_its_sum(rate, z):
    count = max(round(rate + z * rate**0.5), 0)
    terms = stats.poisson.logpmf(np.arange(count, count + 20 * rate**0.5 + 200), rate)
    found = tails.poisson_log10p(np.array([count], float), np.array([rate]))[0]
    assert found == pytest.approx(special.logsumexp(terms) / np.log(10), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("shape", [1, 4, 1e4])
def test_gamma_interval_is_exact(shape):
    low, high = tails.gamma_interval(np.array([1.0]), np.array([1 / shape]), 0.95)
    assert [low[0], high[0]] == pytest.approx(stats.gamma(shape, scale=1 / shape).ppf([0.025, 0.975]))
