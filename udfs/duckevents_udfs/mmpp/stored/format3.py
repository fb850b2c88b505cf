"""Format 3: the default model, as named fields.

Its lists by slot and its level are columns of the row. The rest is JSON in `settings`, under "model". All terms are on
the scale of the family's link, and bins are counted from the first that was fitted. tests/mmpp/model_v3.parquet is a
sample.
"""

from typing import Any

import numpy as np

from duckevents_udfs.baseline import band, cycle, effects, kalman
from duckevents_udfs.baseline.dates import Holidays, Occasion
from duckevents_udfs.baseline.effects import Effect, Effects, Listed, Response
from duckevents_udfs.baseline.families import LINKS
from duckevents_udfs.baseline.model import Baseline, Level
from duckevents_udfs.baseline.noise import Noise
from duckevents_udfs.baseline.steps import Step
from duckevents_udfs.data.batch import Options
from duckevents_udfs.mmpp.events.null import Null
from duckevents_udfs.mmpp.events.prevalence import parts_of
from duckevents_udfs.mmpp.model import Model
from duckevents_udfs.mmpp.scoring import rates_of
from duckevents_udfs.mmpp.stored import holiday_names
from duckevents_udfs.mmpp.stored.common import Stored
from duckevents_udfs.runtime.jit import Floats

VERSION = 3

_SCALARS = ("family", "first", "bins", "whole", "block", "lasting", "drift_spacing", "precision")
_LISTS = ("rate", "rate_variance", "dispersion", "sensitivity", "level", "transitions")
_VARIANCES = ("level", "slope", "passing", "noise")
_PLAIN = 2.0  # standard errors by which two days must differ to be told apart


def chosen(baseline: Baseline, options: Options) -> dict[str, Any]:
    """The arguments that say which model was fitted, with what each 'auto' came to."""
    by_day = baseline.cycle.reshape(baseline.calendar.days, -1)
    errors = baseline.cycle_variance.reshape(by_day.shape)
    levels = np.average(by_day, 1, 1 / (errors + 1e-300), keepdims=True)
    day_errors = np.median(errors, axis=1, keepdims=True)
    return {
        "day_effect": _sharing(levels, day_errors) if options.day_effect == "auto" else options.day_effect,
        "profile": _sharing(by_day - levels, errors) if options.profile == "auto" else options.profile,
        "noise": "poisson" if baseline.noise.is_poisson and options.noise != "negbin" else "negbin",
        "drift": _drift(baseline, options),
        "r_hat": None,
    }


def _sharing(values: Floats, errors: Floats) -> str:
    """The simplest way of sharing from which the days, which are the rows, do not plainly depart."""
    for name in cycle.STRUCTURES[:-1]:
        classes = cycle.CLASSES[name][: len(values)]
        means = np.array([values[classes == own].mean(axis=0) for own in classes])
        if np.mean((values - means) ** 2 / (errors + 1e-300)) < _PLAIN:
            return name
    return "each"


def _drift(baseline: Baseline, options: Options) -> str:
    """'none', 'linear', or about the shortest change that the level follows."""
    clock, level = baseline.calendar.clock, baseline.level
    if not isinstance(options.drift, str):
        return clock.show_span(clock.span(options.drift, "drift"))
    blocks = baseline.bins / baseline.block
    error = np.sqrt(baseline.variances[kalman.NOISE] / baseline.precision / blocks)
    line = np.polyval(np.polyfit(level.bins, level.values, 1), level.bins)
    bends = np.std(level.values - line)
    if bends < _PLAIN * error:
        return "none" if np.std(line) < _PLAIN * error else "linear"
    # A wave with this deviation and this slope is so long from trough to crest.
    span = np.pi * bends / np.sqrt(np.mean((np.diff(level.values - line) / np.diff(level.bins)) ** 2))
    weeks = baseline.calendar.shift_bins
    return clock.show_span(max(round(span / weeks), 2) * weeks * baseline.calendar.lattice.span)


def columns(model: Model) -> dict[str, Any]:
    """The model's lists."""
    baseline = model.baseline
    return {
        "format_version": VERSION,
        "family": baseline.family,
        "rate": rates_of(baseline),
        "rate_variance": baseline.cycle_variance,
        "dispersion": baseline.noise.dispersion,
        "sensitivity": np.ones(len(baseline.cycle)),
        "level": baseline.level.values,
        "transitions": model.transitions.ravel(),
    }


def no_columns() -> dict[str, Any]:
    """Those of a series that has no model yet."""
    unknown = dict.fromkeys(("family", "day_effect", "profile", "noise", "drift", "r_hat"))
    return unknown | {name: np.empty(0) for name in _LISTS} | {"format_version": VERSION}


