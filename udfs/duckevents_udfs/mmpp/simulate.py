"""Periodic counts with their truth beside them."""

import numpy as np
import pyarrow as pa

from duckevents_udfs.data.batch import Batch, Columns, Results
from duckevents_udfs.data.clock import DAY, WEEK, Clock
from duckevents_udfs.data.errors import UsageError
from duckevents_udfs.data.limits import require_rows
from duckevents_udfs.data.timegrid.lattice import MONDAY
from duckevents_udfs.runtime.jit import Floats, kernel

_WEEKEND_LEVEL = 0.6
_DIRECTIONS = pa.array(["drop", "none", "surge"])


def counts(batch: Batch) -> Results:
    """`simulate_counts`: a row for each bin of each series."""
    options = batch.options
    clock = Clock("TIMESTAMP")
    width = clock.span(options.every, "every")
    bins = int(options.weeks * WEEK // width)
    if not bins:
        raise UsageError("every is longer than the series. Give more weeks, or a shorter every.")
    require_rows(bins * options.series, "Change series, weeks or every.")
    times = clock.instant(options.start_time, "start_time") + width * np.arange(bins)
    days = (times - MONDAY) / DAY
    shape = (1 - 0.7 * np.cos(2 * np.pi * (days - 0.125))) * np.where(days % 7 >= 5, _WEEKEND_LEVEL, 1.0)
    trend = np.exp(np.minimum(np.log1p(options.growth) * (times - times[0]) / WEEK, 100.0))
    rate = options.rate * shape / shape.mean() * trend
    if rate.max() * (1 + options.effect) > 1e13:
        raise UsageError("the counts would pass the limit of 1e13. Give a smaller rate, growth or effect.")
    length = max(round(min(clock.span(options.duration, "duration") / width, bins)), 1)
    persistence = np.exp(-width / clock.span(options.memory, "memory"))

    def one(number: int) -> Columns:
        rng = np.random.default_rng([options.seed, number])
        events = min(rng.poisson(options.events_per_day * bins * width / DAY), bins // (2 * length))
        starts = 2 * length * np.sort(rng.choice(bins // (2 * length), events, replace=False))
        signs = {"surge": [1], "drop": [-1], "both": [1, -1]}[options.direction]
        inside = (starts[:, None] + np.arange(length)).ravel()
        sign = np.zeros(bins, np.int64)
        event = np.full(bins, np.nan)
        sign[inside] = np.repeat(rng.choice(signs, events), length)
        event[inside] = np.repeat(np.arange(1, events + 1), length)

        everyday = np.exp(options.variation * _autoregress(rng.standard_normal(bins), persistence))
        mean = rate * everyday * np.exp(-(options.variation**2) / 2)
        if options.dispersion > 1e-12:
            mean = mean * rng.gamma(1 / options.dispersion, options.dispersion, bins)
        normal = rng.poisson(mean)
        excess = rng.poisson(options.effect * rate * (sign > 0))
        excess -= rng.binomial(normal, options.effect / (1 + options.effect) * (sign < 0))
        return {
            "series": np.full(bins, number),
            "ts": times,
            "count": normal + excess,
            "true_rate": rate,
            "true_event": event,
            "true_direction": _DIRECTIONS.take(sign + 1),
            "true_excess": excess,
        }

    parts = batch.workers.map(one, range(1, options.series + 1))
    return Results(parts, np.array([bins * options.series]))


@kernel
def _autoregress(noise: Floats, persistence: float) -> Floats:
    """A stationary AR(1) process of unit variance, in place of its innovations."""
    for t in range(1, len(noise)):
        noise[t] = persistence * noise[t - 1] + np.sqrt(1.0 - persistence**2) * noise[t]
    return noise
