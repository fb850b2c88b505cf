"""`metric`: DuckDB reduces the rows, to the very bins that the methods would have made of them."""

import warnings

import duckdb
import numpy as np
import pytest

from duckevents import catalogue, register
from duckevents.catalogue.kinds import Choice, Instant, Span, Zone
from duckevents.catalogue.metrics import METRIC, parse
from duckevents.catalogue.roles import COUNT_NAMES, KEY_NAMES, TIME_ROLE
from duckevents.catalogue.spec import TIME, Argument, Column, OwnColumns, Role, Source, TableFunction, TableName
from duckevents.engine import metric_sql
from duckevents_udfs.data.clock import Clock
from duckevents_udfs.data.side_tables import own_rows
from duckevents_udfs.data.timegrid.reduced import reduced_bins
from duckevents_udfs.data.timegrid.sums import Request, sum_into_bins

pytestmark = pytest.mark.sql


def binned(batch):
    options = batch.options

    def work(index):
        series = batch.series(index)
        clock = Clock("TIMESTAMPTZ", options.tz) if options.tz and series.clock.kind == "TIMESTAMPTZ" else series.clock
        until = options.until and clock.instant(options.until, "until")
        request = Request(clock, options.every, options.missing, options.tz, until)
        bins = reduced_bins(series, options.metric, request) if options.metric else sum_into_bins(series, None, request)
        columns = {"ts": bins.edges[:-1], "observed": bins.totals, "length": bins.exposure, "partial": bins.partial}
        for name, role in {"exposure": "exposure", "rows": "rows", "mean": "covariates:price"}.items():
            columns[name] = np.full(len(bins.totals), np.nan)
            if series.has(role):
                columns[name][bins.bin_of] = series.numbers(role)[bins.rows]
        return columns

    return batch.collect(work)


def annotated(batch):
    def work(index):
        rows = np.flatnonzero(own_rows(batch, index, batch.tables["notes"]))
        return {"notes": rows, "twice": 2 * batch.tables["notes"].numbers("n")[rows]}

    return batch.collect(work)


VALUE = Role("value", "value_col", "", COUNT_NAMES, required=False)
COVARIATES = Role("covariates", "covariates", "", (), required=False, many=True)
TOYS = (
    TableFunction(
        name="binned",
        summary="",
        example="",
        source=Source((TIME_ROLE, VALUE, COVARIATES), KEY_NAMES, content="counts"),
        options=(
            Argument("every", Span(), None, ""),
            Argument("missing", Choice("unknown", "zero"), None, ""),
            Argument("tz", Zone(), None, ""),
            Argument("until", Instant(), None, ""),
            METRIC,
        ),
        columns=(
            Column("ts", TIME, ""),
            Column("observed", "BIGINT", "", amount=True),
            Column("length", "DOUBLE", ""),
            Column("partial", "BOOLEAN", ""),
            *(Column(name, "DOUBLE", "") for name in ("exposure", "rows", "mean")),
        ),
        run=f"{__name__}:binned",
    ),
    TableFunction(
        name="annotated",
        summary="",
        example="",
        leading=(Argument("notes", TableName(), None, "", required=True),),
        source=Source((TIME_ROLE,), KEY_NAMES, key_settles=True),
        options=(),
        columns=(Column("notes", OwnColumns("notes"), ""), Column("twice", "DOUBLE", "")),
        run=f"{__name__}:annotated",
    ),
)


@pytest.fixture
def con(monkeypatch):
    monkeypatch.setattr(catalogue, "functions", lambda: {function.name: function for function in TOYS})
    with register(duckdb.connect()) as connection, warnings.catch_warnings(action="error"):
        connection.execute("""
            SET TimeZone = 'America/New_York';
            CREATE TABLE orders AS
            SELECT TIMESTAMP '2023-10-01' + to_minutes((hash(i) % 288000)::INT) AS ts, 'shop' || i % 2 AS "Shop",
                i % 7 AS user_id, (i % 5)::INT AS items, (i % 11 / 4)::DECIMAL(9, 2) AS price, i % 3 = 0 AS late
            FROM range(6000) AS r(i)
        """)
        yield connection


