"""Finds the regular lattice that a series' time stamps lie on, jitter and gaps notwithstanding."""

from datetime import timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from duckevents_udfs.data.clock import DAY, EPOCH, HOUR, MINUTE, MONTH, SECOND, Clock, Duration
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.runtime.jit import Floats, Ints

MONDAY = 10959 * DAY
"""2000-01-03, where DuckDB's time_bucket starts its bins."""

_JITTER = 0.2  # of a bin
_ON_LATTICE = 0.9  # the share of stamps that must lie within the jitter
_ROUND_WIDTHS = np.concatenate(
    [
        np.outer([SECOND / 1000, SECOND / 100, SECOND / 10], [1, 2, 2.5, 5]).ravel(),
        np.outer([SECOND, MINUTE], [1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30]).ravel(),
        HOUR * np.array([1, 2, 3, 4, 6, 8, 12, 24, 48, 168]),
    ]
)


class Lattice(NamedTuple):
    """Bin i starts at phase + i * width, counted on an axis.

    The axis is "elapsed" time, the "wall" clock, whose days may last 23 or 25 hours, or the "month".
    """

    axis: str
    width: float
    phase: float

    @property
    def span(self) -> float:
        """A bin's usual length, in the clock's units."""
        return self.width * MONTH if self.axis == "month" else self.width

    def position(self, times: Floats, clock: Clock) -> Floats:
        return (_on_axis(self.axis, times, clock) - self.phase) / self.width

    def nearest(self, times: Floats, clock: Clock) -> Ints:
        return np.rint(self.position(times, clock)).astype(np.int64)

    def containing(self, times: Floats, clock: Clock) -> Ints:
        # On a numeric axis 0.3 / 0.1 must reach bin 3.
        return np.floor(self.position(times, clock) + 1e-9 * clock.numeric).astype(np.int64)

    def starts(self, bins: Ints, clock: Clock) -> Floats:
        at = self.phase + bins * self.width
        if self.axis == "month":
            at = at.astype("datetime64[M]").astype("datetime64[us]").astype(np.float64)
        return at if self.axis == "elapsed" else clock.from_wall(at)


def _on_axis(axis: str, times: Floats, clock: Clock) -> Floats:
    if axis == "elapsed":
        return times
    wall = clock.to_wall(times)
    if axis == "wall":
        return wall
    return wall.astype("datetime64[us]").astype("datetime64[M]").astype(np.float64)


def aligned(every: Duration | float, clock: Clock, near: float) -> Lattice:
    """Bins of a given width that start at local midnight, on a Monday or in January."""
    width, months = clock.span(every, "every"), every.months if isinstance(every, Duration) else 0
    if months and width != months * MONTH:
        raise UsageError("every mixes months with shorter units. Give whole months, or none.")
    if clock.kind == "DATE" and not months and width % DAY:
        raise UsageError("every is not a whole number of days, but the times are dates. Give whole days.")
    return Lattice("month", months, 0.0) if months else _from_midnight(width, clock, near)


def _from_midnight(width: float, clock: Clock, near: float) -> Lattice:
    if clock.numeric:
        return Lattice("elapsed", width, 0.0)
    if clock.kind == "TIMESTAMPTZ" and HOUR % width:
        return Lattice("wall", width, MONDAY % width)
    offset = clock.to_wall(np.array([near]))[0] - near
    return Lattice("elapsed", width, (MONDAY - offset) % width)


def infer(stamps: Floats, clock: Clock) -> Lattice | None:
    """The coarsest lattice that holds nearly all of these sorted, distinct stamps, one to a bin."""
    gaps = np.diff(stamps)
    if not clock.numeric and gaps.min() >= 27 * DAY:
        months = _on_axis("month", stamps, clock)
        step = np.diff(months).min()
        if step and gaps.min() > step * MONTH - 4 * DAY and (gaps % (7 * DAY)).any():
            return _fit("month", months, step, clock)
    if not clock.numeric and gaps[0] in _ROUND_WIDTHS and (gaps == gaps[0]).all():
        return Lattice("elapsed", float(gaps[0]), float(stamps[0] % gaps[0]))
    sample = np.sort(gaps[:: len(gaps) // 2048 + 1])
    guesses = [sample[len(sample) // 2], sample[len(sample) // 20], gaps.min()]
    best, best_misfit = None, np.inf
    for width in dict.fromkeys(width for guess in guesses for width in _widths(guess, stamps, clock)):
        for axis in ("elapsed", "wall") if clock.kind == "TIMESTAMPTZ" else ("elapsed",):
            lattice = _fit(axis, _on_axis(axis, stamps, clock), width, clock)
            misfit = _misfit(lattice, stamps, clock)
            if misfit < best_misfit:
                best, best_misfit = lattice, misfit
            if misfit == 0:
                break
        if best is not None:
            break
    return best


def _widths(gap: float, stamps: Floats, clock: Clock) -> list[float]:
    """Readings of a typical gap: a round figure near it, itself, and its mean over the whole series."""
    steps = np.rint(np.diff(stamps) / gap).sum()
    mean = (stamps[-1] - stamps[0]) / max(steps, 1)
    if clock.numeric:
        return [float(f"{gap:.3g}"), mean]
    near = _ROUND_WIDTHS[np.argmin(np.abs(np.log(_ROUND_WIDTHS / gap)))]
    return [near] * bool(abs(near / gap - 1) < _JITTER) + [gap, round(mean)]


def _fit(axis: str, at: Floats, width: float, clock: Clock) -> Lattice:
    at = at[:: len(at) // 2048 + 1]
    first = at[0] % width
    offsets = np.sort((at - first + width / 2) % width - width / 2)
    low, middle, high = offsets[[len(at) // 10, len(at) // 2, -1 - len(at) // 10]]
    phase = first + middle
    if high > low and axis != "month":
        # The stamps are jittered. If a round boundary lies within their reach, that is what was meant.
        boundary = _from_midnight(width, clock if axis == "elapsed" else Clock("TIMESTAMP"), at[0]).phase
        if abs((phase - boundary + width / 2) % width - width / 2) <= high - low:
            phase = boundary
    return Lattice(axis, float(width), float(phase % width))


def _misfit(lattice: Lattice, stamps: Floats, clock: Clock) -> float:
    """The stamps' mean distance from the lattice, in bins; inf if they do not belong on it."""
    position = lattice.position(stamps, clock)
    bins = np.rint(position)
    distance = np.abs(position - bins)
    crowded = np.count_nonzero(bins[1:] == bins[:-1])
    if np.mean(distance <= _JITTER) < _ON_LATTICE or crowded > 0.01 * len(stamps) + 1:
        return np.inf
    return float(distance.mean())


def clock_went_back(wall: float, zone: str | None) -> bool:
    """Whether this wall-clock time came twice, in the given zone or else in any."""
    if abs(wall) > 200 * 365 * DAY:
        return False
    first = EPOCH + timedelta(microseconds=wall)
    second = first.replace(fold=1)
    return any(tz.utcoffset(first) > tz.utcoffset(second) for tz in _zones(zone))  # type: ignore[operator]


@cache
def _zones(zone: str | None) -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in ([zone] if zone else available_timezones())]
