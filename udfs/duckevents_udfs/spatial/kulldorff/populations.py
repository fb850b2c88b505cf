"""The people at risk and the controls, by stream, category, step and location. Arrays are [M, G, T, I]."""

import numpy as np

from duckevents_udfs.data.clock import YEAR
from duckevents_udfs.data.errors import DataError, UsageError
from duckevents_udfs.data.side_tables import times_on_clock
from duckevents_udfs.data.table import Table
from duckevents_udfs.runtime.jit import Floats, Ints
from duckevents_udfs.spatial.kulldorff.categories import Categories
from duckevents_udfs.spatial.panel import keys
from duckevents_udfs.spatial.panel.counts import Panel, summed

_TIME_NAMES = ("year", "date", "time", "ts")
_YEARS = (1000, 3000)  # the numbers that are taken for years of the calendar


def by_category(values: Floats, panel: Panel, categories: Categories) -> Floats:
    """The totals of a column of the source."""
    return summed(values, _source_cells(panel, categories), _shape(panel, categories))


def population(panel: Panel, categories: Categories, table: Table | None) -> Floats:
    """From a side table or, without one, the source's own column. Between two censuses it changes in a line.

    Before the first and after the last it stays as it was then, and it is NaN where there is none.
    """
    shape = _shape(panel, categories)
    if table is None:
        cells = _source_cells(panel, categories)
        stream, category, step, location = np.unravel_index(cells, shape)
        groups = (stream * shape[1] + category) * shape[3] + location
        values = panel.series.counts("population", whole=False)
        people = _interpolated(groups, step.astype(float), values, np.arange(float(shape[2])), shape, panel, "source")
        # A stream that has no row at a location watches the same people as the others.
        return np.where(np.isnan(people), np.fmax.reduce(people, axis=0), people)
    category = categories.of_rows(table)
    groups = category * shape[3] + panel.places.of_rows(table, panel.series)
    values = np.where(category >= 0, table.counts("population", whole=False), np.nan)
    times, step_times = _census_times(table, panel)
    return np.broadcast_to(_interpolated(groups, times, values, step_times, (1, *shape[1:]), panel, table.name), shape)


def controls(panel: Panel, categories: Categories, table: Table | None) -> Floats:
    """From a side table or, without one, the source's own column. Rows outside the cases' steps are left out."""
    series = panel.series
    if table is None:
        return by_category(series.counts("controls"), panel, categories)
    streams, _, steps, size = shape = _shape(panel, categories)
    step = np.zeros(len(table), np.int64)
    if steps > 1:
        if (column := _time_column(table, series)) is None:
            raise UsageError(
                f'the cases have times, so controls needs a column "{series.column_name("time")}". '
                "Add it, or leave the time out of the source for a purely spatial scan."
            )
        step = np.searchsorted(panel.steps.edges, times_on_clock(table, column, panel.steps.clock), "right") - 1
    category = categories.of_rows(table)
    cells = (category * steps + step) * size + panel.places.of_rows(table, series)
    inside = (category >= 0) & (step >= 0) & (step < steps)
    if not inside.any():
        raise UsageError("no row of controls has a time and category that the cases have. Check its columns.")
    if series.has("stream") and table.has(series.column_name("stream")):
        stream = keys.positions(keys.keys_like(table, series.column_name("stream"), panel.streams), panel.streams)
        cells += stream * int(np.prod(shape[1:]))
        inside &= stream >= 0
    else:
        streams = 1
    totals = summed(table.counts("controls"), np.where(inside, cells, -1), (streams, *shape[1:]), whole=True)
    return np.broadcast_to(totals, shape)


def _shape(panel: Panel, categories: Categories) -> tuple[int, int, int, int]:
    streams, steps, size = panel.counts.shape
    return streams, categories.total, steps, size


def _source_cells(panel: Panel, categories: Categories) -> Ints:
    per_stream = panel.counts[0].size
    stream, cell = np.divmod(panel.row_cells, per_stream)
    return (stream * categories.total + categories.of_source) * per_stream + cell


def _time_column(table: Table, series: Table) -> str | None:
    own = [series.column_name("time")] if series.has("time") else []
    return next((name for name in (*own, *_TIME_NAMES) if table.has(name)), None)


def _census_times(table: Table, panel: Panel) -> tuple[Floats, Floats]:
    """The time of each row and of each step, on one axis. A year's census stands for the middle of that year."""
    column = _time_column(table, panel.series)
    edges = panel.steps.edges
    clock = panel.steps.clock
    if column is None:
        return np.zeros(len(table)), np.zeros(len(edges) - 1)
    if not panel.series.has("time"):
        times = table.times(column)
        return times, np.array([(times.min() + times.max()) / 2])
    if clock.numeric or not table.clock_of(column).numeric:
        return times_on_clock(table, column, clock), edges[:-1]
    years = table.times(column)
    not_years = (years < _YEARS[0]) | (years > _YEARS[1])
    table.refuse(column, not_years, "a number that is no year", "Give years in four digits, or dates.")
    return (years + 0.5 - 1970) * YEAR, (edges[:-1] + edges[1:]) / 2


def _interpolated(
    groups: Ints, times: Floats, values: Floats, step_times: Floats, shape: tuple[int, ...], panel: Panel, table: str
) -> Floats:
    """Each group's values at the steps' times. Groups number the streams, categories and locations of `shape`."""
    streams, categories, steps, size = shape
    known = ~np.isnan(values)
    census_times, census = np.unique(times[known], return_inverse=True)
    if not len(census_times):
        return np.full(shape, np.nan)
    groups = groups[known]
    given = np.full((len(census_times), streams * categories * size), np.nan)
    given[census, groups] = values[known]
    if table == "population":
        # Its rows are parts of the population, and may be finer than the categories that are adjusted for.
        totals = summed(values[known], census * given.shape[1] + groups, given.shape)
        given[census, groups] = totals[census, groups]
    elif (differs := given[census, groups] != values[known]).any():
        raise DataError(
            f"location '{panel.places.names[groups[differs].min() % size]}' has rows with different populations "
            f"at one time in {table}. If a column such as age tells them apart, pass it as adjust_for, "
            "or sum them with GROUP BY."
        )
    has_census = ~np.isnan(given)
    people = np.full((steps, given.shape[1]), np.nan)
    # Where there is but one figure, there is nothing to interpolate.
    highest = np.fmax.reduce(given, axis=0)
    people[:] = highest
    for group in np.flatnonzero(np.fmin.reduce(given, axis=0) < highest):
        own = has_census[:, group]
        people[:, group] = np.interp(step_times, census_times[own], given[own, group])
    return people.reshape(steps, streams, categories, size).transpose(1, 2, 0, 3)
