"""Fits all terms by one criterion: penalised quasi-likelihood, with weights that fall away for outliers.

A sweep is one step of iteratively reweighted least squares. It solves for the level and all columns together, on the
blocks' totals. Then it fits the shape and the drift of the period to what is left, and last the noise.
"""

import numpy as np

from duckevents_udfs.baseline import blocks, cycle, effects, families, kalman, model, noise, tuning
from duckevents_udfs.baseline.covariates import Covariates
from duckevents_udfs.baseline.dates import ANY_HOLIDAY
from duckevents_udfs.baseline.design import Design, Request, month_waves
from duckevents_udfs.baseline.effects import Effect, Effects
from duckevents_udfs.baseline.families import IDENTITY, LINKS, POISSON, TINY, Moments
from duckevents_udfs.baseline.holiday_shapes import HolidayShapes
from duckevents_udfs.baseline.kalman import LEVEL, NOISE, PASSING, SLOPE, Problem
from duckevents_udfs.baseline.model import Baseline, Level
from duckevents_udfs.baseline.noise import Noise
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.baseline.start import start
from duckevents_udfs.runtime.jit import Bools, Floats, inline, kernel
from duckevents_udfs.stats.medians import MEDIAN_SQUARE, median

_LONGEST_STEP = 8.0  # that one value may ask of the logarithm in a sweep
_DATE_SCATTER = 0.2  # of a date's effect: how much it varies from one time to the next
_KURTOSIS = 2.0  # real squared residuals vary about this much more than the family's
_ONE = np.ones(1)


@inline
def robust_weight(link: int, score: float, error: float, unit: float) -> float:
    """1 up to CLIP deviations, and then falling fast enough that an outlier adds nothing to the noise.

    A unit or two more than expected is never an outlier, or rare counts would have no say in their own mean.
    """
    ratio = min(tuning.CLIP**2 / (score * score + TINY), 1.0)
    return 1.0 if link != IDENTITY and abs(error) < 2.0 * unit else ratio * ratio


@inline
def working(link: int, error: float, slope: float, unit: float, dispersion: float) -> tuple[float, float]:
    """A bin's precision and residual on the link's scale. Their product is the score, however the step is bounded."""
    bounded = slope if link == IDENTITY else max(slope, abs(error) / _LONGEST_STEP)
    return bounded / (unit + dispersion * slope), error / bounded


@kernel
def _weigh(link: int, values: Floats, moments: Moments, scores: Floats, outside: Floats) -> Floats:
    """Shape (4, T): each bin's weight, its precision with that weight and without, and its working residual."""
    mean, slope, unit, dispersion = moments
    result = np.empty((4, len(values)))
    for t in range(len(values)):
        known = values[t] == values[t]
        error = values[t] - mean[t] if known else 0.0
        precision, result[3, t] = working(link, error, slope[t], unit[t], dispersion[t])
        result[0, t] = outside[t] * robust_weight(link, scores[t], error, unit[t]) if known else 0.0
        result[1, t] = result[0, t] * precision
        result[2, t] = precision if known else 0.0
    return result


