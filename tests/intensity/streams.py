"""Made-up series for the tests."""

import numpy as np

MONDAY = np.datetime64("2024-01-01", "us")


def hours(offsets):
    return MONDAY + np.rint(np.asarray(offsets) * 3.6e9).astype(np.int64)


def days(count):
    return hours(24 * np.arange(count))


def office(hour):
    """The relative rate of a place that is busy by day, and less so at weekends."""
    return np.where((hour % 24 >= 8) & (hour % 24 < 18), 2.0, 0.3) * np.where(hour // 24 % 7 >= 5, 0.4, 1.0)


def negative_binomial(rng, means, shape):
    return rng.negative_binomial(shape, shape / (shape + np.asarray(means, float)))


def stacked(times, counts):
    """The columns of several series of counts (series, times)."""
    return {
        "series": np.repeat(np.arange(len(counts)), len(times)),
        "ts": np.tile(times, len(counts)),
        "count": np.ravel(counts),
    }
