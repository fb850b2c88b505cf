"""The planner's shapes, each driven by a toy method."""

import re

import duckdb
import pytest

from duckevents import DuckEventsWarning
from duckevents.engine import planner
from duckevents.engine.invocation import checked_call


def described(rows, query):
    return [row[:2] for row in rows(f"DESCRIBE {query}")]


def test_keys_come_first_in_order_and_keep_null(rows):
    assert rows("SELECT * EXCLUDE (format_version, last) FROM total(t)") == [("a", 10), ("b", 3), (None, 7)]
    assert described(rows, "FROM total(t, by => SENSOR)")[0] == ("Sensor", "VARCHAR")


def test_empty_by_gives_one_series(rows):
    assert rows("SELECT total FROM total(t, by => [])") == [(20,)]


@pytest.mark.parametrize(
    ("cast", "kind"),
    [
        ("ts", "DATE"),
        ("ts::TIMESTAMP", "TIMESTAMP"),
        ("ts::TIMESTAMP_S", "TIMESTAMP"),
        ("ts::TIMESTAMP_NS", "TIMESTAMP"),
        ("ts::TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE"),
        ("day(ts)::UTINYINT", "DOUBLE"),
        ("(day(ts) / 10)::DECIMAL(9, 3)", "DOUBLE"),
        ("day(ts) * 1e40", "DOUBLE"),
    ],
)
def test_times_keep_their_kind(cast, kind, rows):
    rows(f"CREATE VIEW v AS SELECT {cast} AS ts, count FROM t")
    assert rows("SELECT typeof(last), last = (SELECT max(ts) FROM v) FROM total(v)") == [(kind, True)]


def test_joint_call_sees_every_series(rows):
    assert rows("FROM share(t)") == [("a", 0.5), ("b", 0.15), (None, 0.35)]
    rows("CREATE TABLE many AS SELECT range AS sensor, 1 AS t, 1 AS count FROM range(5000)")
    assert rows("FROM census(many)") == [(5000,)]


def test_second_stage_gets_the_rows_of_every_batch_in_key_order(rows):
    with pytest.warns(DuckEventsWarning, match="league: 3 series were compared"):
        assert rows("FROM league(t)") == [("a", 10, 0, 0.5), ("b", 3, 1, 0.15), (None, 7, 2, 0.35)]
    rows("CREATE TABLE many AS SELECT range % 5000 AS sensor, range AS t, 1 AS count FROM range(10000)")
    with pytest.warns(DuckEventsWarning, match="5000 series"):
        assert rows("FROM league(many)") == [(sensor, 2, sensor, 1 / 5000) for sensor in range(5000)]


@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_second_stage_leaves_out_short_series(rows):
    assert rows("WITH v AS (FROM t WHERE count <> 6) SELECT sensor, share FROM league(v)") == [("b", 0.3), (None, 0.7)]
    with pytest.raises(duckdb.Error, match="league: series Sensor = 'a': one row"):
        rows("WITH v AS (FROM t WHERE day(ts) = 1) FROM league(v)")


def test_partial_plan_has_no_second_stage(con, rows):
    query = planner.plan(checked_call(con, "league", {"source": "t"}), partial=True)
    assert set(rows(query)) == {("a", 10, None, None), ("b", 3, None, None), (None, 7, None, None)}


@pytest.mark.parametrize("function", ["total", "share", "census", "league"])
def test_empty_source_gives_no_rows(function, rows):
    assert rows(f"WITH e AS (FROM t LIMIT 0) FROM {function}(e)") == []


def test_each_series_gets_its_own_model_rows_or_the_first(rows):
    rows("CREATE TABLE m AS SELECT *, 'note' AS added FROM total(t) WHERE sensor IS DISTINCT FROM 'b'")
    assert rows("FROM recall(t, model => m)") == [("a", 10, True), ("b", 10, False), (None, 7, True)]


def test_a_silent_series_reaches_a_method_that_keeps_its_model(rows):
    rows("CREATE TABLE m AS FROM total(t) WHERE sensor IS DISTINCT FROM 'b'")
    query = "FROM roll_call($$FROM t WHERE {}$$, model => m)"
    assert rows(query.format("sensor = 'b'")) == [("a", 0, True), ("b", 2, False), (None, 0, True)]
    assert rows(query.format("false")) == [("a", 0, True), (None, 0, True)]
    with pytest.raises(duckdb.Error, match=r"Pass by => \['Sensor'\]"):
        rows("FROM roll_call(t, model => m, by => [])")


def test_a_silent_series_comes_once_however_many_batches_there_are(rows):
    rows("CREATE TABLE many AS SELECT range % 5000 AS sensor, range AS t, 1 AS count FROM range(10000)")
    found = rows("FROM roll_call('FROM many WHERE sensor % 9 > 0', model => 'FROM total(many)')")
    assert found == [(sensor, 2 if sensor % 9 else 0, True) for sensor in range(5000)]


def test_a_role_may_have_many_columns(rows):
    source = "$$SELECT ts, count, 2 AS time_spent, 3 AS Value FROM t$$"
    query = f"FROM sums({source}, value_col => 'count', extras => ['value', 'time_spent'])"
    assert rows(query) == [("count", 20), ("Value", 18), ("time_spent", 12)]


@pytest.mark.parametrize(
    ("given", "expected"),
    [("INT", "BIGINT"), ("DECIMAL(9, 0)", "BIGINT"), ("DECIMAL(9, 2)", "DOUBLE"), ("FLOAT", "DOUBLE")],
)
def test_amounts_have_decimals_if_the_input_can(rows, given, expected):
    assert described(rows, f"FROM sums($$SELECT ts, count::{given} AS count FROM t$$)")[1] == ("total", expected)


