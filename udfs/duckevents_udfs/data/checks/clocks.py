"""Checks of what happens to a daily rhythm when the clocks change."""

from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np

from duckevents_udfs.data.checks.survey import Found, Hours, Survey
from duckevents_udfs.data.clock import HOUR, Clock

_USUAL_ZONES = ("America/New_York", "Europe/Berlin", "Europe/London", "Australia/Sydney")
"""Nearly every zone that changes its clocks does so on the dates of one of these."""
_WEEK_HOURS = 168
_CLEARLY = 10.0  # times the squared difference that the weeks' own noise explains
_EXPLAINED = 0.75  # the share of the difference that a move of an hour must explain
_DOUBLED = (1.6, 2.6)
_DEVIATIONS = 5.0


class _Change(NamedTuple):
    """A change of a zone's clocks, in hours since 1970."""

    zone: str
    utc: int
    wall: int  # the hour that is skipped, or that comes twice
    forward: bool


def utc_stamps(survey: Survey) -> Found:
    """Local habits stamped in UTC. They move by an hour twice a year, which passes for weeks of events."""
    clock = survey.clock
    if survey.option("period") == "none" or (hours := survey.hours) is None:
        return
    if clock.kind == "TIMESTAMPTZ" and _changes_within(hours, clock.zone):
        return
    zone = survey.option("tz") if clock.kind == "TIMESTAMP" else None
    moved = [(_move(hours, change), change) for change in _changes_within(hours, zone)]
    explained, change = max(moved, key=lambda pair: pair[0], default=(0.0, None))
    if change is None or explained < _EXPLAINED:
        return
    name = f'"{survey.time_name}"'
    remedy = f"Pass tz => '{change.zone}', or the zone that the habits follow."
    if clock.kind == "TIMESTAMP":
        remedy = (
            f"A plain TIMESTAMP is read as local time, whatever tz is. Convert it to TIMESTAMPTZ with "
            f"timezone('UTC', {name}){'' if zone else ', and pass the local zone as tz'}."
        )
    yield (
        None,
        f"the daily rhythm moves an hour {'earlier' if change.forward else 'later'} on {_day(change)}, when the "
        f"clocks changed in {change.zone}, so column {name} seems to hold local habits in UTC. {remedy}",
    )


def clock_change(survey: Survey) -> Found:
    """Rows summed by local time: the hour that came twice holds double, and the hour that never was holds zero."""
    zone = survey.option("tz")
    if survey.clock.kind != "TIMESTAMP" or (zone and survey.content == "counts") or "exclude" in survey.batch.tables:
        return
    if (hours := survey.hours) is None:
        return
    for change in _changes_within(hours, zone):
        if _shows(hours, change):
            if survey.content == "counts":
                remedy = f"Pass tz => '{change.zone}', or the zone of the data, to allow for it."
            else:
                remedy = "To leave it out, pass exclude => a table of its start_time and end_time."
            holds = "zero" if change.forward else "about twice its usual count"
            yield (
                None,
                f'column "{survey.value_name}" holds {holds} in the hour from {survey.clock.show(change.wall * HOUR)}, '
                f"which {'was skipped' if change.forward else 'came twice'} when the clocks changed. {remedy}",
            )
            return


def _move(hours: Hours, change: _Change) -> float:
    """How much of the difference between the fortnights before and after a change is a move of the day by an hour."""
    levels = hours.around(change.utc, 2 * _WEEK_HOURS)
    if levels is None:
        return 0.0
    weeks = levels.reshape(4, 7, 24)
    profiles = np.nansum(weeks, axis=1) / np.isfinite(weeks).sum(axis=1)
    profiles /= profiles.sum(axis=1, keepdims=True)
    before = (profiles[0] + profiles[1]) / 2
    after = (profiles[2] + profiles[3]) / 2
    noise = (np.square(profiles[0] - profiles[1]).sum() + np.square(profiles[2] - profiles[3]).sum()) / 4
    difference = np.square(after - before).sum()
    if not difference > _CLEARLY * noise:
        return 0.0
    return float(1 - np.square(after - np.roll(before, -1 if change.forward else 1)).sum() / difference)


def _shows(hours: Hours, change: _Change) -> bool:
    """Whether the changed hour is zero or doubled, beside its neighbours and the same hours of the week before."""
    levels = [hours.around(change.wall - back, 2) for back in (0, _WEEK_HOURS)]
    if levels[0] is None or levels[1] is None:
        return False
    _, before, own, after = levels[0]
    _, usual_before, usual, usual_after = levels[1]
    expected = usual * (before + after) / (usual_before + usual_after)
    rows = hours.rows[change.wall - hours.first]
    if _is_erratic(hours, change):
        return False
    if change.forward:
        return bool(own == 0 and expected * rows > _DEVIATIONS**2)
    clear = (own - expected) * rows > _DEVIATIONS * np.sqrt(2 * expected * rows)
    return bool(clear and _DOUBLED[0] < own / expected < _DOUBLED[1])


def _is_erratic(hours: Hours, change: _Change) -> bool:
    """Whether this hour of the days before a change often halves or doubles, beside its neighbours."""
    days = [hours.around(change.wall - 24 * back, 2) for back in range(1, 15)]
    shares = np.array([day[2] / (day[1] + day[3]) for day in days if day is not None and day[1] + day[3] > 0])
    usual = np.median(shares) if len(shares) else 0.0
    odd = (shares > _DOUBLED[0] * usual) | (shares < usual / _DOUBLED[0])
    return bool(odd.sum() > len(shares) / 3)


def _changes_within(hours: Hours, zone: object) -> list[_Change]:
    last = hours.first + len(hours.levels)
    years = range(_utc(hours.first).year, _utc(last).year + 1)
    zones = (str(zone),) if zone else _USUAL_ZONES
    changes = (change for name in zones for year in years for change in _changes(name, year))
    return [change for change in changes if hours.first < change.utc < last]


@cache
def _changes(zone: str, year: int) -> list[_Change]:
    """A zone's changes in one year."""
    first, last = np.array([str(year), str(year + 1)], "datetime64[h]").astype(np.int64)
    hours = np.arange(first, last + 1)
    offsets = Clock("TIMESTAMPTZ", zone).to_wall(hours * HOUR) / HOUR - hours
    changes = []
    for place in np.flatnonzero(np.diff(offsets)).tolist():
        old, new = offsets[place : place + 2].tolist()
        hour = int(hours[place + 1])
        changes.append(_Change(zone, hour, round(hour + min(old, new)), new > old))
    return changes


def _utc(hour: int) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(hours=hour)


def _day(change: _Change) -> str:
    return str(_utc(change.wall).date())
