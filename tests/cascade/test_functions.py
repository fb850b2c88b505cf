"""What the functions find, through SQL."""

from itertools import pairwise

import numpy as np
import pytest

from benchmarks.cascade import misjudged, recipe
from tests.cascade import naive

TIMES = [1.0, 9.0, 9.5, 9.6, 9.75, 11.0, 30.0]


@pytest.mark.parametrize("window", [(0, 32), None])
def test_results_match_enumeration_at_the_fitted_rates(window, rows):
    rows(f"CREATE TABLE t AS SELECT unnest({TIMES})::DOUBLE AS t")
    bounds = f", start_time => {window[0]}, end_time => {window[1]}" if window else ""
    rows(f"CREATE TABLE m AS FROM cascade_fit(t{bounds})")
    fitted = np.array(rows("SELECT event_rate, birth_rate, death_rate, log_likelihood FROM m ORDER BY level")).T
    start, end = window or (TIMES[0], TIMES[-1])
    paths = naive.paths([start, *TIMES, end], fitted[:3], idle=not window)
    assert fitted[3] == pytest.approx(np.log(sum(paths.values())))

    clicks = naive.p_active(paths, 3)
    found = rows(f"SELECT p_active FROM cascade_states(t, model => m{bounds})")
    assert np.array(found)[:, 0] == pytest.approx(clicks)
    gaps = naive.mean(paths, lambda path: np.array(path) >= 1)
    for threshold in (0.1, 0.5, 0.8):
        call = f"cascade_sessions(t, model => m, threshold => {threshold}{bounds})"
        expected = naive.stretches(TIMES, clicks[:, 0], gaps, threshold)
        assert rows(f"SELECT start_time, end_time, events FROM {call} WHERE level = 1") == expected


@pytest.mark.parametrize("period", ["none", "day"])
@pytest.mark.parametrize("hierarchical", [True, False])
def test_em_objective_never_falls(hierarchical, period, simulate, value):
    simulate("users => 12, variation => 1.5, rhythm => 0.8, burst_wait => '30 seconds'")
    call = f"cascade_fit(clicks, method => 'em', hierarchical => {hierarchical}, period => '{period}', iterations => ?)"
    objectives = np.array(
        [value(f"SELECT list(objective ORDER BY user_id) FROM {call}", n) for n in (*range(7), 20, 21, 99)]
    )
    assert (np.diff(objectives, axis=0) >= -1e-8).all()
    assert objectives[-1].sum() > objectives[0].sum() + 1


@pytest.mark.parametrize(
    ("arguments", "users", "days"), [("hierarchical => true", 150, 1), ("hierarchical => false", 60, 4)]
)
def test_intervals_cover_the_users_true_rates(arguments, users, days, simulate, rows):
    simulate(f"users => {users}, days => {days}, variation => 0.5")
    covered = ", ".join(
        f"avg((true_{kind}_rate BETWEEN {kind}_rate_low AND {kind}_rate_high)::INT) FILTER (true_{kind}_rate > 0)"
        for kind in ("event", "birth", "death")
    )
    [coverage] = rows(f"""
        SELECT {covered} FROM cascade_fit(clicks, credible => 0.9, {arguments})
        JOIN (SELECT DISTINCT user_id, true_level AS level, COLUMNS('true_.*_rate') FROM clicks) USING (user_id, level)
    """)
    assert coverage == pytest.approx([0.9] * 3, abs=0.07)


def test_the_papers_population_is_recovered(con, simulate, accuracy, rows):
    simulate("users => 1025")
    rows("CREATE TABLE m AS FROM cascade_fit(clicks)")
    assert accuracy("model => m") > 0.93
    assert (
        misjudged(con, "FROM cascade_sessions(clicks, model => m) WHERE level = 1")
        < misjudged(con, recipe("timeout")) / 5
    )
    waits = rows(
        "SELECT DISTINCT level, 1 / population_birth_rate, 1 / population_death_rate FROM m WHERE level > 0 ORDER BY 1"
    )
    assert np.array(waits) == pytest.approx(np.array([[1, 5 * 3600, 900], [2, 360, 90]]), rel=0.1)


@pytest.mark.parametrize("method", ["mcmc", "em"])
def test_population_intervals_hold_the_truth_in_the_given_unit(method, simulate, con):
    simulate("users => 150, variation => 0.4")
    found = con.sql(f"FROM cascade_population(clicks, unit => '1 minute', credible => 0.999, method => '{method}')")
    strays, session, burst = found.to_arrow_table().to_pylist()
    assert strays["mean_wait"] is strays["mean_duration"] is None
    assert strays["event_rate"] == pytest.approx(2 / 1440, rel=0.3)
    for row, truths in ((session, (1, 300, 15)), (burst, (12, 6, 1.5))):
        for name, truth in zip(("event_rate", "mean_wait", "mean_duration"), truths, strict=True):
            assert 0.6 * truth < row[f"{name}_low"] < truth < row[f"{name}_high"] < 1.6 * truth
        assert row["event_shape"] == pytest.approx(1 / 0.4**2, rel=0.5)
        assert row["event_shape"] / row["event_exposure"] == pytest.approx(row["event_rate"])
        assert row["r_hat"] is None if method == "em" else row["r_hat"] < 1.2


