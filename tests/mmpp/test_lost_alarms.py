"""A monitor never goes quiet: rows that are late, early or odd, series that change, and mutes."""

from datetime import datetime

import numpy as np
import pyarrow as pa
import pytest
from scipy import signal

from duckevents import DuckEventsWarning
from tests.mmpp.conftest import MONDAY, day, noisy, poisson, rhythm, weekdays

OUTAGE = datetime(2024, 4, 9)


@pytest.fixture
def step(hourly, rows):
    """Fits 14 weeks of hours. Gives a function that runs a step on some rows, and gives its alarms' starts."""
    hours = np.arange(16 * 168)
    hourly(poisson(rhythm(hours, 200)) * (hours // 24 != 99))
    rows("CREATE TABLE model AS FROM mmpp_fit(counts, until => '2024-04-08')")

    def run(source, arguments=""):
        rows(f"CREATE OR REPLACE TABLE arrived AS {source}")
        rows(f"CREATE OR REPLACE TABLE judged AS FROM mmpp_monitor(arrived, model => model{arguments})")
        rows(f"CREATE OR REPLACE TABLE model AS FROM mmpp_update(arrived, model => model{arguments})")
        return [start for (start,) in rows("SELECT DISTINCT alarm_start FROM judged WHERE alarm_id > 0")]

    return run


def test_an_alarm_keeps_its_start_from_step_to_step(step):
    assert OUTAGE in step("FROM counts WHERE ts < '2024-04-09 12:00'")
    assert step("FROM counts WHERE ts < '2024-04-09 20:00'") == [OUTAGE]


def test_a_row_dated_a_year_ahead_blinds_nothing(step):
    with pytest.warns(DuckEventsWarning, match="2025-04-08.*far past the end of its model"):
        step("FROM counts WHERE ts < '2024-04-09' UNION ALL SELECT '2025-04-08 10:00', 12")
    assert OUTAGE in step("FROM counts WHERE ts::DATE = '2024-04-09'")


def test_a_series_that_resumes_after_a_long_gap_is_judged_with_all_its_rows(step, rows):
    for hour in range(3):
        step(f"FROM counts WHERE ts = '2024-04-20 0{hour}:00'")
    assert rows("SELECT count(observed) FROM judged") == [(3,)]


def test_rows_that_the_model_has_passed_by_are_named(step):
    step("FROM counts WHERE ts::DATE IN ('2024-04-08', '2024-04-10')")
    with pytest.warns(DuckEventsWarning, match="rows from 2024-04-09.*moved past them"):
        step("FROM counts WHERE ts < '2024-04-12'")


def test_a_file_that_comes_a_night_late_is_judged(step):
    step("FROM counts WHERE ts < '2024-04-09'", ", until => '2024-04-10'")
    assert OUTAGE in step("FROM counts WHERE ts < '2024-04-11'", ", until => '2024-04-11'")


def test_a_few_evenly_spaced_rows_are_no_other_bin_width(step, rows):
    step("FROM counts WHERE ts::DATE = '2024-04-08' AND hour(ts) IN (9, 11, 13, 15)")
    assert rows("SELECT count(observed) FROM judged") == [(4,)]


@pytest.mark.parametrize("metric", ["", ", metric => 'sum(count)'"])
@pytest.mark.parametrize("late", ["hour(ts) % 2 = 1 AND hour(ts) < 20", "hour(ts) < 6"])
def test_late_rows_of_an_open_bin_are_added_once(metric, late, step, rows, value):
    arguments = f", every => '1 day'{metric}"
    rows(f"CREATE OR REPLACE TABLE model AS FROM mmpp_fit(counts, until => '2024-04-08'{arguments})")
    today = "FROM counts WHERE ts::DATE = '2024-04-08' AND hour(ts) < 22"
    for source in (f"{today} AND NOT ({late})", f"{today} AND {late}", f"{today} AND {late}"):
        step(source, arguments)
    step("FROM counts WHERE ts >= '2024-04-08 22:00' AND ts < '2024-04-10'", arguments)
    total = value("SELECT sum(count) FROM counts WHERE ts::DATE = '2024-04-08'")
    assert value("SELECT observed FROM judged WHERE ts = '2024-04-08'") == total


def test_muted_bins_raise_no_alarm_and_teach_nothing(step, rows, value):
    rows("CREATE TABLE works AS SELECT DATE '2024-04-09' AS start_time, DATE '2024-04-10' AS end_time")
    after = "SELECT expected, alarm_id FROM mmpp_monitor({}, model => model{}) WHERE ts >= '2024-04-10'"
    rows("CREATE VIEW without AS FROM counts WHERE ts::DATE != '2024-04-09'")
    assert rows(after.format("counts", ", mute => works")) == rows(after.format("without", ""))
    assert OUTAGE not in step("FROM counts", ", mute => works")
    assert value("SELECT count(observed) FROM judged WHERE ts::DATE = '2024-04-09'") == 24


def test_holidays_can_be_changed_and_the_alarms_count_on(step, rows, value):
    step("FROM counts WHERE ts < '2024-04-11'")
    last = value("SELECT max(alarm_id) FROM judged")
    rows("""CREATE TABLE days AS SELECT DATE '2024-04-15' AS date;
        UPDATE counts SET count = 0 WHERE ts::DATE IN ('2024-04-15', '2024-04-18')""")
    with pytest.warns(DuckEventsWarning, match="fitted to no holiday, so holidays are muted"):
        starts = step("FROM counts", ", holidays => days")
    assert datetime(2024, 4, 18) in starts and datetime(2024, 4, 15) not in starts
    assert value("SELECT min(alarm_id) FROM judged") == last + 1


def test_a_young_series_that_turns_negative_becomes_a_measure(hourly, rows, value):
    values = np.random.default_rng(0).normal(9, 1, 500).round() - 12 * (np.arange(500) == 60)
    hourly(values)
    rows("CREATE TABLE model AS FROM mmpp_fit(counts, until => '2024-01-03')")
    with pytest.warns(DuckEventsWarning, match="is negative.*next fit"):
        assert (datetime(2024, 1, 3, 12),) in rows("SELECT alarm_start FROM mmpp_monitor(counts, model => model)")
    assert value("SELECT family FROM mmpp_update(counts, model => model)") == "measure"


@pytest.mark.parametrize(("weekday", "before", "after"), [(6, 1200, 0), (0, 0, 900)])
def test_a_weekday_that_closes_or_opens_is_adopted(weekday, before, after, daily, rows):
    days = np.arange(728)
    mean = np.where(days % 7 == weekday, np.where(days < 400, before, after), 1000 * weekdays(days))
    daily(noisy(mean * np.where(days == 653, 0.6, 1)))
    alarmed = [ts for (ts,) in rows("SELECT ts FROM mmpp_monitor(counts, since => '2024-12-30') WHERE alarm_id > 0")]
    assert day(653) in alarmed
    assert sum(ts.weekday() == weekday for ts in alarmed if ts > day(450)) <= 5


def test_a_jump_in_a_wandering_metric_is_an_alarm_at_once_that_ends_with_it(con, rows):
    rng = np.random.default_rng(0)
    values = signal.lfilter([1], [1, -0.995], rng.normal(size=14_400)) + rng.normal(0, 0.5, 14_400)
    values[13_000:13_006] += 30 * np.sign(values[12_999])
    con.register("metric", pa.table({"ts": MONDAY + np.arange(14_400).astype("timedelta64[m]"), "value": values}))
    [(start, bins)] = (
        rows("""SELECT alarm_start, count(*) FROM mmpp_monitor(metric, since => '2024-01-08', alarms_per_year => 52)
        WHERE alarm_start BETWEEN '2024-01-10 00:00' AND '2024-01-10 01:00' GROUP BY ALL""")
    )
    assert start == datetime(2024, 1, 10, 0, 40)
    assert 6 <= bins <= 20


def test_a_small_budget_is_kept(rows, value):
    rows("""CREATE TABLE counts AS FROM simulate_counts(series => 60, weeks => 208, every => '1 day', rate => 900,
        dispersion => 0.01, events_per_day => 0)""")
    call = "mmpp_monitor(counts, since => '2026-12-28', alarms_per_year => 1)"
    assert value(f"SELECT count(DISTINCT (series, alarm_id)) / 60 FROM {call} WHERE alarm_id > 0") == pytest.approx(
        1, abs=0.4
    )


def test_times_as_text_are_monitored_since_a_date(rows):
    rows("CREATE TABLE counts AS SELECT ts, count FROM simulate_counts(weeks => 4)")
    query = "SELECT ts, expected FROM mmpp_monitor('SELECT {} AS ts, count FROM counts', since => '2024-01-22')"
    assert rows(query.format("ts::VARCHAR")) == rows(query.format("ts")) != []
