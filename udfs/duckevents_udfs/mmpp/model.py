"""The default model's parameters, and what they expect of each bin.

expected = exposure * level * rate[slot] * shape * yearly * calendar * covariates
variance = unit * expected + dispersion[slot] * expected^2
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.baseline import effects as calendar_effects
from duckevents_udfs.mmpp.baseline import level as levels
from duckevents_udfs.mmpp.baseline.blocks import Blocking
from duckevents_udfs.mmpp.baseline.effects import Effects, Factors
from duckevents_udfs.mmpp.baseline.level import Level, Shift
from duckevents_udfs.mmpp.baseline.slots import Moments, fill_moments
from duckevents_udfs.mmpp.events.credence import Prevalence
from duckevents_udfs.mmpp.events.null import Null
from duckevents_udfs.mmpp.period import Calendar
from duckevents_udfs.mmpp.series import CountSeries
from duckevents_udfs.runtime.jit import Floats


class Model(NamedTuple):
    """Counts are in `unit`s throughout. The rates, their variances and the dispersions have shape (slots,)."""

    calendar: Calendar
    first: int  # the lattice's number for the first fitted bin
    unit: float
    whole: bool  # whether it was fitted to counts, rather than to amounts with decimals
    rate: Floats
    rate_variance: Floats  # relative to rate^2
    dispersion: Floats
    level: Level
    shifts: list[Shift]
    wandering: float  # the share of a change in the weekly shape that carries over to other weeks
    blocking: Blocking
    effects: Effects
    null: Null
    transitions: Floats  # (3, 3)
    event_size: float  # the count that the user says an event adds to a bin, or 0
    prevalence: Prevalence


class Baseline(NamedTuple):
    """What is expected of T bins, and its parts."""

    moments: Moments
    level: Floats
    shape: Floats | float  # the departure from the usual weekly shape
    factors: Factors


def usable_exposure(series: CountSeries) -> Floats:
    """The exposure, with 0 where it is unknown."""
    return np.nan_to_num(series.exposure) if series.out_of else series.exposure


def baseline_at(model: Model, series: CountSeries, shape: Floats | float = 1.0) -> Baseline:
    """The baseline of a series' bins, which may lie outside the fitted ones."""
    size = len(series.counts)
    level, variance = levels.evaluate(model.level, series.first - model.first, size)
    factors = calendar_effects.factors(model.effects, series)
    moments = Moments(np.empty(size), np.empty(size))
    fill_moments(
        usable_exposure(series) * level * (shape * factors.product),
        variance + series.exposure_variance + factors.variance,
        series.slots,
        model.rate,
        model.dispersion,
        moments,
    )
    return Baseline(moments, level, shape, factors)
