"""pandas, Polars and JupySQL."""

import subprocess
import sys
from importlib.metadata import distributions

import pytest

import duckevents
from tests.conftest import ROOT
from tests.integrations.conftest import EVENTS, example, needs


def test_a_pandas_frame_is_found_by_its_name(con, events):
    needs("pandas")
    frame = con.table("counts").df()
    frame["series"] = frame["series"].astype("category")
    frame["count"] = frame["count"].astype("Int64")
    frame["ts"] = frame["ts"].astype("datetime64[ns]")
    assert con.sql(EVENTS.format("mmpp_detect(frame)")).fetchall() == events


def test_pandas_missing_values_are_unobserved(con, events):
    pandas = needs("pandas")
    for kind, missing in (("float64", float("nan")), ("Int64", pandas.NA)):
        frame = con.table("counts").df().astype({"count": kind})
        frame.loc[100:109, "count"] = missing
        scores = con.sql("FROM mmpp_score(frame)").df()
        assert (scores["observed"].isna().sum(), scores["expected"].isna().sum()) == (10, 0)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_polars_frame_is_found_by_its_name(lazy, con, events):
    needs("polars")
    frame = con.table("counts").pl()
    frame = frame.lazy() if lazy else frame
    assert con.sql(EVENTS.format("mmpp_detect(frame)")).pl().rows() == events


@pytest.mark.parametrize(("library", "convert"), [("pandas", "df"), ("polars", "pl")])
def test_a_report_takes_a_frame(library, convert, con, events):
    needs(library)
    pytest.importorskip("plotly", reason="reports need the extra named report")
    made = duckevents.report(con, "mmpp_detect", getattr(con.table("counts"), convert)())
    assert made.figures == duckevents.report(con, "mmpp_detect", "counts").figures


@pytest.mark.sql
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_documented_frames_find_the_blizzard(library, monkeypatch):
    needs(library)
    monkeypatch.chdir(ROOT)
    names = {}
    exec(example(f"import {library}"), names)
    assert str(names["events"]["start_time"][0]).startswith("2013-02-08")


@pytest.mark.sql
def test_jupysql_runs_on_our_connection(monkeypatch, tmp_path):
    for name in ("HOME", "IPYTHONDIR", "PLOOMBER_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PLOOMBER_STATS_ENABLED", "false")
    monkeypatch.setenv("PLOOMBER_VERSION_CHECK_DISABLED", "true")
    needs("pandas")
    if not any(distributions(name="jupysql")):
        pytest.skip("JupySQL is in the extra named integrations")
    monkeypatch.chdir(ROOT)
    script = tmp_path / "notebook.ipy"
    # JupySQL fails to load beside a PySpark that lacks its own extra named connect.
    no_spark = "import sys; sys.modules['pyspark'] = None\n"
    script.write_text(no_spark + example("%load_ext sql") + "print('first:', events['start_time'][0])\n")
    command = [sys.executable, "-m", "IPython", "--colors=nocolor", str(script)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "first: 2013-02-08" in done.stdout, done.stdout + done.stderr
