"""Injected outbreaks, and the event types learned from them."""

from pathlib import Path

import duckdb
import numpy as np
import pytest

from tests.spatial import naive

STORED = Path(__file__).with_name("event_types_v1.csv")


@pytest.fixture
def injected(load, noise, rows):
    points = load(noise(2, 400, 30, mean=20))
    rows("""CREATE TABLE kinds AS FROM (VALUES ('flu', 'a', 2.5), ('flu', 'b', 1.5), ('heat', 'b', 2))
        v(event_type, stream, effect)""")
    rows("""CREATE TABLE sim AS
        FROM inject_outbreaks(cases, locations => places, event_types => kinds, outbreaks => 20, max_size => 10)""")
    rows("""CREATE VIEW known AS SELECT DISTINCT true_event_type AS event_type, true_start_time AS start_time,
        true_end_time AS end_time, area AS location FROM sim WHERE true_outbreak > 0""")
    return points


def test_outbreaks_are_circles_apart_in_time_that_only_add_cases(injected, rows, value):
    found = rows("""SELECT dayofyear(start_time) - 1 + 366 * (year(start_time) - 2024), end_time - start_time,
        list(location) FROM known GROUP BY start_time, end_time ORDER BY 1""")
    starts, durations, regions = zip(*found, strict=True)
    assert len(found) == 20 and starts[0] >= 56 and np.diff(starts).min() >= 14 and set(durations) == {7}
    assert set(map(frozenset, regions)) <= naive.circles(injected, 10) - naive.circles(injected, 4)
    assert (
        value("""SELECT count(*) FROM sim JOIN cases ON ts = date AND sim.area = cases.area
        AND sim.stream = cases.stream AND sim.count - true_excess = cases.count
        WHERE true_outbreak IS NOT NULL OR true_excess = 0""")
        == 2 * 400 * 30
    )


def test_outbreaks_grow_linearly(injected, rows):
    query = """SELECT sum(true_excess) / sum(count - true_excess) FROM sim
        WHERE true_event_type = 'flu' AND stream = 'a' GROUP BY ts - true_start_time ORDER BY ts - true_start_time"""
    assert np.ravel(rows(query)) == pytest.approx(1.5 * np.arange(1, 8) / 4, rel=0.15)


def test_the_seed_alone_decides_the_outbreaks(injected, rows):
    rows("CREATE TABLE mixed AS FROM cases ORDER BY hash(date, area)")
    query = "FROM inject_outbreaks({}, locations => places, seed => {}) WHERE true_outbreak > 0".format
    assert rows(query("cases", 1)) == rows(query("mixed", 1)) != rows(query("cases", 2))


@pytest.mark.parametrize("baseline", ["margins", "moving_average"])
def test_learning_recovers_effects_and_prevalence(baseline, injected, rows):
    learned = rows(f"FROM mbss_learn(sim, labels => known, baseline => '{baseline}')")
    assert [row[:2] for row in learned] == [("flu", "a"), ("flu", "b"), ("heat", "a"), ("heat", "b")]
    assert [row[2] for row in learned] == pytest.approx([2.5, 1.5, 1, 2], rel=0.05)
    assert {row[3:6] for row in learned} == {(70.005 / 401, 10, 2)}
    assert rows(f"FROM mbss_learn(sim, labels => sim, baseline => '{baseline}')") == learned


def test_learned_types_tell_outbreaks_apart(injected, rows, value):
    rows("CREATE TABLE learned AS FROM mbss_learn(sim, labels => known)")
    rows(
        """CREATE TABLE sim2 AS FROM inject_outbreaks(cases, locations => places, event_types => kinds,
        max_size => 10, seed => 1)"""
    )
    assert (
        value("""
        SELECT avg(posterior) FROM mbss_scan(sim2, event_types => learned, prior => 0.01) AS s
        SEMI JOIN sim2 ON s.ts = true_start_time + 4 AND event_type = true_event_type
    """)
        > 0.8
    )


def test_effect_is_total_count_over_total_baseline(load, rows):
    load(np.array([[[1, 1], [6, 1], [9, 1], [50, 4]]]), baseline=2.0)
    rows("""CREATE TABLE l AS FROM (VALUES
        ('p', DATE '2024-01-02', DATE '2024-01-04', 0), ('p', '2024-01-03', '2024-01-04', 0),
        ('q', '2024-01-04', '2024-01-04', 1), ('q', '2030-01-01', '2030-01-02', 1)
    ) v(event_type, start_time, end_time, area)""")
    rows("CREATE VIEW one AS SELECT * EXCLUDE (stream) FROM cases")
    assert rows("SELECT event_type, effect, examples FROM mbss_learn(one, l)") == [("p", 3.75, 2), ("q", 2, 1)]
    rows("CREATE TABLE learned AS FROM mbss_learn(one, l)")
    assert len(rows("FROM mbss_scan(one, locations => places, event_types => learned, history => 4)")) == 2


def test_stored_event_types_of_format_1_still_give_their_posteriors(load, rows):
    counts = np.array([[[9.0, 20, 11]], [[10, 16, 8]]])
    points = load(counts, baseline=10.0)
    types = {"flu": ((2.5, 1.5), 0.02), "heat": ((0.98, 2), 0.005)}
    truth, _ = naive.posteriors(counts, np.full((2, 1, 3), 10), [(30, 30)] * 2, types, naive.circles(points, 3), 1)
    query = "SELECT posterior FROM mbss_scan(cases, locations => places, alpha => 30, beta => 30, event_types => ?)"
    wanted = [sum(p for key, (p, _) in truth.items() if key[0] == kind) for kind in types]
    assert np.ravel(rows(query, str(STORED))) == pytest.approx(wanted)
    rows("CREATE TABLE newer AS SELECT * REPLACE (3 AS format_version) FROM read_csv(?)", str(STORED))
    with pytest.raises(duckdb.Error, match=r"format_version 3.*Upgrade"):
        rows(query, "newer")


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("'flu', DATE '2024-02-01', DATE '2024-02-03', 99", "location '99'"),
        ("'flu', DATE '2024-02-03', DATE '2024-02-01', 1", "end before its start"),
        ("'flu', DATE '2023-02-01', DATE '2023-02-03', 1", "no label of event type 'flu' lies within"),
        ("'flu', DATE '2023-02-01', DATE '2025-02-03', 1", "no baseline"),
        ("'flu', 1, 2, 1", "Cast it to match"),
        ("NULL, DATE '2024-02-01', DATE '2024-02-03', 1", "no row with an event_type"),
    ],
)
def test_bad_labels_name_their_cause(label, message, load, noise, rows):
    load(noise())
    with pytest.raises(duckdb.Error, match=message):
        rows(f"WITH l(event_type, start_time, end_time, location) AS (VALUES ({label})) FROM mbss_learn(cases, l)")


@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_outbreaks_that_do_not_fit_are_refused(load, noise, rows):
    load(noise(steps=70))
    with pytest.raises(duckdb.Error, match="2 outbreaks need 77 steps"):
        rows("FROM inject_outbreaks(cases, locations => places, outbreaks => 2)")
