"""Monitoring judges by the past alone, keeps to its budget, and gives the same rows however it is stepped."""

from pathlib import Path

import duckdb
import numpy as np
import pytest

from benchmarks.counts_protocols import PAPER_MODEL
from duckevents import DuckEventsWarning
from tests.conftest import ROOT
from tests.mmpp.conftest import day, noisy, rhythm, weekdays

pytestmark = pytest.mark.filterwarnings("ignore:.*too little history")

DAYS = np.arange(2 * 364)
SINCE = "'2024-04-22'"
ALARMS = """SELECT min(ts)::DATE, max(ts)::DATE, any_value(direction) FROM mmpp_monitor(counts, {})
    WHERE alarm_id IS NOT NULL GROUP BY alarm_id ORDER BY alarm_id"""
RARE = "since => '2024-12-30', alarms_per_year => 2"


@pytest.fixture
def doors(rows):
    """Two series of 20 weeks with events and gaps, and the model of the first 16."""
    rows(f"""
        CREATE TABLE counts AS SELECT series, ts, count
        FROM simulate_counts(series => 2, weeks => 20, rate => 60, dispersion => 0.01, duration => '9 hours')
        WHERE hash(ts) % 50 > 0;
        CREATE VIEW history AS FROM counts WHERE ts < {SINCE};
        CREATE TABLE model AS FROM mmpp_fit(history);
    """)


def stepped(rows, ends, source="FROM counts WHERE ts < '{end}'", arguments=""):
    """The rows of a step up to each of these times. Moves `model` on."""
    found = []
    for start, end in zip(["2024-01-01", *ends], ends, strict=False):
        rows(f"CREATE OR REPLACE VIEW arrived AS {source.format(start=start, end=end)}")
        found += rows(f"FROM mmpp_monitor(arrived, model => model{arguments})")
        rows(f"CREATE OR REPLACE TABLE model AS FROM mmpp_update(arrived, model => model{arguments})")
    return sorted(found, key=lambda row: row[:2])


@pytest.mark.usefixtures("doors")
class TestSteps:
    ENDS = ("2024-04-22 01:00", "2024-04-23 13:00", "2024-04-23 13:00", "2024-05-02", "2024-06-01")

    @pytest.mark.parametrize("source", ["ts < '{end}'", "ts >= '{start}' AND ts < '{end}'"], ids=["all", "new"])
    @pytest.mark.parametrize("options", ["", ", holidays => 'US'", ", every => '6 hours'", f", {PAPER_MODEL}"])
    def test_any_steps_give_the_rows_of_one_call(self, source, options, rows):
        rows(f"CREATE OR REPLACE TABLE model AS FROM mmpp_fit(history{options})")
        whole = rows(f"FROM mmpp_monitor(counts, since => {SINCE}, alarms_per_year => 40{options})")
        assert any(row[-2] for row in whole)
        assert stepped(rows, self.ENDS, f"FROM counts WHERE {source}", ", alarms_per_year => 40") == whole

    def test_later_rows_change_no_earlier_result(self, rows):
        rows("CREATE VIEW fewer AS FROM counts WHERE ts < '2024-05-06'")
        whole = rows(f"FROM mmpp_monitor(counts, since => {SINCE}) WHERE ts < '2024-05-06'")
        assert rows(f"FROM mmpp_monitor(fewer, since => {SINCE})") == whole

    def test_rows_fed_twice_change_nothing(self, rows):
        stepped(rows, ["2024-05-01"])
        before = rows("FROM model")
        assert stepped(rows, ["2024-05-01"]) == []
        assert rows("FROM model") == before

    def test_state_does_not_grow(self, rows, value):
        size = "SELECT max(length(model::VARCHAR)) FROM model"
        before = value(size)
        stepped(rows, self.ENDS)
        assert value(size) < 1.02 * before

    def test_silent_series_keeps_its_model(self, rows):
        before = rows("FROM model WHERE series = 2")
        found = stepped(rows, ["2024-05-01"], "FROM counts WHERE series = 1 AND ts < '{end}'")
        assert {row[0] for row in found} == {1}
        assert rows("FROM model WHERE series = 2") == before
        assert rows("SELECT min(ts)::VARCHAR FROM mmpp_monitor(counts, model => model) WHERE series = 2") == [
            ("2024-04-22 00:00:00",)
        ]

    def test_silent_series_is_a_drop_if_absent_bins_are_zero(self, rows):
        rows("CREATE VIEW one AS FROM counts WHERE series = 1")
        call = "mmpp_monitor(one, model => model, missing => 'zero', until => '2024-04-23')"
        assert rows(f"SELECT DISTINCT direction FROM {call} WHERE series = 2 AND alarm_id > 0") == [("drop",)]

    def test_new_series_is_judged_from_its_second_day_in_any_steps(self, rows, value):
        rows(f"INSERT INTO counts SELECT 3, ts, count FROM counts WHERE series = 1 AND ts >= {SINCE}")
        with pytest.warns(DuckEventsWarning, match="series = 3: it is new.*before 2024-04-23.* not judged"):
            whole = rows("FROM mmpp_monitor(counts, model => model)")
        assert str(min(row[1] for row in whole if row[0] == 3)) == "2024-04-23 00:00:00"
        assert stepped(rows, self.ENDS, "FROM counts WHERE ts >= '{start}' AND ts < '{end}'") == whole
        assert value("SELECT period FROM model WHERE series = 3") == "1 week"

    def test_another_bin_width_is_refused_and_the_model_stays(self, rows):
        before = rows("FROM model")
        rows("CREATE VIEW coarse AS SELECT series, ts::DATE AS ts, sum(count) AS count FROM counts GROUP BY ALL")
        with pytest.raises(duckdb.Error, match=r"bin width of 1 hour.*1 day apart"):
            rows("CREATE OR REPLACE TABLE model AS FROM mmpp_update(coarse, model => model)")
        assert rows("FROM model") == before

    def test_updated_model_scores_at_the_level_that_it_has_reached(self, rows, value):
        rows(f"""CREATE OR REPLACE TABLE counts AS SELECT series, ts, count * if(ts < {SINCE}, 1, 2) AS count
            FROM simulate_counts(series => 2, weeks => 20, rate => 60, dispersion => 0.01, events_per_day => 0)""")
        stepped(rows, ["2024-05-13"])
        rows("CREATE VIEW latest AS FROM counts WHERE ts >= '2024-05-13'")
        ratio = value("SELECT median(observed / expected) FROM mmpp_score(latest, model => model)")
        assert ratio == pytest.approx(1, abs=0.08)


