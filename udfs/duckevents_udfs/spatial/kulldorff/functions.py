"""Kulldorff's scan: the regions with the highest likelihood ratio, tested against data sets drawn under the null."""

from functools import partial

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime import vectormath
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, inline, kernel, stopped, vector_kernel
from duckevents_udfs.spatial import limits
from duckevents_udfs.spatial.kulldorff import nulls
from duckevents_udfs.spatial.kulldorff.nulls import Study
from duckevents_udfs.spatial.mbss.functions import gather
from duckevents_udfs.spatial.panel import counts as panels
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.regions import Regions, Search

_LANES = 64  # data sets that are scanned side by side
_TIE = 1e-10  # scores this close, relatively, are the same sum in another order


def scan(batch: Batch) -> Results:
    options, search = batch.options, Search(batch)

    def work(index: int) -> list[Columns]:
        panel = panels.read(batch, index)
        statistic, weights = nulls.choose(options.statistic, panel, keys.side_table(batch, index, "locations"))
        if options.history is not None:
            if options.max_duration > options.history:
                raise UsageError(f"max_duration is over history, {options.history}. Pass a longer history.")
            limits.require_history(panel.steps.total, options.history)
        # A permutation of one step has nothing to swap.
        least = options.history or min(1 + (statistic == "permutation"), panel.steps.total)
        first = max(panel.steps.total - options.latest, least - 1)
        max_share = 1.0 if options.given & {"zones", "max_share"} == {"zones"} else options.max_share
        streams, edges = len(panel.streams), panel.steps.edges

        def analyse(sets: Regions, step: int) -> Columns:
            period = slice(step + 1 - (options.history or step + 1), step + 1)
            known = None if weights is None else weights[:, period] * (panel.location_since <= step)
            study = nulls.study(statistic, panel.counts[:, period], known, options.max_duration)
            sets = sets.only(sets.sums(study.share) <= max_share + 1e-9)
            chosen, durations, llr = _clusters(study, sets, options.top, batch.workers.stop)
            observed, expected = _totals(study, sets, chosen, durations)
            return {
                "cluster": np.arange(1, len(chosen) + 1),
                "locations": sets.lists(chosen, panel.places.names),
                "start_time": edges[step + 1 - durations],
                "end_time": np.full(len(chosen), edges[step + 1]),
                "observed": observed,
                "expected": expected,
                "llr": llr,
                "p_value": _p_values(llr, study, sets, batch),
            }

        parts = []
        for steps, locations, _ in panel.eras(first):
            sets = search.regions(index, panel.places, locations)
            depth = min(options.max_duration, steps.stop)
            remedy = "Pass a smaller max_size, max_duration, replications or latest."
            limits.require_workspace(streams * depth * len(locations), remedy)
            sums = streams * depth * max(len(sets.members), len(sets.start)) * (options.replications + 1)
            limits.require_work((panel.steps.total - steps.start) * (sums + panel.counts.size), remedy)
            parts += batch.workers.map(partial(analyse, sets), steps)
        return parts

    return gather(batch, work)


def _clusters(study: Study, regions: Regions, top: int, stop: Stop) -> tuple[Ints, Ints, Floats]:
    """The best regions that share no location, with their durations and scores. Of equals, the smallest."""
    scores, durations = _scores(study.counts, study.expected, study.totals, regions, stop)
    merits = scores * (1 - _TIE / 10 * (regions.stop - regions.start))
    order = np.flatnonzero(scores > _TIE)
    chosen = _disjoint(order[np.argsort(-merits[order], kind="stable")], regions, len(study.share), top, stop)
    return chosen, durations[chosen], scores[chosen]


def _totals(study: Study, regions: Regions, chosen: Ints, durations: Ints) -> Floats:
    """Each cluster's observed and expected count, in the streams that add to its score."""
    totals = np.zeros((2, len(chosen)))
    for column, (r, duration) in enumerate(zip(chosen, durations, strict=True)):
        members = regions.members[regions.start[r] : regions.stop[r]]
        sums = np.array([values[:, :duration, members].sum(axis=(1, 2)) for values in (study.counts, study.expected)])
        totals[:, column] = sums[:, sums[0] > sums[1]].sum(axis=1)
    return np.minimum(totals, 2.0**62)


