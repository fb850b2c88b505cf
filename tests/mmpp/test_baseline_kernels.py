"""The baseline's kernels, against slow and obvious versions."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from duckevents_udfs.mmpp.baseline.slots import Moments
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from duckevents_udfs.mmpp import period
from duckevents_udfs.mmpp.baseline import blocks, level, pooling, shifts, wander, whittaker
from duckevents_udfs.stats import medians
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


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), min_size=1, max_size=40), st.integers(0, 8))
def test_medians_match_numpys(values, reach):
    values = np.array([*values, 1.0])
    assert medians.median(values) == np.nanmedian(values)
    assert medians.running_median(values, reach)[~np.isnan(values)] == pytest.approx(
        naive.running_median(values, reach)
    )


@given(st.integers(1, 9), st.integers(0, 8), st.integers(0, 99))
def test_block_totals_sum_the_learned_bins(size, offset, seed):
    rng = np.random.default_rng(seed)
    counts, mean, learn = rng.random(50), rng.random(50), rng.random(50) < 0.8
    block = (np.arange(50) + offset % size) // size
    observed, exposure = blocks.block_totals(counts, mean, learn, blocks.Blocking(size, offset % size, 4, 1))
    assert observed == pytest.approx(np.bincount(block, counts * learn))
    assert exposure == pytest.approx(np.bincount(block, mean * learn))


def test_level_is_a_line_through_its_nodes_whose_slope_then_fades():
    nodes = level.Level(np.array([0.0, 4.5, 20.0]), np.array([1.0, 2.0, 0.5]), np.zeros(3), 0.1, 10.0, 0.01)
    factor, variance = level.evaluate(nodes, -3, 60)
    bins = np.arange(-3, 57)
    beyond = np.maximum(bins - 20, 0)
    assert np.log(factor) == pytest.approx(np.interp(bins, nodes.bins, nodes.logs) + 1 - np.exp(-beyond / 10))
    assert variance == pytest.approx(0.01 * (beyond + np.maximum(-bins, 0)))


@given(st.integers(0, 99))
def test_a_steps_bin_is_the_likeliest_of_all(seed):
    rng = np.random.default_rng(seed)
    mean = rng.uniform(5, 20, 30)
    counts = rng.poisson(mean * np.where(np.arange(30) < 11, 1, 1.5)).astype(float)
    likelihoods = [stats.poisson.logpmf(counts, mean * np.where(np.arange(30) < t, 1, 1.5)).sum() for t in range(31)]
    assert shifts.likeliest_bin(counts, mean, np.ones(30, bool), 1.0, 1.5) == np.argmax(likelihoods)


def test_wandering_shape_is_what_the_neighbouring_periods_predict():
    bins = np.arange(240)
    mean = np.full(240, 400.0)
    counts = np.rint(mean * (1 + 0.1 * np.sin(bins / 40 + bins % 4)))
    shape = np.ones(240)
    moments = Moments(mean, np.zeros(240))
    share = wander.follow_shape(counts, moments, np.ones(240), bins % 4, 4, np.array([0, 240]), 9.0, shape)
    assert share == 1
    assert shape - 1 == pytest.approx(naive.neighbours_shape(counts, mean, 4, wander.MEMORY, 1))


@given(
    moments=st.lists(st.datetimes(datetime(1850, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=20),
    minutes=st.sampled_from([1, 5, 30, 60, 1440]),
)
def test_slots_count_from_monday_midnight(moments, minutes):
    moments = [moment.replace(microsecond=0) for moment in moments]
    wall = np.array([(moment - datetime(1970, 1, 1)) / timedelta(microseconds=1) for moment in moments])
    expected = [(1440 * moment.weekday() + 60 * moment.hour + moment.minute) // minutes for moment in moments]
    assert period._slots_from_monday(wall, 60e6 * minutes, 7 * 1440 // minutes).tolist() == expected
