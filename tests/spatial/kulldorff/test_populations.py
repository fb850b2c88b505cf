"""Populations and controls, in the source or in tables of their own."""

import duckdb
import numpy as np
import pytest

CENSUS = {1980: [100, 500, 300, 300], 1990: [400, 300, 300, 300], 1995: [900, 100, 300, 300]}


@pytest.fixture
def years(rows):
    """Cases from 1978 to 1997, with a cluster in area 0 in the last five years, and three censuses."""
    rows("""CREATE TABLE v AS SELECT year, area, area AS x, 0 AS y, if(area = 0 AND year > 1992, 90, 9) AS cases
        FROM range(1978, 1998) a(year), range(4) b(area)""")
    listed = [(year, area, people) for year, each in CENSUS.items() for area, people in enumerate(each)]
    rows(f"CREATE TABLE census AS FROM (VALUES {str(listed)[1:-1]}) c(year, area, population)")
    people = np.array([np.interp(range(1978, 1998), list(CENSUS), own) for own in zip(*CENSUS.values(), strict=True)])
    return people[0, -5:].sum() / people.sum() * (75 * 9 + 5 * 90)


@pytest.mark.parametrize(
    ("source", "arguments"),
    [
        ("FROM v", ", population => census"),
        ("FROM v", ", locations => census"),
        ("FROM v LEFT JOIN census USING (year, area)", ""),
        ("SELECT make_date(year, 1, 1) AS date, * EXCLUDE (year) FROM v", ", population => census"),
        ("FROM v", ", population => halves"),
    ],
)
def test_population_is_interpolated_between_censuses(source, arguments, years, rows):
    rows("CREATE VIEW halves AS SELECT * REPLACE (population / 2 AS population) FROM census, range(2) r(sex)")
    query = f"WITH s AS ({source}) SELECT observed, expected FROM kulldorff_scan(s, max_duration => 5{arguments})"
    assert rows(query)[0] == (450, pytest.approx(years, rel=1e-3 if "make_date" in source else 1e-12))


def test_a_census_of_short_years_is_refused_beside_dates(years, rows):
    rows("UPDATE census SET year = year - 1900")
    with pytest.raises(duckdb.Error, match=r"no year.*four digits"):
        rows("""WITH s AS (SELECT make_date(year, 1, 1) AS date, * EXCLUDE (year) FROM v)
            FROM kulldorff_scan(s, population => census)""")


def test_controls_may_stand_in_their_own_table(load, noise, rows):
    load(noise(2, 5, 9, mean=2), controls=noise(2, 5, 9, mean=1, seed=1))
    rows("CREATE VIEW sick AS SELECT * EXCLUDE (controls) FROM cases")
    rows("CREATE VIEW well AS SELECT * EXCLUDE (count) FROM cases WHERE controls > 0")
    query = "FROM kulldorff_scan({}, locations => places, retrospective => true, replications => 99)".format
    assert rows(query("sick, controls => well")) == rows(query("cases, controls_col => controls"))
    # Unasked, a column of controls does not change the statistic that cases with times get.
    assert rows(query("cases")) == rows(query("sick")) != rows(query("cases, statistic => 'bernoulli'"))
    with pytest.raises(duckdb.Error, match='controls needs a column "date"'):
        rows("WITH c AS (SELECT area, controls FROM well) " + query("sick, controls => c"))
