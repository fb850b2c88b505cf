"""The page of counts, for rates, measures and money."""

import numpy as np
import pytest

from duckevents.reports.wording import against, change
from tests.reports.conftest import close_to, facts, lead, numbers, traces, unpacked

pytestmark = pytest.mark.usefixtures("orders")


@pytest.mark.parametrize(
    ("metric", "order", "told"),
    [
        ("count_if(failed)", "score", 2),
        ("100 * avg(failed::INT)", "score", 3),
        ("avg(late)", "score", 3),
        ("quantile_cont(late, 0.95)", "score", 2),
        ("sum(revenue) FILTER (region = 'north' AND channel = 'web')", "abs(impact)", 3),
    ],
)
def test_the_headline_is_the_strongest_row(metric, order, told, report, con, rows):
    made = report("mmpp_detect", "orders", metric=metric, every="1 day")
    con.register("found", made.result)
    [top] = rows(f"SELECT observed, expected, abs(impact) FROM found ORDER BY {order} DESC LIMIT 1")
    assert "March 2024" in lead(made) and numbers(lead(made)) == close_to(*top[:told])
    assert f"{metric} for each day" in facts(made)


def test_money_is_ranked_by_impact(report, con, rows):
    rows("""
        CREATE TABLE takings AS SELECT shop, DATE '2024-01-01' + day::INTEGER AS ts,
            size * (1 + noise * (hash(day, shop) % 100) / 100) * if(day = strikes, lift, 1) AS revenue
        FROM range(140) AS days(day),
            (VALUES ('kiosk', 10.5, 0.05, 50, 5), ('store', 9000.5, 0.2, 90, 2))
            AS shops(shop, size, noise, strikes, lift)
    """)
    made = report("mmpp_detect", "takings", by="shop", value_col="revenue")
    con.register("found", made.result)
    assert rows("SELECT arg_max(shop, score), arg_max(shop, abs(impact)) FROM found") == [("kiosk", "store")]
    assert lead(made).endswith("more (shop store).")


def test_an_incident_of_rates_is_a_rate(report, rows):
    rows("UPDATE orders SET failed = hash(ts, late) % if(region = 'south', 2, 4) = 0 WHERE ts::DATE = '2024-02-06'")
    made = report(
        "mmpp_detect", "FROM orders WHERE ts < '2024-03-01'", by="region", metric="avg(failed::INT)", every="1 day"
    )
    [(rate,)] = rows("SELECT avg(failed::INT) FROM orders WHERE ts::DATE = '2024-02-06'")
    assert lead(made).startswith("Surge in all 3 series on 6 February 2024")
    assert numbers(lead(made))[:1] == close_to(rate)


def test_a_long_rates_daily_means_weigh_its_bins_and_its_band_has_gaps(report, rows):
    rows("DELETE FROM orders WHERE hour(ts) = 3")
    made = report("mmpp_detect", "orders", metric="100 * avg(failed::INT)", every="1 hour")
    daily = rows("SELECT 100 * avg(failed::INT) FROM orders GROUP BY ts::DATE ORDER BY ts::DATE")
    np.testing.assert_allclose(traces(made.figures[0])["observed"]["y"], np.ravel(daily))
    band = traces(unpacked(made, "detail")[0])["95% band"]
    assert band["fill"] == "toself" and band["x"].count(None) >= 84


def test_a_measures_parts_add_and_its_axis_holds_negative_values(report):
    made = report("mmpp_detect", "orders", metric="avg(late)", every="1 day")
    assert "What is expected: the level, plus the" in made.html
    assert made.figures[0]["layout"]["yaxis"]["range"][0] < min(traces(made.figures[0])["lower end"]["y"]) < -5


def test_numbers_that_differ_look_different():
    assert against(0.9991, 0.99995) == "0.999 against 1 expected"
    assert against(99.91, 99.94) == "99.91 against 99.94 expected"
    assert (change(99.91, 99.94), change(-3, 2), change(3, -2)) == ("-0.03%", "", "")
