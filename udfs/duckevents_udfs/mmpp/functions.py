"""The table functions that describe the past: a batch of series in, their rows out."""

from collections.abc import Callable

import numpy as np

from duckevents_udfs.baseline.dates import Holidays
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data import holidays
from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.clock import DAY
from duckevents_udfs.data.errors import TooShortError, UsageError
from duckevents_udfs.data.timegrid.lattice import MONDAY
from duckevents_udfs.mmpp import family, scoring
from duckevents_udfs.mmpp import series as count_series
from duckevents_udfs.mmpp.chain.filtering import DROP, SURGE
from duckevents_udfs.mmpp.events import runs
from duckevents_udfs.mmpp.fitting import fitted_to
from duckevents_udfs.mmpp.monitoring import loading
from duckevents_udfs.mmpp.paper import model as paper
from duckevents_udfs.mmpp.paper import sampler
from duckevents_udfs.mmpp.paper.scoring import PaperScoring
from duckevents_udfs.mmpp.scoring import Scoring
from duckevents_udfs.mmpp.series import in_terms_of_metric
from duckevents_udfs.mmpp.stored import common, holiday_names
from duckevents_udfs.mmpp.stored.common import Models, Stored
from duckevents_udfs.mmpp.stored.format1 import row as format1
from duckevents_udfs.mmpp.stored.format1 import scoring as format1_scoring
from duckevents_udfs.runtime.jit import Floats

_DAY_NAMES = np.array(["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"])
_EVENT_SIZES = ("observed", "expected", "excess", "excess_low", "excess_high")
_BIN_SIZES = ("observed", "expected", "expected_low", "expected_high", "excess")
_FACTORS = ("level", "weekly", "yearly", "calendar", "covariates", "exposure")


def detect(batch: Batch) -> Results:
    """`mmpp_detect`: a row for each event and shift."""
    options = batch.options

    def rows(found: Scoring, direction: str) -> Columns:
        events = runs.numbered(found.events(options.threshold, options.credible), direction)
        exposure = events.pop("exposure", None)
        events["impact"] = events["excess"]
        return in_terms_of_metric(events, _EVENT_SIZES, exposure, options)

    return _collect(batch, rows)


def score(batch: Batch) -> Results:
    """`mmpp_score`: a row for each bin, with its band and its probabilities."""

    def rows(found: Scoring, direction: str) -> Columns:
        series = found.series
        expected = found.expected
        low, high = found.interval(batch.options.credible)
        p_surge, p_drop = _probabilities(found, direction)
        p_event = np.minimum(p_surge + p_drop, 1.0)
        columns = {
            "ts": series.edges[:-1],
            "observed": series.values,
            "expected": expected,
            "expected_low": low,
            "expected_high": high,
            "p_event": p_event,
            "p_surge": p_surge,
            "p_drop": p_drop,
            "excess": p_event * (series.values - expected),
        }
        return in_terms_of_metric(columns, _BIN_SIZES, series.exposure, batch.options)

    return _collect(batch, rows)


def explain(batch: Batch) -> Results:
    """`mmpp_explain`: a row for each bin, with the factors whose product is its expected count."""

    def rows(found: Scoring, _: str) -> Columns:
        series = found.series
        factors = found.factors()
        factors["yearly" if series.calendar.lattice.axis == "month" else "weekly"] = factors.pop("cycle")
        ones = np.ones(len(series.values))
        parts = {name: ones * factors.get(name, 1.0) for name in _FACTORS}
        columns = {"ts": series.edges[:-1], "observed": series.values, "expected": found.expected, **parts}
        columns = in_terms_of_metric(columns, ("observed", "expected", "exposure"), series.exposure, batch.options)
        return columns

    return _collect(batch, rows)


