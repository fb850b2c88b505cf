"""A fit as the rows of `cascade_fit`, and those rows as a model. Every row repeats what the users share."""

from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import gammaincinv

from duckevents_udfs.cascade.bounds import Bounds
from duckevents_udfs.cascade.conjugate import Prior, existing
from duckevents_udfs.cascade.fitting import Fit, Habits
from duckevents_udfs.cascade.streams import SLOTS, Axis
from duckevents_udfs.data import zones
from duckevents_udfs.data.batch import Batch, Columns
from duckevents_udfs.data.clock import SECOND
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.limits import MAX_TIME
from duckevents_udfs.data.table import Table, is_numeric, to_floats
from duckevents_udfs.runtime.jit import Floats, Ints

FORMAT_VERSION = 2
"""Format 1 lacks the columns from `min_gap` on. It holds the paper's model, with no bounds and no pauses."""
KINDS = ("event", "birth", "death")
MAX_LEVELS = 8
MAX_PROFILE_VALUES = 10**8

_REFIT = "Make it again with cascade_fit."


class Model(NamedTuple):
    """A stored fit with an entry for each of a batch's users. Rates are per the axis' unit, and ticks on its clock."""

    rates: Floats  # (users, 3, levels)
    population: Prior  # the same shape; NaN where there is none
    habits: Habits
    ticks: Floats

    def take(self, users: Ints) -> "Model":
        """The entries of these users only."""
        shape, mean = self.population
        habits = Habits(self.habits.profiles[users], self.habits.pause_share[users])
        return Model(self.rates[users], Prior(shape[users], mean[users]), habits, self.ticks[users])


def refuse_too_large(users: int, levels: int, slots: int) -> None:
    """Raise a UsageError if the fit's rows would hold more profile values than the limit."""
    if slots > 1 and users * levels * slots * 3 > MAX_PROFILE_VALUES:
        raise UsageError(
            f"the profiles of {users:,} users would hold over {MAX_PROFILE_VALUES:,} values, which is the limit. "
            "Fit a sample of the users; the others will take the population's rates."
        )


def write(fit: Fit, axis: Axis, ticks: Floats, bounds: Bounds, log_likelihood: Floats, credible: float) -> Columns:
    """The rows of `cascade_fit`: one for each user and level."""
    users, _, levels = fit.rates.shape
    profiles = fit.habits.profiles
    slots = profiles.shape[1]
    rows = users * levels
    # The posterior of a rate is a mixture of Gammas, and close to the one with its mean and variance.
    shape = fit.rates**2 / np.maximum(fit.variance, np.maximum(1e-12 * fit.rates**2, 1e-300))
    shape = np.maximum(shape, 0.1)
    low, high = (fit.rates * gammaincinv(shape, (1 + side * credible) / 2) / shape for side in (-1, 1))
    shapes, means = np.full((2, 3, levels), np.nan) if fit.population is None else fit.population.prior
    real = existing(levels)

    def by_row(values: Floats, kind: int) -> Floats:
        return np.broadcast_to(values, fit.rates.shape)[:, kind].ravel()

    columns: dict[str, object] = {"level": np.tile(np.arange(levels), users)}
    for kind, name in enumerate(KINDS):
        columns[f"{name}_rate"] = by_row(fit.rates, kind)
        columns[f"{name}_rate_low"] = by_row(np.minimum(low, fit.rates), kind)
        columns[f"{name}_rate_high"] = by_row(np.maximum(high, fit.rates), kind)
        columns[f"population_{name}_rate"] = by_row(means * real, kind)
        columns[f"{name}_shape"] = by_row(np.where(real, shapes, np.nan), kind)
        columns[f"{name}_profile"] = pa.nulls(rows, pa.list_(pa.float64()))
        if slots > 1:
            values = np.broadcast_to(profiles[:, :, kind].transpose(0, 2, 1), (users, levels, slots)).ravel()
            columns[f"{name}_profile"] = pa.ListArray.from_arrays(np.arange(rows + 1) * slots, values)
    zoned = axis.clock.kind == "TIMESTAMPTZ" and slots > 1
    return columns | {
        "log_likelihood": np.repeat(log_likelihood, levels),
        "objective": np.repeat(fit.objective, levels),
        "period": pa.repeat(axis.period, rows),
        "tz": pa.repeat(pa.scalar(axis.clock.zone if zoned else None, pa.string()), rows),
        "time_axis": pa.repeat("number" if axis.clock.numeric else "seconds", rows),
        "unit": np.full(rows, axis.unit / _stored_unit(axis)),
        "resolution": np.repeat(ticks / _stored_unit(axis), levels),
        "levels": np.full(rows, levels),
        "format_version": np.full(rows, FORMAT_VERSION),
        "min_gap": np.full(rows, bounds.min_gap / _stored_unit(axis)),
        "max_gap": np.full(rows, np.nan if np.isinf(bounds.max_gap) else bounds.max_gap / _stored_unit(axis)),
        "mean_pause": np.full(rows, bounds.mean_pause / _stored_unit(axis)),
        "pause_share": np.repeat(fit.habits.pause_share, levels),
    }


