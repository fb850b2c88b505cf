"""The columns of the regression, a row for each block, and the way back from their coefficients to named effects."""

import copy
import threading
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from duckevents_udfs.baseline import dates, effects, tuning
from duckevents_udfs.baseline.blocks import blocks_of
from duckevents_udfs.baseline.covariates import Covariates
from duckevents_udfs.baseline.cycle import CLASSES
from duckevents_udfs.baseline.dates import ANY_HOLIDAY, Holidays, Occasion
from duckevents_udfs.baseline.families import LINKS, LOG
from duckevents_udfs.baseline.kalman import WIDE
from duckevents_udfs.baseline.period import MIN_CYCLES, Period, long_cycles
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.clock import WEEK
from duckevents_udfs.runtime.jit import Floats, Ints, kernel

LEVEL_TERMS = ("intercept", "trend", "straight", "step", "yearly")
"""Those that stay in the values when steps are sought. The season would take up part of a step."""

_LAST = threading.local()


class Request(NamedTuple):
    """What the user says of the baseline."""

    family: str
    period: Period = "auto"
    dates: Holidays = None
    drift: object = "auto"
    day_effect: str = "auto"
    profile: str = "auto"
    noise: str = "auto"


class Design:
    """P columns. Each belongs to a term and has a key in it. Those of one group share a prior variance."""

    def __init__(self, series: Series, request: Request) -> None:
        calendar = series.calendar
        self.series, self.link, self.request = series, LINKS[request.family], request
        self.blocks = blocks = blocks_of(series, request.drift)
        self.columns = np.empty((len(blocks.lengths), 0))
        self.offset: Floats | float = 0.0
        self.groups = np.empty(0, np.int64)
        self.keys: dict[str, dict[Any, int]] = {}
        self.wide = effects.is_wide(calendar)
        self._by_day: list[tuple[Floats, Ints]] = []
        span = series.edges[-1] - series.edges[0]
        self.cycles = [name for name in long_cycles(request.period, calendar) if span >= MIN_CYCLES[name]]
        self.weekdays = series.slots[blocks.edges[:-1]] // calendar.per_day
        if not calendar.clock.numeric:
            days = calendar.days_of(series.edges[blocks.edges])
            self.days = (int(days[0]), int(days[-1]) + (not self.wide))
            self.day_edges = days - days[0]

        self.add("intercept", [0], np.ones((len(blocks.lengths), 1)), wide=True)
        if request.drift != "none":
            self.add("trend", [0], (blocks.centres / len(series.values) - 0.5)[:, None])
        if calendar.days == 7:
            self._add_weekdays()
        if "year" in self.cycles:
            self._add_season()
        if "month" in self.cycles:
            self.add_days("month", range(2 * tuning.MONTHLY_HARMONICS), dates.month_waves(*self.days))
        if self.wide:
            self._add_days_in_wide_bins()
        if request.dates is not None:
            self._add_holidays(request.dates)

    def add(self, term: str, keys: Sequence[Hashable], columns: np.ndarray, wide: bool = False) -> Ints:
        """Append columns as one group, whose variance is learned unless its prior stays `wide`. Gives their places."""
        places = np.arange(len(keys)) + len(self.groups)
        self.keys.setdefault(term, {}).update(zip(keys, places.tolist(), strict=True))
        group = WIDE if wide else int(self.groups.max()) + 1
        self.groups = np.concatenate([self.groups, np.full(len(keys), group)])
        self.columns = np.concatenate([self.columns, columns], axis=1)
        return places

    def add_days(self, term: str, keys: Sequence[Hashable], by_day: np.ndarray, wide: bool = False) -> None:
        """As `add`, for columns with a row for each day."""
        if not self.wide:
            self.add(term, keys, by_day[self.day_edges[:-1]], wide)
            return
        by_day = by_day.astype(np.float64)
        shares = np.add.reduceat(by_day, self.day_edges[:-1]) / np.diff(self.day_edges)[:, None]
        self._by_day = [*self._by_day, (by_day, self.add(term, keys, shares, wide))]

    def linearise(self, coefficients: Floats) -> None:
        """A wide bin's total is the sum of its days', which is not linear in their logarithms. Take its tangent."""
        if not self._by_day or self.link != LOG:
            return
        by_day, places = (np.concatenate(parts, axis=-1) for parts in zip(*self._by_day, strict=True))
        logs = np.clip(by_day @ coefficients[places], -30, 30)
        weights = np.exp(logs)[:, None]
        starts = self.day_edges[:-1]
        self.columns[:, places] = np.add.reduceat(by_day * weights, starts) / np.add.reduceat(weights, starts)
        self.offset = effects.over_days(LOG, logs, self.day_edges) - self.columns[:, places] @ coefficients[places]

    def places(self, *terms: str) -> list[int]:
        """Of the columns of these terms."""
        return [place for term in terms for place in self.keys.get(term, {}).values()]

    def part(self, coefficients: Floats, *terms: str) -> Floats:
        """What these terms give each block."""
        return _combined(self.columns, coefficients, np.array(self.places(*terms), np.int64))

    def total(self, coefficients: Floats) -> Floats:
        """What all columns give each block."""
        return _combined(self.columns, coefficients, np.arange(len(coefficients))) + self.offset

    def found(self, term: str, values: Floats) -> dict[Any, float]:
        """By key, the values of a term's columns."""
        return {key: float(values[place]) for key, place in self.keys.get(term, {}).items()}

    def occasions(self) -> dict[Occasion, np.ndarray]:
        """The days of each occasion, and those of any holiday at each offset."""
        assert self.request.dates is not None
        kinds, kind = dates.occasions(self.request.dates, *self.days)
        days: dict[Occasion, np.ndarray] = {}
        for number, occasion in enumerate(map(effects.in_wide_bins, kinds) if self.wide else kinds):
            for key in (occasion._replace(name=ANY_HOLIDAY), occasion):
                days[key] = days.get(key, False) | (kind == number)
        return days

    def _add_weekdays(self) -> None:
        sharing = self.request.day_effect
        for name in ("weekend", "each") if sharing == "auto" else () if sharing == "same" else (sharing,):
            classes = np.arange(name == "weekend", CLASSES[name].max() + 1)
            columns = CLASSES[name][self.weekdays, None] == classes
            self.add("weekday", [(name, int(own)) for own in classes], columns, wide=sharing != "auto")

    def _add_season(self) -> None:
        harmonics = min(tuning.YEARLY_HARMONICS, round(self.series.calendar.bins_per_year) // 6)
        middles = np.interp(self.blocks.centres, np.arange(len(self.series.edges)), self.series.edges)
        waves = effects.yearly_waves(middles, harmonics)
        for first in range(0, 2 * harmonics, 2):
            self.add("yearly", [first, first + 1], waves[:, first : first + 2])

    def _add_days_in_wide_bins(self) -> None:
        named = dates.places(None, *self.days)
        lattice = self.series.calendar.lattice
        uneven = lattice.axis == "month" or lattice.span % WEEK
        groups: list[Sequence[str]] = [["weekend"], dates.WEEKDAYS] if uneven and self.request.period != "none" else []
        for names in groups + ([["day 1"], ["last day"]] if "month" in self.cycles else []):
            self.add_days("place", names, np.array([named[name] for name in names]).T, wide=names == ["weekend"])

    def _add_holidays(self, holidays: str | dates.Dates) -> None:
        """The holidays themselves. The days near them join only on evidence, except in wide bins."""
        days = self.occasions()
        for near in (False, True) if self.wide else (False,):
            for shared in (True, False):
                keys = [key for key in days if (key.name == ANY_HOLIDAY) == shared and (key.offset != 0) == near]
                if keys:
                    self.add_days("holiday", keys, np.array([days[key] for key in keys]).T, wide=shared and not near)


def design_of(series: Series, request: Request, covariates: Covariates) -> Design:
    """The series of a table mostly have the same bins, so each thread keeps the last design that it made."""
    key = (series.calendar, series.first, len(series.values), request)
    if getattr(_LAST, "key", None) != key:
        _LAST.key, _LAST.design = None, Design(series, request)
        # The design alone is kept, and none of the series' arrays.
        del _LAST.design.series
        _LAST.key = key
    design: Design = copy.copy(_LAST.design)
    design.series, design.columns = series, design.columns.copy()
    design.keys = {term: dict(own) for term, own in design.keys.items()}
    for name, columns in covariates.by_block(design.blocks).items():
        design.add("covariate", [(name, 0)], columns[:, :1], wide=True)
        design.add("covariate", [(name, ramp) for ramp in range(1, columns.shape[1])], columns[:, 1:])
    return design


@kernel
def _combined(columns: Floats, coefficients: Floats, places: Ints) -> Floats:
    """A matrix product over some columns. BLAS would wake threads of its own, which then spin beside ours."""
    result = np.zeros(len(columns))
    for block in range(len(columns)):
        for place in places:
            result[block] += columns[block, place] * coefficients[place]
    return result
