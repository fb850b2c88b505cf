import duckdb
import pytest

from duckevents import DuckEventsWarning
from tests.subsets.conftest import DIMENSIONS

pytestmark = [pytest.mark.sql, pytest.mark.filterwarnings("error::duckevents.DuckEventsWarning")]

DAYS = "day BETWEEN '2024-03-05' AND '2024-03-07'"


def test_quiet_tables_have_no_incidents_unless_some_are_asked_for(orders, scan):
    orders()
    assert scan() == []
    assert len(scan(", top => 7")) == 7


@pytest.mark.parametrize(
    "segment",
    ["true", "product = 'games'", "region = 'south' AND channel = 'web'", "product IN ('music', 'shoes')"],
)
def test_an_incident_is_given_once_under_its_segment(orders, scan, segment):
    orders(again=f"{DAYS} AND {segment}")
    assert scan() == [("03-05", 3, segment, "surge")]
    assert scan(", direction => 'drop'") == []
    orders(without=f"{DAYS} AND {segment}")
    assert scan() == [("03-05", 3, segment, "drop")]


def test_two_incidents_at_once_are_both_given(orders, scan):
    orders(again=f"{DAYS} AND region = 'west'", without=f"{DAYS} AND region = 'north' AND product = 'books'")
    assert sorted(scan()) == [
        ("03-05", 3, "region = 'north' AND product = 'books'", "drop"),
        ("03-05", 3, "region = 'west'", "surge"),
    ]


def test_an_outage_shows_within_a_surge_of_the_whole_table(orders, scan):
    orders(again=f"{DAYS} AND region != 'east'", without=f"{DAYS} AND region = 'east'")
    assert ("03-05", 3, "region = 'east'", "drop") in scan()


@pytest.mark.parametrize(
    ("metric", "direction"),
    [
        ("sum(amount)", "surge"),
        ("sum(amount) / 1e9", "surge"),
        ("avg(amount)", "surge"),
        ("100.0 * count_if(amount > 50) / count(*)", "surge"),
        ("sum(25 - amount)", "drop"),
        ("avg(25 - amount)", "drop"),
    ],
)
def test_every_additive_metric_is_given_in_its_own_terms(orders, scan, rows, metric, direction):
    inside = f"{DAYS} AND channel = 'app'"
    orders(select=f"*, revenue * if({inside}, 3, 1) AS amount")
    [(*incident, observed, expected, excess, share)] = scan(
        f", metric => '{metric}'", columns=", observed, expected, excess, share"
    )
    assert incident == ["03-05", 3, "channel = 'app'", direction]
    assert observed == pytest.approx(rows(f"SELECT {metric} FROM orders WHERE {inside}")[0][0])
    assert excess == pytest.approx(observed - expected)
    [(truth,)] = rows(f"SELECT {metric} FROM (SELECT revenue AS amount FROM orders WHERE {inside})")
    assert expected == pytest.approx(truth, abs=0.1 * abs(excess))
    assert share == pytest.approx(rows("SELECT avg((channel = 'app')::INT) FROM orders")[0][0])


def test_a_value_column_is_summed(orders, scan, con):
    orders(again=f"{DAYS} AND region = 'west'")
    raw = scan(columns=", observed, score")
    con.execute("""CREATE OR REPLACE TABLE orders AS
        SELECT day AS ts, region, product, channel, count(*) AS sold FROM orders GROUP BY ALL""")
    assert scan(", value_col => 'sold'", columns=", observed, score") == raw


def test_a_segment_that_opens_or_closes_is_one_shift(orders, scan):
    orders(
        without="(region = 'west' AND day < '2024-02-21') OR (product = 'games' AND day >= '2024-03-08')",
        again="region = 'west' AND day = '2024-02-21'",
    )
    assert sorted((day, *rest) for day, _, *rest in scan(columns=", kind")) == [
        ("02-21", "region = 'west'", "surge", "shift"),
        ("03-08", "product = 'games'", "drop", "shift"),
    ]


def test_one_large_batch_is_an_incident_only_in_a_table_that_has_no_others(orders, scan, con):
    batch = """INSERT INTO orders BY NAME SELECT TIMESTAMP '2024-02-02 12:00' AS ts, 'moon' AS region,
        'books' AS product, 'web' AS channel FROM range(150)"""
    orders()
    con.execute(batch)
    assert scan() == [("02-02", 1, "region = 'moon'", "surge")]
    con.execute(
        "INSERT INTO orders SELECT orders.* FROM orders, range(60) WHERE hash(ts) % 100 = 0 AND region != 'moon'"
    )
    assert scan() == []


