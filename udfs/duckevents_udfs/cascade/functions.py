"""The table functions: a batch of users in, their rows out."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from duckevents_udfs.cascade import bounds, fitting, recorded, stored, streams, stretches
from duckevents_udfs.cascade.bounds import Bounds
from duckevents_udfs.cascade.conjugate import Prior, existing
from duckevents_udfs.cascade.fitting import Fit, Population, Task
from duckevents_udfs.cascade.model import BIRTH, DEATH, EVENT
from duckevents_udfs.cascade.stored import Model
from duckevents_udfs.cascade.streams import SLOTS, Axis, Streams
from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Bools, Floats, Ints
from duckevents_udfs.stats.convergence import split_r_hat

_LABELLING_ITERATIONS = 50  # labels settle long before the population's shapes do
_THRESHOLD = 0.5  # the default of cascade_sessions


class Prepared(NamedTuple):
    """A batch, checked and ready to fit."""

    streams: Streams
    axis: Axis
    ticks: Floats
    bounds: Bounds
    model: Model | None
    task: Task


def _method(options: Options, labelled: bool) -> str:
    """EM labels as well as the sampler, and far sooner. The sampler gives better intervals for the rates."""
    if options.method != "auto":
        return options.method
    return "em" if labelled and not options.given & {"samples", "burn_in"} else "mcmc"


def _iterations(options: Options) -> int:
    if options.method == "auto" and "iterations" not in options.given:
        return _LABELLING_ITERATIONS
    return options.iterations


def _prepare(batch: Batch, labelled: bool) -> Prepared | None:
    """None if every user was skipped."""
    options = batch.options
    levels, period, zone = stored.settings(batch) if batch.model else (options.levels, options.period, None)
    axis = streams.axis(batch, period, options.tz or zone)
    model = stored.read(batch, axis, levels) if batch.model else None
    scale = bounds.choose(options, axis.clock, stored.bounds(batch, axis) if batch.model else None)
    pooled = options.hierarchical and model is None
    found = streams.read(batch, axis.clock, shared_window=pooled)
    if not len(found.users):
        return None
    model = model.take(found.users) if model else None
    ticks = model.ticks if model and not options.resolution else streams.resolution(batch, found, axis.clock, pooled)

    def trial_cuts(users: Streams, trial: Bounds) -> Bools:
        clicks = streams.to_clicks(users, axis, ticks[found.users.searchsorted(users.users)], trial)
        task = Task(
            clicks, levels, SLOTS[period], axis.second, True, "em", _LABELLING_ITERATIONS, options, batch.workers
        )
        threshold = getattr(options, "threshold", _THRESHOLD)
        return stretches.cuts(users, stretches.mark(users, _estimate(task).labels, threshold, trial.min_gap))

    if options.session_col is not None:
        scale = recorded.learn(batch, found, scale, trial_cuts)
    clicks = streams.to_clicks(found, axis, ticks, scale)
    method = _method(options, labelled)
    iterations = _iterations(options)
    task = Task(clicks, levels, SLOTS[period], axis.second, labelled, method, iterations, options, batch.workers)
    return Prepared(found, axis, ticks, scale, model, task)


def _estimate(task: Task) -> Fit:
    return fitting.hierarchical(task) if task.options.hierarchical else fitting.unpooled(task)


def _marks(batch: Batch) -> tuple[Streams, stretches.Marks] | None:
    if (prepared := _prepare(batch, labelled=True)) is None:
        return None
    found = prepared.streams
    model = prepared.model
    task = prepared.task
    labels = fitting.label(task, model.rates, model.habits)[0] if model else _estimate(task).labels
    marks = stretches.mark(found, labels, batch.options.threshold, prepared.bounds.min_gap)
    if batch.options.strays == "sessions":
        stretches.count_strays(found, marks)
    return found, marks


def _results(batch: Batch, found: Streams, columns: Columns, lengths: Ints | int) -> Results:
    everyone = np.zeros(len(batch), np.int64)
    everyone[found.users] = lengths
    return Results([columns], everyone)


def sessions(batch: Batch) -> Results:
    """`cascade_sessions`: a row for each stretch with a level active."""
    if (marked := _marks(batch)) is None:
        return Results.of([None] * len(batch))
    found, marks = marked
    level, first, last, probability = stretches.find(marks)
    columns = {
        "level": level,
        "session_id": stretches.session_ids(found, marks)[first],
        "start_time": found.times[first],
        "end_time": found.times[last],
        "events": last - first + 1,
        "probability": probability,
    }
    return _results(batch, found, columns, np.diff(np.searchsorted(first, found.offsets)))


def states(batch: Batch) -> Results:
    """`cascade_states`: a row for each click."""
    if (marked := _marks(batch)) is None:
        return Results.of([None] * len(batch))
    found, marks = marked
    lists = np.arange(len(found.times) + 1) * len(marks.active)
    columns = {
        "ts": found.times,
        "level": marks.active.sum(0),
        "session_id": stretches.session_ids(found, marks),
        "p_active": pa.ListArray.from_arrays(lists, marks.probability.T.ravel()),
    }
    return _results(batch, found, columns, np.diff(found.offsets))


def fit(batch: Batch) -> Results:
    """`cascade_fit`: a row for each user and level."""
    if (prepared := _prepare(batch, labelled=False)) is None:
        return Results.of([None] * len(batch))
    found, axis, ticks, scale, model, task = prepared
    stored.refuse_too_large(len(found.users), task.levels, task.slots)
    fitted = _estimate(task) if model is None else _refit(task, model)
    _, log_likelihood = fitting.label(task, fitted.rates, fitted.habits)
    columns = stored.write(fitted, axis, ticks, scale, log_likelihood, batch.options.credible)
    return _results(batch, found, columns, task.levels)


def _refit(task: Task, model: Model) -> Fit:
    """Each user's own rates, under a stored population."""
    shape, mean = model.population
    mean = np.where(existing(task.levels), mean, 1.0)
    if not ((shape > 0.01) & (shape < 1e9) & (mean > 1e-130) & (mean < 1e130)).all():
        raise UsageError("model has no population to fit users under. Fit it with hierarchical => true.")
    prior = Prior(shape, mean)
    return fitting.unpooled(task, prior, model.habits)._replace(population=Population(prior))


