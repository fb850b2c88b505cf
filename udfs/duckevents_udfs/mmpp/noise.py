"""Everyday variation: how far normal counts scatter beyond Poisson, and how long a deviation lasts."""

import math

import numpy as np

from duckevents_udfs.runtime.jit import Floats, kernel, vector_kernel
from duckevents_udfs.runtime.vectormath import log

POISSON_ONLY, AUTO, NEGBIN = 0, 1, 2

_LAGS = 7  # 1, 2, 4, ... 64 bins
_MAX_SHARE = 0.97


@vector_kernel
def _lagged_sum(values: Floats, lag: int) -> float:
    total, later = 0.0, values[lag:]
    for t in range(len(later)):
        total += values[t] * later[t]
    return total


@kernel
def correlation(weighted: Floats, room: Floats) -> tuple[float, float, float]:
    """The share of the extra variance that is correlated, its correlation ρ one bin apart, and the typical room.

    room[t] is the extra variance's part in a bin's whole variance, and weighted[t] the bin's standardised
    residual times the root of that; both are 0 for a bin that is left out. The autocorrelation at lag k
    should be share ρ^k. It is fitted on the scale of the variogram, where short lags count as much as long.
    """
    level = _lagged_sum(room, 0)
    if not level > 0.0:
        return 0.0, 0.0, 0.0
    typical = 0.0
    for t in range(len(room)):
        typical += room[t]
    # Clipping and estimation leave the residuals' variance a little off 1, which would pass for a share.
    scale, typical = typical / (_lagged_sum(weighted, 0) + 1e-300), level / typical
    lags, target = 0, np.empty(_LAGS)
    while lags < _LAGS and 8 << lags <= len(room):
        pairs = _lagged_sum(room, 1 << lags) + 1e-300
        found = scale * _lagged_sum(weighted, 1 << lags) / pairs
        if lags == 0 and found * math.sqrt(pairs) < 2.0:
            return 0.0, 0.0, 0.0
        target[lags] = math.log(1.0 - typical * min(max(found, -0.5), 0.99))
        lags += 1

    best, fit, decay = np.inf, (0.0, 0.0), np.empty(_LAGS)
    for step in range(16 if lags else 0):
        rho = math.exp(-1.5 * 0.7**step)
        decay[0] = rho
        for lag in range(1, lags):
            decay[lag] = decay[lag - 1] ** 2
        for rung in range(16):
            share, error = _MAX_SHARE * (1.0 - (rung / 16) ** 2), 0.0
            for lag in range(lags):
                error += (log(1.0 - typical * share * decay[lag]) - target[lag]) ** 2
            if error < best:
                best, fit = error, (share, rho)
    return fit[0], fit[1], typical
