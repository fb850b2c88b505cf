"""What makes level 1 a visit: `min_gap`, `max_gap` and pauses."""

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.cascade import EXTRACTS, VISITS, misjudged, recipe, reproduced
from tests.cascade import naive

GAPS = """
    SELECT epoch(ts - lag(ts) OVER clicks) AS gap, coalesce(session_id = lag(session_id) OVER clicks, false) AS joined
    FROM cascade_states('clicks', {}) WINDOW clicks AS (PARTITION BY user_id ORDER BY ts)
"""
EXTREMES = f"SELECT min(gap) FILTER (NOT joined), max(gap) FILTER (joined) FROM ({GAPS})"


def readers(days, users):
    """People who come in some weeks and not in others, read for long at times, and load images with each page."""
    rng, rows = np.random.default_rng(0), []
    for user in range(users):
        active = [day for week in range(53) if week == 0 or rng.random() < 0.3 for day in range(7 * week, 7 * week + 5)]
        starts = [86400 * day + 3600 * hour for day in active if day < days for hour in (7, 13, 19)]
        for visit, start in enumerate(starts):
            if rng.random() < 0.5:
                pages = start + np.cumsum(np.minimum(rng.lognormal(4, 1.5, 1 + rng.geometric(0.3)), 1500))
                rows += [(user, round(page + delay), visit) for page in pages for delay in (0, 1, 3)]
    user, seconds, visit = np.array(rows).T
    times = np.datetime64("2024-01-01", "us") + seconds.astype("timedelta64[s]")
    return pa.table({"user_id": user, "ts": times, "true_session": visit})


@pytest.mark.parametrize(("days", "users"), [(1, 400), (30, 40), (365, 8)])
def test_level_1_is_a_visit_whatever_the_log_spans(days, users, con):
    con.register("clicks", readers(days, users))
    assert reproduced(con, VISITS.format("")) > 0.97


@pytest.mark.parametrize("fitting", ["method => 'em'", "samples => 8, burn_in => 4", "hierarchical => false"])
@pytest.mark.parametrize(
    ("pace", "bounds", "shortest", "longest"),
    [
        ("wait => '15 minutes', duration => '1 minute', click_every => '2 seconds'", "", 300, 7200),
        ("days => 60, wait => '9 days', duration => '2 days', click_every => '1 hour'", "", 300, 7200),
        ("days => 1", ", min_gap => '20 minutes', period => 'day'", 1200, 7200),
        ("days => 1", ", max_gap => '2 minutes', threshold => 0.01", 120, 120),
        ("days => 1", ", min_gap => '3 hours', threshold => 0.99", 10_800, 10_800),
    ],
)
def test_no_gap_is_cut_or_bridged_against_the_bounds(pace, bounds, shortest, longest, fitting, simulate, rows):
    simulate(f"users => 3, levels => 2, resolution => '1 second', {pace}")
    [(cut, bridged)] = rows(EXTREMES.format(fitting + bounds))
    assert cut >= shortest
    assert bridged <= longest


def test_quick_returns_are_not_taken_for_pauses(simulate, con):
    simulate("users => 100, wait => '45 minutes'")
    found = misjudged(con, "FROM cascade_sessions(clicks) WHERE level = 1")
    assert found < misjudged(con, recipe("timeout")) / 5


def test_without_bounds_a_session_may_last_for_days(simulate, accuracy):
    simulate("users => 9, levels => 2, days => 90, wait => '9 days', duration => '2 days', click_every => '1 hour'")
    assert accuracy("levels => 2, min_gap => 0, max_gap => 'none'") > 0.85


def test_equal_bounds_are_a_timeout(simulate, con, rows):
    simulate("users => 20, resolution => '7 seconds'")
    rows(f"""
        CREATE OR REPLACE TABLE clicks AS SELECT user_id, ts, session_id AS true_session
        FROM clicks JOIN ({recipe("timeout")}) USING (user_id) WHERE ts BETWEEN start_time AND end_time
    """)
    assert reproduced(con, VISITS.format(", min_gap => '30 minutes', max_gap => '30 minutes'")) == 1


