"""Which scheduled events were found, and which were missed."""

from collections.abc import Sequence

import numpy as np

from duckevents.reports import schedules
from duckevents.reports.picture import Picture
from duckevents.reports.rows import Rows, size
from duckevents.reports.wording import listed

FOUND, MISSED, UNOBSERVED, OUTSIDE = "found", "missed", "no data", "outside"

_NAMED = 6  # missed events in a fact


def of_series(picture: Picture) -> Rows:
    """A series' scheduled events, each with its `outcome`. That of a faulty one is its fault."""
    assert picture.series.schedule is not None
    sound, faulty = picture.series.schedule
    start, end = picture.span or picture.study.in_window(picture.series.extent) or (0, -1)
    outside = (sound["end_time"] <= start) | (sound["start_time"] > end) | (end < start)
    tests = {OUTSIDE: outside, FOUND: schedules.found(sound, picture.events)}
    if size(picture.points):
        tests[UNOBSERVED] = picture.unobserved(sound)
    outcomes = np.select(list(tests.values()), list(tests), MISSED)
    checked = sound | {"outcome": outcomes.astype(object)}
    return {name: np.concatenate([checked[name], faulty.get(name, faulty["fault"])]) for name in checked}


def facts(picture: Picture, checked: Rows, where: str = "") -> list[str]:
    """How many were found, and the names of those that were missed."""
    outcomes = checked["outcome"]
    found, missed, unobserved, outside = (int((outcomes == one).sum()) for one in (FOUND, MISSED, UNOBSERVED, OUTSIDE))
    others = {"with no data": unobserved, "with faulty times": int((checked["fault"] != "").sum())}
    said = [f"{found:,} of {len(outcomes) - outside:,} in the schedule found{where}"]
    if any(others.values()):
        said[0] += f" ({missed:,} missed, {', '.join(f'{count:,} {why}' for why, count in others.items() if count)})"
    if missed:
        pairs = zip(checked["name"][outcomes == MISSED], checked["start_time"][outcomes == MISSED], strict=True)
        said.append(f"missed: {listed([name or picture.axis.show(start) for name, start in pairs], _NAMED)}")
    if outside:
        said.append(f"{outside:,} more outside the times drawn")
    return said


def shared_facts(pictures: Sequence[Picture]) -> list[str]:
    """The facts of a schedule that all series share. An event is found if any series has it."""
    schedule = pictures[0].series.schedule
    if schedule is None or any(picture.series.schedule is not schedule for picture in pictures):
        return []
    checked = of_series(pictures[0])
    outcomes = np.array([of_series(picture)["outcome"] for picture in pictures if not picture.series.remark])
    best = [(outcomes == outcome).any(axis=0) for outcome in (FOUND, MISSED, UNOBSERVED)]
    checked["outcome"] = np.select(best, [FOUND, MISSED, UNOBSERVED], checked["outcome"])
    return facts(pictures[0], checked, " in some series")
