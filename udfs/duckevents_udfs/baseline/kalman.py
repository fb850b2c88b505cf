"""The joint fit of the level and all columns, a row for each block.

    value[b] = level[b] + passing[b] + columns[b] @ coefficients + noise[b]
    level[b + 1] = level[b] + slope[b] + a step        slope and passing each fade, and take a step of their own

The passing variation is fitted, and then left out of the expectation. Without it, errors that neighbouring blocks
share would make the level too rough. Ordered by time the system is banded, so a Kalman filter solves it in linear time,
with the columns as a border (de Jong 1991). Each penalty's variance is learned by Fellner and Schall's update.
"""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.tuning import PASSING_MEMORY, SLOPE_MEMORY, THRIFT
from duckevents_udfs.runtime.jit import Floats, Ints, inline, kernel, vector_kernel

LEVEL, SLOPE, PASSING, NOISE = range(4)
"""The entries of `Variances.steps`. The last multiplies the noise that the blocks' precisions imply."""

WIDE = 0
"""The group of columns whose prior is not learned."""

_LEAST_FREEDOM = 0.003  # that a vanished term keeps, so that it can come back
_JITTER = 1e-12

Symmetric = tuple[float, float, float, float, float, float]
"""A 3 by 3 matrix over (level, slope, passing), as entries 00, 01, 02, 11, 12 and 22."""


class Problem(NamedTuple):
    """B blocks and P columns."""

    values: Floats
    precision: Floats  # 0 where a block is unobserved
    trust: Floats  # how much of an observation each block counts for, in learning the noise
    columns: Floats  # (B, P)
    groups: Ints  # (P,): columns of one group share a prior variance
    within: Floats  # (P + 1, P + 1): the cross products of the columns and the values within the blocks


class Variances(NamedTuple):
    """What `solve` learns, in place."""

    steps: Floats
    priors: Floats  # by group
    reach: float  # the fewest blocks over which the level may average; inf for no level
    learns_level: bool  # if not, the level is as rough as `reach` allows


class Solution(NamedTuple):
    """The posterior means, and what a forecast starts from."""

    coefficients: Floats
    variances: Floats  # of the coefficients
    states: Floats  # (3, B): level, slope and passing variation
    covariance: Symmetric  # of the states, one block after the last
    freedom: float  # the effective degrees of freedom of the level and the columns


@inline
def observed(p: Symmetric, noise: float) -> tuple[Symmetric, tuple[float, float, float], float]:
    """The states' covariance after an observation, its gains, and the precision of its innovation."""
    m0, m1, m2 = p[0] + p[2], p[1] + p[4], p[2] + p[5]
    f = 1.0 / (m0 + m2 + noise)
    k0, k1, k2 = m0 * f, m1 * f, m2 * f
    after = (p[0] - k0 * m0, p[1] - k0 * m1, p[2] - k0 * m2, p[3] - k1 * m1, p[4] - k1 * m2, p[5] - k2 * m2)
    return after, (k0, k1, k2), f


@inline
def advanced(p: Symmetric, level: float, slope: float, passing: float) -> Symmetric:
    """The states' covariance one block on, given the variances of their steps."""
    return (
        p[0] + 2.0 * p[1] + p[3] + level,
        SLOPE_MEMORY * (p[1] + p[3]),
        PASSING_MEMORY * (p[2] + p[4]),
        SLOPE_MEMORY**2 * p[3] + slope,
        SLOPE_MEMORY * PASSING_MEMORY * p[4],
        PASSING_MEMORY**2 * p[5] + passing,
    )


@inline
def at_start(steps: Floats) -> Symmetric:
    """The level starts from zero, as an intercept is among the columns. The others are stationary."""
    return 0.0, 0.0, 0.0, steps[SLOPE] / (1 - SLOPE_MEMORY**2), 0.0, steps[PASSING] / (1 - PASSING_MEMORY**2)


