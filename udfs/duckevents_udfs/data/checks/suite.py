"""Which checks look at which content, and running them.

A few checks need a method's own work, such as its rhythm or its panel. Those are in the method, and report through
`Batch.doubt` like these.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.checks import clocks, edges, keys, rows, times, values
from duckevents_udfs.data.checks.findings import Content, Findings
from duckevents_udfs.data.checks.survey import Found, Survey
from duckevents_udfs.data.errors import DataError, UsageError


class Check(NamedTuple):
    """`find` looks at sources with one of these `contents` and, if it `needs_values`, with a value column."""

    name: str
    find: Callable[[Survey], Found]
    contents: tuple[Content, ...]
    needs_values: bool = False


_COUNTED: tuple[Content, ...] = ("counts", "events", "panel")
_VALUED: tuple[Content, ...] = (*_COUNTED, "measurements")
_ALL: tuple[Content, ...] = (*_VALUED, "clicks")

_OF_BINS = ("numeric_dates", "stray_times", "leading_zeros")
"""The checks that still hold once DuckDB has reduced the rows to the bins of a metric."""

CHECKS = (
    Check("numeric_dates", times.numeric_dates, _ALL),
    Check("stray_times", times.stray_times, _ALL),
    Check("utc_stamps", clocks.utc_stamps, ("counts", "events", "clicks")),
    Check("clock_change", clocks.clock_change, ("counts", "events"), needs_values=True),
    Check("duplicate_rows", rows.duplicate_rows, _ALL),
    Check("bin_width_change", rows.bin_width_change, ("counts", "panel", "measurements"), needs_values=True),
    Check("count_column", rows.bins_as_events, ("events", "clicks")),
    Check("count_column", values.count_column, _VALUED, needs_values=True),
    Check("running_total", values.running_total, _VALUED, needs_values=True),
    Check("marker_value", values.marker_value, _COUNTED, needs_values=True),
    Check("leading_zeros", edges.leading_zeros, ("counts", "measurements"), needs_values=True),
    Check("unfinished_bin", edges.unfinished_bin, _COUNTED, needs_values=True),
    Check("anonymous_user", keys.anonymous_user, ("clicks",)),
)


@contextmanager
def applied(batch: Batch, content: Content | None) -> Iterator[None]:
    """Check a batch, for a method to run on. If the method refuses it, the doubts follow as possible causes."""
    if content and batch.checks("all"):
        inspect(batch, content)
    try:
        yield
    except (UsageError, DataError) as error:
        doubts = [*(doubt.message for doubt in batch.findings.doubts.values()), *batch.findings.hints]
        raise type(error)(" ".join([str(error), *(f"Note that {doubt}" for doubt in doubts)])) from None


def inspect(batch: Batch, content: Content) -> None:
    """Run the checks that suit this content. What they find is added to `batch.findings`."""
    if (survey := Survey.of(batch, content)) is None:
        return
    # The values are not validated yet, so they may overflow or be NaN. No check fires on a NaN.
    with np.errstate(all="ignore"):
        for check in CHECKS:
            if survey.option("metric") and check.name not in _OF_BINS:
                continue
            if content in check.contents and batch.checks(check.name) and (survey.value_role or not check.needs_values):
                for index, message in check.find(survey):
                    batch.doubt(check.name, index, message)
        if content in ("counts", "events") and batch.checks("early_end"):
            edges.note_endings(survey)
    if batch.keys and batch.checks("similar_keys"):
        batch.findings.keys.append(batch.keys)


def conclude(findings: Findings) -> list[str]:
    """A query's warnings, once its last batch is in and the checks that compare all its series can run."""
    edges.early_end(findings)
    keys.similar_keys(findings)
    return findings.messages()
