"""The radix sort and the medians, against NumPy's."""

import numpy as np
import pytest

from duckevents_udfs.rank import sorting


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
    assert list(sorting.running_median(values)[2:-2]) == [np.median(values[i : i + 5]) for i in range(46)]
