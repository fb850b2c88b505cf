import numpy as np
import pyarrow as pa
import pytest

MONDAY = np.datetime64("2024-01-01T00", "us")
HOUR = np.timedelta64(1, "h")


def rhythm(hours, rate=50.0):
    """A mean for each hour since a Monday's midnight."""
    return rate * (1 - 0.8 * np.cos(2 * np.pi * (hours % 24 - 3) / 24)) * np.where(hours // 24 % 7 >= 5, 0.6, 1)


def poisson(mean, seed=0):
    return np.random.default_rng(seed).poisson(mean).astype(float)


def weekdays(days):
    """A factor for each day since a Monday."""
    return np.where(days % 7 >= 5, 0.6, 1.0)


def noisy(mean, deviation=0.03, seed=0):
    """Counts whose means also vary by a lognormal factor."""
    rng = np.random.default_rng(seed)
    return rng.poisson(mean * rng.lognormal(0, deviation, np.shape(mean))).astype(float)


def day(number):
    return (MONDAY + 24 * HOUR * number).astype("datetime64[D]").item()


@pytest.fixture
def daily(con):
    """Makes the table `counts`, one count a day from a Monday, with any more columns; NaN becomes NULL."""

    def create(counts, **columns):
        dates = MONDAY.astype("datetime64[D]") + np.arange(len(counts))
        arrays = {name: pa.array(values, from_pandas=True) for name, values in {"count": counts, **columns}.items()}
        con.register("frame", pa.table({"ts": dates, **arrays}))
        con.execute("CREATE OR REPLACE TABLE counts AS FROM frame")

    return create


@pytest.fixture
def hourly(con):
    """Makes the table `counts`, one count an hour from a Monday; NaN becomes NULL."""

    def create(counts):
        times = MONDAY + HOUR * np.arange(len(counts))
        con.register("frame", pa.table({"ts": times, "count": pa.array(counts, from_pandas=True)}))
        con.execute("CREATE OR REPLACE TABLE counts AS FROM frame")

    return create


@pytest.fixture
def events(rows):
    """Gives mmpp_detect's events as (direction, first hour, hour past the end)."""
    hours = "date_diff('hour', TIMESTAMP '2024-01-01', {}::TIMESTAMP)"
    columns = f"direction, {hours.format('start_time')}, {hours.format('end_time')}"
    return lambda arguments="counts": rows(f"SELECT {columns} FROM mmpp_detect({arguments})")
