"""What a format 1 model says of a series."""

import math
from dataclasses import dataclass

import numpy as np

from duckevents_udfs.baseline.families import POISSON
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.mmpp.chain.filtering import DROP, NONE, SURGE, hmm_filter
from duckevents_udfs.mmpp.chain.smoothing import hmm_smoother
from duckevents_udfs.mmpp.events.runs import Spans
from duckevents_udfs.mmpp.paper.emissions import Fit, Parts, fill_likelihoods, fit_alone, fit_event, signed_roots
from duckevents_udfs.mmpp.paper.model import HIGHEST_MEAN, LOWEST_MEAN
from duckevents_udfs.mmpp.paper.scoring import PaperScoring
from duckevents_udfs.mmpp.series import evidence_of
from duckevents_udfs.mmpp.stored.format1.copula import copula_posterior, variance_of_sum
from duckevents_udfs.mmpp.stored.format1.row import Format1, level_at
from duckevents_udfs.runtime.jit import Floats

_DEEPEST_DROP = 0.6  # of the mean: a drop's mean size where the noise alone would ask for more
_QUIET = 0.3  # of the lesser event's expected count: a gap with less says too little to part two events
_LEANING = 1.0  # the mean normal score, in the events' direction, at which a gap belongs with them
_EVEN_ODDS = 4.0  # the normal score of a whole event that everyday variation reaches less than once a year
_FLATTERED = 0.2  # how far the chain must have overrated that score for all of this bar to apply


@dataclass
class Format1Scoring(PaperScoring):
    """The paper's scoring, with a level, correlated noise, and events that are joined across quiet gaps."""

    model: Format1
    level: Floats
    shares: Floats  # of each bin's variance that is correlated

    def average_variance(self) -> Floats:
        rate = self.rate.mean() * np.exp(self.level)
        return rate * (1.0 + self.model.dispersion @ self.rate / self.rate.sum() * rate)

    def deviations(self, variance: Floats, spans: Spans) -> Floats:
        return np.array(
            [self._deviation(variance[start:end], start, end, self.model.correlation) for start, end in spans]
        )

    def flagged_runs(self, state: int, threshold: float) -> Spans:
        """Two runs are joined if the gap is short, holds no opposite event, and leans their way or is too quiet."""
        found = super().flagged_runs(state, threshold)
        if not self.model.sizes.thinning:
            return found
        mean = np.where(self.counts >= 0.0, self.parts.mean, 0.0)
        leaning = np.nan_to_num((1.0 if state == SURGE else -1.0) * self.scores - _LEANING)
        opposite = self.probability[:, SURGE + DROP - state] > threshold
        joined: list[list[int]] = []
        earlier = 0.0
        for start, end in found.tolist():
            own = mean[start:end].sum()
            if joined and start - joined[-1][1] <= joined[-1][1] - joined[-1][0] + end - start:
                gap = slice(joined[-1][1], start)
                if not opposite[gap].any() and (
                    leaning[gap].sum() >= 0 or mean[gap].sum() < _QUIET * min(earlier, own)
                ):
                    joined[-1][1] = end
                    earlier += own
                    continue
            joined.append([start, end])
            earlier = own
        return np.array(joined, np.int64).reshape(-1, 2)

    def temper(self, state: int) -> None:
        """Cap each likely event's probability under all of the correlation, of which the chain had only a part."""
        probability = self.probability
        spans = self.spans(state, 0.5).tolist()
        for place, (start, end) in enumerate(spans):
            total = abs(np.nansum(self.scores[start:end]))
            ones = np.ones(end - start)
            full = total / self._deviation(ones, start, end, self.model.correlation)
            damped = total / self._deviation(ones, start, end, self.model.damped_correlation)
            bar = _EVEN_ODDS * min((damped / full - 1.0) / _FLATTERED, 1.0) if total else 0.0
            # Odds of exp((z^2 - bar^2) / 2) at the full bar, and no cap at all where the chain was not misled.
            most = 1.0 / (1.0 + bar / _EVEN_ODDS * math.exp(0.5 * (bar * bar - full * full)))
            lowest = spans[place - 1][1] if place else 0
            highest = spans[place + 1][0] if place + 1 < len(spans) else len(probability)
            while start > lowest and probability[start - 1, state] > most:
                start -= 1
            while end < highest and probability[end, state] > most:
                end += 1
            surplus = np.maximum(probability[start:end, state] - most, 0.0)
            probability[start:end, state] -= surplus
            probability[start:end, NONE] += surplus

    def _deviation(self, variance: Floats, start: int, end: int, correlation: float) -> float:
        return math.sqrt(variance_of_sum(variance, self.shares[start:end], self.counts[start:end], float(correlation)))


