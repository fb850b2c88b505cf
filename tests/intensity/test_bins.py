"""Ties, dates and counts: a stamp stands for its whole bin."""

import duckdb
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore:.* skipped 1 series")

PIECES = "SELECT start_time, end_time, events, rate FROM intensity_segment"


@pytest.mark.parametrize("count", [100, 10**9])
@pytest.mark.parametrize(
    ("time", "unit"),
    [
        ("range", "1"),
        ("1.7e9 + range / 10", "0.1"),
        ("DATE '2024-01-01' + range::INTEGER", "'day'"),
        ("DATE '2024-01-01' + 7 * range::INTEGER", "'week'"),
        ("TIMESTAMP '2024-01-01' + to_seconds(range)", "'second'"),
        ("TIMESTAMP '2024-01-01 21:42:53' + to_seconds(3600 * range + range * 7 % 13)", "'hour'"),
    ],
)
def test_constant_rate_in_bins_is_one_piece(time, unit, count, rows):
    rows(f"CREATE TABLE b AS SELECT {time} AS t, {count} AS count FROM range(50)")
    assert rows(f"SELECT events, rate FROM intensity_segment(b, unit => {unit})") == [
        (50 * count, pytest.approx(count, rel=1e-4))
    ]


def test_posterior_of_constant_bins_is_flat_to_both_edges(load, rows):
    load(t=range(50), count=[100] * 50)
    [(low, high, change)] = rows("SELECT min(rate), max(rate), max(p_change) FROM intensity_posterior(e)")
    assert 99 < low <= high < 101 and change < 0.02


def test_weights_equal_repeated_rows(load, rows):
    counts = 1 + np.random.default_rng(0).poisson([5] * 20 + [15] * 20)
    load(t=np.arange(40), n=counts)
    weighted = rows("FROM intensity_segment(e, weight_col => N)")
    load(t=np.repeat(np.arange(40), counts)[::-1].copy())
    assert rows("FROM intensity_segment(e)") == weighted
    assert [row[1] for row in weighted] == [0, 20]


def test_a_column_called_weight_is_not_taken_for_one(load, value):
    load(t=[1, 2, 4], weight=[70, 80, 90])
    assert value("SELECT events FROM intensity_segment(e)") == 3


def test_eight_tied_events_and_one_more_have_a_finite_rate(load, rows):
    load(t=[1] * 8 + [2])
    assert rows(f"{PIECES}(e)") == [(1, 2, 9, 9)]
    assert rows(f"{PIECES}(e, resolution => 1)") == [(1, 2, 9, 4.5)]
    assert rows("SELECT bool_and(isfinite(rate_high)), min(ts), max(ts) FROM intensity_posterior(e)") == [(True, 1, 2)]


def test_zero_weights_mark_an_outage(load, rows):
    load(t=range(30), count=[50] * 10 + [0] * 10 + [50] * 10)
    assert rows(f"{PIECES}(e)") == [(0, 10, 500, 50), (10, 20, 0, 0), (20, 29, 500, 50)]


def test_all_zeros_but_one_count(load, rows, value):
    load(t=range(100), count=[0] * 40 + [999] + [0] * 59)
    assert rows(f"{PIECES}(e)") == [(0, 40, 0, 0), (40, 41, 999, 999), (41, 99, 0, 0)]
    assert value("SELECT list(ts) FROM intensity_posterior(e, grid => 100) WHERE rate > 1") == [40]
    load(t=range(100), count=[0] * 100)
    assert rows(f"{PIECES}(e)") == [(0, 99, 0, 0)]
    assert value("SELECT max(rate) FROM intensity_posterior(e)") < 0.05


@pytest.mark.parametrize(("window", "bounds"), [("", (2, 26)), (", start_time => 0, end_time => 29", (0, 29))])
def test_null_counts_are_unobserved_not_zero(window, bounds, load, rows):
    load(t=range(30), count=[None] * 2 + [100.0] * 10 + [None, np.nan] * 3 + [100.0] * 9 + [None] * 3)
    assert rows(f"{PIECES}(e{window})") == [(*bounds, 1900, 100)]
    assert rows(f"SELECT round(min(rate)), round(max(rate)) FROM intensity_posterior(e{window})") == [(100, 100)]


@pytest.mark.parametrize(("start", "end"), [(0, 49), (0, 50), (10.5, 30.5), (-0.5, 49.999)])
def test_a_window_that_cuts_bins_makes_no_change(start, end, load, rows):
    load(t=range(50), count=[100] * 50)
    assert rows(f"SELECT rate FROM intensity_segment(e, start_time => {start}, end_time => {end})") == [(100,)]


def test_last_bin_can_be_a_piece_of_its_own(load, rows):
    load(t=range(20), count=[100] * 19 + [500])
    assert rows(f"{PIECES}(e)") == [(0, 19, 1900, 100), (19, 20, 500, 500)]
    assert rows(f"{PIECES}(e, pieces => 2, dispersion => 1)")[-1] == (19, 20, 500, 500)
    assert rows(f"{PIECES}(e, pieces => 2)")[-1] == (18, 19, 600, 300)  # the released rows
    assert rows(f"{PIECES}(e, end_time => 20)")[-1] == (19, 20, 500, 500)


@pytest.mark.parametrize(
    ("first", "last", "step"),
    [
        ("DATE '2021-01-01'", "DATE '2023-02-01'", "1 month"),
        ("TIMESTAMPTZ '2023-10-20'", "TIMESTAMPTZ '2024-03-10'", "1 day"),
    ],
)
def test_months_and_local_days_have_their_real_lengths(first, last, step, rows):
    rows("SET TimeZone = 'America/New_York'")
    rows(f"""
        CREATE TABLE b AS SELECT ts, (epoch(ts + INTERVAL '{step}') - epoch(ts))::BIGINT AS count
        FROM generate_series({first}, {last}, INTERVAL '{step}') AS g(ts)
    """)
    assert rows("SELECT rate FROM intensity_segment(b, unit => 'second')") == [(pytest.approx(1),)]


def test_an_hour_stamped_twice_is_summed(load, value):
    load(t=[0, 1, 1, 2, 3, 5, 6], count=[3] * 7)
    assert value("SELECT rate FROM intensity_segment(e)") == 3


def test_posterior_puts_a_change_between_large_counts_on_the_edge_of_a_bin(load, rows):
    load(t=range(41), count=np.random.default_rng(0).poisson([1e9] * 20 + [1.001e9] * 21))
    assert rows("SELECT ts, p_change FROM intensity_posterior(e, grid => 41) WHERE p_change > 0.1") == [(20, 1)]
    assert rows("SELECT pieces FROM intensity_pieces(e) WHERE probability > 0.9") == [(2,)]


def test_grid_of_dates_has_no_repeats(rows):
    rows("CREATE TABLE b AS SELECT DATE '2024-01-01' + range::INTEGER AS date, 9 AS count FROM range(10)")
    assert rows("SELECT ts FROM intensity_posterior(b)") == rows("SELECT date FROM b")


@pytest.mark.parametrize(
    ("count", "message"),
    [("0.5", "fractional"), ("'inf'::DOUBLE", "infinite"), ("2 ** 52", "add up"), ("NULL", "no obs")],
)
def test_weights_must_be_counts(count, message, rows):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"WITH e AS (SELECT range AS t, {count} AS count FROM range(9)) FROM intensity_segment(e)")
