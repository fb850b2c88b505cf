"""Numbers and dates in their many spellings."""

from datetime import UTC, date, datetime

import pytest


@pytest.fixture
def column(read):
    """Reads cells as one column of a table."""

    def values(cells, name="x", delimiter=",", **options):
        rows = "".join(f'{row}{delimiter}"{cell}"\n' for row, cell in enumerate(cells))
        return read(f"row{delimiter}{name}\n{rows}", **options)[name]

    return values


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "2.034,25", "-3"], [1.5, 2034.25, -3]),
        (["1,234.5", "1,23,456", "+.5"], [1234.5, 123456, 0.5]),
        (["1 234", "1\u00a0234,5", "1'234"], [1234, 1234.5, 1234]),
        (["987", "1,234"], [987, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["-6.283", "-6.284"], [-6.283, -6.284]),
        (["−3.5", "(3.5)", "3.5-", "３．５"], [-3.5, -3.5, -3.5, 3.5]),
        (["1.5E+03", "2e-1", "inf"], [1500, 0.2, float("inf")]),
        (["NA", "n/a", "NaN", "-", "", "4"], [None] * 5 + [4]),
        (["1.234e5", "5.678e5"], [123400, 567800]),
        (["9007199254740993", "12.0"], [9007199254740993, 12]),
    ],
)
def test_numbers_are_read_in_any_spelling(column, cells, expected):
    assert column(cells) == expected


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["1,234", "5,678"], {}),
        (["1.234", "5.678"], {"delimiter": ";"}),
        (["1.234", "5.678"], {"name": "count"}),
    ],
)
def test_a_mark_that_could_be_either_is_asked_about(column, cells, options):
    with pytest.raises(ValueError, match=r"'1.234' in data row 1, .* decimal="):
        column(cells, **options)
    mark = cells[0][1]
    assert column(cells, decimal=mark, **options) == [1.234, 5.678]
    assert column(cells, decimal=",."[mark == ","], **options) == [1234, 5678]


def test_one_column_settles_the_mark_for_another(read):
    assert read("count;temp\n1.234;1,5\n2.000;2\n") == {"count": [1234, 2000], "temp": [1.5, 2]}


def test_mixed_marks_are_refused(column):
    with pytest.raises(ValueError, match="mixes decimal commas and points"):
        column(["1,5", "2.5"])


def test_codes_keep_their_spelling(column):
    assert column(["10001"] * 300 + ["02134"], "zip")[-2:] == ["10001", "02134"]
    assert column(["1.10", "1.1"], "star") == ["1.10", "1.1"]
    assert column(["12345678901234567890123"]) == ["12345678901234567890123"]
    assert column(["1", "2"], text="X") == ["1", "2"]
    assert column(["007", "012"], "count") == [7, 12]


@pytest.mark.parametrize("cells", [["1.2.10", "1.3.11"], ["+15551234", "+4420123"], ["1.3444.614", "111.234.772"]])
def test_a_key_is_never_taken_for_a_date_or_a_number(column, cells):
    assert column(cells, "user_id") == cells


def test_a_column_of_nothing_but_markers_is_text_unless_a_function_would_use_it(column):
    assert column(["none", "none"], "period") == ["none", "none"]
    assert column(["NA", ""], "count", warns='"count" has no values') == [None, None]


def test_a_word_far_down_makes_the_column_text_and_is_reported(column):
    cells = ["1"] * 3000 + ["about 2"]
    assert column(cells, warns="'about 2' in data row 3001") == cells
    assert column(cells, null="about 2")[-2:] == [1, None]


def test_a_missing_marker_matches_by_value(column):
    assert column(["-1", "-1.0", "-10", "999"], null=[-1, 999]) == [None, None, -10, None]


def test_spreadsheet_errors_are_missing_and_reported(column):
    assert column(["#DIV/0!", "2"], warns="#DIV/0!") == [None, 2]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-14T15:30",
        "2024/3/14 15:30:00",
        "3/14/2024 3:30:00 PM",
        "3/14/24 3:30pm",
        "14/03/2024 15:30",
        "14.03.2024 15.30",
        "14-Mar-24 15:30",
        "14-MAR-2024 15:30:00",
        "Mar 14, 2024 15:30",
        "14 Mrz 2024 15:30",
        "Thursday, March 14th, 2024 at 3:30 p.m.",
        "14. März 2024 15:30",
        "14 de marzo de 2024 15:30",
        "2024年3月14日 15:30",
    ],
)
def test_times_are_read_in_any_spelling(column, cell):
    assert column([cell, "NA"]) == [datetime(2024, 3, 14, 15, 30), None]


def test_twelve_hour_clocks_and_bare_dates_mix(column):
    assert column(["3/14/2024", "3/14/2024 12:05 AM", "3/14/2024 12:05 PM"]) == [
        datetime(2024, 3, 14),
        datetime(2024, 3, 14, 0, 5),
        datetime(2024, 3, 14, 12, 5),
    ]


