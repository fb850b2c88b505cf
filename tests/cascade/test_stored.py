"""Stored fits."""

from pathlib import Path

import duckdb
import numpy as np
import pytest

from tests.cascade import naive

SAMPLE = Path(__file__).with_name("model_v1.json")


@pytest.fixture
def fitted(simulate, rows):
    simulate("users => 30, variation => 0.5")
    rows("CREATE TABLE m AS FROM cascade_fit(clicks, method => 'em', unit => '1 hour')")


@pytest.mark.parametrize(("user", "prefix"), [(2, ""), (99, "population_")])
def test_a_model_of_format_1_still_means_the_same(user, prefix, rows):
    """The sample is kept as it was written: rates per hour, with a daily profile."""
    rows("CREATE TABLE m AS FROM read_json(?)", str(SAMPLE))
    stored = "FROM m WHERE user_id = 2 ORDER BY level"
    rates = np.array(rows(f"SELECT {prefix}event_rate, {prefix}birth_rate, {prefix}death_rate {stored}")).T
    profile = np.array(rows(f"SELECT event_profile, birth_profile, death_profile {stored}")).transpose(2, 1, 0)
    seconds = [7200, 50300, 50390, 50394, 50402, 50700]
    rows(f"CREATE TABLE t AS SELECT {user} AS user_id, TIMESTAMP '2025-06-03' + to_seconds(unnest({seconds})) AS ts")
    paths = naive.paths(np.array([seconds[0], *seconds, seconds[-1]]) / 3600, rates, profile, idle=True)
    found = np.array(rows("SELECT p_active FROM cascade_states(t, model => m)"))[:, 0]
    assert found == pytest.approx(naive.p_active(paths, 3))


def test_a_model_of_format_1_labels_as_its_release_did(rows, value):
    """Both files are as release 0.1 wrote them. The sessions last for days, which `max_gap` would now cut."""
    rows("CREATE TABLE m AS FROM read_csv(?)", str(SAMPLE.with_name("slow_model_v1.csv")))
    rows("CREATE TABLE labels AS FROM read_csv(?)", str(SAMPLE.with_name("slow_labels_v1.csv")))
    rows("CREATE TABLE t AS SELECT user_id, ts FROM labels")
    found = rows("SELECT user_id, ts, level, session_id, p_active[1] FROM cascade_states(t, model => m) ORDER BY ALL")
    assert found == [(*row[:-1], pytest.approx(row[-1], abs=1e-8)) for row in rows("FROM labels")]
    assert rows("SELECT DISTINCT min_gap, max_gap, pause_share FROM cascade_fit(t, model => m)") == [(0, None, 0)]

    longest = "SELECT max(end_time - start_time) FROM cascade_sessions(t, model => m, max_gap => ?)"
    assert value(longest, "2 hours") < value(longest, "none") / 2


@pytest.mark.parametrize(
    "arguments", ["period => 'none'", "period => 'week'", "hierarchical => false", "min_gap => '20 minutes'"]
)
def test_a_stored_fit_labels_as_the_fit_did(arguments, simulate, rows, tmp_path):
    simulate("users => 8, resolution => '1 second'")
    path, window = str(tmp_path / "model.parquet"), "start_time => '2024-01-01', end_time => '2024-01-02'"
    rows(f"COPY (FROM cascade_fit(clicks, method => 'em', {arguments}, {window}) ORDER BY level DESC) TO '{path}'")
    query = f"SELECT * EXCLUDE (probability) FROM cascade_sessions(clicks, {window}, {{}})"
    assert rows(query.format(f"model => '{path}'")) == rows(query.format(f"method => 'em', {arguments}"))


@pytest.mark.parametrize("hierarchical", [True, False])
def test_a_model_survives_csv(hierarchical, simulate, rows, tmp_path):
    simulate("users => 4")
    rows(f"CREATE TABLE m AS FROM cascade_fit(clicks, hierarchical => {hierarchical}); COPY m TO '{tmp_path}/m.csv'")
    query = "FROM cascade_states(clicks, model => ?)"
    assert rows(query, f"{tmp_path}/m.csv") == rows(query, "m")


def test_unseen_users_take_the_populations_rates(fitted, rows, accuracy):
    rows("CREATE OR REPLACE TABLE clicks AS SELECT * REPLACE (-user_id AS user_id) FROM simulate_clicks(seed => 1)")
    assert accuracy("model => m") > 0.95


@pytest.mark.parametrize("function", ["cascade_states", "cascade_sessions", "cascade_fit"])
def test_with_a_model_users_are_independent(function, fitted, rows):
    rows("CREATE TABLE new AS SELECT user_id + 28 AS user_id, ts FROM simulate_clicks(users => 5, seed => 1)")
    rows("CREATE TABLE two AS FROM new WHERE user_id IN (29, 32)")
    query = f"FROM {function}(?, model => m) WHERE user_id IN (29, 32)"
    assert rows(query, "new") == rows(query, "two")


def test_new_users_can_be_fitted_under_a_stored_population(fitted, rows):
    slow = "simulate_clicks(users => 1, days => 9, click_every => '3 minutes')"
    rows(f"CREATE TABLE new AS SELECT 77 AS user_id, ts FROM {slow}")
    query = (
        "SELECT event_rate, population_event_rate FROM cascade_fit(new, model => m, unit => '1 minute') WHERE level = 1"
    )
    assert rows(query)[0] == pytest.approx((1 / 3, 1), rel=0.25)


def test_a_model_with_no_population_cannot_label_a_new_user(simulate, rows):
    simulate("users => 2")
    rows("CREATE TABLE m AS FROM cascade_fit(clicks, hierarchical => false) WHERE user_id = 1")
    with pytest.raises(duckdb.Error, match=r"user_id = 2.*not in the model.*hierarchical => true"):
        rows("FROM cascade_states(clicks, model => m)")


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("SELECT * REPLACE (3 AS format_version) FROM m", "", "format_version 3.*Upgrade"),
        ("FROM m WHERE level < 2", "", "one row for each"),
        ("FROM m UNION ALL FROM m", "", "one row for each"),
        ("SELECT * EXCLUDE (birth_rate) FROM m", "", "made by cascade_fit"),
        ("SELECT * REPLACE (NULL::DOUBLE AS death_rate) FROM m", "", "NULL, not positive"),
        ("SELECT * REPLACE (-event_rate AS event_rate) FROM m", "", "NULL, not positive"),
        ("SELECT * REPLACE ('day' AS period) FROM m", "", "lists of 24"),
        ("SELECT * REPLACE ('number' AS time_axis) FROM m", "", "fitted on numbers"),
        ("SELECT * REPLACE ('Mars' AS tz) FROM m", "", "unknown time zone"),
        ("SELECT * RENAME (user_id AS visitor) FROM m", "", "apart by visitor, but the source by user_id"),
        ("SELECT * REPLACE (-1 AS min_gap) FROM m", "", "min_gap, max_gap or mean_pause"),
        ("SELECT * REPLACE (1.5 AS pause_share) FROM m", "", "pause_share that is NULL or not from 0 to 1"),
        ("FROM m", ", levels => 4", "fitted with levels => 3"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(model, arguments, message, fitted, rows):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"WITH bad AS ({model}) FROM cascade_states(clicks, model => bad{arguments})")
