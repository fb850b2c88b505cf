"""The Gamma-Poisson likelihood ratio of one count (the paper's section 4.1)."""

import math

import numpy as np

from duckevents_udfs.data.errors import DataError
from duckevents_udfs.runtime import vectormath
from duckevents_udfs.runtime.jit import Floats, inline, kernel

PAPER_MAGNITUDES = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3, 4)
EXPLOSIVE_MAGNITUDES = (8, 20, 50, 125, 320, 800)
"""A magnitude raises the Gamma's shape, which does not lengthen its tail. So where counts are noisy, the paper's
explain a count of a hundred times its baseline hardly better than no event does.
"""
MAGNITUDES = np.array(PAPER_MAGNITUDES + EXPLOSIVE_MAGNITUDES)  # θ
EXPLOSIVE_CHANCE = 0.01

_N = len(MAGNITUDES)
_TABLED = 20  # counts under this come again and again
_PLAIN_BELOW = 1e5  # arguments whose ln Γ can be subtracted with an error under 1e-9
_PRODUCT_UP_TO = 16  # counts whose ratio of Gamma functions is a short product
_STIRLING_FROM = 20.0
_LIMIT = 1e18


def mbss_llr(count: Floats, baseline: Floats, effect: Floats, alpha: Floats, beta: Floats) -> Floats:
    """`log_ratio` of each count, as a SQL function; NaN where an argument is."""
    arguments = {"count": count, "baseline": baseline, "effect": effect, "alpha": alpha, "beta": beta}
    for name, values in arguments.items():
        least = 0.0 if name in ("count", "baseline") else 1 / _LIMIT
        if (bad := (values < least) | (values > _LIMIT)).any():
            raise DataError(f"{name} is {values[bad][0]:g}. Give a number from {least:g} to {_LIMIT:g}, or NULL.")
    return _log_ratios(count, baseline, effect, alpha, beta)


@kernel
def _log_ratios(count: Floats, baseline: Floats, effect: Floats, alpha: Floats, beta: Floats) -> Floats:
    """`log_ratio` of each entry."""
    result = np.empty(len(count))
    for i in range(len(count)):
        result[i] = log_ratio(count[i], math.log1p(baseline[i] / beta[i]), effect[i], alpha[i])
    return result


@kernel
def cell_ratios(counts: Floats, baselines: Floats, multipliers: Floats, alpha: float, beta: float, out: Floats) -> None:
    """out[I × magnitudes] = `log_ratio` of each whole count, sharing what it can; 0 if unobserved."""
    table = np.zeros((_TABLED + 1, _N))  # its last row is for the count in hand
    offsets = np.empty(_N)
    plain = _PLAIN_BELOW - alpha
    log_gamma = math.lgamma(alpha)
    for j in range(_N):
        raised = multipliers[j] * alpha
        offsets[j] = log_gamma - math.lgamma(raised)
        plain = min(plain, _PLAIN_BELOW - raised)
        ratio = 1.0
        for c in range(1, _TABLED):
            ratio *= (raised + (c - 1)) / (alpha + (c - 1))
            table[c, j] = ratio
    for c in range(1, _TABLED):
        for j in range(_N):
            table[c, j] = vectormath.log(table[c, j])
    for i in range(len(counts)):
        count = counts[i]
        exposure = alpha * math.log1p(baselines[i] / beta)
        if math.isnan(count + exposure):
            count = exposure = 0.0
        if count >= max(plain, _TABLED):
            for j in range(_N):
                table[_TABLED, j] = log_ratio(count, 0.0, multipliers[j], alpha)
        elif count >= _TABLED:
            null = _stirling(alpha + count)
            for j in range(_N):
                table[_TABLED, j] = _stirling(multipliers[j] * alpha + count) - null + offsets[j]
        row = int(min(count, _TABLED))
        for j in range(_N):
            out[i * _N + j] = table[row, j] - (multipliers[j] - 1.0) * exposure


@kernel
def log_ratio(count: float, exposure: float, effect: float, alpha: float) -> float:
    """ln[Γ(α) Γ(xα + c) / (Γ(xα) Γ(α + c))] - (x - 1) α exposure, where exposure = ln(1 + b/β) and x is the effect."""
    raised = effect * alpha
    extra = (effect - 1.0) * alpha
    if count <= _PRODUCT_UP_TO and count == np.floor(count):
        ratio = 1.0
        for j in range(int(count)):
            ratio *= (raised + j) / (alpha + j)
        return math.log(ratio) - extra * exposure
    # Pair the four Gamma functions so that the differences are the smaller ones.
    if count < abs(extra):
        return _log_rise(raised, raised + count, count) - _log_rise(alpha, alpha + count, count) - extra * exposure
    return _log_rise(alpha + count, raised + count, extra) - _log_rise(alpha, raised, extra) - extra * exposure


@kernel
def _log_rise(z: float, end: float, by: float) -> float:
    """ln Γ(end) - ln Γ(z), where end = z + by. Subtracting the two would lose every digit for large z."""
    if min(z, end) < _STIRLING_FROM:
        return math.lgamma(end) - math.lgamma(z)
    growth = math.log1p(by / z) if by > -0.5 * z else math.log(end / z)
    return (z - 0.5) * growth + by * (math.log(end) - 1.0) + (_stirling_rest(end) - _stirling_rest(z))


@inline
def _stirling(z: float) -> float:
    """ln Γ(z), less a constant."""
    return (z - 0.5) * vectormath.log(z) - z + _stirling_rest(z)


@inline
def _stirling_rest(z: float) -> float:
    u = 1.0 / z
    return u * (1 / 12 - u * u * (1 / 360 - u * u * (1 / 1260 - u * u / 1680)))
