"""The table function: a batch of series in, their events out.

A survey has millions of short series, so Python handles them a group at a time and kernels loop over them.
"""

import math
from itertools import pairwise

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.data.errors import DataError, TooShortError
from duckevents_udfs.data.limits import MAX_TIME
from duckevents_udfs.data.table import Table
from duckevents_udfs.rank import montecarlo, powell
from duckevents_udfs.rank.detrend import detrend
from duckevents_udfs.rank.events import EVENT, Settings, find_events
from duckevents_udfs.rank.overlap import distinct
from duckevents_udfs.rank.ranks import MAX_POINTS
from duckevents_udfs.rank.score import describe
from duckevents_udfs.rank.series import Pieces, Series, cut, tidy
from duckevents_udfs.rank.sorting import Order
from duckevents_udfs.runtime.jit import Ints

MIN_POINTS = 8
MAX_SIZE = 1e150
"""Of a value, so that squares stay finite."""

_CHUNK = 20_000
_GROUP_POINTS = 100_000  # about 10 ms of work, and arrays that stay in the cache
_GROUP_ITEMS = 500
_SIGNS = {"both": 0, "high": 1, "low": -1}
_DIRECTIONS = pa.array(["low", "high"])


def scan(batch: Batch) -> Results:
    options = batch.options
    max_gap = math.inf if options.max_gap is None else batch.source.clock.span(options.max_gap, "max_gap")
    exhaustive = options.search == "exhaustive"
    settings = Settings(options.min_width, _SIGNS[options.direction], options.alpha, max_gap, exhaustive)
    groups = batch.workers.map(lambda group: _scan_group(batch, settings, group), _groups(np.diff(batch.offsets)))
    return Results([columns for columns, _ in groups], np.concatenate([lengths for _, lengths in groups]))


def _groups(sizes: Ints) -> list[slice]:
    """Runs of consecutive items that are worth a kernel call."""
    sizes = np.maximum(sizes, _GROUP_POINTS // _GROUP_ITEMS)
    breaks = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // _GROUP_POINTS)) + 1
    return [slice(*ends) for ends in pairwise([0, *breaks.tolist(), len(sizes)])]


def _scan_group(batch: Batch, settings: Settings, group: slice) -> tuple[Columns, Ints]:
    options, stop = batch.options, batch.workers.stop
    series = _read(batch, group)
    tidy(series, stop)
    if options.detrend != "none":
        detrend(series, options.detrend == "robust", stop)
    batch.workers.check()
    pieces = _pieces(batch, series, group.start)

    # The chunks of a long series are shared out too.
    blocks = _groups(pieces.length)
    events = np.concatenate(batch.workers.map(lambda rows: _search(batch, settings, series, pieces.take(rows)), blocks))
    points, order = np.diff(series.offsets), np.lexsort((events["log_p"], events["series"]))
    events = events[distinct(events, order, _max_events(options, points), options.overlap, stop)]
    if options.distribution == "monte_carlo":
        events["log_p"] = batch.workers.map(
            lambda event: montecarlo.sampled_log_p(
                series.values[event["first"] :][: event["ranked"]], event, options.samples, options.seed, stop
            ),
            list(events),
        )
    lengths = np.bincount(events["series"], minlength=len(points))
    return _columns(series, events, lengths), lengths


def _read(batch: Batch, group: slice) -> Series:
    """A private copy of some series, with every value of an invalid one unobserved.

    The batch's own table would convert all of its rows at once, and keep them.
    """
    source, offsets = batch.source, batch.offsets[group.start : group.stop + 1]
    columns = {source.column_name(role): source.arrow(role)[offsets[0] : offsets[-1]] for role in ("time", "value")}
    offsets = offsets - offsets[0]
    table = Table(source.name, columns, source.roles, slice(0, int(offsets[-1])))
    times, values = table.raw_times(), table.raw_numbers("value")
    suspect = np.flatnonzero(~(np.abs(times) < MAX_TIME) | (np.abs(values) > MAX_SIZE))
    for index in np.unique(np.searchsorted(offsets, suspect, "right") - 1).tolist():
        rows = table.part(int(offsets[index]), int(offsets[index + 1]))
        try:
            rows.times()
            huge = np.abs(rows.numbers("value")) > MAX_SIZE
            rows.refuse("value", huge, f"a number over the limit of {MAX_SIZE:g}", "Rescale it.")
        except DataError as error:
            batch.skip(group.start + index, error)
            values[rows.rows] = np.nan
    return Series(times, values, offsets)


def _pieces(batch: Batch, series: Series, first_index: int) -> Pieces:
    options, points = batch.options, np.diff(series.offsets)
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


def _search(batch: Batch, settings: Settings, series: Series, pieces: Pieces) -> np.ndarray:
    options, stop = batch.options, batch.workers.stop
    if settings.exhaustive:
        proposals = np.zeros((len(pieces.start), 0, 4), np.int64)
    else:
        draws = np.random.default_rng(options.seed).random((options.restarts, 2))
        proposals = powell.propose(series, pieces, settings, draws, options.overlap, stop)
    orders: Order = np.empty(pieces.length.sum(), np.uint32)
    events = np.zeros(2 * pieces.max_events.sum(), EVENT)
    events = events[: find_events(series, pieces, settings, proposals, orders, events, stop)].copy()
    batch.workers.check()
    describe(series, pieces, orders, events, stop)
    return events


def _columns(series: Series, events: np.ndarray, lengths: Ints) -> Columns:
    return {
        "event_id": 1 + np.arange(len(events)) - (np.cumsum(lengths) - lengths)[events["series"]],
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
        "restarts_found": np.where(events["hits"] > 0, events["hits"], np.nan),
    }
