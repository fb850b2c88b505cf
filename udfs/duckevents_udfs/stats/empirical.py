"""Empirical p-values: how a score ranks among those of earlier steps, or of other series.

Real backgrounds are rougher than any null model, so neither a posterior nor a Monte Carlo p-value gives the rate of
false alerts. The rank does, as long as the case is like the others, whatever the scores' distribution.
"""

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, kernel

MIN_STEPS = 29  # the fewest that can show a score to be 1 in 30
DEFAULT_STEPS = 364  # of days, a year: every season is there once, and an older background is forgotten

# The tail is fitted between these two shares of the scores, counted from the top. Events lie above both.
_TAIL_STARTS = 0.3
_TAIL_CENSORED = 0.1
_SMALLEST = 1e-300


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


def tail_p_values(scores: Floats) -> Floats:
    """For each score, the chance that a series with no event has one as large.

    Ordinary scores get their rank. The top ones may be events, so they get an exponential tail, fitted with the
    highest tenth censored. Integrating out its scale gives a Lomax tail, which is longer when series are few.
    """
    n = len(scores)
    rising = np.sort(scores)
    as_large = (n - np.searchsorted(rising, scores)) / n
    in_tail = round(_TAIL_STARTS * n)
    censored = round(_TAIL_CENSORED * n)
    threshold = rising[-in_tail - 1]
    exposure = np.sum(np.minimum(rising[-in_tail:], rising[-censored - 1]) - threshold)
    if exposure == 0.0:
        return as_large  # so many scores are equal that they say nothing of a tail
    excess = np.maximum(scores - threshold, 0.0)
    fitted = (in_tail + 1) / (n + 1) * (1.0 + excess / exposure) ** -(in_tail - censored)
    return np.where(excess > 0.0, np.clip(fitted, _SMALLEST, (in_tail + 1) / n), as_large)


def benjamini_hochberg(p_values: Floats) -> Floats:
    """For each p-value, the least false discovery rate at which it is kept (Benjamini and Hochberg, 1995)."""
    falling = np.argsort(-p_values)
    rates = p_values[falling] * len(p_values) / np.arange(len(p_values), 0, -1)
    q_values = np.empty(len(p_values))
    q_values[falling] = np.minimum.accumulate(rates)
    return q_values
