from datetime import date, datetime

import duckdb
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st


@pytest.fixture(autouse=True)
def storm(rows):
    rows('''
        CREATE TABLE found("the ""door""", direction, start_time, end_time, score) AS FROM (VALUES
            ('a', 'drop', TIMESTAMP '2024-05-01 10:00', TIMESTAMP '2024-05-01 15:00', 4.0::DOUBLE),
            ('b', 'drop', '2024-05-01 11:00', '2024-05-01 12:00', 9),
            (NULL, 'surge', '2024-05-01 15:00', '2024-05-01 16:00', 2),
            ('a', 'drop', '2024-05-01 17:00', '2024-05-01 18:00', 3));
    ''')


def test_events_that_overlap_or_touch_are_one_incident_with_their_rows_strongest_first(rows):
    first, second = rows("FROM merge_events(found)")
    assert first[:5] == (1, datetime(2024, 5, 1, 10), datetime(2024, 5, 1, 16), 3, 9)
    assert second[:5] == (2, datetime(2024, 5, 1, 17), datetime(2024, 5, 1, 18), 1, 3)
    assert [member['the "door"'] for member in first[5]] == ["b", "a", None]
    assert set(rows("SELECT unnest(members, recursive := true) FROM merge_events(found)")) == set(rows("FROM found"))


@pytest.mark.parametrize(
    ("arguments", "events"),
    [
        ("within => '59 minutes'", [3, 1]),
        ("within => INTERVAL 1 HOUR", [4]),
        ("within => 0, by => []", [3, 1]),
        ("within => '2 hours', by => 'DIRECTION'", [3, 1]),
        ("""by => ['the "door"', 'direction']""", [1, 1, 1, 1]),
    ],
)
def test_margins_and_keys(arguments, events, rows):
    assert [count for (count,) in rows(f"SELECT events FROM merge_events(found, {arguments})")] == events


def test_keys_come_first_and_each_numbers_its_own_incidents(rows):
    merged = rows("FROM merge_events($$FROM found WHERE score < 9$$, by => 'direction')")
    assert [row[:2] for row in merged] == [("drop", 1), ("drop", 2), ("surge", 1)]


def test_dates_stay_dates_and_rows_without_a_score_or_a_time_are_kept(rows):
    rows("""
        CREATE TABLE days(start_time, end_time) AS FROM (VALUES
            (DATE '2024-05-01', DATE '2024-05-02'), ('2024-05-03', NULL), (NULL, NULL), (NULL, NULL))
    """)
    assert rows("SELECT start_time, end_time, events, score FROM merge_events(days, within => '1 day')") == [
        (date(2024, 5, 1), date(2024, 5, 3), 2, None),
        *[(None, None, 1, None)] * 2,
    ]
    assert rows("FROM merge_events('FROM days LIMIT 0')") == []


def test_a_gap_over_a_clock_change_is_measured_in_real_time(rows):
    rows("""
        SET TimeZone = 'America/New_York';
        CREATE TABLE zoned AS SELECT t::TIMESTAMPTZ AS start_time, start_time AS end_time
        FROM unnest(['2024-03-10 01:45', '2024-03-10 03:05']) AS times(t)
    """)
    assert rows("SELECT events FROM merge_events(zoned, within => '20 minutes')") == [(2,)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("found, within => 5", "within is a number, but the times are not"),
        ("found, within => '-1 hour'", "within => '-1 hour' is not valid"),
        ("found, within => 'soon'", "within => 'soon' is not valid"),
        ("'SELECT range AS start_time, 9 AS end_time FROM range(2)', within => '1 hour'", "Give a number"),
    ],
)
def test_a_margin_that_does_not_fit_is_explained(call, message, rows):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"FROM merge_events({call})")


def joined_pair_by_pair(spans, within):
    groups = []
    for start, end in spans:
        near = [group for group in groups if any(start <= e + within and s <= end + within for s, e in group)]
        groups = [group for group in groups if group not in near]
        groups.append([(start, end), *(span for group in near for span in group)])
    return sorted((min(s for s, _ in group), max(e for _, e in group), len(group)) for group in groups)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 9)), min_size=1, max_size=15), st.integers(0, 4))
def test_incidents_are_the_groups_that_pairs_of_near_events_form(con, rows, events, within):
    spans = [(start, start + length) for start, length in events]
    con.register("spans", pa.table(dict(zip(("start_time", "end_time"), zip(*spans, strict=True), strict=True))))
    merged = rows(f"SELECT start_time, end_time, events FROM merge_events(spans, within => {within})")
    assert merged == joined_pair_by_pair(spans, within)


def test_a_score_that_is_nan_is_unknown(rows):
    events = "FROM (VALUES (1, 3, 'NaN'::DOUBLE), (2, 4, 5), (8, 9, 'NaN')) v(start_time, end_time, score)"
    assert rows("SELECT score, members[1].start_time FROM merge_events(?)", events) == [(5, 2), (None, 8)]
