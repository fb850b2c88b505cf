"""Odd tables, bad values and bad arguments, and the simulator."""

from datetime import date, datetime

import duckdb
import numpy as np
import pytest

from duckevents import DuckEventsWarning
from tests.rank.curves import bump, holds


@pytest.fixture
def stars(con):
    con.execute("""
        CREATE TABLE stars AS
        SELECT star, t, flux FROM simulate_lightcurves(series => 6, points => 200, event_share => 1)
    """)


@pytest.mark.parametrize(
    "columns",
    [
        "star, t, flux AS mag, 1 + t % 2 AS err",
        "star AS object_id, t AS mjd, flux",
        "star AS object_id, t AS mjd, flux, t % 3 AS flux_err",
        'star AS "Sensor", t::INTEGER AS "Time", flux AS reading',
    ],
)
def test_usual_tables_need_no_argument(rows, stars, columns):
    assert rows(f"WITH c AS (SELECT {columns} FROM stars) FROM rank_scan(c)") == rows("FROM rank_scan(stars)") != []


def test_a_band_column_is_not_silently_mixed(rows, stars):
    with pytest.raises(duckdb.Error, match='"band" may separate series'):
        rows("WITH c AS (SELECT *, if(t % 2 = 0, 'g', 'r') AS band FROM stars) FROM rank_scan(c)")


@pytest.mark.parametrize(("kind", "expected"), [("DATE", date), ("TIMESTAMP", datetime)])
def test_times_keep_their_kind(rows, stars, kind, expected):
    found = rows(f"""
        WITH c AS (SELECT star, (DATE '2020-01-01' + t::INTEGER)::{kind} AS ts, flux FROM stars)
        SELECT start_time, end_time, peak_time FROM rank_scan(c, max_gap => '3 days')
    """)
    assert {type(time) for row in found for time in row} == {expected}


@pytest.mark.parametrize("arguments", ["", ", search => 'powell'", ", detrend => 'robust', chunk => 100"])
@pytest.mark.parametrize("step", [1, 4, 50])
def test_row_order_threads_and_other_series_do_not_matter_even_with_tied_times(con, rows, stars, step, arguments):
    con.execute(f"CREATE TABLE tied AS SELECT star, floor(t / {step}) AS t, round(flux) AS flux FROM stars")
    expected = [row for row in rows(f"FROM rank_scan(tied, alpha => 1{arguments})") if row[0] > 3]
    con.execute("CREATE TABLE mixed AS FROM tied WHERE star > 3 ORDER BY hash(rowid); SET threads = 1")
    assert rows(f"FROM rank_scan(mixed, alpha => 1{arguments})") == expected != []


