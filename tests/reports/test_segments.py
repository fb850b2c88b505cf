"""The pages of the subset scan."""

import numpy as np
import pytest

from duckevents.reports.segments import in_words
from tests.reports.conftest import close_to, lead, numbers, traces

pytestmark = pytest.mark.usefixtures("orders")

DIMENSIONS = ["region", "channel"]
WHERE = "where region is north and channel is web"


@pytest.mark.parametrize("metric", ["100 * avg(failed::INT)", "avg(late)", "sum(late)"])
def test_an_incident_is_told_drawn_against_the_rest_and_split(metric, report, rows):
    made = report("subset_scan", "orders", dimensions=DIMENSIONS, metric=metric, top=1)
    [top] = made.result.to_pylist()
    when = {(11, 13): "from 11 to 12", (12, 13): "on 12"}[top["start_time"].day, top["end_time"].day]
    assert lead(made).startswith(f"Surge {WHERE}, {when} March 2024: ")
    assert numbers(lead(made)) == close_to(top["observed"], top["expected"], top["impact"])

    course, *splits = made.figures
    for name, test in (("observed", top["segment"]), ("the rest", f"NOT ({top['segment']})")):
        drawn = traces(course)[name]
        days = rows(f"""
            SELECT {metric} FROM orders WHERE {test} AND ts >= '{drawn["x"][0]}' GROUP BY ts::DATE ORDER BY ts::DATE
        """)
        np.testing.assert_allclose(drawn["y"][:-1], np.ravel(days))
    for split, struck in zip(splits, ("north", "web"), strict=True):
        inside, outside = (traces(split)[name]["x"] for name in ("in the segment", "outside it"))
        assert split["layout"]["yaxis"]["ticktext"][0] == struck
        assert inside[0] == pytest.approx(top["impact"]) and not any(inside[1:])
        assert np.abs(outside).max() < 0.25 * top["impact"]


def test_the_monitor_says_whether_an_incident_is_going_on(report):
    call = {"dimensions": DIMENSIONS, "metric": "avg(late)", "since": "2024-03-04", "incidents_per_year": 2}
    during = report("subset_monitor", "orders", until="2024-03-13", window=(None, "2024-03-01"), **call)
    assert during.result["ongoing"].to_pylist() == [True]
    assert lead(during).startswith(f"1 incident going on now, on 13 March 2024. Surge {WHERE}, since 11 March 2024: ")
    later = report("subset_monitor", "orders", **call)
    assert lead(later).startswith(f"No incident now, on 25 March 2024. Earlier: surge {WHERE}, from 11 to 12 March")
    assert lead(report("subset_monitor", "orders", until="2024-04-20", **call)).startswith("No data since 25 March")


def test_without_an_incident_the_page_says_so(report):
    made = report("subset_scan", "FROM orders WHERE ts < '2024-03-01'", dimensions=DIMENSIONS, metric="avg(late)")
    assert (made.result.num_rows, lead(made)) == (0, "No incident was found.")


def test_segments_in_words():
    assert in_words("true") == "the whole table"
    assert (
        in_words("a = 'o''west' AND b IN (1, -2) AND \"c d\" IS NULL") == "a is o'west and b is 1 or -2 and c d is NULL"
    )
    assert in_words("(a IN ('x', '') OR a IS NULL) AND b = true") == "a is x or '' or NULL and b is TRUE"
