"""The log likelihood ratio of a window, and a cheap bound on it.

All the statistics are one G-test: the sum of O ln(O/E) over the cells of a table. The cells are the cases inside and
outside the window and, for the Bernoulli model, the controls (Kulldorff 1997, "A spatial scan statistic"). What a model
does not fix is infinite: with infinite `cases` the ratio is Neill's expectation-based one, c ln(c/e) + e - c.
"""

import numpy as np

from duckevents_udfs.runtime import vectormath
from duckevents_udfs.runtime.jit import inline, kernel

TIE = 1e-10  # scores this close, relatively, are the same sum in another order

_ROUNDING = 1e-12  # an excess under this share of the count is none
_TINY = 1e-200  # keeps a division by an expected count of zero finite
_AS_GOOD_AS_INFINITE = 1e100
_LARGEST_COEFFICIENT = 1e30  # fits a float32


@kernel
def signed_ratio(count: float, expected: float, cases: float, controls_per_case: float) -> float:
    """A window's log likelihood ratio, negated if it has fewer cases than expected. `cases` is the study's total."""
    excess = count - expected
    if abs(excess) <= _ROUNDING * count or cases - expected <= _ROUNDING * expected:
        return 0.0
    outside = min(cases, _AS_GOOD_AS_INFINITE) - expected
    ratio = _cell(expected, excess) + _cell(outside, -excess)
    if controls_per_case < np.inf:
        ratio += _cell(expected * controls_per_case, -excess) + _cell(outside * controls_per_case, excess)
    return ratio if excess > 0.0 else -ratio


@inline
def _cell(expected: float, excess: float) -> float:
    """O ln(O/E), where O = E + excess."""
    return max(expected + excess, 0.0) * vectormath.log1p(excess / max(expected, _TINY))


@inline
def bound_coefficients(expected: float, cases: float, controls_per_case: float, sign: float) -> tuple[float, float]:
    """(a, b) such that a window with x more cases than expected, or x fewer if sign is -1, scores at most x²(a + bx).

    A cell that rises adds at most x²/2E, which is half its term of Pearson's chi-square. One that falls adds
    at most x³/2E² more.
    """
    inside = 1.0 / max(expected, _TINY)
    outside = 1.0 / max(cases - expected, _TINY)
    per_control = 1.0 / max(controls_per_case, _TINY)
    falling_cases = outside if sign > 0.0 else inside
    falling_controls = (inside if sign > 0.0 else outside) * per_control
    quadratic = 0.5 * (inside + outside) * (1.0 + per_control)
    cubic = 0.5 * (falling_cases * falling_cases + falling_controls * falling_controls)
    return min(quadratic, _LARGEST_COEFFICIENT), min(cubic, _LARGEST_COEFFICIENT)