@pytest.mark.parametrize(
    ("text", "form", "additive", "scale"),
    [
        ("count(*)", "total", True, 1),
        ("count(DISTINCT user_id)", "total", False, 1),
        ("approx_count_distinct(user_id)", "total", False, 1),
        ("sum(price * items) FILTER (WHERE late) -- late ones", "total", True, 1),
        ("(sum(price) - count_if(late)) / 100", "total", True, 1),
        ("avg(late::INT)", "ratio", True, 1),
        ("mean(price) FILTER (late)", "ratio", True, 1),
        ("100.0 * count_if(late) / nullif(count(*), 0)", "ratio", True, 100),
        ("sum(price)::DOUBLE / count(DISTINCT user_id)", "ratio", False, 1),
        ("quantile_cont(price, 0.95)", "measure", False, 1),
        ("mad(items) + max(items)", "measure", False, 1),
    ],
)
def test_each_form_gives_what_group_by_does(con, text, form, additive, scale):
    metric = parse(text)
    assert (metric.form, metric.additive, metric.scale) == (form, additive, scale)
    ours = con.execute(
        f"""SELECT "Shop", ts, {scale} * observed / coalesce(exposure, 1), rows, mean
        FROM binned('orders', metric => '{text}', every => '7 days', by => 'shop', covariates => 'price')"""
    ).fetchall()
    theirs = con.execute(f"""
        SELECT shop, date_trunc('week', ts)::TIMESTAMP, ({text}\n)::DOUBLE, count(*), avg(price)
        FROM orders GROUP BY 1, 2 ORDER BY 1, 2
    """).fetchall()
    assert [row[:2] for row in ours] == [row[:2] for row in theirs]
    assert np.allclose([row[2:] for row in ours], [row[2:] for row in theirs])


@pytest.mark.parametrize(
    "text",
    [
        *("price", "1", "sum(price), count(*)", "sum(price) + items", "sum(sum(price))", "sum(price) AS total", "sum("),
        *("sum(price) OVER ()", "(SELECT count(*) FROM orders)", "count(*); SELECT 1", "count(*) FROM orders", " "),
    ],
)
def test_anything_but_one_aggregate_is_refused(con, text):
    with pytest.raises(duckdb.Error, match=r"binned: metric .* Give one SQL aggregate"):
        con.execute(f"FROM binned('orders', metric => '{text}', every => '1 day')")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("metric => 'count(*)'", "metric needs the width of its bins"),
        ("metric => 'count(*)', every => '1 day', value_col => 'items'", "Leave out value_col"),
        ("metric => 'sum(cost)', every => '1 day'", 'metric reads "cost", which is no column'),
        ("metric => 'count(*)', every => 5", "every => 5 has no unit"),
        ("metric => 'count(*)', every => '1 day', time_col => 'items'", "the time column holds numbers"),
        ("metric => 'count(*)', every => '1 day', time_col => 'shop'", "holds text such as"),
        ("metric => 'sum(shop)', every => '1 day'", "binned: metric adds up shop, which is VARCHAR. Cast it"),
        ("metric => 'avg(ts) FILTER (late)', every => '1 day'", "metric adds up ts, which is TIMESTAMP"),
        ("metric => 'count(*) / sum(shop)', every => '1 day'", "metric adds up shop"),
    ],
)
def test_clashing_arguments_are_named(con, arguments, message):
    with pytest.raises(duckdb.Error, match=message):
        con.execute(f"FROM binned('orders', {arguments})").fetchall()


@pytest.mark.parametrize(
    ("time", "arguments"),
    [
        *(("ts", f"every => '{every}'") for every in ("7 hours", "1 week", "1 month", "5 months")),
        *(("ts::TIMESTAMPTZ", f"every => '{every}'") for every in ("1 hour", "2 hours", "1 day", "3 months")),
        *(("ts::TIMESTAMPTZ", f"every => '1 hour', tz => '{zone}'") for zone in ("Asia/Kathmandu", "-03:30")),
        *(("ts::TIMESTAMPTZ", f"every => '1 day', tz => '{zone}'") for zone in ("Australia/Sydney", "+05:30")),
        ("ts", "every => '1 day', tz => 'Europe/Paris'"),
        ("ts - INTERVAL 54 YEARS", "every => '2 months'"),
        ("ts - INTERVAL 54 YEARS", "every => '1 day'"),
        ("ts::DATE", "every => '2 weeks'"),
        ("ts::VARCHAR", "every => '1 day'"),
        ("make_timestamp_ns(epoch_ns(date_trunc('hour', ts)) - 1)", "every => '1 day'"),
        ("(minute(ts) - 20) / 10", "every => 0.1"),
        ("ts", "every => '1 day', until => '2024-01-05 12:00'"),
        ("ts", "every => '1 day', until => '2024-06-01'"),
        ("ts", "every => '1 hour', missing => 'unknown'"),
    ],
)
def test_bins_are_those_of_the_raw_rows(con, time, arguments):
    call = f"SELECT ts::VARCHAR, observed, length FROM binned($$SELECT {time} AS ts FROM orders$$, {arguments}"
    raw = con.execute(f"{call}, skip_checks => 'all')").fetchall()
    assert con.execute(f"{call}, metric => 'count(*)')").fetchall() == raw


