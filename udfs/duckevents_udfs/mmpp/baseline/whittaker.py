"""Whittaker's smoother: weighted least squares with a penalty on second differences (Eilers 2003)."""

import numpy as np

from duckevents_udfs.runtime.jit import Floats, kernel

FLAT = -1.0
STRAIGHT = np.inf
"""Bandwidths for a constant and for a straight line."""

WIDEST = 500.0
"""Past this bandwidth the equations lose their precision, and a line does as well."""

_RIDGE = 1e-13


@kernel
def whittaker(values: Floats, weights: Floats, penalty: float, fitted: Floats) -> None:
    """Minimise Σ w (y - f)² + penalty Σ (second difference of f)², by a banded LDLᵀ. All have shape (n,)."""
    n = len(values)
    near = np.empty(n)
    far = np.empty(n)
    pivot1 = pivot2 = 1.0
    near1 = far1 = far2 = solved1 = solved2 = 0.0
    for i in range(n):
        starts = 1.0 if i + 2 < n else 0.0
        middle = 1.0 if 0 < i < n - 1 else 0.0
        ends = 1.0 if i >= 2 else 0.0
        diagonal = weights[i] + penalty * (starts + 4.0 * middle + ends + _RIDGE)
        pivot = diagonal - near1 * near1 * pivot1 - far2 * far2 * pivot2
        inverse = 1.0 / pivot
        solved = weights[i] * values[i] - near1 * solved1 - far2 * solved2
        near[i] = (-2.0 * penalty * (starts + middle) - far1 * near1 * pivot1) * inverse
        far[i] = penalty * starts * inverse
        fitted[i] = solved * inverse
        pivot2, pivot1 = pivot1, pivot
        solved2, solved1 = solved1, solved
        far2, far1 = far1, far[i]
        near1 = near[i]
    next1 = next2 = 0.0
    for i in range(n - 1, -1, -1):
        fitted[i] -= near[i] * next1 + far[i] * next2
        next2, next1 = next1, fitted[i]


@kernel
def smooth(values: Floats, weights: Floats, bandwidth: float, fitted: Floats) -> None:
    """Fill `fitted` with a constant, a line, or a curve that bends over about `bandwidth` points."""
    n = len(values)
    total = 1e-300
    centre = mean = 0.0
    for i in range(n):
        total += weights[i]
        centre += weights[i] * i
        mean += weights[i] * values[i]
    centre /= total
    mean /= total
    moment = 1e-9 * total
    rise = 0.0
    for i in range(n):
        moment += weights[i] * (i - centre) ** 2
        rise += weights[i] * (i - centre) * (values[i] - mean)
    slope = 0.0 if bandwidth == FLAT else rise / moment
    if bandwidth in (FLAT, STRAIGHT) or n < 3:
        for i in range(n):
            fitted[i] = mean + slope * (i - centre)
        return
    # The line is taken out first, so that rounding errors are relative to the bends alone.
    bends = np.empty(n)
    for i in range(n):
        bends[i] = values[i] - mean - slope * (i - centre)
    whittaker(bends, weights, total / n * bandwidth**4, fitted)
    for i in range(n):
        fitted[i] += mean + slope * (i - centre)
