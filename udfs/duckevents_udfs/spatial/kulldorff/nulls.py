"""The null hypotheses: what each statistic expects of a study period, and how it draws data sets.

Arrays [M, G, T, I] come in with the latest step first. Only the first W steps can be in a cluster.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.errors import DataError, TooShortError
from duckevents_udfs.runtime.jit import Bools, Floats, Ints
from duckevents_udfs.spatial.panel import weekdays

WEEK = 7

_MAX_URN = 10**9  # NumPy draws without replacement only from fewer cases than this
_MAX_TOTAL = 2.0**62
_TINY = 1e-300  # stands in for a total of zero that is divided by
_ROUNDING = 1e-14  # keeps chances from summing to over 1
_SHUFFLED_PER_CELL = 8  # with up to this many cases a cell, shuffling them is quicker than drawing each cell


class Study(NamedTuple):
    """One analysis, in L layers: see `search`. Arrays [L, W, I] have zeros where unobserved."""

    counts: Floats
    expected: Floats
    cases: Floats  # [L]: in the whole study period; inf if the null does not fix them
    controls_per_case: Floats  # [L]: inf if there are no controls
    share: Floats  # [I]: each location's part of all expected cases, or of all cases and controls
    draw: Callable[[int, int, np.random.Generator], np.ndarray]  # a layer's counts [N, W, I] in N data sets


def study(statistic: str, counts: Floats, weights: Floats | None, depth: int, by_weekday: bool) -> Study:
    """The null for the last `depth` steps. With `by_weekday`, it allows for each location's weekly pattern."""
    baselines = weights.sum() if statistic == "expectation" and weights is not None else 0.0
    if max(np.nansum(counts, axis=(1, 2, 3)).max(), baselines) > _MAX_TOTAL:
        raise DataError("the counts or baselines sum to over the limit of 2^62. Count in larger units.")
    if weights is None:
        return _permutation(counts, depth, WEEK if by_weekday else 1)
    if statistic == "bernoulli":
        return _bernoulli(np.nan_to_num(counts), weights, depth)
    if by_weekday:
        weights = weights * _weekday_factors(counts.sum(axis=1), _standardised(counts, weights))[:, None]
    if statistic == "expectation":
        return _expectation(np.nan_to_num(counts[:, :, :depth]).sum(axis=1), weights.sum(axis=1))
    return _population(counts, weights, depth)


def _expectation(recent: Floats, baselines: Floats) -> Study:
    """Each count is Poisson, with its baseline for a mean (Neill and others 2005)."""
    expected = baselines[:, : recent.shape[1]].copy()

    def poisson(stream: int, sets: int, rng: np.random.Generator) -> Ints:
        return rng.poisson(expected[stream], (sets, *expected.shape[1:]))

    unfixed = np.full(len(recent), np.inf)
    return Study(recent, expected, unfixed, unfixed, _shares(baselines.sum(axis=(0, 1))), poisson)


def _population(counts: Floats, people: Floats, depth: int) -> Study:
    """The cases fall at random, in proportion to the population (Kulldorff 1997, the Poisson model)."""
    cases = np.nansum(counts, axis=(1, 2, 3))
    expected = _standardised(counts, people)
    chances = expected[:, :depth] / np.maximum(cases, 1)[:, None, None]

    def multinomial(stream: int, sets: int, rng: np.random.Generator) -> Ints:
        # NumPy gives the last class, the earlier steps, whatever chance is left.
        drawn = rng.multinomial(int(cases[stream]), np.append(chances[stream] * (1 - _ROUNDING), 0.0), sets)
        return drawn[:, :-1].reshape(sets, *chances.shape[1:])

    recent = np.nan_to_num(counts[:, :, :depth]).sum(axis=1)
    share = _shares(expected.sum(axis=(0, 1)))
    return Study(recent, expected[:, :depth], cases, np.full(len(cases), np.inf), share, multinomial)


def _standardised(counts: Floats, people: Floats) -> Floats:
    """Expected counts [M, T, I] by indirect standardisation: each category's people at its overall rate."""
    rates = np.nansum(counts, axis=(2, 3)) / np.maximum(people.sum(axis=(2, 3)), _TINY)
    return np.einsum("mg,mgti->mti", rates, people)


def _weekday_factors(counts: Floats, expected: Floats) -> Floats:
    """What each location's weekday multiplies its expected counts [M, T, I] by."""
    streams, steps, size = counts.shape
    slots = np.arange(steps) % WEEK
    factors = np.empty((streams, WEEK, size))
    for stream in range(streams):
        level = np.nansum(counts[stream], axis=0) / np.maximum(expected[stream].sum(axis=0), _TINY)
        usual = np.ascontiguousarray(expected[stream] * level)
        own = np.ascontiguousarray(counts[stream])
        weekdays.fit(own, usual, slots, weekdays.thresholds(steps, WEEK, size), factors[stream])
    return factors[:, slots]


