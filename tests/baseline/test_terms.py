"""Each term of the baseline explains what it is for, so that only the one odd bin is an event."""

import holidays
import numpy as np
import pyarrow as pa
import pytest

from tests.mmpp.conftest import MONDAY, day, noisy, rhythm, weekdays

DAYS = np.arange(3 * 364)
DATES = [day(number) for number in DAYS]
ODD = 814
USUAL = 1500 * weekdays(DAYS)


@pytest.fixture
def strong(con, rows):
    """Gives the bins in which strong events or shifts start, of values at these times."""

    def find(times, values, arguments="", **columns):
        con.register("series", pa.table({"ts": times, "count": values, **columns}))
        starts = rows(f"SELECT start_time FROM mmpp_detect(series{arguments}) WHERE score > 6")
        return [list(times).index(start) for (start,) in starts]

    return find


def with_odd(mean, at=ODD, factor=0.6, deviation=0.03):
    return noisy(mean * np.where(np.arange(len(mean)) == at, factor, 1), deviation)


def on(condition):
    return np.array([condition(date) for date in DATES])


@pytest.mark.parametrize(
    "place",
    [
        lambda d: d.weekday() < 5 and (d.day == 15 or (d.weekday() == 4 and d.day in (13, 14))),
        lambda d: d.weekday() == 3 and 15 <= d.day <= 21,
    ],
    ids=["a pay day that moves off the weekend", "the third Thursday"],
)
def test_places_in_the_month(place, strong):
    assert strong(DATES, with_odd(USUAL * np.where(on(place), 1.8, 1))) == [ODD]


def test_a_holiday_of_five_weeks(strong, con):
    starts = np.array([60, 414, 900])
    con.register(
        "feasts", pa.table({"start_time": [day(n) for n in starts], "end_time": [day(n + 35) for n in starts]})
    )
    inside = ((DAYS[:, None] - starts) // 35 == 0).any(axis=1)
    assert strong(DATES, with_odd(USUAL * np.where(inside, 0.5, 1)), ", holidays => feasts") == [ODD]


def test_working_days_of_a_country(strong):
    calendar = holidays.country_holidays("CN", years=range(2024, 2027))
    working = on(calendar.is_working_day)
    assert strong(DATES, with_odd(np.where(working, 4000, 1500)), ", holidays => 'CN'") == [ODD]


def test_the_first_working_day_after_a_holiday(strong):
    shut = on(holidays.country_holidays("US", years=range(2024, 2027)).__contains__) & (DAYS % 7 < 5)
    working = np.flatnonzero((DAYS % 7 < 5) & ~shut)
    catching_up = np.append(True, np.diff(np.cumsum(shut)[working]) > 0)
    values = with_odd(np.where(catching_up, 3000, 2000), 400)
    assert strong([DATES[number] for number in working], values, ", holidays => 'US'") == [400]


def test_a_month_is_the_sum_of_its_days(strong):
    days = np.arange("2012-01-01", "2024-01-01", dtype="datetime64[D]")
    months, month = np.unique(days.astype("datetime64[M]"), return_inverse=True)
    totals = np.bincount(month, 2000.0 * np.is_busday(days))
    assert strong(months.astype("datetime64[D]").tolist(), with_odd(totals, 77, 1.1, 0.004)) == [77]


def test_a_price_that_holds_for_weeks(strong):
    price = np.random.default_rng(0).choice([7.0, 9, 10, 13], 19).repeat(60)[: len(DAYS)]
    assert strong(DATES, with_odd(USUAL * (price / 10) ** -1.2), ", covariates => ['price']", price=price) == [ODD]


def test_a_weekday_that_closes_is_one_shift(strong):
    assert strong(DATES, with_odd(USUAL * ((DAYS % 7 != 3) | (DAYS < 500)))) == [500, ODD]


def test_values_that_vary_less_than_counts(strong):
    values = np.random.default_rng(0).normal(800, 3, 150).round()
    values[90] = 760
    assert strong(DATES[:150], values) == [90]


def test_noise_that_grows_for_good(strong):
    found = strong(DATES, with_odd(20 * USUAL, 300, 1.25, np.where(DAYS < 700, 0.02, 0.15)))
    assert [start for start in found if not 690 < start < 730] == [300]


def test_steady_noise_seldom_gets_a_quiet_stretch(con, value):
    values = np.random.default_rng(0).normal(2000, 80, (40, len(DAYS))).round()
    con.register(
        "steady", pa.table({"series": np.arange(40).repeat(len(DAYS)), "ts": DATES * 40, "count": values.ravel()})
    )
    narrowed = """
        SELECT series FROM mmpp_score('steady') GROUP BY series
        HAVING min(expected_high - expected_low) < 0.85 * median(expected_high - expected_low)"""
    assert value(f"SELECT count(*) FROM ({narrowed})") <= 3


def test_the_band_keeps_its_width_beside_a_long_holiday(con, value):
    inside = DAYS % 354 // 30 == 4
    con.register("fast", pa.table({"ts": DATES, "count": noisy(2000 * np.where(inside, 0.6, 1))}))
    dates = [DATES[number] for number in np.flatnonzero(inside)]
    con.register("listed", pa.table({"date": dates, "name": ["Fast"] * len(dates)}))
    narrowest = value(
        "SELECT min((expected_high - expected_low) / expected) FROM mmpp_score('fast', holidays => 'listed')"
    )
    assert narrowest == pytest.approx(3.92 * np.hypot(0.03, 2000**-0.5), rel=0.15)


def test_a_nightly_job_whose_minute_varies(strong):
    bins = np.arange(5 * 2016)
    mean = rhythm(bins / 12, 30)
    mean[288 * np.arange(35) + 24 + np.random.default_rng(0).integers(0, 4, 35)] += 400
    mean[5050] += 400
    found = strong((MONDAY + 5 * bins.astype("timedelta64[m]")).tolist(), noisy(mean))
    assert 5050 in found and len(found) <= 2


def test_an_outlier_in_two_years_of_months_is_no_season(strong):
    values = np.random.default_rng(0).gamma(80, 5, 26).round(2)
    values[15] = 9000.5
    assert strong(np.arange("2020-01", "2022-03", dtype="datetime64[M]").astype("datetime64[D]").tolist(), values) == [
        15
    ]
