"""The table functions: a batch of series in, their rows out."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.clock import DAY
from duckevents_udfs.data.timegrid.lattice import MONDAY
from duckevents_udfs.mmpp import events, exclusions, sampler, stored, tails
from duckevents_udfs.mmpp import grid as grids
from duckevents_udfs.mmpp.emissions import DROP, NONE, SURGE
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.mmpp.model import Model, Pass, lay, state_probabilities
from duckevents_udfs.mmpp.sampler import Fit
from duckevents_udfs.runtime.jit import Floats

_DAY_NAMES = np.array(["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"])


class Scored(NamedTuple):
    grid: Grid
    model: Model
    work: Pass
    probability: Floats


def _fitted(batch: Batch, index: int) -> tuple[Grid, Fit]:
    grid = grids.build(batch.series(index), batch.options)
    return grid, sampler.fit(grid, exclusions.learnable(batch, index, grid), batch.options, batch.workers)


def _scored(batch: Batch, index: int) -> Scored:
    if batch.model is None:
        grid, fitted = _fitted(batch, index)
        model, direction = fitted.model, batch.options.direction
        work, probability = lay(model, grid, fitted.scratch), fitted.probability
    else:
        grid, model, direction = stored.read(batch, index)
        work = lay(model, grid)
        probability = state_probabilities(model, work)
    events.temper(model, work, probability)
    # Both directions are always modelled, or events of the other would pass for noise and hide these.
    if direction != "both":
        probability[:, DROP if direction == "surge" else SURGE] = 0.0
    return Scored(grid, model, work, probability)


def fit(batch: Batch) -> Results:
    return batch.collect(lambda index: stored.write(*_fitted(batch, index), batch.options))


def detect(batch: Batch) -> Results:
    options = batch.options
    return batch.collect(lambda index: events.find(*_scored(batch, index), options.threshold, options.credible))


def score(batch: Batch) -> Results:
    def rows(index: int) -> Columns:
        grid, _, work, probability = _scored(batch, index)
        mean = work.laws.mean
        low, high = tails.count_interval(mean, work.laws.dispersion, batch.options.credible)
        p_event = np.minimum(probability[:, SURGE] + probability[:, DROP], 1.0)
        return {
            "ts": grid.edges[:-1],
            "observed": grid.counts,
            "expected": mean,
            "expected_low": low,
            "expected_high": high,
            "p_event": p_event,
            "p_surge": probability[:, SURGE],
            "p_drop": probability[:, DROP],
            "excess": p_event * (grid.counts - mean),
        }

    return batch.collect(rows)


def profile(batch: Batch) -> Results:
    def rows(index: int) -> Columns:
        grid, model, _, probability = _scored(batch, index)
        calendar, rate = grid.calendar, model.rate
        low, high = tails.gamma_interval(rate, rate**2 * model.rate_variance, batch.options.credible)
        day_mean = np.repeat(rate.reshape(calendar.days, -1).mean(axis=1), calendar.per_day)
        calm = ~np.isnan(grid.counts) & (1 - probability[:, NONE] <= batch.options.threshold)
        slots, counts = grid.slots[calm], (grid.counts / grid.exposure)[calm]
        seen = np.bincount(slots, minlength=len(rate)).astype(float)
        mean = np.bincount(slots, counts, len(rate)) / np.where(seen > 0, seen, np.nan)
        squares = np.bincount(slots, (counts - mean[slots]) ** 2, len(rate))
        return {
            **_slot_labels(grid),
            "rate": rate,
            "rate_low": low,
            "rate_high": high,
            "base_rate": np.full(len(rate), rate.mean()),
            "day_effect": day_mean / rate.mean(),
            "time_effect": rate / day_mean,
            "observed_mean": mean,
            "observed_variance": squares / np.where(seen > 1, seen - 1, np.nan),
        }

    return batch.collect(rows)


def _slot_labels(grid: Grid) -> Columns:
    calendar, slot = grid.calendar, np.arange(grid.calendar.slots)
    width = calendar.lattice.width
    if calendar.clock.numeric or calendar.lattice.axis == "month":
        day, time = np.ones(len(slot)), np.full(len(slot), np.nan)
    else:
        day, time = np.divmod(slot * width + (calendar.clock.to_wall(grid.edges[:1]) - MONDAY) % width, DAY)
        day += 1
    names = _DAY_NAMES[slot // calendar.per_day] if calendar.days == 7 else [None] * len(slot)
    return {"day": day, "slot_time": time, "day_name": names, "slot": slot}
