"""The rows of `mmpp_detect` under the default model."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.chain.filtering import DROP, SURGE
from duckevents_udfs.mmpp.events.judging import Scored
from duckevents_udfs.mmpp.events.null import spread_at
from duckevents_udfs.mmpp.events.runs import Rows
from duckevents_udfs.mmpp.events.windows import Candidates, best_window, join_fragments
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Floats, Ints, kernel
from duckevents_udfs.stats.tails import normal_quantile

LEAST_SHIFT = 0.1
"""A step that changes the level by less than this share is followed, but not reported."""

_DIRECTIONS = np.array(["", "surge", "drop"])


class _Stretches(NamedTuple):
    """Bins [start, end) that are to be rows. All have shape (N,)."""

    starts: Ints
    ends: Ints
    states: Ints
    probability: Floats


class _Bins(NamedTuple):
    """A series' counts, and their law in the model's unit. All have shape (T,)."""

    counts: Floats
    mean: Floats
    dispersion: Floats
    slots: Ints
    exposure: Floats


def event_rows(scored: Scored, threshold: float, credible: float, tuning: Tuning) -> Rows:
    """A series' events and shifts, in order of time."""
    series = scored.series
    bins = _Bins(series.counts, *scored.baseline.moments, series.slots, series.exposure)
    block = scored.model.blocking.size
    events = _events(scored.verdict.candidates, scored.probability, threshold, bins.mean, block, tuning.quiet_gap)
    rows = _described("event", events, bins, scored, credible, tuning)
    # A stretch's scores can point one way and its total the other.
    kept = (rows["excess"] > 0) == (events.states == SURGE)
    if scored.model.shifts:
        shifts = _shifts(scored, tuning)
        # The old level is known well, however unsure the level is while it changes.
        former = bins._replace(mean=_at_former_level(scored, shifts), dispersion=scored.model.dispersion[series.slots])
        more = _described("shift", shifts, former, scored, credible, tuning)
        rows = {name: np.concatenate([values, more[name]]) for name, values in rows.items()}
        kept = np.concatenate([kept, shifts.probability > threshold])
    elif kept.all():
        return rows
    order = np.flatnonzero(kept)[np.argsort(rows["start_time"][kept], kind="stable")]
    return {name: values[order] for name, values in rows.items()}


@kernel
def _events(
    candidates: Candidates, probability: Floats, threshold: float, mean: Floats, block: int, quiet: float
) -> _Stretches:
    """The likely candidates, joined. Each event has the highest probability of its fragments."""
    joined = join_fragments(candidates, probability > threshold, mean, block, quiet)
    starts, ends, states = np.empty((3, len(joined)), np.int64)
    highest = np.zeros(len(joined))
    for event, (first, last) in enumerate(joined):
        starts[event] = candidates.starts[first]
        ends[event] = candidates.ends[last]
        states[event] = candidates.states[first]
        for fragment in range(first, last + 1):
            highest[event] = max(highest[event], probability[fragment])
    return _Stretches(starts, ends, states, highest)


def _shifts(scored: Scored, tuning: Tuning) -> _Stretches:
    model = scored.model
    size = len(scored.series.counts)
    starts, change, evidence = np.array(model.shifts).T
    starts = starts.astype(np.int64) + model.first - scored.series.first
    shifts = _Stretches(
        starts=starts,
        ends=np.minimum(starts + model.calendar.shift_bins, size),
        states=np.where(change > 0, SURGE, DROP),
        probability=1 / (1 + np.exp((tuning.shift_evidence - evidence) / 2)),
    )
    kept = (np.abs(np.expm1(change)) >= LEAST_SHIFT) & (starts > 0) & (starts < size)
    return _Stretches(*(part[kept] for part in shifts))


def _at_former_level(scored: Scored, shifts: _Stretches) -> Floats:
    """The means, as they would be in each shift's bins had the level stayed."""
    level = scored.baseline.level
    mean = scored.baseline.moments.mean.copy()
    for start, end in zip(shifts.starts, shifts.ends, strict=True):
        mean[start:end] = scored.baseline.moments.mean[start:end] * (level[start - 1] / level[start:end])
    return mean


def _described(kind: str, stretches: _Stretches, bins: _Bins, scored: Scored, credible: float, tuning: Tuning) -> Rows:
    model = scored.model
    observed, expected, deviation, score = _measures(
        stretches, bins, model.unit, model.rate, model.dispersion, model.null.spreads, tuning.size_weight
    )
    excess = observed - expected
    margin = normal_quantile(credible) * deviation
    return {
        "start_time": scored.series.edges[stretches.starts],
        "end_time": scored.series.edges[stretches.ends],
        "direction": _DIRECTIONS[stretches.states],
        "probability": stretches.probability,
        "observed": observed,
        "expected": expected,
        "excess": excess,
        "excess_low": excess - margin,
        "excess_high": excess + margin,
        "score": score,
        "kind": np.full(len(excess), kind),
    }


@kernel
def _measures(
    stretches: _Stretches,
    bins: _Bins,
    unit: float,
    rate: Floats,
    dispersion: Floats,
    spreads: Floats,
    size_weight: float,
) -> Floats:
    """Shape (4, N): each stretch's observed and expected totals, the deviation of its total, and its score.

    The score is the excess in the stretch's strongest part, so mild edges never lower it. It is in deviations for which
    a quiet bin is as noisy as an average one: three people at 4 a.m. are improbable, but should not outrank a crowd at
    noon. These then move by `size_weight` towards the noise at the series' average level.
    """
    average = rate.mean()
    average_dispersion = (dispersion * rate).sum() / rate.sum()
    measures = np.zeros((4, len(stretches.starts)))
    for i in range(len(stretches.starts)):
        start = stretches.starts[i]
        size = stretches.ends[i] - start
        excess, everyday = np.zeros((2, size + 1))
        known = 0
        for t in range(start, start + size):
            if bins.counts[t] >= 0.0:
                mean = bins.mean[t]
                variance = mean * (1.0 + bins.dispersion[t] * mean)
                usual = mean / rate[bins.slots[t]] * average
                overall = average * bins.exposure[t]
                local = max(variance, usual * (1.0 + average_dispersion * usual), overall)
                typical = overall * (1.0 + average_dispersion * overall)
                measures[0, i] += bins.counts[t]
                measures[1, i] += mean * unit
                measures[2, i] += variance * unit * unit
                excess[t - start + 1] = bins.counts[t] / unit - mean
                everyday[t - start + 1] = local * (typical / local) ** size_weight
                known += 1
        measures[2, i] = math.sqrt(measures[2, i]) * spread_at(spreads, known)
        sign = 1.0 if stretches.states[i] == SURGE else -1.0
        measures[3, i] = best_window(excess.cumsum(), everyday.cumsum(), spreads, 0, size, sign)[2]
    return measures
