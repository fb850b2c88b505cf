"""log and exp in plain arithmetic, good to about 1e-15.

A loop that calls libm stays scalar. One that calls these compiles to SIMD, and is several times faster.
"""

import math

import numpy as np

from duckevents_udfs.jit import inline

_LN2 = math.log(2.0)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**52


@inline
def log(x: float) -> float:
    """For positive, finite, normal x. With x = 2^k m and m near 1, log m = 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _SQRT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    u = s * s
    tail = 1 / 11 + u * (1 / 13 + u * (1 / 15 + u * (1 / 17 + u * (1 / 19))))
    return np.int32(k) * _LN2 + 2.0 * s * (1.0 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * (1 / 9 + u * tail)))))


@inline
def log1p(x: float) -> float:
    """For x > -1. The second term restores what rounding 1 + x lost."""
    u = max(1.0 + x, 1e-300)
    return log(u) + (x - (u - 1.0)) / max(u, 0.5)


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
