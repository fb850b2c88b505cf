"""Arrow columns as checked NumPy arrays. This is the edge where input is validated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckevents_udfs.data.clock import DAY, Clock
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.limits import MAX_COUNT, MAX_TIME
from duckevents_udfs.runtime.jit import Floats, Ints

_MAX_MICROS = 2.0**62
_MICROS_PER = {"s": 1e6, "ms": 1e3, "us": 1.0}

SEVERAL_VALUES = "A list of columns makes a series of each, as UNPIVOT would."
"""Follows the advice to pass value_col."""


def is_numeric(kind: pa.DataType) -> bool:
    """Whether a column of this type holds numbers, or nothing but NULL."""
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    return any(test(kind) for test in tests)


def is_text(kind: pa.DataType) -> bool:
    """Whether the type holds strings, as an ENUM does too."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def to_floats(array: pa.Array) -> Floats:
    """A writable copy with NaN for NULL. Arrow's read-only views would compile each kernel twice."""
    if pa.types.is_decimal(array.type):
        # Arrow's direct cast can be an ulp off, which would make whole counts fractional.
        array = array.cast(pa.string()).cast(pa.float64())
    elif array.null_count or pa.types.is_null(array.type):
        array = array.cast(pa.float64(), safe=False)
    return np.array(array.to_numpy(zero_copy_only=False), np.float64)


def member_role(role: str, column: str) -> str:
    """The role of one column among several that do the same job, as covariates do."""
    return f"{role}:{column}"


