"""The time scale of a session, learned from the clicks whose session ids were recorded.

Logs differ in what they call a session, from one search to a working day. The bounds are those that find the most
recorded sessions exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from duckevents_udfs.cascade.bounds import Bounds
from duckevents_udfs.cascade.streams import Streams
from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.runtime.jit import Bools, Ints

_FEWEST_SESSIONS = 30
_TIMEOUTS_PER_E = 40  # how finely timeouts are tried
_GROUPS = 100  # of users, between which the standard error is measured
_ROUNDING = 1e-9
_SPREADS = (2.0, 4.0)  # how far on either side of the best timeout the model may decide
_CLEAR_GAIN = 2.0  # standard errors
_MOST_CLICKS = 200_000  # that trial fits take


class Recorded(NamedTuple):
    """The runs of clicks that have one id. Next to a click with no id, it is not known whether a session ends."""

    first: Ints
    last: Ints
    cut_before: Bools  # whether another recorded session of that user comes just before
    cut_after: Bools


def learn(batch: Batch, streams: Streams, usual: Bounds, cuts: Callable[[Streams, Bounds], Bools]) -> Bounds:
    """The best timeout as equal bounds, unless the model does clearly better between wider ones, or the `usual` ones.

    `cuts` fits some users under some bounds, and tells whether each click starts a session or is a stray.
    """
    ids = _ids(batch, streams)
    recorded = _runs(ids, streams.offsets)
    name = batch.source.column_name("session")
    if not (recorded.cut_after.any() and (streams.times[recorded.last] > streams.times[recorded.first]).any()):
        raise DataError(
            f'column "{name}" shows no time scale. That takes a user with two recorded sessions in a row, and a '
            "session of several clicks. Give more ids, or leave out session_col."
        )
    if len(recorded.first) < _FEWEST_SESSIONS:
        batch.notes.append(
            f'column "{name}" has only {len(recorded.first)} sessions, so the time scale that they teach is rough. '
            "Give more ids, or pass min_gap and max_gap instead."
        )
    timeout = best_timeout(streams, recorded)

    sample, ids = _labelled_users(streams, ids)
    recorded = _runs(ids, sample.offsets)
    by_timeout = _found(np.diff(sample.times, prepend=-np.inf) > timeout, recorded)
    best = Bounds.between(timeout, timeout)
    most = 0.0
    for bounds in (*(Bounds.between(timeout / spread, timeout * spread) for spread in _SPREADS), usual):
        by_model = _found(cuts(sample, bounds), recorded)
        gain = float(by_model.sum() - by_timeout.sum())
        if gain > max(most, _CLEAR_GAIN * math.sqrt(np.count_nonzero(by_model != by_timeout))):
            best, most = bounds, gain
    return best


def best_timeout(streams: Streams, recorded: Recorded) -> float:
    """The middle, in logarithms, of the timeouts that find within a standard error as many sessions as the best.

    A timeout finds a session if it bridges the longest gap inside it, and neither of the gaps beside it. Habits differ
    between users, so the error is that between them, and a user's say grows only with the root of their sessions.
    """
    times = streams.times
    before = np.diff(times, prepend=times[0], append=times[-1])
    inside = before.copy()
    inside[recorded.first] = 0.0
    longest = np.maximum.reduceat(inside, np.column_stack([recorded.first, recorded.last + 1]).ravel())[::2]
    beside = np.minimum(
        np.where(recorded.cut_before, before[recorded.first], np.inf),
        np.where(recorded.cut_after, before[recorded.last + 1], np.inf),
    )
    gaps = np.concatenate([longest, beside])
    logs = np.log(gaps[(gaps > 0) & np.isfinite(gaps)])
    timeouts = np.exp(
        np.arange(logs.min() + 0.5 / _TIMEOUTS_PER_E, logs.max() + 1 / _TIMEOUTS_PER_E, 1 / _TIMEOUTS_PER_E)
    )
    user = streams.offsets.searchsorted(recorded.first, "right")
    _, user, sessions = np.unique(user, return_inverse=True, return_counts=True)
    weights = (longest < beside) / np.sqrt(sessions[user])
    steps = np.zeros((min(len(sessions), _GROUPS), len(timeouts) + 1))
    np.add.at(steps, (user % _GROUPS, timeouts.searchsorted(longest)), weights)
    np.add.at(steps, (user % _GROUPS, timeouts.searchsorted(beside)), -weights)
    found = steps.cumsum(axis=1)[:, :-1]
    lost = found[:, [found.sum(axis=0).argmax()]] - found
    as_good = lost.sum(axis=0) <= math.sqrt(len(lost)) * lost.std(axis=0) + _ROUNDING
    return float(np.exp(np.log(timeouts[as_good]).mean()))


def _ids(batch: Batch, streams: Streams) -> Ints:
    """A number for each click's recorded session, or -1, in the order of the streams."""
    codes, _ = batch.source.labels("session")
    user = np.repeat(np.arange(len(batch)), np.diff(batch.offsets))
    order = np.lexsort((codes, batch.source.raw_times(), user))
    return codes[order[np.isin(user[order], streams.users)]]


def _runs(ids: Ints, offsets: Ints) -> Recorded:
    """The recorded sessions of users who start at `offsets`."""
    same_user = np.ones(len(ids) + 1, bool)
    same_user[offsets] = False
    padded = np.concatenate([[-1], ids, [-1]])
    known = same_user & (padded[1:] >= 0) & (padded[:-1] >= 0)  # of the gap before each click
    joined = known & (padded[1:] == padded[:-1])
    first = np.flatnonzero((ids >= 0) & ~joined[:-1])
    last = np.flatnonzero((ids >= 0) & ~joined[1:])
    return Recorded(first, last, known[first], known[last + 1])


def _found(cuts: Bools, recorded: Recorded) -> Bools:
    """Whether each recorded session is found exactly, given which clicks have a cut before them."""
    cuts = np.append(cuts, True)
    running = np.cumsum(cuts)
    whole = running[recorded.last] == running[recorded.first]
    return whole & (cuts[recorded.first] | ~recorded.cut_before) & (cuts[recorded.last + 1] | ~recorded.cut_after)


def _labelled_users(streams: Streams, ids: Ints) -> tuple[Streams, Ints]:
    """The users that have any ids, or an even sample of them, and their clicks' ids."""
    lengths = np.diff(streams.offsets)
    labelled = np.flatnonzero(np.maximum.reduceat(ids, streams.offsets[:-1]) >= 0)
    kept = np.zeros(len(lengths), bool)
    kept[labelled[:: 1 + lengths[labelled].sum() // _MOST_CLICKS]] = True
    return streams.only(kept), ids[np.repeat(kept, lengths)]
