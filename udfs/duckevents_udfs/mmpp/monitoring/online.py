"""The kernel that judges bins in order of time, each by itself and those before it."""

import math
from typing import Any, NamedTuple

import numpy as np

from duckevents_udfs.baseline import families
from duckevents_udfs.baseline.bins import robust_weight, working
from duckevents_udfs.baseline.families import IDENTITY, LOG, TINY
from duckevents_udfs.baseline.noise import HUBER, huber_square
from duckevents_udfs.baseline.tuning import CLIP, WIDEST_NOISE
from duckevents_udfs.mmpp.chain.emissions import least_event, likelihood_ratio
from duckevents_udfs.mmpp.chain.filtering import DROP, LEAST_PROBABILITY, NONE, SURGE
from duckevents_udfs.mmpp.events.null import made_normal
from duckevents_udfs.mmpp.events.prevalence import event_probability
from duckevents_udfs.mmpp.monitoring import alarms as alarm_rules
from duckevents_udfs.mmpp.monitoring import level as levels
from duckevents_udfs.mmpp.monitoring.tuning import (
    BAND_GAIN,
    JUMP_BINS,
    LEAST_SCALE,
    LEAST_WEIGHT,
    NOISE_BLOCKS,
    REPEATS,
    SHAPE_GAIN,
)
from duckevents_udfs.runtime.jit import Floats, Ints, kernel

FILTER = np.dtype(
    (
        np.record,
        [
            ("chain", "f8", 3),  # the probabilities of no event, a surge and a drop
            ("scale", "f8"),  # of the scores
            ("stretch", "f8"),  # of the band, relative to that scale
            ("recent", "f8", JUMP_BINS),  # the last scores
            ("bins", "f8"),  # that the next three were learned from
            ("lag_square", "f8"),  # the mean square of the last scores' mean,
            ("lag_product", "f8"),  # and its mean product with the next score
            ("jump_variance", "f8"),  # of what it does not predict
        ],
    )
)

BAND = 0.95
LEARNED, EXCLUDED, MUTED = range(3)

_STRETCHES = (0.5, 4.0)
_LEAST_JUMP_VARIANCE = 1e-3
_SURELY_OFF = 5.0  # deviations, from which a slot takes all of its error at once
_PRECISE = 25.0  # the precision of a logarithm from which a bin says much about its slot


class State(NamedTuple):
    """All that carries over from one bin to the next. The first three are arrays of one record."""

    filter: Any
    tracker: Any
    alarms: Any
    shape: Floats  # by slot, what is added to its fitted effect
    repeats: Floats  # by slot, the periods running for which it was too high, or (negative) too low


class Fixed(NamedTuple):
    """What stays as it was fitted or asked for."""

    link: int
    whole: bool
    follows: bool  # whether the baseline may move
    block: float  # bins
    bins_per_day: float
    bins_per_year: float
    lasting: float  # blocks after which a change is adopted
    fading: float  # of the trend, in a block
    deviations: float  # an event's least size,
    event_size: float  # unless the user gave one as a total
    freedom: float  # of the scores' tails
    unit: float  # of the average slot
    dispersion: float
    bands: tuple[float, float, float, float]  # the normal scores of the 95% band's ends, and of the one that is wanted
    direction: int
    budget: float


class Tables(NamedTuple):
    """The arrays that stay as they were fitted."""

    steps: Floats  # the variances of `kalman`
    transitions: Floats  # (3, 3)
    prevalence: Floats
    parts: Ints  # by slot
    activity: Floats
    error: Floats


class Arrivals(NamedTuple):
    """The T bins that are to be judged."""

    values: Floats  # NaN where unobserved
    exposure: Floats
    slots: Ints
    eta: Floats  # all terms but the level
    unit: Floats
    dispersion: Floats
    use: Ints  # LEARNED, EXCLUDED or MUTED
    ends_block: Ints
    starts: Floats


EXPECTED, LOW, HIGH, P_EVENT, SIGN, ALARM, ALARM_START = range(7)
"""The rows of what `advance` gives. SIGN is 0 outside events and alarms, and the last two are NaN outside alarms."""


