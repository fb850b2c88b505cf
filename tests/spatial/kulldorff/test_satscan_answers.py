"""The two best log likelihood ratios that SaTScan 10.3.2 prints for two large scans."""

import pytest

pytestmark = pytest.mark.filterwarnings("ignore::duckevents.DuckEventsWarning")


def test_a_retrospective_permutation_scan_of_thefts_in_chicago(con, data, rows):
    con.read_parquet(str(data / "spatial/chicago_crime.parquet")).create_view("crime")
    con.read_csv(str(data / "spatial/chicago_areas.csv")).create_view("areas")
    found = rows("""
        WITH thefts AS (SELECT date, area, count FROM crime WHERE stream = 'theft' AND year(date) = 2017)
        SELECT round(llr, 6) FROM kulldorff_scan('thefts', locations => 'areas', statistic => 'permutation',
            retrospective => true, max_duration => 14, replications => 0, top => 2)
    """)
    assert found == [(131.077261,), (19.856224,)]


def test_a_spatial_poisson_scan_of_covid_in_us_counties(con, data, rows):
    con.read_parquet(str(data / "spatial/covid.parquet")).create_view("covid")
    con.read_parquet(str(data / "spatial/covid_counties.parquet")).create_view("counties")
    found = rows("""
        WITH totals AS (SELECT county, sum(greatest(cases, 0))::BIGINT // 40 AS cases FROM covid GROUP BY county)
        SELECT round(llr, 6) FROM kulldorff_scan('totals', locations => 'counties', replications => 0, top => 2)
    """)
    assert found == [(2155.214114,), (1543.101775,)]
