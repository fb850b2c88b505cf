"""Where the regression starts: medians, and a rough fit to the values on the link's scale.

Its weights fall away for values far from the fit, so the fit must start near the ordinary ones. This is also where the
terms with a sparse prior are chosen.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.baseline import cycle, families, kalman, model, selection, steps, tuning
from duckevents_udfs.baseline.design import LEVEL_TERMS, Design
from duckevents_udfs.baseline.families import IDENTITY, LOG, TINY
from duckevents_udfs.baseline.grain import Grain
from duckevents_udfs.baseline.kalman import Problem, Solution, Variances
from duckevents_udfs.baseline.steps import EVERY_DAY, Step
from duckevents_udfs.baseline.tuning import FREEDOM
from duckevents_udfs.runtime.jit import Floats, Ints, kernel
from duckevents_udfs.stats.medians import MEDIAN_SQUARE, median, running_median

_STEEP = 0.3  # the change in a logarithm, from which a straight line bends in it
_STRAIGHT = 0.2  # of a level's deviation, by which it may miss such a line
_MOST_IN_CELL = 40  # values from which a cell's quartiles are taken


class Start(NamedTuple):
    """The first estimates."""

    shape: Floats  # by slot
    centre: float  # that the solution is relative to
    solution: Solution
    variances: Variances
    steps: list[Step]


def start(design: Design, values: Floats, exposure: Floats, grain: Grain) -> Start:
    """The first estimates for values that are NaN where they are not learned from. Adds the chosen columns."""
    blocks, link = design.blocks, design.link
    half = 0.5 if link == families.LOGIT else grain.ratio / 2
    exposure = np.where(values == values, exposure, 0.0)
    totals, exposed = blocks.totals(np.where(values == values, values, 0.0)), blocks.totals(exposure)
    exposed = np.where(exposed > 0, exposed, np.nan)
    by_block = families.linked(link, totals, exposed, half)
    shape = np.zeros(design.series.calendar.slots)
    by_bin = None
    if design.series.calendar.per_day > 1:
        by_bin = families.linked(link, values, exposure, half)
        shape = _shape(design, by_bin, by_block)
        usual = shape.take(design.series.slots)
        by_bin -= usual
        if link == LOG:
            by_block -= np.log(blocks.totals(exposure * np.exp(usual)) / exposed)
        else:
            by_block -= blocks.totals(exposure * usual) / exposed
    elif blocks.size > 1:
        by_bin = families.linked(link, values, exposure, half)

    slope = exposed if link == IDENTITY else totals if link == LOG else totals * (1 - totals / exposed)
    slope = np.fmax(slope, running_median(slope, blocks.lasting) / 4)
    unit = min(grain.ratio, 2 * max(grain.least_unit, grain.quantum))
    rough = _Rough(design, by_block, unit / (slope + (link != IDENTITY) * half))
    if len(design.places(*LEVEL_TERMS, "weekday", "month")) < len(design.groups):
        rough.fit(3)
    found = rough.choose_columns(None if by_bin is None or blocks.size == 1 else by_bin - rough.centre)
    solution = rough.fit(2)
    bias = rough.bias(totals, half) if link == LOG else 0.0
    return Start(shape, rough.centre - bias, solution, rough.variances, found)


def _shape(design: Design, by_bin: Floats, by_block: Floats) -> Floats:
    """By slot. A slot leaves the like slots of other days only if nearly all of its values do."""
    blocks, calendar = design.blocks, design.series.calendar
    if blocks.size < calendar.per_day:
        by_block = running_median(by_block, max(blocks.lasting, calendar.per_day // blocks.size))
    residuals = by_bin - blocks.spread(by_block)
    shape = np.zeros(calendar.slots)
    layers = cycle.shape_layers(calendar, "auto").cells
    for cells in layers[2::2] if calendar.days == 7 else layers[:1]:
        slots = design.series.slots
        shape += steady_medians(residuals - shape.take(slots), cells.take(slots), int(cells.max()) + 1).take(cells)
    return shape


@kernel
def steady_medians(values: Floats, cells: Ints, size: int) -> Floats:
    """Each cell's median, or 0 if its quartiles lie on both sides of 0. Of under four values, the nearest to 0."""
    offsets = np.zeros(size + 2, np.int64)
    for t in range(len(values)):
        offsets[cells[t] + 2] += values[t] == values[t]
    for cell in range(size):
        offsets[cell + 2] += offsets[cell + 1]
    grouped = np.empty(len(values))
    for t in range(len(values)):
        if values[t] == values[t]:
            grouped[offsets[cells[t] + 1]] = values[t]
            offsets[cells[t] + 1] += 1
    medians, own = np.zeros(size), np.empty(_MOST_IN_CELL)
    for cell in range(size):
        count = offsets[cell + 1] - offsets[cell]
        n = min(count, _MOST_IN_CELL)
        above = 0
        for i in range(n):
            own[i] = grouped[offsets[cell] + (i if n == count else int(i * 0.6180339887498949 % 1.0 * count))]
            above += own[i] > 0.0
        if n and min(above, n - above) <= (n - 1) // 4:
            medians[cell] = median(own[:n])
            for i in range(n if n < 4 else 0):
                medians[cell] = own[i] if abs(own[i]) < abs(medians[cell]) else medians[cell]
    return medians


