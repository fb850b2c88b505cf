"""Controls: other series that were left alone, and what their departures say of one series' own."""

import math
from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline.families import LOG, TINY
from duckevents_udfs.mmpp.effects import placebos
from duckevents_udfs.mmpp.effects.track import Track
from duckevents_udfs.runtime.jit import Bools, Floats, Ints
from duckevents_udfs.stats.medians import MEDIAN_SQUARE

_MOST_CONTROLS = 24
_LEAST_OBSERVED = 0.8  # of a window's bins, that a control must have
_LEAST_SHARED = 0.25  # of a series' learned bins, likewise
_FOLDS = 6
_OWN_EVENT = 3.0  # deviations, by which a control may differ from what the other controls say of it
_MOST_OWN_EVENTS = 3  # among the controls, in one window
_COMMON, _ALIKE, _SINGLE = 0.3, 0.1, 0.1  # prior variances; see `regress`
_FREEDOM = (0.3, 3.0, 30.0)  # factors of those, among which the placebos choose


class Group(NamedTuple):
    """A series and then its controls, on the series' bins."""

    members: Ints  # the controls, as numbers of series
    evidence: Floats  # (T + 1, 5, 1 + controls): the `Track.evidence` of each
    multiplies: Bools  # whether the terms of each do
    weights: Floats  # of the controls, in a ridge regression of single bins' residuals

    @classmethod
    def alone(cls, track: Track) -> "Group":
        """With no controls."""
        return cls(np.empty(0, np.int64), track.evidence[:, :, None], np.array([track.link == LOG]), np.empty(0))


class Panel:
    """The series that share one lattice, side by side. `scheduled` has the bins of each that the schedule touches."""

    def __init__(self, tracks: dict[int, Track], scheduled: dict[int, Bools]) -> None:
        self._tracks = tracks
        self._numbers = np.array(list(tracks))
        self._first = min(track.series.first for track in tracks.values())
        shape = len(tracks), max(track.series.first + len(track.learn) for track in tracks.values()) - self._first
        self._learn, self._scheduled = np.zeros(shape, bool), np.zeros(shape, bool)
        self._scores = np.zeros(shape, np.float32)
        for row, (number, track) in enumerate(tracks.items()):
            bins = self._bins_of(track)
            self._learn[row, bins], self._scheduled[row, bins] = track.learn, scheduled[number]
            scores = track.residual * np.sqrt(track.precision)
            self._scores[row, bins] = scores / max(np.linalg.norm(scores), TINY)

    def ranked(self, track: Track) -> Ints:
        """The rows of the series that share enough of this one's past, from the one that moves most like it."""
        bins = self._bins_of(track)
        likeness = self._scores[:, bins] @ (track.residual * np.sqrt(track.precision)).astype(np.float32)
        shared = np.count_nonzero(self._learn[:, bins] & track.learn, axis=1)
        order = np.argsort(-likeness, kind="stable")
        return order[shared[order] >= _LEAST_SHARED * np.count_nonzero(track.learn)]

    def free(self, track: Track, ranked: Ints, bins: Ints) -> Ints:
        """The first few of the `ranked` rows that are observed and not scheduled in these bins of a series."""
        bins = bins + self._bins_of(track).start
        window = slice(bins[0], bins[-1] + 1)
        observed = self._learn[:, bins].mean(axis=1) >= _LEAST_OBSERVED
        free = observed & ~self._scheduled[:, window].any(axis=1)
        return self._numbers[ranked[free[ranked]][:_MOST_CONTROLS]]

    def group(self, track: Track, members: Ints) -> Group:
        """A series with these controls."""
        size = len(track.learn)
        evidence, residuals = [track.evidence], np.zeros((len(members), size))
        for place, number in enumerate(members.tolist()):
            other = self._tracks[number]
            lead = other.series.first - track.series.first
            own = slice(max(lead, 0), min(lead + len(other.learn), size))
            theirs = slice(own.start - lead, own.stop - lead)
            evidence.append(other.evidence.take(np.arange(size + 1) - lead, axis=0, mode="clip"))
            residuals[place, own] = other.residual[theirs]
        root = np.sqrt(track.precision)
        weights = _ridge(residuals * root, track.residual * root, int(track.learn.sum()))
        links = np.array([track.link, *(self._tracks[number].link for number in members.tolist())])
        return Group(members, np.stack(evidence, axis=2), links == LOG, weights)

    def _bins_of(self, track: Track) -> slice:
        start = track.series.first - self._first
        return slice(start, start + len(track.learn))


