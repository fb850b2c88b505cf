"""LOAD in DuckDB's own shell."""

import signal
import subprocess
import time
from collections import defaultdict

import duckdb
import pytest

import duckevents
from duckevents import catalogue
from duckevents.engine.quoting import literal
from duckevents.extension.loading import SET_SEARCH_PATH
from tests.contract import interrupted
from tests.extension.conftest import values

COUNT = "SELECT count(*) FROM simulate_counts(weeks => 1)"
EXAMPLES = defaultdict(dict)
for _function in catalogue.functions().values():
    _method = _function.run.split(".")[1] if hasattr(_function, "run") else "plain_sql"
    EXAMPLES[_method][_function.name] = _function.example


def assert_same_rows(shell, con, folder, queries, setup="SET TimeZone = 'UTC'"):
    def script(client):
        copies = (f"COPY ({query}) TO '{folder}/{client}_{name}.parquet'" for name, query in queries.items())
        return ";\n".join([setup, *copies])

    con.execute(script("python")).fetchall()
    shell.rows(script("shell"))
    for name in queries:
        expected, found = (con.sql(f"FROM '{folder}/{client}_{name}.parquet'") for client in ("python", "shell"))
        assert (found.columns, found.types) == (expected.columns, expected.types), name
        assert found.fetchall() == expected.fetchall() != [], name


@pytest.mark.parametrize("method", EXAMPLES)
def test_examples_give_the_rows_that_they_give_in_python(method, shell, con, tmp_path):
    assert_same_rows(shell, con, tmp_path, EXAMPLES[method])


def test_zones_keys_and_several_batches_arrive_as_in_python(shell, con, tmp_path):
    setup = """SET TimeZone = 'Asia/Kolkata';
        CREATE TABLE c AS SELECT ts::TIMESTAMPTZ AS ts, count FROM simulate_counts(weeks => 3);
        CREATE TABLE many AS SELECT nullif(i // 40, 0) AS n, 'é' || i % 2 AS s, i AS t, i % 7 AS count
        FROM range(48000) r(i)"""
    queries = {
        "days": "FROM threshold_detect('c', every => '1 day', epsilon => 0.4)",
        "keys": "FROM threshold_detect('many', by => ['n', 's'], period => 'none', every => 2, epsilon => 0.4)",
    }
    assert_same_rows(shell, con, tmp_path, queries, setup)


def test_errors_and_warnings_are_those_of_python(shell):
    done = shell.run("""
        FROM simulate_counts(weeks => -1);
        SELECT count(*) >= 0 FROM threshold_detect($$
            FROM simulate_counts(series => 2, weeks => 3) WHERE series = 1 OR ts < '2024-01-02'$$)
    """)
    assert "Invalid Input Error: simulate_counts: weeks => -1 is not valid." in done.stderr
    assert done.stderr.count("Warning: threshold_detect skipped 1 series: series = 2") == 1
    assert values(done.stdout) == [(True,)]


@pytest.mark.parametrize("flags", [[], ["-readonly"]])
def test_file_is_left_untouched(flags, shell, tmp_path):
    file = tmp_path / "a.duckdb"
    subprocess.run(shell.command(file, "-c", "CREATE TABLE t AS SELECT 7"), check=True)
    before = file.read_bytes()
    done = shell.run(f"{COUNT};\n{SET_SEARCH_PATH};\n{COUNT};\nFROM t", file, *flags)
    assert SET_SEARCH_PATH in done.stderr
    assert values(done.stdout) == [(168,), (7,)]
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], before)


def test_results_are_stored_in_the_file(shell, tmp_path):
    file = tmp_path / "a.duckdb"
    shell.rows(f"{SET_SEARCH_PATH}; CREATE TABLE t AS {COUNT}", file)
    assert list(tmp_path.iterdir()) == [file]
    assert values(subprocess.check_output(shell.command(file, "-c", "FROM t"), text=True)) == [(168,)]


def test_loading_again_and_into_another_database_is_harmless(shell):
    load = f"LOAD {literal(str(shell.extension))}"
    assert shell.rows(f"{load};\n{COUNT};\n.open :memory:\n{load};\n{COUNT}") == [(168,)] * 2


def test_python_s_variables_do_not_matter(shell):
    assert shell.rows(COUNT, PYTHONHOME="/nowhere", PYTHONPATH="/nowhere", LC_ALL="C") == [(168,)]


def test_ctrl_c_stops_a_kernel(shell, tmp_path):
    call, longer = next(entry for entry in interrupted.CALLS if "monte_carlo" in entry[0])
    curve = "CREATE OR REPLACE TABLE curve AS " + interrupted.TABLES["curve"]
    script = f"""LOAD {literal(str(shell.extension))};
        {curve.format(scale=1)}; CREATE TABLE compiled AS FROM {call.format("")};
        {curve.format(scale=100)}; COPY (SELECT 1) TO '{tmp_path / "ready"}';
        SELECT 'finished', count(*) FROM {call.format(longer)}"""
    with subprocess.Popen(shell.command("-c", script), stdout=subprocess.PIPE, text=True) as process:
        try:
            while not (tmp_path / "ready").exists() and process.poll() is None:
                time.sleep(0.05)
            time.sleep(1)
            assert process.poll() is None
            process.send_signal(signal.SIGINT)
            # Left to finish, it would take far longer.
            printed, _ = process.communicate(timeout=20)
        finally:
            process.kill()
    assert process.returncode >= 0
    assert "finished" not in printed


def test_macros_persisted_from_python_need_no_search_path(shell, tmp_path):
    file = str(tmp_path / "a.duckdb")
    with duckdb.connect(file, config={"storage_compatibility_version": "v1.5.0"}) as con:
        duckevents.register(con, persist=True)
    assert shell.rows(COUNT, file, "-readonly") == [(168,)]


def test_days_are_the_host_s_where_a_zone_s_rules_changed_lately(shell):
    script = """SET TimeZone = 'America/Winnipeg';
        SELECT start_time::TIMESTAMP::VARCHAR, observed FROM threshold_detect($$
            SELECT ts, if(ts::DATE = '2026-12-10', 90, 10) AS count
            FROM range(TIMESTAMPTZ '2026-11-10', TIMESTAMPTZ '2027-01-20', INTERVAL 1 HOUR) AS r(ts)
        $$, every => '1 day') WHERE direction = 'surge'"""
    assert shell.rows(script) == [("2026-12-10 00:00:00", 24 * 90)]