def written(model: Model) -> dict[str, Any]:
    """The rest of the model."""
    baseline = model.baseline
    level, noise, found = baseline.level, baseline.noise, baseline.effects
    listed = found.listed
    return {
        **{name: getattr(baseline, name) for name in _SCALARS},
        "level": {name: value for name, value in level._asdict().items() if name != "values"},
        "steps": [step._asdict() for step in baseline.steps],
        "cycle": baseline.cycle,
        "drift": baseline.drift,
        "yearly": found.yearly,
        "monthly": found.monthly,
        "places": {name: effect._asdict() for name, effect in found.places.items()},
        "holidays": [occasion._asdict() | effect._asdict() for occasion, effect in found.holidays.items()],
        "holidays_fell_on": holiday_names.fell_on(baseline),
        "calendar_by_bin": None if listed is None else {"first": listed.first, **listed.effect._asdict()},
        "covariates": {name: response._asdict() for name, response in found.covariates.items()},
        "noise": {"unit": noise.unit, "bins": noise.bins, "scales": noise.scales},
        "variances": dict(zip(_VARIANCES, baseline.variances.tolist(), strict=True)),
        "null": model.null._asdict(),
        "prevalence": dict(zip(("surges", "drops"), model.prevalence, strict=True)),
        "event_size": model.event_size,
        "band": model.band,
    }


def read(stored: Stored, dates: Holidays) -> Model:
    """The model in a row, with these holidays. The kernels index its lists without checks, so their lengths are."""
    own, calendar = stored.settings["model"], stored.calendar
    slots = calendar.slots
    stored.by_slot("rate", signed=True)
    values = stored.numbers("level", signed=True)
    nodes = {name: _floats(own["level"][name], len(values)) for name in ("bins", "variances")}
    noise, null = own["noise"], own["null"]
    scales = _floats(noise["scales"])
    baseline = Baseline(
        calendar=calendar,
        level=Level(**own["level"] | nodes, values=values),
        steps=[Step(**step) for step in own["steps"]],
        cycle=_floats(own["cycle"], slots),
        cycle_variance=stored.by_slot("rate_variance"),
        drift=_floats(own["drift"]).reshape(-1, slots),
        effects=_effects(own, dates, effects.parts_in_day(calendar)),
        noise=Noise(
            _floats(noise["unit"], slots), stored.by_slot("dispersion"), _floats(noise["bins"], len(scales)), scales
        ),
        variances=_floats([own["variances"][name] for name in _VARIANCES]),
        **{name: own[name] for name in _SCALARS},
    )
    sizes = (len(values), len(null["spreads"]), baseline.bins, baseline.block, baseline.lasting, baseline.drift_spacing)
    if min(sizes) <= 0 or len(baseline.drift) == 1 or baseline.family not in LINKS:
        raise ValueError("a field is impossible")
    parts = int(parts_of(calendar).max()) + 1
    return Model(
        baseline=holiday_names.renamed(baseline, own["holidays_fell_on"], stored),
        null=Null(float(null["centre"]), float(null["scale"]), float(null["freedom"]), _floats(null["spreads"])),
        prevalence=_floats([own["prevalence"]["surges"], own["prevalence"]["drops"]]).reshape(2, parts),
        transitions=stored.numbers("transitions").reshape(3, 3),
        event_size=own["event_size"],
        band=_floats(own["band"], len(band.LEVELS)),
    )


def _effects(own: dict[str, Any], dates: Holidays, parts: int) -> Effects:
    def effect(fields: dict[str, Any], size: int | None) -> Effect:
        return Effect(_floats(fields["values"], size), _floats(fields["variances"], len(fields["values"])))

    listed = own["calendar_by_bin"]
    return Effects(
        yearly=_floats(own["yearly"]),
        monthly=_floats(own["monthly"]),
        places={name: effect(fields, 1) for name, fields in own["places"].items()},
        holidays={
            Occasion(*(fields[name] for name in Occasion._fields)): effect(fields, parts) for fields in own["holidays"]
        },
        covariates={
            name: Response(
                _floats(fields["knots"]), _floats(fields["values"], len(fields["knots"])), fields["variance"]
            )
            for name, fields in own["covariates"].items()
        },
        dates=dates,
        listed=None if listed is None else Listed(listed["first"], effect(listed, None)),
    )


def _floats(values: list[Any], size: int | None = None) -> Floats:
    if size is not None and len(values) != size:
        raise ValueError("a list has the wrong length")
    return np.array(values, np.float64)
