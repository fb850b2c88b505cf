"""What a command says while it runs, and how its process ends."""

import os
import queue
import signal
import subprocess
import sys
from functools import partial

import numba
import pytest

from duckevents.cli import progress
from tests.conftest import ROOT

COMMAND = [sys.executable, "-m", "duckevents"]


@pytest.fixture
def said(monkeypatch):
    lines = queue.SimpleQueue()
    monkeypatch.setattr(progress, "say", lines.put)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.001)
    return lines


def test_long_work_is_announced(said, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with progress.shown("Reading a.csv"):
        assert said.get(timeout=60).startswith("Reading a.csv ... ")


def test_compilation_is_announced_at_once(said):
    with progress.shown("Running"), numba.core.event.trigger_event("numba:compile"):
        assert said.get(timeout=60).startswith("Compiling")


def test_a_fault_shows_no_traceback_unless_asked(run, refusal, monkeypatch):
    monkeypatch.setattr("duckevents.cli.inputs.load", lambda *_: 1 / 0)
    assert "DUCKEVENTS_TRACEBACK=1" in refusal("read counts.csv")
    monkeypatch.setenv("DUCKEVENTS_TRACEBACK", "1")
    assert "Traceback" in run("read counts.csv").err


def test_a_pipe_is_read_and_written_as_utf8_in_any_locale():
    ascii_locale = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    saved = "site;count\nCafé;1.234,0\n".encode("utf-16")
    command = [*COMMAND, "read", "-", "--format", "csv", "-q"]
    done = subprocess.run(command, input=saved, capture_output=True, cwd=ROOT, env=ascii_locale, check=True)
    assert (done.stdout.decode().split(), done.stderr) == (["site,count", "Café,1234"], b"")


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_query_with_one_word():
    endless = "SELECT count(*) FROM range(1e15::BIGINT) WHERE hash(range) = 3"
    command = [*COMMAND, "sql", "--threads", "1", "-c", endless]
    # A background job inherits an ignored SIGINT.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, cwd=ROOT, text=True, preexec_fn=heed) as process:
        try:
            assert process.stderr.readline().startswith("Running the query ... ")
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), process.stderr.read()) == (130, "Interrupted.\n")
        finally:
            process.kill()
