import os
import subprocess
import sys
from importlib.util import find_spec

import duckdb
import pytest

import duckevents
from tests.conftest import ROOT
from tests.integrations.conftest import COUNTS, EVENTS, example

pytestmark = pytest.mark.skipif(find_spec("dbt") is None, reason="dbt-duckdb is in the extra named dbt")

PROJECT = {
    "dbt_project.yml": "{name: shop, profile: shop, flags: {send_anonymous_usage_stats: false}}",
    "models/counts.sql": f"{{{{ config(materialized='table') }}}} {COUNTS}",
    "models/inlined.sql": "{{ config(materialized='ephemeral') }} SELECT * FROM {{ ref('counts') }}",
    "models/chained.sql": """{{ config(materialized='table') }} SELECT * FROM mmpp_detect('{{ ref("inlined") }}')""",
    "models/live.sql": """{{ config(materialized='view', schema='other') }} FROM mmpp_detect('{{ ref("counts") }}')""",
    "tests/view_equals_table.sql": "FROM {{ ref('live') }} EXCEPT FROM {{ ref('events') }}",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def build(folder):
    paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
    done = subprocess.run(
        [sys.executable, "-c", "from dbt.cli.main import cli; cli()", "build", "--no-version-check"],
        cwd=folder,
        env=os.environ | {"DO_NOT_TRACK": "1", "DBT_PROFILES_DIR": str(folder), "PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_incremental_model_appends_each_alarm_once(rows, tmp_path):
    feed = "SELECT series, ts, count FROM simulate_counts(series => 2, weeks => 24, rate => 50)"
    documented = {"profiles.yml": example("duckevents.dbt"), "models/alarms.sql": example("pre_hook", "monitoring.md")}
    write(tmp_path, {"dbt_project.yml": PROJECT["dbt_project.yml"], **documented})
    for end in ("2024-04-22", "2024-05-20", "2024-07-01"):
        write(tmp_path, {"models/counts.sql": f"{{{{ config(materialized='table') }}}} {feed} WHERE ts < '{end}'"})
        build(tmp_path)
    expected = rows(f"FROM mmpp_monitor('{feed}', since => '2024-04-22') WHERE alarm_id IS NOT NULL")
    with duckdb.connect(tmp_path / "shop.duckdb", read_only=True) as plain:
        assert plain.sql("FROM alarms ORDER BY series, ts").fetchall() == expected != []


def test_dbt_builds_tables_and_views_that_call_mmpp_detect(events, tmp_path):
    documented = {"profiles.yml": example("duckevents.dbt"), "models/events.sql": example("materialized")}
    write(tmp_path, PROJECT | documented)
    assert "PASS=5" in build(tmp_path)

    with duckdb.connect(tmp_path / "shop.duckdb", read_only=True) as plain:
        for table in ("events", "chained"):
            assert plain.sql(EVENTS.format(table)).fetchall() == events
        assert not plain.sql("FROM duckdb_functions() WHERE database_name = 'shop'").fetchall()
        assert duckevents.register(plain).sql(EVENTS.format("main_other.live")).fetchall() == events