def _p_values(llr: Floats, study: Study, regions: Regions, batch: Batch) -> Floats:
    """(1 + the data sets whose best score is as high) / (1 + their number)."""
    total = batch.options.replications
    if not (total and len(llr)):
        return np.full(len(llr), np.nan)
    lanes = int(np.clip(limits.MAX_WORKSPACE // 10 // study.counts.size, 1, _LANES))

    def replicate(first: int) -> Floats:
        rng, sets = np.random.default_rng([batch.options.seed, first]), min(lanes, total - first)
        drawn = np.empty((*study.counts.shape, sets))
        for stream, cells in enumerate(drawn):
            cells[:] = np.moveaxis(study.draw(stream, sets, rng), 0, -1)
        np.cumsum(drawn, axis=1, out=drawn)
        return _maxima(drawn, study.expected.cumsum(axis=1), study.totals, regions, batch.workers.stop)

    maxima = np.sort(np.concatenate(batch.workers.map(replicate, range(0, total, lanes))))
    return (1 + total - np.searchsorted(maxima, llr * (1 - _TIE))) / (1 + total)


@inline
def _score(count: float, expected: float, total: float) -> float:
    """c ln(c/e) + (C - c) ln((C - c)/(C - e)) for an excess, else 0. As C grows the second term becomes e - c."""
    excess, total = count - expected, min(total, 1e100)
    inside = count * vectormath.log1p(excess / max(expected, 1e-200))
    outside = max(total - count, 0.0) * vectormath.log1p(-excess / max(total - expected, 1e-200))
    return inside + outside if excess > 1e-12 * count else 0.0


@kernel
def _scores(counts: Floats, expected: Floats, totals: Floats, regions: Regions, stop: Stop) -> tuple[Floats, Ints]:
    """Each region's best score, summed over streams, and the shortest duration that has it."""
    streams, depth, _ = counts.shape
    members, starts, stops = regions
    scores, durations = np.zeros(len(starts)), np.ones(len(starts), np.int64)
    c, e, chain, at = np.zeros((streams, depth)), np.zeros((streams, depth)), -1, 0
    for r in range(len(starts)):
        if stopped(stop):
            break
        if starts[r] != chain:
            chain = at = starts[r]
            c.fill(0.0)
            e.fill(0.0)
        while at < stops[r]:
            for m in range(streams):
                count = mean = 0.0
                for w in range(depth):
                    count, mean = count + counts[m, w, members[at]], mean + expected[m, w, members[at]]
                    c[m, w] += count
                    e[m, w] += mean
            at += 1
        for w in range(depth):
            score = 0.0
            for m in range(streams):
                if c[m, w] > e[m, w]:
                    score += _score(c[m, w], e[m, w], totals[m])
            if score > scores[r] * (1 + _TIE):
                scores[r], durations[r] = score, w + 1
    return scores, durations


@vector_kernel
def _maxima(counts: Floats, expected: Floats, totals: Floats, regions: Regions, stop: Stop) -> Floats:
    """The best score in each of N data sets, from counts [M, W, I, N] and expected [M, W, I] summed over durations.

    A score is at most Pearson's chi-square, so only the few regions where that beats the best need logarithms.
    """
    streams, depth, _, sets = counts.shape
    members, starts, stops = regions
    best, bound = np.zeros(sets), np.zeros(sets)
    c, e = np.zeros((streams, sets)), np.zeros(streams)
    for w in range(depth):
        chain, at = -1, 0
        for r in range(len(starts)):
            if starts[r] != chain:
                if stopped(stop):
                    return best
                chain = at = starts[r]
                c.fill(0.0)
                e.fill(0.0)
            while at < stops[r]:
                i = members[at]
                for m in range(streams):
                    e[m] += expected[m, w, i]
                    for n in range(sets):
                        c[m, n] += counts[m, w, i, n]
                at += 1
            for n in range(sets):
                bound[n] = -best[n]
            for m in range(streams):
                # Of the inside term, half of chi-square's will do, as an excess only makes the logarithm flatter.
                mean = e[m]
                weight = 0.5 / max(mean, 1e-200) + 1.0 / max(totals[m] - mean, 1e-200)
                for n in range(sets):
                    excess = max(c[m, n] - mean, 0.0)
                    bound[n] += excess * excess * weight
            hopeful = 0
            for n in range(sets):
                hopeful += bound[n] > 0.0
            for n in range(sets if hopeful else 0):
                if bound[n] > 0.0:
                    best[n] = max(best[n], _sum_of_scores(c, e, totals, n))
    return best


@kernel
def _sum_of_scores(counts: Floats, expected: Floats, totals: Floats, column: int) -> float:
    """Kept out of its caller, whose leave to reorder sums would undo the care in log1p."""
    score = 0.0
    for m in range(len(expected)):
        score += _score(counts[m, column], expected[m], totals[m])
    return score


@kernel
def _disjoint(order: Ints, regions: Regions, size: int, top: int, stop: Stop) -> Ints:
    """The first `top` regions, in this order, that overlap none before them."""
    members, starts, stops = regions
    taken, chosen, found = np.zeros(size, np.bool_), np.empty(min(top, size), np.int64), 0
    for r in order:
        if found == len(chosen) or stopped(stop):
            break
        at = starts[r]
        while at < stops[r] and not taken[members[at]]:
            at += 1
        if at == stops[r]:
            for i in members[starts[r] : stops[r]]:
                taken[i] = True
            chosen[found] = r
            found += 1
    return chosen[:found]
