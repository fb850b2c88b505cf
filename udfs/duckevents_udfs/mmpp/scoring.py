"""What a model says of a series: the interface that every model has, and the default model's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from duckevents_udfs.mmpp.baseline import wander
from duckevents_udfs.mmpp.events import credence, judging, null, rows, windows
from duckevents_udfs.mmpp.events.judging import Scored, Workspace
from duckevents_udfs.mmpp.events.runs import Rows
from duckevents_udfs.mmpp.model import Model, baseline_at
from duckevents_udfs.mmpp.series import CountSeries, evidence_of
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats
from duckevents_udfs.stats import tails


class Scoring(Protocol):
    """A series of T bins under a model. Everything is in the units of its counts."""

    @property
    def series(self) -> CountSeries:
        """The counts."""

    @property
    def rate(self) -> Floats:
        """By slot, the mean count at the average level."""

    @property
    def rate_variance(self) -> Floats:
        """By slot, relative to the rate's square."""

    @property
    def probability(self) -> Floats:
        """Shape (T, 3): of no event, a surge and a drop."""

    @property
    def expected(self) -> Floats:
        """Each bin's mean count with no event."""

    def interval(self, credible: float) -> tuple[Floats, Floats]:
        """The range of each bin's count with no event."""

    def factors(self) -> dict[str, Floats | float]:
        """The factors of `expected` that are not 1. "cycle" is that of the slots."""

    def events(self, threshold: float, credible: float) -> Rows:
        """The events in order of time."""


@dataclass
class DefaultScoring:
    """The `Scoring` of the default model."""

    scored: Scored
    tuning: Tuning

    @property
    def series(self) -> CountSeries:
        return self.scored.series

    @property
    def rate(self) -> Floats:
        return self.scored.model.rate * self.scored.model.unit

    @property
    def rate_variance(self) -> Floats:
        return self.scored.model.rate_variance

    @cached_property
    def probability(self) -> Floats:
        scored = self.scored
        model = scored.model
        return judging.bin_probabilities(scored.verdict, scored.probability, model.null, model.prevalence, self.tuning)

    @property
    def expected(self) -> Floats:
        return self._where_exposed(self.scored.baseline.moments.mean * self.scored.model.unit)

    def interval(self, credible: float) -> tuple[Floats, Floats]:
        model = self.scored.model
        mean, dispersion = self.scored.baseline.moments
        z = null.raw_score(model.null, tails.normal_quantile(credible))
        dispersion = dispersion + model.rate_variance[self.series.slots]
        if model.whole and model.unit == 1:
            low, high = tails.count_interval(mean, dispersion, z)
        else:
            low, high = (ends * model.unit for ends in tails.amount_interval(mean, dispersion, z))
            low, high = (np.rint(low), np.rint(high)) if model.whole else (low, high)
        return self._where_exposed(low), self._where_exposed(high)

    def factors(self) -> dict[str, Floats | float]:
        baseline = self.scored.baseline
        rate = self.rate
        return {
            "level": baseline.level * rate.mean(),
            "cycle": rate[self.series.slots] / rate.mean() * baseline.shape,
            "yearly": baseline.factors.yearly,
            "calendar": baseline.factors.calendar,
            "covariates": baseline.factors.covariates,
            "exposure": self.series.exposure,
        }

    def events(self, threshold: float, credible: float) -> Rows:
        return rows.event_rows(self.scored, threshold, credible, self.tuning)

    def _where_exposed(self, values: Floats) -> Floats:
        """Nothing is expected of no exposure, and what to expect of an unknown one is unknown."""
        return values * np.sign(self.series.exposure) if self.series.out_of else values


def score(model: Model, series: CountSeries, learn: Bools, tuning: Tuning) -> DefaultScoring:
    """A series under a stored model. Its bins may lie outside the fitted ones."""
    size = len(series.counts)
    counts = series.counts / model.unit
    workspace = Workspace.of(size)
    chain = judging.chain_of(model, tuning)
    # The rates' variances allow for the weight that a fitted bin had in them.
    fitted = learn & (np.arange(size) + series.first - model.first <= model.level.bins[-1])

    def judged(shape: Floats | float) -> Scored:
        baseline = baseline_at(model, series, shape)
        evidence = evidence_of(series, counts, baseline.moments.mean)
        raw, information = null.normal_scores(
            evidence, baseline.moments, fitted.astype(np.float64), series.slots, model.rate_variance
        )
        scores = windows.Scores(raw, null.standardised(raw, information, *model.null[:3]), information)
        mean = baseline.moments.mean
        verdict = judging.propose(scores, mean, series.slots, model.rate, model.null, chain, workspace, tuning)
        probability = credence.event_probabilities(verdict.candidates, model.prevalence, tuning)
        return Scored(series, model, baseline, verdict, probability)

    scored = judged(1.0)
    if model.wandering:
        weight = judging.weights_outside(scored.verdict.candidates, scored.probability, learn)
        shape, _ = wander.followed(
            model.shifts, series.first - model.first, counts, scored.baseline.moments, weight, series, tuning
        )
        scored = judged(shape)
    return DefaultScoring(scored, tuning)
