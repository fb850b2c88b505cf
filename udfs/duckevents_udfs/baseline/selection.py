"""The terms with a sparse prior: steps, places in the month, and the days near a holiday.

Nearly all of their columns are zero, so a column joins the regression only on evidence.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline import dates, steps, tuning
from duckevents_udfs.baseline.dates import ANY_HOLIDAY
from duckevents_udfs.baseline.design import Design
from duckevents_udfs.baseline.steps import Step, student_loss
from duckevents_udfs.runtime.jit import Floats, Ints, kernel
from duckevents_udfs.stats.medians import median

_LEAST_MONTHS = 4


class Candidates(NamedTuple):
    """N columns. Column i is 1 on days[offsets[i]:offsets[i + 1]]."""

    days: Ints
    offsets: Ints
    evidence: Floats  # that each needs
    least: Ints  # the times that each must have been seen

    @classmethod
    def of(cls, columns: list[np.ndarray], evidence: list[float], least: list[int]) -> "Candidates":
        """From each column's days as a mask."""
        column, days = np.nonzero(np.array(columns))
        return cls(
            days.copy(), np.searchsorted(column, np.arange(len(columns) + 1)), np.array(evidence), np.array(least)
        )


def weekday_steps(design: Design, residuals: Floats, variance: Floats) -> list[Step]:
    """Those of one weekday alone, by block. `residuals` are brought up to date."""
    found = steps.find(residuals, variance, tuning.LASTING_WEEKS, design.weekdays)
    for step in found:
        own = design.weekdays == step.weekday
        residuals[own] -= step.change * np.clip((np.flatnonzero(own) - step.start + 1) / step.width, 0, 1)
        residuals[own] -= median(residuals[own])
    return found


def add_dates(design: Design, residuals: Floats, variance: Floats) -> None:
    """Add the places and the days near holidays that the blocks' residuals show. These are brought up to date."""
    named: dict[str, np.ndarray] = {}
    if design.wide or design.series.calendar.clock.numeric or len(residuals) != design.day_edges[-2] + 1:
        return
    if design.request.dates is not None:
        near = {key: days for key, days in design.occasions().items() if key.offset}
        named = dates.working_places(design.request.dates, *design.days)
        # What happened once, days away from one holiday, is more likely an event of its own.
        least = [1 if abs(key.offset) == 1 and key.name != ANY_HOLIDAY else 2 for key in near] + [2] * len(named)
        columns = [*near.values(), *named.values()]
        candidates = Candidates.of(columns, [tuning.NEIGHBOUR_EVIDENCE] * len(columns), least)
        keys = [*near, *named]
        for chosen in np.flatnonzero(_select(residuals, variance, candidates)):
            term = "holiday" if chosen < len(near) else "place"
            design.add_days(term, [keys[chosen]], columns[chosen][:, None], wide=True)
    if "month" in design.cycles:
        named = dates.month_places(*design.days)
        for chosen in np.flatnonzero(_select(residuals, variance, _month_candidates(*design.days))):
            name = list(named)[chosen]
            design.add_days("place", [name], named[name][:, None], wide=True)


@lru_cache(16)
def _month_candidates(first: int, past: int) -> Candidates:
    columns = list(dates.month_places(first, past).values())
    return Candidates.of(columns, [tuning.PLACE_EVIDENCE] * len(columns), [_LEAST_MONTHS] * len(columns))


@kernel
def _select(residuals: Floats, variance: Floats, candidates: Candidates) -> Floats:
    """Each column's effect, or 0. The one that gains the most is taken first, so that no other takes its credit."""
    effects = np.zeros(len(candidates.least))
    losses = np.empty(len(residuals))
    own = np.empty(len(residuals))
    while True:
        for day in range(len(residuals)):
            losses[day] = student_loss(residuals[day] ** 2 / variance[day]) if residuals[day] == residuals[day] else 0.0
        best, best_effect, best_gain = -1, 0.0, 0.0
        for column in range(len(effects)):
            days = candidates.days[candidates.offsets[column] : candidates.offsets[column + 1]]
            gain = -candidates.evidence[column]
            seen = 0
            for day in days:
                if day < len(residuals) and residuals[day] == residuals[day]:
                    own[seen] = residuals[day]
                    gain += losses[day]
                    seen += 1
            if effects[column] or seen < candidates.least[column] or gain <= best_gain:
                continue
            effect = median(own[:seen])
            for day in days:
                if day < len(residuals) and residuals[day] == residuals[day]:
                    gain -= student_loss((residuals[day] - effect) ** 2 / variance[day])
            if gain > best_gain:
                best, best_effect, best_gain = column, effect, gain
        if best < 0:
            return effects
        effects[best] = best_effect
        for day in candidates.days[candidates.offsets[best] : candidates.offsets[best + 1]]:
            if day < len(residuals):
                residuals[day] -= best_effect
