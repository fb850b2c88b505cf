"""Orders with a weekly rhythm, and incidents planted in some of their segments."""

import numpy as np

from duckevents_udfs.data.batch import Batch, Results
from duckevents_udfs.data.clock import DAY
from duckevents_udfs.data.limits import require_rows

_START = 19_723 * DAY  # 2024-01-01, a Monday
_WEEKDAYS = np.array([1.0, 1.05, 1.05, 1.1, 1.2, 0.9, 0.7])
_DIMENSIONS = {
    "region": ("north", "south", "east", "west", "islands"),
    "product": ("books", "games", "garden", "music", "shoes", "tools"),
    "channel": ("web", "app", "shop"),
}
_DAILY_VARIATION = 0.05
_LONGEST = 4  # days


def simulate_orders(batch: Batch) -> Results:
    """A row an order. One incident falls in each equal part of the days after the first third."""
    options = batch.options
    require_rows(options.days * options.orders_per_day * (1 + options.lift), "Lower days or orders_per_day.")
    random = np.random.default_rng(options.seed)
    shape = tuple(map(len, _DIMENSIONS.values()))
    codes = np.indices(shape).reshape(len(shape), -1)
    shares = 1 / np.sqrt(codes + 1).prod(axis=0)
    days = np.arange(options.days)
    levels = _WEEKDAYS[days % 7] * random.lognormal(0, _DAILY_VARIATION, len(days))
    means = options.orders_per_day * np.outer(levels, shares / shares.sum())

    truth = np.full(means.shape, None)
    for part in np.array_split(days[len(days) // 3 :], options.incidents) if options.incidents else ():
        if len(part):
            length = min(int(random.integers(1, _LONGEST + 1)), len(part))
            start = part[random.integers(len(part) - length + 1)]
            held = np.sort(random.choice(len(shape), random.integers(1, 3), replace=False))
            leaf = codes[:, random.choice(len(shares), p=shares / shares.sum())]
            inside = (codes[held] == leaf[held, None]).all(axis=0)
            tests = [
                f"{name} = '{values[code]}'" for (name, values), code in zip(_DIMENSIONS.items(), leaf, strict=True)
            ]
            means[start : start + length, inside] *= 1 + options.lift
            truth[start : start + length, inside] = " AND ".join(tests[place] for place in held)

    day, leaves = np.divmod(np.repeat(np.arange(means.size), random.poisson(means).ravel()), len(shares))
    times = _START + day * DAY + np.floor(random.uniform(0, 86_400, len(day))) * 1e6
    columns = {name: np.array(values)[codes[place, leaves]] for place, (name, values) in enumerate(_DIMENSIONS.items())}
    revenue = random.lognormal(3, 0.7, len(day)).round(2)
    return Results.of([{"ts": times, **columns, "revenue": revenue, "true_segment": truth[day, leaves]}])