@kernel
def _weekday_medians(values: Floats, weekdays: Ints) -> Floats:
    """At each block, that of its weekday; 0 if it has none."""
    own, medians = np.empty(len(values)), np.empty(len(values))
    for day in range(7):
        for block in range(len(values)):
            own[block] = values[block] if weekdays[block] == day else np.nan
        middle = median(own)
        for block in range(len(values)):
            if weekdays[block] == day:
                medians[block] = middle if middle == middle else 0.0
    return medians


@kernel
def _variance(residuals: Floats, least: Floats) -> Floats:
    """By the median square, but no less than each block's sampling gives."""
    variance = np.empty(len(residuals))
    for block in range(len(residuals)):
        variance[block] = residuals[block] ** 2
    usual = median(variance) / MEDIAN_SQUARE
    for block in range(len(residuals)):
        variance[block] = usual if usual > least[block] or least[block] != least[block] else least[block]
    return variance


@kernel
def _student_precision(residuals: Floats, least: Floats, lag: Floats) -> Floats:
    """0 where a residual is NaN. Each `lag` is the variance by which the fit may be off; it shrinks with each call."""
    precision = _variance(residuals, least)
    for block, variance in enumerate(precision):
        square = residuals[block] ** 2 / (variance + lag[block])
        precision[block] = (FREEDOM + 1) / variance / (FREEDOM + square) if square == square else 0.0
        lag[block] /= 16
    return precision


def _straight_line(smooth: Floats, reach: int) -> Floats | None:
    """The logarithm of a straight line through a running median of logarithms, less its mean.

    Steady growth from near zero bends more sharply in its logarithm than the level may. None if the line stays so far
    from zero that it does not, or if the median follows none.
    """
    inner = smooth[reach:-reach]
    if len(inner) < reach or abs(inner[-1] - inner[0]) < _STEEP:
        return None
    times = np.linspace(0, 1, len(smooth))
    sizes = np.exp(inner - inner.max())
    line = np.polyval(np.polyfit(times[reach:-reach], sizes, 1, w=1 / sizes), times)
    if line.min() <= 0 or np.std(np.log(line[reach:-reach]) - inner) > _STRAIGHT * np.std(inner):
        return None
    return np.log(line) - np.log(line).mean()


def _lag_of(smooth: Floats, reach: int) -> Floats:
    """The square by which a running median may miss a trend near either end, where its window stops sliding."""
    lag = np.zeros(len(smooth))
    if len(smooth) > 3 * reach:
        share = np.arange(reach, 0, -1) / reach
        lag[:reach] = share * (smooth[2 * reach] - smooth[reach])
        lag[-reach:] = share[::-1] * (smooth[-1 - 2 * reach] - smooth[-1 - reach])
    return np.square(lag)


