"""What holidays, and the days around them, do to the counts.

An effect is the median over the times that its occasion came round, so one holiday that passes without it is an
event. How much those times differ widens the band on such days.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.baseline.blocks import HALF_COUNT
from duckevents_udfs.mmpp.holiday_dates import Occasion, Occasions
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

MAX_PARTS = 24
"""Of a day, each with an effect of its own: a holiday has no rush hour."""

_SIGNIFICANT = 2.0  # standard errors by which an effect must differ from that of its like to count at all
_USUAL_SCATTER = 0.1  # of an effect: how much it is taken to vary from one time to the next, before that is seen
_PRIOR_TIMES = 2.0


class Effect(NamedTuple):
    """By part of the day: the log factor, and its variance."""

    logs: Floats
    variances: Floats


HolidayEffects = dict[Occasion, Effect]
"""The name '*' stands for any holiday that has not been seen."""


def fit(
    occasions: Occasions, counts: Floats, mean: Floats, learn: Bools, part: Ints, parts: int, noise: tuple[float, float]
) -> HolidayEffects:
    """The effects that multiply `mean`. `noise` is the dispersion of a day's total, and of a bin."""
    bins = np.flatnonzero(learn & (occasions.kind >= 0))
    _, firsts, row = np.unique(occasions.day[bins], return_index=True, return_inverse=True)
    kind = occasions.kind[bins[firsts]]
    cells = row * parts + part[bins]
    observed, expected = (
        np.bincount(cells, values[bins], len(kind) * parts).reshape(-1, parts) for values in (counts, mean)
    )
    daily = np.log((observed.sum(1) + HALF_COUNT) / (expected.sum(1) + HALF_COUNT))
    daily_noise = 1 / (expected.sum(1) + HALF_COUNT) + noise[0]
    scaled = expected * np.exp(daily)[:, None] + HALF_COUNT
    shape = np.ma.masked_where(expected == 0, np.log((observed + HALF_COUNT) / scaled))
    shape_noise = 1 / scaled + noise[1]

    def estimate(rows: Bools, usual: Effect, usual_daily: float) -> tuple[Effect, float]:
        """The effect of these days, shrunk towards the usual one; and its part that holds for the whole day."""
        times = int(np.count_nonzero(rows))
        own_noise = float(np.median(daily_noise[rows]))
        middle = float(np.median(daily[rows]))
        scatter = (1.48 * np.median(np.abs(daily[rows] - middle))) ** 2
        whole = usual_daily + _shrunk(middle - usual_daily, max(scatter, own_noise) * _median_error(times))
        logs = usual.logs - usual_daily + whole
        varies = np.full(parts, max(scatter - own_noise, 0.0))
        if parts > 1:
            by_part = np.ma.median(shape[rows], axis=0)
            part_noise = np.median(shape_noise[rows], axis=0)
            part_scatter = (1.48 * np.ma.median(np.abs(shape[rows] - by_part), axis=0).filled(0)) ** 2
            change = (by_part + whole - logs).filled(0)
            error = part_noise * _median_error(times)
            spread = max(np.mean(change**2 - error), 0.0)
            logs = logs + change * spread / (spread + error)
            varies += max(np.median(part_scatter - part_noise), 0.0)
        prior = (_USUAL_SCATTER * logs) ** 2
        variances = ((times - 1) * varies + _PRIOR_TIMES * prior) / (times - 1 + _PRIOR_TIMES)
        return Effect(logs, (variances + own_noise / times * (whole != 0)) if logs.any() else 0 * logs), whole

    effects: HolidayEffects = {}
    nothing = Effect(np.zeros(parts), np.zeros(parts))
    for offset, weekend in {occasion[1:] for occasion in occasions.kinds}:
        alike = [number for number, occasion in enumerate(occasions.kinds) if occasion[1:] == (offset, weekend)]
        rows = np.isin(kind, alike)
        if not rows.any():
            continue
        usual, usual_daily = estimate(rows, nothing, 0.0)
        effects[Occasion("*", offset, weekend)] = usual._replace(
            variances=np.maximum(
                usual.variances, max(np.var(daily[rows]) - np.mean(daily_noise[rows]), 0.0) * (offset == 0)
            )
        )
        for number in alike:
            own = kind == number
            # What happened once, days away from a holiday, is more likely an event of its own.
            if np.count_nonzero(own) > (abs(offset) > 1):
                effects[occasions.kinds[number]] = estimate(own, usual, usual_daily)[0]
    return dict(sorted(effects.items()))


def _median_error(times: int) -> float:
    """The variance of a median of so many values, relative to one value's."""
    return (1.0 if times < 3 else 1.4) / times


def _shrunk(effect: float, variance: float) -> float:
    """The non-negative garrote: nothing if it is within the noise, and nearly all of it if far beyond."""
    return effect * max(1 - _SIGNIFICANT**2 * variance / (effect**2 + 1e-300), 0.0)


def factor(effects: HolidayEffects, occasions: Occasions, part: Ints, parts: int) -> tuple[Floats, Floats]:
    """Each bin's factor, and its relative variance."""
    table = np.zeros((2, len(occasions.kinds) + 1, parts))
    for number, occasion in enumerate(occasions.kinds):
        if effect := effects.get(occasion) or effects.get(occasion._replace(name="*")):
            table[:, number] = effect
    logs, variances = table[:, occasions.kind, part]
    return np.exp(logs), variances
