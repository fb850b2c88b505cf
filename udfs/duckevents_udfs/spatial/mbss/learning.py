"""`mbss_learn`: event types from labelled outbreaks (the paper's sections 3 and 4.3)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.limits import require_rows
from duckevents_udfs.data.side_tables import times_on_clock
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.spatial import limits
from duckevents_udfs.spatial.mbss import baselines, event_types, priors
from duckevents_udfs.spatial.panel import counts as panels
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.counts import Panel
from duckevents_udfs.spatial.panel.regions import ranges

_PRIOR = 0.01  # the prevalence that counts as one more step of evidence


class Labels(NamedTuple):
    """The distinct labelled cells, each with its type; and for each type, its name and number of outbreaks."""

    kind: Ints
    step: Ints
    location: Ints
    names: pa.Array
    examples: Ints


def learn(batch: Batch) -> Results:
    """A row for each type and stream. An effect is the labelled counts' total over their baselines' total."""

    def work(index: int) -> Columns:
        panel = panels.read(batch, index)
        table = keys.side_table(batch, index, "labels")
        assert table is not None
        labels = _read(table, panel)
        effects = event_types.neutral(len(labels.names), panel)
        counts = panel.counts[:, labels.step, labels.location]
        expected = _baselines(panel, labels, batch)
        usable = ~np.isnan(counts + expected)
        observed, baseline = (
            np.column_stack([np.bincount(labels.kind, row, len(effects)) for row in np.where(usable, values, 0.0)])
            for values in (counts, expected)
        )
        if (blind := baseline.sum(axis=1) == 0).any():
            raise DataError(
                f"event type '{labels.names[blind.argmax()]}' has no baseline to compare its counts with. Leave some "
                "steps unlabelled; for events that cover every location, pass baseline => 'moving_average'."
            )
        np.divide(observed, baseline, out=effects, where=baseline > 0)
        size_priors, month_factors = _sizes_and_seasons(labels, panel)
        kind, stream = np.indices(effects.shape).reshape(2, -1)
        return {
            "event_type": labels.names.take(kind),
            "stream": panel.streams.take(stream),
            "effect": np.minimum(effects.ravel(), event_types.MAX_EFFECT),
            "prior": _prevalence(labels, panel.steps.total)[kind],
            "examples": labels.examples[kind],
            "format_version": np.full(len(kind), event_types.FORMAT_VERSION),
            "size_prior": size_priors.take(kind),
            "month_factors": month_factors.take(kind),
        }

    return batch.collect(work)


def _read(table: Table, panel: Panel) -> Labels:
    # The rows of inject_outbreaks that are in no outbreak have no type.
    table = keys.rows_where(table, table.labels("event_type")[0] >= 0)
    if not len(table):
        raise UsageError("labels has no row with an event_type. Label at least one outbreak.")
    kind, names = keys.coded(table, "event_type")
    named = keys.keys_like(table, keys.column_for(table, panel.series, "location"), panel.places.keys)
    location = keys.positions(named, panel.places.keys)
    if (location < 0).any():
        raise UsageError(
            f"labels names the location '{named[location.argmin()]}', which the source does not have. "
            "Correct it, or list it in locations if it has had no cases."
        )
    start = times_on_clock(table, "start_time", panel.steps.clock)
    end = times_on_clock(table, "end_time", panel.steps.clock)
    table.refuse("end_time", end < start, "an end before its start", "Swap them.")
    edges = panel.steps.edges
    first = np.searchsorted(edges[:-1], start, "right") - 1 + ((start >= edges[-1]) & (start > edges[-2]))
    stop = np.minimum(np.maximum(np.searchsorted(edges, end), first + 1), panel.steps.total)
    first = np.maximum(first, 0)
    inside = stop > first
    if (absent := np.bincount(kind[inside], minlength=len(names)) == 0).any():
        show = panel.steps.clock.show
        raise DataError(
            f"no label of event type '{names[absent.argmax()]}' lies within the data, which runs from "
            f"{show(edges[0])} to {show(edges[-2])}. Check its times, or remove it."
        )

    shape = (len(names), panel.steps.total + 1, panel.steps.total + 1)
    outbreaks, outbreak = np.unique(
        np.ravel_multi_index((kind[inside], first[inside], stop[inside]), shape), return_inverse=True
    )
    size = len(panel.places.keys)
    outbreak, location = np.divmod(np.unique(outbreak * size + location[inside]), size)
    kind, first, stop = np.unravel_index(outbreaks[outbreak], shape)
    lengths = stop - first
    require_rows(int(lengths.sum()) * len(panel.streams), "Pass fewer or shorter labels.")
    cells = (np.repeat(kind, lengths) * shape[1] + ranges(first, lengths)) * size + np.repeat(location, lengths)
    kind, step, location = np.unravel_index(np.unique(cells), (*shape[:2], size))
    return Labels(kind, step, location, keys.text(names), np.bincount(outbreaks // shape[1] ** 2))


def _baselines(panel: Panel, labels: Labels, batch: Batch) -> Floats:
    """[M, labelled cells], fitted as if those cells were unobserved: an outbreak must not raise its own baseline."""
    how = baselines.rule(panel, batch.options, 1)
    if how.method == baselines.GIVEN and panel.baselines is not None:
        return panel.baselines[:, labels.step, labels.location]
    limits.require_history(panel.steps.total, how.history)
    normal = replace(panel, counts=panel.counts.copy())
    normal.counts[:, labels.step, labels.location] = np.nan
    result = np.empty((len(panel.streams), len(labels.step)))
    order = np.argsort(labels.step)
    groups = np.split(order, np.flatnonzero(np.diff(labels.step[order])) + 1)
    limits.require_work(len(groups) * panel.counts[:, : how.history].size, "Pass a shorter history.")

    everywhere = np.arange(len(panel.places.keys))

    def fit(cells: Ints) -> None:
        # Learning may look ahead, so the first steps borrow the first full history.
        step = int(labels.step[cells[0]])
        now = max(step, how.history - 1)
        expected = baselines.expect(normal, how, range(now, now + 1), everywhere, now - step + 1, batch.workers.stop)
        result[:, cells] = expected.baselines[0, :, -1][:, labels.location[cells]]

    batch.workers.map(fit, groups)
    return result


def _sizes_and_seasons(labels: Labels, panel: Panel) -> tuple[pa.Array, pa.Array]:
    """Each type's size_prior and month_factors, as lists. A numeric axis has no months."""
    months = priors.months(panel.steps)
    size_priors = []
    month_factors = []
    for kind, outbreaks in enumerate(labels.examples):
        steps, sizes = np.unique(labels.step[labels.kind == kind], return_counts=True)
        size_priors.append(priors.learn_sizes(sizes, outbreaks, len(panel.places.keys)))
        month_factors.append(None if months is None else priors.learn_months(months[steps], outbreaks, months))
    return pa.array(size_priors, pa.list_(pa.float64())), pa.array(month_factors, pa.list_(pa.float64()))


def _prevalence(labels: Labels, steps: int) -> Floats:
    """(N_k + M_k) / (N + M). The model allows one event at a time, so types that share a step split it."""
    kind, step = np.divmod(np.unique(labels.kind * steps + labels.step), steps)
    return (np.bincount(kind, 1 / np.bincount(step)[step]) + _PRIOR / len(labels.names)) / (steps + 1)
