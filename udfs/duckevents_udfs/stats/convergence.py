"""Whether a sampler has settled."""

import numpy as np

from duckevents_udfs.runtime.jit import Floats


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
