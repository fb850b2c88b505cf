"""Slow, obvious versions of the rank scan's parts. They share no code with it."""

import math
from functools import cache
from itertools import accumulate, combinations

import numpy as np


def tail_counts(n, max_width):
    """For each width in turn, how many sets of ranks have at most each sum, from the least: exact integers."""
    counts = np.array([1], object)
    for width in range(1, max_width + 1):
        # [n, w] = [n, w - 1] (1 - q^(n - w + 1)) / (1 - q^w)
        shift, size = n - width + 1, width * (n - width) + 1
        padding = np.zeros(shift, object)
        counts = np.concatenate([counts, padding]) - np.concatenate([padding, counts])
        for residue in range(width):
            counts[residue::width] = np.cumsum(counts[residue::width])
        counts = counts[:size]
        yield width, np.cumsum(counts)


@cache
def log10_tails(n):
    return {
        width: [math.log10(count) - math.log10(math.comb(n, width)) for count in counts]
        for width, counts in tail_counts(n, n - 1)
    }


def mid_ranks(values):
    return [sum(other < value for other in values) + (list(values).count(value) + 1) / 2 for value in values]


def windows(values, min_width, max_width):
    """(start, width, rank sum) of every window."""
    sums = [0, *accumulate(mid_ranks(values))]
    for width in range(min_width, max_width + 1):
        for start in range(len(values) - width + 1):
            yield start, width, sums[start + width] - sums[start]


def least_log10_p(values, min_width, max_width, direction):
    """Of all windows of distinct values."""
    n, found = len(values), []
    for _, width, total in windows(values, min_width, max_width):
        above_least = int(total) - width * (width + 1) // 2
        if direction != "high":
            found.append(log10_tails(n)[width][above_least])
        if direction != "low":
            found.append(log10_tails(n)[width][width * (n - width) - above_least])
    return min(found)


def permutation_p(values, width, total, direction):
    """The share of all sets of `width` mid-ranks whose sum is as extreme."""
    sums = np.array([sum(chosen) for chosen in combinations(mid_ranks(values), width)])
    return np.mean(sums >= total if direction == "high" else sums <= total)


def without_markers(values, markers):
    """A series with NaN for each customary number that is 20 interquartile ranges outside the other values."""
    customary = np.isin(values.astype(np.float32), markers)
    measured = values[~customary & ~np.isnan(values)]
    if len(measured) < 8:
        return values
    margin = 20 * (np.quantile(measured, 0.75) - np.quantile(measured, 0.25))
    far = (values < measured.min() - margin) | (values > measured.max() + margin)
    plausible = (values == -1) & (measured.min() < 0)
    return np.where(customary & far & ~plausible & (margin > 0), np.nan, values)
