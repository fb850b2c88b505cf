"""The scan, replayed bin by bin. Nothing that decides an alarm depends on a later row.

The threshold is a quantile of the scores so far, steered by what is left of the budget: a quantile alone can
overspend for months when a table gets livelier.
"""

from bisect import insort
from dataclasses import dataclass, field

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.clock import YEAR
from duckevents_udfs.runtime.jit import Bools
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.subsets import incidents, naming, rhythm
from duckevents_udfs.subsets.cube import Cube
from duckevents_udfs.subsets.incidents import SIGNS, Incident, Search
from duckevents_udfs.subsets.residuals import Residuals

_NUMERIC_YEAR = 365  # bins
_GROWTH = 1.3  # of the history, after which the noise is learned again
_GOING_ON = 1 / 3  # of an incident's change, which a bin must show to be part of it
_STEERING = 0.25  # each alarm that is left in the budget raises the rate of alarms by about this share
_MOST_SAVED = 8.0  # alarms


@dataclass
class Budget:
    """`rate` is in alarms a bin. `peaks` are the scores so far, from the highest, as negatives."""

    rate: float
    left: float = 0.0
    bins: int = 0
    peaks: list[float] = field(default_factory=list)

    def threshold(self) -> float:
        """The score that the past reached at the rate that can now be afforded."""
        if not self.peaks:
            return 0.0
        place = self.rate * self.bins * np.exp(_STEERING * min(self.left, _MOST_SAVED)) - 0.5
        if place < 0:
            # Scores are log likelihood ratios, whose tail falls by e for each unit.
            return -self.peaks[0] - float(np.log(max(2 * place + 1, 1e-300)))
        nearest = self.peaks[min(int(place), len(self.peaks) - 1) :][:2]
        return -float(np.interp(place % 1, range(len(nearest)), nearest))


def replay(cube: Cube, options: Options, since: int, holidays: Bools, muted: Bools, workers: Workers) -> list[Incident]:
    """The incidents raised from the bin `since` on, in order."""
    cycle = rhythm.find(cube, options.period, since)
    longest = incidents.longest(cube, options)
    judged = cube.whole_bins & ~muted
    learnable = judged & ~holidays
    neighbours = rhythm.neighbours(cycle, learnable, past_only=True)
    eras = np.zeros(cube.values.shape, np.uint8)
    residuals = Residuals(cube, neighbours, eras, judged, learnable[:since], workers)
    noise = residuals.noise(learnable[:since], incidents.widths_to(longest, since))
    residuals.allow_for(holidays)
    search = Search(residuals, noise, SIGNS[options.direction])
    learned = since
    years = 1 / _NUMERIC_YEAR if cube.steps.clock.numeric else cube.lattice.span / YEAR
    budget = Budget(options.incidents_per_year * years)

    found: list[Incident] = []
    going_on: list[tuple[Incident, float]] = []
    for t in range(len(cube)):
        # Windows no longer reach these bins, so their incidents can be put back, to be learned from as noise.
        settled = t - int(search.noise.widths[-1])
        if settled > _GROWTH * learned:
            residuals.restore(np.arange(settled))
            search.noise = residuals.noise(learnable[:settled], incidents.widths_to(longest, since))
            learned = settled
        if t == since:
            going_on = []  # so that one which began in the history is raised
        if not judged[t] or neighbours[t, -1] < 0:
            continue
        going_on = [(incident, change) for incident, change in going_on if _goes_on(residuals, incident, change, t)]
        for incident, _ in going_on:
            if incident.stop - incident.start > longest:
                _restart(residuals, incident, holidays)
        going_on = [pair for pair in going_on if not pair[0].lasting]
        budget.bins += 1
        budget.left += budget.rate * (t >= since)
        raised = _raise(search, budget, t, spending=t >= since)
        going_on += raised
        found += [incident for incident, _ in raised if t >= since]
    return found


def _raise(search: Search, budget: Budget, t: int, spending: bool) -> list[tuple[Incident, float]]:
    """The incidents that end with this bin and pass the threshold, each with its relative change."""
    residuals = search.residuals
    raised: list[tuple[Incident, float]] = []
    while True:
        search.update(t, t + 1)
        score = float(search.scores[t])
        passes = score > budget.threshold()
        if np.isfinite(score) and (passes or not raised):
            insort(budget.peaks, -score)
        if not passes:
            return raised
        incident = search.incident(t)
        first = incident.start
        excess, volume = incidents.course(residuals, incident, first, t + 1)
        change = naming.relative(excess.sum(), volume.sum())
        incident.start = t - int((np.sign(change) * (excess - change / 2 * volume))[::-1].cumsum().argmax())
        incident.raised = t
        incident.impact = incidents.impact(residuals, incident.inside, incident.start, t + 1)
        residuals.take(incident.inside, first, t + 1)
        if search.seeds[t]:
            residuals.clear(residuals.segments.leaves([int(search.seeds[t])]), first, t + 1)
        budget.left -= spending
        raised.append((incident, change))


def _goes_on(residuals: Residuals, incident: Incident, change: float, t: int) -> bool:
    """Whether this bin is part of the incident. If so, it is added to it and taken out."""
    [excess], [volume] = incidents.course(residuals, incident, t, t + 1)
    if volume == excess == 0:
        return t - incident.stop < residuals.history.neighbours.shape[1]  # a day on which the shop is shut anyway
    if np.sign(change) * (excess - _GOING_ON * change * volume) <= 0:
        return False
    incident.stop = t + 1
    incident.impact += incidents.impact(residuals, incident.inside, t, t + 1)
    residuals.take(incident.inside, t, t + 1)
    return True


def _restart(residuals: Residuals, incident: Incident, holidays: Bools) -> None:
    """Take an incident for a shift: from now on, its leaves learn only from the bins since it began."""
    incident.lasting = True
    history = residuals.history
    history.eras[incident.start :, incident.inside] += 1
    history.trust[incident.start :, incident.inside] = 1.0
    later = np.arange(incident.start, len(residuals.cube))
    # Bins are refitted as far as they could reach back to the shift.
    reach = np.where(history.neighbours[later] >= 0, history.neighbours[later], len(holidays)).min(axis=1)
    later = later[reach < incident.stop]
    residuals.refit(later)
    residuals.allow_for(holidays & np.isin(np.arange(len(holidays)), later))
    # The bins so far have been judged, and refitting has put their other incidents back.
    residuals.clear(np.ones_like(incident.inside), incident.start, incident.stop)
