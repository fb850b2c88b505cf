"""The page of mmpp_monitor says what holds now."""

import numpy as np
import pytest

from tests.reports.conftest import close_to, door_counts, facts, lanes, lead, numbers, tables, traces

WATCHED = {"by": "door", "since": "2024-03-11", "alarms_per_year": 1}
NOW = "2024-03-20 08:00"
NOW_IN_WORDS = "on 20 March 2024 at 08:00"


@pytest.fixture
def outage(con, rows):
    """The side door is shut from 02:00 on 20 March. A week earlier the front door had a far larger surge."""
    con.register("frame", door_counts(weeks=12, doors=[("front", 0), ("side", 0)]))
    rows("""
        CREATE TABLE outage AS SELECT door, ts, CASE
            WHEN door = 'side' AND ts BETWEEN '2024-03-20 02:00' AND '2024-03-20 07:00' THEN 0
            WHEN door = 'front' AND ts BETWEEN '2024-03-12 02:00' AND '2024-03-12 07:00' THEN 20 * count
            ELSE count END AS count
        FROM frame
    """)


@pytest.mark.parametrize("view", [{}, {"show": ["front", "side"]}, {"window": ("2024-03-11", "2024-03-19")}])
def test_an_alarm_that_is_on_leads_whatever_the_order_and_the_window(view, report, con, rows, outage):
    made = report("mmpp_monitor", "outage", until=NOW, **WATCHED, **view)
    con.register("judged", made.result)
    [(door, observed, expected)] = rows("""
        SELECT door, sum(observed), sum(expected) FROM judged WHERE alarm_id IS NOT NULL
        GROUP BY door, alarm_start HAVING max(ts) = '2024-03-20 07:00'
    """)
    counts = f"{observed} against {expected:.0f} expected"
    assert lead(made) == f"In alarm now, {NOW_IN_WORDS}. Drop since 20 March 2024 at 02:00: {counts} (door {door})."


def test_an_alarm_in_a_series_that_is_not_shown_is_mentioned(report, outage):
    made = report("mmpp_monitor", "outage", until=NOW, show="front", **WATCHED)
    assert lead(made).startswith(f"No alarm now, {NOW_IN_WORDS}. Earlier: surge ")
    assert "in alarm now, but not shown: 1 other series" in facts(made)


def test_alarms_that_are_over_are_told_as_earlier(report, outage):
    made = report("mmpp_monitor", "outage", **WATCHED)
    assert lead(made).startswith("No alarm now, on 25 March 2024. The strongest of 2 earlier alarms: surge ")
    assert tables(made)["1 alarm"][0]["now"] == "over"
    judged = made.result.filter(np.array(made.result["door"]) == "front")
    assert traces(made.figures[0])["expected"]["y"][:-1] == judged["expected"].to_pylist()


def test_an_alarm_from_an_earlier_step_keeps_its_start_and_its_first_hours(report, rows, value, outage):
    rows("""
        CREATE TABLE fitted AS FROM mmpp_fit(outage, by => door, until => '2024-03-18');
        CREATE TABLE moved AS FROM mmpp_update(outage, by => door, model => fitted, until => '2024-03-20 07:00')
    """)
    step = {"by": "door", "model": "moved", "until": NOW}
    opening = f"In alarm now, {NOW_IN_WORDS}. Drop since 20 March 2024 at 02:00: 0 against"
    whole = report("mmpp_monitor", "outage", **step)
    expected = value("""
        SELECT sum(expected) FROM mmpp_monitor(outage, by => door, model => fitted, until => '2024-03-20 08:00')
        WHERE door = 'side' AND ts >= '2024-03-20 02:00'
    """)
    assert lead(whole).startswith(opening) and numbers(lead(whole))[1] == pytest.approx(expected, rel=0.05)
    nightly = report("mmpp_monitor", "FROM outage WHERE ts >= '2024-03-20 07:00'", **step)
    assert lead(nightly).startswith(opening)
    assert "from 20 March 2024 at 07:00 (its earlier rows are not in the source)" in lead(nightly)
    assert traces(nightly.figures[0])["observed"]["x"] == ["2024-03-20T07:00:00", "2024-03-20T08:00:00"]


@pytest.mark.parametrize(
    ("last", "said"),
    [
        ("2024-03-14", "No data since 14 March 2024"),
        ("2024-03-20 06:00", "No data since 20 March 2024 at 06:00, when an alarm was on"),
        ("2024-03-09", "No data since 8 March 2024 at 23:00"),
    ],
)
def test_a_silent_feed_is_neither_calm_nor_in_alarm(last, said, report, outage):
    made = report("mmpp_monitor", f"FROM outage WHERE door = 'front' OR ts < '{last}'", **WATCHED)
    assert lanes(made)[0][:2] == ["door side", said]
    assert lead(made) == f"{said} (door side). No alarm now, on 25 March 2024, in the 1 series with new bins."


def test_a_key_may_have_a_name_that_the_page_uses_too(report, outage):
    made = report("mmpp_monitor", "SELECT door AS width, ts, count FROM outage", until=NOW, **WATCHED | {"by": "width"})
    assert lead(made).endswith("(width side).")


def test_a_lone_feed_is_silent_by_until(report, outage):
    made = report("mmpp_monitor", "FROM outage WHERE door = 'side'", until="2024-04-05", **WATCHED)
    assert lead(made) == "No data since 25 March 2024. Nothing is judged now, on 5 April 2024."


def test_a_rates_alarm_weighs_its_bins_by_their_rows(report, rows, orders):
    call = {"metric": "100 * avg(failed::INT)", "every": "1 day", "since": "2024-03-04", "until": "2024-03-13"}
    made = report("mmpp_monitor", "orders", **call)
    [(rate, failures)] = rows(
        "SELECT 100 * avg(failed::INT), count_if(failed) FROM orders WHERE ts >= '2024-03-11' AND ts < '2024-03-13'"
    )
    assert lead(made).startswith("In alarm now, on 13 March 2024. Surge since 11 March 2024: ")
    observed, expected, impact = numbers(lead(made))
    assert (observed, impact) == close_to(rate, failures * (1 - expected / rate))