def test_numbers_have_no_bounds_until_they_are_given(con, rows):
    con.register("clicks", readers(5, 20))
    rows("CREATE TABLE numbers AS SELECT user_id, epoch(ts) AS t FROM clicks")
    rows("CREATE TABLE dates AS SELECT user_id, ts::DATE AS ts FROM clicks")
    for source in ("numbers", "dates"):
        query = f"SELECT DISTINCT min_gap, max_gap, mean_pause, pause_share FROM cascade_fit({source}, method => 'em')"
        assert rows(query) == [(0, None, 0, 0)]
    query = "SELECT user_id, level, events FROM cascade_sessions({})"
    assert rows(query.format("numbers, min_gap => 300, max_gap => 7200, resolution => 1")) == rows(
        query.format("clicks")
    )


def test_labels_match_enumeration_under_a_stored_scale(con, rows):
    con.register("clicks", readers(5, 20))
    rows("CREATE TABLE m AS FROM cascade_fit(clicks, unit => '1 minute')")
    rates = rows("SELECT event_rate, birth_rate, death_rate FROM m WHERE user_id = 1 ORDER BY level")
    [scale] = rows("SELECT DISTINCT max_gap / 60, mean_pause / 60, pause_share FROM m")
    assert scale[:2] == (120, 20)
    seconds = [0, 400, 3500, 3800, 11_100, 16_000]
    rows(f"CREATE TABLE t AS SELECT 1 AS user_id, TIMESTAMP '2025-06-03' + to_seconds(unnest({seconds})) AS ts")
    edges = np.array([0, *seconds, seconds[-1]]) / 60
    paths = naive.paths(edges, np.array(rates).T, idle=True, scale=naive.Scale(*scale))
    found = np.array(rows("SELECT p_active FROM cascade_states(t, model => m)"))[:, 0]
    assert found == pytest.approx(naive.p_active(paths, 3))


def test_the_population_describes_the_sessions_that_are_found(con, rows, value):
    con.register("clicks", readers(10, 40))
    call = "cascade_population(clicks, unit => '1 minute')"
    strays, *levels = rows(f"SELECT median_duration, mean_duration, implied_timeout FROM {call}")
    found = rows("""
        SELECT median(minutes), avg(minutes)
        FROM (SELECT level, epoch(end_time - start_time) / 60 AS minutes FROM cascade_sessions(clicks))
        GROUP BY level ORDER BY level
    """)
    assert strays == (None, None, None)
    assert [level[0] for level in levels] == pytest.approx([median for median, _ in found])
    assert levels[0][1] == pytest.approx(found[0][1], rel=0.4)
    balance = f"SELECT count(*) FILTER (gap <= ?) - count(*) FILTER (joined) FROM ({GAPS.format('levels => 3')})"
    assert value(balance, round(60 * levels[0][2])) == 0


def test_labels_come_from_the_sampler_only_when_it_is_asked_for(simulate, rows):
    simulate("users => 5")
    query = "FROM cascade_states(clicks, {})"
    assert rows(query.format("seed => 1")) == rows(query.format("method => 'em', iterations => 50"))
    assert rows(query.format("samples => 200")) == rows(query.format("method => 'mcmc'"))


def test_one_stamp_from_an_unset_clock_leaves_the_sessions_alone(con, rows):
    unset = pa.table({"user_id": [3], "ts": np.zeros(1, "datetime64[us]"), "true_session": [-1]})
    con.register("clicks", pa.concat_tables([readers(3, 30), unset]))
    assert reproduced(con, VISITS.format(", start_time => '1969-12-31'")) > 0.97


@pytest.mark.parametrize("extract", ["Its page views", "June", "January"])
def test_more_recorded_sessions_are_found_than_by_a_timeout(extract, data, con, rows):
    path = str(data / "clicks" / "deskdrop.csv.gz")
    rows(f"CREATE TABLE clicks AS SELECT user_id, ts, true_session FROM read_csv(?) WHERE {EXTRACTS[extract]}", path)
    assert reproduced(con, VISITS.format("")) > reproduced(con, recipe("timeout")) + 0.02


def test_images_cause_no_cut_within_a_visit(data, rows):
    rows("CREATE TABLE clicks AS FROM read_csv(?)", str(data / "clicks" / "epa_http.csv.gz"))
    assert rows(EXTREMES.format("by => 'user_id'"))[0][0] >= 300
