"""One series under watch: its model and state, as they are fitted, read from a row, moved on, and written again."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp import fitting
from duckevents_udfs.mmpp.baseline import level
from duckevents_udfs.mmpp.baseline.effects import Effects
from duckevents_udfs.mmpp.holiday_dates import Dates
from duckevents_udfs.mmpp.model import Model
from duckevents_udfs.mmpp.monitoring import state as states
from duckevents_udfs.mmpp.monitoring.inbox import Held
from duckevents_udfs.mmpp.monitoring.online import Fitted
from duckevents_udfs.mmpp.period import Calendar
from duckevents_udfs.mmpp.series import CountSeries
from duckevents_udfs.mmpp.stored import common, format2
from duckevents_udfs.mmpp.stored.common import Stored
from duckevents_udfs.mmpp.stored.format1 import upgrade
from duckevents_udfs.mmpp.stored.format1.row import Format1
from duckevents_udfs.mmpp.tuning import DEFAULT
from duckevents_udfs.runtime.jit import Bools, Floats

_SHARED = ("lattice", "clock", "days", "per_day", "rebinned", "row_span", "covariates", "out_of", "arguments")
_MOVING = ("held", "updated", "state")
_MOVING_START = ', "held": '


@dataclass
class Watch:
    """A series that is still waiting for history has no `fitted` and no `state`.

    `columns` holds those of its row that differ from the stored row's, or all if there is none.
    """

    calendar: Calendar
    settings: dict[str, Any]
    effects: Effects
    held: Held
    fitted: Fitted | None = None
    state: Floats | None = None
    columns: dict[str, Any] = field(default_factory=dict)
    updated: bool = False  # whether it has judged bins since it was fitted
    fixed_text: str | None = None  # the stored settings up to what a step changes, if they still hold

    def settings_text(self) -> str:
        """The `settings` column. What a step changes comes last, so that the rest need not be written again."""
        held = self.held
        fixed = self.fixed_text
        if fixed is None:
            settings = {name: value for name, value in self.settings.items() if name not in _MOVING}
            fixed = json.dumps(settings | {"holidays": self.effects.dates}).removesuffix("}")
        sums = json.dumps([held.first, format2.pack(held.sums), held.latest if held.latest > -math.inf else None])
        state = "null" if self.state is None else f'"{format2.pack(self.state)}"'
        return f'{fixed}{_MOVING_START}{sums}, "updated": {"true" if self.updated else "false"}, "state": {state}}}'


def fitted(series: CountSeries, learn: Bools, dates: str | Dates | None, options: Options, held: Held) -> Watch:
    """A series under the default model, which is fitted to it."""
    fit = fitting.fit(series, learn, dates, options, DEFAULT)
    model = fit.scored.model._replace(level=level.simplified(fit.scored.model.level))
    state = states.replayed(model, series, learn, options, DEFAULT)
    columns = common.heading(series.calendar, series.edges[0], series.edges[-1]) | fit.chosen(options)
    return _of_model(model, common.settings_of(series, options), state, held, columns)


def upgraded(old: Format1, calendar: Calendar, settings: dict[str, Any], options: Options, held: Held) -> Watch:
    """A series under a model of format 1, which ends where `held` starts."""
    bins = max(held.first - old.first, 1)
    first_start = calendar.lattice.starts(np.array([old.first]), calendar.clock)
    blocking = level.blocking_for(
        calendar, bins, int(calendar.slots_of(old.first, first_start)[0]), options.drift, DEFAULT
    )
    model = upgrade.as_default(old, calendar, bins, blocking)
    return _of_model(model, shared(settings), states.starting(model, held.first, options, DEFAULT), held, {})


def waiting(calendar: Calendar, settings: dict[str, Any], dates: str | Dates | None, held: Held) -> Watch:
    """A series with no model yet. It takes its bins and arguments from these settings."""
    start = calendar.lattice.starts(np.array([held.first]), calendar.clock)[0]
    columns = dict.fromkeys(("day_effect", "profile", "noise", "drift", "r_hat"))
    columns |= {
        name: np.empty(0) for name in ("rate", "rate_variance", "dispersion", "sensitivity", "level", "transitions")
    }
    columns |= common.heading(calendar, start, start) | {"format_version": format2.VERSION}
    return Watch(calendar, shared(settings), Effects(dates=dates), held, columns=columns)


def read(stored: Stored, dates: str | Dates | None, columns: int) -> Watch:
    """A series as a row of format 2 left it. Its held sums have so many columns."""
    settings = stored.settings
    effects = format2.read_effects(settings, stored.calendar, dates)
    with common.refusing_damage():
        first, sums, latest = settings["held"]
        held = Held(
            int(first), format2.unpack(sums).reshape(-1, columns), -math.inf if latest is None else float(latest)
        )
        if settings["state"] is None:
            return Watch(stored.calendar, settings, effects, held)
        rate, rate_variance, dispersion = map(stored.by_slot, Fitted._fields[:3])
        parts = Fitted(rate, rate_variance, dispersion, stored.numbers("transitions").reshape(9))
        state = format2.unpack(settings["state"])
        states.check(state, stored.calendar.slots)
    as_written = dates is None and tuple(settings)[-len(_MOVING) :] == _MOVING
    fixed = stored.text.rpartition(_MOVING_START)[0] if as_written else ""
    return Watch(
        stored.calendar, settings, effects, held, parts, state, {}, bool(settings.get("updated")), fixed or None
    )


def shared(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that say how rows are read, and what was asked for."""
    return {name: settings[name] for name in _SHARED if name in settings}


def _of_model(model: Model, settings: dict[str, Any], state: Floats, held: Held, columns: dict[str, Any]) -> Watch:
    settings = settings | format2.settings(model)
    columns = columns | format2.columns(model)
    return Watch(model.calendar, settings, model.effects, held, states.fitted_parts(model), state, columns)
