"""One analysis: its clusters, their counts and their Monte Carlo p-values."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Ints, Stop
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.spatial import limits
from duckevents_udfs.spatial.kulldorff import search
from duckevents_udfs.spatial.kulldorff.likelihood import TIE, signed_ratio
from duckevents_udfs.spatial.kulldorff.nulls import Study
from duckevents_udfs.spatial.kulldorff.replications import levels_reached
from duckevents_udfs.spatial.kulldorff.search import Model, Windows
from duckevents_udfs.spatial.panel.regions import Regions

_LANES = 64  # data sets that are scanned side by side
_SMALL_TOTAL = 2.0**22  # expected cases whose draws stay well under 2^24, up to which float32 counts exactly
_MAX_COUNT = 2.0**62  # fits a BIGINT


class Totals(NamedTuple):
    """For each cluster, in the streams that add to its score."""

    observed: Floats
    expected: Floats
    relative_risk: Floats  # NaN if every case is inside


def find(study: Study, model: Model, regions: Regions, top: int, stop: Stop) -> tuple[Ints, Windows]:
    """The best regions that share no location, and their windows. Of equals, the smallest region comes first."""
    best = search.best_windows(search.accumulated(study.counts), model, regions, stop)
    order = np.flatnonzero(best.score > TIE)
    merits = best.score[order] * (1 - TIE / 10 * (regions.stop[order] - regions.start[order]))
    chosen = search.disjoint(order[np.argsort(-merits, kind="stable")], regions, len(study.share), top, stop)
    return chosen, Windows._make(values[chosen] for values in best)


def totals(study: Study, model: Model, regions: Regions, chosen: Ints, windows: Windows) -> Totals:
    """The relative risk is observed over expected inside a cluster, divided by the same ratio outside it."""
    result = Totals(*np.zeros((3, len(chosen))))
    for cluster, region in enumerate(chosen):
        members = regions.members[regions.start[region] : regions.stop[region]]
        steps = slice(windows.after[cluster], windows.after[cluster] + windows.duration[cluster])
        counts = study.counts[:, steps, members].sum(axis=(1, 2))
        means = study.expected[:, steps, members].sum(axis=(1, 2))
        ratios = np.array([*map(signed_ratio, counts, means, study.cases, study.controls_per_case)])
        departs = windows.sign[cluster] * ratios.reshape(-1, model.strata).sum(axis=1) > 0
        observed, expected, cases = (
            values[np.repeat(departs, model.strata)].sum() for values in (counts, means, study.cases)
        )
        outside = (cases - observed) / (cases - expected) if expected < cases < np.inf else 1.0
        result.observed[cluster] = min(observed, _MAX_COUNT)
        result.expected[cluster] = expected
        result.relative_risk[cluster] = observed / (expected * outside) if expected * outside > 0 else np.nan
    return result


def p_values(
    scores: Floats, study: Study, model: Model, regions: Regions, replications: int, seed: int, workers: Workers
) -> Floats:
    """(1 + the drawn data sets whose best score is as high) / (1 + their number); NaN with no replications."""
    if not (replications and len(scores)):
        return np.full(len(scores), np.nan)
    levels, level_of = np.unique(scores * (1 - TIE), return_inverse=True)
    lanes = int(np.clip(limits.MAX_WORKSPACE // 10 // study.counts.size, 1, _LANES))
    # The search is bound by memory, so counts take half as much of it where they can.
    count_type = np.float32 if study.expected.sum() < _SMALL_TOTAL else np.float64

    def replicate(first: int) -> Ints:
        rng = np.random.default_rng([seed, first])
        sets = min(lanes, replications - first)
        drawn = np.zeros((*model.expected.shape, lanes), count_type)
        for layer in range(len(study.counts)):
            drawn[:, layer, 1:, :sets] = study.draw(layer, sets, rng).astype(count_type).T
        # Whole vectors are quicker than a part of one, so spare lanes repeat the first data set.
        drawn[..., sets:] = drawn[..., :1]
        for row in range(2, drawn.shape[2]):
            drawn[:, :, row] += drawn[:, :, row - 1]
        return levels_reached(drawn, model, regions, levels, workers.stop)[:sets]

    reached = np.sort(np.concatenate(workers.map(replicate, range(0, replications, lanes))))
    as_high = replications - np.searchsorted(reached, level_of, "right")
    return (1 + as_high) / (1 + replications)
