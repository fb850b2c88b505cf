"""mmpp_forecast, through SQL."""

from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from tests.mmpp.conftest import day, noisy, poisson, rhythm, weekdays

DAYS = np.arange(364)
BAND = "SELECT ts, expected, expected_low, expected_high"


def test_bins_are_those_that_mmpp_score_gives_past_the_data(hourly, rows):
    hourly(noisy(rhythm(np.arange(24 * 56))))
    scored = rows(f"{BAND} FROM mmpp_score('counts', until => '{day(70)}') WHERE observed IS NULL")
    found = rows(f"{BAND} FROM mmpp_forecast('counts')")
    assert [row[0] for row in found] == [row[0] for row in scored]
    assert np.array([row[1:] for row in found]) == pytest.approx(np.array([row[1:] for row in scored]), rel=0.03, abs=1)


@pytest.mark.parametrize("total", ["false", "true"])
def test_stored_model_gives_the_same(daily, con, rows, total):
    daily(noisy(500 * weekdays(DAYS)))
    con.execute("CREATE TABLE model AS FROM mmpp_fit('counts')")
    fresh, stored = (
        rows(f"{BAND} FROM mmpp_forecast('counts', total => {total}{more})") for more in ("", ", model => 'model'")
    )
    assert np.array([row[1:] for row in stored]) == pytest.approx(np.array([row[1:] for row in fresh]), rel=0.01)


def test_total_is_the_bins_sum_and_its_interval_allows_for_a_wandering_level(con, rows):
    rng = np.random.default_rng(0)
    counts = poisson(500 * np.exp(rng.normal(0, 0.01, (150, 392)).cumsum(axis=1)))
    series, days = np.indices(counts.shape).reshape(2, -1)
    con.register("frame", pa.table({"series": series, "days": days, "count": counts.ravel()}))
    source = "'SELECT series, DATE ''2024-01-01'' + days::INT AS ts, count FROM frame'"
    call = f"mmpp_forecast({source}, until => '{day(364)}', horizon => '4 weeks'"
    expected, low, high = np.array(rows(f"SELECT expected, expected_low, expected_high FROM {call}, total => true)")).T
    assert expected == pytest.approx(
        np.ravel(rows(f"SELECT sum(expected) FROM {call}) GROUP BY series ORDER BY series"))
    )
    truth = counts[:, 364:].sum(axis=1)
    assert 0.89 <= np.mean((low <= truth) & (truth <= high)) <= 0.99


def test_future_holiday_is_expected(daily, rows):
    days = np.arange(720)
    off = np.isin(
        days, [0, 14, 49, 147, 170, 185, 245, 287, 315, 332, 359, 366, 385, 413, 511, 535, 550, 609, 651, 680, 696]
    )
    daily(poisson(np.where(off, 200, 1000)))
    found = dict(rows("SELECT ts::VARCHAR, expected FROM mmpp_forecast('counts', holidays => 'US')"))
    assert (found["2025-12-25"], found["2025-12-22"]) == pytest.approx((200, 1000), rel=0.15)


def test_covariates_and_exposure_need_future_values(daily, rows):
    rng = np.random.default_rng(0)
    rain, visits = rng.random(364), rng.integers(2000, 4000, 364)
    mean = 0.1 * visits * np.exp(-rain)
    daily(np.where(DAYS < 357, poisson(mean), np.nan), rain=rain, visits=visits)
    query = "SELECT expected FROM mmpp_forecast('counts', covariates => 'rain', exposure_col => 'visits', horizon =>"
    assert np.ravel(rows(f"{query} '7 days')")) == pytest.approx(mean[357:], rel=0.06)
    assert np.ravel(rows(f"{query} '7 days', until => '{day(300)}')")) == pytest.approx(mean[300:307], rel=0.06)
    with pytest.raises(duckdb.Error, match=f'covariate "rain" is unknown at {day(364)}.*Add rows for the future'):
        rows(f"{query} '8 days')")


def test_unfinished_last_bin_is_forecast_whole(hourly, rows):
    hourly(poisson(np.full(24 * 56 + 5, 10)))
    [(start, expected)] = rows("SELECT ts, expected FROM mmpp_forecast('counts', every => '1 day', horizon => '1 day')")
    assert (start.date(), expected) == (day(56), pytest.approx(240, rel=0.1))


def test_months_are_the_calendar_s(rows):
    source = (
        "SELECT range::DATE AS ts, 100 AS count FROM range(DATE ''2020-01-01'', DATE ''2024-07-01'', INTERVAL 1 MONTH)"
    )
    found = rows(f"SELECT ts::VARCHAR FROM mmpp_forecast('{source}', horizon => '2 months')")
    assert found == [("2024-07-01",), ("2024-08-01",)]


@pytest.mark.parametrize("total", ["false", "true"])
def test_rate_is_forecast_for_the_usual_number_of_rows(con, rows, total):
    con.execute("""CREATE TABLE orders AS
        SELECT DATE '2024-01-01' + (i // 400)::INT AS ts, hash(i) % 10 = 0 AS late FROM range(400 * 140) AS r(i)""")
    call = (
        f"mmpp_forecast('orders', metric => 'avg(late::INT)', every => '1 day', horizon => '4 days', total => {total})"
    )
    _, expected, low, high = rows(f"{BAND} FROM {call}")[0]
    assert expected == pytest.approx(0.1, abs=0.01)
    assert high - low == pytest.approx(0.03 if total == "true" else 0.06, rel=0.3)


@pytest.mark.parametrize(
    ("version", "source"), [(1, "weeks => 6, rate => 100"), (2, "weeks => 30, rate => 1000, every => ''1 day''")]
)
def test_models_of_earlier_formats_forecast(rows, version, source):
    sample = Path(__file__).with_name(f"model_v{version}.parquet")
    call = f"mmpp_forecast('FROM simulate_counts({source})', model => '{sample}', horizon => '7 days'"
    [(summed,)] = rows(f"SELECT sum(expected) FROM {call})")
    [(_, expected, low, high)] = rows(f"{BAND} FROM {call}, total => true)")
    assert 0 < low < expected < high
    assert expected == pytest.approx(summed)
