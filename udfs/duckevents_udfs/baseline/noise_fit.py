"""Learns the noise from the residuals: its law, each slot's share of it, and its scale in time."""

import math
from functools import lru_cache

import numpy as np

from duckevents_udfs.baseline.bins import robust_weight
from duckevents_udfs.baseline.blocks import Blocks
from duckevents_udfs.baseline.families import IDENTITY, POISSON, TINY, Moments
from duckevents_udfs.baseline.grain import Grain
from duckevents_udfs.baseline.noise import FEW, Noise, huber_square
from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.baseline.tuning import SIGNIFICANT
from duckevents_udfs.baseline.units import choose_law, information_of
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel, unsigned, vector_kernel
from duckevents_udfs.stats.medians import MEDIAN_SQUARE, median, running_median

_KURTOSIS = 2.0  # real squared residuals vary about this much more than the family's
_MOST_ABOVE = 2.5  # by which the logarithm of a block's square may pass its neighbours' median
_BORROWED = 0.05  # of a bin's information
_MOST_DISPERSION = 10.0


class NoiseFit:
    """The noise of values that are NaN where they are not learned from. It starts as that of Poisson counts."""

    def __init__(
        self, link: int, series: Series, values: Floats, exposure: Floats, blocks: Blocks, grain: Grain
    ) -> None:
        self.link, self.series, self.values, self.exposure = link, series, values, exposure
        self.blocks, self.grain = blocks, grain
        self.noise = Noise(np.ones(series.calendar.slots), np.full(series.calendar.slots, POISSON))
        self.scale = self.noise.scale_at(0, len(values))
        self._law = (1.0, 0.0)

    def start(self, moments: Moments) -> None:
        """From the median square, in the bins that are busy enough to have one."""
        stride = len(self.values) // 512 | 1
        slope = moments.slope[::stride]
        squares = np.square(self.values[::stride] - moments.mean[::stride]) / slope
        busy = squares if self.link == IDENTITY else squares[slope > self.grain.ratio]
        ratio = median(busy) / MEDIAN_SQUARE if 4 * len(busy) > len(squares) else self.grain.ratio
        self.noise.unit.fill(max(ratio, self.grain.least_unit) if ratio == ratio else self.grain.ratio)

    def update(
        self,
        moments: Moments,
        scatter: Floats | float,
        scores: Floats,
        outside: Floats,
        trusted: Bools,
        error: Floats,
        inflation: float | None,
        anew: bool,
    ) -> None:
        """Fit the bins that are `outside` events. With `anew`, the unit and the scale in time are chosen again too.

        `scatter` is the part of the dispersion that holidays add. Left in, it would make a long holiday seem quiet.
        `inflation` is by how much correlated noise raises the variance of a block's sum. Until that is known days are
        not told apart, or an event on one of a few Mondays would pass for Mondays' noise.
        """
        link, values = self.link, self.values
        squares, weight = _evidence(link, values, moments, scores, outside, trusted)
        in_time = self.noise[2:]
        if anew:
            everyday = moments._replace(dispersion=moments.dispersion - scatter)
            in_time = _over_time(link, values, everyday, self.scale, self.blocks)
            self.scale = Noise(*self.noise[:2], *in_time).scale_at(0, len(values))
            self._law = choose_law(link, values, self.exposure, moments, squares, weight, self.scale, self.grain)
        groups = _slot_groups(self.series.calendar)
        alike = np.full(1 if inflation is None else len(groups), _KURTOSIS)
        alike[1:3] = max(_KURTOSIS, inflation or 0.0)
        slots = self.series.slots
        by_slot = _by_slot(
            link, moments, squares, weight, self.scale, slots, error, groups, alike, self._law, self.grain
        )
        self.noise = Noise(*by_slot, *in_time)


@kernel
def _evidence(
    link: int, values: Floats, moments: Moments, scores: Floats, outside: Floats, trusted: Bools
) -> tuple[Floats, Floats]:
    """Each bin's squared residual, and its weight.

    So that no few carry the noise away, the squares are those of the normal scores, as Huber bounds them. Small counts
    have no such bound, as most of their variance is in their rare values.
    """
    mean, slope, unit, dispersion = moments
    squares, weight = np.empty(len(values)), np.empty(len(values))
    for t in range(len(values)):
        error = values[t] - mean[t]
        bounded = huber_square(scores[t]) * slope[t] * (unit[t] + dispersion[t] * slope[t])
        plenty = (link == IDENTITY) | (slope[t] > FEW * unit[t])
        squares[t] = bounded if plenty & ~trusted[t] else error * error
        own = 1.0 if trusted[t] else robust_weight(link, scores[t], error, unit[t])
        weight[t] = outside[t] * own if error == error else 0.0
    return squares, weight


