"""The pages of rates, sessions and light curves say and draw what the functions return."""

import re

import numpy as np
import pyarrow as pa
import pytest

from tests.reports.conftest import lanes, lead, shaded, tables, traces, unpacked


@pytest.mark.parametrize("function", ["intensity_segment", "intensity_posterior"])
def test_pieces_and_the_credible_band_are_drawn_over_a_histogram(function, report, rows):
    rng = np.random.default_rng(0)
    times = np.concatenate([rng.uniform(0, 100, 200), rng.uniform(100, 150, 500)])
    rows("CREATE TABLE events AS SELECT unnest(?) AS t", times.tolist())
    drawn = traces(report(function, "events").figures[0])
    pieces = rows("SELECT start_time, rate FROM intensity_segment(events) ORDER BY piece")
    assert list(zip(drawn["pieces"]["x"], drawn["pieces"]["y"], strict=True))[:-1] == pieces
    highs = rows("SELECT rate_high FROM intensity_posterior(events) ORDER BY ts")
    assert drawn["99% credible band"]["y"] == [high for (high,) in highs]
    assert np.diff(drawn["histogram"]["x"]) @ drawn["histogram"]["y"][:-1] == pytest.approx(700, abs=1)


def test_the_histogram_counts_a_column_called_y_as_the_pieces_do(report, rows):
    rows("CREATE TABLE daily AS SELECT range AS t, 50 AS y FROM range(60)")
    assert set(traces(report("intensity_segment", "daily").figures[0])["histogram"]["y"]) == {50}


@pytest.mark.parametrize("function", ["cascade_sessions", "cascade_states"])
def test_a_chosen_users_clicks_and_sessions_are_drawn(function, report, rows, value):
    rows("""
        CREATE TABLE clicks AS
        SELECT user_id, date_trunc('second', ts) AS ts FROM simulate_clicks(users => 5, days => 2)
    """)
    figure = report(function, "clicks", by="user_id", show=[3]).figures[0]
    sessions = rows("""
        SELECT start_time, end_time FROM cascade_sessions(clicks, by => user_id)
        WHERE user_id = 3 AND level = 1 ORDER BY start_time
    """)
    assert sessions
    assert shaded(traces(figure)["session"]) == [(start.isoformat(), end.isoformat()) for start, end in sessions]
    dots = sum(len(trace["x"]) for trace in figure["data"] if trace["mode"] == "markers")
    assert dots == value("SELECT count(*) FROM clicks WHERE user_id = 3")


@pytest.mark.parametrize("function", ["rank_scan", "rank_survey"])
def test_the_top_light_curve_is_drawn_with_its_window_and_bright_side_up(function, report):
    star, t = (grid.ravel() for grid in np.indices((40, 200)))
    mag = np.random.default_rng(0).normal(18, 0.05, len(t)) - ((star == 3) & (t >= 80) & (t < 100))
    made = report(function, pa.table({"star": star, "t": t, "mag": mag}), max_series=1)
    drawn = traces(made.figures[0])
    assert "<h2>star 3</h2>" in made.html
    assert drawn["brighter"]["x"] == list(range(80, 100))
    assert re.fullmatch(r"Brighter by [\d.]+ mag from t = 80 to 99: p_correlated .+ \(star 3\)\.", lead(made))
    assert len(drawn["mag"]["x"]) == 180
    bottom, top = made.figures[0]["layout"]["yaxis"]["range"]
    assert bottom > top


def test_a_million_points_make_a_small_page_that_keeps_their_extremes(report):
    values = np.random.default_rng(0).normal(size=1_000_000)
    values[123_457], values[876_543] = 40, -30
    made = report("rank_scan", pa.table({"t": np.arange(len(values)), "value": values}), max_width=8)
    heights = [y for trace in made.figures[0]["data"] if trace["mode"] == "markers" for y in trace["y"]]
    assert (min(heights), max(heights)) == (-30, 40)
    at_first = [y for trace in unpacked(made, "figure")[0]["data"] if trace["mode"] == "markers" for y in trace["y"]]
    assert {-30, 40} <= set(at_first) and len(at_first) < len(heights) < 10_000


