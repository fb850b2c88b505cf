"""The arguments of `duckevents.report`, odd input, and what a report leaves behind."""

import html
import re
import sys
from contextlib import suppress

import duckdb
import pytest

import duckevents
from duckevents.cli import main
from tests.conftest import ROOT
from tests.reports.conftest import door_counts, lanes, traces

pytestmark = pytest.mark.usefixtures("doors")

SCHEDULE = "SELECT DATE '2024-01-17' AS start_time, start_time AS end_time"


def headings(made):
    return re.findall("<h2>(.*?)</h2>", made.html)


def test_the_strongest_series_come_first_and_the_result_stays_whole(report):
    made = report("mmpp_detect", "doors", by="door", max_series=1)
    assert headings(made) == ["door side"]
    assert [title for title, *_ in lanes(made)] == ["door side", "door front", "door back"]
    assert {"front", "side"} <= set(made.result["door"].to_pylist())


def test_show_keeps_its_order_and_takes_tuples_and_null_keys(report, rows):
    rows("CREATE TABLE sites AS SELECT 7 AS site, nullif(door, 'back') AS door, ts, count FROM doors")
    made = report("mmpp_detect", "sites", by=["site", "door"], show=[(7, None), ("7", "front")])
    assert headings(made) == ["site 7, door NULL", "site 7, door front"]


def test_a_window_limits_the_picture_but_not_the_fit(report, rows):
    made = report("mmpp_score", "doors", by="door", show="side", window=("2024-01-16", "2024-01-18"))
    times = traces(made.figures[0])["observed"]["x"]
    assert "2024-01-15T22" < times[0] < times[-1] < "2024-01-18T02"
    assert made.result.num_rows == len(rows("FROM doors"))
    assert "Nothing to draw" in report("mmpp_detect", "doors", by="door", window=("2030-01-01", None)).html


def test_frames_streams_relations_and_files_give_the_same_picture(report, con, tmp_path):
    frame, file = door_counts(), tmp_path / "doors.parquet"
    con.table("doors").write_parquet(str(file))
    wanted = report("mmpp_detect", "doors", by="door", max_series=1).figures
    for source in (frame, "FROM doors", frame.to_reader(), con.table("doors"), file):
        made = report("mmpp_detect", source, by="door", max_series=1)
        assert made.figures == wanted
    assert made.title == "Surges and drops in doors.parquet"
    assert str(tmp_path) not in made.html


@pytest.mark.parametrize(
    ("function", "columns"),
    [
        ("mmpp_detect", "ts, count"),
        ("intensity_segment", "ts"),
        ("cascade_sessions", "door AS user_id, ts"),
        ("rank_scan", "ts, count AS value"),
        ("mbss_scan", "ts, door AS location, 0 AS x, 0 AS y, count"),
        ("kulldorff_scan", "door AS location, 0 AS x, 0 AS y, count, 1 AS population"),
    ],
)
def test_an_empty_source_gives_a_page_that_says_so(function, columns, report, con):
    made = report(function, con.sql(f"SELECT {columns} FROM doors LIMIT 0"))
    assert (made.result.num_rows, made.figures) == (0, [])
    assert "The source has no rows." in made.html


def test_a_skipped_series_is_warned_of_once_and_named_on_the_page(report, rows):
    rows("INSERT INTO doors VALUES ('new', '2024-01-01', 3)")
    with pytest.warns(duckevents.DuckEventsWarning, match="skipped 1 series") as caught:
        made = report("mmpp_detect", "doors", by="door")
    assert len(caught) == 1
    assert made.html.count("skipped 1 series") == 1
    assert "<h2>door new</h2>" in made.html and "Skipped, and so not judged." in made.html


def test_columns_may_have_any_name(report, rows):
    rows('CREATE TABLE odd AS SELECT door AS "it\'s ""name""", ts AS "select", count AS "<b>" FROM doors')
    made = report("mmpp_detect", "odd", by='it\'s "name"', time_col="select", value_col="<b>", show="side")
    assert made.figures[0]["layout"]["yaxis"]["title"]["text"] == "&lt;b&gt;"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"show": "cellar"}, "show has cellar, which is no series.*such as back; front; side"),
        ({"show": [("front", 1)]}, "a series is named by door"),
        ({"show": []}, "show lists 0 series"),
        ({"max_series": 0}, "whole number from 1"),
        ({"window": "2024"}, r"Give \(start, end\)"),
        ({"window": ("soon", None)}, "Give dates or timestamps"),
        ({"window": ("2024-02-01", "2024-01-01")}, "ends before it starts"),
        ({"schedule": "doors"}, 'schedule has no column "start_time"'),
        ({"schedule": 3}, "Give a table's name or a data frame"),
        ({"before": "1 hour"}, "Give a schedule too"),
        ({"schedule": SCHEDULE, "after": "soon"}, "after='soon' is not valid"),
        ({"schedule": SCHEDULE, "after": 3}, "after => 3 has no unit"),
        ({"boundaries": "areas.geojson"}, "boundaries are for maps"),
        ({"perod": "week"}, "there is no argument perod"),
    ],
)
def test_bad_arguments_are_explained_and_leave_nothing_behind(arguments, message, report, rows, tmp_path):
    with pytest.raises(ValueError, match=message):
        report("mmpp_detect", door_counts(), tmp_path / "out.html", by="door", **arguments)
    assert not list(tmp_path.iterdir())
    assert rows("SELECT table_name FROM information_schema.tables") == [("doors",)]


