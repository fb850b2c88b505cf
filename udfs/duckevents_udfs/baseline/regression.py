"""Fits all terms by one criterion: penalised quasi-likelihood, with weights that fall away for outliers.

A sweep is one step of iteratively reweighted least squares. It solves for the level and all columns together, on the
blocks' totals. Then it fits the shape and the drift of the period to what is left, and last the noise.
"""

import numpy as np

from duckevents_udfs.baseline import bins, cycle, effects, families, kalman, model, tuning
from duckevents_udfs.baseline.covariates import Covariates
from duckevents_udfs.baseline.design import Request, design_of
from duckevents_udfs.baseline.families import IDENTITY, LINKS, TINY
from duckevents_udfs.baseline.grain import grain_of
from duckevents_udfs.baseline.holiday_shapes import HolidayShapes
from duckevents_udfs.baseline.kalman import LEVEL, NOISE, PASSING, Problem
from duckevents_udfs.baseline.noise_fit import NoiseFit
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.baseline.start import start
from duckevents_udfs.runtime.jit import Bools, Floats

_MOST_PRECISION = 1e12  # of a block, in the link's usual range; more would be lost to rounding


class Regression:
    """The estimates for one series so far. `moments` and `scores` are those of its bins under them."""

    def __init__(self, series: Series, learn: Bools, request: Request) -> None:
        self.series, self.request = series, request
        self.link = link = LINKS[request.family]
        calendar = series.calendar
        self.values = np.where(learn, series.values, np.nan)
        self.exposure = model.usable_exposure(series)
        self.trusted = np.zeros(len(learn), bool)  # the bins that keep their weight however far out they are
        self.grain = grain_of(link, self.values, self.exposure, calendar.slots)
        self.covariates = Covariates(series, learn)
        self.design = design = design_of(series, request, self.covariates)
        self.blocks = design.blocks
        self.shape, self.centre, self.solution, self.variances, self.steps = start(
            design, self.values, self.exposure, self.grain
        )
        self.variances.steps[NOISE] = 1.0
        self.level_error = self.block_precision = 0.0
        self._by_block = design.total(self.solution.coefficients) + self.solution.states[LEVEL]
        self._within = self.covariates.within_blocks(self.blocks)
        self._usual = self.variances.priors[kalman.WIDE] / tuning.WIDE_PRIOR

        self._layers = cycle.shape_layers(calendar, request.profile)
        self._layer_variances = np.where(self._layers.free, tuning.WIDE_PRIOR, 0.1) * self._usual
        self.shape_error = self.drift_error = np.zeros(calendar.slots)
        self.drift = np.empty((0, calendar.slots))
        self.drift_spacing = float(max(self.blocks.lasting * self.blocks.size, 4 * calendar.slots))
        self._drift_variances = np.empty(0)
        self._drifted: Floats | None = None
        self.holiday_shapes = None
        if request.dates is not None and effects.parts_in_day(calendar) > 1:
            self.holiday_shapes = HolidayShapes(design, self._usual)
            observed = families.linked(link, self.values, self.exposure, self.grain.ratio / 2)
            self.holiday_shapes.start(observed - self._predictor())

        self.noise_fit = NoiseFit(link, series, self.values, self.exposure, self.blocks, self.grain)
        self._held_poisson = request.noise == "poisson" and self.grain.whole and link != IDENTITY
        eta = self._predictor()
        if not self._held_poisson:
            self.noise_fit.start(self._moments_at(eta))
        self._settle(eta, np.ones(len(learn)), None, True)

    @property
    def error(self) -> Floats:
        """By slot, the variance of what was fitted to it."""
        return self.shape_error + self.drift_error + self.level_error

    def sweep(self, outside: Floats, inflation: tuple[float, float], thorough: bool, steps: int = 1) -> None:
        """Improve the terms so many times, and then the noise. Only a `thorough` sweep fits the drift, and chooses
        the noise's law again.

        `outside` is each bin's probability of being in no event. `inflation` is by how much correlated noise raises
        the variance of a sum over a few hours, and over a block.
        """
        for _ in range(steps - 1):
            self._step(outside, inflation[0], False)
            self._score(self._predictor())
        self._step(outside, inflation[0], thorough)
        self._settle(self._predictor(), outside, inflation[1], thorough)

    def _step(self, outside: Floats, inflation: float, drifting: bool) -> None:
        request, calendar = self.request, self.series.calendar
        precision, residuals, by_block = bins.weigh(
            self.link, self.values, self.moments, self.scores, outside, self.trusted, self.blocks.edges
        )
        self._fit_blocks(by_block, precision, residuals)
        if self.holiday_shapes:
            self.holiday_shapes.update(precision, residuals)
        if calendar.per_day > 1:
            self._fit_shape(precision, residuals, inflation)
        may_drift = {request.day_effect, request.profile, request.drift} == {"auto"} and calendar.slots > 1
        if drifting and may_drift and len(self.values) > 2 * self.drift_spacing:
            self._fit_drift(precision, residuals)

    def _settle(self, eta: Floats, outside: Floats, inflation: float | None, anew: bool) -> None:
        """Fit the noise around a new predictor, and bring the moments and the scores up to date."""
        self._score(eta)
        if not self._held_poisson:
            self.noise_fit.update(
                self.moments, self._scatter(), self.scores, outside, self.trusted, self.error, inflation, anew
            )
            self._score(eta)

    def _score(self, eta: Floats) -> None:
        self.moments = self._moments_at(eta)
        self.scores = families.normal_scores(self.link, self.values, self.exposure, self.moments)

    def _predictor(self) -> Floats:
        """Of each bin."""
        design, coefficients = self.design, self.solution.coefficients
        smooth = self.solution.states[LEVEL] + design.part(coefficients, "trend", "straight", "yearly")
        flat = self._by_block + self.centre - smooth
        if self.steps:
            flat -= design.part(coefficients, "step")
        eta = bins.predictor(flat, smooth, self.blocks.edges, self.shape, self.series.slots)
        for step, change in zip(self.steps, design.found("step", coefficients).values(), strict=True):
            eta += change * model.taken(step, self.series, 0)
        if self._within is not None:
            eta += self._within @ coefficients[design.places("covariate")]
        if self.holiday_shapes:
            eta[self.holiday_shapes.bins] += self.holiday_shapes.values
        if self._drifted is not None:
            eta += self._drifted
        return eta

    def _scatter(self) -> Floats | float:
        """By bin, the variance of a holiday's effect from one year to the next."""
        if self.request.dates is None or self.design.wide:
            return 0.0
        return self.blocks.spread((tuning.DATE_SCATTER * self.design.part(self.solution.coefficients, "holiday")) ** 2)

    def _moments_at(self, eta: Floats) -> families.Moments:
        noise_fit = self.noise_fit
        return model.moments_of(self.link, eta, self._scatter(), noise_fit.noise, noise_fit.scale, self.series)

    def _fit_blocks(self, by_block: Floats, precision: Floats, residuals: Floats) -> None:
        design, former = self.design, self._by_block
        totals, means, trust = by_block
        within = np.zeros((len(design.groups) + 1,) * 2)
        if self._within is not None:
            places = [*design.places("covariate"), len(design.groups)]
            residuals += self._within @ self.solution.coefficients[places[:-1]]
            both = np.column_stack([self._within, residuals])
            both -= self.blocks.spread(
                self.blocks.totals(both * precision[:, None]) / (self.blocks.totals(precision)[:, None] + TINY)
            )
            within[np.ix_(places, places)] = both.T @ (both * precision[:, None])
        totals = np.minimum(totals, _MOST_PRECISION / self._usual)
        problem = Problem(former + means - design.offset, totals, trust, design.columns, design.groups, within)
        self.solution = solution = kalman.solve(problem, self.variances, 2)
        design.linearise(solution.coefficients)
        self._by_block = design.total(solution.coefficients) + solution.states[LEVEL]
        # In blocks shorter than the period's day, what passes may be the shape itself.
        passing = solution.states[PASSING] if self.blocks.size >= self.series.calendar.per_day else 0.0
        bins.subtract_by_block(residuals, self._by_block - former + passing, self.blocks.edges)
        if self._within is not None:
            residuals -= self._within @ solution.coefficients[design.places("covariate")]
        total = float(totals.sum()) + TINY
        self.block_precision = total / (float(trust.sum()) + TINY)
        self.level_error = solution.freedom * float(self.variances.steps[NOISE]) / total

    def _fit_shape(self, precision: Floats, residuals: Floats, inflation: float) -> None:
        slots = self.series.slots
        self.shape, self.shape_error = cycle.fit_shape(
            precision, residuals, slots, self.shape, self._layers, inflation, self._layer_variances
        )
        if self.request.day_effect in ("same", "weekend"):
            # A day's own level would otherwise come back through its shape.
            by_day = self.shape.reshape(self.series.calendar.days, -1)
            by_day -= effects.over_days(self.link, self.shape, np.arange(len(by_day) + 1) * by_day.shape[1])[:, None]

    def _fit_drift(self, precision: Floats, residuals: Floats) -> None:
        calendar, slots = self.series.calendar, self.series.slots
        cells = cycle.drift_cells(calendar)
        if self._drifted is None:
            self._drift_variances = np.full(len(cells), 0.1 * len(precision) / (precision.sum() + TINY))
        else:
            residuals += self._drifted
        # The noise of a whole day is that of its block.
        inflation = np.full(len(cells), self.variances.steps[NOISE] if self.blocks.size == 1 else 1.0)
        if calendar.days == 7:
            inflation[0] = self.variances.steps[NOISE]
        self.drift, self.drift_error = cycle.fit_drift(
            precision, residuals, slots, self.drift_spacing, cells, inflation, self._drift_variances
        )
        self._drifted = cycle.drift_at(self.drift, self.drift_spacing, 0, slots)
