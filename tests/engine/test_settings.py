"""A session's settings change what SQL means, and must not change what a function gives."""

import warnings
from contextlib import suppress

import duckdb
import pytest

import duckevents

# Settings that do not undo each other are tried together.
SETTINGS = {
    "order": ["default_order = 'desc'", "default_null_order = 'nulls_first'", "preserve_insertion_order = false"],
    "arithmetic": [
        "integer_division = true",
        "ieee_floating_point_ops = false",
        "old_implicit_casting = true",
        "disable_timestamptz_casts = true",
        "Calendar = 'japanese'",
    ],
    "names": [
        "default_collation = 'noaccent.nocase'",
        "preserve_identifier_case = false",
        "lambda_syntax = 'DISABLE_SINGLE_ARROW'",
        "search_path = 'elsewhere'",
    ],
    "capitals": ["default_collation = 'de'", "preserve_identifier_case = 'uppercase'"],
    "plans": ["enable_optimizer = false", "perfect_ht_threshold = 0", "order_by_non_integer_literal = true"],
    "extension types": ["arrow_large_buffer_size = true", "arrow_lossless_conversion = true"],
    "views": ["arrow_output_version = '1.5'", "arrow_output_list_view = true", "produce_arrow_string_view = true"],
}
TABLES = """
    CREATE SCHEMA elsewhere;
    INSERT INTO t VALUES ('a short one, with a long name', DATE '2024-01-01', 1);
    CREATE TABLE m AS FROM total(t) WHERE sensor IS DISTINCT FROM 'b';
    CREATE TABLE e AS SELECT 2.5::DECIMAL(4, 1) AS "Latitude";
    CREATE TABLE z AS SELECT ts::TIMESTAMPTZ AS ts, count::HUGEINT AS "Zip", count > 3 AS flag FROM t;
    CREATE TABLE wide AS SELECT range % 2 = 0 AS flag, 'text' AS note, range::DECIMAL(9, 1) AS t,
        range::HUGEINT AS count, '00000000-0000-0000-0000-000000000001'::UUID AS id FROM range(300);
"""
QUERIES = [
    "FROM total('t')",
    "FROM total('t', by => 'SENSOR')",
    "FROM total('t', by => [])",
    "FROM total('wide', by => ['flag', 'id'])",
    "FROM total('wide')",
    "FROM total('FROM t WHERE count = 6')",
    "FROM echo('wide', by => 'flag')",
    "FROM share('t')",
    "FROM census('t')",
    "FROM league('t')",
    "FROM recall('t', model => 'm')",
    "FROM places('z', extra => 'e', by => 'flag')",
]
REAL_QUERIES = [
    "FROM match_events('spans', 'spans', after => '1 hour', by => 'Door')",
    "FROM unmatched_events('spans', 'FROM spans LIMIT 0', before => INTERVAL 1 HOUR)",
    'SELECT poisson_log10p(9, 2) AS "p"',
    "FROM simulate_counts(weeks => 1, series => 2, every => '1 day')",
]


def outcomes(connection, queries):
    """Each query's column names, rows and warnings, or its error."""
    for query in queries:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                rows = connection.execute(query).fetchall()
            except duckdb.InvalidInputException as error:
                yield str(error).split("\n")[0]
            else:
                yield [column[0] for column in connection.description], rows, [str(w.message) for w in caught]


def check(connection, setting, queries):
    expected = list(outcomes(connection, queries))
    for assignment in SETTINGS[setting]:
        # Not every version of DuckDB has every setting.
        with suppress(duckdb.CatalogException, duckdb.InvalidInputException):
            connection.execute(f"SET {assignment}")
    assert list(outcomes(connection, queries)) == expected


@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
@pytest.mark.parametrize("setting", SETTINGS)
def test_setting_changes_no_planned_query(setting, con):
    con.execute(TABLES)
    check(con, setting, QUERIES)


@pytest.mark.sql
@pytest.mark.parametrize("setting", SETTINGS)
def test_setting_changes_no_macro(setting):
    with duckevents.connect() as connection:
        connection.execute("""
            CREATE SCHEMA elsewhere;
            CREATE TABLE spans AS SELECT range % 2 AS "Door", DATE '2024-01-01' + range::INT AS start_time,
                start_time AS end_time FROM range(3)
        """)
        check(connection, setting, REAL_QUERIES)
