"""Numbers such as 99.999 and -999, which catalogues and loggers write where nothing was measured."""

import numpy as np

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.rank.series import Series
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

_NINES = (9.99, 9.999, 29.999, 99, 99.9, 99.99, 99.999, 99.9999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99)
_LARGE = (9999.999, 99_999, 999_999, 9_999_999, 32_767, 32_768, 65_535, 2**31 - 1, 2**31, 1e20, 1e30, 9.96921e36)
# In single precision, so that a FLOAT column matches too.
_MARKERS = np.outer((1, -1), _NINES + _LARGE).ravel().astype(np.float32)

_APART = 20.0  # interquartile ranges between a marker and the nearest measurement
_FEWEST_MEASURED = 8


def leave_out_markers(batch: Batch, series: Series, first_index: int) -> None:
    """In place, make markers unobserved, with a warning: a run of them would be the strongest event of a survey.

    A marker is one of the customary numbers, and lies far outside the rest of its series. -1 counts among values
    that are otherwise positive, and 0 among magnitudes: elsewhere a run of zeros is an outage, and so an event.
    """
    name = batch.source.column_name("value")
    markers = np.append(_MARKERS, np.array([-1, 0] if "mag" in name.lower() else [-1], np.float32))
    extremes = _extremes(series.values, series.offsets)
    for index in np.flatnonzero(_is_among(extremes, markers).any(axis=1)).tolist():
        values = series.values[series.offsets[index] : series.offsets[index + 1]]
        marked = _far_out(values, _is_among(values, markers))
        if marked.any():
            number = float(values[marked].max())
            marker = f"{number:.15g}" if number.is_integer() else f"{number:.7g}"  # as a FLOAT was written
            values[marked] = np.nan
            batch.warn(
                first_index + index,
                f'column "{name}" has {marker}, far from its other values, which looks like a marker for a missing '
                f'value. The scan left out {marked.sum():,} such. To do so yourself, use NULLIF("{name}", {marker}).',
            )


def _is_among(values: Floats, markers: np.ndarray) -> Bools:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), markers)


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
