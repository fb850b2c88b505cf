"""Clean tables of each kind, as dictionaries of columns, for the tests to spoil."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

MONDAY = np.datetime64("2024-04-08")
HOUR = np.timedelta64(1, "h")
SIDE = 6  # of the square of districts


def draws(seed=0):
    return np.random.default_rng(seed)


def days(count, start=MONDAY):
    return np.datetime64(start) + np.arange(count)


def stamps(count, minutes=60, start=MONDAY):
    return np.datetime64(start, "us") + np.arange(count) * np.timedelta64(minutes, "m")


def habit(times):
    """A factor near 1: busy by day, with a peak at noon, and quieter at weekends."""
    weekend = np.where(np.is_busday(times.astype("datetime64[D]")), 1.0, 0.6)
    if times.dtype == "datetime64[D]":
        return weekend
    hour = (times - times.astype("datetime64[D]")) / HOUR
    return weekend * (0.2 + np.exp(-(((hour - 14) / 5) ** 2)) + 2 * np.exp(-(((hour - 12) / 1.5) ** 2)))


def in_zone(utc, zone):
    """What the clocks of a zone read at these times."""
    local = (time.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)).replace(tzinfo=None) for time in utc.tolist())
    return np.array(list(local), "datetime64[us]")


def traffic(times, level=100, seed=0):
    return {"ts": times, "count": draws(seed).poisson(level * habit(times))}


def clicks(users=50, visits=4):
    """Each user's visits are 12 clicks about half a minute apart, and start hours apart."""
    random = draws()
    starts = np.array([random.permutation(20)[:visits] for _ in range(users)]) * 4 * 3600
    seconds = starts[:, :, None] + random.exponential(30, (users, visits, 12)).cumsum(axis=2)
    times = np.datetime64(MONDAY, "us") + np.rint(seconds.ravel()).astype("timedelta64[s]")
    return {"user_id": np.repeat(np.arange(users), visits * 12), "ts": times}


def district_cases(steps=90):
    """(steps, districts) counts, each district at its own level."""
    return draws().poisson(np.linspace(5, 15, SIDE**2), (steps, SIDE**2))


def panel(cases, times=None):
    steps, districts = cases.shape
    district = np.tile(np.arange(districts), steps)
    times = days(steps) if times is None else times
    return {
        "ts": np.repeat(times, districts),
        "district": district,
        "x": district % SIDE,
        "y": district // SIDE,
        "count": cases.ravel(),
    }


def taking(table, rows):
    return {name: column[rows] for name, column in table.items()}


def joined(*tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def keyed(table, name, key):
    return table | {name: np.full(len(table["ts"]), key)}


def shuffled(table):
    return taking(table, draws().permutation(len(table["ts"])))


def today():
    return np.datetime64(datetime.now(UTC).date())


def spans(answer):
    """The start and the end of each row of a result."""
    return list(zip(answer.column("start_time"), answer.column("end_time"), strict=True))


def is_one_event_at(answer, time):
    time = time.item() if isinstance(time, np.generic) else time
    return [start <= time < end for start, end in spans(answer)] == [True]
