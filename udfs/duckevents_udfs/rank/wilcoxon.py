"""The distribution of a window's rank sum when nothing happens (section 3.3), at a cost that grows with nothing.

With m = min(w, n - w) and k = n - m, the sum less its least value is Mann and Whitney's U. Its generating
function is the Gaussian binomial, the product over i <= m of (1 - q^(k + i)) / (1 - q^i). The first
coefficients are counted; the rest of the tail comes from a saddlepoint, so no length needs a table.
"""

import math

import numpy as np

from duckevents_udfs.data.errors import DataError
from duckevents_udfs.runtime.jit import Floats, kernel

MAX_LENGTH = 10**9

_COUNT_BELOW = 3000.0  # additions that counting may take
_SERIES_BELOW = 0.5
_MILLS_MARGIN = 0.2  # the ln of how far a normal tail can fall short of density / deviate
_CENTRAL = 0.3  # standard deviations
_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-5
_ASYMPTOTIC = 25.0  # standard deviations, beyond which erfc nears underflow
_ROOT_TWO_PI = math.sqrt(2.0 * math.pi)


def rank_sum_log10p(rank_sum: Floats, width: Floats, n: Floats) -> Floats:
    """log10 of the nearer tail, the sum included. A sum of mid-ranks is rounded towards the centre."""
    known = ~(np.isnan(rank_sum) | np.isnan(width) | np.isnan(n))
    rank_sum = rank_sum[known]
    width = width[known]
    n = n[known]
    if (bad := (n < 1) | (n > MAX_LENGTH) | (n != np.floor(n))).any():
        raise DataError(f"n is {n[bad][0]:.15g}. Give the series' length, a whole number from 1 to {MAX_LENGTH:,}.")
    if (bad := (width < 1) | (width > n) | (width != np.floor(width))).any():
        raise DataError(f"width is {width[bad][0]:.15g}. Give a whole number from 1 to n, {n[bad][0]:.0f}.")
    least = width * (width + 1) / 2
    most = least + width * (n - width)
    if (bad := (rank_sum < least) | (rank_sum > most)).any():
        at = bad.argmax()
        raise DataError(
            f"rank_sum is {rank_sum[at]:.15g}, which {width[at]:.0f} ranks of {n[at]:.0f} cannot add up to. "
            f"Give a sum from {least[at]:.0f} to {most[at]:.0f}."
        )
    result = np.full(len(known), np.nan)
    result[known] = _log_tails(np.ceil(np.minimum(rank_sum - least, most - rank_sum)), width, n) / math.log(10.0)
    return result


@kernel
def _log_tails(u: Floats, width: Floats, n: Floats) -> Floats:
    """`log_tail` of each entry, written over `u`."""
    for i in range(len(u)):
        u[i] = log_tail(u[i], width[i], n[i])
    return u


@kernel
def log_choose(n: float, m: float) -> float:
    """ln C(n, m), the number of sets of m ranks."""
    return math.lgamma(n + 1.0) - math.lgamma(m + 1.0) - math.lgamma(n - m + 1.0)


@kernel
def log_tail(u: float, width: float, n: float) -> float:
    """ln P(U <= u), for a whole number u >= 0."""
    m = min(width, n - width)
    k = n - m
    if u >= m * k:
        return 0.0
    beyond_centre = 2.0 * u >= m * k
    if beyond_centre:
        u = m * k - u - 1.0
    if m == 1.0:
        result = math.log((u + 1.0) / n)
    elif m == 2.0:
        result = math.log(np.floor(0.25 * (u + 2.0) ** 2) / (0.5 * n * (n - 1.0)))
    elif u * min(m, u) <= _COUNT_BELOW:
        result = math.log(_partitions(int(u), int(m), int(k))) - log_choose(n, m)
    else:
        result = _saddlepoint(u + 0.5, m, k)
    return math.log1p(-math.exp(result)) if beyond_centre else result


@kernel
def log_tail_bound(deviate: float, width: float, n: float) -> float:
    """A cheap lower bound on ln p, for a sum that is two or more standard deviations from its mean.

    It is the tail of a sum of independent uniform values, by Cohen's approximation to the inverse of Langevin's
    function, which errs on the small side.
    """
    draws = width * (n - width) / (n + 1.0)
    squared_mean = deviate * deviate / (3.0 * draws)
    if squared_mean >= 1.0:
        return -np.inf
    rate = 0.5 * squared_mean - math.log1p(-squared_mean)
    return -draws * rate - math.log(deviate * _ROOT_TWO_PI) - _MILLS_MARGIN


