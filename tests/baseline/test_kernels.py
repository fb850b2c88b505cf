"""The baseline's kernels, against dense linear algebra, SciPy's distributions and Python's own calendar."""

import calendar
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from duckevents_udfs.baseline import (
    cycle,
    dates,
    effects,
    families,
    grain,
    kalman,
    period,
    selection,
    start,
    steps,
    tuning,
)
from duckevents_udfs.baseline.families import IDENTITY, LOG, LOGIT
from duckevents_udfs.stats import medians
from tests.baseline import naive


def problem_of(values, precision, columns, groups):
    return kalman.Problem(values, precision, np.ones(len(values)), columns, groups, np.zeros((len(groups) + 1,) * 2))


@given(st.integers(0, 999), st.integers(2, 40), st.integers(1, 5))
def test_the_filter_solves_the_dense_regression(seed, size, width):
    rng = np.random.default_rng(seed)
    values, columns = rng.normal(size=size).cumsum(), rng.normal(size=(size, width))
    precision = rng.gamma(2, 2, size) * ((rng.random(size) > 0.2) | (np.arange(size) == 0))
    groups, priors, variances = rng.integers(0, 2, width), np.array([25.0, 0.4]), np.array([0.05, 0.002, 0.3, 1.5])
    found = kalman.solve(
        problem_of(values, precision, columns, groups), kalman.Variances(variances, priors, 0.01, True), 0
    )
    covariances = naive.level_and_passing(size, variances, tuning.SLOPE_MEMORY, tuning.PASSING_MEMORY)
    expected = naive.regression(values, precision / 1.5, columns, priors[groups], *covariances)
    for own, dense in zip(
        (found.coefficients, found.variances, found.states[0], found.states[2]), expected, strict=True
    ):
        assert own == pytest.approx(dense, abs=1e-7)


def test_variances_are_learned_and_a_needless_term_vanishes():
    rng = np.random.default_rng(0)
    size, true = 4000, np.array([0.01, 0.0, 0.3, 2.0])
    passing = np.linalg.cholesky(naive.autoregressive(200, 0.7, true[2] / 0.51)) @ rng.normal(size=(200, 20))
    columns = np.column_stack([np.ones(size), rng.normal(size=(size, 12))])
    values = (
        rng.normal(0, 0.1, size).cumsum()
        + passing.T.ravel()
        + rng.normal(0, 2**0.5, size)
        + columns[:, 1:7].sum(axis=1)
    )
    variances = kalman.Variances(np.array([0.1, 1e-3, 1.0, 1.0]), np.array([25.0, 0.1, 0.1]), 1.0, True)
    kalman.solve(problem_of(values, np.ones(size), columns, np.repeat([0, 1, 2], [1, 6, 6])), variances, 60)
    # Steps of the level and of its slope stand in for each other in part.
    assert 0.002 < variances.steps[0] < 0.02
    assert variances.steps[1:] == pytest.approx(true[1:], rel=0.3, abs=1e-4)
    assert variances.priors[1:] == pytest.approx([1, 0], abs=0.1)


@given(st.integers(0, 999), st.integers(9, 60))
def test_drift_is_the_dense_ridge_through_its_knots(seed, size):
    rng = np.random.default_rng(seed)
    values, precision, slots = rng.normal(size=size), rng.gamma(2, 2, size), np.arange(size) % 2
    variances = np.array([0.5])
    drift, _ = cycle.fit_drift(precision, values, slots, 8.0, np.array([[0, 1]]), np.ones(1), variances)
    prior = naive.autoregressive(len(drift), tuning.DRIFT_MEMORY, variances[0])
    for slot in range(2):
        own = slots == slot
        columns = naive.hats(np.flatnonzero(own), 8, len(drift))
        knots, _ = naive.ridge(columns, values[own], precision[own], prior)
        assert cycle.drift_at(drift, 8.0, 0, slots)[own] == pytest.approx(columns @ knots, abs=1e-9)


@given(st.integers(0, 999), st.integers(1, 20), st.sampled_from([0.0, 0.6]))
def test_a_chain_has_the_dense_posterior(seed, size, memory):
    rng = np.random.default_rng(seed)
    values, precision = rng.normal(size=size), rng.gamma(2, 2, size)
    found = cycle.smooth_chains(precision[:, None], np.zeros((size, 1)), (precision * values)[:, None], memory, 0.7, 0)
    expected = naive.ridge(np.eye(size), values, precision, naive.autoregressive(size, memory, 0.7))
    assert np.array(found[:2])[:, :, 0] == pytest.approx(np.array(expected))


@pytest.mark.parametrize(("mean", "unit", "dispersion"), [(20, 1, 0), (1e6, 1, 0), (50, 1, 0.01), (1000, 20, 0.02)])
def test_a_counts_score_is_as_rare_as_the_count(mean, unit, dispersion):
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) if dispersion else stats.poisson(mean)
    for count in law.ppf([0.001, 0.1, 0.5, 0.9, 0.99]):
        exact = stats.norm.ppf(law.cdf(count) - law.pmf(count) / 2)
        assert families.count_score(
            1.0 * count * unit, 1.0 * mean * unit, 1.0 * unit, 1.0 * dispersion
        ) == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize(("trials", "share", "correlation"), [(100, 0.5, 0), (2000, 0.99, 0), (500, 0.2, 0.01)])
