"""Fits the default model.

The slow parts (the level and the effects of dates and covariates) are fitted robustly, and never hear of events. The
rates and the noise of the slots are then updated in turn with the chain, from the bins outside events: a game on half
of all Wednesdays can be told from the Wednesday baseline in no other way.
"""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp import rounds
from duckevents_udfs.mmpp.baseline import effects, level, noise, pooling, slots, wander
from duckevents_udfs.mmpp.baseline.blocks import blocks_of
from duckevents_udfs.mmpp.baseline.curve import Shape
from duckevents_udfs.mmpp.baseline.slots import Moments
from duckevents_udfs.mmpp.chain import priors
from duckevents_udfs.mmpp.chain.emissions import POISSON
from duckevents_udfs.mmpp.events import credence, judging, null
from duckevents_udfs.mmpp.events.judging import Scored, Workspace
from duckevents_udfs.mmpp.holiday_dates import Dates
from duckevents_udfs.mmpp.model import Baseline, Model, usable_exposure
from duckevents_udfs.mmpp.period import long_cycles
from duckevents_udfs.mmpp.series import CountSeries, evidence_of, require_bins_to_learn
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats

_LEAST_FAILURES = 0.05  # the share of an exposure that is taken not to be counted
_SETTLED = 0.01  # the average change in the bins' weights, under which another round would change nothing
_NOISES = {"poisson": rounds.NO_NOISE, "auto": rounds.TESTED_NOISE, "negbin": rounds.ANY_NOISE}
_NO_NULL = null.Null(0.0, 1.0, null.GAUSSIAN, np.ones(1))


class Fit(NamedTuple):
    """A series under the model that was fitted to it, with the pooling and the shape of level that it came to."""

    scored: Scored
    by_slot: rounds.Slots
    level_shape: Shape

    def chosen(self, options: Options) -> dict[str, str]:
        """The arguments that say which model was fitted, with what each 'auto' came to."""
        model = self.scored.model
        by_slot = self.by_slot
        day_effect, profile = pooling.chosen(by_slot.rate_layers, by_slot.layer_weights, model.calendar.per_day)
        overdispersed = options.noise == "negbin" or model.dispersion.max() > POISSON or model.unit > 1
        return {
            "day_effect": day_effect if options.day_effect == "auto" else options.day_effect,
            "profile": profile if options.profile == "auto" else options.profile,
            "noise": "negbin" if overdispersed else "poisson",
            "drift": level.describe(self.level_shape, model.blocking, model.calendar, options),
        }


def fit(series: CountSeries, learn: Bools, dates: str | Dates | None, options: Options, tuning: Tuning) -> Fit:
    """The model of a series, learned from the bins in `learn`, and what it says of all of them."""
    require_bins_to_learn(learn)
    fitter = _Fitter(series, learn, dates, options, tuning)
    fitter.judge()
    fitter.update_slots()
    fitter.fit_level()
    for _ in range(tuning.rounds):
        fitter.judge()
        fitter.update_slots()
        if fitter.found.change < _SETTLED:
            break
    fitter.follow_shape()
    fitter.judge()
    return fitter.result()


