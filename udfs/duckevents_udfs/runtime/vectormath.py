"""Arithmetic that compiles to SIMD: a sum, and log and exp that are good to about 1e-15.

A loop that calls libm stays scalar. One that calls these is several times faster.
"""

import math

import numpy as np

from duckevents_udfs.runtime.jit import Floats, inline, vector_kernel

_LN2 = math.log(2.0)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**52


@vector_kernel
def total_of(values: Floats) -> float:
    """The sum, in whatever order vectorises."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@inline
def _twice_atanh(s: float) -> float:
    """For |s| up to 0.2."""
    u = s * s
    v = u * u
    even = 1.0 + v * (1 / 5 + v * (1 / 9 + v * (1 / 13 + v * (1 / 17))))
    odd = 1 / 3 + v * (1 / 7 + v * (1 / 11 + v * (1 / 15 + v * (1 / 19))))
    return 2.0 * s * (even + u * odd)


@inline
def log(x: float) -> float:
    """For positive, finite, normal x. With x = 2^k m and m near 1, log m = 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _SQRT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    return np.int32(k) * _LN2 + _twice_atanh((m - 1.0) / (m + 1.0))


@inline
def log_ratio(a: float, b: float, difference: float) -> float:
    """log(a / b) in a single division. Given a - b apart, it stays precise where a and b round to the same."""
    bits = np.float64(b).view(np.int64)
    k = (np.float64(a).view(np.int64) - bits + (1 << 51)) >> 52
    near = np.int64(bits + (k << 52)).view(np.float64)
    return np.int32(k) * _LN2 + _twice_atanh((a - near if k else difference) / (a + near))


@inline
def log1p(x: float) -> float:
    """For x > -1."""
    return log_ratio(max(1.0 + x, 1e-300), 1.0, x)


@inline
def exp(x: float) -> float:
    """With x clamped to ±700, so the result is always positive and finite."""
    x = min(max(x, -700.0), 700.0)
    shifted = x * (1.0 / _LN2) + _ROUNDER
    r = x - (shifted - _ROUNDER) * _LN2
    u = r * r
    even = 1.0 + u * (1 / 2 + u * (1 / 24 + u * (1 / 720 + u * (1 / 40320 + u * (1 / 3628800 + u * (1 / 479001600))))))
    odd = 1.0 + u * (1 / 6 + u * (1 / 120 + u * (1 / 5040 + u * (1 / 362880 + u * (1 / 39916800)))))
    return (even + r * odd) * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
