"""The pages of the spatial scans."""

import json

import numpy as np
import pytest

from duckevents.reports import episodes
from tests.reports.conftest import lead, tables, traces

SQUARE = [[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5]]


def squares(shift=0):
    """A square around each area. OBJECTID matches nearly as many keys as the right property does."""
    features = [
        {
            "type": "Feature",
            "properties": {"OBJECTID": area + 1, "code": f"{area:03}", "NAME": f"SQUARE {area}"},
            "geometry": {
                "type": "MultiPolygon",
                "coordinates": [[(np.array(SQUARE) + np.array([area % 4 + shift, area // 4])).tolist()]],
            },
        }
        for area in range(16)
    ]
    return {"type": "FeatureCollection", "features": features}


def labels(figure):
    return [label["text"] for label in figure["layout"]["annotations"]]


def corners(trace):
    return np.array([point for point in zip(trace["x"], trace["y"], strict=True) if point[0] is not None])


@pytest.mark.parametrize("function", ["mbss_scan", "mbss_regions", "mbss_map"])
def test_each_days_map_holds_its_posteriors(function, report, rows, cases):
    figure = report(function, "cases").figures[-1]
    [slider] = figure["layout"]["sliders"]
    drawn = {
        (step["label"], name.removeprefix("area ")): posterior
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
    assert grid["z"][grid["y"].index("area 5")][grid["x"].index("2024-03-05")] > 0.99


def test_each_episode_gets_a_map_with_names_an_outline_and_a_scale(report, rows, cases):
    rows("""
        CREATE TABLE areas AS
        SELECT DISTINCT area, 'WARD ' || chr(65 + area::INTEGER) AS name, 60 + y / 10 AS lat, x / 5 AS lon FROM cases
    """)
    made = report("mbss_scan", "SELECT date, area, count FROM cases", locations="areas")
    [(observed, expected)] = rows("SELECT observed, expected FROM mbss_scan(cases) WHERE ts = '2024-03-05'")
    counts = f"{observed} against {expected:.3g} expected"
    assert lead(made) == f"Outbreak in Ward F on 5 March 2024: {counts}, with a probability of over 0.99."
    assert [row["where"] for row in tables(made)["2 episodes"]] == ["Ward F", "Ward K"]
    _, strongest, second, _ = made.figures
    assert (labels(strongest)[:2], labels(second)[1]) == (["5 km", "Ward F"], "Ward K")
    # At 60 degrees north, a degree of longitude is half as long as one of latitude.
    assert np.ptp(traces(strongest)["scale"]["x"]) * 111.2 / 2 == pytest.approx(5, rel=0.01)
    assert corners(traces(strongest)["episode"]).mean(axis=0) == pytest.approx([0.2, 60.1], abs=0.01)


def test_without_an_alert_the_page_says_so(report, cases):
    assert lead(report("mbss_scan", "FROM cases WHERE date < '2024-03-04'")).startswith("No alert. The nearest")


def test_alerts_are_one_episode_if_they_follow_each_other_in_one_place():
    places = np.array([{"a"}, {"a", "b"}, {"b"}, {"c"}, {"c"}])
    starts = np.array([1.0, 2, 3, 4, 6])
    alerts = {"start_time": starts, "end_time": starts + 1, "locations": places, "score": np.array([1, 5, 2, 9, 3])}
    joined = episodes.join(alerts)
    found = zip(*(joined[name] for name in ("start_time", "end_time", "peak_start", "steps")), strict=True)
    assert list(found) == [(4, 5, 4, 1), (1, 4, 2, 3), (6, 7, 6, 1)]


def test_boundaries_give_outlines_names_and_missing_coordinates(report, rows, cases, tmp_path):
    (tmp_path / "areas.geojson").write_text(json.dumps(squares()))
    rows("CREATE TABLE zones AS SELECT range AS zone, range AS area FROM range(16)")
    bare = "SELECT date, area, count FROM cases"
    made = report("mbss_scan", bare, zones="zones", boundaries=tmp_path / "areas.geojson")
    assert lead(made).startswith("Outbreak in Square 5 on")
    assert corners(traces(made.figures[1])["episode"]).tolist() == (np.array(SQUARE) + 1).tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("area,x", "not valid GeoJSON"),
        ("[1, 2]", "not valid GeoJSON"),
        ('{"type": "Polygon", "coordinates": [[1, 2]]}', "not valid GeoJSON"),
        ('{"type": "Point", "coordinates": [1, 2]}', "hold no polygons"),
        (json.dumps(squares(shift=500_000)), "hold none of the locations"),
        (None, "cannot be read"),
    ],
    ids=["CSV", "list", "flat", "point", "projected", "absent"],
)
def test_boundaries_that_do_not_fit_are_explained(content, message, report, cases, tmp_path):
    if content is not None:
        (tmp_path / "areas.geojson").write_text(content)
    with pytest.raises(ValueError, match=message):
        report("mbss_scan", "cases", latest=1, boundaries=tmp_path / "areas.geojson")


def test_kulldorffs_clusters_are_outlined_on_the_map(report, rows, cases):
    rows("CREATE TABLE day AS SELECT area, x, y, count, 1000 AS population FROM cases WHERE date = '2024-03-05'")
    made = report("kulldorff_scan", "day", replications=99)
    [top, *_] = made.result.to_pylist()
    assert lead(made) == f"High rate in area 5: {top['observed']} against {top['expected']:.3g} expected, p = 0.01."
    assert corners(traces(made.figures[0])["cluster 1, p = 0.01"]).mean(axis=0) == pytest.approx([1, 1], abs=0.01)


def test_a_prospective_scan_says_what_it_sought_and_a_cluster_ends_in_its_last_year(report, rows):
    rows("""
        CREATE TABLE yearly AS SELECT year, area, area % 4 AS x, area // 4 AS y, 1000 AS population,
            if(area = 5 AND year >= 1985, 40, 10) AS count
        FROM range(1975, 1990) AS years(year), range(16) AS areas(area)
    """)
    call = {"time_col": "year", "max_duration": 7, "replications": 99}
    prospective = lead(report("kulldorff_scan", "yearly", **call))
    assert prospective.startswith("High rate in area 5 from year = 1985 to 1989: 200 against")
    assert prospective.endswith("Only clusters that reach the last step were sought.")
    assert "sought" not in lead(report("kulldorff_scan", "yearly", retrospective=True, **call))


@pytest.mark.parametrize(
    ("columns", "name", "place"),
    [("x, y", "(1, 1)", [1, 1]), ("40 + y / 10 AS lat, x / 10 - 74 AS lon", "(40.1, -73.9)", [-73.9, 40.1])],
)
def test_locations_may_be_only_coordinates(columns, name, place, report, cases):
    day = f"SELECT {columns}, count, 1000 AS population FROM cases WHERE date = '2024-03-05'"
    made = report("kulldorff_scan", day, replications=99)
    assert lead(made).startswith(f"High rate in {name}: {made.result['observed'][0]} against")
    assert corners(traces(made.figures[0])["cluster 1, p = 0.01"]).mean(axis=0) == pytest.approx(place, abs=0.01)


def test_a_connected_cluster_is_not_drawn_over_the_locations_that_it_bends_around(report, rows):
    rows("""
        CREATE TABLE bend AS SELECT range AS area, area % 5 AS x, area // 5 AS y, 1000 AS population,
            if(area IN (6, 11, 16, 17, 18, 13, 8), 60, 10) AS count FROM range(25);
        CREATE TABLE pairs AS SELECT a.area AS a, b.area AS b FROM bend a, bend b
        WHERE abs(a.x - b.x) + abs(a.y - b.y) = 1
    """)
    made = report("kulldorff_scan", "bend", regions="connected", neighbours="pairs", replications=99)
    assert lead(made).startswith("High rate in area 6, 8 and 5 more: 420 against")
    outline = corners(traces(made.figures[0])["cluster 1, p = 0.01"])
    assert np.abs(outline - [2, 2]).max(axis=1).min() > 0.5 and len(outline) > 7 * 20
