import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import duckevents
from duckevents_udfs.runtime import pool
from tests.conftest import ROOT
from tests.contract.harness import FUNCTIONS, Case, query
from tests.contract.interrupted import CALLS

pytestmark = pytest.mark.sql

QUERIES = [
    query(function, Case(copies=5, keys={"k": "copy"}, value="hash(copy, step, place) % 30")) for function in FUNCTIONS
]


@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_eight_threads_at_once_get_the_single_threaded_answers():
    alone = duckevents.connect(config={"threads": 1})
    expected = {sql: alone.execute(sql).fetchall() for sql in QUERIES}
    shared = duckevents.connect(config={"threads": 4})

    def ask(first):
        with shared.cursor() as cursor:
            return {sql: cursor.execute(sql).fetchall() for sql in QUERIES[first:] + QUERIES[:first]}

    with ThreadPoolExecutor(8) as threads:
        assert all(answers == expected for answers in threads.map(ask, range(8)))


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_setting_bounds_the_kernels_threads(threads, monkeypatch):
    seen, original = set(), pool.Workers.map

    def watched(self, work, items):
        return original(self, lambda item: (seen.add(threading.get_ident()), work(item))[1], items)

    monkeypatch.setattr(pool.Workers, "map", watched)
    con = duckevents.connect(config={"threads": 8})
    con.execute(f"SET threads = {threads}")
    con.execute("WITH c AS (FROM simulate_counts(series => 20)) FROM mmpp_detect(c)").fetchall()
    assert 1 <= len(seen) <= threads
    assert (len(seen) > 1) == (threads > 1)


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl-C")
def test_ctrl_c_stops_each_kernel_and_the_connection_goes_on():
    """Left to finish, these queries would take hours."""
    command = [sys.executable, "-m", "tests.contract.interrupted", "2", "0.3"]
    output = subprocess.check_output(command, cwd=ROOT, text=True, timeout=900)
    assert [json.loads(line)[1] for line in output.splitlines()] == [168] * len(CALLS)
