"""Numbers such as 99.999 and -999, which catalogues and loggers write where nothing was measured."""

import numpy as np

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.checks.markers import MARKERS, show_marker
from duckevents_udfs.rank.series import Series
from duckevents_udfs.runtime.jit import Floats, Ints, kernel
from duckevents_udfs.stats.sorting import argsort, interpolated

_APART = 20.0  # interquartile ranges between a marker and the nearest measurement
_FEWEST_MEASURED = 8
_MARKERS = np.append(MARKERS, np.float32(-1))
_MAGNITUDE_MARKERS = np.append(_MARKERS, np.float32(0))


def leave_out_markers(batch: Batch, series: Series, first_index: int) -> None:
    """In place, make markers unobserved, with a warning: a run of them would be the strongest event of a survey.

    A marker is one of the customary numbers, and lies far outside the rest of its series. -1 counts among values
    that are otherwise positive, and 0 among magnitudes: elsewhere a run of zeros is an outage, and so an event.
    """
    if not batch.checks("marker_value"):
        return
    name = batch.source.column_name("value")
    markers = _MAGNITUDE_MARKERS if "mag" in name.lower() else _MARKERS
    counts, greatest = _leave_out(series.values, series.offsets, markers)
    for index in counts.nonzero()[0].tolist():
        marker = show_marker(greatest[index])
        batch.doubt(
            "marker_value",
            first_index + index,
            f'column "{name}" has {marker}, far from its other values, which looks like a marker for a missing '
            f'value. The scan left out {counts[index]:,} such. To do so yourself, use NULLIF("{name}", {marker}).',
        )


@kernel
def _leave_out(values: Floats, offsets: Ints, markers: np.ndarray) -> tuple[Ints, Floats]:
    """Make the markers NaN. Gives the number of them in each series, and the greatest."""
    counts = np.zeros(len(offsets) - 1, np.int64)
    greatest = np.full(len(offsets) - 1, -np.inf)
    for index in range(len(offsets) - 1):
        own = values[offsets[index] : offsets[index + 1]]
        least, most = _extremes(own)
        if not (_is_customary(least, markers) or _is_customary(most, markers)):
            continue
        low, high, negative = _measured_range(own, markers)
        for i in range(len(own)):
            if (own[i] < low or own[i] > high) and not (negative and own[i] == -1.0):
                counts[index] += 1
                greatest[index] = max(greatest[index], own[i])
                own[i] = np.nan
    return counts, greatest


@kernel
def _measured_range(values: Floats, markers: np.ndarray) -> tuple[float, float, bool]:
    """The bounds that the values other than customary numbers come nowhere near, and whether any is negative."""
    measured = np.empty(len(values))
    n = 0
    for value in values:
        measured[n] = value
        n += not (np.isnan(value) or _is_customary(value, markers))
    if n >= _FEWEST_MEASURED:
        rising = measured[argsort(measured[:n])]
        margin = _APART * (interpolated(rising, 0.75) - interpolated(rising, 0.25))
        if margin > 0.0:
            return rising[0] - margin, rising[-1] + margin, rising[0] < 0.0
    return -np.inf, np.inf, False


@kernel
def _is_customary(value: float, markers: np.ndarray) -> bool:
    """Whether a value is one of the markers, to single precision."""
    matches = 0
    for i in range(len(markers)):
        matches += markers[i] == np.float32(value)
    return matches > 0


@kernel
def _extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest observed value."""
    least = np.inf
    greatest = -np.inf
    for value in values:
        least = value if value < least else least
        greatest = value if value > greatest else greatest
    return least, greatest
