"""Alerts on successive steps in the same area are one episode."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from duckevents.reports.rows import Rows, subset


def join(alerts: Rows) -> Rows:
    """A row for each episode, strongest first: its strongest alert, stretched over all of them.

    `alerts` have start_time, end_time, locations and score. The result adds `steps`, the number of alerts joined,
    and keeps the strongest one's own times as `peak_start` and `peak_end`.
    """
    alerts = subset(alerts, np.argsort(-alerts["score"], kind="stable"))
    numbers = _numbers(alerts["start_time"], alerts["end_time"], alerts["locations"])
    _, peaks, steps = np.unique(numbers, return_index=True, return_counts=True)
    episodes = subset(alerts, peaks)
    starts = episodes["start_time"].copy()
    ends = episodes["end_time"].copy()
    which = np.searchsorted(numbers[peaks], numbers)
    np.fmin.at(starts, which, alerts["start_time"])
    np.fmax.at(ends, which, alerts["end_time"])
    episodes |= {"peak_start": episodes["start_time"], "peak_end": episodes["end_time"]}
    episodes |= {"start_time": starts, "end_time": ends, "steps": steps}
    return subset(episodes, np.argsort(peaks))


def _numbers(
    starts: np.ndarray, ends: np.ndarray, locations: Sequence[Collection[str]] | np.ndarray
) -> NDArray[np.intp]:
    """A number for each alert. It takes that of an earlier one that it touches in time and in a location."""
    numbers = np.arange(len(starts))
    latest: dict[str, int] = {}  # the last alert at each location
    for alert in np.argsort(ends, kind="stable"):
        earlier = (latest[key] for key in locations[alert] if key in latest)
        if joined := [other for other in earlier if ends[other] >= starts[alert]]:
            numbers[alert] = numbers[min(joined)]
        latest |= dict.fromkeys(locations[alert], alert)
    return numbers
