"""A real cluster on loopback: a master and two executor processes. It needs Java and the `spark` extra."""

import io
import os
import re
import shutil
import sys
from contextlib import redirect_stdout

import pyarrow as pa
import pytest

import duckevents
from duckevents.engine.invocation import call_sql

pyspark = pytest.importorskip("pyspark", reason="needs the spark extra")
if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
    pytest.skip("Spark needs Java", allow_module_level=True)

spark = duckevents.spark

ZONE = "America/New_York"
TABLES = {
    "counts": """SELECT nullif(series, 3) AS "door.no", series % 2 AS "a `b`", ts::TIMESTAMPTZ AS ts, count
        FROM simulate_counts(series => 5, weeks => 3, events_per_day => 0.5) WHERE series < 5 OR ts < '2024-01-02'""",
    "orders": """SELECT series, ts::TIMESTAMPTZ AS ts, count, sin(epoch(ts) / 1e5) AS warmth, 500 + hour(ts) AS visits
        FROM simulate_counts(series => 3, weeks => 5)""",
    "days_off": "SELECT DATE '2024-01-15' AS date, 'a day off' AS name",
    "sale": "SELECT 2 AS series, 'sale' AS name, DATE '2024-01-24' AS start_time, DATE '2024-01-26' AS end_time",
    "curves": "SELECT star, t, flux FROM simulate_lightcurves(series => 40, points => 200, event_share => 0.5)",
    "survey": """SELECT nullif(star, 7) AS "star.id", t, if(star = 9, 1, flux) AS flux, 1 + t % 9 AS flux_err
        FROM simulate_lightcurves(series => 60, points => 100, event_share => 0.05)""",
    "events": "SELECT series, t FROM simulate_events(series => 4, events => 600, rates => [1, 5])",
    "clicks": "SELECT user_id, ts FROM simulate_clicks(users => 8)",
    "sales": """SELECT ts::TIMESTAMPTZ AS ts, nullif(region, 'west') AS "the.region", product,
        length(channel) AS channel, revenue::DECIMAL(9, 2) AS revenue, if(revenue > 60, 9, NULL) AS refund
        FROM simulate_orders(days => 56, orders_per_day => 200, lift => 4) WHERE ts < '2024-02-25 09:00'""",
    "cases": """SELECT city, DATE '2024-01-01' + d::INT AS date, i::VARCHAR AS area, i % 3 AS x, i // 3 AS y,
        (hash(city, d, i) % 9)::INT AS count FROM range(3) c(city), range(12) days(d), range(9) areas(i)""",
}
DOORS = {"by": ["door.no", "a `b`"]}
SEGMENTS = {"dimensions": ["the.region", "Product", "channel"]}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("spark"))
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.executor.memory": "512m",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": ZONE,
        "spark.sql.warehouse.dir": folder,
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        "spark.task.maxFailures": "1",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("SPARK_LOCAL_HOSTNAME", "localhost")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        cluster = pyspark.sql.SparkSession.builder.master("local-cluster[2,1,512]").config(map=settings).getOrCreate()
        yield cluster
        cluster.stop()


@pytest.fixture(scope="module")
def duck():
    with duckevents.connect() as connection:
        connection.execute(f"SET TimeZone = '{ZONE}'")
        for name, query in TABLES.items():
            connection.execute(f"CREATE TABLE {name} AS {query}").fetchall()
        yield connection


@pytest.fixture
def frame(session, duck):
    """One of the tables in Spark, with each series scattered over several partitions."""
    return lambda name: session.createDataFrame(duck.table(name).to_arrow_table()).repartition(3)


def assert_same(duck, result, function, **arguments):
    expected = duck.sql(call_sql(function, arguments))
    duck.register("from_spark", result.toArrow())
    assert result.columns == expected.columns
    assert len(expected)
    typed = ", ".join(f"#{place}::{kind}" for place, kind in enumerate(expected.types, 1))
    got = duck.sql(f"SELECT {typed} FROM from_spark ORDER BY ALL").fetchall()
    assert got == expected.order("ALL").fetchall()


