"""What is known ahead: the season, the month, holidays, covariates and exposure. And amounts, and `until`."""

from datetime import date, datetime

import duckdb
import holidays
import numpy as np
import pytest

from tests.mmpp.conftest import day, noisy, rhythm, weekdays

DAYS = np.arange(4 * 365)
DATES = [day(number) for number in DAYS]
HOLIDAY = np.array([d in holidays.US(years=range(2024, 2029)) for d in DATES])
STRONG = "SELECT start_time, direction FROM mmpp_detect(counts{}) WHERE score > 6"


def test_factors_multiply_to_the_expected_count_and_recover_the_truth(daily, rows):
    season = np.exp(0.4 * np.sin(2 * np.pi * DAYS / 365.25))
    month_end = np.array([1.5 if day(number + 1).day == 1 else 1 for number in DAYS])
    rain = np.random.default_rng(1).exponential(1, len(DAYS))
    visitors = np.random.default_rng(2).integers(50_000, 90_000, len(DAYS))
    truth = [weekdays(DAYS), season, month_end * np.where(HOLIDAY, 0.5, 1), np.exp(-0.1 * rain), visitors]
    daily(noisy(0.05 * np.prod(truth, axis=0), 0.02), rain=rain, visitors=visitors)
    arguments = "counts, holidays => 'US', covariates => ['rain'], exposure_col => 'visitors'"
    query = f"SELECT expected, level, weekly, yearly, calendar, covariates, exposure FROM mmpp_explain({arguments})"
    expected, level, *factors = np.array(rows(query)).T
    assert expected == pytest.approx(level * np.prod(factors, axis=0))
    assert expected == pytest.approx(np.array(rows(f"SELECT expected FROM mmpp_score({arguments})")).ravel())
    for found, true in zip(factors, truth, strict=True):
        assert np.std(np.log(found / true)) < 0.025


def test_month_ends_are_expected_and_one_that_is_missed_is_a_drop(daily, rows):
    peak = np.array([day(number + 1).day == 1 and number != 151 for number in range(400)])
    daily(noisy(2000 * weekdays(np.arange(400)) * np.where(peak, 2, 1)))
    for period in ("auto", "month"):
        assert rows(STRONG.format(f", period => '{period}'")) == [(date(2024, 5, 31), "drop")]


@pytest.mark.parametrize(("every", "bins"), [("1 WEEK", 260), ("1 MONTH", 72)])
def test_weekly_and_monthly_counts_follow_the_year_by_default(every, bins, rows):
    rows(f"""CREATE TABLE counts AS
        SELECT (DATE '2018-01-01' + INTERVAL {every} * i)::DATE AS ts,
            (5000 * (1 + 0.5 * cos(2 * pi() * dayofyear(ts) / 365)) * if(i = 40, 1.4, 1) + hash(i) % 200)::INT AS count
        FROM range({bins}) AS r(i)""")
    assert rows(STRONG.format("")) == rows("SELECT ts, 'surge' FROM counts LIMIT 1 OFFSET 40")


class TestHolidays:
    @pytest.fixture(autouse=True)
    def counts(self, daily):
        """Holidays halve the counts, and the day after Thanksgiving is quiet too. One Labor Day is like any Monday."""
        after = np.array([d.month == 11 and d.weekday() == 4 and 23 <= d.day <= 29 for d in DATES])
        usual = HOLIDAY & (np.array(DATES) != date(2026, 9, 7))
        storm = np.array(DATES) == date(2025, 3, 12)
        daily(noisy(5000 * weekdays(DAYS) * np.where(usual | storm, 0.5, 1) * np.where(after, 0.7, 1)))

    EXPECTED = ((date(2025, 3, 12), "drop"), (date(2026, 9, 7), "surge"))

    def test_left_out_they_are_events(self, rows):
        assert len(rows(STRONG.format(""))) > 40

    @pytest.mark.parametrize("country", ["US", "us", "United States"])
    def test_of_a_country_are_expected(self, country, rows):
        assert tuple(rows(STRONG.format(f", holidays => '{country}'"))) == self.EXPECTED

    def test_from_a_table_are_expected(self, con, rows):
        con.execute("CREATE TABLE days (date DATE, name VARCHAR)")
        con.executemany("INSERT INTO days VALUES (?, ?)", list(holidays.US(years=range(2024, 2028)).items()))
        for given in ("days", "'days'", "'FROM days'"):
            assert tuple(rows(STRONG.format(f", holidays => {given}"))) == self.EXPECTED

    def test_a_stored_model_expects_those_to_come(self, rows, value):
        rows("CREATE TABLE model AS FROM mmpp_fit(counts, holidays => 'US', until => '2027-07-01')")
        ratio = "SELECT observed / expected FROM {} WHERE ts = '2027-09-06'"
        assert value(ratio.format("mmpp_score(counts, model => model)")) == pytest.approx(1, abs=0.12)
        assert value(ratio.format("mmpp_monitor(counts, model => model)")) == pytest.approx(1, abs=0.12)


