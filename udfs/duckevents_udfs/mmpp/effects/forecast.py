"""`mmpp_forecast`: the bins after a series' last, or their total."""

from typing import Any

import numpy as np

from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data import holidays
from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.data.clock import DAY, Duration
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.timegrid.sums import true_lengths
from duckevents_udfs.mmpp import scoring
from duckevents_udfs.mmpp import series as count_series
from duckevents_udfs.mmpp.effects.controls import Group
from duckevents_udfs.mmpp.effects.counterfactual import estimate
from duckevents_udfs.mmpp.effects.schedule import shifted
from duckevents_udfs.mmpp.effects.track import Track
from duckevents_udfs.mmpp.family import as_family
from duckevents_udfs.mmpp.fitting import fitted_to
from duckevents_udfs.mmpp.functions import under_stored
from duckevents_udfs.mmpp.model import Model
from duckevents_udfs.mmpp.monitoring import loading
from duckevents_udfs.mmpp.scoring import DefaultScoring, Scoring
from duckevents_udfs.mmpp.stored.common import Models, Stored
from duckevents_udfs.mmpp.stored.format1 import row as format1
from duckevents_udfs.mmpp.stored.format1 import scoring as format1_scoring
from duckevents_udfs.runtime.jit import Bools, Floats

_SIZES = ("expected", "expected_low", "expected_high")
_MOST_BINS = 1_000_000
_USUAL_HORIZON = Duration(14 * DAY)
_USUAL_BINS = 14  # where times are numbers
_USUAL_PERIODS = 8  # over which a metric's rows are taken to go on as they were


def forecast(batch: Batch) -> Results:
    """The model is that of `mmpp_score`, and so are the bins' bands."""
    options = batch.options
    models = None if batch.model is None else Models(batch)

    def rows(index: int) -> Columns:
        if models is None:
            series = count_series.read(batch.series(index), options)
            past: Scoring = fitted_to(
                batch, index, series, options, holidays.asked_for(batch, index, series.calendar.clock)
            )
            summed = options.every is not None
        else:
            past, _ = under_stored(batch, index, models)
            summed = models.own(index).settings["rebinned"]
        ahead = _ahead(batch, index, past.series, summed)
        if isinstance(past, DefaultScoring):
            model = past.model
            ahead = as_family(ahead, model.baseline.family, summed)
            found: Scoring = scoring.score(model, ahead, np.zeros(len(ahead.values), bool))
        else:
            assert models is not None
            found, model = _under_format1(models.own(index), ahead, options)
        if options.total:
            learn = count_series.learnable(batch, index, past.series)
            return _total(model, past.series, learn, ahead, float(found.expected.sum()), options)
        sizes = (found.expected, *found.interval(options.credible))
        return _columns(ahead.edges, sizes, ahead.exposure, options)

    return batch.collect(rows)


def _under_format1(stored: Stored, ahead: Series, options: Options) -> tuple[Scoring, Model]:
    """Format 1 scores bins in its own way. A total's interval needs it as a model of today."""
    model = loading.loaded(stored, None, options).current_model()
    assert model is not None
    return format1_scoring.score(format1.read(stored), ahead), model


def _columns(edges: Floats, sizes: tuple[Floats, ...], exposure: Floats, options: Options) -> Columns:
    columns = {"ts": edges[:-1], **dict(zip(_SIZES, sizes, strict=True)), "end_time": edges[1:]}
    return count_series.in_terms_of_metric(columns, _SIZES, exposure, options)


