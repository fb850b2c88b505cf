"""Which points of a long series to draw, so that the page stays small and no extreme is lost."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from duckevents.reports.axis import Floats, Span

MAX_POINTS = 10_000
"""A chart with more is thinned."""

_STRETCHES = 1_500  # more than a chart has pixels across
_MAX_DETAIL = 600  # points around one event


def within(times: Floats, span: Span) -> slice:
    """The sorted times in a span, and one more on each side so that lines run to its edges."""
    return slice(max(np.searchsorted(times, span[0]) - 1, 0), np.searchsorted(times, span[1], "right") + 1)


def pick(
    times: Floats, span: Span, signals: Sequence[Floats], details: Iterable[Span] = (), limit: int = MAX_POINTS
) -> NDArray[np.intp]:
    """All points in the span, or else each short stretch's first and its extremes, and all those in `details`."""
    part = within(times, span)
    every = np.arange(len(times))[part]
    if len(every) <= limit:
        return every
    stretches = min(_STRETCHES, limit // (1 + 2 * len(signals)))
    width = -(-len(every) // stretches)
    firsts = every[::width]
    kept = [firsts, every[-1:]]
    for signal in signals:
        grid = np.pad(signal[part].astype(np.float64), (0, -len(every) % width), constant_values=np.nan)
        grid = grid.reshape(-1, width)
        unknown = np.isnan(grid)
        kept += [firsts + np.where(unknown, np.inf, sign * grid).argmin(axis=1) for sign in (1, -1)]
    for detail in details:
        if len(near := every[within(times[part], detail)]) <= _MAX_DETAIL:
            kept.append(near)
    return np.unique(np.concatenate(kept))


def merged(starts: Floats, ends: Floats, span: Span) -> tuple[Floats, Floats]:
    """The intervals that reach into a span. If they are many, those that no pixel would part are joined."""
    shown = np.flatnonzero((ends >= span[0]) & (starts <= span[1]))
    shown = shown[np.argsort(starts[shown])]
    starts = np.maximum(starts[shown], span[0])
    ends = np.minimum(ends[shown], span[1])
    if len(starts) <= _STRETCHES:
        return starts, ends
    reach = np.maximum.accumulate(ends)
    breaks = np.flatnonzero(starts[1:] - reach[:-1] > (span[1] - span[0]) / _STRETCHES)
    return starts[np.append(0, breaks + 1)], reach[np.append(breaks, -1)]
