import gc
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest

import duckevents
from tests.conftest import ROOT

pytestmark = pytest.mark.sql

QUERY = "WITH c AS (FROM simulate_counts(weeks => 3)) SELECT count(*) > 0 FROM threshold_detect(c, epsilon => 0.1)"


def works(con):
    return con.execute(QUERY).fetchall() == [(True,)]


def stored_macros(path):
    with duckdb.connect(path) as con:
        return con.execute(
            "SELECT count(*) FROM duckdb_functions() WHERE database_name = current_database()"
        ).fetchall()[0][0]


def test_connect_gives_a_real_connection_and_passes_arguments_on():
    con = duckevents.connect(":memory:", config={"threads": 1})
    assert type(con) is type(duckdb.connect())
    assert con.execute("SELECT current_setting('threads')").fetchall() == [(1,)]
    assert works(con)
    assert works(con.cursor())


@pytest.mark.parametrize("name", [":memory:", "file.duckdb"])
def test_register_is_repeatable_from_any_cursor_and_thread(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    con = duckevents.register(duckevents.connect(name))
    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(lambda cursor: works(duckevents.register(cursor)), [con.cursor() for _ in range(8)]))


def test_register_leaves_an_open_transaction_alive():
    con = duckevents.connect()
    con.execute("BEGIN; CREATE TABLE t AS SELECT 1").fetchall()
    assert works(duckevents.register(con))
    assert con.execute("COMMIT; FROM t").fetchall() == [(1,)]


def test_first_register_works_inside_a_transaction():
    con = duckdb.connect()
    con.execute("BEGIN; CREATE TABLE t AS SELECT abs(1)").fetchall()
    assert works(duckevents.register(con))
    con.execute("ROLLBACK").fetchall()
    assert works(duckevents.register(con))


def test_file_is_left_untouched_and_may_be_read_only(tmp_path):
    path = str(tmp_path / "a.duckdb")
    with duckevents.connect(path) as con:
        assert works(con)
    assert stored_macros(path) == 0
    with duckevents.connect(path, read_only=True) as con:
        assert works(con)
        with pytest.raises(ValueError, match="writable"):
            duckevents.register(con, persist=True)


def test_persisted_macros_reach_cursors_and_views_reopen(tmp_path):
    path = str(tmp_path / "a.duckdb")
    with duckevents.register(duckevents.connect(path), persist=True) as con:
        con.execute(f"CREATE VIEW v AS {QUERY}").fetchall()
    assert stored_macros(path) > 0
    with duckevents.connect(path, read_only=True) as con:
        assert con.cursor().execute("FROM v").fetchall() == [(True,)]


def test_functions_outlive_the_connection_that_registered_them(tmp_path):
    path = str(tmp_path / "a.duckdb")
    first, second = duckevents.connect(path), duckevents.connect(path)
    first.close()
    del first
    gc.collect()
    assert works(second)


def test_functions_carry_their_summary():
    query = "SELECT DISTINCT comment FROM duckdb_functions() WHERE function_name = 'mmpp_detect'"
    [(comment,)] = duckevents.connect().execute(query).fetchall()
    assert "surges and drops" in comment


def test_registering_loads_no_method():
    script = "import sys, duckevents; duckevents.connect()\n"
    script += "print(sorted({m.split('.')[1] for m in sys.modules if m.startswith('duckevents_udfs.')}))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).strip() == "['data', 'runtime']"
