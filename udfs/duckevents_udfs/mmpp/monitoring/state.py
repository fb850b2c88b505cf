"""The state of monitoring: where it starts from, how it is moved on, and its stored fields."""

import math
from typing import Any

import numpy as np

from duckevents_udfs.baseline import band, families, kalman
from duckevents_udfs.baseline import model as baselines
from duckevents_udfs.baseline.families import IDENTITY, Moments
from duckevents_udfs.baseline.kalman import LEVEL, NOISE, PASSING, SLOPE
from duckevents_udfs.baseline.model import Baseline
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.baseline.steps import EVERY_DAY
from duckevents_udfs.baseline.tuning import PASSING_MEMORY
from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp.chain import priors
from duckevents_udfs.mmpp.chain.filtering import NONE
from duckevents_udfs.mmpp.events.null import huber_spread, spread_at
from duckevents_udfs.mmpp.events.prevalence import parts_of
from duckevents_udfs.mmpp.model import Model, activity_of
from duckevents_udfs.mmpp.monitoring import online
from duckevents_udfs.mmpp.monitoring.alarms import ALARMS, DIRECTIONS, WIDTHS
from duckevents_udfs.mmpp.monitoring.level import TRACKER
from duckevents_udfs.mmpp.monitoring.online import EXCLUDED, FILTER, LEARNED, Arrivals, Fixed, State, Tables
from duckevents_udfs.mmpp.monitoring.tuning import ADOPTED_SHARE, LEAST_SCALE
from duckevents_udfs.mmpp.tuning import EVENT_SIZE
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

