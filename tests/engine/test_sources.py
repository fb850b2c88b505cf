"""The text of a query in the place of a table's name."""

import duckdb
import pytest

import duckevents
from duckevents.engine import sources
from duckevents.engine.invocation import call_sql

QUERIES = [
    "FROM t",
    "from 'a.csv'",
    "\n  select * from t where name = 'x.csv'",
    "SELECT * FROM data.csv",
    "SELECT 1 AS t",
    "(FROM a) UNION ALL (FROM b)",
    "-- the north door\n/* only * that */ FROM(FROM t)",
    "WITH a AS (FROM t) FROM a",
    "VALUES (1, 2)",
    "UNPIVOT t ON a, b",
]
NAMES = [
    "t",
    "from",
    "select",
    "from_date",
    "main.selected",
    '"from here"',
    "with gaps",
    "select stores",
    "values 2020",
    "from the north door.csv",
    "SELECT (1).parquet",
    "from/*.csv.gz",
    "DROP TABLE t",
]


@pytest.mark.sql
def test_python_and_sql_tell_queries_from_names_alike():
    assert [text for text in QUERIES + NAMES if sources.is_query(text)] == QUERIES
    query = f"SELECT {sources.relation_in_sql('text')} FROM unnest(?) AS given(text)"
    answers = duckdb.connect().execute(query, [QUERIES + NAMES]).fetchall()
    assert answers == [(sources.relation(text),) for text in QUERIES + NAMES]


def test_query_is_a_source_a_model_or_a_side_table(rows, value):
    assert value("SELECT total FROM total($$FROM t WHERE sensor = 'a' -- the first$$)") == 10
    assert value("SELECT total FROM total(?)", "SELECT ts, 2 * count AS count FROM t;") == 40
    assert value("SELECT sum(stored) FROM recall(t, model => $$FROM total('FROM t')$$)") == 20
    assert value("SELECT lat FROM places(t, extra => 'SELECT 1.5 AS lat')") == 1.5
    assert rows(call_sql("census", {"source": "FROM t WHERE sensor < 'c'"})) == [(2,)]


def test_query_sees_ctes_and_variables(rows, value):
    rows("SET VARIABLE least = 4")
    query = "WITH v AS (FROM t) SELECT total FROM total($$FROM v WHERE count >= getvariable('least')$$, by => [])"
    assert value(query) == 14


@pytest.mark.parametrize(
    "text", ["FROM t; DELETE FROM t", "DELETE FROM t", "WITH d AS (DELETE FROM t RETURNING *) FROM d", "FROM t) --"]
)
def test_only_one_select_is_run(text, rows, value):
    with pytest.raises(duckdb.Error):
        rows("FROM total(?)", text)
    assert value("SELECT count(*) FROM t") == 6


def test_file_that_reads_like_a_query_is_still_a_file(rows, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows("COPY (SELECT ts, count FROM t) TO 'from t.csv'")
    assert value("SELECT total FROM total('from t.csv')") == 20


@pytest.mark.sql
def test_plain_sql_macros_take_queries():
    spans = "SELECT range AS start_time, range + 1 AS end_time, 'it''s' AS note FROM range({})"
    con = duckevents.connect()
    tables = [spans.format(2), spans.format(3)]
    assert con.execute("SELECT found FROM match_events(?, ?)", tables).fetchall() == [(True,), (True,), (False,)]
    assert con.execute("SELECT start_time FROM unmatched_events(?, ?)", tables[::-1]).fetchall() == [(2,)]
