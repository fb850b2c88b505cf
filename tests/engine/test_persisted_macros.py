"""macros_v1.duckdb.gz is a database that version 0.1.0 wrote with `register(con, persist=True)`.

It also holds a table of hourly `counts` with one surge, and a view `events` of threshold_detect over it.
"""

import gzip
from datetime import datetime
from pathlib import Path

import duckdb
import pytest

import duckevents
from duckevents import catalogue
from tests.contract.harness import Case, query

pytestmark = pytest.mark.sql

STORED = "SELECT function_name, parameters FROM duckdb_functions() WHERE database_name = current_database()"
SURGE = "SELECT start_time, observed FROM {} WHERE direction = 'surge'"


@pytest.fixture
def path(tmp_path):
    file = tmp_path / "old.duckdb"
    file.write_bytes(gzip.decompress(Path(__file__).with_name("macros_v1.duckdb.gz").read_bytes()))
    return str(file)


def test_every_stored_macro_binds_as_today_s_does(path):
    with duckevents.connect(path, read_only=True) as today:
        old = today.cursor()  # which cannot see the connection's temporary macros
        stored = dict(old.execute(STORED).fetchall())
        assert len(stored) == 33
        for name, parameters in stored.items():
            function = catalogue.functions()[name]
            assert set(parameters) <= {argument.name for argument in function.arguments}
            if name in catalogue.table_functions():
                described = f"DESCRIBE {query(function, Case())}"
                assert old.execute(described).fetchall() == today.execute(described).fetchall()


def test_stored_macros_and_views_give_rows(path):
    with duckevents.connect(path, read_only=True) as today:
        old = today.cursor()
        for source in ("events", "threshold_detect('counts', period => 'day')"):
            assert old.execute(SURGE.format(source)).fetchall() == [(datetime(2024, 1, 13, 12), 90)]
        assert old.execute("SELECT bool_and(found) FROM match_events('events', 'events')").fetchall() == [(True,)]
        assert old.execute("SELECT poisson_log10p(0, 1)").fetchall() == [(0,)]


def test_persisting_again_brings_them_up_to_date(path, recwarn):
    with duckevents.register(duckdb.connect(path), persist=True) as con:
        assert dict(con.execute(STORED).fetchall()).keys() == catalogue.functions().keys()
        assert con.cursor().execute(SURGE.format("events")).fetchall()
    assert not [warning for warning in recwarn if warning.category is duckevents.DuckEventsWarning]


def test_they_are_known_without_their_comments(path, recwarn):
    with duckdb.connect(path) as con:
        con.execute("COMMENT ON MACRO TABLE duckevents_functions IS NULL")
    with duckevents.connect(path) as con:
        assert con.execute("SELECT count(*) FROM duckevents_functions()").fetchall() == [(len(catalogue.functions()),)]
    assert not [warning for warning in recwarn if warning.category is duckevents.DuckEventsWarning]
