"""Click streams from the cascade, with their truth beside them."""

import numpy as np

from duckevents_udfs.cascade.model import BIRTH, DEATH, EVENT
from duckevents_udfs.data.batch import Batch, Results
from duckevents_udfs.data.clock import DAY, Clock
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.limits import MAX_ROWS, require_rows
from duckevents_udfs.runtime.jit import Floats, Stop, kernel, stopped

_BUSIEST = 15 / 24  # of the day
_MAX_ATTEMPTS = 200


def clicks(batch: Batch) -> Results:
    """The simulator's rows: one for each click of the model in section 2.1, with its true level, session and rates."""
    options = batch.options
    clock = Clock("TIMESTAMP")

    def per(name: str) -> float:
        return 1 / clock.span(getattr(options, name), name)

    means = np.array(
        [
            [options.strays_per_day / DAY, per("click_every"), per("burst_click_every")],
            [0.0, per("wait"), per("burst_wait")],
            [0.0, per("duration"), per("burst_duration")],
        ]
    )[:, : options.levels]
    if (means[BIRTH, 1:] >= means[EVENT, 1:]).any():
        raise UsageError(
            "clicks must come more often than what they are in starts. "
            "Make click_every shorter than wait, and burst_click_every shorter than burst_wait."
        )
    rng = np.random.default_rng(options.seed)
    length = options.days * DAY
    rates = _draw_rates(means, options.users, options.variation, rng)
    expected = _mean_rate(rates).sum() * length
    require_rows(expected, "Lower users or days.")

    start = clock.instant(options.start_time, "start_time")
    rows = _run(rates, start, length, options.rhythm, int(expected) + 1000, rng, batch.workers.stop)
    if len(rows) > 2 * MAX_ROWS:
        raise UsageError(f"the clicks passed the limit of {MAX_ROWS:,} rows. Lower users or days.")
    tick = 1.0 if options.resolution is None else clock.span(options.resolution, "resolution")
    user = rows[:, 0].astype(np.int64)
    level = rows[:, 2].astype(np.int64)
    columns = {
        "user_id": user + 1,
        "ts": start + np.floor(rows[:, 1] / tick) * tick,
        "true_level": level,
        "true_session_id": np.where(level > 0, rows[:, 3], np.nan),
        "true_event_rate": rates[user, EVENT, level] * 1e6,
        "true_birth_rate": rates[user, BIRTH, level] * 1e6,
        "true_death_rate": rates[user, DEATH, level] * 1e6,
    }
    return Results.of([columns])


def _draw_rates(means: Floats, users: int, variation: float, rng: np.random.Generator) -> Floats:
    """Shape (users, 3, levels). A user whose rates break λ > β is drawn again."""
    rates = np.tile(means, (users, 1, 1))
    again = np.arange(users if variation > 1e-6 else 0)
    for _ in range(_MAX_ATTEMPTS):
        rates[again] = means * rng.gamma(variation**-2 if len(again) else 1, variation**2, rates[again].shape)
        again = again[(rates[again, BIRTH] > rates[again, EVENT]).any(1)]
    return rates


def _mean_rate(rates: Floats) -> Floats:
    """Each user's clicks per unit of time in the long run, from the share of time at each level."""
    share = np.ones(len(rates))
    leave = np.zeros(len(rates))
    total = rates[:, EVENT, 0].copy()
    for m in range(1, rates.shape[2]):
        leave += rates[:, DEATH, m]
        share *= rates[:, BIRTH, m] / np.maximum(rates[:, BIRTH, m] + leave, 1e-300)
        total += share * (rates[:, EVENT, m] + rates[:, DEATH, m] + leave)
    return total


@kernel
def _run(
    rates: Floats, start: float, length: float, rhythm: float, room: int, rng: np.random.Generator, stop: Stop
) -> Floats:
    """A row a click: user, time since the start, level, session. The daily rhythm comes about by thinning."""
    rows = np.empty((room, 4))
    count = 0
    levels = rates.shape[2]
    for user in range(len(rates)):
        level = 0
        session = 0
        time = 0.0
        while not stopped(stop) and count <= 2 * MAX_ROWS:
            birth = rates[user, BIRTH, level + 1] if level + 1 < levels else 0.0
            arrival = rates[user, EVENT, 0] + (birth if level == 0 else 0.0)
            total = (1.0 + rhythm) * arrival + (birth if level else 0.0)
            for m in range(1, level + 1):
                total += rates[user, EVENT, m] + rates[user, DEATH, m]
            time -= np.log(1.0 - rng.random()) / total
            if not time < length:
                break
            busy = 1.0 + rhythm * np.cos(2.0 * np.pi * ((start + time) / DAY - _BUSIEST))
            draw = rng.random() * total - (1.0 + rhythm - busy) * arrival
            before = level
            if draw < 0.0:
                continue
            draw -= birth * (1.0 if level else busy)
            if draw < 0.0:
                if level == 0:
                    session += 1
                level += 1
            else:
                for m in range(1, before + 1):
                    draw -= rates[user, DEATH, m]
                    if draw < 0.0:
                        level = m - 1
                        break
            if count == len(rows):
                rows = _grown(rows)
            rows[count, 0] = user
            rows[count, 1] = time
            rows[count, 2] = max(level, before)
            rows[count, 3] = session
            count += 1
    return rows[:count]


@kernel
def _grown(rows: Floats) -> Floats:
    """A copy of `rows` with a quarter more room."""
    larger = np.empty((len(rows) + len(rows) // 4, 4))
    for i in range(len(rows)):
        for k in range(4):
            larger[i, k] = rows[i, k]
    return larger
