from datetime import datetime

import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st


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


def test_keys_of_two_types_are_compared_as_in_a_join(rows):
    rows("""
        CREATE TABLE d AS SELECT 1001 AS county, 2 AS start_time, 3 AS end_time;
        CREATE TABLE s AS SELECT unnest(['01001', '1001', '1002']) AS county, 1 AS start_time, 5 AS end_time""")
    assert rows("SELECT events FROM match_events(d, s, by => county)") == [(1,), (1,), (0,)]


def overlaps(detected, planned, after):
    (key, start, end), (planned_key, low, high) = detected, planned
    if key != planned_key or None in (start, end, low, high):
        return False
    high += after
    return start <= high and end >= low and (start == low or (start < high and end > low))


TIMES = st.sampled_from([*range(12), None])
INTERVALS = st.lists(st.tuples(st.sampled_from([1, 2, None]), TIMES, TIMES), max_size=25)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(INTERVALS, INTERVALS, st.integers(0, 2))
def test_the_sweep_finds_what_trying_every_pair_does(con, rows, detected, planned, after):
    schema = pa.schema(dict.fromkeys(("key", "start_time", "end_time"), pa.int64()))
    for name, table in (("d", detected), ("s", planned)):
        con.register(name, pa.table([[row[column] for row in table] for column in range(3)], schema))
    arguments = f"d, s, by => key, after => {after}"

    starts = [[event[1] for event in detected if overlaps(event, plan, after)] for plan in planned]
    matched = [(bool(some), len(some), min(some, default=None)) for some in starts]
    assert rows(f"SELECT found, events, first_detected FROM match_events({arguments})") == matched
    unmatched = [event for event in detected if not any(overlaps(event, plan, after) for plan in planned)]
    assert rows(f"FROM unmatched_events({arguments})") == unmatched
