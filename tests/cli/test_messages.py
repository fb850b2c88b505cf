"""What a first try is told, in the command line's own terms."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.conftest import SPIKE

DETECT = "threshold_detect --period none --format csv"


def test_advice_of_a_check_is_a_flag_that_works(run):
    Path("stray.csv").write_text(Path("counts.csv").read_text() + "1970-01-01,north,10\n")
    warned = run(f"{DETECT} stray.csv --by door")
    assert warned.err.startswith("Warning: ") and warned.err.endswith("pass --skip-checks stray_times.\n")
    followed = run(f"{DETECT} stray.csv --by door " + re.search(r"pass (--where .*)\. To silence", warned.err)[1])
    assert [row["start_time"] for row in followed.rows()] == [SPIKE] and not followed.err
    assert not run(f"{DETECT} stray.csv --by door --skip-checks stray_times,early_end").err


def test_epoch_times_are_refused_with_the_flag_that_reads_them(run, refusal):
    Path("epoch.csv").write_text("ts,count\n" + "".join(f"{1_700_006_400 + 86_400 * day},9\n" for day in range(30)))
    assert refusal("threshold_detect epoch.csv").endswith("Pass --date-format epoch.\n".strip())
    assert run("threshold_detect epoch.csv --date-format epoch").status == 0


def test_wide_file_lists_its_columns_and_takes_several(run, refusal):
    rows = "".join(f"2024-03-{day:02},{20 + day},{90 if day == 20 else 20 + day}\n" for day in range(1, 31))
    Path("wide.csv").write_text('Date,East Side,"West, Side"\n' + rows)
    assert re.search("East Side.*West, Side.*--value-col.*A list of columns", refusal(f"{DETECT} wide.csv"))
    [event] = run(f"{DETECT} wide.csv", "--value-col", 'East Side,"West, Side"').rows()
    assert (event["column_name"], event["start_time"]) == ("West, Side", SPIKE)
    assert len(run(f"{DETECT} wide.csv --by ''", "--value-col", "West, Side").rows()) == 1


@pytest.mark.parametrize(
    ("files", "table"), [("counts.csv known.csv", "detected"), ("known.csv counts.csv", "schedule")]
)
def test_table_without_intervals_is_named_with_its_columns(refusal, files, table):
    Path("known.csv").write_text("start_time,end_time\n2024-03-20,2024-03-21\n")
    message = refusal(f"match_events {files}")
    assert message.startswith(f"there is no column start_time or end_time in {table}") and "door" in message


def test_locked_database_is_explained(run, refusal):
    holding = "import duckdb, sys; con = duckdb.connect('held.duckdb'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", holding], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        for line in ("sql held.duckdb -c 'SELECT 1'", "read held.duckdb:t", "read counts.csv -o held.duckdb:t"):
            message = refusal(line)
            assert f"(PID {holder.pid})" in message and "Parquet" in message and "readonly" not in message


def test_report_of_a_wide_file_shows_each_column_and_the_checks(run):
    pytest.importorskip("plotly")
    rows = "".join(f"2024-03-{day:02},{20 + day % 3},{20 * day + day % 3}\n" for day in range(1, 31))
    Path("wide.csv").write_text("date,inflow,meter\n" + rows)
    assert run("mmpp_detect wide.csv --value-col inflow,meter --report page.html").status == 0
    assert all(word in Path("page.html").read_text("utf-8") for word in ("inflow", "running total"))
