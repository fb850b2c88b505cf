"""What a method is given, a batch of series, and what it gives back, their rows."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.checks.findings import Findings, Keys
from duckevents_udfs.data.errors import DataError, TooShortError
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Ints
from duckevents_udfs.runtime.pool import Workers

R = TypeVar("R")

_REPORTING = threading.Lock()  # methods report from the pool's threads

Columns = Mapping[str, Any]
"""Result columns by name: NumPy arrays (NaN becomes NULL), Arrow arrays or lists."""


class Options(SimpleNamespace):
    """A call's checked arguments as attributes. `given` holds the names that the user spelled out."""

    given: frozenset[str]


class Results(NamedTuple):
    """The rows of every series end to end, in one or more parts, and how many belong to each."""

    parts: Sequence[Columns]
    lengths: Ints

    @classmethod
    def of(cls, per_series: Sequence[Columns | None]) -> "Results":
        """Gather the columns of each series; None stands for a series with no rows."""
        lengths = [len(next(iter(columns.values()))) if columns else 0 for columns in per_series]
        parts = [columns for columns, length in zip(per_series, lengths, strict=True) if columns and length]
        return cls(parts, np.array(lengths, np.int64))


class KeyedTable(NamedTuple):
    """A stored model, matched to the batch's series by their keys.

    Series i owns rows offsets[i]:offsets[i + 1]. Where `matched[i]` is false those are the rows of the
    model's first series instead, from which a method can read what all series share.
    """

    table: Table
    offsets: Ints
    matched: np.ndarray


@dataclass
class Batch:
    """Some of a call's series; all of them, in the order of their keys, when the function is joint.

    Series i is rows offsets[i]:offsets[i + 1] of `source`. A function without a source gets one empty
    series.
    """

    options: Options
    source: Table
    offsets: Ints
    keys: Keys
    workers: Workers
    tables: Mapping[str, Table] = field(default_factory=dict)
    model: KeyedTable | None = None
    skipped: dict[int, DataError] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def series(self, index: int) -> Table:
        """The source's rows of one series."""
        return self.source.part(int(self.offsets[index]), int(self.offsets[index + 1]))

    def stored(self, index: int) -> tuple[Table, bool]:
        """A series' rows of `model`, and whether they really are its own."""
        assert self.model is not None
        table, offsets, matched = self.model
        return table.part(int(offsets[index]), int(offsets[index + 1])), bool(matched[index])

    def about(self, index: int, message: object) -> str:
        """A message with the series named in front, if there are several."""
        return about(self.keys, index, message)

    def skip(self, index: int, error: DataError) -> None:
        """Leave a series out with a warning, or fail the query, as the error and `on_error` require."""
        if not isinstance(error, TooShortError) and getattr(self.options, "on_error", "raise") != "skip":
            raise DataError(self.about(index, error)) from None
        self.skipped[index] = error

    def warn(self, index: int, message: str) -> None:
        """Tell the user something about a series whose result still stands."""
        self.notes.append(self.about(index, message))

    def checks(self, name: str) -> bool:
        """Whether the input check of this name is to run."""
        skipped = getattr(self.options, "skip_checks", None) or ()
        return name not in skipped and "all" not in skipped

    def doubt(self, check: str, index: int | None, message: str) -> None:
        """Report what an input check found in a series or, with None, in the source as a whole."""
        if self.checks(check):
            with _REPORTING:
                if index is None:
                    self.findings.add(check, message, series=0)
                else:
                    self.findings.add(check, self.about(index, message))

    def map(self, work: Callable[[int], R]) -> list[R | None]:
        """`work(index)` for each series, on the pool; None for a series that is skipped."""

        def attempt(index: int) -> R | None:
            try:
                return None if index in self.skipped else work(index)
            except DataError as error:
                self.skip(index, error)
                return None

        return self.workers.map(attempt, range(len(self)))

    def collect(self, work: Callable[[int], Columns | None]) -> Results:
        """The rows that `work(index)` gives for each series that is not skipped."""
        return Results.of(self.map(work))


def about(keys: Keys, index: int, message: object) -> str:
    """A message with the series of these keys named in front, if there are any."""
    named = ", ".join(f"{name} = {_literal(values[index])}" for name, values in keys.items())
    return f"{'' if named.startswith('series') else 'series '}{named}: {message}" if named else str(message)


def _literal(key: pa.Scalar) -> str:
    if not key.is_valid:
        return "NULL"
    if not isinstance(text := key.as_py(), str):
        return str(key)
    # A no-break space would pass for a plain one.
    return f"'{text}'" if text.isprintable() else repr(text)
