"""The refresh recipe, and its tables as a BI tool opens them."""

import subprocess
import sys
from datetime import datetime

import duckdb
import pytest

import duckevents
from tests.conftest import ROOT
from tests.integrations.conftest import COUNTS, EVENTS, example, needs

RECIPE = (ROOT / "sql/recipes/refresh_results.sql").read_text("utf-8")
SIZES = "SELECT (SELECT count(*) FROM count_events), (SELECT count(*) FROM count_scores), count(*) FROM count_refreshes"

READER = """
import sys
sys.modules["duckevents"] = sys.modules["duckevents_udfs"] = None
import sqlalchemy

engine = sqlalchemy.create_engine(sys.argv[1], poolclass=sqlalchemy.NullPool)
print(sorted(sqlalchemy.inspect(engine).get_table_names()), flush=True)
for line in sys.stdin:
    try:
        with engine.connect() as connection:
            print([tuple(row) for row in connection.execute(sqlalchemy.text(line))], flush=True)
    except sqlalchemy.exc.DBAPIError as error:
        print(repr(str(error.orig)), flush=True)
"""


def test_a_refresh_replaces_the_results_and_is_logged(rows, events):
    rows(RECIPE)
    assert rows(EVENTS.format("count_events")) == events
    rows("DELETE FROM counts WHERE series = 1")
    rows(RECIPE)
    left = [event for event in events if event[0] != 1]
    assert rows(EVENTS.format("count_events")) == left
    assert rows(SIZES) == [(len(left), 6 * 168, 2)]


def test_readers_see_nothing_of_a_refresh_until_it_commits(con, rows, events):
    rows(RECIPE)
    before = rows(SIZES)
    rows("DELETE FROM counts WHERE series = 1")
    for statement in con.extract_statements(RECIPE):
        assert con.cursor().sql(SIZES).fetchall() == before
        con.execute(statement).fetchall()
    assert con.cursor().sql(SIZES).fetchall() != before


def test_a_refresh_that_fails_at_its_last_step_changes_nothing(rows, events):
    rows(RECIPE)
    before = rows(SIZES)
    rows("DELETE FROM counts WHERE series = 1; ALTER TABLE count_refreshes DROP COLUMN events")
    with pytest.raises(duckdb.BinderException):
        rows(RECIPE)
    rows("ROLLBACK")
    assert rows(SIZES) == before


def test_sqlalchemy_knows_every_columns_type(tmp_path):
    needs("duckdb_engine")
    sqlalchemy = needs("sqlalchemy")
    if sqlalchemy.__version__.startswith("2.1."):
        pytest.skip("duckdb-engine cannot list columns under SQLAlchemy 2.1")
    with duckevents.connect(tmp_path / "dashboard.duckdb") as con:
        con.execute(f"CREATE TABLE counts AS {COUNTS}; {RECIPE}").fetchall()
    address = example("access_mode").strip().replace("/srv/data", str(tmp_path))
    inspector = sqlalchemy.inspect(sqlalchemy.create_engine(address, poolclass=sqlalchemy.NullPool))
    for table in ("count_events", "count_scores", "count_refreshes"):
        kinds = {column["type"].python_type for column in inspector.get_columns(table)}
        assert datetime in kinds and kinds <= {datetime, float, int, str}


def test_sqlalchemy_reads_the_published_file_without_duckevents(events, tmp_path, monkeypatch):
    needs("duckdb_engine")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sql").symlink_to(ROOT / "sql")
    with duckevents.connect("warehouse.duckdb") as con:
        con.execute(f"CREATE TABLE counts AS {COUNTS}").fetchall()
    exec(example("os.replace"), {})

    address = example("access_mode").strip().replace("/srv/data", str(tmp_path))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", READER, address], text=True, **pipes) as reader:

        def ask(query):
            print(query, file=reader.stdin, flush=True)
            return reader.stdout.readline().strip()

        assert "'count_events', 'count_refreshes', 'count_scores'" in reader.stdout.readline()
        assert ask(EVENTS.format("count_events")) == repr(events)
        assert "read-only" in ask("DELETE FROM count_events")
        assert "mmpp_detect does not exist" in ask("FROM mmpp_detect('counts')")
        exec(example("os.replace"), {})
        assert ask("SELECT count(*) FROM count_refreshes") == "[(2,)]"
