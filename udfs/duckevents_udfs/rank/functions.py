"""The table functions: a batch of series in, their events out.

A survey has millions of short series, so Python handles them a group at a time and kernels loop over them.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.rank import inputs, montecarlo, powell
from duckevents_udfs.rank.detrend import detrend
from duckevents_udfs.rank.events import find_events
from duckevents_udfs.rank.markers import leave_out_markers
from duckevents_udfs.rank.overlap import distinct
from duckevents_udfs.rank.ranks import MAX_POINTS
from duckevents_udfs.rank.records import EVENT, Events, Settings
from duckevents_udfs.rank.score import describe
from duckevents_udfs.rank.series import Pieces, Series, cut, tidy
from duckevents_udfs.rank.sorting import Order
from duckevents_udfs.rank.weighting import standardise
from duckevents_udfs.runtime.jit import Floats, Ints

MIN_POINTS = 8

_CHUNK = 20_000  # points that are ranked together, by default
_GROUP_POINTS = 200_000  # enough work to hide Python's share, in arrays that stay in the cache
_GROUP_ITEMS = 1000
_SIGNS = {"both": 0, "high": 1, "low": -1}
_DIRECTIONS = pa.array(["low", "high"])

Rows = tuple[Columns, Ints]  # a group's result rows, and how many belong to each series


def scan(batch: Batch) -> Results:
    """rank_scan: a row for each event."""
    settings = _settings(batch, keep_best=False)

    def rows(group: slice) -> Rows:
        series, events = _find(batch, settings, group)
        lengths = np.bincount(events["series"], minlength=group.stop - group.start)
        event_ids = 1 + np.arange(len(events)) - (np.cumsum(lengths) - lengths)[events["series"]]
        return {"event_id": event_ids, **_columns(series, events)}, lengths

    return _by_group(batch, rows)


def survey(batch: Batch) -> Results:
    """The first stage of rank_survey: a row for each series, with its window of the highest score."""
    settings = _settings(batch, keep_best=True)

    def rows(group: slice) -> Rows:
        series, events = _find(batch, settings, group)
        events = events[np.lexsort((-events["score"], events["p_scan"] > settings.alpha, events["series"]))]
        with_window, best = np.unique(events["series"], return_index=True)
        scanned = np.array([index not in batch.skipped for index in range(group.start, group.stop)])
        places = np.full(len(scanned), -1)
        places[with_window] = np.arange(len(best))
        # A constant series has no window, so its row is NULL but for its score.
        chosen = pa.array(places[scanned], mask=places[scanned] < 0)
        columns = {
            name: pa.array(column, from_pandas=True).take(chosen)
            for name, column in _columns(series, events[best]).items()
        }
        return columns | {"score": columns["score"].fill_null(0.0)}, scanned.astype(np.int64)

    return _by_group(batch, rows)


def _settings(batch: Batch, keep_best: bool) -> Settings:
    options = batch.options
    max_gap = math.inf if options.max_gap is None else batch.source.clock.span(options.max_gap, "max_gap")
    exhaustive = options.search == "exhaustive"
    return Settings(options.min_width, _SIGNS[options.direction], options.alpha, max_gap, exhaustive, keep_best)


def _by_group(batch: Batch, rows: Callable[[slice], Rows]) -> Results:
    groups = batch.workers.map(rows, _groups(np.diff(batch.offsets)))
    return Results([columns for columns, _ in groups], np.concatenate([lengths for _, lengths in groups]))


def _groups(sizes: Ints) -> list[slice]:
    """Runs of consecutive items that are worth a kernel call."""
    sizes = np.maximum(sizes, _GROUP_POINTS // _GROUP_ITEMS)
    breaks = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // _GROUP_POINTS)) + 1
    return [slice(*ends) for ends in pairwise([0, *breaks.tolist(), len(sizes)])]


def _find(batch: Batch, settings: Settings, group: slice) -> tuple[Series, Events]:
    """A group's series, and their events in order of series and then of significance."""
    options = batch.options
    stop = batch.workers.stop
    series = inputs.read(batch, group)
    leave_out_markers(batch, series, group.start)
    tidy(series, stop)
    inputs.warn_of_stuck_readings(batch, series, group.start)
    if options.detrend != "none":
        detrend(series, options.detrend == "robust", stop)
    heights = standardise(series, stop) if len(series.errors) else series.values
    batch.workers.check()
    pieces = _pieces(batch, series, group.start)

    def search(block: slice) -> Events:
        return _search(batch, settings, series, heights, pieces.take(block))

    # The chunks of a long series are shared out too.
    events = np.concatenate(batch.workers.map(search, _groups(pieces.length)))
    order = np.lexsort((events["log_p"], events["series"]))
    limits = _max_events(options, np.diff(series.offsets))
    events = events[distinct(events, order, limits, options.overlap, stop)]
    inputs.warn_of_spikes(batch, series, heights, events, group.start)

    def sampled_log_p(event: np.void) -> float:
        values = series.values[event["first"] : event["first"] + event["ranked"]]
        return montecarlo.sampled_log_p(values, event, options.samples, options.seed, stop)

    if options.distribution == "monte_carlo":
        events["log_p"] = batch.workers.map(sampled_log_p, list(events))
    return series, events


