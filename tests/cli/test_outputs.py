"""Printed and saved results: whole or not at all, and with text as text."""

import json
import os
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import click
import duckdb
import pytest
import python_calamine

from duckevents.cli import writers

TEXTS = ["=1+1", "+1+1", "-2+3", "@SUM(A1)", "'=quoted", "02134", "[bold]x[/bold]", "<r>a&b</r>", 'a,"b"\nc', "Zoë"]


@pytest.fixture
def texts(run):
    rows = [{"label": text, "n": -place} for place, text in enumerate(TEXTS)]
    with duckdb.connect() as con:
        con.execute("COPY (SELECT unnest(?, recursive := true)) TO 'texts.parquet'", [rows])
    return rows


@pytest.mark.parametrize("name", ["a.csv", "a.tsv.gz", "a.json", "a.jsonl", "a.parquet", "a.xlsx", "a.duckdb:t"])
def test_every_format_reads_back_as_it_was(run, texts, name):
    assert run(f"read texts.parquet -o {name}") == (0, "", f"Wrote {len(TEXTS)} rows to {name}\n")
    assert json.loads(run(f"read {name} --format json").out) == texts


def test_csv_holds_no_formula_and_numbers_keep_their_sign(run, texts):
    rows = run("read texts.parquet --format csv").rows()
    assert [row["label"] for row in rows] == [f"'{text}" for text in TEXTS[:5]] + TEXTS[5:]
    assert rows[1]["n"] == "-1"
    query = """SELECT '=a'::ENUM('=a') AS "@b", chr(9) || '=c' AS d"""
    assert run("sql --format csv -c", query).rows() == [{"'@b": "'=a", "d": "'\t=c"}]


def test_a_workbook_holds_text_as_text_and_values_as_values(run, texts):
    run("read texts.parquet -o texts.xlsx")
    assert b"<f>" not in zipfile.ZipFile("texts.xlsx").read("xl/worksheets/sheet1.xml")
    assert [row[0] for row in cells("texts.xlsx")[1:]] == TEXTS
    values = (
        "TIMESTAMP '2024-03-04 10:30', DATE '1851-03-15', 9007199254740993, 0.5::DOUBLE, 'inf'::DOUBLE, [1], NULL, true"
    )
    run("sql -o values.xlsx -c", f"SELECT {values}")
    expected = [datetime(2024, 3, 4, 10, 30), "1851-03-15", "9007199254740993", 0.5, "inf", "[1]", "", True]
    assert cells("values.xlsx")[1] == expected


def cells(path):
    return python_calamine.load_workbook(path).get_sheet_by_index(0).to_python()


def test_what_a_sheet_cannot_hold_is_refused_and_not_cut(refusal, monkeypatch):
    assert "too long for a cell" in refusal("""sql -o a.xlsx -c "SELECT repeat('x', 40000)" """)
    monkeypatch.setattr(writers, "_SHEET_ROWS", 100)
    assert "has 112 rows" in refusal("read counts.csv -o a.xlsx")
    assert os.listdir() == ["counts.csv"]


@pytest.mark.parametrize("format", ["table", "csv"])
def test_text_cannot_drive_a_terminal(run, monkeypatch, format):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    out = run(f"sql --format {format} -c", "SELECT chr(27) || '[2J[red]' || chr(8238) AS a").out
    assert r"\x1b[2J[red]\u202e" in out


def test_a_long_table_shows_both_ends_and_says_so(run):
    lines = run(
        "sql --max-rows 4 -c", "SELECT range AS n, 58000.123456::DOUBLE AS mjd FROM range(1000)"
    ).out.splitlines()
    assert [line.split()[0] for line in lines[2:7]] == ["0", "1", "...", "998", "999"]
    assert lines[2].split()[1] == "58000.123456"
    assert lines[-1].startswith("1,000 rows; 4 shown.")


def test_columns_that_do_not_fit_a_terminal_continue_below(run, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "40")
    out = run("sql -c", "SELECT repeat('x', 25) AS a, repeat('y', 25) AS b, repeat('z', 90) AS c").out
    assert max(map(len, click.unstyle(out).splitlines())) <= 40
    assert [out.count(letter) for letter in "xyz"] == [25, 25, 90]


def test_json_is_valid_whatever_the_numbers(run):
    assert json.loads(run("sql --format json -c", "SELECT 'nan'::DOUBLE AS a, 1 AS a").out) == [{"a": None, "a_1": 1}]


def test_rows_are_sorted_and_limited_with_ties_in_order(run):
    rows = run("read counts.csv --order-by 'COUNT desc' --limit 3 --format csv").rows()
    assert [(row["date"][5:], row["door"]) for row in rows] == [
        ("03-20", "north"),
        ("03-01", "north"),
        ("03-01", "south"),
    ]


def test_a_failed_write_leaves_the_earlier_file_and_no_litter(refusal, monkeypatch):
    def fill_the_disk(con, query, path, format):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("earlier")
    monkeypatch.setattr(writers, "copy", fill_the_disk)
    assert refusal("read counts.csv -o out.csv") == "No space left on device."
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["counts.csv", "out.csv"]


def test_a_database_gains_a_table_beside_its_input(run, refusal):
    run("read counts.csv -o a.duckdb:counts")
    run("threshold_detect a.duckdb --by door --period none -o a.duckdb")
    assert "is also an input" in refusal("read a.duckdb:counts -o a.duckdb:Counts")
    with duckdb.connect("a.duckdb", read_only=True) as con:
        sizes = con.execute("SELECT table_name, estimated_size FROM duckdb_tables() ORDER BY ALL").fetchall()
    assert sizes == [("counts", 112), ("threshold_detect", 1)]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("-o counts.csv", 1, "is also an input"),
        ("-o absent/a.csv", 1, "there is no folder absent"),
        ("-o a.txt", 2, "names no format"),
        ("-o a.csv --format json", 2, "does not fit"),
        ("--order-by size", 1, "Use one of date, door, count"),
    ],
)
def test_a_bad_destination_is_refused(refusal, flags, status, message):
    assert message in refusal(f"read counts.csv {flags}", status)