@kernel
def solve(problem: Problem, variances: Variances, rounds: int) -> Solution:
    """The fit, after so many rounds of learning the variances."""
    blocks, size = problem.columns.shape
    innovations = np.empty((blocks, size + 1))
    gains = np.empty((blocks, 4))
    cumulants = np.empty((blocks + 1, 3))
    steps = variances.steps
    for done in range(rounds + 1):
        _limit_roughness(problem.precision, variances)
        products, covariance = _filter(problem, steps, innovations, gains)
        coefficients, spread = _ridge(products, problem.groups, variances.priors)
        sums = _smooth(problem, steps[NOISE], innovations, gains, coefficients, cumulants)
        if done == rounds:
            break
        _learn_priors(coefficients, spread, products, problem.groups, variances.priors)
        for state in range(3):
            squares, information = sums[0, state], sums[1, state] + 1e-300
            learned = steps[state] ** 2 * squares / (steps[state] * information + THRIFT)
            steps[state] = max(learned, _LEAST_FREEDOM / information)
        steps[NOISE] = max(steps[NOISE] * (sums[0, NOISE] + 1.0) / (sums[1, NOISE] + 1.0), 0.02)
    freedom = steps[LEVEL] * sums[1, LEVEL] + steps[SLOPE] * sums[1, SLOPE]
    for j in range(size):
        freedom += 1.0 - spread[j] / variances.priors[problem.groups[j]]
    return Solution(coefficients, spread, _states(cumulants, steps), covariance, freedom)


@kernel
def _limit_roughness(precision: Floats, variances: Variances) -> None:
    """A level that averages over r blocks has steps of 1 / r^2, or slope steps of (2 / r)^4, of the long-run noise."""
    steps = variances.steps
    total = known = 1e-300
    for value in precision:
        total += value
        known += value > 0.0
    noise = steps[NOISE] * known / total + steps[PASSING] / (1 - PASSING_MEMORY) ** 2
    for state in (LEVEL, SLOPE):
        most = noise / (variances.reach / (1 + state)) ** (2 + 2 * state)
        steps[state] = min(steps[state], most) if variances.learns_level else most


@vector_kernel
def _filter(problem: Problem, steps: Floats, innovations: Floats, gains: Floats) -> tuple[Floats, Symmetric]:
    """Filter each column, and last the values. Gives their whitened cross products, in the lower triangle."""
    size = problem.columns.shape[1] + 1
    products = problem.within.copy()
    level, slope, passing = np.zeros(size), np.zeros(size), np.zeros(size)
    p = at_start(steps)
    for b in range(len(problem.values)):
        p, (k0, k1, k2), f = observed(p, steps[NOISE] / (problem.precision[b] + 1e-300))
        p = advanced(p, steps[LEVEL], steps[SLOPE], steps[PASSING])
        gains[b, 0], gains[b, 1], gains[b, 2], gains[b, 3] = k0, k1, k2, f
        for j in range(size - 1):
            innovations[b, j] = problem.columns[b, j]
        innovations[b, size - 1] = problem.values[b]
        for j in range(size):
            v = innovations[b, j] - level[j] - passing[j]
            innovations[b, j] = v
            level[j] += slope[j] + (k0 + k1) * v
            slope[j] = SLOPE_MEMORY * (slope[j] + k1 * v)
            passing[j] = PASSING_MEMORY * (passing[j] + k2 * v)
    by_column = np.empty((size, len(gains)))
    for b in range(len(gains)):
        root = math.sqrt(gains[b, 3])
        for j in range(size):
            by_column[j, b] = root * innovations[b, j]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for b in range(len(gains)):
                total += by_column[i, b] * by_column[j, b]
            products[i, j] += total
    return products, p


