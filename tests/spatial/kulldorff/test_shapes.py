"""Connected regions, and cases that have only coordinates."""

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse import csr_array

from duckevents import DuckEventsWarning
from duckevents_udfs.spatial.panel import connected, regions
from tests.spatial import naive

CONNECTED = "'cases', locations => 'places', regions => 'connected', neighbours => 'pairs'"


def random_pairs(size, share, seed):
    return [(int(a), int(b)) for a, b in np.argwhere(np.random.default_rng(seed).random((size, size)) < share)]


@pytest.fixture
def town(con, load, noise):
    counts = noise(1, 1, 12, mean=20, alpha=5)
    points = load(counts, population=1000)
    pairs = random_pairs(12, 0.2, 0)
    con.register("pairs", pa.table(list(zip(*pairs, strict=True)), names=["a", "b"]))
    return counts[0], points, set(pairs)


@pytest.mark.parametrize(("share", "most"), [(0.02, 9), (0.15, 9), (0.15, 5), (1, 6), (0.3, 1)])
def test_chains_hold_each_connected_set_of_a_window_once(share, most):
    points = np.random.default_rng(0).random((9, 2))
    pairs = random_pairs(9, share, 1)
    graph = csr_array((np.ones(len(pairs)), np.transpose(pairs)), (9, 9))
    found = set()
    for window in np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, :most]:
        members, starts, stops = connected.chains([window], graph + graph.T, 10**6, np.zeros(1, np.uint8))
        own = {frozenset(members[start:stop]) for start, stop in zip(starts, stops, strict=True)}
        assert len(own) == len(starts)
        found |= own
    assert found == naive.connected(points, set(pairs), most)


@pytest.mark.parametrize("most", [4, 9])
def test_clusters_and_p_values_are_those_of_a_full_enumeration(con, rows, town, most):
    counts, points, pairs = town
    sets = {region for region in naive.connected(points, pairs, most) if len(region) <= 6}
    scores = naive.cylinders(
        lambda at: [naive.poisson_ratio(counts[at].sum(), counts[at].size * counts.mean(), counts.sum())],
        *(sets, 1, 1, False, "high"),
    )
    found = rows(f"SELECT locations, llr, p_value, centre FROM kulldorff_scan({CONNECTED}, max_size => {most})")
    wanted = naive.clusters(scores)
    assert [row[1] for row in found] == pytest.approx([llr for *_, llr in wanted])
    assert [row[0] for row in found[:3]] == [region for region, *_ in wanted[:3]]
    zones = [{"zone": zone, "location": location} for zone, region in enumerate(sets) for location in region]
    con.register("zones", pa.Table.from_pylist(zones))
    assert [row[2:] for row in found] == rows("SELECT p_value, centre FROM kulldorff_scan('cases', zones => 'zones')")


def test_a_pair_with_an_unknown_location_is_left_out_with_a_warning(rows, town):
    expected = rows(f"FROM kulldorff_scan({CONNECTED})")
    stray = CONNECTED.replace("pairs", "FROM pairs UNION ALL SELECT 1, 99")
    with pytest.warns(DuckEventsWarning, match="neighbours names '99'.*1 in all"):
        assert rows(f"FROM kulldorff_scan({stray})") == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("regions => 'connected'", "Pass neighbours"),
        ("neighbours => 'pairs'", "Pass regions => 'connected'"),
        ("regions => 'connected', neighbours => 'pairs', max_size => 63", "at most 62"),
        ("regions => 'connected', neighbours => 'SELECT *, 1 AS weight FROM pairs'", "two columns.*weight"),
        ("regions => 'connected', neighbours => 'SELECT a + 50, b FROM pairs'", "spelled alike"),
    ],
)
def test_wrong_neighbours_are_refused(rows, town, arguments, message):
    with pytest.raises(duckdb.Error, match=message):
        rows(f"FROM kulldorff_scan('cases', locations => 'places', {arguments})")


def test_too_many_connected_regions_are_refused(load, rows, noise):
    load(noise(1, 1, 40), population=1000)
    rows("CREATE TABLE pairs AS SELECT a.area AS a, b.area AS b FROM places AS a, places AS b")
    with pytest.raises(duckdb.Error, match="max_size under 40"):
        rows(f"FROM kulldorff_scan({CONNECTED}, max_size => 40)")


def test_a_scan_that_is_far_too_large_is_refused_before_its_circles_are_built(load, rows, monkeypatch):
    monkeypatch.delattr("duckevents_udfs.spatial.panel.regions.neighbours")
    load(np.ones((1, 40, 5000)))
    with pytest.raises(duckdb.Error, match=r"over the limit.*smaller max_size"):
        rows("FROM kulldorff_scan('cases', locations => 'places', retrospective => true)")


def test_a_list_of_cases_needs_only_coordinates(rows):
    rows("""CREATE TABLE reports AS
        SELECT DATE '2024-01-01' + (hash(i) % 20)::INTEGER AS date,
            40 + hash(i, 1) % 9 / 8 AS lat, hash(i, 2) % 7 / 4 AS lon
        FROM range(300) AS r(i) UNION ALL SELECT '2024-01-20', 40.5, 0.25 FROM range(12)""")
    query = "SELECT locations, llr, p_value, centre FROM kulldorff_scan('{}', every => '1 day')".format
    found = rows(query("reports"))
    assert found[0][0] == ["40.5, 0.25"]
    assert found == rows(query("SELECT *, lat || '', '' || lon AS location FROM reports"))
    with pytest.raises(duckdb.Error, match=r"nor any two as coordinates.*location_col"):
        rows(query("SELECT date, lat FROM reports"))
    with pytest.raises(duckdb.Error, match="no coordinate"):
        rows(query("FROM reports UNION ALL SELECT ''2024-01-02'', 40, NULL"))


def test_sums_that_differ_only_in_their_last_bits_are_told_apart():
    sums = np.array([65, 66, 65, 128, 66, 67], np.uint64)
    numbered = np.sort(regions._numbered(sums, np.uint64(7)))
    assert list(regions._first_of_each(sums, numbered, np.uint64(7))) == [True, True, False, True, False, True]
