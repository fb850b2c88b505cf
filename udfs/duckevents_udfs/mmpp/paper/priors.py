"""From priors in users' terms to the paper's: the chain's a^Z, and the events' aE and bE (section 6.2)."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp.chain import priors
from duckevents_udfs.runtime.jit import Floats

SIZE_DISPERSION = 1 / 5.0
"""1 / aE, as in the public ports of the authors' code."""

_STRONG = 10_000.0  # transitions that a row of the prior is worth, so that events cannot explain overdispersion
_STARTS_A_DAY = 0.5
_MOST_STARTS = 0.01  # a bin
_DEVIATIONS = 3.5  # an event's mean count in a bin, in those of the mean count
_LEAST_SIZE = 3.0


class Priors(NamedTuple):
    """What is believed of events before the counts are seen."""

    mean_transitions: Floats  # (3, 3)
    transitions: Floats  # (3, 3): a^Z, the parameters of each row's Dirichlet
    size: float  # aE / bE


def choose(series: Series, options: Options) -> Priors:
    """The priors that the arguments give, or else ones that suit the series' bin width and counts."""
    start = priors.start_probability(series.calendar, options.events_per_day, _MOST_STARTS, _STARTS_A_DAY)
    transitions = priors.transition_matrix(start, priors.mean_bins(series.calendar, options))
    size = options.event_size or max(_DEVIATIONS * np.sqrt(np.nanmean(series.values / series.exposure)), _LEAST_SIZE)
    return Priors(transitions, _STRONG * transitions, float(size))
