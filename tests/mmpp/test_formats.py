"""Models that earlier versions stored, with all their kinds of terms, and one of today's format.

models_v2.parquet has a row for each of SOURCES, as version 0.2 fitted and updated it. Beside each are every eleventh
`expected` that version gave, and the next `alarm_id`.
"""

import json
from pathlib import Path

import holidays
import pytest

from duckevents import DuckEventsWarning
from duckevents_udfs.baseline import dates
from duckevents_udfs.data import holidays as holiday_dates
from duckevents_udfs.mmpp.stored import holiday_names

SHOP = """SELECT TIMESTAMP '2019-01-07' + to_hours({hours} * i) AS ts, (i * 37 % 11)::DOUBLE AS rain,
    (900 * if(isodow(ts) > 5, 0.6, 1) * (1 + 0.3 * sin(epoch(ts) / 5022635)) * (1 + hour(ts) / 12) * exp(-0.03 * rain)
    * if(ts::DATE = last_day(ts), 1.8, 1) * if(ts >= '2020-05-06', 1.5, 1)
    * if(strftime(ts, '%m%d') IN ('0101', '0704', '1225')
        OR (month(ts), isodow(ts), (day(ts) - 1) // 7) = (11, 4, 3), 0.3, 1)
    * (1 + (i * i * 7919 % 1009) / 10090))::INT AS count FROM range(1640 * 24 // {hours}) AS r(i)"""
SOURCES = {
    "daily": (SHOP.format(hours=24), "2022-06-06", None, ", covariates => ['rain']"),
    "weekly": (f"SELECT ts, count FROM ({SHOP.format(hours=24)})", "2022-06-06", None, ", every => '1 week'"),
    "updated": (
        f"SELECT ts, count FROM ({SHOP.format(hours=6)})",
        "2022-06-06",
        "2022-12-01 12:00",
        ", every => '1 day'",
    ),
    "by_part": (f"SELECT ts, count FROM ({SHOP.format(hours=6)})", "2022-06-06", "2022-09-01", ""),
}
# The end of the sources.
HERE = Path(__file__).parent


@pytest.fixture
def sample(request, rows):
    source, _, _, arguments = SOURCES[request.param]
    rows(f"""CREATE TABLE counts AS {source};
        CREATE TABLE sample AS FROM '{HERE}/models_v2.parquet' WHERE sample = '{request.param}';
        CREATE TABLE model AS SELECT * EXCLUDE (sample, expected, next_alarm) FROM sample""")
    return f"'counts', model => 'model'{arguments}"


@pytest.mark.parametrize("sample", SOURCES, indirect=True)
class TestFormat2:
    def test_it_expects_what_it_did_before_and_after_it_is_migrated(self, sample, rows, value):
        expected = pytest.approx(value("SELECT expected FROM sample"), rel=1e-9)
        query = f"SELECT list(expected ORDER BY ts)[1:-1:11] FROM mmpp_score({sample})"
        assert value(query) == expected
        rows("CREATE VIEW old AS FROM counts WHERE ts < '2020-01-01'")
        rows(f"CREATE OR REPLACE TABLE model AS FROM mmpp_update({sample.replace('counts', 'old')})")
        assert rows("SELECT format_version, family FROM model") == [(3, "count")]
        assert value(query) == expected

    def test_its_alarms_are_counted_on_and_its_open_bin_is_whole(self, sample, rows, value):
        rows(f"CREATE TABLE judged AS FROM mmpp_monitor({sample}, alarms_per_year => 40)")
        assert value("SELECT min(alarm_id) FROM judged") == value("SELECT next_alarm FROM sample")
        assert rows(f"SELECT ts, observed FROM judged EXCEPT SELECT ts, observed FROM mmpp_score({sample})") == []
        assert value("SELECT median(observed / expected) FROM judged") == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("sample", ["updated"], indirect=True)
def test_the_sums_that_format_2_held_are_added_to_new_rows(sample, rows):
    rows("CREATE VIEW new AS FROM counts WHERE ts >= '2022-12-01 12:00'")
    assert rows(f"FROM mmpp_monitor({sample.replace('counts', 'new')})") == rows(f"FROM mmpp_monitor({sample})")


def test_format_3_opens(rows):
    """The sample is the daily source's first 1,246 days, with holidays => 'US'."""
    source, _, _, arguments = SOURCES["daily"]
    call = f"'counts', model => '{HERE}/model_v3.parquet'{arguments}"
    rows(f"CREATE TABLE counts AS {source}")
    for function in ("mmpp_score", "mmpp_monitor"):
        days = "'2022-06-30', '2022-07-04', '2022-11-24'"
        query = f"SELECT observed / expected FROM {function}({call}) WHERE ts::DATE IN ({days})"
        assert rows(query) == [(pytest.approx(1, abs=0.15),)] * 3


def test_format_3_has_named_fields(rows, value):
    settings = json.loads(value(f"SELECT settings FROM '{HERE}/model_v3.parquet'"))
    assert settings["monitoring"]["state"]["alarms"]["count"] == 0
    assert [step["change"] for step in settings["model"]["steps"]] == [pytest.approx(0.405, abs=0.03)]


class TestRenamedHolidays:
    @pytest.fixture
    def rename(self, monkeypatch):
        def forget():
            holiday_dates._of_country.cache_clear()
            holiday_names._named_days.cache_clear()
            for name in ("occasions", "working_places"):
                getattr(dates, name).cache_clear()

        def to(name):
            plain = holidays.country_holidays

            def renamed(*arguments, **options):
                days = plain(*arguments, **options)
                for day in days.get_named("Thanksgiving"):
                    dict.__setitem__(days, day, name)
                return days

            monkeypatch.setattr(holidays, "country_holidays", renamed)
            forget()

        yield to
        monkeypatch.undo()
        forget()

    @pytest.mark.parametrize("sample", ["daily"], indirect=True)
    @pytest.mark.parametrize(("version", "name"), [(2, "Thanksgiving"), (3, "Turkey Day")])
    def test_a_holiday_keeps_its_effect_under_another_name(self, sample, version, name, rename, rows, value):
        if version == 3:
            rows(f"CREATE OR REPLACE TABLE model AS FROM '{HERE}/model_v3.parquet'")
        query = f"SELECT expected FROM mmpp_score({sample}) WHERE ts = '2022-11-24'"
        before = value(query)
        rename(name)
        assert value(query) == before

    @pytest.mark.parametrize("sample", ["daily"], indirect=True)
    def test_format_2_warns_of_a_name_that_it_cannot_match(self, sample, rename, rows):
        rename("Harvest Feast")
        with pytest.warns(DuckEventsWarning, match="lacks: Thanksgiving Day.*Fit the model again"):
            rows(f"FROM mmpp_score({sample})")
