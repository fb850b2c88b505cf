"""detrend => 'median', for stars that vary anyway."""

import duckdb
import numpy as np
import pytest

from benchmarks import rank_protocols as protocols
from duckevents import DuckEventsWarning

TIMES = np.append(np.arange(1500), 1800 + np.arange(1500)) / 48
DIPS = np.arange(150, 3000, 400)


@pytest.fixture
def spotted(rng):
    values = rng.standard_normal(3000) + 60 * np.sin(TIMES / 2)
    values[DIPS[:, None] + np.arange(6)] -= 15
    return values


@pytest.mark.parametrize("window", ["", ", detrend_window => 0.8"])
def test_transits_of_a_spotted_star_are_found_and_nothing_at_its_gap(scan, spotted, window):
    events = scan(spotted, f"detrend => 'median'{window}", TIMES)
    peaks = sorted(event["peak_time"] for event in events if event["p_correlated"] < 0.05)
    assert peaks == pytest.approx(TIMES[DIPS + 3], abs=0.07)


def test_it_is_suggested_for_a_spotted_star_and_not_for_a_large_event(scan, spotted, rng, recwarn):
    scan(rng.standard_normal(1000) + 200 / (1 + ((np.arange(1000) - 500) / 20) ** 2))
    assert not recwarn
    with pytest.warns(DuckEventsWarning, match="varies smoothly.*detrend => 'median'"):
        scan(spotted, "max_events => 3", TIMES)


def test_it_makes_no_events_of_noise_ties_or_a_constant(scan, rng):
    series = [*rng.standard_normal((50, 300)), *rng.poisson(0.5, (50, 300)), np.ones(300)]
    assert len(scan(series, "detrend => 'median'")) <= 5


def test_the_window_of_timestamps_is_an_interval(con, rows, spotted):
    con.register("star", protocols.as_table(spotted[None]))
    rows("CREATE TABLE s AS SELECT TIMESTAMP '2020-01-01' + to_minutes(30 * t) AS ts, y FROM star")
    by_time = rows("SELECT score FROM rank_scan('s', detrend => 'median', detrend_window => '20 hours')")
    assert by_time == rows("SELECT score FROM rank_scan('star', detrend => 'median', detrend_window => 40)")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("detrend_window => 3", "Add detrend => 'median'"), ("detrend => 'median', detrend_window => 1", "longer")],
)
def test_a_window_that_cannot_work_is_refused(scan, spotted, arguments, message):
    with pytest.raises(duckdb.Error, match=message):
        scan(spotted, arguments)


@pytest.mark.filterwarnings("ignore:.*isolated spike")
@pytest.mark.parametrize(("star", "detrend"), [("K2-3", "median"), ("K2-3 detrended", "none")])
def test_the_transits_of_k2_3(con, data, star, detrend):
    file = data / "lightcurves" / "k2_3.parquet"
    peaks = protocols.flagged_peaks(con, file, star, f"direction => 'low', detrend => '{detrend}'")
    assert len(peaks) == 14
    assert all(np.abs(peaks - transit).min() < 0.1 for transit in 1980.42 + 10.054 * np.arange(8))
