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


def path_weights(likelihood, transitions, residual=None, share=0.0, rho=0.0):
    """The joint probability of the counts and each path. Runs of one state share a Gaussian copula."""
    start = np.linalg.matrix_power(transitions, 4096)[0]
    bins, weights = likelihood.shape[1], {}
    for path in product(range(3), repeat=bins):
        weight = start[path[0]] * likelihood[path, range(bins)].prod() * transitions[path[:-1], path[1:]].prod()
        for run in np.split(np.arange(bins), np.flatnonzero(np.diff(path)) + 1) if share else []:
            scores = residual[path[run[0]], run]
            covariance = share * rho ** np.abs(run[:, None] - run) + (1 - share) * np.eye(len(run))
            exponent = scores @ scores - scores @ np.linalg.solve(covariance, scores)
            weight *= np.exp(exponent / 2) / np.sqrt(np.linalg.det(covariance))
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


def correlated_filter(likelihood, residual, transitions, share, rho):
    """P(z(t) | counts so far), a bin at a time, with one Gaussian belief in the shared process for each state."""
    p = np.linalg.matrix_power(transitions, 10**6)[0]
    mean, variance, rows = np.zeros(3), np.ones(3), []
    for like, score, s in zip(likelihood.T, np.nan_to_num(residual.T), share, strict=True):
        spread, surprise = 1 - s + s * variance, score - np.sqrt(s) * mean
        stay = p * np.diag(transitions) * np.exp((score**2 - surprise**2 / spread) / 2) / np.sqrt(spread)
        total = stay + p @ (transitions - np.diag(np.diag(transitions)))
        gain, kept = np.sqrt(s) * variance / spread, stay / total
        mean = rho * (kept * (mean + gain * surprise) + (1 - kept) * np.sqrt(s) * score)
        variance = rho**2 * (kept * variance * (1 - gain * np.sqrt(s)) + (1 - kept) * (1 - s)) + 1 - rho**2
        p = total * like / (total @ like)
        rows.append(p)
    return np.array(rows)
