"""Keys, coordinates, steps and side tables as users have them, and the errors for those that cannot work."""

import duckdb
import numpy as np
import pytest

from duckevents import DuckEventsWarning


@pytest.fixture
def town(load, noise, rows):
    """60 days of two streams in 12 areas, with an outbreak in area 3 on the last; `t` has the coordinates too."""
    counts = noise(2, 60, 12, mean=2)
    counts[0, -1, 3] = 25
    load(counts)
    rows("CREATE TABLE t AS FROM cases JOIN places USING (area)")


def test_absent_rows_are_zero(town, rows):
    rows("UPDATE cases SET count = 0 WHERE date = '2024-02-26' OR area = 7")
    dense = rows("FROM mbss_scan(cases, locations => places)")
    assert rows("WITH v AS (FROM cases WHERE count > 0) FROM mbss_scan(v, locations => places)") == dense


def test_a_list_of_cases_is_counted_in_steps(town, rows):
    rows("""CREATE TABLE calls AS SELECT date + to_minutes((n * 577 + area * 13) % 1440) AS ts, area, stream
        FROM (SELECT *, unnest(range(count::INTEGER)) AS n FROM cases)""")
    assert rows(
        "SELECT * REPLACE (ts::DATE AS ts) FROM mbss_scan(calls, locations => places, every => '1 day')"
    ) == rows("FROM mbss_scan(cases, locations => places)")


def test_rows_that_an_unrecognised_column_separates_are_summed_with_a_warning(town, rows):
    rows("CREATE VIEW v AS SELECT * RENAME (stream AS product) FROM t")
    with pytest.warns(DuckEventsWarning, match="were summed.*stream_col"):
        assert rows("SELECT DISTINCT event_type FROM mbss_scan(v)") == [("event",)]
    assert rows("FROM mbss_scan(v, stream_col => product)") == rows("FROM mbss_scan(t)")


@pytest.mark.parametrize(
    "time",
    [
        "DATE '2020-01-05' + 7 * n",
        "1950 + n",
        "n / 10",
        "make_date(1950 + n, 1, 1)",
        "make_date(1950 + n, 12, 31)",
        "last_day(DATE '2001-01-01' + to_months(n))",
        "(DATE '2024-03-01' + n)::TIMESTAMPTZ",
    ],
)
def test_any_even_steps_give_the_same_posteriors_at_their_own_times(time, town, rows):
    rows("SET TimeZone = 'Europe/London'")
    rows(f"CREATE TABLE v AS SELECT {time} AS ts, * EXCLUDE (date, n) FROM (SELECT *, dayofyear(date)::INT n FROM t)")
    found = rows("SELECT log_odds FROM mbss_scan(v) WHERE ts IN (SELECT ts FROM v) ORDER BY ts")
    assert found == rows("SELECT log_odds FROM mbss_scan(t)")


def test_jittered_stamps_fall_on_their_steps(town, rows):
    rows("CREATE VIEW v AS SELECT * REPLACE (date + to_seconds(78173 + hash(date, area, stream) % 50) AS date) FROM t")
    assert rows("SELECT log_odds FROM mbss_scan(v)") == rows("SELECT log_odds FROM mbss_scan(t)")


@pytest.mark.parametrize(
    ("key", "kind"),
    [("format('{:05d}', area)", "VARCHAR"), ("area::UTINYINT", "UTINYINT"), ("md5(area::TEXT)::UUID", "UUID")],
)
def test_keys_keep_their_name_and_type(key, kind, town, rows):
    for table in ("cases", "places"):
        rows(f"CREATE VIEW own_{table} AS SELECT {key} AS shop, * EXCLUDE (area) FROM {table}")
    call = "own_cases, locations => own_places, location_col => shop, latest => 1"
    [(wanted,)] = rows(f"SELECT {key} FROM (SELECT 3 AS area)")
    top = "ORDER BY posterior DESC LIMIT 1"
    assert rows(f"SELECT typeof(locations), locations FROM mbss_scan({call}) {top}") == [(f"{kind}[]", [wanted])]
    assert rows(f"SELECT shop, x FROM mbss_map({call}) {top}") == rows(f"SELECT {key}, x FROM places WHERE area = 3")


def test_locations_at_one_point_enter_regions_together(town, rows):
    rows("UPDATE places SET x = 0.5, y = 0.5 WHERE area IN (3, 8, 9)")
    for shapes in ("max_size => 2", "max_size => 6", "regions => 'grid'"):
        query = f"SELECT locations FROM mbss_regions(cases, locations => places, latest => 1, top => 999, {shapes})"
        assert {len({3, 8, 9} & set(region)) for (region,) in rows(query)} == {0, 3}


