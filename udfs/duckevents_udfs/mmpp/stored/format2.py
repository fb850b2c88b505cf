"""Format 2, which is read and migrated: the default model of version 0.2, and the state of its monitoring.

Its columns are those of format 1. The rest is JSON in `settings`, where long arrays are little-endian doubles in
base 64, and the state is one such array. tests/mmpp/model_v2.parquet is a sample.
"""

from binascii import a2b_base64
from typing import Any

import numpy as np

from duckevents_udfs.baseline import band, dates, effects
from duckevents_udfs.baseline.dates import ANY_HOLIDAY, Holidays, Occasion
from duckevents_udfs.baseline.effects import Effect, Effects, Listed, Response
from duckevents_udfs.baseline.families import LOG
from duckevents_udfs.baseline.model import Baseline, Level
from duckevents_udfs.baseline.noise import Noise
from duckevents_udfs.baseline.period import Calendar
from duckevents_udfs.baseline.steps import Step
from duckevents_udfs.data import holidays as holiday_dates
from duckevents_udfs.data.clock import DAY, YEAR
from duckevents_udfs.data.timegrid.arrivals import LAST_TIME, ROWS, TIME
from duckevents_udfs.mmpp.events.null import Null, spread_at
from duckevents_udfs.mmpp.events.prevalence import USUAL_TESTS, by_activity
from duckevents_udfs.mmpp.model import Model, activity_of
from duckevents_udfs.mmpp.monitoring.online import State
from duckevents_udfs.mmpp.stored import holiday_names
from duckevents_udfs.mmpp.stored.common import Stored
from duckevents_udfs.runtime.jit import Floats

VERSION = 2

_PLACES = (
    *(f"day {day}" for day in range(1, 32)),
    "last day",
    "last day but 1",
    "last day but 2",
    "first weekday",
    "last weekday",
)
_LISTED_YEARS = 30  # on either side of the fit, for which the calendar of wide bins is written out
_STATE = {
    "filter": {"next_bin": 1, "chain": 3, "scale": 1, "band": 1, "fixed": 15},
    "level": {
        "log": 1, "slope": 1, "smoothers": 12, "variance": 1, "block": 4, "run": 1, "recent": 7, "former": 1,
        "former_life": 1, "lasting": 1,
    },
    "alarms": {
        "sums": 6, "spreads": 6, "widths": 1, "episode": 1, "size": 1, "length": 1, "doubt": 1, "unsupported": 1,
        "held": 3, "crossings": 168, "years": 1, "debt": 1, "count": 1, "threshold": 1, "sign": 1,
    },
}  # fmt: skip
"""The lengths of the state's fields, in order. A factor and a number of repeats for each slot follow them."""


def _unpack(text: str) -> Floats:
    return np.frombuffer(a2b_base64(text), "<f8").astype(np.float64)


def model(stored: Stored, holidays: Holidays) -> Model:
    """A model that expects what this one did."""
    own, calendar = stored.settings["model"], stored.calendar
    bins, variances, slope, reach, wander = own["level"]
    level = Level(_unpack(bins), stored.numbers("level", signed=True), _unpack(variances), slope, reach, wander)
    centre, scale, freedom, spreads = own["null"]
    null = Null(float(centre), float(scale), float(freedom), _unpack(spreads))
    if not len(level.bins) == len(level.values) == len(level.variances) > 0 or not len(null.spreads):
        raise ValueError("a list has the wrong length")
    block, _, lasting, _ = own["blocking"]
    if stored.settings.get("updated"):
        level = level._replace(reach=float(lasting * block))
    steps = [Step(start, change, evidence / 2) for start, change, evidence in own["shifts"]]
    rate, dispersion = stored.by_slot("rate"), stored.by_slot("dispersion")
    cycle = np.log(np.maximum(rate, 1e-300))
    size = int(level.bins[-1]) + 1
    last = rate * np.exp(level.values[-1])
    baseline = Baseline(
        family="count" if own["whole"] else "amount",
        calendar=calendar,
        first=own["first"],
        bins=size,
        whole=own["whole"],
        block=block,
        lasting=lasting,
        level=_without(steps, level),
        steps=steps,
        cycle=cycle,
        cycle_variance=stored.by_slot("rate_variance"),
        drift=np.empty((0, calendar.slots)),
        drift_spacing=1.0,
        effects=_effects(stored, holidays, own["first"], size),
        noise=Noise(np.full(calendar.slots, float(own["unit"])), dispersion),
        variances=np.array([0.0, 0.0, 0.0, spread_at(null.spreads, block) ** 2]),
        precision=float(np.mean(last / (own["unit"] + dispersion * last))) * block,
    )
    usual = by_activity(calendar, activity_of(LOG, cycle))
    normal = np.abs(band.LEVELS) * null.spreads[0]
    return Model(
        baseline=holiday_names.renamed(baseline, None, stored),
        null=null,
        prevalence=np.outer(own["prevalence"][:2], usual) / USUAL_TESTS,
        transitions=stored.numbers("transitions").reshape(3, 3),
        event_size=own["event_size"],
        band=np.sign(band.LEVELS) * scale * np.sqrt(freedom * np.expm1(normal**2 / (freedom - 0.5))),
    )


