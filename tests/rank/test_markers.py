"""Numbers that stand for a missing value are left out, and real ones are not."""

import numpy as np
import pyarrow as pa
import pytest

from duckevents import DuckEventsWarning
from duckevents_udfs.rank import markers
from tests.rank import naive
from tests.rank.curves import bump, holds

pytestmark = pytest.mark.filterwarnings("error::duckevents.DuckEventsWarning")


@pytest.mark.parametrize("function", ["rank_scan", "rank_survey"])
@pytest.mark.parametrize(("marker", "kind"), [(99.999, "FLOAT"), (-99, "DOUBLE"), (0, "DOUBLE"), (-1, "DECIMAL(6, 3)")])
def test_a_run_of_markers_is_as_a_run_of_nulls(con, rows, rng, function, marker, kind):
    star, t = np.indices((30, 200))
    mag = 15 + 0.05 * rng.standard_normal(t.shape) - bump(200, 50, 6, 0.4)
    mag[3, 120:135] = marker
    con.register("given", pa.table({"star": star.ravel(), "t": t.ravel(), "m": mag.ravel()}))
    query = f"WITH c AS (SELECT star, t, {{}}::{kind} AS mag FROM given) FROM {function}(c)"
    with pytest.warns(DuckEventsWarning, match=rf'star = 3: .*marker.*15 such.*NULLIF\("mag", {marker}\)'):
        assert rows(query.format("m")) == rows(query.format(f"nullif(m, {marker})"))


def test_an_outage_and_a_peak_that_happens_to_be_999_are_events(scan, rng):
    outage = rng.normal(500, 2, 300)
    outage[140:160] = 0
    peak = np.round(rng.normal(10, 1, 300) + bump(300, 150, 30, 980))
    peak[150] = 999
    dip = rng.normal(0, 0.01, 300)
    dip[140:160] = -1
    events = [event for event in scan([outage, peak, dip]) if event["event_id"] == 1]
    assert [holds(event, 150) and event["ranked_points"] for event in events] == [300] * 3


def test_the_kernel_leaves_out_what_the_plain_rule_does(rng):
    series = []
    for _ in range(300):
        values = rng.normal(rng.choice([0, 15, 900]), rng.choice([0, 0.01, 3]), rng.integers(4, 40))
        spoiled = rng.random(len(values)) < 0.15
        values[spoiled] = rng.choice([np.nan, -1, *rng.choice(markers._MARKERS, 2)], spoiled.sum())
        series.append(values)
    expected = [naive.without_markers(values, markers._MARKERS) for values in series]
    left_out = [given[np.isnan(kept) & ~np.isnan(given)] for given, kept in zip(series, expected, strict=True)]

    values = np.concatenate(series)
    counts, greatest = markers._leave_out(values, np.cumsum([0, *map(len, series)]), markers._MARKERS)
    np.testing.assert_array_equal(values, np.concatenate(expected))
    assert counts.tolist() == [len(some) for some in left_out]
    assert greatest.tolist() == [some.max(initial=-np.inf) for some in left_out]
    assert 50 < np.count_nonzero(counts) < 250
