"""Everyday variation: variance = unit * slope + dispersion * slope^2, by slot, times a scale that may change in time.

The unit is 1 for Poisson counts, and about an order's worth for sales. It is measured, so no result depends on whether
sales are in dollars or in cents.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import POISSON
from duckevents_udfs.runtime.jit import Floats, inline

FEW = 4.0
"""Units, under which a mean is so small that its values have no lower tail."""

HUBER = 2.0
HUBER_MEAN_SQUARE = 0.9205
"""Deviations at which a score is clipped when noise is measured, and a standard normal variable's mean square then."""

_ONE = np.ones(1)


class Noise(NamedTuple):
    """The first two are by slot. The scale is a line through nodes, and has none if it is always 1."""

    unit: Floats
    dispersion: Floats
    bins: Floats = np.empty(0)
    scales: Floats = np.empty(0)

    def scale_at(self, first: int, size: int) -> Floats:
        """At so many bins from number `first` on; one entry if it is the same in all."""
        return np.interp(np.arange(first, first + size), self.bins, self.scales) if len(self.bins) else _ONE

    @property
    def last_scale(self) -> float:
        """At the end of the fit, and from then on."""
        return float(self.scales[-1]) if len(self.scales) else 1.0

    @property
    def is_poisson(self) -> bool:
        """Whether it is that of counts that come one at a time, with nothing added."""
        return bool((self.unit == 1).all() and self.dispersion.max() <= POISSON and not len(self.bins))


@inline
def huber_square(score: float) -> float:
    """A score's square, capped so that an event says little; its mean is 1 for a standard normal score."""
    return min(score * score, HUBER * HUBER) / HUBER_MEAN_SQUARE
