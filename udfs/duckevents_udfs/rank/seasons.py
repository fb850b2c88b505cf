"""Observing seasons. A star's level can differ from one to the next for no reason but its calibration."""

from duckevents_udfs.runtime.jit import Floats, kernel, zero

_LONG_GAP = 8.0  # mean intervals between observations
_OF_LONGEST = 0.2  # a gap under this share of the longest, and
_OF_SERIES = 0.02  # under this share of the whole series, is a pause within a season


@kernel
def season_gap(times: Floats) -> float:
    """The longest gap that does not end a season.

    Where observations are dense, a full moon or a cloudy week is many intervals long, but short beside the real gaps.
    """
    longest = 0.0
    for i in range(len(times) - 1):
        longest = max(longest, times[i + 1] - times[i])
    span = times[-1] - times[0]
    return max(_LONG_GAP * span / len(times), min(_OF_LONGEST * longest, _OF_SERIES * span))


@kernel
def season_of(times: Floats, gap: float, point: int, first: int, end: int) -> tuple[int, int]:
    """The start and end of a point's season, as far as it lies from `first` to before `end`."""
    start = last = point
    while start > first and times[start] - times[start - 1] <= gap:
        start -= 1
    while last + 1 < end and times[last + 1] - times[last] <= gap:
        last += 1
    return start, last + 1


@kernel
def seasonal_share(times: Floats, gap: float, start: int, width: int) -> float:
    """How much of a window is whole seasons: 1 if it fills each that it touches, and 0 if it fills half or less."""
    share = 0.0
    point = start
    while point < start + width:
        first, end = season_of(times, gap, point, zero(), len(times))
        inside = min(end, start + width) - point
        if end - first < len(times):
            share += inside / width * max(2.0 * inside / (end - first) - 1.0, 0.0)
        point = end
    return share
