"""The rows of `mmpp_detect` under the default model. All sizes are totals."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline import families
from duckevents_udfs.baseline.families import IDENTITY, LOG, Moments
from duckevents_udfs.baseline.model import taken, usable_exposure
from duckevents_udfs.baseline.steps import EVERY_DAY, Step
from duckevents_udfs.mmpp.chain.filtering import DROP, SURGE
from duckevents_udfs.mmpp.events.null import spread_at
from duckevents_udfs.mmpp.events.runs import Rows
from duckevents_udfs.mmpp.events.windows import Candidates, best_window, join_fragments
from duckevents_udfs.mmpp.model import Scored, activity_of
from duckevents_udfs.mmpp.tuning import LEAST_SHIFT, SIZE_WEIGHT
from duckevents_udfs.runtime.jit import Floats, Ints, kernel
from duckevents_udfs.stats.tails import normal_quantile

_DIRECTIONS = np.array(["", "surge", "drop"])


class _Stretches(NamedTuple):
    """Bins [start, end) that are to be rows. All have shape (N,)."""

    starts: Ints
    ends: Ints
    states: Ints
    probability: Floats


class _Average(NamedTuple):
    """A bin of the series' average slot."""

    activity: Floats  # by slot, relative to it
    units: Floats  # by slot, before the noise's scale in time
    slope: float  # for each unit of exposure, at the average level
    unit: float
    dispersion: float


def event_rows(scored: Scored, threshold: float, credible: float) -> Rows:
    """A series' events and shifts, in order of time. "exposure" is what each one's totals are out of."""
    found, moments = scored.found, scored.moments
    events = _events(found.candidates, found.probability, threshold, moments.slope, scored.model.baseline.block)
    parts = [_described("event", events, moments, scored, credible)]
    # A stretch's scores can point one way and its total the other.
    kept = [(parts[0]["excess"] > 0) == (events.states == SURGE)]
    for step in _shifts(scored, threshold):
        parts.append(_shift_row(step, scored, credible))
        kept.append(parts[-1]["exposure"] > 0)
    if len(parts) == 1 and kept[0].all():
        return parts[0]
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.flatnonzero(np.concatenate(kept))
    order = order[np.argsort(rows["start_time"][order], kind="stable")]
    return {name: values[order] for name, values in rows.items()}


@kernel
def _events(candidates: Candidates, probability: Floats, threshold: float, slope: Floats, block: int) -> _Stretches:
    """The likely candidates, joined. Each event has the highest probability of its fragments."""
    joined = join_fragments(candidates, probability > threshold, slope, block)
    starts, ends, states = np.empty((3, len(joined)), np.int64)
    highest = np.zeros(len(joined))
    for event, (first, last) in enumerate(joined):
        starts[event] = candidates.starts[first]
        ends[event] = candidates.ends[last]
        states[event] = candidates.states[first]
        for fragment in range(first, last + 1):
            highest[event] = max(highest[event], probability[fragment])
    return _Stretches(starts, ends, states, highest)


def _shifts(scored: Scored, threshold: float) -> list[Step]:
    """The steps to report. That of one weekday is part of any shift near it."""
    baseline = scored.model.baseline
    first = scored.series.first - baseline.first
    near = baseline.lasting * baseline.block
    shifts: list[Step] = []
    for step in baseline.steps:
        large = baseline.link == IDENTITY or abs(math.expm1(min(step.change, 1.0))) >= LEAST_SHIFT
        apart = step.weekday == EVERY_DAY or all(abs(step.start - other.start) > near for other in shifts)
        if large and apart and step.probability > threshold:
            shifts.append(step)
    return [step for step in shifts if 0 < step.start - first < len(scored.series.values)]


