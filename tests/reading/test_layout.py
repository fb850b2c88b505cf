"""Encodings, delimiters, titles and headers: every row is read, or the user is told."""

import bz2
import gzip
import lzma
from datetime import date, datetime

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import duckevents
from duckevents.reading import decoding

CSV = "ts,sensor,count\n2024-03-04 10:00:00,Café,1234\n2024-03-15 11:00:00,B,7\n2024-03-16 15:00:00,B,\n"
HEADER, *ROWS = CSV.splitlines(keepends=True)
BODY = "".join(ROWS)
CLEAN = {
    "ts": [datetime(2024, 3, 4, 10), datetime(2024, 3, 15, 11), datetime(2024, 3, 16, 15)],
    "sensor": ["Café", "B", "B"],
    "count": [1234, 7, None],
}
SAVED_AS = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-be"),
    "decomposed accents": CSV.replace("é", "e\u0301"),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "mixed line ends": CSV.replace("\n", "\r\n", 1).replace("7\n", "7\r").rstrip("\n"),
    "semicolons": CSV.replace(",", ";"),
    "declared delimiter": "sep=~\n" + CSV.replace(",", "~"),
    "spaces around fields": CSV.replace(",", " , "),
    "quoted, after a space": "".join('"' + '", "'.join(line.split(",")) + '"\n' for line in CSV.splitlines()),
    "aligned with spaces": "  " + CSV.replace(",\n", ",NA\n").replace(",", "   "),
    "title": "Door counts, March\n\n" + CSV,
    "padded title and groups": "Door counts,,\n,,\nWhere,,What\n" + CSV,
    "details of an export": "Exported,2024-05-01\nRows,3\n\n" + CSV,
    "comments": "# from the logger\n# 2 doors\n" + HEADER + ROWS[0] + "# rebooted\n" + ROWS[1] + ROWS[2],
    "header in a comment": "# from the logger\n#" + CSV,
    "empty rows": HEADER + "\n" + ROWS[0] + "  \n,,\n" + ROWS[1] + '"","",""\n' + ROWS[2] + ",,,,\n\n",
    "empty columns": "".join(f",{line},\n" for line in CSV.splitlines()),
    "rows that end in a delimiter": HEADER + BODY.replace("\n", ",\n"),
    "files joined": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1] + ROWS[2],
    "code fence": f"```csv\n{CSV}```\n",
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_gives_the_clean_table_however_it_was_saved(read, content):
    assert read(content) == CLEAN


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CSV.encode("cp1252"), "Western European: line 2"),
        (CSV + "Total,,1241\n", "skipped as a total"),
        (HEADER + "UTC,,people\n" + BODY, "line 2, 'UTC,,people', was skipped as units"),
        (CSV + "# 2024-03-17 10:00:00,B,9\n", "skipped as comments"),
    ],
)
def test_whatever_is_guessed_or_skipped_is_reported(read, content, warning):
    assert read(content, warns=warning) == CLEAN


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Вход"), ("shift_jis", "ドア"), ("gbk", "北门")])
def test_another_code_page_is_asked_for(read, encoding, name):
    content = CSV.replace("Café", name).encode(encoding)
    with pytest.raises(ValueError, match=r"not UTF-8: line 2 .* encoding='cp1251'"):
        read(content)
    assert read(content, encoding=encoding)["sensor"][0] == name


def test_text_that_looks_like_structure_is_kept(read):
    names = ["#4", "a\n# b\n,,\nc", '5" nail', "Total", "NA", "Total"]
    cells = ["#4", '"a\n# b\n,,\nc"', '5" nail', "Total", "NA", "Total"]
    table = read("sensor,count\n" + "".join(f"{cell},{row}\n" for row, cell in enumerate(cells)))
    assert table == {"sensor": names, "count": list(range(6))}


def test_a_last_row_that_only_starts_like_a_total_is_kept(read):
    assert read("site,t,count\nShell,1,2\nTotal Energies,1,4\n")["site"] == ["Shell", "Total Energies"]


def test_a_row_of_words_that_starts_like_a_comment_is_reported(read):
    assert read("zone,location\n#1,a\nwest,b\n", warns="'#1,a', were skipped")["zone"] == ["west"]


def test_a_first_row_with_a_slip_is_not_taken_for_the_header(read):
    table = read("2024-03-01,oops\n2024-03-02,2\n2024-03-03,3\n", columns="ts,count", null="oops")
    assert table["count"] == [None, 2, 3]


