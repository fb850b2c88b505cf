"""The kinds of event: what each does to each stream, and how common it is."""

import json
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Options
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.spatial.mbss.priors import LEAST_FACTOR, MONTHS
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.counts import Panel

FORMAT_VERSION = 2  # adds size_prior and month_factors
MAX_EFFECT = 1e6
MAX_PAIRS = 1_000_000  # of a type and a stream

_DEFAULT_EFFECT = 1.5
_ALL_SUBSETS_UP_TO = 4  # streams
_PRIOR_RANGE = (1e-300, 1e300)
_ROUNDING = 1e-12
_LIST_ROUNDING = 1e-3  # by which chances that were typed or rounded may sum to over 1


class EventTypes(NamedTuple):
    """K types: effects [K, M] are the average multipliers x_km, and priors [K] their probabilities at a step."""

    names: pa.Array
    effects: Floats
    priors: Floats
    size_priors: list[Floats]  # the chance of covering 1, 2, ... locations; empty if regions are equally likely
    month_factors: Floats  # [K, 12]: what each month multiplies the prior odds by


def default(panel: Panel, known: Ints, prior: float) -> EventTypes:
    """Each subset of the known streams, or of many streams each alone and all together."""
    sizes = range(1, len(known) + 1) if len(known) <= _ALL_SUBSETS_UP_TO else (1, len(known))
    subsets = [list(subset) for size in sizes for subset in combinations(known, size)]
    effects = neutral(len(subsets), panel)
    for row, subset in zip(effects, subsets, strict=True):
        row[subset] = _DEFAULT_EFFECT
    streams = ["event" if name is None else name for name in panel.streams.to_pylist()]
    names = ["+".join(streams[m] for m in subset) for subset in subsets]
    priors = np.full(len(names), prior / len(names))
    return EventTypes(pa.array(names), effects, priors, [np.empty(0)] * len(names), np.ones((len(names), MONTHS)))


def read(table: Table, panel: Panel, options: Options) -> EventTypes:
    """The types in a table that a user wrote, or that `mbss_learn` made in any format so far."""
    names, kind, effects = read_effects(table, panel)
    size_priors = _lists(table, "size_prior", kind, names)
    for name, chances in zip(names, size_priors, strict=True):
        if chances.sum() > 1 + _LIST_ROUNDING:
            raise UsageError(
                f"the size_prior of event type '{name}' sums to {chances.sum():g}. "
                "Give the chances of covering 1, 2, ... locations, which sum to 1 or less."
            )
    month_factors = np.ones((len(names), MONTHS))
    for name, row, factors in zip(names, month_factors, _lists(table, "month_factors", kind, names), strict=True):
        if len(factors) == MONTHS:
            row[:] = np.maximum(factors, LEAST_FACTOR)
        elif len(factors):
            raise UsageError(f"event type '{name}' has {len(factors)} month_factors. Give 12, from January on.")
    size_priors = [chances / max(chances.sum(), 1.0) for chances in size_priors]
    return EventTypes(names, effects, _priors(table, kind, names, options), size_priors, month_factors)


def _priors(table: Table, kind: Ints, names: pa.Array, options: Options) -> Floats:
    if not table.has("prior"):
        return np.full(len(names), options.prior / len(names))
    values = table.numbers("prior")
    priors = np.zeros(len(names))
    np.fmax.at(priors, kind, values)
    if (bad := (priors[kind] < _PRIOR_RANGE[0]) | (priors[kind] > _PRIOR_RANGE[1]) | (values < priors[kind])).any():
        raise UsageError(f"event type '{names[kind[bad].min()]}' needs one positive prior. Give its rows the same one.")
    if "prior" in options.given:
        return priors * (options.prior / priors.sum())
    if priors.sum() >= 1 - _ROUNDING:
        raise UsageError(
            f"the priors in event_types sum to {priors.sum():g}, which leaves no chance of no event. "
            "Give each type's probability at a step, or pass prior => 0.01 to use them as shares of that."
        )
    return priors


def _lists(table: Table, column: str, kind: Ints, names: pa.Array) -> list[Floats]:
    """Each type's list of numbers in a column; empty if it has none. A list in a CSV file arrives as text."""
    lists = [np.empty(0)] * len(names)
    for k, cell in zip(kind, table.arrow(column).to_pylist() if table.has(column) else (), strict=False):
        if cell is None:
            continue
        try:
            numbers = np.array(json.loads(cell) if isinstance(cell, str) else cell, float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if numbers.ndim != 1 or not ((numbers >= 0) & (numbers <= MAX_EFFECT)).all():
            raise UsageError(
                f"the {column} of event type '{names[k]}' is not a list of numbers from 0 to {MAX_EFFECT:,.0f}. "
                "Give one such as [0.5, 0.3, 0.2], or NULL."
            )
        if len(lists[k]) and not np.array_equal(lists[k], numbers):
            raise UsageError(f"event type '{names[k]}' has two lists in {column}. Give its rows the same one.")
        lists[k] = numbers
    return lists


def read_effects(table: Table, panel: Panel) -> tuple[pa.Array, Ints, Floats]:
    """The types' names, the type of each row, and the effects. A stream that is not listed is unaffected."""
    if table.has("format_version"):
        table.require_format(FORMAT_VERSION, "mbss_learn")
    kind, names = keys.coded(table, "event_type")
    stream = _streams(table, panel)
    values = table.numbers("effect")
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
    """Effects [K, M] that change nothing."""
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
