import re
import sys
from datetime import datetime

import pytest

from duckevents.catalogue import paths
from duckevents.cli import demo

pytestmark = pytest.mark.sql


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_blizzard_is_every_airports_strongest_event(con, rows):
    con.read_csv(str(paths.FIXTURES / "departures.csv.gz")).create("departures")
    rows(demo.DETECT)
    strongest = rows("""
        SELECT direction, start_time, end_time FROM events
        QUALIFY row_number() OVER (PARTITION BY airport ORDER BY score DESC) = 1
    """)
    assert len(strongest) == 3
    for direction, start, end in strongest:
        assert direction == "drop"
        assert datetime(2013, 2, 8) <= start < datetime(2013, 2, 9) < end <= datetime(2013, 2, 10)


def test_the_demo_writes_a_picture_and_says_where(folder, capsys):
    pytest.importorskip("plotly", reason="reports need the extra named report")
    demo.run()
    assert (folder / demo.PICTURE).resolve().as_uri() in capsys.readouterr().out
    page = (folder / demo.PICTURE).read_text("utf-8")
    assert sorted(re.findall(r"<h2>airport (\w+)</h2>", page)) == ["EWR", "JFK", "LGA"]


def test_the_demos_files_never_replace_the_users(folder):
    (folder / "calendar.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"calendar\.csv exists already"):
        demo.write_files()
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]


def test_without_plotly_the_demo_prints_its_findings_and_a_hint(folder, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    demo.run()
    printed = capsys.readouterr().out
    assert re.search(r"February blizzard.*true", printed)
    assert "install the extra named report" in printed
    assert not list(folder.iterdir())
