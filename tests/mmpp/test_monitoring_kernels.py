"""Monitoring's kernels, against plain versions of what they keep track of."""

import numpy as np
import pytest
from scipy import signal

from duckevents_udfs.mmpp.monitoring import alarms, level

LEVELS = 1.09 ** np.arange(56)


def fresh_alarms():
    state = np.zeros(1, alarms.ALARMS)[0]
    state.widths = 3
    state.spreads[:] = 1 + np.arange(6) / 10
    return state


def test_strength_is_the_largest_of_the_moving_sums():
    scores, state = np.random.default_rng(0).normal(size=200), fresh_alarms()
    found = np.array([alarms.add_score(state, score, 10.0) for score in scores])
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


def test_level_is_holts_smoothers_weighted_by_their_losses():
    totals = 1e6 * np.exp(np.random.default_rng(2).normal(0.002, 0.01, 60).cumsum())
    tracker = np.zeros(1, level.TRACKER)[0]
    tracker.lasting = 99
    gains = np.array(level.GAINS)
    logs, slopes, losses = np.zeros((3, 4))
    for total in totals:
        tracker.variance = 0.05**2
        level.add_bin(tracker, total, total, 1e6 * np.exp(tracker.log), 1.0)
        level.end_block(tracker)

        errors = np.log(total / 1e6) - logs
        losses = 0.985 * losses + 2.5 * np.log1p((errors / 0.05) ** 2 / 4)
        slopes = (slopes + 0.1 * gains**2 * errors) * (1 - 0.02 * gains / gains[-1])
        logs = logs + gains * errors + slopes
        assert tracker.log == pytest.approx(np.average(logs, weights=np.exp(-losses)), abs=1e-5)
