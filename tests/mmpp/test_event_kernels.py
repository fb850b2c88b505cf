"""The kernels that judge events, against their definitions and SciPy's distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from duckevents_udfs.mmpp.events import null, prevalence, windows
from tests.mmpp import naive


@pytest.mark.parametrize("freedom", [3, 7, 30])
def test_students_t_is_made_normal(freedom):
    for score in (-5, -3, 0.5, 2, 4):
        exact = np.sign(score) * stats.norm.isf(stats.t.sf(abs(score), freedom))
        assert null.made_normal(2.0 * score + 1, 1.0, 2.0, float(freedom)) == pytest.approx(exact, rel=0.07)


def test_no_tail_makes_noise_of_what_is_very_far_out():
    assert null.made_normal(-20.0, 0.0, 1.0, 3.0) == -10


def measured(scores):
    ones = np.ones(len(scores))
    return null.measure(scores, ones, ones, ones)[0]


def test_null_has_the_tails_of_the_noise():
    rng = np.random.default_rng(0)
    assert measured(rng.normal(size=20_000)).freedom == null.GAUSSIAN
    assert measured(0.8 * rng.standard_t(4, 20_000)).freedom == pytest.approx(4, abs=1)


def test_null_has_the_spreads_of_correlated_sums():
    scores = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(1).normal(size=100_000))
    lags = [np.abs(np.subtract.outer(np.arange(width), np.arange(width))) for width in (1, 2, 4, 8, 16, 32)]
    assert measured(scores).spreads[:6] == pytest.approx(
        [np.sqrt((0.8**lag).sum() / len(lag)) for lag in lags], rel=0.05
    )


@given(st.integers(0, 999), st.integers(1, 60))
def test_best_window_is_nearly_the_best_of_every_width(seed, size):
    values, spreads = np.random.default_rng(seed).normal(0.7, 1, size), np.array([1, 1.2, 1.3, 1.7])
    values[0] = abs(values[0])
    totals = np.concatenate([[0], values.cumsum()])
    start, end, found = windows.best_window(totals, np.arange(size + 1.0), spreads, 0, size, 1.0)
    assert found == pytest.approx(naive.best_window(values[start:end], spreads, [end - start]))
    assert found >= naive.best_window(values, spreads, range(1, min(size, 8) + 1)) - 1e-9
    assert found >= 0.85 * naive.best_window(values, spreads, range(1, size + 1))


@given(st.integers(0, 999), st.integers(1, 80))
def test_proposed_runs_are_those_that_may_hold_a_candidate(seed, size):
    rng = np.random.default_rng(seed)
    scores, posterior = rng.normal(0, 2, size), rng.dirichlet([2, 0.7, 0.4], size)
    assert windows._proposed_runs(scores, posterior).tolist() == naive.proposed_runs(scores, posterior)


@given(st.floats(2, 8), st.floats(1e-5, 0.1))
def test_probability_is_the_events_share_of_the_density(strength, rate):
    events = rate * stats.pareto(1, scale=2).pdf(strength)
    assert prevalence.event_probability(strength, rate) == pytest.approx(events / (events + stats.norm.pdf(strength)))
