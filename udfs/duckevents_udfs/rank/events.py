"""A series' events, strongest first.

Each event's points are taken out and the rest are ranked again before the next search. So a weaker event
has to stand out from what is normal, and not merely from the stronger event, whose shadow it would be.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.rank.correction import Extent, p_scan
from duckevents_udfs.rank.ranks import Ranking, least_log_p, rank, window_log_p
from duckevents_udfs.rank.search import Window, best_window, scan
from duckevents_udfs.rank.series import Pieces, Series
from duckevents_udfs.rank.sorting import Order, argsort
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped

EVENT = np.dtype(
    [(name, np.int64) for name in ("series", "first", "ranked", "start", "width", "sign", "hits", "peak")]
    + [(name, np.float64) for name in ("rank_sum", "log_p", "p_scan", "amplitude", "score")]
)
"""`start` and `peak` index the points of a Series. The event was ranked among `ranked` points from `first`."""

FIRM = 1e-3
"""A p_scan that leaves little doubt. A window needs it on its own when a stronger event flatters it."""

_FLATTERED = math.log(10.0)
_WING = math.log(1e-3)  # a wing is looked for in one place, so its own p will do
_SPARE_ROUNDS = 6  # searches that may go on wings, besides one for each event


class Settings(NamedTuple):
    min_width: int
    direction: int  # the only sign that is wanted, or 0 for both
    alpha: float
    max_gap: float
    exhaustive: bool


@kernel
def find_events(
    series: Series, pieces: Pieces, settings: Settings, proposals: Ints, orders: Order, events: np.ndarray, stop: Stop
) -> int:
    """Fill `events`, all but their peak, amplitude and score, and count them. There is room for twice
    `max_events` a piece. `orders` receives the order of each piece's values, end to end."""
    count = done = 0
    for piece in range(len(pieces.start)):
        if stopped(stop):
            break
        first, n = pieces.start[piece], pieces.length[piece]
        values = series.values[first : first + n]
        order = argsort(values)
        for i in range(n):
            orders[done + i] = order[i]
        done += n
        repeats = pieces.chunks[piece] * (1.0 if settings.direction else 2.0)
        extent = Extent(n, settings.min_width, pieces.max_width[piece], repeats)
        reach = reaches(series.times[first : first + n], settings.max_gap)
        room = events[count : count + 2 * pieces.max_events[piece]]
        for row in range(_peel(values, order, reach, extent, settings, proposals[piece], room, stop)):
            room[row].series, room[row].first, room[row].ranked = pieces.series[piece], first, n
            room[row].start += first
            count += 1
    return count


@kernel
def reaches(times: Floats, max_gap: float) -> Ints:
    """For each start, the furthest end of a window that crosses no gap longer than `max_gap`."""
    reach, end = np.empty(len(times), np.int64), len(times)
    for i in range(len(times) - 1, -1, -1):
        reach[i] = end
        if i and times[i] - times[i - 1] > max_gap:
            end = i
    return reach


@kernel
def _peel(
    values: Floats,
    order: Order,
    reach: Ints,
    extent: Extent,
    settings: Settings,
    proposals: Ints,
    events: np.ndarray,
    stop: Stop,
) -> int:
    """One piece's events. `owner` holds the sign of the event that has taken each point, or 0."""
    # A bare 0 would have each callee compiled a second time, for that literal.
    nobody = count = int(np.int64(0))
    owner, free, limit = np.zeros(len(values), np.int64), np.ones(len(values), np.bool_), len(events) // 2
    whole = rest = rank(values, order, free)
    for turn in range(2 * limit + _SPARE_ROUNDS):
        pair = _best_pair(rest, owner, nobody, reach, extent, settings, proposals, stop)
        if turn == 0 and _casts_shadow(pair[1], pair[0], values, order, extent):
            pair = pair[1], pair[0]
        # What is left of a stronger event casts a shadow too, so it is taken out first.
        window = pair[1] if pair[1].log_p < _WING and _is_wing(pair[1], owner, values) else pair[0]
        if not (window.log_p < _WING and _is_wing(window, owner, values)):
            window, log_p, chance = _choose(pair, whole, values, order, extent, settings)
            if window.width == 0:
                break
            if window.sign != -settings.direction and not _is_wing(window, owner, values):
                _record(events, count, window, log_p, chance, whole, proposals)
                count += 1
        for i in range(window.start, window.start + window.width):
            owner[i], free[i] = window.sign, False
        if count == limit or stopped(stop):
            break
        rest = rank(values, order, free)

    # A flare during a long dip is an event of its own, and no shadow can fall inside its cause.
    for sign in range(-1, 2, 2):
        while rest.n < whole.n and count < len(events) and sign != settings.direction and not stopped(stop):
            window, _ = _best_pair(whole, owner, sign, reach, extent, settings, proposals, stop)
            log_p, chance = _judge(window, whole, values, order, extent)
            if chance > min(settings.alpha, FIRM):
                break
            _record(events, count, window, log_p, chance, whole, proposals)
            count += 1
            for i in range(window.start, window.start + window.width):
                owner[i] = 2 * window.sign  # neither free nor to be searched within
    return count


