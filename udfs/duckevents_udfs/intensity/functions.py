"""The table functions: a batch of series in, their rows out."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import xlogy

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.clock import DAY, HOUR, MINUTE, SECOND, Clock
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.data.side_tables import excluded_stretches
from duckevents_udfs.intensity import bulk, count_columns, gaps, model, rhythm, search, timeline
from duckevents_udfs.intensity.bulk import Pieces
from duckevents_udfs.intensity.functional_pruning import Limits
from duckevents_udfs.intensity.model import Model, Request
from duckevents_udfs.intensity.posterior import Posterior, require_steps, sample
from duckevents_udfs.intensity.rhythm import ZoneOffsets
from duckevents_udfs.intensity.timeline import ROUNDING, Axis, Timeline
from duckevents_udfs.runtime.jit import Floats

_CONVERGED = 1.1
"""The customary limit of r_hat."""
_SORTED_AT_ONCE = 256
"""Grid times whose draws are copied and sorted together, which bounds the memory."""


class _Call(NamedTuple):
    """A batch, and what its arguments mean for all of its series."""

    batch: Batch
    axis: Axis
    request: Request
    zone: ZoneOffsets

    @classmethod
    def of(cls, batch: Batch) -> "_Call":
        axis = Axis.of(batch.source.clock, batch.options)
        times = batch.source.raw_times()
        ends = [np.fmin.reduce(times, initial=np.inf), np.fmax.reduce(times, initial=-np.inf)]
        ends += [time for time in (axis.start, axis.end) if time is not None]
        return cls(batch, axis, Request.of(batch.options, axis.clock), ZoneOffsets.of(axis.clock, min(ends), max(ends)))

    def fit(self, index: int, searched: bool) -> tuple[Timeline, Model]:
        """A series' timeline and model, with a warning about whatever looks misread."""
        batch, axis, request, zone = self
        series, doubt = count_columns.recognise(batch.series(index), may_take=not request.plain)
        if doubt:
            batch.doubt("count_column", index, doubt)
        line = gaps.exclude(timeline.build(series, axis), *excluded_stretches(batch, index, axis.clock))
        if searched:
            line = timeline.join_last_bin(line, request.plain)
        fitted = model.fit(line, request, zone, batch.workers.stop)
        count, spacing = gaps.regular_gaps(line)
        if count and fitted.period == rhythm.NONE:
            batch.doubt(
                "regular_gaps",
                index,
                f"it has {count} long gaps with no events, about every {_roughly(spacing, axis.clock)}. "
                "If nothing could be observed then, pass exclude => a table of their start_time and end_time.",
            )
        return line, fitted

    def limits(self, line: Timeline, fitted: Model, pieces: int) -> Limits:
        """The least that a piece may hold."""
        options, clock = self.batch.options, self.axis.clock
        events = float(options.min_events or 0)
        if line.counts[-1] < events:
            raise TooShortError(f"it has {line.counts[-1]:.0f} events, fewer than min_events. Lower min_events.")
        limits = search.default_limits(fitted, pieces)._replace(events=events)
        if options.min_duration is None:
            return limits
        # A piece of exactly min_duration is allowed, however its length was rounded.
        duration = clock.span(options.min_duration, "min_duration") * (1 - ROUNDING) if options.min_duration else 0.0
        if line.observed[-1] < duration:
            raise TooShortError(f"it lasts {clock.show_span(line.observed[-1])}. Lower min_duration.")
        return limits._replace(duration=duration * line.mean_rate)

    def sample(self, index: int, line: Timeline, fitted: Model, times: Floats) -> Posterior:
        """The posterior at `times`, with a warning if the chains disagree."""
        found = sample(line, fitted, times, self.axis.unit, self.batch.options, self.batch.workers)
        if (worst := found.r_hat.max()) > _CONVERGED:
            self.batch.warn(index, f"the chains disagree: r_hat reaches {worst:.2f}. Raise iterations.")
        return found


def _roughly(span: float, clock: Clock) -> str:
    """A duration as the user would write it, to about a tenth."""
    if clock.numeric:
        return f"{span:.3g}"
    unit = next((unit for unit in (DAY, HOUR, MINUTE, SECOND) if span >= 5 * unit), 1.0)
    return clock.show_span(round(span / unit) * unit)


def segment(batch: Batch) -> Results:
    """`intensity_segment`: the pieces of greatest likelihood (sections 5 and 6 of the paper)."""
    call = _Call.of(batch)
    tables = bulk.segment(*call)
    done = {index for table in tables for index in Pieces(*table.T).series.astype(int).tolist()}

    def work(index: int) -> Floats | None:
        if index in done:
            return None
        line, fitted = call.fit(index, searched=True)
        limits = call.limits(line, fitted, batch.options.pieces or 1)
        edges = search.edges(fitted, limits, batch.options, batch.workers.stop)
        table = np.empty((len(edges) - 1, len(Pieces._fields)))
        bulk.write_pieces(table, index, line, fitted, edges)
        return table

    tables += [table for table in batch.map(work) if table is not None]
    if not sum(map(len, tables)):
        return Results.of([None] * len(batch))
    table = np.concatenate(tables)
    order = np.argsort(Pieces(*table.T).series, kind="stable")
    found = Pieces(*np.ascontiguousarray(table[order].T))
    return Results([_describe(found, call.axis.unit)], np.bincount(found.series.astype(int), minlength=len(batch)))


