from datetime import datetime

import pytest


@pytest.fixture(autouse=True)
def tables(rows):
    rows('''
        CREATE TABLE detected("the ""door""", start_time, end_time) AS FROM (VALUES
            ('a', TIMESTAMP '2024-05-01 10:00', TIMESTAMP '2024-05-01 11:00'),
            ('b', '2024-05-01 10:30', '2024-05-01 10:30'), (NULL, '2024-05-01 12:00', '2024-05-01 13:00'));
        CREATE TABLE planned(name, "the ""door""", start_time, end_time) AS FROM (VALUES
            ('talk', 'a', TIMESTAMP '2024-05-01 09:00', TIMESTAMP '2024-05-01 10:45'),
            ('lunch', NULL, '2024-05-01 11:00', '2024-05-01 12:00'),
            ('lunch', NULL, '2024-05-01 11:00', '2024-05-01 12:00'));
    ''')


def test_every_schedule_row_is_kept_and_touching_is_no_overlap(rows):
    assert rows("SELECT name, found, events, first_detected FROM match_events(detected, planned)") == [
        ("talk", True, 2, datetime(2024, 5, 1, 10)),
        *[("lunch", False, 0, None)] * 2,
    ]


@pytest.mark.parametrize(
    ("arguments", "events"),
    [
        ("before => '1 minute'", [2, 1, 1]),
        ("before => INTERVAL 31 MINUTES, after => '1 second'", [2, 3, 3]),
        ("""after => '1 minute', by => 'THE "door"'""", [1, 1, 1]),
        ("""by => ['the "door"']""", [1, 0, 0]),
        ("by => []", [2, 0, 0]),
    ],
)
def test_margins_and_keys(arguments, events, value):
    assert value(f"SELECT list(events) FROM match_events(detected, planned, {arguments})") == events


def test_unmatched_are_the_rest(rows):
    assert rows("FROM unmatched_events(detected, planned)") == rows("FROM detected OFFSET 2")
    assert rows("FROM unmatched_events(detected, planned, after => '1 minute')") == []


def test_one_date_is_a_whole_day(value):
    holiday = "SELECT DATE '2024-05-01' AS start_time, start_time AS end_time"
    assert value(f"WITH holiday AS ({holiday}) SELECT events FROM match_events(detected, holiday)") == 3


def test_numeric_times_take_numeric_margins(rows):
    rows(
        "CREATE TABLE d AS SELECT 5.5 AS start_time, 6 AS end_time;"
        "CREATE TABLE s AS SELECT 1 AS start_time, 5 AS end_time"
    )
    assert rows("SELECT found FROM match_events(d, s)") == [(False,)]
    assert rows("SELECT found FROM match_events(d, s, after => 0.75)") == [(True,)]
