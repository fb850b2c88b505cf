"""Each query gives its own warnings, once."""

import warnings

import duckdb
import pytest

MANY = "CREATE TABLE many AS SELECT range % 7000 AS sensor, range AS t, 1 AS count FROM range(9000)"


@pytest.fixture
def caught():
    """The warnings that Python's own filter would show."""
    with warnings.catch_warnings(record=True) as records:
        warnings.simplefilter("default")
        yield records


def test_batches_pool_their_warnings(rows, caught):
    rows(MANY)
    assert len(rows("FROM fussy(many)")) == 2000
    skipped, notes = (str(record.message) for record in caught)
    assert skipped.startswith("fussy skipped 5000 series: series sensor = 2000: one row")
    assert skipped.endswith("And 4997 more.")
    assert notes.count("about the whole call") == 1
    assert notes.endswith("And 6998 more.")


def test_equal_queries_each_warn(rows, caught):
    query = "FROM total('FROM t WHERE count <> 6')"
    rows(f"PREPARE again AS {query}")
    for statement in (query, query, "EXECUTE again", "EXECUTE again"):
        rows(statement)
    assert [str(record.message) for record in caught] == ["total skipped 1 series: series Sensor = 'a': one row"] * 4


def test_failure_is_not_also_a_warning(rows, caught):
    with pytest.raises(duckdb.Error, match="one row"):
        rows("FROM total('FROM t WHERE count = 6')")
    assert not caught


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("total(t, on_error => 3)", "on_error => 3 is not valid"),
        ("total(t, by => 'door')", "by => 'door' names no column"),
        ("total('SELECT ts, -count AS count FROM t')", 'column "count" has a negative count'),
        ("share('SELECT ts, -count AS count FROM t')", 'column "count" has a negative count'),
        ("recall(t, model => t)", "model has no format_version"),
        ("places(t, extra => t)", "no column is recognised as the lat"),
    ],
)
@pytest.mark.parametrize("query", ["FROM {}", "SELECT count(*) FROM {}"])
def test_error_is_our_message_and_no_more(query, call, message, rows):
    with pytest.raises(duckdb.InvalidInputException) as caught:
        rows(query.format(call))
    assert str(caught.value).startswith(f"Invalid Input Error: {call.partition('(')[0]}: {message}")
    assert ".py" not in str(caught.value)
