"""The accuracy that the docs state, on the public data sets."""

from datetime import date

import pytest

import duckevents
from benchmarks import counts_protocols as protocols
from tests.conftest import DATA

# The taxi counts hold the hour that came twice in autumn, and a check says so.
pytestmark = pytest.mark.filterwarnings("ignore:.*clocks changed")


@pytest.fixture(scope="module")
def con():
    if not DATA.is_dir():
        pytest.skip("the public data sets are absent: set DUCKEVENTS_DATA to their folder")
    with duckevents.connect() as connection:
        protocols.load(connection, DATA)
        yield connection


def test_papers_model_finds_the_dodgers_games(con):
    outcome = protocols.dodgers(con, f"mmpp_detect(dodgers, {protocols.PAPER_MODEL})", [154, 129])
    assert outcome.found[0] == 78 and outcome.found[1] >= 76
    assert outcome.flagged <= 0.065
    assert protocols.attendance_correlation(con) >= 0.65


def test_default_finds_the_dodgers_games_and_their_size(con):
    outcome = protocols.dodgers(con, "mmpp_detect(dodgers)", [129])
    assert outcome.found[0] >= 77
    assert protocols.attendance_correlation(con) >= 0.55


def test_default_finds_the_calit2_meetings(con):
    outcome = protocols.calit2(con, "mmpp_detect(calit2, by => 'flow')", [68])
    assert outcome.found[0] >= 27


def test_default_finds_the_taxi_windows(con):
    outcome = protocols.taxi(con, "mmpp_detect(taxi)", [20])
    assert outcome.found == [5]


def test_default_flags_no_season_on_the_fremont_bridge(con, value):
    protocols.fremont(con, "mmpp_detect(fremont)")
    assert value("SELECT max(date_diff('day', start_time, end_time)) FROM events") <= 21


@pytest.mark.parametrize(("name", "found"), [*zip(protocols.LABELLED, (88, 122, 13, 3, 18, 10, 10), strict=True)])
def test_default_finds_the_known_events(name, found, con):
    outcome = protocols.labelled(con, name, f"mmpp_detect({name})")
    assert outcome.found[0] >= found


def test_the_fall_of_march_2020_is_one_shift_with_no_surge_before_it(rows):
    spring = "start_time BETWEEN '2020-01-25' AND '2020-05-01' "
    spring += "AND if(start_time < '2020-03-12', direction = 'surge', kind = 'shift')"
    assert rows(f"SELECT kind, direction, start_time FROM mmpp_detect(chicago_rail) WHERE {spring}") == [
        ("shift", "drop", date(2020, 3, 12))
    ]


def test_nothing_is_expected_far_above_what_a_series_ever_reaches(rows):
    assert (
        rows("SELECT series FROM mmpp_score(rki_outbreaks) GROUP BY series HAVING max(expected) > max(observed)") == []
    )


def test_with_holidays_the_storms_lead(con):
    assert max(protocols.storm_ranks(con, ", holidays => 'US'")) <= 10


MISSES = pytest.mark.xfail(strict=True, reason="three holidays raise no alarm in the months after the collapse of 2020")
YEARS = [pytest.param(case, marks=[MISSES] if case[2] == "2020-03-02" else []) for case in protocols.MONITORED]


@pytest.mark.parametrize("case", YEARS, ids=lambda case: f"{case[0]} from {case[2]}")
def test_a_year_of_monitoring(case, con):
    year = protocols.monitored(con, *case)
    assert 9 <= year.alarms <= 19
    assert year.in_alarm <= 0.115
    assert 0.915 <= year.covered <= 0.96
    assert year.prompt >= year.known - (case[2] == "2020-03-02")


def test_compare_reproduces_the_papers_tables(rows):
    query = "SELECT flow, day_effect, profile, log2_likelihood FROM mmpp_compare(calit2, by => 'flow')"
    bits = {row[:3]: row[3] for row in rows(query)}
    for structure, paper in protocols.PAPER_BITS.items():
        assert (bits["out", *structure], bits["in", *structure]) == pytest.approx(paper, abs=0.15)
    for flow in ("in", "out"):
        assert bits[flow, "each", "weekend"] > max(bits[flow, "each", "same"], bits[flow, "each", "each"])
        assert bits[flow, "weekend", "each"] == pytest.approx(bits[flow, "each", "each"], abs=0.01)
        assert bits[flow, "same", "each"] < bits[flow, "each", "each"] - 0.2
