"""The law of a window's total with no event: Student's t, on a scale on which the family's noise is even."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import IDENTITY, LOG, TINY
from duckevents_udfs.mmpp.effects.track import Sums
from duckevents_udfs.runtime.jit import Floats
from duckevents_udfs.stats import tails
from duckevents_udfs.stats.medians import MEDIAN_SQUARE

_TAILS = np.array([100.0, 12.0, 6.0, 4.0, 3.0, 2.0])  # degrees of freedom
_BULK, _EDGE = 0.6, 0.95  # the shares of errors whose sizes tell how heavy the tails are
_PRIOR_WINDOWS = 20.0  # that are taken to have had normal errors


class Law(NamedTuple):
    """Of one total. `scale` is on the scale of `evened`."""

    link: int
    expected: float
    exposure: float
    scale: float
    freedom: float

    def interval(self, credible: float) -> tuple[float, float]:
        """The range that holds the total with this probability."""
        margin = self.scale * float(t_quantile(credible, self.freedom))
        centre = float(evened(self.link, self.expected, self.exposure))
        low, high = self._total(centre - margin), self._total(centre + margin)
        return min(low, self.expected), max(high, self.expected)

    def p_value(self, observed: float) -> float:
        """The probability of a total at least this far out, on either side."""
        gap = evened(self.link, observed, self.exposure) - evened(self.link, self.expected, self.exposure)
        square = min(abs(float(gap)) / max(self.scale, TINY), 1e100) ** 2
        z = _wallace(self.freedom) * math.sqrt(self.freedom * math.log1p(square / self.freedom))
        return math.erfc(z / math.sqrt(2))

    def _total(self, even: float) -> float:
        if self.link == IDENTITY:
            return even
        if self.link == LOG:
            return max(even, 0.0) ** 2
        return self.exposure * math.sin(min(max(even, 0.0), math.pi / 2)) ** 2


def evened(link: int, total: Floats | float, exposure: Floats | float) -> Floats:
    """A count's root, the arcsine of a share's root, or a measure as it is."""
    if link == IDENTITY:
        return np.asarray(total)
    return np.sqrt(np.maximum(total, 0.0)) if link == LOG else np.arcsin(np.sqrt(np.clip(total / exposure, 0, 1)))


def steepness(link: int, sums: Sums) -> Floats:
    """d evened / d link, at the baseline's mean."""
    if link == IDENTITY:
        return sums.slope
    room = sums.mean if link == LOG else sums.mean * (sums.exposure - sums.mean)
    return sums.slope / (2 * np.sqrt(np.maximum(room, TINY)))


def _wallace(freedom: Floats | float) -> Floats | float:
    """The factor in Wallace's normal approximation to Student's t."""
    return (8 * freedom + 1) / (8 * freedom + 3)


def t_quantile(credible: float, freedom: Floats | float) -> Floats:
    """The size that Student's t stays within with this probability."""
    z = tails.normal_quantile(credible) / _wallace(freedom)
    return np.sqrt(freedom * np.expm1(z * z / freedom))


def lasting_variance(errors: Floats, noise: Floats) -> float:
    """What the errors have beyond their `noise` variances. It does not average out, however busy a window is."""
    lasting = 0.0
    for _ in range(4):
        total = noise + lasting
        squares = np.minimum(
            np.square(errors), 9 * total * max(np.median(np.square(errors) / total) / MEDIAN_SQUARE, 1.0)
        )
        weights = np.square(total.min() / total)
        lasting = max(float(weights @ (squares - noise) / weights.sum()), 0.0)
    return lasting


def scale_and_freedom(scores: Floats, windows: float) -> tuple[float, float]:
    """The t that fits these standardised errors, of so many independent windows. The fewer, the heavier its tails."""
    sizes = np.abs(scores)
    bulk, edge = np.quantile(sizes, [_BULK, _EDGE])
    trust = windows / (windows + _PRIOR_WINDOWS)
    ratios = t_quantile(_EDGE, _TAILS) / t_quantile(_BULK, _TAILS)
    heaviness = trust * float(np.interp(edge / max(bulk, TINY), ratios, 1 / _TAILS))
    normal_edge = tails.normal_quantile(_EDGE) * math.sqrt(np.square(np.minimum(sizes, 2 * edge)).mean())
    edge = trust * edge + (1 - trust) * normal_edge
    return float(edge / t_quantile(_EDGE, 1 / heaviness)), 1 / (heaviness + 1 / windows)
