"""Messy logs and bad arguments."""

import math

import duckdb
import pytest

from duckevents import DuckEventsWarning

FUNCTIONS = ("cascade_sessions", "cascade_states", "cascade_fit", "cascade_population")
QUICK = "samples => 8, burn_in => 4"


def finite(value):
    if isinstance(value, list | tuple):
        return all(map(finite, value))
    return not isinstance(value, float) or math.isfinite(value)


@pytest.mark.parametrize("arguments", [QUICK, f"{QUICK}, period => 'day'", f"{QUICK}, hierarchical => false"])
def test_row_order_ties_and_threads_do_not_matter(arguments, simulate, rows):
    simulate("users => 130, resolution => '1 second'")
    rows("CREATE TABLE shuffled AS FROM clicks ORDER BY hash(rowid)")
    digest = f"SELECT count(*), sum(hash(s)) FROM cascade_states(?, {arguments}) AS s"
    rows("SET threads = 1")
    expected = rows(digest, "clicks")
    rows("SET threads = 3")
    assert rows(digest, "shuffled") == expected


def test_a_lone_user_does_not_depend_on_the_others(simulate, rows):
    simulate("users => 5")
    rows("CREATE TABLE one AS FROM clicks WHERE user_id = 3")
    query = "FROM cascade_fit(?, hierarchical => false, seed => ?) WHERE user_id = 3"
    assert rows(query, "clicks", 1) == rows(query, "one", 1) != rows(query, "one", 2)


@pytest.mark.parametrize("tick", ["1 second", "10 seconds"])
def test_ties_do_not_inflate_rates(tick, simulate, value):
    simulate(f"users => 60, resolution => '{tick}'")
    rate = value("SELECT event_rate FROM cascade_population(clicks, method => 'em') WHERE level = 2")
    assert rate == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize(
    ("step", "clicks", "arguments", "tick"),
    [
        (0.25, 50, "", 1),
        (10, 50, "", 10),
        (900, 50, "hierarchical => false,", 900),
        (7 * 86400, 50, "", 86400),
        (10, 3, "", 1),
        (900, 3, "", 60),
        (10, 50, "resolution => '2 seconds',", 2),
    ],
)
def test_the_logs_tick_is_found_unless_it_may_be_chance(step, clicks, arguments, tick, rows):
    time = f"TIMESTAMP '1969-12-31' + to_seconds(range ** 2 * {step})"
    rows(f"CREATE TABLE t AS SELECT {time} AS ts FROM range({clicks})")
    assert rows(f"SELECT DISTINCT resolution FROM cascade_fit(t, {arguments} method => 'em')") == [(tick,)]


def test_repeated_rows_in_a_fine_log_keep_rates_finite(simulate, rows, value):
    simulate("users => 20")
    rows("INSERT INTO clicks FROM clicks")
    assert value("SELECT max(event_rate) FROM cascade_fit(clicks, method => 'em')") < 5


@pytest.mark.parametrize("arguments", [QUICK, "method => 'em'", f"{QUICK}, hierarchical => false, levels => 8"])
@pytest.mark.parametrize(
    "log",
    [
        "SELECT TIMESTAMP '2024-01-01' AS ts",
        "SELECT range AS user_id, 7 AS t FROM range(3)",
        "SELECT TIMESTAMP '2024-01-01 12:00:01' AS ts FROM range(1000)",
        "SELECT range % 2 AS user_id, DATE '2024-01-01' + (range * range // 90)::INT AS ts FROM range(99)",
        "SELECT range % 2 AS user_id, 10 ** (range - 320) AS t FROM range(370)",
        "SELECT range * 1e-320 AS t FROM range(50)",
    ],
)
def test_degenerate_logs_give_finite_results(log, arguments, rows):
    rows(f"CREATE TABLE t AS {log}")
    fitted = rows(f"SELECT COLUMNS('^(event|birth|death)_rate|likelihood') FROM cascade_fit(t, {arguments})")
    states = rows(f"SELECT unnest(p_active) FROM cascade_states(t, {arguments})")
    assert all(number is not None and math.isfinite(number) for row in fitted for number in row)
    assert all(0 <= probability <= 1 for (probability,) in states)


def test_one_click_is_a_stray_even_at_the_edge_of_the_log(simulate, rows):
    simulate("users => 20")
    rows("INSERT INTO clicks (user_id, ts) VALUES (-1, '2024-01-01'), (-2, '2024-01-01 12:00'), (-3, '2024-01-02')")
    for hierarchical in (True, False):
        query = (
            f"SELECT level, session_id FROM cascade_states(clicks, hierarchical => {hierarchical}) WHERE user_id < 0"
        )
        assert rows(query) == [(0, None)] * 3


def test_a_single_visit_is_a_session(rows):
    rows("CREATE TABLE t AS SELECT TIMESTAMP '2024-01-01' + to_seconds(range * 20 + range % 7) AS ts FROM range(60)")
    assert rows("SELECT events FROM cascade_sessions(t) WHERE level = 1") == [(60,)]


