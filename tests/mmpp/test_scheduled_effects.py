"""mmpp_effect, through SQL."""

import numpy as np
import pyarrow as pa
import pytest

from duckevents import DuckEventsWarning
from tests.mmpp.conftest import HOUR, MONDAY, day, noisy, poisson, rhythm, weekdays

DAYS = np.arange(364)


@pytest.fixture
def effects(con):
    """Gives mmpp_effect's rows as dicts, for a schedule of (first day, day past the end) or (shop, first, past)."""

    def run(schedule, arguments="", source="counts"):
        columns = {"start_time": [day(row[-2]) for row in schedule], "end_time": [day(row[-1]) for row in schedule]}
        con.register("plan", pa.table(columns | ({"shop": [row[0] for row in schedule]} if schedule[0][2:] else {})))
        return (
            con.sql(f"FROM mmpp_effect('{source}', 'plan'{', ' * bool(arguments)}{arguments})")
            .to_arrow_table()
            .to_pylist()
        )

    return run


@pytest.fixture
def shops(con):
    """Makes the table `counts` from an array of shape (shops, days)."""

    def create(counts):
        shop, days = np.indices(counts.shape).reshape(2, -1)
        con.register("frame", pa.table({"shop": shop, "ts": MONDAY.astype("M8[D]") + days, "count": counts.ravel()}))
        con.execute("CREATE OR REPLACE TABLE counts AS FROM frame")

    return create


def wandering(shape, step, seed=0):
    return np.exp(np.random.default_rng(seed).normal(0, step, shape).cumsum(axis=-1))


def test_lift_too_small_to_stand_out_is_measured(daily, effects):
    counts = noisy(1000 * weekdays(DAYS) * np.where((DAYS >= 200) & (DAYS < 228), 1.05, 1))
    daily(counts)
    [row] = effects([(200, 228)])
    assert row["observed"] == counts[200:228].sum()
    assert 0.01 < row["lift_low"] < 0.05 < row["lift_high"] < 0.09
    assert row["excess"] == row["impact"] == pytest.approx(row["observed"] - row["expected"])
    assert row["lift_low"] == pytest.approx(row["excess_low"] / (row["observed"] - row["excess_low"]))
    assert row["p_value"] < 0.01
    assert row["controls"] == []


def test_expected_is_learned_from_no_scheduled_bin(daily, effects):
    counts = noisy(1000 * weekdays(DAYS))
    found = []
    for factor in (1, 3):
        daily(counts * np.where((DAYS >= 100) & (DAYS < 190) | (DAYS >= 200) & (DAYS < 207), factor, 1))
        found.append([row["expected"] for row in effects([(100, 190), (200, 207)])])
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("rate", "step", "window"), [(500, 0.01, (336, 364)), (500, 0.01, (200, 214)), (2, 0, (200, 207))]
)
def test_with_no_effect_one_p_value_in_twenty_is_small(shops, effects, rate, step, window):
    shops(poisson(rate * weekdays(DAYS) * wandering((200, 364), step)))
    found = effects([window], "by => 'shop'")
    assert 0.015 <= np.mean([row["p_value"] < 0.05 for row in found]) <= 0.09
    assert all((row["p_value"] < 0.05) != (row["excess_low"] <= 0 <= row["excess_high"]) for row in found)


def test_controls_take_out_what_all_series_share(shops, effects):
    mean = 2000 * weekdays(DAYS) * np.ones((6, 1))
    mean[:3] *= wandering(364, 0.03) * np.where(DAYS >= 350, 1.3, 1)
    mean[0, 350:] *= 1.1
    shops(poisson(mean))
    [alone], [controlled] = (effects([(0, 350, 364)], f"by => 'shop', controls => '{use}'") for use in ("none", "auto"))
    assert abs(controlled["lift"] - 0.1) < abs(alone["lift"] - 0.1) / 5
    assert controlled["lift_high"] - controlled["lift_low"] < (alone["lift_high"] - alone["lift_low"]) / 2
    assert sorted(controlled["controls"][:2]) == ["1", "2"]


def test_series_is_no_control_while_it_is_scheduled(shops, effects):
    shops(poisson(2000 * wandering(364, 0.03) * np.ones((3, 1))))
    found = effects([(0, 100, 107), (0, 300, 307), (1, 306, 310)], "by => 'shop', controls => 'auto'")
    assert [sorted(row["controls"]) for row in found] == [["1", "2"], ["2"], ["2"]]


