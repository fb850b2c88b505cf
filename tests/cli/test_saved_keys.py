"""What is saved in a format without types must come back with the keys and numbers that it had."""

import duckdb
import pytest
import xlsxwriter

import duckevents

KEYS = ["Door 1 ", "Door 1", " 7", "NA", "=A1", "e\u0301", None]


def save(keys, name):
    duckdb.sql("SELECT unnest(?) AS door, 2 AS format_version", params=[keys]).to_parquet("model.parquet")
    return f"sql -c \"FROM 'model.parquet'\" -o {name}"


@pytest.mark.parametrize("ending", ["csv", "tsv", "json", "xlsx"])
def test_a_model_s_keys_come_back_as_they_were(run, ending):
    keys = KEYS if ending == "xlsx" else [*KEYS, ""]
    assert run(save(keys, f"model.{ending}")).status == 0
    assert duckevents.read_table(duckdb.connect(), f"model.{ending}").fetchall() == [(key, 2) for key in keys]


def test_a_key_that_a_sheet_would_lose_is_refused(refusal):
    assert "cannot tell from NULL" in refusal(save(["", "a"], "model.xlsx"))


def test_a_workbook_s_dirty_cell_is_the_one_that_is_blamed(refusal):
    with xlsxwriter.Workbook("dirty.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["t", *range(30)])
        sheet.write_column(0, 1, ["value", *[1.234] * 20, "broken", *[2.5e-7] * 9])
    assert "such as 'broken'" in refusal("rank_scan dirty.xlsx")


def test_keys_that_differ_only_as_text_stay_apart(run):
    assert run(save(["1.1", "1.10"], "model.csv")).status == 0
    assert duckevents.read_table(duckdb.connect(), "model.csv").fetchall() == [("1.1", 2), ("1.10", 2)]
