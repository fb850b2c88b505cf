"""An incident, and the search for the strongest one that is left."""

from dataclasses import dataclass

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.clock import WEEK
from duckevents_udfs.runtime.jit import Bools, Floats, Ints
from duckevents_udfs.subsets import evidence, naming
from duckevents_udfs.subsets.cube import Cube
from duckevents_udfs.subsets.evidence import Noise
from duckevents_udfs.subsets.residuals import Residuals

SIGNS = {"both": 0, "surge": 1, "drop": -1}

DEFAULT_BINS = 14
_WIDEST = 64  # bins that are scanned as one window. A longer incident is found in a part, and then extended.
_WIDER = 1.45  # each width that is scanned, than the one before


@dataclass
class Incident:
    """Bins start:stop of the segments `members`, which hold the leaves `inside`. `impact` is in the metric's units."""

    members: list[int]
    inside: Bools
    start: int
    stop: int
    score: float
    impact: float = 0.0
    lasting: bool = False
    raised: int | None = None  # the bin in which a monitor found it


class Search:
    """For each bin, the best score of any window that ends with it, and that window's segment and width."""

    def __init__(self, residuals: Residuals, noise: Noise, sign: int) -> None:
        self.residuals = residuals
        self.noise = noise
        self.sign = sign
        self.scores = np.full(len(residuals.cube), -np.inf)
        self.seeds, self.widths = np.zeros((2, len(residuals.cube)), np.int64)

    def update(self, start: int, stop: int) -> None:
        """Scan the windows that end in these bins."""

        def work(ends: Ints) -> None:
            evidence.strongest(self.residuals.sums, self.noise, ends, self.sign, self.scores, self.seeds, self.widths)

        self.residuals.in_parts(np.arange(start, min(stop, len(self.scores))), work)

    def incident(self, end: int) -> Incident:
        """The best window that ends with this bin, under its best name."""
        start = end + 1 - int(self.widths[end])
        return named(self.residuals, self.noise, int(self.seeds[end]), start, end + 1, float(self.scores[end]))


def named(residuals: Residuals, noise: Noise, seed: int, start: int, stop: int, score: float) -> Incident:
    """The incident that was found in these bins of the segment `seed`."""
    change = naming.Change(
        residuals.left[start:stop].sum(axis=0),
        residuals.sums.excess[start:stop].sum(axis=0, dtype=np.float64),
        residuals.sums.volume[start:stop].sum(axis=0, dtype=np.float64),
        noise.dispersion[nearest_row(noise, stop - start)],
        noise.cost,
    )
    members = naming.name(residuals.segments, change, seed)
    return Incident(members, residuals.segments.leaves(members), start, stop, score)


def course(residuals: Residuals, incident: Incident, start: int, stop: int) -> tuple[Floats, Floats]:
    """The excess that is left in an incident's segment, and its volume, in each of these bins."""
    sums = residuals.sums
    excess, volume = (cells[start:stop, incident.members] for cells in (sums.excess, sums.volume))
    return excess.sum(axis=1, dtype=np.float64), volume.sum(axis=1, dtype=np.float64)


def impact(residuals: Residuals, inside: Bools, start: int, stop: int) -> float:
    """The whole excess of some leaves in some bins."""
    return float(residuals.excess[start:stop, inside].sum(dtype=np.float64)) * residuals.history.unit


def nearest_row(noise: Noise, width: int) -> int:
    """The row of the noise that is for the width most like this one."""
    return int(np.abs(np.log(noise.widths / width)).argmin())


def longest(cube: Cube, options: Options) -> int:
    """max_duration in bins."""
    if options.max_duration is None:
        return DEFAULT_BINS if cube.steps.clock.numeric else max(DEFAULT_BINS, int(WEEK // cube.lattice.span))
    bins = cube.steps.clock.span(options.max_duration, "max_duration") / cube.lattice.span
    return int(np.clip(bins + 1e-6, 1, 1e9))


def widths_to(most: int, bins: int) -> Ints:
    """1, 2, 3, 4, 6, 9 and so on, up to `most` or a quarter of the bins."""
    most = max(min(most, bins // 4, _WIDEST), 1)
    steps = np.arange(np.log(most) / np.log(_WIDER) + 0.5)
    return np.unique(np.rint(_WIDER**steps).astype(np.int64).clip(max=most))
