"""The table functions: a batch of series in, their rows out."""

import numpy as np

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.clock import DAY
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.intensity import bulk, search, timeline
from duckevents_udfs.intensity.bulk import Pieces
from duckevents_udfs.intensity.exact import Limits
from duckevents_udfs.intensity.posterior import Posterior, require_steps, sample
from duckevents_udfs.intensity.timeline import Axis, Timeline
from duckevents_udfs.runtime.jit import Floats

_CONVERGED = 1.1
_SORTED_AT_ONCE = 256


def _searchable(batch: Batch, index: int, axis: Axis) -> tuple[Timeline, Limits]:
    line, options = timeline.build(batch.series(index), axis).closed(), batch.options
    events = float(options.min_events or 0)
    # A piece of exactly min_duration is allowed, however its length was rounded.
    duration = axis.clock.span(options.min_duration, "min_duration") * (1 - 1e-9) if options.min_duration else 0.0
    if line.counts[-1] < events:
        raise TooShortError(f"it has {line.counts[-1]:.0f} events, fewer than min_events. Lower min_events.")
    if line.observed[-1] < duration:
        raise TooShortError(f"it lasts {axis.clock.show_span(line.observed[-1])}. Lower min_duration.")
    return line, Limits(events, duration * line.mean_rate, search.MAX_WORK)


def _log_likelihood(events: Floats, duration: Floats) -> Floats:
    return events * (np.log(np.maximum(events, 1.0) / duration) - 1.0) + 0.0


def segment(batch: Batch) -> Results:
    axis = Axis.of(batch.source.clock, batch.options)
    parts = bulk.segment(batch, axis)
    done = {index for part in parts for index in part.series.astype(int).tolist()}

    def work(index: int) -> Pieces | None:
        if index in done:
            return None
        line, limits = _searchable(batch, index, axis)
        edges = search.edges(line, limits, batch.options, batch.workers.stop)
        times, counts, observed = line.times[edges], line.counts[edges], line.observed[edges]
        times[-1] = line.end
        series = np.full(len(edges) - 1, index)
        return Pieces(series, times[:-1], times[1:], counts[1:] - counts[:-1], observed[1:] - observed[:-1])

    parts += filter(None, batch.map(work))
    if not parts:
        return Results.of([None] * len(batch))
    found = Pieces(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(found.series, kind="stable")
    series, start, end, events, observed = (column[order] for column in found)
    duration = observed / axis.unit
    columns = {
        "piece": np.arange(1, len(series) + 1) - series.searchsorted(series),
        "start_time": start,
        "end_time": end,
        "events": events,
        "rate": events / duration,
        "log_likelihood": _log_likelihood(events, duration),
        "duration": duration,
    }
    return Results([columns], np.bincount(series.astype(int), minlength=len(batch)))


def path(batch: Batch) -> Results:
    axis = Axis.of(batch.source.clock, batch.options)

    def work(index: int) -> Columns:
        line, limits = _searchable(batch, index, axis)
        gains = search.gains(line.cells, limits, batch.options, batch.workers.stop)
        pieces = np.arange(1, len(gains) + 1)
        return {
            "pieces": pieces,
            "log_likelihood": gains + _log_likelihood(line.counts[-1:], line.observed[-1:] / axis.unit),
            "best": pieces == 1 + np.argmax(gains - search.penalty_for(line, batch.options) * pieces),
        }

    return batch.collect(work)


def _sampled(batch: Batch, index: int, line: Timeline, times: Floats, axis: Axis) -> Posterior:
    options = batch.options
    require_steps(options.chains * ((options.iterations or 0) + (options.burn_in or 0)))  # before the exact search
    found = sample(line, times, axis.unit, options, batch.workers)
    if (worst := found.r_hat.max()) > _CONVERGED:
        batch.warn(index, f"the chains disagree: r_hat reaches {worst:.2f}. Raise iterations.")
    return found


def posterior(batch: Batch) -> Results:
    axis, options = Axis.of(batch.source.clock, batch.options), batch.options

    def work(index: int) -> Columns:
        line = timeline.build(batch.series(index), axis)
        times = np.linspace(line.times[0], line.end, options.grid)
        if not axis.clock.numeric:
            tick = DAY if axis.clock.kind == "DATE" else 1.0
            times = np.unique(np.rint(times / tick)) * tick
        found = _sampled(batch, index, line, times, axis)
        low, high = _interval(found.rates, options.credible)
        scale = line.mean_rate * axis.unit
        return {
            "ts": times,
            "rate": found.mean * scale,
            "rate_low": low * scale,
            "rate_high": high * scale,
            "p_change": found.p_change,
            "r_hat": found.r_hat,
        }

    return batch.collect(work)


def pieces(batch: Batch) -> Results:
    axis = Axis.of(batch.source.clock, batch.options)

    def work(index: int) -> Columns:
        line = timeline.build(batch.series(index), axis)
        draws = _sampled(batch, index, line, np.empty(0), axis).pieces
        numbers, seen = np.unique(draws, return_counts=True)
        return {"pieces": numbers, "probability": seen / draws.size}

    return batch.collect(work)


def _interval(rates: Floats, credible: float) -> Floats:
    """The central interval of draws (chains, grid, draws). Sorting is vectorised, and so beats np.quantile."""
    ranks = np.array([1 - credible, 1 + credible]) / 2 * (rates.shape[0] * rates.shape[2] - 1)
    below, above = np.floor(ranks).astype(int), np.ceil(ranks).astype(int)
    ends = []
    for first in range(0, rates.shape[1], _SORTED_AT_ONCE):
        block = np.sort(np.hstack(tuple(rates[:, first : first + _SORTED_AT_ONCE])))
        ends.append(block[:, below] + (ranks - below) * (block[:, above] - block[:, below]))
    return np.vstack(ends).T