def score(model: Format1, series: Series) -> Format1Scoring:
    """A series under a model whose parameters are held fixed. Its bins may lie outside the fitted ones."""
    slots = series.slots
    size = len(slots)
    level, level_variance = level_at(model, series.first, size)
    mean = model.rate[slots] * series.exposure * np.exp(model.sensitivity[slots] * level)
    mean = np.clip(mean, LOWEST_MEAN, HIGHEST_MEAN)
    dispersion = (model.dispersion + model.rate_variance)[slots] + series.exposure_variance + level_variance + POISSON
    counts = evidence_of(series, series.values, mean)
    shares = np.where(counts >= 0, model.share * model.dispersion[slots] * mean / (1.0 + dispersion * mean), 0.0)
    parts = Parts(mean, dispersion, _event_sizes(model, mean, dispersion, shares), model.sizes.dispersion)

    likelihood, scores = _emissions(counts, parts, model.sizes.thinning)
    if model.damped_correlation > 0:
        probability = copula_posterior(likelihood, scores, shares, model.damped_correlation, model.transitions)
    else:
        forward, probability = np.zeros((2, size, 3))
        hmm_filter(likelihood, np.arange(size), model.transitions, forward)
        hmm_smoother(likelihood, np.arange(size), model.transitions, forward, 1.0, probability)

    scoring = Format1Scoring(
        series, model.rate, model.rate_variance, parts, probability.clip(0, 1), model, level, shares
    )
    if model.damped_correlation < model.correlation:
        scoring.temper(SURGE)
        scoring.temper(DROP)
    return scoring


def _event_sizes(model: Format1, mean: Floats, dispersion: Floats, shares: Floats) -> Floats:
    """Events are made larger by the part of the correlation's span that the chain is not given."""
    sizes = model.sizes
    given = model.damped_correlation
    withheld = 1.0 - (1.0 + given) * (1.0 - model.correlation) / ((1.0 - given) * (1.0 + model.correlation))
    multiple = np.maximum(0.6 * sizes.independent + sizes.correlated * shares * withheld, sizes.independent)
    # The added constant keeps an event of some size where nothing is normally counted.
    return sizes.fixed + multiple * np.sqrt(0.75 + mean * (1.0 + dispersion * mean))


def _emissions(counts: Floats, parts: Parts, thinning: bool) -> tuple[Floats, Floats]:
    """The likelihoods and normal scores of the counts in each state, both of shape (3, T)."""
    mean, dispersion, size, size_dispersion = parts
    deviance, variance, likelihood = np.empty((3, 3, len(counts)))
    fit_alone(counts, mean, dispersion, deviance[NONE], variance[NONE])
    fit_event(counts, parts, 1.0, deviance[SURGE], variance[SURGE])
    drop = np.minimum(size, _DEEPEST_DROP * mean) if thinning else size
    if thinning:
        # What a drop leaves is negative binomial too.
        widened = dispersion + size_dispersion * (drop / (mean - drop)) ** 2
        fit_alone(counts, mean - drop, widened, deviance[DROP], variance[DROP])
    else:
        fit_event(counts, parts, -1.0, deviance[DROP], variance[DROP])
    scores = signed_roots(deviance, counts - np.array([mean, mean + size, mean - drop]))
    if thinning:
        # Its wider law must not explain a count that is too high.
        scores[DROP] = np.maximum(scores[DROP], scores[NONE])
    fill_likelihoods(counts, Fit(scores**2 / 2, variance), likelihood)
    return likelihood, scores
