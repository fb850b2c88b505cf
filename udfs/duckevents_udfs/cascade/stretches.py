"""From the probabilities of clicks and gaps to levels, sessions and bursts."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.cascade.recursions import Labels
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


def mark(streams: Streams, labels: Labels, threshold: float) -> Marks:
    shape = (len(labels.gap), len(streams.times))
    marks = Marks(np.empty(shape), np.zeros(shape, bool), np.zeros(shape, bool))
    _mark(streams.times, streams.offsets, labels, threshold, marks)
    return marks


@kernel
def _mark(times: Floats, offsets: Ints, labels: Labels, threshold: float, marks: Marks) -> None:
    """Two active clicks are in one stretch if the level is likely over the gap between them too.

    Tied clicks have no order, so all take the highest probability among them.
    """
    for m in range(len(labels.gap)):
        for user in range(len(offsets) - 1):
            j, last = offsets[user], offsets[user + 1]
            while j < last:
                after, probability = j, 0.0
                while after < last and times[after] == times[j]:
                    probability = max(probability, labels.click[m, after + user])
                    after += 1
                probability = min(probability, marks.probability[m - 1, j] if m else 1.0)
                for k in range(j, after):
                    marks.probability[m, k], marks.active[m, k] = probability, probability >= threshold
                joined = j > offsets[user] and marks.active[m, j - 1] and labels.gap[m, j + user] >= threshold
                marks.opens[m, j] = marks.active[m, j] and not joined
                j = after


def session_ids(streams: Streams, marks: Marks) -> Floats:
    """For each click, 1, 2, ... within its user; NaN outside a session."""
    opened = np.cumsum(marks.opens[0], dtype=np.float64)
    firsts = streams.offsets[:-1]
    opened -= np.repeat(opened[firsts] - marks.opens[0, firsts], np.diff(streams.offsets))
    opened[~marks.active[0]] = np.nan
    return opened


def find(marks: Marks) -> Stretches:
    probability, active, opens = marks.probability.ravel(), marks.active.ravel(), marks.opens.ravel()
    closes = active & np.append(opens[1:] | ~active[1:], True)
    firsts, lasts = np.flatnonzero(opens), np.flatnonzero(closes)
    # Every other sum is a stretch's own. One that ran on would round by the length of the next user's quiet.
    sums = np.add.reduceat(np.append(probability, 0.0), np.column_stack([firsts, lasts + 1]).ravel())[::2]
    mean = sums / (lasts - firsts + 1)
    row, first = np.divmod(firsts, marks.active.shape[1])
    order = np.argsort(first, kind="stable")
    return Stretches(row[order] + 1, first[order], (first + lasts - firsts)[order], np.minimum(mean[order], 1.0))
