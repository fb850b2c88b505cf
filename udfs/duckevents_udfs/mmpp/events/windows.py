"""Cuts the chain's runs down to candidate events, and joins the fragments of one event."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.chain.filtering import DROP, SURGE
from duckevents_udfs.mmpp.events.null import spread_at
from duckevents_udfs.mmpp.events.scores import Scores
from duckevents_udfs.mmpp.tuning import QUIET_GAP, SHOULDER, SURE_DEVIATION
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, borrowing, kernel, unsigned

WEAKEST = 2.0
"""Deviations, under which a window is no candidate."""

_PROPOSED = 0.1  # the chain's probability from which a bin is looked at
_WIDTH_STEP = 1.25
_SIGNS = np.array([0.0, 1.0, -1.0])  # by state


class Candidates(NamedTuple):
    """Stretches of bins [start, end), in order of time. All have shape (N,)."""

    starts: Ints
    ends: Ints
    states: Ints  # SURGE or DROP
    strength: Floats  # the score of its best window, in the null's deviations at that width
    chain: Floats  # the highest probability that the chain gives one of its bins
    runs: Ints  # the first bin of the chain's run that it is from


@kernel
def find_candidates(scores: Scores, posterior: Floats, spreads: Floats, normal_scores: Floats) -> Candidates:
    """In each run that the chain proposes: its largest window with what belongs to it, and so on for the rest."""
    size = len(posterior)
    raw, normal, known = _running_totals(scores, normal_scores)
    whole = np.empty((4, size), np.int64)
    real = np.empty((2, size))
    found = Candidates(whole[0], whole[1], whole[2], real[0], real[1], whole[3])
    n = 0
    waiting = [(0, 0, 0.0)][:0]
    for run, past, state in _proposed_runs(scores.raw, posterior):
        sign = 1.0 if state == SURGE else -1.0
        first = n
        waiting.append((run, past, 0.0))
        while waiting:
            low, high, shoulder = waiting.pop()
            start, end, largest = best_window(raw, known, spreads, low, high, sign)
            core = sign * (raw[end] - raw[start]) / max(known[end] - known[start], 1.0)
            if largest < WEAKEST or core < shoulder:
                continue
            shoulder = max(min(SHOULDER * core, SURE_DEVIATION), shoulder)
            peak = start
            for inside in range(start, end):
                peak = inside if sign * scores.raw[inside] > sign * scores.raw[peak] else peak
            start = _extend(scores, peak, low - 1, -1, sign, shoulder)
            end = _extend(scores, peak, high, 1, sign, shoulder) + 1
            n += 1
            _insert(found, first, n, start, end)
            if start > low:
                waiting.append((low, start, shoulder))
            if end < high:
                waiting.append((end, high, shoulder))
        for i in range(first, n):
            found.states[i] = state
            found.runs[i] = run
            found.strength[i] = best_window(normal, known, spreads, found.starts[i], found.ends[i], sign)[2]
            found.chain[i] = 0.0
            for inside in range(found.starts[i], found.ends[i]):
                found.chain[i] = max(found.chain[i], posterior[inside, state])
    whole = whole[:, :n].copy()
    real = real[:, :n].copy()
    return Candidates(whole[0], whole[1], whole[2], real[0], real[1], whole[3])


@kernel
def _proposed_runs(raw: Floats, posterior: Floats) -> Ints:
    """Rows of (start, end, state): the runs of bins that the chain proposes, and that may hold a candidate.

    Noise ends a run at every few bins, unpredictably, so the loops are written without branches.
    """
    size = len(raw)
    states = np.zeros(size + 1, np.int8)
    for t in range(size):
        surge = posterior[t, SURGE]
        drop = posterior[t, DROP]
        states[t] = SURGE * (surge > max(_PROPOSED, drop)) + DROP * (drop > max(_PROPOSED, surge))
    runs = np.empty((size + 1, 3), np.int64)
    n = start = 0
    squares = 0.0
    for t in range(size):
        squares += max(raw[t] * _SIGNS[unsigned(states[t])], 0.0) ** 2
        ends = states[t + 1] != states[t]
        runs[unsigned(n), 0] = start
        runs[unsigned(n), 1] = t + 1
        runs[unsigned(n), 2] = states[t]
        # No window's square passes the sum of its bins' squares.
        n += ends & (squares >= WEAKEST**2)
        start += ends * (t + 1 - start)
        squares *= 1 - ends
    return runs[:n]


@kernel
def _running_totals(scores: Scores, normal_scores: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the raw scores, the normal scores and the observed bins, each from 0."""
    totals = np.empty((3, len(scores.raw) + 1))
    raw = normal = known = 0.0
    totals[:, 0] = 0.0
    for t in range(len(scores.raw)):
        raw += scores.raw[t]
        normal += normal_scores[t]
        known += scores.known[t]
        totals[0, t + 1] = raw
        totals[1, t + 1] = normal
        totals[2, t + 1] = known
    return totals[0], totals[1], totals[2]


