"""The loadable extension beside Python's client, and a wheel's first query beside its second."""

import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from benchmarks import harness
from duckevents import catalogue
from duckevents.engine.quoting import literal
from duckevents.extension import building

_TABLES = """
    CREATE TABLE counts AS SELECT ts, count FROM simulate_counts(weeks => 25, every => '5 minutes');
    CREATE TABLE curves AS SELECT star, t, flux FROM simulate_lightcurves(series => 2000, points => 500);
    CREATE TABLE events AS SELECT t FROM simulate_events(events => 40000)
"""
_CALLS = ("mmpp_detect('counts')", "rank_scan('curves')", "intensity_segment('events')")
_FIRST_CALLS = ("mmpp_detect", "rank_scan", "intensity_segment", "cascade_sessions", "mbss_scan", "kulldorff_scan")
_IN_PYTHON = "import sys, duckevents; duckevents.connect().execute(sys.argv[1]).fetchall()"


def run(command: Sequence[object], folder: Path = harness.ROOT, **variables: str) -> None:
    subprocess.run(list(map(str, command)), cwd=folder, env=os.environ | variables, check=True, capture_output=True)


class Shell:
    """A running shell, which is given one statement at a time."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process

    def execute(self, sql: str) -> None:
        assert self.process.stdin and self.process.stdout
        print(f"{sql};\nSELECT 'done';", file=self.process.stdin, flush=True)
        while (line := self.process.stdout.readline()) != "done\n":
            if not line:
                raise RuntimeError(f"The shell ended at: {sql}")


def beside_python(program: Path, extension: Path) -> None:
    command = [str(program), "-unsigned", "-no-init", "-bail", "-csv", "-noheader"]
    load = f"LOAD {literal(str(extension))}"
    starts = harness.race(
        lambda: run([sys.executable, "-c", _IN_PYTHON, "SELECT 1"]), lambda: run([*command, "-c", load]), rounds=2
    )
    times = {"A new process, until it can query": starts}

    con = harness.connect()
    con.execute(_TABLES).fetchall()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        shell = Shell(process)
        shell.execute(f"{load}; SET threads = {harness.THREADS}; {_TABLES}")
        for call in _CALLS:
            query = f"CREATE OR REPLACE TABLE result AS FROM {call}"
            works = (lambda sql=query: con.execute(sql).fetchall(), lambda sql=query: shell.execute(sql))
            times[f"`{call}`"] = harness.race(*works, rounds=4)
    rows = [(name, 1e3 * python, 1e3 * shell, shell / python) for name, (python, shell) in times.items()]
    harness.table("The extension in DuckDB's shell", ["", "Python, ms", "Shell, ms", "Times as long"], rows)


def first_uses(wheel: Path, folder: Path) -> None:
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
    run([sys.executable, "-m", "compileall", folder])  # as pip would

    def process(name: str) -> float:
        command = [sys.executable, "-c", _IN_PYTHON, catalogue.functions()[name].example]
        return harness.seconds(lambda: run(command, folder, PYTHONPATH=str(folder)), repeats=1, warm_up=False)

    times = {name: (process(name), process(name)) for name in _FIRST_CALLS}
    rows = [(f"`{name}`", first, second, first / second) for name, (first, second) in times.items()]
    title = f"Seconds for a new process to run the reference's example, from {wheel.name}"
    harness.table(title, ["", "First use", "Second", "Times as long"], rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if (shell := find_spec("duckdb_cli")) and shell.origin:
            beside_python(Path(shell.origin).with_name("duckdb"), building.build(Path(folder)))
        else:
            print("\nInstall duckdb-cli to measure the extension.")
        if wheels := sorted(harness.ROOT.glob("dist/duckevents-*.whl")):
            first_uses(wheels[-1], Path(folder, "installed"))
        else:
            print("\nRun `make wheel` to measure first uses.")