@kernel
def advance(state: State, fixed: Fixed, tables: Tables, bins: Arrivals) -> Floats:
    """Judge the bins and move the state past them. Gives shape (7, T)."""
    own, tracker, alarms = state.filter[0], state.tracker[0], state.alarms[0]
    link = fixed.link
    rows = np.empty((7, len(bins.values)))
    for t in range(len(bins.values)):
        slot, value, exposure, unit = bins.slots[t], bins.values[t], bins.exposure[t], bins.unit[t]
        mean, slope = families.mean_and_slope(link, bins.eta[t] + state.shape[slot] + tracker.level, exposure)
        dispersion = bins.dispersion[t]
        error = (tables.error[slot] + tracker.covariance[0]) / (dispersion + unit / slope)
        dispersion += min(max(error, 0.0), 1.0) * (dispersion + unit / slope)
        unit, dispersion = unit * max(1.0 + min(error, 0.0), 0.5), dispersion * max(1.0 + min(error, 0.0), 0.5)
        deviation = math.sqrt(slope * (unit + dispersion * slope))
        observed = value == value and exposure > 0.0 and bins.use[t] != MUTED
        score = (
            families.normal_score(link, value, exposure, mean, slope, unit, dispersion) / own.scale if observed else 0.0
        )
        fall, rise = families.room(link, exposure, mean)
        fall, rise = (fall / deviation, rise / deviation) if observed else (0.0, 0.0)
        p_event = _filter(own, fixed, tables.transitions, score, fall, rise, deviation)

        # As in `score`, a quiet bin is taken to be as noisy as an average one.
        usual = (
            slope / max(tables.activity[slot] * math.exp(min(state.shape[slot], 80.0)), 1e-12) if link == LOG else slope
        )
        weight = min(deviation / math.sqrt(usual * (fixed.unit + fixed.dispersion * usual)), 1.0)
        precision = (CLIP * CLIP if link == IDENTITY else slope / deviation / own.scale) * observed
        if bins.use[t] == MUTED:
            alarm_rules.end_episode(alarms)
        # Whole days that are off say more than their bins do, and keep an episode going.
        elif fixed.block == 1.0 or tracker.run * alarms.episode < 2.0:
            least = least_event(fixed.deviations, fall, rise)
            alarm_rules.follow_episode(alarms, score, precision, least, fixed.bins_per_day)
        jump = _jump(own, fixed, score, bins.use[t] == LEARNED) if observed else 0.0
        surge, drop = alarm_rules.add_score(alarms, score * weight, jump * weight, precision)
        raised = alarms.count
        alarm_rules.judge(alarms, surge, drop, fixed.direction, fixed.budget, fixed.bins_per_year)
        if alarms.count > raised:
            alarms.start = bins.starts[t]
            alarms.size = max(alarms.size, abs(score) / max(precision, 1.0))

        width = own.scale * own.stretch
        rows[EXPECTED, t] = mean
        rows[LOW, t], rows[HIGH, t] = _band(fixed, 2, width, exposure, mean, slope, unit, dispersion)
        rates = tables.prevalence[0, tables.parts[slot]], tables.prevalence[1, tables.parts[slot]]
        rows[P_EVENT, t], rows[SIGN, t] = _belief(own, fixed, surge, drop, rates)
        rows[SIGN, t] = alarms.sign if alarms.threshold else rows[SIGN, t]
        rows[ALARM, t] = alarms.count if alarms.threshold else np.nan
        rows[ALARM_START, t] = alarms.start if alarms.threshold else np.nan

        if observed and bins.use[t] == LEARNED:
            error = value - mean
            # Among rare counts, doubtful events hold much of the total, and the level would sink without them.
            outside = 1.0 if link != IDENTITY and slope < unit else max(1.0 - p_event, LEAST_WEIGHT)
            trust = outside * robust_weight(link, score, error, unit)
            information, residual = working(link, error, slope, unit, dispersion)
            tracker.observed += value
            tracker.expected += mean
            tracker.exposure += exposure
            tracker.unit = unit
            tracker.precision += trust * information
            tracker.weighted += trust * information * residual
            # Zeros in an event are an outage, which says nothing of the noise.
            if value != 0.0 or link == IDENTITY or alarms.episode >= 0.0 or p_event < 0.5:
                low, high = _band(fixed, 0, width, exposure, mean, slope, unit, dispersion)
                _learn_noise(own, fixed, not low <= value <= high, score, p_event)
            # What is off for a whole period is the level's, or an outage.
            period = max(len(state.shape) / fixed.block, 2.0)
            if fixed.follows and len(state.shape) > 1 and max(abs(tracker.run), tracker.outage) < period:
                share = 1.0 if link == IDENTITY else information / (information + _PRECISE)
                ordinary = SHAPE_GAIN * share * trust * (1.0 - p_event) * residual
                whole = levels.link_error(link, value, mean, exposure, unit)
                _learn_shape(state, slot, score * min(own.scale, 1.0), ordinary, whole)
        if bins.ends_block[t]:
            alarm_rules.age(alarms, fixed.block / fixed.bins_per_year if tracker.exposure else 0.0, fixed.budget)
            if fixed.follows:
                levels.end_block(tracker, link, tables.steps, fixed.lasting, fixed.fading)
            levels.clear_block(tracker)
    return rows


