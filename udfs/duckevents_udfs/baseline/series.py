"""A series in regular bins, which is all that the baseline reads."""

from typing import NamedTuple

from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

_BY_BIN = ("values", "slots", "exposure", "exposure_variance", "partial")


class Series(NamedTuple):
    """T bins. Bin t is [edges[t], edges[t + 1]), and number `first` + t of the calendar's lattice."""

    calendar: Calendar
    first: int
    edges: Floats
    values: Floats  # each bin's total; NaN where unobserved
    slots: Ints
    exposure: Floats  # the share of a usual bin that was observed, or what the total is out of; NaN if unknown
    exposure_variance: Floats  # relative to its square
    partial: Bools  # the total is only a lower bound: the data starts or ends within the bin
    covariates: dict[str, Floats]  # each column's mean in the bin; NaN if unknown
    out_of: bool  # whether the totals are out of their exposure, as errors are out of requests
    row_span: float  # the time that a row stands for; 0 if rows are scattered events

    def part(self, start: int, end: int) -> "Series":
        """Its bins from `start` to `end`."""
        if end - start == len(self.values):
            return self
        return self._replace(
            first=self.first + start,
            edges=self.edges[start : end + 1],
            covariates={name: values[start:end] for name, values in self.covariates.items()},
            **{name: getattr(self, name)[start:end] for name in _BY_BIN},
        )
