"""Which bins tell what to expect of each bin: the nearest ones at the same place in the week, or in another cycle."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data import holidays
from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.clock import DAY, Duration
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Bools, Ints
from duckevents_udfs.subsets.cube import Cube

_BOTH_SIDES = 8
_PAST = 6
_WITHOUT_RHYTHM = 4  # times as many


class Rhythm(NamedTuple):
    """Each bin's place in a cycle of `period` bins. A period of 1 is no rhythm."""

    slots: Ints
    period: int


def find(cube: Cube, period: str | Duration | float, bins: int) -> Rhythm:
    """The cycle asked for. For 'auto', the longest that so many bins hold four times, or failing that twice."""
    if period == "auto":
        rhythm = Rhythm(*cube.steps.slots(bins // 4))
        return rhythm if rhythm.period > 1 else Rhythm(*cube.steps.slots(bins // 2))
    clock = cube.steps.clock
    length = 1.0 if isinstance(period, str) else clock.span(period, "period") / cube.lattice.span
    if not (1 <= round(length) <= max(bins / 2, 1) and abs(length - round(length)) < 1e-6):
        raise UsageError(
            f"period is {length:g} bins of {clock.show_span(cube.lattice.span)}, and there are {bins:,} to learn from. "
            "Give a whole number of bins that the data holds twice."
        )
    starts = clock.to_wall(cube.steps.edges[:-1])
    places = np.arange(len(cube)) if cube.lattice.axis == "month" else (starts - starts[0]) / cube.lattice.span
    return Rhythm(np.rint(places).astype(np.int64) % round(length), round(length))


def neighbours(rhythm: Rhythm, learnable: Bools, past_only: bool) -> Ints:
    """(bins, a few): for each bin, the nearest other learnable ones in its slot. -1 fills the rest."""
    count = (_PAST if past_only else _BOTH_SIDES) * (_WITHOUT_RHYTHM if rhythm.period == 1 else 1)
    found = np.full((len(learnable), count), -1)
    by_slot = np.argsort(rhythm.slots, kind="stable")
    for bins in np.split(by_slot, np.flatnonzero(np.diff(rhythm.slots[by_slot])) + 1):
        known = bins[learnable[bins]]
        if not len(known):
            continue
        before = np.searchsorted(known, bins)
        if past_only:
            places = before[:, None] - count + np.arange(count)
        else:
            # At an end of the data, the other side makes up the number.
            others = len(known) - learnable[bins]
            places = np.clip(before - count // 2, 0, np.maximum(others - count, 0))[:, None] + np.arange(count)
            places += (places >= before[:, None]) & learnable[bins, None]
        found[bins] = np.where((places >= 0) & (places < len(known)), known[places.clip(0, len(known) - 1)], -1)
    return found


def on_holiday(batch: Batch, index: int, cube: Cube) -> Bools:
    """The bins that a day of `holidays` touches."""
    marked = np.zeros(len(cube), bool)
    clock = cube.steps.clock
    if (asked := holidays.asked_for(batch, index, clock)) is not None:
        first, last = clock.to_wall(cube.steps.edges[[0, -1]]) // DAY
        for start, end, _ in holidays.between(asked, int(first), int(last)):
            marked[cube.touched(*clock.from_wall(np.array([start, end]) * DAY))] = True
    return marked
