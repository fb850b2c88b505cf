import numpy as np
import pytest

from duckevents.reports import wording
from duckevents.reports.axis import Axis
from duckevents_udfs.data.clock import DAY, HOUR, MINUTE, SECOND, YEAR

AXIS = Axis("ts", "TIMESTAMP", "UTC")


def at(time):
    return float(np.datetime64(time, "us").astype(np.int64))


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        ("2012-10-29", "2012-10-30", "on 29 October 2012"),
        ("2012-10-29", "2012-11-01", "from 29 to 31 October 2012"),
        ("2012-10-29", "2012-11-03", "from 29 October to 2 November 2012"),
        ("1899-12-30", "1900-01-02", "from 30 December 1899 to 1 January 1900"),
        ("1851-03-15T09:00", "1851-03-15T09:00:30", "on 15 March 1851 (09:00 to 09:00:30)"),
        ("2013-02-08T15:00", "2013-02-09", "from 8 February 2013 (15:00) to 9 February (00:00)"),
        ("2013-02-08T15:00", "2013-02-08T15:00", "on 8 February 2013 at 15:00"),
    ],
)
def test_a_stretch_of_time_is_said_with_its_last_day_and_not_the_next(start, end, words):
    assert AXIS.during(at(start), at(end)) == words


def test_durations_and_changes_take_the_unit_that_reads_best():
    lengths = (0, 90 * SECOND, 150 * SECOND, HOUR, 90 * MINUTE, 25 * HOUR, DAY, 400 * DAY, 2.5 * YEAR)
    assert ", ".join(map(wording.duration, lengths)) == (
        "0 seconds, 90 seconds, 2.5 minutes, 1 hour, 90 minutes, 25 hours, 1 day, 400 days, 2.5 years"
    )
    assert [wording.change(value, 10) for value in (0, 12.5, 31, np.nan)] == ["-100%", "+25%", "3.1 times", ""]


@pytest.mark.parametrize("axis", [AXIS, Axis("t", "DOUBLE", "UTC")])
def test_a_span_of_any_length_gets_a_few_ticks_inside_it(axis):
    start = at("1969-05-06T07:08:09")
    for length in np.geomspace(5 * SECOND, 300 * YEAR, 80):
        ticks = axis.ticks((start, start + length))
        assert 1 <= len(ticks) <= 6 and start <= min(ticks) <= max(ticks) <= start + length
