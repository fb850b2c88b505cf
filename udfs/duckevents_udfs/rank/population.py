"""The second stage of rank_survey: each series' score against those of all the others."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Columns, Options
from duckevents_udfs.data.table import to_floats
from duckevents_udfs.rank.clumping import SMALLEST
from duckevents_udfs.runtime.jit import Floats

MIN_SERIES = 30

# The tail is fitted between these two shares of the scores, counted from the top. Events lie above both.
_TAIL_STARTS = 0.3
_TAIL_CENSORED = 0.1


def judge(rows: Mapping[str, pa.Array], _options: Options, warn: Callable[[str], None]) -> Columns:
    """p_population and q_value for a survey's rows, in any order. A series with no window has 1 for both."""
    scores = to_floats(rows["score"])
    varies = rows["points"].is_valid().to_numpy(zero_copy_only=False)
    p_values = np.ones(len(scores))
    q_values = np.ones(len(scores))
    if (count := np.count_nonzero(varies)) < MIN_SERIES:
        warn(
            f"too few series to judge them against each other: {count} vary, and it takes {MIN_SERIES}. "
            "p_population and q_value are NULL. Give more series, check by, or use p_correlated."
        )
        p_values[:] = q_values[:] = np.nan
    else:
        p_values[varies] = tail_p_values(scores[varies])
        q_values[varies] = benjamini_hochberg(p_values[varies])
    return {"p_population": p_values, "q_value": q_values}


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
    return np.where(excess > 0.0, np.clip(fitted, SMALLEST, (in_tail + 1) / n), as_large)


def benjamini_hochberg(p_values: Floats) -> Floats:
    """For each p-value, the least false discovery rate at which it is kept (Benjamini and Hochberg, 1995)."""
    falling = np.argsort(-p_values)
    rates = p_values[falling] * len(p_values) / np.arange(len(p_values), 0, -1)
    q_values = np.empty(len(p_values))
    q_values[falling] = np.minimum.accumulate(rates)
    return q_values
