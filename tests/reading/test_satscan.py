"""SaTScan's files, whose columns are known by the ending of the name."""

import gzip
from datetime import date

import pytest

import duckevents

pytestmark = pytest.mark.filterwarnings("error::duckevents.DuckEventsWarning")


@pytest.fixture
def read(con, tmp_path):
    def table(name, text, **options):
        content = text.encode()
        (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        relation = duckevents.read_table(con, tmp_path / name, **options)
        return dict(zip(relation.columns, relation.fetchall()[-1], strict=True))

    return table


@pytest.mark.parametrize(
    ("name", "text", "last"),
    [
        ("a.cas", "1\t1\r\n2\t0", {"location": 2, "cases": 0}),
        (
            "A.CAS.gz",
            "02134 1 2001/11/3\n02135 2 2001/11/22\n",
            {"location": "02135", "cases": 2, "date": date(2001, 11, 22)},
        ),
        ("a.cas", "1.1 1 2001/3\n1.10 2 2001/11\n", {"location": "1.10", "cases": 2, "date": date(2001, 11, 1)}),
        (
            "a.ctl",
            "Lea  1 1977  2 f\nLuna 3 1974 18 m\n",
            {"location": "Luna", "controls": 3, "year": 1974, "covariate1": 18, "covariate2": "m"},
        ),
        ("a.pop", "Lea 05 20 1\nLea 73 15 1\n", {"location": "Lea", "year": 1973, "population": 15, "covariate1": 1}),
        ("a.pop", "Lea 73 15\nLea 05 20\n", {"location": "Lea", "year": 2005, "population": 20}),
        (
            "a.pop",
            "Lea 1990/7/1 15\nLea 2000/7/1 20\n",
            {"location": "Lea", "date": date(2000, 7, 1), "population": 20},
        ),
        (
            "a.geo",
            "Lea\t32.8\t-103.4\n" * 200 + "Luna\t\t32.2 -107.7\n",
            {"location": "Luna", "lat": 32.2, "lon": -107.7},
        ),
        ("a.geo", "1 4727 4509\n2 4794 4548\n", {"location": 2, "x": 4794, "y": 4548}),
        ("a.geo", "zip,lon,lat\n1,-73.9,40.7\n2,-74,41\n", {"zip": 2, "lon": -74, "lat": 41}),
        ("a.pop", "Lea 1 15\nLea 50 20\n", {"location": "Lea", "time": 50, "population": 20}),
        *(
            ("a.cas", f"7 1 {day}\n8 2 {day}\n", {"location": 8, "cases": 2, "date": date(2010, 6, 2)})
            for day in ("06.02.2010", "06/02/2010", "6-2-2010", "10/06/02", "2010.6.2")
        ),
        (
            "a.cas",
            "<locationid> <#cases> <time> <eventid>\n007 1 2010/6/1 a1\n008 1 2010/6/2 a2\n",
            {"location": "008", "cases": 1, "date": date(2010, 6, 2), "event_id": "a2"},
        ),
        (
            "a.cas",
            "<locationid>\t<#cases>\t<time>\t<covariate>\t<eventid>\t<linelist>\n7 1 3 f 1 x\n8 1 4 m 2 y\n",
            {"location": 8, "cases": 1, "time": 4, "covariate1": "m", "event_id": 2, "detail6": "y"},
        ),
    ],
    ids=range(18),
)
def test_columns_are_named_by_the_ending(name, text, last, read):
    assert read(name, text) == last


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cas", "1 1 3\n2 1 4\n", r"'cases', 'time'\].*'cases', 'covariate1'\]"),
        ("a.geo", "1 3 4\n2 5 6\n", r"degrees or lie on a plane.*'x', 'y'\]"),
        ("a.geo", "1 -103.4 32.8\n2 -107.7 32.2\n", r"not the latitude.*'lon', 'lat'\]"),
        ("a.geo", "1 3 4 5\n2 5 6 7\n", "not the location, lat, lon.*columns="),
        ("a.pop", "1 300\n2 500\n", "not the location, year, population.*columns="),
    ],
)
def test_doubt_is_an_error_that_names_the_remedy(name, text, message, read):
    with pytest.raises(ValueError, match=message):
        read(name, text)
    names = "abcd"[: len(text.split("\n")[0].split())]
    assert "".join(read(name, text, columns=list(names))) == names


def test_a_column_that_tells_the_rows_apart_is_no_covariate(read):
    text = "".join(f"7 1 2010/6/2 {row % 2} {100 + row} {row % 3}\n" for row in range(12))
    with pytest.warns(duckevents.DuckEventsWarning, match="column 5 has 12 values in 12 rows.*event id"):
        assert list(read("a.cas", text))[3:] == ["covariate1", "event_id", "detail6"]
