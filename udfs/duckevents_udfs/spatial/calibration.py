"""Empirical p-values: how a step's score ranks among those of the steps before it.

Real backgrounds are rougher than either scan's null, so neither a posterior nor a Monte Carlo p-value gives the rate
of false alerts. The rank does, as long as the step is like the earlier ones, whatever the scores' distribution.
"""

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, kernel

MIN_STEPS = 29  # the fewest that can show a score to be 1 in 30
DEFAULT_STEPS = 364  # of days, a year: every season is there once, and an older background is forgotten


def empirical_p(scores: Floats, steps: Ints, best_scores: Floats, window: int | None) -> Floats:
    """(1 + the earlier steps that score as high) / (1 + their number), or NaN if there are too few.

    `best_scores` has one for each step that was scanned, and `steps` gives each of `scores` its place there.
    Only the last `window` steps before that place count.
    """
    return _ranks(scores, steps, best_scores, max(window or DEFAULT_STEPS, MIN_STEPS))


@kernel
def _ranks(scores: Floats, steps: Ints, best_scores: Floats, window: int) -> Floats:
    """The loop of `empirical_p`."""
    p_values = np.empty(len(scores))
    for row in range(len(scores)):
        earlier = min(steps[row], window)
        # Equal scores may differ in their last digits, having been summed in another order.
        level = scores[row] - 1e-10 * abs(scores[row])
        as_high = 0
        for score in best_scores[steps[row] - earlier : steps[row]]:
            as_high += score >= level
        p_values[row] = (1 + as_high) / (1 + earlier) if earlier >= MIN_STEPS else np.nan
    return p_values
