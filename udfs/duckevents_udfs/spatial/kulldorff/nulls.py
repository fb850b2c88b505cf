"""The null hypotheses of Kulldorff's scan: what each expects, and how each draws data sets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.errors import DataError, TooShortError, UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.counts import Panel
from duckevents_udfs.spatial.panel.places import one_each

_MAX_URN = 10**9  # NumPy draws without replacement only from fewer cases than this
_MAX_TOTAL = 2.0**62


class Study(NamedTuple):
    """One analysis. Arrays [M, W, I] hold its last W steps, the latest first, with zeros where unobserved."""

    counts: Floats
    expected: Floats
    totals: Floats  # [M]: the cases of the whole study period; inf if the null does not fix them
    share: Floats  # [I]: each location's part of all expected cases
    draw: Callable[[int, int, np.random.Generator], np.ndarray]  # a stream's counts [N, W, I] in N data sets


def choose(statistic: str | None, panel: Panel, locations: Table | None) -> tuple[str, Floats | None]:
    """The statistic, and the [M, T, I] populations or baselines that its expected counts follow."""
    series, weights = panel.series, panel.baselines
    peopled = series.has("population") or (locations is not None and locations.has("population"))
    statistic = statistic or ("population" if peopled else "permutation" if weights is None else "expectation")
    if statistic == "permutation":
        if not series.has("time"):
            raise UsageError(
                "no column is recognised as the time, which the permutation statistic needs. "
                "Pass time_col, or population_col or baseline_col for a purely spatial scan."
            )
        return statistic, None
    role = "population" if statistic == "population" and peopled else "baseline"
    if role == "population":
        weights = _populations(panel, locations)
    if weights is None:
        wanted = "population" if statistic == "population" else "baseline"
        raise UsageError(
            f"statistic => '{statistic}' needs a {wanted} column, and none is recognised. "
            f"Pass {wanted}_col => 'its name', or statistic => 'permutation', which needs only cases."
        )
    if (bad := (panel.counts > 0) & ~(weights > 0)).any():
        _, step, location = np.unravel_index(bad.argmax(), bad.shape)
        when = f" at {panel.steps.clock.show(panel.steps.edges[step])}" if series.has("time") else ""
        raise DataError(
            f"location '{panel.places.names[location]}' has cases{when} but no {role}. "
            f"Give it a positive {role}, or filter it out."
        )
    # A floor keeps counts over their expectation finite.
    weights = np.where(weights > 0, np.maximum(weights, 1e-100), 0.0)
    return statistic, np.where(np.isnan(panel.counts), 0.0, weights)


def _populations(panel: Panel, locations: Table | None) -> Floats:
    """A cell with no row, or a NULL, keeps the location's last known population, or else takes its first."""
    series, shape = panel.series, panel.counts.shape
    if not series.has("population"):
        assert locations is not None
        named = keys.keys_like(locations, keys.column_for(locations, series, "location"), panel.places.keys)
        locations.counts("population", whole=False)
        each = one_each(locations, "population", keys.positions(named, panel.places.keys), panel.places.names)
        return np.broadcast_to(each, shape)
    values, people = series.counts("population", whole=False), np.full(shape, np.nan)
    known = (panel.cells >= 0) & ~np.isnan(values)
    cells, values = panel.cells[known], values[known]
    people.flat[cells] = values
    if (differs := people.flat[cells] != values).any():
        raise DataError(
            f"location '{panel.places.names[cells[differs].min() % shape[2]]}' has rows with different populations "
            "in one step. Sum cases and populations with GROUP BY, or pass what separates them as stream_col."
        )
    given = ~np.isnan(people)
    last = np.maximum.accumulate(np.where(given, np.arange(shape[1])[:, None], 0), axis=1)
    people = np.take_along_axis(people, np.maximum(last, given.argmax(axis=1)[:, None]), axis=1)
    # A stream that has no row at a location watches the same people as the others.
    return np.where(np.isnan(people), np.fmax.reduce(people, axis=0), people)


