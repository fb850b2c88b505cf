"""`session_col`, which teaches the time scale, and `strays`."""

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from benchmarks.cascade import VISITS, by_timeout, reproduced, taught
from duckevents import DuckEventsWarning
from duckevents_udfs.cascade import recorded

LEARNED = "SELECT DISTINCT min_gap, max_gap FROM cascade_fit('{}', session_col => 'visit', method => 'em')".format


def log(timeout, users=30):
    """A platform that cuts at a timeout, and recorded its ids for every third user."""
    gaps = np.rint(timeout * np.random.default_rng(0).lognormal(-1, 2, (users, 60)))
    user = np.repeat(np.arange(users), 60)
    session = np.cumsum(gaps > timeout, axis=1).ravel()
    times = np.datetime64("2024-01-01", "us") + gaps.cumsum(axis=1).ravel().astype("timedelta64[s]")
    visit = pa.array(session.astype(str), mask=user % 3 > 0)
    return pa.table({"user_id": user, "ts": times, "true_session": session, "visit": visit})


@pytest.mark.parametrize("timeout", [60, 30_000])
@pytest.mark.parametrize("fitting", ["", ", hierarchical => false"])
def test_a_platforms_own_timeout_is_learned(con, timeout, fitting):
    con.register("clicks", log(timeout))
    assert reproduced(con, VISITS.format(f", session_col => 'visit'{fitting}")) > 0.97


def test_the_scale_is_stored_and_does_not_depend_on_the_order_of_rows(con, rows):
    con.register("clicks", log(600))
    assert rows(LEARNED("clicks")) == [pytest.approx((600, 600), rel=0.05)]
    assert rows(LEARNED("clicks")) == rows(LEARNED("FROM clicks ORDER BY hash(ts)"))


def test_the_model_keeps_its_say_where_it_beats_every_timeout(con, rows):
    rows("""CREATE TABLE clicks AS
        SELECT user_id, ts, coalesce(true_session_id, -epoch_us(ts)) AS true_session,
            if(user_id % 2 = 0, true_session, NULL) AS visit
        FROM simulate_clicks(users => 200, variation => 0.7, strays_per_day => 12)""")
    [(shortest, longest)] = rows(LEARNED("clicks"))
    assert shortest < longest
    best = max(by_timeout(con, minutes) for minutes in (2, 4, 6, 10, 15, 30))
    assert reproduced(con, VISITS.format(", session_col => 'visit'")) > best


def test_sessions_beside_unknown_clicks_are_judged_only_where_they_are_known():
    runs = recorded._runs(np.array([0, 0, 1, -1, 1, 1, 1, 1, 2]), np.array([0, 6, 9]))
    assert [list(field) for field in runs] == [[0, 2, 4, 6, 8], [1, 2, 5, 7, 8], [0, 1, 0, 0, 1], [1, 0, 0, 1, 0]]
    assert list(recorded._found(np.array([1, 0, 1, 0, 0, 1, 1, 0, 0], bool), runs)) == [1, 1, 0, 0, 0]


@pytest.mark.parametrize("ids", ["NULL::INTEGER", "user_id", "row_number() OVER ()"])
def test_ids_that_show_no_scale_are_refused(con, rows, ids):
    con.register("clicks", log(600))
    with pytest.raises(duckdb.Error, match='"visit" shows no time scale'):
        rows(LEARNED(f"SELECT user_id, ts, {ids} AS visit FROM clicks"))


def test_few_ids_get_a_warning_and_given_bounds_an_error(con, rows):
    con.register("clicks", log(600, users=2))
    with pytest.warns(DuckEventsWarning, match="only .. sessions"):
        rows(LEARNED("clicks"))
    with pytest.raises(duckdb.Error, match="time scale that max_gap sets"):
        rows("FROM cascade_states('clicks', session_col => 'visit', max_gap => '1 hour')")


@pytest.mark.parametrize("bounds", ["", ", min_gap => 'none'"])
def test_strays_become_sessions_and_the_others_stay_as_they_are(simulate, rows, bounds):
    simulate("users => 20, strays_per_day => 10, resolution => '1 minute'")
    expected = rows(VISITS.format(bounds) + " ORDER BY ALL")
    call = f"('clicks', strays => 'sessions'{bounds})"
    assert rows(f"SELECT user_id, start_time, end_time, events FROM cascade_sessions{call} WHERE level = 1") == expected
    numbered = f"SELECT user_id, min(ts), max(ts), count(*) FROM cascade_states{call} GROUP BY user_id, session_id"
    assert rows(numbered + " ORDER BY user_id, session_id") == expected
    assert sum(events == 1 for *_, events in expected) > 50


@pytest.mark.parametrize(("file", "minutes"), [("webis.parquet", 10), ("deskdrop.csv.gz", 660)])
def test_a_fifth_of_the_users_teach_about_the_best_timeout(con, data, file, minutes):
    learned, by_default = taught(con, f"'{data / 'clicks' / file}'", 0)
    assert learned > by_default + 0.05 and learned > by_timeout(con, minutes) - 0.01
