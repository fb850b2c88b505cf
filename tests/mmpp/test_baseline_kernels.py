"""The baseline's kernels, against slow and obvious versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from duckevents_udfs.mmpp.baseline import pooling, whittaker
from tests.mmpp import naive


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
    whittaker.whittaker(values, weights, penalty, fitted)
    assert fitted == pytest.approx(naive.whittaker(values, weights, penalty), abs=1e-5)