def _stored_unit(axis: Axis) -> float:
    """The length, on the clock, that a model's durations are in."""
    return 1.0 if axis.clock.numeric else SECOND


def _setting(table: Table, name: str) -> object:
    values = table.arrow(name).unique().to_pylist()
    if len(values) > 1:
        raise UsageError(f"model mixes {name} {values[0]!r} with {values[1]!r}. Use the rows of one cascade_fit.")
    return values[0]


def settings(batch: Batch) -> tuple[int, str, str | None]:
    """The model's levels, period and zone, once it is known to suit the call."""
    assert batch.model is not None
    table = batch.model.table
    options = batch.options
    table.require_format(FORMAT_VERSION, "cascade_fit")
    if not table.has("birth_rate"):
        raise UsageError('model has no column "birth_rate". Pass a table made by cascade_fit.')
    # Under another key every user would pass for a new one.
    keys = sorted(takewhile(lambda name: name != "level", map(str.lower, table.columns)))
    if keys and batch.keys and not all(map(table.has, batch.keys)):
        raise UsageError(
            f"model tells users apart by {', '.join(keys)}, but the source by {', '.join(batch.keys)}. "
            "Rename the columns to match, or pass by."
        )
    levels, period, zone = (_setting(table, name) for name in ("levels", "period", "tz"))
    if (
        not isinstance(levels, int)
        or not 1 <= levels <= MAX_LEVELS
        or not isinstance(period, str)
        or period not in SLOTS
    ):
        raise UsageError(f"model has levels {levels!r} and period {period!r}, which no fit has. {_REFIT}")
    for name, value in (("levels", levels), ("period", period)):
        if name in options.given and getattr(options, name) != value:
            raise UsageError(f"model was fitted with {name} => {value!r}. Leave {name} out, or fit again.")
    if (_setting(table, "time_axis") == "number") != batch.source.clock.numeric:
        fitted, found = ("timestamps", "numbers") if batch.source.clock.numeric else ("numbers", "timestamps")
        raise UsageError(f"model was fitted on {fitted}, but the time column holds {found}. Convert it, or fit again.")
    if zone and not zones.standard_name(str(zone)):
        raise UsageError(f"model has the unknown time zone {zone!r}. Correct its column tz.")
    return levels, period, str(zone) if zone else None


def _has_time_scale(table: Table) -> bool:
    return _setting(table, "format_version") != 1


def bounds(batch: Batch, axis: Axis) -> Bounds:
    """The bounds that the model was fitted under."""
    assert batch.model is not None
    table = batch.model.table
    if not _has_time_scale(table):
        return Bounds()
    for name in Bounds._fields:
        _setting(table, name)
    shortest, longest, mean_pause = (float(_numbers(table, name)[0]) * _stored_unit(axis) for name in Bounds._fields)
    longest = np.inf if np.isnan(longest) else longest
    if not (0 <= shortest <= min(longest, MAX_TIME) and (mean_pause == 0 or MAX_TIME**-2 < mean_pause < MAX_TIME**2)):
        raise UsageError(f"model has a min_gap, max_gap or mean_pause that is NULL or out of range. {_REFIT}")
    return Bounds(shortest, longest, mean_pause)


