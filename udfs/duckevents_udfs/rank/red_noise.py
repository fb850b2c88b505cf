"""p_correlated: the chance that a search of the series' own correlated noise finds as much as an event.

The noise is white noise plus a damped random walk, AR(1), of unknown share and correlation length. It is learned from
the points outside the event, so an event does not inflate its own noise. The likelihood treats Haar wavelet
coefficients as independent, and so needs only their mean square at each scale.

A few seasons say little about drift that lasts a season. So no one model is chosen: the scan's p-value is averaged
over the posterior of a grid of them. It is the values that are judged, not the ranks, in which a huge event and a
slight drift look alike.

Nor can the other seasons vouch for the calibration of this one. So a window that is whole seasons may also have an
offset of its own, which no number of points averages away.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.rank.clumping import Extent, p_scan
from duckevents_udfs.rank.records import FIRM, Events
from duckevents_udfs.rank.seasons import seasonal_share
from duckevents_udfs.runtime.jit import Bools, Floats, Stop, kernel, stopped, vector_kernel
from duckevents_udfs.stats.scales import NORMAL_DECILE, quartile_scale
from duckevents_udfs.stats.sorting import Order, sorted_among

# The prior. Correlation lengths double from the shortest to twice the series, and all models are equally likely.
_SHORTEST_LENGTH = 0.5  # points
_RED_SHARES = np.append(1.0 / (1.0 + np.exp(-np.arange(-4.0, 7.0))), 1.0)  # of the variance, even in log odds
_WHITE_PRIOR = 0.15  # the chance of no correlation at all
_SEASON_OFFSET = 0.5  # the deviation of the level between seasons, in deviations of the noise

_FEWEST_QUIET = 4  # points from which to learn the noise
_WILD = 2.5  # standard deviations from the running median
_SKEW_NOISE = 2.3  # about 1.2 standard errors of a normal sample's skew, times the root of its size
_MOST_LOPSIDED = 10.0  # the ratio of the two tails' lengths
_LARGEST = 1e12  # standard deviations, so that squares stay finite
_TYPICAL_LEVEL = 1e-3  # over the points searched: about the p of a window whose p_scan is 0.05


class Curve(NamedTuple):
    """A piece's points, their running median, the order that sorts them, and the longest gap within a season."""

    times: Floats
    values: Floats
    smooth: Floats
    order: Order
    season_gap: float


class Spectrum(NamedTuple):
    """At scales of 1, 2, 4 ... points: the mean square of the Haar coefficients, and how many are independent."""

    power: Floats
    counts: Floats


@kernel
def fill_p_correlated(curve: Curve, events: Events, extent: Extent, stop: Stop) -> None:
    """Fill in p_correlated for one piece's events, which come strongest first."""
    quiet = np.ones(extent.n, np.bool_)
    for event in events[: _count_real(curve, events, extent, stop)]:
        _take_out(quiet, event)
    for event in events:
        if stopped(stop):
            return
        outside = quiet.copy()
        _take_out(outside, event)
        event.p_correlated = max(_p_value(curve, outside, event, extent), event.p_scan)


@kernel
def _count_real(curve: Curve, events: Events, extent: Extent, stop: Stop) -> int:
    """How many of the leading events are not noise, by Rosner's procedure for several outliers.

    Two events would each make the other look ordinary. So the last event that is firm, once it and all the
    stronger ones are taken out, vouches for those too. Half of the points must be left.
    """
    if len(events) < 2:
        return 0
    for count in range(len(events), 0, -1):
        if events[count - 1].p_scan > FIRM or stopped(stop):
            continue
        quiet = np.ones(extent.n, np.bool_)
        taken = 0
        for event in events[:count]:
            _take_out(quiet, event)
            taken += event.width
        if 2 * taken <= extent.n and _p_value(curve, quiet, events[count - 1], extent) < FIRM:
            return count
    return 0


@kernel
def _take_out(quiet: Bools, event: np.void) -> None:
    """Mark an event's points as not quiet."""
    start = event["start"] - event["first"]
    for i in range(start, start + event["width"]):
        quiet[i] = False


