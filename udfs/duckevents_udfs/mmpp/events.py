"""From flagged bins to a table of events."""

import math

import numpy as np

from duckevents_udfs.mmpp import tails
from duckevents_udfs.mmpp.emissions import DROP, NONE, SURGE
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.mmpp.model import Model, Pass
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

_QUIET = 0.15  # of the two events' expected count: a gap with less says too little to part them
_LEANING = 1.0  # the mean normal score, in the events' direction, at which a gap belongs with them
_FRINGE = 0.25  # of an event's highest normal score: a bin at its end with less is trimmed,
_PLAIN = 3.0  # unless it has this much
_EVEN_ODDS = 4.0  # the normal score of a whole event that everyday variation reaches less than once a year
_FLATTERED = 0.2  # how far the chain must have overrated that score for all of this bar to apply


def runs(flagged: Bools) -> tuple[Ints, Ints]:
    """Where each run of flagged bins starts, and one past where it ends."""
    changes = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    return changes[::2].copy(), changes[1::2].copy()


@kernel
def totals(values: Floats, counts: Floats, starts: Ints, ends: Ints) -> Floats:
    """The sum of the values at each run's observed bins."""
    sums = np.zeros(len(starts))
    for run in range(len(starts)):
        for t in range(starts[run], ends[run]):
            sums[run] += values[t] if counts[t] >= 0.0 else 0.0
    return sums


def describe(grid: Grid, mean: Floats, direction: str, starts: Ints, ends: Ints) -> dict[str, np.ndarray]:
    """The columns that every detector gives."""
    observed, expected = (totals(values, grid.counts, starts, ends) for values in (grid.counts, mean))
    return {
        "start_time": grid.edges[starts],
        "end_time": grid.edges[ends],
        "direction": np.full(len(starts), direction),
        "observed": observed,
        "expected": expected,
        "excess": observed - expected,
    }