def test_schedule_that_leaves_no_control_or_names_no_series_is_told(shops, effects):
    shops(poisson(np.full((2, 364), 100)))
    with pytest.warns(DuckEventsWarning, match="has no control"):
        found = effects([(100, 107)], "by => 'shop', controls => 'auto'")
    assert found == effects([(100, 107)], "by => 'shop'")
    with pytest.warns(DuckEventsWarning, match="no series for 1 of the schedule's rows"):
        assert len(effects([(0, 100, 107), (9, 100, 107)], "by => 'shop', controls => 'auto'")) == 1


def test_margins_widen_a_row_and_its_own_columns_stay(hourly, rows):
    counts = poisson(rhythm(np.arange(24 * 56)))
    hourly(counts)
    start = (MONDAY + 500 * HOUR).item()
    plan = f"SELECT 'game' AS name, TIMESTAMP '{start}' AS start_time, start_time + INTERVAL 150 MINUTE AS end_time"
    query = f"WITH plan AS ({plan}) SELECT name, start_time, observed FROM mmpp_effect('counts', 'plan'"
    assert rows(f"{query})") == [("game", start, counts[500:503].sum())]
    assert rows(f"{query}, before => '1 hour', after => '1 day')") == [("game", start, counts[499:527].sum())]


def test_overlapping_rows_each_get_their_bins_whole_effect(daily, effects):
    daily(noisy(1000 * np.where((DAYS >= 100) & (DAYS < 120), 2, 1)))
    with pytest.warns(DuckEventsWarning, match="2 rows of the schedule.* do not add them up"):
        found = effects([(100, 112), (108, 120)])
    assert [row["lift"] for row in found] == pytest.approx([1, 1], abs=0.1)


def test_unobserved_bins_are_left_out_of_both_sides(daily, effects):
    daily(np.where((DAYS >= 103) & (DAYS < 107), np.nan, poisson(np.full(364, 1000))))
    with pytest.warns(DuckEventsWarning, match="(?s)unobserved.*no observed bin"):
        gap, future = effects([(100, 107), (400, 407)])
    assert gap["expected"] == pytest.approx(3000, rel=0.02)
    assert (future["observed"], future["expected"], future["p_value"]) == (None, None, None)


def test_too_little_data_around_a_row_is_told(daily, effects):
    daily(poisson(np.full(56, 1000)))
    with pytest.warns(DuckEventsWarning, match="Give more history"):
        [row] = effects([(28, 56)])
    assert row["excess_low"] < 0 < row["excess_high"] < 3000
    with pytest.warns(DuckEventsWarning, match="always scheduled"):
        assert {row["expected"] for row in effects([(saturday, saturday) for saturday in range(5, 56, 7)])} == {None}
    with pytest.raises(Exception, match="outside the schedule"):
        effects([(0, 56)])


@pytest.mark.parametrize(
    ("metric", "excess"),
    [
        ("sum(price)", 200 * 7 * 5),
        ("avg(late::INT)", 0.2),
        ("100 * avg(late::INT)", 20),
        ("avg(price - 50)", 5),
        ("median(price)", 5),
    ],
)
def test_any_metric_is_given_in_its_own_terms(con, effects, metric, excess):
    con.execute("""CREATE TABLE orders AS SELECT DATE '2024-01-01' + (i // 200)::INT AS ts,
        hash(i) % 1000 / 100 + 20 + if(i // 200 BETWEEN 70 AND 76, 5, 0) AS price,
        hash(i, 1) % 10 < if(i // 200 BETWEEN 70 AND 76, 3, 1) AS late FROM range(200 * 140) AS r(i)""")
    [row] = effects([(70, 77)], f"metric => '{metric}', every => '1 day'", "orders")
    assert row["excess"] == pytest.approx(excess, rel=0.15)
    assert 0.6 * excess < row["excess_low"] < row["excess"] < row["excess_high"] < 1.4 * excess
    assert row["impact"] == pytest.approx(280 if "late" in metric else 7000, rel=0.15)
    assert (row["lift"] is None) == ("- 50" in metric)


def test_control_s_own_event_is_not_passed_on(shops, effects):
    mean = 5000 * np.random.default_rng(1).lognormal(0, 0.1, 364) * np.ones((6, 1))
    mean[1, 300:307] *= 2
    shops(poisson(mean))
    [row] = effects([(0, 300, 307)], "by => 'shop', controls => 'auto'")
    assert row["lift"] == pytest.approx(0, abs=0.025)


def test_controls_may_start_at_other_dates(con, shops, effects):
    shops(poisson(5000 * np.random.default_rng(1).lognormal(0, 0.2, 364) * np.ones((3, 1))))
    con.execute(f"DELETE FROM counts WHERE ts < DATE '{day(0)}' + [30, 0, 61][shop + 1]")
    [row] = effects([(0, 300, 303)], "by => 'shop', controls => 'auto'")
    assert -0.05 < row["lift_low"] < 0 < row["lift_high"] < 0.05
