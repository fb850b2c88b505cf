"""A series gets the same digits whichever others share its batch. Spark's rows rest on this."""

import pytest

COUNTS = "simulate_counts(series => 20, weeks => 3, variation => 0.1, events_per_day => 0.5)"
EVENTS = "simulate_events(series => 20, events => 300, rates => [1, 5])"
BINNED = f"(SELECT series, floor(t) AS t, count(*) AS count FROM {EVENTS} GROUP BY ALL)"
CLICKS = "(SELECT user_id AS series, ts FROM simulate_clicks(users => 20, days => 2, resolution => '1 second'))"
CURVES = "(SELECT star AS series, t, flux FROM simulate_lightcurves(series => 20, event_share => 0.8))"
ALONE = ", hierarchical => false, samples => 5, burn_in => 2"


@pytest.mark.parametrize(
    ("source", "function", "arguments"),
    [
        (COUNTS, "mmpp_detect", ", samples => 5"),
        (COUNTS, "threshold_detect", ""),
        (EVENTS, "intensity_segment", ""),
        (BINNED, "intensity_segment", ""),
        (EVENTS, "intensity_posterior", ", iterations => 500"),
        (CLICKS, "cascade_sessions", ALONE),
        (CLICKS, "cascade_states", f"{ALONE}, period => 'day'"),
        (CLICKS, "cascade_fit", f"{ALONE}, method => 'em'"),
        (CURVES, "rank_scan", ", alpha => 1, detrend => 'linear'"),
    ],
    ids=lambda text: text[:20],
)
@pytest.mark.filterwarnings("ignore:.*chains disagree")
def test_result_does_not_depend_on_the_other_series(source, function, arguments, rows):
    rows(f"CREATE OR REPLACE TABLE everyone AS FROM {source}")
    query = f"WITH chosen AS (FROM everyone WHERE {{}}) FROM {function}(chosen, by => series{arguments})"
    together = rows(query.format("true"))
    apart = [row for part in range(4) for row in rows(query.format(f"series % 4 = {part}"))]
    assert together
    assert sorted(apart, key=lambda row: row[0]) == together