def test_changes_are_ranked_by_evidence_and_given_in_the_calls_unit(report, rows):
    rows("""
        CREATE TABLE daily AS SELECT DATE '2024-01-01' + day::INTEGER AS ts,
            CASE WHEN day < 30 THEN 240 WHEN day < 60 THEN 120 ELSE 1200 END AS count
        FROM range(90) AS days(day)
    """)
    made = report("intensity_segment", "daily", unit="1 hour", dispersion=1)
    assert lead(made) == "The rate rose on 1 March 2024, from 5 to 50 events per hour."
    changes = [(row["time"], row["after, per hour"], row["change"]) for row in tables(made)["2 changes"]]
    assert changes == [("2024-03-01", "50", "10 times"), ("2024-01-31", "5", "-50%")]
    close_up = traces(made.figures[1])["histogram"]
    assert "2024-02-01" < close_up["x"][0] < "2024-03-01" and {round(rate) for rate in close_up["y"]} == {5, 50}
    steady = report("intensity_segment", "FROM daily LIMIT 30")
    assert lead(steady) == "No change was found: 240 events per day on average."


def test_sessions_have_totals_a_typical_length_and_starts_by_hour(report, rows):
    rows("CREATE TABLE clicks AS SELECT user_id, ts FROM simulate_clicks(users => 5, days => 2)")
    made = report("cascade_sessions", "clicks", max_series=1)
    sessions = rows(
        "SELECT hour(start_time), epoch(end_time - start_time) FROM cascade_sessions(clicks) WHERE level = 1"
    )
    hours, seconds = np.transpose(sessions)
    typical = re.match(f"{len(hours)} sessions among 5 users; a typical one lasts (\\S+) minutes", lead(made))[1]
    assert float(typical) == pytest.approx(np.median(seconds) / 60, rel=0.05)
    lengths, starts = (figure["data"][0] for figure in made.figures[-2:])
    assert starts["y"] == np.bincount(hours.astype(int), minlength=24).tolist()
    assert lengths["y"][lengths["x"].index("&lt;30 min")] == ((seconds >= 600) & (seconds < 1800)).sum()


def test_every_series_is_in_the_overview_and_has_a_chart_while_there_is_room(report, con, monkeypatch):
    monkeypatch.setattr("duckevents.reports.study._PAGE_POINTS", 120 * 80)
    made = report("rank_scan", con.sql("FROM simulate_lightcurves(series => 150, points => 50)"), max_series=2)
    titles = [title for title, *_ in lanes(made)]
    assert sorted(titles) == sorted(f"star {star}" for star in range(1, 151))
    brief = [entry for bundle in unpacked(made, "bundle") for entry in bundle]
    assert [re.search("<h2>(.*?)</h2>", entry["html"])[1] for entry in brief] == titles[2:122]
    [figure] = brief[-1]["figures"]
    assert sum(len(trace["x"]) for trace in figure["data"] if trace["mode"] == "markers") == 50


def test_the_sessions_headline_counts_only_users_who_have_one(report, rows, value):
    rows("""
        CREATE TABLE clicks AS SELECT user_id, ts FROM simulate_clicks(users => 5, days => 2)
        UNION ALL SELECT 99, TIMESTAMP '2024-01-01 12:00'
    """)
    users = value("SELECT count(DISTINCT user_id) FROM cascade_sessions(clicks)")
    assert f" sessions among {users} of 6 users; " in lead(report("cascade_sessions", "clicks", max_series=1))


def test_zooming_in_on_a_burst_shows_its_own_bars_and_no_band_across_it(report, rows):
    rng = np.random.default_rng(0)
    times = np.concatenate([rng.uniform(0, 10_000, 2_000), rng.uniform(5_003, 5_004, 1_000)])
    rows("CREATE TABLE events AS SELECT unnest(?) AS t", times.tolist())
    detail = traces(unpacked(report("intensity_segment", "events"), "detail")[0])
    edges, heights = (np.array(detail["histogram"][axis]) for axis in "xy")
    within = (edges > 5_003) & (edges < 5_003.9)
    assert within.sum() > 20 and np.median(heights[within]) == pytest.approx(1_000, rel=0.2)
    grid = np.array(detail["posterior mean"]["x"], float)
    assert not ((grid[:-1] < 5_003) & (grid[1:] > 5_004)).any()
