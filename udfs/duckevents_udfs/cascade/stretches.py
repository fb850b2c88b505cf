"""From the probabilities of clicks and gaps to levels, sessions and bursts."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.cascade.model import Labels
from duckevents_udfs.cascade.streams import Streams
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel


class Marks(NamedTuple):
    """Shape (levels - 1, clicks), for levels 1 and up."""

    probability: Floats
    active: Bools
    opens: Bools  # the click is the first of a stretch


class Stretches(NamedTuple):
    """In order of their first click, and then of level."""

    level: Ints
    first: Ints
    last: Ints
    probability: Floats


def mark(streams: Streams, labels: Labels, threshold: float, min_gap: float) -> Marks:
    """Which levels are active at each click, and where their stretches open."""
    shape = (len(labels.gap), len(streams.times))
    marks = Marks(np.empty(shape), np.zeros(shape, bool), np.zeros(shape, bool))
    _bridge(streams.times, streams.offsets, min_gap, labels)
    _mark(streams.times, streams.offsets, labels, threshold, marks)
    return marks


@kernel
def _bridge(times: Floats, offsets: Ints, min_gap: float, labels: Labels) -> None:
    """Put each gap under `min_gap`, and both its clicks, in a session.

    The fit does not see this bound. It would have to explain a quick return as a pause, and in a busy log it
    would then take ever longer waits for pauses too.
    """
    for user in range(len(offsets) - 1):
        for j in range(offsets[user] + 1, offsets[user + 1]):
            if times[j] - times[j - 1] < min_gap:
                labels.gap[0, j + user] = labels.click[0, j + user - 1] = labels.click[0, j + user] = 1.0


@kernel
def _mark(times: Floats, offsets: Ints, labels: Labels, threshold: float, marks: Marks) -> None:
    """Two active clicks are in one stretch if the level is likely over the gap between them too.

    Tied clicks have no order, so all take the highest probability among them.
    """
    for m in range(len(labels.gap)):
        for user in range(len(offsets) - 1):
            j = offsets[user]
            last = offsets[user + 1]
            while j < last:
                after = j
                probability = 0.0
                while after < last and times[after] == times[j]:
                    probability = max(probability, labels.click[m, after + user])
                    after += 1
                probability = min(probability, marks.probability[m - 1, j] if m else 1.0)
                for k in range(j, after):
                    marks.probability[m, k], marks.active[m, k] = probability, probability >= threshold
                joined = j > offsets[user] and marks.active[m, j - 1] and labels.gap[m, j + user] >= threshold
                marks.opens[m, j] = marks.active[m, j] and not joined
                j = after


def cuts(streams: Streams, marks: Marks) -> Bools:
    """Whether each click opens a session, or is a stray. Tied strays count as one."""
    later = np.diff(streams.times, prepend=-np.inf) != 0
    later[streams.offsets[:-1]] = True
    return marks.opens[0] | (later & ~marks.active[0])


def count_strays(streams: Streams, marks: Marks) -> None:
    """Make each stray click a session, in place."""
    marks.opens[0] = cuts(streams, marks)
    marks.active[0] = True


def session_ids(streams: Streams, marks: Marks) -> Floats:
    """For each click, 1, 2, ... within its user; NaN outside a session."""
    opened = np.cumsum(marks.opens[0], dtype=np.float64)
    firsts = streams.offsets[:-1]
    opened -= np.repeat(opened[firsts] - marks.opens[0, firsts], np.diff(streams.offsets))
    opened[~marks.active[0]] = np.nan
    return opened


def median_durations(streams: Streams, marks: Marks) -> Floats:
    """For levels 1 and up, the median time from a stretch's first click to its last; NaN with no stretch."""
    level, first, last, _ = find(marks)
    durations = streams.times[last] - streams.times[first]
    by_level = (durations[level == m + 1] for m in range(len(marks.active)))
    return np.array([np.median(found) if len(found) else np.nan for found in by_level])


def implied_timeouts(streams: Streams, marks: Marks) -> Floats:
    """For levels 1 and up, the fixed timeout that would bridge as many gaps as the stretches do.

    That is the shortest such timeout, so the longest gap that it bridges. It is NaN where none is bridged.
    """
    gaps = np.delete(np.diff(streams.times), streams.offsets[1:-1] - 1)
    bridged = (marks.active & ~marks.opens).sum(1)
    return np.array([np.partition(gaps, count - 1)[count - 1] if count else np.nan for count in bridged])


def find(marks: Marks) -> Stretches:
    """Every run of active clicks that no cut divides."""
    probability = marks.probability.ravel()
    active = marks.active.ravel()
    opens = marks.opens.ravel()
    closes = active & np.append(opens[1:] | ~active[1:], True)
    firsts = np.flatnonzero(opens)
    lasts = np.flatnonzero(closes)
    # Every other sum is a stretch's own. One that ran on would round by the length of the next user's quiet.
    sums = np.add.reduceat(np.append(probability, 0.0), np.column_stack([firsts, lasts + 1]).ravel())[::2]
    mean = sums / (lasts - firsts + 1)
    row, first = np.divmod(firsts, marks.active.shape[1])
    order = np.argsort(first, kind="stable")
    return Stretches(row[order] + 1, first[order], (first + lasts - firsts)[order], np.minimum(mean[order], 1.0))