@kernel
def _partitions(u: int, m: int, k: int) -> float:
    """The sum over j <= u of the paper's p(k, m, j): partitions of j into at most m parts of at most k."""
    counts = np.empty(u + 1)
    for j in range(u + 1):
        counts[j] = 1.0
    for i in range(1, min(m, u) + 1):
        for j in range(u, k + i - 1, -1):
            counts[j] -= counts[j - k - i]
        for j in range(i, u + 1):
            counts[j] += counts[j - i]
    return counts[u]


@kernel
def _saddlepoint(u: float, m: float, k: float) -> float:
    """Lugannani and Rice's tail, in Daniels' form for a lattice; u lies halfway between two sums."""
    centre = 0.5 * m * k
    variance = m * k * (m + k + 1.0) / 12.0
    z = (centre - u) / math.sqrt(variance)
    if z < _CENTRAL:
        # The formula is 0 / 0 at the centre, where one term of Edgeworth's series is as good.
        kurtosis = -1.2 * (1.0 / m + 1.0 / k - 1.0 / (m + k + 1.0))
        density = math.exp(-0.5 * z * z) / _ROOT_TWO_PI
        return math.log(0.5 * math.erfc(z / math.sqrt(2.0)) + density * kurtosis / 24.0 * z * (z * z - 3.0))

    tilt = (centre - u) / variance * math.sqrt(centre / u)
    cumulant = spread = 0.0
    for _ in range(_NEWTON_STEPS):
        cumulant = mean = spread = 0.0
        for end, sign in ((m + k, 1.0), (m, -1.0), (k, -1.0), (0.0, 1.0)):
            value, slope, curvature = _summed(end + 0.5, tilt)
            cumulant = cumulant + sign * value
            mean = mean - sign * slope
            spread = spread + sign * curvature
        # Newton's method on log mean against log tilt, which is almost a line in the far tail.
        step = math.log(mean / u) * mean / (spread * tilt)
        if abs(step) < _NEWTON_TOLERANCE:
            break
        tilt *= math.exp(min(max(step, -1.0), 1.0))

    exponent = -cumulant - tilt * u
    r = math.sqrt(2.0 * exponent)
    if r < _ASYMPTOTIC:
        mills = 0.5 * math.erfc(r / math.sqrt(2.0)) * math.exp(exponent) * _ROOT_TWO_PI - 1.0 / r
    else:
        mills = (3.0 / (r * r) - 1.0) / (r * r * r)
    return math.log((mills + 0.5 / (math.sinh(0.5 * tilt) * math.sqrt(spread))) / _ROOT_TWO_PI) - exponent


@kernel
def _summed(end: float, tilt: float) -> tuple[float, float, float]:
    """The sum of g(i tilt) over i < end, up to a constant, and its two derivatives in the tilt.

    g(y) = ln((1 - e^-y) / y). Euler and Maclaurin's formula turns the sum into G, the integral of g,
    which is a dilogarithm.
    """
    y = end * tilt
    if y < _SERIES_BELOW:
        s = y * y
        g = s * (1 / 24 - s * (1 / 2880 - s * (1 / 181440 - s * (1 / 9676800 - s / 479001600)))) - 0.5 * y
        g1 = y * (1 / 12 - s * (1 / 720 - s * (1 / 30240 - s * (1 / 1209600 - s / 47900160)))) - 0.5
        g2 = 1 / 12 - s * (1 / 240 - s / 6048)
        integral = s * (y * (1 / 72 - s * (1 / 14400 - s * (1 / 1270080 - s * (1 / 87091200 - s / 5269017600)))) - 0.25)
    else:
        q = math.exp(-y)
        x = -math.log1p(-q)
        log_y = math.log(y)
        s = x * x
        # Li2(q) as a series in x = -ln(1 - q), with Bernoulli numbers for coefficients.
        rest = 1 / 10886400 - s * (1 / 526901760 - s * (691 / 16999766784000 - s / 1120863744000))
        dilogarithm = x * (1.0 - 0.25 * x + s * (1 / 36 - s * (1 / 3600 - s * (1 / 211680 - s * rest))))
        g = -x - log_y
        g1 = q / (1.0 - q) - 1.0 / y
        g2 = 1.0 / (y * y) - q / (1.0 - q) ** 2
        integral = y * (1.0 - log_y) + dilogarithm - math.pi**2 / 6.0
    moment = y * g - integral
    return (
        integral / tilt - tilt * g1 / 24.0,
        moment / (tilt * tilt) - (g1 + y * g2) / 24.0,
        (y * y * g1 - 2.0 * moment) / (tilt * tilt * tilt),
    )