def _shift_row(step: Step, scored: Scored, credible: float) -> Rows:
    """Its expected total is what it would have been without the step.

    Its score is that of the new level, and not of the values, so that it owes nothing to an event in the same week.
    """
    series, baseline = scored.series, scored.model.baseline
    first = series.first - baseline.first
    eta = scored.terms.total - step.change * taken(step, series, first)
    mean, slope = families.means_and_slopes(baseline.link, eta, usable_exposure(series))
    start = step.start - first
    span = (
        start,
        min(start + series.calendar.shift_bins, len(mean)),
        SURGE if step.change > 0 else DROP,
        step.probability,
    )
    stretch = _Stretches(*(np.array([part]) for part in span))
    before = scored.moments._replace(mean=mean, slope=slope)
    new_level = series._replace(values=np.where(np.isnan(series.values), np.nan, scored.moments.mean))
    score = _described("shift", stretch, before, scored._replace(series=new_level), credible)["score"]
    return _described("shift", stretch, before, scored, credible) | {"score": score}


def _described(kind: str, stretches: _Stretches, moments: Moments, scored: Scored, credible: float) -> Rows:
    series, baseline = scored.series, scored.model.baseline
    exposure = usable_exposure(series)
    activity = activity_of(baseline.link, baseline.cycle)
    noise = baseline.noise
    slope = scored.moments.slope.sum() / exposure.sum()
    average = _Average(
        activity,
        noise.unit,
        slope,
        float(noise.unit @ activity) / len(activity),
        float(noise.dispersion @ activity) / len(activity),
    )
    observed, expected, exposed, deviation, score = _measures(
        stretches, series.values, exposure, series.slots, moments, average, scored.found.null.spreads
    )
    lowest, highest = _range(baseline.link, expected, exposed, normal_quantile(credible) * deviation)
    return {
        "start_time": series.edges[stretches.starts],
        "end_time": series.edges[stretches.ends],
        "direction": _DIRECTIONS[stretches.states],
        "probability": stretches.probability,
        "observed": observed,
        "expected": expected,
        "excess": observed - expected,
        "excess_low": observed - highest,
        "excess_high": observed - lowest,
        "score": score,
        "kind": np.full(len(score), kind),
        "exposure": exposed,
    }


def _range(link: int, expected: Floats, exposure: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """Of what each total would have been with no event, which keeps within the family's bounds."""
    lowest, highest = expected - margin, expected + margin
    if link == IDENTITY:
        return lowest, highest
    return np.maximum(lowest, 0.0), highest if link == LOG else np.minimum(highest, exposure)


@kernel
def _measures(
    stretches: _Stretches,
    values: Floats,
    exposure: Floats,
    slots: Ints,
    moments: Moments,
    average: _Average,
    spreads: Floats,
) -> Floats:
    """Shape (5, N): each stretch's observed and expected totals, its exposure, its total's deviation, and its score.

    The score is the excess in the stretch's strongest part, so mild edges never lower it. It is in deviations for which
    a quiet bin is as noisy as an average one: three people at 4 a.m. are improbable, but should not outrank a crowd at
    noon. These then move by SIZE_WEIGHT towards the noise at the series' average level.
    """
    mean, slope, unit, dispersion = moments
    measures = np.zeros((5, len(stretches.starts)))
    for i in range(len(stretches.starts)):
        start = stretches.starts[i]
        size = stretches.ends[i] - start
        excess, everyday = np.zeros((2, size + 1))
        known = 0
        for t in range(start, start + size):
            if values[t] == values[t]:
                variance = slope[t] * (unit[t] + dispersion[t] * slope[t])
                usual = slope[t] / max(average.activity[slots[t]], 1e-12)
                overall = average.slope * exposure[t] + families.TINY
                scale = unit[t] / average.units[slots[t]]
                local = max(
                    variance,
                    scale * usual * (average.unit + average.dispersion * usual),
                    scale * average.unit * overall,
                )
                typical = scale * overall * (average.unit + average.dispersion * overall)
                measures[0, i] += values[t]
                measures[1, i] += mean[t]
                measures[2, i] += exposure[t]
                measures[3, i] += variance
                excess[t - start + 1] = values[t] - mean[t]
                everyday[t - start + 1] = local * (typical / local) ** SIZE_WEIGHT
                known += 1
        measures[3, i] = math.sqrt(measures[3, i]) * spread_at(spreads, known)
        sign = 1.0 if stretches.states[i] == SURGE else -1.0
        measures[4, i] = best_window(excess.cumsum(), everyday.cumsum(), spreads, 0, size, sign)[2]
    return measures
