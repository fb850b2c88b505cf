"""The factors that are known ahead from the date and the covariates: fitting them in turn, and applying them."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.clock import DAY
from duckevents_udfs.mmpp import holiday_dates
from duckevents_udfs.mmpp.baseline import covariates, holidays, level, month, noise, shifts, yearly
from duckevents_udfs.mmpp.baseline.blocks import Blocking, Blocks, blocks_of
from duckevents_udfs.mmpp.baseline.covariates import Response
from duckevents_udfs.mmpp.baseline.holidays import HolidayEffects
from duckevents_udfs.mmpp.series import MIN_CYCLES, CountSeries
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats, Ints


class Effects(NamedTuple):
    """Each is empty where it has no part."""

    yearly: Floats = np.empty(0)
    month: Floats = np.empty(0)
    holidays: HolidayEffects = {}  # noqa: RUF012
    covariates: dict[str, Response] = {}  # noqa: RUF012
    dates: str | holiday_dates.Dates | None = None

    @property
    def present(self) -> bool:
        """Whether any effect has a part."""
        return bool(len(self.yearly) or len(self.month) or self.holidays or self.covariates)


class Factors(NamedTuple):
    """For each bin, or one number for all. `variance` is relative, of their product."""

    yearly: Floats | float = 1.0
    calendar: Floats | float = 1.0
    covariates: Floats | float = 1.0
    variance: Floats | float = 0.0

    @property
    def product(self) -> Floats | float:
        """All three factors together."""
        return self.yearly * self.calendar * self.covariates


class Evidence(NamedTuple):
    """What effects are learned from: counts in their unit, their means without a level, and the bins that count."""

    series: CountSeries
    counts: Floats
    mean: Floats
    learn: Bools
    blocking: Blocking


def fit(
    evidence: Evidence, cycles: tuple[str, ...], dates: str | holiday_dates.Dates | None, tuning: Tuning
) -> tuple[Effects, Blocks]:
    """The effects, each given those before it, and the block totals given them all."""
    series, counts, plain_mean, learn, blocking = evidence
    calendar = series.calendar
    cycles = tuple(name for name in cycles if series.edges[-1] - series.edges[0] >= MIN_CYCLES[name])
    effects = Effects(dates=dates)
    mean = plain_mean
    blocks = blocks_of(counts, mean, learn, blocking)

    def adopt(**found: object) -> None:
        nonlocal effects, mean, blocks
        effects = effects._replace(**found)  # type: ignore[arg-type]
        mean = plain_mean * factors(effects, series).product
        blocks = blocks_of(counts, mean, learn, blocking)

    def at_pilot() -> tuple[Floats, float]:
        fitted = level.times_pilot(mean, blocks, blocking)
        return fitted, noise.starting_dispersion(counts, fitted, learn)

    def fit_holidays(occasions: holiday_dates.Occasions) -> HolidayEffects:
        fitted, dispersion = at_pilot()
        return holidays.fit(occasions, counts, fitted, learn, *_parts_of_day(series), (blocks.dispersion, dispersion))

    occasions = None if dates is None else holiday_dates.occasions(dates, series)
    if series.covariates:
        fitted, dispersion = at_pilot()
        ordinary = learn if occasions is None else learn & ~np.isin(occasions.kind, _holidays_proper(occasions))
        window = blocking.lasting * blocking.size
        responses = covariates.fit(
            series.covariates, counts, fitted, ordinary, series.slots, window, dispersion, tuning
        )
        adopt(covariates=responses)
    if cycles:
        middles = _middles(series.edges, len(blocks.pilot), blocking)
    if "month" in cycles:
        places = month.places_of(calendar.days_of(middles), _days_in_bin(series))
        if len(table := month.fit(blocks, places)):
            adopt(month=table)
    if occasions is not None:
        adopt(holidays=fit_holidays(occasions))
    if "year" in cycles:
        steps = shifts.find_steps(blocks, blocking, tuning)
        if len(season := yearly.fit(blocks, middles, steps, blocking.lasting, tuning)):
            adopt(yearly=season)
    return effects, blocks


def _middles(edges: Floats, blocks: int, blocking: Blocking) -> Floats:
    """When the middle bin of each block starts."""
    first = blocking.size // 2 - blocking.offset
    return edges[:-1].take(np.arange(first, first + blocks * blocking.size, blocking.size), mode="clip")


def factors(effects: Effects, series: CountSeries) -> Factors:
    """The effects at a series' bins."""
    found = Factors()
    if len(effects.yearly):
        found = found._replace(yearly=yearly.factor(effects.yearly, series.edges[:-1]))
    if len(effects.month):
        places = month.places_of(series.calendar.days_of(series.edges[:-1]), _days_in_bin(series))
        factor, variance = month.factor(effects.month, places)
        found = found._replace(calendar=factor, variance=variance)
    if effects.holidays and effects.dates is not None:
        occasions = holiday_dates.occasions(effects.dates, series)
        factor, variance = holidays.factor(effects.holidays, occasions, *_parts_of_day(series))
        found = found._replace(calendar=found.calendar * factor, variance=found.variance + variance)
    if effects.covariates:
        factor, variance = covariates.factor(effects.covariates, series.covariates)
        found = found._replace(covariates=factor, variance=found.variance + variance)
    return found


def parts_in_day(bins_per_day: float) -> int:
    """How many parts of a day have holiday effects of their own."""
    return min(max(int(bins_per_day), 1), holidays.MAX_PARTS)


def _parts_of_day(series: CountSeries) -> tuple[Ints, int]:
    """Each bin's part of its day, and how many parts there are."""
    parts = parts_in_day(series.calendar.bins_per_day)
    return (series.calendar.clock.to_wall(series.edges[:-1]) % DAY * parts // DAY).astype(np.int64), parts


def _holidays_proper(occasions: holiday_dates.Occasions) -> list[int]:
    return [number for number, occasion in enumerate(occasions.kinds) if occasion.offset == 0]


def _days_in_bin(series: CountSeries) -> int:
    return max(round(series.calendar.lattice.span / DAY), 1)
