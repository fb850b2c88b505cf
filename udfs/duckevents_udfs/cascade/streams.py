"""A batch's rows as checked, sorted click streams. All users are handled at once, as most have few clicks."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.cascade.bounds import Bounds
from duckevents_udfs.cascade.model import Clicks
from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.clock import DAY, HOUR, MINUTE, SECOND, Clock
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.limits import MAX_TIME
from duckevents_udfs.data.timegrid.lattice import MONDAY
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

SLOTS = {"none": 1, "day": 24, "week": 168}

_ENOUGH_GAPS = 20


class Axis(NamedTuple):
    """How times are read. `unit` is the length, on the clock, that rates are per."""

    clock: Clock
    unit: float
    period: str

    @property
    def second(self) -> float:
        """In `unit`; NaN on a numeric axis."""
        return np.nan if self.clock.numeric else SECOND / self.unit


class Streams(NamedTuple):
    """The users that were not skipped. Number i is the batch's users[i], with times[offsets[i]:offsets[i + 1]]."""

    users: Ints
    times: Floats
    offsets: Ints
    starts: Floats  # of each user's window
    ends: Floats
    idle_before: Bools
    idle_after: Bools

    def only(self, kept: Bools) -> "Streams":
        """Some of the users."""
        lengths = np.diff(self.offsets)
        times = self.times[np.repeat(kept, lengths)]
        offsets = np.append(0, np.cumsum(lengths[kept]))
        edges = self.starts[kept], self.ends[kept], self.idle_before[kept], self.idle_after[kept]
        return Streams(self.users[kept], times, offsets, *edges)


def axis(batch: Batch, period: str, zone: str | None) -> Axis:
    """The batch's time axis: its clock, in `zone` if one is given, and the unit that rates are per."""
    options = batch.options
    clock = batch.source.clock
    if clock.kind == "TIMESTAMPTZ" and zone:
        clock = Clock(clock.kind, zone)
    if clock.numeric and period != "none":
        raise UsageError(f"period => '{period}' needs timestamps, but the time column holds numbers. Cast it.")
    given = getattr(options, "unit", None)
    unit = (1.0 if clock.numeric else SECOND) if given is None else clock.span(given, "unit")
    return Axis(clock, unit, period)


def read(batch: Batch, clock: Clock, shared_window: bool) -> Streams:
    """Each user's sorted clicks and window. A user with a click outside the window is skipped.

    A bound that is not given is the user's first or last click; with `shared_window`, that of any user. Such a click
    tells nothing by being at the edge, so its user is taken to be idle beyond it.
    """
    options = batch.options
    times = batch.source.raw_times()
    offsets = batch.offsets
    start, end = clock.window(options.start_time, options.end_time)
    low = -MAX_TIME if start is None else start
    high = MAX_TIME if end is None else end
    for index in _owners(offsets, ~((times >= low) & (times <= high))):
        try:
            _refuse(batch, index, low, high, clock)
        except DataError as error:
            batch.skip(index, error)

    kept = np.ones(len(batch), bool)
    kept[list(batch.skipped)] = False
    lengths = np.diff(offsets)
    times = times[np.repeat(kept, lengths)] + 0.0  # -0.0 would sort beside 0.0 in either order
    offsets = np.concatenate([[0], np.cumsum(lengths[kept])])
    backwards = times[1:] < times[:-1]
    backwards[offsets[1:-1] - 1] = False
    for user in _owners(offsets, backwards):
        times[offsets[user] : offsets[user + 1]].sort()
    firsts = times[offsets[:-1]]
    lasts = times[offsets[1:] - 1]
    starts = firsts.copy()
    ends = lasts.copy()
    if start is not None or shared_window:
        starts[:] = firsts.min(initial=np.inf) if start is None else start
    if end is not None or shared_window:
        ends[:] = lasts.max(initial=-np.inf) if end is None else end
    idle_before = (starts == firsts) & (start is None)
    idle_after = (ends == lasts) & (end is None)
    return Streams(np.flatnonzero(kept), times, offsets, starts, ends, idle_before, idle_after)


def _owners(offsets: Ints, rows: np.ndarray) -> list[int]:
    """The users that have any of the marked rows."""
    return np.flatnonzero(np.diff(np.searchsorted(np.flatnonzero(rows), offsets))).tolist()


def _refuse(batch: Batch, index: int, low: float, high: float, clock: Clock) -> None:
    series = batch.series(index)
    times = series.times()
    name = series.column_name("time")
    if times.min() >= low:
        side, bound, click = "after end_time", high, times.max()
    else:
        side, bound, click = "before start_time", low, times.min()
    raise DataError(
        f'column "{name}" has a click outside the window: {clock.show(click)} is {side}, {clock.show(bound)}. '
        "Widen the window, or filter the clicks with WHERE."
    )