def _describe(found: Pieces, unit: float) -> Columns:
    """The result's columns, for pieces in order of series and time."""
    piece = np.arange(1, len(found.series) + 1) - found.series.searchsorted(found.series)
    duration = found.observed / unit
    level = found.events / found.weighted
    # Each piece beside the one before it, which the first of a series lacks.
    earlier = Pieces(*(np.where(piece > 1, np.roll(column, 1), np.nan) for column in found))
    earlier_level = earlier.events / earlier.weighted
    joint_level = (found.events + earlier.events) / (found.weighted + earlier.weighted)
    joint_level[joint_level == 0] = 1.0
    evidence = xlogy(found.events, level / joint_level) + xlogy(earlier.events, earlier_level / joint_level)
    return {
        "piece": piece,
        "start_time": found.start,
        "end_time": found.end,
        "events": found.events,
        "rate": found.events / duration,
        "log_likelihood": _log_likelihood(found.events, found.weighted / unit),
        "duration": duration,
        "ratio": level / np.where(earlier_level > 0, earlier_level, np.nan),
        "score": np.maximum(evidence, 0.0) / found.dispersion,
        "dispersion": found.dispersion,
        "period": pa.array(rhythm.PERIODS).take(found.period.astype(int)),
    }


def _log_likelihood(events: Floats, duration: Floats) -> Floats:
    """m ln(m / d) - m, with 0 ln 0 = 0. Adding 0 turns -0 into 0."""
    return events * (np.log(np.maximum(events, 1.0) / duration) - 1.0) + 0.0


def path(batch: Batch) -> Results:
    """`intensity_path`: the greatest likelihood for each number of pieces (section 5)."""
    call = _Call.of(batch)

    def work(index: int) -> Columns:
        line, fitted = call.fit(index, searched=True)
        gains = search.gains(fitted.cells, call.limits(line, fitted, 1), batch.options, batch.workers.stop)
        pieces = np.arange(1, len(gains) + 1)
        return {
            "pieces": pieces,
            "log_likelihood": gains + _log_likelihood(line.counts[-1:], line.observed[-1:] / call.axis.unit),
            "best": pieces == 1 + np.argmax(gains - search.penalty_for(fitted, batch.options) * pieces),
        }

    return batch.collect(work)


def _sampling(batch: Batch) -> _Call:
    """The call, once its number of steps is known to be within the limit."""
    options = batch.options
    require_steps(options.chains * ((options.iterations or 0) + (options.burn_in or 0)))  # before any search
    return _Call.of(batch)


def posterior(batch: Batch) -> Results:
    """`intensity_posterior`: the rate and its changes on a grid of times (section 3)."""
    call = _sampling(batch)
    clock = call.axis.clock

    def work(index: int) -> Columns:
        line, fitted = call.fit(index, searched=False)
        times = np.linspace(line.times[0], line.end, batch.options.grid)
        if not clock.numeric:
            tick = DAY if clock.kind == "DATE" else 1.0
            times = np.unique(np.rint(times / tick)) * tick
        found = call.sample(index, line, fitted, times)
        low, high = _interval(found.rates, batch.options.credible)
        scale = line.mean_rate * call.axis.unit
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
    """`intensity_pieces`: the posterior of the number of pieces (section 3)."""
    call = _sampling(batch)

    def work(index: int) -> Columns:
        line, fitted = call.fit(index, searched=False)
        draws = call.sample(index, line, fitted, np.empty(0)).pieces
        numbers, visits = np.unique(draws, return_counts=True)
        return {"pieces": numbers, "probability": visits / draws.size}

    return batch.collect(work)


def _interval(rates: Floats, credible: float) -> Floats:
    """The central interval of draws (chains, grid, draws). Sorting is vectorised, and so beats np.quantile."""
    ranks = np.array([1 - credible, 1 + credible]) / 2 * (rates.shape[0] * rates.shape[2] - 1)
    below = np.floor(ranks).astype(int)
    above = np.ceil(ranks).astype(int)
    ends = []
    for first in range(0, rates.shape[1], _SORTED_AT_ONCE):
        block = np.sort(np.hstack(tuple(rates[:, first : first + _SORTED_AT_ONCE])))
        ends.append(block[:, below] + (ranks - below) * (block[:, above] - block[:, below]))
    return np.vstack(ends).T
