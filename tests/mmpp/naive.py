"""Slow, obvious versions of the kernels. Nothing here comes from the package."""

from itertools import product

import numpy as np
from scipy import stats


def law(mean, dispersion):
    return stats.poisson(mean) if dispersion < 1e-12 else stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


def split_terms(count, sign, mean, dispersion, size, shape):
    """P(N0 = count - sign * i) P(NE = i), for i = 0, 1, ..."""
    parts = np.arange(int(count + 40 * size + 10 * mean + 100))
    return law(mean, dispersion).pmf(count - sign * parts) * law(size, 1 / shape).pmf(parts)


def likelihoods(count, mean, dispersion, size, shape):
    """The paper's p(N | z), for no event, a surge and a drop."""
    events = [split_terms(count, sign, mean, dispersion, size, shape).sum() for sign in (1, -1)]
    return np.array([law(mean, dispersion).pmf(count), *events])


def path_weights(likelihood, transitions):
    """The joint probability of the counts and each path."""
    start = np.linalg.matrix_power(transitions, 4096)[0]
    bins, weights = likelihood.shape[1], {}
    for path in product(range(3), repeat=bins):
        weight = start[path[0]] * likelihood[path, range(bins)].prod() * transitions[path[:-1], path[1:]].prod()
        weights[path] = weight
    return weights


def marginals(weights):
    total = np.zeros((len(next(iter(weights))), 3))
    for path, weight in weights.items():
        total[range(len(path)), path] += weight
    return total / sum(weights.values())


def whittaker(values, weights, penalty):
    second = np.diff(np.eye(len(values)), 2, axis=0)
    return np.linalg.solve(np.diag(weights) + penalty * second.T @ second, weights * values)


def running_median(values, reach):
    """The window holds 2 reach + 1 known values, and stops sliding at the ends."""
    known = [value for value in values if not np.isnan(value)]
    width = min(2 * reach + 1, len(known))
    starts = [min(max(place - reach, 0), len(known) - width) for place in range(len(known))]
    return [np.median(known[start : start + width]) for start in starts]


def best_window(values, spreads, widths):
    """The largest sum of a window, in its deviations. `spreads` are at widths 1, 2, 4, ..."""
    return max(
        sum(values[start : start + width]) / np.sqrt(width) / np.interp(np.log2(width), range(len(spreads)), spreads)
        for width in widths
        for start in range(len(values) - width + 1)
    )


def neighbours_shape(counts, mean, period, memory, prior):
    """For Poisson counts: each bin's relative error as the other periods predict it, the nearer counting more."""
    shape = []
    for t in range(len(counts)):
        others = [u for u in range(t % period, len(counts), period) if u != t]
        weights = memory ** (np.abs(np.array(others) - t) // period - 1)
        shape.append(weights @ (counts - mean)[others] / (weights @ mean[others] + prior * mean[t]))
    return np.array(shape)
