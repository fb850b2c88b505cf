"""The pages of counts and alarms say and draw what the functions return."""

import re

import numpy as np
import pytest

from tests.reports.conftest import door_counts, facts, lanes, lead, shaded, tables, traces

SURGE = ("2024-01-17T10:00:00", "2024-01-17T14:00:00")


@pytest.mark.parametrize("function", ["mmpp_detect", "mmpp_score", "mmpp_explain"])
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
    assert [label["text"] for label in made.figures[0]["layout"]["annotations"]] == ["Nothing", "Open day", "1"]


def test_zoned_times_are_drawn_in_the_zone_of_the_call(report, rows, doors):
    rows("CREATE TABLE zoned AS SELECT ts::TIMESTAMPTZ AS ts, count FROM doors WHERE door = 'side'")
    made = report("mmpp_detect", "zoned", tz="Asia/Tokyo")
    assert ("2024-01-17T19:00:00", "2024-01-17T23:00:00") in shaded(traces(made.figures[0])["surge"])
    assert "Times are in Asia/Tokyo." in made.html


def test_the_page_leads_with_the_strongest_event_in_words_and_numbers(report, rows, doors):
    made = report("mmpp_detect", "FROM doors WHERE door = 'side'", by=[])
    [(observed, expected)] = rows(
        "SELECT observed, expected FROM mmpp_detect(doors, by => door) ORDER BY score DESC LIMIT 1"
    )
    assert lead(made) == f"Surge on 17 January 2024 (10:00 to 14:00): {observed} against {expected:.0f} expected."
    assert "<details open><summary>1 event" in made.html
    assert lead(report("mmpp_detect", "doors", by="door", show="back")) == "No event was found."


def test_one_surge_at_two_doors_is_one_incident(report, value, doors):
    made = report("mmpp_detect", "doors", by="door")
    observed = value("SELECT sum(observed) FROM mmpp_detect(doors, by => door) WHERE start_time = '2024-01-17 10:00'")
    assert lead(made).startswith(f"Surge in 2 of 3 series on 17 January 2024 (10:00 to 14:00): {observed:,} against")
    [incident] = tables(made)["1 incident"]
    assert (incident["series"], incident["where"]) == ("2", "side and front")
    side, front, back = (marks for *_, marks in lanes(made))
    assert side[0][:2] == front[0][:2] == [391, 4] and side[0][3] > front[0][3] and back == []


def test_events_that_are_always_under_way_somewhere_are_not_one_incident(report, con):
    busy = con.sql("FROM simulate_counts(series => 60, weeks => 6, events_per_day => 0.5, direction => 'surge')")
    made = report("mmpp_detect", busy, max_series=1)
    assert "would chain unrelated ones" in made.html
    assert re.fullmatch(r"Surge (on|from) .* \(series \d+\)\.", lead(made))


def test_margins_find_a_late_event_and_no_data_is_told_from_missed(report, rows, doors):
    rows("""
        CREATE TABLE gappy AS SELECT ts, if(day(ts) = 25, NULL, count) AS count FROM doors WHERE door = 'side';
        CREATE TABLE games AS SELECT name, start_time, start_time + INTERVAL 2 HOURS AS end_time FROM (VALUES
            ('early', TIMESTAMP '2024-01-17 07:30'), ('quiet', '2024-01-20 12:00'), ('unseen', '2024-01-25 12:00')
        ) AS t(name, start_time)
    """)
    assert tables(report("mmpp_detect", "gappy", schedule="games"))["1 event"][0]["schedule"] == "unexplained"
    made = report("mmpp_detect", "gappy", schedule="games", after="1 hour")
    assert "1 of 3 in the schedule found (1 missed, 1 with no data)" in made.html
    assert tables(made)["1 event"][0]["schedule"] == "early"
    outcomes = {row["name"]: row["outcome"] for row in tables(made)["3 scheduled events"]}
    assert outcomes == {"early": "found", "quiet": "missed", "unseen": "no data"}


def test_only_the_strongest_of_many_events_stand_out(report, con):
    made = report("mmpp_detect", con.sql("FROM simulate_counts(weeks => 30, direction => 'surge')"))
    drawn = traces(made.figures[0])
    outlined = [trace for name, trace in drawn.items() if name in ("surge", "lesser surge")]
    assert sum(len(shaded(trace)) for trace in outlined) == 10
    assert len(shaded(drawn["minor surge"])) > 10 and drawn["minor surge"]["line"]["width"] == 0


def test_a_shift_is_marked_and_the_parts_are_those_of_mmpp_explain(report, rows):
    rows("""
        CREATE TABLE sales AS SELECT DATE '2023-01-02' + day::INTEGER AS ts, (hash(day) % 20)::DOUBLE AS warmth,
            (if(day < 200, 1000, 500) * if(day % 7 > 4, 0.6, 1) * exp(warmth / 50) + hash(day, 1) % 40)::INT AS count
        FROM range(350) AS days(day)
    """)
    made = report("mmpp_detect", "sales", covariates=["warmth"])
    assert traces(made.figures[0])["shift"]["x"][0] == "2023-07-21T00:00:00"
    assert lead(made).startswith("Lasting shift down from 21 July 2023: ")
    *_, lasting, cycle = map(traces, made.figures)
    explained = rows("SELECT level, covariates, weekly FROM mmpp_explain(sales, covariates => ['warmth']) ORDER BY ts")
    level, covariates, weekly = map(list, zip(*explained, strict=True))
    assert (lasting["level"]["y"], lasting["covariates"]["y"]) == (level, covariates)
    assert set(cycle["cycle"]["y"]) <= set(weekly) and len(cycle["cycle"]["y"]) < 12


def test_faulty_rows_of_a_schedule_count_and_the_closest_row_names_an_event(report, rows, doors):
    rows("""
        CREATE TABLE side AS SELECT ts, count FROM doors WHERE door = 'side';
        CREATE TABLE known AS FROM (VALUES
            ('Winter', DATE '2024-01-01', DATE '2024-02-10'), ('Open day', '2024-01-17', '2024-01-18'),
            ('Endless', '2024-01-20', NULL), ('Swapped', '2024-01-25', '2024-01-22'),
            ('Quiet', '2024-01-03', '2024-01-04')
        ) AS t(name, start_time, end_time)
    """)
    made = report("mmpp_detect", "side", schedule="known")
    [(found, listed)] = rows("SELECT count_if(found), count(*) FROM match_events('FROM mmpp_detect(side)', known)")
    assert facts(made)[1:] == [
        f"{found} of {listed} in the schedule found (1 missed, 2 with faulty times)",
        "missed: Quiet",
    ]
    assert tables(made)["1 event"][0]["schedule"] == "Open day"
    assert "Endless has no end and Swapped ends before it starts" in made.html
    assert "<details open><summary>5 scheduled events" in made.html
    assert "missed: Quiet" in facts(report("mmpp_detect", "doors", by="door", schedule="known"))


def test_whole_numbers_as_times_end_at_the_last_one(report, rows):
    rows(
        """
        CREATE TABLE yearly AS SELECT range AS t, if(t IN (1985, 1986), 400, 100 + t % 7) AS count
        FROM range(1900, 2000)
    """
    )
    assert lead(report("mmpp_detect", "yearly", period="none")).startswith("Surge from t = 1985 to 1986: 800 against")
