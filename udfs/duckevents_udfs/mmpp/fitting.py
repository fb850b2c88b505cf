"""Fits the default model: finds the events, and fits the baseline without them, in turn.

A game on half of all Wednesdays can be told from the Wednesday baseline in no other way.
"""

import numpy as np

from duckevents_udfs.baseline import families
from duckevents_udfs.baseline import model as baselines
from duckevents_udfs.baseline.dates import Holidays
from duckevents_udfs.baseline.design import Request
from duckevents_udfs.baseline.estimates import baseline_of
from duckevents_udfs.baseline.families import Moments
from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.regression import Regression
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.baseline.tuning import SHAPE_HOURS
from duckevents_udfs.data.batch import Batch, Options
from duckevents_udfs.mmpp import tuning
from duckevents_udfs.mmpp.chain import priors
from duckevents_udfs.mmpp.events import judging
from duckevents_udfs.mmpp.events.judging import Found
from duckevents_udfs.mmpp.events.null import spread_at
from duckevents_udfs.mmpp.events.prevalence import by_activity
from duckevents_udfs.mmpp.events.scores import scores_of
from duckevents_udfs.mmpp.family import as_family, family_of, marker_in
from duckevents_udfs.mmpp.model import Model, Scored, activity_of, chain_of
from duckevents_udfs.mmpp.scoring import DefaultScoring
from duckevents_udfs.mmpp.series import evidence_of, learnable, require_bins_to_learn
from duckevents_udfs.runtime.jit import Bools, Floats

_HABIT_HOURS = 0.25  # on either side of a time of day
_LEAST_HABIT_DAYS = 7


def fitted_to(batch: Batch, index: int, series: Series, options: Options, dates: Holidays) -> DefaultScoring:
    """One of a batch's series under the model that is fitted to it."""
    family = family_of(series, options)
    if family == "measure" and options.family == "auto" and options.metric is None and (marker := marker_in(series)):
        name = batch.source.column_name("value")
        batch.warn(
            index,
            f'"{name}" holds counts but for {marker:g}, so it is taken as a measure. If that marks missing data, use '
            f"NULLIF(\"{name}\", {marker:g}). If it is a value, pass family => 'measure'.",
        )
    series = as_family(series, family, options.every is not None)
    learn = learnable(batch, index, series)
    return DefaultScoring(fit(series, learn, family, dates, options), learn)


def fit(series: Series, learn: Bools, family: str, dates: Holidays, options: Options) -> Scored:
    """The model of a series, learned from the bins in `learn`, and what it says of all of them."""
    require_bins_to_learn(learn)
    calendar = series.calendar
    start = priors.start_probability(calendar, options.events_per_day, tuning.MOST_STARTS, tuning.STARTS_A_DAY)
    transitions = priors.transition_matrix(start, priors.mean_bins(calendar, options))
    given = None if options.events_per_day is None else start
    event_size = options.event_size or 0.0
    link = families.LINKS[family]
    exposure = baselines.usable_exposure(series)

    # Bins after the last that is learned from are forecast, as they would be from a stored model.
    size = len(learn) - int(learn[::-1].argmax())
    request = Request(family, options.period, dates, options.drift, options.day_effect, options.profile, options.noise)
    regression = Regression(series.part(0, size), learn[:size], request)
    weight = learn[:size].astype(np.float64)
    hours = max(round(2 * SHAPE_HOURS / 24 * calendar.per_day), 1)
    usual = by_activity(calendar, activity_of(link, regression.shape))

    def judge(values: Floats, normal: Floats, moments: Moments, weight: Floats) -> Found:
        slots = series.slots[: len(values)]
        scores = scores_of(link, normal, values, exposure[: len(values)], moments, weight, slots, regression.error)
        chain = chain_of(calendar, transitions, event_size, moments, values)
        return judging.measured(scores, weight, chain, calendar, slots, usual, given)

    for done in range(tuning.ROUNDS):
        found = judge(regression.values, regression.scores, regression.moments, weight)
        former = weight
        weight = learn[:size] * judging.weights_outside(*found.candidates[:2], found.probability, size)
        if done == 0 and (habits := _habits(calendar, series.slots[:size], weight, learn[:size])) is not None:
            regression.trusted = habits
        if habits is not None:
            weight[habits] = learn[:size][habits]
        inflation = (
            spread_at(found.null.spreads, hours) ** 2,
            spread_at(found.null.spreads, regression.blocks.size) ** 2,
        )
        # The means of habits start far from their values.
        for _ in range(2 * (habits is not None)):
            regression.sweep(weight, inflation, thorough=False)
        regression.sweep(weight, inflation, thorough=done > 0, steps=1 if done else 2)
        if done and np.abs(weight - former).sum() < tuning.SETTLED * size:
            break

    baseline = baseline_of(regression)
    terms, moments = baselines.predict(baseline, series)
    usual = by_activity(calendar, activity_of(link, baseline.cycle))
    evidence = evidence_of(series, series.values, moments.mean)
    normal = families.normal_scores(link, evidence, exposure, moments)
    weight = np.concatenate([weight, np.zeros(len(learn) - size)])
    found = judge(evidence, normal, moments, weight)
    model = Model(baseline, found.null, found.prevalence, transitions, event_size, None)
    return Scored(series, model, terms, moments, found)


def _habits(calendar: Calendar, slots: np.ndarray, weight: Floats, learn: Bools) -> Bools | None:
    """The bins at the times of day near which nearly every day has an event, such as a job whose start drifts."""
    reach = int(_HABIT_HOURS / 24 * calendar.per_day)
    days = np.count_nonzero(learn) / calendar.per_day
    if not reach or days < _LEAST_HABIT_DAYS or calendar.per_day != calendar.bins_per_day:
        return None
    flagged = np.flatnonzero(learn & (weight < 0.5))
    near = np.unique((flagged[:, None] + np.arange(-reach, reach + 1)).clip(0, len(slots) - 1))
    usual = np.bincount(slots[near] % calendar.per_day, minlength=calendar.per_day) > tuning.HABIT_SHARE * days
    if not usual.any():
        return None
    around = np.any([np.roll(usual, shift) for shift in range(-reach, reach + 1)], axis=0)
    return around[slots % calendar.per_day]
