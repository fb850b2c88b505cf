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