@dataclass(frozen=True)
class Table:
    """Rows of the source, or of a table passed as an argument, in no particular order.

    A column is asked for by its role ("time", "value") or, failing that, by name in any letter case.
    Slices share one conversion of each column, so treat the arrays as read-only.
    """

    name: str
    columns: Mapping[str, pa.Array]
    roles: Mapping[str, str]
    rows: slice
    _converted: dict[str, Floats] = field(default_factory=dict, repr=False)
    _ranges: dict[str, tuple[float, float]] = field(default_factory=dict, repr=False)
    _text_clocks: dict[str, Clock] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return self.rows.stop - self.rows.start

    def part(self, start: int, stop: int) -> Self:
        """Rows start:stop, without a copy."""
        rows = slice(self.rows.start + start, self.rows.start + stop)
        return type(self)(self.name, self.columns, self.roles, rows, self._converted, self._ranges, self._text_clocks)

    def where(self, kept: np.ndarray) -> Self:
        """The rows for which `kept` is true."""
        mask = pa.array(kept)
        columns = {name: array[self.rows].filter(mask) for name, array in self.columns.items()}
        clocks = dict(self._text_clocks)
        times = {name: self._converted[name][self.rows][kept] for name in clocks}
        rows = slice(0, int(np.count_nonzero(kept)))
        return replace(self, columns=columns, rows=rows, _converted=times, _ranges={}, _text_clocks=clocks)

    def has(self, role: str) -> bool:
        """Whether a column has this role or name."""
        return self._find(role) is not None

    def role_names(self, role: str) -> list[str]:
        """A role for each of the columns that share this job, in the order given. `column_name` gives their names."""
        return [member for member in self.roles if member.startswith(member_role(role, ""))]

    def column_name(self, role: str) -> str:
        """The name of the column with this role or name; a UsageError if there is none."""
        name = self._find(role)
        if name is None:
            raise UsageError(
                f'{self.name} has no column "{role}"; its columns are {", ".join(self.columns)}. Add or rename one.'
            )
        return name

    def arrow(self, role: str) -> pa.Array:
        """The column with this role or name, unconverted."""
        return self.columns[self.column_name(role)][self.rows]

    @cached_property
    def clock(self) -> Clock:
        """The clock of the time column."""
        return self.clock_of("time")

    def clock_of(self, role: str) -> Clock:
        """The clock that suits a column's type; an error if the column cannot hold times."""
        name = self.column_name(role)
        kind = self.columns[name].type
        if pa.types.is_timestamp(kind):
            return Clock("TIMESTAMPTZ", kind.tz) if kind.tz else Clock("TIMESTAMP")
        if pa.types.is_date(kind):
            return Clock("DATE")
        if is_numeric(kind):
            return Clock("DOUBLE")
        if is_text(kind):
            return self._text_clock(name)
        raise self._wrong_type(name, "timestamps, dates or numbers", f'"{name}"::TIMESTAMP or strptime')

    def raw_times(self, role: str = "time") -> Floats:
        """Times, unchecked: NaN for NULL and inf for 'infinity'."""
        self.clock_of(role)
        return self._floats(self.column_name(role))

    def times(self, role: str = "time") -> Floats:
        """Times, all known and finite."""
        times = self.raw_times(role)
        if self._all_within(role, -MAX_TIME, MAX_TIME):
            return times
        if unknown := len(times) - int(np.count_nonzero(np.isfinite(times))):
            name = self.column_name(role)
            raise DataError(
                f'column "{name}" has {unknown} NULL or infinite time{"s" * (unknown > 1)}. '
                f'Fill them in, or filter with WHERE isfinite("{name}").'
            )
        self.refuse(role, np.abs(times) > MAX_TIME, "a time past the limit of 1e50", "Use a larger unit.")
        return times

    def raw_numbers(self, role: str) -> Floats:
        """Numbers, unchecked: NaN for NULL."""
        name = self.column_name(role)
        kind = self.columns[name].type
        if not (is_numeric(kind) or pa.types.is_boolean(kind)):
            raise self._wrong_type(name, "numbers", f'TRY_CAST("{name}" AS DOUBLE)')
        return self._floats(name)

    def numbers(self, role: str) -> Floats:
        """Finite numbers, with NaN where unobserved."""
        values = self.raw_numbers(role)
        self.refuse(role, np.isinf(values), "an infinite value", "Replace it with NULL.")
        return values

    def counts(self, role: str, whole: bool = True) -> Floats:
        """Non-negative numbers, with NaN where unobserved."""
        values = self.raw_numbers(role)
        name = self.column_name(role)
        if not self._all_within(role, 0, MAX_COUNT):
            self.numbers(role)
            if (negative := values < 0).any():
                remedy = (
                    f'If it corrects an earlier count, use greatest("{name}", 0). '
                    f'If it marks missing data, use NULLIF("{name}", {values[negative][0]:.15g}).'
                )
                self.refuse(role, negative, "a negative count", remedy)
            self.refuse(role, values > MAX_COUNT, "a count over the limit of 2^53", "Count in larger units.")
        if whole:
            remedy = f'Use round("{name}"); or mmpp_detect for amounts, and rank_scan for measurements.'
            self.refuse(role, values > np.floor(values), "a fractional count", remedy)
        return values

    def labels(self, role: str) -> tuple[Ints, pa.Array]:
        """A key column as (codes, its sorted distinct values); a NULL has code -1."""
        array = self.arrow(role)
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        if pa.types.is_nested(array.type):
            name = self.column_name(role)
            raise self._wrong_type(name, "plain keys", f'"{name}"::VARCHAR')
        encoded = array.dictionary_encode()
        order = pc.sort_indices(encoded.dictionary).to_numpy()
        rank = np.full(len(order) + 1, -1)
        rank[order] = np.arange(len(order))
        return rank[encoded.indices.fill_null(-1).to_numpy()], encoded.dictionary.take(order)

    def require_format(self, newest: int, made_by: str) -> None:
        """Refuse a stored table that a later release wrote."""
        if (version := np.fmax.reduce(self.raw_numbers("format_version"), initial=0)) > newest:
            raise UsageError(
                f"{self.name} has format_version {version:g}, and this duckevents reads up to {newest}. "
                f"Upgrade duckevents, or run {made_by} again."
            )

    def refuse(self, role: str, bad: np.ndarray, problem: str, remedy: str) -> None:
        """Raise about the first bad row, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            value = self.arrow(role)[row]
            when = self.raw_times()[row] if "time" in self.roles and role != "time" else np.nan
            place = f" at {self.clock.show(when)}" if np.isfinite(when) else ""
            where = "" if self.name == "source" else f" of {self.name}"
            raise DataError(f'column "{self.column_name(role)}"{where} has {problem}, {value}{place}. {remedy}')

    def _find(self, role: str) -> str | None:
        if role in self.roles:
            return self.roles[role]
        if self.name == "source":
            return None  # its columns are known by role alone: one called "weight" need not be the weight
        return role if role in self.columns else next((n for n in self.columns if n.lower() == role.lower()), None)

    def _floats(self, name: str) -> Floats:
        if name not in self._converted:
            self._converted[name] = _convert(self.columns[name])
        return self._converted[name][self.rows]

    def _all_within(self, role: str, least: float, most: float) -> bool:
        """Whether a converted column has no NaN, and nothing out of range, in any slice. That spares each a check."""
        name = self.column_name(role)
        if name not in self._ranges:
            column = self._converted[name]
            self._ranges[name] = (float(column.min(initial=np.inf)), float(column.max(initial=-np.inf)))
        lowest, highest = self._ranges[name]
        return least <= lowest and highest <= most

    def _text_clock(self, name: str) -> Clock:
        """ISO dates and times have one meaning, so they are read. With an offset they need a type that has a zone."""
        if name not in self._text_clocks:
            text = self.columns[name].cast(pa.large_string())
            try:
                self._converted[name] = _convert(text.cast(pa.timestamp("us")))
            except pa.ArrowInvalid:
                iso = pc.match_substring_regex(text, r"^\d{4}-\d\d-\d\d")
                remedy = f'"{name}"::TIMESTAMP or strptime'
                if pc.any(pc.and_(iso, pc.match_substring_regex(text, r":\d\d.*(Z|UTC|[-+][\d:]+)$"))).as_py():
                    remedy = f'"{name}"::TIMESTAMPTZ'
                odd = text.filter(pc.invert(iso))
                raise self._wrong_type(name, "timestamps, dates or numbers", remedy, odd) from None
            dates_only = pc.max(pc.binary_length(text)).as_py() == len("2000-01-01")
            self._text_clocks[name] = Clock("DATE" if dates_only else "TIMESTAMP")
        return self._text_clocks[name]

    def _wrong_type(self, name: str, wanted: str, remedy: str, odd: pa.Array | None = None) -> UsageError:
        array = self.columns[name]
        text = is_text(array.type)
        values = odd or (array.cast(pa.large_string()) if text else array).drop_null()
        if text and wanted == "numbers":
            # Blame a word before a number with marks in it, and that before a plain number.
            for number in (r"[\d.]+", r"[\d.,' ]+"):
                odder = pc.invert(pc.match_substring_regex(values, rf"^\s*[-+]?{number}([eE][-+]?\d+)?\s*$"))
                values = values.filter(odder) if pc.any(odder).as_py() else values
        example = f" such as '{values[0]}'" if len(values) else ""
        return UsageError(
            f'column "{name}" of {self.name} holds {"text" if text else array.type}{example}, '
            f"not {wanted}. Convert it with {remedy}, or name another column."
        )


def _convert(array: pa.Array) -> Floats:
    if pa.types.is_date(array.type):
        times = to_floats(array.cast(pa.date32()).view(pa.int32())) * DAY
    elif not pa.types.is_timestamp(array.type):
        return to_floats(array)
    elif array.type.unit == "ns":
        ticks = array.view(pa.int64())
        times = to_floats(pc.divide(ticks, 1000))
        times[np.abs(to_floats(ticks)) >= 2.0**63] = np.inf
    else:
        times = to_floats(array.view(pa.int64()))
        times *= _MICROS_PER[array.type.unit]
    # DuckDB's 'infinity' arrives as the largest integer.
    if len(times) and not (times.min() > -_MAX_MICROS and times.max() < _MAX_MICROS):
        times[np.abs(times) >= _MAX_MICROS] = np.inf
    return times
