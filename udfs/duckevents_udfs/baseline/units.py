"""How the noise divides into a part that grows with the mean and one that grows with its square."""

import math

import numpy as np

from duckevents_udfs.baseline.families import IDENTITY, LOG, POISSON, TINY, Moments, count_deviance
from duckevents_udfs.baseline.grain import Grain
from duckevents_udfs.baseline.noise import FEW
from duckevents_udfs.runtime.jit import Floats, inline, kernel, vector_kernel
from duckevents_udfs.runtime.vectormath import log

_SAMPLE = 512  # bins from which the unit is chosen
_UNIT_SHARES = (0.001, 0.02, 0.1, 0.3, 0.6, 1.0)  # of the variance, that are tried for it
_COUNTING_EVIDENCE = 4.0  # the log-likelihood by which multiples of a quantum must favour another unit
_APPROXIMATION = 0.15  # the error in that of each small count
_SMALL_SHARE = 0.1  # of the bins, that must be within a few units of zero to show a unit


@inline
def information_of(link: int, variance: float, unit: float) -> float:
    """Of a squared residual about its variance. That of a small count is mostly chance."""
    return 1.0 / (2.0 + (0.0 if link == IDENTITY else unit * unit / variance))


@vector_kernel
def _dispersion_given(link: int, squares: Floats, slope: Floats, weight: Floats, unit: float, start: float) -> float:
    """By Fisher's scoring."""
    dispersion = start
    for _ in range(3):
        excess = information = TINY
        for t in range(len(squares)):
            variance = slope[t] * (unit + dispersion * slope[t])
            share = slope[t] * slope[t] / variance
            own = weight[t] * information_of(link, variance, unit) * share
            excess += own * (squares[t] / variance - 1.0)
            information += own * share
        dispersion = max(dispersion + excess / information, 0.0)
    return dispersion


@vector_kernel
def _likelihood(link: int, sample: Floats, unit: float, dispersion: float) -> float:
    """By the saddlepoint approximation: a mass where a value is at its bound, and a density elsewhere."""
    values, exposure, mean, slope, weight = sample[0], sample[1], sample[2], sample[3], sample[4]
    total = 0.0
    if link == IDENTITY:
        for t in range(len(values)):
            variance = slope[t] * (unit + dispersion * slope[t])
            total += weight[t] * ((values[t] - mean[t]) ** 2 / variance + log(variance))
        return -0.5 * total
    for t in range(len(values)):
        # A share is taken as a count of its rarer outcome.
        turned = link != LOG and mean[t] > 0.5 * exposure[t]
        value = exposure[t] - values[t] if turned else values[t]
        deviance = count_deviance(
            value / unit, max((exposure[t] - mean[t] if turned else mean[t]) / unit, 1e-12), dispersion + POISSON
        )
        density = log((value + unit / 6) * (unit + dispersion * value))
        total += weight[t] * (deviance + (density if value > 0.0 else 0.0))
    return -0.5 * total


@kernel
def choose_law(
    link: int,
    values: Floats,
    exposure: Floats,
    moments: Moments,
    bounded: Floats,
    weight: Floats,
    scale: Floats,
    grain: Grain,
) -> tuple[float, float]:
    """The likeliest unit, and the dispersion that goes with it. The bins' noise is `scale` times theirs."""
    sample = np.empty((6, _SAMPLE))
    n = 0
    for i in range(min(_SAMPLE, len(values))):
        # By the golden ratio, which keeps in step with no period.
        t = i if len(values) <= _SAMPLE else int(i * 0.6180339887498949 % 1.0 * len(values))
        if weight[t] > 0.0:
            own = scale[min(t, len(scale) - 1)]
            value = values[t] if own == 1.0 else moments.mean[t] + (values[t] - moments.mean[t]) / math.sqrt(own)
            sample[0, n], sample[1, n] = value if link == IDENTITY else max(value, 0.0), exposure[t]
            sample[2, n], sample[3, n], sample[4, n] = moments.mean[t], moments.slope[t], weight[t]
            sample[5, n] = bounded[t] / own
            n += 1
    sample = sample[:, :n].copy()
    squares = slopes = slope_squares = small = TINY
    for t in range(n):
        small += sample[0, t] < FEW * grain.quantum
        squares += sample[4, t] * sample[5, t]
        slopes += sample[4, t] * sample[3, t]
        slope_squares += sample[4, t] * sample[3, t] ** 2
    best, law = -np.inf, (grain.least_unit, 0.0)
    for tried in range(len(_UNIT_SHARES) + (grain.quantum > 0.0)):
        counting = tried == len(_UNIT_SHARES)
        unit = grain.quantum if counting else max(_UNIT_SHARES[tried] * squares / slopes, grain.least_unit)
        # Lumps show in small values. Among large ones a unit would only stand in for the slots' own dispersions.
        if tried and not counting and link != IDENTITY and (sample[3] < 2 * FEW * unit).sum() < _SMALL_SHARE * n:
            continue
        start = max(squares - unit * slopes, 0.0) / slope_squares
        dispersion = _dispersion_given(link, sample[5], sample[3], sample[4], unit, start)
        # Where the data cannot tell, the smaller unit stays: its noise keeps in proportion as the level moves.
        likelihood = _likelihood(link, sample, unit, dispersion) + (
            _COUNTING_EVIDENCE + _APPROXIMATION * small if counting else -0.2 * tried
        )
        if likelihood > best:
            best, law = likelihood, (unit, dispersion)
    return law
