"""The paper's simulator: circular outbreaks that grow linearly, added to real counts."""

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns, Options, Results
from duckevents_udfs.data.errors import DataError, TooShortError, UsageError
from duckevents_udfs.data.limits import require_rows
from duckevents_udfs.data.table import MAX_COUNT, Table
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.spatial.mbss import event_types
from duckevents_udfs.spatial.panel import counts as panels
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.counts import Panel
from duckevents_udfs.spatial.panel.places import space

_USUAL_OUTBREAKS = 10


def inject(batch: Batch) -> Results:
    """`inject_outbreaks`: a row for every cell of each series, with the outbreaks added and the truth beside them."""
    options = batch.options

    def work(index: int) -> Columns:
        panel = panels.read(batch, index)
        rng = np.random.default_rng(options.seed)
        require_rows(panel.counts.size, "Filter the source.")
        names, effects = _types(keys.side_table(batch, index, "event_types"), panel, options)
        streams, steps, size = panel.counts.shape
        points = space(panel.places, np.arange(size))
        observed = ~np.isnan(panel.counts)
        # The paper's w Δ. Step t of T adds t times this, which averages to (effect - 1) times the mean count.
        unit = np.nansum(panel.counts, axis=1) / np.maximum(observed.sum(axis=1), 1) * 2 / (options.duration + 1)
        if unit.max() * options.duration * effects.max() > MAX_COUNT:
            raise DataError("the counts would pass the limit of 2^53. Give a smaller effect.")
        # A bound that was given overrides the other's default.
        low = options.min_size if "min_size" in options.given else min(options.min_size, options.max_size)
        high = min(max(options.max_size, low), size)
        low = min(low, size)

        starts = _starts(steps, options, rng)
        growth = np.arange(1, options.duration + 1)[:, None]
        excess = np.zeros(panel.counts.shape, np.int64)
        outbreak = np.full((steps, size), -1)
        for number, start in enumerate(starts):
            batch.workers.check()
            distance = np.square(points - points[rng.integers(size)]).sum(axis=1)
            circle = np.argsort(distance, kind="stable")[: rng.integers(low, high + 1)]
            rate = (effects[number % len(effects), :, None] - 1) * unit[:, circle]
            excess[:, start : start + options.duration, circle] = rng.poisson(rate[:, None] * growth)
            outbreak[start : start + options.duration, circle] = number

        t, i, m = np.indices((steps, size, streams)).reshape(3, -1)
        which = outbreak[t, i]
        edges = panel.steps.edges
        return {
            "ts": edges[t],
            **panel.location_columns(i),
            "stream": panel.streams.take(m),
            "count": (panel.counts + excess)[m, t, i],
            "baseline": np.full(len(t), np.nan) if panel.baselines is None else panel.baselines[m, t, i],
            "true_outbreak": pa.array(which + 1, mask=which < 0),
            "true_event_type": names.take(pa.array(which % len(names), mask=which < 0)),
            "true_start_time": np.append(edges[starts], np.nan)[which],
            "true_end_time": np.append(edges[starts + options.duration], np.nan)[which],
            "true_excess": (excess * observed)[m, t, i],
        }

    return batch.collect(work)


def _types(table: Table | None, panel: Panel, options: Options) -> tuple[pa.Array, Floats]:
    if table is None:
        return pa.array(["outbreak"]), np.full((1, len(panel.streams)), options.effect)
    names, _, effects = event_types.read_effects(table, panel)
    if (falls := (effects < 1).any(axis=1)).any():
        raise UsageError(
            f"event type '{names[falls.argmax()]}' has an effect under 1, but an outbreak only adds cases. "
            "Use greatest(effect, 1)."
        )
    return names, effects


def _starts(steps: int, options: Options, rng: np.random.Generator) -> Ints:
    """Drawn uniformly from the ways in which the outbreaks fit, `gap` apart, after `history`."""
    room = steps - options.history + options.gap
    stride = options.duration + options.gap
    count = min(max(room // stride, 1), _USUAL_OUTBREAKS) if options.outbreaks is None else options.outbreaks
    if count and count * stride > room:
        raise TooShortError(
            f"too short: {count:,} outbreak{'s need' if count > 1 else ' needs'} {steps - room + count * stride:,} "
            f"steps, and there are {steps:,}. Give more data, or lower outbreaks, duration, gap or history."
        )
    slack = np.sort(rng.choice(max(room - count * stride, 0) + count, count, replace=False))
    return options.history + slack + np.arange(count) * (stride - 1)
