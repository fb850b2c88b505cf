"""A fitted baseline, and what it expects of any bins. Bins are counted from the first that was fitted."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline import cycle, effects, families
from duckevents_udfs.baseline.effects import Effects
from duckevents_udfs.baseline.families import IDENTITY, LINKS, Moments
from duckevents_udfs.baseline.noise import Noise
from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.baseline.steps import EVERY_DAY, Step
from duckevents_udfs.runtime.jit import Floats, Ints, kernel, unsigned

_MOST_CHANGE = 10.0  # that a forecast may make in a logarithm or a logit,
_MOST_VARIANCE = 1.0  # and the most that it may add to their variance


class Level(NamedTuple):
    """A line through nodes, and how it goes on past them."""

    bins: Floats
    values: Floats
    variances: Floats
    slope: float  # a bin, at the end; it fades
    reach: float  # bins over which it fades
    wander: float  # the variance that the level gains a bin
    trend: float = 0.0  # a bin: the slope that has held throughout, and that fades only over as long again


class Baseline(NamedTuple):
    """All terms are on the scale of the family's link."""

    family: str
    calendar: Calendar
    first: int  # the lattice's number for the first fitted bin
    bins: int  # that were fitted
    whole: bool  # whether the values were whole numbers
    block: int  # bins
    lasting: int  # blocks
    level: Level
    steps: list[Step]
    cycle: Floats  # by slot
    cycle_variance: Floats
    drift: Floats  # (knots, slots), from the first fitted bin on; no knots if the cycle holds still
    drift_spacing: float
    effects: Effects
    noise: Noise
    variances: Floats  # of the level's, the slope's and the passing variation's steps, and the noise's factor
    precision: float  # of a usual block, before that factor

    @property
    def link(self) -> int:
        """That of its family."""
        return LINKS[self.family]


class Terms(NamedTuple):
    """The linear predictor of T bins, term by term. A term that is the same in all may be one number."""

    level: Floats  # with the steps of every day
    cycle: Floats  # with its drift, and the steps of one weekday
    yearly: Floats | float
    calendar: Floats | float
    covariates: Floats | float

    @property
    def total(self) -> Floats:
        """All terms together."""
        return self.level + self.cycle + (self.yearly + self.calendar + self.covariates)


def usable_exposure(series: Series) -> Floats:
    """The exposure, with 0 where it is unknown."""
    return np.nan_to_num(series.exposure) if series.out_of else series.exposure


def predict(model: Baseline, series: Series) -> tuple[Terms, Moments]:
    """The terms and the law of a series' bins, which may lie outside the fitted ones. Its values play no part."""
    first = series.first - model.first
    bins = np.arange(first, first + len(series.values), dtype=np.float64)
    level, variance = level_at(model, bins)
    for step in model.steps:
        if step.weekday == EVERY_DAY:
            level += step.change * taken(step, series, first)
    terms, doubt = known_terms(model, series)
    terms = terms._replace(level=level)
    return terms, moments_of(
        model.link, terms.total, variance + doubt, model.noise, model.noise.scale_at(first, len(bins)), series
    )


def known_terms(model: Baseline, series: Series) -> tuple[Terms, Floats | float]:
    """All terms but the level, which is 0, and their variance. They follow from the date and the covariates."""
    first = series.first - model.first
    periodic = model.cycle.take(series.slots)
    if len(model.drift):
        periodic += cycle.drift_at(model.drift, model.drift_spacing, first, series.slots)
    for step in model.steps:
        if step.weekday != EVERY_DAY:
            periodic += step.change * taken(step, series, first)
    calendar, calendar_variance = effects.calendar_at(model.effects, model.link, series)
    covariates, covariates_variance = effects.covariates_at(model.effects, series)
    terms = Terms(np.zeros(len(periodic)), periodic, effects.yearly_at(model.effects, series), calendar, covariates)
    return terms, calendar_variance + covariates_variance


def taken(step: Step, series: Series, first: int) -> Floats:
    """How much of a step has been made in each bin, of a series that starts at bin `first`."""
    made = np.clip((np.arange(first, first + len(series.slots)) - step.start + 1) / step.width, 0.0, 1.0)
    return made if step.weekday == EVERY_DAY else made * (series.slots // series.calendar.per_day == step.weekday)


def moments_of(
    link: int, eta: Floats, variance: Floats | float, noise: Noise, scale: Floats, series: Series
) -> Moments:
    """The law of bins with this linear predictor, which is itself in doubt by `variance`, and this scale of noise."""
    moments = _moments(
        link, eta, usable_exposure(series), series.exposure_variance, series.slots, noise.unit, noise.dispersion, scale
    )
    if isinstance(variance, np.ndarray):
        moments.dispersion[:] += variance
    return moments


@kernel
def _moments(
    link: int,
    eta: Floats,
    exposure: Floats,
    doubt: Floats,
    slots: Ints,
    units: Floats,
    dispersions: Floats,
    scale: Floats,
) -> Moments:
    mean, slope = families.means_and_slopes(link, eta, exposure)
    unit, dispersion = np.empty(len(eta)), np.empty(len(eta))
    for t in range(len(eta)):
        unit[t], dispersion[t] = units[unsigned(slots[t])], dispersions[unsigned(slots[t])]
    for t in range(len(eta) if len(scale) == len(eta) else 0):
        unit[t] *= scale[t]
        dispersion[t] *= scale[t]
    for t in range(len(eta)):
        dispersion[t] += doubt[t] * eta[t] * eta[t] if link == IDENTITY else doubt[t]
    return Moments(mean, slope, unit, dispersion)


def level_at(model: Baseline, bins: Floats) -> tuple[Floats, Floats]:
    """The level without its steps, and its variance."""
    level = model.level
    values = np.interp(bins, level.bins, level.values)
    variances = np.interp(bins, level.bins, level.variances)
    if len(bins) and (bins[0] < level.bins[0] or bins[-1] > level.bins[-1]):
        beyond = np.maximum(bins - level.bins[-1], 0.0)
        change = -level.slope * level.reach * np.expm1(-beyond / level.reach)
        change -= level.trend * model.bins * np.expm1(-beyond / model.bins)
        wandered = level.wander * (beyond + np.maximum(level.bins[0] - bins, 0.0))
        bounded = model.link != IDENTITY
        values += np.clip(change, -_MOST_CHANGE, _MOST_CHANGE) if bounded else change
        variances += np.minimum(wandered, _MOST_VARIANCE) if bounded else wandered
    return values, variances
