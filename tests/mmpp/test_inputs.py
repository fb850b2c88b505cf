"""Calendars, gaps and the inputs that have broken other detectors."""

from datetime import date, datetime

import duckdb
import numpy as np
import pytest

from benchmarks.counts_protocols import PAPER_MODEL
from duckevents import DuckEventsWarning
from duckevents_udfs.data.timegrid import sums
from tests.mmpp.conftest import poisson, rhythm

WEEKS = np.arange(8 * 168)
MODELS = pytest.mark.parametrize("model", ["noise => 'auto'", PAPER_MODEL], ids=["default", "paper"])


@pytest.fixture
def local_habits(rows):
    """A year of hourly counts in New York that rise at 9 by the local clock, with a little noise."""
    rows("""
        CREATE TABLE zoned AS
        SELECT ts, (CASE WHEN hour(timezone('America/New_York', ts)) BETWEEN 9 AND 16 THEN 5000 ELSE 400 END
            + hash(ts) % 31)::INT AS count
        FROM range(TIMESTAMPTZ '2024-01-01 05:00:00+00', TIMESTAMPTZ '2024-12-30 05:00:00+00', INTERVAL 1 HOUR) r(ts);
        CREATE TABLE wall AS SELECT timezone('America/New_York', ts) AS ts, count FROM zoned;
    """)


@pytest.mark.usefixtures("local_habits")
class TestClockChanges:
    @pytest.mark.parametrize("every", ["NULL", "'2 hours'", "'1 day'"])
    def test_no_event_with_the_right_zone(self, every, rows):
        assert rows(f"FROM mmpp_detect(zoned, tz => 'America/New_York', every => {every})") == []

    def test_zone_defaults_to_the_connections(self, rows, value):
        assert rows("FROM mmpp_detect(zoned)")
        rows("SET TimeZone = 'America/New_York'")
        assert rows("FROM mmpp_detect(zoned)") == []
        assert value("SELECT count(*) FROM mmpp_score(zoned)") == 364 * 24

    def test_local_days_are_bins(self, rows, value):
        rows("SET TimeZone = 'America/New_York'")
        rows("CREATE TABLE daily AS SELECT date_trunc('day', ts) AS ts, sum(count) AS count FROM zoned GROUP BY 1")
        assert value("SELECT count(*) FROM mmpp_score(daily) JOIN daily USING (ts) WHERE p_event < 0.5") == 364

    @pytest.mark.parametrize("more", ["", ", every => '1 hour'", ", missing => 'zero', tz => 'America/New_York'"])
    def test_wall_clock_hour_may_be_absent_or_come_twice(self, more, rows):
        assert rows(f"FROM mmpp_detect(wall{more})") == []
        [(observed, expected)] = rows(
            f"SELECT observed, expected FROM mmpp_score(wall{more}) WHERE ts = '2024-11-03 01:00'"
        )
        assert observed == pytest.approx(expected, rel=0.1) == pytest.approx(830, rel=0.1)


@MODELS
def test_null_and_nan_are_unobserved_and_still_expected(model, hourly, rows):
    hourly(np.where(WEEKS % 17 == 3, np.nan, poisson(rhythm(WEEKS))))
    rows("UPDATE counts SET count = 'nan' WHERE ts = '2024-01-10 12:00'")
    query = f"SELECT count(*), min(expected) > 0, count(excess) FROM mmpp_score(counts, {model}) WHERE observed IS NULL"
    assert rows(query) == [(80, True, 0)]


@pytest.mark.parametrize("rate", [4, 5000])
def test_absent_rows_are_an_outage_only_if_missing_is_zero(rate, hourly, rows, events):
    hourly(poisson(rhythm(WEEKS, rate)))
    rows("DELETE FROM counts WHERE ts >= '2024-01-23 09:00' AND ts < '2024-01-24 18:00'")
    assert events() == []
    [(direction, *span)] = events("counts, missing => 'zero'")
    assert (direction, span) == ("drop", pytest.approx([22 * 24 + 9, 23 * 24 + 18], abs=1))