def population(batch: Batch) -> Results:
    """`cascade_population`: a row for each level. Its stretches are those that `cascade_sessions` finds."""
    if (prepared := _prepare(batch, labelled=True)) is None:
        return Results.of([None])
    fitted = fitting.hierarchical(prepared.task)
    marks = stretches.mark(prepared.streams, fitted.labels, _THRESHOLD, prepared.bounds.min_gap)
    if (method := _method(batch.options, labelled=False)) != prepared.task.method:
        fitted = fitting.hierarchical(prepared.task._replace(labelled=False, method=method))
    found = fitted.population
    assert found is not None
    levels = prepared.task.levels
    tail = (1 - batch.options.credible) / 2
    shape, mean = np.where(existing(levels), found.prior, np.nan)
    if found.draws is not None:
        low, high = np.where(existing(levels), np.quantile(found.draws, [tail, 1 - tail], axis=0), np.nan)
    else:
        low, high = (mean * np.exp(side * ndtri(tail) * found.error) for side in (1, -1))
    columns = {
        "level": np.arange(levels),
        "event_rate": mean[EVENT],
        "event_rate_low": low[EVENT],
        "event_rate_high": high[EVENT],
        "r_hat": np.full(levels, np.nan) if found.draws is None else split_r_hat(np.log(found.draws), 1e-20).max(0),
    }
    for suffix, rates in (("", mean), ("_low", high), ("_high", low)):
        columns[f"mean_wait{suffix}"] = 1 / rates[BIRTH]
        columns[f"mean_duration{suffix}"] = 1 / rates[DEATH] + found.paused * (np.arange(levels) == 1)
    for kind, name in enumerate(stored.KINDS):
        columns |= {f"{name}_shape": shape[kind], f"{name}_exposure": shape[kind] / mean[kind]}
    for name, measure in (
        ("median_duration", stretches.median_durations),
        ("implied_timeout", stretches.implied_timeouts),
    ):
        columns[name] = np.append(np.nan, measure(prepared.streams, marks) / prepared.axis.unit)
    return Results.of([columns])
