"""The yearly season: a few harmonics, each kept only as far as the years agree on it."""

import numpy as np

from duckevents_udfs.data.clock import YEAR
from duckevents_udfs.mmpp.baseline.blocks import Blocks, pilot_precision
from duckevents_udfs.mmpp.baseline.shifts import Step
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Floats

HARMONICS = 4
"""The finest has a quarter of a year, so a holiday fortnight stays an event."""

_AGREEMENT = 2.0  # a harmonic is dropped if its square is under this many squared standard errors
_MEDIAN_ERROR = 1.48**2 * np.pi / 2  # from the squared median deviation to n times the median's variance


def _waves(times: Floats, harmonics: int) -> Floats:
    """Shape (harmonics, n): e^(2πi k t / year) for k = 1, 2, ..."""
    return np.cumprod(np.tile(np.exp(2j * np.pi * times / YEAR), (harmonics, 1)), axis=0)


def fit(blocks: Blocks, times: Floats, steps: list[Step], lasting: int, tuning: Tuning) -> Floats:
    """The cosine and sine coefficients of the log factor, in pairs; empty if the years agree on nothing.

    `times` holds the middle of each block.
    """
    per_year = round(YEAR * (len(times) - 1) / (times[-1] - times[0]))
    precision = pilot_precision(blocks)
    residual = np.nan_to_num(blocks.log_ratio - blocks.pilot)
    values = blocks.pilot + residual * np.minimum(
        (tuning.level_freedom + 1) / (tuning.level_freedom + precision * residual**2), 1
    )
    for step in steps:
        # A step would leave a sawtooth behind in the next lines, which would pass for a season.
        before = np.median((values - blocks.trend)[step.start - lasting // 2 : step.start])
        after = np.median((values - blocks.trend)[step.end : step.end + lasting // 2])
        progress = np.clip((np.arange(len(values)) - step.start + 1) / (step.end - step.start + 1), 0, 1)
        values -= (after - before) * progress
    # Growth from one year to the next is free of any season.
    slopes = (values[per_year:] - values[:-per_year]) / per_year
    values -= np.cumsum(np.pad(slopes, (per_year // 2, per_year - per_year // 2), "edge"))

    waves = _waves(times, min(HARMONICS, per_year // 6))
    design = np.vstack([np.stack([waves.real, waves.imag], 1).reshape(-1, len(times)), np.ones(len(times))])
    years = []
    for start in np.linspace(0, len(times) - per_year, round(len(times) / per_year)).astype(int):
        known = start + np.flatnonzero(precision[start : start + per_year])
        if len(known) > per_year / 2:
            part = design[:, known]
            ridge = np.diag([1.0] * (len(design) - 1) + [0.0]) * (per_year - len(known)) / 100
            years.append(np.linalg.solve(part @ part.T + ridge, part @ values[known])[:-1].reshape(-1, 2))
    if len(years) < 2:
        return np.empty(0)
    middle = np.median(years, axis=0)
    error = _MEDIAN_ERROR * np.median(np.sum((years - middle) ** 2, axis=2), axis=0) / len(years)
    kept = np.maximum(1 - _AGREEMENT * error / (np.sum(middle**2, axis=1) + 1e-300), 0)
    return (middle * kept[:, None]).ravel() if kept.any() else np.empty(0)


def factor(coefficients: Floats, times: Floats) -> Floats:
    """The season at these times."""
    angle = times * (2 * np.pi / YEAR)
    logs = np.zeros(len(times))
    for harmonic, (cosine, sine) in enumerate(coefficients.reshape(-1, 2), 1):
        if cosine or sine:
            logs += np.hypot(cosine, sine) * np.cos(harmonic * angle - np.arctan2(sine, cosine))
    return np.exp(logs)
