"""From priors in users' terms to the chain's a^Z and the events' sizes."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.clock import DAY, HOUR
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.mmpp.emissions import NONE
from duckevents_udfs.mmpp.grid import Grid
from duckevents_udfs.mmpp.model import Sizes
from duckevents_udfs.runtime.jit import Floats

_STRONG = 10_000.0  # transitions that a row of the paper's prior is worth; section 6.2 wants it strong
_PAPER_SHAPE = 5.0  # aE
_SHAPE = 3.0
_DEVIATIONS = (2.0, 4.6)  # an event's mean size, under independent and under correlated noise
_WEAK_STARTS = 0.5  # events in each direction that the weak prior has seen, in about eight weeks
_WEAK_ENDS = 10.0
_MAX_TIME_SHARE = 0.06  # of the time, for each direction: more would be everyday variation
_MAX_START = 0.03


class Priors(NamedTuple):
    transitions: Floats  # (3, 3) Dirichlet parameters
    first: Floats  # the transitions that the sampler starts from
    max_time_share: float  # the prior is cut off where events of one direction would fill more of the time
    max_start: float
    sizes: Sizes


def choose(grid: Grid, options: Options) -> Priors:
    """With Poisson noise, the paper's strong priors and events of one size, which keep the events from
    explaining overdispersion. Otherwise the noise does that, so the data may say how often events come."""
    clock, width = grid.calendar.clock, grid.calendar.lattice.span
    paper = options.noise == "poisson"
    bins_per_day = grid.calendar.slots if clock.numeric else DAY / width
    start = min(0.5 / bins_per_day, 0.01)
    if options.events_per_day is not None:
        start = options.events_per_day / bins_per_day
        if start > 0.5:
            raise UsageError(f"events_per_day is over half of the {bins_per_day:g} bins in a day. Give less.")
    bins = 4.0 if clock.numeric else float(np.clip(2 * HOUR / width, 2, 120))
    if options.duration is not None:
        bins = float(np.clip(clock.span(options.duration, "duration") / width, 1.2, 1e8))

    end, turn = 0.9 / bins, 0.1 / bins
    transitions = np.array([[1 - start, start / 2, start / 2], [end, 1 - 1 / bins, turn], [end, turn, 1 - 1 / bins]])

    first = transitions.copy()
    learn_starts = not paper and options.events_per_day is None
    if learn_starts:
        # Plain events soon raise a rate that starts low. One that starts high can stay, by explaining noise.
        first[NONE, 1:] = np.minimum(first[NONE, 1:], 1 / len(grid.counts))
        first[NONE, NONE] = 1 - first[NONE, 1:].sum()
    strong = _STRONG if paper else 100 * max(_STRONG, len(grid.counts))
    transitions[NONE] *= strong
    if learn_starts:
        transitions[NONE, NONE] = np.clip(56 * bins_per_day, 100, 3000)
        transitions[NONE, 1:] = _WEAK_STARTS
    transitions[1:] *= _WEAK_ENDS * bins if not paper and options.duration is None else strong

    if paper:
        size = options.event_size or max(3.5 * np.sqrt(np.nanmean(grid.counts / grid.exposure)), 3.0)
        sizes = Sizes(float(size), 0.0, 0.0, 1 / _PAPER_SHAPE, thinning=False)
    else:
        independent, correlated = (0.0, 0.0) if options.event_size else _DEVIATIONS
        sizes = Sizes(options.event_size or 0.0, independent, correlated, 1 / _SHAPE, thinning=True)
    return Priors(
        transitions, first, _MAX_TIME_SHARE if learn_starts else np.inf, _MAX_START if learn_starts else 1.0, sizes
    )
