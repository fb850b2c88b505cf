"""Keeps gross counts out of what is learned from a history.

One huge count would otherwise take over the margins and the variance, and hide both itself and every event of the
next H steps.
"""

import numpy as np

from duckevents_udfs.runtime.jit import Floats, Stop, kernel, stopped, vector_kernel

_GROSS = 10.0  # how many times a location's usual high count makes a count unfit to learn from
_SMALL_COUNT = 2.0  # added to that high count, so that a few cases among zeros are not gross
_VOTERS = 256  # locations that are enough to tell a step's level


@vector_kernel
def without_gross(counts: Floats, relative: bool, spare: Floats, stop: Stop) -> Floats:
    """counts [H, I] or, if any is gross, a copy in `spare` that has its location's usual high count instead.

    The usual high count is the one reached in a seventh of the steps, so a weekly peak is never gross.
    With `relative`, nor is a count on a step that is high at most locations.
    """
    steps, size = counts.shape
    peak = np.zeros(size)
    total = np.zeros(size)
    for t in range(steps):
        for i in range(size):
            count = counts[t, i] if counts[t, i] > 0.0 else 0.0
            peak[i] = count if count > peak[i] else peak[i]
            total[i] += count
    rank = max(steps // 7, 2)
    copied = False
    for i in range(size):
        # The usual high count is at least the mean of those below it, which rules out most locations cheaply.
        if steps <= rank or peak[i] <= _GROSS * (max(total[i] - rank * peak[i], 0.0) / steps + _SMALL_COUNT):
            continue
        if stopped(stop):
            break
        high, observed = _ranked(counts[:, i], rank)
        limit = _GROSS * (high + _SMALL_COUNT)
        for t in range(steps if observed > 2 * rank else 0):
            level = _level(counts[t], total, steps, i) if relative and counts[t, i] > limit else 1.0
            if counts[t, i] > limit * level:
                if not copied:
                    _copy(counts, spare)
                    copied = True
                spare[t, i] = high * level
    return spare if copied else counts


@kernel
def _copy(source: Floats, target: Floats) -> None:
    """A slice assignment would take seconds to compile."""
    for t in range(len(source)):
        for i in range(source.shape[1]):
            target[t, i] = source[t, i]


@kernel
def _ranked(values: Floats, rank: int) -> tuple[float, int]:
    """The rank-th largest of some counts, and how many are observed."""
    largest = np.zeros(rank)
    observed = 0
    for value in values:
        observed += value >= 0.0
        if value > largest[rank - 1]:
            j = rank - 1
            while j > 0 and largest[j - 1] < value:
                largest[j] = largest[j - 1]
                j -= 1
            largest[j] = value
    return largest[rank - 1], observed


@kernel
def _level(step: Floats, total: Floats, steps: int, skipped: int) -> float:
    """How many times their usual count most other locations have on this step, as a power of two, and at least 1."""
    level = 1.0
    while True:
        votes = 0
        for i in range(0, len(step), len(step) // _VOTERS + 1):
            if i != skipped and total[i] > step[i]:
                usual = (total[i] - step[i]) / (steps - 1)
                # A rare location that has no case says little, and so does its one case.
                votes += (step[i] > 2.0 * level * usual + 1.0) - (step[i] <= 2.0 * level * usual - 1.0)
        if votes <= 0:
            return level
        level *= 2.0
