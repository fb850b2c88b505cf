"""Where each check starts and stops: its rarer forms, and the clean tables that come closest."""

import numpy as np
import pytest

from tests.data import samples
from tests.data.samples import days, draws, habit, in_zone, is_one_event_at, joined, keyed, stamps, taking, traffic

SEGMENT = "FROM intensity_segment(t)"
THRESHOLD = "FROM threshold_detect(t, period => 'none')"


@pytest.mark.parametrize(
    ("numbers", "step", "reading"),
    [
        ("strftime(ts, '%Y%m')::INT", "1 month", "yyyymm"),
        ("strftime(ts, '%G%V')::INT", "1 week", "yyyyww"),
        ("strftime(ts, '%Y%m%d')::DOUBLE", "1 day", "yyyymmdd"),
        ("strftime(ts, '%Y%m%d%H')::BIGINT", "1 hour", "yyyymmddhh"),
        ("strftime(ts, '%Y%m%d%H%M%S')::BIGINT", "1 hour", "yyyymmddhhmmss"),
        ("epoch(ts)", "1 hour", "epoch seconds"),
        ("epoch_us(ts)", "1 hour", "epoch microseconds"),
        ("epoch_ns(ts)", "1 hour", "epoch nanoseconds"),
        ("ts::DATE - DATE '1899-12-30'", "1 day", "a spreadsheet's serial dates"),
    ],
)
def test_advice_for_numbers_gives_the_dates_back(ask, numbers, step, reading):
    times = f"SELECT TIMESTAMP '2018-01-01' + range * INTERVAL '{step}' AS ts FROM range(100)"
    source = f"SELECT {numbers} AS date, 5 AS count, ts AS true_ts FROM ({times})"
    conversion = ask(f"FROM intensity_segment($${source}$$)").advice(
        rf"like (?:dates written as )?{reading},.* with (.*\))\. "
    )
    assert ask(f"FROM ({source}) WHERE {conversion} <> true_ts").rows == []


@pytest.mark.parametrize("times", ["range + 1900", "range + 45000.5", "range + 2450000", "range * 1000 + 190101"])
def test_other_numbers_are_not_taken_for_dates(ask, times):
    assert ask(f"FROM intensity_segment('SELECT {times} AS t, 5 AS count FROM range(120)')").said == ""


@pytest.mark.parametrize(
    ("parts", "step"),
    [
        ("isoyear(ts) AS year, week(ts) AS week", "1 week"),
        ("year(ts) AS Year, month(ts) AS Month", "1 month"),
        ("ts::DATE AS date, hour(ts) AS hour", "1 hour"),
        ("ts::DATE AS date, ts::TIME AS time", "1 hour"),
    ],
)
def test_advice_for_a_time_in_parts_joins_them(ask, parts, step):
    times = f"SELECT TIMESTAMP '2018-01-01' + range * INTERVAL '{step}' AS ts FROM range(120)"
    source = f"SELECT {parts}, 5 AS count, ts AS true_ts FROM ({times})"
    expression = ask(f"FROM mmpp_detect($${source}$$)").advice(r"join[a-z ,]*: (.*) AS ts")
    assert ask(f"FROM ({source}) WHERE {expression} <> true_ts").rows == []


def test_total_that_is_reset_or_corrected_is_still_a_total(ask):
    steps = draws().poisson(80, (3, 200))
    steps[1, 50] = -30
    assert ask(THRESHOLD, {"ts": stamps(600), "count": steps.cumsum(axis=1).ravel()}).checks == {"running_total"}


@pytest.mark.parametrize(
    "counts",
    [
        draws().poisson(np.geomspace(100, 1e6, 60)),
        np.repeat([5, 10, 20], 40),
        np.arange(100),
        np.append(np.zeros(99, int), 999),
        draws().poisson(0.05, 400),
        np.where(np.arange(100) == 50, 999, draws().poisson(10, 100)),
        draws().poisson(np.geomspace(0.01, 300, 120)),
        np.minimum(draws().poisson(97, 200), 99),
    ],
    ids=[
        "fast growth",
        "steps",
        "ramp",
        "one count",
        "sparse",
        "one spike of 999",
        "growth from nothing",
        "capped at 99",
    ],
)
def test_counts_that_only_resemble_a_fault_get_no_warning(ask, counts):
    assert ask(THRESHOLD, {"ts": days(len(counts)), "count": counts}).said == ""


