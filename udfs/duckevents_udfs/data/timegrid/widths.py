"""Stretches in which a series' rows are wider bins than elsewhere, as when hourly totals became quarter-hourly."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.runtime.jit import Floats

UNEVEN = 0.12
"""How much bins of one kind can differ: February against March."""
LEAST_RUN = 8
"""Equal gaps in a row that make a width, rather than a few absent rows."""
WIDER = 1.4
"""The least ratio of two widths that differ."""


class Stretch(NamedTuple):
    """Rows `first` to `last`, both included, cover `width` each."""

    first: int
    last: int
    width: float


def coarse_stretches(times: Floats, values: Floats) -> list[Stretch]:
    """The stretches of wider bins among rows in order of time.

    Rows may also be further apart because only some bins were kept. Their values tell: wider bins hold more.
    """
    gaps = np.diff(times)
    if not len(gaps):
        return []
    breaks = np.flatnonzero(np.abs(np.diff(gaps)) > UNEVEN * gaps[1:]) + 1
    starts = np.append(0, breaks)
    stops = np.append(breaks, len(gaps))
    long = (stops - starts >= LEAST_RUN) & (gaps[np.minimum(starts, len(gaps) - 1)] > 0)
    starts = starts[long]
    stops = stops[long]
    if len(starts) < 2 or gaps[starts].max() < WIDER * gaps[starts].min():
        return []

    widths = np.array([np.median(gaps[start:stop]) for start, stop in zip(starts, stops, strict=True)])
    totals = np.append(0.0, np.nancumsum(values))
    sums = totals[stops] - totals[starts]

    def mean_at(width: float) -> float:
        alike = np.abs(widths - width) <= UNEVEN * width
        return float(sums[alike].sum() / (stops - starts)[alike].sum())

    finest = widths.min()
    wider = [
        width
        for width in np.unique(widths[widths >= WIDER * finest])
        if mean_at(width) > np.sqrt(width / finest) * mean_at(finest) > 0
    ]
    stretches: list[Stretch] = []
    for start, stop, width in zip(starts.tolist(), stops.tolist(), widths.tolist(), strict=True):
        if width not in wider:
            continue
        # The row that ends a run is a wide bin too, unless a finer one starts within its width.
        last = stop if stop == len(gaps) or gaps[stop] >= (1 - UNEVEN) * width else stop - 1
        if (
            stretches
            and stretches[-1].width == width
            and gaps[stretches[-1].last : start].min() >= (1 - UNEVEN) * width
        ):
            start = stretches.pop().first  # only absent rows lie between
        stretches.append(Stretch(start, last, width))
    return stretches
