"""A fitted model as a row of a table, and back.

Format 1 keeps the arrays as lists and all else as JSON in `settings`. A later format must go on reading it:
tests/mmpp/model_v1.parquet is a sample.
"""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns, Options
from duckevents_udfs.data.clock import Clock
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.table import Table, to_floats
from duckevents_udfs.data.timegrid.lattice import Lattice
from duckevents_udfs.mmpp import grid as grids
from duckevents_udfs.mmpp.grid import Calendar, Grid
from duckevents_udfs.mmpp.model import Model, Sizes
from duckevents_udfs.mmpp.sampler import Fit

FORMAT_VERSION = 1

_BY_SLOT = ("rate", "rate_variance", "dispersion", "sensitivity")
_SCALARS = ("block", "first", "share", "correlation", "damped_correlation")
_FIXED = ("events_per_day", "duration", "event_size", "day_effect", "profile", "noise", "drift")
_INHERITED = ("missing", "tz", "direction")


def write(grid: Grid, fit: Fit, options: Options) -> Columns:
    model, calendar = fit.model, grid.calendar
    clock, width = calendar.clock, calendar.lattice.span
    settings = {
        "lattice": calendar.lattice._asdict(),
        "clock": vars(clock),
        "days": calendar.days,
        "per_day": calendar.per_day,
        "bandwidth": model.bandwidth if np.isfinite(model.bandwidth) else None,
        "sizes": model.sizes._asdict(),
        "rebinned": options.every is not None,
        "arguments": {name: getattr(options, name) for name in (*_FIXED, *_INHERITED)},
        **{name: getattr(model, name) for name in _SCALARS},
    }
    row = {
        "format_version": FORMAT_VERSION,
        "start_time": grid.edges[0],
        "end_time": grid.edges[-1],
        "bin_width": clock.show_span(width),
        "period": clock.show_span(width * calendar.slots),
        **fit.chosen,
        "r_hat": fit.r_hat,
        **{name: getattr(model, name) for name in _BY_SLOT},
        "level": model.knots,
        "transitions": model.transitions.ravel(),
        "settings": json.dumps(settings),
    }
    return {name: [value] for name, value in row.items()}


def read(batch: Batch, index: int) -> tuple[Grid, Model, str]:
    """A series' rows on its model's bins, that model, and the direction to report."""
    (table, matched), options, series = batch.stored(index), batch.options, batch.series(index)
    table.require_format(FORMAT_VERSION, "mmpp_fit")
    if not matched:
        raise DataError(
            "the model has no such series. Fit one that has it, with the same `by`, "
            "or pass on_error => 'skip' to leave it out."
        )
    if len(table) > 1:
        raise DataError(f"the model has {len(table)} rows for this series. Keep one.")
    try:
        settings = json.loads(table.arrow("settings")[0].as_py())
        model = _model(table, settings)
        arguments, rebinned = settings["arguments"], settings["rebinned"]
    except (KeyError, TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise UsageError(f"model is not as mmpp_fit made it ({error}). Fit it again.") from None

    _refuse_other_arguments(options, arguments, model.calendar, series.clock)
    inherited = {name: arguments[name] for name in _INHERITED if name not in options.given}
    options = Options(**vars(options) | inherited)
    return grids.build(series, options, model.calendar, rebinned), model, options.direction


def _model(table: Table, settings: dict[str, Any]) -> Model:
    calendar = Calendar(
        Lattice(**settings["lattice"]), Clock(**settings["clock"]), settings["days"], settings["per_day"]
    )
    lists = (*_BY_SLOT, "level", "transitions")
    arrays: dict[str, Any] = {name: to_floats(table.arrow(name)[0].values) for name in lists}
    knots, transitions = arrays.pop("level"), arrays.pop("transitions").reshape(3, 3)
    # The kernels index these without checks.
    if len(knots) < 2 or settings["block"] < 1 or any(len(array) != calendar.slots for array in arrays.values()):
        raise ValueError("a list has the wrong length")
    entries = np.concatenate([*arrays.values(), transitions.ravel(), knots**2])
    if not (entries.min() >= 0 and entries.max() < np.inf):
        raise ValueError("a list has a NULL or negative entry")
    return Model(
        calendar=calendar,
        knots=knots,
        transitions=transitions,
        bandwidth=np.inf if settings["bandwidth"] is None else settings["bandwidth"],
        sizes=Sizes(**settings["sizes"]),
        **arrays,
        **{name: settings[name] for name in _SCALARS},
    )


def _refuse_other_arguments(options: Options, fitted: dict[str, Any], calendar: Calendar, clock: Clock) -> None:
    kinds = {clock.kind, calendar.clock.kind}
    if len(kinds) > 1 and kinds != {"DATE", "TIMESTAMP"}:
        raise UsageError(
            f"the model was fitted on {calendar.clock.kind} times, not {clock.kind}. Cast the time column."
        )
    differing = [
        name
        for name in _FIXED
        if name in options.given and json.dumps(getattr(options, name)) != json.dumps(fitted[name])
    ]
    if "period" in options.given and grids.calendar_for(options.period, calendar.lattice, calendar.clock) != calendar:
        differing.append("period")
    if options.tz and clock.kind == "TIMESTAMPTZ" and options.tz != calendar.clock.zone:
        differing.append("tz")
    if differing:
        raise UsageError(
            f"the model was fitted with another {differing[0]}. Leave it out here, or pass it to mmpp_fit."
        )
