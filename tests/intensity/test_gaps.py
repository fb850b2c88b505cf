import warnings

import duckdb
import numpy as np
import pytest

from duckevents import DuckEventsWarning
from tests.intensity.streams import days, stacked

TOTALS = "SELECT sum(events), sum(duration) FROM intensity_segment(e, exclude => gaps{})"


def test_a_source_that_is_hidden_at_even_steps(load, rows):
    times = np.random.default_rng(0).uniform(0, 1200, 24_000)
    load(t=times[times % 100 < 70])
    with pytest.warns(DuckEventsWarning, match="11 long gaps.*about every 100.*exclude"):
        rows("FROM intensity_segment(e)")
    rows("CREATE TABLE gaps AS SELECT range + 70 AS start_time, range + 100 AS end_time FROM range(0, 1200, 100)")
    assert rows("SELECT rate FROM intensity_segment(e, exclude => gaps)") == [(pytest.approx(20, rel=0.03),)]
    assert rows("SELECT pieces FROM intensity_path(e, exclude => gaps) WHERE best") == [(1,)]
    assert rows("SELECT min(rate), max(rate) FROM intensity_posterior(e, exclude => gaps)") == [
        pytest.approx((20, 20), rel=0.15)
    ]


def test_lulls_of_unequal_length_are_not_taken_for_a_schedule(load, rows):
    times = np.random.default_rng(0).uniform(0, 600, 12_000)
    load(t=times[times % 100 < 100 - np.array([5, 30, 10, 50, 20, 3])[(times // 100).astype(int)]])
    with warnings.catch_warnings(action="error"):
        assert rows("FROM intensity_segment(e)")


def random_gaps(rng, rows):
    """Stretches that may overlap each other and either end of the window [0, 60]."""
    starts = rng.uniform(-5, 60, 5).round(1)
    ends = (starts + rng.uniform(0.1, 9, 5)).round(1)
    query = "CREATE TABLE gaps AS SELECT unnest(?::DOUBLE[]) AS start_time, unnest(?::DOUBLE[]) AS end_time"
    rows(query, starts.tolist(), ends.tolist())
    return list(zip(starts, ends, strict=True))


@pytest.mark.parametrize("seed", range(10))
def test_exact_times_lose_the_events_and_the_time_of_each_stretch(seed, load, rows):
    rng = np.random.default_rng(seed)
    gaps = random_gaps(rng, rows)
    times = rng.uniform(0, 60, 40)
    load(t=times)

    def observed(instants):
        return sum(not any(start <= instant < end for start, end in gaps) for instant in instants)

    expected = (observed(times), observed(np.arange(0.05, 60, 0.1)) / 10)
    assert rows(TOTALS.format(", start_time => 0, end_time => 60")) == [pytest.approx(expected)]


@pytest.mark.parametrize("seed", range(10))
def test_bins_that_a_stretch_touches_are_left_out_whole(seed, load, rows):
    rng = np.random.default_rng(seed)
    gaps = random_gaps(rng, rows)
    counts = rng.poisson(9, 60)
    load(t=range(60), count=counts)
    kept = [t for t in range(60) if not any(start < t + 1 and t < end for start, end in gaps)]
    assert rows(TOTALS.format("")) == [pytest.approx((counts[kept].sum(), len(kept)))]


def test_a_stretch_can_name_its_series(load, rows):
    load(**stacked(days(40), [[50] * 20 + [0] * 5 + [50] * 15] * 2))
    rows("CREATE TABLE gaps AS SELECT 1 AS series, DATE '2024-01-21' AS start_time, DATE '2024-01-26' AS end_time")
    query = "SELECT series, rate FROM intensity_segment(e, by => series, exclude => gaps) ORDER BY series, piece"
    assert rows(query) == [(0, 50), (0, 0), (0, 50), (1, 50)]


def test_excluding_everything_is_an_error(load, rows):
    load(t=range(10))
    rows("CREATE TABLE gaps AS SELECT -1 AS start_time, 11 AS end_time")
    with pytest.raises(duckdb.Error, match="exclude covers all"):
        rows(TOTALS.format(""))