def test_what_is_missing_is_named(report, con, monkeypatch):
    with pytest.raises(ValueError, match=r"no report for mmpp_fit\. Use one of mmpp_detect"):
        report("mmpp_fit", "doors")
    with duckdb.connect() as plain, pytest.raises(ValueError, match=r"duckevents\.register"):
        duckevents.report(plain, "mmpp_detect", "doors")
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(ImportError, match="extra named report"):
        report("mmpp_detect", "doors")


def test_the_users_transaction_stays_open(report, rows, value):
    rows("BEGIN; DELETE FROM doors WHERE door <> 'back'")
    assert headings(report("mmpp_detect", "doors", by="door")) == ["door back"]
    rows("ROLLBACK")
    assert value("SELECT count(DISTINCT door) FROM doors") == 3


@pytest.mark.usefixtures("report")
def test_a_read_only_database_gives_the_same_file_every_time(tmp_path):
    with duckdb.connect(tmp_path / "db.duckdb") as con:
        con.from_arrow(door_counts()).create("doors")
    with duckevents.connect(tmp_path / "db.duckdb", read_only=True) as con:
        first = duckevents.report(con, "mmpp_detect", "doors", by="door")
        duckevents.report(con, "mmpp_detect", "doors", tmp_path / "out.html", by="door")
    assert (tmp_path / "out.html").read_text("utf-8") == first.html
    with pytest.raises(FileNotFoundError, match=r"absent.out\.html"):
        first.write(tmp_path / "absent" / "out.html")


@pytest.mark.usefixtures("report")
def test_the_documented_call_gives_figures_that_plotly_accepts(tmp_path, monkeypatch):
    from plotly.graph_objects import Figure

    monkeypatch.chdir(tmp_path)
    (tmp_path / "fixtures").symlink_to(ROOT / "fixtures")
    [block] = re.findall("```python\n(.*?)```", (ROOT / "docs/reports.md").read_text("utf-8"), re.DOTALL)
    names = {}
    exec(block, names)
    assert "February blizzard" in (tmp_path / "flights.html").read_text("utf-8")
    assert all(Figure(figure).data for figure in names["made"].figures)


@pytest.mark.parametrize(
    ("function", "columns", "arguments"),
    [
        ("mmpp_detect", "door, ts, count", {}),
        ("threshold_detect", "door, ts, count", {"epsilon": 1e-12}),
        ("rank_scan", "door, ts, if(door = 'new', 1, hash(ts) % 100) AS value", {"alpha": 1e-9}),
    ],
)
def test_a_skipped_series_is_told_from_one_with_no_event(function, columns, arguments, report, rows, monkeypatch):
    monkeypatch.setattr("duckevents.reports.study._PAGE_POINTS", 0)
    rows("INSERT INTO doors VALUES ('new', '2024-01-01', 3)")
    made = report(function, f"SELECT {columns} FROM doors", by="door", max_series=1, **arguments)
    findings = {title: finding for title, finding, *_ in lanes(made)}
    assert findings["door new"] == "Skipped, and so not judged"
    assert re.fullmatch("No (event|window) was found", findings["door back"])


def test_a_warning_about_several_series_is_given_once(report):
    with pytest.warns(duckevents.DuckEventsWarning, match="too little history"):
        made = report("mmpp_monitor", "doors", by="door", since="2024-02-05")
    assert made.html.count("too little history to calibrate") == 1
    assert "door = 'back', door = 'front' and door = 'side': it has" in html.unescape(made.html)


def test_the_command_lines_where_is_on_the_page_and_in_its_sql(report, con, rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    con.table("doors").write_csv("doors.csv")
    flags = ["--where", "door = 'side'", "--report", "out.html", "-o", "out.csv"]
    monkeypatch.setattr(sys, "argv", ["duckevents", "mmpp_detect", "doors.csv", *flags])
    with suppress(SystemExit):
        main()
    page = html.unescape((tmp_path / "out.html").read_text("utf-8").partition("<script>")[0])
    assert "<h1>Surges and drops in doors.csv where door = 'side'</h1>" in page
    [sql] = re.findall("<code>(.*)</code>", page)
    assert rows(f"SELECT start_time, observed {sql}") == rows("SELECT start_time, observed FROM 'out.csv'") != []
