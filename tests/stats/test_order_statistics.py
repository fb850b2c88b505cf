"""The radix sort, the medians and the scales, against NumPy's."""

import numpy as np
import pytest

from duckevents_udfs.stats import neighbours, scales, sorting


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("n", [1, 2, 7, 300, 100_000])
def test_the_order_is_numpys_stable_one(rng, n):
    noise = rng.standard_normal(n)
    far_apart = noise + 1e12 * rng.integers(0, 3, n)
    extreme = rng.choice([-np.inf, -1e308, -0.0, 0.0, 5e-324, 1e308, np.inf], n)
    for values in (noise, noise.round(1), 1e-200 * noise, far_apart, extreme, np.exp(30 * noise), -np.sort(noise)):
        assert np.array_equal(sorting.argsort(values), np.argsort(values, kind="stable"))


def test_quantiles_and_running_medians_are_numpys(rng):
    values = rng.standard_normal(50).round(1)
    for share in (0.0, 0.1, 0.5, 1.0):
        assert sorting.quantile(values, share) == pytest.approx(np.quantile(values, share))
    assert list(neighbours.median_of_five(values)[2:-2]) == [np.median(values[i : i + 5]) for i in range(46)]


@pytest.mark.parametrize("reach", [0.3, 2.0, 9.0, 1e9])
def test_the_median_of_neighbours_is_that_of_as_many_on_either_side(rng, reach):
    times = np.cumsum(rng.exponential(1, 200).round(1) ** 2)
    values = rng.standard_normal(200).round(1)
    expected = []
    for i, time in enumerate(times):
        before = values[:i][time - times[:i] <= reach][::-1]
        after = values[i + 1 :][times[i + 1 :] - time <= reach]
        side = max(min(len(before), len(after)), 1)
        near = [*before[:side], *after[:side]]
        expected.append(np.median(near) if near else np.nan)
    found = neighbours.median_of_neighbours(times, values, sorting.argsort(values), reach, np.zeros(1, np.uint8))
    assert found == pytest.approx(expected, nan_ok=True)


def test_each_scale_is_the_deviation_of_normal_noise_and_steps_ignore_a_slow_wave(rng):
    noise = rng.normal(5, 3, 20_000)
    wave = 50 * np.sin(np.arange(20_000) / 1000)
    found = scales.quartile_scale(np.sort(noise)), scales.mean_distance_scale(noise), scales.step_scale(noise + wave)
    assert found == pytest.approx((3, 3, 3), rel=0.03)
