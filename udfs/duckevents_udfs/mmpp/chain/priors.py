"""The default chain's transitions and event size, from the bin width and what the user says of events."""

import numpy as np

from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.clock import HOUR
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Floats

_TURNS = 0.1  # the share of events that end in one of the other direction
_FINEST_HOURS = 1 / 16


def start_probability(calendar: Calendar, events_per_day: float | None, most: float, usual: float) -> float:
    """That an event starts in a bin: as the user says, or else the `usual` number a day, but at most `most`."""
    if events_per_day is None:
        return min(usual / calendar.bins_per_day, most)
    if events_per_day > 0.5 * calendar.bins_per_day:
        raise UsageError(f"events_per_day is over half of the {calendar.bins_per_day:g} bins in a day. Give less.")
    return events_per_day / calendar.bins_per_day


def mean_bins(calendar: Calendar, options: Options) -> float:
    """How long an event lasts on average: as the user says, or else two hours."""
    width = calendar.lattice.span
    if options.duration is not None:
        return float(np.clip(calendar.clock.span(options.duration, "duration") / width, 1.2, 1e8))
    return 4.0 if calendar.clock.numeric else min(max(2 * HOUR / width, 2.0), 120.0)


def transition_matrix(start: float, bins: float) -> Floats:
    """M_z, for events that start with this probability and last so many bins on average."""
    end = (1 - _TURNS) / bins
    turn = _TURNS / bins
    stay = 1 - 1 / bins
    return np.array([[1 - start, start / 2, start / 2], [end, stay, turn], [end, turn, stay]])


def event_deviations(calendar: Calendar, hourly: float) -> float:
    """The least size of an event in a bin's deviations. Evidence adds up over finer bins, so each needs less."""
    if calendar.clock.numeric:
        return hourly
    return hourly * min(max(calendar.lattice.span / HOUR, _FINEST_HOURS), 1.0) ** 0.25
