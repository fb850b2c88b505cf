"""Ordinary tables that once gave a confident wrong answer. Where a warning is the answer, its advice is followed."""

import numpy as np
import pyarrow as pa
import pytest

from tests.data import samples
from tests.data.samples import days, draws, habit, is_one_event_at, joined, keyed, stamps, taking, traffic

DETECT = "FROM mmpp_detect(t)"
SEGMENT = "FROM intensity_segment(t)"
WEEK = 168


def with_noise(means, spread=0.03):
    random = draws()
    return random.poisson(means * random.lognormal(0, spread, len(means)))


@pytest.mark.parametrize(
    ("first", "last", "length"),
    [
        (100_000, 300_000, 90),
        (10_000, 1_000_000, 300),
    ],
)
def test_straight_growth_is_no_event(ask, first, last, length):
    assert ask(DETECT, {"ts": days(length), "count": draws().poisson(np.linspace(first, last, length))}) == ([], "")


def test_lasting_fall_is_one_drop(ask):
    times = days(280)
    answer = ask(DETECT, {"ts": times, "count": with_noise(2000 * habit(times) * np.repeat([1, 0.3], 140))})
    assert answer.column("direction") == ["drop"]
    assert is_one_event_at(answer, times[140])


def test_month_end_without_its_peak_is_the_only_strong_event(ask):
    times = days(3 * 365)
    month_ends = np.flatnonzero(np.diff(times.astype("datetime64[M]")))
    means = 1000 * habit(times)
    means[np.delete(month_ends, 15)] *= 2
    answer = ask("FROM mmpp_detect(t) WHERE score > 6", {"ts": times, "count": with_noise(means)})
    assert is_one_event_at(answer, times[month_ends[15]])


def test_months_need_no_arguments(ask):
    months = np.arange("2017-01", "2023-01", dtype="datetime64[M]")
    counts = with_noise(np.tile([14, 15, 17, 19, 22, 25, 26, 25, 21, 18, 16, 30], 6) * 100.0)
    counts[40] *= 1.6
    times = months.astype("datetime64[D]")
    assert is_one_event_at(ask(f"{DETECT} ORDER BY score DESC LIMIT 1", {"ts": times, "count": counts}), times[40])


def test_amounts_with_a_rhythm_have_their_event(ask):
    times = stamps(16 * WEEK, minutes=15)
    amounts = np.round(13 * habit(times) * draws().lognormal(0, 0.1, len(times)), 2)
    amounts[1000:1008] *= 2
    assert is_one_event_at(ask(f"{DETECT} ORDER BY score DESC LIMIT 1", {"ts": times, "value": amounts}), times[1004])


def test_zeros_before_a_launch_are_named(ask):
    table = traffic(stamps(5 * WEEK), 300)
    table["count"][:290] = 0
    table["count"][590] *= 2
    condition = ask(DETECT, table).advice(r"starts with 290 zeros.*filter with (WHERE .*?')\.")
    assert is_one_event_at(ask(f"FROM mmpp_detect($$FROM t {condition}$$)"), table["ts"][590])


def test_last_day_that_has_only_its_morning_is_no_drop(ask):
    assert ask("FROM mmpp_detect(t, every => '1 day')", traffic(stamps(37 * 24 + 9), 600)) == ([], "")


def test_total_of_today_is_named(ask):
    table = {"ts": days(84, samples.today() - 83), "count": draws().poisson([6000] * 83 + [2400])}
    until = ask(DETECT, table).advice(r"unfinished bin.*pass (until => '.*?')")
    assert ask(f"FROM mmpp_detect(t, {until})") == ([], "")


def test_feed_that_stops_before_the_others_is_named(ask):
    times = stamps(6 * WEEK)
    feeds = [keyed(traffic(times[:-72] if name == "b" else times, seed=ord(name)), "sensor", name) for name in "abc"]
    answer = ask("FROM mmpp_detect(t, missing => 'zero') WHERE sensor = 'c'", joined(*feeds))
    until = answer.advice(r"sensor = 'b': its last row is at .*pass (until => '.*?')")
    assert is_one_event_at(ask(f"FROM mmpp_detect(t, missing => 'zero', {until}) WHERE sensor = 'b'"), times[-30])


