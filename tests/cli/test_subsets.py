from pathlib import Path

import pytest

CALL = "--dimensions region,product,channel"
MONITOR = f"subset_monitor orders.csv {CALL} --since 2024-02-12 --incidents-per-year 4 --fail-on-alarm"


@pytest.fixture
def orders(run):
    """Eight weeks in which region 007 triples on 2024-02-20."""
    query = """
        WITH quiet AS (
            SELECT ts, replace(region, 'west', '007') AS region, product, channel
            FROM simulate_orders(days => 56, orders_per_day => 200, incidents => 0)
        )
        SELECT quiet.* FROM quiet, range(3) r(copy) WHERE copy = 0 OR (region = '007' AND ts::DATE = '2024-02-20')
    """
    assert run("sql -o orders.csv -c", query).status == 0


def test_scan_and_explain(run, orders):
    [incident] = run(f"subset_scan orders.csv {CALL} --top 1 --format csv").rows()
    assert (incident["start_time"][:10], incident["segment"]) == ("2024-02-20", "region = '007'")
    Path("events.csv").write_text("note,start_time,end_time\nsale,2024-02-20,2024-02-21\n")
    [cause] = run(f"explain_events events.csv orders.csv {CALL} --time-col ts --metric 'count(*)' --format csv").rows()
    assert (cause["note"], cause["segment"]) == ("sale", "region = '007'")


def test_only_a_new_incident_fails_the_monitor(run, orders):
    tonight = run(f"{MONITOR} --until 2024-02-21")
    assert tonight.status == 3
    assert "New incident: a surge from 2024-02-20 00:00:00 in region = '007'." in tonight.err
    assert run(MONITOR, "--where", "ts < '2024-02-21 02:00'").status == 3
    later = run(f"{MONITOR} --until 2024-02-23")
    assert later.status == 0
    assert "007" in later.out
    assert run(f"{MONITOR} --until 2024-02-23 --new-within week").status == 3
