"""p_correlated: its algebra against matrices, and its error rates on simulated and real series."""

import numpy as np
import pytest
from scipy import linalg, stats

from benchmarks import rank_protocols as protocols
from duckevents_udfs.rank import red_noise
from tests.rank.curves import bump, holds


def flagged(con, values):
    con.register("simulated", protocols.as_table(values))
    return protocols.flagged(con, "FROM simulated")[1]


@pytest.mark.parametrize("length", [0.5, 7.0, 4000.0])
@pytest.mark.parametrize(("start", "width"), [(0, 5), (11, 1), (8, 20), (25, 15)])
def test_a_windows_variance_is_that_of_the_covariance_matrix(start, width, length):
    contrast = np.full(40, -width / 40)
    contrast[start : start + width] += 1
    covariance = linalg.toeplitz(np.exp(-np.arange(40) / length))
    assert red_noise._contrast_variance(start, width, 40, length) == pytest.approx(contrast @ covariance @ contrast)


def test_the_spectrum_and_its_likelihood_are_those_of_the_haar_coefficients(rng):
    values = rng.standard_normal(37)
    spectrum = red_noise._haar_spectrum(np.append(0, values.cumsum()))
    filters = [np.repeat([1, -1], scale) / np.sqrt(2 * scale) for scale in (1, 2, 4, 8, 16)]
    assert spectrum.power == pytest.approx([np.mean(np.convolve(values, one, "valid") ** 2) for one in filters])

    red = rng.uniform(0.1, 9, 5)
    expected = 0.7 + 0.3 * red
    variance = np.average(spectrum.power / expected, weights=spectrum.counts)
    log_likelihood = -0.5 * spectrum.counts @ np.log(variance * expected)
    assert red_noise._fit(spectrum, red, 0.3) == pytest.approx((log_likelihood, variance))
    for deviate in (1.0, 3.0, 6.0):
        exact = 1 - np.exp(-2 * stats.t.sf(deviate, spectrum.counts.sum()))
        assert red_noise._scan_tail(deviate, spectrum, 2.0) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(("correlation", "points"), [(0, 500), (0.3, 500), (0.6, 500), (0.6, 40), (0.95, 300)])
def test_correlated_noise_is_seldom_flagged(con, rng, correlation, points):
    assert flagged(con, protocols.autoregressive(rng, correlation, 400, points)) <= 0.06


@pytest.mark.filterwarnings("ignore:.*isolated spike")
def test_drift_skew_and_wild_points_are_seldom_flagged(con, rng):
    noise = protocols.autoregressive(rng, 0.6, 400, 300)
    assert flagged(con, noise.cumsum(axis=1)) <= 0.06
    assert flagged(con, noise + 0.2 * rng.standard_cauchy(noise.shape)) <= 0.06
    assert flagged(con, np.exp(0.7 * noise)) <= 0.12


def test_a_weak_bump_does_not_inflate_its_own_noise(con, rng):
    assert flagged(con, protocols.weak_bumps(rng, 400)) >= 0.8


def test_a_strong_event_is_found_in_correlated_noise(con, rng):
    assert flagged(con, protocols.autoregressive(rng, 0.6, 100, 500) + bump(500, 200, 10, 8)) >= 0.95


def test_events_of_one_size_do_not_hide_each_other(scan, rng):
    peaks = (100, 300, 500)
    events = scan(rng.standard_normal(600) + sum(bump(600, peak, 8, 8) for peak in peaks))
    assert all(any(holds(event, peak) and event["p_correlated"] < 1e-4 for event in events) for peak in peaks)


def test_it_has_no_units_and_is_never_below_p_scan(scan, rng):
    series = list(protocols.autoregressive(rng, 0.4, 30, 200) + bump(200, 90, 6, 3))
    events = scan(series, "alpha => 1")
    assert all(event["p_scan"] <= event["p_correlated"] <= 1 for event in events)
    rescaled = scan([7 - 1e-3 * values for values in series], "alpha => 1, max_events => 1")
    plain = scan(series, "alpha => 1, max_events => 1")
    assert [event["p_correlated"] for event in rescaled] == pytest.approx([event["p_correlated"] for event in plain])


def test_real_quiet_stars_are_seldom_flagged_and_real_lenses_are(con, data):
    protocols.load_stars(con, data)
    for survey in ("OGLE-II", "MACHO"):
        assert protocols.flagged(con, f"SELECT star, t, mag, err FROM backgrounds WHERE survey = '{survey}'")[1] <= 0.1
    assert protocols.flagged(con, "FROM ogle")[1] >= 0.95


def test_zero_points_between_seasons_are_seldom_flagged_and_lenses_are(con):
    quiet, lensed, held, _ = protocols.dense_survey_shares(con, 60)
    assert quiet <= 0.05 and lensed >= 0.95 and held == 1
