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


def test_dbt_builds_tables_and_views_that_call_mmpp_detect(events, tmp_path):
    documented = {"profiles.yml": example("duckevents.dbt"), "models/events.sql": example("materialized")}
    for name, text in (PROJECT | documented).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
    done = subprocess.run(
        [sys.executable, "-c", "from dbt.cli.main import cli; cli()", "build", "--no-version-check"],
        cwd=tmp_path,
        env=os.environ | {"DO_NOT_TRACK": "1", "DBT_PROFILES_DIR": str(tmp_path), "PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "PASS=5" in done.stdout, done.stdout + done.stderr

    with duckdb.connect(tmp_path / "shop.duckdb", read_only=True) as plain:
        for table in ("events", "chained"):
            assert plain.sql(EVENTS.format(table)).fetchall() == events
        assert not plain.sql("FROM duckdb_functions() WHERE database_name = 'shop'").fetchall()
        assert duckevents.register(plain).sql(EVENTS.format("main_other.live")).fetchall() == events
