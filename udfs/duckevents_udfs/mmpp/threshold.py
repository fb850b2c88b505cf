"""The paper's baseline (section 4.2): flag each count that is improbable at its slot's mean."""

import math

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.mmpp import events, grid, tails


def detect(batch: Batch) -> Results:
    def work(index: int) -> Columns:
        bins = grid.build(batch.series(index), batch.options)
        seen = ~np.isnan(bins.counts)
        totals, watched = (
            np.bincount(bins.slots[seen], values[seen], bins.calendar.slots) for values in (bins.counts, bins.exposure)
        )
        mean = np.where(seen, (totals / np.maximum(watched, 1e-300))[bins.slots] * bins.exposure, np.nan)
        surprise = -tails.log_masses(bins.counts, mean) / math.log(10.0)
        flagged = surprise > -math.log10(batch.options.epsilon)
        found = []
        for direction, side in (
            ("surge", bins.counts > mean),
            ("drop", (bins.counts < mean) & ~bins.partial),
        ):
            starts, ends = events.runs(flagged & side & (batch.options.direction in (direction, "both")))
            rows = events.describe(bins, mean, direction, starts, ends)
            found.append(rows | {"score": events.totals(surprise, bins.counts, starts, ends)})
        return events.in_order(found)

    return batch.collect(work)
