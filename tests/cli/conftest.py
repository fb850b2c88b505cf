import csv
import io
import shlex
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import pytest

from duckevents import cli

SPIKE = "2024-03-20"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def rows(self):
        """What `--format csv` printed."""
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))


def pytest_collection_modifyitems(items):
    for item in items:
        if "run" in item.fixturenames:
            item.add_marker("sql")


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs a command line in this process, in a folder with counts.csv: two doors, one of which has a spike."""
    monkeypatch.chdir(tmp_path)
    # On a busy machine, any command would show progress.
    monkeypatch.setattr("duckevents.cli.progress._TICK_SECONDS", 3600)
    days = [str(date(2024, 3, 1) + timedelta(day)) for day in range(56)]
    rows = (
        f"{day},{door},{60 if (day, door) == (SPIKE, 'north') else 10}\n" for day in days for door in ("north", "south")
    )
    Path("counts.csv").write_text("date,door,count\n" + "".join(rows))

    def outcome(line, *more):
        status = cli.run([*shlex.split(line), *more])
        return Outcome(status, *capsys.readouterr())

    return outcome


@pytest.fixture
def refusal(run):
    """Runs a command line that must fail with one plain line and no result, and gives that line."""

    def message(line, status=1):
        outcome = run(line)
        errors = [said for said in outcome.err.splitlines() if not said.startswith("Warning: ")]
        assert (outcome.status, outcome.out, len(errors)) == (status, "", 1), outcome
        return errors[0].removeprefix("Error: ")

    return message
