"""How likely a candidate is to be an event: one minus a local false discovery rate (Efron 2004).

Noise gives windows whose strengths are standard normal. Those of events follow a power law, so a series with many
significant events has faint ones too, and they come at the same times of day. Surges and drops are counted apart.
"""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.mmpp import tuning
from duckevents_udfs.mmpp.chain.filtering import SURGE
from duckevents_udfs.mmpp.events.null import GAUSSIAN, Null
from duckevents_udfs.mmpp.events.windows import WEAKEST, Candidates
from duckevents_udfs.mmpp.tuning import SIZE_EXPONENT, TIMING_EVENTS
from duckevents_udfs.runtime.jit import Floats, Ints, inline, kernel
from duckevents_udfs.runtime.vectormath import exp, log

Prevalence = Floats
"""Shape (2, parts): how many surges and drops start for each test that noise makes, in each part of the day."""

USUAL_TESTS = 1.5
"""About the independent tests that a scan of all widths makes for each bin and direction, as counted in simulations."""

_MOST_TESTS = 3.8  # where the bins share no noise, and are not small counts
_MOST_PARTS = 24
_INDEPENDENT = 3.0  # standard errors by which the spread of four bins' sum must pass 1, to show that they share noise
_CERTAIN = 30.0  # deviations
_FEWEST_BINS = 50.0  # that are taken to make a year: monthly data has no more events a bin than weekly data
_NEAR = 1.5  # times the significant strength, up to which an event is evidence of fainter ones,
_FAINT = 0.72  # and from which the chain proposes nearly every window
_LEAST_ACTIVITY = 0.1


@lru_cache(64)
def parts_of(calendar: Calendar) -> Ints:
    """By slot, its part of the day, or of a period that has no days."""
    return np.arange(calendar.slots) % calendar.per_day * min(calendar.per_day, _MOST_PARTS) // calendar.per_day


def by_activity(calendar: Calendar, activity: Floats) -> Floats:
    """By part, how common events are taken to be before any is seen: they come when it is busy."""
    parts = parts_of(calendar)
    return np.maximum(np.bincount(parts, activity) / np.bincount(parts), _LEAST_ACTIVITY)


@inline
def event_probability(strength: float, rate: float) -> float:
    """Of a window this strong, where events of its direction have this prevalence."""
    capped = min(max(strength, WEAKEST), _CERTAIN)
    events = rate * SIZE_EXPONENT / capped * exp(SIZE_EXPONENT * log(WEAKEST / capped))
    noise = exp(-0.5 * capped * capped) / math.sqrt(2.0 * math.pi)
    return 0.0 if strength < WEAKEST else events / (events + noise)


@kernel
def event_probabilities(candidates: Candidates, prevalence: Prevalence, slots: Ints, parts: Ints) -> Floats:
    """Each candidate's probability: both the chain and the null must believe in it."""
    probability = np.empty(len(candidates.starts))
    for i in range(len(probability)):
        start, end = candidates.starts[i], candidates.ends[i]
        rate = 0.0
        for t in range(start, end):
            rate += prevalence[candidates.states[i] - SURGE, parts[slots[t]]] / (end - start)
        probability[i] = min(event_probability(candidates.strength[i], rate), candidates.chain[i], 1.0)
    return probability


@lru_cache(64)
def _significance(bins_per_year: float) -> float:
    return -NormalDist().inv_cdf(1 / (tuning.SIGNIFICANT_YEARS * bins_per_year))


def learn_prevalence(
    candidates: Candidates, null: Null, bins: float, plenty: float, calendar: Calendar, slots: Ints, usual: Floats
) -> Prevalence:
    """From the candidates among so many observed bins, of which some have `plenty`. `usual` is `by_activity`'s."""
    bins_per_year = max(calendar.bins_per_year, _FEWEST_BINS)
    spread = float(null.spreads[min(2, len(null.spreads) - 1)])
    independent = spread < 1 + _INDEPENDENT * math.sqrt(2 / bins)
    # The tails of small counts cannot be measured.
    textbook = independent and null.freedom == GAUSSIAN and 2 * plenty > bins
    expected = (tuning.TEXTBOOK_EVENTS_PER_YEAR if textbook else tuning.EVENTS_PER_YEAR) * bins / bins_per_year
    if not independent:
        expected = max(expected, tuning.EVENTS_A_SERIES * min(bins / _FEWEST_BINS, 1.0))
    tests = max(plenty * _MOST_TESTS / spread**2, bins * USUAL_TESTS)
    least = _significance(bins_per_year)
    return _events_by_part(candidates, least, tests, expected / 2, slots, parts_of(calendar), usual) / tests


@kernel
def _events_by_part(
    candidates: Candidates, least: float, tests: float, expected: float, slots: Ints, parts: Ints, usual: Floats
) -> Floats:
    """How many events of each direction lie behind the candidates, were all parts of the day like this one.

    Those from `least` on are significant. The power law says how many faint ones go with those just over that line; far
    stronger ones say nothing of them, and nor does a single one. It is believed less if few faint ones are there.
    """
    events = np.zeros((2, len(usual)))
    near, faint = np.zeros(2), np.zeros(2)
    for i in range(len(candidates.starts)):
        strength, side = candidates.strength[i], candidates.states[i] - SURGE
        # A candidate counts in part within half a deviation of a line, so that no result hangs on one.
        significant = min(max(strength - least + 0.5, 0.0), 1.0)
        near[side] += significant * min(max(_NEAR * least - strength + 0.5, 0.0), 1.0)
        faint[side] += (1.0 - significant) * (strength > _FAINT * least)
        for t in range(candidates.starts[i], candidates.ends[i] if significant else 0):
            events[side, parts[slots[t]]] += significant / (candidates.ends[i] - candidates.starts[i])
    noise = tests * 0.5 * math.erfc(_FAINT * least / math.sqrt(2.0))
    above = (WEAKEST / least) ** SIZE_EXPONENT
    near_share, faint_share = above * (1.0 - _NEAR**-SIZE_EXPONENT), above * (_FAINT**-SIZE_EXPONENT - 1.0)
    for side in range(2):
        total = most = max(near[side] - 1.0, 0.0) / near_share
        for _ in range(8):
            true_faint = faint[side] * total * faint_share / (total * faint_share + noise)
            total = min((most * near_share + true_faint) / (near_share + faint_share), most)
        seen = events[side].sum()
        # Events that are all far over the line show that the power law does not hold.
        believed = min((near[side] + 1.0) / (seen * near_share / above + 1.0), 1.0)
        for part in range(len(usual)):
            timing = (events[side, part] * len(usual) + TIMING_EVENTS * usual[part]) / (seen + TIMING_EVENTS)
            events[side, part] = believed * (expected + total) * timing
    return events
