"""A regression's estimates as a model, with a name for each effect."""

import numpy as np

from duckevents_udfs.baseline import bins, cycle, dates, effects, tuning
from duckevents_udfs.baseline.dates import ANY_HOLIDAY, Occasion
from duckevents_udfs.baseline.effects import Effect, Effects
from duckevents_udfs.baseline.kalman import LEVEL, SLOPE
from duckevents_udfs.baseline.model import Baseline, Level
from duckevents_udfs.baseline.regression import Regression
from duckevents_udfs.runtime.jit import Floats

_NEGLIGIBLE = 0.002  # of the noise's variance, under which a term is left out


def baseline_of(fit: Regression) -> Baseline:
    """The level is taken around 0, so the cycle holds the average."""
    design, series, coefficients = fit.design, fit.series, fit.solution.coefficients
    calendar = series.calendar
    by_day = np.zeros(calendar.days)
    for (sharing, own), value in design.found("weekday", coefficients).items():
        by_day[cycle.CLASSES[sharing] == own] += value
    responses, held = fit.covariates.responses(design.found("covariate", coefficients))
    level = _level(fit)
    average = float(level.values.sum()) / len(level.values)
    changes = design.found("step", coefficients).values()
    yearly, monthly = (coefficients[design.places(term)] for term in ("yearly", "month"))
    return Baseline(
        family=fit.request.family,
        calendar=calendar,
        first=series.first,
        bins=len(series.values),
        whole=fit.grain.whole,
        block=fit.blocks.size,
        lasting=fit.blocks.lasting,
        level=level._replace(values=level.values - average),
        steps=[step._replace(change=change) for step, change in zip(fit.steps, changes, strict=True)],
        cycle=(fit.shape.reshape(calendar.days, -1) + by_day[:, None] - held).ravel() + average,
        cycle_variance=fit.error,
        drift=_unless_negligible(fit.drift, fit.drift.size, fit.block_precision / fit.blocks.size),
        drift_spacing=fit.drift_spacing,
        effects=Effects(
            yearly=_unless_negligible(yearly, 2, fit.block_precision),
            monthly=_unless_negligible(monthly, 2, fit.block_precision / fit.blocks.size),
            places=_places(fit),
            holidays=_holidays(fit),
            covariates=responses,
            dates=fit.request.dates,
        ),
        noise=fit.noise_fit.noise,
        variances=fit.variances.steps,
        precision=fit.block_precision,
    )


def _unless_negligible(values: Floats, divisor: int, precision: float) -> Floats:
    """A term whose variance is the sum of these values' squares over `divisor`, or none."""
    return values if np.square(values).sum() * precision > _NEGLIGIBLE * divisor else values[:0]


def _level(fit: Regression) -> Level:
    """Its nodes are at the blocks' centres, the first bin, the last, and the one after that."""
    solution, blocks = fit.solution, fit.blocks
    nodes = blocks.centres
    straight = fit.design.part(solution.coefficients, "straight")
    values = (
        fit.centre + solution.states[LEVEL] + straight + fit.design.part(solution.coefficients, "intercept", "trend")
    )
    last = len(fit.values) - 1
    if blocks.size > 1:
        by_bin = bins.predictor(np.zeros(len(values)), values, blocks.edges, 0 * fit.shape, fit.series.slots)
        inner = (nodes > 0) & (nodes < last)
        nodes = np.concatenate([[0], nodes[inner], [last]])
        values = np.concatenate([by_bin[:1], values[inner], by_bin[-1:]])
    trend = fit.design.found("trend", solution.coefficients).get(0, 0.0) / len(fit.values)
    slope = float(solution.states[SLOPE, -1] + straight[-1] - straight[-2:][0]) / blocks.size
    variances = np.zeros(len(nodes) + 1)
    variances[-1] = solution.covariance[0]
    # A slope's error adds to the level's for as long as a change takes to last.
    wander = fit.variances.steps[LEVEL] + 2 * solution.covariance[1] + solution.covariance[3] * blocks.lasting / 2
    return Level(
        bins=np.concatenate([nodes, [last + 1]]),
        values=np.concatenate([values, [values[-1] + slope + trend]]),
        variances=variances,
        slope=slope,
        reach=blocks.size / (1 - tuning.SLOPE_MEMORY),
        wander=float(wander) / blocks.size,
        trend=trend,
    )


def _places(fit: Regression) -> dict[str, Effect]:
    """Those of the month come round like clockwork, and so scatter half as much as those near holidays."""
    design = fit.design
    places = {}
    for name, value in design.found("place", fit.solution.coefficients).items():
        share = 0.0 if design.wide else 0.5 if name in dates.month_places(*design.days) else 1.0
        places[name] = Effect(np.array([value]), np.array([(share * tuning.DATE_SCATTER * value) ** 2]))
    return places


def _holidays(fit: Regression) -> dict[Occasion, Effect]:
    """A holiday that was never seen may differ from the rest as those that were seen do."""
    design = fit.design
    found = design.found("holiday", fit.solution.coefficients)
    priors = design.found("holiday", fit.variances.priors[design.groups])
    among_names = max((own for key, own in priors.items() if key.name != ANY_HOLIDAY and not key.offset), default=0.0)
    parts = effects.parts_in_day(fit.series.calendar)
    holidays = {}
    for occasion, value in found.items():
        shared = occasion.name == ANY_HOLIDAY
        value += 0.0 if shared else found.get(occasion._replace(name=ANY_HOLIDAY), 0.0)
        values = value + (fit.holiday_shapes.of(occasion) if fit.holiday_shapes else np.zeros(parts))
        variance = (tuning.DATE_SCATTER * value) ** 2 + among_names * (shared and not occasion.offset)
        holidays[occasion] = Effect(values, np.full(parts, variance))
    return holidays
