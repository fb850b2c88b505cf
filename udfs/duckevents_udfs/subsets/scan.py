"""The scan of a whole table: take the strongest incident, take it out, and look again."""

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.runtime.jit import Bools, Floats
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.subsets import incidents, naming, rhythm, shifts
from duckevents_udfs.subsets.cube import Cube
from duckevents_udfs.subsets.incidents import SIGNS, Incident, Search
from duckevents_udfs.subsets.residuals import Residuals, unit_of

_BEYOND_CHANCE = 2.0  # added to the logarithm of the number of bins
_FAR_OUT = 3.0  # Tukey's fence, in interquartile ranges


def find(cube: Cube, options: Options, holidays: Bools, workers: Workers) -> list[Incident]:
    """The `top` strongest incidents, or those that stand out, strongest first."""
    cycle = rhythm.find(cube, options.period, len(cube))
    longest = incidents.longest(cube, options)
    sign = SIGNS[options.direction]
    learnable = cube.whole_bins & ~holidays
    lasting = shifts.find(cube, cycle, longest, learnable, unit_of(cube, learnable), workers)
    neighbours = rhythm.neighbours(cycle, learnable, past_only=False)
    residuals = Residuals(cube, neighbours, shifts.eras_of(cube, lasting), cube.whole_bins, learnable, workers)
    search = Search(residuals, residuals.noise(learnable, incidents.widths_to(longest, len(cube))), sign)
    residuals.allow_for(holidays)
    search.update(0, len(cube))

    least = -np.inf if options.top else _standing_out(search.scores)
    found: list[Incident] = []
    while search.scores.max() > least and len(found) != options.top:
        end = int(search.scores.argmax())
        incident = search.incident(end)
        first, seed = incident.start, int(search.seeds[end])
        change = _fit_window(residuals, incident, 2 * longest)
        incident.lasting = incident.stop - incident.start > longest
        incident.impact = incidents.impact(residuals, incident.inside, incident.start, incident.stop)
        residuals.take(incident.inside, incident.start, incident.stop)
        start, stop = min(first, incident.start), max(end + 1, incident.stop)
        search.update(start, stop + int(search.noise.widths[-1]))
        if search.seeds[end] == seed and search.scores[end] >= incident.score:
            # The name left out what was found, which must not be found for ever.
            residuals.clear(cube.segments.leaves([seed]), first, end + 1)
            search.update(start, stop + int(search.noise.widths[-1]))
        # What is left of some bins can go against their whole change, and is then no incident of its own.
        if incident.impact * change > 0 and change * sign >= 0 and not _starts_a_shift(incident, lasting):
            found.append(incident)
    found += [shift for shift in lasting if shift.score > least and shift.impact * sign >= 0]
    return sorted(found, key=lambda incident: -incident.score)[: options.top]


def _standing_out(scores: Floats) -> float:
    """A score that is too high for chance, and far out among the best scores of the table's own bins."""
    scores = scores[np.isfinite(scores)]
    if not len(scores):
        return np.inf
    # Incidents can only raise scores, so the lower half tells their usual spread.
    low, middle = np.quantile(scores, [0.25, 0.5])
    return float(max(np.log(len(scores)) + _BEYOND_CHANCE, middle + (1 + 2 * _FAR_OUT) * (middle - low)))


def _fit_window(residuals: Residuals, incident: Incident, reach: int) -> float:
    """Move an incident's ends to take in the bins that changed over half as much as it did, and give that change."""
    first = max(incident.start - reach, 0)
    excess, volume = incidents.course(residuals, incident, first, incident.stop + reach)
    own = slice(incident.start - first, incident.stop - first)
    change = naming.relative(excess[own].sum(), volume[own].sum())
    gains = np.sign(change) * (excess - change / 2 * volume)
    peak = own.start + int(gains[own].argmax())
    incident.start = first + peak - int(gains[peak::-1].cumsum().argmax())
    incident.stop = first + peak + int(gains[peak:].cumsum().argmax()) + 1
    return change


def _starts_a_shift(incident: Incident, lasting: list[Incident]) -> bool:
    """Whether it is only the first days of a shift, such as the rush when a shop opens."""
    return any(
        incident.start <= shift.start <= incident.stop and not (incident.inside & ~shift.inside).any()
        for shift in lasting
        if not shift.inside.all() or incident.inside.all()
    )
