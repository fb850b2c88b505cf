import pytest

from tests.subsets.conftest import DIMENSIONS

pytestmark = pytest.mark.sql

CALL = f"{DIMENSIONS}, since => '2024-02-19'"
DAYS = "day BETWEEN '2024-03-05' AND '2024-03-07'"


def monitor(rows, source="orders", more="", columns="strftime(detected_at, '%m-%d'), segment"):
    return rows(f"SELECT {columns} FROM subset_monitor($${source}$$, {CALL} {more})")


def test_an_incident_is_raised_once_on_its_first_day_and_goes_on(orders, rows):
    orders(again=f"{DAYS} AND product = 'games'")
    columns = "strftime(detected_at, '%m-%d'), segment, day(end_time), ongoing"
    for last, end, ongoing in [("03-05", 6, True), ("03-07", 8, True), ("03-20", 8, False)]:
        found = monitor(rows, f"FROM orders WHERE day <= '2024-{last}'", columns=columns)
        assert [row for row in found if "games" in row[1]] == [("03-05", "product = 'games'", end, ongoing)]


@pytest.mark.parametrize("metric", ["count(*)", "avg(revenue)"])
def test_later_rows_change_no_earlier_incident(orders, rows, metric):
    orders(
        again=f"({DAYS} AND region = 'west') OR (day >= '2024-03-12' AND channel = 'app')",
        without="(product = 'tools' AND day < '2024-03-25') OR (region = 'islands' AND day < '2024-04-10')",
    )
    more = f", metric => '{metric}', incidents_per_year => 100, holidays => 'US'"
    columns = "incident_id, detected_at::DATE::VARCHAR, start_time, segment, round(score, 2)"
    whole = monitor(rows, more=more, columns=columns)
    assert len(whole) > 8
    for last in ("2024-02-29", "2024-03-13", "2024-03-28", "2024-04-09"):
        nightly = monitor(rows, f"FROM orders WHERE day <= '{last}'", more, columns)
        assert nightly == [row for row in whole if row[1] <= last]


@pytest.mark.parametrize("budget", [6, 26, 100])
def test_the_budget_is_kept(rows, budget):
    source = "FROM simulate_orders(days => 780, orders_per_day => 100, incidents => 0)"
    assert len(monitor(rows, source, f", incidents_per_year => {budget}")) == pytest.approx(2 * budget, abs=6)


def test_a_lasting_change_is_one_shift_and_does_not_hide_what_follows(orders, rows):
    orders(
        again="day >= '2024-03-05' AND day != '2024-04-10' AND region = 'south'",
        without="day = '2024-04-10' AND region = 'south'",
    )
    found = monitor(rows, columns="strftime(detected_at, '%m-%d'), segment, kind")
    assert [row for row in found if row[1] == "region = 'south'"] == [
        ("03-05", "region = 'south'", "shift"),
        ("04-10", "region = 'south'", "event"),
    ]


def test_muted_bins_raise_and_teach_nothing(orders, rows):
    mute = ", mute => $$SELECT DATE '2024-03-05' AS start_time, DATE '2024-03-08' AS end_time$$"
    orders()
    quiet = monitor(rows, more=mute)
    orders(again=DAYS)
    assert monitor(rows, more=mute) == quiet != monitor(rows)
