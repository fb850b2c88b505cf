"""A series' events, strongest first.

Each event's points are taken out and the rest are ranked again before the next search. So a weaker event
has to stand out from what is normal, and not merely from the stronger event, whose shadow it would be.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.rank.clumping import Extent, ceiling, p_scan
from duckevents_udfs.rank.ranks import Ranking, least_log_p, rank, window_log_p
from duckevents_udfs.rank.records import FIRM, Events, Settings, extent_of
from duckevents_udfs.rank.search import Window, best_window, scan
from duckevents_udfs.rank.series import Pieces, Series, reaches, stretches_of
from duckevents_udfs.rank.shadows import casts_shadow, is_wing, stands_as_far_out
from duckevents_udfs.runtime.jit import Floats, Ints, Stop, kernel, stopped, unsigned, zero
from duckevents_udfs.stats.sorting import Order, argsort

_FLATTERED = math.log(10.0)  # how much of its ln p a window may owe to stronger events
_WING = math.log(1e-3)  # a wing is looked for in one place, so its own p will do
_SPARE_ROUNDS = 6  # searches that may go on wings, besides one for each event

Owner = int | np.int64  # the sign of the event that has taken a point, or 0


class Search(NamedTuple):
    """The search of one piece of n points."""

    values: Floats  # (n,)
    order: Order  # (n,): sorts the values
    whole: Ranking  # of all n
    reach: Ints  # (n,): the furthest end of a window from each start
    owner: Ints  # (n,): the sign of the event that has taken each point, or 0
    proposals: Ints  # (clusters, 4), from Powell's search: start, width, sign and size
    extent: Extent
    ceiling: float  # the ln p above which a window is neither an event nor the cause of a shadow
    settings: Settings


class Verdict(NamedTuple):
    """A window, with its ln p among the whole piece's ranks and its p_scan, which is inf for a shadow."""

    window: Window
    log_p: float
    p_scan: float


@kernel
def find_events(
    series: Series, pieces: Pieces, settings: Settings, proposals: Ints, orders: Order, events: Events, stop: Stop
) -> int:
    """Fill in the windows and p-values of `events`, which has room for twice `max_events` a piece, and count them.

    `orders` receives the order of each piece's values, end to end.
    """
    count = done = 0
    extent = Extent(0, 0, 0, 0.0)
    highest = 0.0
    for piece in range(len(pieces.start)):
        if stopped(stop):
            break
        first = pieces.start[piece]
        n = pieces.length[piece]
        values = series.values[first : first + n]
        order = argsort(values)
        for i in range(n):
            orders[unsigned(done + i)] = order[i]
        done += n

        whole = rank(values, order, np.ones(n, np.bool_))
        reach = reaches(series.times[first : first + n], settings.max_gap)
        if extent_of(pieces, piece, settings) != extent:
            extent = extent_of(pieces, piece, settings)
            highest = 0.0 if settings.keep_best else ceiling(max(settings.alpha, FIRM), extent)
        owner = np.zeros(n, np.int64)
        search = Search(values, order, whole, reach, owner, proposals[piece], extent, highest, settings)
        room = events[count : count + 2 * pieces.max_events[piece]]
        found = _extract_events(search, room[: pieces.max_events[piece]], stop)
        found += _extract_nested_events(search, room[found:], stop)
        if found == 0 and settings.direction and (settings.keep_best or settings.alpha == 1.0):
            found = _record_shadow(search, room, stop)
        for event in room[:found]:
            event.series = pieces.series[piece]
            event.first = first
            event.ranked = n
            event.start += first
        count += found
    return count


@kernel
def _extract_events(search: Search, events: Events, stop: Stop) -> int:
    """Record the best window, take it out, and search again, until none is an event. Gives their number."""
    settings = search.settings
    free = np.ones(len(search.values), np.bool_)
    rest = search.whole
    nobody = zero()
    count = 0
    for turn in range(2 * len(events) + _SPARE_ROUNDS):
        # Once there is an event, a window that is none may still be its wing.
        best, rival = _best_pair(search, rest, nobody, 0.0 if turn else search.ceiling, stop)
        if turn == 0 and (_is_cause(search, rival, best) or _is_wanted_side(search, rival, best)):
            best, rival = rival, best

        # What is left of a stronger event casts a shadow too, so it is taken out first.
        if _is_clear_wing(search, rival):
            window = rival
        elif _is_clear_wing(search, best):
            window = best
        else:
            verdict = _first_event(search, best, rival, settings.alpha)
            window = verdict.window
            if window.width == 0:
                if count == 0 and settings.keep_best:
                    return _record_best(search, best, rival, events)
                break
            if window.sign != -settings.direction and not is_wing(window, search.owner, search.values):
                _record(search, verdict, events[count:])
                count += 1

        for i in range(window.start, window.start + window.width):
            search.owner[i] = window.sign
            free[i] = False
        if count == len(events) or stopped(stop):
            break
        rest = rank(search.values, search.order, free)
    return count


@kernel
def _extract_nested_events(search: Search, events: Events, stop: Stop) -> int:
    """Record events inside those of the other direction, such as a flare in a long dip. Gives their number.

    No shadow can fall inside its cause, so these are ranked among all the points.
    """
    count = 0
    for outer in range(-1, 2, 2):
        if outer == search.settings.direction or not _holds(search.owner, outer):
            continue
        while count < len(events) and not stopped(stop):
            window, _ = _best_pair(search, search.whole, outer, search.ceiling, stop)
            verdict = _judge(search, window)
            if verdict.p_scan > min(search.settings.alpha, FIRM):
                break
            _record(search, verdict, events[count:])
            count += 1
            for i in range(window.start, window.start + window.width):
                search.owner[i] = 2 * window.sign  # neither free nor to be searched within
    return count