class _Fitter:
    """The estimates so far, and the steps that improve them."""

    def __init__(
        self, series: CountSeries, learn: Bools, dates: str | Dates | None, options: Options, tuning: Tuning
    ) -> None:
        calendar = series.calendar
        size = len(series.counts)
        self.series = series
        self.learn = learn
        self.options = options
        self.tuning = tuning
        self.exposure = usable_exposure(series)
        whole = series.whole
        unit = self._unit(whole)
        self.counts = series.counts if unit == 1 else series.counts / unit
        blocking = level.blocking_for(calendar, size, int(series.slots[0]), options.drift, tuning)

        rough = level.times_pilot(self.exposure, blocks_of(self.counts, self.exposure, learn, blocking), blocking)
        rate = slots.starting_rates(self.counts, rough, learn, series.slots, calendar.days, calendar.per_day)
        evidence = effects.Evidence(series, self.counts, self.exposure * rate[series.slots], learn, blocking)
        found, blocks = effects.fit(evidence, long_cycles(options.period, calendar), dates, tuning)
        self.factors = effects.factors(found, series)

        start = priors.start_probability(calendar, options.events_per_day, tuning.most_starts, tuning.starts_a_day)
        given = 0.0 if options.events_per_day is None else start / 2
        self.model = Model(
            calendar=calendar,
            first=series.first,
            unit=unit,
            whole=whole,
            rate=rate,
            rate_variance=np.zeros(calendar.slots),
            dispersion=np.full(calendar.slots, POISSON),
            level=level.pilot_level(blocks, blocking),
            shifts=[],
            wandering=0.0,
            blocking=blocking,
            effects=found,
            null=_NO_NULL,
            transitions=priors.transition_matrix(start, priors.mean_bins(calendar, options)),
            event_size=options.event_size or 0.0,
            prevalence=credence.Prevalence(given, given),
        )
        layers = pooling.layers(calendar.days, calendar.per_day, options.day_effect, options.profile)
        self.by_slot = rounds.Slots(
            rate=rate,
            rate_variance=self.model.rate_variance,
            dispersion=self.model.dispersion,
            layer_weights=np.zeros(len(layers)),
            days=calendar.days,
            rate_layers=layers,
            noise_layers=pooling.coarse_layers(calendar.days, calendar.per_day),
            noise=_NOISES[options.noise],
        )
        factor, variance, mean, dispersion = np.empty((4, size))
        self.moments = Moments(mean, dispersion)
        self.bins = rounds.Bins(
            self.counts, series.slots, learn, factor, variance, self.moments, learn.astype(np.float64)
        )
        self.chain = judging.chain_of(self.model, tuning)
        self.yardstick = credence.yardstick(calendar.bins_per_year, tuning)
        self.workspace = Workspace.of(size)
        self.shape: Floats | float = 1.0
        self._apply_level()
        if options.noise != "poisson":
            self.model.dispersion.fill(noise.starting_dispersion(self.counts, self.moments.mean, learn))
            slots.fill_moments(factor, variance, series.slots, rate, self.model.dispersion, self.moments)

    def judge(self) -> None:
        """Find the events under the present baseline, and weigh each bin by the chance that it is in none."""
        model = self.model
        vars(self).pop("found", None)  # so that two rounds' scores are never in memory together
        self.found = rounds.find_events(
            evidence_of(self.series, self.counts, self.moments.mean),
            self.bins,
            self.by_slot,
            self.chain,
            model.prevalence,
            len(model.shifts) * model.calendar.shift_bins,
            self.yardstick,
            self.workspace,
            self.tuning,
        )

    def update_slots(self) -> None:
        """Move the slots' rates and noise to the bins outside events."""
        rounds.update_slots(self.bins, self.by_slot, self.found.null.spreads, self.tuning.clip)

    def fit_level(self) -> None:
        """Replace the running median by the level proper, now that the rates are near their values."""
        model = self.model
        mean = self.moments.mean / self.level
        blocks = blocks_of(self.counts, mean, self.learn, model.blocking)
        self.level_fit = level.fit(
            blocks, model.blocking, self.counts, mean, self.learn, self.options.drift, self.tuning
        )
        self.model = model._replace(level=self.level_fit.level, shifts=self.level_fit.shifts)
        self._apply_level()

    def follow_shape(self) -> None:
        """Let the weekly shape wander, if neighbouring weeks predict each other. A named sharing or drift holds it."""
        options = self.options
        if self.model.calendar.slots == 1 or {options.day_effect, options.profile, options.drift} != {"auto"}:
            return
        shape, wandering = wander.followed(
            self.model.shifts, 0, self.counts, self.moments, self.bins.weight, self.series, self.tuning
        )
        if wandering:
            self.model = self.model._replace(wandering=wandering)
            self.shape = shape
            self.bins.factor[:] *= shape
            rounds.update_noise(self.bins, self.by_slot, self.found.null.spreads, self.tuning.clip)

    def result(self) -> Fit:
        """The model as it stands, with what the last round found."""
        found = self.found
        model = self.model
        # The rates take the level's average, which leaves the level about 1.
        average = float(self.level.sum()) / len(self.level)
        model = model._replace(
            rate=model.rate * average,
            level=model.level._replace(logs=model.level.logs - np.log(average)),
            null=found.null,
            prevalence=found.prevalence,
        )
        baseline = Baseline(self.moments, self.level / average, self.shape, self.factors)
        scored = Scored(self.series, model, baseline, found.verdict, found.probability)
        return Fit(scored, self.by_slot, self.level_fit.shape)

    def _unit(self, whole: bool) -> float:
        series = self.series
        if whole and self.options.noise == "poisson":
            return 1.0
        unit = noise.unit_of(series.counts, self.exposure, self.learn, series.calendar.slots, whole)
        if series.out_of and whole:
            # Successes out of so many tries vary less than Poisson counts do.
            share = series.counts[self.learn].sum() / self.exposure[self.learn].sum()
            return unit * max(1 - share, _LEAST_FAILURES) if unit == 1 else unit
        return unit

    def _apply_level(self) -> None:
        factor = self.exposure
        variance = self.series.exposure_variance
        if self.model.effects.present:
            factor = factor * self.factors.product
            variance = variance + self.factors.variance
        self.level = rounds.apply_level(self.model.level, factor, variance, self.bins, self.by_slot)