def test_ranges_of_holidays_are_expected(daily, rows):
    closed = np.array([d.month == 8 and 5 <= d.day < 19 for d in DATES])
    daily(noisy(5000 * weekdays(DAYS) * np.where(closed, 0.4, 1)))
    rows("""CREATE TABLE breaks AS SELECT make_date(year, 8, 5) AS start_time, make_date(year, 8, 19) AS end_time,
        'summer' AS name FROM range(2024, 2028) AS r(year)""")
    assert len(rows(STRONG.format(""))) == 4
    assert rows(STRONG.format(", holidays => breaks")) == []


def test_an_hourly_holiday_has_no_rush_hour(hourly, rows):
    hours = np.arange(730 * 24)
    hourly(noisy(np.where(HOLIDAY[hours // 24], 100, rhythm(hours, 400)), 0.05))
    assert len(rows(STRONG.format(""))) > 20
    assert rows(STRONG.format(", holidays => 'US'")) == []


def test_covariates_explain_counts_and_a_missing_one_loses_no_bin(daily, rows, value):
    rng = np.random.default_rng(3)
    rain = rng.exponential(8, 500) * (rng.random(500) < 0.1)
    mean = 3000 * weekdays(np.arange(500)) * np.exp(-0.05 * rain)
    rain[200], mean[200] = np.nan, 3000
    rain[300], mean[300] = 0, 0.5 * 3000 * 0.6
    daily(noisy(mean), rain=rain)
    assert len(rows(STRONG.format(""))) > 5
    assert rows(STRONG.format(", covariates => ['rain']")) == [(day(300), "drop")]
    unknown = f"FROM mmpp_score(counts, covariates => rain) WHERE ts = '{day(200)}'"
    assert value(f"SELECT observed / expected {unknown}") == pytest.approx(1, abs=0.15)


def test_counts_out_of_an_exposure_are_judged_as_shares(daily, rows):
    rng = np.random.default_rng(4)
    requests = rng.integers(20_000, 40_000, 200)
    requests[[50, 90]] = 300_000, 0
    daily(rng.binomial(requests, np.where(np.arange(200) == 120, 0.02, 0.01)), requests=requests)
    assert rows(STRONG.format(", exposure_col => 'requests'")) == [(day(120), "surge")]


@pytest.mark.parametrize("unit", [1e-6, 0.013, 1234.567])
def test_amounts_give_the_same_events_in_any_unit(unit, hourly, rows):
    hours = np.arange(8 * 168)
    amounts = rhythm(hours) * np.random.default_rng(5).lognormal(0, 0.1, len(hours)) * np.where(hours // 3 == 205, 2, 1)
    query = "SELECT start_time, end_time, score, observed / {0}, expected / {0} FROM mmpp_detect(counts)"
    hourly(amounts)
    [plain] = rows(query.format(1))
    hourly(amounts * unit)
    [scaled] = rows(query.format(unit))
    assert plain[3] == pytest.approx(amounts[615:618].sum())
    assert (scaled[:2], scaled[2:]) == (plain[:2], pytest.approx(plain[2:], rel=1e-6))


def test_until_shows_a_feed_that_went_silent_and_drops_unfinished_bins(hourly, events, value):
    hourly(noisy(rhythm(np.arange(6 * 168))))
    assert events("counts, missing => 'zero'") == []
    assert events("counts, missing => 'zero', until => '2024-02-13 12:30'") == [("drop", 1008, 1008 + 36)]
    assert value("SELECT max(ts) FROM mmpp_score(counts, until => '2024-02-01 12:30')") == datetime(2024, 2, 1, 11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("holidays => 'XX'", "no known country.*'US'"),
        ("holidays => 'AU-XYZ'", "no known region.*'AU-VIC'"),
        ("covariates => ['sky']", '"sky".*text'),
        ("covariates => ['one']", '"one" is always 1.*Leave it out'),
        ("covariates => ['wind']", "'wind' names no column"),
        ("exposure_col => 'one', family => 'share'", "2024-01-01.*more than its exposure.*family => 'count'"),
        ("family => 'share'", "needs successes out of trials.*exposure_col"),
    ],
)
def test_bad_effects_name_the_cause_and_remedy(arguments, message, daily, rows):
    daily(noisy(np.full(100, 50.0)), sky=["clear", "grey"] * 50, one=np.ones(100))
    with pytest.raises(duckdb.Error, match=f"mmpp_detect: .*{message}"):
        rows(f"FROM mmpp_detect(counts, by => [], {arguments})")
