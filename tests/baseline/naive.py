"""Slow, obvious versions of the baseline's kernels, as dense matrices. Nothing here comes from the package."""

import numpy as np
from scipy import linalg


def autoregressive(size, memory, variance):
    """The covariance of a stationary AR(1) process with this variance."""
    return variance * linalg.toeplitz(memory ** np.arange(size))


def level_and_passing(size, steps, slope_memory, passing_memory):
    """The prior covariances of the level, which starts from zero, and of the passing variation."""
    before = np.tril(np.ones((size, size)), -1)
    slopes = autoregressive(size, slope_memory, steps[1] / (1 - slope_memory**2))
    level = before @ (steps[0] * np.eye(size) + slopes) @ before.T
    return level, autoregressive(size, passing_memory, steps[2] / (1 - passing_memory**2))


def regression(values, precision, columns, priors, level, passing):
    """The coefficients, their variances, the level and the passing variation, from the observed values."""
    seen = precision > 0
    own = np.linalg.inv((level + passing)[np.ix_(seen, seen)] + np.diag(1 / precision[seen]))
    covariance = np.linalg.inv(columns[seen].T @ own @ columns[seen] + np.diag(1 / priors))
    coefficients = covariance @ columns[seen].T @ own @ values[seen]
    weights = own @ (values - columns @ coefficients)[seen]
    return coefficients, np.diag(covariance), level[:, seen] @ weights, passing[:, seen] @ weights


def ridge(columns, values, precision, prior):
    """The posterior means and variances of effects with this prior covariance."""
    covariance = np.linalg.inv(columns.T @ (precision[:, None] * columns) + np.linalg.inv(prior))
    return covariance @ columns.T @ (precision * values), np.diag(covariance)


def hats(bins, spacing, knots):
    """The columns of a line through evenly spaced knots."""
    return np.maximum(1 - np.abs(bins[:, None] / spacing - np.arange(knots)), 0)


def running_median(values, reach):
    """The window holds 2 reach + 1 known values, and stops sliding at the ends."""
    known = [value for value in values if not np.isnan(value)]
    width = min(2 * reach + 1, len(known))
    starts = [min(max(place - reach, 0), len(known) - width) for place in range(len(known))]
    return [np.median(known[start : start + width]) for start in starts]
