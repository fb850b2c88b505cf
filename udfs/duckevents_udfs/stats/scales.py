"""Robust scales, each of which is the standard deviation if the noise is normal."""

import math

from duckevents_udfs.runtime.jit import Floats, kernel, vector_kernel

NORMAL_QUARTILE = 0.6745
"""The upper quartile of a standard normal, which is also its median absolute deviation."""
NORMAL_DECILE = 1.2816
"""Its 90th percentile."""

_NORMAL_MEAN_DISTANCE = math.sqrt(2.0 / math.pi)


@kernel
def quartile_scale(rising: Floats) -> float:
    """From the interquartile range of sorted values."""
    n = len(rising)
    return (rising[n - 1 - n // 4] - rising[n // 4]) / (2.0 * NORMAL_QUARTILE)


@vector_kernel
def mean_distance_scale(values: Floats) -> float:
    """From the mean distance of the values from their mean. It needs no sort."""
    mean = distance = 0.0
    for i in range(len(values)):
        mean += values[i]
    mean /= len(values)
    for i in range(len(values)):
        distance += abs(values[i] - mean)
    return distance / len(values) / _NORMAL_MEAN_DISTANCE


@vector_kernel
def step_scale(values: Floats) -> float:
    """From the mean step between neighbours, to which slow variation adds little. It needs two values."""
    total = 0.0
    for i in range(len(values) - 1):
        total += abs(values[i + 1] - values[i])
    return total / (len(values) - 1) / (math.sqrt(2.0) * _NORMAL_MEAN_DISTANCE)
