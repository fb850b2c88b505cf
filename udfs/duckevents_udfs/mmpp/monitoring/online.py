"""The kernel that judges bins in order of time, each by itself and those before it."""

import math
from typing import Any, NamedTuple

import numpy as np

from duckevents_udfs.mmpp.baseline.slots import winsorised
from duckevents_udfs.mmpp.chain.emissions import least_drop, least_surge, likelihood_ratio, normal_score
from duckevents_udfs.mmpp.chain.filtering import DROP, LEAST_PROBABILITY, NONE, SURGE
from duckevents_udfs.mmpp.events.credence import credence
from duckevents_udfs.mmpp.events.null import huber_square, made_normal
from duckevents_udfs.mmpp.monitoring import alarms as alarm_rules
from duckevents_udfs.mmpp.monitoring import level as levels
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel
from duckevents_udfs.stats.tails import amount_quantile

CORE = np.dtype(
    (
        np.record,
        [
            ("next_bin", "f8"),  # the lattice's number for the first bin that is not yet judged
            ("chain", "f8", 3),  # the filtered probabilities of no event, a surge and a drop
            ("scale", "f8"),  # of the scores
            ("band", "f8"),  # the score that 95% of bins stay within, relative to that scale
            # The rest is fixed.
            ("unit", "f8"),
            ("whole", "f8"),
            ("block", "f8"),  # bins
            ("block_start", "f8"),  # the number of a bin that starts a block
            ("bins_per_day", "f8"),
            ("bins_per_year", "f8"),
            ("follows", "f8"),  # whether the baseline may move
            ("deviations", "f8"),  # an event's least size,
            ("event_size", "f8"),  # unless the user gave one as a count
            ("event_rates", "f8", 2),
            ("size_exponent", "f8"),
            ("freedom", "f8"),  # of the scores' tails
            ("average_rate", "f8"),
            ("average_dispersion", "f8"),
        ],
    )
)

BAND = 0.95
BAND_SCORE = 1.96

_NOISE_BLOCKS = 60.0  # that the scale of the noise is learned over
_LEAST_SCALE = 0.7  # counts that are steadier than the model are no reason for an alarm
_BAND_GAIN = 0.03  # the band widens by this share for a block of misses
_BAND_RANGE = (1.0, 4.0)
_SHAPE_GAIN = 0.08  # the share of a slot's error that goes into its shape, once a period
_REPEATS = 3.0  # periods running in which a slot must be off before an event is taken for its new shape
_REPEAT_GAIN = 0.5
_RUN = 2.0  # blocks running that are off, from which the level may be changing
_CLIP = 3.0
_LEAST_CALM = 0.2  # the weight of a bin in an event, so that a level that has gone wrong is still pulled back


class State(NamedTuple):
    """All that carries over from one bin to the next. The first three are arrays of one record."""

    core: Any
    tracker: Any
    alarms: Any
    shape: Floats  # by slot, the factor on its fitted rate
    repeats: Floats  # by slot, the periods running for which it was too high, or (negative) too low


class Fitted(NamedTuple):
    """What stays as it was fitted. The first three are by slot."""

    rate: Floats
    rate_variance: Floats
    dispersion: Floats
    transitions: Floats  # (9,)


class Arrivals(NamedTuple):
    """The T bins from `next_bin` on."""

    counts: Floats  # NaN where unobserved
    slots: Ints
    factor: Floats  # the exposure, times the effects of dates and covariates
    variance: Floats  # of that factor, relative to its square
    learn: Bools


EXPECTED, LOW, HIGH, P_EVENT, SIGN, ALARM = range(6)
"""The rows of what `advance` gives. SIGN is 0 outside events and alarms, and ALARM is NaN outside alarms."""


@kernel
def advance(state: State, fitted: Fitted, bins: Arrivals, direction: int, budget: float, widening: float) -> Floats:
    """Judge the bins and move the state past them. Gives shape (6, T).

    `widening` is the width of the band that is wanted, relative to the 95% band.
    """
    core = state.core[0]
    tracker = state.tracker[0]
    alarms = state.alarms[0]
    rows = np.empty((6, len(bins.counts)))
    level = math.exp(tracker.log)
    for t in range(len(bins.counts)):
        slot = bins.slots[t]
        count = bins.counts[t] / core.unit
        rate = fitted.rate[slot] / core.unit * state.shape[slot]
        mean = min(max(bins.factor[t] * rate * level, 1e-12), 1e18)
        dispersion = fitted.dispersion[slot] + fitted.rate_variance[slot] + bins.variance[t]
        observed = count >= 0.0 and bins.factor[t] > 0.0
        score = normal_score(count, mean, dispersion) / core.scale if observed else 0.0
        p_event = _filter(core, fitted.transitions, score, mean, dispersion, observed)

        # As in `score`, a quiet bin is taken to be as noisy as an average one.
        usual = mean / rate * core.average_rate
        weight = math.sqrt(
            min(mean * (1.0 + dispersion * mean) / (usual * (1.0 + core.average_dispersion * usual)), 1.0)
        )
        learned = observed and bins.learn[t]
        information = mean / (1.0 + dispersion * mean) if observed else 0.0
        precision = math.sqrt(information) / core.scale
        # Whole days that are off say more than their bins do, and keep an episode going.
        if core.block == 1.0 or tracker.run * alarms.episode < _RUN:
            alarm_rules.follow_episode(
                alarms, score, precision, least_drop(core.deviations, information), core.bins_per_day
            )
        surge, drop = alarm_rules.add_score(alarms, score * weight, precision)
        alarm_rules.judge(alarms, surge, drop, direction, budget, core.bins_per_year)

        rows[EXPECTED, t] = mean * core.unit
        rows[LOW, t], rows[HIGH, t] = _band(core, mean, dispersion, widening)
        rows[P_EVENT, t], rows[SIGN, t] = _belief(core, surge, drop, direction)
        rows[SIGN, t] = alarms.sign if alarms.threshold else rows[SIGN, t]
        rows[ALARM, t] = alarms.count if alarms.threshold else np.nan

        if learned:
            clipped = winsorised(count, mean, dispersion, _CLIP * core.scale)
            # Among rare counts, doubtful events hold much of the total, and the level would sink without them.
            calm = 1.0 if mean < 1.0 and count > 0.0 else max(1.0 - p_event, _LEAST_CALM * (count > 0.0))
            levels.add_bin(tracker, count, clipped, mean, calm)
            # Zeros in an event are an outage, which teaches nothing.
            if count > 0.0 or alarms.episode >= 0.0 or p_event < 0.5:
                _learn_noise(core, bins.counts[t], mean, dispersion, score, p_event)
                if core.follows and len(state.shape) > 1 and abs(tracker.run) < _RUN:
                    _learn_shape(state, slot, count, clipped, mean, dispersion, score, p_event)
        core.next_bin += 1.0
        if (core.next_bin - core.block_start) % core.block == 0.0:
            alarm_rules.age(alarms, core.block / core.bins_per_year if tracker.expected else 0.0, budget)
            if not core.follows:
                tracker.expected = 0.0
            levels.end_block(tracker)
            level = math.exp(tracker.log)
    return rows