def test_nights_of_zeros_are_no_launch(ask):
    table = traffic(stamps(500))
    table["count"][np.arange(500) % 24 < 7] = 0
    assert ask(THRESHOLD, table).said == ""


def test_one_repeated_row_is_a_duplicate_unless_the_clocks_went_back(ask):
    table = traffic(stamps(400, start="2023-10-30"))
    query = "FROM threshold_detect(t, every => '1 hour')"
    assert ask(query, joined(table, taking(table, [100]))).checks == {"duplicate_rows"}
    assert ask(query, joined(table, taking(table, [6 * 24 + 1]))).said == ""


@pytest.mark.parametrize("weights", [None, (1,), (1, 2, 3)])
@pytest.mark.parametrize("rows_a_day", [1, 2, 50])
def test_events_that_share_coarse_times_are_no_duplicates(ask, rows_a_day, weights):
    table = {"ts": samples.MONDAY + draws().integers(0, 400, 400 * rows_a_day)}
    if weights:
        table["count"] = draws(1).choice(weights, len(table["ts"]))
    assert ask(SEGMENT, table).said == ""


def test_users_with_the_same_times_are_no_duplicates(ask):
    table = taking(samples.clicks(visits=10), slice(120))
    assert ask("FROM cascade_sessions(t, method => 'em')", joined(table, keyed(table, "user_id", 1))).said == ""


def test_rows_that_were_only_thinned_keep_their_width(ask):
    table = {"ts": stamps(4000, minutes=15), "count": draws().poisson(100, 4000)}
    kept = (np.arange(4000) > 700) | (np.arange(4000) % 4 == 0)
    assert ask("FROM mmpp_detect(t, every => '1 hour') WHERE probability > 0.9", taking(table, kept)) == ([], "")


def test_bins_with_a_count_of_unknown_name_are_not_taken_for_events_in_silence(ask):
    answer = ask(SEGMENT, {"ts": days(100), "visits": draws().poisson(50, 100)})
    assert "one row every 1 day" in answer.said and "weight_col" in answer.said


def test_series_from_another_age_is_not_astray(ask):
    table = joined(keyed(traffic(days(2000)), "sensor", "a"), keyed(traffic(days(30, "1980-01-01")), "sensor", "b"))
    assert ask(THRESHOLD, table).said == ""


def test_sparse_events_around_a_burst_are_not_astray(ask):
    assert ask(SEGMENT, {"t": np.append(draws().uniform(0, 1000, 100), draws(1).uniform(500, 500.1, 5000))}).said == ""


@pytest.mark.parametrize("weighted", [True, False])
def test_stream_that_ends_early_is_named(ask, weighted):
    def stream(name, length):
        if weighted:
            return keyed(traffic(days(length)), "shop", name)
        return keyed({"ts": draws(ord(name)).uniform(0, length, 5 * length)}, "shop", name)

    answer = ask("FROM intensity_segment(t, by => 'shop')", joined(stream("a", 100), stream("b", 70), stream("c", 100)))
    end = answer.advice(r"shop = 'b': its last row.* pass (end_time => .*?)\. ")
    followed = ask(f"FROM intensity_segment(t, by => 'shop', {end}) WHERE shop = 'b'")
    assert followed.column("rate")[-1] < 0.05 * followed.column("rate")[0] and not followed.said


@pytest.mark.parametrize("nobody", ["", "Anonymous", "(not set)", -1])
def test_stand_ins_for_no_user_are_named(ask, nobody):
    table = samples.clicks(users=10)
    table["user_id"] = [nobody if user > 5 else type(nobody)(user) for user in table["user_id"].tolist()]
    assert ask("FROM cascade_sessions(t, method => 'em')", table).checks == {"anonymous_user"}


@pytest.mark.parametrize(("zone", "start"), [("Europe/Paris", "2023-09-25"), ("America/Chicago", "2024-02-12")])
def test_utc_stamps_are_named_without_tz_and_in_events(ask, zone, start):
    times = stamps(10 * 168, start=start)
    counts = draws().poisson(40 * habit(in_zone(times, zone)))
    assert ask("FROM threshold_detect(t)", {"ts": times, "count": counts}).checks == {"utc_stamps"}
    zoned = "'SELECT ts::TIMESTAMPTZ AS ts, count FROM t'"
    assert "Pass tz => " in ask(f"FROM threshold_detect({zoned})").said
    assert ask(f"FROM threshold_detect({zoned}, tz => '{zone}')").said == ""
    events = np.repeat(times, counts) + draws().integers(0, 3600e6, counts.sum()).astype("timedelta64[us]")
    assert ask(SEGMENT, {"ts": events}).checks == {"utc_stamps"}
    assert ask(SEGMENT, {"ts": in_zone(events, zone)}).said == ""


