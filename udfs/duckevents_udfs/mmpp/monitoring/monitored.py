"""One monitored series: its model and state, as they are fitted, read from a row, and written again."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from duckevents_udfs.baseline.dates import Holidays
from duckevents_udfs.baseline.period import Calendar, calendar_for
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.timegrid.arrivals import COLUMNS
from duckevents_udfs.mmpp.model import Model
from duckevents_udfs.mmpp.monitoring import state as states
from duckevents_udfs.mmpp.monitoring.intake import Pending
from duckevents_udfs.mmpp.monitoring.tuning import MATURE_BINS, YOUNG_BINS
from duckevents_udfs.mmpp.scoring import DefaultScoring
from duckevents_udfs.mmpp.stored import common, format3
from duckevents_udfs.mmpp.stored.common import Stored
from duckevents_udfs.runtime.jit import Floats

History = dict[str, Any]
"""A young series' bins so far: the lattice's number for the first, and their values, exposure and covariates."""


@dataclass
class Monitored:
    """A series that is still waiting for its first bins has no `model` and no `state`.

    `columns` holds those of its row that differ from the stored row's, or all if there is none.
    """

    calendar: Calendar
    settings: dict[str, Any]  # all but those of monitoring
    dates: Holidays
    pending: Pending
    model: Model | None = None
    state: Floats | None = None
    history: History | None = None  # while it is young
    updated: bool = False  # whether it has judged bins since it was fitted
    columns: dict[str, Any] = field(default_factory=dict)

    def changed_columns(self) -> dict[str, Any]:
        """With the `settings`, which every step changes."""
        pending = self.pending
        rows = np.ascontiguousarray(pending.rows.T)
        monitoring = {
            "next_bin": pending.first,
            "pending": dict(zip(COLUMNS, rows, strict=False)) | {"covariates": rows[len(COLUMNS) :]}
            if rows.size
            else None,
            "summed_until": pending.summed_until,
            "empty_bins": pending.empty,
            "history": self.history,
            "updated": self.updated,
            "state": None if self.state is None else states.written(self.state),
        }
        settings = self.settings | {"holidays": self.dates, "monitoring": monitoring}
        return self.columns | {"settings": orjson.dumps(settings, common.plain, orjson.OPT_SERIALIZE_NUMPY).decode()}

    def current_model(self) -> Model | None:
        """With the level and the shape that `mmpp_update` has followed since it was fitted."""
        if self.model is None or self.state is None or not self.updated:
            return self.model
        return states.brought_up_to_date(self.model, self.state, self.pending.first)


def ages(calendar: Calendar, options: Options) -> list[int]:
    """The numbers of bins at which a young series is fitted. With the last it is mature."""
    full = calendar_for(options.period, calendar.lattice, calendar.clock, 0)
    mature = max(2 * full.slots, MATURE_BINS)
    age = max(round(full.bins_per_day), YOUNG_BINS)
    return [*(age * 2**doublings for doublings in range(32) if age * 2**doublings < 0.75 * mature), mature]


def history_of(series: Series) -> History:
    """Its bins, to be fitted again with those that follow."""
    values = np.where(series.partial, np.nan, series.values)
    return {"first": series.first, "values": values, "exposure": series.exposure, "covariates": series.covariates}


def fitted(scoring: DefaultScoring, options: Options, pending: Pending) -> Monitored:
    """A series under the default model, which has just been fitted to it."""
    series = scoring.series
    model = states.following(scoring.model)
    state = states.replayed(model, series, scoring.scored.moments, scoring.learn, options)
    columns = common.heading(series.calendar, series.edges[0], series.edges[-1]) | format3.chosen(
        model.baseline, options
    )
    current = of_model(model, common.settings_of(series, options), state, pending, columns)
    if len(series.values) < ages(series.calendar, options)[-1]:
        current.history = history_of(series)
    return current


def of_model(
    model: Model, settings: dict[str, Any], state: Floats, pending: Pending, columns: dict[str, Any]
) -> Monitored:
    """A series whose model is new, or newly migrated."""
    calendar = model.baseline.calendar
    settings = common.shared(settings) | {
        "days": calendar.days,
        "per_day": calendar.per_day,
        "model": format3.written(model),
    }
    return Monitored(
        calendar,
        settings,
        model.baseline.effects.dates,
        pending,
        model,
        state,
        columns=columns | format3.columns(model),
    )


def waiting(calendar: Calendar, settings: dict[str, Any], dates: Holidays, pending: Pending) -> Monitored:
    """A series with no model yet. It takes its bins and arguments from these settings."""
    start = calendar.lattice.starts(np.array([pending.first]), calendar.clock)[0]
    columns = format3.no_columns() | common.heading(calendar, start, start)
    history = {
        "first": pending.first,
        "values": [],
        "exposure": [],
        "covariates": {name: [] for name in settings.get("covariates", [])},
    }
    return Monitored(calendar, common.shared(settings), dates, pending, history=history, columns=columns)


def read(stored: Stored, dates: Holidays, width: int) -> Monitored:
    """A series as a row of format 3 left it, with these holidays. Its pending rows have so many columns."""
    settings = stored.settings
    with common.refusing_damage():
        own = settings["monitoring"]
        rows = np.empty((0, width))
        if held := own["pending"]:
            rows = (
                np.array([*(held[name] for name in COLUMNS), *held["covariates"]], np.float64)
                .reshape(width, -1)
                .T.copy()
            )
        start, end = map(int, own["empty_bins"])
        pending = Pending(int(own["next_bin"]), rows, (start, end), own["summed_until"])
        current = Monitored(stored.calendar, settings, dates, pending, history=own["history"], updated=own["updated"])
        if own["state"] is not None:
            current.model = format3.read(stored, dates)
            current.state = states.read(own["state"], stored.calendar.slots)
        elif current.history is None:
            raise ValueError("it has neither a model nor a history")
    return current
