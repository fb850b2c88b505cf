"""Numbers such as 99.999 and -999, which catalogues and loggers write where nothing was measured."""

import numpy as np

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.checks.markers import MARKERS, is_among, show_marker
from duckevents_udfs.rank.series import Series
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

_APART = 20.0  # interquartile ranges between a marker and the nearest measurement
_FEWEST_MEASURED = 8


def leave_out_markers(batch: Batch, series: Series, first_index: int) -> None:
    """In place, make markers unobserved, with a warning: a run of them would be the strongest event of a survey.

    A marker is one of the customary numbers, and lies far outside the rest of its series. -1 counts among values
    that are otherwise positive, and 0 among magnitudes: elsewhere a run of zeros is an outage, and so an event.
    """
    if not batch.checks("marker_value"):
        return
    name = batch.source.column_name("value")
    markers = np.append(MARKERS, np.array([-1, 0] if "mag" in name.lower() else [-1], np.float32))
    extremes = _extremes(series.values, series.offsets)
    for index in np.flatnonzero(is_among(extremes, markers).any(axis=1)).tolist():
        values = series.values[series.offsets[index] : series.offsets[index + 1]]
        marked = _far_out(values, is_among(values, markers))
        if marked.any():
            marker = show_marker(values[marked].max())
            values[marked] = np.nan
            batch.doubt(
                "marker_value",
                first_index + index,
                f'column "{name}" has {marker}, far from its other values, which looks like a marker for a missing '
                f'value. The scan left out {marked.sum():,} such. To do so yourself, use NULLIF("{name}", {marker}).',
            )


def _far_out(values: Floats, customary: Bools) -> Bools:
    """Those of the customary numbers that the other values come nowhere near."""
    measured = values[~customary & ~np.isnan(values)]
    if len(measured) < _FEWEST_MEASURED:
        return np.zeros_like(customary)
    least, lower, upper, greatest = np.quantile(measured, (0, 0.25, 0.75, 1))
    margin = _APART * (upper - lower)
    outside = (values < least - margin) | (values > greatest + margin)
    if least < 0:
        outside &= values != -1
    return customary & outside & (margin > 0)


@kernel
def _extremes(values: Floats, offsets: Ints) -> Floats:
    """(series, 2): the least and the greatest observed value of each."""
    extremes = np.empty((len(offsets) - 1, 2))
    for index in range(len(offsets) - 1):
        least = np.inf
        greatest = -np.inf
        for value in values[offsets[index] : offsets[index + 1]]:
            least = value if value < least else least
            greatest = value if value > greatest else greatest
        extremes[index, 0] = least
        extremes[index, 1] = greatest
    return extremes
