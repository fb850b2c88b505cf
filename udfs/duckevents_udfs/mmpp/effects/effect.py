"""`mmpp_effect`: a row for each row of a schedule, in each series that it applies to."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckevents_udfs.data import holidays
from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.errors import TooShortError
from duckevents_udfs.data.side_tables import stretches
from duckevents_udfs.data.timegrid.lattice import Lattice
from duckevents_udfs.mmpp import series as count_series
from duckevents_udfs.mmpp.effects import schedule
from duckevents_udfs.mmpp.effects.controls import Group, Panel
from duckevents_udfs.mmpp.effects.counterfactual import LEAST_WINDOWS, estimate
from duckevents_udfs.mmpp.effects.schedule import Windows
from duckevents_udfs.mmpp.effects.track import Track
from duckevents_udfs.mmpp.family import as_family, family_of
from duckevents_udfs.mmpp.fitting import fit
from duckevents_udfs.runtime.jit import Bools, Floats, Ints

_SIZES = ("observed", "expected", "excess", "excess_low", "excess_high")
_LEAST_LEARNED = 6  # bins
_MOST_UNSEEN = 0.1  # of a row's bins, that may be in slots which are never unscheduled
_LISTED = 5  # controls
_LEAST_SHARE = 0.02  # of the deviation of what is left unexplained, that a listed control moves the estimate by

_DOUBTS = {
    "empty": "no observed bin, and so no effect. Check the times, and the time zone",
    "gaps": "bins that are unobserved or unfinished. The effect is that of the other bins",
    "overlap": "bins that another row has too. Each row gets the whole effect in its bins, so do not add them up",
    "unseen": "a time of the period that is always scheduled, and so no effect: nothing shows what is usual then. "
    "Give data from before the schedule began",
    "untested": f"under {LEAST_WINDOWS} unscheduled stretches as long to be tested on. The interval is the model's own "
    "and uses no controls. Give more history",
    "alone": "no control, since every other series is scheduled or unobserved then. Its own bins are used alone",
}


class _Fitted(NamedTuple):
    track: Track
    windows: Windows
    usable: Bools  # the bins that are observed, finished and not excluded


def effect(batch: Batch) -> Results:
    """Each series is fitted once, without any of its scheduled bins."""
    if not len(batch.tables["schedule"]):
        stretches(batch.tables["schedule"], batch.source.clock)  # its columns must be right even so
    if batch.options.controls == "none":
        return batch.collect(
            lambda index: (
                _rows(batch, index, _fitted(batch, index), None) if schedule.applying(batch, index).any() else None
            )
        )
    _warn_of_strays(batch)
    fitted = batch.map(lambda index: _fitted(batch, index))
    panels = _panels({index: own for index, own in enumerate(fitted) if own})

    def rows(index: int) -> Columns | None:
        own = fitted[index]
        if own is None or not len(own.windows.rows):
            return None
        return _rows(batch, index, own, panels[own.track.series.calendar.lattice])

    return batch.collect(rows)


def _fitted(batch: Batch, index: int) -> _Fitted:
    options = batch.options
    series = count_series.read(batch.series(index), options)
    family = family_of(series, options)
    series = as_family(series, family, options.every is not None)
    windows = schedule.windows_of(batch, index, series)
    learn = count_series.learnable(batch, index, series) & (windows.depth(len(series.values)) == 0)
    if np.count_nonzero(learn) < _LEAST_LEARNED:
        raise TooShortError(
            f"too short: under {_LEAST_LEARNED} bins lie outside the schedule, so nothing shows what is usual. "
            "Give data from before or after it."
        )
    dates = holidays.asked_for(batch, index, series.calendar.clock)
    usable = ~np.isnan(series.values) & (series.exposure > 0) & ~series.partial
    return _Fitted(Track(fit(series, learn, family, dates, options), learn), windows, usable)


def _panels(fitted: dict[int, _Fitted]) -> dict[Lattice, Panel]:
    tracks: dict[Lattice, dict[int, Track]] = defaultdict(dict)
    for index, own in fitted.items():
        tracks[own.track.series.calendar.lattice][index] = own.track
    scheduled = {index: own.windows.depth(len(own.usable)) > 0 for index, own in fitted.items()}
    return {lattice: Panel(alike, scheduled) for lattice, alike in tracks.items()}


def _rows(batch: Batch, index: int, fitted: _Fitted, panel: Panel | None) -> Columns:
    track, windows, usable = fitted
    series = track.series
    depth = windows.depth(len(usable))
    seen = np.bincount(series.slots, track.learn, series.calendar.slots) > 0
    ranked = panel.ranked(track) if panel else np.empty(0, np.int64)
    group = Group.alone(track)
    numbers = np.full((6, len(windows.rows)), np.nan)
    listed: list[list[str]] = [[] for _ in windows.rows]
    doubts: dict[str, list[int]] = defaultdict(list)

    for row, (first, past) in enumerate(zip(windows.first.tolist(), windows.past.tolist(), strict=True)):
        bins = first + np.flatnonzero(usable[first:past])
        if not len(bins):
            doubts["empty"].append(row)
            continue
        numbers[:2, row] = series.values[bins].sum(), series.exposure[bins].sum()
        if np.mean(~seen[series.slots[bins]]) > _MOST_UNSEEN:
            doubts["unseen"].append(row)
            continue
        if panel and not np.array_equal(members := panel.free(track, ranked, bins), group.members):
            group = panel.group(track, members)
        law, tested, shares = estimate(track, group, bins)
        numbers[2:, row] = law.expected, *law.interval(batch.options.credible), law.p_value(numbers[0, row])
        listed[row] = _names(batch, group.members, shares)
        found = {
            "gaps": len(bins) < past - first or windows.cut[row],
            "overlap": depth[bins].max() > 1,
            "untested": not tested,
            "alone": panel is not None and not len(group.members),
        }
        for doubt in filter(found.__getitem__, found):
            doubts[doubt].append(row)

    for doubt, rows in doubts.items():
        when = series.calendar.clock.show(windows.starts[rows[0]])
        which = f"{len(rows)} rows of the schedule, the first at {when}, have"
        which = which if len(rows) > 1 else f"the schedule's row at {when} has"
        batch.warn(index, f"{which} {_DOUBTS[doubt]}.")
    columns = {"schedule": windows.rows, **_effects(numbers), "controls": pa.array(listed, pa.list_(pa.string()))}
    return count_series.in_terms_of_metric(columns, _SIZES, numbers[1], batch.options)


def _effects(numbers: Floats) -> dict[str, np.ndarray]:
    """A lift needs a positive total to be a share of."""
    observed, _, expected, low, high, p_value = numbers
    lift, *ends = (observed / np.where(total > 0, total, np.nan) - 1 for total in (expected, high, low))
    lift_low, lift_high = np.where(observed < 0, ends[::-1], np.where(observed == 0, lift, ends)) + 0 * lift
    return {
        "observed": observed,
        "expected": expected,
        "excess": observed - expected,
        "excess_low": observed - high,
        "excess_high": observed - low,
        "lift": lift,
        "lift_low": lift_low,
        "lift_high": lift_high,
        "p_value": p_value,
        "impact": observed - expected,
    }


def _names(batch: Batch, members: Ints, shares: Floats) -> list[str]:
    """The keys of the controls that weigh most."""
    heaviest = [place for place in np.argsort(-shares, kind="stable")[:_LISTED] if shares[place] >= _LEAST_SHARE]
    return [
        " / ".join(str(key) if (key := keys[members[place]]).is_valid else "NULL" for keys in batch.keys.values())
        for place in heaviest
    ]


def _warn_of_strays(batch: Batch) -> None:
    """Only a call that sees all series can tell that a row names none of them."""
    applied = np.zeros(len(batch.tables["schedule"]), bool)
    for index in range(len(batch)):
        applied |= schedule.applying(batch, index)
    if strays := np.count_nonzero(~applied):
        batch.notes.append(
            f"the source has no series for {strays:,} of the schedule's rows, which are left out. "
            f"Check their {', '.join(batch.keys)}."
        )