_REPLAYED_YEARS = 3.0  # what came before has all but faded from the state
_TRACKER_AT = FILTER.itemsize // 8
_ALARMS_AT = _TRACKER_AT + TRACKER.itemsize // 8
_SLOTS_AT = _ALARMS_AT + ALARMS.itemsize // 8
_FIELDS = {
    section: {name: (at + offset // 8, kind.itemsize // 8) for name, (kind, offset, *_) in record.fields.items()}  # type: ignore[union-attr]
    for section, record, at in (("filter", FILTER, 0), ("level", TRACKER, _TRACKER_AT), ("alarms", ALARMS, _ALARMS_AT))
}
"""By section and name, where each field starts in a state's array, and its length."""


def view(values: Floats) -> State:
    """The parts of a state, which share the memory of its array."""
    slots = (len(values) - _SLOTS_AT) // 2
    return State(
        values[:_TRACKER_AT].view(FILTER),
        values[_TRACKER_AT:_ALARMS_AT].view(TRACKER),
        values[_ALARMS_AT:_SLOTS_AT].view(ALARMS),
        values[_SLOTS_AT : _SLOTS_AT + slots],
        values[_SLOTS_AT + slots :],
    )


_compiled_view = kernel(view)


@kernel
def _advance(values: Floats, fixed: Fixed, tables: Tables, bins: Arrivals) -> Floats:
    """A state's parts are far quicker to take here than in Python."""
    return online.advance(_compiled_view(values), fixed, tables, bins)


def field(values: Floats, section: str, name: str) -> float:
    """One number of a state."""
    return float(values[_FIELDS[section][name][0]])


def written(values: Floats) -> dict[str, Any]:
    """A state as named fields."""
    numbers = values[:_SLOTS_AT].tolist()
    shape, repeats = values[_SLOTS_AT:].reshape(2, -1)
    return {
        section: {name: numbers[at] if size == 1 else values[at : at + size] for name, (at, size) in fields.items()}
        for section, fields in _FIELDS.items()
    } | {"shape": shape, "repeats": repeats}


def read(stored: dict[str, Any], slots: int) -> Floats:
    """The state in these fields. Raises ValueError for one that the kernel, which checks no index, could not use."""
    numbers: list[float] = []
    for section, fields in _FIELDS.items():
        own = stored[section]
        for name, (_, size) in fields.items():
            numbers += [own[name]] if size == 1 else own[name]
    values = np.array(numbers + stored["shape"] + stored["repeats"], np.float64)
    complete = len(numbers) == _SLOTS_AT and len(values) == _SLOTS_AT + 2 * slots and math.isfinite(values.sum())
    if not (complete and 1 <= field(values, "alarms", "widths") <= len(WIDTHS)):
        raise ValueError("its state is damaged")
    return values


def advance(values: Floats, model: Model, series: Series, use: Ints, options: Options, replay: bool = False) -> Floats:
    """Judge a series' bins and move the state past them, as `online.advance` does. A replay raises no alarm."""
    baseline, calendar = model.baseline, series.calendar
    assert model.band is not None
    activity = activity_of(baseline.link, baseline.cycle)
    share = ADOPTED_SHARE if isinstance(options.drift, str) else 1.0
    fixed = Fixed(
        link=baseline.link,
        whole=baseline.whole,
        follows=options.drift != "none",
        block=float(baseline.block),
        bins_per_day=float(calendar.bins_per_day),
        bins_per_year=float(calendar.bins_per_year),
        lasting=float(max(round(share * baseline.lasting), 3)),
        fading=1.0 if replay else 1 - min(baseline.block / baseline.bins, 1.0),
        deviations=priors.event_deviations(calendar, EVENT_SIZE),
        event_size=float(model.event_size),
        freedom=model.null.freedom,
        unit=float(baseline.noise.unit @ activity) / len(activity) * baseline.noise.last_scale,
        dispersion=float(baseline.noise.dispersion @ activity) / len(activity) * baseline.noise.last_scale,
        bands=(
            *band.scores_for(model.band, online.BAND),
            *band.scores_for(model.band, getattr(options, "credible", online.BAND)),
        ),
        direction=-1 if replay else DIRECTIONS.index(options.direction),
        budget=0.0 if replay else float(options.alarms_per_year),
    )
    # The fit's error adds to that of new bins, and takes from that of the bins that it was fitted to.
    error = -baseline.cycle_variance if replay else baseline.cycle_variance
    tables = Tables(baseline.variances, model.transitions, model.prevalence, parts_of(calendar), activity, error)
    return _advance(values, fixed, tables, _arrivals(baseline, series, use, field(values, "level", "level")))


def _arrivals(baseline: Baseline, series: Series, use: Ints, level: float) -> Arrivals:
    first = series.first - baseline.first
    terms, variance = baselines.known_terms(baseline, series)
    eta = terms.total
    scale = baseline.noise.scale_at(first, len(eta))
    unit, dispersion = (scale * by_slot.take(series.slots) for by_slot in baseline.noise[:2])
    doubt = series.exposure_variance * np.square(eta + level) if baseline.link == IDENTITY else series.exposure_variance
    calendar = series.calendar
    if baseline.block > 1 and baseline.block == round(calendar.bins_per_day) and not calendar.clock.numeric:
        blocks = calendar.days_of(series.edges)
    else:
        blocks = np.arange(first, first + len(series.edges)) // baseline.block
    exposure = baselines.usable_exposure(series)
    return Arrivals(
        series.values,
        exposure,
        series.slots,
        eta,
        unit,
        dispersion + doubt + variance,
        use,
        blocks[1:] - blocks[:-1],
        series.edges[:-1],
    )


def following(model: Model) -> Model:
    """With a level that can follow a change, even if the fitted bins showed none."""
    baseline = model.baseline
    steps = baseline.variances.copy()
    noise = _block_variance(baseline, long_run=True)
    steps[LEVEL] = max(steps[LEVEL], noise / baseline.lasting**2)
    steps[SLOPE] = max(steps[SLOPE], noise / (2 * baseline.lasting) ** 4)
    return model._replace(baseline=baseline._replace(variances=steps))


def _block_variance(baseline: Baseline, long_run: bool) -> float:
    """Of a block's error on the link's scale, or of what it adds to a long run of them."""
    steps = baseline.variances
    passing = steps[PASSING] / ((1 - PASSING_MEMORY) ** 2 if long_run else 1 - PASSING_MEMORY**2)
    return float(steps[NOISE] / baseline.precision + passing)


def starting(model: Model, first: int) -> Floats:
    """The state of a series that has no past of its own to go by, from the lattice's bin `first` on."""
    baseline = model.baseline
    values = np.zeros(_SLOTS_AT + 2 * baseline.calendar.slots)
    state = view(values)
    own, tracker, alarms = state.filter[0], state.tracker[0], state.alarms[0]
    own.chain[NONE] = own.scale = own.stretch = own.jump_variance = 1.0

    at = first - baseline.first + baseline.block / 2
    tracker.level = baselines.level_at(baseline, np.array([at]))[0][0] + _stepped(baseline, at)
    tracker.slope = baseline.level.slope * baseline.block * (at >= baseline.bins)
    tracker.trend = baseline.level.trend * baseline.block
    tracker.variance = _block_variance(baseline, long_run=False)
    tracker.covariance[:] = kalman.at_start(baseline.variances)
    tracker.covariance[0] = tracker.variance / baseline.lasting

    spreads = model.null.spreads
    alarms.widths = sum(width <= max(1.5 * baseline.block, 4) for width in WIDTHS)
    alarms.spreads[:] = [spread_at(spreads, 2 * int(width) - 1) / spreads[0] for width in WIDTHS]
    return values


def _stepped(baseline: Baseline, at: float) -> float:
    return sum(step.change for step in baseline.steps if step.weekday == EVERY_DAY and step.start <= at)


def replayed(model: Model, series: Series, moments: Moments, learn: Bools, options: Options) -> Floats:
    """The state after the fitted bins, found by monitoring them. That tells how often each threshold is crossed."""
    start = max(len(learn) - round(_REPLAYED_YEARS * series.calendar.bins_per_year), 0)
    recent = series._replace(values=np.where(learn, series.values, np.nan)).part(start, len(learn))
    values = starting(model, recent.first)
    # The scale starts where it will settle, or the early crossings would be counted on another scale than the later.
    scores = families.normal_scores(model.baseline.link, series.values, baselines.usable_exposure(series), moments)
    own = view(values).filter[0]
    own.scale = max(huber_spread(np.where(learn, scores, 0.0), learn.astype(np.float64), 1.0), LEAST_SCALE)
    own.stretch = 1 / own.scale
    advance(values, model, recent, np.where(learn[start:], LEARNED, EXCLUDED), options, replay=True)
    # An episode that is under way may still raise its alarm.
    view(values).alarms[0].held[:] = 0.0
    return values


def carry_alarms(former: Floats, new: Floats) -> None:
    """Give the state of a new fit the alarms of the one before it. Its thresholds are its own."""
    before, after = view(former).alarms[0], view(new).alarms[0]
    for name in (
        "count",
        "debt",
        "start",
        "sign",
        "threshold",
        "episode",
        "size",
        "length",
        "doubt",
        "unsupported",
        "held",
    ):
        after[name] = before[name]


def brought_up_to_date(model: Model, values: Floats, first: int) -> Model:
    """A model with the level and the shape that monitoring has followed, up to the lattice's bin `first`."""
    baseline = model.baseline
    state = view(values)
    tracker = state.tracker[0]
    level, end = baseline.level, first - baseline.first
    kept = level.bins < end
    level = level._replace(
        bins=np.append(level.bins[kept], end),
        values=np.append(level.values[kept], tracker.level - _stepped(baseline, end)),
        variances=np.append(level.variances[kept], tracker.covariance[0]),
        slope=float(tracker.slope) / baseline.block,
        trend=float(tracker.trend) / baseline.block,
    )
    return model._replace(baseline=baseline._replace(level=level, cycle=baseline.cycle + state.shape))
