"""The tutorial and the manual's cron line run as they are written, and print what they are said to."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.test_pages import blocks, commands
from tests.conftest import ROOT

STEP = re.compile(r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?[\d.]+")
HOUR = re.compile(r"\d\d:00:00")


def agrees(shown, printed):
    """Whether two lines have the same words, and numbers that are close. An alarm's hour may differ."""

    def same(one, other):
        if NUMBER.fullmatch(one) and NUMBER.fullmatch(other):
            return float(other) == pytest.approx(float(one), rel=0.2)
        return one == other or bool(HOUR.fullmatch(one) and HOUR.fullmatch(other))

    return len(shown.split()) == len(printed.split()) and all(map(same, shown.split(), printed.split()))


def test_the_tutorial_runs_and_prints_what_it_shows(run, capsys):
    pytest.importorskip("plotly", reason="reports need the extra named report")
    outcomes = []
    for script, shown in STEP.findall((ROOT / "docs/tutorial.md").read_text("utf-8")):
        for line in re.split("^duckevents ", script.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
            outcome = run(line)
            assert outcome.status == (3 if "New alarm" in shown else 0) and "Warning" not in outcome.err, outcome
            outcomes.append((line, outcome))
        printed = (outcome.out + outcome.err).splitlines()
        for line in shown.splitlines():
            assert any(agrees(line, other) for other in printed), (line, printed)

    [unmatched] = (outcome for line, outcome in outcomes if line.startswith("unmatched_events"))
    assert "2013-09-11 00:00:00  2013-09-13 00:00:00  drop" in unmatched.out
    quiet_night = outcomes[-2][1]
    assert quiet_night.out + quiet_night.err == ""
    assert "Drop in all 3 series from 8 February 2013" in Path("flights.html").read_text("utf-8")
    assert "VX" in Path("where.html").read_text("utf-8")
    assert "February blizzard" in Path("effects.html").read_text("utf-8")
    [example] = blocks("tutorial.md", "python")
    exec(example, {})
    printed = capsys.readouterr().out
    assert "2013-02-08" in printed and "carrier IN ('AA', 'MQ')" in printed


@pytest.mark.skipif(sys.platform == "win32", reason="cron runs its lines with sh")
def test_the_cron_line_fails_on_a_new_alarm_and_is_silent_when_run_again(run, tmp_path):
    (tmp_path / "flights").symlink_to(tmp_path)
    Path("fixtures").symlink_to(ROOT / "fixtures")
    [fit] = (line for line in commands("command-line.md") if line.endswith("-o model.parquet"))
    assert run(fit).status == 0
    [crontab], [alarm] = blocks("command-line.md", "crontab"), blocks("command-line.md", "text")
    # Cron drops the five fields of the schedule, and the backslash before a percent sign.
    line = crontab.split(maxsplit=5)[-1].replace("\\%", "%")
    python = shlex.quote(sys.executable)
    script = f'date() {{ echo 2013-12-06; }}; duckevents() {{ {python} -m duckevents "$@"; }}; {line}'
    environment = os.environ | {"HOME": str(tmp_path), "PYTHONPATH": str(ROOT)}
    night = subprocess.run(["sh", "-c", script], env=environment, capture_output=True, text=True, check=False)
    assert (night.returncode, night.stdout) == (3, "")
    assert agrees(alarm, night.stderr.splitlines()[0]), night.stderr
    again = line.partition("duckevents ")[2].replace("$(date +%F)", "2013-12-06")
    assert run(again) == (0, "", "")
