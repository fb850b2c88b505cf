"""Updates of the normal counts' law from the bins that are in no event, for every model beyond the paper's.

Correlated, negative-binomial noise has no conjugate updates, so these are estimates: the sampler is then a
stochastic EM. Each uses quasi-likelihood weights 1 / (1 + dispersion * mean), under which a weighted sum
of counts varies like a Poisson count, and so one routine, `pool`, serves them all.

Rates are cross-fitted. Periods take turns among a few folds, and each is judged against the rates of the
other folds, so that no count can explain itself away or, once flagged, confirm itself.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.mmpp import drift, noise
from duckevents_udfs.mmpp.emissions import POISSON
from duckevents_udfs.mmpp.filtering import damped
from duckevents_udfs.mmpp.model import Bins, Pass
from duckevents_udfs.mmpp.pooling import Layers, Sums, pool
from duckevents_udfs.runtime.jit import Bools, Floats, kernel, unsigned

SCALARS = SHARE, CORRELATION, DAMPED, BANDWIDTH, OVERDISPERSED = range(5)

_CLIP = 4.0  # standard deviations, beyond which a residual says no more about correlation
_KURTOSIS = 2.0  # real squared residuals vary about this much more than a gamma's
_MAX_DISPERSION = 10.0
_SIGNIFICANT = 2.0  # standard errors by which a dispersion must pass 0 for 'auto' to leave Poisson
_PLENTY = 25.0  # the squared signal-to-noise ratio of the common dispersion


class Design(NamedTuple):
    days: int
    rate_layers: Layers
    coarse_layers: Layers
    noise: int
    drift: int
    block: int


class Estimates(NamedTuple):
    """`rate` and `doubt` have a row of slots for each fold, and a last one from all the data."""

    rate: Floats
    doubt: Floats
    dispersion: Floats
    sensitivity: Floats
    knots: Floats
    layer_weights: Floats
    scalars: Floats  # indexed by SCALARS


@kernel
def alike(work: Pass, estimates: Estimates) -> tuple[float, float]:
    """The mean share of the noise that is correlated, and how many bins it spans."""
    share, shares, rho = 0.0, work.share, estimates.scalars[CORRELATION]
    for t in range(0, len(shares), 11):
        share += shares[t]
    return share / ((len(shares) + 10) // 11), (1.0 + rho) / (1.0 - rho)


@kernel
def _pool_coarsely(sums: Sums, design: Design, likeness: tuple[float, float], value: Floats) -> None:
    for slot in range(len(value)):
        sums.observed[slot] = max(sums.observed[slot], 0.0)
    plan = design.coarse_layers
    pool(sums, design.days, plan, likeness, value, np.empty(len(value)), np.empty(len(plan)))


@kernel
def update_level(bins: Bins, normal: Bools, design: Design, estimates: Estimates, work: Pass) -> None:
    """Move the level, and how strongly each slot follows it: a summer lifts weekends more than commutes."""
    counts, slots, mean, dispersion = bins.counts, bins.slots, work.laws.mean, work.laws.dispersion
    knots, sensitivity, level = estimates.knots, estimates.sensitivity, work.level
    observed, expected = np.zeros(len(knots)), np.zeros(len(knots))
    moment, leverage = np.zeros(len(sensitivity)), np.zeros(len(sensitivity))
    for knot in range(len(knots)):
        seen = due = 0.0
        for t in range(knot * design.block, min((knot + 1) * design.block, len(mean))):
            if normal[t]:
                weight, slot = 1.0 / (1.0 + dispersion[t] * mean[t]), unsigned(slots[t])
                information, residual = weight * mean[t], weight * (counts[t] - mean[t])
                due += information * sensitivity[slot] ** 2
                seen += (information * sensitivity[slot] + residual) * sensitivity[slot]
                leverage[slot] += information * level[t] ** 2
                moment[slot] += (information * level[t] * sensitivity[slot] + residual) * level[t]
        observed[knot], expected[knot] = seen, due
    if estimates.scalars[BANDWIDTH] > 0.0:
        _pool_coarsely(Sums(moment, leverage), design, alike(work, estimates), sensitivity)
        total = weight = 1e-300
        for slot in range(len(sensitivity)):
            total, weight = total + leverage[slot] * sensitivity[slot], weight + leverage[slot]
        for slot in range(len(sensitivity)):
            sensitivity[slot] = min(max(sensitivity[slot] * weight / total, 0.4), 2.5)
    estimates.scalars[BANDWIDTH] = drift.update(observed, expected, design.drift, knots)
    drift.interpolate(knots, design.block, 0, level)


@kernel
def update_rates(bins: Bins, normal: Bools, design: Design, estimates: Estimates, work: Pass) -> None:
    counts, cells, mean, dispersion = bins.counts, bins.cells, work.laws.mean, work.laws.dispersion
    rate, doubt, slots = estimates.rate, estimates.doubt, len(estimates.dispersion)
    folds = len(rate) // slots - 1
    observed, expected = np.zeros(len(rate)), np.zeros(len(rate))
    for t in range(len(mean)):
        if normal[t]:
            cell = unsigned(cells[t])
            weight = 1.0 / (1.0 + (dispersion[t] - doubt[cell]) * mean[t])
            observed[cell] += weight * counts[t]
            expected[cell] += weight * mean[t]
    for cell in range(len(rate)):
        expected[cell] /= rate[cell]
    others, likeness = Sums(np.empty(slots), np.empty(slots)), alike(work, estimates)
    for fold in range(folds + 1):
        for slot in range(slots):
            seen = watched = 0.0
            for other in range(folds):
                if other != fold:
                    seen, watched = seen + observed[other * slots + slot], watched + expected[other * slots + slot]
            others.observed[slot], others.exposure[slot] = seen, watched
        row = slice(fold * slots, (fold + 1) * slots)
        pool(others, design.days, design.rate_layers, likeness, rate[row], doubt[row], estimates.layer_weights)


@kernel
def update_noise(bins: Bins, normal: Bools, design: Design, estimates: Estimates, work: Pass) -> None:
    """One step of Fisher scoring for the dispersion, pooled across slots; then its correlation in time."""
    counts, slots, mean, dispersion = bins.counts, bins.slots, work.laws.mean, work.laws.dispersion
    by_slot = estimates.dispersion
    excess, information = np.zeros(len(by_slot)), np.zeros(len(by_slot))
    # The evidence is spent by now, and its arrays are warm.
    like, variance = work.evidence.likelihood, work.evidence.variance
    weighted, room, surplus, precisions = like[0], like[1], like[2], variance[0]
    for t in range(len(mean)):
        room[t] = by_slot[unsigned(slots[t])]
    for t in range(len(mean)):
        weight, error = 1.0 / (1.0 + dispersion[t] * mean[t]), counts[t] / mean[t] - 1.0 if normal[t] else 0.0
        precision = precisions[t] = weight * mean[t] if normal[t] else 0.0
        room[t] *= precision
        # Taking off weight * error costs no bias, and removes the skew of small counts.
        surplus[t] = precision * (precision * error * error - weight * error - 1.0 + room[t])
        weighted[t] = min(max(error * math.sqrt(precision), -_CLIP), _CLIP) * math.sqrt(room[t])
    for t in range(len(mean)):
        slot = unsigned(slots[t])
        excess[slot] += surplus[t]
        information[slot] += precisions[t] * precisions[t]

    # A slot counts by what it says about its dispersion's relative size, or the quietest would decide for all.
    total = weight = evidence = 1e-300
    for slot in range(len(by_slot)):
        scale = (by_slot[slot] + POISSON) / (_KURTOSIS * (2.0 + 6.0 * by_slot[slot]))
        evidence += information[slot] / 2.0
        excess[slot], information[slot] = excess[slot] * scale, information[slot] * scale
        total, weight = total + excess[slot], weight + information[slot]
    common = min(total / weight, _MAX_DISPERSION)
    if common * math.sqrt(evidence) <= (_SIGNIFICANT if design.noise == noise.AUTO else 0.0):
        common = 0.0
    # Slots are told apart only on plenty of evidence.
    if common > 0.0 and weight * common > _PLENTY:
        _pool_coarsely(Sums(excess, information), design, alike(work, estimates), by_slot)
        for slot in range(len(by_slot)):
            by_slot[slot] = min(max(by_slot[slot], common / 4.0), _MAX_DISPERSION)
    else:
        for slot in range(len(by_slot)):
            by_slot[slot] = common
    estimates.scalars[OVERDISPERSED] = common > 0.0
    share, rho, typical = noise.correlation(weighted, room)
    estimates.scalars[SHARE], estimates.scalars[CORRELATION] = share, rho
    estimates.scalars[DAMPED] = damped(share * typical, rho)