@lru_cache(64)
def _slot_groups(calendar: Calendar) -> Ints:
    """Shape (G, slots): the slots that share a factor of the noise, from the coarsest grouping to the finest."""
    day, time = np.divmod(np.arange(calendar.slots), calendar.per_day)
    hour = time * min(calendar.per_day, 24) // calendar.per_day
    return np.array([hour] if calendar.days == 1 else [hour, day // 5, day, 2 * hour + day // 5])


@kernel
def _by_slot(
    link: int,
    moments: Moments,
    squares: Floats,
    weight: Floats,
    scale: Floats,
    slots: Ints,
    error: Floats,
    groups: Ints,
    alike: Floats,
    law: tuple[float, float],
    grain: Grain,
) -> tuple[Floats, Floats]:
    """Each slot's unit and dispersion. `error` is the variance of each slot's fit, which makes its residuals small.

    By grouping, `alike` is how many bins hold one bin's worth of evidence, as neighbours share their noise.
    """
    unit, dispersion = law
    sums = np.zeros((4, len(error)))
    for t in range(len(squares)):
        if weight[t] > 0.0:
            slot, slope = unsigned(slots[t]), moments.slope[t]
            variance = slope * (unit + dispersion * slope)
            own = weight[t] * information_of(link, variance, unit)
            leverage = min(error[slot] * slope / (moments.unit[t] + moments.dispersion[t] * slope), 0.5)
            sums[0, slot] += own * (1.0 - leverage)
            sums[1, slot] += own * squares[t] / (variance * scale[min(t, len(scale) - 1)])
            sums[2, slot] += own * (1.0 - leverage) * slope * slope / variance
            sums[3, slot] += own * (1.0 - leverage) * slope
    information = sums[0].sum() + TINY
    overall = sums[1].sum() / information
    counting = unit == grain.quantum
    # Counts are Poisson unless they show otherwise.
    if (
        counting
        and (overall * (1.0 + dispersion * sums[3].sum() / information / unit) - 1.0) * math.sqrt(information) < 2.0
    ):
        dispersion, overall = 0.0, 1.0
    factor = np.full(len(error), overall)
    for grouping in range(len(alike)):
        _refine(factor, sums[1] / alike[grouping], sums[0] / alike[grouping], groups[grouping])
    usual = (sums[2].sum() + TINY) / information
    units, dispersions = np.full(len(error), unit), np.empty(len(error))
    for slot in range(len(error)):
        # Variance / slope^2. A slot that was closed or unobserved has that of the others.
        relative = (sums[0, slot] + _BORROWED) / (sums[2, slot] + _BORROWED * usual)
        relative = relative if link == IDENTITY else min(relative, dispersion + FEW)
        dispersions[slot] = dispersion + (factor[slot] - 1.0) * relative
        if dispersions[slot] < 0.0 and not counting:
            units[slot] = max(unit * factor[slot] * relative / (relative - dispersion), grain.least_unit)
        dispersions[slot] = max(dispersions[slot], POISSON)
        dispersions[slot] = dispersions[slot] if link == IDENTITY else min(dispersions[slot], _MOST_DISPERSION)
    return units, dispersions


@kernel
def _refine(factor: Floats, found: Floats, information: Floats, group: Ints) -> None:
    """Multiply `factor` by each group's ratio of what was found to what it expects, as far as the groups differ."""
    size = group.max() + 1
    ratio, precision = np.zeros(size), np.full(size, TINY)
    for slot in range(len(group)):
        ratio[group[slot]] += found[slot] / (factor[slot] + TINY)
        precision[group[slot]] += information[slot]
    spread = total = TINY
    for cell in range(size):
        spread += (ratio[cell] - precision[cell]) ** 2 / (precision[cell] + 1.0)
        total += precision[cell]
    between = (spread - size - math.sqrt(2.0 * size)) / total
    for slot in range(len(group) if between > 0.0 else 0):
        prior = max(1.0 / between, 1.0)
        factor[slot] *= (ratio[group[slot]] + prior) / (precision[group[slot]] + prior)


def _over_time(link: int, values: Floats, moments: Moments, scale: Floats, blocks: Blocks) -> tuple[Floats, Floats]:
    """The nodes of the noise's scale: one for each stretch in which the residuals' size is plainly not the usual one.

    Events have their full say here, or a stretch of louder noise would pass for a run of them.
    """
    scales = _scales(link, values, moments, scale, blocks.edges, blocks.lasting)
    return (blocks.centres, scales) if len(scales) else (scales, scales)


@vector_kernel
def _scales(link: int, values: Floats, moments: Moments, scale: Floats, edges: Ints, lasting: int) -> Floats:
    """By block, or none if all are 1. Small counts show nothing of the scale."""
    mean, slope, unit, dispersion = moments
    logs = np.empty(len(edges) - 1)
    seen = 0
    for block in range(len(logs)):
        total = known = 0.0
        for t in range(unsigned(edges[block]), unsigned(edges[block + 1])):
            shows = (values[t] == values[t]) & ((link == IDENTITY) | (slope[t] > FEW * unit[t]))
            deviation = math.sqrt(slope[t] * (unit[t] + dispersion[t] * slope[t]))
            total += abs(values[t] - mean[t]) / deviation if shows else 0.0
            known += shows
        present = scale[min(edges[block], len(scale) - 1)]
        logs[block] = math.log(present * (total / known + 1e-3) ** 2) if known else np.nan
        seen += known > 0.0
    if 2 * seen < len(logs) or len(logs) < 4 * lasting:
        return logs[:0]
    local = running_median(logs, lasting)
    sizes = np.empty(len(logs))
    for block in range(len(logs)):
        sizes[block] = (logs[block] - local[block]) ** 2
    error, usual = math.sqrt(median(sizes) / MEDIAN_SQUARE * math.pi / (4 * lasting + 2)), median(local)
    for block in range(len(logs)):
        sizes[block] = (
            math.exp(min(logs[block], local[block] + _MOST_ABOVE) / 2) if logs[block] == logs[block] else np.nan
        )
        local[block] = (local[block] - usual) / (SIGNIFICANT * error + TINY)
    return _by_stretch(local, sizes)


@kernel
def _mean_and_deviation(sizes: Floats, departures: Floats) -> tuple[float, float]:
    """Of the sizes outside any stretch."""
    known, total, squares = TINY, 0.0, 0.0
    for block in range(len(sizes)):
        if abs(departures[block]) <= 0.5 and sizes[block] == sizes[block]:
            known, total, squares = known + 1.0, total + sizes[block], squares + sizes[block] ** 2
    mean = total / known
    return mean, math.sqrt(max(squares / known - mean * mean, 0.0))


@kernel
def _by_stretch(departures: Floats, sizes: Floats) -> Floats:
    """The squares of the mean sizes, relative to the ordinary blocks'; none if all blocks are ordinary.

    A stretch is where the `departures` pass a half on one side, if they pass 1 somewhere in it. Medians of
    logarithms often stray low by chance, so a quiet stretch's mean size must be significant too.
    """
    usual, deviation = _mean_and_deviation(sizes, departures)
    scales = np.zeros(len(sizes))
    ordinary = ordinary_blocks = 0.0
    start = stretches = 0
    while start < len(sizes):
        side = int(departures[start] > 0.5) - int(departures[start] < -0.5)
        end, total, known, most = start, 0.0, 0.0, 0.0
        while end < len(sizes) and int(departures[end] > 0.5) - int(departures[end] < -0.5) == side:
            total += sizes[end] if sizes[end] == sizes[end] else 0.0
            known += sizes[end] == sizes[end]
            most = max(most, abs(departures[end]))
            end += 1
        quiet = usual * known - total > SIGNIFICANT * deviation * math.sqrt(known)
        if most > 1.0 and known and (side > 0 or quiet):
            scales[start:end] = total / known
            stretches += 1
        else:
            ordinary, ordinary_blocks = ordinary + total, ordinary_blocks + known
        start = end
    for block in range(len(scales)):
        scales[block] = (scales[block] * ordinary_blocks / ordinary) ** 2 if scales[block] else 1.0
    return scales if stretches and ordinary_blocks else scales[:0]
