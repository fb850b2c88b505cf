"""JSON, Parquet, workbooks, databases and globs."""

from datetime import date, datetime, time

import duckdb
import pytest
import xlsxwriter

import duckevents

CLEAN = {"date": [date(2024, 3, 4), date(2024, 3, 14)], "zip": ["02134", "10001"], "count": [1234, 7]}
RECORDS = [
    '{"date": "2024-03-04", "zip": "02134", "count": 1234}',
    '{"count": 7, "zip": "10001", "date": "2024-03-14"}',
]
VALUES = "FROM (VALUES (DATE '2024-03-04', '02134', 1234), (DATE '2024-03-14', '10001', 7)) AS t(date, zip, count)"


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"default_date_format": "d/m/yy h:mm"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for place, row in enumerate(rows):
                    sheet.write_row(place, 1, row)
        return tmp_path / "book.xlsx"

    return write


@pytest.mark.parametrize(
    "content",
    [
        "\n\n".join(RECORDS),
        f"[\n{','.join(RECORDS)}\n]".encode("utf-16"),
        "// exported\n" + "\r\n".join(RECORDS).replace("1234", '"1234"').replace("2024-03-", "2024/3/"),
    ],
)
def test_json_lines_and_arrays_are_read(read, content):
    assert read(content) == CLEAN


def test_json_dates_that_could_swap_are_asked_about(read):
    with pytest.raises(ValueError, match="date_format='dmy'"):
        read('{"date": "03-04-2024"}\n{"date": "04-04-2024"}\n')


def test_broken_json_is_refused_with_its_line(read):
    with pytest.raises(ValueError, match="not valid JSON at line 3"):
        read("\n".join([*RECORDS, '{"count": 3', *RECORDS][:3]))


def test_parquet_keeps_its_types_and_takes_a_missing_marker(con, read, tmp_path):
    path = tmp_path / "a [1].bin"
    con.execute(f"COPY ({VALUES}) TO '{path}' (FORMAT parquet)")
    assert read(path) == CLEAN
    assert read(path, null=7) == CLEAN | {"count": [1234, None]}
    assert list(read(path, columns="a,b,c")) == ["a", "b", "c"]


def test_dates_stored_as_text_in_parquet_are_read(con, read, tmp_path):
    con.execute(f"COPY (SELECT '3/14/2024' AS date, '7' AS code) TO '{tmp_path}/a.parquet'")
    assert read(tmp_path / "a.parquet") == {"date": [date(2024, 3, 14)], "code": ["7"]}


def test_a_workbook_is_read_from_the_sheet_with_the_table(read, workbook):
    rows = [["Cases"], [], list(CLEAN), *zip(*CLEAN.values(), strict=True)]
    assert read(workbook(Notes=[["Read me"]], Data=rows)) == CLEAN


def test_a_workbooks_numbers_are_exact_and_its_text_is_questioned(read, workbook):
    assert read(workbook(Data=[["t", "mag"], [1, 1.234], [2, 5.678]]))["mag"] == [1.234, 5.678]
    with pytest.raises(ValueError, match="decimal="):
        read(workbook(Data=[["t", "mag"], [1, "1.000"], [2, "2.000"]]))


def test_a_workbooks_dates_and_times_are_joined(read, workbook):
    path = workbook(Data=[["date", "time"], [date(2024, 3, 4), time(10, 5)], [date(2024, 3, 4), time(0)]])
    assert read(path) == {"time": [datetime(2024, 3, 4, 10, 5), datetime(2024, 3, 4)]}


def test_a_choice_of_sheets_is_asked_about(read, workbook):
    path = workbook(North=[["t", "count"], [1, 2], [2, 3]], South=[["t", "count"], [1, 8], [2, 9]])
    with pytest.raises(ValueError, match=r"'North', 'South'.* sheet='North'"):
        read(path)
    assert read(path, sheet="south")["count"] == [8, 9]
    with pytest.raises(ValueError, match="no sheet 'West'"):
        read(path, sheet="West")


def test_a_table_of_a_database_is_named_after_a_colon(read, tmp_path):
    with duckdb.connect(tmp_path / "a.duckdb") as other:
        other.execute(f"CREATE TABLE cases AS {VALUES}; CREATE TABLE more AS SELECT 1")
    assert read(tmp_path / "a.duckdb:Cases") == CLEAN
    with pytest.raises(ValueError, match="has the tables cases, more"):
        read(tmp_path / "a.duckdb")


