"""Checks of the value column: a running total, markers of missing data, and the wrong one of two counts."""

import numpy as np

from duckevents_udfs.data.checks.markers import MARKERS, is_among, show_marker
from duckevents_udfs.data.checks.survey import Found, Line, Survey
from duckevents_udfs.data.limits import MAX_COUNT
from duckevents_udfs.data.table import is_numeric
from duckevents_udfs.runtime.jit import Bools, Floats

_WINDOW = 24  # rows of each line that the screen for running totals reads
_FEWEST_RISES = 12
_CORRECTIONS = 0.05  # the most falls, as a share of the rises, that are not resets
_RESETS = 0.1
_TREND_ROWS = 100
_DURBIN_WATSON = 1.3  # it is about 2 for independent residuals, and near 0 for a long random walk
_LEAST_DISPERSION = 0.3

_SURE_MARKER = 9999  # a lone 99 or 999 may well be a count
_ABOVE = 3  # times the greatest other count


def running_total(survey: Survey) -> Found:
    """Totals so far in place of counts. Their growth passes for a trend, and an outage is only a pause in it."""
    for line in survey.each(_may_be_totals(survey)):
        if not _is_running_total(line):
            continue
        name = f'"{survey.value_name}"'
        keys = [*survey.batch.keys]
        if survey.content == "panel":
            keys += [survey.source.column_name(role) for role in ("location", "stream") if survey.source.has(role)]
        partition = "PARTITION BY " + ", ".join(f'"{key}"' for key in keys) + " " if keys else ""
        window = f'{partition}ORDER BY "{survey.time_name}"'
        yield (
            line.series,
            f"column {name} keeps rising and all but never falls, like a cumulative count. If it is a running total, "
            f"take its steps, with NULL for a reset: nullif(greatest({name} - lag({name}) OVER ({window}), -1), -1).",
        )


def _may_be_totals(survey: Survey) -> Bools:
    """The lines in whose last rows, taken in pairs, the later seldom has the smaller value."""
    _, offsets, times, values = survey.lines
    rows = survey.rows_from(np.maximum(offsets[1:] - _WINDOW, offsets[:-1]), _WINDOW)
    window = values[rows]
    falls = (np.diff(window, axis=0) * np.diff(times[rows], axis=0) < 0).sum(axis=0)
    zeros = (window == 0).sum(axis=0)
    return (survey.sizes > _FEWEST_RISES) & (falls <= 3) & (zeros < _WINDOW / 2)


def _is_running_total(line: Line) -> bool:
    values = line.values
    steps = np.diff(values)
    rises = np.count_nonzero(steps > 0)
    falls = steps < 0
    if (
        rises < _FEWEST_RISES
        or np.count_nonzero(falls) > (_CORRECTIONS + _RESETS) * rises
        or values.min() < 0
        or values.max() > MAX_COUNT
    ):
        return False
    resets = falls & (values[1:] < values[:-1] / 2)
    if np.count_nonzero(falls & ~resets) > _CORRECTIONS * rises or np.mean(np.diff(line.times) == 0) > 0.01:
        return False
    return bool(resets.any()) or not _is_growth(values[-_TREND_ROWS:])


def _is_growth(levels: Floats) -> bool:
    """Whether these are values that grow faster than their noise, or a straight line.

    Such values scatter about a smooth trend independently, and counts at least as Poisson's do. A total strays from
    its trend as a random walk, which Durbin and Watson's statistic shows, and often by far less.
    """
    if np.abs(np.diff(levels, 2)).max() <= 1e-9 * levels.max() and levels[-1] > levels[0]:
        return True
    are_counts = (levels == np.floor(levels)).all()
    powers = np.vander(np.linspace(-1, 1, len(levels)), 4)
    deviation = np.sqrt(levels + 1)

    def cubic(values: Floats, weights: Floats) -> Floats:
        return powers @ np.linalg.lstsq(powers * weights[:, None], values * weights, rcond=None)[0]

    for trend in (cubic(levels, 1 / deviation), np.expm1(cubic(np.log1p(levels), deviation))):
        residuals = (levels - trend) / deviation
        independent = np.square(np.diff(residuals)).sum() > _DURBIN_WATSON * np.square(residuals).sum()
        if independent and (np.square(residuals).mean() > _LEAST_DISPERSION or not are_counts):
            return True
    return False


def marker_value(survey: Survey) -> Found:
    """A count such as 9999 or 65535, far above all the others, which would be the strongest event."""
    greatest = np.fmax.reduceat(survey.lines.values, survey.lines.offsets[:-1])
    for line in survey.each(is_among(greatest, MARKERS)):
        marker = line.values.max()
        others = line.values[line.values < marker]
        count = len(line.values) - len(others)
        if others.any() and marker > _ABOVE * others.max() and (marker >= _SURE_MARKER or count > 2):
            name = f'"{survey.value_name}"'
            yield (
                line.series,
                f"column {name} has {show_marker(marker)} in {count:,} of its rows, far above its other values. "
                f"If that is a marker for a missing value, use NULLIF({name}, {show_marker(marker)}).",
            )


def count_column(survey: Survey) -> Found:
    """The column that was recognised is a total, and another beside it counts a part of that."""
    source = survey.source
    if not source.role_names("beside"):
        return
    assert survey.value_role is not None
    totals = source.raw_numbers(survey.value_role)
    for role in source.role_names("beside"):
        if not is_numeric(source.arrow(role).type):
            continue
        part = source.raw_numbers(role)
        is_part = not ((part > totals) | (part < 0) | (part > np.floor(part))).any()
        if is_part and np.fmax.reduce(part) > np.fmin.reduce(part) and (part < totals).any():
            argument = "weight_col" if survey.content == "events" else "value_col"
            name = source.column_name(role)
            remedy = f"{argument} => '{name}'"
            if hasattr(survey.batch.options, "exposure_col"):
                remedy += f", exposure_col => '{survey.value_name}'"
            yield (
                None,
                f'column "{survey.value_name}" was taken as the count, but "{name}" beside it may count a part of it. '
                f"To analyse that part, pass {remedy}; to keep the whole, {argument} => '{survey.value_name}'.",
            )
            return
