"""Rates to start from, read off the gaps. They also centre the priors, so nothing depends on the unit.

The level is constant over a gap, so the gaps are a mixture of exponentials with rates θ_0 < θ_1 < ...
Levels that the mixture has no use for start dormant at the top, where the cascade leaves them unused.
"""

import math

import numpy as np

from duckevents_udfs.cascade.model import BIRTH, DEATH, EVENT, Clicks
from duckevents_udfs.runtime.jit import Floats, kernel

_BINS = 256
_BINS_PER_E = 4.0
_ITERATIONS = 40
_MIN_SEPARATION = 4.5  # closer components are one level, at the paces of different users
_MAX_GAPS_A_USER = 500.0  # so that a robot does not set everyone's pace
_ENOUGH_GAPS = 20
_DORMANT_PACE = 8.0
_DORMANT_BIRTHS = 1e-4  # for each click at the level below

# In seconds. The gaps of levels 0, 1 and 2, and their shares, near what the paper found on the web.
_WEB_GAPS = (12_000.0, 50.0, 5.0)
_WEB_SHARES = (0.1, 0.4, 0.5)
_SHORTEST_QUIET = 600.0
_QUIET_OVER_PAUSE = 10.0


def guess(clicks: Clicks, first: int, last: int, levels: int, second: float) -> Floats:
    """Rates, shape (3, levels), for users first:last. `second` is one in their unit, or NaN if unknown."""
    count, total, gaps = _histogram(clicks, first, last)
    if not len(count) or (gaps < _ENOUGH_GAPS and second > 0):
        scale = second if second > 0 else 1.0
        return _rates(np.array(_WEB_GAPS[:levels]) * scale, np.array(_WEB_SHARES[:levels]), levels)
    means, shares = _choose(count, total, levels)
    if quiet := _missing_quiet(clicks, first, last, means[0], second):
        means, shares = _choose(count, total, levels - 1)
        means = np.append(quiet, means)
        shares = np.append(2.0 / gaps, shares)
    return _rates(means, shares, levels)


def _missing_quiet(clicks: Clicks, first: int, last: int, slowest: float, second: float) -> float:
    """A mean gap for level 0 where even the `slowest` component lies within sessions; otherwise 0.

    That is so in a window that hugs one visit, and in a stream that never rests for long.
    """
    if slowest < clicks.mean_pause / 2:
        return _QUIET_OVER_PAUSE * clicks.mean_pause
    hugged = last - first == 1 and clicks.idle_before[first] and clicks.idle_after[first]
    return _WEB_GAPS[0] * second if hugged and slowest < _SHORTEST_QUIET * second else 0.0


def _choose(count: Floats, total: Floats, most: int) -> tuple[Floats, Floats]:
    """The mixture of well separated components, slowest first, that BIC prefers."""
    best = -np.inf
    penalty = math.log(max(count.sum(), 3.0))
    chosen = np.array([total.sum() / count.sum()]), np.ones(1)
    for size in range(1, most + 1):
        means = np.empty(size)
        shares = np.empty(size)
        score = _mixture(count, total, means, shares) - size * penalty
        if score > best:
            best = score
            chosen = (means, shares)
    return chosen


@kernel
def _histogram(clicks: Clicks, first: int, last: int) -> tuple[Floats, Floats, int]:
    """The weight and the summed length of the gaps in each occupied bin, longest first, and their number.

    Gaps that are too long for a session's own pace all share the first bin. Their spread, from hours to months,
    would otherwise claim levels of its own.
    """
    gaps = clicks.gaps
    offsets = clicks.offsets
    longest = 0.0
    for j in range(offsets[first], offsets[last]):
        longest = max(longest, gaps[j])
    count = np.zeros(_BINS)
    total = np.zeros(_BINS)
    binned = 0
    for user in range(first, last):
        weight = 1.0 if last - first == 1 else min(1.0, _MAX_GAPS_A_USER / (offsets[user + 1] - offsets[user]))
        for j in range(offsets[user], offsets[user + 1]):
            place = _BINS_PER_E * math.log(longest / gaps[j]) if gaps[j] > 0.0 else np.inf
            if clicks.cut[j] or 0.0 < clicks.mean_pause < gaps[j]:
                place = 0.0
            if place < _BINS:
                count[int(place)] += weight
                total[int(place)] += weight * gaps[j]
                binned += 1
    used = 0
    for i in range(_BINS):
        if count[i]:
            count[used], total[used] = count[i], total[i]
            used += 1
    return count[:used], total[:used], binned


@kernel
def _mixture(count: Floats, total: Floats, means: Floats, shares: Floats) -> float:
    """Fit by EM. Returns the log-likelihood, or -inf if the components are not well separated."""
    size = len(means)
    weight = 0.0
    length = 0.0
    slow = 0.0
    for i in range(len(count)):
        weight += count[i]
        length += total[i]
        slow += total[i] * (total[i] / count[i])
    slow /= length
    fast = below = 0.0
    for i in range(len(count)):
        if below < 0.7 * weight:
            fast = total[i] / count[i]
            below += count[i]
    for k in range(size):
        # The quiet level stands far from the rest.
        place = 0.0 if k == 0 else 1.0 - 0.6 * (size - 1 - k) / (size - 1)
        means[k] = slow * (fast / slow) ** place
        shares[k] = 1.0 / size

    density = np.empty(size)
    counts = np.empty(size)
    lengths = np.empty(size)
    log_likelihood = 0.0
    for _ in range(_ITERATIONS):
        log_likelihood = 0.0
        for k in range(size):
            counts[k], lengths[k] = 1e-9, 1e-9 * means[k]
        for i in range(len(count)):
            gap = total[i] / count[i]
            mixed = 0.0
            for k in range(size):
                density[k] = shares[k] * gap / means[k] * math.exp(-min(gap / means[k], 300.0 + 50.0 * k))
                mixed += density[k]
            log_likelihood += count[i] * math.log(mixed)
            for k in range(size):
                counts[k] += count[i] * density[k] / mixed
                lengths[k] += total[i] * density[k] / mixed
        for k in range(size):
            means[k] = lengths[k] / counts[k]
            shares[k] = counts[k] / weight
    for k in range(1, size):
        if not means[k - 1] > _MIN_SEPARATION * means[k]:
            return -np.inf
    return log_likelihood


@kernel
def _rates(means: Floats, shares: Floats, levels: int) -> Floats:
    """Share out each component's θ. As many clicks end a level as start it."""
    rates = np.zeros((3, levels))
    theta = 1.0 / means[0]
    rates[EVENT, 0] = theta
    for m in range(1, levels):
        if m < len(means):
            starts = min((0.6 if m == 1 else 0.15) * shares[m - 1], 0.3 * shares[m])
            rates[BIRTH, m] = theta * starts / shares[m - 1]
            rates[EVENT, m - 1] -= rates[BIRTH, m]
            theta = 1.0 / means[m]
            rates[DEATH, m] = theta * starts / shares[m]
        else:
            rates[BIRTH, m] = theta * _DORMANT_BIRTHS
            theta *= _DORMANT_PACE
            rates[DEATH, m] = 0.2 * theta
        rates[EVENT, m] = theta - rates[DEATH, m]
    return rates
