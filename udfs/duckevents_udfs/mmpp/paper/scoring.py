"""What the paper's model says of a series: its events are the runs of bins in which the chain believes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from duckevents_udfs.baseline.series import Series
from duckevents_udfs.mmpp.chain.filtering import DROP, SURGE
from duckevents_udfs.mmpp.events import runs
from duckevents_udfs.mmpp.events.runs import Rows, Spans
from duckevents_udfs.mmpp.paper.emissions import Parts, fit_alone, signed_roots
from duckevents_udfs.mmpp.series import evidence_of
from duckevents_udfs.runtime.jit import Floats, kernel
from duckevents_udfs.stats import tails

_FRINGE = 0.25  # of an event's highest normal score: a bin at its end with less is trimmed,
_PLAIN = 3.0  # unless it has this much


@dataclass
class PaperScoring:
    """A series, with its bins' distributions and the (T, 3) probabilities of their states."""

    series: Series
    rate: Floats
    rate_variance: Floats
    parts: Parts
    probability: Floats

    @property
    def expected(self) -> Floats:
        """Each bin's mean count with no event."""
        return self.parts.mean

    def rate_interval(self, credible: float) -> tuple[Floats, Floats]:
        """By slot, the range of the rate."""
        return tails.gamma_interval(self.rate, self.rate_variance, credible)

    def interval(self, credible: float) -> tuple[Floats, Floats]:
        """The range of each bin's count with no event."""
        return tails.count_interval(self.parts.mean, self.parts.dispersion, tails.normal_quantile(credible))

    def factors(self) -> dict[str, Floats | float]:
        """The factors of `expected` that are not 1."""
        cycle = self.rate[self.series.slots] / self.rate.mean()
        exposure = self.series.exposure
        return {"level": self.expected / (cycle * exposure), "cycle": cycle, "exposure": exposure}

    def events(self, threshold: float, credible: float) -> Rows:
        """The events in order of time. In `score`, a quiet bin is taken to be as noisy as an average one."""
        mean, dispersion = self.parts[:2]
        variance = mean * (1.0 + dispersion * mean)
        everyday = np.maximum(variance, self.average_variance())
        found = []
        for state, direction, sign in ((SURGE, "surge", 1), (DROP, "drop", -1)):
            spans = self.spans(state, threshold)
            rows = runs.describe(self.series, mean, direction, spans)
            excess = rows["excess"]
            margin = tails.normal_quantile(credible) * self.deviations(variance, spans)
            rows |= {
                "probability": np.array([self.probability[start:end, state].max() for start, end in spans.tolist()]),
                "excess_low": excess - margin,
                "excess_high": excess + margin,
                "score": sign * excess / self.deviations(everyday, spans),
                "kind": np.full(len(excess), "event"),
            }
            found.append({name: values[sign * excess > 0] for name, values in rows.items()})
        return runs.in_order(found)

    @cached_property
    def counts(self) -> Floats:
        """The counts that are evidence."""
        return evidence_of(self.series, self.series.values, self.parts.mean)

    @cached_property
    def scores(self) -> Floats:
        """Each count's normal score with no event."""
        deviance, variance = np.empty((2, len(self.counts)))
        fit_alone(self.counts, self.parts.mean, self.parts.dispersion, deviance, variance)
        return signed_roots(deviance, self.counts - self.parts.mean)

    def average_variance(self) -> Floats | float:
        """The variance of a count at the average rate."""
        return float(self.rate.mean())

    def deviations(self, variance: Floats, spans: Spans) -> Floats:
        """The standard deviation of each span's total, if its bins have these variances."""
        return np.sqrt(runs.totals(variance, self.counts, spans))

    def spans(self, state: int, threshold: float) -> Spans:
        """The events of one direction. The chain lends a strong one the ordinary bins at its ends, so those go."""
        sign = 1.0 if state == SURGE else -1.0
        return _trimmed(self.flagged_runs(state, threshold), sign * self.scores)

    def flagged_runs(self, state: int, threshold: float) -> Spans:
        """The runs of bins over the threshold, from an observed bin to an observed bin."""
        flagged = self.probability[:, state] > np.maximum(self.probability[:, SURGE + DROP - state], threshold)
        observed = np.flatnonzero(self.counts >= 0.0)
        places = np.searchsorted(observed, runs.of(flagged))
        places = places[places[:, 0] < places[:, 1]]
        return np.column_stack([observed[places[:, 0]], observed[places[:, 1] - 1] + 1])


@kernel
def _trimmed(spans: Spans, scores: Floats) -> Spans:
    trimmed = spans.copy()
    for span in trimmed:
        strongest = 0.0
        for t in range(span[0], span[1]):
            strongest = scores[t] if scores[t] > strongest else strongest
        least = min(_FRINGE * strongest, _PLAIN)
        while span[1] - span[0] > 1 and not scores[span[0]] >= least:
            span[0] += 1
        while span[1] - span[0] > 1 and not scores[span[1] - 1] >= least:
            span[1] -= 1
    return trimmed
