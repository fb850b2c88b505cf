"""A series beside its baseline, in the form from which any stretch of bins can be summed at once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import IDENTITY
from duckevents_udfs.baseline.model import usable_exposure
from duckevents_udfs.mmpp.model import Scored
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

_CLIP = 4.0  # deviations, beyond which a bin says no more of the level around it
_MOST_LEVERAGE = 0.5


class Sums(NamedTuple):
    """What adds up over bins. `slope` is d mean / d link, which turns a change on the link's scale into a total."""

    observed: Floats
    mean: Floats
    slope: Floats
    level: Floats  # times the slope
    variance: Floats  # of the total, were its bins independent
    exposure: Floats
    bins: Floats


class Track:
    """The baseline's level is taken back out of the fit, so that it can be estimated without any chosen bins.

    All other terms are kept, and so is the level's steady trend. `learn` holds the bins that are known to be usual.
    """

    def __init__(self, scored: Scored, learn: Bools) -> None:
        self.series, self.model, self.learn = scored.series, scored.model, learn
        baseline, moments = scored.model.baseline, scored.moments
        self.link = baseline.link
        self.mean, self.slope, self.variance = moments.mean, moments.slope, moments.variance
        level = scored.terms.level - baseline.level.trend * np.arange(len(learn))
        self.level = level - level[-1]
        precision = np.square(self.slope) / self.variance
        self._leverage = np.minimum(baseline.cycle_variance.take(self.series.slots) * precision, _MOST_LEVERAGE)
        self.precision = np.where(learn, precision, 0.0)
        error = np.where(learn, self.series.values - self.mean, 0.0)
        # A unit or two more than expected is never an outlier.
        limit = _CLIP * np.sqrt(self.variance) + 2 * moments.unit * (self.link != IDENTITY)
        self.residual = np.clip(error, -limit, limit) / self.slope
        self._running = running(np.where(learn, self._by_bin(slice(None), -1), 0.0).T)

    def learned(self, starts: Ints, width: int) -> Sums:
        """Over the learned bins of windows that have these starts."""
        return Sums(*between(self._running, starts, starts + width).T)

    def unlearned(self, bins: Ints) -> Sums:
        """Over these bins, which the fit has not seen. Each field holds one number."""
        return Sums(*self._by_bin(bins, 1).sum(axis=1, keepdims=True))

    def _by_bin(self, bins: Ints | slice, sign: int) -> Floats:
        """A fit's error is taken from the variance of the bins that it saw, and adds to that of the others."""
        slope = self.slope[bins]
        variance = self.variance[bins] * (1 + sign * self._leverage[bins])
        exposure = usable_exposure(self.series)[bins]
        level = slope * self.level[bins]
        return np.array([self.series.values[bins], self.mean[bins], slope, level, variance, exposure, slope * 0 + 1])

    @cached_property
    def evidence(self) -> Floats:
        """Shape (T + 1, 5), as running sums: a neighbour's weighted level and weight; then level, error and slope."""
        slope = self.slope * self.learn
        error = np.where(self.learn, self.series.values - self.mean, 0.0)
        near = self.precision * (self.level + self.residual)
        return running(np.column_stack([near, self.precision, slope * self.level, error, slope]))


def running(values: Floats) -> Floats:
    """The sums of the first 0, 1, ... T rows."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def between(sums: Floats, starts: Ints, ends: Ints) -> Floats:
    """From `running` sums, those of the rows from each start to its end. Either may lie outside the rows."""
    return sums.take(ends, axis=0, mode="clip") - sums.take(starts, axis=0, mode="clip")
