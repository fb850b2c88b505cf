"""The kernels of the paper's sampler, against its sums and its distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from duckevents_udfs.baseline.families import POISSON
from duckevents_udfs.mmpp.paper import conjugate, emissions
from tests.mmpp import naive


def weighed(counts, mean, dispersion=POISSON, size=12.0):
    parts = emissions.Parts(*(np.full(len(counts), float(x)) for x in (mean, dispersion, size)), 0.2)
    fit, likelihood = emissions.Fit(*np.empty((2, 3, len(counts)))), np.empty((3, len(counts)))
    emissions.emission_likelihoods(np.array(counts, float), parts, fit, likelihood)
    return fit, likelihood


@given(st.floats(0.05, 300), st.sampled_from([POISSON, 0.05, 0.5]), st.floats(3, 60), st.floats(0, 3))
def test_saddlepoint_is_close_to_the_papers_sums(mean, dispersion, size, ratio):
    count = round(mean * ratio)
    fit, _ = weighed([count], mean, dispersion, size)
    density = np.exp(-fit.deviance) / np.sqrt(2 * np.pi * fit.variance)
    assert density[:, 0] == pytest.approx(naive.likelihoods(count, mean, dispersion, size, 5), rel=0.06)


@pytest.mark.parametrize("mean", [1e2, 1e9, 1e13])
def test_likelihoods_stay_finite_and_pick_the_right_state_at_any_scale(mean):
    _, likelihood = weighed([mean, 50 * mean, 0, np.nan], mean, size=3 * mean**0.5)
    assert np.isfinite(likelihood).all()
    assert list(likelihood.argmax(axis=0)[:3]) == [0, 1, 2]
    assert (likelihood[:, 3] == 1).all()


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
