"""How a holiday's hours differ from those of an ordinary day: first for all holidays together, and then for each."""

import numpy as np

from duckevents_udfs.baseline import cycle, dates, effects
from duckevents_udfs.baseline.dates import ANY_HOLIDAY, Occasion
from duckevents_udfs.baseline.design import Design
from duckevents_udfs.baseline.start import steady_medians
from duckevents_udfs.runtime.jit import Floats


class HolidayShapes:
    """Two nested ridges, by part of the day, over the bins that are in a holiday."""

    def __init__(self, design: Design, prior: float) -> None:
        assert design.request.dates is not None
        series = design.series
        self.kinds, kind = dates.occasions(design.request.dates, *design.days)
        kind = kind[series.calendar.days_of(series.edges[:-1]) - design.days[0]]
        self.bins = np.flatnonzero(np.array([own.offset == 0 for own in self.kinds] + [False])[kind])
        kind = kind[self.bins]
        self.parts = effects.parts_in_day(series.calendar)
        part = effects.part_of_day(series.calendar, series.edges[self.bins])
        weekend = np.array([own.weekend for own in self.kinds], np.int64)[kind]
        self._cells = (weekend * self.parts + part, kind * self.parts + part)
        self._tables = [np.zeros(2 * self.parts), np.zeros(len(self.kinds) * self.parts)]
        self._variances = [prior, prior]

    @property
    def values(self) -> Floats:
        """At `bins`."""
        return self._tables[0][self._cells[0]] + self._tables[1][self._cells[1]]

    def start(self, residuals: Floats) -> None:
        """From the medians of all bins' residuals on the link's scale."""
        for layer, cells in enumerate(self._cells):
            self._tables[layer] = steady_medians(residuals[self.bins] - self.values, cells, len(self._tables[layer]))

    def update(self, precision: Floats, residuals: Floats) -> None:
        """Fit the working residuals of all bins, and bring them up to date."""
        precision, left = precision[self.bins], residuals[self.bins] + self.values
        for layer, cells in enumerate(self._cells):
            size = len(self._tables[layer])
            diagonal, totals = (
                np.bincount(cells, own, size).astype(np.float64)[None] for own in (precision, precision * left)
            )
            table, _, self._variances[layer] = cycle.smooth_chains(
                diagonal, 0 * diagonal, totals, 0.0, self._variances[layer], 2
            )
            self._tables[layer] = table[0]
            left = left - table[0][cells]
        residuals[self.bins] = left

    def of(self, occasion: Occasion) -> Floats:
        """By part of the day."""
        if occasion.offset:
            return np.zeros(self.parts)
        shared = self._tables[0].reshape(2, -1)[int(occasion.weekend)]
        if occasion.name == ANY_HOLIDAY:
            return shared
        return shared + self._tables[1].reshape(-1, self.parts)[self.kinds.index(occasion)]
