import duckdb
import numpy as np
import pytest

from duckevents_udfs.intensity import rhythm
from tests.intensity.streams import days, hours, office, stacked

HOURS = np.arange(28 * 24)


def test_seasonal_factors_recover_an_exact_pattern():
    pattern = np.array([0.5, 1.5, 2.0, 0.25, 0.75])
    factors, f_ratio = rhythm.seasonal_factors(np.tile(1000 * pattern, 12), np.ones(60), 5, 1.0)
    assert factors / factors.mean() == pytest.approx(pattern, rel=1e-3)
    assert f_ratio > 1000


@pytest.mark.parametrize(
    ("pattern", "period"), [(np.ones(len(HOURS)), "none"), (office(HOURS % 24), "day"), (office(HOURS), "week")]
)
def test_the_period_is_found_and_is_no_change(pattern, period, load, rows):
    load(ts=hours(HOURS), count=np.random.default_rng(0).poisson(30 * pattern))
    assert rows("SELECT period FROM intensity_segment(e)") == [(period,)]


def test_a_period_can_be_set_or_switched_off(load, rows, value):
    load(ts=hours(HOURS), count=np.random.default_rng(0).poisson(30 * office(HOURS)))
    assert set(rows("SELECT period FROM intensity_segment(e, period => 'day')")) == {("day",)}
    assert value("SELECT count(*) FROM intensity_segment(e, period => 'none', dispersion => 1)") > 50


def test_ratio_and_posterior_leave_the_rhythm_out(load, rows):
    means = 30 * office(HOURS)
    load(ts=hours(HOURS), count=np.random.default_rng(0).poisson(means * np.where(HOURS < 26 * 24, 1, 2)))
    [(before, _), (after, ratio)] = rows("SELECT rate, ratio FROM intensity_segment(e)")
    assert after < before  # the last piece is a weekend
    assert ratio == pytest.approx(2, rel=0.1)
    rates = [rate for (rate,) in rows("SELECT rate FROM intensity_posterior(e, grid => 29, unit => '1 hour')")]
    assert rates[1:25] == pytest.approx([means.mean()] * 24, rel=0.05)


def test_a_change_is_not_taken_into_a_rhythm_of_few_weeks(load, value):
    hour = HOURS[: 15 * 24]
    means = 30 * office(hour) * np.where(hour < 0.7 * len(hour), 1, 2)
    load(**stacked(hours(hour), np.random.default_rng(0).poisson(means, (20, len(hour)))))
    assert value("SELECT count(*) FROM intensity_segment(e, by => series)") <= 2.3 * 20


def test_business_days_with_one_change(load, rows):
    dates = np.busday_offset("2022-03-01", np.arange(180))
    load(date=dates, count=np.random.default_rng(0).poisson([300] * 70 + [420] * 110))
    assert rows("SELECT start_time, ratio, period FROM intensity_segment(e)") == [
        (dates[0].item(), None, "week"),
        (dates[70].item(), pytest.approx(1.4, rel=0.03), "week"),
    ]


def test_the_rhythm_follows_the_wall_clock_through_daylight_saving(load, rows):
    hour = np.arange(63 * 24, 91 * 24)  # Berlin's clocks go forward on the last day
    hour = np.append(hour, hour[-1] + 1 + np.arange(14 * 24))
    wall = hour + np.where(hours(hour) >= np.datetime64("2024-03-31T01:00"), 2, 1)
    load(utc=hours(hour), count=np.random.default_rng(0).poisson(200 * office(wall)))
    rows("CREATE TABLE zoned AS SELECT utc AT TIME ZONE 'UTC' AS ts, count FROM e")
    assert rows("SELECT dispersion FROM intensity_segment(zoned, tz => 'Europe/Berlin')") == [(1,)]
    assert rows("SELECT dispersion FROM intensity_segment(zoned)") != [(1,)]


def test_a_series_gets_the_same_pieces_alone_as_among_many(load, rows):
    means = np.tile([50, 60, 60, 55, 50, 20, 10], 12) * np.repeat([1, 2], [40, 44])
    load(**stacked(days(84), np.random.default_rng(0).negative_binomial(30, 30 / (30 + means), (20, 84))))
    rows("CREATE TABLE one AS FROM e WHERE series = 7")
    alone = rows("FROM intensity_segment(one, by => series)")
    assert [piece[-1] for piece in alone] == ["week", "week"]
    assert alone == rows("FROM intensity_segment(e, by => series) WHERE series = 7")


def test_a_period_needs_a_calendar(load, rows):
    load(t=range(100))
    with pytest.raises(duckdb.Error, match="needs dates or timestamps"):
        rows("FROM intensity_segment(e, period => 'day')")
