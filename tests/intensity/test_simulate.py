import duckdb
import numpy as np
import pytest
from scipy import stats


@pytest.mark.parametrize(("shape", "pieces"), [("constant", 1), ("staircase", 100), ("steps", 100), ("ramp", 100_000)])
def test_waits_are_exponential_at_the_true_rate(shape, pieces, con):
    made = con.sql(f"FROM simulate_events('{shape}')").fetchnumpy()
    assert len(made["t"]) == 100_000
    assert np.array_equal(np.unique(made["true_piece"]), np.arange(1, pieces + 1))
    assert stats.kstest(np.diff(made["t"]) * made["true_rate"][:-1], "expon").pvalue > 0.001


@pytest.mark.parametrize(
    ("shape", "rule"),
    [
        ("constant", "true_rate = 2"),
        ("staircase", "true_rate = true_piece"),
        ("steps", "true_rate BETWEEN 0.0001 AND 70"),
        ("ramp", "abs(true_rate - t) < 6"),
    ],
)
def test_rates_are_the_papers(shape, rule, value):
    assert value(f"SELECT bool_and({rule}) FROM simulate_events('{shape}', 5000)")


def test_own_rates_share_the_events_equally(value):
    assert value("SELECT list(true_rate) FROM simulate_events(events => 4, rates => [1, 5])") == [1, 1, 5, 5]


def test_a_series_does_not_depend_on_how_many_there_are(rows):
    assert rows("FROM simulate_events(events => 9, series => 3) WHERE series = 1") == rows(
        "FROM simulate_events(events => 9)"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("series => 1000", "the limit is 50,000,000"),
        ("events => 5, pieces => 6", "more pieces than events"),
        ("'ramp', pieces => 6", "takes no pieces"),
        ("'ramp', rates => [1]", "leave out shape"),
    ],
)
def test_arguments_that_clash_are_refused(arguments, message, rows):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"FROM simulate_events({arguments})")
