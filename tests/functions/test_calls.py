"""The table functions as Python functions."""

import gc
import inspect
import pickle
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import duckdb
import numpy as np
import pytest

import duckevents
from duckevents import functions
from duckevents.functions import description
from tests.conftest import ROOT

pytestmark = pytest.mark.sql

COUNTS = "SELECT series, ts, count FROM simulate_counts(series => 2, weeks => 3, events_per_day => 1)"
LEFT_BEHIND = """SELECT view_name FROM duckdb_views() WHERE NOT internal UNION ALL SELECT function_name
    FROM duckdb_functions() WHERE NOT internal AND function_type LIKE '%macro' AND database_name <> 'temp'"""


@pytest.fixture
def expected(rows):
    rows(f"CREATE TABLE counts AS {COUNTS}")
    found = rows("FROM threshold_detect(counts, every => '2 hours')")
    assert found
    return found


def detect(source, **arguments):
    return duckevents.threshold_detect(source, every=timedelta(hours=2), **arguments)


@pytest.mark.parametrize("name", functions.entries())
def test_signature_and_help_come_from_the_catalogue(name):
    function, entry = getattr(duckevents, name), functions.entries()[name]
    parameters = inspect.signature(function).parameters
    assert list(parameters) == [*(argument.name for argument in entry.arguments), "con"]
    assert all(parameters[each.name].default == each.default for each in entry.arguments if not each.required)
    assert all(f"{part.name} : " in function.__doc__ for part in (*entry.arguments, *entry.columns))
    assert name in dir(duckevents)
    assert pickle.loads(pickle.dumps(function)) is function


def test_stubs_are_current():
    stubs = Path(functions.__file__).with_name("stubs.pyi").read_text("utf-8")
    assert stubs == description.stubs(functions.entries().values()), "run `make generated`"


SOURCES = {
    "name": lambda table: "counts",
    "query": lambda table: COUNTS,
    "relation": lambda table: table,
    "arrow": lambda table: table.to_arrow_table(),
    "stream": lambda table: table.to_arrow_table().to_reader(),
    "dict": lambda table: table.fetchnumpy(),
    "pandas": lambda table: table.df(),
    "pandas with an index": lambda table: table.df().set_index(["series", "ts"]),
    "pandas with an unnamed index": lambda table: table.df().set_index("ts").rename_axis(None),
    "pandas with periods": lambda table: table.df().set_index("ts").to_period("h"),
    "pandas series": lambda table: table.df().set_index(["series", "ts"])["count"].rename(None),
    "polars": lambda table: table.pl(),
    "polars, lazy": lambda table: table.pl().lazy(),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_any_source_gives_the_rows_of_sql(kind, con, expected):
    if library := re.match("pandas|polars", kind):
        pytest.importorskip(library[0], reason="it is in the extra named integrations")
    assert detect(SOURCES[kind](con.table("counts")), con=con).fetchall() == expected


def test_frame_is_left_as_it_was(con, expected):
    pytest.importorskip("pandas", reason="it is in the extra named integrations")
    frame = con.table("counts").df().set_index("ts")
    detect(frame)
    assert list(frame.columns) == ["series", "count"]


def test_results_outlive_their_sources_and_meet_on_the_default_connection(con, expected, tmp_path):
    con.table("counts").to_parquet(str(tmp_path / "a.parquet"))
    events, from_file = detect(con.table("counts")), detect(tmp_path / "a.parquet")
    (tmp_path / "a.parquet").unlink()
    gc.collect()
    assert duckdb.sql("FROM events").fetchall() == from_file.fetchall() == expected
    assert duckevents.match_events(events, from_file, by="series").filter("NOT found").fetchall() == []
    assert duckdb.sql(LEFT_BEHIND).fetchall() == []


def test_threads_share_the_default_connection(con, expected):
    table = con.table("counts").to_arrow_table()
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(detect, [table] * 3))
    assert [result.fetchall() for result in results] == [expected] * 3


