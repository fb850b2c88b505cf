"""Cuts the chain's runs down to candidate events, and joins the fragments of one event."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.chain.filtering import DROP, SURGE
from duckevents_udfs.mmpp.events.null import spread_at
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

WEAKEST = 2.0
"""Deviations, under which a window is no candidate."""

_PROPOSED = 0.1  # the chain's probability from which a bin is looked at
_WIDTH_STEP = 1.25


class Candidates(NamedTuple):
    """Stretches of bins [start, end), in order of time. All have shape (N,)."""

    starts: Ints
    ends: Ints
    states: Ints  # SURGE or DROP
    strength: Floats  # the score of its best window, in the null's deviations at that width
    chain: Floats  # the highest probability that the chain gives one of its bins
    runs: Ints  # the first bin of the chain's run that it is from
    activity: Floats  # the rate of its busiest slot, relative to the average rate


class Scores(NamedTuple):
    """What T bins say of events. All are 0 where a bin is unobserved."""

    raw: Floats  # in the model's deviations, which says how large a departure is
    normal: Floats  # standard normal under the null, which says how rare it is
    information: Floats  # mean^2 / variance


@kernel
def find_candidates(
    scores: Scores, posterior: Floats, spreads: Floats, slots: Ints, busy: Floats, tuning: Tuning
) -> Candidates:
    """In each run that the chain proposes: its largest window with what belongs to it, and so on for the rest.

    `busy` holds each slot's rate relative to the average one.
    """
    size = len(posterior)
    raw = np.zeros(size + 1)
    normal = np.zeros(size + 1)
    known = np.zeros(size + 1)
    for t in range(size):
        raw[t + 1] = raw[t] + scores.raw[t]
        normal[t + 1] = normal[t] + scores.normal[t]
        known[t + 1] = known[t] + (scores.information[t] > 0.0)
    found = [(0, 0, 0, 0.0, 0.0, 0, 0.0)][:0]
    waiting = [(0, 0, 0.0)][:0]
    t = 0
    while t < size:
        state = SURGE if posterior[t, SURGE] > posterior[t, DROP] else DROP
        run = t
        while t < size and posterior[t, state] > max(_PROPOSED, posterior[t, SURGE + DROP - state]):
            t += 1
        if t == run:
            t += 1
            continue
        sign = 1.0 if state == SURGE else -1.0
        waiting.append((run, t, 0.0))
        while waiting:
            low, high, shoulder = waiting.pop()
            start, end, largest = best_window(raw, known, spreads, low, high, sign)
            core = sign * (raw[end] - raw[start]) / max(known[end] - known[start], 1.0)
            if largest < WEAKEST or core < shoulder:
                continue
            shoulder = max(min(tuning.shoulder * core, tuning.plain_deviation), shoulder)
            peak = start + np.argmax(sign * scores.raw[start:end])
            start = _extend(scores, peak, low - 1, -1, sign, shoulder)
            end = _extend(scores, peak, high, 1, sign, shoulder) + 1
            strength = best_window(normal, known, spreads, start, end, sign)[2]
            activity = busy[slots[start:end]].max()
            found.append((start, end, state, strength, posterior[start:end, state].max(), run, activity))
            waiting.append((low, start, shoulder))
            waiting.append((end, high, shoulder))

    starts = np.array([entry[0] for entry in found])
    order = np.argsort(starts.astype(np.float64))
    return Candidates(
        starts[order],
        np.array([found[i][1] for i in order]),
        np.array([found[i][2] for i in order]),
        np.array([found[i][3] for i in order]),
        np.array([found[i][4] for i in order]),
        np.array([found[i][5] for i in order]),
        np.array([found[i][6] for i in order]),
    )


@kernel
def best_window(
    totals: Floats, variances: Floats, spreads: Floats, low: int, high: int, sign: float
) -> tuple[int, int, float]:
    """The window within [low, high), from one observed bin to another, whose sum is furthest out for its width.

    `totals` and `variances` are cumulative, from 0. Gives the window's start, its end, and its sum in deviations.
    """
    best = 0.0
    best_start = best_end = low
    width = 1
    while width <= high - low:
        spread = spread_at(spreads, width)
        for start in range(low, high - width + 1):
            total = sign * (totals[start + width] - totals[start])
            variance = variances[start + width] - variances[start]
            if total > 0.0 and total * total > (best * spread) ** 2 * variance and variance > 0.0:
                best = total / (spread * math.sqrt(variance))
                best_start = start
                best_end = start + width
        width = max(width + 1, min(int(width * _WIDTH_STEP), high - low))
    while best_start < best_end and variances[best_start + 1] == variances[best_start]:
        best_start += 1
    while best_start < best_end and variances[best_end] == variances[best_end - 1]:
        best_end -= 1
    return best_start, best_end, best


@kernel
def _extend(scores: Scores, edge: int, limit: int, step: int, sign: float, least: float) -> int:
    """The bin towards `limit` up to which the scores beyond `edge` pass `least` by the most in all."""
    information = scores.information
    best = total = 0.0
    for t in range(edge + step, limit, step):
        # A quiet bin cannot fall far, so less is asked of it.
        asked = least if sign > 0.0 and information[t] > 0.0 else min(least, 0.5 * math.sqrt(information[t]))
        total += sign * scores.raw[t] - asked
        if total > best and information[t] > 0.0:
            best = total
            edge = t
    return edge


@kernel
def join_fragments(candidates: Candidates, likely: Bools, mean: Floats, block: int, quiet: float) -> Ints:
    """The likely candidates as events, in rows of (first candidate, last candidate).

    Two of one direction are joined across a gap of up to a `block` of bins through which the chain stays in the event.
    They are also joined across a gap that is no longer than they, and holds a `quiet` share of their expected count.
    """
    starts, ends, states = candidates[:3]
    joined = np.empty((len(starts), 2), np.int64)
    n = 0
    earlier = 0.0
    for i in np.flatnonzero(likely):
        own = mean[starts[i] : ends[i]].sum()
        if n and states[joined[n - 1, 1]] == states[i]:
            first, last = joined[n - 1]
            gap = starts[i] - ends[last]
            unbroken = candidates.runs[last] == candidates.runs[i] and gap <= block
            near = gap <= ends[last] - starts[first] + ends[i] - starts[i]
            if unbroken or (near and mean[ends[last] : starts[i]].sum() <= quiet * min(earlier, own)):
                joined[n - 1, 1] = i
                earlier += own
                continue
        joined[n, 0] = i
        joined[n, 1] = i
        earlier = own
        n += 1
    return joined[:n]
