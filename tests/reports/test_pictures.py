"""What is drawn is what the functions return."""

import numpy as np
import pyarrow as pa
import pytest

from tests.reports.conftest import door_counts, shaded, traces

SURGE = ("2024-01-17T10:00:00", "2024-01-17T14:00:00")


@pytest.mark.parametrize("function", ["mmpp_detect", "mmpp_score"])
def test_counts_are_drawn_over_their_band(function, report, rows, doors):
    made = report(function, "doors", by="door", show="front")
    drawn = traces(made.figures[0])
    columns = {"observed": "observed", "expected": "expected", "95% band": "expected_high", "lower end": "expected_low"}
    scored = rows(f"SELECT {', '.join(columns.values())} FROM mmpp_score(doors, by => door) WHERE door = 'front'")
    for name, values in zip(columns, zip(*scored, strict=True), strict=True):
        assert drawn[name]["y"][:-1] == list(values)
    assert SURGE in shaded(drawn["surge"])
    assert drawn["P(surge)"]["y"][395] > 0.99
    assert made.result.num_rows == len(rows(f"FROM {function}(doors, by => door)"))


def test_the_threshold_baseline_shades_its_own_events(report, doors):
    made = report("threshold_detect", "doors", by="door", show="side", epsilon=1e-12, direction="surge")
    assert shaded(traces(made.figures[0])["surge"]) == [SURGE]
    assert "epsilon =&gt; 1e-12" in made.html


def test_a_long_series_is_shown_as_daily_means_in_which_gaps_count_as_expected(report, rows, con):
    con.register("frame", door_counts(weeks=20, doors=[("front", 60)]))
    con.execute("CREATE TABLE long AS SELECT ts, if(day(ts) = 9 AND hour(ts) < 12, NULL, count) AS count FROM frame")
    drawn = traces(report("mmpp_detect", "long").figures[0])
    means = rows("""
        SELECT avg(coalesce(observed, expected)), avg(expected) FROM mmpp_score(long)
        GROUP BY ts::DATE ORDER BY ts::DATE
    """)
    np.testing.assert_allclose(np.transpose([drawn["observed"]["y"], drawn["expected"]["y"]]), means)
    assert SURGE in shaded(drawn["surge"])


def test_a_schedule_is_drawn_and_counted_as_match_events_would(report, rows, doors):
    rows("""
        CREATE TABLE known AS FROM (VALUES
            ('Open day', DATE '2024-01-17', DATE '2024-01-17'), ('Nothing', DATE '2024-01-03', DATE '2024-01-04')
        ) AS t(name, start_time, end_time)
    """)
    made = report("mmpp_detect", "doors", by="door", show="side", schedule="known")
    matched = """
        WITH events AS (FROM mmpp_detect(doors, by => door) WHERE door = 'side')
        SELECT name FROM match_events(events, known) WHERE found
    """
    assert rows(matched) == [("Open day",)]
    assert "1 of 2 in the schedule found" in made.html
    assert [label["text"] for label in made.figures[0]["layout"]["annotations"]] == ["Nothing", "Open day"]


def test_zoned_times_are_drawn_in_the_zone_of_the_call(report, rows, doors):
    rows("CREATE TABLE zoned AS SELECT ts::TIMESTAMPTZ AS ts, count FROM doors WHERE door = 'side'")
    made = report("mmpp_detect", "zoned", tz="Asia/Tokyo")
    assert ("2024-01-17T19:00:00", "2024-01-17T23:00:00") in shaded(traces(made.figures[0])["surge"])
    assert "Times are in Asia/Tokyo." in made.html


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


def test_the_top_light_curve_is_drawn_with_its_window_and_bright_side_up(report):
    star, t = (grid.ravel() for grid in np.indices((5, 200)))
    mag = np.random.default_rng(0).normal(18, 0.05, 1000) - ((star == 3) & (t >= 80) & (t < 100))
    made = report("rank_scan", pa.table({"star": star, "t": t, "mag": mag}), max_series=1)
    drawn = traces(made.figures[0])
    assert "<h2>star 3</h2>" in made.html
    assert drawn["in a low window"]["x"] == list(range(80, 100))
    assert len(drawn["mag"]["x"]) == 180
    bottom, top = made.figures[0]["layout"]["yaxis"]["range"]
    assert bottom > top


def test_a_million_points_make_a_small_page_that_keeps_their_extremes(report):
    values = np.random.default_rng(0).normal(size=1_000_000)
    values[123_457], values[876_543] = 40, -30
    made = report("rank_scan", pa.table({"t": np.arange(len(values)), "value": values}), max_width=8)
    heights = [y for trace in made.figures[0]["data"] if trace["mode"] == "markers" for y in trace["y"]]
    assert (min(heights), max(heights)) == (-30, 40)
    assert len(heights) < 10_000


@pytest.mark.parametrize("function", ["mbss_scan", "mbss_regions", "mbss_map"])
def test_each_days_map_holds_its_posteriors(function, report, rows, cases):
    figure = report(function, "cases").figures[-1]
    [slider] = figure["layout"]["sliders"]
    drawn = {
        (step["label"], name): posterior
        for step in slider["steps"]
        for name, posterior in zip(figure["data"][0]["text"], step["args"][0]["marker.color"][0], strict=True)
    }
    mapped = rows("SELECT ts::VARCHAR, area::VARCHAR, sum(posterior) FROM mbss_map(cases) GROUP BY ALL")
    assert drawn == pytest.approx({(day, area): posterior for day, area, posterior in mapped}, abs=0.0011)
    assert slider["steps"][slider["active"]]["label"] == "2024-03-05"


def test_zones_without_coordinates_get_a_grid(report, rows, cases):
    rows("CREATE TABLE bare AS SELECT date, area, count FROM cases")
    rows("CREATE TABLE zones AS SELECT range AS zone, range AS area FROM range(16)")
    [grid] = report("mbss_scan", "bare", zones="zones").figures[-1]["data"]
    assert grid["z"][grid["y"].index("5")][grid["x"].index("2024-03-05")] > 0.99


def test_kulldorffs_clusters_are_coloured_on_the_map(report, rows, cases):
    rows("CREATE TABLE day AS SELECT area, x, y, count, 1000 AS population FROM cases WHERE date = '2024-03-05'")
    first = report("kulldorff_scan", "day", replications=99).figures[0]["data"][-1]
    assert (first["name"], first["text"], first["x"], first["y"]) == ("cluster 1, p = 0.01", ["5"], [1], [1])
