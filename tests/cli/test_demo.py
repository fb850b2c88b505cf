import re
import sys
from datetime import date, timedelta

import pytest

from duckevents.catalogue import paths
from duckevents.cli import demo

pytestmark = pytest.mark.sql


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_demo_says_what_happened_where_and_how_much(con, rows):
    con.read_parquet(str(paths.FIXTURES / "flights.parquet")).create("flights")
    con.read_csv(str(paths.FIXTURES / "calendar.csv")).create("calendar")
    rows(demo.DETECT)
    start, lasted, observed, expected = rows(demo.STRONGEST)[0]
    assert (start, lasted) == (date(2013, 2, 8), timedelta(days=2)) and observed < expected / 2

    segments = {start: segment for start, segment, *_ in rows(demo.SEGMENTS)}
    assert segments[date(2013, 2, 8)] == "true"
    assert "airport = 'EWR' AND carrier = 'VX'" in segments.values()

    name, found, excess, low, high = rows(demo.EFFECTS)[0]
    [(cancelled,)] = rows("SELECT count_if(cancelled) FROM flights WHERE ts::DATE IN ('2013-02-08', '2013-02-09')")
    assert (name, found) == ("February blizzard", True) and low < excess < high
    assert low < -cancelled < high


def test_both_fixtures_hold_the_same_flights(con, rows):
    con.read_parquet(str(paths.FIXTURES / "flights.parquet")).create("flights")
    con.read_csv(str(paths.FIXTURES / "departures.csv.gz")).create("departures")
    [(flights, left)] = rows("SELECT count(*), count_if(NOT cancelled) FROM flights")
    [(counted,)] = rows("SELECT sum(count) FROM departures")
    # The last few flights of the year left after midnight.
    assert flights == 336_776 and 0 <= left - counted < 10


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