@kernel
def _holds(owner: Ints, sign: int) -> bool:
    """Whether any point belongs to an event of this sign."""
    points = 0
    for i in range(len(owner)):
        points += owner[i] == sign
    return points > 0


@kernel
def _best_pair(search: Search, ranking: Ranking, within: Owner, highest: float, stop: Stop) -> tuple[Window, Window]:
    """The best window of each direction, the better first, among the points whose owner is `within`.

    Within events, only the direction opposite to theirs is searched. A window whose ln p is over `highest` may
    be left out.
    """
    stretches = stretches_of(search.owner, search.reach, within)
    max_width = search.extent.max_width if search.settings.exhaustive else 0
    extremes = scan(ranking, stretches, search.extent.min_width, max_width, highest, stop)
    best = rival = Window(0, 0, 0, 0.0)
    for sign in range(-1, 2, 2):
        if sign == within:
            continue
        if search.settings.exhaustive:
            window = best_window(ranking, stretches, extremes, sign, highest)
        else:
            window = _best_proposal(ranking, stretches, search.proposals, sign)
        if window.log_p < best.log_p or best.width == 0:
            rival = best
            best = window
        else:
            rival = window
    return best, rival


@kernel
def _best_proposal(ranking: Ranking, stretches: Ints, proposals: Ints, sign: int) -> Window:
    """The least probable of Powell's windows of one direction that lie within a stretch."""
    best = Window(0, 0, sign, 0.0)
    for row in range(len(proposals)):
        start = proposals[row, 0]
        width = proposals[row, 1]
        if proposals[row, 2] != sign or width >= ranking.n:
            continue
        for stretch in range(len(stretches)):
            if stretches[stretch, 0] <= start and start + width <= stretches[stretch, 1]:
                log_p = window_log_p(ranking, start, width, sign)
                if log_p < best.log_p:
                    best = Window(start, width, sign, log_p)
    return best


@kernel
def _is_cause(search: Search, cause: Window, window: Window) -> bool:
    """Whether `cause` is a firm event, and `window` its shadow."""
    if cause.log_p > math.log(FIRM) or p_scan(cause.log_p, search.extent) >= FIRM:
        return False
    return casts_shadow(cause, window, search.values, search.order)


@kernel
def _is_wanted_side(search: Search, window: Window, other: Window) -> bool:
    """Whether `window` has the only direction that is wanted, and as good a claim as `other` to be the event.

    Either side of a step or a ramp can be called the event, and the other its shadow.
    """
    if window.sign != search.settings.direction or window.log_p > min(0.5 * other.log_p, _WING):
        return False
    return stands_as_far_out(window, other, search.values, search.order)


@kernel
def _is_clear_wing(search: Search, window: Window) -> bool:
    """Whether a window is significant, and is the wing of an event already found."""
    return window.log_p < _WING and is_wing(window, search.owner, search.values)


@kernel
def _first_event(search: Search, best: Window, rival: Window, alpha: float) -> Verdict:
    """The first of the two windows that is an event, or no window.

    One of the unwanted direction counts too, if it is firm: it is not reported, but nor must its shadow be.
    """
    for window in (best, rival):
        verdict = _judge(search, window)
        if verdict.p_scan <= (FIRM if window.sign == -search.settings.direction else alpha):
            return verdict
    return Verdict(Window(0, 0, 0, 0.0), 0.0, 1.0)


@kernel
def _judge(search: Search, window: Window) -> Verdict:
    """A window's p_scan is the larger of those with and without the stronger events."""
    start, width, sign, log_p_alone = window
    if sign * (search.whole.prefix[start + width] - search.whole.prefix[start]) <= 0:
        return Verdict(window, 0.0, np.inf)
    log_p = window_log_p(search.whole, start, width, sign)
    log_p = max(log_p, least_log_p(search.values, search.order, width, sign))
    chance = p_scan(max(log_p, log_p_alone), search.extent)
    if log_p < log_p_alone - _FLATTERED and chance > FIRM:
        chance = np.inf
    return Verdict(window, log_p, chance)


@kernel
def _record_best(search: Search, best: Window, rival: Window, events: Events) -> int:
    """Record the better window of a wanted direction, however probable. Gives 0 if there is none, or else 1."""
    verdict = _first_event(search, best, rival, 1.0)
    if verdict.window.width == 0:
        return 0
    _record(search, verdict, events)
    return 1


@kernel
def _record_shadow(search: Search, events: Events, stop: Stop) -> int:
    """Record the best window of the wanted direction, which events of the other explain, so that its p_scan is 1.

    Gives 0 if there is none, or else 1.
    """
    for i in range(len(search.owner)):
        search.owner[i] = 0
    best, rival = _best_pair(search, search.whole, zero(), 0.0, stop)
    window = best if best.sign == search.settings.direction else rival
    if window.width == 0:
        return 0
    _record(search, Verdict(window, _judge(search, window).log_p, 1.0), events)
    return 1


@kernel
def _record(search: Search, verdict: Verdict, events: Events) -> None:
    """Write a verdict into the first of `events`."""
    start, width, sign, _ = verdict.window
    event = events[0]
    event.start = start
    event.width = width
    event.sign = sign
    event.log_p = verdict.log_p
    event.p_scan = verdict.p_scan
    deviation = search.whole.prefix[start + width] - search.whole.prefix[start]
    event.rank_sum = 0.5 * (deviation + width * (search.whole.n + 1))
    for cluster in search.proposals:
        if cluster[0] == start and cluster[1] == width and cluster[2] == sign:
            event.restarts += cluster[3]
