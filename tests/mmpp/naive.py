"""Slow, obvious versions of the kernels. Nothing here comes from the package."""

from itertools import groupby, product

import numpy as np
from scipy import special, stats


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


def log_forward_backward(likelihood, transitions):
    """Each bin's posterior, and the log-likelihood. In logarithms, no series is too long."""
    emitted, moved = np.log(likelihood.T), np.log(transitions)
    forward = [np.log(np.linalg.matrix_power(transitions, 4096)[0]) + emitted[0]]
    for row in emitted[1:]:
        forward.append(row + np.logaddexp.reduce(forward[-1][:, None] + moved, axis=0))
    backward = [np.zeros(3)]
    for row in emitted[:0:-1]:
        backward.append(np.logaddexp.reduce(moved + row + backward[-1], axis=1))
    return special.softmax(np.add(forward, backward[::-1]), axis=1), special.logsumexp(forward[-1])


def proposed_runs(scores, posterior):
    """The runs in which a surge or a drop has over 0.1, and whose squared scores that way add up to 4."""
    states = [0 if max(surge, drop) <= 0.1 else 1 if surge > drop else 2 for _, surge, drop in posterior]
    runs = []
    for state, run in groupby(range(len(scores)), key=states.__getitem__):
        bins = list(run)
        if state and sum(scores[t] ** 2 for t in bins if (scores[t] > 0) == (state == 1)) >= 4:
            runs.append([bins[0], bins[-1] + 1, state])
    return runs


def best_window(values, spreads, widths):
    """The largest sum of a window, in its deviations. `spreads` are at widths 1, 2, 4, ..."""
    return max(
        sum(values[start : start + width]) / np.sqrt(width) / np.interp(np.log2(width), range(len(spreads)), spreads)
        for width in widths
        for start in range(len(values) - width + 1)
    )
