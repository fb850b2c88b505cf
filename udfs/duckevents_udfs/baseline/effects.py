"""The fitted effects of dates and covariates, and their values at any bins. All are on the link's scale."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline import dates
from duckevents_udfs.baseline.dates import ANY_HOLIDAY, Holidays, Occasion
from duckevents_udfs.baseline.families import LOG
from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.clock import DAY, YEAR
from duckevents_udfs.runtime.jit import Floats, Ints, kernel

_MOST_PARTS = 24


class Effect(NamedTuple):
    """By part of the day, or one entry for the whole day."""

    values: Floats
    variances: Floats


class Response(NamedTuple):
    """A covariate's effect at each knot, and its variance over the data, which is what a missing value leaves open."""

    knots: Floats
    values: Floats
    variance: float


class Listed(NamedTuple):
    """The calendar's effect bin by bin, from the lattice's number `first` on. Only a migrated model has this."""

    first: int
    effect: Effect


class Effects(NamedTuple):
    """Each is empty where it has no part."""

    yearly: Floats = np.empty(0)  # the coefficients of the cosine and the sine, for each harmonic
    monthly: Floats = np.empty(0)  # of the columns of `dates.month_waves`
    places: dict[str, Effect] = {}  # noqa: RUF012
    holidays: dict[Occasion, Effect] = {}  # noqa: RUF012
    covariates: dict[str, Response] = {}  # noqa: RUF012
    dates: Holidays = None
    listed: Listed | None = None


def is_wide(calendar: Calendar) -> bool:
    """Whether a bin holds several days."""
    return not calendar.clock.numeric and calendar.lattice.span > DAY


def parts_in_day(calendar: Calendar) -> int:
    """How many parts of a day have holiday effects of their own: a holiday has no rush hour."""
    return min(max(int(calendar.bins_per_day), 1), _MOST_PARTS)


def part_of_day(calendar: Calendar, starts: Floats) -> Ints:
    """Of the bins that start at these times."""
    return (calendar.clock.to_wall(starts) % DAY * parts_in_day(calendar) // DAY).astype(np.int64)


def in_wide_bins(occasion: Occasion) -> Occasion:
    """Wide bins show only whether a day is before a holiday, in it or after it."""
    return Occasion(occasion.name, int(np.sign(occasion.offset)), False)


def over_days(link: int, by_day: Floats, edges: Ints) -> Floats:
    """The effect of bins that hold the days between these edges. A total is the sum of its days."""
    if link != LOG:
        return np.add.reduceat(by_day, edges[:-1]) / np.diff(edges)
    return np.log(np.add.reduceat(np.exp(by_day), edges[:-1]) / np.diff(edges))


@kernel
def yearly_waves(times: Floats, harmonics: int) -> Floats:
    """Shape (T, 2 * harmonics): the cosine and the sine of each harmonic."""
    waves = np.empty((len(times), 2 * harmonics))
    for t in range(len(times)):
        angle = times[t] * (2 * math.pi / YEAR)
        first = wave = complex(math.cos(angle), math.sin(angle))
        for harmonic in range(harmonics):
            waves[t, 2 * harmonic], waves[t, 2 * harmonic + 1] = wave.real, wave.imag
            wave *= first
    return waves


def yearly_at(effects: Effects, series: Series) -> Floats | float:
    """The season."""
    if not len(effects.yearly):
        return 0.0
    return np.einsum("tk,k->t", yearly_waves(series.edges[:-1], len(effects.yearly) // 2), effects.yearly)


def calendar_at(effects: Effects, link: int, series: Series) -> tuple[Floats | float, Floats | float]:
    """The effect of places and holidays, and its variance."""
    if effects.listed is not None:
        place = np.arange(len(series.values)) + series.first - effects.listed.first
        inside = (place >= 0) & (place < len(effects.listed.effect.values))
        values, variances = (part.take(place, mode="clip") * inside for part in effects.listed.effect)
        return values, variances
    if not (effects.places or effects.holidays or len(effects.monthly)):
        return 0.0, 0.0
    calendar = series.calendar
    days = calendar.days_of(series.edges)
    first = int(days[0])
    if is_wide(calendar):
        values, variances = _by_day(effects, first, int(days[-1]), 1, True)[:, :, 0]
        edges = days - first
        return over_days(link, values, edges), (np.add.reduceat(np.sqrt(variances), edges[:-1]) / np.diff(edges)) ** 2
    parts = parts_in_day(calendar) if effects.holidays else 1
    part = part_of_day(calendar, series.edges[:-1]) if parts > 1 else 0
    values, variances = _by_day(effects, first, int(days[-1]) + 1, parts, False)[:, days[:-1] - first, part]
    return values, variances


def _by_day(effects: Effects, first: int, past: int, parts: int, wide: bool) -> Floats:
    """Shape (2, days, parts): the effect and its variance."""
    table = np.zeros((2, past - first, parts))
    if effects.holidays and effects.dates is not None:
        kinds, kind = dates.occasions(effects.dates, first, past)
        by_kind = np.zeros((2, len(kinds) + 1, parts))
        for number, occasion in enumerate(map(in_wide_bins, kinds) if wide else kinds):
            if effect := effects.holidays.get(occasion) or effects.holidays.get(occasion._replace(name=ANY_HOLIDAY)):
                by_kind[:, number] = effect
        table = by_kind[:, kind]
    if len(effects.monthly):
        table[0] += np.einsum("dk,k->d", dates.month_waves(first, past), effects.monthly)[:, None]
    if effects.places:
        named = dates.places(effects.dates, first, past)
        for name, effect in effects.places.items():
            if name in named:
                table[:, named[name]] += np.array(effect)[:, None]
    return table


def covariates_at(effects: Effects, series: Series) -> tuple[Floats | float, Floats | float]:
    """Their effect, and its variance. Beyond the values that were seen, a line levels off."""
    total: Floats | float = 0.0
    variance: Floats | float = 0.0
    for name, response in effects.covariates.items():
        values = series.covariates[name]
        unknown = np.isnan(values)
        total = total + np.where(unknown, 0.0, np.interp(values, response.knots, response.values))
        variance = variance + unknown * response.variance
    return total, variance
