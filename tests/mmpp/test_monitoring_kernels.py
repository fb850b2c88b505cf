"""Monitoring's kernels, against plain versions of what they keep track of."""

import numpy as np
import pytest
from scipy import signal

from duckevents_udfs.baseline import tuning
from duckevents_udfs.mmpp.monitoring import alarms, level
from tests.baseline import naive

LEVELS = 1.09 ** np.arange(56)


def fresh_alarms():
    state = np.zeros(1, alarms.ALARMS)[0]
    state.widths = 3
    state.spreads[:] = 1 + np.arange(6) / 10
    return state


def test_strength_is_the_largest_of_the_moving_sums():
    scores, state = np.random.default_rng(0).normal(size=200), fresh_alarms()
    found = np.array([alarms.add_score(state, score, 0.0, 10.0) for score in scores])
    sums = [
        signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], scores) / spread
        for memory, spread in ((0, 1), (2 / 3, 1.1), (8 / 9, 1.2))
    ]
    assert found[:, 0] == pytest.approx(np.max(sums, axis=0).clip(0))
    assert found[:, 1] == pytest.approx(-np.min(sums, axis=0).clip(None, 0))


def test_crossings_are_the_alarms_that_each_threshold_would_have_given():
    strengths, state = np.random.default_rng(1).exponential(1.5, 500), fresh_alarms()
    for strength in strengths:
        alarms.judge(state, strength, 0.0, -1, 0.0, 365.0)
    for threshold, counted in zip(LEVELS[1:30], state.crossings[1, 1:30], strict=True):
        raised, on = 0, False
        for strength in strengths:
            raised += strength >= threshold and not on
            on = strength >= (0.8 * threshold if on else threshold)
        assert counted == raised


def test_level_is_the_dense_forecast_from_the_blocks_so_far():
    values, steps = np.random.default_rng(2).normal(0.1, 0.3, 30).cumsum(), np.array([0.1, 0.01, 0.2, 1.0])
    tracker = np.zeros(1, level.TRACKER)[0]
    tracker.covariance[[3, 5]] = steps[1:3] / (1 - np.square([tuning.SLOPE_MEMORY, tuning.PASSING_MEMORY]))
    covariances = naive.level_and_passing(31, steps, tuning.SLOPE_MEMORY, tuning.PASSING_MEMORY)
    for seen, value in enumerate(values, 1):
        tracker.observed, tracker.expected, tracker.exposure, tracker.variance = value, tracker.level, 1, 1
        tracker.precision, tracker.weighted = 4, 4 * (value - tracker.level)
        level.end_block(tracker, level.IDENTITY, steps, 99.0, 1.0)
        dense = naive.regression(
            np.append(values, 0), 4.0 * (np.arange(31) < seen), np.zeros((31, 1)), np.ones(1), *covariances
        )
        assert tracker.level == pytest.approx(dense[2][seen], abs=1e-9)
