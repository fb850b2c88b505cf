"""The segments that explain events whose times are known."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.runtime.jit import Bools
from duckevents_udfs.runtime.pool import Workers
from duckevents_udfs.subsets import evidence, incidents, rhythm, shifts
from duckevents_udfs.subsets.cube import Cube
from duckevents_udfs.subsets.evidence import Noise
from duckevents_udfs.subsets.incidents import Incident
from duckevents_udfs.subsets.residuals import Residuals, unit_of

_LEAST_LATER_SCORE = 2.0


class Cause(NamedTuple):
    """A segment, and the share of the table's change that it adds to those before it. NaN if there was no change."""

    incident: Incident
    explained: float


def explain(
    cube: Cube, options: Options, events: Sequence[slice], signs: Sequence[int], holidays: Bools, workers: Workers
) -> list[list[Cause]]:
    """The causes of each event, which is some bins and a direction. No bin of any event is learned from."""
    learnable = cube.whole_bins & ~holidays
    for bins in events:
        learnable[bins] = False
    cycle = rhythm.find(cube, options.period, len(cube))
    # A shift that starts with an event may be that event, and is left to be explained.
    lasting = [
        shift
        for shift in shifts.find(cube, cycle, incidents.DEFAULT_BINS, learnable, unit_of(cube, learnable), workers)
        if not any(bins.start - 1 <= shift.start <= bins.stop for bins in events)
    ]
    neighbours = rhythm.neighbours(cycle, learnable, past_only=False)
    residuals = Residuals(cube, neighbours, shifts.eras_of(cube, lasting), cube.whole_bins, learnable, workers)
    widest = max(bins.stop - bins.start for bins in events)
    noise = residuals.noise(learnable, incidents.widths_to(widest, len(cube)))
    causes = []
    for bins, sign in zip(events, signs, strict=True):
        workers.check()
        causes.append(list(_causes(residuals, noise, bins.start, bins.stop, sign, options.top)))
        residuals.restore(np.arange(bins.start, bins.stop))  # events may overlap
    return causes


def _causes(residuals: Residuals, noise: Noise, start: int, stop: int, sign: int, top: int) -> Iterator[Cause]:
    if start >= stop:
        return
    whole_change = float(residuals.sums.excess[start:stop, 0].sum(dtype=np.float64))
    row = incidents.nearest_row(noise, stop - start)
    for rank in range(top):
        squares = evidence.squared_deviations(residuals.sums, noise, start, stop, row, sign)
        freedom = noise.freedom[row]
        scores = np.where(squares > 0, (freedom + 1) / 2 * np.log1p(squares / freedom) - noise.cost, -np.inf)
        seed = int(scores.argmax())
        if scores[seed] <= (_LEAST_LATER_SCORE if rank else -np.inf):
            return
        incident = incidents.named(residuals, noise, seed, start, stop, float(scores[seed]))
        incident.impact = incidents.impact(residuals, incident.inside, start, stop)
        excess, _ = incidents.course(residuals, incident, start, stop)
        yield Cause(incident, excess.sum() / whole_change if whole_change else np.nan)
        residuals.clear(incident.inside, start, stop)