@pytest.mark.parametrize("shapes", ["max_radius => 30", "regions => 'grid', grid => 4, max_cells => 1"])
def test_regions_cross_the_date_line(shapes, rows):
    rows("""CREATE TABLE v AS SELECT 1 AS t, 1 AS count, 1 AS baseline, -17 AS lat, *
        FROM (VALUES (1, 179.9), (2, -179.9), (3, 177), (4, -175)) v(area, lon)""")
    found = rows(f"SELECT locations FROM mbss_regions(v, alpha => 9, beta => 9, {shapes}) WHERE len(locations) > 1")
    assert found == [([1, 2],)]


def test_zones_need_no_coordinates(town, rows):
    rows("CREATE TABLE z AS SELECT area // 2 AS zone, area FROM places")
    assert rows("SELECT arg_max(locations, posterior) FROM mbss_scan(cases, zones => z)") == [([2, 3],)]


def test_prior_rescales_the_priors_of_event_types(town, rows):
    rows("CREATE TABLE k AS FROM (VALUES ('p', 'a', 1, 3), ('q', 'b', 1, 1)) v(event_type, stream, effect, prior)")
    found = rows("SELECT posterior FROM mbss_scan(t, event_types => k, prior => 0.2, latest => 1)")
    assert np.ravel(found) == pytest.approx([0.15, 0.05])


@pytest.mark.parametrize("function", ["mbss_scan", "mbss_map", "mbss_baselines", "inject_outbreaks", "kulldorff_scan"])
def test_empty_source_gives_no_rows(function, town, rows):
    assert rows(f"WITH v AS (FROM t LIMIT 0) FROM {function}(v)") == []


def test_a_short_series_is_skipped_with_a_warning(town, rows):
    rows("CREATE TABLE v AS SELECT *, 1 AS city FROM t UNION ALL SELECT *, 2 FROM t WHERE date > '2024-02-01'")
    with pytest.warns(DuckEventsWarning, match="city = 2: too short"):
        assert rows("SELECT DISTINCT city FROM mbss_scan(v, by => city)") == [(1,)]


KINDS = "FROM (VALUES {}) v(event_type, stream, effect, prior)".format


@pytest.mark.parametrize(
    ("view", "call", "message"),
    [
        ("FROM places WHERE area <> 5", "cases, locations => v", "location '5' has no coordinates"),
        ("SELECT * REPLACE (if(area = 5, NULL, x) AS x) FROM t", "v", "location '5' has no coordinates"),
        ("FROM cases", "v", "no columns are recognised as coordinates.*locations"),
        (
            "SELECT area, 86 + area AS lat, y AS lon FROM places",
            "cases, locations => v",
            "91 for location '5'.*latitude",
        ),
        ("FROM places UNION ALL SELECT 2, 9, 9", "cases, locations => v", "several values for location '2'"),
        ("SELECT area AS code, x, y FROM places", "cases, locations => v", 'locations has no column "area"'),
        ("SELECT 'k' || area AS area, x, y FROM places", "cases, locations => v", "Cast both to the same type"),
        ("FROM places LIMIT 0", "cases, locations => v", "locations has no rows"),
        ("SELECT * REPLACE (nullif(area, 2) AS area) FROM t", "v", '"area" has a row with no key'),
        ("SELECT * REPLACE (nullif(date, '2024-01-09') AS date) FROM t", "v", '"date" has 24 NULL'),
        ("SELECT * REPLACE (count - 1 AS count) FROM t", "v", "negative count"),
        ("SELECT * RENAME (count AS visits) FROM t", "v", "value_col"),
        ("SELECT *, -1 AS baseline FROM t", "v", '"baseline" has a negative'),
        ("FROM t WHERE date < '2024-01-31'", "v", "30 steps.*history of 56"),
        ("FROM t UNION ALL (SELECT * REPLACE (DATE '9999-01-01' AS date) FROM t LIMIT 1)", "v", "stray times"),
        (KINDS("('flu', 'c', 2, 0.1)"), "t, event_types => v", "stream 'c'.*'a', 'b'"),
        (KINDS("('flu', 'a', -2, 0.1)"), "t, event_types => v", "'flu' has an effect of -2"),
        (KINDS("('flu', 'a', 2, 0.1), ('flu', 'a', 3, 0.1)"), "t, event_types => v", "two effects"),
        (KINDS("('flu', 'a', 2, 0.1), ('flu', 'b', 3, 0.2)"), "t, event_types => v", "one positive prior"),
        (KINDS("('flu', 'a', 2, 0.5), ('cold', 'b', 3, 0.5)"), "t, event_types => v", "sum to 1"),
        ("FROM t", "v, max_duration => 56", "less than history"),
        ("FROM t", "v, grid => 8", "regions => 'grid'"),
        ("FROM t", "v, zones => v, max_size => 3", "does not apply to zones"),
        (
            "SELECT 1 AS t, range AS area, range AS x, 0 AS y, 1 AS count, 1 AS baseline FROM range(6000)",
            "v, max_size => 6000, alpha => 1, beta => 1",
            "limit of 25,000,000.*max_size => 4166",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_bad_input_names_its_cause(view, call, message, town, rows):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"WITH v AS ({view}) FROM mbss_scan({call})")
