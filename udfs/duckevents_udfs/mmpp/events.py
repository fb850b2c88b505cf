"""From flagged bins to a table of events."""

import math

import numpy as np

from duckevents_udfs.jit import Bools, Floats, Ints, kernel
from duckevents_udfs.mmpp.emissions import (
    DROP,
    NONE,
    SURGE,
    Evidence,
    Laws,
    likeliest_split,
    log_likelihood,
    split_variance,
)
from duckevents_udfs.mmpp.grid import Grid


def runs(flagged: Bools) -> tuple[Ints, Ints]:
    """Where each run of flagged bins starts, and one past where it ends."""
    changes = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    return changes[::2], changes[1::2]


def totals(values: Floats, starts: Ints, ends: Ints) -> Floats:
    """The sum of the observed values in each run."""
    if not len(starts):
        return np.zeros(0)
    padded = np.append(np.where(np.isnan(values), 0.0, values), 0.0)
    return np.add.reduceat(padded, np.column_stack([starts, ends]).ravel())[::2]


def describe(grid: Grid, mean: Floats, direction: str, starts: Ints, ends: Ints) -> dict[str, np.ndarray]:
    """The columns that every detector gives."""
    return {
        "start_time": grid.edges[starts],
        "end_time": grid.edges[ends],
        "direction": np.full(len(starts), direction),
        "observed": totals(grid.counts, starts, ends),
        "expected": totals(np.where(np.isnan(grid.counts), 0.0, mean), starts, ends),
    }


def in_order(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The events of both directions in order of time, numbered."""
    order = np.argsort(np.concatenate([part["start_time"] for part in parts]), kind="stable")
    rows = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    return {"event_id": np.arange(1, len(order) + 1), **rows}


@kernel
def excess(counts: Floats, laws: Laws, probability: Floats) -> tuple[Floats, Floats]:
    """The posterior mean and variance of each bin's signed event count; NaN where unobserved."""
    mean, variance = np.zeros(len(counts)), np.zeros(len(counts))
    for t in range(len(counts)):
        if math.isnan(counts[t]):
            mean[t] = variance[t] = np.nan
            continue
        for state, sign, sizes in ((SURGE, 1.0, laws.surge_size), (DROP, -1.0, laws.drop_size)):
            p, d, k = probability[t, state], laws.dispersion[t], laws.size_dispersion
            if p > 1e-9:
                normal, event = likeliest_split(counts[t], sign, laws.mean[t], d, sizes[t], k)
                mean[t] += p * sign * event
                variance[t] += p * (event * event + split_variance(normal, d, event, k))
        variance[t] = max(variance[t] - mean[t] ** 2, 0.0)
    return mean, variance


@kernel
def log_ratios(counts: Floats, evidence: Evidence, state: int, starts: Ints, ends: Ints) -> Floats:
    """For each run, log10 of how much likelier its counts are in `state` than with no event."""
    ratios = np.zeros(len(starts))
    for run in range(len(starts)):
        for t in range(starts[run], ends[run]):
            if counts[t] >= 0.0:
                ratios[run] += log_likelihood(evidence.residual[state, t], evidence.variance[state, t])
                ratios[run] -= log_likelihood(evidence.residual[NONE, t], evidence.variance[NONE, t])
    return ratios / math.log(10.0)
