"""Warnings about what ranks cannot see, and their silence on clean data."""

import numpy as np
import pytest

from benchmarks import rank_protocols as protocols
from duckevents import DuckEventsWarning
from tests.rank.curves import bump

pytestmark = pytest.mark.filterwarnings("error::duckevents.DuckEventsWarning")


@pytest.mark.parametrize(
    ("n", "places", "height", "told"),
    [
        (5000, [700, 1900, 4000], 20, "3 isolated spikes, the first at 700"),
        (1000, [400], -60, "an isolated spike at 400"),
        (300, [40, 41, 200], 50, "3 isolated spikes, the first at 40"),
        (50_000, [45_000], 30, "an isolated spike at 45000"),
    ],
)
def test_spikes_are_told_even_within_a_cycle(scan, rng, n, places, height, told):
    values = rng.standard_normal(n) + 20 * np.sin(np.arange(n) / 40)
    values[places] += height
    with pytest.warns(DuckEventsWarning, match=f"star = 1: .*{told}.*mmpp_detect"):
        scan([rng.standard_normal(100), values], "max_width => 50, skip_checks => ['smooth_variation', 'event_limit']")


@pytest.mark.parametrize("arguments", ["", "detrend => 'linear'"])
@pytest.mark.parametrize("digits", [1, 9])
def test_a_stuck_reading_is_told(scan, rng, digits, arguments):
    values = np.round(rng.normal(20, 1, 1000), digits)
    values[600:640] = 20.1
    with pytest.warns(DuckEventsWarning, match=r"stuck at 20\.1 for 4\d points, from (599|600) to"):
        scan(values, arguments)


def test_clean_series_get_no_warning(scan, rng):
    steps = np.arange(1000)
    shapes = (
        lambda: rng.standard_t(3, 1000),
        lambda: rng.lognormal(0, 1, 1000),
        lambda: rng.poisson(rng.choice([0.02, 0.5, 5]), 1000),
        lambda: rng.exponential(1, 1000) * (np.sin(steps / 20) > 0),
        lambda: np.round(5 * np.sin(steps / rng.uniform(20, 200))),
        lambda: np.round(0.2 * rng.standard_normal(1000).cumsum()),
        lambda: rng.standard_normal(1000) + bump(1000, rng.integers(1000), 4, 1e4),
        lambda: rng.standard_normal(1000) + 500 * (steps > 300),
    )
    assert scan([shape() for shape in shapes * 25], "skip_checks => 'smooth_variation'")


def test_a_light_curve_may_have_a_cosmic_ray(rows):
    assert rows("WITH c AS (FROM simulate_lightcurves(series => 50, outliers => 2)) FROM rank_scan(c)")


def test_real_light_curves_get_no_warning_under_any_name(con, data, rows):
    protocols.load_stars(con, data)
    variables = "skip_checks => 'smooth_variation'"
    for table in ("macho", "ogle", "asas"):
        assert rows(f"WITH c AS (SELECT star, t, mag AS value FROM {table}) FROM rank_scan(c, {variables})")
