"""A stored row of any format as a monitored series, with the holidays of the present call."""

import numpy as np

from duckevents_udfs.baseline import effects
from duckevents_udfs.baseline.dates import Holidays
from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.timegrid.arrivals import COVARIATES
from duckevents_udfs.mmpp.monitoring import monitored
from duckevents_udfs.mmpp.monitoring import state as states
from duckevents_udfs.mmpp.monitoring.intake import Pending
from duckevents_udfs.mmpp.monitoring.monitored import Monitored
from duckevents_udfs.mmpp.stored import common, format2, format3
from duckevents_udfs.mmpp.stored.common import Stored
from duckevents_udfs.mmpp.stored.format1 import row as format1
from duckevents_udfs.mmpp.stored.format1 import upgrade


def loaded(stored: Stored, dates: Holidays, options: Options) -> Monitored:
    """A row of an earlier format is migrated, and will be written whole."""
    width = COVARIATES + 2 * len(stored.settings.get("covariates", []))
    if stored.version == format3.VERSION:
        return monitored.read(stored, dates, width)
    if stored.version == format1.VERSION:
        end = stored.models.table.part(stored.row, stored.row + 1).times("end_time")
        first = int(stored.calendar.lattice.nearest(end, stored.calendar.clock)[0])
        return of_format1(
            format1.read(stored), stored.calendar, stored.settings, dates, options, Pending(first, np.empty((0, width)))
        )
    with common.refusing_damage():
        pending = Pending(*format2.pending(stored, width))
        if stored.settings["state"] is None:
            return monitored.waiting(stored.calendar, stored.settings, dates, pending)
        model = states.following(format2.model(stored, dates))
        state = states.starting(model, pending.first)
        format2.restore(stored, model, states.view(state))
        states.read(common.plain_fields(states.written(state)), stored.calendar.slots)
    current = monitored.of_model(model, stored.settings, state, pending, {})
    current.updated = bool(stored.settings.get("updated"))
    return current


def of_format1(
    old: format1.Format1,
    calendar: effects.Calendar,
    settings: dict[str, object],
    dates: Holidays,
    options: Options,
    pending: Pending,
) -> Monitored:
    """A series under a model of format 1, which ends where `pending` starts."""
    model = states.following(upgrade.as_default(old, calendar, max(pending.first - old.first, 1), dates, options.drift))
    return monitored.of_model(model, settings, states.starting(model, pending.first), pending, {})
