"""`holidays` as a list of countries and tables."""

import duckdb
import numpy as np
import pytest

import duckevents
from duckevents_udfs.data import holidays
from tests.mmpp.conftest import day, poisson

FIRST = 19723  # 2024-01-01, the first day of the counts
LIST = "['US', 'DE-BY', 'closures', 'fairs']"


@pytest.fixture(autouse=True)
def shop(con, daily):
    """Two years in which trade halves on two countries' holidays and on closures, and doubles at fairs."""
    mean = np.full(700, 1000.0)
    for code in ("US", "DE-BY"):
        mean[[first - FIRST for first, _, _ in holidays.between(code, FIRST, FIRST + 699) if first < FIRST + 700]] = 500
    mean[[70, 205, 430]], mean[[100, 101, 260, 261]] = 500, 2000
    daily(poisson(mean))
    con.execute("CREATE TABLE closures AS SELECT unnest(?) AS date, 'shut' AS name", [[*map(day, (70, 205, 430, 770))]])
    con.execute(
        "CREATE TABLE fairs AS SELECT unnest(?) AS start_time, start_time + 2 AS end_time, 'fair' AS holiday",
        [[*map(day, (100, 260, 780))]],
    )


def test_days_of_every_item_are_expected(value):
    events = "SELECT count(*) FROM mmpp_detect('counts', holidays => {}) WHERE score > 6"
    assert value(events.format(LIST)) == 0
    assert value(events.format("['US', 'DE-BY']")) >= 5
    assert value(events.format("['US', 'closures', 'fairs']")) >= 10


def test_list_of_one_or_none_is_as_without_a_list(rows):
    scores = "FROM mmpp_score('counts', holidays => {})"
    for listed, plain in (("['US']", "'US'"), ("['closures', 'closures']", "'closures'"), ("[]", "NULL")):
        assert rows(scores.format(listed)) == rows(scores.format(plain))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("again", ["", ", holidays => ['fairs', 'de-BY', 'closures', 'US']"])
def test_stored_model_knows_the_countries_later_years(con, rows, again):
    con.execute(f"CREATE TABLE fitted AS FROM mmpp_fit('counts', holidays => {LIST}, until => '{day(690)}')")
    con.execute("CREATE TABLE model AS FROM mmpp_update('counts', model => 'fitted')")
    call = f"mmpp_forecast('counts', model => 'model', horizon => '1 year'{again})"
    found = dict(rows(f"SELECT ts::VARCHAR, expected FROM {call}"))
    days = ("2026-06-04", "2026-11-26", str(day(770)), str(day(780)), "2026-08-05")
    assert [found[date] for date in days] == pytest.approx([500, 500, 500, 2000, 1000], rel=0.12)


def test_stored_model_refuses_other_countries(con):
    con.execute(f"CREATE TABLE model AS FROM mmpp_fit('counts', holidays => {LIST})")
    with pytest.raises(duckdb.Error, match="fitted with other holidays"):
        con.execute("FROM mmpp_score('counts', model => 'model', holidays => ['US', 'closures'])").fetchall()


def test_wrong_item_is_named(con):
    with pytest.raises(duckdb.Error, match="'XX' is no known country"):
        con.execute("FROM mmpp_score('counts', holidays => ['US', 'XX'])").fetchall()
    with pytest.raises(duckdb.Error, match="holidays_2 has no column of dates"):
        con.execute("FROM mmpp_score('counts', holidays => ['US', 'SELECT 1 AS a'])").fetchall()


def test_python_takes_frames_in_the_list(con, rows):
    listed = ["US", "DE-BY", con.table("closures").to_arrow_table(), "fairs"]
    found = duckevents.mmpp_score("counts", holidays=listed, con=con).fetchall()
    assert found == rows(f"FROM mmpp_score('counts', holidays => {LIST})")


def test_subset_scan_takes_a_list(rows):
    scan = """SELECT start_time FROM subset_scan('SELECT *, unnest([1, 2]) AS till FROM counts', dimensions => 'till',
        value_col => 'count', every => '1 day', top => 5, holidays => {}) WHERE abs(excess) > 800"""
    assert rows(scan.format("'US'"))
    assert not rows(scan.format(LIST))
