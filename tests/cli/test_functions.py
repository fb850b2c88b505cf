"""The commands that are made from the catalogue."""

import re
import shlex
from pathlib import Path

import pytest

from duckevents import catalogue
from duckevents.catalogue.spec import ScalarFunction
from duckevents.cli import flags, functions
from tests.cli.conftest import SPIKE

DETECT = "threshold_detect counts.csv --period none"
TABULAR = [function for function in catalogue.functions().values() if not isinstance(function, ScalarFunction)]


@pytest.mark.parametrize("function", TABULAR, ids=lambda function: function.name)
def test_help_shows_every_argument_and_an_example_that_parses(run, function):
    status, text, _ = run(f"{function.name} --help")
    assert status == 0
    for argument in function.arguments:
        assert f"--{argument.name.replace('_', '-')} " in text or argument.name.upper() in text.splitlines()[0]
    example = shlex.split(re.search(r"Example:\n(.*)", text)[1])
    assert example[:2] == ["duckevents", function.name]
    functions.command(function).make_context(function.name, example[2:])


def test_help_lists_the_commands_and_shows_defaults(run):
    assert all(f"\n  {function.name} " in run("").out for function in TABULAR[::10])
    assert "[default: both]" in run("mmpp_detect -h").out


def test_a_command_gives_the_rows_of_its_sql(run, rows):
    printed = run(f"{DETECT} --by door --epsilon 1e-6 --format csv").rows()
    call = "threshold_detect('counts.csv', period => 'none', by => 'door', epsilon => 1e-6)"
    assert [tuple(row.values()) for row in printed] == rows(f"SELECT COLUMNS(*)::VARCHAR FROM {call}")
    assert [(row["door"], row["start_time"]) for row in printed] == [("north", SPIKE)]


def test_where_filters_the_input_and_an_empty_by_is_one_series(run):
    assert len(run(f"{DETECT} --by '' --format csv --where", "door = 'north'").rows()) == 1
    assert run(f"{DETECT} --by '' --format csv --where", "door = 'south'").rows() == []


def test_each_file_of_a_glob_can_be_a_series(run):
    for door in ("north", "south"):
        run(f"read counts.csv -o door_{door}.csv --where", f"door = '{door}'")
    [event] = run("threshold_detect door_*.csv --period none --by filename --format csv").rows()
    assert event["filename"] == "door_north.csv"


def test_another_table_has_reading_flags_of_its_own(run):
    Path("known.txt").write_text("fair;20/3/24;21/3/24\nquiet;1/4/24;2/4/24\n")
    run(f"{DETECT} --by door -o events.csv")
    found = run("match_events events.csv known.txt --schedule-columns name,start_time,end_time --format csv").rows()
    assert {row["name"]: row["found"] for row in found} == {"fair": "true", "quiet": "false"}


@pytest.mark.parametrize(
    ("values", "items"),
    [
        (["a, b", "c"], ["a", "b", "c"]),
        ([""], []),
        (["[]"], []),
        (['"a,b",c'], ["a,b", "c"]),
        (["['a', 'b']"], ["a", "b"]),
    ],
)
def test_lists_are_split_as_they_are_typed(values, items):
    assert flags.split_list(values) == items


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mmpp_detec counts.csv", "Did you mean mmpp_detect"),
        ("mmpp_detect", "needs a file for SOURCE"),
        ("mmpp_detect counts.csv --perod day", "--period"),
        ("mmpp_detect absent.csv --samples 0", "--samples 0 is not valid. Give a whole number"),
        ("poisson_log10p", "is a scalar function"),
        ("mmpp_detect counts.csv --show north", "Add --report"),
        ("mmpp_detect counts.csv --report out.html --after 1h", "Add --schedule"),
        ("mmpp_fit counts.csv --report out.html", "mmpp_fit has no report"),
        ("mmpp_detect counts.csv --report out.html --window 2024-03-01", "Give START,END"),
    ],
)
def test_a_bad_flag_is_named_before_anything_is_read(refusal, line, message):
    assert message in refusal(line, status=2)


@pytest.mark.parametrize(
    ("content", "flags", "advice"),
    [
        ("date,door,count\n2024-03-01,a,1\n2024-03-01,b,2\n2024-03-02,a,1\n2024-03-02,b,2\n", "", "--by door"),
        ("date,count\n2024-03-01,1\n2024-03-02,-1\n", "", "pass --null -1"),
        ("date,count\n2024-03-01,1\n2024-03-02,inf\n", "", "pass --null inf"),
        ("date,count\n2024-03-01,1\n2024-03-02,closed\n", "", "Pass --null 'closed'"),
        ("date,count\n03/04/2024,1\n04/04/2024,2\n", "", "--date-format dmy"),
        ("2024-03-01,7,1\n2024-03-02,7,2\n", "", "Name every column with --columns"),
        ("date,count\n2024-03-01,1\n", "--by door", "--by door names no column"),
        ("date,count\n2024-03-01,1\n", "--where door=1", "--where door=1 is not a condition"),
    ],
)
def test_advice_about_data_is_given_as_flags(refusal, content, flags, advice):
    Path("bad.csv").write_text(content)
    assert advice in refusal(f"threshold_detect bad.csv --period none {flags}")


def test_a_report_draws_the_chosen_series_and_leaves_the_result_whole(run, refusal):
    pytest.importorskip("plotly")
    Path("known.csv").write_text("name,start_time,end_time\nSpring fair,2024-03-20,2024-03-21\n")
    drawing = (
        f"{DETECT} --by door --format csv --report out.html --schedule known.csv --title Doors --window 2024-03-10,"
    )
    assert [row["door"] for row in run(f"{drawing} --show south").rows()] == ["north"]
    page = Path("out.html").read_text("utf-8")
    assert all(text in page for text in ("Doors", "door south", "Spring fair"))
    assert refusal(f"{drawing} --show west").startswith("--show has west")
    assert Path("out.html").read_text("utf-8") == page
