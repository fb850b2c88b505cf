"""Chooses the statistic, and checks that the series has what it needs."""

from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.runtime.jit import Floats
from duckevents_udfs.spatial.kulldorff import categories as categorising
from duckevents_udfs.spatial.kulldorff import populations
from duckevents_udfs.spatial.kulldorff.categories import Categories
from duckevents_udfs.spatial.limits import MAX_CELLS
from duckevents_udfs.spatial.panel import counts as panels
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.counts import Panel

_LEAST_WEIGHT = 1e-100  # keeps counts over their expectation finite


class Inputs(NamedTuple):
    """Arrays are [M, G, T, I], for G categories. `counts` is NaN, and `weights` 0, where unobserved."""

    panel: Panel
    statistic: str
    counts: Floats
    weights: Floats | None  # what expected counts follow: populations, baselines, or cases plus controls


def read(batch: Batch, index: int) -> Inputs:
    """A series' counts by category, and what its statistic compares them with."""
    series = batch.series(index)
    categories = categorising.read(series)
    panel = panels.read(batch, index, categories=categories.of_source if categories.columns else None)
    if panel.counts.size * categories.total > MAX_CELLS:
        raise DataError(
            f"{categories.total:,} categories in {panel.counts.size:,} cells pass the limit of {MAX_CELLS:,}. "
            "Group the values of adjust_for, as in age // 10, or pass a wider every."
        )
    counts = panel.counts[:, None]
    if categories.total > 1:
        counts = np.where(np.isnan(counts), np.nan, populations.by_category(panel.row_counts, panel, categories))

    people_table = keys.side_table(batch, index, "population")
    locations = keys.side_table(batch, index, "locations")
    if people_table is None and not series.has("population") and locations is not None and locations.has("population"):
        people_table = locations
    has_people = people_table is not None or series.has("population")
    statistic = batch.options.statistic or _default_statistic(batch, panel, has_people)

    if statistic == "permutation":
        if not series.has("time"):
            raise UsageError(
                "no column is recognised as the time, which the permutation statistic needs. "
                "Pass time_col, or population_col, baseline_col or controls_col for a purely spatial scan; "
                "or give those apart, as population => 'a table' or controls => 'a table'."
            )
        return Inputs(panel, statistic, counts, None)
    if statistic == "bernoulli":
        controls_table = keys.side_table(batch, index, "controls")
        if controls_table is None and not series.has("controls"):
            raise UsageError(
                "statistic => 'bernoulli' needs controls, and no such column is recognised. "
                "Pass controls_col => 'its name', or controls => 'a table'."
            )
        people = counts + populations.controls(panel, categories, controls_table)
        return Inputs(panel, statistic, np.where(np.isnan(people), np.nan, counts), np.nan_to_num(people))
    if statistic == "population" and has_people:
        weights = populations.population(panel, categories, people_table)
        return Inputs(panel, statistic, counts, _checked(weights, "population", counts, panel, categories))
    if panel.baselines is None:
        wanted = "population" if statistic == "population" else "baseline"
        raise UsageError(
            f"statistic => '{statistic}' needs a {wanted} column, and none is recognised. "
            f"Pass {wanted}_col => 'its name', or statistic => 'permutation', which needs only cases."
        )
    weights = panel.baselines[:, None]
    if categories.total > 1:
        weights = populations.by_category(series.counts("baseline", whole=False), panel, categories)
    return Inputs(panel, statistic, counts, _checked(weights, "baseline", counts, panel, categories))


def _default_statistic(batch: Batch, panel: Panel, has_people: bool) -> str:
    if batch.options.given & {"controls", "controls_col"}:
        return "bernoulli"
    if has_people:
        return "population"
    if panel.baselines is not None:
        return "expectation"
    return "bernoulli" if panel.series.has("controls") and not panel.series.has("time") else "permutation"


def _checked(weights: Floats, role: str, counts: Floats, panel: Panel, categories: Categories) -> Floats:
    """Cases where none can occur would score infinity."""
    if (bad := (counts > 0) & ~(weights > 0)).any():
        _, category, step, location = np.unravel_index(bad.argmax(), bad.shape)
        when = f" at {panel.steps.clock.show(panel.steps.edges[step])}" if panel.series.has("time") else ""
        raise DataError(
            f"location '{panel.places.names[location]}' has cases{categories.describe(panel.series, int(category))}"
            f"{when} but no {role}. Give it a positive {role}, or filter it out."
        )
    return np.where((weights > 0) & ~np.isnan(counts), np.maximum(weights, _LEAST_WEIGHT), 0.0)
