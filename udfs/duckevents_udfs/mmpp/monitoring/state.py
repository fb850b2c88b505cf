"""The state of monitoring: where it starts from, and how it is laid out in one array."""

import json
import math

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp.baseline import effects as calendar_effects
from duckevents_udfs.mmpp.baseline import level as levels
from duckevents_udfs.mmpp.baseline.effects import Effects
from duckevents_udfs.mmpp.chain import priors
from duckevents_udfs.mmpp.chain.filtering import NONE
from duckevents_udfs.mmpp.events.null import raw_score, spread_at
from duckevents_udfs.mmpp.model import Model, usable_exposure
from duckevents_udfs.mmpp.monitoring.alarms import ALARMS, WIDTHS
from duckevents_udfs.mmpp.monitoring.level import TRACKER
from duckevents_udfs.mmpp.monitoring.online import BAND_SCORE, CORE, Arrivals, Fitted, State, advance
from duckevents_udfs.mmpp.series import CountSeries
from duckevents_udfs.mmpp.stored import common, format2
from duckevents_udfs.mmpp.stored.common import Stored
from duckevents_udfs.mmpp.tuning import Tuning
from duckevents_udfs.runtime.jit import Bools, Floats, kernel

_REPLAYED_YEARS = 3.0  # what came before has all but faded from the state
_SETTLING_BLOCKS = 180
_TRACKER_AT = CORE.itemsize // 8
_ALARMS_AT = _TRACKER_AT + TRACKER.itemsize // 8
_SLOTS_AT = _ALARMS_AT + ALARMS.itemsize // 8
_WIDTHS_AT, _YEARS_AT = (_ALARMS_AT + ALARMS.fields[name][1] // 8 for name in ("widths", "years"))  # type: ignore[index]


@kernel
def advance_stored(
    values: Floats, fitted: Fitted, bins: Arrivals, direction: int, budget: float, widening: float
) -> Floats:
    """As `online.advance`, for a state in one array. Its parts are far quicker to take here than in Python."""
    return advance(_compiled_view(values, len(fitted.rate)), fitted, bins, direction, budget, widening)


def years_seen(values: Floats) -> float:
    """The length of the past that a state's thresholds rest on."""
    return values[_YEARS_AT]


def view(values: Floats, slots: int) -> State:
    """The parts of a state, which share the memory of its array."""
    return State(
        values[:_TRACKER_AT].view(CORE),
        values[_TRACKER_AT:_ALARMS_AT].view(TRACKER),
        values[_ALARMS_AT:_SLOTS_AT].view(ALARMS),
        values[_SLOTS_AT : _SLOTS_AT + slots],
        values[_SLOTS_AT + slots :],
    )


_compiled_view = kernel(view)


def check(values: Floats, slots: int) -> None:
    """Raise ValueError for a stored state that the kernel, which indexes without checks, could not use."""
    complete = len(values) == _SLOTS_AT + 2 * slots and math.isfinite(values @ values)
    if not (complete and 1 <= values[_WIDTHS_AT] <= len(WIDTHS)):
        raise ValueError("its state is damaged")


def alarms_so_far(settings: str, slots: int) -> int:
    """The last `alarm_id` that a stored model has given, from its `settings` column; 0 if it has no state yet."""
    packed = json.loads(settings).get("state")
    return 0 if packed is None else int(view(format2.unpack(packed), slots).alarms["count"][0])


def fitted_parts(model: Model) -> Fitted:
    """What the kernel needs of a model, as its row would give it."""
    return Fitted(model.rate * model.unit, model.rate_variance, model.dispersion, model.transitions.ravel())


def arrivals(series: CountSeries, learn: Bools, effects: Effects) -> Arrivals:
    """A series' bins as the kernel takes them."""
    factor = usable_exposure(series)
    variance = series.exposure_variance
    if effects.present:
        factors = calendar_effects.factors(effects, series)
        factor = factor * factors.product
        variance = variance + factors.variance
    return Arrivals(series.counts, series.slots, factor, variance, learn)


def starting(model: Model, next_bin: int, options: Options, tuning: Tuning) -> Floats:
    """The state of a series that has no past of its own to go by, from a bin on."""
    calendar = model.calendar
    block = model.blocking.size
    values = np.zeros(_SLOTS_AT + 2 * calendar.slots)
    state = view(values, calendar.slots)
    state.shape.fill(1.0)

    core = state.core[0]
    core.next_bin = next_bin
    core.chain[NONE] = 1.0
    core.scale = raw_score(model.null, 1.0)
    core.band = raw_score(model.null, BAND_SCORE) / core.scale
    core.unit = model.unit
    core.whole = model.whole
    core.block = block
    core.block_start = model.first - model.blocking.offset
    core.bins_per_day = calendar.bins_per_day
    core.bins_per_year = calendar.bins_per_year
    core.follows = options.drift != "none"
    core.deviations = priors.event_deviations(calendar, tuning.event_size)
    core.event_size = model.event_size
    core.event_rates[:] = model.prevalence[:2]
    core.size_exponent = tuning.size_exponent
    core.freedom = model.null.freedom
    core.average_rate = model.rate.mean()
    core.average_dispersion = model.dispersion @ model.rate / model.rate.sum()

    tracker = state.tracker[0]
    level, _ = levels.evaluate(model.level, next_bin - model.first, 2 * block + 1)
    tracker.log = math.log(level[block // 2])
    tracker.logs[:] = tracker.log
    tracker.slopes[:] = math.log(level[-1] / level[0]) / 2
    noise = 1 / (core.average_rate * level[0]) + core.average_dispersion
    tracker.variance = spread_at(model.null.spreads, block) ** 2 * noise / block
    adopted = tuning.adopted_share if isinstance(options.drift, str) else 1.0
    tracker.lasting = max(round(adopted * model.blocking.lasting), 3)

    alarms = state.alarms[0]
    alarms.widths = sum(width <= max(1.5 * block, 4) for width in WIDTHS)
    spreads = model.null.spreads
    alarms.spreads[:] = [spread_at(spreads, 2 * int(width) - 1) / spreads[0] for width in WIDTHS]
    return values


def replayed(model: Model, series: CountSeries, learn: Bools, options: Options, tuning: Tuning) -> Floats:
    """The state after the fitted bins, found by monitoring them. That tells how often each threshold is crossed."""
    start = max(len(learn) - round(_REPLAYED_YEARS * model.calendar.bins_per_year), 0)
    bins = arrivals(series._replace(counts=np.where(learn, series.counts, np.nan)), learn, model.effects)

    def replay(values: Floats, end: int | None) -> State:
        # No direction has this number, so no alarm is raised, and none is allowed.
        advance_stored(values, fitted_parts(model), Arrivals._make(part[start:end] for part in bins), -1, 0.0, 1.0)
        return view(values, model.calendar.slots)

    # The scale of the noise settles first, or the early crossings would be counted on another scale than the later.
    values = starting(model, series.first + start, options, tuning)
    settled = replay(values.copy(), start + _SETTLING_BLOCKS * model.blocking.size).core[0]
    core = view(values, model.calendar.slots).core[0]
    core.scale = settled.scale
    core.band = settled.band
    state = replay(values, None)
    # An episode that is under way may still raise its alarm.
    state.alarms[0].held[:] = 0.0
    return values


def brought_up_to_date(model: Model, stored: Stored) -> Model:
    """A stored model, with the level and the shape that `mmpp_update` has followed since it was fitted."""
    if not stored.settings.get("updated"):
        return model
    with common.refusing_damage():
        values = format2.unpack(stored.settings["state"])
        check(values, model.calendar.slots)
    state = view(values, model.calendar.slots)
    tracker = state.tracker[0]
    level = model.level._replace(
        bins=np.append(model.level.bins, state.core[0].next_bin - model.first),
        logs=np.append(model.level.logs, tracker.log),
        variances=np.append(model.level.variances, 0.0),
        slope=float(tracker.slope) / model.blocking.size,
        reach=float(model.blocking.lasting * model.blocking.size),
    )
    return model._replace(level=level, rate=model.rate * state.shape)
