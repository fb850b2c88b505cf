"""How likely a candidate is to be an event: a local false discovery rate (Efron 2004).

Noise gives windows whose strengths are standard normal. Those of events follow a power law, so a series with many plain
events has more faint ones still, and a series with none has few. Surges and drops are counted apart.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp.chain.filtering import DROP, SURGE
from duckevents_udfs.mmpp.events.null import Null, is_calm
from duckevents_udfs.mmpp.events.windows import WEAKEST, Candidates
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Floats, inline, kernel
from duckevents_udfs.runtime.vectormath import exp, log

_WINDOWS_A_BIN = 1.5  # about the independent tests that a scan of all widths makes in one direction
_CERTAIN = 30.0  # deviations
_LEAST_ACTIVITY = 0.1
_FEWEST_BINS = 50.0  # that are taken to make a year: monthly data has no more events a bin than weekly data
_PATTERN = 3.0  # plain events; one says nothing of others, and two count in part
_SURELY_NOISE = 0.25  # of the faint windows that the null allows for, if its tails may themselves be events
_LEAST_SEEN = 0.5  # times the plain events: the power law at this rate is about as dense as they are, near the line
_FAINT = 3.0  # deviations, from which the chain proposes nearly every window
_MOST_BREVITY = 4.0
_BREVITY_STEP = 0.25


class Prevalence(NamedTuple):
    """How common events are in a series."""

    surges: float  # that start in a bin
    drops: float
    brevity: float = 0.0  # an event of n bins is n to the power of this times rarer than those rates say


class Yardstick(NamedTuple):
    """What is rare depends on the bin width: a year has more chances of an odd hour than of an odd week."""

    bins_per_year: float
    plain: float  # the strength from which a window is plainly an event


@inline
def credence(strength: float, rate: float, exponent: float) -> float:
    """The probability that a window this strong is an event, where so many of its direction start in a bin."""
    capped = min(max(strength, WEAKEST), _CERTAIN)
    events = rate * exponent / capped * exp(exponent * log(WEAKEST / capped))
    noise = _WINDOWS_A_BIN * exp(-0.5 * capped * capped) / math.sqrt(2.0 * math.pi)
    return 0.0 if strength < WEAKEST else events / (events + noise)


@kernel
def event_probabilities(candidates: Candidates, prevalence: Prevalence, tuning: Tuning) -> Floats:
    """Each candidate's probability: both the chain and the null must believe in it. Events come when it is busy."""
    probability = np.empty(len(candidates.starts))
    rates = np.empty(len(probability))
    for i in range(len(rates)):
        rate = prevalence.surges if candidates.states[i] == SURGE else prevalence.drops
        rates[i] = rate * max(candidates.activity[i], _LEAST_ACTIVITY)
    for i in range(len(rates) if prevalence.brevity else 0):
        rates[i] *= exp(-prevalence.brevity * log(float(candidates.ends[i] - candidates.starts[i])))
    for i in range(len(rates)):
        probability[i] = min(credence(candidates.strength[i], rates[i], tuning.size_exponent), candidates.chain[i], 1.0)
    return probability


def yardstick(bins_per_year: float, tuning: Tuning) -> Yardstick:
    """For bins of which a year has so many."""
    bins_per_year = max(bins_per_year, _FEWEST_BINS)
    return Yardstick(bins_per_year, -NormalDist().inv_cdf(1 / (tuning.plain_years * bins_per_year)))


@kernel
def learn_prevalence(
    candidates: Candidates,
    null: Null,
    mean: Floats,
    information: Floats,
    in_shifts: int,
    scale: Yardstick,
    tuning: Tuning,
) -> Prevalence:
    """From the candidates that noise all but never gives. `in_shifts` is how many bins the rows of shifts take up.

    Events are rare by definition, so where they would fill too much of the time, the long ones are believed less.
    """
    bins = 1e-9
    for t in range(len(information)):
        bins += information[t] > 0.0
    calm = is_calm(null, mean)
    prior = (tuning.calm_events_per_year if calm else tuning.events_per_year) / 2 / scale.bins_per_year
    surges = prior + _events_seen(candidates, SURGE, scale.plain, bins, calm, tuning) / bins
    drops = prior + _events_seen(candidates, DROP, scale.plain, bins, calm, tuning) / bins
    return Prevalence(surges, drops, _brevity(candidates, surges, drops, tuning.most_time * bins - in_shifts, tuning))


@kernel
def _events_seen(candidates: Candidates, state: int, least: float, bins: float, calm: bool, tuning: Tuning) -> float:
    """How many events of a direction lie behind the candidates, of which those from `least` on are plain.

    The power law says how many faint ones go with the plain ones. It is believed only as far as there are more faint
    candidates than noise gives.
    """
    weakest = min(_FAINT, least - 1.0)
    plain = faint = 0.0
    for i in range(len(candidates.starts)):
        if candidates.states[i] == state and candidates.strength[i] > weakest:
            # A candidate counts in part within half a deviation of the line, so that no result hangs on one.
            share = min(max(candidates.strength[i] - least + 0.5, 0.0), 1.0)
            plain += share
            faint += 1.0 - share
    plain = max(plain * min(max((plain - 1) / (_PATTERN - 1), 0.0), 1.0) - tuning.stray_share * bins, 0.0)
    noise = _WINDOWS_A_BIN * bins * 0.5 * math.erfc(weakest / math.sqrt(2.0)) * (1.0 if calm else _SURELY_NOISE)
    faint -= noise + math.sqrt(noise)
    plain_share = (WEAKEST / least) ** tuning.size_exponent
    faint_share = (WEAKEST / weakest) ** tuning.size_exponent - plain_share
    return min(plain / plain_share, max(faint / faint_share, _LEAST_SEEN * plain))


@kernel
def _brevity(candidates: Candidates, surges: float, drops: float, allowed: float, tuning: Tuning) -> float:
    """The least `Prevalence.brevity` at which the likely events fill no more than the `allowed` bins."""
    brevity = 0.0
    while brevity < _MOST_BREVITY:
        probability = event_probabilities(candidates, Prevalence(surges, drops, brevity), tuning)
        flagged = 0
        for i in range(len(probability)):
            flagged += candidates.ends[i] - candidates.starts[i] if probability[i] > 0.5 else 0
        if flagged <= allowed:
            break
        brevity += _BREVITY_STEP
    return brevity
