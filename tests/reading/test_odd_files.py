"""Any bytes give a table or an error of ours. The named cases were found by trying files made at random."""

import bz2
import subprocess
import sys
import warnings
from datetime import date, datetime

import duckdb
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import duckevents
from duckevents_udfs.data.errors import DataError, UsageError

NAMES = ["ts", "date", "time", "hour", "count", "star", "", "rowid", "v", "w", "place", "{}", "it's"]
CELLS = [
    *("2024-03-14", "2024-02-30", "0000-00-00", "3/4/2024 13:00 PM", "14.03.2024 9.30", "1/2/03", "Mar 2024"),
    *("2024-03-14 09:00:00+99:99", "2024-03-14T09:00:00Z", "20241399", "9:00", "25:61"),
    *("17", "007", "1,234", "1.234,5", "(3.5)", "1e999", "9" * 19, "9" * 500, "-inf", "1 2 3"),
    *("", "NA", "#DIV/0!", "true", "[1,2]", "[[1]]", "Total", "#x", '"', '"a\nb"', "\0", "\x1f"),
]
OPTIONS = [
    *({"date_format": form} for form in ("dmy", "excel", "epoch_ms", "%", "%d/%m/%Y")),
    *({"delimiter": mark} for mark in ("whitespace", "'", "]")),
    *({"decimal": ","}, {"null": "'"}, {"header": False}, {"skip": 2}, {"skip_footer": 9}, {"encoding": "utf-16"}),
]


@st.composite
def files(draw):
    width = draw(st.integers(1, 3))
    pools = [draw(st.lists(st.sampled_from(CELLS), min_size=1, max_size=2)) for _ in range(width)]
    rows = draw(st.lists(st.tuples(*map(st.sampled_from, pools)), max_size=5))
    header = draw(st.lists(st.sampled_from(NAMES), min_size=width, max_size=width))
    delimiter = draw(st.sampled_from(",;\t| "))
    content = "\n".join(delimiter.join(row) for row in [header, *rows]).encode()
    place = draw(st.integers(0, len(content)))
    return content[:place] + draw(st.binary(max_size=2)) + content[place:]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(content=files(), options=st.just({}) | st.sampled_from(OPTIONS))
def test_any_file_gives_rows_or_a_refusal_that_names_it(con, save, content, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", duckevents.DuckEventsWarning)
        try:
            rows = duckevents.read_table(con, save(content), "odd", **options).to_arrow_table()
        except (DataError, UsageError) as error:
            assert "table.csv" in str(error) or "date_format" in str(error)
        else:
            assert len(rows) <= content.count(b"\n") + content.count(b"\r") + 1


def test_column_called_rowid_does_not_move_a_message(read):
    table = read("rowid,count\nb,1\na,2\nz,3\nc,x\n", warns="has 'x' in data row 4")
    assert table["rowid"] == ["b", "a", "z", "c"]


@pytest.mark.parametrize("name", ["v", "w", "file", "place"])
def test_column_with_a_name_that_the_reader_uses(read, name):
    assert read(f"{name};date\n1;14.03.2024 9.30\n") == {name: [1], "date": [datetime(2024, 3, 14, 9, 30)]}


def test_reserved_name_is_refused(read):
    with pytest.raises(UsageError, match="such names are reserved"):
        read("_duckevents_file,count\nx,1.5\n")


def test_hour_too_large_for_an_integer_is_not_joined_to_its_date(read):
    assert read("date,hour\n2024-03-14,99999999999\n") == {"date": [date(2024, 3, 14)], "hour": [99_999_999_999]}


def test_nested_lists_stay_text(read):
    assert read('ts;v\n2024-03-14;"[[1],[2]]"\n')["v"] == ["[[1],[2]]"]


def test_wide_table_keeps_its_columns_and_rows_in_order(read):
    names = [f"sensor{number}" for number in range(55)]
    lines = (f"2024-03-1{row}," + ",".join(str(100 * row + number) for number in range(55)) for row in range(3))
    table = read("\n".join(["ts," + ",".join(names), *lines]))
    assert list(table) == ["ts", *names]
    assert (table["ts"][2], table["sensor54"]) == (date(2024, 3, 12), [54, 154, 254])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1," * 20_000, "20,001 fields in a line"),
        ("a,b\n1," + "x" * 3_000_000, "line 2 starts a field of over"),
        ('[{"a":' * 50_000, "nested too deeply"),
        (b"PAR1 and no more", "cannot be read as a Parquet table"),
        (bz2.compress(b"ts,count\n" * 99)[:12] + b"\xff" * 40, "damaged or cut short"),
        (b"\x28\xb5\x2f\xfd" + b"\xff" * 40, "damaged or cut short"),
    ],
    ids=["wide", "long", "deep", "parquet", "bzip2", "zstd"],
)
def test_extreme_or_damaged_file_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_of_any_level(read, level):
    assert read(bz2.compress(b"t,count\n1,2\n", level)) == {"t": [1], "count": [2]}


@pytest.fixture
def database(tmp_path):
    path = tmp_path / "w.duckdb"
    with duckdb.connect(path) as writer:
        writer.execute("CREATE TABLE k AS SELECT 1 AS t, 2 AS count")
    return path


@pytest.mark.parametrize("before", ["SELECT 1", "BEGIN"])
def test_database_is_let_go_after_reading_and_after_failing(con, database, before):
    con.execute(before)
    relation = duckevents.read_table(con, f"{database}:k")
    assert duckevents.read_table(con, f"{database}:k", "again").fetchall() == [(1, 2)]
    with pytest.raises(UsageError, match="has the table k"):
        duckevents.read_table(con, f"{database}:absent")
    assert con.sql("FROM duckdb_databases() WHERE path IS NOT NULL").fetchall() == []
    if before == "BEGIN":
        con.execute("COMMIT")
    subprocess.run([sys.executable, "-c", f"import duckdb; duckdb.connect({str(database)!r})"], check=True)
    assert relation.fetchall() == [(1, 2)]


def test_database_that_the_user_attached_stays_attached(con, database):
    con.execute(f"ATTACH '{database}' AS mine")
    assert duckevents.read_table(con, f"{database}:k").fetchall() == con.sql("FROM mine.k").fetchall()
