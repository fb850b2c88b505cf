"""The Gamma(α, β) prior of a stream's relative risks, by the method of moments (the paper's section 4.2)."""

import math

from duckevents_udfs.runtime.jit import Floats, kernel, vector_kernel

MAX_ALPHA = 1e6  # stands for Poisson counts: relative risks within 0.1% of their mean
TINY = 1e-30  # a baseline under this counts as zero

_FULL_WEIGHT_FROM = 5.0  # the baseline from which a cell counts in full
_ONE_CELL = 0.6  # squared weights that sum to over this share are, in effect, under two cells


@kernel
def estimate(counts: Floats, baselines: Floats, alpha: float, beta: float) -> tuple[float, float]:
    """(α, β) from a history's counts and baselines, both flat. One that is given, and not NaN, is kept."""
    mean, variance = _moments(counts, baselines)
    if not math.isnan(beta):
        return (mean * beta if math.isnan(alpha) else alpha), beta
    if math.isnan(alpha):
        alpha = mean * mean / variance
    return alpha, alpha / mean


@vector_kernel
def _moments(counts: Floats, baselines: Floats) -> tuple[float, float]:
    """The mean and variance of the relative risk, α/β and α/β², from r = c/b over the cells with b > 0.

    The variance is var(r) - mean(r) mean(1/b); where that is not positive the counts are taken to be Poisson.
    The paper weighs all cells alike, so that one case where 0.01 were expected outweighs a thousand informative
    cells. Here small baselines are weighted by b², the inverse of the variance of their r².
    """
    weights = squared_weights = ratios = squares = inverses = 0.0
    for cell in range(len(counts)):
        baseline = baselines[cell]
        usable = (counts[cell] >= 0.0) & (baseline > TINY)
        inverse = 1.0 / baseline if usable else 0.0
        ratio = counts[cell] * inverse if usable else 0.0
        weight = (baseline / _FULL_WEIGHT_FROM) ** 2 if baseline < _FULL_WEIGHT_FROM else 1.0
        weight = weight if usable else 0.0
        weights += weight
        squared_weights += weight * weight
        ratios += weight * ratio
        squares += weight * ratio * ratio
        inverses += weight * inverse
    if ratios == 0.0 or squared_weights > _ONE_CELL * weights * weights:
        return 1.0, 1.0 / MAX_ALPHA
    mean = ratios / weights
    variance = (squares - ratios * mean) / (weights - squared_weights / weights) - mean * inverses / weights
    return mean, max(variance, mean * mean / MAX_ALPHA)