def test_a_first_row_of_missing_values_is_not_taken_for_units(read):
    assert read("site,count\nnorth,NA\nsouth,2\neast,3\nwest,4\n")["site"] == ["north", "south", "east", "west"]


def test_with_no_header_the_obvious_columns_are_named(read):
    assert read("3/14/2024,5\n3/15/2024,6\n", warns="no header") == {
        "ts": [date(2024, 3, 14), date(2024, 3, 15)],
        "value": [5, 6],
    }
    assert list(read("1 2 3\n4 5 6\n", warns="no header")) == ["column1", "column2", "column3"]


def test_columns_name_a_file_with_or_without_a_header(read):
    assert read(BODY, columns=["ts", "sensor", "count"]) == CLEAN
    assert read("a,b,c\n" + BODY, columns="ts, sensor, count") == CLEAN
    assert read("north,a\nsouth,b\n", columns="zone,location")["zone"] == ["north", "south"]
    with pytest.raises(ValueError, match="has 3 columns, but columns="):
        read(BODY, columns="ts,count")


def test_a_single_column_is_not_split_at_its_spaces(read):
    assert read("event time\n4 Mar 2024 10:00\n5 Mar 2024 11:00\n") == {
        "event time": [datetime(2024, 3, 4, 10), datetime(2024, 3, 5, 11)]
    }


def test_header_and_skip_overrule_detection(read):
    assert read("junk\n2019,2020\n1,2\n", skip=1, header=True) == {"2019": [1], "2020": [2]}
    assert read("a,b\nc,d\n", header=False, warns="no header")["column1"] == ["a", "c"]


def test_columns_of_one_name_are_told_apart(read):
    assert read("t,count,Count\n1,2,3\n", warns="two columns") == {"t": [1], "count": [2], "Count_3": [3]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "2024-03-01,5\n" + BODY, "line 2 has 2 fields where the table has 3"),
        ("# note\n\n" + CSV + "2024-03-17 10:00:00,B,1,234\n" + BODY, "line 7 has 4 fields"),
        (CSV + "Source: the logger\n", "line 5 has 1 field .* skip_footer=1"),
        (CSV + '2024-03-17 10:00:00,"B,1\n' + BODY, "quotes in line 5"),
        ("", "is empty"),
        ("# only this\n\n", "holds no table"),
        (bytes(range(256)) * 4, "is not text"),
        (gzip.compress(CSV.encode(), mtime=0)[:-12], "damaged or cut short"),
    ],
)
def test_a_broken_file_is_refused_with_the_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_footer_can_be_left_out(read):
    assert read(CSV + "\nSource: the logger\n(3 rows)\n\n", skip_footer=2) == CLEAN


def test_a_header_alone_gives_no_rows(read):
    assert read(HEADER, warns="no rows") == {"ts": [], "sensor": [], "count": []}


def test_nothing_is_lost_between_blocks(read, monkeypatch):
    monkeypatch.setattr(decoding, "_BLOCK", 64)
    rows = "".join(f'{row},"line\n# {row}"\n' for row in range(100))
    table = read(f"t,note\n{rows}Total,100\nthe end\n", skip_footer=1, warns="total")
    assert table == {"t": list(range(100)), "note": [f"line\n# {row}" for row in range(100)]}


@pytest.mark.parametrize(
    "options",
    [{"decimal": ";"}, {"delimiter": "ab"}, {"encoding": "klingon"}, {"skip": -1}, {"date_format": "us"}],
    ids=str,
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}=.* is not valid"):
        read(CSV, **options)


@settings(max_examples=20)
@given(
    labels=st.lists(st.text("ab ,;|\t\"'#\né", max_size=6).map(lambda text: f"x{text}y"), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;\t|"),
)
def test_any_quoted_text_comes_back_as_written(tmp_path_factory, labels, delimiter):
    path = tmp_path_factory.mktemp("quoted") / "table.csv"
    rows = [("t", "label"), *((str(t), '"' + label.replace('"', '""') + '"') for t, label in enumerate(labels))]
    path.write_bytes("".join(delimiter.join(row) + "\n" for row in rows).encode())
    with duckdb.connect() as con:
        assert duckevents.read_table(con, path).fetchall() == list(enumerate(labels))