def test_each_series_starts_at_its_own_first_row(rows):
    rows("CREATE TABLE c AS FROM simulate_counts(series => 2) WHERE series = 1 OR ts >= '2024-01-17 05:00'")
    starts = rows("SELECT min(ts) FROM mmpp_score(c, missing => 'zero') GROUP BY series ORDER BY series")
    assert starts == [(datetime(2024, 1, 1),), (datetime(2024, 1, 17, 5),)]


@MODELS
@pytest.mark.parametrize("weeks", [2, 8])
def test_one_count_among_zeros_is_one_event(model, weeks, hourly, events):
    hourly(999.0 * (np.arange(weeks * 168) == 250))
    assert events(f"counts, {model}") == [("surge", 250, 251)]


@MODELS
@pytest.mark.parametrize("constant", [0, 1, 7, 1e9])
def test_constant_series_has_no_events(model, constant, hourly, events):
    hourly(np.full(4 * 168, float(constant)))
    assert events(f"counts, {model}") == []


def test_constant_series_leaves_hundreds_of_others_unchanged(rows):
    rows(
        "CREATE TABLE c AS "
        "FROM simulate_counts(series => 200, weeks => 8, every => '1 day', duration => '1 day', rate => 90)"
    )
    before = rows("FROM mmpp_detect(c) WHERE series <> 7")
    rows("UPDATE c SET count = 5 WHERE series = 7")
    assert rows("FROM mmpp_detect(c)") == before != []


