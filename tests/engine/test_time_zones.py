"""Every zone that DuckDB can be set to gives the days and hours that DuckDB itself gives."""

import duckdb
import numpy as np
import pytest

import duckevents
from duckevents.engine import time_zones
from duckevents_udfs.data import zones
from duckevents_udfs.data.clock import DAY, HOUR, MINUTE, YEAR, Clock

pytestmark = pytest.mark.sql


def wall_by_duckdb(times, zone):
    query = "SELECT epoch_us(timezone(?, make_timestamptz(unnest(?))))"
    return [wall for (wall,) in duckdb.connect().execute(query, [zone, list(map(int, times))]).fetchall()]


def test_names_of_icu_s_own_have_duckdb_s_offsets():
    names = [name for (name,) in duckdb.sql("SELECT name FROM pg_timezone_names()").fetchall()]
    unknown = {name for name in names if zones.standard_name(name) is None}
    assert all(name.startswith("SystemV/") and name.endswith("DT") for name in unknown)
    times = np.round(np.arange(40, 54, 0.3)) * YEAR + np.arange(47) * 40 * DAY % (360 * DAY)
    for name in set(names) - unknown:
        if zones.standard_name(name) != name:
            assert list(zones.to_wall(times, name)) == wall_by_duckdb(times, name), name


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "Pacific/Apia"])
@pytest.mark.parametrize("year", [1700, 2011, 2040, 2499, 7000])
def test_wall_clock_is_duckdb_s_in_any_year(zone, year):
    times = (year - 1970) * YEAR + np.arange(0, 400 * DAY, 30 * MINUTE)
    wall = zones.to_wall(times, zone)
    assert list(wall) == wall_by_duckdb(times, zone)
    # The clocks first show each of these readings at the time found, or jump past it then.
    readings = wall[0] + np.arange(0, 390 * DAY, 30 * MINUTE)
    assert np.array_equal(zones.from_wall(readings, zone), times[np.maximum.accumulate(wall).searchsorted(readings)])


def test_no_times_and_unknown_times_pass_through():
    clock = Clock("TIMESTAMPTZ", "+05:30")
    assert not len(clock.to_wall(np.empty(0)))
    assert np.array_equal(clock.to_wall(np.array([np.nan, 0, np.inf])), [np.nan, 5.5 * HOUR, np.inf], equal_nan=True)


DAYS = """
    WITH c AS (
        SELECT TIMESTAMPTZ '2040-01-01' AS since, ts, CASE WHEN ts::DATE = '2040-07-04' THEN 90 ELSE 10 END AS count
        FROM range(TIMESTAMPTZ '2040-06-01', TIMESTAMPTZ '2040-08-01', INTERVAL 30 MINUTE) AS r(ts)
    )
    SELECT start_time::TIMESTAMP::VARCHAR, observed FROM threshold_detect(c, by => 'since', every => '1 day' {})
    WHERE direction = 'surge'
"""


@pytest.mark.parametrize("zone", ["PST", "ist", "GMT+05:30", "GMT-8", "Etc/Unknown", "Europe/London"])
@pytest.mark.parametrize("argument", ["", ", tz => '{}'"])
def test_days_start_at_the_connection_s_midnight(zone, argument):
    con = duckevents.connect()
    try:
        con.execute(f"SET TimeZone = '{zone}'")
    except duckdb.NotImplementedException:
        pytest.skip("this DuckDB takes no offset as a zone")
    assert con.execute(DAYS.format(argument.format(zone))).fetchall() == [("2040-07-04 00:00:00", 48 * 90)]


def test_zone_without_rules_here_is_refused_by_name():
    con = duckevents.connect().execute("SET TimeZone = 'SystemV/EST5EDT'")
    with pytest.raises(duckdb.Error, match="'SystemV/EST5EDT' is not in the IANA database"):
        con.execute(DAYS.format("").replace("by => 'since'", "by => []")).fetchall()


@pytest.fixture
def following():
    """Sets where offsets come from, for one test."""
    yield zones.follow
    zones.follow(time_zones.offsets)


@pytest.mark.parametrize("zone", ["America/Vancouver", "America/Winnipeg", "America/Havana", "Africa/Casablanca"])
def test_zones_whose_rules_changed_lately_are_duckdb_s(zone):
    duckevents.connect().close()
    times = np.arange(56 * YEAR, 58 * YEAR, HOUR)
    assert list(zones.to_wall(times, zone)) == wall_by_duckdb(times, zone)


def test_the_database_s_offsets_overrule_python_s_to_the_second(following):
    following(lambda zone, seconds: np.where(seconds >= 1_000_001, 3600, 0))
    times = np.array([1_000_000e6, 1_000_001e6])
    assert list(zones.to_wall(times, "Europe/Paris") - times) == [0, HOUR]


def test_a_zone_that_the_database_lacks_comes_from_tzdata(following):
    following(lambda zone, seconds: None)
    times = np.arange(50 * YEAR, 51 * YEAR, HOUR)
    assert list(zones.to_wall(times, "Europe/Paris")) == wall_by_duckdb(times, "Europe/Paris")


@pytest.mark.parametrize(
    ("zone", "hours"), [("Z", 0), ("+05:30", 5.5), ("UTC+05:30", 5.5), ("-08:00", -8), ("GMT+1", 1), ("+00:00", 0)]
)
def test_spark_s_offsets_have_names_that_duckdb_takes(zone, hours):
    con = duckdb.connect().execute("SET TimeZone = ?", [time_zones.duckdb_name(zone)])
    offsets = "SELECT DISTINCT timezone(to_timestamp(s)) FROM range(600000000, 2000000000, 5000000) r(s)"
    assert con.execute(offsets).fetchall() == [(3600 * hours,)]
