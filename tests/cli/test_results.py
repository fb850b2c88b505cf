"""Which rows a command shows, with what units, and what its report says of the files."""

import sys
from pathlib import Path

import pytest

from tests.cli.conftest import SPIKE

SCORE = "mmpp_score counts.csv --by door"


def test_filter_keeps_result_rows_before_they_are_ordered_and_limited(run):
    kept = run(f"{SCORE} --format csv --order-by 'ts desc' --limit 1 --filter", "p_event > 0.9").rows()
    assert [(row["door"], row["ts"]) for row in kept] == [("north", SPIKE)]
    assert "Wrote 56 rows" in run(f"{SCORE} -o south.parquet --filter", "door = 'south'").err
    assert len(run("read counts.csv --format csv --filter 'count > 10'").rows()) == 1


@pytest.mark.parametrize("condition", ["count > 5", "p_event >", "true; DROP TABLE source"])
def test_a_filter_that_does_not_fit_names_the_results_columns(refusal, condition):
    assert "Its columns are door, ts, observed" in refusal(f"{SCORE} --filter '{condition}'")


@pytest.mark.parametrize(
    ("line", "units"),
    [
        ("intensity_segment counts.csv --by door", "per day days"),
        ("intensity_segment counts.csv --by door --unit '5 minutes'", "per 5 minutes x 5 minutes"),
        ("intensity_segment numbers.csv", "per unit of t units of t"),
    ],
)
def test_a_printed_table_has_units_under_its_rates_and_durations(run, line, units):
    Path("numbers.csv").write_text("t\n" + "\n".join(map(str, range(50))))
    assert " ".join(run(line).out.splitlines()[1].split()) == units
    assert "per " not in run(f"{line} --format csv").out


def test_on_a_terminal_mbss_scan_shows_its_alerts(run, monkeypatch):
    query = """
        SELECT DATE '2024-01-01' + day::INTEGER AS date, area, area AS x, 0 AS y, stream,
            10 + hash(day, area, stream) % 5 + 50 * (day = 60 AND area = 2 AND stream = 'a')::INTEGER AS count
        FROM range(70) AS days(day), range(6) AS areas(area), unnest(['a', 'b']) AS streams(stream)
    """
    run("sql -o cases.csv -c", query)
    assert "45 rows" in run("mbss_scan cases.csv").out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    _, out, err = run("mbss_scan cases.csv")
    assert "2024-03-01" in out and "1 row" in out
    assert "the alerts (p_any > 0.5) among 15 steps" in err and "45 rows" in err
    assert "no step is an alert" in run("mbss_scan cases.csv --latest 3").err
    assert "45 rows" in run("mbss_scan cases.csv --max-rows 0").out


def test_a_report_names_its_files_and_repeats_the_warnings_as_they_were_printed(run):
    pytest.importorskip("plotly")
    Path("private").mkdir()
    Path("private/doors.csv").write_text(Path("counts.csv").read_text() + "2024-03-01,new,4\n")
    Path("known.csv").write_text("start_time,end_time\n2024-03-18,2024-03-19\n")
    drawing = "--holidays US --report out.html --schedule known.csv --after '2 days' --show north"
    status, _, err = run(f"mmpp_detect private/doors.csv --by door {drawing}")
    page = Path("out.html").read_text("utf-8").partition("<script>")[0]
    assert status == 0 and "<h1>Surges and drops in doors.csv</h1>" in page and "private" not in page
    assert err.count("skipped 1 series") == page.count("skipped 1 series") == 1
    assert "1 of 1 in the schedule found" in page