@pytest.mark.parametrize("period", ["week", "day"])
def test_skipped_nightly_job_is_one_drop(period, hourly, events):
    hourly(poisson(500.0 * (WEEKS % 24 == 2) * (WEEKS // 24 != 30)))
    [(direction, start, end)] = events(f"counts, period => '{period}'")
    assert (direction, start, end) == ("drop", 30 * 24 + 2, 30 * 24 + 3)


@MODELS
def test_counts_near_a_billion(model, hourly, events):
    hourly(poisson(rhythm(WEEKS, 1e9) * np.where(WEEKS // 3 == 200, 1.01, 1)))
    assert ("surge", 600, 603) in events(f"counts, {model}")[:9]


@MODELS
def test_huge_spike_does_not_hide_a_modest_one_at_the_same_slot(model, hourly, events):
    hourly(poisson(rhythm(WEEKS)) + 1e7 * (WEEKS == 350) + 90 * (WEEKS == 350 + 168))
    assert {("surge", 350, 351), ("surge", 518, 519)} <= set(events(f"counts, {model}"))


@pytest.mark.parametrize(("rate", "weeks"), [(30, 52), (1e6, 52), (1e4, 4)])
def test_steady_growth_is_no_event(rate, weeks, hourly, events):
    hours = np.arange(weeks * 168)
    hourly(poisson(rhythm(hours, rate) * 1.03 ** (hours / 168)))
    assert events() == []


def test_excluded_holidays_leave_the_baseline_alone_and_are_still_scored(hourly, rows, value, events):
    mondays = [7, 14, 21, 28, 35, 42]
    hourly(poisson(rhythm(WEEKS) * np.where(np.isin(WEEKS // 24, mondays), 0.2, 1)))
    rows(f"CREATE TABLE h AS SELECT DATE '2024-01-01' + unnest({mondays}) AS start_time, start_time AS end_time")
    monday = "SELECT avg(rate) FROM mmpp_profile(counts{}) WHERE day = 1"
    assert value(monday.format(", exclude => h")) == pytest.approx(50, rel=0.03)
    assert [event[0] for event in events("counts, exclude => h, threshold => 0.9")] == ["drop"] * 6


def test_exclusions_with_a_key_apply_to_their_own_series(rows):
    rows("CREATE TABLE c AS FROM simulate_counts(series => 2)")
    rows("CREATE TABLE h AS SELECT 2 AS series, TIMESTAMP '2024-01-08' AS start_time, DATE '2024-01-20' AS end_time")
    changed = "SELECT DISTINCT series FROM (FROM mmpp_profile(c, exclude => h) EXCEPT FROM mmpp_profile(c))"
    assert rows(changed) == [(2,)]


@pytest.mark.parametrize("every", ["NULL", "'1 hour'"])
@pytest.mark.parametrize("shift", ["to_seconds((hash(ts) % 41)::INT - 20)", "INTERVAL '42 minutes 53 seconds'"])
def test_stamps_off_the_grid_or_jittered_are_binned(shift, every, hourly, rows):
    hourly(poisson(rhythm(WEEKS)))
    rows(f"CREATE TABLE moved AS SELECT ts + {shift} AS ts, count FROM counts")
    assert rows(f"SELECT observed FROM mmpp_score(moved, every => {every})") == rows("SELECT count FROM counts")


def test_raw_rows_are_counted_and_part_bins_at_the_ends_are_no_drop(hourly, rows, events):
    hourly(poisson(rhythm(WEEKS[:-10], 100) * np.where(WEEKS[:-10] == 400, 0, 1)))
    rows("""CREATE TABLE raw AS SELECT ts + to_seconds(3600 * i // count) AS ts
        FROM (SELECT *, unnest(range(count::INT)) AS i FROM counts)""")
    assert rows("SELECT observed FROM mmpp_score(raw, every => INTERVAL 1 HOUR)") == rows("SELECT count FROM counts")
    rows("DELETE FROM raw WHERE ts > (SELECT max(ts) - INTERVAL 50 MINUTES FROM raw)")
    assert events("raw, every => '1 hour'") == [("drop", 400, 401)]


def test_summed_bin_with_missing_parts_is_expected_to_be_smaller(hourly, rows, events):
    hourly(np.where(WEEKS // 3 == 100, np.nan, poisson(np.full(len(WEEKS), 500))))
    rows("DELETE FROM counts WHERE ts BETWEEN '2024-02-01 01:00' AND '2024-02-01 04:00'")
    assert events("counts, every => '6 hours'") == []


def test_daily_dates_with_a_weekly_period(rows):
    rows("""CREATE TABLE d AS SELECT ts::DATE AS date, count + 2000 * (ts = '2024-03-06')::INT AS y
        FROM simulate_counts(weeks => 30, every => '1 day', rate => 1000, dispersion => 0.005, events_per_day => 0)""")
    assert rows("SELECT start_time, end_time FROM mmpp_detect(d)") == [(date(2024, 3, 6), date(2024, 3, 7))]


def test_monthly_counts_with_a_yearly_period(rows):
    rows("""CREATE TABLE m AS SELECT ts::DATE AS ts, 1000 + 100 * month(ts) + 900 * (ts = '2019-05-01')::INT AS count
        FROM range(DATE '2015-01-01', DATE '2024-01-01', INTERVAL 1 MONTH) AS r(ts)""")
    found = rows("SELECT start_time, end_time FROM mmpp_detect(m, period => '1 year')")
    assert found == [(date(2019, 5, 1), date(2019, 6, 1))]


@pytest.mark.parametrize(("time", "period"), [("ts", "'10 hours'"), ("epoch(ts) / 36000", "1")])
def test_any_period_that_is_a_multiple_of_the_bin(time, period, hourly, rows):
    hourly(poisson(np.where(WEEKS % 10 == 0, 300, 20) + 100 * (WEEKS == 505)))
    rows(f"CREATE VIEW v AS SELECT {time} AS t, count FROM counts")
    assert rows(f"SELECT round(excess / 100), direction FROM mmpp_detect(v, period => {period})") == [(1, "surge")]


def test_short_series_is_skipped_with_a_warning(rows):
    rows("CREATE TABLE c AS FROM simulate_counts(series => 2) WHERE series = 1 OR ts < '2024-01-14'")
    with pytest.warns(DuckEventsWarning, match="series = 2: too short.*two periods"):
        assert rows("SELECT DISTINCT series FROM mmpp_score(c, period => 'week')") == [(1,)]


@pytest.mark.parametrize(("hours", "period"), [(336, "1 week"), (335, "1 day"), (48, "1 day"), (30, "1 hour")])
def test_short_series_falls_back_on_the_day_or_on_no_period(hours, period, hourly, value):
    hourly(poisson(rhythm(np.arange(hours))))
    assert value("SELECT period FROM mmpp_fit(counts)") == period


def test_a_marker_among_counts_is_named(hourly, rows):
    hourly(np.where(WEEKS % 50 == 7, -1, poisson(rhythm(WEEKS))))
    with pytest.warns(DuckEventsWarning, match=r'counts but for -1.*NULLIF\("count", -1\)'):
        rows("FROM mmpp_detect(counts)")


@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        (
            "SELECT ts, if(hour(ts) = 5, -1, count) AS count FROM counts",
            ", family => 'count'",
            "2024-01-01 05:00:00, -1, is negative.*family => 'measure'",
        ),
        ("SELECT ts, count + 0.5 AS count FROM counts", f", {PAPER_MODEL}", "fractional count.*round"),
        ("SELECT ts, 'many' AS count FROM counts", "", "holds text"),
        ("SELECT ts, 'inf'::DOUBLE AS count FROM counts", "", "infinite"),
        ("FROM counts UNION ALL FROM counts", "", "repeated times.*by =>.*every"),
        ("FROM counts UNION ALL (FROM counts LIMIT 1)", "", "repeated times.*2024-01-01 00:00"),
        ("SELECT if(hour(ts) = 5, NULL, ts) AS ts, count FROM counts", "", '"ts" has 56 NULL'),
        ("SELECT ts + to_seconds(hash(ts) % 3600) AS ts, count FROM counts", "", "not evenly spaced.*every"),
        ("FROM counts UNION ALL SELECT TIMESTAMP '1900-01-01', 1", "", "1900-01-01.*limit of 200,000.*stray"),
        ("FROM counts", ", every => '1 millisecond'", "limit of 10,000,000 bins"),
        ("FROM counts LIMIT 335", ", period => 'week'", "under two periods"),
        ("SELECT ts FROM counts", "", "value_col.*every"),
        (
            "SELECT ts, (1000 * count + hour(ts))::INT AS riders FROM counts",
            ", every => '1 hour', by => []",
            "one row.*value_col",
        ),
        ("SELECT epoch(ts) AS t, count FROM counts", "", "holds numbers.*period"),
        ("FROM counts", ", value_col => 'cars'", "'cars' names no column"),
        ("FROM counts", ", period => 'fortnight'", "period => 'fortnight' is not valid"),
        ("FROM counts", ", period => '90 minutes'", "not a multiple of the bin width, 1 hour"),
        ("FROM counts", ", tz => 'Mars/Olympus'", "time zone"),
        ("FROM counts", ", exclude => counts", 'exclude has no column "start_time"'),
    ],
)
def test_bad_input_names_the_cause_and_remedy(source, arguments, message, hourly, rows):
    hourly(poisson(rhythm(WEEKS)))
    with pytest.raises(duckdb.Error, match=f"mmpp_detect: .*{message}"):
        rows(f"WITH v AS ({source}) FROM mmpp_detect(v{arguments})")


@pytest.mark.filterwarnings("error::duckevents.DuckEventsWarning")
@pytest.mark.parametrize("seed", range(100, 105))
def test_erratic_counts_are_not_taken_for_a_clock_change(seed, rows):
    simulated = f"simulate_counts(weeks => 52, rate => 1000, dispersion => 1, events_per_day => 0, seed => {seed})"
    assert len(rows(f"FROM mmpp_detect('FROM {simulated}')")) <= 2


@pytest.mark.parametrize(
    ("time", "period"),
    [
        ("TIMESTAMP '2024-03-01 00:07' + range * INTERVAL 1 HOUR", "auto"),
        ("TIMESTAMPTZ '2024-03-01 00:00:00+00' + range * INTERVAL 1 HOUR", "auto"),
        ("DATE '1969-03-01' + range::INTEGER", "auto"),
        ("3 + 5 * range", 50),
        ("range / 10", 2),
    ],
)
def test_a_whole_grid_is_scored_as_if_it_had_been_binned(time, period, rows, monkeypatch):
    rows(f"""
        SET TimeZone = 'America/New_York';
        CREATE TABLE whole AS SELECT {time} AS ts, nullif(20 + hash(range) % 9, 23)::INTEGER AS count
        FROM range(700) ORDER BY hash(range, 1)""")
    query = f"SELECT COLUMNS(*)::VARCHAR FROM mmpp_score(whole, period => {period!r})"
    direct = rows(query)
    monkeypatch.setattr(sums, "_as_they_are", lambda *_: None)
    assert rows(query) == direct
