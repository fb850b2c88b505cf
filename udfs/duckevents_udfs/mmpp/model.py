"""The default model: a baseline, and what is known of the departures from it."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import LOG, Moments
from duckevents_udfs.baseline.model import Baseline, Terms
from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.mmpp.chain import priors
from duckevents_udfs.mmpp.events.judging import Chain, Found
from duckevents_udfs.mmpp.events.null import Null
from duckevents_udfs.mmpp.events.prevalence import Prevalence
from duckevents_udfs.mmpp.tuning import EVENT_SIZE
from duckevents_udfs.runtime.jit import Floats


class Model(NamedTuple):
    """All that is stored of a series, but for the state of monitoring."""

    baseline: Baseline
    null: Null
    prevalence: Prevalence
    transitions: Floats  # (3, 3)
    event_size: float  # the total that the user says an event adds to a bin, or 0
    band: Floats | None  # the residuals' quantiles; None until they are needed


class Scored(NamedTuple):
    """A series under a model, whether just fitted or stored."""

    series: Series
    model: Model
    terms: Terms
    moments: Moments
    found: Found


def chain_of(calendar: Calendar, transitions: Floats, event_size: float, moments: Moments, values: Floats) -> Chain:
    """The chain for bins with these moments and values."""
    given = np.where(values == values, event_size / np.sqrt(moments.variance), 0.0) if event_size else np.empty(0)
    return Chain(transitions, priors.event_deviations(calendar, EVENT_SIZE), given)


def activity_of(link: int, cycle: Floats) -> Floats:
    """By slot, how busy it is relative to the average. Only totals whose terms multiply have quiet slots."""
    if link != LOG:
        return np.ones(len(cycle))
    rates = np.exp(cycle - cycle.max())
    return rates * (len(rates) / rates.sum())
