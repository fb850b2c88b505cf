import numpy as np
import pytest

from duckevents import DuckEventsWarning
from duckevents.catalogue.intensity import POSSIBLE_COUNTS
from duckevents_udfs.intensity import count_columns
from tests.intensity.streams import days, hours

COUNTS = np.random.default_rng(0).poisson([40] * 50 + [90] * 30)


def test_the_catalogue_passes_on_the_columns_that_are_looked_for():
    assert tuple(POSSIBLE_COUNTS) == count_columns.NAMES


@pytest.mark.parametrize("name", ["y", "value", "n", "Total", "cases"])
def test_whole_numbers_on_a_grid_are_counts(name, load, rows):
    load(ds=days(80), **{name: COUNTS})
    assert rows("SELECT events FROM intensity_segment(e)") == [(COUNTS[:50].sum(),), (COUNTS[50:].sum(),)]


@pytest.mark.filterwarnings("error")
def test_a_value_on_irregular_events_is_only_a_measurement(load, value):
    load(ts=hours(np.random.default_rng(0).uniform(0, 500, 80)), value=COUNTS)
    assert value("SELECT sum(events) FROM intensity_segment(e)") == 80


@pytest.mark.parametrize(("values", "arguments"), [(COUNTS + 0.5, ""), (COUNTS, ", pieces => 1")])
def test_a_column_that_is_not_taken_gets_a_warning(values, arguments, load, value):
    load(ds=days(80), y=values)
    with pytest.warns(DuckEventsWarning, match="weight_col => 'y'"):
        assert value(f"SELECT sum(events) FROM intensity_segment(e{arguments})") == 80