def in_order(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The events of both directions in order of time, numbered."""
    order = np.argsort(np.concatenate([part["start_time"] for part in parts]), kind="stable")
    rows = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    return {"event_id": np.arange(1, len(order) + 1), **rows}


def temper(model: Model, work: Pass, probability: Floats) -> None:
    """Judge each likely event again under all of the everyday correlation, of which the chain was given only a part."""
    if model.damped_correlation < model.correlation:
        for state in (SURGE, DROP):
            starts, ends = _spans(work, probability, state, 0.5, model.sizes.thinning)
            _cap(work, (model.correlation, model.damped_correlation), starts, ends, state, probability)


@kernel
def _cap(
    work: Pass, correlations: tuple[float, float], starts: Ints, ends: Ints, state: int, probability: Floats
) -> None:
    for run in range(len(starts)):
        full = _whole_score(work, correlations[0], starts[run], ends[run])
        seen = _whole_score(work, correlations[1], starts[run], ends[run])
        bar = _EVEN_ODDS * min((seen / (full + 1e-300) - 1.0) / _FLATTERED, 1.0)
        # Odds of exp((z^2 - bar^2) / 2) at the full bar, and no cap at all where the chain was not misled.
        most = 1.0 / (1.0 + (bar / _EVEN_ODDS) * math.exp(0.5 * (bar * bar - full * full)))
        start, end = starts[run], ends[run]
        while start > (ends[run - 1] if run else 0) and probability[start - 1, state] > most:
            start -= 1
        while end < (starts[run + 1] if run + 1 < len(starts) else len(probability)) and probability[end, state] > most:
            end += 1
        for t in range(start, end):
            surplus = max(probability[t, state] - most, 0.0)
            probability[t, state] -= surplus
            probability[t, NONE] += surplus


@kernel
def _whole_score(work: Pass, correlation: float, start: int, end: int) -> float:
    """The sum of a stretch's normal scores, in its own standard deviations."""
    total = variance = carried = 0.0
    for t in range(start, end):
        carried *= correlation
        if work.counts[t] >= 0.0:
            shared = math.sqrt(work.share[t])
            total += work.evidence.residual[NONE, t]
            variance, carried = variance + 1.0 + 2.0 * shared * carried, carried + shared
    return abs(total) / math.sqrt(variance)


def find(
    grid: Grid, model: Model, work: Pass, probability: Floats, threshold: float, credible: float
) -> dict[str, np.ndarray]:
    """The events of a scored series.

    `score` is the excess in standard deviations of everyday variation, with a quiet bin taken to be as noisy
    as an average one. Three people at 4 a.m. are improbable, but they should not outrank a crowd at noon.
    """
    mean, total = work.laws.mean, model.rate.sum()
    average = total / len(model.rate), model.dispersion @ model.rate / total
    parts = []
    for state, direction, sign in ((SURGE, "surge", 1), (DROP, "drop", -1)):
        starts, ends = _spans(work, probability, state, threshold, model.sizes.thinning)
        rows = describe(grid, mean, direction, starts, ends)
        excess = rows["excess"]
        margin = tails.normal_quantile(credible) * _deviations((0.0, 0.0), work, model.correlation, starts, ends)
        rows |= {
            "probability": _highest(probability, state, starts, ends),
            "excess_low": excess - margin,
            "excess_high": excess + margin,
            "score": sign * excess / _deviations(average, work, model.correlation, starts, ends),
        }
        parts.append({name: values[sign * excess > 0] for name, values in rows.items()})
    return in_order(parts)


@kernel
def _spans(work: Pass, probability: Floats, state: int, threshold: float, bridge: bool) -> tuple[Ints, Ints]:
    """The runs of bins over the threshold, from an observed bin to an observed bin.

    With `bridge`, two runs are one event if the gap is no longer than they are, holds no opposite event,
    and either leans their way or is too quiet to tell: the night within a holiday. The chain's
    persistence lends a strong event the ordinary bins at its ends, so those are trimmed.
    """
    counts, mean, residual, other = work.counts, work.laws.mean, work.evidence.residual[NONE], SURGE + DROP - state
    sign = 1.0 if state == SURGE else -1.0
    starts, ends, found = np.empty(len(counts) // 2 + 1, np.int64), np.empty(len(counts) // 2 + 1, np.int64), 0
    t, earlier_mass = 0, 0.0
    while t < len(counts):
        start, end, mass = -1, -1, 0.0
        while t < len(counts) and probability[t, state] > max(threshold, probability[t, other]):
            if counts[t] >= 0.0:
                start, end, mass = t if start < 0 else start, t + 1, mass + mean[t]
            t += 1
        t += 1
        if start < 0:
            continue
        if bridge and found and start - ends[found - 1] <= ends[found - 1] - starts[found - 1] + end - start:
            gap_mass, lean, opposed = 0.0, 0.0, False
            for gap in range(ends[found - 1], start):
                opposed |= probability[gap, other] > threshold
                if counts[gap] >= 0.0:
                    gap_mass, lean = gap_mass + mean[gap], lean + sign * residual[gap] - _LEANING
            if not opposed and (lean >= 0.0 or gap_mass < _QUIET * 2.0 * min(earlier_mass, mass)):
                ends[found - 1], earlier_mass = end, earlier_mass + mass
                continue
        starts[found], ends[found], found, earlier_mass = start, end, found + 1, mass
    for run in range(found):
        strongest = 0.0
        for t in range(starts[run], ends[run]):
            strongest = max(strongest, sign * residual[t] if counts[t] >= 0.0 else 0.0)
        least = min(_FRINGE * strongest, _PLAIN)
        while ends[run] - starts[run] > 1 and not sign * residual[starts[run]] >= least:
            starts[run] += 1
        while ends[run] - starts[run] > 1 and not sign * residual[ends[run] - 1] >= least:
            ends[run] -= 1
    return starts[:found], ends[:found]


@kernel
def _highest(probability: Floats, state: int, starts: Ints, ends: Ints) -> Floats:
    highest = np.zeros(len(starts))
    for run in range(len(starts)):
        for t in range(starts[run], ends[run]):
            highest[run] = max(highest[run], probability[t, state])
    return highest


@kernel
def _deviations(least: tuple[float, float], work: Pass, correlation: float, starts: Ints, ends: Ints) -> Floats:
    """The standard deviation of each run's total, given the everyday correlation.

    Each bin varies at least as much as one with the rate and dispersion `least`.
    """
    deviations = np.zeros(len(starts))
    for run in range(len(starts)):
        total = carried = 0.0
        for t in range(starts[run], ends[run]):
            carried *= correlation
            if work.counts[t] >= 0.0:
                mean, floor = work.laws.mean[t], least[0] * math.exp(work.level[t])
                variance = max(mean * (1.0 + work.laws.dispersion[t] * mean), floor * (1.0 + least[1] * floor))
                shared = math.sqrt(work.share[t] * variance)
                total, carried = total + variance + 2.0 * shared * carried, carried + shared
        deviations[run] = math.sqrt(total)
    return deviations
