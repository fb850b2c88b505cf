"""The paper's baseline (section 4.2): flag each count that is improbable at its slot's mean."""

import math

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.mmpp import series as count_series
from duckevents_udfs.mmpp.events import runs
from duckevents_udfs.stats import tails


def detect(batch: Batch) -> Results:
    """`threshold_detect`: each series' runs of improbable counts."""
    options = batch.options

    def rows(index: int) -> Columns:
        series = count_series.read(batch.series(index), options, whole=True)
        counts = series.values
        observed = ~np.isnan(counts)
        totals = np.bincount(series.slots[observed], counts[observed], series.calendar.slots)
        exposure = np.bincount(series.slots[observed], series.exposure[observed], series.calendar.slots)
        rate = totals / np.where(exposure > 0, exposure, 1.0)
        mean = np.where(observed, rate[series.slots] * series.exposure, np.nan)
        rarity = -tails.log_masses(counts, mean) / math.log(10.0)
        flagged = rarity > -math.log10(options.epsilon)
        found = []
        for direction, side in (("surge", counts > mean), ("drop", (counts < mean) & ~series.partial)):
            spans = runs.of(flagged & side)
            found.append(runs.describe(series, mean, direction, spans) | {"score": runs.totals(rarity, counts, spans)})
        return runs.numbered(runs.in_order(found), options.direction)

    return batch.collect(rows)
