"""What duckevents leaves behind in a user's databases and process."""

import faulthandler
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import duckdb
import pytest

import duckevents
from duckevents import DuckEventsWarning
from duckevents.engine import interrupts
from duckevents_udfs.runtime.pool import CancelledError

pytestmark = pytest.mark.sql

QUERY = "SELECT count(*) FROM simulate_counts(weeks => 1)"
MACROS = "SELECT function_name FROM duckdb_functions() WHERE NOT internal AND function_type LIKE '%macro'"
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl-C")


def works(con):
    return con.execute(QUERY).fetchall() == [(168,)]


@pytest.mark.parametrize("importer", [duckdb.connect, duckevents.connect])
def test_export_after_unregister_holds_only_what_the_user_made(importer, tmp_path):
    con = duckevents.connect()
    con.execute("CREATE TABLE t AS SELECT 7 AS n; CREATE MACRO mine(x) AS x + 1").fetchall()
    duckevents.unregister(con).execute(f"EXPORT DATABASE '{tmp_path}'").fetchall()
    assert con.execute(MACROS).fetchall() == [("mine",)]
    assert importer().execute(f"IMPORT DATABASE '{tmp_path}'; SELECT mine(n) FROM t").fetchall() == [(8,)]
    assert works(duckevents.register(con).cursor())


def test_copy_after_unregister_leaves_the_file_clean(tmp_path):
    path = str(tmp_path / "copy.duckdb")
    with duckevents.connect() as con:
        con.execute(f"CREATE TABLE t AS SELECT 7; ATTACH '{path}' AS file; USE file").fetchall()
        duckevents.unregister(con).execute("COPY FROM DATABASE memory TO file").fetchall()
    with duckdb.connect(path) as con:
        assert (con.execute("FROM t").fetchall(), con.execute(MACROS).fetchall()) == ([(7,)], [])


def test_unregister_drops_persisted_macros(tmp_path):
    path = str(tmp_path / "a.duckdb")
    duckevents.register(duckdb.connect(path), persist=True).close()
    with duckevents.unregister(duckdb.connect(path)) as con:
        assert con.execute(MACROS).fetchall() == []


@pytest.mark.parametrize("switch", ["ATTACH ':memory:' AS other; USE other", "CREATE SCHEMA other; USE other"])
def test_functions_stay_after_use(switch):
    con = duckevents.connect()
    con.execute(switch).fetchall()
    assert works(con)


@pytest.mark.parametrize("name", [":memory:", "file.duckdb"])
@pytest.mark.parametrize("lifetime", ["", "TEMP"])
def test_user_s_macro_of_the_same_name_is_kept(name, lifetime, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    con = duckdb.connect(name)
    con.execute(f"CREATE {lifetime} MACRO Match_Events(x) AS TABLE SELECT x + 1").fetchall()
    with pytest.warns(DuckEventsWarning, match="match_events exists already"):
        duckevents.register(con)
    assert works(con)
    assert duckevents.unregister(con).execute("FROM match_events(1)").fetchall() == [(2,)]


def test_registering_again_warns_of_nothing(recwarn):
    con = duckevents.register(duckevents.register(duckevents.connect()))
    assert works(duckevents.register(con.cursor()))
    assert not [warning for warning in recwarn if warning.category is DuckEventsWarning]


@pytest.mark.parametrize("query", [QUERY, f"EXPLAIN {QUERY}", "FROM simulate_counts(weeks => -1)"])
def test_signal_handler_is_as_it_was_after_a_query(query):
    before = signal.getsignal(signal.SIGINT)
    with suppress(duckdb.Error):
        duckevents.connect().execute(query).fetchall()
    assert signal.getsignal(signal.SIGINT) is before
    assert not hasattr(faulthandler, "unregister") or not faulthandler.unregister(signal.SIGINT)


@pytest.fixture
def handler():
    before = signal.getsignal(signal.SIGINT)
    yield lambda new: signal.signal(signal.SIGINT, new)
    signal.signal(signal.SIGINT, before)
    interrupts.reset()


def method_on_another_thread(seconds):
    """Press Ctrl-C while a stand-in for a method waits on another thread, and say how that ended."""
    started = threading.Event()

    def method():
        with interrupts.listening():
            started.set()
            for _ in range(int(seconds * 100)):
                time.sleep(0.01)
                interrupts.check()

    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(method)
        started.wait()
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return future.exception()


@needs_signals
def test_ctrl_c_reaches_a_method_on_another_thread(handler):
    handler(signal.default_int_handler)
    assert isinstance(method_on_another_thread(60), CancelledError)


@needs_signals
def test_program_that_handles_ctrl_c_itself_gets_it_and_finishes_its_query(handler):
    received = []
    handler(lambda number, _: received.append(number))
    assert method_on_another_thread(0.1) is None
    assert received == [signal.SIGINT]