@kernel
def _best_pair(
    ranking: Ranking,
    owner: Ints,
    within: int,
    reach: Ints,
    extent: Extent,
    settings: Settings,
    proposals: Ints,
    stop: Stop,
) -> tuple[Window, Window]:
    """The best window of each direction, the better first, among the points whose owner is `within`.

    Within events, only the direction opposite to theirs is searched.
    """
    stretches, count, start = np.empty((len(owner), 2), np.int64), 0, 0
    for end in range(1, len(owner) + 1):
        if end == reach[start] or owner[end] != owner[start]:
            if owner[start] == within:
                stretches[count, 0], stretches[count, 1] = start, end
                count += 1
            start = end
    stretches = stretches[:count]
    extremes = scan(ranking, stretches, extent.min_width, extent.max_width if settings.exhaustive else 0, stop)

    best = rival = Window(0, 0, 0, 0.0)
    for sign in range(-1, 2, 2):
        if sign == within:
            continue
        window = best_window(ranking, stretches, extremes, sign)
        for row in range(len(proposals)):
            start, width = proposals[row, 0], proposals[row, 1]
            for stretch in range(count if proposals[row, 2] == sign and width < ranking.n else 0):
                if stretches[stretch, 0] <= start and start + width <= stretches[stretch, 1]:
                    log_p = window_log_p(ranking, start, width, sign)
                    if log_p < window.log_p:
                        window = Window(start, width, sign, log_p)
        best, rival = (window, best) if window.log_p < best.log_p or best.width == 0 else (best, window)
    return best, rival


@kernel
def _choose(
    pair: tuple[Window, Window], whole: Ranking, values: Floats, order: Order, extent: Extent, settings: Settings
) -> tuple[Window, float, float]:
    """The first of the two that is an event, with its ln p and p_scan.

    One of the unwanted direction counts too, if it is firm: it is not reported, but nor must its shadow be.
    """
    for window in pair:
        log_p, chance = _judge(window, whole, values, order, extent)
        if chance <= (FIRM if window.sign == -settings.direction else settings.alpha):
            return window, log_p, chance
    return Window(0, 0, 0, 0.0), 0.0, 1.0


@kernel
def _judge(window: Window, whole: Ranking, values: Floats, order: Order, extent: Extent) -> tuple[float, float]:
    """A window's ln p in the whole series, and its p_scan; inf for no window, or a shadow.

    p_scan is the larger of those with and without the stronger events.
    """
    start, width, sign, log_p_alone = window
    if sign * (whole.prefix[start + width] - whole.prefix[start]) <= 0:
        return 0.0, np.inf
    log_p = max(window_log_p(whole, start, width, sign), least_log_p(values, order, width, sign))
    chance = p_scan(max(log_p, log_p_alone), extent)
    return log_p, np.inf if log_p < log_p_alone - _FLATTERED and chance > FIRM else chance


@kernel
def _casts_shadow(cause: Window, window: Window, values: Floats, order: Order, extent: Extent) -> bool:
    """Ranks cannot tell an event that fills much of a series from the quiet part beside it, which may even be
    the less probable. The event is the one that lies far from the median."""
    if cause.log_p > 0.5 * window.log_p or cause.width == 0:
        return False
    centre = values[order[len(order) // 2]]
    near = _quartile(values, window) - window.sign * centre
    return _quartile(values, cause) - cause.sign * centre > 2.0 * near and p_scan(cause.log_p, extent) < FIRM


@kernel
def _quartile(values: Floats, window: Window) -> float:
    """The window's outer quartile, times its sign."""
    order = argsort(values[window.start : window.start + window.width])
    place = window.width // 4
    return window.sign * values[window.start + order[place if window.sign < 0 else window.width - 1 - place]]


@kernel
def _is_wing(window: Window, owner: Ints, values: Floats) -> bool:
    """Whether the window all but touches a stronger event of its own direction, and peaks below that one."""
    start, width, sign, _ = window
    margin, n, end = 2 + width // 4, len(owner), 0
    for i in range(max(start - margin, 0), min(start + width + margin, n)):
        if i >= end and owner[i] == sign:
            first, end = i, i + 1
            while first > 0 and owner[first - 1] == sign:
                first -= 1
            while end < n and owner[end] == sign:
                end += 1
            if _third_highest(values[start : start + width], sign) <= _third_highest(values[first:end], sign):
                return True
    return False


@kernel
def _third_highest(values: Floats, sign: int) -> float:
    """Of the values times the sign: a height that two outliers cannot raise. -inf if there are fewer."""
    first = second = third = -np.inf
    for value in values:
        height = sign * value
        first, second, third = max(first, height), max(second, min(first, height)), max(third, min(second, height))
    return third


@kernel
def _record(
    events: np.ndarray, row: int, window: Window, log_p: float, chance: float, whole: Ranking, proposals: Ints
) -> None:
    event, (start, width, sign, _) = events[row], window
    event.start, event.width, event.sign, event.log_p, event.p_scan = start, width, sign, log_p, chance
    event.rank_sum = 0.5 * (whole.prefix[start + width] - whole.prefix[start] + width * (whole.n + 1))
    for cluster in range(len(proposals)):
        if proposals[cluster, 0] == start and proposals[cluster, 1] == width and proposals[cluster, 2] == sign:
            event.hits += proposals[cluster, 3]
