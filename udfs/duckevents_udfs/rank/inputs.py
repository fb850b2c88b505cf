"""From a batch to checked series, with warnings about what the scan cannot see in them."""

import numpy as np

from duckevents_udfs.data.batch import Batch
from duckevents_udfs.data.errors import DataError
from duckevents_udfs.data.limits import MAX_TIME
from duckevents_udfs.data.table import Table, is_numeric
from duckevents_udfs.rank.blind_spots import find_smooth, find_spikes, find_stuck
from duckevents_udfs.rank.records import FIRM, Events
from duckevents_udfs.rank.series import Series
from duckevents_udfs.runtime.jit import Bools, Floats, Ints, kernel

MAX_SIZE = 1e150
"""Of a value or an error, so that squares stay finite."""

_CLEAR_SCORE = 2.0
_BRIEF = 0.02  # the most of its series that a brief event fills
_NEAR_PEAK = 2  # points
_COSMIC_RAYS = 2  # wild points that any light curve may have


def read(batch: Batch, group: slice) -> Series:
    """A private copy of some series, with every value of an invalid one unobserved.

    The batch's own table would convert all of its rows at once, and keep them.
    """
    source = batch.source
    offsets = batch.offsets[group.start : group.stop + 1]
    error_role = _error_role(batch)
    roles = ["time", "value", error_role] if error_role else ["time", "value"]
    columns = {source.column_name(role): source.arrow(role)[offsets[0] : offsets[-1]] for role in roles}
    offsets = offsets - offsets[0]
    table = Table(source.name, columns, source.roles, slice(0, int(offsets[-1])))
    times = table.raw_times()
    values = table.raw_numbers("value")
    errors = table.raw_numbers(error_role) if error_role else np.empty(0)

    # Catalogues mark a missing error with -1 and the like. Only a column that the user named is held to account.
    errors_named = "error_col" in batch.options.given
    suspect = _out_of_range(times, values)
    if errors_named:
        suspect |= (errors < 0) & ~np.isnan(values)
    for index in sorted(set((offsets.searchsorted(suspect.nonzero()[0], "right") - 1).tolist())):
        rows = table.part(int(offsets[index]), int(offsets[index + 1]))
        try:
            _check(rows, errors_named)
        except DataError as error:
            batch.skip(group.start + index, error)
            values[rows.rows] = np.nan
    if error_role:
        errors = np.where(errors > 0, np.minimum(errors, MAX_SIZE), 0.0)
    return Series(times, values, errors, offsets)


@kernel
def _out_of_range(times: Floats, values: Floats) -> Bools:
    """The rows whose time is missing or too large, or whose value is too large."""
    found = np.empty(len(times), np.bool_)
    for i in range(len(times)):
        found[i] = (not abs(times[i]) < MAX_TIME) | (abs(values[i]) > MAX_SIZE)
    return found


def _error_role(batch: Batch) -> str | None:
    """The column that was named, or else the one named after the values, or else one with a name such as "err"."""
    if "error_col" in batch.options.given:
        return "error"
    source = batch.source
    value = source.column_name("value").strip().lower().replace(" ", "_").replace("magnitude", "mag")
    roles = (f"error of {value}", "error")
    return next((role for role in roles if source.has(role) and is_numeric(source.arrow(role).type)), None)


def _check(rows: Table, errors_named: bool) -> None:
    rows.times()
    values = rows.numbers("value")
    rows.refuse("value", np.abs(values) > MAX_SIZE, f"a number over the limit of {MAX_SIZE:g}", "Rescale it.")
    if errors_named:
        negative = (rows.raw_numbers("error") < 0) & ~np.isnan(values)
        rows.refuse("error", negative, "a negative error", "If it marks an unknown error, replace it with NULL.")


def warn_of_stuck_readings(batch: Batch, series: Series, first_index: int) -> None:
    """Warn of each series whose values, as they were given, stand still for too long."""
    stuck = find_stuck(series.values, series.offsets)
    name = batch.source.column_name("value")
    for index in np.flatnonzero(stuck[:, 1]).tolist():
        start, length = stuck[index]
        first, last = (batch.source.clock.show(series.times[point]) for point in (start, start + length - 1))
        batch.doubt(
            "stuck_reading",
            first_index + index,
            f'column "{name}" is stuck at {series.values[start]:.15g} for {length:,} points, from {first} to {last}. '
            "Ranks cannot see a reading that sticks at an ordinary value. If it is a fault, replace it with NULL; "
            "mmpp_detect finds a break in a daily or weekly rhythm.",
        )


def warn_of_spikes(batch: Batch, series: Series, heights: Floats, events: Events, first_index: int) -> None:
    """Warn of each series with single wild points, other than the peaks of its events."""
    name = batch.source.column_name("value")
    spikes = find_spikes(heights, series.offsets, batch.workers.stop)
    if not len(spikes):
        return
    spikes = np.setdiff1d(spikes, events["peak"][:, None] + np.arange(-_NEAR_PEAK, _NEAR_PEAK + 1))
    owners = np.searchsorted(series.offsets, spikes, "right") - 1
    is_light_curve = "mag" in name.lower() or "flux" in name.lower()
    for index, place, count in zip(*np.unique(owners, return_index=True, return_counts=True), strict=True):
        if is_light_curve and count <= _COSMIC_RAYS:
            continue
        when = batch.source.clock.show(series.times[spikes[place]])
        found = f"an isolated spike at {when}" if count == 1 else f"{count:,} isolated spikes, the first at {when}"
        batch.doubt(
            "isolated_spikes",
            first_index + int(index),
            f'column "{name}" has {found}. A single point is never an event in ranks, however wild. '
            "To find spikes, use mmpp_detect.",
        )


def warn_of_smooth_variation(batch: Batch, series: Series, events: Events, first_index: int) -> None:
    """Warn of each series that varies smoothly, unless that variation is itself a long event that stands out."""
    name = batch.source.column_name("value")
    smooth = find_smooth(series.values, series.offsets)
    stands_out = (events["p_correlated"] < FIRM) | (events["score"] > _CLEAR_SCORE)
    smooth[events["series"][stands_out & (events["width"] > _BRIEF * events["ranked"])]] = False
    for index in np.flatnonzero(smooth).tolist():
        batch.doubt(
            "smooth_variation",
            first_index + index,
            f'column "{name}" varies smoothly by far more than its noise, which hides brief events. '
            "To find those, pass detrend => 'median'.",
        )


def warn_of_cut_lists(batch: Batch, events: Events, limits: Ints, first_index: int) -> None:
    """Warn of each series whose list is full of brief, firm windows. Long ones are its drift, which has no end."""
    brief = (events["p_scan"] < FIRM) & (events["width"] <= _BRIEF * events["ranked"])
    for index in np.flatnonzero(np.bincount(events["series"][brief], minlength=len(limits)) == limits).tolist():
        batch.doubt(
            "event_limit",
            first_index + index,
            f"its list stops at {limits[index]:,} events, and there may be more. Give a larger max_events.",
        )
