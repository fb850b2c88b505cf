"""The table functions that describe the past: a batch of series in, their rows out."""

from collections.abc import Callable

import numpy as np

from duckevents_udfs.data import holidays
from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.clock import DAY
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.data.timegrid.lattice import MONDAY
from duckevents_udfs.mmpp import fitting, scoring
from duckevents_udfs.mmpp import series as count_series
from duckevents_udfs.mmpp.chain.filtering import DROP, SURGE
from duckevents_udfs.mmpp.events import runs
from duckevents_udfs.mmpp.monitoring import state
from duckevents_udfs.mmpp.paper import model as paper
from duckevents_udfs.mmpp.paper import sampler
from duckevents_udfs.mmpp.paper.scoring import PaperScoring
from duckevents_udfs.mmpp.scoring import DefaultScoring, Scoring
from duckevents_udfs.mmpp.series import CountSeries
from duckevents_udfs.mmpp.stored import common, format2
from duckevents_udfs.mmpp.stored.common import Models
from duckevents_udfs.mmpp.stored.format1 import row as format1
from duckevents_udfs.mmpp.stored.format1 import scoring as format1_scoring
from duckevents_udfs.mmpp.tuning import DEFAULT
from duckevents_udfs.runtime.jit import Floats
from duckevents_udfs.stats import tails

_DAY_NAMES = np.array(["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"])
_FACTORS = ("level", "weekly", "yearly", "calendar", "covariates", "exposure")


def detect(batch: Batch) -> Results:
    """`mmpp_detect`: a row for each event and shift."""
    options = batch.options
    return _collect(
        batch, lambda found, direction: runs.numbered(found.events(options.threshold, options.credible), direction)
    )


def score(batch: Batch) -> Results:
    """`mmpp_score`: a row for each bin, with its band and its probabilities."""

    def rows(found: Scoring, direction: str) -> Columns:
        series = found.series
        expected = found.expected
        low, high = found.interval(batch.options.credible)
        p_surge, p_drop = _probabilities(found, direction)
        p_event = np.minimum(p_surge + p_drop, 1.0)
        return {
            "ts": series.edges[:-1],
            "observed": series.counts,
            "expected": expected,
            "expected_low": low,
            "expected_high": high,
            "p_event": p_event,
            "p_surge": p_surge,
            "p_drop": p_drop,
            "excess": p_event * (series.counts - expected),
        }

    return _collect(batch, rows)


def explain(batch: Batch) -> Results:
    """`mmpp_explain`: a row for each bin, with the factors whose product is its expected count."""

    def rows(found: Scoring, _: str) -> Columns:
        series = found.series
        factors = found.factors()
        factors["yearly" if series.calendar.lattice.axis == "month" else "weekly"] = factors.pop("cycle")
        ones = np.ones(len(series.counts))
        parts = {name: ones * factors.get(name, 1.0) for name in _FACTORS}
        return {"ts": series.edges[:-1], "observed": series.counts, "expected": found.expected, **parts}

    return _collect(batch, rows)


def profile(batch: Batch) -> Results:
    """`mmpp_profile`: a row for each slot of the period."""

    def rows(found: Scoring, _: str) -> Columns:
        series = found.series
        calendar = series.calendar
        rate = found.rate
        low, high = tails.gamma_interval(rate, found.rate_variance, batch.options.credible)
        day_mean = np.repeat(rate.reshape(calendar.days, -1).mean(axis=1), calendar.per_day)
        calm = (
            (series.counts >= 0)
            & (series.exposure > 0)
            & (sum(_probabilities(found, "both")) <= batch.options.threshold)
        )
        slots = series.slots[calm]
        counts = series.counts[calm] / series.exposure[calm]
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
    return batch.collect(lambda index: rows(*_under_stored(batch, index, models)))


def _fitted(batch: Batch, index: int) -> Scoring:
    options = batch.options
    as_in_paper = paper.is_asked_for(options)
    series = count_series.read(batch.series(index), options, whole=as_in_paper)
    learn = count_series.learnable(batch, index, series)
    if as_in_paper:
        model, probability, _ = sampler.fit(series, learn, options, batch.workers)
        return PaperScoring(series, model.rate, model.rate_variance, paper.parts_of(model, series), probability)
    dates = holidays.asked_for(batch, index, series.calendar.clock)
    return DefaultScoring(fitting.fit(series, learn, dates, options, DEFAULT).scored, DEFAULT)


def _under_stored(batch: Batch, index: int, models: Models) -> tuple[Scoring, str]:
    stored = models.own(index)
    table = batch.series(index)
    options = common.options_for(stored, batch.options, table)
    dates = format2.read_dates(stored.settings, holidays.asked_for(batch, index, stored.calendar.clock))
    old = stored.version == format1.VERSION
    if not old and "model" not in stored.settings:
        raise TooShortError("too short: its model is still waiting for history. Give mmpp_update more of its rows.")
    with common.refusing_damage():
        summed = stored.settings["rebinned"]
    series = count_series.read_for_model(table, options, stored.calendar, summed, whole=old)
    if old:
        return format1_scoring.score(format1.read(stored), series), options.direction
    model = state.brought_up_to_date(format2.read(stored, dates), stored)
    return scoring.score(model, series, count_series.learnable(batch, index, series), DEFAULT), options.direction


def _probabilities(found: Scoring, direction: str) -> tuple[Floats, Floats]:
    """Of a surge and of a drop. Both are always modelled, or events of the other direction would pass for noise."""
    probability = found.probability
    return probability[:, SURGE] * (direction != "drop"), probability[:, DROP] * (direction != "surge")


def _slot_labels(series: CountSeries) -> Columns:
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
