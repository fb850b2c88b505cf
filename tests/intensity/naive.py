"""Slow, obvious versions that share no code with the package."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np
from scipy.special import gammaln


class Sequence:
    """Events at exact times. Pieces are [start, end), and the last includes its end."""

    def __init__(self, times, weights=None, start=None, end=None, min_events=0, min_duration=0):
        self.events = Counter()
        for time, weight in zip(times, weights or [1] * len(times), strict=True):
            self.events[time] += weight
        self.start = min(times) if start is None else start
        self.end = max(times) if end is None else end
        self.places = sorted({self.start, self.end, *times})
        self.min_events, self.min_duration = min_events, min_duration

    def count(self, start, end):
        return sum(n for time, n in self.events.items() if start <= time < end or time == end == self.end)

    def piece(self, start, end):
        m = self.count(start, end)
        if m < self.min_events or end - start < self.min_duration:
            return -math.inf
        return m * math.log(m / (end - start)) - m if m else 0.0

    def path(self, most):
        """The paper's recurrence: the best log-likelihood for 1, 2, ... pieces, while they fit."""
        piece = {(a, b): self.piece(a, b) for a in self.places for b in self.places if a < b}
        best, path = {self.start: 0.0}, []
        for _ in range(most):
            best = {
                b: max((score + piece[a, b] for a, score in best.items() if a < b), default=-math.inf)
                for b in self.places
            }
            path.append(best[self.end])
        return [score for score in path if score > -math.inf]

    def greedy(self, pieces):
        edges = [self.start, self.end]
        for _ in range(pieces - 1):
            options = (sorted([*edges, place]) for place in self.places if place not in edges)
            edges = max(options, key=lambda edges: sum(self.piece(a, b) for a, b in pairwise(edges)))
        return edges


def best_penalised(counts, exposure, penalty):
    """The plain quadratic recurrence on running totals: the best log-likelihood less the penalties."""
    best = np.full(len(counts), float(penalty))
    for j in range(1, len(counts)):
        m, d = counts[j] - counts[:j], exposure[j] - exposure[:j]
        best[j] = np.max(best[:j] + m * np.log(np.maximum(m, 1) / d) - m) - penalty
    return best[-1]


def integrate(count_before, end, changes, shape, mean, at, steps=1000, snap=lambda t: t):
    """The posterior on [0, end] by the midpoint rule: P(1, 2, ... pieces), and the mean rate at the times `at`."""
    places = snap(np.concatenate([[0], (np.arange(steps) + 0.5) * end / steps, [end]]))
    counts = count_before(places)
    m = shape + np.maximum(counts[None, :] - counts[:, None], 0)
    d = shape / mean + np.maximum(places[None, :] - places[:, None], 0)
    piece = np.exp(gammaln(m) - gammaln(shape) + shape * np.log(shape / mean) - m * np.log(d))
    # Two changes in one step are ordered half of the time.
    piece *= np.triu(np.ones_like(piece), 1) + np.eye(steps + 2) / 2
    weight = np.concatenate([[0], np.full(steps, changes * end / steps / end), [0]])
    forward, backward = [np.eye(steps + 2)[0]], [np.eye(steps + 2)[-1]]
    for _ in range(20):
        forward.append(forward[-1] @ piece * weight)
        backward.append(piece @ backward[-1] * weight)
    pieces = np.array([row @ piece[:, -1] for row in forward])
    joint = sum(forward)[:, None] * piece * sum(backward)[None, :] / pieces.sum()
    rates = [(joint * m / d)[places <= time][:, places > time].sum() for time in at]
    return pieces / pieces.sum(), rates
