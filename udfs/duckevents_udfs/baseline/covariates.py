"""Covariates, such as a price or the weather: each is a line, which bends at knots as far as the data shows."""

import numpy as np

from duckevents_udfs.baseline.blocks import Blocks
from duckevents_udfs.baseline.effects import Response
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.runtime.jit import Bools, Floats

_KNOT_SHARES = (0.0, 0.02, 0.15, 0.5, 0.85, 0.98, 1.0)


class Covariates:
    """The columns of a series' covariates, a row for each bin.

    Each has its mean at that time of day taken out, which is the cycle's to explain. A missing value is at its mean.
    """

    def __init__(self, series: Series, learn: Bools) -> None:
        self.knots = {name: _knots(name, values[learn]) for name, values in series.covariates.items()}
        self.columns: dict[str, Floats] = {}
        self._usual: dict[str, Floats] = {}
        self._means: dict[str, Floats] = {}
        per_day = series.calendar.per_day
        for name, values in series.covariates.items():
            columns = _basis(values, self.knots[name])
            known = learn & ~np.isnan(values)
            self._means[name] = columns[known].mean(axis=0)
            columns = np.nan_to_num(columns - self._means[name])
            time = series.slots % per_day
            bins = np.bincount(time, known, per_day) + 1e-9
            self._usual[name] = np.array([np.bincount(time, own * known, per_day) / bins for own in columns.T]).T
            self.columns[name] = columns - self._usual[name][time]
        self._learn = learn

    def by_block(self, blocks: Blocks) -> dict[str, Floats]:
        """Each covariate's columns, as their means in each block."""
        bins = blocks.totals(self._learn.astype(np.float64))[:, None] + 1e-9 if self.columns else 1.0
        return {name: blocks.totals(own * self._learn[:, None]) / bins for name, own in self.columns.items()}

    def within_blocks(self, blocks: Blocks) -> Floats | None:
        """All columns, less their blocks' means. None if nothing is left."""
        if not self.columns or blocks.size == 1:
            return None
        means = self.by_block(blocks)
        return np.concatenate([own - blocks.spread(means[name]) for name, own in self.columns.items()], axis=1)

    def responses(self, coefficients: dict[tuple[str, int], float]) -> tuple[dict[str, Response], Floats | float]:
        """The effects with these coefficients, and what they add at each time of day that the cycle already holds."""
        responses = {}
        held: Floats | float = 0.0
        for name, knots in self.knots.items():
            own = np.array([coefficients[name, column] for column in range(len(self._means[name]))])
            values = (_basis(knots, knots) - self._means[name]) @ own
            responses[name] = Response(knots, values, float(np.var((self.columns[name] @ own)[self._learn])))
            held = held + self._usual[name] @ own
        return responses, held


def _basis(values: Floats, knots: Floats) -> Floats:
    """A line from the first knot to the last, and then a ramp from each knot to the next if there are several."""
    lows, highs = np.append(knots[0], knots[:-1]), np.append(knots[-1], knots[1:])
    ramps = np.clip((values[:, None] - lows) / (highs - lows), 0, 1)
    return ramps if len(knots) > 2 else ramps[:, :1]


def _knots(name: str, values: Floats) -> Floats:
    """At quantiles of the values. Where one value is most of them, as no rain is, at those of the others too."""
    values = values[~np.isnan(values)]
    if not len(values) or values.min() == values.max():
        found = f"is always {values[0]:g}" if len(values) else "has no values"
        raise DataError(f'covariate "{name}" {found}, so it can explain nothing. Leave it out of covariates.')
    knots = np.quantile(values, _KNOT_SHARES, method="nearest")
    others = values[values != knots[len(knots) // 2]]
    if len(others) < len(values) / 2:
        knots = np.concatenate(
            [knots[[0, len(knots) // 2, -1]], np.quantile(others, [0.25, 0.6, 0.95], method="nearest")]
        )
    return np.unique(knots)