class Regression:
    """The estimates for one series so far. `moments` and `scores` are those of its bins under them."""

    def __init__(self, series: Series, learn: Bools, request: Request) -> None:
        self.series, self.request = series, request
        self.link = link = LINKS[request.family]
        calendar = series.calendar
        self.values = np.where(learn, series.values, np.nan)
        self.exposure = model.usable_exposure(series)
        self.grain = noise.grain_of(link, self.values, self.exposure, calendar.slots)
        self.blocks = blocks.of(series, request.drift)
        self.covariates = Covariates(series, learn)
        self.design = Design(series, self.blocks, link, request, self.covariates)
        self.shape, self.centre, self.solution, self.variances, self.steps = start(
            self.design, self.values, self.exposure, self.grain
        )
        self.variances.steps[NOISE] = 1.0
        self._bins = np.arange(len(learn), dtype=np.float64)
        self._nodes = np.unique(np.concatenate([[0.0], self.blocks.centres, self._bins[-1:]]))
        self._within = self.covariates.within_blocks(self.blocks)
        self._usual = usual = self.variances.priors[kalman.WIDE] / tuning.WIDE_PRIOR

        self.layers = cycle.shape_layers(calendar, request.profile)
        self.layer_variances = np.where(self.layers.free, tuning.WIDE_PRIOR, 0.1) * usual
        self.shape_error = np.zeros(calendar.slots)
        self.spacing = float(max(self.blocks.lasting * self.blocks.size, 4 * calendar.slots))
        self.drift, self.drift_error = np.empty((0, calendar.slots)), np.zeros(calendar.slots)
        self.drift_variances = np.empty(0)
        self._drifted: Floats | float = 0.0
        self.holiday_shapes = None
        if request.dates is not None and effects.parts_in_day(calendar) > 1:
            self.holiday_shapes = HolidayShapes(self.design, usual)
            observed = families.linked(link, self.values, self.exposure, self.grain.ratio / 2)
            self.holiday_shapes.start(observed - self._predictor())

        self._level_error = self._precision = 0.0
        self._settled = False
        self.law = (1.0, 0.0)
        self.noise = Noise(np.ones(calendar.slots), np.full(calendar.slots, POISSON))
        self._scale = _ONE
        self._refresh()
        if not self._held_poisson:
            self._start_noise()
        self.scores = families.normal_scores(link, self.values, self.exposure, self.moments)

    @property
    def error(self) -> Floats:
        """By slot, the variance of what was fitted to it."""
        return self.shape_error + self.drift_error

    def sweep(
        self, outside: Floats, inflation: tuple[float, float], drifting: bool, trusted: Bools | None = None
    ) -> None:
        """Improve all estimates once.

        `outside` is each bin's probability of being in no event. `inflation` is by how much correlated noise raises
        the variance of a sum over a few hours, and over a block. The `trusted` bins
        keep their weight however far out they are.
        """
        scores = self.scores if trusted is None else np.where(trusted, 0.0, self.scores)
        _, precision, plain, residuals = _weigh(self.link, self.values, self.moments, scores, outside)
        # Doubtful events keep most of their weight in the level, or rare counts would have too low a mean.
        self._fit_blocks(precision * (2 - outside), plain, residuals)
        if self.holiday_shapes:
            self.holiday_shapes.update(precision, residuals)
        if self.series.calendar.per_day > 1:
            self._fit_shape(precision, residuals, inflation[0])
        if drifting and self._may_drift:
            self._fit_drift(precision, residuals)
        self._refresh()
        if not self._held_poisson:
            alike = np.full(len(noise.slot_groups(self.series.calendar)), _KURTOSIS)
            alike[1:3] = max(_KURTOSIS, inflation[1])
            self._fit_noise(outside, alike, drifting and not self._settled, trusted)
            self._settled = drifting
        self.scores = families.normal_scores(self.link, self.values, self.exposure, self.moments)

    @property
    def _held_poisson(self) -> bool:
        return self.request.noise == "poisson" and self.grain.whole and self.link != IDENTITY

    @property
    def _may_drift(self) -> bool:
        request = self.request
        free = {request.day_effect, request.profile, request.drift} == {"auto"}
        return free and self.series.calendar.slots > 1 and len(self.values) > 2 * self.spacing

    def _by_block(self) -> Floats:
        return self.design.columns @ self.solution.coefficients + self.design.offset + self.solution.states[LEVEL]

    def _through_nodes(self, by_block: Floats) -> Floats:
        """A smooth term at the blocks' centres, carried on to the first bin and the last."""
        centres = self.blocks.centres
        values = np.interp(self._nodes, centres, by_block)
        if len(centres) > 1 and self.blocks.size > 1:
            values[0] -= (by_block[1] - by_block[0]) / (centres[1] - centres[0]) * centres[0]
            values[-1] += (by_block[-1] - by_block[-2]) / (centres[-1] - centres[-2]) * (self._nodes[-1] - centres[-1])
        return values

    def _predictor(self) -> Floats:
        """Of each bin."""
        design, coefficients = self.design, self.solution.coefficients
        eta = self._by_block() + self.centre
        if self.blocks.size > 1:
            smooth = self.solution.states[LEVEL] + design.part(coefficients, "trend", "yearly")
            eta = self.blocks.spread(eta - smooth - design.part(coefficients, "step"))
            eta += np.interp(self._bins, self._nodes, self._through_nodes(smooth))
            for step, change in zip(self.steps, design.found("step", coefficients).values(), strict=True):
                eta += change * model.taken(step, self.series, 0)
        if self._within is not None:
            eta += self._within @ coefficients[design.places("covariate")]
        if self.holiday_shapes:
            eta[self.holiday_shapes.bins] += self.holiday_shapes.values
        return eta + self.shape.take(self.series.slots) + self._drifted

    def _refresh(self) -> None:
        scatter: Floats | float = 0.0
        if self.request.dates is not None and not self.design.wide:
            scatter = self.blocks.spread((_DATE_SCATTER * self.design.part(self.solution.coefficients, "holiday")) ** 2)
        self.moments = model.moments_of(self.link, self._predictor(), scatter, self.noise, self.series, 0)

    def _adopt(self, new: Noise) -> None:
        """Change the noise, and keep what else is in the bins' dispersions."""
        _, former = self.noise.at(self.series.slots, 0)
        unit, dispersion = new.at(self.series.slots, 0)
        self.moments = self.moments._replace(
            unit=unit, dispersion=dispersion + np.maximum(self.moments.dispersion - former, 0.0)
        )
        self.noise = new

    def _start_noise(self) -> None:
        """From the median square, in the bins that are busy enough to have one."""
        mean, slope = self.moments[:2]
        stride = len(mean) // 512 | 1
        squares = np.square(self.values[::stride] - mean[::stride]) / slope[::stride]
        busy = squares if self.link == IDENTITY else squares[slope[::stride] > self.grain.ratio]
        ratio = median(busy) / MEDIAN_SQUARE if 4 * len(busy) > len(squares) else self.grain.ratio
        ratio = max(ratio, self.grain.least_unit) if ratio == ratio else self.grain.ratio
        self._adopt(self.noise._replace(unit=self.noise.unit * ratio))
        # Whole days are not told apart yet: an event on one of a few Mondays would pass for Mondays' noise.
        self._fit_noise(np.ones(len(mean)), np.array([_KURTOSIS]), True, None)

    def _fit_noise(self, outside: Floats, alike: Floats, anew: bool, trusted: Bools | None) -> None:
        """With `anew`, the unit and the scale in time are chosen again too."""
        link, values, moments = self.link, self.values, self.moments
        scores = families.normal_scores(link, values, self.exposure, moments)
        squares = noise.bounded_squares(link, values, moments, scores)
        if trusted is not None:
            squares, scores = (
                np.where(trusted, np.square(values - moments.mean), squares),
                np.where(trusted, 0.0, scores),
            )
        weight = _weigh(link, values, moments, scores, outside)[0]
        in_time = self.noise[2:]
        if anew:
            in_time = noise.over_time(link, values, moments, self._scale, self.blocks)
            self._scale = np.interp(self._bins, *in_time) if len(in_time[0]) else _ONE
            self._level_error = self._precision = 0.0
        self._settled = False
        self.law = noise.choose_law(link, values, self.exposure, moments, squares, weight, self._scale, self.grain)
        groups = noise.slot_groups(self.series.calendar)
        slots = self.series.slots
        by_slot = noise.by_slot(
            link,
            moments,
            squares,
            weight,
            self._scale,
            slots,
            self.error + self._level_error,
            groups,
            alike,
            self.law,
            self.grain,
        )
        self._adopt(Noise(*by_slot, *in_time))

    def _fit_blocks(self, precision: Floats, plain: Floats, residuals: Floats) -> None:
        design, blocks = self.design, self.blocks
        former = self._by_block()
        totals = blocks.totals(precision)
        means = blocks.totals(precision * residuals) / (totals + TINY)
        within = np.zeros((len(design.groups) + 1,) * 2)
        if self._within is not None:
            places = [*design.places("covariate"), len(design.groups)]
            covariates = self._within @ self.solution.coefficients[places[:-1]]
            residuals += covariates
            both = np.column_stack([self._within, residuals])
            both -= blocks.spread(blocks.totals(both * precision[:, None]) / (totals[:, None] + TINY))
            within[np.ix_(places, places)] = both.T @ (both * precision[:, None])
        trust = totals / (blocks.totals(plain) + TINY)
        totals = np.minimum(totals, 1e12 / self._usual)
        problem = Problem(former + means - design.offset, totals, trust, design.columns, design.groups, within)
        self.solution = solution = kalman.solve(problem, self.variances, 2)
        design.linearise(solution.coefficients)
        # In blocks shorter than the period's day, what passes may be the shape itself.
        passing = solution.states[PASSING] * (blocks.size >= self.series.calendar.per_day)
        residuals -= blocks.spread(self._by_block() - former + passing)
        if self._within is not None:
            residuals -= self._within @ solution.coefficients[design.places("covariate")]
        self._precision = float(totals.sum() / (trust.sum() + TINY)) + TINY
        fitted = np.sum(1 - solution.variances / self.variances.priors[design.groups]) + solution.freedom
        self._level_error = float(fitted * self.variances.steps[NOISE] / (totals.sum() + TINY))

    def _fit_shape(self, precision: Floats, residuals: Floats, inflation: float) -> None:
        slots = self.series.slots
        totals = np.bincount(slots, precision, len(self.shape)).astype(np.float64, copy=False)
        sums = np.bincount(slots, precision * residuals, len(self.shape)) + totals * self.shape
        # What all slots share is the level's, and has no penalty.
        common = sums.sum() / (totals.sum() + TINY)
        shape, self.shape_error = cycle.fit_shape(
            totals, sums - totals * common, self.layers, inflation, self.layer_variances
        )
        shape += common
        if self.request.day_effect in ("same", "weekend"):
            by_day = shape.reshape(self.series.calendar.days, -1)
            by_day -= (np.log(np.exp(by_day).mean(axis=1)) if self.link == families.LOG else by_day.mean(axis=1))[
                :, None
            ]
        residuals -= (shape - self.shape).take(slots)
        self.shape = shape

    def _fit_drift(self, precision: Floats, residuals: Floats) -> None:
        calendar = self.series.calendar
        cells = cycle.drift_cells(calendar)
        if not len(self.drift_variances):
            self.drift_variances = np.full(len(cells), -0.1 * len(precision) / (precision.sum() + TINY))
        # The noise of a whole day is that of its block.
        inflation = np.full(len(cells), self.variances.steps[NOISE] if self.blocks.size == 1 else 1.0)
        if calendar.days == 7:
            inflation[0] = self.variances.steps[NOISE]
        slots = self.series.slots
        self.drift, self.drift_error = cycle.fit_drift(
            precision, residuals + self._drifted, slots, self.spacing, cells, inflation, self.drift_variances
        )
        self._drifted = cycle.drift_at(self.drift, self.spacing, 0, slots)

    def result(self) -> Baseline:
        """The estimates as a model."""
        design, series, solution = self.design, self.series, self.solution
        calendar = series.calendar
        coefficients = solution.coefficients
        by_day = np.zeros(calendar.days)
        for (sharing, own), value in design.found("weekday", coefficients).items():
            by_day[cycle.CLASSES[sharing] == own] += value
        responses, held = self.covariates.responses(design.found("covariate", coefficients))
        periodic = (self.shape.reshape(calendar.days, -1) + by_day[:, None] - held).ravel()
        level = self._level()
        average = float(level.values.mean())
        changes = design.found("step", coefficients).values()
        yearly = np.array(list(design.found("yearly", coefficients).values()))
        return Baseline(
            family=self.request.family,
            calendar=calendar,
            first=series.first,
            bins=len(self.values),
            whole=self.grain.whole,
            block=self.blocks.size,
            lasting=self.blocks.lasting,
            level=level._replace(values=level.values - average),
            steps=[step._replace(change=change) for step, change in zip(self.steps, changes, strict=True)],
            cycle=periodic + average,
            cycle_variance=self.error + self._level_error,
            drift=self.drift,
            drift_spacing=self.spacing,
            effects=Effects(yearly, self._places(), self._holidays(), responses, self.request.dates),
            noise=self.noise,
            variances=self.variances.steps,
            precision=self._precision,
        )

    def _level(self) -> Level:
        solution, size, steps = self.solution, self.blocks.size, self.variances.steps
        by_block = self.centre + solution.states[LEVEL] + self.design.part(solution.coefficients, "intercept", "trend")
        values = self._through_nodes(by_block)
        trend = self.design.found("trend", solution.coefficients).get(0, 0.0) / len(self.values)
        slope = float(solution.states[SLOPE, -1]) / size
        reach = 1 / (1 - tuning.SLOPE_MEMORY)
        # A slope's error adds to the level's for as long as a change takes to last.
        wander = steps[LEVEL] + 2 * solution.covariance[1] + solution.covariance[3] * self.blocks.lasting / 2
        return Level(
            bins=np.append(self._nodes, self._nodes[-1] + 1),
            values=np.append(values, values[-1] + slope + trend),
            variances=np.append(np.zeros(len(values)), solution.covariance[0]),
            slope=slope,
            reach=reach * size,
            wander=float(wander) / size,
            trend=trend,
        )

    def _places(self) -> dict[str, Effect]:
        found = self.design.found("place", self.solution.coefficients)
        variances = {name: (_DATE_SCATTER * value) ** 2 * (not self.design.wide) for name, value in found.items()}
        if waves := list(self.design.found("month", self.solution.coefficients).values()):
            for day, value in enumerate((month_waves(np.arange(1, 32)) @ waves).tolist(), 1):
                found[f"day {day}"] = found.get(f"day {day}", 0.0) + value
        return {name: Effect(np.array([value]), np.array([variances.get(name, 0.0)])) for name, value in found.items()}

    def _holidays(self) -> dict[effects.Occasion, Effect]:
        design = self.design
        found = design.found("holiday", self.solution.coefficients)
        priors = design.found("holiday", self.variances.priors[design.groups])
        among_names = max(
            (prior for key, prior in priors.items() if key.name != ANY_HOLIDAY and not key.offset), default=0.0
        )
        parts = effects.parts_in_day(self.series.calendar)
        holidays = {}
        for occasion, value in found.items():
            shared = occasion.name == ANY_HOLIDAY
            value += 0.0 if shared else found.get(occasion._replace(name=ANY_HOLIDAY), 0.0)
            values = value + (self.holiday_shapes.of(occasion) if self.holiday_shapes else np.zeros(parts))
            variance = (_DATE_SCATTER * value) ** 2 + among_names * (shared and not occasion.offset)
            holidays[occasion] = Effect(values, np.full(parts, variance))
        return holidays
