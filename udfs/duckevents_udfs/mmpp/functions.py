"""The table functions: a batch of series in, their rows out."""

import numpy as np

from duckevents_udfs.batch import Batch, Columns, Results
from duckevents_udfs.mmpp import events, grid, sampler, tails
from duckevents_udfs.mmpp.emissions import DROP, SURGE, Evidence, weigh
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.mmpp.sampler import Fit


def _fitted(batch: Batch, index: int) -> tuple[Grid, Fit]:
    bins = grid.build(batch.series(index), batch.options)
    return bins, sampler.fit(bins, batch.options, batch.workers.stop)


def detect(batch: Batch) -> Results:
    def work(index: int) -> Columns:
        bins, fit = _fitted(batch, index)
        evidence = Evidence(*np.empty((3, 3, len(bins.counts))))
        weigh(bins.counts, fit.laws, evidence)
        mean, variance = events.excess(bins.counts, fit.laws, fit.probability)
        found = []
        for state, direction in ((SURGE, "surge"), (DROP, "drop")):
            starts, ends = events.runs(fit.probability[:, state] > batch.options.threshold)
            excess = events.totals(mean, starts, ends)
            margin = tails.normal_quantile(batch.options.credible) * np.sqrt(events.totals(variance, starts, ends))
            found.append(
                events.describe(bins, fit.laws.mean, direction, starts, ends)
                | {
                    "probability": np.array(
                        [fit.probability[a:b, state].max() for a, b in zip(starts, ends, strict=True)]
                    ),
                    "excess": excess,
                    "excess_low": excess - margin,
                    "excess_high": excess + margin,
                    "score": events.log_ratios(bins.counts, evidence, state, starts, ends),
                }
            )
        return events.in_order(found)

    return batch.collect(work)


def score(batch: Batch) -> Results:
    def work(index: int) -> Columns:
        bins, fit = _fitted(batch, index)
        low, high = tails.count_interval(fit.laws.mean, fit.laws.dispersion, batch.options.credible)
        surge, drop = fit.probability[:, SURGE], fit.probability[:, DROP]
        return {
            "ts": bins.edges[:-1],
            "observed": bins.counts,
            "expected": fit.laws.mean,
            "expected_low": low,
            "expected_high": high,
            "p_event": np.minimum(surge + drop, 1.0),
            "p_surge": np.minimum(surge, 1.0),
            "p_drop": np.minimum(drop, 1.0),
            "excess": events.excess(bins.counts, fit.laws, fit.probability)[0],
        }

    return batch.collect(work)