@kernel
def _filter(core: Any, transitions: Floats, score: float, mean: float, dispersion: float, observed: bool) -> float:
    """One step of the chain's forward filter. Gives the probability of an event."""
    surge = drop = 1.0
    if observed and core.event_size:
        size = core.event_size / core.unit / math.sqrt(mean * (1.0 + dispersion * mean))
        surge = likelihood_ratio(score, size)
        drop = likelihood_ratio(-score, size)
    elif observed:
        information = mean / (1.0 + dispersion * mean)
        surge = likelihood_ratio(score, least_surge(core.deviations, information))
        drop = likelihood_ratio(-score, least_drop(core.deviations, information))
    none = _predicted(core, transitions, NONE)
    surge *= _predicted(core, transitions, SURGE)
    drop *= _predicted(core, transitions, DROP)
    total = none + surge + drop
    core.chain[NONE] = none / total
    core.chain[SURGE] = surge / total
    core.chain[DROP] = drop / total
    return (surge + drop) / total


@kernel
def _predicted(core: Any, transitions: Floats, state: int) -> float:
    total = LEAST_PROBABILITY
    for before in range(3):
        total += core.chain[before] * transitions[3 * before + state]
    return total


@kernel
def _band(core: Any, mean: float, dispersion: float, widening: float) -> tuple[float, float]:
    z = core.band * core.scale * widening
    low = min(amount_quantile(mean, dispersion, -z), mean) * core.unit
    high = max(amount_quantile(mean, dispersion, z), mean) * core.unit
    if core.whole:
        return min(np.rint(low), np.floor(mean * core.unit)), max(np.rint(high), np.ceil(mean * core.unit))
    return low, high


@kernel
def _belief(core: Any, surge: float, drop: float, direction: int) -> tuple[float, float]:
    """The probability of an event, in which both the chain and the sums must believe, and its sign if it is likely."""
    rising = direction == SURGE or (direction != DROP and core.chain[SURGE] > core.chain[DROP])
    strength = made_normal(surge if rising else drop, 0.0, 1.0, core.freedom)
    state = SURGE if rising else DROP
    probability = min(core.chain[state], credence(strength, core.event_rates[state - 1], core.size_exponent))
    return probability, (1.0 if rising else -1.0) if probability > 0.5 else 0.0


@kernel
def _learn_noise(core: Any, count: float, mean: float, dispersion: float, score: float, p_event: float) -> None:
    """The scale by Huber's proposal 2, and the band by adaptive conformal inference (Gibbs and Candès 2021)."""
    low, high = _band(core, mean, dispersion, 1.0)
    missed = 0.0 if low <= count <= high else 1.0
    band = core.band * (1.0 + _BAND_GAIN / core.block * (missed - (1.0 - BAND)))
    core.band = min(max(band, _BAND_RANGE[0]), _BAND_RANGE[1])
    gain = max(1.0 - p_event, 0.25) / (_NOISE_BLOCKS * core.block)
    core.scale = max(core.scale * (1.0 + 0.5 * gain * (huber_square(score) - 1.0)), _LEAST_SCALE)


@kernel
def _learn_shape(
    state: State, slot: int, count: float, clipped: float, mean: float, dispersion: float, score: float, p_event: float
) -> None:
    """Move a slot's shape a little towards an ordinary count, and far towards one that is off period after period."""
    sign = 1.0 if score > 0.0 else -1.0
    off = abs(score) * min(state.core[0].scale, 1.0) > BAND_SCORE
    repeats = max(state.repeats[slot] * sign, 0.0) + 1.0 if off else 0.0
    state.repeats[slot] = sign * repeats
    if repeats >= _REPEATS:
        change = ((count + 1.0) / (mean + 1.0)) ** _REPEAT_GAIN
    else:
        # A small or noisy count says less about its slot.
        information = mean / (1.0 + dispersion * mean)
        change = 1.0 + _SHAPE_GAIN * (1.0 - p_event) * information / (information + 25.0) * (clipped / mean - 1.0)
    state.shape[slot] = min(max(state.shape[slot] * change, 1e-6), 1e6)