@pytest.mark.parametrize(("start", "hour"), [("2023-10-09", "2023-11-05T01"), ("2024-02-12", "2024-03-10T02")])
def test_hours_summed_by_local_time_are_named_and_allowed_for(ask, start, hour):
    local = in_zone(stamps(8 * 168, start=start), "America/New_York")
    times = np.arange(local[0], local[-1], samples.HOUR)
    counts = draws().poisson(3000 * habit(times) * (local[:, None] == times).sum(axis=0))
    answer = ask("FROM mmpp_detect(t) WHERE probability > 0.99", {"ts": times, "count": counts})
    assert is_one_event_at(answer, np.datetime64(hour, "us"))
    zone = answer.advice(r"Pass (tz => '.*?')")
    assert ask(f"FROM mmpp_detect(t, {zone}) WHERE probability > 0.99") == ([], "")


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP"])
def test_days_summed_by_local_time_allow_for_their_length(ask, kind):
    dates, hours = np.unique(
        in_zone(stamps(365 * 24, start="2023-01-01T05"), "America/New_York").astype("datetime64[D]"), return_counts=True
    )
    table = {"ts": dates, "count": draws().poisson(40_000 * hours)}
    assert ask(f"FROM mmpp_detect('SELECT ts::{kind} AS ts, count FROM t', tz => 'America/New_York')", table) == (
        [],
        "",
    )


@pytest.mark.parametrize(
    "call",
    [
        "threshold_detect('counts/calit2.csv', by => 'flow')",
        "threshold_detect('counts/dodgers.csv.gz')",
        "threshold_detect('counts/fremont.csv.gz', value_col => ['east', 'west'])",
        "threshold_detect('counts/i94_traffic.csv.gz', by => 'series')",
        "threshold_detect('counts/chicago_rail.csv.gz')",
        "threshold_detect('counts/rki_outbreaks.csv.gz', period => 'none')",
        "intensity_segment('events/tcpd_counts.csv', by => 'series')",
        "intensity_segment('events/japan_earthquakes.csv.gz')",
        "intensity_segment('events/logs_and_commits.csv.gz', by => 'stream')",
        "cascade_sessions('clicks/epa_http.csv.gz', method => 'em', iterations => 1)",
        "cascade_sessions('clicks/deskdrop.csv.gz', method => 'em', iterations => 1)",
        # One lens is so slow that it fills its series, which does then vary smoothly.
        "rank_scan($$FROM 'lightcurves/ogle2_microlensing.parquet' WHERE star <> 'ogle2_40.434222'$$)",
        "mbss_scan('spatial/chicago_crime.parquet', locations => 'spatial/chicago_areas.csv', latest => 1)",
        "mbss_scan('spatial/nhs_calls.parquet', locations => 'spatial/nhs_locations.csv', latest => 1)",
    ],
)
def test_clean_public_data_gets_no_warning(ask, data, monkeypatch, call):
    monkeypatch.chdir(data)
    assert ask(f"SELECT count(*) FROM {call}").said == ""


@pytest.mark.parametrize("absent", [slice(10), slice(-6, None), slice(480, 488), slice(490, 495)])
def test_day_that_lacks_some_hours_is_judged_by_the_hours_it_has(ask, absent):
    table = taking(traffic(stamps(6 * 168), 600), np.delete(np.arange(6 * 168), absent))
    assert ask("FROM mmpp_detect(t, every => '1 day') WHERE probability > 0.9", table) == ([], "")


def test_few_doubled_cells_of_a_map_are_named_in_spite_of_every(ask):
    table = samples.panel(samples.district_cases())
    answer = ask("FROM mbss_scan(t, latest => 1, every => '1 day')", joined(table, taking(table, slice(-3, None))))
    assert answer.checks == {"duplicate_rows"}


def test_small_part_beside_its_total_is_offered_as_the_count(ask):
    table = {"ts": days(100), "errors": draws().poisson(2, 100), "total": draws().poisson(200, 100)}
    assert "value_col => 'errors'" in ask("FROM mmpp_detect(t)", table).said