@pytest.mark.parametrize("year", ["2024", "24"])
def test_day_and_month_that_could_swap_are_asked_about(column, year):
    cells = [f"03/03/{year}", f"03/04/{year}"]
    with pytest.raises(ValueError, match=r"no date shows which part is the day. Pass date_format='mdy' .*'dmy'"):
        column(cells)
    assert column(cells, date_format="mdy")[1] == date(2024, 3, 4)
    assert column(cells, date_format="dmy")[1] == date(2024, 4, 3)


def test_one_date_far_down_settles_the_order(column):
    assert column(["03/04/2024"] * 3000 + ["13/04/2024"])[0] == date(2024, 4, 3)


def test_one_column_settles_the_order_for_another(read):
    assert read("start_time,end_time\n03/04/2024,03/14/2024\n")["start_time"] == [date(2024, 3, 4)]


def test_a_short_year_in_front_is_not_taken_for_a_day(column):
    with pytest.raises(ValueError, match="'ymd' for year first"):
        column(["24-03-14", "24-03-15"])
    assert column(["24-03-14", "24-03-15"], date_format="ymd")[1] == date(2024, 3, 15)
    assert column(["14-03-24", "15-03-24"])[1] == date(2024, 3, 15)


def test_mixed_orders_are_refused(column):
    with pytest.raises(ValueError, match="mixes orders of day and month"):
        column(["13/01/2024", "01/13/2024"])


def test_an_impossible_date_is_reported(column):
    assert column(["2024-02-28", "2024-02-30"], warns="'2024-02-30' in data row 2")[0] == "2024-02-28"


def test_offsets_are_kept_and_must_be_on_every_row(column):
    noon = datetime(2024, 3, 14, 12, tzinfo=UTC)
    assert column(["2024-03-14T13:00:00+01:00", "2024-03-14T12:00:00Z"]) == [noon] * 2
    assert column(["3/14/2024 7:00 -0500", "2024-03-14 12:00 UTC"]) == [noon] * 2
    with pytest.raises(ValueError, match="no time zone"):
        column(["2024-03-14T12:00:00Z", "2024-03-14T13:00:00"])


def test_months_and_packed_dates_are_dates(column):
    assert column(["2024-03", "Apr 2024"]) == [date(2024, 3, 1), date(2024, 4, 1)]
    assert column(["20240314"], "date") == [date(2024, 3, 14)]
    assert column(["20240314"], "count") == [20240314]


def test_numbers_become_dates_only_on_request(column):
    assert column(["45365.4166667"], "ts", warns="date_format='excel'") == [45365.4166667]
    assert column(["45365.4166667"], "ts", date_format="excel") == [datetime(2024, 3, 14, 10)]
    assert column(["1710417600"], "ts", date_format="epoch") == [datetime(2024, 3, 14, 12, tzinfo=UTC)]
    assert column(["49078.5"], "mjd") == [49078.5]
    with pytest.raises(ValueError, match="no date under date_format='epoch'"):
        column(["1710417600000"], "ts", date_format="epoch")


def test_a_pattern_reads_any_other_spelling(column):
    assert column(["2024 day 074"], date_format="%Y day %j") == [date(2024, 3, 14)]
    with pytest.raises(ValueError, match="not a pattern"):
        column(["x"], date_format="%Q")


@pytest.mark.parametrize(
    ("header", "time", "name"),
    [("Date,Time", "3:00 PM", "Time"), ("date,hour", "15", "date"), ("Datum;Uhrzeit", "15:00", "Uhrzeit")],
)
def test_a_date_and_a_time_become_one_column(read, header, time, name):
    delimiter = ";" if ";" in header else ","
    assert read(f"{header}\n14.03.2024{delimiter}{time}\n") == {name: [datetime(2024, 3, 14, 15)]}


def test_an_event_that_ends_earlier_than_it_starts_runs_past_midnight(read):
    assert read("date,start_time,end_time\n3/14/2024,22:00,01:00\n3/15/2024,10:00,11:00\n") == {
        "start_time": [datetime(2024, 3, 14, 22), datetime(2024, 3, 15, 10)],
        "end_time": [datetime(2024, 3, 15, 1), datetime(2024, 3, 15, 11)],
    }


def test_a_duration_beside_a_date_is_left_alone(read):
    assert read("date,avg_time\n2024-03-14,00:02:31\n") == {"date": [date(2024, 3, 14)], "avg_time": ["00:02:31"]}


def test_a_date_without_its_time_is_reported(read):
    table = read("date,time\n2024-03-14,10:00\n2024-03-14,25:61\n", warns="'25:61' in data row 2")
    assert table["time"] == ["10:00", "25:61"]