def _bernoulli(counts: Floats, people: Floats, depth: int) -> Study:
    """Any of the cases and controls of a category could as well be its cases (Kulldorff 1997, the Bernoulli model)."""
    counts = counts.reshape(-1, *counts.shape[2:])
    people = people.reshape(counts.shape)
    cases = counts.sum(axis=(1, 2))
    everyone = people.sum(axis=(1, 2))
    if everyone.max() > _MAX_TOTAL:
        raise DataError("the cases and controls sum to over the limit of 2^62. Count in larger units.")
    expected = people[:, :depth] * (cases / np.maximum(everyone, 1))[:, None, None]

    def relabel(layer: int, sets: int, rng: np.random.Generator) -> Ints:
        urn = np.append(people[layer, :depth], people[layer, depth:].sum()).astype(np.int64)
        drawn = np.array([_without_replacement(urn, int(cases[layer]), rng) for _ in range(sets)])
        return drawn[:, :-1].reshape(sets, *expected.shape[1:])

    controls_per_case = (everyone - cases) / np.maximum(cases, 1)
    return Study(counts[:, :depth], expected, cases, controls_per_case, _shares(people.sum(axis=(0, 1))), relabel)


def _permutation(counts: Floats, depth: int, period: int) -> Study:
    """Cases keep their locations and swap their times (Kulldorff and others 2005).

    They swap only within a stratum: a category and, with a `period` of 7, a weekday.
    """
    streams, categories, steps, size = counts.shape
    if steps < 2:
        raise TooShortError(
            "too short: the permutation statistic needs at least two steps. Give more, or a population or baseline."
        )
    if (gaps := np.isnan(counts)).any():
        counts = _completed(counts, gaps, depth, period)
    expected = np.zeros((streams, depth, size))
    margins = []
    for slot in range(min(period, depth)):
        by_location = counts[:, :, slot::period].sum(axis=2)
        by_step = counts[:, :, slot:depth:period].sum(axis=3)
        totals = np.maximum(by_location.sum(axis=2, keepdims=True), 1)
        expected[:, slot::period] = np.einsum("mgw,mgi->mwi", by_step, by_location / totals)
        margins.append((by_location.astype(np.int64), by_step.astype(np.int64)))

    def shuffle(stream: int, sets: int, rng: np.random.Generator) -> Floats:
        drawn = np.zeros((sets, depth, size))
        for slot, (by_location, by_step) in enumerate(margins):
            for category in range(categories):
                _add_tables(by_location[stream, category], by_step[stream, category], drawn[:, slot::period], rng)
        return drawn

    recent = counts[:, :, :depth].sum(axis=1)
    share = _shares(counts.sum(axis=(0, 1, 2)))
    return Study(recent, expected, counts.sum(axis=(1, 2, 3)), np.full(streams, np.inf), share, shuffle)


def _add_tables(by_location: Ints, by_step: Ints, tables: Floats, rng: np.random.Generator) -> None:
    """Add to each of tables [N, W, I] a random one, whose steps draw their cases from the locations' totals."""
    size = len(by_location)
    cells = len(by_step) * size
    if by_step.sum() == by_location.sum() <= _SHUFFLED_PER_CELL * cells:
        location = np.repeat(np.arange(size), by_location)
        row_start = np.repeat(np.arange(0, cells, size), by_step)
        for table in tables:
            table += np.bincount(row_start + rng.permutation(location), minlength=cells).reshape(-1, size)
        return
    for table in tables:
        left = by_location.copy()
        for row, cases in zip(table, by_step, strict=True):
            taken = _without_replacement(left, cases, rng)
            row += taken
            left -= taken


def _completed(counts: Floats, gaps: Bools, depth: int, period: int) -> Floats:
    """Shuffling needs a full table, so a gap is credited with the location's usual part of that step's cases.

    A location with a gap in the steps that a prospective scan searches is left out of that stream instead.
    A step with no observation at all is simply empty.
    """
    filled = np.nan_to_num(counts)
    observed = ~gaps
    gaps = gaps & observed.any(axis=3, keepdims=True)
    usual = np.zeros(counts.shape)
    for slot in range(period):
        own = np.s_[:, :, slot::period]
        usual[own] = _product_of_margins(filled[own], observed[own])
    # Rounding the running sum keeps each location's total right.
    completed = filled + np.diff(np.rint(np.cumsum(gaps * usual, axis=2)), axis=2, prepend=0.0)
    if depth == counts.shape[2]:
        return completed
    return completed * ~gaps[:, :, :depth].any(axis=2, keepdims=True)


def _product_of_margins(counts: Floats, observed: Bools, rounds: int = 10) -> Floats:
    """A step's level times a location's share, fitted to the cells that were observed by proportional fitting."""
    share = np.ones(1)
    for _ in range(rounds):
        level = counts.sum(axis=3, keepdims=True) / np.maximum((observed * share).sum(axis=3, keepdims=True), _TINY)
        share = counts.sum(axis=2, keepdims=True) / np.maximum((observed * level).sum(axis=2, keepdims=True), _TINY)
    return np.minimum(level * share, counts.max())


def _without_replacement(urn: Ints, cases: int, rng: np.random.Generator) -> Ints:
    total = int(urn.sum())
    if total < _MAX_URN:
        return rng.multivariate_hypergeometric(urn, min(cases, total))
    # So many cases are as good as normal: a multinomial draw, shrunk to the variance without replacement.
    mean = urn * (cases / total)
    drawn = rng.multinomial(cases, urn / total)
    shrunk = mean + (drawn - mean) * np.sqrt(max(1 - cases / total, 0.0))
    return np.clip(np.rint(shrunk).astype(np.int64), 0, urn)


def _shares(values: Floats) -> Floats:
    return values / max(values.sum(), _TINY)
