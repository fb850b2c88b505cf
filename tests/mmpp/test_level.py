"""Trends are followed, and steps are shifts."""

from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

from tests.mmpp.conftest import MONDAY, day, noisy, poisson, rhythm, weekdays

TRENDS = {
    "straight": lambda x, years: 1 + 2 * x,
    "falling": lambda x, years: 1 - 0.9 * x,
    "geometric": lambda x, years: 10.0**x,
    "S-shaped": lambda x, years: 1 + 4 / (1 + np.exp(-10 * (x - 0.5))),
    "seasonal": lambda x, years: np.exp(0.5 * np.sin(2 * np.pi * x * years + 1)),
}


@pytest.mark.parametrize("hours", [1, 24, 168], ids=["hourly", "daily", "weekly"])
@pytest.mark.parametrize("trend", TRENDS)
def test_trends_are_followed_at_any_level_and_length(trend, hours, con, rows):
    rng = np.random.default_rng(hours)
    parts = []
    for level in (0.1, 3, 100, 1e4, 1e6):
        for weeks in (10, 30, 208) if hours < 168 else (60, 208):
            hour = np.arange(0, weeks * 168, hours)
            cycle = rhythm(hour, 1) if hours == 1 else weekdays(hour // 24)
            mean = level * cycle * TRENDS[trend](hour / hour[-1], weeks / 52.18)
            counts = noisy(mean, rng.choice([0, 0.03, 0.1]), rng.integers(1000))
            times = MONDAY + hour.astype("timedelta64[h]")
            parts.append(pa.table({"series": [f"{level} for {weeks}"] * len(hour), "ts": times, "count": counts}))
    con.register("counts", pa.concat_tables(parts))
    found = rows("""SELECT series, sum(observed), sum(expected), avg((p_event > 0.5)::INT)
        FROM mmpp_score(counts) GROUP BY series""")
    # With next to no noise, a curve's last days stand out.
    for series, observed, expected, flagged in found:
        assert expected == pytest.approx(observed, rel=0.1 if observed > 200 else 0.2, abs=3), series
        assert flagged < 0.11, series
    assert np.mean([flagged for *_, flagged in found]) < 0.015
    assert rows("FROM mmpp_detect(counts) WHERE kind = 'shift'") == []


@pytest.mark.parametrize("factor", [0.1, 0.7, 1.3, 3])
@pytest.mark.parametrize(("days", "start"), [(120, 61), (365, 100), (1200, 906)])
def test_step_is_one_shift_on_its_day(factor, days, start, daily, rows):
    number = np.arange(days)
    daily(noisy(5000 * weekdays(number) * np.where(number < start, 1, factor) * 1.0005**number, seed=days))
    near = f"start_time BETWEEN '{day(start - 40)}' AND '{day(start + 20)}' OR kind = 'shift'"
    [found] = rows(
        f"SELECT kind, direction, start_time, end_time, observed / expected FROM mmpp_detect(counts) WHERE {near}"
    )
    way = "surge" if factor > 1 else "drop"
    assert found == ("shift", way, day(start), day(start + 7), pytest.approx(factor, rel=0.06))


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_step_in_hourly_counts_is_dated_within_hours(factor, hourly, rows):
    hours = np.arange(20 * 168)
    hourly(noisy(rhythm(hours, 300) * np.where(hours < 70 * 24 + 13, 1, factor), 0.05))
    [(kind, start)] = rows("SELECT kind, start_time FROM mmpp_detect(counts)")
    assert kind == "shift"
    assert abs(start - datetime(2024, 3, 11, 13)) <= timedelta(hours=3)


@pytest.mark.parametrize("start", [14, 106])
def test_step_near_either_end_is_one_row(start, daily, rows):
    """It has not lasted long enough to be told from an event, but nothing beside it is blamed."""
    number = np.arange(120)
    daily(noisy(5000 * weekdays(number) * np.where(number < start, 1, 0.6)))
    [span] = rows("SELECT start_time, end_time FROM mmpp_detect(counts)")
    assert span == ((day(0), day(start)) if start < 60 else (day(start), day(120)))


@pytest.mark.parametrize("years", [1, 4])
def test_christmas_is_no_shift(years, daily, rows):
    number = np.arange(365 * years + 100)
    dates = [day(n) for n in number]
    closed = np.array([(d.month, d.day) >= (12, 20) or ((d.month, d.day) <= (1, 5) and d.year > 2024) for d in dates])
    daily(noisy(5000 * weekdays(number) * np.where(closed, 0.5, 1)))
    found = rows("SELECT kind, start_time, end_time FROM mmpp_detect(counts) WHERE score > 8")
    assert found == [("event", date(2024 + year, 12, 20), date(2025 + year, 1, 6)) for year in range(years)]


def test_outbreak_among_sparse_weeks_leaves_the_level_low(con, rows):
    mean = np.full(208, 0.2)
    mean[5:19] = 12
    con.register("counts", pa.table({"ts": [day(7 * week) for week in range(208)], "count": poisson(mean)}))
    assert rows("SELECT max(expected) < 2 FROM mmpp_score(counts)") == [(True,)]
    [span] = rows("SELECT start_time, end_time FROM mmpp_detect(counts) ORDER BY score DESC LIMIT 1")
    assert span == (day(35), day(133))