def test_plain_read_only_connection_will_do(expected, con, tmp_path):
    path = str(tmp_path / "a.duckdb")
    con.execute(f"ATTACH '{path}' AS file; CREATE TABLE file.counts AS FROM counts; DETACH file")
    with duckdb.connect(path, read_only=True) as plain:
        assert detect("counts", con=plain).fetchall() == expected
        assert detect(plain.table("counts"), con=duckevents.unregister(plain)).fetchall() == expected


def test_keys_keep_types_that_arrow_lacks(con, expected):
    source = """SELECT series::HUGEINT AS h, 'it''s'::ENUM('z', 'it''s') AS "e e", ts, count,
        '00000000-0000-0000-0000-000000000001'::UUID AS u FROM counts"""
    found = detect(source, by=["h", "e e", "u"], con=con)
    assert found.types[:3] == con.sql(source).select('h, "e e", u').types
    assert len(found) == len(expected)


def test_function_without_a_source_takes_numpy_values():
    assert len(duckevents.simulate_counts(weeks=np.int64(1), rate=np.float32(5), seed=None)) == 168


@pytest.mark.parametrize(
    ("positional", "keywords", "error", "message"),
    [
        (["counts"], {"peroid": "week"}, TypeError, "there is no argument peroid. Did you mean period?"),
        ([], {}, TypeError, "missing a required argument: 'source'"),
        (["counts", "week"], {}, TypeError, "too many positional arguments. Call it as threshold_detect(source, "),
        (["counts"], {"con": "a.duckdb"}, TypeError, "con cannot be a str"),
        ([[1, 2]], {}, ValueError, "source cannot be read from a list"),
        ([{"ts": [1], "count": [1, 2]}], {}, ValueError, "source cannot be read from a dict (Column"),
        (["counts"], {"epsilon": 7}, ValueError, "epsilon=7 is not valid"),
        (["counts"], {"by": "door"}, duckdb.Error, "by='door' names no column"),
        (["SELECT ts, -count AS count FROM counts WHERE series = 1"], {}, ValueError, 'column "count" has a negative'),
    ],
)
def test_mistake_is_named_in_python_s_terms(positional, keywords, error, message, con, expected):
    with pytest.raises(error) as caught:
        duckevents.threshold_detect(*positional, **{"con": con, **keywords})
    assert str(caught.value).startswith(f"threshold_detect: {message}")


def test_warning_comes_once_and_at_the_call(con, expected):
    with pytest.warns(duckevents.DuckEventsWarning, match="skipped 1 series") as caught:
        found = detect("FROM counts WHERE series = 1 OR ts < '2024-01-02'", con=con)
        assert found.fetchall() == found.fetchall()
    assert len(caught) == 1


def test_manual_s_examples_run(monkeypatch):
    pytest.importorskip("pandas", reason="it is in the extra named integrations")
    monkeypatch.chdir(ROOT)
    names = {}
    for block in re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/python.md").read_text("utf-8"), re.M | re.S):
        exec(block, names)
    assert len(names["con"].table("events")) == len(names["frame"]) > 0


def test_threads_read_their_results_while_others_call(con, expected):
    table = con.table("counts").to_arrow_table()
    together = threading.Barrier(4)

    def call_and_read(_):
        together.wait(60)
        return [detect(table).fetchall() for _ in range(3)]

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(call_and_read, range(4))) == [[expected] * 3] * 4
        events = detect(table)
        assert duckdb.sql("FROM events").fetchall() == events.fetchall()


@pytest.mark.parametrize("form", ["index of dates", "index of periods", "column of periods"])
def test_pandas_dates_and_periods_are_times(form):
    pandas = pytest.importorskip("pandas", reason="it is in the extra named integrations")
    days = pandas.period_range("2024-01-01", periods=70, freq="D")
    frame = pandas.DataFrame({"count": np.where(np.arange(70) == 40, 90, 10)})
    if form == "column of periods":
        frame["ts"] = days
    else:
        frame.index = days if form == "index of periods" else list(days.to_timestamp().date)
    [(start,)] = duckevents.threshold_detect(frame).filter("direction = 'surge'").select("start_time").fetchall()
    assert str(start).startswith("2024-02-10")