@pytest.mark.parametrize(("early", "late"), [(60, 15), (15, 60), (30, 20)])
@pytest.mark.parametrize("weeks_before", [1, 4])
def test_rows_that_change_their_width_are_summed_alike(ask, early, late, weeks_before):
    before = stamps(weeks_before * WEEK * 60 // early, early)
    after = stamps((10 - weeks_before) * WEEK * 60 // late, late, samples.MONDAY + 7 * weeks_before)
    parts = [
        {"ts": times, "count": draws(width).poisson(2 * width * habit(times.astype("datetime64[h]")))}
        for times, width in ((before, early), (after, late))
    ]
    assert "the bin width changes" in ask(DETECT, joined(*parts)).said
    assert ask("FROM mmpp_detect(t, every => '1 hour') WHERE probability > 0.9") == ([], "")


def test_day_loaded_twice_is_named_with_and_without_every(ask):
    table = traffic(stamps(6 * WEEK))
    refused = ask(DETECT, joined(table, taking(table, slice(240, 264))))
    assert refused.rows is None and "SELECT DISTINCT" in refused.said
    assert "24 of its rows, from 2024-04-18 00:00:00" in ask("FROM mmpp_detect(t, every => '1 hour')").said
    assert ask("FROM mmpp_detect('SELECT DISTINCT * FROM t', every => '1 hour')") == ([], "")


def test_running_total_is_named_and_its_steps_show_the_outage(ask):
    table = traffic(stamps(8 * WEEK))
    table["count"][392:404] = 0
    steps = ask(DETECT, table | {"count": table["count"].cumsum()}).advice(r"running total.*: (nullif.*-1\))\.")
    assert is_one_event_at(ask(f"FROM mmpp_detect($$SELECT ts, {steps} AS count FROM t$$)"), table["ts"][398])


def test_errors_beside_their_total_are_named(ask):
    times = stamps(6 * WEEK)
    requests = traffic(times, 2000)["count"]
    requests[480:492] *= 3
    share = np.full(len(times), 0.02)
    share[730:736] *= 2
    table = {"ts": times, "errors": draws().binomial(requests, share), "total": requests}
    arguments = ask(DETECT, table).advice(r"pass (value_col => 'errors', exposure_col => 'total')")
    answer = ask(f"FROM mmpp_detect(t, {arguments})")
    assert is_one_event_at(answer, times[733]) and not answer.said


def test_utc_in_a_plain_timestamp_is_named(ask):
    times = stamps(20 * WEEK, start="2023-01-16")
    table = {"ts": times, "count": draws().poisson(3000 * habit(samples.in_zone(times, "America/Denver")))}
    zoned = ask("FROM mmpp_detect(t, tz => 'America/Denver')", table).advice(r"TIMESTAMPTZ with (timezone\(.*?\))")
    assert ask(f"FROM mmpp_detect($$SELECT {zoned} AS ts, count FROM t$$, tz => 'America/Denver')") == ([], "")


def test_epoch_milliseconds_are_named_in_the_refusal(ask):
    table = traffic(stamps(6 * WEEK))
    table["count"][500] *= 3
    refused = ask(DETECT, table | {"ts": table["ts"].astype("datetime64[ms]").astype(np.int64)})
    times = refused.advice(r"epoch milliseconds.*Convert them with (.*\))\.")
    assert is_one_event_at(ask(f"FROM mmpp_detect($$SELECT {times} AS ts, count FROM t$$)"), table["ts"][500])


def test_column_for_each_door_is_a_series_each(ask):
    times = stamps(6 * WEEK)
    doors = {door: traffic(times, seed=seed)["count"] for seed, door in enumerate(("north", "south", "east"))}
    doors["south"][500] *= 3
    assert "A list of columns" in ask(DETECT, {"ts": times, **doors}).said
    answer = ask("FROM mmpp_detect(t, value_col => ['north', 'south', 'east']) ORDER BY score DESC LIMIT 1")
    assert is_one_event_at(answer, times[500]) and answer.column("column_name") == ["south"]


def test_rate_can_change_in_the_last_bin(ask):
    answer = ask(SEGMENT, {"ts": days(60), "count": draws().poisson([100] * 59 + [400])})
    assert answer.column("start_time") == days(60)[[0, 59]].tolist()


def test_business_days_have_one_change(ask):
    times = np.busday_offset(samples.MONDAY, np.arange(200))
    answer = ask(SEGMENT, {"ts": times, "count": draws().poisson(np.repeat([500, 800], [120, 80]))})
    assert len(answer.rows) == 2 and answer.rows[1]["start_time"] == times[120].item()


def test_gaps_of_each_orbit_are_named(ask):
    times = draws().uniform(0, 50_000, 30_000)
    assert ask(SEGMENT, {"time": times[times % 5000 < 3000]}).checks == {"regular_gaps"}
    hidden = "SELECT range + 3000 AS start_time, range + 5000 AS end_time FROM range(0, 50000, 5000)"
    answer = ask(f"FROM intensity_segment(t, exclude => '{hidden}')")
    assert len(answer.rows) == 1 and not answer.said


def test_noisy_counts_have_one_change(ask):
    answer = ask(SEGMENT, {"ts": days(360), "count": with_noise(np.repeat([500.0, 1000.0], 180), 0.14)})
    assert answer.column("start_time") == days(360)[[0, 180]].tolist()


def test_count_called_y_is_the_weight(ask):
    answer = ask(SEGMENT, {"ds": days(200), "y": draws().poisson(np.repeat([100, 300], [120, 80]))})
    assert answer.column("start_time") == days(200)[[0, 120]].tolist()


def test_dates_as_eight_digits_are_named(ask):
    digits = [int(day.strftime("%Y%m%d")) for day in days(400).tolist()]
    times = ask(SEGMENT, {"date": digits, "count": draws().poisson(200, 400)}).advice(r"with (strptime\(.*?'\))\.")
    answer = ask(f"FROM intensity_segment($$SELECT {times} AS ts, count FROM t$$)")
    assert len(answer.rows) == 1 and not answer.said


def test_clicks_without_a_user_are_named(ask):
    table = samples.clicks()
    table["user_id"] = pa.array(table["user_id"], mask=table["user_id"] >= 25)
    condition = ask("FROM cascade_sessions(t) WHERE user_id IS NULL", table).advice(r"filter with (.* IS NOT NULL)")
    answer = ask(f"FROM cascade_sessions($$FROM t {condition}$$) WHERE level = 1")
    assert len(answer.rows) == pytest.approx(100, abs=5) and not answer.said


def test_click_from_1970_is_named(ask):
    table = joined(samples.clicks(), {"user_id": [3], "ts": stamps(1, start="1970-01-01")})
    condition = ask("FROM cascade_sessions(t)", table).advice(r"1 stray time, such as 1970.*filter with (.*?')\. ")
    answer = ask(f"FROM cascade_sessions($$FROM t {condition}$$) WHERE level = 1")
    assert sum(answer.column("events")) > 2300
    assert len(answer.rows) == pytest.approx(200, abs=10) and not answer.said


def test_weekend_reported_on_monday_is_no_outbreak(ask):
    weeks = samples.district_cases(120)[1:].reshape(17, 7, -1)
    weeks[:, 6, :12] = weeks[:, 4:, :12].sum(axis=1)
    weeks[:, 4:6, :12] = 0
    table = samples.panel(weeks.reshape(119, -1), days(119, samples.MONDAY + 1))
    assert ask("FROM mbss_scan(t) WHERE p_any > 0.9", table).rows == []


def test_districts_that_have_not_reported_are_named(ask):
    table = taking(samples.panel(samples.district_cases()), slice(-24))
    assert ask("FROM mbss_scan(t, latest => 1)", table).checks == {"absent_locations"}
    assert ask("FROM mbss_scan(t, latest => 1, missing => 'unknown') WHERE p_any > 0.5") == ([], "")


def test_one_negative_correction_loses_only_its_cell(ask):
    cases = samples.district_cases()
    cases[80, [14, 15, 20, 21]] *= 4
    cases[10, 30] = -2
    answer = ask("FROM mbss_scan(t, on_error => 'skip') WHERE p_any > 0.9", samples.panel(cases))
    assert answer.column("ts") == [days(90)[80].item()]
    assert 'greatest("count", 0)' in answer.said


def test_single_spikes_are_left_to_the_count_model(ask):
    values = draws().normal(50, 2, 6000)
    values[500::1000] = 200
    answer = ask("FROM rank_scan(t)", {"ts": stamps(6000, minutes=1), "value": values})
    assert "6 isolated spikes" in answer.said and "mmpp_detect" in answer.said
    found = ask("FROM mmpp_detect(t, period => 'none') WHERE direction = 'surge' AND probability > 0.9")
    assert found.column("start_time") == stamps(6000, minutes=1)[500::1000].tolist()


def test_stuck_reading_is_named(ask):
    values = np.cos(np.arange(2000) / 4) + draws().normal(0, 0.1, 2000)
    values[700:800] = 0.03
    assert "stuck at 0.03 for 100 points" in ask("FROM rank_scan(t)", {"t": np.arange(2000), "value": values}).said


def strongest(ask, curves, count):
    answer = ask(f"SELECT star FROM rank_scan(t) GROUP BY star ORDER BY max(score) DESC LIMIT {count}", joined(*curves))
    return set(answer.column("star"))


def test_run_of_poor_points_ranks_below_real_events(ask):
    random = draws()
    curves = []
    for star in range(8):
        times = np.sort(random.uniform(0, 600, 300))
        errors = np.full(300, 0.03)
        magnitudes = random.normal(18, errors)
        if star % 2:
            magnitudes -= 0.25 * np.exp(-(((times - 250) / 12) ** 2))
        else:
            errors[100:112] = 1
            magnitudes[100:112] += random.normal(0.8, 0.5, 12)
        curves.append({"star": np.full(300, star), "mjd": times, "mag": magnitudes, "magerr": errors})
    assert strongest(ask, curves, 4) == {1, 3, 5, 7}


def test_offset_after_a_gap_ranks_below_real_events(ask):
    random = draws()
    curves = []
    for star in range(20):
        times = np.sort(np.append(random.uniform(0, 90, 200), random.uniform(300, 309, 20)))
        signal = 4 * np.exp(-(((times - 45) / 3) ** 2)) if star % 2 else 3.0 * (times > 300)
        curves.append({"star": np.full(220, star), "t": times, "flux": random.normal(100 + signal)})
    assert strongest(ask, curves, 10) == set(range(1, 20, 2))