def _without(steps: list[Step], level: Level) -> Level:
    """Format 2 has its steps within the level's nodes. At whole bins, this level and the steps add up to that one."""
    starts = np.array([step.start for step in steps], np.float64)
    bins = np.union1d(level.bins[~np.isin(np.ceil(level.bins), starts)], np.concatenate([starts - 1, starts]))
    values, variances = (np.interp(bins, level.bins, part) for part in (level.values, level.variances))
    for step in steps:
        values -= step.change * (bins >= step.start)
    return level._replace(bins=bins, values=values, variances=variances)


def _effects(stored: Stored, holidays: Holidays, first: int, size: int) -> Effects:
    written, calendar = stored.settings.get("effects"), stored.calendar
    if written is None:
        return Effects(dates=holidays)
    month = _unpack(written["month"]).reshape(2, -1)
    table = _unpack(written["holidays"]).reshape(-1, 2, effects.parts_in_day(calendar))
    found = Effects(
        yearly=np.array(written["yearly"], np.float64),
        places={name: Effect(*own[:, None].copy()) for name, own in zip(_PLACES, month.T, strict=False) if own.any()},
        holidays={Occasion(*kind): Effect(*rows) for kind, rows in zip(written["occasions"], table, strict=True)},
        covariates={
            name: Response(np.array(knots), np.array(logs), variance)
            for name, (knots, logs, variance) in written["covariates"].items()
        },
        dates=holidays,
    )
    if effects.is_wide(calendar) and (found.places or found.holidays):
        return found._replace(places={}, holidays={}, listed=_listed(found, month, calendar, first, size))
    return found


def _listed(found: Effects, month: Floats, calendar: Calendar, first: int, size: int) -> Listed:
    """Format 2 gave a wide bin the effect of one holiday, and of the turn of the month, whatever their share of it."""
    margin = round(_LISTED_YEARS * YEAR / calendar.lattice.span)
    numbers = np.arange(first - margin, first + size + margin + 1)
    days = calendar.days_of(calendar.lattice.starts(numbers, calendar.clock))
    table = np.zeros((2, len(numbers) - 1))
    if month.size:
        width = max(round(calendar.lattice.span / DAY), 1)
        before = dates.day_in_month(days[:-1]) - 1
        holds_last = dates.day_in_month(days[:-1] + width) <= width
        holds_first = dates.day_in_month(days[:-1] + width - 1) <= width
        table += (
            month[:, 1 + (before - 1) // width] * (before > 0)
            + month[:, [31]] * holds_last
            + month[:, [0]] * holds_first
        )
    if found.holidays and found.dates is not None:
        spans = tuple(
            (int(np.searchsorted(days, start, "right")) - 1, int(np.searchsorted(days, end - 1, "right")), name)
            for start, end, name in holiday_dates.between(found.dates, int(days[0]), int(days[-1]))
        )
        for place, (name, offset) in dates.labelled(spans, 0, table.shape[1], calendar.lattice.axis != "month").items():
            kinds = (Occasion(name, offset, False), Occasion(ANY_HOLIDAY, offset, False))
            if effect := next((found.holidays[kind] for kind in kinds if kind in found.holidays), None):
                table[:, place] += np.ravel(effect)
    return Listed(first - margin, Effect(*table))


def pending(stored: Stored, width: int) -> tuple[int, Floats, tuple[int, int], float | None]:
    """The fields of `Pending`. Format 2 held the sums of each open bin, which become a row at its start."""
    first, text, latest = stored.settings["held"]
    sums = _unpack(text).reshape(-1, width - ROWS)
    rows = np.zeros((len(sums), width))
    rows[:, ROWS:] = sums
    rows[:, TIME] = rows[:, LAST_TIME] = stored.calendar.lattice.starts(
        np.arange(len(sums)) + first, stored.calendar.clock
    )
    if latest is not None and len(rows):
        rows[-1, LAST_TIME] = latest
    return int(first), rows[rows[:, ROWS] > 0], (0, 0), latest


def restore(stored: Stored, migrated: Model, state: State) -> None:
    """Bring a new state to where the stored one was: its level, its shape, and its whole record of alarms."""
    values = _unpack(stored.settings["state"])
    old: dict[str, dict[str, Any]] = {}
    for section, lengths in _STATE.items():
        *fields, values = np.split(values, np.cumsum(list(lengths.values())))
        old[section] = {name: own[0] if len(own) == 1 else own for name, own in zip(lengths, fields, strict=True)}
    shape, state.repeats[:] = values.reshape(2, -1)
    state.shape[:] = np.log(shape)

    own, tracker, alarms = state.filter[0], state.tracker[0], state.alarms[0]
    assert migrated.band is not None
    own.chain[:], own.scale = old["filter"]["chain"], old["filter"]["scale"]
    own.stretch = old["filter"]["band"] / band.scores_for(migrated.band, 0.95)[1]
    tracker.level, tracker.trend, tracker.covariance[0] = old["level"]["log"], 0.0, 0.0
    for name in ("slope", "variance", "run", "recent", "former", "former_life"):
        tracker[name] = old["level"][name]
    for name, value in old["alarms"].items():
        alarms[name] = np.reshape(value, np.shape(alarms[name]))
    # When the present alarm began was not kept, but how long its episode has lasted was.
    began = old["filter"]["next_bin"] - 1 - alarms.length - alarms.unsupported
    alarms.start = stored.calendar.lattice.starts(np.array([int(began)]), stored.calendar.clock)[0]
