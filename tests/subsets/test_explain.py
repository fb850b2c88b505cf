import pytest

import duckevents
from tests.subsets.conftest import DIMENSIONS

pytestmark = pytest.mark.sql

EVENT = "SELECT 'sale' AS note, DATE '2024-03-05' AS start_time, DATE '2024-03-07' AS end_time"
DAYS = "day IN ('2024-03-05', '2024-03-06')"


def explain(rows, events=EVENT, more="", columns="rank, segment"):
    return rows(f"SELECT {columns} FROM explain_events($${events}$$, 'orders', {DIMENSIONS} {more})")


def test_later_ranks_explain_what_earlier_ones_leave(orders, rows):
    orders(again=f"{DAYS} AND (region = 'south' OR (product = 'books' AND channel = 'app'))")
    found = explain(rows, columns="note, rank, segment, segment_observed, explained")
    assert {segment for _, _, segment, _, _ in found} == {"region = 'south'", "product = 'books' AND channel = 'app'"}
    assert [row[:2] for row in found] == [("sale", 1), ("sale", 2)]
    assert sum(row[-1] for row in found) == pytest.approx(1, abs=0.15)
    for _, _, segment, observed, _ in found:
        assert rows(f"SELECT count(*) FROM orders WHERE {DAYS} AND {segment}") == [(observed,)]


def test_a_few_bins_of_history_are_enough(orders, rows):
    orders(again=f"{DAYS} AND product = 'games'", without="day NOT BETWEEN '2024-02-27' AND '2024-03-06'")
    assert explain(rows)[0] == (1, "product = 'games'")


def test_an_event_s_own_direction_is_followed(orders, rows):
    orders(again=f"{DAYS} AND region = 'west'", without=f"{DAYS} AND region = 'east'")
    events = f"SELECT *, unnest(['surge', 'drop']) AS direction FROM ({EVENT})"
    assert dict(explain(rows, events, ", top => 1", "direction, segment")) == {
        "surge": "region = 'west'",
        "drop": "region = 'east'",
    }


def test_an_event_outside_the_data_keeps_its_row(orders, rows):
    orders()
    with pytest.warns(duckevents.DuckEventsWarning, match="no segment explains 1 of its events"):
        assert explain(rows, EVENT.replace("2024", "2030"), columns="note, rank, segment") == [("sale", None, None)]


def test_the_events_of_mmpp_detect_are_explained_in_their_own_series(orders, con):
    orders(again=f"{DAYS} AND channel = 'app' AND region = 'north'")
    events = duckevents.mmpp_detect("SELECT ts, channel FROM orders", by="channel", every="1 day", con=con)
    found = duckevents.explain_events(events, "orders", dimensions=["region", "product"], by="channel", con=con)
    assert found.columns[: len(events.columns)] == events.columns
    assert found.order("score DESC, rank").select("channel, segment").fetchall()[0] == ("app", "region = 'north'")