@kernel
def _p_value(curve: Curve, quiet: Bools, event: np.void, extent: Extent) -> float:
    """The chance of an event's excess over the quiet points, in noise like theirs. 0 if they have no noise."""
    rising = sorted_among(curve.values, curve.order, quiet, event["sign"])
    if len(rising) < _FEWEST_QUIET:
        return 1.0
    if rising[0] == rising[-1]:
        return 0.0
    heights = _normalised(curve, rising, event["sign"])
    sums = np.zeros(len(rising) + 1)
    count = 0
    for i in range(len(heights)):
        if quiet[i]:
            sums[count + 1] = sums[count] + heights[i]
            count += 1
    spectrum = _haar_spectrum(sums)
    if spectrum.power[0] == 0.0:
        return 0.0
    start = event["start"] - event["first"]
    offset, width, excess = _core(heights[start : start + event["width"]], sums[count] / count)
    if excess <= 0.0:
        return 1.0
    calibration = _SEASON_OFFSET * seasonal_share(curve.times, curve.season_gap, start, event["width"])
    return _posterior_p(spectrum, (start + offset, width), excess, calibration, extent)


@kernel
def _normalised(curve: Curve, rising: Floats, sign: int) -> Floats:
    """The values times the sign, made nearer to standard normal. `rising` holds the quiet ones, sorted.

    Wild points are pulled in to the running median. If the quiet points have a long tail on the event's side, that
    side is shortened by the inverse of Tukey's g transformation, which makes a lognormal tail normal.
    """
    n = len(rising)
    centre = 0.5 * (rising[(n - 1) // 2] + rising[n // 2])
    scale = quartile_scale(rising)
    if scale == 0.0:
        scale = rising[-1] - rising[0]
    upper = rising[n - 1 - n // 10] - centre
    lower = max(centre - rising[n // 10], upper / _MOST_LOPSIDED)
    skew = 0.0
    if upper > lower > 0.0:
        skew = math.log(upper / lower) / NORMAL_DECILE - _SKEW_NOISE / math.sqrt(n)

    heights = np.empty(len(curve.values))
    for i in range(len(heights)):
        smooth = min(max((sign * curve.smooth[i] - centre) / scale, -_LARGEST), _LARGEST)
        heights[i] = min(max((sign * curve.values[i] - centre) / scale, smooth - _WILD), smooth + _WILD)
    if skew > 0.0:
        for i in range(len(heights)):
            if heights[i] > 0.0:
                heights[i] = math.log1p(skew * heights[i]) / skew
    return heights


@kernel
def _core(heights: Floats, level: float) -> tuple[int, int, float]:
    """The start, width and mean excess over `level` of a window, or of its core if that stands out more.

    Ranks make a window as wide as an event's faintest wings, which dilute its mean. The core is the run with the
    greatest sum above that mean (Kadane's algorithm).
    """
    mean = 0.0
    for height in heights:
        mean += height / len(heights)
    start = width = first = 0
    best = running = 0.0
    for i in range(len(heights)):
        if running <= 0.0:
            first = i
            running = 0.0
        running += heights[i] - mean
        if running > best:
            best = running
            start = first
            width = i + 1 - first
    excess = mean - level
    if width > 0 and (excess + best / width) * math.sqrt(width) > excess * math.sqrt(len(heights)):
        return start, width, excess + best / width
    return 0, len(heights), excess


@vector_kernel
def _haar_spectrum(sums: Floats) -> Spectrum:
    """The spectrum of the points whose running sums these are, from the coefficients at every shift."""
    n = len(sums) - 1
    levels = int(math.log2(n))
    spectrum = Spectrum(np.empty(levels), np.empty(levels))
    for level in range(levels):
        scale = 1 << level
        middles = sums[scale:]
        ends = sums[2 * scale :]
        total = 0.0
        for i in range(len(ends)):
            total += (ends[i] - 2.0 * middles[i] + sums[i]) ** 2
        spectrum.power[level] = total / (len(ends) * 2 * scale)
        spectrum.counts[level] = n / (2 * scale)
    return spectrum


@kernel
def _posterior_p(
    spectrum: Spectrum, window: tuple[int, int], excess: float, calibration: float, extent: Extent
) -> float:
    """The scan's p-value for a window's mean excess over the other points, averaged over the models of the noise.

    The window is a start and a width. `calibration` is the deviation of an error that all of its points share.
    """
    start, width = window
    n = extent.n
    reference = math.log(_TYPICAL_LEVEL / (n * extent.repeats))
    trials = p_scan(reference, extent) / math.exp(reference)
    lengths = int(math.log2(2 * n / _SHORTEST_LENGTH)) + 1
    models = lengths * len(_RED_SHARES)
    log_weights = np.empty(models + 1)
    chances = np.empty(models + 1)

    white = width * (n - width) / n  # the variance of the window's sum less its share of the total
    red_power = np.ones(len(spectrum.power))
    log_likelihood, variance = _fit(spectrum, red_power, 0.0)
    log_weights[models] = log_likelihood + math.log(models * _WHITE_PRIOR / (1.0 - _WHITE_PRIOR))
    chances[models] = _scan_tail(excess / math.sqrt(variance / white + calibration**2), spectrum, trials)
    for row in range(lengths):
        length = _SHORTEST_LENGTH * 2.0**row
        for level in range(len(red_power)):
            scale = 1 << level
            red_power[level] = (4.0 * _sum_variance(scale, length) - _sum_variance(2 * scale, length)) / (2 * scale)
        red = _contrast_variance(start, width, n, length)
        for column, share in enumerate(_RED_SHARES):
            model = row * len(_RED_SHARES) + column
            log_weights[model], variance = _fit(spectrum, red_power, share)
            noise = variance * ((1.0 - share) * white + share * red) / white**2
            chances[model] = _scan_tail(excess / math.sqrt(noise + calibration**2), spectrum, trials)

    greatest = -np.inf
    for log_weight in log_weights:
        greatest = max(greatest, log_weight)
    total = mean = 0.0
    for model in range(models + 1):
        weight = math.exp(log_weights[model] - greatest)
        total += weight
        mean += weight * chances[model]
    return mean / total


@kernel
def _fit(spectrum: Spectrum, red_power: Floats, share: float) -> tuple[float, float]:
    """A model's log-likelihood, with the noise's variance integrated out, and that variance's estimate."""
    squares = freedom = 0.0
    # The counts halve from each scale to the next, so nested roots give the determinant with one logarithm.
    root = 1.0
    for level in range(len(red_power) - 1, -1, -1):
        expected = 1.0 - share + share * red_power[level]
        squares += spectrum.counts[level] * spectrum.power[level] / expected
        freedom += spectrum.counts[level]
        root = expected * math.sqrt(root)
    variance = squares / freedom
    return -0.5 * (spectrum.counts[0] * math.log(root) + freedom * math.log(variance)), variance


@kernel
def _scan_tail(deviate: float, spectrum: Spectrum, trials: float) -> float:
    """The chance that one of so many trials passes a Student's t deviate, whose tail is Wallace's approximation."""
    freedom = 2.0 * spectrum.counts[0] - spectrum.counts[-1]
    normal = math.sqrt((freedom - 0.5) * math.log1p(deviate * deviate / freedom))
    return -math.expm1(-trials * 0.5 * math.erfc(normal / math.sqrt(2.0)))


@kernel
def _sum_variance(points: int, length: float) -> float:
    """The variance of a sum of neighbours, in AR(1) noise of variance 1 and this correlation length."""
    decay = -math.expm1(-1.0 / length)  # one less the correlation of two neighbours
    return (points * (2.0 - decay) + 2.0 * (1.0 - decay) * math.expm1(-points / length) / decay) / decay


@kernel
def _contrast_variance(start: int, width: int, n: int, length: float) -> float:
    """In the same noise, the variance of a window's sum less its share of the sum of all n points."""
    after = n - start - width
    with_before = _sum_variance(start + width, length) - _sum_variance(start, length)
    with_after = _sum_variance(width + after, length) - _sum_variance(after, length)
    share = width / n
    return _sum_variance(width, length) - share * (with_before + with_after) + share**2 * _sum_variance(n, length)