@pytest.mark.usefixtures("doors")
class TestRecipe:
    RECIPE = (ROOT / "sql/recipes/nightly_alarms.sql").read_text("utf-8")

    @pytest.fixture(autouse=True)
    def installed(self, doors, rows):
        rows("CREATE TABLE count_model AS FROM model; CREATE TABLE feed AS FROM counts")

    def night(self, con, number, fails=False):
        """The alarms that the recipe gives once the rows up to a day have come."""
        con.execute(f"DELETE FROM counts; INSERT INTO counts FROM feed WHERE ts < '{day(number)}'")
        *before_commit, commit = con.extract_statements(self.RECIPE)
        given = [con.execute(statement).fetchall() for statement in before_commit][-1]
        con.execute("ROLLBACK" if fails else commit)
        return given

    def test_nightly_runs_give_each_alarm_once(self, con, rows):
        sent = [alarm for number in (*range(113, 141, 3), 140, 140) for alarm in self.night(con, number)]
        whole = f"FROM mmpp_monitor(feed, since => {SINCE}) WHERE alarm_id IS NOT NULL"
        assert rows("FROM count_alarms ORDER BY series, ts") == rows(whole) != []
        assert sorted(row[:3] for row in sent) == rows(
            f"SELECT DISTINCT series, alarm_id, alarm_start {whole} ORDER BY ALL"
        )

    def test_a_failed_print_loses_nothing(self, con):
        assert self.night(con, 140, fails=True) == self.night(con, 140) != []

    def test_a_new_fit_and_a_table_without_alarm_start_hide_no_alarm(self, con, rows):
        rows("UPDATE feed SET count = 0 WHERE ts::DATE = '2024-04-30'")
        assert self.night(con, 130)
        rows("""ALTER TABLE count_alarms DROP alarm_start;
            CREATE OR REPLACE TABLE count_model AS FROM mmpp_fit(counts);
            UPDATE feed SET count = 0 WHERE ts::DATE = '2024-05-11'""")
        assert {(row[0], row[3]) for row in self.night(con, 132)} >= {(1, "drop"), (2, "drop")}


