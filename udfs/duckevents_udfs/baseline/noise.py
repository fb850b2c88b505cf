"""Everyday variation: variance = unit * slope + dispersion * slope^2, by slot, times a scale that may change in time.

The unit is 1 for Poisson counts, and about an order's worth for sales. It is measured, so no result depends on whether
sales are in dollars or in cents.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.blocks import Blocks
from duckevents_udfs.baseline.families import IDENTITY, LOG, POISSON, TINY, Moments, count_deviances
from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.tuning import SIGNIFICANT
from duckevents_udfs.runtime.jit import Floats, Ints, inline, kernel, unsigned, vector_kernel
from duckevents_udfs.runtime.vectormath import log
from duckevents_udfs.stats.medians import MEDIAN_SQUARE, median, running_median

FEW = 4.0
"""Units, under which a mean is so small that its values have no lower tail."""

HUBER = 2.0
HUBER_MEAN_SQUARE = 0.9205
"""Deviations at which a score is clipped when noise is measured, and a standard normal variable's mean square then."""

_SAMPLE = 512  # bins from which the unit is chosen
_UNIT_SHARES = (0.001, 0.02, 0.1, 0.3, 0.6, 1.0)  # of the variance, that are tried for it
_COUNTING_EVIDENCE = 4.0  # the log-likelihood by which multiples of a quantum must favour another unit
_APPROXIMATION = 0.15  # the error in that of each small count
_SMALL_SHARE = 0.1
_SHOWN_BY = 10  # values other than zero, from which a sparse series shows its unit
_BORROWED = 0.05  # of a bin's information
_MOST_DISPERSION = 10.0


class Noise(NamedTuple):
    """The first two are by slot. The scale is a line through nodes, and has none if it is always 1."""

    unit: Floats
    dispersion: Floats
    bins: Floats = np.empty(0)
    scales: Floats = np.empty(0)

    def at(self, slots: Ints, first: int) -> tuple[Floats, Floats]:
        """The unit and the dispersion of the bins from number `first` on."""
        unit, dispersion = self.unit.take(slots), self.dispersion.take(slots)
        if not len(self.bins):
            return unit, dispersion
        scale = np.interp(np.arange(first, first + len(slots)), self.bins, self.scales)
        return unit * scale, dispersion * scale

    @property
    def last_scale(self) -> float:
        """At the end of the fit, and from then on."""
        return float(self.scales[-1]) if len(self.scales) else 1.0

    @property
    def is_poisson(self) -> bool:
        """Whether it is that of counts that come one at a time, with nothing added."""
        return bool((self.unit == 1).all() and self.dispersion.max() <= POISSON and not len(self.bins))


class Grain(NamedTuple):
    """What the values say of their noise before any baseline is fitted."""

    ratio: float  # about variance / slope
    least_unit: float
    whole: bool
    quantum: float  # that every value is a whole multiple of, such as 1 or the price of the only item; else 0


