"""Each region's likelihood ratio, averaged over the event's magnitudes.

Both ways start from `ratios` [I × magnitudes], the locations' log likelihood ratios. Multiplying needs an
exponential for each location only, and serves ordinary steps. Summing needs one for each region, and has no limits.
`explosive` is the prior chance of the last six magnitudes together, and the others share the rest equally.
"""

import numpy as np

from duckevents_udfs.runtime import vectormath
from duckevents_udfs.runtime.jit import Floats, Stop, inline, kernel, stopped, unsigned, vector_kernel
from duckevents_udfs.spatial.mbss.likelihood import MAGNITUDES, PAPER_MAGNITUDES
from duckevents_udfs.spatial.panel.regions import Regions

Three = tuple[float, float, float]

# Products are held above a floor, since subnormal numbers are slow. One that was, and then gained the most
# that is allowed, is still under 1e-88, and so is lost in the rounding of any result that is trusted.
_FLOOR = 1e-150
_MAX_GAIN = 140.0
_LEAST_LOG = -700.0  # of a product that needs no floor
TRUSTED = 1e-70

_N = len(MAGNITUDES)
_ORDINARY = len(PAPER_MAGNITUDES)
_BLOCK = 256  # regions whose sums are mixed at once, within the first-level cache


@kernel
def can_multiply(ratios: Floats, largest: int) -> bool:
    """Whether no region of up to `largest` locations can gain too much."""
    total = most = 0.0
    for row in range(0, len(ratios), _N):
        gain = 0.0
        for j in range(_N):
            gain = max(gain, ratios[row + j])
        total += gain
        most = max(most, gain)
    return min(total, most * largest) <= _MAX_GAIN


@kernel
def by_products(
    ratios: Floats, regions: Regions, largest: int, explosive: float, factors: Floats, weights: Floats
) -> float:
    """weights[r] = the mean over magnitudes of region r's likelihood ratio; gives their sum."""
    steep = False
    for j in range(len(ratios)):
        factors[j] = max(vectormath.exp(ratios[j]), _FLOOR)
    for row in range(0, len(ratios), _N):
        for j in range(_ORDINARY):
            steep |= ratios[row + j] * largest < _LEAST_LOG
    # Inlined once each way, since the floor doubles the work.
    if steep:
        return _multiply(factors, regions, explosive, weights, np.bool_(True))
    return _multiply(factors, regions, explosive, weights, np.bool_(False))


@inline
def _multiply(factors: Floats, regions: Regions, explosive: float, weights: Floats, floored: np.bool_) -> float:
    members, starts, stops = regions
    ordinary_share = (1.0 - explosive) / _ORDINARY
    explosive_share = explosive / (_N - _ORDINARY)
    # Five triples stay in registers, as an array of fifteen would not.
    low = middle = high = huge = vast = ones = (1.0, 1.0, 1.0)
    chain = at = -1
    mass = 0.0
    for r in range(len(weights)):
        if starts[r] != chain:
            chain = at = starts[r]
            low = middle = high = huge = vast = ones
        while at < stops[r]:
            row = members[unsigned(at)] * _N
            low = _times(low, factors, row, floored)
            middle = _times(middle, factors, row + 3, floored)
            high = _times(high, factors, row + 6, floored)
            huge = _times(huge, factors, row + 9, np.bool_(True))
            vast = _times(vast, factors, row + 12, np.bool_(True))
            at += 1
        ordinary = _total(low) + _total(middle) + _total(high)
        weights[r] = ordinary * ordinary_share + (_total(huge) + _total(vast)) * explosive_share
        mass += weights[r]
    return mass


@inline
def _times(three: Three, factors: Floats, at: int, floored: np.bool_) -> Three:
    a = three[0] * factors[unsigned(at)]
    b = three[1] * factors[unsigned(at + 1)]
    c = three[2] * factors[unsigned(at + 2)]
    return (max(a, _FLOOR), max(b, _FLOOR), max(c, _FLOOR)) if floored else (a, b, c)


@inline
def _total(three: Three) -> float:
    return three[0] + three[1] + three[2]


@kernel
def by_sums(ratios: Floats, regions: Regions, explosive: float, scores: Floats, stop: Stop) -> None:
    """scores[r] = ln mean over magnitudes of exp(the sum of `ratios` over region r)."""
    members, starts, stops = regions
    sums = np.zeros(_N)
    block = np.empty((_N, _BLOCK))
    chain = at = -1
    for base in range(0, len(scores), _BLOCK):
        if stopped(stop):
            return
        width = min(_BLOCK, len(scores) - base)
        for r in range(width):
            if starts[base + r] != chain:
                chain = at = starts[base + r]
                for j in range(_N):
                    sums[j] = 0.0
            while at < stops[base + r]:
                row = unsigned(members[at] * _N)
                for j in range(_N):
                    sums[j] += ratios[row + unsigned(j)]
                at += 1
            for j in range(_N):
                block[j, r] = sums[j]
        _mix(block, explosive, scores[base : base + width])


@vector_kernel
def _mix(block: Floats, explosive: float, scores: Floats) -> None:
    """scores[r] = ln mean of exp(block[:, r])."""
    peak = block[0].copy()
    total = np.zeros(len(scores))
    for j in range(1, _N):
        for r in range(len(scores)):
            peak[r] = max(peak[r], block[j, r])
    for j in range(_N):
        share = (1.0 - explosive) / _ORDINARY if j < _ORDINARY else explosive / (_N - _ORDINARY)
        for r in range(len(scores)):
            total[r] += share * vectormath.exp(block[j, r] - peak[r])
    for r in range(len(scores)):
        scores[r] = peak[r] + vectormath.log(total[r])


@kernel
def exponentiate(scores: Floats, weights: Floats) -> tuple[float, float]:
    """weights = exp(scores - their peak); gives the peak and the weights' sum."""
    peak = -np.inf
    mass = 0.0
    for score in scores:
        peak = max(peak, score)
    for r in range(len(scores)):
        weights[r] = vectormath.exp(scores[r] - peak)
    for r in range(len(scores)):
        mass += weights[r]
    return peak, mass