class _Rough:
    """A fit with Student-t errors to the blocks' values on the link's scale."""

    def __init__(self, design: Design, values: Floats, least_variance: Floats) -> None:
        self.design = design
        self.centre = median(values)
        self.values = values - self.centre
        self.least_variance = least_variance
        lasting = design.blocks.lasting
        self.others = np.zeros(len(values))  # all but the level
        if design.series.calendar.days == 7 and design.request.day_effect != "same":
            residuals = self.values - running_median(self.values, lasting)
            self.others = _weekday_medians(residuals, design.weekdays)
        self.fitted = self.others + running_median(self.values - self.others, lasting)

        for place in [] if design.wide else design.places("holiday"):
            days = design.columns[:, place] > 0
            self.fitted[days] += np.nan_to_num(median((self.values - self.fitted)[days]))

        self.lag = np.zeros(len(values))
        spread = 1.0
        if design.link == IDENTITY:
            spread = float(np.nanmean(np.square(self.values) + least_variance * design.blocks.size))
        self.wide = tuning.WIDE_PRIOR * spread
        drift = design.request.drift
        reach = np.inf if drift == "none" else max(tuning.STIFFNESS * lasting, 1.0)
        noise = median(self._variance(self.values - self.fitted))
        self.variances = Variances(
            np.array([0.01, 1e-4, 0.1, 0.0]) * noise + [0, 0, 0, 1], np.empty(0), reach, isinstance(drift, str)
        )

    def fit(self, rounds: int) -> Solution:
        """Reweigh the blocks and solve, so many times."""
        design = self.design
        priors = np.full(int(design.groups.max()) + 1, self.wide / tuning.WIDE_PRIOR)
        priors[kalman.WIDE] = self.wide
        priors[: len(self.variances.priors)] = self.variances.priors
        self.variances = self.variances._replace(priors=priors)
        within = np.zeros((len(design.groups) + 1,) * 2)
        known = self.values == self.values
        values, trust = np.where(known, self.values, 0.0), known.astype(np.float64)
        for _ in range(rounds + 2 * design.wide):
            precision = _student_precision(self.values - self.fitted, self.least_variance, self.lag)
            problem = Problem(values - design.offset, precision, trust, design.columns, design.groups, within)
            solution = kalman.solve(problem, self.variances, 1)
            design.linearise(solution.coefficients)
            self.fitted = design.total(solution.coefficients) + solution.states[kalman.LEVEL]
        self.others = self.fitted - solution.states[kalman.LEVEL] - design.part(solution.coefficients, *LEVEL_TERMS)
        return solution

    def bias(self, totals: Floats, half: float) -> float:
        """By how much the fit to the logarithms of these totals, each with `half` added, passes their mean."""
        residuals = self.values - self.fitted
        weight = np.minimum(tuning.CLIP**2 * self._variance(residuals) / (np.square(residuals) + TINY), 1.0) ** 2
        known = residuals == residuals
        fitted = (weight * (totals + half) * np.exp(-residuals))[known].sum()
        return float(np.log(fitted / ((weight * totals)[known].sum() + half / 2)))

    def choose_columns(self, by_bin: Floats | None) -> list[Step]:
        """Add the steps and the dates that the data shows, and start again from medians. Gives the steps."""
        design, blocks = self.design, self.design.blocks
        request = design.request
        level = self.values - self.others
        found = []
        if request.drift != "none":
            found = steps.find(
                level,
                np.fmax(self.least_variance, median(np.square(level[1:] - level[:-1])) / MEDIAN_SQUARE / 2),
                blocks.lasting,
            )
        for step in found:
            level -= step.change * np.clip((np.arange(len(level)) - step.start + 1) / step.width, 0, 1)
        smooth = running_median(level, blocks.lasting)
        if (
            design.link == LOG
            and request.drift != "none"
            and (line := _straight_line(smooth, blocks.lasting)) is not None
        ):
            # The second column moves the point at which the line would reach zero.
            design.add("straight", [0, 1], np.column_stack([line, np.exp(line.min() - line)]))
            smooth = line + running_median(level - line, blocks.lasting)
        residuals = level - smooth
        variance = self._variance(residuals)
        if design.series.calendar.days == 7 and request.drift != "none" and request.day_effect in ("auto", "each"):
            found += selection.weekday_steps(design, residuals, variance)
        selection.add_dates(design, residuals, variance)
        self.fitted = self.values - residuals
        self.lag = _lag_of(smooth, blocks.lasting)

        placed = []
        for number, step in enumerate(found):
            if step.width == 1:
                step = step._replace(start=self._first_bin(step, by_bin))
            else:
                start, end = blocks.edges[[step.start, step.start + step.width - 1]].tolist()
                step = step._replace(start=start, width=end - start + 1)
            made = blocks.totals(model.taken(step, design.series, 0)) / blocks.lengths
            design.add("step", [number], made[:, None], wide=True)
            placed.append(step)
        return placed

    def _first_bin(self, step: Step, by_bin: Floats | None) -> int:
        """A step may fall within a block on either side of its date."""
        edges = self.design.blocks.edges
        if by_bin is None or step.weekday != EVERY_DAY:
            return int(edges[step.start])
        low, high = edges[step.start - 1], edges[step.start + 1]
        level = (self.values - self.others)[: step.start]
        others = self.design.blocks.spread(self.others)[low:high]
        residuals = by_bin[low:high] - others - median(level[-self.design.blocks.lasting :])
        gains = np.nancumsum(np.abs(residuals - step.change) - np.abs(residuals))
        return int(low + np.argmax(np.append(0.0, gains)))

    def _variance(self, residuals: Floats) -> Floats:
        return _variance(residuals, self.least_variance)
