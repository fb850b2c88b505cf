"""Error columns: which are recognised, and what they change."""

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from duckevents import DuckEventsWarning
from duckevents_udfs.rank.series import Series
from duckevents_udfs.rank.weighting import standardise
from tests.rank.curves import bump


@pytest.fixture
def cloudy(con, rng):
    """A star that brightens at 100, and seems to fade at 300, when cloud made the errors forty times as large."""
    error = np.where(np.abs(np.arange(400) - 300) < 8, 0.8, 0.02)
    mag = 17 + error * rng.standard_normal(400) + (error > 0.1) - bump(400, 100, 8, 0.2)
    con.register("given", pa.table({"t": np.arange(400), "m": mag, "e": error}))
    con.execute("CREATE TABLE cloudy AS FROM given")


def strongest(rows, columns, arguments=""):
    query = f"WITH c AS (SELECT t, {columns} FROM cloudy) SELECT peak_time, amplitude FROM rank_scan(c{arguments})"
    return rows(f"{query} ORDER BY score DESC")[0]


@pytest.mark.parametrize(
    ("columns", "arguments"),
    [
        ("m AS mag, e AS magerr", ""),
        ("m AS y, e AS sigma", ""),
        ('m AS "psfFlux", e AS "psfFluxErr"', ""),
        ("m AS magpsf, e AS sigmapsf", ""),
        ("m AS magnitude, e AS mag_err", ""),
        ("m AS mag, e AS e_mag, 1 AS flux, 1 AS flux_err, 1 AS err", ", value_col => mag"),
        ("m AS mag, e AS spread, 1 AS mag_err", ", error_col => spread"),
        ("m AS mag, if(e < 0.1 AND t % 3 = 0, [NULL, 0, -99][t % 4], e) AS err", ""),
        ("m AS mag, if(e > 0.1, 'inf'::DOUBLE, e) AS err", ", detrend => 'robust'"),
    ],
)
def test_points_with_huge_errors_do_not_outscore_an_event(rows, cloudy, columns, arguments):
    assert strongest(rows, columns, arguments) == (pytest.approx(100, abs=5), pytest.approx(0.2, abs=0.03))


@pytest.mark.parametrize("other", ["", ", e AS flux_err", ", 'none' AS error", ", NULL AS err", ", e / 1000 AS err"])
@pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")
def test_a_column_that_is_not_the_values_error_changes_nothing(rows, cloudy, other):
    found = strongest(rows, f"m AS mag{other}")
    assert found == strongest(rows, "m AS mag") and found[0] == pytest.approx(300, abs=8)


def test_a_named_column_must_hold_errors(rows, cloudy):
    with pytest.raises(duckdb.Error, match=r'"e" has a negative error, -0\.02 at 0.*NULL'):
        strongest(rows, "m AS mag, -e AS e", ", error_col => e")
    with pytest.raises(duckdb.Error, match="not numbers"):
        strongest(rows, "m AS mag, 'large' AS e", ", error_col => e")
    with pytest.warns(DuckEventsWarning, match="negative error"):
        negative = "WITH c AS (SELECT t, m AS y, -e AS e FROM cloudy)"
        assert rows(f"{negative} FROM rank_scan(c, error_col => e, on_error => 'skip')") == []


def test_errors_stay_with_their_points_whatever_the_row_order(rows, cloudy):
    query = "WITH c AS (SELECT t // 3 AS t, round(m, 2) AS y, e * (1 + t % 5) AS err FROM cloudy ORDER BY {})"
    found = [rows(f"{query.format(order)} FROM rank_scan(c, alpha => 1)") for order in ("t", "hash(m)")]
    assert found[0] == found[1] != []


def test_honest_errors_make_uneven_noise_even(rng):
    errors = rng.choice([1.0, 3.0, 10.0], 3000)
    series = Series(np.arange(3000.0), 50 + errors * rng.standard_normal(3000), errors.copy(), np.array([0, 3000]))
    standardise(series, np.zeros(1, np.uint8))
    assert [series.values[errors == error].std() for error in (1, 3, 10)] == pytest.approx([3, 3, 3], rel=0.15)


def test_errors_find_events_that_uneven_noise_hides(con, value, rng):
    errors = rng.choice([1.0, 8.0], (100, 300))
    star, t = np.indices(errors.shape)
    y = errors * rng.standard_normal(errors.shape) + bump(300, 150, 10, 2.2)
    con.register("c", pa.table({"star": star.ravel(), "t": t.ravel(), "y": y.ravel(), "e": errors.ravel()}))
    query = "SELECT count(*) FROM rank_scan(c, by => star{}) WHERE 150 BETWEEN start_time AND end_time"
    assert value(query.format(", error_col => e")) > 1.5 * value(query.format(""))
