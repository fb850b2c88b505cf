"""What the rows of every format share: the calendar, the arguments, and the checks on reading them."""

import json
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from duckevents_udfs.baseline.dates import Holidays
from duckevents_udfs.baseline.period import Calendar, calendar_for, named
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data.batch import Batch, Options
from duckevents_udfs.data.clock import Clock, Duration
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.metric import Metric
from duckevents_udfs.data.table import Table, to_floats
from duckevents_udfs.data.timegrid.lattice import Lattice
from duckevents_udfs.runtime.jit import Floats, Ints

NEWEST_VERSION = 3

_FIXED = ("events_per_day", "duration", "event_size", "day_effect", "profile", "noise", "drift", "family")
_INHERITED = ("missing", "tz", "direction")
_SHARED = ("lattice", "clock", "days", "per_day", "rebinned", "row_span", "covariates", "out_of", "metric", "arguments")
_SPANS = ("duration", "drift", "period")
_DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError, pa.ArrowException)


class Models:
    """The `model` table of a batch. Each column is converted once, for all series."""

    def __init__(self, batch: Batch) -> None:
        assert batch.model is not None
        self.table, offsets, matched = batch.model
        self.table.require_format(NEWEST_VERSION, "mmpp_fit")
        self.offsets: list[int] = offsets.tolist()
        self.matched: list[bool] = matched.tolist()
        self._versions = self.table.raw_numbers("format_version").tolist()
        self._lists: dict[str, tuple[Floats, Ints, bool]] = {}
        with refusing_damage():
            self._settings = self.table.arrow("settings").to_pylist()

    def own(self, index: int) -> "Stored":
        """A series' own row."""
        if not self.matched[index]:
            raise DataError(
                "the model has no such series. Fit one that has it, with the same `by`, "
                "or pass on_error => 'skip' to leave it out."
            )
        if (rows := self.offsets[index + 1] - self.offsets[index]) > 1:
            raise DataError(f"the model has {rows} rows for this series. Keep one.")
        return self.nearest(index)

    def nearest(self, index: int) -> "Stored":
        """A series' own row, or else that of the model's first series."""
        row = self.offsets[index]
        try:
            settings = _parsed(self._settings[row])
            calendar = _calendar(
                **settings["lattice"], **settings["clock"], days=settings["days"], per_day=settings["per_day"]
            )
            return Stored(self, row, int(self._versions[row]), settings, self._settings[row], calendar)
        except _DAMAGE as error:
            raise _damaged(error) from None

    def numbers(self, name: str, row: int, signed: bool) -> Floats:
        """A row's list in a column."""
        if name not in self._lists:
            lists = self.table.arrow(name)
            values = to_floats(lists.flatten())
            ends = np.cumsum(pc.list_value_length(lists).fill_null(0).to_numpy())
            valid = bool(np.isfinite(values).all() and (signed or (values >= 0).all()))
            self._lists[name] = (values, np.concatenate([[0], ends]), valid)
        values, offsets, valid = self._lists[name]
        if not valid:
            raise ValueError("a list has a NULL or negative entry")
        return values[offsets[row] : offsets[row + 1]]


class Stored(NamedTuple):
    """One row of the model."""

    models: Models
    row: int
    version: int
    settings: dict[str, Any]
    text: str  # the same, as it is stored
    calendar: Calendar

    def numbers(self, name: str, signed: bool = False) -> Floats:
        """One of its lists."""
        return self.models.numbers(name, self.row, signed)

    def by_slot(self, name: str, signed: bool = False) -> Floats:
        """A list with an entry for each slot. The kernels index those without checks."""
        values = self.numbers(name, signed)
        if len(values) != self.calendar.slots:
            raise ValueError("a list has the wrong length")
        return values


def _parsed(text: str) -> dict[str, Any]:
    try:
        return dict(orjson.loads(text))
    except orjson.JSONDecodeError:
        # Earlier formats may hold Infinity, which only Python's own parser takes.
        return dict(json.loads(text))


def plain(value: object) -> object:
    """What orjson cannot write as it is."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple):
        return list(value)
    raise TypeError(type(value))


def plain_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """As they would be read back."""
    return _parsed(orjson.dumps(fields, plain).decode())


@lru_cache(64)
def _calendar(axis: str, width: float, phase: float, kind: Any, zone: str, days: int, per_day: int) -> Calendar:
    if not (width > 0 and days >= 1 and per_day >= 1):
        raise ValueError("its bins are impossible")
    return Calendar(Lattice(axis, width, phase), Clock(kind, zone), days, per_day)


def _damaged(error: Exception) -> UsageError:
    return UsageError(f"model is not as mmpp_fit made it ({error}). Fit it again.")


class refusing_damage:  # it reads as a function, and costs a step far less than contextmanager would
    """Turn whatever goes wrong in reading a row into one clear error."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, _DAMAGE):
            raise _damaged(error) from None


