"""Finds the regular lattice that a series' time stamps lie on, jitter and gaps notwithstanding."""

from datetime import timedelta, tzinfo
from functools import cache

import numpy as np

from duckevents_udfs.data import zones
from duckevents_udfs.data.clock import DAY, EPOCH, HOUR, MINUTE, MONTH, SECOND, Clock
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.data.timegrid.lattice import Lattice, from_midnight, on_axis
from duckevents_udfs.runtime.jit import Floats

_BUNCH = 0.05  # of a bin: how far apart the reports of one bin may be stamped
_JITTER = 0.2  # of a bin
_ON_LATTICE = 0.9  # the share of stamps that must lie within the jitter
_SAME_WIDTH = 0.002  # of a round width: how far off a logger's usual gap may be
_ROUND_WIDTHS = np.concatenate(
    [
        np.outer([SECOND / 1000, SECOND / 100, SECOND / 10], [1, 2, 2.5, 5]).ravel(),
        np.outer([SECOND, MINUTE], [1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30]).ravel(),
        HOUR * np.array([1, 2, 3, 4, 6, 8, 12, 24, 48, 168]),
    ]
)
_ROUND = frozenset(_ROUND_WIDTHS.tolist())


def infer(stamps: Floats, clock: Clock) -> Lattice | None:
    """The coarsest lattice that holds nearly all of these sorted, distinct stamps, one to a bin."""
    if lattice := gapless(stamps, clock):
        return lattice
    gaps = np.diff(stamps)
    if not clock.numeric and gaps.min() >= 27 * DAY:
        months = on_axis("month", stamps, clock)
        step = np.diff(months).min()
        if step and gaps.min() > step * MONTH - 4 * DAY and (gaps % (7 * DAY)).any():
            return _fit("month", months, step, clock)
    sample = np.sort(gaps[:: len(gaps) // 2048 + 1])
    guesses = [sample[len(sample) // 2], sample[len(sample) // 20], gaps.min()]
    best, best_misfit = None, np.inf
    for width in dict.fromkeys(width for guess in guesses for width in _widths(guess, stamps, clock)):
        for axis in ("elapsed", "wall") if clock.kind == "TIMESTAMPTZ" else ("elapsed",):
            lattice = _fit(axis, on_axis(axis, stamps, clock), width, clock)
            misfit = _misfit(lattice, stamps, clock)
            if misfit < best_misfit:
                best, best_misfit = lattice, misfit
            if misfit == 0:
                break
        if best is not None:
            break
    if best is None or best.width not in _ROUND:
        return _restarted(stamps, guesses[0], clock) or best
    return best


def _restarted(stamps: Floats, gap: float, clock: Clock) -> Lattice | None:
    """The lattice of a logger whose usual gap is a round width, but which resumes out of step after a pause."""
    width = _nearest_round(gap)
    if clock.kind not in ("TIMESTAMP", "TIMESTAMPTZ") or abs(gap / width - 1) > _SAME_WIDTH:
        return None
    steps = np.diff(stamps) / width
    if np.mean(np.abs(steps - np.rint(steps)) <= _JITTER / 2) < _ON_LATTICE:
        return None
    phases = np.sort(stamps % width)
    spaces = np.diff(phases, append=phases[0] + width)
    widest = np.argmax(spaces)
    # In step with most stamps if that parts them all, and else changing bins as far from any stamp as can be.
    for phase in (phases[len(phases) // 2], (phases[widest] + spaces[widest] / 2 + width / 2) % width):
        lattice = Lattice("elapsed", width, float(round(phase)))
        if np.diff(lattice.nearest(stamps, clock)).all():
            return lattice
    return None


def _nearest_round(gap: float) -> float:
    return float(_ROUND_WIDTHS[np.argmin(np.abs(np.log(_ROUND_WIDTHS) - np.log(gap)))])


def suggested_every(clock: Clock, interval: str = "1 hour") -> str:
    """An `every` that suits the kind of the times, for a message."""
    if clock.numeric:
        return "every => 1 (or another width)"
    return f"every => '{'1 day' if clock.kind == 'DATE' else interval}' (or another width)"


def gapless(times: Floats, clock: Clock) -> Lattice | None:
    """The lattice of two or more times that follow each other at exactly one round width, or else None."""
    first, second = times[:2].tolist()
    width = second - first
    if clock.numeric or width not in _ROUND or not (times[1:] - times[:-1] == width).all():
        return None
    return Lattice("elapsed", width, first % width)


def _widths(gap: float, stamps: Floats, clock: Clock) -> list[float]:
    """Readings of a typical gap: a round figure near it, itself, and its mean over the whole series."""
    steps = np.rint(np.diff(stamps) / gap).sum()
    mean = (stamps[-1] - stamps[0]) / max(steps, 1)
    if clock.numeric:
        return [float(f"{gap:.3g}"), mean]
    near = _nearest_round(gap)
    return [near, gap, round(mean)] if abs(near / gap - 1) < _JITTER else [gap, round(mean)]


def _fit(axis: str, at: Floats, width: float, clock: Clock) -> Lattice:
    at = at[:: len(at) // 2048 + 1]
    first = at[0] % width
    offsets = np.sort((at - first + width / 2) % width - width / 2)
    low, middle, high = offsets[[len(at) // 10, len(at) // 2, -1 - len(at) // 10]]
    phase = first + middle
    if high > low and axis != "month":
        # The stamps are jittered. If a round boundary lies within their reach, that is what was meant.
        boundary = from_midnight(width, clock if axis == "elapsed" else Clock("TIMESTAMP"), at[0]).phase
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
def _zones(zone: str | None) -> list[tzinfo]:
    return [zones.named(name) for name in ([zone] if zone else zones.names().values())]


def _one_a_step(stamps: Floats, clock: Clock) -> Floats:
    """Where locations report a moment apart, the stamps come in tight bunches: keep the middle of each."""
    gaps = np.diff(stamps)
    sizes = np.unique(gaps)
    if clock.kind in ("TIMESTAMP", "TIMESTAMPTZ") and len(sizes) > 1:
        wide = sizes[1 + np.argmax(sizes[1:] / sizes[:-1])]
        first = np.flatnonzero(np.concatenate([[True], gaps >= wide]))
        last = np.append(first[1:], len(stamps)) - 1
        if len(first) > 2 and (stamps[last] - stamps[first]).max() < min(_BUNCH * wide, HOUR):
            return stamps[(first + last) // 2]
    return stamps


def infer_from_reports(stamps: Floats, clock: Clock) -> Lattice:
    """As `infer`, for the distinct stamps of many places that each report now and then."""
    stamps = _one_a_step(np.sort(stamps), clock)
    lattice = infer(stamps, clock)
    if clock.kind == "DATE" and (lattice is None or (lattice.axis != "month" and lattice.width % DAY)):
        # Rare cases leave gaps of any length between their dates.
        width = float(np.gcd.reduce((np.diff(stamps) // DAY).astype(np.int64))) * DAY
        return Lattice("elapsed", width, stamps[0] % width)
    if lattice is None:
        raise DataError(f"the times are not evenly spaced. Pass {suggested_every(clock, '1 day')} to bin them.")
    return lattice
