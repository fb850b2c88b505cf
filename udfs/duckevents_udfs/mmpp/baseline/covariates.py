"""Covariates, such as the weather: each has a broken line of its own on the log scale.

They are fitted to what the level and the slots leave unexplained, of both the counts and themselves (Speckman 1988).
So it is a warm day for the time of year that teaches the effect of warmth, and not that summers are busy.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.errors import DataError
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

_KNOT_SHARES = (0.0, 0.02, 0.15, 0.5, 0.85, 0.98, 1.0)
_PRIOR_DEVIATION = 0.5  # of the change in the log count from one knot to the next
_REWEIGHTINGS = 4
_SMALL_COUNT = 5.0


class Response(NamedTuple):
    """The log factor at each knot, and its variance over the data, which is what a missing value leaves open."""

    knots: Floats
    logs: Floats
    variance: float


def fit(
    covariates: dict[str, Floats],
    counts: Floats,
    mean: Floats,
    learn: Bools,
    slots: Ints,
    window: int,
    dispersion: float,
    tuning: Tuning,
) -> dict[str, Response]:
    """The responses that multiply `mean`. The level is taken to follow whatever lasts `window` bins."""
    knots = {name: _knots(name, values[learn]) for name, values in covariates.items()}
    bins = np.flatnonzero(learn)
    counts = counts[bins]
    mean = mean[bins]
    design = np.empty((sum(len(own) - 1 for own in knots.values()), len(bins)))
    ramps = ((covariates[name][bins], *ends) for name, own in knots.items() for ends in pairwise(own))
    for row, (values, low, high) in zip(design, ramps, strict=True):
        row[:] = _unexplained(np.clip((values - low) / (high - low), 0, 1), bins, slots[bins], window)

    rises = np.zeros(len(design))
    for _ in range(_REWEIGHTINGS):
        fitted = mean * np.exp(rises @ design)
        residual = np.log((counts + _SMALL_COUNT) / (fitted + _SMALL_COUNT)) * (1 + _SMALL_COUNT / fitted)
        residual = _unexplained(np.minimum(residual, 20.0), bins, slots[bins], window)
        precision = fitted / (1 + dispersion * fitted)
        scale = max(np.median(precision * residual**2) / 0.455, 1 / (1 + dispersion * np.median(fitted)))
        weights = (
            precision / scale * (tuning.level_freedom + 1) / (tuning.level_freedom + precision * residual**2 / scale)
        )
        weighted = design * weights
        information = weighted @ design.T + np.eye(len(design)) / _PRIOR_DEVIATION**2
        rises += np.linalg.solve(information, weighted @ residual - rises / _PRIOR_DEVIATION**2)

    responses = {}
    for name, own in knots.items():
        own_rises, rises = rises[: len(own) - 1], rises[len(own) - 1 :]
        logs = np.concatenate([[0.0], np.cumsum(own_rises)])
        effects = np.interp(covariates[name][bins], own, logs)
        responses[name] = Response(own, logs - np.nanmean(effects), float(np.nanvar(effects)))
    return responses


def _knots(name: str, values: Floats) -> Floats:
    """At quantiles of the values. Where one value is most of them, as no rain is, at those of the others too."""
    values = values[~np.isnan(values)]
    if not len(values) or values.min() == values.max():
        found = f"is always {values[0]:g}" if len(values) else "has no values"
        raise DataError(f'covariate "{name}" {found}, so it can explain nothing. Leave it out of covariates.')
    knots = np.quantile(values, _KNOT_SHARES, method="nearest")
    others = values[values != knots[len(knots) // 2]]
    if len(others) < len(values) / 2:
        knots = np.concatenate(
            [knots[[0, len(knots) // 2, -1]], np.quantile(others, [0.25, 0.6, 0.95], method="nearest")]
        )
    return np.unique(knots)


def _unexplained(values: Floats, bins: Ints, slots: Ints, window: int) -> Floats:
    """The values less their slot's mean, and less the mean of those within `window` bins; 0 for NaN."""
    known = ~np.isnan(values)
    values = np.where(known, values, 0.0)
    values -= known * (np.bincount(slots, values) / np.maximum(np.bincount(slots, known), 1))[slots]
    low = np.searchsorted(bins, bins - window)
    high = np.searchsorted(bins, bins + window, "right")
    totals, sizes = (np.concatenate([[0.0], np.cumsum(terms)]) for terms in (values, known))
    return values - known * (totals[high] - totals[low]) / np.maximum(sizes[high] - sizes[low], 1)


def factor(responses: dict[str, Response], covariates: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Each bin's factor, and its relative variance. Beyond the values that were seen, a line levels off."""
    logs = variance = np.zeros(1)
    for name, response in responses.items():
        values = covariates[name]
        unknown = np.isnan(values)
        logs = logs + np.where(unknown, 0.0, np.interp(values, response.knots, response.logs))
        variance = variance + unknown * response.variance
    return np.exp(logs), variance
