"""From priors in users' terms to the paper's a^Z, aE and bE."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.batch import Options
from duckevents_udfs.clock import DAY, HOUR
from duckevents_udfs.errors import UsageError
from duckevents_udfs.jit import Floats
from duckevents_udfs.mmpp.emissions import DROP, NONE, SURGE
from duckevents_udfs.mmpp.grid import Grid

_STRENGTH = 10_000.0  # transitions that each row of the prior is worth (section 6.2 wants it strong)
_SIZE_SHAPE = 5.0  # aE


class Priors(NamedTuple):
    transitions: Floats  # (3, 3) Dirichlet parameters
    size: float  # an event's mean count a bin, aE / bE
    size_dispersion: float  # 1 / aE


def choose(grid: Grid, options: Options) -> Priors:
    clock, width = grid.calendar.clock, grid.calendar.lattice.span
    bins_per_day = grid.calendar.slots if clock.numeric else DAY / width
    start = min(0.5 / bins_per_day, 0.01)
    if options.events_per_day is not None:
        start = options.events_per_day / bins_per_day
        if start > 0.5:
            raise UsageError(f"events_per_day is over half of the {bins_per_day:g} bins in a day. Give less.")
    bins = 4.0 if clock.numeric else float(np.clip(2 * HOUR / width, 2, 120))
    if options.duration is not None:
        bins = max(clock.span(options.duration, "duration") / width, 1.001)

    allowed = [state for state, name in ((SURGE, "surge"), (DROP, "drop")) if options.direction in (name, "both")]
    transitions = np.zeros((3, 3))
    transitions[:, NONE] = 1.0
    for state in allowed:
        transitions[NONE, state] = start / len(allowed)
        transitions[state, allowed] = 0.1 / bins
        transitions[state, state] = 1 - 1 / bins
    transitions[:, NONE] -= transitions[:, 1:].sum(axis=1)
    size = options.event_size or max(3.5 * np.sqrt(np.nanmean(grid.counts)), 3.0)
    return Priors(_STRENGTH * transitions, float(size), 1 / _SIZE_SHAPE)