def profile(batch: Batch) -> Results:
    """`mmpp_profile`: a row for each slot of the period."""

    def rows(found: Scoring, _: str) -> Columns:
        series = found.series
        calendar = series.calendar
        rate = found.rate
        low, high = found.rate_interval(batch.options.credible)
        day_mean = np.repeat(rate.reshape(calendar.days, -1).mean(axis=1), calendar.per_day)
        calm = (
            ~np.isnan(series.values)
            & (series.exposure > 0)
            & (sum(_probabilities(found, "both")) <= batch.options.threshold)
        )
        slots = series.slots[calm]
        counts = series.values[calm] / series.exposure[calm]
        bins = np.bincount(slots, minlength=len(rate))
        mean = np.bincount(slots, counts, len(rate)) / np.where(bins > 0, bins, np.nan)
        squares = np.bincount(slots, (counts - mean[slots]) ** 2, len(rate))
        return {
            **_slot_labels(series),
            "rate": rate,
            "rate_low": low,
            "rate_high": high,
            "base_rate": np.full(len(rate), rate.mean()),
            "day_effect": day_mean / rate.mean(),
            "time_effect": rate / day_mean,
            "observed_mean": mean,
            "observed_variance": squares / np.where(bins > 1, bins - 1, np.nan),
        }

    return _collect(batch, rows)


def _collect(batch: Batch, rows: Callable[[Scoring, str], Columns]) -> Results:
    """The rows of each series, given what its model says and the direction to report."""
    if batch.model is None:
        return batch.collect(lambda index: rows(_fitted(batch, index), batch.options.direction))
    models = Models(batch)
    return batch.collect(lambda index: rows(*under_stored(batch, index, models)))


def _fitted(batch: Batch, index: int) -> Scoring:
    options = batch.options
    as_in_paper = paper.is_asked_for(options)
    series = count_series.read(batch.series(index), options, whole=as_in_paper)
    if as_in_paper:
        learn = count_series.learnable(batch, index, series)
        model, probability, _ = sampler.fit(series, learn, options, batch.workers)
        return PaperScoring(series, model.rate, model.rate_variance, paper.parts_of(model, series), probability)
    return fitted_to(batch, index, series, options, holidays.asked_for(batch, index, series.calendar.clock))


def under_stored(batch: Batch, index: int, models: Models) -> tuple[Scoring, str]:
    """One of a batch's series under its stored model, and the direction to report."""
    stored = models.own(index)
    table = batch.series(index)
    options = common.options_for(stored, batch.options, table)
    dates = _holidays_for(stored, holidays.asked_for(batch, index, stored.calendar.clock))
    old = stored.version == format1.VERSION
    model = None if old else loading.loaded(stored, dates, options).current_model()
    if not old and model is None:
        raise TooShortError("too short: its model is still waiting for history. Give mmpp_update more of its rows.")
    with common.refusing_damage():
        summed = stored.settings["rebinned"]
    series = count_series.read_for_model(table, options, stored.calendar, summed, whole=old)
    if model is None:
        return format1_scoring.score(format1.read(stored), series), options.direction
    holiday_names.warn_of_lost_names(batch, index, model.baseline, stored)
    family.require_fit(series, model.baseline.family, "Correct the rows, or fit the model again with family => '{}'.")
    series = family.as_family(series, model.baseline.family, summed)
    return scoring.score(model, series, count_series.learnable(batch, index, series)), options.direction


def _holidays_for(stored: Stored, asked: Holidays) -> Holidays:
    """Those of a model. A call may give a newer table of them, but no other countries."""
    own = common.holidays_of(stored.settings)
    own_codes, asked_codes = (sorted(map(str.upper, holidays.countries(dates))) for dates in (own, asked))
    if asked is not None and (type(own) is not type(asked) or own_codes != asked_codes):
        raise UsageError(
            "the model was fitted with other holidays, or none. Leave them out here, or pass them to mmpp_fit."
        )
    return own if asked is None else asked


def _probabilities(found: Scoring, direction: str) -> tuple[Floats, Floats]:
    """Of a surge and of a drop. Both are always modelled, or events of the other direction would pass for noise."""
    probability = found.probability
    return probability[:, SURGE] * (direction != "drop"), probability[:, DROP] * (direction != "surge")


def _slot_labels(series: Series) -> Columns:
    calendar = series.calendar
    slot = np.arange(calendar.slots)
    width = calendar.lattice.width
    if calendar.clock.numeric or calendar.lattice.axis == "month":
        day = np.zeros(len(slot))
        time = np.full(len(slot), np.nan)
    else:
        day, time = np.divmod(slot * width + (calendar.clock.to_wall(series.edges[:1]) - MONDAY) % width, DAY)
    names = _DAY_NAMES[slot // calendar.per_day] if calendar.days == 7 else [None] * len(slot)
    return {"day": day + 1, "slot_time": time, "day_name": names, "slot": slot}
