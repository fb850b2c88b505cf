"""The rows of a batch whose series are each scanned in several parts."""

from collections.abc import Callable, Sequence

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Results


def gather(batch: Batch, work: Callable[[int], Sequence[Columns]]) -> Results:
    """Like `Batch.collect`, but `work(index)` gives a series' rows as a list of parts."""
    per_series = [Results.of(parts or []) for parts in batch.map(work)]
    lengths = np.array([results.lengths.sum() for results in per_series], np.int64)
    return Results([part for results in per_series for part in results.parts], lengths)
