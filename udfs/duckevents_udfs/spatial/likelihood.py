"""The Gamma-Poisson likelihood ratio of one count."""

import math

import numpy as np

from duckevents_udfs.errors import DataError
from duckevents_udfs.jit import Floats, kernel

_PRODUCT_UP_TO = 16  # counts whose ratio of Gamma functions is a short product
_STIRLING_FROM = 20.0
_LIMIT = 1e18


def mbss_llr(count: Floats, baseline: Floats, effect: Floats, alpha: Floats, beta: Floats) -> Floats:
    arguments = {"count": count, "baseline": baseline, "effect": effect, "alpha": alpha, "beta": beta}
    for name, values in arguments.items():
        least = 0.0 if name in ("count", "baseline") else 1 / _LIMIT
        if (bad := (values < least) | (values > _LIMIT)).any():
            raise DataError(f"{name} is {values[bad][0]:g}. Give a number from {least:g} to {_LIMIT:g}, or NULL.")
    return _log_ratios(count, baseline, effect, alpha, beta)


@kernel
def _log_ratios(count: Floats, baseline: Floats, effect: Floats, alpha: Floats, beta: Floats) -> Floats:
    result = np.empty(len(count))
    for i in range(len(count)):
        result[i] = log_ratio(count[i], math.log1p(baseline[i] / beta[i]), effect[i], alpha[i])
    return result


@kernel
def log_ratio(count: float, exposure: float, effect: float, alpha: float) -> float:
    """ln[Γ(α) Γ(xα + c) / (Γ(xα) Γ(α + c))] - (x - 1) α exposure, where exposure = ln(1 + b/β) and x is the effect."""
    raised, extra = effect * alpha, (effect - 1.0) * alpha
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


@kernel
def _stirling_rest(z: float) -> float:
    u = 1.0 / z
    return u * (1 / 12 - u * u * (1 / 360 - u * u * (1 / 1260 - u * u / 1680)))
