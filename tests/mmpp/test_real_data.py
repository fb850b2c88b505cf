"""The accuracy that the docs state, on the public data sets."""

import pytest

from benchmarks import counts_protocols as protocols


@pytest.fixture(autouse=True)
def loaded(con, data):
    protocols.load(con, data)


def test_papers_model_finds_the_dodgers_games(con):
    outcome = protocols.dodgers(con, f"mmpp_detect(dodgers, {protocols.PAPER_MODEL})", [154])
    assert outcome.found[0] >= 72
    assert outcome.flagged <= 0.1


def test_default_finds_the_dodgers_games_and_their_size(con):
    outcome = protocols.dodgers(con, "mmpp_detect(dodgers)", [129])
    assert outcome.found[0] >= 77
    assert outcome.flagged <= 0.1
    assert protocols.attendance_correlation(con) >= 0.62


def test_default_finds_the_calit2_meetings(con):
    assert protocols.calit2(con, "mmpp_detect(calit2, by => 'flow')", [98]).found[0] >= 26


def test_default_finds_the_taxi_windows(con):
    outcome = protocols.taxi(con, "mmpp_detect(taxi)", [20])
    assert outcome.found == [5]
    assert outcome.flagged <= 0.12


def test_default_flags_no_season_on_the_fremont_bridge(con, value):
    assert protocols.fremont(con, "mmpp_detect(fremont)").flagged <= 0.12
    assert value("SELECT max(date_diff('day', start_time, end_time)) FROM events") <= 14


def test_compare_reproduces_the_papers_tables(rows):
    query = "SELECT flow, day_effect, profile, log2_likelihood FROM mmpp_compare(calit2, by => 'flow')"
    bits = {row[:3]: row[3] for row in rows(query)}
    for structure, paper in protocols.PAPER_BITS.items():
        assert (bits["out", *structure], bits["in", *structure]) == pytest.approx(paper, abs=0.15)
    for flow in ("in", "out"):
        assert bits[flow, "each", "weekend"] > max(bits[flow, "each", "same"], bits[flow, "each", "each"])
        assert bits[flow, "weekend", "each"] == pytest.approx(bits[flow, "each", "each"], abs=0.01)
        assert bits[flow, "same", "each"] < bits[flow, "each", "each"] - 0.2