@vector_kernel
def _ridge(products: Floats, groups: Ints, priors: Floats) -> tuple[Floats, Floats]:
    """The coefficients and their variances, by Cholesky's factor and its inverse."""
    size = len(groups)
    factor = products.copy()
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            total = factor[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if i == j:
                factor[i, i] = math.sqrt(max(total, 0.0) + _JITTER * products[i, i] + 1.0 / priors[groups[i]])
            else:
                factor[i, j] = total / factor[j, j]
    coefficients, variances, column = np.zeros(size), np.zeros(size), np.zeros(size)
    for j in range(size):
        for i in range(j, size):
            total = 1.0 if i == j else 0.0
            for k in range(j, i):
                total -= factor[i, k] * column[k]
            column[i] = total / factor[i, i]
            variances[j] += column[i] * column[i]
            coefficients[j] += column[i] * factor[size, i]
    return coefficients, variances


@kernel
def _learn_priors(coefficients: Floats, variances: Floats, products: Floats, groups: Ints, priors: Floats) -> None:
    squares, freedom, information = np.zeros(len(priors)), np.zeros(len(priors)), np.zeros(len(priors))
    for j in range(len(groups)):
        squares[groups[j]] += coefficients[j] ** 2
        freedom[groups[j]] += max(1.0 - variances[j] / priors[groups[j]], 0.0)
        information[groups[j]] += products[j, j]
    for group in range(WIDE + 1, len(priors)):
        least = _LEAST_FREEDOM / (information[group] + 1e-300)
        priors[group] = min(max(squares[group] / (freedom[group] + THRIFT), least), priors[WIDE])


@vector_kernel
def _smooth(
    problem: Problem, noise: float, innovations: Floats, gains: Floats, coefficients: Floats, cumulants: Floats
) -> Floats:
    """The disturbance smoother (Durbin and Koopman, section 4.5), which fills the `cumulants` r.

    Gives shape (2, 4): for each variance, the squares that were found, and what they would be if it is right.
    """
    sums = np.zeros((2, 4))
    r0 = r1 = r2 = n00 = n01 = n02 = n11 = n12 = n22 = 0.0
    phi, rho = SLOPE_MEMORY, PASSING_MEMORY
    for b in range(len(gains) - 1, -1, -1):
        cumulants[b + 1, 0], cumulants[b + 1, 1], cumulants[b + 1, 2] = r0, r1, r2
        sums[0, LEVEL] += r0 * r0
        sums[0, SLOPE] += r1 * r1
        sums[0, PASSING] += r2 * r2
        sums[1, LEVEL] += n00
        sums[1, SLOPE] += n11
        sums[1, PASSING] += n22
        v = innovations[b, len(coefficients)]
        for j in range(len(coefficients)):
            v -= innovations[b, j] * coefficients[j]
        k0, k1, k2, f = gains[b, 0], gains[b, 1], gains[b, 2], gains[b, 3]
        r1, r2 = r0 + phi * r1, rho * r2
        n11, n12 = n00 + 2.0 * phi * n01 + phi * phi * n11, rho * (n02 + phi * n12)
        n01, n02, n22 = n00 + phi * n01, rho * n02, rho * rho * n22
        g0, g1, g2 = n00 * k0 + n01 * k1 + n02 * k2, n01 * k0 + n11 * k1 + n12 * k2, n02 * k0 + n12 * k1 + n22 * k2
        u = v * f - (k0 * r0 + k1 * r1 + k2 * r2)
        d = f + k0 * g0 + k1 * g1 + k2 * g2
        r0, r2 = r0 + u, r2 + u
        n00, n01, n02, n12, n22 = n00 + d - 2.0 * g0, n01 - g1, n02 + d - g0 - g2, n12 - g1, n22 + d - 2.0 * g2
        if problem.precision[b] > 0.0:
            sums[0, NOISE] += u * u * noise / problem.precision[b]
            sums[1, NOISE] += d * noise / problem.precision[b] * problem.trust[b]
    cumulants[0, 0], cumulants[0, 1], cumulants[0, 2] = r0, r1, r2
    return sums


@kernel
def _states(cumulants: Floats, steps: Floats) -> Floats:
    states = np.empty((3, len(cumulants) - 1))
    p = at_start(steps)
    level, slope, passing = 0.0, p[3] * cumulants[0, SLOPE], p[5] * cumulants[0, PASSING]
    for b in range(states.shape[1]):
        states[LEVEL, b], states[SLOPE, b], states[PASSING, b] = level, slope, passing
        level += slope + steps[LEVEL] * cumulants[b + 1, LEVEL]
        slope = SLOPE_MEMORY * slope + steps[SLOPE] * cumulants[b + 1, SLOPE]
        passing = PASSING_MEMORY * passing + steps[PASSING] * cumulants[b + 1, PASSING]
    return states
