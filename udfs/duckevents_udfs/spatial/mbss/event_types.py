"""The kinds of event: what each does to each stream, and how common it is."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.counts import Panel

FORMAT_VERSION = 1
MAX_EFFECT = 1e6
MAX_PAIRS = 1_000_000  # of a type and a stream

_DEFAULT_EFFECT = 1.5
_ALL_SUBSETS_UP_TO = 4  # streams


class EventTypes(NamedTuple):
    """K types: effects [K, M] are the average multipliers x_km, and priors [K] their probabilities at a step."""

    names: pa.Array
    effects: Floats
    priors: Floats


def default(panel: Panel, known: Ints, prior: float) -> EventTypes:
    """Each subset of the known streams, or of many streams each alone and all together."""
    sizes = range(1, len(known) + 1) if len(known) <= _ALL_SUBSETS_UP_TO else (1, len(known))
    subsets = [list(subset) for size in sizes for subset in combinations(known, size)]
    effects = neutral(len(subsets), panel)
    for row, subset in zip(effects, subsets, strict=True):
        row[subset] = _DEFAULT_EFFECT
    streams = ["event" if name is None else name for name in panel.streams.to_pylist()]
    names = ["+".join(streams[m] for m in subset) for subset in subsets]
    return EventTypes(pa.array(names), effects, np.full(len(subsets), prior / len(subsets)))


def read(table: Table, panel: Panel, options: Options) -> EventTypes:
    names, kind, effects = read_effects(table, panel)
    if not table.has("prior"):
        return EventTypes(names, effects, np.full(len(names), options.prior / len(names)))
    values, priors = table.numbers("prior"), np.zeros(len(names))
    np.fmax.at(priors, kind, values)
    if (bad := (priors[kind] < 1e-300) | (priors[kind] > 1e300) | (values < priors[kind])).any():
        raise UsageError(f"event type '{names[kind[bad].min()]}' needs one positive prior. Give its rows the same one.")
    if "prior" in options.given:
        priors *= options.prior / priors.sum()
    elif priors.sum() >= 1 - 1e-12:
        raise UsageError(
            f"the priors in event_types sum to {priors.sum():g}, which leaves no chance of no event. "
            "Give each type's probability at a step, or pass prior => 0.01 to use them as shares of that."
        )
    return EventTypes(names, effects, priors)


def read_effects(table: Table, panel: Panel) -> tuple[pa.Array, Ints, Floats]:
    """The types' names, the type of each row, and the effects. A stream that is not listed is unaffected."""
    if table.has("format_version"):
        table.require_format(FORMAT_VERSION, "mbss_learn")
    kind, names = keys.coded(table, "event_type")
    stream, values = _streams(table, panel), table.numbers("effect")
    if (bad := ~((values >= 0) & (values <= MAX_EFFECT))).any():
        raise UsageError(
            f"event type '{names[kind[bad][0]]}' has an effect of {table.arrow('effect')[bad.argmax()]}. "
            f"Give a multiplier from 0 to {MAX_EFFECT:,.0f}, such as 1.5 for half as many again."
        )
    effects = neutral(len(names), panel)
    effects[kind, stream] = values
    if (twice := effects[kind, stream] != values).any():
        raise UsageError(f"event type '{names[kind[twice].min()]}' has two effects on one stream. Keep one.")
    return keys.text(names), kind, effects


def neutral(types: int, panel: Panel) -> Floats:
    if types * len(panel.streams) > MAX_PAIRS:
        raise UsageError(
            f"{types:,} event types on {len(panel.streams):,} streams pass the limit of {MAX_PAIRS:,} pairs. "
            "Pass fewer event_types, or scan the streams apart with by."
        )
    return np.ones((types, len(panel.streams)))


def _streams(table: Table, panel: Panel) -> Ints:
    if not panel.series.has("stream"):
        if table.has("stream") and len(table.labels("stream")[1]) > 1:
            raise UsageError(
                "event_types names several streams, but no column of the source is recognised as the stream. "
                "Pass stream_col => 'its name'."
            )
        return np.zeros(len(table), np.int64)
    named = keys.keys_like(table, keys.column_for(table, panel.series, "stream"), panel.streams)
    stream = keys.positions(named, panel.streams)
    if (stream < 0).any():
        known = ", ".join(f"'{name}'" for name in panel.streams[:20])
        raise UsageError(
            f"event_types names the stream '{named[stream.argmin()]}', which the source does not have. "
            f"Use one of {known}, or remove the row."
        )
    return stream
