"""`duckevents sql`, with scripts and as a shell."""

import io
import sys
from pathlib import Path

import pytest
from prompt_toolkit.application import create_app_session
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document
from prompt_toolkit.input import create_pipe_input
from prompt_toolkit.output import DummyOutput

from duckevents.cli import shell, statements
from tests.cli.conftest import SPIKE


@pytest.fixture
def typing(run, monkeypatch):
    """Opens the shell, and presses these keys."""
    monkeypatch.setenv("DUCKEVENTS_HISTORY", "history")
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)

    def press(keys):
        with create_pipe_input() as keyboard, create_app_session(keyboard, DummyOutput()):
            keyboard.send_text(keys + "\x04")
            return run("sql --format csv")

    return press


def test_scripts_run_before_commands_and_tables_last_in_a_database(run, refusal):
    script = "CREATE TABLE événements AS FROM threshold_detect(counts, by => 'door', period => 'none');"
    Path("find.sql").write_text(script, "utf-16")
    query = "-c 'SELECT start_time FROM événements' --format csv"
    assert run(f"sql a.duckdb {query} find.sql -t counts=counts.csv").rows() == [{"start_time": SPIKE}]
    assert run(f"sql a.duckdb --read-only {query}").rows() == [{"start_time": SPIKE}]
    assert "read-only" in refusal("sql a.duckdb --read-only -c 'DROP TABLE événements'")


def test_piped_sql_prints_every_result_up_to_the_first_error(run, monkeypatch):
    script = b"SELECT ';' AS a; SELECT 2 AS b; FROM absent; SELECT 3 AS c"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(script)))
    status, out, err = run("sql --format csv")
    assert (status, out) == (1, "a\n;\nb\n2\n")
    assert "absent does not exist" in err


def test_statements_that_only_change_things_print_nothing(run):
    script = "BEGIN; CREATE TABLE t AS SELECT 1 AS a; INSERT INTO t VALUES (2); COMMIT; SET threads = 1; CHECKPOINT"
    assert run("sql -c", script) == (0, "", "")
    returning = "DELETE FROM t WHERE a = 2 RETURNING a AS Count"
    assert run("sql --format csv -c", f"{script}; {returning}").rows() == [{"Count": "2"}]


def test_output_saves_the_last_result(run):
    assert run("sql -q -o a.csv -c 'SELECT 1 AS a; SELECT 2 AS b'") == (0, "", "")
    assert Path("a.csv").read_text() == "b\n2\n"


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("sql 'SELECT 1'", 2, "SQL goes after -c"),
        ("sql counts.csv -c 'SELECT 1'", 1, "pass --table NAME=counts.csv"),
        ("sql absent.sql", 1, "there is no script absent.sql"),
        ("sql -t counts.csv -c 'SELECT 1'", 2, "Give NAME=FILE"),
        ("sql -o a.csv -c 'CREATE TABLE t (a INT)'", 1, "End with a query"),
        ("""sql -c "FROM mmpp_detect('counts.csv', period => 'x')" """, 1, "mmpp_detect: period => 'x' is not valid"),
    ],
)
def test_a_slip_is_one_plain_message(refusal, line, status, message):
    assert message in refusal(line, status)


@pytest.mark.parametrize(
    ("text", "complete"),
    [("SELECT 'é';", True), ("SELECT 1; -- done", True), ("SELECT 1", False), ("SELECT ';", False), ("-- ;", False)],
)
def test_a_statement_ends_at_a_semicolon_outside_text(text, complete):
    assert statements.is_complete(text) == complete


def test_the_shell_joins_lines_outlives_errors_and_keeps_history(typing):
    status, out, err = typing(
        ".load doors counts.csv\rFROM absent;\r.nonsense\rSELECT max(count) AS most\rFROM doors;\r"
    )
    assert status == 0
    assert out.endswith("most\n60\n")
    assert "absent does not exist" in err and "there is no command .nonsense" in err
    assert "+SELECT max(count) AS most\n+FROM doors;" in Path("history").read_text()


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("FROM mmpp_det", ["mmpp_detect("]),
        ("FROM mmpp_detect(doors, by => lower('('), per", ["period => "]),
        ("SELECT * FROM doo", ['"door name"', "doors"]),
        ("selec", ["SELECT"]),
        (".ta", [".tables"]),
    ],
)
def test_tab_completes_what_fits_the_place(con, typed, offered):
    con.execute('CREATE TABLE doors ("door name" VARCHAR)')
    names = shell.Names(con)
    names.refresh()
    assert [found.text for found in names.get_completions(Document(typed), CompleteEvent())] == offered


def test_load_takes_the_flags_that_it_advises(typing):
    Path("days.csv").write_text("date,count\n03/04/2024,1\n")
    _, out, err = typing(".load d days.csv\r.load d days.csv --date-format dmy\rFROM d;\r.load d days.csv --typo\r")
    assert "--date-format dmy" in err and "Type .help .load" in err
    assert out.endswith("2024-04-03,1\n")


def test_help_describes_a_function_or_a_command(typing):
    _, out, err = typing(".help mmpp_detect\r.help load\r.help mmpp_detct\r")
    assert all(part in out for part in ("  period ", "Result columns:", "  excess ", "--date-format"))
    assert "Type .help mmpp_detect." in err