def _ridge(columns: Floats, target: Floats, bins: int) -> Floats:
    gram = columns @ columns.T
    penalty = (np.diag(gram) + TINY) * 10 * len(columns) / bins
    return np.asarray(np.linalg.solve(gram + np.diag(penalty), columns @ target), np.float64)


class Regressed(NamedTuple):
    """What the controls say of the real window, and then of each placebo."""

    departures: Floats
    doubt: Floats  # the variance of each, as a share of that of what the controls leave unexplained
    shares: Floats  # of the controls: how much each weighs


def regress(own: Floats, others: Floats, weights: Floats, prior: Floats, starts: Ints, width: int) -> Regressed:
    """Regress the placebos' departures from their neighbours on the controls'. Row 0 is the real window.

    Long windows have few placebos, so the coefficients are shrunk to `prior`, those of single bins. They may most
    easily differ from it by a factor, or by the weight of what all controls have in common. Each placebo is
    predicted by a regression that saw none of its bins.
    """
    sizes = np.sqrt(weights @ np.square(others[1:]) / weights.sum()) + TINY
    columns, prior = _without_own_events(others / sizes), prior * sizes
    left = own[1:] - columns[1:] @ prior
    size = np.sqrt(weights @ np.square(left) / weights.sum()) + TINY
    # Huber's weights, so that a few wild windows do not decide the coefficients.
    weights = weights / weights.mean() * np.minimum(1.5 * size / (np.abs(left) + TINY), 1.0)
    weights *= np.minimum(np.diff(starts[1:], append=starts[-1] + width) / width, 1.0)

    common = np.full(len(sizes), 1 / (np.sqrt(np.square(columns[1:].sum(axis=1)).mean()) + TINY))
    alike = prior / max(size, np.linalg.norm(prior) / 1e3)
    covariance = _COMMON * np.outer(common, common) + _ALIKE * np.outer(alike, alike)
    covariance += np.eye(len(sizes)) * _SINGLE / len(sizes)

    folds = np.array_split(np.arange(1, len(starts)), min(_FOLDS, len(starts) - 1))
    seen = [weights * ((starts[1:] <= starts[f[0]] - width) | (starts[1:] >= starts[f[-1]] + width)) for f in folds]
    weighted = np.array([weights, *seen])[:, None, :] * columns[1:].T
    covariances = np.multiply.outer(_FREEDOM, covariance)[:, None]
    posterior = np.linalg.solve(np.eye(len(sizes)) + covariances @ (weighted @ columns[1:]), covariances)
    coefficients = prior + (posterior @ (weighted @ left)[:, :, None])[..., 0]
    fit = np.repeat(np.arange(len(folds) + 1), [1, *map(len, folds)])
    departures = (columns * coefficients[:, fit]).sum(axis=2)
    favour = placebos.favour(((own - departures)[:, 1:] * np.sqrt(weights)).T, placebos.independent(starts[1:], width))
    doubt = favour @ ((columns @ posterior[:, 0]) * columns).sum(axis=2)
    return Regressed(favour @ departures, doubt, np.abs(favour @ coefficients[:, 0]) / size)


def _without_own_events(columns: Floats) -> Floats:
    """A control that has an event of its own, unknown to the schedule, is drawn back towards the other controls."""
    size = columns.shape[1]
    if size < 3:
        return columns
    precision = np.linalg.inv(columns[1:].T @ columns[1:] / (len(columns) - 1) + 0.05 * np.eye(size))
    surprise = precision / np.diag(precision)
    limits = _OWN_EVENT * np.median(np.abs(columns[1:] @ surprise), axis=0) / math.sqrt(MEDIAN_SQUARE) + TINY
    windows = np.arange(len(columns))
    for _ in range(_MOST_OWN_EVENTS):
        gaps = columns @ surprise
        worst = np.abs(gaps / limits).argmax(axis=1)
        gap = gaps[windows, worst]
        columns[windows, worst] -= gap - np.clip(gap, -limits[worst], limits[worst])
    return columns
