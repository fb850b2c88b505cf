"""Scans from SaTScan's files, and their results as GeoJSON."""

import json
from pathlib import Path

import pytest

SCAN = "kulldorff_scan flu.cas --locations flu.geo --replications 19 --top 1"


@pytest.fixture(autouse=True)
def files(run):
    """Five places in a row. The first two have an outbreak on the last of nine days."""
    Path("flu.geo").write_text("".join(f"0{place} 40.5 {place * place / 10 - 74}\n" for place in range(5)))
    cells = [(place, day) for place in range(5) for day in range(1, 10)]
    Path("flu.cas").write_text("".join(f"0{i} {12 if i < 2 and day == 9 else 3} 2024/5/{day}\n" for i, day in cells))


def test_a_scan_of_only_the_last_step_says_so(run):
    assert "from 2024-05-01 to 2024-05-09, and only clusters that reach its last step" in run(SCAN).err
    assert run(f"{SCAN} --latest 1").err == run(f"{SCAN} --retrospective").err == ""


def test_clusters_are_written_as_geojson(run):
    assert run(f"{SCAN} -o clusters.geojson").status == 0
    collection = json.loads(Path("clusters.geojson").read_text())
    [feature] = collection["features"]
    assert collection["type"] == "FeatureCollection" and feature["type"] == "Feature"
    assert feature["geometry"] == {"type": "MultiPoint", "coordinates": [[-74, 40.5], [-73.9, 40.5]]}
    assert feature["properties"] == json.loads(run(f"{SCAN} --format json").out)[0]
    assert json.loads(run(f"{SCAN} --limit 0 --format geojson").out)["features"] == []


def test_cases_with_only_coordinates_are_written_as_geojson(run):
    Path("points.csv").write_text("lat,lon,cases,population\n40.5,-74,30,100\n41,-73,2,100\n42,-72,3,100\n")
    [feature] = json.loads(run("kulldorff_scan points.csv --format geojson").out)["features"]
    assert feature["geometry"]["coordinates"] == [[-74, 40.5]]


def test_single_locations_are_points(run):
    line = "mbss_map flu.cas --locations flu.geo --history 9 --order-by 'location desc' --format geojson"
    assert json.loads(run(line).out)["features"][0]["geometry"] == {"type": "Point", "coordinates": [-72.4, 40.5]}
    [feature] = json.loads(run("sql -c 'SELECT 1 AS lat, 2 AS lon' --format geojson").out)["features"]
    assert feature["geometry"]["coordinates"] == [2, 1]


def test_geojson_without_places_is_refused(refusal):
    assert "no columns lat and lon" in refusal("read counts.csv -o counts.geojson")
    assert not Path("counts.geojson").exists()


def test_an_ambiguous_file_names_its_own_flag(refusal):
    Path("flu.geo").write_text("".join(f"0{place} {place} 0\n" for place in range(5)))
    assert "--locations-columns location,x,y" in refusal(SCAN)


def test_a_case_files_covariates_are_adjusted_for_unless_declined(run):
    """The first place has most of the old, who have ten times the risk."""
    people = [(place, age, 900 if (place == 0) == (age == 2) else 100) for place in range(5) for age in (1, 2)]
    Path("flu.pop").write_text("".join(f"0{place} 2024 {n} {age}\n" for place, age, n in people))
    Path("flu.cas").write_text("".join(f"0{place} {n * 10**age // 1000} 2024 {age}\n" for place, age, n in people))
    line = f"{SCAN} --population flu.pop --format json"
    assert json.loads(run(line).out) == []
    assert json.loads(run(f"{line} --adjust-for ''").out)[0]["locations"] == ["00"]


@pytest.mark.parametrize("first_line", ["", "<locationid> <#cases> <time> <eventid>\n"])
def test_a_line_list_has_the_cluster_that_its_cases_have(run, first_line):
    expected = run(f"{SCAN} --format csv").rows()
    lines = Path("flu.cas").read_text().splitlines()
    Path("flu.cas").write_text(first_line + "".join(f"{line} id{number}\n" for number, line in enumerate(lines)))
    assert run(f"{SCAN} --format csv").rows() == expected != []
