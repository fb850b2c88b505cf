"""rank_survey: a row a series, judged against the others."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import rank_protocols as protocols
from duckevents import DuckEventsWarning
from duckevents_udfs.stats import empirical

WINDOW = "star, start_time, end_time, direction, log10_p, p_scan, p_correlated, peak_time, amplitude, score"


@pytest.fixture
def stars(con):
    con.execute("""
        CREATE TABLE stars AS
        SELECT star, t, flux FROM simulate_lightcurves(series => 100, points => 200, event_share => 0.05)
    """)


def test_q_values_are_benjamini_and_hochbergs(rng):
    p_values = np.round(rng.random(200) ** 3, 3)
    assert empirical.benjamini_hochberg(p_values) == pytest.approx(stats.false_discovery_control(p_values))


@pytest.mark.parametrize(("size", "least"), [(30, 0.5), (300, 0.8)])
def test_exponential_scores_get_valid_p_values_however_few(rng, size, least):
    p_values = np.concatenate([empirical.tail_p_values(rng.exponential(3, size)) for _ in range(60_000 // size)])
    for level in (0.5, 0.05, 0.005):
        assert least * level <= np.mean(p_values <= level) <= 1.2 * level


def test_a_higher_score_never_has_a_larger_p_value_even_with_ties(rng):
    for scores in (rng.exponential(1, 50), rng.poisson(1, 50) * 1.0, np.append(np.zeros(49), 9), np.ones(50)):
        p_values = empirical.tail_p_values(np.sort(scores))
        assert (np.diff(p_values) <= 0).all() and p_values[0] == 1 and p_values[-1] > 0


@pytest.mark.parametrize("arguments", ["", ", direction => 'high', max_width => 30, detrend => 'robust'"])
def test_a_row_is_the_scans_highest_score_or_else_its_least_probable_window(rows, stars, arguments):
    best = f"SELECT DISTINCT ON (star) {WINDOW} FROM rank_scan(stars{arguments}) ORDER BY star, score DESC"
    expected = rows(f"SELECT {WINDOW} FROM rank_scan(stars, alpha => 1, max_events => 1{arguments})")
    expected = {row[0]: row for row in expected + rows(best)}
    assert rows(f"SELECT {WINDOW} FROM rank_survey(stars{arguments})") == list(expected.values())
    assert len(expected) == 100


def test_a_constant_series_keeps_its_row_and_a_short_one_is_skipped(con, rows, stars):
    expected = rows("FROM rank_survey(stars)")
    con.execute("INSERT INTO stars SELECT 101, range, 5 FROM range(50) UNION ALL SELECT 102, 1, 1")
    with pytest.warns(DuckEventsWarning, match="skipped 1 series"):
        *others, constant = rows("FROM rank_survey(stars)")
    assert others == expected
    assert [cell for cell in constant if cell is not None] == [101, 0, 1, 1]


def test_too_few_series_are_told_so(rows, stars):
    with pytest.warns(DuckEventsWarning, match="too few series.*29 vary, and it takes 30"):
        found = rows("WITH few AS (FROM stars WHERE star < 30) SELECT p_population, q_value FROM rank_survey(few)")
    assert found == [(None, None)] * 29


def test_a_survey_of_several_batches_is_judged_as_one(con, rng):
    values = protocols.autoregressive(rng, 0.6, 4500, 80)
    values[:90, 30:42] += 12
    con.register("curves", protocols.as_table(values))
    found = con.sql("SELECT score, p_scan, p_population, q_value FROM rank_survey(curves) ORDER BY star").fetchnumpy()
    assert found["p_population"] == pytest.approx(np.maximum(empirical.tail_p_values(found["score"]), found["p_scan"]))
    assert np.mean(found["p_population"][90:] < 0.05) <= 0.06
    assert np.mean(found["q_value"][:90] < 0.05) >= 0.95
    assert np.sum(found["q_value"][90:] < 0.05) <= 15


def test_real_lenses_stand_out_from_real_quiet_stars(con, data):
    protocols.load_stars(con, data)
    quiet, lensed, _, _ = protocols.surveyed(con, "FROM backgrounds WHERE survey <> 'ASAS'", "FROM ogle", 0.05)
    assert quiet <= 0.05 and lensed >= 0.95


@pytest.mark.parametrize("points", [10, 20])
def test_short_series_of_noise_make_no_discoveries(con, value, rng, points):
    con.register("curves", protocols.as_table(rng.standard_normal((10_000, points))))
    assert value("SELECT count(*) FROM rank_survey('curves') WHERE q_value < 0.05") <= 1
