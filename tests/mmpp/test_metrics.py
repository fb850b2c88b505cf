"""Any metric from raw rows: money, rates and signed values, through every function."""

from datetime import date, datetime

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from tests.mmpp.conftest import MONDAY, day, poisson, rhythm, weekdays

BAD_DAY = 150
METRICS = {
    "count(*)": ("count", "drop"),
    "sum(revenue)": ("amount", "drop"),
    "avg(cancelled::INT)": ("share", "surge"),
    "100 * count_if(cancelled) / count(*)": ("share", "surge"),
    "avg(delay)": ("measure", "surge"),
    "sum(delay)": ("measure", "surge"),
    "quantile_cont(delay, 0.9)": ("measure", "surge"),
}


@pytest.fixture
def orders(con):
    """200 days of orders. On one there are half as many, and they are late and often cancelled."""
    rng = np.random.default_rng(0)
    days = np.arange(200)
    of_row = np.repeat(days, rng.poisson(400 * weekdays(days) * np.where(days == BAD_DAY, 0.5, 1)))
    bad = of_row == BAD_DAY
    columns = {
        "ts": MONDAY + (86_400 * (of_row + rng.random(len(bad)))).astype("timedelta64[s]"),
        "revenue": rng.gamma(3, 12, len(bad)).round(2),
        "cancelled": rng.random(len(bad)) < np.where(bad, 0.2, 0.02),
        "delay": rng.normal(20 * bad, 10),
    }
    con.register("orders", pa.table(columns))


@pytest.mark.usefixtures("orders")
@pytest.mark.parametrize("metric", METRICS)
class TestMetric:
    @pytest.fixture
    def call(self, metric):
        return f"'orders', metric => '{metric}', every => '1 day'"

    def test_the_bad_day_is_the_event_in_the_metrics_own_terms(self, metric, call, rows, value):
        family, direction = METRICS[metric]
        assert value(f"SELECT family FROM mmpp_fit({call})") == family
        true = value(f"SELECT {metric} FROM orders WHERE ts::DATE = '{day(BAD_DAY)}'")
        found = rows(
            f"SELECT start_time::DATE, direction, observed, excess BETWEEN excess_low AND excess_high "
            f"FROM mmpp_detect({call}) WHERE score > 6"
        )
        assert found == [(day(BAD_DAY), direction, pytest.approx(true), True)]

    def test_the_band_holds_and_the_parts_give_the_expected_value(self, metric, call, rows, value):
        inside = "avg((observed BETWEEN expected_low AND expected_high)::INT)"
        assert 0.92 < value(f"SELECT {inside} FROM mmpp_score({call})") < 0.99
        sign = "+" if METRICS[metric][0] == "measure" else "*"
        parts = sign.join(["level", "weekly", "yearly", "calendar", "covariates"])
        expected, rebuilt = np.array(rows(f"SELECT expected, exposure * ({parts}) FROM mmpp_explain({call})")).T
        assert rebuilt == pytest.approx(expected)

    def test_a_stored_model_monitors_it_in_any_steps(self, call, rows):
        whole = rows(f"FROM mmpp_monitor({call}, since => '2024-05-01')")
        assert datetime(2024, 5, 30) in [row[-1] for row in whole]
        rows(f"CREATE TABLE model AS FROM mmpp_fit({call}, until => '2024-05-01')")
        stepped = []
        for end in ("2024-05-10 13:00", "2024-05-30 18:00", "2025-01-01"):
            rows(f"CREATE OR REPLACE VIEW arrived AS FROM orders WHERE ts < '{end}'")
            step = f"({call.replace('orders', 'arrived')}, model => 'model')"
            stepped += rows(f"FROM mmpp_monitor{step}")
            rows(f"CREATE OR REPLACE TABLE model AS FROM mmpp_update{step}")
        assert stepped == whole


@pytest.mark.usefixtures("orders")
def test_impact_is_the_excess_as_a_total(rows, value):
    call = "mmpp_detect('orders', metric => 'avg(cancelled::INT)', every => '1 day')"
    [(excess, impact)] = rows(f"SELECT excess, impact FROM {call} WHERE score > 6")
    assert impact == pytest.approx(excess * value(f"SELECT count(*) FROM orders WHERE ts::DATE = '{day(BAD_DAY)}'"))


@pytest.mark.usefixtures("orders")
def test_a_model_refuses_another_metric(rows):
    rows("CREATE TABLE model AS FROM mmpp_fit('orders', metric => 'sum(revenue)', every => '1 day')")
    with pytest.raises(duckdb.Error, match=r"another metric, 'sum\(revenue\)'"):
        rows("FROM mmpp_score('orders', metric => 'count(*)', every => '1 day', model => 'model')")


@pytest.mark.parametrize(("rate", "factor"), [(20, 10), (0.03, 19.99)])
def test_the_unit_does_not_change_the_events(rate, factor, rows):
    rows(f"CREATE TABLE counts AS FROM simulate_counts(series => 6, weeks => 20, rate => {rate})")
    query = "SELECT series, start_time, end_time FROM mmpp_detect('SELECT series, ts, count * {} AS count FROM counts')"
    assert rows(query.format(factor)) == rows(query.format(1))


def test_a_success_rates_band_stays_within_its_trials(con, value):
    requests = poisson(rhythm(np.arange(8 * 168), 200)).astype(int) + 1
    times = MONDAY + np.arange(len(requests)).astype("timedelta64[h]")
    con.register(
        "calls",
        pa.table({"ts": times, "count": np.random.default_rng(0).binomial(requests, 0.995), "requests": requests}),
    )
    assert value(
        "SELECT bool_and(expected_high <= requests) FROM mmpp_score(calls, exposure_col => 'requests') "
        "JOIN calls USING (ts)"
    )


def test_an_exposure_may_be_smaller_than_its_count(daily, rows):
    hours = np.random.default_rng(1).choice([4, 8, 12], 200)
    daily(poisson(100 * hours * np.where(np.arange(200) == 70, 0.6, 1)), hours=hours)
    assert rows("SELECT start_time FROM mmpp_detect(counts, exposure_col => 'hours')") == [(date(2024, 3, 11),)]


def test_an_excess_interval_implies_no_negative_baseline(daily, rows):
    counts = poisson(np.full(300, 0.2))
    counts[100] = 30
    daily(counts)
    assert rows("SELECT excess_high <= observed FROM mmpp_detect(counts)") == [(True,)]