def resolution(batch: Batch, streams: Streams, clock: Clock, pooled: bool) -> Floats:
    """For each user, the time that tied clicks are spread over: the clock's tick, unless it is given."""
    times = streams.times
    offsets = streams.offsets
    users = len(streams.users)
    if batch.options.resolution is not None:
        return np.full(users, clock.span(batch.options.resolution, "resolution"))
    if not clock.numeric:
        return np.repeat(_ticks(times, offsets[[0, -1]]), users) if pooled else _ticks(times, offsets)

    def short_gap(gaps: Floats) -> float:
        gaps = gaps[gaps > 0]
        if len(gaps) < _ENOUGH_GAPS:
            return gaps.min(initial=1.0)
        return np.partition(gaps, len(gaps) // 20)[len(gaps) // 20]

    gaps = np.diff(times, append=times[-1])
    gaps[offsets[1:] - 1] = 0.0
    return np.full(users, short_gap(gaps)) if pooled else np.array([*map(short_gap, np.split(gaps, offsets[1:-1]))])


@kernel
def _ticks(times: Floats, offsets: Ints) -> Floats:
    """The longest step that divides a day and all of a user's times, and at least a second.

    A few times can share a divisor by chance, so theirs is rounded down to a day, an hour, a minute or a second.
    """
    ticks = np.empty(len(offsets) - 1)
    for user in range(len(ticks)):
        tick = DAY
        gaps = 0
        for j in range(offsets[user], offsets[user + 1]):
            gaps += j > offsets[user] and times[j] > times[j - 1]
            rest = times[j] % tick if tick > SECOND else 0.0
            while rest:
                tick, rest = rest, tick % rest
        if gaps < _ENOUGH_GAPS and tick < DAY:
            tick = HOUR if tick % HOUR == 0 else MINUTE if tick % MINUTE == 0 else SECOND
        ticks[user] = max(tick, SECOND)
    return ticks


def to_clicks(streams: Streams, axis: Axis, ticks: Floats, bounds: Bounds) -> Clicks:
    """The streams as the kernels take them: the gaps between clicks, in the axis' unit."""
    times = streams.times
    offsets = streams.offsets
    slots = SLOTS[axis.period]
    gaps, delays = _gaps(times, offsets, streams.starts, streams.ends, ticks, axis.unit)
    phase = np.empty(0)
    if slots > 1:
        wall = axis.clock.to_wall(np.insert(times, offsets[:-1], streams.starts)) + delays
        phase = np.minimum((wall - MONDAY) % (slots * HOUR) / HOUR, np.nextafter(slots, 0))
    return Clicks(
        gaps=gaps,
        offsets=offsets + np.arange(len(offsets)),
        phase=phase,
        slot_width=HOUR / axis.unit,
        idle_before=streams.idle_before,
        idle_after=streams.idle_after,
        cut=_too_long(times, offsets, streams.starts, streams.ends, bounds.max_gap),
        mean_pause=bounds.mean_pause / axis.unit,
    )


@kernel
def _too_long(times: Floats, offsets: Ints, starts: Floats, ends: Floats, max_gap: float) -> Bools:
    """Whether each gap is over `max_gap` by its stamps, whatever ties were spread into it."""
    cut = np.empty(len(times) + len(starts), np.bool_)
    for user in range(len(starts)):
        first, last = offsets[user], offsets[user + 1]
        for j in range(first, last + 1):
            gap = (times[j] if j < last else ends[user]) - (times[j - 1] if j > first else starts[user])
            cut[j + user] = gap > max_gap
    return cut


@kernel
def _gaps(
    times: Floats, offsets: Ints, starts: Floats, ends: Floats, ticks: Floats, unit: float
) -> tuple[Floats, Floats]:
    """Each gap, and how much later than its stamp it starts.

    A gap of zero would make the likelihood unbounded, so tied clicks are spread evenly over their tick, or
    over the time to the next click if that is less.
    """
    gaps = np.empty(len(times) + len(ticks))
    delays = np.zeros(len(times) + len(ticks))
    for user in range(len(ticks)):
        j = offsets[user]
        last = offsets[user + 1]
        gaps[j + user] = (times[j] - starts[user]) / unit
        while j < last:
            after = j + 1
            while after < last and times[after] == times[j]:
                after += 1
            room = times[after] - times[j] if after < last else ends[user] - times[j]
            step = (min(ticks[user], room) if after < last else ticks[user]) / (after - j)
            for k in range(j, after):
                delays[k + user + 1] = (k - j) * step
                gaps[k + user + 1] = max(step / unit, 1.0 / MAX_TIME**2)
            rest = (room - (after - j - 1) * step) / unit
            gaps[after + user] = max(rest, 1.0 / MAX_TIME**2) if rest > 0.0 else 0.0
            j = after
    return gaps, delays