def test_tied_times_make_no_events(scan, rng):
    assert len(scan(list(rng.standard_normal((200, 300))), times=np.arange(300) // 30)) < 22


def test_null_and_nan_are_unobserved(rows, stars):
    holes = "SELECT star, t, CASE t % 7 WHEN 0 THEN NULL WHEN 1 THEN 'NaN'::DOUBLE ELSE flux END AS flux FROM stars"
    expected = rows("WITH c AS (FROM stars WHERE t % 7 > 1) FROM rank_scan(c)")
    assert rows(f"WITH c AS ({holes}) FROM rank_scan(c)") == expected != []


def test_constant_short_and_empty_series_leave_the_others_alone(scan, rng):
    good = rng.standard_normal(200) + bump(200, 80, 6, 9)
    with pytest.warns(DuckEventsWarning, match="has [03] observed values"):
        events = scan([good, np.full(200, 3.0), np.arange(3.0), np.full(50, np.nan)], "alpha => 1")
    assert events == scan(good, "alpha => 1")


@pytest.mark.filterwarnings("ignore:rank_scan skipped")
def test_only_short_series_is_an_error_and_no_rows_is_not(rows, stars):
    with pytest.raises(duckdb.Error, match="a scan needs 8"):
        rows("WITH c AS (FROM stars WHERE t < 5) FROM rank_scan(c)")
    with pytest.raises(duckdb.Error, match="smaller min_width"):
        rows("FROM rank_scan(stars, min_width => 200)")
    assert rows("WITH c AS (FROM stars WHERE false) FROM rank_scan(c)") == []


def test_one_spike_among_zeros_is_no_event_but_a_run_is(scan):
    values = np.zeros(500)
    values[100] = 999
    assert scan(values) == []
    values[300:310] = 1e9
    [event] = scan(values)
    assert (event["start_time"], event["end_time"], event["amplitude"]) == (300, 309, 1e9)


def test_a_huge_event_does_not_hide_a_modest_one(scan, rng):
    events = scan(rng.standard_normal(500) + bump(500, 100, 3, 1e9) + bump(500, 400, 6, 5), "alpha => 0.001")
    assert [holds(event, peak) for event, peak in zip(events, (100, 400), strict=True)] == [True, True]


@pytest.mark.parametrize(
    ("t", "flux", "message"),
    [
        ("t", "'-inf'::DOUBLE", 'star = 2: column "flux" has an infinite value, -inf at 9. Replace it'),
        ("t", "1e200", "over the limit of 1e\\+150"),
        ("1e120", "flux", "past the limit of 1e50"),
        ("NULL", "flux", 'star = 2: column "t" has 1 NULL'),
    ],
)
def test_invalid_data_is_named_and_can_be_skipped(con, rows, stars, t, flux, message):
    expected = [row for row in rows("FROM rank_scan(stars)") if row[0] != 2]
    con.execute(f"UPDATE stars SET t = {t}, flux = {flux} WHERE star = 2 AND t = 9")
    with pytest.raises(duckdb.Error, match=message):
        rows("FROM rank_scan(stars)")
    with pytest.warns(DuckEventsWarning, match=message):
        assert rows("FROM rank_scan(stars, on_error => 'skip')") == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("rank_scan(stars, min_width => 9, max_width => 3)", "more than max_width"),
        ("rank_scan(stars, max_width => 60, chunk => 100)", "chunk of at least 120"),
        ("rank_scan(stars, max_gap => '1 day')", "holds numbers"),
        ("simulate_lightcurves(series => 1000000, points => 1000)", "the limit is 50,000,000"),
        ("rank_sum_distribution(9, 5)", "at most n"),
        ("rank_sum_distribution(5000, 100000)", "the limit is 10,000,000"),
        ("rank_sum_distribution(99999, 100000)", "fewer samples"),
    ],
)
def test_arguments_that_clash_are_refused(rows, stars, call, message):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"FROM {call}")


@pytest.mark.parametrize(
    "arguments",
    [
        "max_events => 1000",
        "detrend => 'median'",
        "max_width => 45000, detrend => 'linear'",
        "chunk => 8, detrend => 'robust'",
        "min_width => 7, max_gap => 1",
        "search => 'powell', restarts => 3, direction => 'low', max_width => 500",
    ],
)
@pytest.mark.filterwarnings("ignore:.*isolated spike")
def test_awkward_series_give_finite_results(scan, rng, arguments):
    shapes = (
        lambda n: rng.standard_cauchy(n) * 10.0 ** rng.integers(-300, 140),
        lambda n: rng.poisson(0.2, n),
        lambda n: np.sort(rng.integers(0, 3, n)),
        lambda n: np.arange(n) % 2,
        lambda n: 2.0 ** np.arange(n),
    )
    for n in (8, 9, 17, 60):
        for times in (np.arange(n), np.zeros(n), np.sort(rng.integers(0, 4, n))):
            for event in scan([shape(n) for shape in shapes * 4], f"alpha => 1, {arguments}", times):
                assert np.isfinite([event[name] for name in ("log10_p", "amplitude", "score")]).all()
                assert 0 < event["p_scan"] <= event["p_correlated"] <= 1
                assert event["score"] >= 0 and holds(event, event["peak_time"])


def test_the_default_simulation_is_the_papers_set(rows):
    assert rows("""
        SELECT events, count(*), round(avg(noise), 1) FROM (
            SELECT count(DISTINCT true_event) AS events, stddev(flux - true_flux) AS noise
            FROM simulate_lightcurves() GROUP BY star
        ) GROUP BY events ORDER BY events
    """) == [(0, 1627, 5.0), (1, 323, 5.0), (2, 50, 5.0)]


def test_simulated_lenses_have_seasons_and_are_found(con, value):
    con.execute("CREATE TABLE c AS FROM simulate_lightcurves(series => 40, kind => 'microlensing', event_share => 0.5)")
    assert value("SELECT max(t % 365.25) FROM c") <= 240
    assert (
        value("""
        SELECT count(*) FROM rank_scan(c) JOIN c USING (star)
        WHERE t = true_peak_time AND t BETWEEN start_time AND end_time AND event_id = 1
    """)
        == 20
    )