@kernel
def grain_of(link: int, values: Floats, exposure: Floats, period: int) -> Grain:
    """From differences a period apart. Where a value is mostly followed by none, it is one unit."""
    lag = period if len(values) >= 3 * period else 1
    stride = (len(values) - lag) // (4 * _SAMPLE) | 1
    ratios, sizes = np.full(len(values) // stride + 1, np.nan), np.full(len(values) // stride + 1, np.nan)
    pairs = some = lone = 0
    for t in range(lag, len(values), stride):
        total = exposure[t] + exposure[t - lag]
        before, after = values[t - lag], values[t]
        if link != IDENTITY and link != LOG and before + after > 0.5 * total:
            before, after = exposure[t - lag] - before, exposure[t] - after
        pairs += before + after == before + after
        if abs(before) + abs(after) > 0.0:
            difference = (after * exposure[t - lag] - before * exposure[t]) * 2.0 / total
            ratios[some] = difference**2 / (total if link == IDENTITY else before + after)
            sizes[some] = max(abs(before), abs(after)) ** 2 / (total if link == IDENTITY else before + after)
            lone += before * after == 0.0
            some += 1
    fractions = 0
    total = exposed = TINY
    for t in range(len(values)):
        fractions += values[t] > np.floor(values[t])
        total += abs(values[t]) if values[t] == values[t] else 0.0
        exposed += exposure[t] if values[t] == values[t] else 0.0
    whole = fractions == 0
    if not some:
        return Grain(1.0, 1.0, whole, 1.0)
    ratio, sparse = median(ratios), (lone / some) ** 2
    if link == IDENTITY:
        sparse *= ratio * some / pairs
    else:
        sparse *= ratio if some >= 2 * _SHOWN_BY else min(ratio, 1.0) if whole else 0.1 * ratio
    # Rounding is noise too, to whole numbers or to a float's digits.
    size = total / exposed
    rounding = (1 / 12 / median(exposure) if whole else 0.0) / (1.0 if link == IDENTITY else max(size, 1.0))
    least = max(sparse, rounding, 1e-12 * size * (size if link == IDENTITY else 1.0))
    return Grain(max(ratio / MEDIAN_SQUARE, least), least, whole, 0.0 if link == IDENTITY else _quantum(values, whole))


@kernel
def _quantum(values: Floats, whole: bool) -> float:
    """By Euclid's algorithm, which gives up once it is down to rounding errors. A few values show nothing of it."""
    quantum = largest = 0.0
    seen = 0
    for value in values:
        if value > 0.0:
            seen += 1
            largest = max(largest, value)
            error = 0.0 if whole else 1e-9 * largest
            while value > error:
                quantum, value = value, abs(quantum - np.rint(quantum / value) * value)
            if quantum == 1.0 if whole else quantum < 1e-3 * largest:
                return 1.0 * whole
    return quantum if seen >= _SHOWN_BY else 1.0 * whole


@inline
def huber_square(score: float) -> float:
    """A score's square, capped so that an event says little; its mean is 1 for a standard normal score."""
    return min(score * score, HUBER * HUBER) / HUBER_MEAN_SQUARE


@inline
def _information(link: int, variance: float, unit: float) -> float:
    """Of a squared residual about its variance. That of a small count is mostly chance."""
    return 1.0 / (2.0 + (0.0 if link == IDENTITY else unit * unit / variance))


@kernel
def bounded_squares(link: int, values: Floats, moments: Moments, scores: Floats) -> Floats:
    """Squared residuals, of which no few can carry the noise away: those of the normal scores, as Huber bounds them.

    Small counts have no such bound, as most of their variance is in their rare values.
    """
    mean, slope, unit, dispersion = moments
    squares = np.empty(len(values))
    for t in range(len(values)):
        bounded = huber_square(scores[t]) * slope[t] * (unit[t] + dispersion[t] * slope[t])
        squares[t] = bounded if link == IDENTITY or slope[t] > FEW * unit[t] else (values[t] - mean[t]) ** 2
    return squares


@vector_kernel
def _dispersion_given(link: int, squares: Floats, slope: Floats, weight: Floats, unit: float, start: float) -> float:
    """By Fisher's scoring."""
    dispersion = start
    for _ in range(3):
        excess = information = TINY
        for t in range(len(squares)):
            variance = slope[t] * (unit + dispersion * slope[t])
            share = slope[t] * slope[t] / variance
            own = weight[t] * _information(link, variance, unit) * share
            excess += own * (squares[t] / variance - 1.0)
            information += own * share
        dispersion = max(dispersion + excess / information, 0.0)
    return dispersion


@vector_kernel
def _likelihood(link: int, sample: Floats, unit: float, dispersion: float) -> float:
    """By the saddlepoint approximation: a mass where a value is at its bound, and a density elsewhere."""
    values, exposure, mean, slope, weight = sample[0], sample[1], sample[2], sample[3], sample[4]
    total = 0.0
    if link == IDENTITY:
        for t in range(len(values)):
            variance = slope[t] * (unit + dispersion * slope[t])
            total += weight[t] * ((values[t] - mean[t]) ** 2 / variance + log(variance))
        return -0.5 * total
    for t in range(len(values)):
        # A share is taken as a count of its rarer outcome.
        turned = link != LOG and mean[t] > 0.5 * exposure[t]
        value = exposure[t] - values[t] if turned else values[t]
        deviance, _ = count_deviances(
            value / unit, max((exposure[t] - mean[t] if turned else mean[t]) / unit, 1e-12), dispersion + POISSON
        )
        density = log(max(value, TINY) * (unit + dispersion * value))
        total += weight[t] * (deviance + (density if value > 0.0 else 0.0))
    return -0.5 * total


@kernel
def choose_law(
    link: int,
    values: Floats,
    exposure: Floats,
    moments: Moments,
    bounded: Floats,
    weight: Floats,
    scale: Floats,
    grain: Grain,
) -> tuple[float, float]:
    """The likeliest unit, and the dispersion that goes with it. The bins' noise is `scale` times theirs."""
    sample = np.empty((6, _SAMPLE))
    n = 0
    for i in range(min(_SAMPLE, len(values))):
        # By the golden ratio, which keeps in step with no period.
        t = i if len(values) <= _SAMPLE else int(i * 0.6180339887498949 % 1.0 * len(values))
        if weight[t] > 0.0:
            own = scale[min(t, len(scale) - 1)]
            value = values[t] if own == 1.0 else moments.mean[t] + (values[t] - moments.mean[t]) / math.sqrt(own)
            sample[0, n], sample[1, n] = value if link == IDENTITY else max(value, 0.0), exposure[t]
            sample[2, n], sample[3, n], sample[4, n] = moments.mean[t], moments.slope[t], weight[t]
            sample[5, n] = bounded[t] / own
            n += 1
    sample = sample[:, :n].copy()
    squares = slopes = slope_squares = small = TINY
    for t in range(n):
        small += sample[0, t] < FEW * grain.quantum
        squares += sample[4, t] * sample[5, t]
        slopes += sample[4, t] * sample[3, t]
        slope_squares += sample[4, t] * sample[3, t] ** 2
    best, law = -np.inf, (grain.least_unit, 0.0)
    for tried in range(len(_UNIT_SHARES) + (grain.quantum > 0.0)):
        counting = tried == len(_UNIT_SHARES)
        unit = grain.quantum if counting else max(_UNIT_SHARES[tried] * squares / slopes, grain.least_unit)
        # Lumps show in small values. Among large ones a unit would only stand in for the slots' own dispersions.
        if tried and not counting and link != IDENTITY and (sample[3] < 2 * FEW * unit).sum() < _SMALL_SHARE * n:
            continue
        start = max(squares - unit * slopes, 0.0) / slope_squares
        dispersion = _dispersion_given(link, sample[5], sample[3], sample[4], unit, start)
        # Where the data cannot tell, the smaller unit stays: its noise keeps in proportion as the level moves.
        likelihood = _likelihood(link, sample, unit, dispersion) + (
            _COUNTING_EVIDENCE + _APPROXIMATION * small if counting else -0.2 * tried
        )
        if likelihood > best:
            best, law = likelihood, (unit, dispersion)
    return law


@lru_cache(64)
def slot_groups(calendar: Calendar) -> Ints:
    """Shape (G, slots): the slots that share a factor of the noise, from the coarsest grouping to the finest."""
    day, time = np.divmod(np.arange(calendar.slots), calendar.per_day)
    hour = time * min(calendar.per_day, 24) // calendar.per_day
    return np.array([hour] if calendar.days == 1 else [hour, day // 5, day, 2 * hour + day // 5])


@kernel
def by_slot(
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
            own = weight[t] * _information(link, variance, unit)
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


def over_time(link: int, values: Floats, moments: Moments, scale: Floats, blocks: Blocks) -> tuple[Floats, Floats]:
    """The nodes of the noise's scale: a running median of the residuals' size, where it is plainly not the usual one.

    Events have their full say here, or a stretch of louder noise would pass for a run of them.
    """
    sizes, known = _residual_sizes(link, values, moments, scale)
    sizes, known = blocks.totals(sizes), blocks.totals(known)
    if 2 * np.count_nonzero(known) < len(known) or len(known) < 4 * blocks.lasting:
        return np.empty(0), np.empty(0)
    logs = 2 * np.log(np.where(known > 0, sizes + 1e-3 * known, np.nan) / (known + TINY))
    local = running_median(logs, blocks.lasting)
    error = median(np.square(logs - local)) / MEDIAN_SQUARE * np.pi / (2 * blocks.lasting + 1)
    change = local - median(local)
    change *= np.maximum(1 - SIGNIFICANT**2 / 2 * error / (change**2 + TINY), 0.0)
    return (blocks.centres, np.exp(change)) if change.any() else (np.empty(0), np.empty(0))


@kernel
def _residual_sizes(link: int, values: Floats, moments: Moments, scale: Floats) -> tuple[Floats, Floats]:
    """In deviations without the present scale; and 1 where that is known. Small counts show nothing of it."""
    mean, slope, unit, dispersion = moments
    sizes, known = np.empty(len(values)), np.empty(len(values))
    for t in range(len(values)):
        known[t] = values[t] == values[t] and (link == IDENTITY or slope[t] > FEW * unit[t])
        variance = slope[t] * (unit[t] + dispersion[t] * slope[t]) / scale[min(t, len(scale) - 1)]
        sizes[t] = abs(values[t] - mean[t]) / math.sqrt(variance) if known[t] else 0.0
    return sizes, known
