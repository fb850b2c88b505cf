"""The band: quantiles of the series' own residuals, as far as it has enough of them to differ from the family's."""

from statistics import NormalDist

import numpy as np

from duckevents_udfs.baseline import families
from duckevents_udfs.baseline.families import Moments
from duckevents_udfs.baseline.model import Baseline, usable_exposure
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.runtime.jit import Floats, kernel
from duckevents_udfs.stats import tails

LEVELS = np.array([-2.576, -1.96, -1.0, 1.0, 1.96, 2.576])
"""The normal scores at which the residuals' quantiles are kept."""

_SHARES = np.array([NormalDist().cdf(level) for level in LEVELS])
_PRIOR_BINS = 1.0  # beyond each quantile, that are taken to have been as the family says


def quantiles(model: Baseline, series: Series, moments: Moments, weight: Floats) -> Floats:
    """The residuals at `LEVELS`, as normal scores. Each bin counts by its weight."""
    scores = _scores(
        model.link, series.values, usable_exposure(series), moments, model.cycle_variance.take(series.slots)
    )
    kept = np.flatnonzero((weight > 0) & (scores == scores))
    if not len(kept):
        return LEVELS.copy()
    order = kept[np.argsort(scores[kept])]
    cumulative = np.cumsum(weight[order])
    found = np.interp(_SHARES * cumulative[-1], cumulative - weight[order] / 2, scores[order])
    beyond = np.minimum(_SHARES, 1 - _SHARES) * cumulative[-1]
    return LEVELS + (found - LEVELS) * beyond / (beyond + _PRIOR_BINS)


def scores_for(table: Floats, credible: float) -> tuple[float, float]:
    """The normal scores of a band's ends. Beyond the table they keep in proportion."""
    z = tails.normal_quantile(credible)
    stretch = max(z / LEVELS[-1], 1.0)
    below, above = stretch * np.interp([-z, z], LEVELS, table)
    return float(below), float(above)


def ends(model: Baseline, table: Floats, series: Series, moments: Moments, credible: float) -> Floats:
    """Shape (2, T): the range of each bin's total. It allows for the error in the fit."""
    moments = moments._replace(dispersion=moments.dispersion + model.cycle_variance.take(series.slots))
    if model.link == families.LOG and model.whole and model.noise.is_poisson:
        return np.array(tails.count_interval(moments.mean, moments.dispersion, tails.normal_quantile(credible)))
    return families.band(model.link, *scores_for(table, credible), usable_exposure(series), moments, model.whole)


@kernel
def _scores(link: int, values: Floats, exposure: Floats, moments: Moments, error: Floats) -> Floats:
    """As they would be had each bin been left out of the fit. NaN where the mean is too small to have a lower tail."""
    mean, slope, unit, dispersion = moments
    scores = np.empty(len(values))
    for t in range(len(values)):
        score = families.cube_root_score(link, values[t], exposure[t], mean[t], slope[t], unit[t], dispersion[t])
        leverage = min(error[t] * slope[t] / (unit[t] + dispersion[t] * slope[t]), 0.5)
        scores[t] = score / np.sqrt(1.0 - leverage) if link == families.IDENTITY or slope[t] > unit[t] else np.nan
    return scores