@pytest.mark.parametrize(
    ("function", "source", "arguments"),
    [
        ("rank_scan", "curves", {}),
        ("rank_survey", "survey", {"by": "star.id"}),
        ("rank_survey", "events", {"by": [], "value_col": "series"}),
        ("mmpp_detect", "counts", DOORS),
        ("mmpp_profile", "counts", DOORS),
        ("mmpp_forecast", "counts", {"horizon": "2 days", "total": True, **DOORS}),
        ("rank_survey", "orders", {"value_col": ["count", "Visits"], "by": "series"}),
        ("mmpp_monitor", "counts", {"since": "2024-01-19", **DOORS}),
        ("mmpp_score", "sales", {"metric": "avg(revenue)", "every": "1 day", "by": "channel"}),
        ("subset_scan", "sales", {"top": 4, **SEGMENTS}),
        ("subset_scan", "sales", {"dimensions": ["product"], "by": "the.region", "value_col": "revenue", "top": 2}),
        ("subset_scan", "sales", {"metric": "sum(revenue) - sum(refund)", "top": 3, **SEGMENTS}),
        ("subset_monitor", "sales", {"metric": "100 * avg(refund IS NULL)", "since": "2024-01-29", **SEGMENTS}),
        ("intensity_segment", "events", {"by": "SERIES"}),
        ("intensity_segment", "events", {}),
        ("cascade_states", "clicks", {"by": "user_id", "hierarchical": False, "method": "em"}),
        ("mbss_scan", "cases", {"by": "city", "history": 8}),
    ],
)
@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_rows_are_identical_to_duckdbs(function, source, arguments, duck, frame):
    # DuckDB goes first, so that the executors find the kernels compiled.
    duck.sql(call_sql(function, {"source": source, **arguments})).fetchall()
    assert_same(duck, spark.apply(frame(source), function, **arguments), function, source=source, **arguments)


def test_two_executor_processes_share_the_work(session, frame):
    def executor(batches):
        rows = sum(map(len, batches))
        yield pa.record_batch({"process": [os.getppid()], "rows": [rows]})

    found = spark.apply(frame("curves"), "rank_scan", by="star").mapInArrow(executor, "process long, rows long")
    shares = found.collect()
    assert len({share.process for share in shares}) == 2
    assert all(share.rows for share in shares)


@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_model_fitted_on_spark_scores_on_spark(duck, frame):
    duck.execute(f"CREATE TABLE fitted AS {call_sql('mmpp_fit', {'source': 'counts', **DOORS})}").fetchall()
    model = spark.apply(frame("counts"), "mmpp_fit", **DOORS)
    result = spark.apply(frame("counts"), "mmpp_score", model=model, on_error="skip", **DOORS)
    assert_same(duck, result, "mmpp_score", source="counts", model="fitted", on_error="skip", **DOORS)


@pytest.mark.parametrize(
    ("function", "heard", "arguments"),
    [
        ("mmpp_update", '"door.no" IS DISTINCT FROM 2', {}),
        ("mmpp_update", "false", {}),
        ("mmpp_monitor", '"door.no" <> 2', {"until": "2024-01-22", "missing": "zero"}),
    ],
)
def test_series_of_a_model_that_has_no_new_rows_comes_once(function, heard, arguments, duck, frame):
    duck.execute(f"""
        CREATE OR REPLACE TABLE earlier AS FROM counts WHERE ts < '2024-01-19' AND "door.no" IS DISTINCT FROM 5;
        CREATE OR REPLACE TABLE later AS FROM counts WHERE ts >= '2024-01-19' AND {heard};
        CREATE OR REPLACE TABLE fitted AS {call_sql("mmpp_fit", {"source": "earlier", **DOORS})}
    """).fetchall()
    given = {**DOORS, **arguments}
    assert (
        len(duck.sql(call_sql(function, {"source": "later", "model": "fitted", **given})).select("#1").distinct()) == 4
    )
    result = spark.apply(frame("later"), function, model=frame("fitted"), **given)
    assert_same(duck, result, function, source="later", model="fitted", **given)


def test_value_columns_of_a_silent_series_each_come_once(duck, frame):
    given = {"value_col": ["count", "Visits"], "by": "series"}
    earlier = call_sql("mmpp_fit", {"source": "FROM orders WHERE ts < '2024-02-01'", **given})
    duck.execute(f"""
        CREATE OR REPLACE TABLE fitted AS {earlier};
        CREATE OR REPLACE TABLE later AS FROM orders WHERE ts >= '2024-02-01' AND series > 1
    """).fetchall()
    result = spark.apply(frame("later"), "mmpp_update", model=frame("fitted"), **given)
    assert_same(duck, result, "mmpp_update", source="later", model="fitted", **given)


@pytest.mark.parametrize("holidays", ["US", "days_off", ["US", "days_off"]])
def test_options_of_the_count_model_reach_the_executors(holidays, duck, frame):
    given = {"covariates": ["warmth"], "exposure_col": "visits", "until": "2024-02-01", "holidays": holidays}
    duck.sql(call_sql("mmpp_score", {"source": "orders", **given})).fetchall()
    listed = [holidays] if isinstance(holidays, str) else holidays
    side = {"holidays": [frame(item) if item in TABLES else item for item in listed]}
    assert_same(
        duck, spark.apply(frame("orders"), "mmpp_score", **given | side), "mmpp_score", source="orders", **given
    )