@pytest.mark.parametrize("budget", [4, 12, 40])
@pytest.mark.parametrize(
    "simulated", ["rate => 0.3", "rate => 500, variation => 0.15", "rate => 500, every => '1 day', dispersion => 0.01"]
)
def test_alarms_keep_to_the_budget_and_the_band_to_its_share(simulated, budget, rows):
    rows(f"CREATE TABLE counts AS FROM simulate_counts(series => 12, weeks => 104, events_per_day => 0, {simulated})")
    [(alarms, covered)] = rows(f"""
        SELECT count(DISTINCT (series, alarm_id)) FILTER (alarm_id > 0) / 12,
            avg((observed BETWEEN expected_low AND expected_high)::INT)
        FROM mmpp_monitor(counts, since => '2024-12-30', alarms_per_year => {budget})""")
    assert alarms == pytest.approx(budget, rel=0.35, abs=2.5)
    assert 0.93 < covered < 0.98


@pytest.mark.parametrize("factor", [0.2, 0.7, 1.3, 3])
def test_lasting_shift_is_one_alarm_and_then_the_new_normal(factor, daily, rows, value):
    daily(noisy(5000 * weekdays(DAYS) * np.where(DAYS < 450, 1, factor)))
    [(start, end, direction)] = [alarm for alarm in rows(ALARMS.format(RARE)) if day(440) < alarm[0] < day(470)]
    assert (start, direction) == (day(450), "surge" if factor > 1 else "drop")
    assert end < day(463)
    later = f"FROM mmpp_monitor(counts, {RARE}) WHERE ts BETWEEN '{day(463)}' AND '{day(477)}'"
    assert value(f"SELECT avg(observed / expected) {later}") == pytest.approx(1, abs=0.04)


def test_lasting_shift_in_hourly_counts_is_one_alarm_through_the_nights(hourly, rows):
    hours = np.arange(500 * 24)
    hourly(noisy(rhythm(hours, 100) * np.where(hours < 450 * 24, 1, 0.7)))
    [(start, end, _)] = [alarm for alarm in rows(ALARMS.format(RARE)) if alarm[0] > day(440)]
    assert start == day(450) and end < day(463)


@pytest.mark.parametrize(("days", "left"), [(40, 0), (5, 0.05)])
def test_outage_teaches_nothing(days, left, daily, rows, value):
    daily(noisy(5000 * weekdays(DAYS) * np.where((DAYS >= 450) & (450 + days > DAYS), left, 1)))
    assert (day(450), day(449 + days), "drop") in rows(ALARMS.format(RARE))
    after = f"FROM mmpp_monitor(counts, {RARE}) WHERE ts BETWEEN '{day(450 + days)}' AND '{day(456 + days)}'"
    assert value(f"SELECT avg(observed / expected) {after}") == pytest.approx(1, abs=0.04)


def test_rare_counts_keep_their_level(daily, value):
    daily(noisy(0.3 * weekdays(DAYS)))
    assert value(f"SELECT sum(expected) / sum(observed) FROM mmpp_monitor(counts, {RARE})") == pytest.approx(1, abs=0.2)


def test_direction_spends_the_budget_on_one_side(daily, rows):
    daily(noisy(5000 * weekdays(DAYS)))
    alarms = rows(ALARMS.format("since => '2024-12-30', direction => 'drop'"))
    assert {direction for *_, direction in alarms} == {"drop"}
    assert 6 <= len(alarms) <= 20


def test_short_history_falls_back_on_the_model_and_says_so(hourly, rows):
    hourly(noisy(rhythm(np.arange(7 * 168))))
    with pytest.warns(DuckEventsWarning, match="too little history to calibrate alarms_per_year => 12"):
        assert len(rows(ALARMS.format("since => '2024-01-22'"))) <= 4


def test_format_1_model_is_accepted_and_moved_on_to_format_3(rows):
    sample = str(Path(__file__).with_name("model_v1.parquet"))
    rows("""CREATE TABLE counts AS SELECT series, ts, if(ts::DATE = '2024-02-15', 0, count) AS count
        FROM simulate_counts(weeks => 7, rate => 100, dispersion => 0.01, growth => 0.02, events_per_day => 0)""")
    with pytest.warns(DuckEventsWarning, match="too little history"):
        assert rows(ALARMS.format(f"model => '{sample}'"))[-1][::2] == (day(45), "drop")
        assert rows(f"SELECT format_version FROM mmpp_update(counts, model => '{sample}')") == [(3,)]


@pytest.mark.parametrize("arguments", ["", f", since => {SINCE}, model => model"])
def test_one_of_since_and_model_is_needed(arguments, doors, rows):
    with pytest.raises(duckdb.Error, match=r"give one of since.*and model"):
        rows(f"FROM mmpp_monitor(counts{arguments})")