def read(batch: Batch, axis: Axis, levels: int) -> Model:
    """The batch's stored model, checked. Users that it does not know take the population's rates."""
    assert batch.model is not None
    table, offsets, matched = batch.model
    users = len(batch)
    real = existing(levels)
    level = table.raw_numbers("level")
    order = np.lexsort((level, np.repeat(np.arange(users), np.diff(offsets))))
    if (np.diff(offsets) != levels).any() or (level[order].reshape(users, levels) != np.arange(levels)).any():
        raise UsageError(
            f"model must have one row for each of a user's levels 0 to {levels - 1}. "
            "Keep all of a user's rows, and the key columns first."
        )

    def gather(pattern: str) -> Floats:
        return np.stack([_numbers(table, pattern.format(name))[order].reshape(users, levels) for name in KINDS], 1)

    unit, ticks = (table.raw_numbers(name)[offsets[:-1]] * _stored_unit(axis) for name in ("unit", "resolution"))
    with np.errstate(all="ignore"):
        scale = (axis.unit / unit)[:, None, None]
        mean = gather("population_{}_rate") * scale
        shape = np.where(real, gather("{}_shape"), 1.0)
        rates = np.where(real, np.where(matched[:, None, None], gather("{}_rate") * scale, mean), 0.0)
        orphans = np.isnan(mean[:, 0, 0]) & ~matched
        values = rates[~orphans][:, real]
        sound = ((values > 1e-130) & (values < 1e130) & (values > 1e-60 * values.max(1, keepdims=True))).all()
    if not sound or not (ticks > 0).all() or np.isinf(ticks).any():
        raise UsageError(f"model has a rate, unit or resolution that is NULL, not positive or out of range. {_REFIT}")
    for index in np.flatnonzero(orphans).tolist():
        problem = "is not in the model, which has no population as it was fitted with hierarchical => false"
        batch.skip(index, DataError(f"this user {problem}. Fit it with hierarchical => true."))
    pause_share = _numbers(table, "pause_share")[offsets[:-1]] if _has_time_scale(table) else np.zeros(users)
    if not ((pause_share >= 0) & (pause_share < 1)).all():
        raise UsageError(f"model has a pause_share that is NULL or not from 0 to 1. {_REFIT}")
    habits = Habits(_profiles(table, order, users, SLOTS[axis.period]), pause_share)
    return Model(rates, Prior(shape, mean), habits, ticks)


def _numbers(table: Table, name: str) -> Floats:
    """A column that is all NULL comes back from CSV or JSON as text."""
    return np.full(len(table), np.nan) if table.arrow(name).null_count == len(table) else table.raw_numbers(name)


def _profiles(table: Table, order: Ints, users: int, slots: int) -> Floats:
    profiles = np.ones((users, slots, 3, len(order) // users))
    for kind, name in enumerate(KINDS if slots > 1 else ()):
        lists = table.arrow(f"{name}_profile")
        sound = hasattr(lists.type, "value_type") and pa.types.is_nested(lists.type) and not lists.null_count
        if sound and is_numeric(lists.type.value_type) and (pc.list_value_length(lists).to_numpy() == slots).all():
            values = to_floats(lists.flatten()).reshape(-1, slots)[order]
            if ((values > 1e-20) & (values < 1e20)).all():
                profiles[:, :, kind] = values.reshape(users, -1, slots).transpose(0, 2, 1)
                continue
        raise UsageError(
            f'column "{name}_profile" of model must hold lists of {slots} positive numbers. '
            f'If the model was read from CSV, cast it with "{name}_profile"::DOUBLE[].'
        )
    return profiles