def test_effects_run_without_controls(duck, frame):
    duck.sql(call_sql("mmpp_effect", {"source": "orders", "schedule": "sale", "by": "series"})).fetchall()
    result = spark.apply(frame("orders"), "mmpp_effect", schedule=frame("sale"), by="series")
    assert_same(duck, result, "mmpp_effect", source="orders", schedule="sale", by="series")
    with pytest.raises(ValueError, match="Pass controls='none'"):
        spark.apply(frame("orders"), "mmpp_effect", schedule=frame("sale"), by="series", controls="auto")


@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_events_are_explained_from_rows_that_are_reduced_before_they_are_gathered(duck, frame):
    duck.sql(call_sql("explain_events", {"events": "sale", "source": "sales", **SEGMENTS})).fetchall()
    result = spark.apply(frame("sales"), "explain_events", events=frame("sale"), **SEGMENTS)
    assert_same(duck, result, "explain_events", events="sale", source="sales", **SEGMENTS)
    with redirect_stdout(io.StringIO()) as plan:
        result.explain()
    assert re.search("(?s)MapInArrow _Job.*HashAggregate.*MapInArrow _CellJob", plan.getvalue())


def test_stored_hierarchy_labels_users_independently(duck, frame, tmp_path):
    path = tmp_path / "model.parquet"
    duck.sql("WITH few AS (FROM clicks WHERE user_id < 7) FROM cascade_fit(few, method => 'em')").to_parquet(str(path))
    result = spark.apply(frame("clicks"), "cascade_sessions", by="user_id", model=path)
    assert_same(duck, result, "cascade_sessions", source="clicks", model=path)


def test_invalid_data_fails_the_job_with_the_usual_message(frame):
    broken = frame("events").selectExpr("series", "nullif(t, t) AS t")
    with pytest.raises(Exception, match=r'intensity_segment: series = \d: column "t" has 600 NULL'):
        spark.apply(broken, "intensity_segment", by="series").collect()


@pytest.mark.parametrize(
    ("function", "source", "arguments", "message"),
    [
        ("cascade_sessions", "clicks", {"by": "user_id"}, "not independent.*hierarchical=False"),
        ("cascade_population", "clicks", {"by": "user_id"}, "not independent.*in DuckDB"),
        ("mbss_scan", "cases", {}, "all locations together"),
        ("kulldorff_scan", "cases", {"by": "area"}, "all locations together"),
        ("match_events", "events", {}, "plain SQL"),
        ("simulate_counts", "events", {}, "reads none"),
        ("poisson_log10p", "events", {}, "scalar"),
        ("rank_scam", "curves", {}, "no function 'rank_scam'.*rank_scan"),
        ("rank_scan", "curves", {"by": "planet"}, "names no column"),
        ("rank_scan", "curves", {"alpha": 7}, "rank_scan: alpha => 7 is not valid"),
        ("mmpp_score", "counts", {"model": "absent", **DOORS}, "neither a Spark table nor a file"),
        ("mmpp_score", "counts", {"model": 3, **DOORS}, "model cannot be a int"),
    ],
)
def test_refusal_comes_at_once_and_says_why(function, source, arguments, message, frame):
    with pytest.raises(ValueError, match=message):
        spark.apply(frame(source), function, **arguments)


@pytest.mark.parametrize("size", [1, 4, 7, 100])
def test_chunks_never_split_a_series(size, monkeypatch):
    monkeypatch.setattr(spark, "_CHUNK_ROWS", 5)
    keys = [key for key, rows in enumerate([3, 1, 12, 4, 4, 2, 9]) for _ in range(rows)]
    table = pa.table({"key": keys, spark._SERIES: keys})
    chunks = [chunk["key"].to_pylist() for chunk in spark._whole_series(table.to_batches(size))]
    assert [key for chunk in chunks for key in chunk] == keys
    assert sum(len(set(chunk)) for chunk in chunks) == 7
    assert len(chunks) > 1 or size == 100


@pytest.mark.parametrize(("zone", "known_as"), [("+05:30", "Asia/Kolkata"), ("Z", "UTC")])
def test_an_offset_may_be_the_session_s_zone(zone, known_as, session, frame, duck):
    arguments = {"every": "1 day", "epsilon": 0.4, "by": "series"}
    session.conf.set("spark.sql.session.timeZone", zone)
    duck.execute(f"SET TimeZone = '{known_as}'")
    try:
        result = spark.apply(frame("orders"), "threshold_detect", **arguments)
        assert_same(duck, result, "threshold_detect", source="orders", **arguments)
    finally:
        session.conf.set("spark.sql.session.timeZone", ZONE)
        duck.execute(f"SET TimeZone = '{ZONE}'")
