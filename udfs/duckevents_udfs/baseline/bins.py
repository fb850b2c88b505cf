"""The passes over a series' bins that each sweep of the regression makes."""

import numpy as np

from duckevents_udfs.baseline.families import IDENTITY, TINY, Moments
from duckevents_udfs.baseline.tuning import CLIP
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, inline, kernel, unsigned, vector_kernel

_LONGEST_STEP = 8.0  # that one value may ask of the logarithm in a sweep


@inline
def robust_weight(link: int, score: float, error: float, unit: float) -> float:
    """1 up to CLIP deviations, and then falling fast enough that an outlier adds nothing to the noise.

    A unit or two more than expected is never an outlier, or rare counts would have no say in their own mean.
    """
    ratio = min(CLIP**2 / (score * score + TINY), 1.0)
    return 1.0 if (link != IDENTITY) & (abs(error) < 2.0 * unit) else ratio * ratio


@inline
def working(link: int, error: float, slope: float, unit: float, dispersion: float) -> tuple[float, float]:
    """A bin's precision and residual on the link's scale. Their product is the score, however the step is bounded."""
    bounded = slope if link == IDENTITY else max(slope, abs(error) / _LONGEST_STEP)
    return bounded / (unit + dispersion * slope), error / bounded


@vector_kernel
def weigh(
    link: int, values: Floats, moments: Moments, scores: Floats, outside: Floats, trusted: Bools, edges: Ints
) -> tuple[Floats, Floats, Floats]:
    """Each bin's weighted precision and its working residual, and those of the blocks between the `edges`.

    The blocks' table has shape (3, B): the precision, the residual, and the share of the precision that the weights
    leave. Doubtful events keep most of their weight there, or rare counts would have too low a mean.
    """
    mean, slope, unit, dispersion = moments
    precision, plain, residuals = np.empty(len(values)), np.empty(len(values)), np.empty(len(values))
    for t in range(len(values)):
        known = values[t] == values[t]
        error = values[t] - mean[t] if known else 0.0
        own, residuals[t] = working(link, error, slope[t], unit[t], dispersion[t])
        plain[t] = own if known else 0.0
        precision[t] = plain[t] * outside[t] * (1.0 if trusted[t] else robust_weight(link, scores[t], error, unit[t]))
    table = np.empty((3, len(edges) - 1))
    for block in range(len(edges) - 1):
        total = weighted = whole = 0.0
        for t in range(unsigned(edges[block]), unsigned(edges[block + 1])):
            total += precision[t] * (2.0 - outside[t])
            weighted += precision[t] * (2.0 - outside[t]) * residuals[t]
            whole += plain[t]
        table[0, block], table[1, block], table[2, block] = total, weighted / (total + TINY), total / (whole + TINY)
    return precision, residuals, table


@kernel
def subtract_by_block(residuals: Floats, changes: Floats, edges: Ints) -> None:
    """Take each block's change from its bins' residuals."""
    for block in range(len(changes)):
        for t in range(unsigned(edges[block]), unsigned(edges[block + 1])):
            residuals[t] -= changes[block]


@kernel
def predictor(flat: Floats, smooth: Floats, edges: Ints, shape: Floats, slots: Ints) -> Floats:
    """For each bin: its block's `flat` terms, a line through the blocks' `smooth` ones, and its slot's shape."""
    eta = np.empty(len(slots))
    last = len(flat) - 1
    for block in range(len(flat)):
        centre = (edges[block] + edges[block + 1] - 1) / 2
        # Beyond the first centre and the last, the line goes on.
        left, right = max(block - 1, 0), max(min(block, last - 1), 0)
        before = 2 * (smooth[left + 1] - smooth[left]) / (edges[left + 2] - edges[left]) if last else 0.0
        after = 2 * (smooth[right + 1] - smooth[right]) / (edges[right + 2] - edges[right]) if last else 0.0
        for t in range(edges[block], edges[block + 1]):
            rise = (t - centre) * (before if t < centre else after)
            eta[unsigned(t)] = flat[block] + smooth[block] + rise + shape[unsigned(slots[unsigned(t)])]
    return eta