def test_a_glob_joins_files_by_column_name_and_adds_theirs(read, save, tmp_path):
    save("t,mag\n1,2.5\n", "north/a.dat")
    save("# star b\nMAG T\n3.5 2\n".encode("utf-16"), "south/it's b.dat")
    table = read(tmp_path / "*/*.dat")
    assert table == {"t": [1, 2], "mag": [2.5, 3.5], "filename": ["north/a.dat", "south/it's b.dat"]}


def test_a_glob_of_parquet_files_adds_their_names(con, read, tmp_path):
    for name in "ab":
        con.execute(f"COPY (SELECT '{name}' AS x) TO '{tmp_path}/{name}.parquet'")
    assert read(tmp_path / "*.parquet") == {"x": ["a", "b"], "filename": ["a.parquet", "b.parquet"]}


def test_files_with_other_columns_are_reported(read, save):
    paths = [save("t,count\n1,2\n", "a.csv"), save("t,cnt\n1,2\n", "b.csv")]
    assert read(paths, warns="but")["count"] == [2, None]


@pytest.mark.parametrize(
    ("path", "message"),
    [("absent.csv", "there is no file"), ("*.absent", "no file matches"), (".", "is a folder")],
)
def test_a_path_to_nothing_is_refused(read, tmp_path, path, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path / path)


def test_an_archive_and_a_cut_parquet_file_are_refused(read):
    with pytest.raises(ValueError, match="cannot be read as a workbook"):
        read(b"PK\x03\x04 and no more")
    with pytest.raises(ValueError, match="cannot be read as a Parquet table"):
        read(b"PAR1 and no more")


def test_the_table_is_a_source_by_name_or_as_a_relation(con, rows, save):
    path = save("Day;Count\n" + "".join(f"{day}.03.2024;{900 if day == 20 else 10}\n" for day in range(1, 29)))
    counts = duckevents.read_table(duckevents.register(con), path)  # noqa: F841
    duckevents.read_table(con, path, "it's named")
    query = "SELECT start_time FROM threshold_detect({}, period => 'none', direction => 'surge')"
    assert con.sql(query.format("counts")).fetchall() == [(date(2024, 3, 20),)]
    assert rows(query.format("""'"it''s named"'""")) == [(date(2024, 3, 20),)]


def test_reading_again_leaves_one_table_and_a_database_file_untouched(save, tmp_path):
    duckdb.connect(tmp_path / "a.duckdb").close()
    with duckdb.connect(tmp_path / "a.duckdb", read_only=True) as con:
        for count in (1, 2):
            assert duckevents.read_table(con, save(f"count\n{count}\n")).fetchall() == [(count,)]
        assert con.execute("SELECT temporary FROM duckdb_tables()").fetchall() == [(True,)]


@pytest.mark.parametrize(
    ("published", "options", "clean", "columns"),
    [
        ("Dodgers.data", {"columns": "ts,count", "null": -1}, "counts/dodgers.csv.gz", "ts, count"),
        ("CalIt2.data", {"columns": "flow,ts,hour,count"}, "counts/calit2.csv", "ts, count"),
        (
            "CalIt2.events",
            {"columns": "date,start_time,end_time,x"},
            "counts/calit2_schedule.csv",
            "start_time, end_time",
        ),
        (
            "Dodgers.events",
            {"columns": "date,start_time,end_time,a,b,c"},
            "counts/dodgers_games.csv",
            "start_time, end_time",
        ),
        ("NYCfever.cas", {"columns": "zip,cases,date"}, "spatial/nyc_fever.csv", "zip, cases, date"),
        ("NYCfever.geo", {"columns": "zip,lat,lon"}, "spatial/nyc_zips.csv", "zip, lat, lon"),
    ],
)
def test_a_published_file_equals_its_clean_copy(con, rows, data, published, options, clean, columns):
    duckevents.read_table(con, data / "as_published" / published, "published", **options)
    query = f"SELECT {columns} FROM query_table(?) ORDER BY ALL"
    assert rows(query, "published") == rows(query, str(data / clean))
