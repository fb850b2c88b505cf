"""The second stage of rank_survey: each series' score against those of all the others."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Columns, Options
from duckevents_udfs.data.table import to_floats
from duckevents_udfs.stats.empirical import benjamini_hochberg, tail_p_values

MIN_SERIES = 30


def judge(rows: Mapping[str, pa.Array], _options: Options, warn: Callable[[str], None]) -> Columns:
    """p_population and q_value for a survey's rows, in any order. A series with no window has 1 for both.

    A short series knows its own excursion so poorly that its scores have a far longer tail than the fitted one. So no
    series is taken to be rarer in the survey than its window is in independent noise.
    """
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
        p_values[varies] = np.maximum(tail_p_values(scores[varies]), to_floats(rows["p_scan"])[varies])
        q_values[varies] = benjamini_hochberg(p_values[varies])
    return {"p_population": p_values, "q_value": q_values}
