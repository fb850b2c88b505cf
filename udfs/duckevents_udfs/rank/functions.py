"""The table functions: a batch of series in, their events out.

A survey has millions of short series, so Python handles them a group at a time and kernels loop over them.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.rank import detrend, inputs, montecarlo, powell
from duckevents_udfs.rank.events import find_events
from duckevents_udfs.rank.markers import leave_out_markers
from duckevents_udfs.rank.overlap import distinct
from duckevents_udfs.rank.ranks import MAX_POINTS
from duckevents_udfs.rank.records import EVENT, Events, Settings
from duckevents_udfs.rank.score import describe
from duckevents_udfs.rank.series import Pieces, Series, cut, tidy
from duckevents_udfs.rank.weighting import standardise
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.stats.sorting import Order

MIN_POINTS = 8

_CHUNK = 20_000  # points that are ranked together, by default
_GROUP_POINTS = 200_000  # enough work to hide Python's share, in arrays that stay in the cache
_GROUP_ITEMS = 1000
_STANDS_OUT = 0.05  # p_correlated
_GROWTH = 4  # of a default limit of events that proves too low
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
    _detrend(batch, series, group.start)
    heights = standardise(series, stop) if len(series.errors) else series.values
    batch.workers.check()
    events = _events(batch, settings, series, heights, group.start)
    if options.detrend != "median":
        inputs.warn_of_smooth_variation(batch, series, events, group.start)
    inputs.warn_of_spikes(batch, series, heights, events, group.start)

    def sampled_log_p(event: np.void) -> float:
        values = series.values[event["first"] : event["first"] + event["ranked"]]
        return montecarlo.sampled_log_p(values, event, options.samples, options.seed, stop)

    if options.distribution == "monte_carlo":
        events["log_p"] = batch.workers.map(sampled_log_p, list(events))
    return series, events


def _detrend(batch: Batch, series: Series, first_index: int) -> None:
    """Take out the trend that the call asks for, in place."""
    options = batch.options
    if options.detrend in ("linear", "robust"):
        detrend.remove_lines(series, options.detrend == "robust", batch.workers.stop)
    elif options.detrend == "median":
        given = options.detrend_window is not None
        window = batch.source.clock.span(options.detrend_window, "detrend_window") if given else math.nan
        alone = detrend.remove_medians(series, float(window), batch.workers.stop)
        for index in np.flatnonzero(2 * alone > np.diff(series.offsets)).tolist():
            problem = f"{alone[index]:,} of its points have no other within half of detrend_window, so nothing is left"
            batch.skip(first_index + index, TooShortError(f"{problem}. Give a longer detrend_window, in time."))


def _events(batch: Batch, settings: Settings, series: Series, heights: Floats, first_index: int) -> Events:
    """The events of the series that are long enough, in order of series and then of significance.

    Ranks put a brief, deep event after a long, shallow one. So where the default limit cuts a list whose later half
    still holds an event that stands out, the limit is raised and the series is searched again.
    """
    options = batch.options
    points = np.diff(series.offsets)
    limits = np.full(len(points), options.max_events) if options.max_events else np.maximum(points // 500, 5)

    def search(wanted: Ints) -> Events:
        pieces = _pieces(options, series, wanted, limits[wanted])
        # The chunks of a long series are shared out too.
        blocks = [pieces.take(block) for block in _groups(pieces.length)]
        found = np.concatenate(batch.workers.map(partial(_search, batch, settings, series, heights), blocks))
        order = np.lexsort((found["log_p"], found["series"]))
        return found[distinct(found, order, limits, options.overlap, batch.workers.stop)]

    events = search(_long_enough(batch, points, first_index))
    if options.max_events:
        return events
    while len(crowded := _crowded(events, limits)):
        limits[crowded] *= _GROWTH
        events = np.concatenate([events[~np.isin(events["series"], crowded)], search(crowded)])
        events = events[np.argsort(events["series"], kind="stable")]
    if not settings.keep_best:
        inputs.warn_of_cut_lists(batch, events, limits, first_index)
    return events


def _crowded(events: Events, limits: Ints) -> Ints:
    """The series whose lists are full, with an event in the later half that goes beyond their usual variation."""
    owners = events["series"]
    full = np.bincount(owners, minlength=len(limits)) == limits
    late = np.arange(len(events)) - owners.searchsorted(owners) >= limits[owners] // 2
    stands_out = (events["score"] > 1.0) & (events["p_correlated"] < _STANDS_OUT)
    return np.unique(owners[full[owners] & late & stands_out])


def _long_enough(batch: Batch, points: Ints, first_index: int) -> Ints:
    """The series to scan. Those that are too short are skipped."""
    needed = max(MIN_POINTS, batch.options.min_width + 1)
    for index in np.flatnonzero(points < needed).tolist():
        if first_index + index not in batch.skipped:
            name = batch.source.column_name("value")
            remedy = "Give a smaller min_width." if points[index] >= MIN_POINTS else "Give longer series, or check by."
            problem = f'column "{name}" has {points[index]} observed values, and a scan needs {needed}.'
            batch.skip(first_index + index, TooShortError(f"{problem} {remedy}"))
    wanted = np.flatnonzero(points >= needed)
    return wanted[~np.isin(first_index + wanted, list(batch.skipped))]


def _pieces(options: Options, series: Series, wanted: Ints, max_events: Ints) -> Pieces:
    """The pieces to rank for the wanted series."""
    chunk = options.chunk or min(max(_CHUNK, 4 * (options.max_width or options.min_width)), MAX_POINTS)
    length = np.minimum(np.diff(series.offsets)[wanted], chunk)
    max_width = np.clip(options.max_width or length // 2, options.min_width, length - 1)
    return cut(series.offsets, wanted, chunk, max_width, np.minimum(max_events, length))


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