def study(statistic: str, counts: Floats, weights: Floats | None, depth: int) -> Study:
    """From the study period's counts and weights [M, T, I]."""
    counts = counts[:, ::-1]
    recent, totals = np.nan_to_num(counts[:, :depth]), np.nansum(counts, axis=(1, 2))
    if max(totals.max(), weights.sum() if statistic == "expectation" and weights is not None else 0) > _MAX_TOTAL:
        raise DataError("the counts or baselines sum to over the limit of 2^62. Count in larger units.")
    if weights is None:
        return _permutation(counts, recent, totals)
    weights = weights[:, ::-1]
    if statistic == "expectation":
        expected = weights[:, :depth].copy()

        def poisson(stream: int, sets: int, rng: np.random.Generator) -> Ints:
            return rng.poisson(expected[stream], (sets, *expected.shape[1:]))

        return Study(recent, expected, np.full(len(totals), np.inf), _shares(weights.sum(axis=(0, 1))), poisson)

    whole = np.maximum(weights.sum(axis=(1, 2)), 1e-300)
    chances = weights[:, :depth] / whole[:, None, None]

    def multinomial(stream: int, sets: int, rng: np.random.Generator) -> Ints:
        # NumPy gives the last class, the earlier steps, whatever chance is left.
        drawn = rng.multinomial(int(totals[stream]), np.append(chances[stream] * (1 - 1e-14), 0.0), sets)
        return drawn[:, :-1].reshape(sets, *chances.shape[1:])

    share = _shares((totals / whole) @ weights.sum(axis=1))
    return Study(recent, chances * totals[:, None, None], totals, share, multinomial)


def _permutation(counts: Floats, recent: Floats, totals: Floats) -> Study:
    """Cases keep their locations and swap their times."""
    if counts.shape[1] < 2:
        raise TooShortError(
            "too short: the permutation statistic needs at least two steps. Give more, or a population or baseline."
        )
    # Shuffling needs a full table. So a location with a gap among the recent steps is left out of that stream,
    # and one with an earlier gap is credited with its usual count there, so as not to seem to have risen.
    depth = recent.shape[1]
    gaps = np.isnan(counts)
    if gaps.any():
        counts = _completed(counts, gaps, depth)
        recent, totals = counts[:, :depth].copy(), counts.sum(axis=(1, 2))
    by_location, by_step = counts.sum(axis=1), recent.sum(axis=2)
    expected = by_step[:, :, None] * by_location[:, None] / np.maximum(totals, 1)[:, None, None]

    def shuffle(stream: int, sets: int, rng: np.random.Generator) -> Floats:
        drawn = np.zeros((sets, *recent.shape[1:]))
        for one in drawn:
            left = by_location[stream].astype(np.int64)
            for w, cases in enumerate(by_step[stream].astype(np.int64)):
                one[w] = taken = _without_replacement(left, cases, rng)
                left -= taken
        return drawn

    return Study(recent, expected, totals, _shares(by_location.sum(axis=0)), shuffle)


def _completed(counts: Floats, gaps: np.ndarray, depth: int) -> Floats:
    """A step with no observation at all is simply empty."""
    filled, blank = np.nan_to_num(counts), gaps.all(axis=2, keepdims=True)
    usual = filled.sum(axis=1, keepdims=True) / np.maximum((~gaps).sum(axis=1, keepdims=True), 1)
    gaps = gaps & ~blank
    # Rounding the running sum keeps each location's total right.
    credit = np.diff(np.rint(np.cumsum(gaps * usual, axis=1)), axis=1, prepend=0.0)
    return (filled + credit) * ~gaps[:, :depth].any(axis=1, keepdims=True)


def _without_replacement(urn: Ints, cases: int, rng: np.random.Generator) -> Ints:
    total = int(urn.sum())
    if total < _MAX_URN:
        return rng.multivariate_hypergeometric(urn, min(cases, total))
    # So many cases are as good as normal: a multinomial draw, shrunk to the variance without replacement.
    mean = urn * (cases / total)
    drawn = mean + (rng.multinomial(cases, urn / total) - mean) * np.sqrt(max(1 - cases / total, 0.0))
    return np.clip(np.rint(drawn).astype(np.int64), 0, urn)


def _shares(values: Floats) -> Floats:
    return values / max(values.sum(), 1e-300)