@borrowing
def _insert(found: Candidates, first: int, past: int, start: int, end: int) -> None:
    """Put a stretch among those from `first` on, in order of time. The last place before `past` is free."""
    place = past - 1
    while place > first and found.starts[place - 1] > start:
        found.starts[place] = found.starts[place - 1]
        found.ends[place] = found.ends[place - 1]
        place -= 1
    found.starts[place] = start
    found.ends[place] = end


@borrowing
def best_window(
    totals: Floats, variances: Floats, spreads: Floats, low: int, high: int, sign: float
) -> tuple[int, int, float]:
    """The window within [low, high), from one observed bin to another, whose sum is furthest out for its width.

    `totals` and `variances` are cumulative, from 0. Gives the window's start, its end, and its sum in deviations.
    """
    best_square = 0.0
    best_start = best_end = low
    width = 1
    while width <= high - low:
        inflation = spread_at(spreads, width) ** 2
        bar = best_square * inflation
        for start in range(low, high - width + 1):
            total = sign * (totals[unsigned(start + width)] - totals[unsigned(start)])
            variance = variances[unsigned(start + width)] - variances[unsigned(start)]
            if total * abs(total) > bar * variance and variance > 0.0:
                bar = total * total / variance
                best_square = bar / inflation
                best_start = start
                best_end = start + width
        width = max(width + 1, min(int(width * _WIDTH_STEP), high - low))
    while best_start < best_end and variances[best_start + 1] == variances[best_start]:
        best_start += 1
    while best_start < best_end and variances[best_end] == variances[best_end - 1]:
        best_end -= 1
    return best_start, best_end, math.sqrt(best_square)


@borrowing
def _extend(scores: Scores, edge: int, limit: int, step: int, sign: float, least: float) -> int:
    """The bin towards `limit` up to which the scores beyond `edge` pass `least` by the most in all."""
    room = scores.rise if sign > 0.0 else scores.fall
    best = total = 0.0
    for t in range(edge + step, limit, step):
        # A quiet bin cannot fall far, so less is asked of it.
        asked = min(least, 0.5 * room[t])
        total += sign * scores.raw[t] - asked
        if total > best and scores.known[t]:
            best = total
            edge = t
    return edge


@kernel
def join_fragments(candidates: Candidates, likely: Bools, slope: Floats, block: int) -> Ints:
    """The likely candidates as events, in rows of (first candidate, last candidate).

    Two of one direction are joined across a short gap, of up to a `block`, through which the chain stays in the event.
    They are also joined across a gap that is no longer than they, and holds as little as a night does.
    """
    starts, ends, states = candidates[:3]
    joined = np.empty((len(starts), 2), np.int64)
    n = 0
    earlier = 0.0
    for i in np.flatnonzero(likely):
        own = slope[starts[i] : ends[i]].sum()
        if n and states[joined[n - 1, 1]] == states[i]:
            first, last = joined[n - 1]
            gap = starts[i] - ends[last]
            length = ends[last] - starts[first] + ends[i] - starts[i]
            unbroken = candidates.runs[last] == candidates.runs[i] and gap <= min(block, 2 * length)
            quiet = gap <= length and slope[ends[last] : starts[i]].sum() <= QUIET_GAP * min(earlier, own)
            if unbroken or quiet:
                joined[n - 1, 1] = i
                earlier += own
                continue
        joined[n, 0] = i
        joined[n, 1] = i
        earlier = own
        n += 1
    return joined[:n]
