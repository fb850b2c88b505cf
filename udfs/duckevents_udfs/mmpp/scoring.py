"""What a model says of a series: the interface that every model has, and the default model's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from duckevents_udfs.baseline import band, families
from duckevents_udfs.baseline import model as baselines
from duckevents_udfs.baseline.families import IDENTITY, LOG
from duckevents_udfs.baseline.model import Baseline
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.mmpp.events import judging, rows
from duckevents_udfs.mmpp.events.prevalence import parts_of
from duckevents_udfs.mmpp.events.runs import Rows
from duckevents_udfs.mmpp.events.scores import scores_of
from duckevents_udfs.mmpp.model import Model, Scored, chain_of
from duckevents_udfs.mmpp.series import evidence_of
from duckevents_udfs.mmpp.tuning import BAND_WEIGHT
from duckevents_udfs.runtime.jit import Bools, Floats
from duckevents_udfs.stats import tails


class Scoring(Protocol):
    """A series of T bins under a model. Everything is a total, in the units of its values."""

    @property
    def series(self) -> Series:
        """The values."""

    @property
    def rate(self) -> Floats:
        """By slot, the mean at the average level."""

    def rate_interval(self, credible: float) -> tuple[Floats, Floats]:
        """By slot, the range of that mean."""

    @property
    def probability(self) -> Floats:
        """Shape (T, 3): of no event, a surge and a drop."""

    @property
    def expected(self) -> Floats:
        """Each bin's mean with no event."""

    def interval(self, credible: float) -> tuple[Floats, Floats]:
        """The range of each bin's total with no event."""

    def factors(self) -> dict[str, Floats | float]:
        """The parts of `expected`; any that is left out is 1. "cycle" is that of the slots."""

    def events(self, threshold: float, credible: float) -> Rows:
        """The events in order of time."""


@dataclass
class DefaultScoring:
    """The `Scoring` of the default model. `learn` holds the bins that it may learn from."""

    scored: Scored
    learn: Bools

    @property
    def series(self) -> Series:
        return self.scored.series

    @property
    def rate(self) -> Floats:
        return rates_of(self.scored.model.baseline)

    def rate_interval(self, credible: float) -> tuple[Floats, Floats]:
        baseline = self.scored.model.baseline
        margin = tails.normal_quantile(credible) * np.sqrt(baseline.cycle_variance)
        return rates_of(baseline, -margin), rates_of(baseline, margin)

    @cached_property
    def probability(self) -> Floats:
        return judging.bin_probabilities(self.scored.found, self.series.slots, parts_of(self.series.calendar))

    @property
    def expected(self) -> Floats:
        return self._where_exposed(self.scored.moments.mean)

    @cached_property
    def model(self) -> Model:
        """With its band, which is learned when it is first needed."""
        series, model, _, moments, found = self.scored
        if model.band is not None:
            return model
        weight = self.learn * judging.weights_outside(*found.candidates[:2], found.probability, len(self.learn)).clip(
            BAND_WEIGHT
        )
        return model._replace(band=band.quantiles(model.baseline, series, moments, weight))

    def interval(self, credible: float) -> tuple[Floats, Floats]:
        model = self.model
        assert model.band is not None
        low, high = band.ends(model.baseline, model.band, self.series, self.scored.moments, credible)
        return self._where_exposed(low), self._where_exposed(high)

    def factors(self) -> dict[str, Floats | float]:
        """Each is what its term does to the terms before it: a ratio, or for a measure a difference."""
        baseline = self.scored.model.baseline
        terms = self.scored.terms
        usual = _average(baseline.link, baseline.cycle)
        terms = terms._replace(level=terms.level + usual, cycle=terms.cycle - usual)
        ones = np.ones(len(terms.level))
        sums = np.cumsum([ones * term for term in terms], axis=0)
        means = [families.means_and_slopes(baseline.link, eta, ones)[0] for eta in sums]
        changes = np.diff(means, axis=0) if baseline.link == IDENTITY else np.divide(means[1:], means[:-1])
        return dict(zip(terms._fields, [means[0], *changes], strict=True)) | {"exposure": self.series.exposure}

    def events(self, threshold: float, credible: float) -> Rows:
        return rows.event_rows(self.scored, threshold, credible)

    def _where_exposed(self, values: Floats) -> Floats:
        """Nothing is expected of no exposure, and what to expect of an unknown one is unknown."""
        return values * np.sign(self.series.exposure) if self.series.out_of else values


def average_level(baseline: Baseline) -> float:
    """Over the fitted bins, with the steps, on the link's scale."""
    bins = np.linspace(0, baseline.bins - 1, 64)
    level, _ = baselines.level_at(baseline, bins)
    for step in baseline.steps:
        level += step.change * (bins >= step.start) * (step.weekday < 0)
    return _average(baseline.link, level)


def rates_of(baseline: Baseline, change: Floats | float = 0.0) -> Floats:
    """By slot, the mean for each unit of exposure at the average level."""
    eta = baseline.cycle + average_level(baseline) + change
    return families.means_and_slopes(baseline.link, eta, np.ones(len(eta)))[0]


def _average(link: int, values: Floats) -> float:
    """Of factors where the terms multiply."""
    highest = values.max()
    return float(highest + np.log(np.exp(values - highest).mean()) if link == LOG else values.mean())


def score(model: Model, series: Series, learn: Bools) -> DefaultScoring:
    """A series under a stored model. Its bins may lie outside the fitted ones."""
    baseline = model.baseline
    terms, moments = baselines.predict(baseline, series)
    evidence = evidence_of(series, series.values, moments.mean)
    exposure = baselines.usable_exposure(series)
    normal = families.normal_scores(baseline.link, evidence, exposure, moments)
    bins = np.arange(len(learn)) + series.first - baseline.first
    fitted = (learn & (bins >= 0) & (bins < baseline.bins)).astype(np.float64)
    scores = scores_of(
        baseline.link, normal, evidence, exposure, moments, fitted, series.slots, baseline.cycle_variance
    )
    chain = chain_of(series.calendar, model.transitions, model.event_size, moments, evidence)
    found = judging.under(model.null, model.prevalence, scores, chain, series.calendar, series.slots)
    return DefaultScoring(Scored(series, model, terms, moments, found), learn)
