"""The rows of `mmpp_detect` under the default model."""

import math

import numpy as np

from duckevents_udfs.data.clock import WEEK
from duckevents_udfs.mmpp.chain.filtering import DROP, SURGE
from duckevents_udfs.mmpp.events.judging import Scored
from duckevents_udfs.mmpp.events.null import spread_at
from duckevents_udfs.mmpp.events.windows import join_fragments
from duckevents_udfs.mmpp.tails import normal_quantile
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Floats, Ints, kernel

LEAST_SHIFT = 0.1
"""A step that changes the level by less than this share is followed, but not reported."""

_DIRECTIONS = np.array(["", "surge", "drop"])


def event_rows(scored: Scored, threshold: float, credible: float, tuning: Tuning) -> dict[str, np.ndarray]:
    """A series' events and shifts, in order of time.

    `score` is the excess in standard deviations of everyday variation, with a quiet bin taken to be as noisy
    as an average one. Three people at 4 a.m. are improbable, but they should not outrank a crowd at noon.
    """
    series, model, baseline, verdict, probability = scored
    candidates = verdict.candidates
    mean, dispersion = baseline.moments
    joined = join_fragments(candidates, probability, mean, threshold, tuning.quiet_gap)
    starts = candidates.starts[joined[:, 0]]
    ends = candidates.ends[joined[:, 1]]
    states = candidates.states[joined[:, 0]]
    highest = np.array([probability[first : last + 1].max() for first, last in joined.tolist()])
    rate = model.rate
    average = (rate.mean(), float(model.dispersion @ rate / rate.sum()))
    sums = _sums(
        series.counts, mean, dispersion, rate[series.slots], series.exposure, average, model.null.spreads, starts, ends
    )
    kinds = np.full(len(starts), "event")

    for shift in model.shifts:
        shift = shift._replace(start=shift.start + model.first - series.first)
        if abs(math.expm1(shift.new - shift.old)) < LEAST_SHIFT or not 0 < shift.start < len(mean):
            continue
        calendar = model.calendar
        week = calendar.slots if calendar.clock.numeric else round(WEEK / calendar.lattice.span)
        own = slice(shift.start, min(shift.start + max(week, 1), len(mean)))
        former = mean[own] * (baseline.level[shift.start - 1] / baseline.level[own])
        span = np.array([[0], [len(former)]])
        row = _sums(
            series.counts[own],
            former,
            dispersion[own],
            rate[series.slots[own]],
            series.exposure[own],
            average,
            model.null.spreads,
            *span,
        )
        sums = np.hstack([sums, row])
        starts = np.append(starts, own.start)
        ends = np.append(ends, own.stop)
        states = np.append(states, SURGE if shift.new > shift.old else DROP)
        highest = np.append(highest, 1 / (1 + math.exp((tuning.shift_evidence - shift.evidence) / 2)))
        kinds = np.append(kinds, "shift")

    observed = sums[0]
    expected, deviation, everyday = sums[1:] * model.unit
    excess = observed - expected
    sign = np.where(states == SURGE, 1, -1)
    margin = normal_quantile(credible) * deviation
    rows = {
        "start_time": series.edges[starts],
        "end_time": series.edges[ends],
        "direction": _DIRECTIONS[states],
        "probability": highest,
        "observed": observed,
        "expected": expected,
        "excess": excess,
        "excess_low": excess - margin,
        "excess_high": excess + margin,
        "score": np.abs(excess) / everyday,
        "kind": kinds,
    }
    kept = ((sign * excess > 0) | (kinds == "shift")) & (highest > threshold)
    order = np.flatnonzero(kept)[np.argsort(starts[kept], kind="stable")]
    return {name: values[order] for name, values in rows.items()}


@kernel
def _sums(
    counts: Floats,
    mean: Floats,
    dispersion: Floats,
    rate: Floats,
    exposure: Floats,
    average: tuple[float, float],
    spreads: Floats,
    starts: Ints,
    ends: Ints,
) -> Floats:
    """Shape (4, N): each stretch's observed and expected totals, and the deviation of its total, twice.

    In the second, a bin varies at least as much as it would with the `average` rate and dispersion, and as a
    Poisson count at the average level.
    """
    sums = np.zeros((4, len(starts)))
    for i in range(len(starts)):
        bins = 0.0
        for t in range(starts[i], ends[i]):
            if counts[t] >= 0.0:
                variance = mean[t] * (1.0 + dispersion[t] * mean[t])
                usual = mean[t] / rate[t] * average[0]
                sums[0, i] += counts[t]
                sums[1, i] += mean[t]
                sums[2, i] += variance
                sums[3, i] += max(variance, usual * (1.0 + average[1] * usual), average[0] * exposure[t])
                bins += 1.0
        for row in (2, 3):
            sums[row, i] = math.sqrt(sums[row, i] + 1e-300) * spread_at(spreads, bins)
    return sums
