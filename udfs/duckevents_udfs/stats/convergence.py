"""Whether a sampler has settled."""

import math

import numpy as np

from duckevents_udfs.runtime.jit import Floats, vector_kernel
from duckevents_udfs.runtime.vectormath import log

_LEAST_DRAW = 1e-300
_ROUNDING_VARIANCE = 1e-24
_LEAST_WITHIN = 1e-6
"""Of the variance between chains, so that r_hat is finite for chains that never move."""


def split_r_hat(draws: Floats, least_variance: float) -> Floats:
    """Gelman and Rubin's statistic between the halves of one chain, along the first axis; NaN if it is too short.

    It is near 1 once the chain has settled. Moves within `least_variance` are no sign of trouble, even in a
    chain that otherwise never moves.
    """
    half = len(draws) // 2
    if half < 2:
        return np.full(draws.shape[1:], np.nan)
    halves = np.stack([draws[:half], draws[-half:]])
    return np.sqrt(1 + halves.mean(1).var(0, ddof=1) / (halves.var(1, ddof=1).mean(0) + least_variance))


@vector_kernel
def log_r_hat(draws: Floats) -> Floats:
    """Gelman and Rubin's statistic for the logarithm of draws (chains, quantities, draws), each chain in halves."""
    chains = draws.shape[0]
    half = draws.shape[2] // 2
    result = np.ones(draws.shape[1])
    for quantity in range(draws.shape[1]):
        origin = log(max(draws[0, quantity, 0], _LEAST_DRAW))
        within = means = squares = 0.0
        for part in range(2 * chains):
            values = draws[part // 2, quantity, part % 2 * half :]
            total = square = 0.0
            for i in range(half):
                value = log(max(values[i], _LEAST_DRAW)) - origin
                total += value
                square += value * value
            within += (square - total * total / half) / (half - 1) / (2 * chains)
            means += total / half
            squares += (total / half) ** 2
        between = (squares - means * means / (2 * chains)) / (2 * chains - 1)
        if between > _ROUNDING_VARIANCE:
            result[quantity] = math.sqrt((half - 1) / half + between / max(within, _LEAST_WITHIN * between))
    return result