def test_a_robot_leaves_the_others_alone(simulate, rows, accuracy):
    simulate("users => 60")
    query = "SELECT event_rate FROM cascade_population(clicks, samples => 30, burn_in => 10) WHERE level > 0"
    before = [rate for (rate,) in rows(query)]
    rows("""
        INSERT INTO clicks (user_id, ts)
        SELECT 0, TIMESTAMP '2024-01-01 12:00:00' + to_seconds(range // 100) FROM range(100000)
    """)
    assert [rate for (rate,) in rows(query)] == pytest.approx(before, rel=0.1)
    assert accuracy() > 0.95
    assert rows("SELECT events FROM cascade_sessions(clicks, method => 'em') WHERE user_id = 0 AND level = 1") == [
        (100_000,)
    ]


@pytest.mark.parametrize("period", ["none", "week"])
def test_a_gap_of_months_does_not_underflow(period, simulate, rows, accuracy):
    simulate("users => 20")
    rows("INSERT INTO clicks FROM simulate_clicks(users => 20, start_time => '2024-09-01', seed => 1)")
    assert accuracy(f"{QUICK}, period => '{period}'") > 0.95


@pytest.mark.parametrize("method", ["mcmc", "em"])
@pytest.mark.parametrize(("true", "levels"), [(1, 3), (2, 3), (3, 6)])
def test_spare_levels_stay_unused(true, levels, method, simulate, rows, accuracy):
    simulate(f"users => 40, levels => {true}, strays_per_day => {50 if true == 1 else 2}")
    arguments = f"levels => {levels}, method => '{method}'"
    if true == 1:
        arguments += ", min_gap => 'none'"  # or strays that fall close together would be a session
    assert rows(f"FROM cascade_sessions(clicks, {arguments}) WHERE level >= {true}") == []
    assert accuracy(arguments) > 0.95
    assert finite(rows(f"FROM cascade_population(clicks, {arguments})"))


def test_labels_do_not_depend_on_the_unit_of_a_numeric_axis(simulate, rows):
    simulate("users => 10, resolution => '1 second'")
    query = """
        WITH t AS (SELECT user_id, (epoch(ts) - 1704067200) * ? AS t FROM clicks)
        SELECT user_id, level, events FROM cascade_sessions(t, method => 'em')
    """
    assert rows(query, 2.0**-30) == rows(query, 1.0) == rows(query, 2.0**20)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_an_empty_log_gives_no_rows(function, simulate, rows):
    simulate("users => 1, levels => 1, strays_per_day => 0")
    assert rows(f"FROM {function}(clicks)") == []


def test_a_column_of_pages_is_not_taken_for_a_key(simulate, value):
    simulate("users => 3")
    log = "SELECT user_id AS visitor_id, ts, ['/', '/cart'][1 + second(ts) % 2] AS url FROM clicks"
    assert value(f"WITH t AS ({log}) SELECT count(DISTINCT visitor_id) FROM cascade_states(t, {QUICK})") == 3


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_null_time_is_an_error_or_skips_its_user(function, simulate, rows):
    simulate("users => 3")
    rows("CREATE TABLE clean AS FROM clicks WHERE user_id <> 2; INSERT INTO clicks (user_id) VALUES (2)")
    with pytest.raises(duckdb.Error, match=r'user_id = 2: column "ts" has 1 NULL.*WHERE isfinite'):
        rows(f"FROM {function}(clicks)")
    with pytest.warns(DuckEventsWarning, match="skipped 1 series"):
        assert rows(f"FROM {function}(clicks, on_error => 'skip')") == rows(f"FROM {function}(clean)")
    with pytest.warns(DuckEventsWarning, match="skipped 3 series"):
        assert rows(f"FROM {function}(clicks, on_error => 'skip', end_time => '2020-01-01')") == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            "cascade_states(clicks, start_time => '2024-01-01 12:00')",
            "user_id = .*before start_time, 2024-01-01 12:00.*Widen",
        ),
        ("cascade_states(clicks, end_time => '2024-01-01 12:00')", "outside the window.*after end_time"),
        ("cascade_states(clicks, start_time => '2025-01-01', end_time => '2024-01-01')", "not before end_time"),
        ("cascade_states(clicks, min_gap => '1 hour', max_gap => '1 minute')", "1 hour, is longer than max_gap"),
        ("cascade_states(clicks, max_gap => 30)", "has no unit"),
        ("cascade_states(numbers, min_gap => '1 minute')", "holds numbers"),
        ("cascade_states(clicks, levels => 1)", "from 2 to 8"),
        ("cascade_states(numbers, period => 'day')", "needs timestamps"),
        ("cascade_fit(numbers, unit => '1 hour')", "holds numbers"),
        ("cascade_fit(numbers, unit => 1e300)", "outside the limits"),
        ("cascade_fit(numbers, time_col => 'huge')", "past the limit of 1e50"),
        (
            "cascade_fit(numbers, by => 't', time_col => 'one', samples => 100000, levels => 8, burn_in => 100000)",
            "limit is 1e.12",
        ),
        ("cascade_population(clicks, hierarchical => false)", "no population"),
        ("simulate_clicks(users => 100000, days => 1000)", "limit is 50,000,000"),
        ("simulate_clicks(wait => '1 second')", "click_every shorter than wait"),
    ],
)
def test_bad_calls_name_the_cause(call, message, simulate, rows):
    simulate("users => 3")
    rows("CREATE TABLE numbers AS SELECT range AS t, 1 AS one, range * 1e60 AS huge FROM range(40000)")
    with pytest.raises(duckdb.Error, match=message):
        rows(f"FROM {call}")