def test_holidays_expect_a_change_of_the_whole_table_but_not_of_a_segment(orders, scan):
    orders(without="day = '2024-02-19' AND minute(ts) < 36")
    assert (scan(), scan(", holidays => 'US'")) == ([("02-19", 1, "true", "drop")], [])
    orders(without="day = '2024-02-19' AND minute(ts) < 36", again="day = '2024-02-19' AND region = 'south'")
    assert scan(", holidays => 'US'") == [("02-19", 1, "region = 'south'", "surge")]


def test_hourly_bins_follow_the_local_week_across_a_change_of_the_clocks(con, rows):
    con.execute("""
        CREATE OR REPLACE TABLE calls AS
        SELECT ts, queue, 5 + hash(ts, queue) % 3 + 100 * (hour(wall) BETWEEN 9 AND 16 AND isodow(wall) < 6)::INT
            + 200 * (wall = '2024-03-20 03:00' AND queue = 2)::INT AS count
        FROM (SELECT ts, timezone('America/Chicago', ts) AS wall
              FROM range(TIMESTAMPTZ '2024-02-12 06:00:00Z', TIMESTAMPTZ '2024-04-08 05:00:00Z', to_hours(1)) r(ts)),
            range(4) q(queue)
    """)
    assert rows("""
        SELECT timezone('America/Chicago', start_time)::VARCHAR, segment
        FROM subset_scan('calls', dimensions => 'queue', every => '1 hour', tz => 'America/Chicago')
    """) == [("2024-03-20 03:00:00", "queue = 2")]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("order", "CASE region WHEN 'west' THEN 'it''s \"odd\" \\ -- ;' || chr(0) || chr(10) ELSE region END"),
        ('a "b"', "nullif(region, 'west')"),
        ("r", "CASE region WHEN 'west' THEN 'NULL' WHEN 'east' THEN NULL ELSE region END"),
        ("rows", "region = 'west'"),
        ("key", "-len(region) - (region = 'west')::INT * 9"),
        ("d", "DATE '2020-01-01' + (region = 'west')::INT"),
        ("f", "((region = 'west')::INT / 10)::FLOAT"),
        ("l", "[region, 'x']"),
        ("e", "region::ENUM('west', 'north', 'south', 'east', 'islands')"),
    ],
)
def test_a_segment_is_valid_sql_whatever_its_dimension_holds(orders, scan, rows, name, value):
    quoted = name.replace('"', '""')
    orders(again=f"{DAYS} AND region = 'west'", select=f'*, {value} AS "{quoted}"')
    [(_, _, segment, _)] = scan(dimensions=f"dimensions => ['{name}', 'channel']")
    assert rows(f"SELECT count(*) FROM orders WHERE (({segment}) IS TRUE) != (region = 'west')") == [(0,)]


def test_null_can_be_one_of_several_values_and_nested_dimensions_give_the_shortest_name(orders, scan):
    orders(again=f"{DAYS} AND product IN ('music', 'shoes')", select="* REPLACE (nullif(product, 'music') AS product)")
    assert scan()[0][2] == "(product = 'shoes' OR product IS NULL)"
    orders(
        again=f"{DAYS} AND region IN ('east', 'west')",
        select="*, region LIKE '%st' AS coast, region || channel AS shop",
    )
    assert scan(dimensions="dimensions => ['shop', 'region', 'coast']")[0][2] == "coast = true"


def test_an_unfinished_last_bin_is_not_taken_for_a_drop(orders, scan):
    orders(without="ts > '2024-04-20 08:00'")
    with pytest.warns(DuckEventsWarning, match="within their last bin.*until => '2024-04-21"):
        assert scan() == []
    assert scan(", until => '2024-04-22'") == [("04-20", 2, "true", "drop")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("top => 3", "dimensions must name"),
        ("dimensions => ['regoin']", "'regoin' names no column"),
        ("dimensions => ['region', 'id']", "dimension id has .* unique to nearly each row"),
        (
            "dimensions => ['region', 'revenue'], every => '5 minutes'",
            "limit of 50,000,000. Drop the dimension revenue",
        ),
        (f"{DIMENSIONS}, by => 'region'", "two jobs"),
        (f"{DIMENSIONS}, metric => 'count(DISTINCT id)'", "does not add up over segments"),
        (f"{DIMENSIONS}, metric => 'median(revenue)'", "does not add up over segments"),
        (f"{DIMENSIONS}, value_col => 'true_segment'", '"true_segment" is VARCHAR. Cast it to a number'),
        (f"{DIMENSIONS}, period => '36 hours'", "whole number of bins"),
        (f"{DIMENSIONS}, every => '1 year'", "too short"),
    ],
)
def test_what_cannot_be_scanned_is_refused(orders, scan, arguments, message):
    orders(select="*, row_number() OVER () AS id")
    with pytest.raises(duckdb.InvalidInputException, match=message):
        scan(dimensions=arguments)
