"""The commands in the docs run as they are written."""

import re
from pathlib import Path

import pytest

from tests.conftest import ROOT


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line.removeprefix("duckevents ") for line in lines]


def test_the_command_line_page_runs(run):
    Path("fixtures").symlink_to(ROOT / "fixtures")
    # The extra that reports need may be absent, so they come last.
    for line in sorted(commands("command-line.md"), key=lambda line: "--report" in line):
        if "--report" in line:
            pytest.importorskip("plotly")
        status, out, err = run(line)
        assert status == 0 and "Warning" not in err, (line, err)
        assert re.search(r"[1-9]\d* rows|airport", out + err), line


def test_the_python_example_runs(monkeypatch, capfd):
    monkeypatch.chdir(ROOT)
    [example] = blocks("files.md", "python")
    exec(example, {})
    assert "airport" in capfd.readouterr().out


def test_every_published_file_runs_in_a_documented_command(run, data):
    Path("data").symlink_to(data)
    results = {}
    for line in commands("files.md"):
        outcome = run(line) if " -o " in line else run(f"{line} --format csv")
        assert outcome.status == 0, (line, outcome.err)
        results |= dict.fromkeys(re.findall(r"as_published/(\S+)", line), outcome.rows())
    assert set(results) == {path.name for path in (data / "as_published").iterdir() if "LICENSE" not in path.name}
    for schedule, events in (("Dodgers.events", 81), ("CalIt2.events", 30)):
        found = [row["found"] == "true" for row in results[schedule]]
        assert len(found) == events and sum(found) > events / 2
    assert len(results["FremontBridge.csv.gz"]) == 10
    # The likeliest cluster of fevers, and the star's microlensing event.
    assert (results["NYCfever.cas"][0]["start_time"], results["NYCfever.cas"][0]["observed"][0]) == ("2001-11-22", "4")
    assert float(results["NHumberside.ctl"][0]["llr"]) == pytest.approx(4.836516, abs=1e-6)
    assert "LosAlamos" in results["nm.pop"][0]["locations"] and float(results["nm.pop"][0]["start_time"]) == 1985
    assert 50900 < float(results["lc_111.23746.772.R.mjd"][0]["peak_time"]) < 50950
