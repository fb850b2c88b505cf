import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pytest

from benchmarks.counts_protocols import PAPER_MODEL
from duckevents import DuckEventsWarning
from tests.conftest import ROOT


@pytest.fixture(autouse=True)
def fitted(rows):
    rows("""
        CREATE TABLE counts AS SELECT 'door ' || series AS door, ts, count, true_rate
        FROM simulate_counts(series => 2, weeks => 14, rate => 300, growth => 0.03, dispersion => 0.003,
            events_per_day => 0);
        CREATE VIEW history AS FROM counts WHERE ts < '2024-03-25';
        CREATE VIEW today AS FROM counts WHERE ts::DATE = '2024-04-03';
        CREATE TABLE m AS FROM mmpp_fit(history, by => 'door');
    """)


def test_new_rows_are_scored_at_the_level_that_growth_has_reached(rows, value):
    assert rows("FROM mmpp_detect(today, model => 'm', by => 'door')") == []
    scored = "mmpp_score(today, model => 'm', by => 'door') JOIN today USING (door, ts)"
    assert value(f"SELECT max(abs(expected / true_rate - 1)) FROM {scored}") < 0.06


@pytest.mark.parametrize("model", ["noise => 'auto'", PAPER_MODEL])
def test_stored_model_gives_the_expected_counts_of_a_direct_call(model, rows):
    rows(f"CREATE OR REPLACE TABLE m AS FROM mmpp_fit(history, by => door, {model})")
    query = f"SELECT door, ts, expected, expected_high FROM mmpp_score(history, by => door, {model}, model => {{}})"
    stored, direct = (np.array([row[2:] for row in rows(query.format(model))]) for model in ("'m'", "NULL"))
    assert stored == pytest.approx(direct, rel=1e-12)


def test_one_new_bin_in_another_process_from_parquet(rows, tmp_path):
    rows(f"COPY m TO '{tmp_path / 'm.parquet'}'")
    query = """WITH now AS (SELECT 'door 2' AS door, TIMESTAMP '2024-03-26 12:00' AS ts, 2000 AS count)
        SELECT direction, observed FROM mmpp_detect(now, model => ?, by => 'door')"""
    script = "import sys, duckevents; print(duckevents.connect().execute(sys.argv[1], sys.argv[2:]).fetchall())"
    output = subprocess.check_output([sys.executable, "-c", script, query, tmp_path / "m.parquet"], cwd=ROOT, text=True)
    assert output.splitlines()[-1].strip() == "[('surge', 2000)]"


def test_format_1_still_opens(rows):
    """The sample is of simulate_counts(weeks => 6, rate => 100, dispersion => 0.01, growth => 0.02)."""
    query = """WITH now(series, ts, count) AS
        (VALUES (1, TIMESTAMP '2024-02-13 14:00', 220), (1, '2024-02-13 15:00', 20))
        SELECT round(expected), round(p_drop, 1) FROM mmpp_score(now, model => ?)"""
    assert rows(query, str(Path(__file__).with_name("model_v1.parquet"))) == [(208, 0.2), (203, 1)]


def test_format_2_opens(rows):
    """The sample is of simulate_counts(weeks => 30, every => '1 day', rate => 1000, events_per_day => 0)."""
    sample = str(Path(__file__).with_name("model_v2.parquet"))
    rows(
        "CREATE TABLE now AS FROM"
        " (VALUES (1, TIMESTAMP '2024-07-29', 1130), (1, '2024-07-30', 300)) AS t(series, ts, count)"
    )
    for function in ("mmpp_score", "mmpp_monitor"):
        expected, p_event = np.array(rows(f"SELECT expected, p_event FROM {function}(now, model => ?)", sample)).T
        assert (expected, p_event) == (pytest.approx([1129, 1129], rel=0.02), pytest.approx([0, 1], abs=0.01))


def test_expected_does_not_depend_on_the_rows_that_are_scored(rows):
    rows("""CREATE OR REPLACE TABLE counts AS SELECT ts, count * (1 + (hour(ts) = 18)::INT * month(ts) / 3) AS count
        FROM simulate_counts(weeks => 30, rate => 300, events_per_day => 0);
        CREATE OR REPLACE TABLE m AS FROM mmpp_fit(counts, until => '2024-06-03')""")
    query = "SELECT expected FROM mmpp_score(counts, model => m, until => '{}') WHERE ts < '2024-06-10'"
    assert rows(query.format("2024-06-10")) == rows(query.format("2024-07-20"))


def test_direction_applies_when_scoring(rows):
    rows("CREATE VIEW outage AS SELECT door, ts, 0 AS count FROM today")
    assert len(rows("FROM mmpp_detect(outage, model => m, by => door)")) == 2
    assert rows("FROM mmpp_detect(outage, model => m, by => door, direction => 'surge')") == []


def test_model_of_summed_rows_sums_new_rows(rows, value):
    rows("CREATE OR REPLACE TABLE m AS FROM mmpp_fit(history, by => door, every => '6 hours')")
    assert value("SELECT count(*) FROM mmpp_score(today, model => m, by => door)") == 8


def test_unknown_series_can_be_skipped(rows):
    rows("DELETE FROM m WHERE door = 'door 1'")
    with pytest.warns(DuckEventsWarning, match="'door 1': the model has no such series"):
        assert rows("SELECT DISTINCT door FROM mmpp_score(today, model => m, by => door, on_error => 'skip')") == [
            ("door 2",)
        ]


@pytest.mark.parametrize(
    ("source", "model", "arguments", "message"),
    [
        ("FROM today", "FROM m WHERE door = 'door 1'", "", "door = 'door 2': the model has no such series"),
        ("FROM today WHERE hour(ts) % 2 = 0", "FROM m", "", "bin width of 1 hour.*2 hours apart"),
        ("SELECT door, ts + to_minutes(unnest([0, 30])) AS ts, count FROM today", "FROM m", "", "bin width of 1 hour"),
        ("FROM today", "FROM m", ", every => '2 hours'", "bin width of 1 hour, not 2 hours"),
        ("FROM today", "SELECT * REPLACE (4 AS format_version) FROM m", "", "format_version 4.*Upgrade"),
        ("FROM today", "FROM m UNION ALL FROM m", "", "2 rows for this series"),
        ("FROM today", "SELECT * REPLACE (rate[1:9] AS rate) FROM m", "", "not as mmpp_fit made it"),
        ("FROM today", "SELECT * EXCLUDE (settings) FROM m", "", "not as mmpp_fit made it"),
        ("FROM today", "FROM m", ", period => 'day'", "fitted with another period"),
        ("FROM today", "FROM m", ", noise => 'poisson'", "fitted with another noise"),
        ("SELECT door, epoch(ts) AS t, count FROM today", "FROM m", "", "fitted on TIMESTAMP times"),
    ],
)
def test_model_that_does_not_fit_says_why(source, model, arguments, message, rows):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"WITH s AS ({source}), other AS ({model}) FROM mmpp_detect(s, model => other, by => door{arguments})")
