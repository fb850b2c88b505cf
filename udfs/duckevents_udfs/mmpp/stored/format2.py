"""Format 2: the default model, and the state of its monitoring.

The columns are those of format 1. The rest is JSON in `settings`, where long arrays are little-endian doubles in
base 64: a nightly step reads and writes them for every series, and decimal digits would take most of its time.
"""

from binascii import a2b_base64, b2a_base64
from typing import Any

import numpy as np

from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.mmpp.baseline.blocks import Blocking
from duckevents_udfs.mmpp.baseline.covariates import Response
from duckevents_udfs.mmpp.baseline.effects import Effects, parts_in_day
from duckevents_udfs.mmpp.baseline.holidays import Effect
from duckevents_udfs.mmpp.baseline.level import Level, Shift
from duckevents_udfs.mmpp.events.credence import Prevalence
from duckevents_udfs.mmpp.events.null import Null
from duckevents_udfs.mmpp.holiday_dates import Dates, Occasion
from duckevents_udfs.mmpp.model import Model
from duckevents_udfs.mmpp.period import Calendar
from duckevents_udfs.mmpp.stored import common
from duckevents_udfs.mmpp.stored.common import Stored
from duckevents_udfs.runtime.jit import Floats

VERSION = 2

_SCALARS = ("first", "unit", "whole", "event_size", "wandering")
_NO_EFFECTS = Effects()


def pack(values: Floats) -> str:
    """An array as text."""
    return b2a_base64(values.astype("<f8", copy=False).tobytes(), newline=False).decode()


def unpack(text: str) -> Floats:
    """The flat array that `pack` wrote."""
    return np.frombuffer(a2b_base64(text), "<f8").astype(np.float64)


def columns(model: Model) -> dict[str, Any]:
    """The model's lists."""
    return {
        "format_version": VERSION,
        "r_hat": 1.0,
        "rate": model.rate * model.unit,
        "rate_variance": model.rate_variance,
        "dispersion": model.dispersion,
        "sensitivity": np.ones(len(model.rate)),
        "level": model.level.logs,
        "transitions": model.transitions.ravel(),
    }


def settings(model: Model) -> dict[str, Any]:
    """The rest of the model."""
    level = model.level
    return {
        "model": {
            **{name: getattr(model, name) for name in _SCALARS},
            "level": [pack(level.bins), pack(level.variances), *level[3:]],
            "prevalence": model.prevalence,
            "shifts": model.shifts,
            "blocking": model.blocking,
            "null": [*model.null[:3], pack(model.null.spreads)],
        },
        "effects": _written_effects(model.effects),
        "holidays": model.effects.dates,
    }


def read(stored: Stored, dates: str | Dates | None) -> Model:
    """The model in a row. `dates` are the holidays of this call, if it gives any."""
    effects = read_effects(stored.settings, stored.calendar, dates)
    with common.refusing_damage():
        own = stored.settings["model"]
        bins, variances, *outlook = own["level"]
        level = Level(unpack(bins), stored.numbers("level", signed=True), unpack(variances), *map(float, outlook))
        centre, scale, freedom, spreads = own["null"]
        null = Null(float(centre), float(scale), float(freedom), unpack(spreads))
        if not len(level.bins) == len(level.logs) == len(level.variances) > 0 or not len(null.spreads):
            raise ValueError("a list has the wrong length")
        return Model(
            calendar=stored.calendar,
            rate=stored.by_slot("rate") / own["unit"],
            rate_variance=stored.by_slot("rate_variance"),
            dispersion=stored.by_slot("dispersion"),
            level=level,
            shifts=[Shift(*shift) for shift in own["shifts"]],
            blocking=Blocking(*own["blocking"]),
            effects=effects,
            prevalence=Prevalence(*map(float, own["prevalence"])),
            null=null,
            transitions=stored.numbers("transitions").reshape(3, 3),
            **{name: own[name] for name in _SCALARS},
        )


def _written_effects(effects: Effects) -> dict[str, Any] | None:
    if not effects.present:
        return None
    return {
        "yearly": effects.yearly.tolist(),
        "month": pack(effects.month),
        "occasions": list(effects.holidays),
        "holidays": pack(np.array(list(effects.holidays.values()))),
        "covariates": {
            name: [response.knots.tolist(), response.logs.tolist(), response.variance]
            for name, response in effects.covariates.items()
        },
    }


def read_dates(settings: dict[str, Any], dates: str | Dates | None) -> str | Dates | None:
    """The holidays of a model. A call may give a newer table of them, but no other country."""
    stored = settings.get("holidays")
    if dates is None:
        return tuple(map(tuple, stored)) if isinstance(stored, list) else stored
    same = str(stored).upper() == dates.upper() if isinstance(dates, str) else isinstance(stored, list | tuple)
    if not same:
        raise UsageError(
            "the model was fitted with other holidays, or none. Leave them out here, or pass them to mmpp_fit."
        )
    return dates


def read_effects(settings: dict[str, Any], calendar: Calendar, dates: str | Dates | None) -> Effects:
    """The effects of dates and covariates in a row's settings."""
    dates = read_dates(settings, dates)
    if (written := settings.get("effects")) is None:
        return _NO_EFFECTS if dates is None else Effects(dates=dates)
    with common.refusing_damage():
        table = unpack(written["holidays"]).reshape(-1, 2, parts_in_day(calendar.bins_per_day))
        return Effects(
            yearly=np.array(written["yearly"]),
            month=unpack(written["month"]),
            holidays={Occasion(*kind): Effect(*rows) for kind, rows in zip(written["occasions"], table, strict=True)},
            covariates={
                name: Response(np.array(knots), np.array(logs), variance)
                for name, (knots, logs, variance) in written["covariates"].items()
            },
            dates=dates,
        )