@pytest.mark.parametrize(
    ("metric", "kind", "empty"),
    [("sum(items)", "BIGINT", 0), ("sum(price)", "DOUBLE", 0), ("avg(items)", "DOUBLE", None)],
)
def test_the_type_of_amounts_and_the_value_of_an_empty_bin(con, metric, kind, empty):
    query = f"FROM binned('orders', metric => '{metric}', every => '1 hour') WHERE rows IS NULL"
    assert con.execute(f"SELECT DISTINCT typeof(observed), observed {query}").fetchall() == [(kind, empty)]


@pytest.mark.parametrize(("start", "end", "partial"), [(0, 0, []), (12, 0, [1]), (0, 7, [20]), (3, 5, [])])
def test_a_bin_in_which_the_data_starts_or_ends_is_partial(con, start, end, partial):
    con.execute(f"""
        CREATE TABLE hourly AS SELECT TIMESTAMP '2024-01-01' + to_hours(h) AS ts
        FROM range({start}, {480 - end}) AS hours(h), range(30) WHERE h % 24 BETWEEN 8 AND 17
    """)
    found = con.execute("SELECT day(ts) FROM binned('hourly', metric => 'count(*)', every => '1 day') WHERE partial")
    assert [day for (day,) in found.fetchall()] == partial


@pytest.mark.parametrize(
    "text",
    [
        "count(*)",
        "sum(if(user_id = 1, price, NULL)) - fsum(items) FILTER (user_id = 2)",
        "(sum(nullif(items, 0)) - count_if(late)) / 100",
        "mean(price) FILTER (late)",
        "100.0 * count_if(late) / nullif(count(*), 0)",
    ],
)
def test_a_metric_is_the_same_when_added_up_from_its_parts(con, text):
    parts, merged = metric_sql.split(parse(text))
    columns = ", ".join(f"{sql} AS {name}" for name, sql in parts.items())
    con.execute(f"CREATE TABLE shares AS SELECT min(ts) AS ts, {columns} FROM orders GROUP BY ts::DATE, user_id")
    query = "SELECT ts, observed, exposure FROM binned(?, metric => ?, every => '1 day')"
    assert con.execute(query, ["shares", merged]).fetchall() == con.execute(query, ["orders", text]).fetchall()
    assert parse(merged).scale == parse(text).scale


def test_an_empty_source_gives_no_rows_and_a_null_time_is_refused(con):
    assert not con.execute("FROM binned('FROM orders LIMIT 0', metric => 'count(*)', every => '1 day')").fetchall()
    with pytest.raises(duckdb.Error, match='column "ts" has 1 NULL'):
        con.execute(
            "FROM binned('SELECT if(late, ts, NULL) AS ts FROM orders', metric => 'count(*)', every => '1 day')"
        )


def test_a_table_argument_keeps_its_own_columns(con):
    con.execute("""
        CREATE TABLE notes AS SELECT i % 3 AS "User_Id", i AS n, [i] AS "a ""list"" \\1", uuid() AS id
        FROM range(5000) r(i)
    """)
    result = con.sql("FROM annotated('notes', 'orders')")
    assert result.columns == ["user_id", "n", 'a "list" \\1', "id", "twice"]
    assert sorted(result.fetchall()) == sorted(con.sql("SELECT *, 2 * n FROM notes").fetchall())
    assert not con.execute("FROM annotated('FROM notes LIMIT 0', 'orders')").fetchall()
    with pytest.raises(duckdb.Error, match='column "twice" of notes has the name of a result column'):
        con.execute("FROM annotated('SELECT n, n AS twice FROM notes', 'orders')")