def test_model_must_be_one(rows):
    with pytest.raises(duckdb.Error, match="no format_version"):
        rows("FROM recall(t, model => t)")
    with pytest.raises(duckdb.Error, match="model has no rows"):
        rows("WITH m AS (FROM total(t) LIMIT 0) FROM recall(t, model => m)")


def test_repeated_columns_keep_name_and_type_or_vanish(rows):
    rows("CREATE TABLE z AS SELECT ts, count::SMALLINT AS zip FROM t; CREATE TABLE e AS SELECT 2.5::FLOAT AS latitude")
    query = "FROM places(z, extra => e)"
    assert described(rows, query) == [("zip", "SMALLINT"), ("places", "SMALLINT[]"), ("latitude", "FLOAT")]
    assert rows(query) == [(1, [1, 2, 3, 4, 6], 2.5)]
    assert [name for name, _ in described(rows, "FROM places(t)")] == ["places"]


@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_short_series_are_an_error_only_when_all_are(rows, value):
    rows("CREATE TABLE many AS SELECT range AS sensor, 1 AS t, 1 AS count FROM range(5000)")
    with pytest.raises(duckdb.Error, match="total: series sensor = 0: one row"):
        rows("FROM total(many)")
    rows("INSERT INTO many VALUES (4000, 2, 1)")
    with pytest.warns(DuckEventsWarning, match="total skipped"):
        assert value("SELECT sensor FROM total(many)") == 4000


def test_invalid_series_fails_or_is_skipped(rows):
    rows("UPDATE t SET count = -1 WHERE count = 6")
    with pytest.raises(duckdb.Error, match=r"total: series Sensor = 'a': column \"count\".*-1 at 2024-01-05.*NULLIF"):
        rows("FROM total(t)")
    with pytest.warns(DuckEventsWarning, match="negative count"):
        assert rows("SELECT total FROM total(t, on_error => 'skip')") == [(3,), (7,)]


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ("ts AS stamp, count", "", 'no column is recognised as the time.*"stamp", "count".*time_col'),
        ("ts, count, count AS value", "", "could each be the value.*value_col => 'count'"),
        ("sensor, sensor AS star, ts, count", "", r"by => \['Sensor', 'star'\]"),
        ("sensor AS door, ts, count", "", r"\"door\" may separate series.*by => 'door'.*by => \[\]"),
        ("*", ", by => 'door'", "by => 'door' names no column"),
        ("*", ", by => 'ts', time_col => 'ts'", "two jobs"),
        ("sensor AS total, ts, count", ", by => 'total'", "name of a result column"),
        ("ts, 'n/a' AS count", "", "holds text such as 'n/a'.*TRY_CAST"),
        ("strftime(ts, '%d.%m.%Y') AS ts, count", "", "holds text.*TIMESTAMP"),
        ("nullif(ts, DATE '2024-01-01') AS ts, count", "", '"ts" has 3 NULL'),
        ("'infinity'::TIMESTAMP AS ts, count", "", "6 NULL or infinite"),
        ("*", ", on_error => 'maybe'", "on_error => 'maybe' is not valid.*'raise', 'skip'"),
    ],
)
def test_doubt_is_an_error_with_a_remedy(columns, arguments, message, rows):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"WITH v AS (SELECT {columns} FROM t) FROM total(v{arguments})")


def test_columns_that_cannot_be_keys_are_ignored(value):
    extra = "'same' AS note, count / 7 AS temperature, row_number() OVER () AS row, count % 2 AS true_event"
    assert value(f"WITH v AS (SELECT ts, count, {extra} FROM t) SELECT total FROM total(v)") == 20


@pytest.mark.parametrize(
    ("other", "time", "is_key"),
    [("hash(i) % 40", "i", False), ("hash(i) % 40", "i // 2", True), ("i // 10", "i", True), ("i % 40", "i", True)],
)
def test_second_count_is_told_from_a_numbered_key(other, time, is_key, value):
    query = f"""WITH v AS (SELECT {time} AS t, 1 AS count, {other} AS west FROM range(400) r(i))
        SELECT total FROM total(v)"""
    if is_key:
        with pytest.raises(duckdb.Error, match='"west" may separate series'):
            value(query)
    else:
        assert value(query) == 400


def test_sources_of_every_kind(con, rows, value, tmp_path):
    path = str(tmp_path / "it's.parquet")
    con.table("t").write_parquet(path)
    con.register("frame", con.table("t").to_arrow_table())
    rows("CREATE VIEW v AS FROM total(t)")
    assert value("SELECT sum(total) FROM total(?, by => ?)", path, ["sensor"]) == 20
    assert value("SELECT sum(total) FROM total(frame) JOIN v USING (total)") == 17 + 3


def test_results_stream_once_they_are_sorted(rows):
    [(_, plan)] = rows("EXPLAIN (FORMAT json) FROM echo(t)")
    assert set(re.findall(r'"name": "(\w*WINDOW)"', plan)) == {"STREAMING_WINDOW"}


def test_long_results_keep_their_order_across_pages(rows):
    rows("CREATE TABLE long AS SELECT range % 3 AS sensor, range AS t, 1 AS count FROM range(1153) ORDER BY hash(t)")
    assert rows("FROM echo(long)") == sorted((time % 3, time) for time in range(1153))


@pytest.mark.parametrize("series", [1, 3000])
def test_columns_stay_paired_when_threads_gather_shuffled_rows(series, rows, value):
    rows(f"""
        SET threads = 4;
        CREATE TABLE long AS SELECT range % {series} AS sensor, range AS t, 3 * range AS count
        FROM range(600000) ORDER BY hash(t)""")
    assert value("SELECT sum(paired) FROM pairs(long)") == 600_000