@kernel
def _filter(
    own: Any, fixed: Fixed, transitions: Floats, score: float, fall: float, rise: float, deviation: float
) -> float:
    """One step of the chain's forward filter. Gives the probability of an event."""
    given = fixed.event_size / deviation * (fall + rise > 0.0)
    none = surge = drop = LEAST_PROBABILITY
    for before in range(3):
        none += own.chain[before] * transitions[before, NONE]
        surge += own.chain[before] * transitions[before, SURGE]
        drop += own.chain[before] * transitions[before, DROP]
    surge *= likelihood_ratio(score, given if fixed.event_size else least_event(fixed.deviations, rise, fall))
    drop *= likelihood_ratio(-score, given if fixed.event_size else least_event(fixed.deviations, fall, rise))
    total = none + surge + drop
    own.chain[NONE], own.chain[SURGE], own.chain[DROP] = none / total, surge / total, drop / total
    return (surge + drop) / total


@kernel
def _jump(own: Any, fixed: Fixed, score: float, learns: bool) -> float:
    """How far a score is from what the last few predict, in deviations of the widest noise. 0 if it comes nearer."""
    before = 0.0
    for i in range(JUMP_BINS):
        before += own.recent[i] / JUMP_BINS
        own.recent[i] = own.recent[i + 1] if i + 1 < JUMP_BINS else score
    persistence = min(max(own.lag_product / (own.lag_square + TINY), 0.0), 1.0)
    deviation = math.sqrt(max(own.jump_variance, _LEAST_JUMP_VARIANCE))
    jump = (score - persistence * before) / deviation
    if learns:
        own.bins = min(own.bins + 1.0, NOISE_BLOCKS * fixed.block)
        gain = 1.0 / (own.bins + JUMP_BINS)
        clipped = min(max(before, -HUBER), HUBER)
        own.lag_square += gain * (clipped * clipped - own.lag_square)
        own.lag_product += gain * (clipped * min(max(score, -HUBER), HUBER) - own.lag_product)
        own.jump_variance += gain * (huber_square(jump) - 1.0) * deviation**2
    return jump / WIDEST_NOISE if jump * score > 0.0 and abs(score) > max(abs(before), 1.0) else 0.0


@kernel
def _band(
    fixed: Fixed, first: int, width: float, exposure: float, mean: float, slope: float, unit: float, dispersion: float
) -> tuple[float, float]:
    low = families.quantile(fixed.link, width * fixed.bands[first], exposure, mean, slope, unit, dispersion)
    high = families.quantile(fixed.link, width * fixed.bands[first + 1], exposure, mean, slope, unit, dispersion)
    return families.band_ends(low, high, mean, fixed.whole)


@kernel
def _belief(own: Any, fixed: Fixed, surge: float, drop: float, rates: tuple[float, float]) -> tuple[float, float]:
    """The probability of an event, in which both the chain and the sums must believe, and its sign if it is likely."""
    rising = fixed.direction == SURGE or (fixed.direction != DROP and own.chain[SURGE] > own.chain[DROP])
    strength = made_normal(surge if rising else drop, 0.0, 1.0, fixed.freedom)
    probability = min(
        own.chain[SURGE if rising else DROP], event_probability(strength, rates[0] if rising else rates[1])
    )
    return probability, (1.0 if rising else -1.0) if probability > 0.5 else 0.0


@kernel
def _learn_noise(own: Any, fixed: Fixed, missed: bool, score: float, p_event: float) -> None:
    """The scale by Huber's proposal 2, and the band by adaptive conformal inference (Gibbs and Candès 2021)."""
    stretch = own.stretch * (1.0 + BAND_GAIN / fixed.block * (missed - (1.0 - BAND)))
    own.stretch = min(max(stretch, _STRETCHES[0]), _STRETCHES[1])
    gain = max(1.0 - p_event, LEAST_WEIGHT) / (NOISE_BLOCKS * fixed.block)
    own.scale = max(own.scale * (1.0 + 0.5 * gain * (huber_square(score) - 1.0)), LEAST_SCALE)


@kernel
def _learn_shape(state: State, slot: int, score: float, ordinary: float, whole: float) -> None:
    """Move a slot's shape by its `ordinary` step, or by much of its `whole` error if it is off period after period."""
    sign = 1.0 if score > 0.0 else -1.0
    repeats = max(state.repeats[slot] * sign, 0.0) + 1.0 if abs(score) > HUBER else 0.0
    state.repeats[slot] = sign * repeats
    state.shape[slot] += ordinary if repeats < REPEATS else whole if abs(score) > _SURELY_OFF else whole / 2
