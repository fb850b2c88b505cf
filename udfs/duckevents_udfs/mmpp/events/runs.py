"""From runs of flagged bins to rows, for the detectors whose events are such runs."""

import numpy as np

from duckevents_udfs.baseline.series import Series
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

Spans = Ints
"""Shape (N, 2): each run's first bin, and the one past its last."""

Rows = dict[str, np.ndarray]


def of(flagged: Bools) -> Spans:
    """The runs of flagged bins."""
    return np.flatnonzero(np.diff(flagged, prepend=False, append=False)).reshape(-1, 2)


@kernel
def totals(values: Floats, counts: Floats, spans: Spans) -> Floats:
    """The sum of the values at each run's observed bins."""
    sums = np.zeros(len(spans))
    for run in range(len(spans)):
        for t in range(spans[run, 0], spans[run, 1]):
            sums[run] += values[t] if counts[t] == counts[t] else 0.0
    return sums


def describe(series: Series, mean: Floats, direction: str, spans: Spans) -> Rows:
    """The columns that every detector gives."""
    observed = totals(series.values, series.values, spans)
    expected = totals(mean, series.values, spans)
    return {
        "start_time": series.edges[spans[:, 0]],
        "end_time": series.edges[spans[:, 1]],
        "direction": np.full(len(spans), direction),
        "observed": observed,
        "expected": expected,
        "excess": observed - expected,
    }


def in_order(parts: list[Rows]) -> Rows:
    """The events of both directions in order of time."""
    order = np.argsort(np.concatenate([part["start_time"] for part in parts]), kind="stable")
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def numbered(rows: Rows, direction: str) -> Rows:
    """The events of a direction, or of 'both', with their event_id."""
    if direction != "both":
        rows = {name: values[rows["direction"] == direction] for name, values in rows.items()}
    return {"event_id": np.arange(1, len(rows["direction"]) + 1), **rows}