def heading(calendar: Calendar, start: float, end: float) -> dict[str, Any]:
    """The columns that tell a reader what a model covers."""
    width = calendar.lattice.span
    return {
        "start_time": start,
        "end_time": end,
        "bin_width": calendar.clock.show_span(width),
        "period": calendar.clock.show_span(width * calendar.slots),
    }


def settings_of(series: Series, options: Options) -> dict[str, Any]:
    """How a series was read and what was asked for, so that new rows can be treated alike."""
    calendar = series.calendar
    return {
        "lattice": calendar.lattice._asdict(),
        "clock": vars(calendar.clock),
        "days": calendar.days,
        "per_day": calendar.per_day,
        "rebinned": options.every is not None,
        "row_span": series.row_span,
        "covariates": sorted(series.covariates),
        "out_of": series.out_of,
        "metric": None if options.metric is None else {"text": options.metric.text, "form": options.metric.form},
        "arguments": {name: getattr(options, name) for name in (*_FIXED, *_INHERITED, "period")},
    }


def shared(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that say how rows are read, and what was asked for."""
    return {name: settings[name] for name in _SHARED if name in settings}


def holidays_of(settings: dict[str, Any]) -> Holidays:
    """Those that a model was fitted or last moved on with."""
    stored = settings.get("holidays")
    return tuple(map(tuple, stored)) if isinstance(stored, list) else stored


def options_for(stored: Stored, options: Options, source: Table) -> Options:
    """A call's arguments, with the model's in place of those left out. Refuses any that contradict it."""
    with refusing_damage():
        fitted = {"period": "week", "family": "auto", **stored.settings["arguments"]}
        fitted |= {name: Duration(*fitted[name]) for name in _SPANS if isinstance(fitted[name], list)}
        inherited = {name: fitted[name] for name in (*_FIXED, *_INHERITED, "period") if name not in options.given}
    calendar = stored.calendar
    kinds = {source.clock.kind, calendar.clock.kind}
    if len(kinds) > 1 and kinds != {"DATE", "TIMESTAMP"}:
        raise UsageError(
            f"the model was fitted on {calendar.clock.kind} times, not {source.clock.kind}. Cast the time column."
        )
    _require_same_columns(stored.settings, source, options.metric)
    differing = [name for name in _FIXED if name in options.given and getattr(options, name) != fitted[name]]
    if "family" in differing and options.family in ("auto", stored.settings.get("model", {}).get("family", "count")):
        differing.remove("family")
    if "period" in options.given and not _same_period(options.period, fitted["period"], calendar):
        differing.append("period")
    if options.tz and source.clock.kind == "TIMESTAMPTZ" and options.tz != calendar.clock.zone:
        differing.append("tz")
    if differing:
        raise UsageError(
            f"the model was fitted with another {differing[0]}. Leave it out here, or pass it to mmpp_fit."
        )
    return Options(**vars(options) | inherited)


def _spelling(text: str) -> str:
    return "".join(text.lower().split())


def _same_period(asked: Any, fitted: Any, calendar: Calendar) -> bool:
    if asked == "auto" or named(asked) == named(fitted):
        return True
    return calendar_for(asked, calendar.lattice, calendar.clock, 0) == calendar


def _require_same_columns(settings: dict[str, Any], source: Table, metric: Metric | None) -> None:
    fitted = settings.get("metric") or {"form": None}
    if fitted["form"] not in (None, "total") and (metric is None or metric.form != fitted["form"]):
        raise UsageError(f"the model was fitted with metric => '{fitted['text']}'. Pass that here too, with every.")
    if fitted["form"] and metric and _spelling(metric.text) != _spelling(fitted["text"]):
        raise UsageError(f"the model was fitted with another metric, '{fitted['text']}'. Pass that, or fit it again.")
    exposed = source.has("exposure") or (metric is not None and metric.form == "measure")
    stored = settings.get("covariates", [])
    if stored != sorted(source.column_name(role).lower() for role in source.role_names("covariates")):
        remedy = f"Pass covariates => {stored}" if stored else "Leave covariates out here, or pass them to mmpp_fit"
        raise UsageError(f"the model was fitted with {'these' if stored else 'no'} covariates. {remedy}.")
    if settings.get("out_of", False) and not exposed:
        raise UsageError("the model was fitted with an exposure. Pass exposure_col here too.")
    if exposed and not settings.get("out_of", False):
        raise UsageError("the model was fitted with no exposure. Leave exposure_col out here, or pass it to mmpp_fit.")
