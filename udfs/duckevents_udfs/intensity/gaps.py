"""Stretches in which nothing could be observed: those that `exclude` names, and those that look like it."""

import numpy as np

from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.intensity.timeline import ROUNDING, TIED, Timeline
from duckevents_udfs.runtime.jit import Floats, kernel

_EVENTS_MISSED = 15.0
"""A gap is a stretch with no events in which the mean rate expects this many."""
_SAME_SPACING, _SAME_LENGTH = 0.05, 0.25
_FEWEST_REPEATS, _SHARE_OF_REPEATS = 3, 2 / 3
"""How often the time between gaps must repeat. Bursts leave gaps too, and two repeats come by chance."""


def exclude(line: Timeline, starts: Floats, ends: Floats) -> Timeline:
    """Leave out the time and the events of [starts, ends), and the whole of any bin that they touch."""
    lasting = ends > starts
    if not lasting.any():
        return line
    starts, ends = _union(starts[lasting], ends[lasting])
    stamps = np.append(line.origin, line.times[1:-1])
    lengths = np.diff(line.observed)
    events = np.diff(line.counts)
    events[-1] -= line.at_end

    own_bins = np.where(lengths < 1.5 * line.bin_width, lengths, line.bin_width)
    tolerance = ROUNDING * line.bin_width
    following = ends.searchsorted(stamps + tolerance, "right")  # the first stretch that is not over by each stamp
    next_starts = np.append(starts, np.inf)
    touched = next_starts[following] <= stamps + own_bins - tolerance
    rest_starts = stamps + own_bins
    rest_excluded = _excluded_before(stamps + lengths, starts, ends) - _excluded_before(rest_starts, starts, ends)
    lengths -= np.where(touched, own_bins, 0.0) + rest_excluded
    events[touched] = 0.0
    at_end = 0.0 if next_starts[ends.searchsorted(line.end, "right")] <= line.end else line.at_end
    events[-1] += at_end

    # A cell that takes no time joins the one before it. What is left of a touched one starts after the stretch.
    rounding = 4 * TIED * max(abs(stamps[0]), abs(line.times[-1]))
    kept = np.flatnonzero(lengths > np.where(touched, max(rounding, tolerance), 0.0))
    if not len(kept):
        raise TooShortError("exclude covers all of it. Exclude less.")
    resumed = np.maximum(np.append(ends, np.inf)[following], rest_starts)
    stamps = np.where(touched, np.minimum(resumed, line.times[1:] - lengths), stamps)[kept]
    times = np.concatenate([line.times[:1], stamps[1:], line.times[-1:]])
    counts = np.append(0.0, events.cumsum())[[0, *kept[1:], -1]]
    observed = np.append(0.0, lengths[kept].cumsum())
    return Timeline(times, counts, observed, line.end, at_end, line.bin_width, float(stamps[0]))


def _union(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The same stretches in order, with those that meet joined."""
    order = np.argsort(starts)
    starts = starts[order]
    ends = np.maximum.accumulate(ends[order])
    apart = starts[1:] > ends[:-1]
    return starts[np.append(True, apart)], ends[np.append(apart, True)]


def _excluded_before(times: Floats, starts: Floats, ends: Floats) -> Floats:
    """How much time before each of `times` lies in the stretches, which are in order and apart."""
    totals = np.append(0.0, np.cumsum(ends - starts))
    over = ends.searchsorted(times, "right")
    return totals[over] + np.maximum(times - np.append(starts, np.inf)[over], 0.0)


@kernel
def regular_gaps(line: Timeline) -> tuple[int, float]:
    """The number of long gaps and the time from one to the next, if they are alike and evenly spaced; else 0 and 0."""
    least = _EVENTS_MISSED * line.observed[-1] / max(line.counts[-1], 1.0) + line.bin_width
    gaps = repeats = 0
    last_event = last_gap = spacing = repeated_spacing = length = np.nan
    for i in range(len(line.times) - 1):
        if line.counts[i + 1] == line.counts[i]:
            continue
        if line.observed[i] - last_event >= least + line.bin_width / 2:
            gaps += 1
            previous, previous_length = spacing, length
            length = line.observed[i] - last_event
            spacing = line.times[i] - last_gap
            last_gap = line.times[i]
            alike = abs(length - previous_length) <= _SAME_LENGTH * length
            if alike and abs(spacing - previous) <= _SAME_SPACING * spacing:
                repeats += 1
                repeated_spacing = spacing
        last_event = line.observed[i]
    if repeats >= max(_FEWEST_REPEATS, _SHARE_OF_REPEATS * (gaps - 2)):
        return gaps, repeated_spacing
    return 0, 0.0