def _pieces(batch: Batch, series: Series, first_index: int) -> Pieces:
    """The pieces to rank. Series that are too short are skipped."""
    options = batch.options
    points = np.diff(series.offsets)
    needed = max(MIN_POINTS, options.min_width + 1)
    chunk = options.chunk or min(max(_CHUNK, 4 * (options.max_width or options.min_width)), MAX_POINTS)
    for index in np.flatnonzero(points < needed).tolist():
        if first_index + index not in batch.skipped:
            name = batch.source.column_name("value")
            remedy = "Give a smaller min_width." if points[index] >= MIN_POINTS else "Give longer series, or check by."
            problem = f'column "{name}" has {points[index]} observed values, and a scan needs {needed}.'
            batch.skip(first_index + index, TooShortError(f"{problem} {remedy}"))
    wanted = np.flatnonzero(points >= needed)
    length = np.minimum(points[wanted], chunk)
    max_width = np.clip(options.max_width or length // 2, options.min_width, length - 1)
    max_events = np.minimum(_max_events(options, points[wanted]), length)
    return cut(series.offsets, wanted, chunk, max_width, max_events)


def _max_events(options: Options, points: Ints) -> Ints:
    return np.full(len(points), options.max_events) if options.max_events else np.maximum(points // 500, 5)


def _search(batch: Batch, settings: Settings, series: Series, heights: Floats, pieces: Pieces) -> Events:
    """The events of some pieces, in their order."""
    options = batch.options
    stop = batch.workers.stop
    if settings.exhaustive:
        proposals = np.zeros((len(pieces.start), 0, 4), np.int64)
    else:
        draws = np.random.default_rng(options.seed).random((options.restarts, 2))
        proposals = powell.propose(series, pieces, settings, draws, options.overlap, stop)
    orders: Order = np.empty(pieces.length.sum(), np.uint32)
    room = np.zeros(2 * pieces.max_events.sum(), EVENT)
    events = room[: find_events(series, pieces, settings, proposals, orders, room, stop)].copy()
    batch.workers.check()
    describe(series, heights, pieces, settings, orders, events, stop)
    return events


def _columns(series: Series, events: Events) -> Columns:
    return {
        "start_time": series.times[events["start"]],
        "end_time": series.times[events["start"] + events["width"] - 1],
        "points": events["width"],
        "direction": _DIRECTIONS.take((events["sign"] + 1) // 2),
        "rank_sum": events["rank_sum"],
        "log10_p": events["log_p"] / math.log(10.0),
        "p_scan": events["p_scan"],
        "peak_time": series.times[events["peak"]],
        "amplitude": events["amplitude"],
        "score": events["score"],
        "ranked_points": events["ranked"],
        "restarts_found": np.where(events["restarts"] > 0, events["restarts"], np.nan),
        "p_correlated": events["p_correlated"],
    }