def _ahead(batch: Batch, index: int, past: Series, summed: bool) -> Series:
    """The bins of the horizon, with no values. It starts at `until`, or after the last finished bin with a value."""
    options, calendar = batch.options, past.calendar
    lattice, clock = calendar.lattice, calendar.clock
    finished = np.flatnonzero(~np.isnan(past.values) & ~past.partial)
    start = len(past.values) if options.until is not None else int(finished.max(initial=-1)) + 1
    first, size = past.first + start, _USUAL_BINS
    horizon = options.horizon or (None if clock.numeric else _USUAL_HORIZON)
    if horizon is not None:
        if clock.span(horizon, "horizon") > _MOST_BINS * lattice.span:
            raise UsageError(f"horizon passes the limit of {_MOST_BINS:,} bins. Shorten it, or pass a wider every.")
        end = shifted(past.edges[start : start + 1], horizon, 1, clock, "horizon")
        last = lattice.containing(end, clock)
        size = max(int(last[0]) - first + int(end[0] - lattice.starts(last, clock)[0] > 1e-6 * lattice.span), 1)
    edges = lattice.starts(np.arange(first, first + size + 1), clock)
    lengths = true_lengths(edges, lattice, clock, options.tz)
    ahead = past._replace(
        first=first,
        edges=edges,
        values=np.full(size, np.nan),
        slots=calendar.slots_of(first, edges[:-1]),
        exposure=np.where(lengths > 0, lengths, 1.0),
        exposure_variance=np.zeros(size),
        partial=np.zeros(size, bool),
    )
    if not (past.out_of or past.covariates):
        return ahead
    if options.until is not None:
        every_row = Options(**vars(options) | {"until": None})
        planned = count_series.read_for_model(batch.series(index), every_row, calendar, summed, whole=False)
    else:
        planned = past
    covariates = {
        name: _planned(planned, own, ahead, f'covariate "{name}"') for name, own in planned.covariates.items()
    }
    if past.out_of and options.metric is not None:
        ahead = ahead._replace(exposure=_usual_exposure(past.part(0, start or len(past.values)))[ahead.slots])
    elif past.out_of:
        ahead = ahead._replace(exposure=_planned(planned, planned.exposure, ahead, "the exposure"))
    return ahead._replace(covariates=covariates)


def _planned(source: Series, values: Floats, ahead: Series, name: str) -> Floats:
    """A column of the source in the bins ahead, all of which must have it."""
    bins = np.arange(len(ahead.values)) + ahead.first - source.first
    found = np.where(bins < len(values), values.take(bins, mode="clip"), np.nan)
    if (unknown := np.isnan(found)).any():
        when = ahead.calendar.clock.show(ahead.edges[unknown.argmax()])
        raise DataError(
            f"{name} is unknown at {when}, which is within the horizon. "
            "Add rows for the future that have it and a NULL value, shorten horizon, or leave the column out."
        )
    return found


def _usual_exposure(past: Series) -> Floats:
    """By slot, the recent mean of what a metric is out of; that of all slots for one that had nothing."""
    slots = past.calendar.slots
    recent = slice(-_USUAL_PERIODS * slots, None)
    exposure = np.nan_to_num(past.exposure[recent])
    means = np.bincount(past.slots[recent], exposure, slots) / np.bincount(past.slots[recent], minlength=slots).clip(1)
    return np.where(means > 0, means, min(max(exposure.mean(), 1e-3), 1.0))


def _total(model: Model, past: Series, learn: Bools, ahead: Series, expected: float, options: Options) -> Columns:
    """The sum of the bins' means, with the errors that forecasts of this length made at earlier dates."""
    history = past.part(0, ahead.first - past.first)
    size = len(history.values)
    by_bin: dict[str, Any] = {
        name: np.concatenate([getattr(history, name), getattr(ahead, name)])
        for name in ("values", "slots", "exposure", "exposure_variance", "partial")
    }
    both = history._replace(
        edges=np.concatenate([history.edges[:-1], ahead.edges]),
        covariates={name: np.concatenate([history.covariates[name], own]) for name, own in ahead.covariates.items()},
        **by_bin,
    )
    baseline = model.baseline
    # A stored model knows nothing of the rows that came after it.
    learn = np.append(learn[:size], np.zeros(len(ahead.values), bool))
    learn[max(baseline.first + baseline.bins - both.first, 0) :] = False
    track = Track(scoring.score(model, both, learn).scored, learn)
    bins = size + np.flatnonzero(ahead.exposure > 0)
    sizes = np.zeros(3)
    if len(bins):
        law = estimate(track, Group.alone(track), bins).law._replace(expected=expected)
        sizes[:] = law.expected, *law.interval(options.credible)
    return _columns(ahead.edges[[0, -1]], tuple(sizes[:, None]), ahead.exposure.sum(keepdims=True), options)