def test_the_hierarchy_improves_each_users_rates(simulate, value):
    simulate("users => 100, variation => 0.3")
    error = """
        SELECT avg(ln(death_rate / true_death_rate) ** 2) FROM cascade_fit(clicks, method => 'em', hierarchical => ?)
        JOIN (SELECT DISTINCT user_id, true_death_rate FROM clicks WHERE true_level = 1) USING (user_id) WHERE level = 1
    """
    assert value(error, True) < value(error, False) / 2


def test_sessions_and_states_tell_the_same_story(simulate, rows, value):
    simulate("users => 30, resolution => '5 seconds'")
    rows("CREATE TABLE s AS FROM cascade_sessions(clicks); CREATE TABLE c AS FROM cascade_states(clicks)")
    assert value("SELECT count(*) FROM c") == value("SELECT count(*) FROM clicks")
    assert rows("SELECT user_id, session_id, start_time, end_time, events FROM s WHERE level = 1 ORDER BY ALL") == rows(
        "SELECT user_id, session_id, min(ts), max(ts), count(*) FROM c WHERE level > 0 GROUP BY ALL ORDER BY ALL"
    )
    assert value("SELECT sum(events) FROM s WHERE level = 2") == value("SELECT count(*) FROM c WHERE level = 2")
    assert value("""
        SELECT bool_and(b.start_time >= a.start_time AND b.end_time <= a.end_time AND b.probability BETWEEN 0.5 AND 1)
        FROM s AS a JOIN s AS b USING (user_id, session_id) WHERE a.level = 1
    """)
    assert value("""
        SELECT bool_and(level = len(list_filter(p_active, lambda p: p >= 0.5)) AND (level = 0) = (session_id IS NULL))
        FROM c
    """)


@pytest.mark.parametrize("arguments", ["method => 'mcmc'", "method => 'em'", "hierarchical => false, samples => 50"])
def test_a_daily_rhythm_is_learned(arguments, simulate, rows):
    simulate("users => 4, days => 80, rhythm => 0.8, levels => 2")
    call = f"cascade_fit(clicks, levels => 2, period => 'day', {arguments})"
    truth = 1 + 0.8 * np.cos(2 * np.pi * (np.arange(24) + 0.5 - 15) / 24)
    for rate, births, deaths in rows(f"SELECT birth_rate, birth_profile, death_profile FROM {call} WHERE level = 1"):
        assert rate == pytest.approx(1 / 18_000, rel=0.2)
        assert np.corrcoef(births, truth)[0, 1] > 0.8
        assert np.mean(births) == pytest.approx(1)
        assert np.std(deaths) < 0.2


def test_weekly_hours_are_local_across_a_clock_change(rows):
    rows("""
        CREATE TABLE office AS SELECT user_id, timezone('America/New_York', ts) AS ts
        FROM simulate_clicks(users => 20, days => 28, start_time => '2024-02-26', levels => 2, wait => '2 hours')
        WHERE isodow(ts) <= 5 AND hour(ts) BETWEEN 9 AND 16
    """)
    call = "cascade_fit(office, levels => 2, period => 'week', tz => 'America/New_York', method => 'em')"
    [(zone, profile)] = rows(f"SELECT DISTINCT tz, birth_profile FROM {call} WHERE level = 1")
    assert zone == "America/New_York"
    assert np.flatnonzero(np.array(profile) > 1).tolist() == [
        24 * day + hour for day in range(5) for hour in range(9, 17)
    ]


def test_quiet_time_in_the_window_is_evidence(simulate, value):
    simulate("users => 30")
    wait = "SELECT mean_wait FROM cascade_population(clicks, method => 'em', end_time => ?) WHERE level = 1"
    assert value(wait, "2024-01-04") == pytest.approx(3 * value(wait, "2024-01-02"), rel=0.1)


def test_recipe_keeps_the_row_count_despite_ties(simulate, rows):
    simulate("users => 10, resolution => '10 seconds'")
    rows("UPDATE clicks SET user_id = NULL WHERE user_id = 1")
    [(count, distinct)] = rows("SELECT count(*), count(DISTINCT (user_id, ts)) FROM clicks")
    assert distinct < count
    assert rows(f"SELECT count(*), count(level) FROM ({recipe('ids')})") == [(count, count)]


def test_levels_of_a_real_log_are_ordered_and_interpretable(data, rows):
    rows("CREATE TABLE clicks AS FROM read_csv(?)", str(data / "clicks" / "epa_http.csv.gz"))
    rates = [rate for (rate,) in rows("SELECT event_rate FROM cascade_population(clicks, method => 'em')")]
    assert all(10 * slow < fast for slow, fast in pairwise(rates))
    stray, session, burst = rows(f"SELECT count(*), avg(is_image) FROM ({recipe('ids')}) GROUP BY level ORDER BY level")
    assert stray[0] + session[0] + burst[0] == 47_748
    assert burst[1] > 2 * session[1]


def test_simulator_keeps_to_its_figures(simulate, rows, value):
    simulate("users => 300, days => 4, levels => 2, duration => '10 minutes', click_every => '30 seconds'")
    [found] = rows("""
        SELECT count(*) / 1200, avg(length), avg(clicks) FROM (
            SELECT epoch(max(ts) - min(ts)) AS length, count(*) AS clicks
            FROM clicks WHERE true_level = 1 GROUP BY user_id, true_session_id
        )
    """)
    assert found == pytest.approx((24 / (5 + 1 / 6), 600, 22), rel=0.05)
    assert value("SELECT count(*) / 1200 FROM clicks WHERE true_level = 0") == pytest.approx(2 * 30 / 31, rel=0.08)
