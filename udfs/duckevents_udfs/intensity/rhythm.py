"""A daily or weekly rhythm, taken out by rescaling time: a busy hour counts as longer than a quiet one.

The rhythm is a product of up to three sets of factors, as in a classical seasonal decomposition: for the time of
day, for the weekday, and for each weekday's own shape. A set is used if it recurs from cycle to cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.clock import DAY, MINUTE, YEAR, Clock
from duckevents_udfs.intensity.timeline import TIED, Timeline
from duckevents_udfs.runtime.jit import Floats, inline, kernel

PERIODS = ("none", "day", "week", "auto")
NONE, DAILY, WEEKLY, AUTO = range(4)

_RECURS = 5.0
"""The F ratio over which factors are used. It is far out in the tail, since neighbouring slots are correlated."""
_FAINT = 0.2
"""The chi-square that a rhythm must add in one cycle, in units of the noise."""
_FEWEST_CYCLES = 1.9
"""Two, less the time before the first event and after the last."""
_ROUNDS = 4
_LEAST_FACTOR = 1e-6
"""Keeps the exposure of a slot with no events above zero."""
_FINEST_SLOTS, _MOST_SLOTS_A_DAY = 288, 1440
"""Slots are five minutes at the finest, or one bin where bins are a minute or more."""
_SLOTS_A_CELL, _FEW_SLOTS = 8, 20_000
"""A short series may have this many slots for each cell, up to this many in all. A long one has one for each."""
_MOST_DAYS = 1e6
_ZONE_RULES = (-100 * YEAR, 300 * YEAR)
_ZONE_STEP = 15 * MINUTE
"""Changes of offset are looked for in these years from 1970, at this step."""


class ZoneOffsets(NamedTuple):
    """From since[i] onwards, the wall clock is offsets[i] ahead of the time axis."""

    since: Floats
    offsets: Floats

    @classmethod
    def of(cls, clock: Clock, first: float, last: float) -> "ZoneOffsets":
        """The offsets of a clock between two times."""
        if clock.kind != "TIMESTAMPTZ":
            return cls(np.zeros(1), np.zeros(1))
        first, last = np.clip([first, last], *_ZONE_RULES)
        days = np.arange(first // DAY, last // DAY + 2) * DAY
        changing = days[:-1][np.diff(clock.to_wall(days) - days) != 0]
        times = np.append(days[0], np.add.outer(changing, np.arange(_ZONE_STEP, DAY + 1, _ZONE_STEP)))
        offsets = clock.to_wall(times) - times
        changed = np.diff(offsets, prepend=np.inf) != 0
        return cls(times[changed], offsets[changed])


@kernel
def rescale(line: Timeline, period: int, zone: ZoneOffsets, levels: Floats) -> tuple[Floats, int]:
    """The running total (n + 1,) of observed time weighted by the rhythm, and the period found.

    `period` is the one asked for, and `levels` (n,) what is known of the rate in each cell, rhythm aside.
    The total over the series stays what it was.
    """
    size = len(line.times) - 1
    days = (line.times[size] - line.origin) / DAY
    most_slots = max(size, min(_SLOTS_A_CELL * size, _FEW_SLOTS))
    most_days = most_slots if period == AUTO else _MOST_DAYS
    if period == NONE or line.bin_width > 1.1 * DAY or not _FEWEST_CYCLES <= days <= most_days:
        return line.observed, NONE

    per_day = _slots_a_day(line.bin_width, min(math.sqrt(line.counts[size]), most_slots / days))
    slot = DAY / per_day
    starts = _positions(line, zone, slot)
    slots = (int(days) + 4) * per_day
    counts = np.zeros(slots)
    exposure = np.zeros(slots)
    for i in range(size):
        length = (line.observed[i + 1] - line.observed[i]) / slot
        _spread(exposure, starts[i], length, length * levels[i])
        _spread(counts, starts[i], min(length, line.bin_width / slot), line.counts[i + 1] - line.counts[i])

    asked = period != AUTO
    factors = np.ones(7 * per_day)
    daily = per_day > 1 and _include(factors, counts, exposure, 1, per_day, days, asked)
    weekly = False
    if period != DAILY and days >= 7 * _FEWEST_CYCLES:
        weekly = _include(factors, counts, exposure, per_day, 7, days / 7, asked)
        if daily:
            weekly |= _include(factors, counts, exposure, 1, 7 * per_day, days / 7, asked)
    if not (daily or weekly):
        return line.observed, NONE
    return _weighted_time(line.observed, starts, slot, factors), WEEKLY if weekly else DAILY


@kernel
def _slots_a_day(bin_width: float, most: float) -> int:
    """The finest division of a day, up to `most` slots, that keeps bins whole."""
    bins = _FINEST_SLOTS
    if bin_width * _MOST_SLOTS_A_DAY > 0.99 * DAY:
        bins = max(round(DAY / bin_width), 1)
    slots = max(int(min(most, bins)), 1)
    while bins % slots:
        slots -= 1
    return slots


@kernel
def _positions(line: Timeline, zone: ZoneOffsets, slot: float) -> Floats:
    """Where each cell starts on the wall clock, in slots from the midnight a day before the first."""
    starts = np.empty(len(line.times) - 1)
    bins_a_day = np.rint(DAY / line.bin_width) if line.bin_width else 0.0
    on_grid = bins_a_day > 0.0 and abs(bins_a_day * line.bin_width / DAY - 1.0) < 1e-3
    rule = 0
    midnight = phase = 0.0
    for i in range(len(starts)):
        time = line.times[i] if i else line.origin
        while rule + 1 < len(zone.since) and zone.since[rule + 1] <= time:
            rule += 1
        wall = time + zone.offsets[rule]
        if i == 0:
            midnight = (np.floor(wall / DAY) - 1.0) * DAY
        elapsed = wall - midnight
        if on_grid:  # free of jitter, and of an offset from the round times
            bins = elapsed * bins_a_day / DAY
            phase = phase if i else bins - np.rint(bins)
            elapsed = np.rint(bins - phase) * DAY / bins_a_day
        starts[i] = max(elapsed / slot, 0.0)
    return starts


@inline
def _spread(slots: Floats, start: float, length: float, amount: float) -> None:
    """Share `amount` evenly over a stretch of slots."""
    first = min(int(start), len(slots) - 1)
    if start + length <= first + 1:
        slots[first] += amount
        return
    for slot in range(first, min(int(start + length) + 1, len(slots))):
        slots[slot] += amount * (min(start + length, slot + 1) - max(start, slot)) / length


@kernel
def _include(
    factors: Floats, counts: Floats, exposure: Floats, group: int, cycle: int, cycles: float, asked: bool
) -> bool:
    """Fit `cycle` more factors, each for `group` slots, and multiply them into the week's `factors` if they recur.

    They are shrunk towards 1 by the share of their spread that noise explains (James and Stein).
    """
    grouped_counts = np.zeros(len(counts) // group)
    grouped_exposure = np.zeros(len(counts) // group)
    for slot in range(len(counts)):
        grouped_counts[slot // group] += counts[slot]
        grouped_exposure[slot // group] += exposure[slot] * factors[slot % len(factors)]
    # With few cycles the noise is itself uncertain. With very many, a rhythm can be certain yet too faint to matter.
    threshold = 1.0 if asked else _RECURS * cycles / (cycles - 1) + _FAINT * cycles / (cycle - 1)
    found, f_ratio = seasonal_factors(grouped_counts, grouped_exposure, cycle, threshold)
    if not f_ratio > threshold:
        return False
    for slot in range(len(factors)):
        factor = found[slot // group % cycle]
        factors[slot] *= max(factor + (1.0 - factor) / f_ratio, _LEAST_FACTOR)
    return True


@kernel
def seasonal_factors(counts: Floats, exposure: Floats, cycle: int, threshold: float) -> tuple[Floats, float]:
    """A factor for each of `cycle` slots, by ratio to a moving average; and their variance over that of the noise.

    A cycle that fits worse than is typical, such as one with a change or a burst in it, gets less weight.
    The fitting stops early if the ratio is far under `threshold`.
    """
    cycles = (len(counts) + cycle - 1) // cycle
    factors = np.ones(cycle)
    weights = np.ones(cycles)
    f_ratio = 0.0
    for round_number in range(_ROUNDS):
        flat = _expected_without_rhythm(counts, exposure, factors)
        slot_counts = np.zeros(cycle)
        slot_flat = np.zeros(cycle)
        all_counts = all_flat = 0.0
        for number in range(cycles):
            for i in range(number * cycle, min((number + 1) * cycle, len(counts))):
                slot_counts[i - number * cycle] += weights[number] * counts[i]
                slot_flat[i - number * cycle] += weights[number] * flat[i]
                all_counts += weights[number] * counts[i]
                all_flat += weights[number] * flat[i]
        if not all_flat > 0.0:
            break
        level = all_counts / all_flat
        signal = 0.0
        fitted = 0
        for slot in range(cycle):
            if slot_flat[slot] > 0.0:
                factors[slot] = slot_counts[slot] / slot_flat[slot] / level
                signal += level * slot_flat[slot] * (factors[slot] - 1.0) ** 2
                fitted += 1
        noise = _reweigh(weights, counts, flat, factors, level, fitted)
        f_ratio = signal / max(fitted - 1, 1) / noise
        if round_number and f_ratio < threshold / 2:
            break
    return factors, f_ratio


@kernel
def _expected_without_rhythm(counts: Floats, exposure: Floats, factors: Floats) -> Floats:
    """Each slot's exposure times the level over one cycle around it."""
    size = len(counts)
    cycle = len(factors)
    running_counts = np.zeros(size + 1)
    running_exposure = np.zeros(size + 1)
    slot = 0
    for i in range(size):
        running_counts[i + 1] = running_counts[i] + counts[i]
        running_exposure[i + 1] = running_exposure[i] + exposure[i] * factors[slot]
        slot = slot + 1 if slot + 1 < cycle else 0
    flat = np.zeros(size)
    for i in range(size):
        start = max(i - cycle // 2, 0)
        end = min(i - cycle // 2 + cycle, size)
        observed = running_exposure[end] - running_exposure[start]
        if observed > 0.0:
            flat[i] = exposure[i] * (running_counts[end] - running_counts[start]) / observed
    return flat


@kernel
def _reweigh(weights: Floats, counts: Floats, flat: Floats, factors: Floats, level: float, fitted: int) -> float:
    """The noise variance under the cycles' `weights`, which are then replaced by the inverse of each one's own."""
    cycle = len(factors)
    noise = log_total = 0.0
    used = 0
    for number in range(len(weights)):
        squares = 0.0
        slots = 0
        for i in range(number * cycle, min((number + 1) * cycle, len(counts))):
            if flat[i] > 0.0:
                squares += (counts[i] - level * flat[i] * factors[i - number * cycle]) ** 2 / (level * flat[i])
                slots += 1
        variance = max(squares / max(slots, 1), 1.0)  # never less than Poisson
        noise += weights[number] * variance * slots
        log_total += math.log(variance) * slots
        used += slots
        weights[number] = variance
    typical = math.exp(log_total / max(used, 1))
    for number in range(len(weights)):
        weights[number] = 1.0 / max(weights[number], typical)
    return noise / (used - fitted) if used > fitted else np.inf


@kernel
def _weighted_time(observed: Floats, starts: Floats, slot: float, factors: Floats) -> Floats:
    """The integral of the week's `factors` over each cell, as a running total that ends where `observed` does."""
    weighted = np.zeros(len(observed))
    for i in range(len(starts)):
        position = starts[i]
        left = (observed[i + 1] - observed[i]) / slot
        total = 0.0
        while left > 0.0:
            part = min(left, np.floor(position) + 1.0 - position)
            total += part * factors[int(position) % len(factors)]
            position = np.floor(position) + 1.0
            left -= part
        weighted[i + 1] = weighted[i] + total
    scale = observed[-1] / weighted[-1]
    for i in range(1, len(weighted)):
        weighted[i] = max(weighted[i] * scale, weighted[i - 1] + TIED * observed[-1])
    return weighted
