"""Measurement errors: a point counts for as much as its error allows. The paper weighs all points alike."""

import numpy as np

from duckevents_udfs.rank.series import Series
from duckevents_udfs.runtime.jit import Floats, Stop, kernel, stopped
from duckevents_udfs.stats.medians import median
from duckevents_udfs.stats.scales import NORMAL_QUARTILE
from duckevents_udfs.stats.sorting import quantile

_MOST_PRECISE = 0.1  # the share of the errors, the smallest, that are not believed
_ORDINARY = 2.0  # typical errors; a point with no larger an error keeps its whole height
_DISCOUNT = 2.0  # how much of its further error is taken off a point's height


@kernel
def standardise(series: Series, stop: Stop) -> Floats:
    """Divide each value's distance from its series' median by its error, in place, and scale back to its units.

    Gives the values from which to read peaks and amplitudes: as measured, but for those with unusually large
    errors, which are drawn towards the median.
    """
    heights = series.values.copy()
    for index in range(len(series.offsets) - 1):
        points = slice(series.offsets[index], series.offsets[index + 1])
        if points.stop > points.start and not stopped(stop):
            _standardise_one(series.values[points], series.errors[points], heights[points])
    return heights


@kernel
def _standardise_one(values: Floats, errors: Floats, heights: Floats) -> None:
    """`standardise` for one series."""
    if not _fill_unknown(errors):
        return
    centre = median(values)
    floor = max(_noise_floor(values, errors, centre), quantile(errors, _MOST_PRECISE))
    typical = max(median(errors), floor)
    for i in range(len(values)):
        error = max(errors[i], floor)
        if error == typical:
            continue
        residual = values[i] - centre
        values[i] = centre + residual * (typical / error)
        if error > _ORDINARY * typical:
            discount = _DISCOUNT * (error - _ORDINARY * typical)
            heights[i] = centre + np.sign(residual) * max(abs(residual) - discount, 0.0)


@kernel
def _fill_unknown(errors: Floats) -> bool:
    """Give the points without an error the median of the others. False if none has one."""
    known = np.empty(len(errors))
    count = 0
    for error in errors:
        known[count] = error
        count += error > 0.0
    if 0 < count < len(errors):
        usual = median(known[:count])
        for i in range(len(errors)):
            if errors[i] == 0.0:
                errors[i] = usual
    return count > 0


@kernel
def _noise_floor(values: Floats, errors: Floats, centre: float) -> float:
    """The least floor under the errors with which they explain the series' scatter.

    Stated errors leave out a star's own variation, and are often too small. With this floor, half of the points lie
    within a normal quartile of the median. So errors far below the scatter change nothing.
    """
    needed = np.empty(len(values))
    for i in range(len(values)):
        error = abs(values[i] - centre) / NORMAL_QUARTILE
        needed[i] = error if error > errors[i] else 0.0
    return median(needed)