def test_a_shares_score_and_band_are_beta_binomial(trials, share, correlation):
    size = 1 / correlation - 1 if correlation else 1e7
    law = stats.betabinom(trials, share * size, (1 - share) * size)
    mean, slope = families.mean_and_slope(LOGIT, float(stats.logistic.ppf(share)), float(trials))
    moments = (float(trials), mean, slope, 1.0, (trials - 1) * correlation / slope)
    for level in (0.005, 0.1, 0.9, 0.995):
        count = law.ppf(level)
        exact = stats.norm.ppf(law.cdf(count) - law.pmf(count) / 2)
        assert families.normal_score(LOGIT, count, *moments) == pytest.approx(exact, abs=0.2)
        assert families.quantile(LOGIT, exact, *moments) == pytest.approx(count, abs=0.2 * law.std())


@given(st.sampled_from([LOG, LOGIT, IDENTITY]), st.floats(-2.5, 2.5))
def test_the_cube_root_score_undoes_the_quantile(link, z):
    moments = (400.0, 100.0, 75.0, 1.0, 0.02)
    assert families.cube_root_score(link, families.quantile(link, z, *moments), *moments) == pytest.approx(z, abs=1e-6)


@pytest.mark.parametrize(("factor", "quantum"), [(1, 1), (10, 10), (19.99, 19.99), (np.linspace(1, 2, 500), 0)])
def test_the_quantum_is_what_all_values_are_multiples_of(factor, quantum):
    values = np.random.default_rng(0).poisson(3, 500) * factor * 1.0
    assert grain.grain_of(LOG, values, np.ones(500), 7).quantum == pytest.approx(quantum)


@given(st.integers(0, 999), st.integers(4, 30))
def test_a_cell_keeps_its_median_only_if_three_quarters_agree(seed, size):
    values = np.random.default_rng(seed).normal(0.7, 1, (size, 3))
    ordered = np.sort(values, axis=0)
    steady = ordered[(size - 1) // 4] * ordered[-1 - (size - 1) // 4] > 0
    found = start.steady_medians(values.ravel(), np.tile(np.arange(3), size), 3)
    assert found == pytest.approx(np.median(values, axis=0) * steady)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_is_found_and_a_plateau_or_a_slope_is_none(seed):
    t = np.arange(400)
    noise = np.random.default_rng(seed).normal(size=400)
    [step] = steps.find(noise + 6 * (t >= 130) + 9 * ((t >= 250) & (t < 268)), np.full(400, 0.1), 28)
    assert (step.start, step.change, step.width) == (130, pytest.approx(6, abs=1), 1)
    assert steps.find(noise + 0.3 * t, np.full(400, 0.1), 28) == []


def test_selection_takes_the_column_that_fits_and_not_one_that_overlaps_it():
    days = np.arange(600)
    columns = [days % 30 == 3, (days % 30 == 3) & (days % 7 > 0), days % 30 == 9]
    residuals = np.random.default_rng(0).normal(size=600) + 8 * columns[1]
    found = selection._select(residuals, np.ones(600), selection.Candidates.of(columns, [10.0] * 3, [4] * 3))
    assert found == pytest.approx([0, 8, 0], abs=0.7)


def test_places_in_the_month_are_those_of_pythons_calendar():
    days = [date(2023, 1, 1) + timedelta(number) for number in range(731)]
    first = (days[0] - date(1970, 1, 1)).days
    found = {
        name: {day for day, own in zip(days, mask, strict=True) if own}
        for name, mask in dates.month_places(first, first + 731).items()
    }
    months = [
        [date(year, month, 1 + day) for day in range(calendar.monthrange(year, month)[1])]
        for year in (2023, 2024)
        for month in range(1, 13)
    ]
    assert found["Tuesday 2"] == {[day for day in month if day.weekday() == 1][1] for month in months}
    assert found["last Friday"] == {[day for day in month if day.weekday() == 4][-1] for month in months}
    assert found["first weekday"] == {next(day for day in month if day.weekday() < 5) for month in months}
    assert found["last weekday"] == {[day for day in month if day.weekday() < 5][-1] for month in months}
    assert found["last day but Sunday"] == {[day for day in month if day.weekday() < 6][-1] for month in months}
    assert found["day 25 or the Friday before"] == {
        [day for day in month[:25] if day.weekday() < 5][-1] for month in months
    }
    assert found["day 10 or the Monday after"] == {
        next(day for day in month[9:] if day.weekday() < 5) for month in months
    }


def test_yearly_waves_are_cosines_and_sines():
    years = np.linspace(-3, 60, 50)
    angles = 2 * np.pi * np.outer(years, [1, 2, 3])
    expected = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(50, 6)
    assert effects.yearly_waves(years * effects.YEAR, 3) == pytest.approx(expected, abs=1e-9)


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), min_size=1, max_size=40), st.integers(0, 8))
def test_medians_match_numpys(values, reach):
    values = np.array([*values, 1.0])
    assert medians.median(values) == np.nanmedian(values)
    assert medians.running_median(values, reach)[~np.isnan(values)] == pytest.approx(
        naive.running_median(values, reach)
    )


@given(
    moments=st.lists(st.datetimes(datetime(1850, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=20),
    minutes=st.sampled_from([1, 5, 30, 60, 1440]),
)
def test_slots_count_from_monday_midnight(moments, minutes):
    moments = [moment.replace(microsecond=0) for moment in moments]
    wall = np.array([(moment - datetime(1970, 1, 1)) / timedelta(microseconds=1) for moment in moments])
    expected = [(1440 * moment.weekday() + 60 * moment.hour + moment.minute) // minutes for moment in moments]
    assert period._slots_from_monday(wall, 60e6 * minutes, 7 * 1440 // minutes).tolist() == expected
